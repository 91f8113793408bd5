//! The records that a transaction has loaded.

use std::collections::BTreeMap;

use rusqlite::{Connection, Row, params};
use triplicate_merge::op::RecordKey;
use triplicate_merge::record::Record;

use super::encoding::{self, Plain};
use crate::spaces::SpaceRef;
use crate::statements::{Statements, maybe_stored_at};
use crate::{Error, Result};

/// From this many records on, a transaction is taken to be a bulk of them.
const BULK: usize = 8;

/// One generation of a record.
#[derive(Clone, Default)]
pub struct Slot {
    pub row: Option<i64>,
    pub merged: Record,
    /// Stands in for `merged` until something else touches a new record, which in a bulk write nothing does.
    pub plain: Option<Plain>,
    /// The record without the operations that have a uniquifier, if any has touched it.
    pub base: Option<Box<Record>>,
    pub had_conflicts: bool,
    /// The highest generation in the table when this was loaded.
    pub newest_stored: Option<u32>,
    pub is_dirty: bool,
}

impl Slot {
    /// Makes `merged` whole.
    pub fn expand(&mut self) -> Result<&mut Self> {
        if let Some(plain) = self.plain.take() {
            self.merged = plain.to_record()?;
        }
        Ok(self)
    }

    fn is_edited(&self) -> bool {
        self.plain.is_some() || self.merged.last_edit.is_some()
    }

    pub fn is_blank(&self) -> bool {
        self.row.is_none() && self.plain.is_none() && self.base.is_none() && self.merged == Record::default()
    }
}

#[derive(Clone, Default)]
pub struct Slots {
    spaces: BTreeMap<SpaceRef, BTreeMap<RecordKey, Box<Slot>>>,
    count: usize,
    /// Each collection's highest stored id. Ids often rise with time, and one past it needs no looking up.
    last_ids: BTreeMap<String, String>,
}

impl Slots {
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn slot(&mut self, connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<&mut Slot> {
        use std::collections::btree_map::Entry::{Occupied, Vacant};
        let is_unstored = self.is_past_the_last(connection, key)?;
        Ok(match self.spaces.entry(space).or_default().entry(key.clone()) {
            Occupied(slot) => slot.into_mut(),
            Vacant(vacant) => {
                let slot = if is_unstored { Slot::default() } else { load_exactly(connection, space, key)? };
                self.count += 1;
                vacant.insert(Box::new(slot))
            }
        })
    }

    pub fn newest_generation(
        &mut self,
        connection: &Connection,
        space: SpaceRef,
        key: &RecordKey,
    ) -> Result<Option<u32>> {
        let is_unstored = self.is_past_the_last(connection, key)?;
        let (slots, mut last) = (self.spaces.entry(space).or_default(), key.at(u32::MAX));
        let loaded = slots.range(..=&last).rev().take_while(|(other, _)| other.is_same_record(key));
        let generations = loaded.map(|(key, slot)| slot.is_edited().then_some(key.generation).max(slot.newest_stored));
        match generations.max() {
            Some(newest) => Ok(newest),
            None if is_unstored => Ok(None),
            None => {
                let (generation, _, slot) = load(connection, space, &last)?.unwrap_or_default();
                let newest = slot.newest_stored;
                last.generation = generation;
                slots.insert(last, Box::new(slot));
                self.count += 1;
                Ok(newest)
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
        let sql = "select max(id) from triplicate__records where collection = ?";
        let last = connection.value::<Option<String>>(sql, [&key.collection])?.unwrap_or_default();
        Ok(key.id > *self.last_ids.entry(key.collection.clone()).or_insert(last))
    }

    /// In the order of the table's index.
    pub fn into_changed(self) -> impl Iterator<Item = (SpaceRef, RecordKey, Slot)> {
        self.spaces.into_iter().flat_map(|(space, slots)| {
            slots.into_iter().filter(|(_, slot)| slot.is_dirty).map(move |(key, slot)| (space, key, *slot))
        })
    }
}

/// The newest stored generation that is at most `key`'s.
pub(super) fn load(connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<Option<(u32, i64, Slot)>> {
    let sql = "select generation, status, record, has_conflicts, state, data, base from triplicate__records
               where collection = ? and id = ? and space = ? and generation <= ? order by generation desc limit 1";
    connection.one(sql, params![key.collection, key.id, space.row, key.generation], |row: &Row<'_>| {
        let state = row.get_ref(4)?.as_blob().map_err(Error::corrupt)?;
        let slot = Slot {
            row: Some(row.get(2)?),
            had_conflicts: row.get(3)?,
            merged: encoding::decode(state, row.get_ref(5)?.as_str().map_err(Error::corrupt)?)?,
            base: maybe_stored_at(row, 6)?,
            newest_stored: Some(row.get(0)?),
            ..Slot::default()
        };
        Ok((row.get(0)?, row.get(1)?, slot))
    })
}

fn load_exactly(connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<Slot> {
    let Some((newest, _, slot)) = load(connection, space, &key.at(u32::MAX))? else { return Ok(Slot::default()) };
    let exact = match newest.cmp(&key.generation) {
        std::cmp::Ordering::Equal => Some(slot),
        std::cmp::Ordering::Less => None,
        std::cmp::Ordering::Greater => load(connection, space, key)?
            .filter(|(generation, ..)| *generation == key.generation)
            .map(|(.., slot)| slot),
    };
    Ok(Slot { newest_stored: Some(newest), ..exact.unwrap_or_default() })
}

/// The newest generation of a record as the table has it.
pub(crate) fn read_newest(connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<(u32, Record)> {
    let found = load(connection, space, &key.at(u32::MAX))?;
    Ok(found.map_or_else(Default::default, |(generation, _, slot)| (generation, slot.merged)))
}
