//! Counters. Additions commute, and overwriting one ends its era.

pub mod edits;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use triplicate_protocol::ids::DeviceId;

use crate::record::merging::{Merging, Tally};
use crate::{Json, Stamp, clamp};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    /// The latest is the start; any other value is a conflict.
    starts: Tally<(Stamp, i64)>,
    sum: i128,
    additions: u64,
    /// How many of them each device made.
    pub(crate) adders: Tally<DeviceId>,
    /// How many additions each overwrite had seen. With more than any of them, the counter is alive.
    overwritten_at: Tally<u64>,
}

impl Counter {
    fn start(&self) -> Option<i64> {
        self.starts.last_key_value().map(|((_, start), _)| *start)
    }

    pub(crate) fn additions(&self) -> u64 {
        self.additions
    }

    pub(crate) fn value(&self) -> Json {
        Json::integer(clamp(self.sum.saturating_add(self.start().unwrap_or(0).into())))
    }

    /// Values that a device started this counter from, other than the one that counts.
    pub(crate) fn lost_starts(&self) -> impl Iterator<Item = Json> {
        let starts = self.starts.keys().map(|(_, start)| *start).filter(|start| Some(*start) != self.start());
        BTreeSet::from_iter(starts).into_iter().map(Json::integer)
    }
}

/// By era.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Counters(BTreeMap<u32, Counter>);

impl Counters {
    fn change(&mut self, era: u32, change: impl FnOnce(&mut Counter)) {
        let counter = self.0.entry(era).or_default();
        change(counter);
        if *counter == Counter::default() {
            self.0.remove(&era);
        }
    }

    pub fn add(&mut self, era: u32, (sum, additions): (i128, u64), merging: &Merging<'_>) {
        self.change(era, |counter| {
            // Only a forged snapshot could overflow it.
            counter.sum = counter.sum.wrapping_add(sum.wrapping_mul(merging.sign().into()));
            merging.count_by(&mut counter.additions, additions);
            merging.count_by(counter.adders.entry(merging.author.origin.device).or_default(), additions);
            counter.adders.retain(|_, additions| *additions > 0);
        });
    }

    pub fn start(&mut self, era: u32, start: (Stamp, i64), merging: &Merging<'_>) {
        self.change(era, |counter| _ = merging.tally(&mut counter.starts, &start));
    }

    pub fn supersede(&mut self, seen: &[(u32, u64)], merging: &Merging<'_>) {
        for (era, additions) in seen {
            self.change(*era, |counter| _ = merging.tally(&mut counter.overwritten_at, additions));
        }
    }

    /// The highest era first.
    pub fn alive(&self) -> impl Iterator<Item = (u32, &Counter)> + Clone {
        let is_alive =
            |counter: &Counter| counter.additions > counter.overwritten_at.keys().next_back().map_or(0, |most| *most);
        self.0.iter().rev().filter(move |(_, counter)| is_alive(counter)).map(|(era, counter)| (*era, counter))
    }

    fn next_era(&self) -> u32 {
        self.0.last_key_value().map_or(0, |(era, _)| era.saturating_add(1))
    }
}
