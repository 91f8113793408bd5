//! The numbers of a sequence that no record shows.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use triplicate_protocol::ids::DeviceId;

use crate::OperationId;

/// Why no record shows a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum GapReason {
    /// A device has it in hand, or has issued it and not synced since.
    Held,
    /// Its device gave up the block, as after a restore or a salvage.
    Abandoned,
    /// Its device was removed or locked out, or can no longer write.
    DeviceGone,
    /// The app skipped it.
    Skipped,
    /// The operation that issued it lost to a duplicate.
    Duplicate,
    /// Its record is deleted.
    Deleted,
    /// Its record was erased.
    Erased,
    /// Its field now holds something else.
    Overwritten,
    /// No operation that this device has accounts for it.
    Unknown,
}

/// A run of numbers that no record shows, for one reason.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gap {
    /// Its first number.
    pub first: i64,
    /// Its last.
    pub last: i64,
    /// Why they are missing.
    pub reason: GapReason,
    /// The device that reserved, issued or skipped them.
    pub device: Option<DeviceId>,
    /// The operation that did.
    pub operation: Option<OperationId>,
}

/// Accounts for each number once: by whatever is first said of it.
#[derive(Default)]
pub struct Gaps {
    gaps: Vec<Gap>,
    /// The first and last of each run that is accounted for. No two touch.
    known: BTreeMap<i64, i64>,
}

impl Gaps {
    /// Marks the numbers as accounted for, and returns the runs of them that were not.
    fn claim(&mut self, first: i64, last: i64) -> Vec<(i64, i64)> {
        let touching = self.known.range(..=last + 1).rev().take_while(|(_, end)| **end >= first - 1);
        let touching = Vec::from_iter(touching.map(|(start, end)| (*start, *end)));
        let (mut fresh, mut next, mut whole) = (Vec::new(), first, (first, last));
        for (start, end) in touching.into_iter().rev() {
            fresh.push((next, start - 1));
            (next, whole) = (end + 1, (whole.0.min(start), whole.1.max(end)));
            self.known.remove(&start);
        }
        self.known.insert(whole.0, whole.1);
        fresh.into_iter().chain([(next, last)]).filter(|(first, last)| first <= last).collect()
    }

    pub fn add_shown(&mut self, number: i64) {
        self.claim(number, number);
    }

    /// An empty run adds nothing.
    pub fn add(&mut self, (first, last): (i64, i64), reason: GapReason, by: Option<(DeviceId, OperationId)>) {
        let (runs, (device, operation)) =
            (if first <= last { self.claim(first, last) } else { Vec::new() }, by.unzip());
        self.gaps.extend(runs.into_iter().map(|(first, last)| Gap { first, last, reason, device, operation }));
    }

    /// Every gap up to the highest number, in order.
    pub fn finish(mut self) -> Vec<Gap> {
        let highest = self.known.last_key_value().map_or(0, |(_, last)| *last);
        self.add((1, highest), GapReason::Unknown, None);
        self.gaps.sort_by_key(|gap| gap.first);
        self.gaps
    }
}
