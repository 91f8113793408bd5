//! History that ends: what a trim gives back, and what it costs.

use std::path::{Path, PathBuf};

use tempfile::TempDir;
use triplicate::{Space, TrimOptions};

use super::records;
use crate::data::{self, GROUP, Record};
use crate::device::{self, Done, Step};
use crate::relay::Relay;
use crate::report::{Sample, Target, median};
use crate::{Bench, Outcome, PATIENCE, check};

const WRITER: &str = "writer";
const RELAY: &str = "relay";

/// An admin and its relay. Each device's files are in a folder of their own.
struct Site {
    _relay: Relay,
    space: Space,
    folder: TempDir,
}

impl Site {
    fn with(records: &[Record]) -> Outcome<Self> {
        let folder = tempfile::tempdir()?;
        let relay = Relay::start(folder.path(), None)?;
        let space = device::create(&store_in(&folder.path().join(WRITER))?, Some(&relay.link()?))?;
        records::write(&space, records, 1)?;
        space.sync(PATIENCE).wait()?;
        Ok(Self { _relay: relay, space, folder })
    }

    fn store(&self, device: &str) -> Outcome<PathBuf> {
        store_in(&self.folder.path().join(device))
    }

    /// All the files of a device or the relay, write-ahead logs included.
    fn bytes(&self, owner: &str) -> Outcome<u64> {
        std::fs::read_dir(self.folder.path().join(owner))?.map(|file| Ok(file?.metadata()?.len())).sum()
    }

    fn trim(&self) -> Outcome {
        let before = self.space.digest()?;
        self.space.trim(TrimOptions::new().now(true).timeout(PATIENCE)).wait()?;
        check(self.space.digest()? == before, "the digest after a trim")
    }

    fn join(&self, device: &str) -> Outcome<Done> {
        device::catch_up(&self.space, &self.space.digest()?, &self.store(device)?)
    }

    fn bytes_on_joining(&self) -> Outcome<u64> {
        self.join("new").and_then(|_| self.bytes("new"))
    }
}

fn store_in(folder: &Path) -> Outcome<PathBuf> {
    Ok(std::fs::create_dir_all(folder).map(|()| folder.join("store.db"))?)
}

/// So many writes to so many records, which end the same however many there are.
fn overwrites(writes: usize, records: usize) -> Vec<Record> {
    (0..writes).rev().map(|index| Record { id: data::id(index % records), ..data::record(index) }).collect()
}

pub fn all(bench: &mut Bench) -> Outcome {
    [overwritten, erased, joining, million].into_iter().try_for_each(|measure| measure(bench))
}

/// Trims, and adds what the writer and the relay take beside what they took.
fn shrink(bench: &mut Bench, site: &Site, name: &str, target: Target) -> Outcome {
    let before = [site.bytes(WRITER)?, site.bytes(RELAY)?];
    site.trim()?;
    for (owner, before) in [WRITER, RELAY].into_iter().zip(before) {
        let sample = Sample::bytes(format!("{name}: the {owner}'s files"), site.bytes(owner)?);
        bench.report.add(sample.beside("before", before as f64).target(target));
    }
    Ok(())
}

fn overwritten(bench: &mut Bench) -> Outcome {
    let name = "200,000 overwrites of 10 records, trimmed";
    let (empty, site) = (Site::with(&[])?.bytes_on_joining()?, Site::with(&overwrites(bench.sized(200_000), 10))?);
    shrink(bench, &site, name, Target::RatioAtMost(1.0))?;
    let sample = Sample::bytes(format!("{name}: a new device's files"), site.bytes_on_joining()?);
    bench.report.add(sample.beside("an empty store", empty as f64).target(Target::AtMost(empty as f64 + 1e6)));
    Ok(())
}

fn erased(bench: &mut Bench) -> Outcome {
    let (name, target) = ("200,000 records put, erased and trimmed", Target::AtMost(10e6));
    let records = Vec::from_iter((0..bench.sized(200_000)).map(data::record));
    let site = Site::with(&records)?;
    for group in records.chunks(GROUP) {
        site.space.transact(|tx| group.iter().try_for_each(|it| tx.erase("records", &it.id).map(drop)))?;
    }
    shrink(bench, &site, name, target)?;
    check(site.space.erasures()?.is_empty(), "the erasures that are still under way")?;
    bench.report.add(Sample::bytes(format!("{name}: a new device's files"), site.bytes_on_joining()?).target(target));
    Ok(())
}

fn joining(bench: &mut Bench) -> Outcome {
    let trimmed = |writes: usize| {
        let site = Site::with(&overwrites(bench.sized(writes), bench.sized(10_000)))?;
        site.trim().map(|()| site)
    };
    let sites = [trimmed(20_000)?, trimmed(200_000)?];
    for run in 0..bench.runs {
        let mut times = [Vec::new(), Vec::new()];
        for round in 0..5 {
            for (site, times) in sites.iter().zip(&mut times) {
                times.push(site.join(&format!("{run}.{round}"))?.seconds);
            }
        }
        let [short, long] = times.map(median);
        let sample = Sample::seconds("Joining 10,000 records, trimmed after 200,000 writes", long);
        bench.report.add(sample.beside("after 20,000", short).target(Target::RatioAtMost(1.2)));
    }
    Ok(())
}

fn million(bench: &mut Bench) -> Outcome {
    let records = Vec::from_iter((0..bench.sized(1_000_000)).map(data::record));
    for _ in 0..bench.runs {
        let site = Site::with(&records)?;
        let (admin, member) = (site.store(WRITER)?, site.store("member")?);
        site.join("member")?;
        site.space.store().close();
        let mut measure = |name: &str, step: Step, is_judged: bool| {
            let done = step.run()?;
            let judged = |sample: Sample, most| if is_judged { sample.target(Target::AtMost(most)) } else { sample };
            bench.report.add(Sample::seconds(name, done.seconds));
            bench.report.add(judged(Sample::bytes(format!("{name}: memory"), done.peak_bytes), 100e6));
            bench.report.add(judged(Sample::seconds(format!("{name}: the longest commit"), done.result.parse()?), 0.1));
            Outcome::Ok(())
        };
        // In the grace period the member gets all the history, and so checks the snapshot.
        measure("Trimming 1,000,000 live records", Step::Trim { path: admin.clone(), is_now: false }, true)?;
        measure("Checking that snapshot on another device", Step::Swap(member.clone()), true)?;
        device::open(&admin)?.erase("records", &data::id(0))?;
        measure("Trimming again to erase one of them", Step::Trim { path: admin.clone(), is_now: true }, false)?;
        measure("Rebuilding from that, on a device that was away", Step::Swap(member.clone()), false)?;
        let sync = |path: &Path| Step::Sync(path.to_owned(), None).run().map(|done| done.result);
        check(sync(&member).and_then(|_| sync(&admin))? == sync(&member)?, "the digests after the trims")?;
    }
    Ok(())
}
