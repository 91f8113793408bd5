//! Which operations a snapshot stands for.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use triplicate_protocol::batch::Kind;
use triplicate_protocol::ids::{DeviceId, RunId};

use crate::{OperationId, Run};

/// A set of numbers, as the first and last of each stretch.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Steps", into = "Steps")]
struct Ranges(BTreeMap<u128, u128>);

/// How far each stretch starts after the last one's end, and how far it goes.
type Steps = Vec<(u128, u128)>;

impl From<Steps> for Ranges {
    fn from(steps: Steps) -> Self {
        let (mut ranges, mut end) = (Self::default(), 0_u128);
        for (gap, length) in steps {
            let first = end.saturating_add(gap);
            end = first.saturating_add(length);
            ranges.add(first, end);
        }
        ranges
    }
}

impl From<Ranges> for Steps {
    fn from(ranges: Ranges) -> Self {
        let mut end = 0;
        ranges.0.into_iter().map(|(first, last)| (first - std::mem::replace(&mut end, last), last - first)).collect()
    }
}

impl Ranges {
    /// The end of the stretch that has `number`.
    fn end_from(&self, number: u128) -> Option<u128> {
        self.0.range(..=number).next_back().map(|(_, last)| *last).filter(|last| *last >= number)
    }

    fn add(&mut self, mut first: u128, mut last: u128) {
        while let Some((&start, &end)) = self.0.range(..=last.saturating_add(1)).next_back()
            && end.saturating_add(1) >= first
        {
            self.0.remove(&start);
            (first, last) = (first.min(start), last.max(end));
        }
        self.0.insert(first, last);
    }

    fn add_all(&mut self, other: &Self) {
        other.0.iter().for_each(|(first, last)| self.add(*first, *last));
    }
}

/// Operations are named by the random bits of their ids, which count up in runs. Packs fold keystrokes' ids away and use
/// the rest for other content, so the batches that may hold keystrokes are named too.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Coverage {
    operations: BTreeMap<DeviceId, Ranges>,
    batches: BTreeMap<(DeviceId, RunId), Ranges>,
}

impl Coverage {
    pub fn has(&self, device: DeviceId, id: OperationId) -> bool {
        self.operations.get(&device).is_some_and(|ranges| ranges.end_from(Run::number_of(id)).is_some())
    }

    pub fn has_any_by(&self, device: DeviceId) -> bool {
        self.operations.contains_key(&device)
    }

    /// Where the operation's run has its first gap, if that comes after the operation.
    pub(super) fn prefix_with(&self, device: DeviceId, id: OperationId) -> Option<u128> {
        self.operations.get(&device)?.end_from(Run::start_of(id)).filter(|end| *end >= Run::number_of(id))
    }

    /// Whether it has all of a packable batch or a pack.
    pub fn has_batch(&self, author: DeviceId, kind: &Kind) -> bool {
        let ranges = kind.ranges();
        let end_from = |run: RunId, first: u64| self.batches.get(&(author, run))?.end_from(first.into());
        !ranges.is_empty() && ranges.iter().all(|range| end_from(range.run, range.first) >= Some(range.last.into()))
    }

    pub(super) fn add(&mut self, device: DeviceId, id: OperationId) {
        self.operations.entry(device).or_default().add(Run::number_of(id), Run::number_of(id));
    }

    pub(super) fn add_batch(&mut self, author: DeviceId, kind: &Kind) {
        for range in kind.ranges() {
            self.batches.entry((author, range.run)).or_default().add(range.first.into(), range.last.into());
        }
    }

    pub(super) fn add_all(&mut self, other: &Self) {
        other.operations.iter().for_each(|(device, it)| self.operations.entry(*device).or_default().add_all(it));
        other.batches.iter().for_each(|(run, it)| self.batches.entry(*run).or_default().add_all(it));
    }
}
