//! Single durable commits. Each takes turns with its floor, so that both meet the same disk.

use triplicate::{Effect, Operation, PoolSettings};

use crate::data::{self, GROUP};
use crate::floor::{BARE, Bare};
use crate::report::{Sample, Target, median};
use crate::{Bench, Outcome, check, device, timed};

pub const COMMITS: usize = 2000;

/// The median seconds of each of two kinds of commit.
pub fn in_turns(
    rounds: impl Iterator<Item = usize>,
    mut one: impl FnMut(&data::Record) -> Outcome,
    mut other: impl FnMut(data::Record) -> Outcome,
) -> Outcome<(f64, f64)> {
    let times = rounds.map(data::record).map(|record| Ok((timed(|| one(&record))?, timed(|| other(record))?)));
    let (ones, others): (Vec<_>, Vec<_>) = times.collect::<Outcome<_>>()?;
    Ok((median(ones), median(others)))
}

pub fn one_record(bench: &mut Bench) -> Outcome {
    for _ in 0..bench.runs {
        let folder = tempfile::tempdir()?;
        let space = device::create(&folder.path().join("a.db"), None)?;
        let mut bare = Bare::create(&folder.path().join("bare.db"))?;
        let put = |record: &data::Record| Ok(space.put("records", &record.id, record).map(drop)?);
        let (ours, floor) = in_turns(0..bench.sized(COMMITS), put, |record| bare.commit(&[record]))?;
        let sample = Sample::seconds("One durable commit of a small record", ours);
        bench.report.add(sample.beside(BARE, floor).target(Target::RatioAtMost(1.5)));
    }
    Ok(())
}

pub fn take(bench: &mut Bench) -> Outcome {
    const STOCK: i64 = 10_000_000;
    let folder = tempfile::tempdir()?;
    let space = device::create(&folder.path().join("a.db"), None)?;
    space.transact(|tx| tx.pool("stock", PoolSettings::new())?.give("stock", STOCK).map(drop))?;
    let takes = vec![Operation::new([Effect::Take { pool: "stock".to_owned(), amount: 1 }]); GROUP];
    let (groups, rounds) = (bench.sized(100), bench.sized(COMMITS));
    (0..groups).try_for_each(|_| space.commit_each(&takes).map(drop))?;
    for run in 0..bench.runs {
        let take = |_: &data::Record| Ok(space.transact(|tx| tx.take("stock", 1).map(drop)).map(drop)?);
        let put = |record: data::Record| Ok(space.put("records", &record.id, &record).map(drop)?);
        let (ours, floor) = in_turns(run * rounds..(run + 1) * rounds, take, put)?;
        let sample = Sample::seconds("A take from a pool with 100,000 entries", ours);
        bench.report.add(sample.beside("a plain write", floor).target(Target::RatioAtMost(2.0)));
    }
    check(space.pool("stock")?.balance == STOCK - (groups * GROUP + bench.runs * rounds) as i64, "the balance")
}
