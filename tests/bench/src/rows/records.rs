//! Many records: writing them offline, a new device catching up, and opening its store.

use std::path::Path;

use triplicate::{Effect, Operation, Space};

use super::peers;
use crate::data::{self, GROUP, Record};
use crate::device::{self, Done};
use crate::floor::{BARE, Bare};
use crate::relay::Relay;
use crate::report::{Sample, Target};
use crate::{Bench, Outcome, timed};

pub const LAYOUTS: [(usize, &str); 2] = [(GROUP, "1,000 to an operation"), (1, "one to an operation")];

/// Writes 1,000 records a commit, and returns the seconds that took, building the input aside.
pub fn write(space: &Space, records: &[Record], per_operation: usize) -> Outcome<f64> {
    let put = |record: &Record| {
        let fields = serde_json::from_value(serde_json::to_value(record)?)?;
        Ok(Operation::new([Effect::Put { collection: "records".to_owned(), id: record.id.clone(), fields }]))
    };
    let commit =
        |records: &[Record]| match per_operation {
            1 => {
                let operations = records.iter().map(put).collect::<Outcome<Vec<_>>>()?;
                timed(|| Ok(space.commit_each(&operations)?.into_iter().collect::<Result<Vec<_>, _>>()?))
            }
            _ => timed(|| {
                Ok(space.transact(|tx| records.iter().try_for_each(|it| tx.put("records", &it.id, it).map(drop)))?)
            }),
        };
    records.chunks(GROUP).map(commit).sum()
}

/// A device that has written records offline, and its relay.
struct Source {
    _relay: Relay,
    space: Space,
    digest: String,
    write_seconds: f64,
}

impl Source {
    fn new(folder: &Path, records: &[Record], per_operation: usize) -> Outcome<Self> {
        let relay = Relay::start(folder, None)?;
        let space = device::create(&folder.join("source.db"), Some(&relay.link()?))?;
        Ok(Self {
            write_seconds: write(&space, records, per_operation)?,
            digest: space.digest()?,
            _relay: relay,
            space,
        })
    }

    fn catch_up(&self, path: &Path) -> Outcome<Done> {
        device::catch_up(&self.space, &self.digest, path)
    }
}

fn cold_read(name: &str, path: &Path, records: &[Record], bare: &Path) -> Outcome<Sample> {
    let middle = &records[records.len() / 2];
    device::cold_read(name, path, ["records", &middle.id, "note"], &middle.note, bare)
}

pub fn hundred_thousand(bench: &mut Bench) -> Outcome {
    let records: Vec<_> = (0..bench.sized(100_000)).map(data::record).collect();
    for (per_operation, layout) in LAYOUTS.repeat(bench.runs) {
        let folder = tempfile::tempdir()?;
        let (bare, new) = (folder.path().join("bare.db"), folder.path().join("new.db"));
        let floor = Bare::fill(&bare, &records)?;
        let source = Source::new(folder.path(), &records, per_operation)?;
        let upload = timed(|| device::invite(&source.space))?;
        let done = source.catch_up(&new)?;
        let within_twice = |sample: Sample| sample.beside(BARE, floor).target(Target::RatioAtMost(2.0));
        let mut add = |sample| bench.report.add(sample);
        add(within_twice(Sample::seconds(format!("Writing 100,000 records offline, {layout}"), source.write_seconds)));
        add(Sample::seconds(format!("Uploading 100,000 records, {layout}"), upload));
        add(within_twice(Sample::seconds(format!("Catching up on 100,000 records, {layout}"), done.seconds)));
        add(Sample::bytes(format!("Memory to catch up on them, {layout}"), done.peak_bytes)
            .target(Target::AtMost(100e6)));
        if per_operation == GROUP {
            add(Sample::bytes(peers::RECORDS_DISK, new.metadata()?.len()).beside(BARE, bare.metadata()?.len() as f64));
            add(cold_read(peers::RECORDS_OPEN, &new, &records, &bare)?);
        }
    }
    Ok(())
}

pub fn million(bench: &mut Bench) -> Outcome {
    let records: Vec<_> = (0..bench.sized(1_000_000)).map(data::record).collect();
    let tenth = &records[..records.len() / 10];
    for (per_operation, layout) in LAYOUTS {
        let folders = [tempfile::tempdir()?, tempfile::tempdir()?];
        let bare = folders[0].path().join("bare.db");
        Bare::fill(&bare, tenth)?;
        let small = Source::new(folders[0].path(), tenth, per_operation)?;
        let large = Source::new(folders[1].path(), &records, per_operation)?;
        for _ in 0..bench.runs {
            let folder = tempfile::tempdir()?;
            let new = folder.path().join("large.db");
            let (few, many) = (small.catch_up(&folder.path().join("small.db"))?, large.catch_up(&new)?);
            let time = Sample::seconds(format!("Catching up on 1,000,000 records, {layout}"), many.seconds);
            bench.report.add(time.beside("for 100,000", few.seconds).target(Target::RatioAtMost(12.0)));
            let memory = Sample::bytes(format!("Memory to catch up on 1,000,000, {layout}"), many.peak_bytes);
            bench.report.add(memory.beside("for 100,000", few.peak_bytes as f64).target(Target::RatioAtMost(1.5)));
            if per_operation == 1 {
                bench.report.add(cold_read("Opening 1,000,000 records and reading one", &new, &records, &bare)?);
            }
        }
    }
    Ok(())
}
