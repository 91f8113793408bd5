//! Connected devices: how soon they hear, how they fare without UDP, and what they do when nothing happens.

use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use serde_json::json;
use triplicate::{Space, Store, Subscription};

use super::peers;
use crate::device::{self, proc_number};
use crate::relay::{Relay, Running};
use crate::report::{Sample, Target, Unit, median, percentile};
use crate::{Bench, Outcome, PATIENCE, check, data, floor, program, timed};

/// Connects `source` and a new device for good.
pub fn connect_another(source: &Space, path: &Path) -> Outcome<Space> {
    let other = Store::open(path)?.join(&device::invite(source)?)?;
    source.store().resume()?;
    [&other, source].into_iter().try_for_each(|space| space.sync(PATIENCE).wait())?;
    Ok(other)
}

/// Commits on one device, each awaited in a live query on another.
pub struct Deliveries {
    from: Space,
    round: usize,
    sightings: Receiver<(triplicate::Result<Vec<usize>>, Instant)>,
    _observer: Subscription,
}

impl Deliveries {
    pub fn between(from: &Space, to: &Space) -> Outcome<Self> {
        let mut watch = to.watch("select data ->> 'round' from rounds", ())?.map(|rows| rows.parse::<usize>());
        let (seen, sightings) = std::sync::mpsc::channel();
        watch.changed().wait()?;
        let _observer = watch.observe(move |round| drop(seen.send((round, Instant::now()))))?;
        Ok(Self { from: from.clone(), round: 0, sightings, _observer })
    }

    pub fn time_one(&mut self) -> Outcome<f64> {
        self.round += 1;
        let started = Instant::now();
        self.from.put("rounds", "r", &json!({"round": self.round}))?;
        let (seen, at) = self.sightings.recv_timeout(PATIENCE)?;
        check(seen? == [self.round], "the live query").map(|()| (at - started).as_secs_f64())
    }
}

pub fn latency(bench: &mut Bench) -> Outcome {
    for _ in 0..bench.runs {
        let folder = tempfile::tempdir()?;
        let relay = Relay::start(folder.path(), None)?;
        let a = device::create(&folder.path().join("a.db"), Some(&relay.link()?))?;
        let b = connect_another(&a, &folder.path().join("b.db"))?;
        let floor = 3.0 * floor::one_commit()? + floor::round_trip()?;
        let mut deliveries = Deliveries::between(&a, &b)?;
        let times = (0..bench.sized(500)).map(|_| deliveries.time_one()).collect::<Outcome<Vec<_>>>()?;
        let sample = Sample::seconds(peers::LATENCY, median(times.clone()));
        bench.report.add(sample.beside("three commits and a round trip", floor).target(Target::RatioAtMost(2.0)));
        bench.report.add(Sample::seconds("The same, 99th percentile", percentile(times, 0.99)));
    }
    Ok(())
}

/// An address that passes TCP on to `relay`. Datagrams go to the returned socket, which never reads them.
fn without_udp(relay: SocketAddr) -> Outcome<(SocketAddr, UdpSocket)> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    let pass_on = move |device: TcpStream| {
        let relay = TcpStream::connect(relay)?;
        for (mut from, mut to) in [(device.try_clone()?, relay.try_clone()?), (relay, device)] {
            to.set_nodelay(true)?;
            std::thread::spawn(move || std::io::copy(&mut from, &mut to).and(to.shutdown(Shutdown::Write)));
        }
        Ok(())
    };
    std::thread::spawn(move || listener.incoming().try_for_each(|device| device.and_then(pass_on)));
    Ok((address, UdpSocket::bind(address)?))
}

/// The `triplicate` command on one store.
pub fn cli(path: &Path) -> Outcome<Command> {
    let mut command = Command::new(program("triplicate")?);
    command.arg("--db").arg(path).stdout(Stdio::null());
    Ok(command)
}

pub fn fallback(bench: &mut Bench) -> Outcome {
    for _ in 0..bench.runs {
        let folder = tempfile::tempdir()?;
        let relay = Relay::start(folder.path(), None)?;
        let (blocked, _black_hole) = without_udp(relay.address)?;
        let sync = |name: &str, address: SocketAddr| {
            let path = folder.path().join(name);
            let space = device::create(&path, Some(&relay.link_at(address)?))?;
            (0..10).map(data::record).try_for_each(|record| space.put("records", &record.id, &record).map(drop))?;
            let seconds = timed(|| check(cli(&path)?.arg("sync").status()?.success(), "the exit status"))?;
            check(space.status()?.pending == 0, "what is pending").map(|()| seconds)
        };
        let sample = Sample::seconds("A whole `triplicate sync` of ten records, UDP dropped", sync("a.db", blocked)?);
        bench.report.add(sample.beside("over QUIC", sync("b.db", relay.address)?).target(Target::AtMost(3.0)));
    }
    Ok(())
}

/// How often a process's threads have gone to sleep, by name, and how many bytes it has written to files.
fn activity(pid: u32) -> Outcome<[u64; 3]> {
    let (mut network, mut others) = (0, 0);
    for thread in std::fs::read_dir(format!("/proc/{pid}/task"))? {
        let thread = thread?.path();
        let is_network = std::fs::read_to_string(thread.join("comm"))?.starts_with("triplicate-net");
        *if is_network { &mut network } else { &mut others } +=
            proc_number(&thread.join("status"), "voluntary_ctxt_switches")?;
    }
    Ok([network, others, proc_number(format!("/proc/{pid}/io").as_ref(), "write_bytes")?])
}

/// The runs are separate devices, watched over the same 40 seconds: two keep-alives.
pub fn idle(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let relay = Relay::start(folder.path(), None)?;
    let follow = |run: usize| {
        let path = folder.path().join(format!("{run}.db"));
        device::create(&path, Some(&relay.link()?))?.put("records", "r", &data::record(0))?;
        Ok(Running(cli(&path)?.args(["watch", "select id from records"]).spawn()?))
    };
    let devices = (0..bench.runs).map(follow).collect::<Outcome<Vec<_>>>()?;
    let look = || devices.iter().map(|device| activity(device.0.id())).collect::<Outcome<Vec<_>>>();
    // Spare threads end after ten idle seconds.
    std::thread::sleep(Duration::from_secs(12));
    let before = look()?;
    std::thread::sleep(Duration::from_secs(bench.sized(40) as u64));
    for (run, (before, after)) in before.into_iter().zip(look()?).enumerate() {
        check(device::open(&folder.path().join(format!("{run}.db")))?.status()?.pending == 0, "it never connected")?;
        let [network, others, written] = [0, 1, 2].map(|kind| after[kind].abs_diff(before[kind]));
        let mut add = |sample| bench.report.add(sample);
        add(Sample::new(
            "Idle for two keep-alives (40 s): wake-ups of the network thread",
            Unit::Count,
            network as f64,
        ));
        add(Sample::new("Idle: wake-ups of all other threads", Unit::Count, others as f64).target(Target::AtMost(0.0)));
        add(Sample::bytes("Idle: bytes written to disk", written).target(Target::AtMost(0.0)));
    }
    Ok(())
}
