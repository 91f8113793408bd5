//! A large file, up and down, and what operations feel of it.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::json;
use triplicate::{Attachment, Space};
use triplicate_protocol::attachment::CHUNK_BYTES;
use triplicate_protocol::crypto::Secret;

use super::network::{Deliveries, connect_another};
use crate::device::{self, Step};
use crate::relay::Relay;
use crate::report::{Sample, Target, median, percentile};
use crate::{Bench, Outcome, PATIENCE, check, timed};

const GIGABYTE: usize = 1_000_000_000;
const FLOOR: &str = "to hash, encrypt and write it";
const PHOTOS: usize = 2000;
const PHOTO_BYTES: usize = 100_000;

fn write_noise(path: &Path, size: usize) -> Outcome {
    let (mut file, mut rng, mut chunk) = (File::create(path)?, StdRng::seed_from_u64(1), vec![0; 1_000_000]);
    for _ in 0..size / chunk.len() {
        rng.fill_bytes(&mut chunk);
        file.write_all(&chunk)?;
    }
    Ok(file.sync_all()?)
}

/// The seconds that the same ciphers and the disk alone take, on one thread.
fn floor(source: &Path) -> Outcome<f64> {
    let (mut rng, copy) = (StdRng::seed_from_u64(2), tempfile::NamedTempFile::new()?);
    let (key, mut source, mut hash) = (Secret::generate(&mut rng), File::open(source)?, blake3::Hasher::new());
    let mut chunk = Vec::with_capacity(CHUNK_BYTES);
    timed(|| {
        while (&mut source).take(CHUNK_BYTES as u64).read_to_end(&mut chunk)? > 0 {
            hash.update(&chunk);
            copy.as_file().write_all(&key.encrypt(&[], &chunk, &mut rng))?;
            chunk.clear();
        }
        Ok(copy.as_file().sync_data().map(|()| hash.finalize())?)
    })
}

pub fn all(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let film = folder.path().join("film");
    write_noise(&film, bench.sized(GIGABYTE))?;
    for _ in 0..bench.runs {
        transfer(bench, &film)?;
        deliveries(bench, &film)?;
        photos(bench)?;
    }
    Ok(())
}

fn transfer(bench: &mut Bench, film: &Path) -> Outcome {
    let folder = tempfile::tempdir()?;
    let [a, b, saved] = ["a.db", "b.db", "saved"].map(|name| folder.path().join(name));
    let relay = Relay::start(folder.path(), None)?;
    let invite = device::invite(&device::create(&a, Some(&relay.link()?))?)?;
    let floor = floor(film)?;
    let attached = Step::Attach(a.clone(), film.to_owned()).run()?;
    let uploaded = Step::Sync(a, None).run()?;
    Step::Sync(b.clone(), Some(invite)).run()?;
    let downloaded = Step::Save(b, saved.clone()).run()?;
    let hash = blake3::Hasher::new().update_reader(File::open(saved)?)?.finalize();
    check(hash.to_string() == attached.result, "the saved file")?;
    for (name, done) in
        [("Attaching 1 GB", attached), ("Uploading it", uploaded), ("Downloading it to a file", downloaded)]
    {
        bench.report.add(Sample::seconds(name, done.seconds).beside(FLOOR, floor).target(Target::RatioAtMost(2.0)));
        bench.report.add(Sample::bytes(format!("{name}: memory"), done.peak_bytes).target(Target::AtMost(64e6)));
    }
    let peak = device::status_bytes(relay.process.0.id(), "VmHWM")?;
    bench.report.add(Sample::bytes("The relay's memory meanwhile", peak).target(Target::AtMost(64e6)));
    Ok(())
}

/// Between the two devices that carry the file, with a commit about every 20 ms.
fn deliveries(bench: &mut Bench, film: &Path) -> Outcome {
    let folder = tempfile::tempdir()?;
    let relay = Relay::start(folder.path(), None)?;
    let a = device::create(&folder.path().join("a.db"), Some(&relay.link()?))?;
    let b = connect_another(&a, &folder.path().join("b.db"))?;
    let (attachment, mut deliveries) = (a.attach_file(film)?, Deliveries::between(&a, &b)?);
    let mut during = |work: &(dyn Fn() -> triplicate::Result<()> + Sync)| {
        std::thread::scope(|scope| {
            let (working, mut times) = (scope.spawn(work), Vec::new());
            while !working.is_finished() {
                std::thread::sleep(Duration::from_millis(20));
                times.push(deliveries.time_one()?);
            }
            working.join().map_err(|_| "the work panicked")??;
            Outcome::Ok(times)
        })
    };
    let usual = median(during(&|| {
        std::thread::sleep(Duration::from_secs(2));
        Ok(())
    })?);
    let up = during(&|| a.put("docs", "1", &json!({"file": attachment})).and_then(|_| a.sync(PATIENCE).wait()))?;
    let down = during(&|| b.save_attachment(&attachment, folder.path().join("saved"), PATIENCE).wait())?;
    for (name, times) in [("An operation's delivery during the upload", up), ("During the download", down)] {
        let target = Target::AtMost((2.0 * usual).max(0.02));
        bench.report.add(Sample::seconds(name, median(times.clone())).beside("with no file", usual).target(target));
        bench.report.add(Sample::seconds(format!("{name}, 99th percentile"), percentile(times, 0.99)));
    }
    Ok(())
}

/// What each of many small ones costs, first at a tenth of the number.
fn photos(bench: &mut Bench) -> Outcome {
    let [few, many] = [PHOTOS / 10, PHOTOS].map(|count| photos_each(bench.sized(count)));
    for (name, (few, many)) in
        ["Attaching and committing", "Uploading", "Fetching ahead"].iter().zip(few?.iter().zip(many?))
    {
        let sample = Sample::seconds(format!("{name} each of 2,000 photos of 100 KB"), many);
        bench.report.add(sample.beside("of 200", *few).target(Target::RatioAtMost(1.5)));
    }
    Ok(())
}

fn photos_each(count: usize) -> Outcome<[f64; 3]> {
    let folder = tempfile::tempdir()?;
    let relay = Relay::start(folder.path(), None)?;
    let a = device::create(&folder.path().join("a.db"), Some(&relay.link()?))?;
    let b: Space = device::options(false).open(folder.path().join("b.db"))?.join(&device::invite(&a)?)?;
    let mut policy = b.store().attachment_policy()?;
    policy.fetch_ahead = triplicate::FetchAhead::Always;
    b.store().set_attachment_policy(policy)?;
    let add = |index: usize| {
        let photo: Attachment = a.attach(&[index as u8; PHOTO_BYTES])?;
        a.put("docs", &index.to_string(), &json!({"file": photo})).map(drop)
    };
    let attached = timed(|| Ok((0..count).try_for_each(add)?))?;
    let [up, down] = [&a, &b].map(|device| timed(|| Ok(device.sync(PATIENCE).wait()?)));
    let local = b.query("select count(*) from triplicate_attachments where state = 'local'", ())?.parse::<usize>()?;
    check(local == [count], "the photos that were fetched")?;
    Ok([attached, up?, down?].map(|seconds| seconds / count as f64))
}
