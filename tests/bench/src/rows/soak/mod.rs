//! An hour of 2,000 real devices on two PostgreSQL nodes and a bucket, while the nodes are killed in turn.

pub mod balancer;
mod crowd;
mod nodes;
mod witnesses;

use std::time::{Duration, Instant};

use crowd::Crowd;
use nodes::Nodes;
use witnesses::Witnesses;

use crate::report::{Sample, Target, Unit, median, percentile};
use crate::{Bench, Outcome};

const DEVICES: usize = 2000;
/// The hour is this many looks at the nodes, ten seconds apart.
const LOOKS: usize = 360;
const BETWEEN_LOOKS: Duration = Duration::from_secs(10);
/// A node is killed this many times in the first third, and as often in the last. The middle third is calm, since a leak
/// would not show in a process that lives for minutes.
const KILLS_IN_A_THIRD: usize = 6;

pub fn all(bench: &mut Bench) -> Outcome {
    let (devices, third) = (bench.sized(DEVICES), (bench.sized(LOOKS) / 3).max(2));
    let mut nodes = Nodes::start()?;
    let (crowd, witnesses) = (Crowd::gather(&nodes.link()?, devices)?, Witnesses::start(&nodes.link()?)?);
    let (before, started) = (nodes.usage()?, Instant::now());
    let (memory, done) = crowd.work_during(|| {
        let look = |look: usize| {
            if look / third != 1 && (look % third).is_multiple_of(third.div_ceil(KILLS_IN_A_THIRD).max(2)) {
                nodes.kill_next()?;
            }
            std::thread::sleep(BETWEEN_LOOKS);
            nodes.restart_killed()?;
            eprintln!("soak: {:.0} s, {}", started.elapsed().as_secs_f64(), nodes.describe()?);
            nodes.memory()
        };
        (0..3 * third).map(look).collect::<Outcome<Vec<f64>>>()
    })?;
    let (seconds, used) = (started.elapsed().as_secs_f64(), nodes.usage()?.since(before));
    let waits = witnesses.finish()?;
    let (database_bytes, kills) = (nodes.database_bytes()?, nodes.kills);
    crowd.check_against_newcomers(|| nodes.restart_both())?;
    nodes.verify()?;

    let mut add = |sample| bench.report.add(sample);
    let counts = [("writes", done.writes), ("attachments", done.attachments), ("trims", done.trims)];
    for (what, count) in counts.into_iter().chain([("reconnections", done.reconnections), ("kills", kills)]) {
        add(Sample::new(format!("Soak: {what}"), Unit::Count, count as f64));
    }
    add(Sample::new("Soak: trims that failed and were left for later", Unit::Count, done.failed_trims as f64));
    add(Sample::new("Soak: batches taken", Unit::PerSecond, (used.batches / seconds).round()));
    add(Sample::new("Soak: batches acknowledged to devices that never refill", Unit::Count, waits.len() as f64));
    add(Sample::seconds("Soak: an acknowledgement, median", median(waits.clone())));
    add(Sample::seconds("Soak: an acknowledgement, 99th percentile", percentile(waits, 0.99)));
    let peak = |looks: &[f64]| percentile(looks.iter().copied(), 1.0);
    let (first, calm, last) = (&memory[..third], &memory[third..2 * third], &memory[2 * third..]);
    let level = |name: &str, later: f64, (then, earlier): (&str, f64)| {
        Sample::new(name, Unit::Bytes, later).beside(then, earlier).target(Target::RatioAtMost(1.2))
    };
    add(level("Soak: both nodes' memory at its peak in the last third", peak(last), ("in the first", peak(first))));
    let (early, late) = calm.split_at(third / 2);
    add(level("Soak: the same in the second half of the calm", peak(late), ("in its first half", peak(early))));
    add(Sample::new("Soak: cores used by both nodes", Unit::Count, used.relay_seconds / seconds));
    add(Sample::new("Soak: cores used by PostgreSQL", Unit::Count, used.postgres_seconds / seconds));
    add(Sample::new("Soak: PostgreSQL's transactions", Unit::PerSecond, (used.transactions / seconds).round()));
    add(Sample::bytes("Soak: the database at the end", database_bytes));
    Ok(())
}
