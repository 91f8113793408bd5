//! What a commit changed, and when each thing last did.
//!
//! Those who wait compare counters and have no queue, so a slow one costs no memory and holds no one up.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};

use triplicate_merge::op::RecordKey;
use triplicate_protocol::ids::SpaceId;

use crate::query::Topic;

/// Past this many, a notice says only that many of the space's records have changed.
const NAMED_RECORDS: usize = 64;
/// Records share this many counters. A clash only makes a watch read again.
const RECORD_COUNTERS: u64 = 4096;

/// What one transaction changed.
#[derive(Debug, Clone, Default)]
pub struct Notice {
    pub spaces: BTreeMap<SpaceId, SpaceNotice>,
    /// Anything may have, as when declarations do.
    pub everything: bool,
}

#[derive(Debug, Clone, Default)]
pub struct SpaceNotice {
    pub topics: BTreeSet<Topic>,
    /// Each collection and id.
    records: Vec<(String, String)>,
    has_more_records: bool,
    /// Another process wrote, so any topic or record may have changed.
    pub is_unknown: bool,
    /// Sync has something to look at.
    pub is_for_sync: bool,
    /// Which relay the space should be connected to, if any, may have changed.
    pub is_rerouted: bool,
    pub is_due_for_packing: bool,
    /// There may be a snapshot to check, to swap or to make.
    pub is_due_for_trimming: bool,
}

impl Notice {
    pub fn everything() -> Self {
        Self { everything: true, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.spaces.is_empty() && !self.everything
    }

    pub fn to(&mut self, space: SpaceId) -> &mut SpaceNotice {
        self.spaces.entry(space).or_default()
    }
}

impl SpaceNotice {
    pub fn name_record(&mut self, key: &RecordKey) {
        match self.records.len() < NAMED_RECORDS {
            true => self.records.push((key.collection.clone(), key.id.clone())),
            false => self.has_more_records = true,
        }
    }
}

/// When each topic of one space, or of any, last changed.
#[derive(Default)]
struct Topics {
    each: HashMap<Topic, u64>,
    all: u64,
    unnamed_records: u64,
}

/// Spaces by when they last changed, so that finding the new ones costs nothing for the others.
#[derive(Default)]
struct Recent {
    versions: HashMap<SpaceId, u64>,
    in_order: BTreeSet<(u64, SpaceId)>,
}

impl Recent {
    fn note(&mut self, space: SpaceId, version: u64) {
        if let Some(earlier) = self.versions.insert(space, version) {
            self.in_order.remove(&(earlier, space));
        }
        self.in_order.insert((version, space));
    }

    fn since(&self, version: u64) -> Vec<SpaceId> {
        self.in_order.range((version + 1, SpaceId::default())..).map(|(_, space)| *space).collect()
    }
}

/// When each thing last changed, as a count of publications.
#[derive(Default)]
pub struct Versions {
    latest: u64,
    everything: u64,
    /// `None` is any space.
    topics: HashMap<Option<SpaceId>, Topics>,
    records: HashMap<u64, u64>,
    for_sync: Recent,
    rerouted: Recent,
}

fn counter_of(space: SpaceId, collection: &str, id: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    (space, collection, id).hash(&mut hasher);
    hasher.finish() % RECORD_COUNTERS
}

impl Versions {
    pub(crate) fn note(&mut self, changes: &Notice) {
        self.latest += 1;
        let latest = self.latest;
        let mark = |version: &mut u64, has_changed: bool| *version = if has_changed { latest } else { *version };
        mark(&mut self.everything, changes.everything);
        for (&space, changes) in &changes.spaces {
            for scope in [None, Some(space)] {
                let topics = self.topics.entry(scope).or_default();
                topics.each.extend(changes.topics.iter().map(|topic| (topic.clone(), latest)));
                mark(&mut topics.all, changes.is_unknown);
                mark(&mut topics.unnamed_records, changes.is_unknown || changes.has_more_records);
            }
            self.records
                .extend(changes.records.iter().map(|(collection, id)| (counter_of(space, collection, id), latest)));
            if changes.is_for_sync || changes.is_unknown {
                self.for_sync.note(space, latest);
            }
            if changes.is_rerouted {
                self.rerouted.note(space, latest);
            }
        }
    }

    pub fn latest(&self) -> u64 {
        self.latest
    }

    pub fn of_everything(&self) -> u64 {
        self.everything
    }

    /// In one space, or with `None` in any.
    pub fn of_topics<'a>(&self, space: Option<SpaceId>, topics: impl IntoIterator<Item = &'a Topic>) -> u64 {
        let of = |space: Option<SpaceId>, topic: &Topic| {
            self.topics.get(&space).map_or(0, |topics| topics.each.get(topic).map_or(0, |it| *it).max(topics.all))
        };
        let versions = topics.into_iter().map(|topic| match topic {
            Topic::Search(collection) => of(None, &Topic::collection(collection)),
            topic => of(space, topic),
        });
        versions.fold(self.everything, u64::max)
    }

    pub fn of_record(&self, space: SpaceId, key: &RecordKey) -> u64 {
        let named = self.records.get(&counter_of(space, &key.collection, &key.id)).map_or(0, |it| *it);
        self.topics.get(&Some(space)).map_or(0, |topics| topics.unnamed_records).max(named).max(self.everything)
    }

    pub fn of_sync(&self, space: SpaceId) -> u64 {
        self.for_sync.versions.get(&space).map_or(0, |it| *it).max(self.everything)
    }

    /// The spaces in which sync has something new to look at. `None` is all of them.
    pub fn for_sync_since(&self, version: u64) -> Option<Vec<SpaceId>> {
        (self.everything <= version).then(|| self.for_sync.since(version))
    }

    /// The spaces that may need another connection, or none. `None` is all of them.
    pub fn rerouted_since(&self, version: u64) -> Option<Vec<SpaceId>> {
        (self.everything <= version).then(|| self.rerouted.since(version))
    }
}
