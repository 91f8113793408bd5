//! The records that a transaction has loaded.

use std::collections::BTreeMap;

use rusqlite::Connection;
use triplicate_merge::op::{Edit, RecordKey};
use triplicate_merge::record::{Author, Plain, Record};
use triplicate_protocol::ids::DeviceId;

use super::Status;
use crate::spaces::SpaceRef;
use crate::{Error, Result, Statements};

/// From this many records on, a transaction is taken to be a bulk of them.
const BULK: usize = 8;

/// What a record's row says besides its contents.
#[derive(Clone, Copy)]
pub(super) struct StoredRow {
    pub number: i64,
    pub status: Status,
    pub has_conflicts: bool,
    pub oversize: Option<i64>,
}

/// One generation of a record.
#[derive(Clone, Default)]
pub(super) struct Loaded {
    pub row: Option<StoredRow>,
    /// `None` until something touches a new record, and while `plain` stands in.
    record: Option<Box<Record>>,
    /// Stands in for a new record until something else touches it, which in a bulk write nothing does.
    pub plain: Option<Plain>,
    /// The highest generation in the table when this was loaded.
    pub newest_stored: Option<u32>,
    pub is_dirty: bool,
}

impl Loaded {
    pub fn record(&mut self) -> &mut Record {
        self.record.get_or_insert_with(|| Box::new(self.plain.take().map(Plain::into_record).unwrap_or_default()))
    }

    fn is_edited(&self) -> bool {
        self.plain.is_some() || self.record.as_ref().is_some_and(|record| record.last_edit().is_some())
    }

    /// Makes a new record of these edits, if they are plain and it is new. Says whether it did.
    pub fn start_plain(&mut self, edits: &[Edit], author: Author) -> bool {
        if self.row.is_some() || self.is_edited() {
            return false;
        }
        (self.record, self.plain) = (None, Plain::made_by(edits, author));
        self.plain.is_some()
    }
}

#[derive(Clone, Default)]
pub struct LoadedRecords {
    spaces: BTreeMap<SpaceRef, BTreeMap<RecordKey, Box<Loaded>>>,
    count: usize,
    /// Each collection's highest stored id. Ids often rise with time, and one past it needs no looking up.
    last_ids: BTreeMap<String, String>,
}

impl LoadedRecords {
    pub fn count(&self) -> usize {
        self.count
    }

    pub(super) fn get(&mut self, connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<&mut Loaded> {
        use std::collections::btree_map::Entry::{Occupied, Vacant};
        let is_unstored = self.is_past_the_last(connection, key)?;
        Ok(match self.spaces.entry(space).or_default().entry(key.clone()) {
            Occupied(loaded) => loaded.into_mut(),
            Vacant(vacant) => {
                let loaded = if is_unstored { Loaded::default() } else { load_exactly(connection, space, key)? };
                self.count += 1;
                vacant.insert(Box::new(loaded))
            }
        })
    }

    pub(super) fn newest_generation(
        &mut self,
        connection: &Connection,
        space: SpaceRef,
        key: &RecordKey,
    ) -> Result<Option<u32>> {
        let is_unstored = self.is_past_the_last(connection, key)?;
        let (records, mut last) = (self.spaces.entry(space).or_default(), key.at(u32::MAX));
        let loaded = records.range(..=&last).rev().take_while(|(other, _)| other.is_same_record(key));
        let generations =
            loaded.map(|(key, loaded)| loaded.is_edited().then_some(key.generation).max(loaded.newest_stored));
        match generations.max() {
            Some(newest) => Ok(newest),
            None if is_unstored => Ok(None),
            None => {
                let found = find(connection, space, &last)?;
                let newest_stored = found.map(|(generation, _)| generation);
                let loaded = found.map(|(_, row)| load(connection, row)).transpose()?.unwrap_or_default();
                last.generation = newest_stored.unwrap_or(0);
                records.insert(last, Box::new(Loaded { newest_stored, ..loaded }));
                self.count += 1;
                Ok(newest_stored)
            }
        }
    }

    fn is_past_the_last(&mut self, connection: &Connection, key: &RecordKey) -> Result<bool> {
        if self.count < BULK {
            return Ok(false);
        }
        if let Some(last) = self.last_ids.get(&key.collection) {
            return Ok(key.id > *last);
        }
        let sql = "select max(id) from triplicate__records where status in (0, 1) and collection = ?";
        let last = connection.value::<Option<String>>(sql, [&key.collection])?.unwrap_or_default();
        Ok(key.id > *self.last_ids.entry(key.collection.clone()).or_insert(last))
    }

    /// Lets go of a record's generations up to that of `last`.
    pub(super) fn take_up_to(&mut self, space: SpaceRef, last: &RecordKey) -> Vec<(RecordKey, Loaded)> {
        let taken = self.spaces.entry(space).or_default().extract_if(last.at(0)..=last.clone(), |_, _| true);
        taken.map(|(key, loaded)| (key, *loaded)).collect()
    }

    /// In order of key.
    pub(super) fn into_changed(self) -> impl Iterator<Item = (SpaceRef, RecordKey, Loaded)> {
        self.spaces.into_iter().flat_map(|(space, records)| {
            records.into_iter().filter(|(_, loaded)| loaded.is_dirty).map(move |(key, loaded)| (space, key, *loaded))
        })
    }
}

/// The newest stored generation that is at most `key`'s, and its row.
pub(super) fn find(connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<Option<(u32, i64)>> {
    let sql = "select max(generation), record from triplicate__records
               where status in (0, 1, 2) and collection = ? and id = ? and space = ? and generation <= ?";
    let (generation, row): (Option<u32>, Option<i64>) =
        connection.row(sql, (&key.collection, &key.id, space.row, key.generation))?;
    Ok(generation.zip(row))
}

pub(super) fn load(connection: &Connection, number: i64) -> Result<Loaded> {
    let sql = "select status, has_conflicts, oversize, edited_at, device, state, data
               from triplicate__records cross join triplicate__authors using (author) where record = ?";
    let loaded = connection.one(sql, [number], |row| {
        let last_edit = (row.get::<_, i64>(3)?.cast_unsigned(), DeviceId(row.get(4)?));
        let record = Record::load(number, last_edit, row.get(6)?, row.get_ref(5)?.as_blob().map_err(Error::corrupt)?)?;
        let row = StoredRow { number, status: row.get(0)?, has_conflicts: row.get(1)?, oversize: row.get(2)? };
        Ok(Loaded { row: Some(row), record: Some(Box::new(record)), ..Loaded::default() })
    })?;
    loaded.ok_or_else(|| Error::corrupt("a record is missing"))
}

fn load_exactly(connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<Loaded> {
    let newest = find(connection, space, &key.at(u32::MAX))?;
    let found =
        if newest.is_some_and(|(newest, _)| newest > key.generation) { find(connection, space, key)? } else { newest };
    let exact = found.filter(|(generation, _)| *generation == key.generation).map(|(_, row)| load(connection, row));
    Ok(Loaded { newest_stored: newest.map(|(generation, _)| generation), ..exact.transpose()?.unwrap_or_default() })
}
