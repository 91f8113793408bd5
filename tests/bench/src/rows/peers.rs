//! Yjs with Hocuspocus, and automerge-repo, on the same work. They are slow, so each runs once.

use std::process::{Command, Stdio};

use serde_json::Value;

use super::typing::trace_path;
use crate::report::Unit::{Bytes, Seconds};
use crate::report::{Sample, Target, Unit};
use crate::{Bench, Outcome, in_repository, is_present};

pub const RECORDS_DISK: &str = "A new device's files with 100,000 records";
pub const RECORDS_OPEN: &str = "Opening 100,000 records and reading one";
pub const NOTES_WRITE: &str = "Writing 10,000 notes of 1 KB offline";
pub const NOTES_CATCH_UP: &str = "Catching up on 10,000 notes of 1 KB";
pub const RECONNECT: &str = "Reconnecting after one of those notes changed";
pub const LATENCY: &str = "From a commit to another device's live query, median";
pub const REPLAY: &str = "Replaying `seph-blog1` through `apply`";
pub const TYPING_CATCH_UP: &str = "Catching up on that history, packed";
pub const TYPING_OPEN: &str = "Opening that history and reading the text";

/// Each one's name to the harness, and to people.
pub const PEERS: [(&str, &str); 2] = [("yjs", "Yjs"), ("automerge", "automerge-repo")];

/// A figure that the peers have too.
pub struct Compared {
    pub title: &'static str,
    pub ours: &'static str,
    pub unit: Unit,
    workload: &'static str,
    key: &'static str,
    /// How many times ours each peer's must be.
    targets: [Option<f64>; 2],
}

impl Compared {
    const fn new(
        title: &'static str,
        ours: &'static str,
        unit: Unit,
        workload: &'static str,
        key: &'static str,
    ) -> Self {
        Self { title, ours, unit, workload, key, targets: [None; 2] }
    }

    const fn ahead_by(self, targets: [Option<f64>; 2]) -> Self {
        Self { targets, ..self }
    }

    pub fn name(&self, peer: &str) -> String {
        format!("{}: {peer}", self.title)
    }
}

const OF_BOTH: [Option<f64>; 2] = [Some(1.0); 2];

#[rustfmt::skip]
pub const COMPARED: [Compared; 12] = [
    Compared::new("Writing 100,000 records", "Writing 100,000 records offline, 1,000 to an operation", Seconds, "records", "write_s"),
    Compared::new("Catching up on 100,000 records", "Catching up on 100,000 records, 1,000 to an operation", Seconds, "records", "catchup_s").ahead_by(OF_BOTH),
    Compared::new("Memory to catch up on 100,000 records", "Memory to catch up on them, 1,000 to an operation", Bytes, "records", "peak_rss_bytes"),
    Compared::new("Disk for 100,000 records", RECORDS_DISK, Bytes, "records", "disk_bytes"),
    Compared::new("Opening 100,000 records to read one", RECORDS_OPEN, Seconds, "records", "cold_read_s"),
    Compared::new("Writing 10,000 notes", NOTES_WRITE, Seconds, "notes", "write_s"),
    Compared::new("Catching up on 10,000 notes", NOTES_CATCH_UP, Seconds, "notes", "catchup_s").ahead_by(OF_BOTH),
    Compared::new("Reconnecting after one note changed", RECONNECT, Seconds, "notes", "reconnect_s").ahead_by([Some(100.0), None]),
    Compared::new("From a commit to another device, median", LATENCY, Seconds, "latency", "p50_ms"),
    Compared::new("Replaying 137,154 keystrokes", REPLAY, Seconds, "typing", "replay_s").ahead_by(OF_BOTH),
    Compared::new("Catching up on those keystrokes", TYPING_CATCH_UP, Seconds, "typing", "catchup_s").ahead_by(OF_BOTH),
    Compared::new("Opening that history to read the text", TYPING_OPEN, Seconds, "typing", "cold_read_s"),
];

pub fn all(bench: &mut Bench) -> Outcome {
    let harness = in_repository("../shared/peers/run");
    if !is_present(&harness) {
        return Ok(());
    }
    let count = |full: usize| bench.sized(full).to_string();
    let mut workloads = vec![
        ("records", vec![count(100_000), "fields".to_owned()]),
        ("notes", vec![count(10_000)]),
        ("latency", vec![count(500)]),
    ];
    workloads.extend(trace_path().map(|path| ("typing", vec![path.display().to_string()])));
    for (workload, args) in workloads {
        let mut results = Vec::new();
        for (peer, _) in PEERS {
            let output = Command::new(&harness).args([peer, workload]).args(&args).stderr(Stdio::inherit()).output()?;
            let result: Value = serde_json::from_slice(&output.stdout)?;
            eprintln!("{result}");
            results.push(result);
        }
        for compared in COMPARED.iter().filter(|compared| compared.workload == workload) {
            for ((result, (_, peer)), target) in results.iter().zip(PEERS).zip(compared.targets) {
                // A step that ran out of time has a message in place of a number.
                let Some(value) = result[compared.key].as_f64() else { continue };
                let value = if compared.key.ends_with("_ms") { value / 1000.0 } else { value };
                let mut sample = Sample::new(compared.name(peer), compared.unit, value);
                if let Some(ours) = bench.report.value(compared.ours) {
                    sample = target
                        .map(Target::RatioAtLeast)
                        .into_iter()
                        .fold(sample.beside("Triplicate", ours), Sample::target);
                }
                bench.report.add(sample);
            }
        }
    }
    Ok(())
}
