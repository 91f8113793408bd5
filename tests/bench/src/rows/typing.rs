//! A real history of typing: `seph-blog1`, from Joseph Gentle's editing traces.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use triplicate::{Options, Space};
use triplicate_tests::simulation;
use triplicate_tests::trace::{Keystroke, Trace, in_automerge};

use super::network::{cli, connect_another};
use super::peers;
use crate::floor::Bare;
use crate::relay::Relay;
use crate::report::{Sample, Target, median, percentile};
use crate::{Bench, Outcome, PATIENCE, check, data, device, in_repository, is_present, timed};

pub const TEXT: [&str; 3] = ["notes", "blog", "body"];
const FRAME: f64 = 0.016;
const KEYSTROKE_EVERY: Duration = Duration::from_millis(50);

pub fn trace_path() -> Option<PathBuf> {
    Some(in_repository("../shared/traces/seph-blog1.json.gz")).filter(|path| is_present(path))
}

fn trace(bench: &Bench) -> Outcome<Option<Trace>> {
    let Some(path) = trace_path() else { return Ok(None) };
    let mut trace = Trace::read(&path)?;
    if bench.shrink > 1 {
        trace.txns.truncate(bench.sized(trace.txns.len()));
        trace.end_content = in_automerge(&trace.txns).1;
    }
    Ok(Some(trace))
}

fn type_offline(space: &Space, keystrokes: &[Keystroke]) -> Outcome {
    for keystrokes in keystrokes.chunks(4096) {
        let operations: Vec<_> = keystrokes.iter().map(|it| it.operation(TEXT[0], TEXT[1], TEXT[2])).collect();
        check(space.commit_each(&operations)?.iter().all(Result::is_ok), "a refusal")?;
    }
    Ok(())
}

fn write_lines(path: &Path, keystrokes: &[Keystroke]) -> Outcome {
    let mut lines = std::io::BufWriter::new(std::fs::File::create(path)?);
    for keystroke in keystrokes {
        writeln!(lines, "{}", serde_json::to_string(&keystroke.operation(TEXT[0], TEXT[1], TEXT[2]))?)?;
    }
    Ok(lines.into_inner()?.sync_all()?)
}

pub fn replay(bench: &mut Bench) -> Outcome {
    let Some(trace) = trace(bench)? else { return Ok(()) };
    for _ in 0..bench.runs {
        let folder = tempfile::tempdir()?;
        let (relay, path) = (Relay::start(folder.path(), None)?, |name: &str| folder.path().join(name));
        write_lines(&path("typed.jsonl"), &trace.txns)?;
        device::create(&path("a.db"), Some(&relay.link()?))?;
        let floor = timed(|| check(in_automerge(&trace.txns).1 == trace.end_content, "Automerge's text"))?;
        let ours = timed(|| {
            check(cli(&path("a.db"))?.arg("apply").arg(path("typed.jsonl")).status()?.success(), "the exit status")
        })?;
        let sample = Sample::seconds(peers::REPLAY, ours).beside("the Automerge crate alone", floor);
        bench.report.add(sample.target(Target::RatioAtMost(1.5)));

        let a = device::open(&path("a.db"))?;
        a.compact()?;
        let done = device::catch_up(&a, &a.digest()?, &path("new.db"))?;
        bench.report.add(Sample::seconds(peers::TYPING_CATCH_UP, done.seconds));
        Bare::fill(&path("bare.db"), &[data::record(0)])?;
        bench.report.add(device::cold_read(
            peers::TYPING_OPEN,
            &path("new.db"),
            TEXT,
            &trace.end_content,
            &path("bare.db"),
        )?);
        write_lines(&path("key.json"), &trace.letter_by_letter()[..1])?;
        let cold = device::Step::Commit(path("new.db"), path("key.json")).run()?.seconds;
        let sample = Sample::seconds("Opening that history and typing the first keystroke", cold);
        bench.report.add(sample.target(Target::AtMost(0.03)));
    }
    Ok(())
}

