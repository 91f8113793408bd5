//! Texts of a megabyte and more, and two typists at once.

use std::path::Path;

use automerge::{Change, ReadDoc};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use serde_json::json;
use triplicate::{Collection, Options, limits};
use triplicate_tests::trace::{Keystroke, Trace, with_text};

use super::typing::TEXT;
use crate::device::{self, Done, Step};
use crate::relay::Relay;
use crate::report::{Sample, Target, median};
use crate::{Bench, Outcome, PATIENCE, check, data, in_repository, is_present, timed};

const MEGABYTE: usize = 1_000_000;
const MEMORY: Target = Target::AtMost(100e6);

/// Lines of words, other ones for each `number`.
fn prose(number: usize, bytes: usize) -> String {
    let mut prose = String::new();
    (number << 20..)
        .map_while(|line| (prose.len() < bytes).then(|| prose.extend([&data::record(line).note, "\n"])))
        .count();
    prose.truncate(prose.floor_char_boundary(bytes));
    prose
}

fn write(space: &triplicate::Space, text: &str) -> Outcome {
    Ok(space.transact(|tx| tx.set_text(TEXT[0], TEXT[1], TEXT[2], text).map(drop)).map(drop)?)
}

fn report(bench: &mut Bench, name: &str, done: &Done, seconds: f64) {
    bench.report.add(Sample::seconds(name, done.seconds).target(Target::AtMost(seconds)));
    bench.report.add(Sample::bytes(format!("{name}: memory"), done.peak_bytes).target(MEMORY));
}

/// Has one new process commit `operation` on `start`, and another receive it.
fn edit_and_receive(start: &str, operation: &impl serde::Serialize) -> Outcome<[Done; 2]> {
    let folder = tempfile::tempdir()?;
    let (relay, path) = (Relay::start(folder.path(), None)?, |name: &str| folder.path().join(name));
    let author = device::create(&path("a.db"), Some(&relay.link()?))?;
    write(&author, start)?;
    device::catch_up(&author, &author.digest()?, &path("b.db"))?;
    author.store().close();
    std::fs::write(path("edit.json"), serde_json::to_vec(operation)?)?;
    let edited = Step::Commit(path("a.db"), path("edit.json")).run()?;
    let sent = Step::Sync(path("a.db"), None).run()?;
    let received = Step::Sync(path("b.db"), None).run()?;
    check(received.result == sent.result, "the other device's digest").map(|()| [edited, received])
}

pub fn all(bench: &mut Bench) -> Outcome {
    let (largest, long) = (prose(0, bench.sized(limits::TEXT_BYTES - 1)), prose(1, bench.sized(MEGABYTE)));
    let mut lines: Vec<&str> = long.split_inclusive('\n').collect();
    lines.shuffle(&mut StdRng::seed_from_u64(1));
    for _ in 0..bench.runs {
        let keystroke = Keystroke { patches: vec![(largest.len() / 3, 0, "x".into())], ..Keystroke::default() };
        let [typed, received] = edit_and_receive(&largest, &keystroke.operation(TEXT[0], TEXT[1], TEXT[2]))?;
        report(bench, "The first keystroke in a text of 4 MiB", &typed, 0.3);
        report(bench, "Receiving that keystroke", &received, 0.3);
        for (what, text) in [("an unrelated 1 MB", prose(2, long.len())), ("its own lines shuffled", lines.concat())] {
            let effect =
                json!({"do": "set_text", "collection": TEXT[0], "id": TEXT[1], "field": TEXT[2], "text": text});
            let [replaced, received] = edit_and_receive(&long, &json!({"effects": [effect]}))?;
            report(bench, &format!("Replacing 1 MB with {what}"), &replaced, 1.0);
            report(bench, &format!("Receiving {what}"), &received, 1.0);
        }
        with_search(bench, &long)?;
    }
    two_typists(bench, &in_repository("../shared/traces/friendsforever.json.gz"))
}

fn with_search(bench: &mut Bench, text: &str) -> Outcome {
    let folder = tempfile::tempdir()?;
    let space = device::create(&folder.path().join("a.db"), None)?;
    space.store().declare(&Collection::new(TEXT[0]).search([TEXT[2]]))?;
    write(&space, text)?;
    let (mut editor, word) = (space.text(TEXT[0], TEXT[1], TEXT[2])?.editor()?, " zyzzyva ".repeat(5));
    let press =
        |(at, letter): (usize, char)| timed(|| Ok(editor.splice(text.len() / 3 + at, 0, &letter.to_string())?));
    let times = word.char_indices().map(press).collect::<Outcome<Vec<_>>>()?;
    let sample = Sample::seconds("A keystroke in 1 MB, with search declared", median(times));
    bench.report.add(sample.target(Target::AtMost(0.008)));
    let search = timed(|| {
        check(space.query("select id from triplicate_search_notes('zyzzyva')", ())?.len() == 1, "what was found")
    })?;
    bench.report.add(Sample::seconds("The first search after that typing", search));
    Ok(())
}

fn two_typists(bench: &mut Bench, path: &Path) -> Outcome {
    if !is_present(path) {
        return Ok(());
    }
    let (mut trace, folder) = (Trace::read(path)?, tempfile::tempdir()?);
    trace.txns.truncate(bench.sized(trace.txns.len()));
    let relay = Relay::start(folder.path(), None)?;
    let open =
        |name| Options::new().paused(true).durable(false).pack_in_background(false).open(folder.path().join(name));
    let first = open("a.db")?.create_space(Some(&relay.link()?))?;
    let typists = [open("b.db")?.join(&device::invite(&first)?)?, first];
    typists.iter().try_for_each(|space| space.sync(PATIENCE).wait())?;
    let changes = trace.replay_together(&typists, TEXT)?;
    for space in typists.iter().chain(&typists) {
        space.compact().and_then(|_| space.sync(PATIENCE).wait())?;
    }
    let (source, digest) = (&typists[1], typists[1].digest()?);
    let content = source.text(TEXT[0], TEXT[1], TEXT[2])?.read()?.content;
    for run in 0..bench.runs {
        let floor = timed(|| {
            let (mut document, text) = with_text();
            document.apply_changes_batch(
                changes.iter().map(|it| Change::try_from(&it[..])).collect::<Result<Vec<_>, _>>()?,
            )?;
            check(document.text(&text)? == content, "Automerge's text")
        })?;
        let ours = device::catch_up(source, &digest, &folder.path().join(format!("new{run}.db")))?.seconds;
        let sample = Sample::seconds("Catching up on `friendsforever`, by two typists at once", ours);
        bench
            .report
            .add(sample.beside("the Automerge crate applying its changes", floor).target(Target::RatioAtMost(1.0)));
    }
    Ok(())
}
