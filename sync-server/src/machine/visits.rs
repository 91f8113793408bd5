//! When each member last had a space open, in spaces that have people.
//!
//! An opening only notes it in memory, so that a reconnect writes nothing. [`Node::store_visits`] does that later.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Weak};

use triplicate_protocol::ids::{DeviceId, SpaceId};
use triplicate_protocol::limits::LIST_ITEMS;
use triplicate_protocol::wire::VISIT_GRAIN_MS;

use super::node::Node;
use crate::storage::{Access, StorageError, Tables};

/// A device counts as present for as long as one of these is kept.
pub(super) type Presence = Arc<()>;
pub(super) type Times = BTreeMap<DeviceId, u64>;

#[derive(Default)]
pub(super) struct Visits {
    /// The start of the period in which all who were present were last noted.
    period_ms: u64,
    /// Those noted lately, and for which period. One that has left stays until that ends, so coming back costs no write.
    noted: HashMap<(SpaceId, DeviceId), (u64, Weak<()>)>,
    unstored: BTreeMap<SpaceId, Times>,
}

fn period_of(now_ms: u64) -> u64 {
    now_ms - now_ms % VISIT_GRAIN_MS
}

impl Visits {
    pub fn enter(&mut self, space: SpaceId, device: DeviceId, now_ms: u64) -> Presence {
        let (key, period_ms) = ((space, device), period_of(now_ms));
        let presence = self.noted.get(&key).and_then(|(_, presence)| presence.upgrade()).unwrap_or_default();
        let before = self.noted.insert(key, (period_ms, Arc::downgrade(&presence)));
        if before.is_none_or(|(noted_ms, _)| noted_ms != period_ms) {
            self.unstored.entry(space).or_default().insert(device, period_ms);
        }
        presence
    }

    pub fn unstored(&self, space: SpaceId) -> Times {
        self.unstored.get(&space).cloned().unwrap_or_default()
    }

    /// An idle device says nothing, so each new period notes again all who are still there.
    fn advance(&mut self, now_ms: u64) {
        let period_ms = period_of(now_ms);
        if std::mem::replace(&mut self.period_ms, period_ms) == period_ms {
            return;
        }
        self.noted.retain(|_, (noted_ms, presence)| *noted_ms == period_ms || presence.strong_count() > 0);
        for ((space, device), (noted_ms, _)) in &mut self.noted {
            if std::mem::replace(noted_ms, period_ms) != period_ms {
                self.unstored.entry(*space).or_default().insert(*device, period_ms);
            }
        }
    }

    fn note_stored(&mut self, space: SpaceId, stored: &Times) {
        let mut left = self.unstored.remove(&space).unwrap_or_default();
        left.retain(|device, at_ms| stored.get(device) != Some(at_ms));
        self.unstored.extend((!left.is_empty()).then_some((space, left)));
    }
}

impl Node {
    /// Writes who has had which space open since the last call, for as long as it `goes_on`. A space that fails is kept for
    /// the next call.
    pub fn store_visits(&self, now_ms: u64, goes_on: impl Fn() -> bool) -> Result<(), StorageError> {
        let due = {
            let mut visits = self.visits.lock();
            visits.advance(now_ms);
            visits.unstored.clone()
        };
        let mut outcome = Ok(());
        for (space, times) in due.into_iter().take_while(|_| goes_on()) {
            let stored = self.storage.transact(Access::Write, space, |tables| {
                let is_live = tables.state()?.is_some_and(|state| state.ended.is_none());
                times.iter().filter(|_| is_live).try_for_each(|(device, at_ms)| tables.set_visit(*device, *at_ms))
            });
            match stored {
                Ok(()) => self.visits.lock().note_stored(space, &times),
                // One damaged space must not hold up the rest.
                Err(StorageError::Damaged(_)) => outcome = stored,
                Err(_) => return stored,
            }
        }
        outcome
    }
}

/// The visits from `since_ms` on. `unstored` must be taken before the transaction began, or one could fall between the two.
pub(super) fn since(
    tables: &mut Tables<'_>,
    unstored: Times,
    since_ms: u64,
) -> Result<Vec<(DeviceId, u64)>, StorageError> {
    let mut times = Times::from_iter(tables.visits(since_ms)?);
    times.extend(unstored.into_iter().filter(|(_, at_ms)| *at_ms >= since_ms));
    Ok(times.into_iter().take(LIST_ITEMS).collect())
}
