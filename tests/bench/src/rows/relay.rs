//! The relay under load. The devices share its machine, so these are lower bounds.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};
use triplicate_protocol::link::RelayLink;
use triplicate_protocol::membership::Role;
use triplicate_tests::bare_space::TestSpace;
use triplicate_tests::cluster::Cluster;

use crate::device::status_bytes;
use crate::load::{self, Member, News};
use crate::relay::Relay;
use crate::report::{Sample, Target, Unit, median, percentile};
use crate::{Bench, Outcome, PATIENCE, floor, is_present};

const WRITERS: usize = 100;
const WRITES_EACH: usize = 200;
const MEMBERS: usize = 4;
/// In this time each of 2,500 spaces gets one write: 500 a second.
const ROUND: Duration = Duration::from_secs(5);

fn links(nodes: &[Relay]) -> Outcome<Vec<RelayLink>> {
    nodes.iter().map(|node| Ok(node.link()?.parse()?)).collect()
}

async fn connect(nodes: &[Relay], spaces: usize, members: usize) -> Outcome<Vec<Member>> {
    let space = |_| {
        let mut space = TestSpace::new();
        let others: Vec<_> = (1..members).map(|_| space.enrol(Role::Writer)).collect();
        let identities = [vec![space.admin.clone()], others].concat();
        (space, identities)
    };
    Member::connect_all(&links(nodes)?, (0..spaces).map(space).collect()).await
}

/// Runs a task for each member, and gathers the members and the seconds that they noted.
async fn gather(tasks: JoinSet<Outcome<(usize, Member, Vec<f64>)>>) -> Outcome<(Vec<Member>, Vec<f64>)> {
    let mut done = timeout(PATIENCE, tasks.join_all()).await?.into_iter().collect::<Outcome<Vec<_>>>()?;
    done.sort_by_key(|(index, ..)| *index);
    let (members, times): (_, Vec<_>) = done.into_iter().map(|(_, member, times)| (member, times)).unzip();
    Ok((members, times.concat()))
}

/// One member of each space writes once, evenly over `span`. Returns how long after it was due each other member had it.
async fn deliver_round(mut members: Vec<Member>, per_space: usize, span: Duration) -> Outcome<(Vec<Member>, Vec<f64>)> {
    let offers: Vec<_> = members.iter_mut().step_by(per_space).map(Member::seal).collect();
    let (start, step) = (Instant::now() + Duration::from_millis(200), span / offers.len() as u32);
    let (mut offers, mut tasks, mut sent) = (offers.into_iter(), JoinSet::new(), Arc::new(OnceLock::new()));
    for (index, mut member) in members.into_iter().enumerate() {
        let offer = (index % per_space == 0).then(|| offers.next()).flatten();
        sent = if offer.is_some() { Arc::default() } else { sent };
        let sent = sent.clone();
        tasks.spawn(async move {
            let Some(offer) = offer else {
                while !matches!(member.listen().await?, News::Delivered(1..)) {}
                let sent: &Instant = sent.get().ok_or("a batch arrived that was not sent")?;
                return Ok((index, member, vec![sent.elapsed().as_secs_f64()]));
            };
            sleep_until(start + step * (index / per_space) as u32).await;
            sent.get_or_init(Instant::now);
            member.push(offer).await?;
            member.until_acknowledged().await.map(|_| (index, member, Vec::new()))
        });
    }
    gather(tasks).await
}

pub fn devices(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let nodes = [Relay::start(folder.path(), None)?];
    let when_empty = status_bytes(nodes[0].process.0.id(), "VmRSS")?;
    load::runtime()?.block_on(async {
        let mut members = connect(&nodes, bench.sized(10_000 / MEMBERS), MEMBERS).await?;
        let cpu = cpu_seconds(&nodes)? / members.len() as f64;
        bench.report.add(Sample::seconds("The relay's own CPU to connect a device and take in its space", cpu));
        for _ in 0..bench.runs {
            let delays;
            (members, delays) = deliver_round(members, MEMBERS, ROUND).await?;
            let peak = status_bytes(nodes[0].process.0.id(), "VmHWM")?;
            bench.report.add(
                Sample::bytes("A relay's memory with 10,000 devices", peak).beside("with none", when_empty as f64),
            );
            let each = Sample::bytes("What each of them adds", (peak - when_empty) / members.len() as u64);
            bench.report.add(each.target(Target::AtMost(25e3)));
            bench
                .report
                .add(Sample::seconds("Delivery among them at 500 writes a second, median", median(delays.clone())));
            bench.report.add(Sample::seconds("Delivery among them, 99th percentile", percentile(delays, 0.99)));
        }
        Ok(())
    })
}

