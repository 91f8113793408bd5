//! An encrypted store beside a plain one. The two take turns, so that both meet the same machine.

use std::path::Path;

use triplicate::Space;

use super::commits::{COMMITS, in_turns};
use super::records::{self, LAYOUTS};
use crate::data::{self, GROUP, Record};
use crate::device::{self, Done, Step};
use crate::relay::Relay;
use crate::report::{Sample, Target, median};
use crate::{Bench, Outcome, check, timed};

const PLAIN: &str = "plain";
const OPENINGS: usize = 21;

pub fn all(bench: &mut Bench) -> Outcome {
    commits(bench)?;
    let records: Vec<_> = (0..bench.sized(100_000)).map(data::record).collect();
    LAYOUTS.into_iter().try_for_each(|(per_operation, layout)| catching_up(bench, &records, per_operation, layout))
}

fn commits(bench: &mut Bench) -> Outcome {
    for is_durable in [true, false].repeat(bench.runs) {
        let folder = tempfile::tempdir()?;
        let create = |is_encrypted: bool| {
            let options = device::options(is_encrypted).durable(is_durable);
            options.open(folder.path().join(is_encrypted.to_string()))?.create_space(None)
        };
        let (encrypted, plain) = (create(true)?, create(false)?);
        let put = |space: &Space, record: &Record| Ok(space.put("records", &record.id, record).map(drop)?);
        let (ours, floor) = in_turns(0..bench.sized(COMMITS), |it| put(&encrypted, it), |it| put(&plain, &it))?;
        bench.report.add(if is_durable {
            Sample::seconds("One durable commit, encrypted", ours).beside(PLAIN, floor).target(Target::RatioAtMost(1.3))
        } else {
            Sample::seconds("One commit that does not wait for the disk, encrypted", ours).beside(PLAIN, floor)
        });
    }
    Ok(())
}

fn run(step: Step, is_encrypted: bool, expected: &str) -> Outcome<f64> {
    let Done { seconds, result, .. } = if is_encrypted { Step::Encrypted(Box::new(step)) } else { step }.run()?;
    check(result == expected, "what the device read").map(|()| seconds)
}

fn catching_up(bench: &mut Bench, records: &[Record], per_operation: usize, layout: &str) -> Outcome {
    let folder = tempfile::tempdir()?;
    let relay = Relay::start(folder.path(), None)?;
    let source = device::create(&folder.path().join("source.db"), Some(&relay.link()?))?;
    records::write(&source, records, per_operation)?;
    let digest = source.digest()?;
    for _ in 0..bench.runs {
        let folder = tempfile::tempdir()?;
        let [encrypted, plain] = ["encrypted.db", "plain.db"].map(|name| folder.path().join(name));
        let catch_up =
            |path: &Path| run(Step::Sync(path.to_owned(), Some(device::invite(&source)?)), path == encrypted, &digest);
        let sample =
            Sample::seconds(format!("Catching up on 100,000 records, {layout}, encrypted"), catch_up(&encrypted)?);
        bench.report.add(sample.beside(PLAIN, catch_up(&plain)?).target(Target::RatioAtMost(1.3)));
        if per_operation == GROUP {
            opening(bench, &records[records.len() / 2], &encrypted, &plain)?;
            let seconds = timed(|| Ok(device::options(true).open(&plain)?))?;
            bench.report.add(Sample::seconds("Encrypting a plain store of 100,000 records", seconds));
        }
    }
    Ok(())
}

fn opening(bench: &mut Bench, record: &Record, encrypted: &Path, plain: &Path) -> Outcome {
    let read = |path: &Path| {
        let field = ["records", &record.id, "note"].map(str::to_owned);
        run(Step::Read(path.to_owned(), field), path == encrypted, &record.note)
    };
    let times = (0..OPENINGS).map(|_| Ok((read(encrypted)?, read(plain)?)));
    let (ours, floor): (Vec<_>, Vec<_>) = times.collect::<Outcome<_>>()?;
    let (ours, floor) = (median(ours), median(floor));
    bench.report.add(Sample::seconds("Opening 100,000 records and reading one, encrypted", ours).beside(PLAIN, floor));
    bench.report.add(Sample::seconds("What encryption adds to that", ours - floor).target(Target::AtMost(2e-3)));
    let size = Sample::bytes("The file with 100,000 records, encrypted", encrypted.metadata()?.len());
    bench.report.add(size.beside(PLAIN, plain.metadata()?.len() as f64));
    Ok(())
}
