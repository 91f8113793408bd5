//! The entries that name snapshots.
//!
//! History is dropped on the strength of one, so nothing that follows can void it: it stands if its author was an admin
//! among its ancestors. The first release stores any reader's entry that it cannot read, so any other is ignored.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Action, Entry, Roster};
use crate::ids::{BatchId, EntryId};
use crate::wire::Cursor;

/// Names a snapshot, which takes the place of the history before it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trim {
    /// Its batches, in order. The entry comes first, and the snapshot counts once they are all there.
    pub chunks: Vec<BatchId>,
    /// It covers all that the relay had up to here.
    pub up_to: Cursor,
    /// The earlier trims whose snapshots went into it.
    pub bases: Vec<EntryId>,
    /// Those that it replaces because they differed from their history.
    pub rejects: Vec<EntryId>,
    /// When it was made, by the relay's clock, in milliseconds since 1970.
    pub at_ms: u64,
    /// How long the relay keeps the history once it has every chunk.
    pub grace_ms: u64,
}

impl Entry {
    /// What it says, if it is an [`Action::Trim`]. Only those among [`Roster::trims`] stand.
    pub fn trim(&self) -> Option<&Trim> {
        if let Action::Trim(trim) = self.action()? { Some(trim) } else { None }
    }
}

impl Roster {
    /// The trims that stand, each after those that it has seen.
    pub fn trims(&self) -> impl DoubleEndedIterator<Item = (&Entry, &Trim)> {
        self.trim_entries().filter_map(|entry| Some((entry, entry.trim()?)))
    }

    /// One of them.
    pub fn trim(&self, id: EntryId) -> Option<&Trim> {
        self.trims().rfind(|(entry, _)| entry.id() == id).map(|(_, trim)| trim)
    }

    /// The trim that names this chunk.
    pub fn trim_with(&self, chunk: BatchId) -> Option<&Entry> {
        self.trims().rfind(|(_, trim)| trim.chunks.contains(&chunk)).map(|(entry, _)| entry)
    }

    /// The trims that any of `later` replaces, directly or through others.
    pub fn replaced_by(&self, later: &[EntryId]) -> BTreeSet<EntryId> {
        let mut replaced = BTreeSet::new();
        for (entry, trim) in self.trims().rev() {
            if later.contains(&entry.id()) || replaced.contains(&entry.id()) {
                replaced.extend(trim.bases.iter().chain(&trim.rejects));
            }
        }
        replaced
    }
}