/// Each member sends one batch at a time. Returns the batches a second, and the seconds that each took.
async fn write_round(mut members: Vec<Member>, each: usize) -> Outcome<(Vec<Member>, f64, Vec<f64>)> {
    let offers: Vec<Vec<_>> = members.iter_mut().map(|member| (0..each).map(|_| member.seal()).collect()).collect();
    let (started, mut tasks) = (Instant::now(), JoinSet::new());
    for (index, (mut member, offers)) in members.into_iter().zip(offers).enumerate() {
        tasks.spawn(async move {
            let mut times = Vec::new();
            for offer in offers {
                let sent = Instant::now();
                member.push(offer).await?;
                member.until_acknowledged().await?;
                times.push(sent.elapsed().as_secs_f64());
            }
            Ok((index, member, times))
        });
    }
    let (members, times) = gather(tasks).await?;
    Ok((members, times.len() as f64 / started.elapsed().as_secs_f64(), times))
}

fn cpu_seconds(nodes: &[Relay]) -> Outcome<f64> {
    nodes.iter().map(Relay::cpu_seconds).sum()
}

/// Throughput and latency of one arrangement of nodes. `compare` sets the rate beside its floor.
fn measure(bench: &mut Bench, name: &str, nodes: &[Relay], compare: impl Fn(Sample) -> Outcome<Sample>) -> Outcome {
    load::runtime()?.block_on(async {
        let (mut writers, mut pairs) = (connect(nodes, WRITERS, 1).await?, connect(nodes, WRITERS, 2).await?);
        for _ in 0..bench.runs {
            let (rate, times, delays);
            let cpu_before = cpu_seconds(nodes)?;
            (writers, rate, times) = write_round(writers, bench.sized(WRITES_EACH)).await?;
            let cpu = (cpu_seconds(nodes)? - cpu_before) / times.len() as f64;
            (pairs, delays) = deliver_round(pairs, 2, Duration::from_millis(500)).await?;
            let mut add = |sample| bench.report.add(sample);
            add(compare(Sample::new(format!("100 devices writing at once, {name}"), Unit::PerSecond, rate.round()))?);
            add(Sample::seconds(format!("The relay's own CPU for each batch, {name}"), cpu));
            add(Sample::seconds(format!("Acknowledgement at that rate, median, {name}"), median(times.clone())));
            add(Sample::seconds(
                format!("Acknowledgement at that rate, 99th percentile, {name}"),
                percentile(times, 0.99),
            ));
            add(Sample::seconds(format!("Delivery at 200 writes a second, median, {name}"), median(delays)));
        }
        Ok(())
    })
}

pub fn writers(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    measure(bench, "embedded store", &[Relay::start(folder.path(), None)?], |rate| {
        Ok(rate.beside("single bare commits", floor::one_commit()?.recip().round()).target(Target::RatioAtLeast(2.0)))
    })
}

/// The rate at which as many clients of `pgbench` each commit one row of a batch's size.
fn pgbench(cluster: &Cluster) -> Outcome<f64> {
    let script = tempfile::NamedTempFile::new()?;
    std::fs::write(&script, "INSERT INTO plain (body) VALUES (repeat('x', 400)::bytea)")?;
    std::fs::set_permissions(&script, std::os::unix::fs::PermissionsExt::from_mode(0o644))?;
    let (clients, url, script) = (WRITERS.to_string(), cluster.url("postgres"), script.path().display().to_string());
    let output = cluster.run("pgbench", &["-n", "-M", "prepared", "-T", "5", "-c", &clients, "-f", &script, &url]);
    let rate = output.lines().find_map(|line| line.strip_prefix("tps = ")?.split(' ').next());
    Ok(rate.ok_or("pgbench gave no rate")?.parse::<f64>()?.round())
}

pub fn postgres(bench: &mut Bench) -> Outcome {
    if !is_present("/usr/lib/postgresql".as_ref()) {
        return Ok(());
    }
    let cluster = Cluster::start();
    cluster.sql("CREATE TABLE plain (id bigserial PRIMARY KEY, body bytea)");
    cluster.sql("ALTER SYSTEM SET max_connections = 200");
    cluster.crash();
    cluster.launch();
    for (count, name) in [(1, "PostgreSQL, one node"), (2, "PostgreSQL, two nodes")] {
        let (folder, url) = (tempfile::tempdir()?, cluster.new_database().url);
        let nodes = (0..count).map(|_| Relay::start(folder.path(), Some(&url))).collect::<Outcome<Vec<_>>>()?;
        measure(bench, name, &nodes, |rate| {
            let rate = rate.beside("`pgbench` single inserts", pgbench(&cluster)?);
            Ok(if count == 1 { rate.target(Target::RatioAtLeast(0.6)) } else { rate })
        })?;
    }
    Ok(())
}
