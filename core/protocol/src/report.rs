//! What a writer says that it has of a space, so that others can tell when their relay gives them less.
//!
//! It rides inside a sealed batch, where the relay can neither see nor change it.

use serde::{Deserialize, Serialize};

use crate::batch::RunRange;
use crate::ids::{DeviceId, EntryId};
use crate::{ProtocolError, codec};

const VERSION: u8 = 1;
const WHAT: &str = "report";
/// The most marks in a report.
pub const MARKS: usize = 256;
/// The most heads in a report, and the most snapshots.
pub const ENTRIES: usize = 16;
/// More than those can fill.
const BYTES: usize = 32 << 10;

/// Some of what its author had, all of which its relay had too.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// Of one device's reports, that with the highest stands.
    pub number: i64,
    /// The newest membership entries.
    pub heads: Vec<EntryId>,
    /// The trims whose snapshots stood in for its history.
    pub snapshots: Vec<EntryId>,
    /// Each author's newest batches, besides those that the snapshots cover.
    pub work: Vec<(DeviceId, Vec<Mark>)>,
}

/// Names batches in a way that outlasts packing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mark {
    /// The start of the id of one that no pack replaces.
    Batch([u8; 8]),
    /// Packable ones, loose or in packs.
    Run(RunRange),
}

impl Report {
    /// Its bytes.
    pub fn encode(&self) -> Vec<u8> {
        codec::encode(&(VERSION, self))
    }

    /// Whatever follows the report is for a later release.
    pub fn decode(bytes: &[u8]) -> Result<Self, ProtocolError> {
        let bytes = codec::after_version(WHAT, VERSION, &bytes[..bytes.len().min(BYTES)])?;
        let (report, _): (Self, _) = codec::decode_prefix(WHAT, bytes)?;
        let marks: usize = report.work.iter().map(|(_, marks)| marks.len().max(1)).sum();
        if marks > MARKS || report.heads.len().max(report.snapshots.len()) > ENTRIES {
            return Err(ProtocolError::malformed(WHAT, "it lists too much"));
        }
        Ok(report)
    }
}
