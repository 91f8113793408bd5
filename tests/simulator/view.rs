//! Reading a device's state, through the API that apps use.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use triplicate::{Role, Space};
use triplicate_replica::Statements;
use triplicate_tests::simulation;

use crate::deed;
use crate::history::Key;
use crate::workload::CELLS;
use crate::world::World;

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Cell {
    value: Option<Key>,
    pub count: i64,
    pub set: BTreeSet<Key>,
}

#[derive(Deserialize)]
struct Note {
    body: String,
}

pub fn rows<T: DeserializeOwned>(space: &Space, sql: &str) -> Vec<T> {
    space.query(sql, ()).unwrap().parse().unwrap()
}

pub fn cell(space: &Space, cell: &str) -> Cell {
    space.get("cells", cell).unwrap().unwrap_or_default()
}

/// The value that a cell shows, and those in conflict with it, sorted.
pub fn values(space: &Space, id: &str) -> Vec<Key> {
    let sql = "select cast(other as integer) from triplicate_conflicts where collection = 'cells' and record = ?";
    let mut values: Vec<Key> = space.query(sql, id).unwrap().parse().unwrap();
    values.extend(cell(space, id).value);
    values.sort_unstable();
    values
}

pub fn note(space: &Space, note: &str) -> Vec<char> {
    space.get::<Note>("notes", note).unwrap().map(|note| note.body.chars().collect()).unwrap_or_default()
}

/// The work that has a counter in `collection`. Each must have counted once.
pub fn counted_once(space: &Space, collection: &str) -> BTreeSet<Key> {
    let counters =
        rows::<(Key, i64)>(space, &format!(r#"select cast(id as integer), data ->> 'times' from "{collection}""#));
    for (key, times) in &counters {
        assert_eq!(*times, 1, "the work {key} is doubled in {collection}");
    }
    counters.into_iter().map(|(key, _)| key).collect()
}

impl World {
    /// The work that a device shows. Each piece counts once, and none that it showed before has gone unannounced.
    pub fn holdings(&mut self, device: usize) -> BTreeSet<Key> {
        let space = self.space(device);
        let mut holds = counted_once(&space, "done");
        for key in CELLS.into_iter().flat_map(|id| note(&space, id)).filter_map(deed::marked_by) {
            assert!(holds.insert(key), "the typing {key} is doubled on device {device}");
        }
        let held = std::mem::replace(&mut self.device(device).memory.held, holds.clone());
        let gone: Vec<_> = held.difference(&holds).filter(|key| !self.may_be_scrubbed(&space, **key)).collect();
        assert!(gone.is_empty() || space.status().unwrap().set_aside > 0, "device {device} lost the work {gone:?}");
        holds
    }

    /// A trim that erases also deletes the work that a reader had left out.
    fn may_be_scrubbed(&self, space: &Space, key: Key) -> bool {
        let (roster, works) = (simulation::roster(space).unwrap(), &self.history.works);
        let sql = "select exists (select 1 from triplicate__tombstones)";
        let has_erased = simulation::database(space.store(), |database| database.value(sql, [])).unwrap().unwrap();
        self.history.has_forks
            && roster.trims().next().is_some()
            && (has_erased || self.has_had(&["forget"]))
            && works.iter().any(|work| work.key == key && roster.role(work.author) < Some(Role::Writer))
    }
}