/// Both devices are connected, and the other one watches the text.
pub fn keystroke(bench: &mut Bench) -> Outcome {
    let Some(trace) = trace(bench)? else { return Ok(()) };
    let folder = tempfile::tempdir()?;
    let relay = Relay::start(folder.path(), None)?;
    let a = device::create(&folder.path().join("a.db"), Some(&relay.link()?))?;
    type_offline(&a, &trace.txns)?;
    a.compact()?;
    let b = connect_another(&a, &folder.path().join("b.db"))?;
    let (seen, sightings) = std::sync::mpsc::channel();
    let lengths = b.text(TEXT[0], TEXT[1], TEXT[2])?.watch().map(|text| Ok(text.content.len()));
    let _observer = lengths.observe(move |length| drop(seen.send((length, Instant::now()))))?;
    let mut editor = a.text(TEXT[0], TEXT[1], TEXT[2])?.editor()?;
    let mut position = editor.content().chars().count() / 2;
    for _ in 0..bench.runs {
        let (started, mut typed, mut commits) = (Instant::now(), Vec::new(), Vec::new());
        for count in 0..bench.sized(200) as u32 {
            std::thread::sleep((started + KEYSTROKE_EVERY * count).saturating_duration_since(Instant::now()));
            let pressed = Instant::now();
            commits.push(timed(|| Ok(editor.splice(position, 0, "x")?))?);
            typed.push((editor.content().len(), pressed));
            position += 1;
        }
        let (mut shown, mut delays) = ((0, started), Vec::new());
        for (length, pressed) in typed {
            while shown.0 < length {
                let (length, at) = sightings.recv_timeout(PATIENCE)?;
                shown = (length?, at);
            }
            delays.push((shown.1 - pressed).as_secs_f64());
        }
        let mut add = |sample| bench.report.add(sample);
        add(Sample::seconds("One durable keystroke at the end of that history, median", median(commits.clone())));
        add(Sample::seconds("One durable keystroke, 99th percentile", percentile(commits, 0.99))
            .target(Target::AtMost(FRAME)));
        let delay =
            Sample::seconds("The longest until another device shows it, at 20 a second", percentile(delays, 1.0));
        add(delay.target(Target::AtMost(KEYSTROKE_EVERY.as_secs_f64())));
    }
    Ok(())
}

/// Sizes hardly vary, so this runs once.
pub fn packs(bench: &mut Bench) -> Outcome {
    let Some(trace) = trace(bench)? else { return Ok(()) };
    let folder = tempfile::tempdir()?;
    let (relay, path) = (Relay::start(folder.path(), None)?, |name: &str| folder.path().join(name));
    let saved = in_automerge(&trace.txns).0 as f64;
    let fetch = |source: &Space, name: &str| {
        source.compact()?;
        let (invite, digest) = (device::invite(source)?, source.digest()?);
        let (done, bytes) = relay.counting(|| device::Step::Sync(path(name), Some(invite)).run())?;
        check(done.result == digest, "the new device's digest")?;
        Outcome::Ok((bytes, path(name).metadata()?.len()))
    };
    for (how, is_sent) in [("typed offline", false), ("sent one to a batch", true)] {
        let options = Options::new().paused(true).pack_in_background(!is_sent);
        let source = options.open(path(how))?.create_space(Some(&relay.link()?))?;
        type_offline(&source, &trace.txns)?;
        if is_sent {
            let loose: usize = simulation::batches(&source, 0)?.iter().map(Vec::len).sum();
            bench.report.add(Sample::bytes(format!("That history before packing, {how}"), loose as u64));
            source.sync(PATIENCE).wait()?;
        }
        let sample = Sample::bytes(
            format!("That history on the wire once packed, {how}"),
            fetch(&source, &format!("{how}-new"))?.0,
        );
        bench.report.add(sample.beside("Automerge's `save`", saved).target(Target::RatioAtMost(1.5)));
    }
    let source = device::create(&path("letters"), Some(&relay.link()?))?;
    let empty = fetch(&source, "empty")?.1;
    let letters = trace.letter_by_letter();
    type_offline(&source, &letters[..bench.sized(260_000).min(letters.len())])?;
    let sample =
        Sample::bytes("What 260,000 keystrokes add to a new device's files", fetch(&source, "full")?.1 - empty);
    bench.report.add(sample.target(Target::AtMost(1e6)));
    Ok(())
}
