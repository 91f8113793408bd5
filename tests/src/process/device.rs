//! `triplicate --db FILE`.

use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use super::{Build, Finished, Running};
use crate::PATIENCE;

/// A store that is used only through the command.
#[derive(Debug, Clone)]
pub struct Device {
    /// Its file.
    pub db: PathBuf,
    /// The command that opens it.
    pub build: Build,
    /// What each command gets as `--key-file`.
    pub key_file: Option<PathBuf>,
}

impl Device {
    /// This does not create the store.
    pub fn at(db: impl Into<PathBuf>) -> Self {
        Self { db: db.into(), build: Build::Current, key_file: None }
    }

    /// The command, to adjust before it is started.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = self.build.command("triplicate");
        if let Some(key_file) = &self.key_file {
            command.arg("--key-file").arg(key_file);
        }
        command.arg("--db").arg(&self.db).args(args);
        command
    }

    /// Starts a command, and leaves it running.
    pub fn start(&self, args: &[&str]) -> Running {
        Running::start(self.command(args))
    }

    /// Runs a command, which may fail.
    pub fn run(&self, args: &[&str]) -> Finished {
        self.start(args).finish()
    }

    /// Runs a command that must succeed.
    #[track_caller]
    pub fn ok(&self, args: &[&str]) -> Finished {
        self.run(args).ok()
    }

    /// Runs a command with this as its standard input.
    pub fn run_with(&self, args: &[&str], input: impl AsRef<[u8]>) -> Finished {
        let mut running = self.start(args);
        running.send(input);
        running.finish()
    }

    /// Applies operations, which may be refused.
    pub fn try_apply(&self, operations: impl IntoIterator<Item = Value>) -> Finished {
        let lines: String = operations.into_iter().map(|operation| format!("{operation}\n")).collect();
        self.run_with(&["apply", "--timeout", &PATIENCE.as_secs().to_string()], lines)
    }

    /// Applies operations that must all be accepted, and returns their results.
    #[track_caller]
    pub fn apply(&self, operations: impl IntoIterator<Item = Value>) -> Vec<Value> {
        self.try_apply(operations).ok().lines()
    }

    /// Syncs once.
    #[track_caller]
    pub fn sync(&self) {
        self.ok(&["sync", "--timeout", &PATIENCE.as_secs().to_string()]);
    }

    /// The rows of a query, as one array.
    #[track_caller]
    pub fn query(&self, sql: &str) -> Value {
        self.ok(&["query", sql]).lines().into()
    }

    /// The hash of the merged state.
    #[track_caller]
    pub fn digest(&self) -> String {
        self.ok(&["digest"]).text().to_owned()
    }

    /// What `status` prints.
    #[track_caller]
    pub fn status(&self) -> Value {
        self.ok(&["status"]).json()
    }
}
