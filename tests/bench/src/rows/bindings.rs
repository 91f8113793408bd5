//! Swift, Kotlin and Python, each taking turns with Rust at the same work.
//!
//! `tests/bench/bindings/LANGUAGE STORE` opens a store that has one space, and answers each line of input with a line:
//!
//! | Request | Work | Answer |
//! |---|---|---|
//! | `commit JSON` | Puts each record of the array in `records`, one to a commit | The median seconds |
//! | `read SQL` | Reads the rows, each a record's `data`, into the language's own type | The seconds, and the sum of `qty` |
//!
//! `TRIPLICATE_LIBRARY` names the library for it to use.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Instant;

use serde::Deserialize;
use triplicate::Space;

use super::records;
use crate::data::{self, GROUP, Record};
use crate::report::{Sample, Target, median};
use crate::{Bench, Outcome, check, device, in_repository, timed};

const ROWS: usize = 10_000;
const TURNS: usize = 20;
const COMMITS_A_TURN: usize = 100;
const QUERY: &str = "select data from records";
const IN_RUST: &str = "in Rust";

#[derive(Deserialize)]
#[expect(dead_code, reason = "filling every field is the work that is timed")]
struct Row {
    id: String,
    sku: String,
    qty: usize,
    customer: String,
    note: String,
}

/// A language's program, with its store open.
struct Program {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Program {
    fn start(language: &str, library: &Path, store: &Path) -> Outcome<Self> {
        let mut command = Command::new(in_repository(&format!("tests/bench/bindings/{}", language.to_lowercase())));
        command.arg(store).env("TRIPLICATE_LIBRARY", library).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn()?;
        Ok(Self { answers: BufReader::new(child.stdout.take().ok_or("its program has no output")?), child })
    }

    fn ask(&mut self, verb: &str, argument: &str) -> Outcome<String> {
        writeln!(self.child.stdin.as_mut().ok_or("its program has no input")?, "{verb} {argument}")?;
        Ok(self.answers.by_ref().lines().next().ok_or("its program ended early")??)
    }

    fn commit(&mut self, records: &[Record]) -> Outcome<f64> {
        Ok(self.ask("commit", &serde_json::to_string(records)?)?.parse()?)
    }

    fn read(&mut self) -> Outcome<(f64, usize)> {
        let answer = self.ask("read", QUERY)?;
        let (seconds, sum) = answer.split_once(' ').ok_or_else(|| format!("its program answered {answer:?}"))?;
        Ok((seconds.parse()?, sum.parse()?))
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        self.child.wait().ok();
    }
}

/// The seconds that the program takes to read every record, and that Rust does.
fn read_both(program: &mut Program, space: &Space) -> Outcome<(f64, f64)> {
    let (seconds, sum) = program.read()?;
    let started = Instant::now();
    let rows = space.query(QUERY, ())?.parse::<Row>()?;
    let floor = started.elapsed().as_secs_f64();
    check(sum == rows.iter().map(|row| row.qty).sum::<usize>(), "the rows").map(|()| (seconds, floor))
}

fn commit_both(program: &mut Program, space: &Space, records: &[Record]) -> Outcome<(f64, f64)> {
    let put = |record: &Record| timed(|| Ok(space.put("records", &record.id, record)?));
    Ok((program.commit(records)?, median(records.iter().map(put).collect::<Outcome<Vec<_>>>()?)))
}

/// Adds a sample for each run. One more comes first and is left out, so that the JVM has compiled its code.
fn measure(bench: &mut Bench, name: &str, most: f64, mut turn: impl FnMut() -> Outcome<(f64, f64)>) -> Outcome {
    for run in 0..=bench.runs {
        let (theirs, ours): (Vec<_>, Vec<_>) = (0..bench.sized(TURNS)).map(|_| turn()).collect::<Outcome<_>>()?;
        if run > 0 {
            let sample = Sample::seconds(name, median(theirs)).beside(IN_RUST, median(ours));
            bench.report.add(sample.target(Target::RatioAtMost(most)));
        }
    }
    Ok(())
}

fn compare(bench: &mut Bench, language: &str, library: &Path) -> Outcome {
    let folder = tempfile::tempdir()?;
    let mut unused = (0..).map(data::record);
    let rows: Vec<_> = unused.by_ref().take(bench.sized(ROWS)).collect();
    let [ours, theirs] = ["ours.db", "theirs.db"].map(|name| folder.path().join(name));
    for path in [&ours, &theirs] {
        records::write(&device::create(path, None)?, &rows, GROUP)?;
    }
    let (space, mut program) = (device::open(&ours)?, Program::start(language, library, &theirs)?);
    measure(bench, &format!("Reading 10,000 rows in {language}"), 5.0, || read_both(&mut program, &space))?;
    measure(bench, &format!("One durable commit in {language}"), 1.3, || {
        commit_both(&mut program, &space, &unused.by_ref().take(COMMITS_A_TURN).collect::<Vec<_>>())
    })?;
    // This shows that the program did commit them.
    read_both(&mut program, &space).map(drop)
}

/// Builds the shared library in `folder`, with this program's profile.
fn build_library(folder: &Path) -> Outcome<PathBuf> {
    let mut build = Command::new(in_repository("bindings/build"));
    build.arg("python").arg(folder).args((!cfg!(debug_assertions)).then_some("--release")).stdout(Stdio::null());
    check(build.status()?.success(), "building the library").map(|()| folder.join("libtriplicate_ffi.so"))
}

pub fn languages(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let (library, stripped) = (build_library(folder.path())?, folder.path().join("stripped.so"));
    check(Command::new("strip").arg("-o").args([&stripped, &library]).status()?.success(), "stripping the library")?;
    let size = Sample::bytes("The bindings' library, stripped", stripped.metadata()?.len());
    bench.report.add(size.target(Target::AtMost(14e6)));

    // One missing toolchain does not cost the other languages their figures.
    let failure = |language| compare(bench, language, &library).err().map(|error| format!("{language}: {error}"));
    let failures: Vec<_> = ["Swift", "Kotlin", "Python"].into_iter().filter_map(failure).collect();
    if failures.is_empty() { Ok(()) } else { Err(failures.join("; ").into()) }
}
