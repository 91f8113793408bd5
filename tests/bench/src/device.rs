//! Steps that need a process of their own, to have its memory and cold caches to themselves.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use triplicate::{Operation, Options, Role, Space, TrimOptions};

use crate::floor::BARE;
use crate::report::{Sample, Target, median, percentile};
use crate::{Outcome, PATIENCE, check, timed};

#[derive(Serialize, Deserialize)]
pub enum Step {
    /// Opens the store, joins if given an invite, and syncs.
    Sync(PathBuf, Option<String>),
    /// Opens the store and commits the operation in a file.
    Commit(PathBuf, PathBuf),
    /// Opens the store and reads one field of one record.
    Read(PathBuf, [String; 3]),
    /// Opens the floor's file and reads one row.
    ReadBare(PathBuf, String),
    /// Opens the store and trims, while another thread commits.
    Trim { path: PathBuf, is_now: bool },
    /// Likewise, but syncs, which puts another's snapshot in place of the history.
    Swap(PathBuf),
    /// Opens the store, and commits this file as an attachment.
    Attach(PathBuf, PathBuf),
    /// Opens the store, and writes that attachment to this file.
    Save(PathBuf, PathBuf),
    /// A sync or a read, on a store that is encrypted.
    Encrypted(Box<Step>),
}

#[derive(Serialize, Deserialize)]
pub struct Done {
    pub seconds: f64,
    pub peak_bytes: u64,
    /// The digest after a sync, what was read, a file's hash, or the seconds of the longest commit.
    pub result: String,
}

impl Step {
    pub fn run(&self) -> Outcome<Done> {
        let mut command = Command::new(std::env::current_exe()?);
        let output = command.args(["--device", &serde_json::to_string(self)?]).stderr(Stdio::inherit()).output()?;
        check(output.status.success(), "a device's process failed")?;
        Ok(serde_json::from_slice(&output.stdout)?)
    }
}

/// The child's side of [`Step::run`].
pub fn act(step: &str) -> Outcome {
    let (step, is_encrypted) = match serde_json::from_str(step)? {
        Step::Encrypted(step) => (*step, true),
        step => (step, false),
    };
    let started = Instant::now();
    let measure = || Outcome::Ok((started.elapsed().as_secs_f64(), status_bytes(std::process::id(), "VmHWM")?));
    let ((seconds, peak_bytes), result) = match step {
        Step::Sync(path, invite) => {
            let store = options(is_encrypted).open(path)?;
            let space = invite.map_or_else(|| Ok(store.spaces()?.remove(0)), |invite| store.join(&invite))?;
            space.sync(PATIENCE).wait()?;
            (measure()?, space.digest()?)
        }
        Step::Commit(path, operation) => {
            let space = open(&path)?;
            let receipt = space.commit(&Operation::from_json(&std::fs::read_to_string(operation)?)?)?;
            (measure()?, receipt.id.to_string())
        }
        Step::Read(path, [collection, id, field]) => {
            let space = open_with(options(is_encrypted), &path)?;
            let record: serde_json::Value = space.get(&collection, &id)?.ok_or("the record is missing")?;
            (measure()?, record[field].as_str().unwrap_or_default().to_owned())
        }
        Step::ReadBare(path, id) => {
            let bare = rusqlite::Connection::open(path)?;
            let body = bare.query_row("select body from state where id = ?", [id], |row| row.get(0))?;
            (measure()?, body)
        }
        Step::Trim { path, is_now } => {
            let options = TrimOptions::new().now(is_now).timeout(PATIENCE);
            let longest = longest_commit_during(&open(&path)?, |space| space.trim(options).wait().map(drop))?;
            (measure()?, longest.to_string())
        }
        Step::Swap(path) => {
            let space = open(&path)?;
            let longest = longest_commit_during(&space, |space| space.sync(PATIENCE).wait().map(drop))?;
            let measured = measure()?;
            let is_swapped = space.log()?.len() < 100_000 && space.status()?.set_aside == 0;
            check(is_swapped, "the history is still here").map(|()| (measured, longest.to_string()))?
        }
        Step::Attach(path, file) => {
            let space = open(&path)?;
            let attachment = space.attach_file(file)?;
            space.put("docs", "1", &serde_json::json!({"file": attachment}))?;
            (measure()?, attachment.hash())
        }
        Step::Save(path, file) => {
            let space = open(&path)?;
            let mut record: serde_json::Value = space.get("docs", "1")?.ok_or("the record is missing")?;
            space.save_attachment(&serde_json::from_value(record["file"].take())?, file, PATIENCE).wait()?;
            (measure()?, String::new())
        }
        Step::Encrypted(_) => return Err("a step is encrypted only once".into()),
    };
    println!("{}", serde_json::to_string(&Done { seconds, peak_bytes, result })?);
    Ok(())
}

/// Commits about 50 times a second until `work` ends.
fn longest_commit_during(space: &Space, work: impl FnOnce(&Space) -> triplicate::Result<()> + Send) -> Outcome<f64> {
    std::thread::scope(|scope| {
        let working = scope.spawn(|| work(space));
        let commit = |round: usize| {
            std::thread::sleep(Duration::from_millis(20));
            timed(|| Ok(space.put("others", "1", &crate::data::record(round))?))
        };
        let commits: Outcome<Vec<f64>> = (0..).take_while(|_| !working.is_finished()).map(commit).collect();
        working.join().map_err(|_| "the work panicked")??;
        Ok(percentile(commits?, 1.0))
    })
}

/// A new store with one space. It is offline except during a sync.
pub fn create(path: &Path, relay_link: Option<&str>) -> Outcome<Space> {
    Ok(Options::new().paused(true).open(path)?.create_space(relay_link)?)
}

pub fn options(is_encrypted: bool) -> Options {
    let plain = Options::new().paused(true);
    if is_encrypted { plain.encryption_key([7; 32]) } else { plain }
}

pub fn open(path: &Path) -> Outcome<Space> {
    open_with(options(false), path)
}

fn open_with(options: Options, path: &Path) -> Outcome<Space> {
    Ok(options.create(false).open(path)?.spaces()?.pop().ok_or("the store has no space")?)
}

/// An invite that is ready to use, to a space that is all on the relay.
pub fn invite(source: &Space) -> Outcome<String> {
    let invite = source.invite(Role::Writer)?;
    source.sync(PATIENCE).wait()?;
    Ok(invite)
}

/// Brings a new device at `path` level with `source`, whose digest is given.
pub fn catch_up(source: &Space, digest: &str, path: &Path) -> Outcome<Done> {
    let done = Step::Sync(path.to_owned(), Some(invite(source)?)).run()?;
    check(done.result == digest, "the new device's digest").map(|()| done)
}

/// Opens the closed store at `path` to read `field`, beside opening the floor's file at `bare` to read a row.
pub fn cold_read(name: &str, path: &Path, field: [&str; 3], expected: &str, bare: &Path) -> Outcome<Sample> {
    let (mut ours, mut floor) = (Vec::new(), Vec::new());
    for _ in 0..5 {
        let read = Step::Read(path.to_owned(), field.map(str::to_owned)).run()?;
        check(read.result == expected, "what was read")?;
        ours.push(read.seconds);
        floor.push(Step::ReadBare(bare.to_owned(), crate::data::id(0)).run()?.seconds);
    }
    Ok(Sample::seconds(name, median(ours)).beside(BARE, median(floor)).target(Target::RatioAtMost(10.0)))
}

/// The number after `key` in a file of the kernel's.
pub fn proc_number(path: &Path, key: &str) -> Outcome<u64> {
    let text = std::fs::read_to_string(path)?;
    let number = text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(':')?.split_whitespace().next());
    Ok(number.ok_or_else(|| format!("{} has no {key}", path.display()))?.parse()?)
}

pub fn status_bytes(pid: u32, key: &str) -> Outcome<u64> {
    Ok(proc_number(format!("/proc/{pid}/status").as_ref(), key)? * 1024)
}
