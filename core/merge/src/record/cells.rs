//! What a record keeps besides its fields, by key. A small record holds all of it; a large one holds only what has
//! changed, and reads the rest from storage.

use std::collections::BTreeMap;

use rpds::RedBlackTreeMapSync;
use serde::Serialize;
use serde::de::DeserializeOwned;
use triplicate_protocol::codec;

use crate::{Dot, Error, Result};

/// A key and its value.
pub type Cell = (Vec<u8>, Vec<u8>);

/// What merging asks of the store.
pub trait Storage {
    /// The first `limit` of a large record's cells whose keys lie from `from` to just before `to`.
    fn cells(&self, record: i64, from: &[u8], to: &[u8], limit: usize) -> Result<Vec<Cell>>;
    /// Whether an operation with no uniquifier and this dot has been merged. A "no" is always safe.
    fn has_arrived(&self, dot: Dot) -> Result<bool>;
}

/// The first byte of each key.
#[derive(Clone, Copy)]
pub(crate) enum Table {
    Fields,
    Elements,
    Deletions,
    Graves,
    Editors,
    /// What a deletion saw, beyond what is with it in `Deletions`.
    Marks,
    /// Names places for graves. The writes themselves are in their field.
    Nested,
    Items,
    Pages,
}

impl Table {
    pub fn key(self, parts: &[&[u8]]) -> Vec<u8> {
        let mut key = Vec::with_capacity(1 + parts.iter().map(|part| part.len()).sum::<usize>());
        key.push(self as u8);
        parts.iter().for_each(|part| key.extend_from_slice(part));
        key
    }
}

/// The first key after all that start with `prefix`, whose last byte is never the highest.
pub(crate) fn end_of(prefix: &[u8]) -> Vec<u8> {
    let mut end = prefix.to_vec();
    end.last_mut().into_iter().for_each(|last| *last += 1);
    end
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    codec::decode("record", bytes).map_err(|error| Error::Corrupt(error.to_string()))
}

/// Copying takes constant time, so that a draft can work on a copy.
#[derive(Clone, Default)]
pub(crate) struct Cells {
    /// The record's number in storage, once its cells are there.
    pub stored_under: Option<i64>,
    /// `None` hides a cell that is in storage.
    pub changed: RedBlackTreeMapSync<Vec<u8>, Option<Vec<u8>>>,
}

impl Cells {
    pub fn stored(&self, key: &[u8], storage: &dyn Storage) -> Result<Option<Vec<u8>>> {
        let Some(record) = self.stored_under else { return Ok(None) };
        Ok(storage.cells(record, key, &[key, &[0]].concat(), 1)?.pop().map(|(_, value)| value))
    }

    pub fn get<T: DeserializeOwned>(&self, key: &[u8], storage: &dyn Storage) -> Result<Option<T>> {
        match self.changed.get(key) {
            Some(value) => value.as_deref().map(decode).transpose(),
            None => self.stored(key, storage)?.as_deref().map(decode).transpose(),
        }
    }

    pub fn set(&mut self, key: Vec<u8>, value: Option<&impl Serialize>) {
        if value.is_some() || self.stored_under.is_some() {
            self.changed.insert_mut(key, value.map(codec::encode));
        } else {
            self.changed.remove_mut(&key);
        }
    }

    pub fn changed_between<'a>(&'a self, from: &[u8], to: &[u8]) -> impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)> {
        self.changed.range(from.to_vec()..to.to_vec()).map(|(key, value)| (&key[..], value.as_deref()))
    }

    /// Like [`Storage::cells`], with the changes.
    pub fn between(&self, from: &[u8], to: &[u8], limit: usize, storage: &dyn Storage) -> Result<Vec<Cell>> {
        let mut cells = BTreeMap::new();
        if let Some(record) = self.stored_under {
            let hidden = self.changed_between(from, to).filter(|(_, value)| value.is_none()).count();
            cells.extend(storage.cells(record, from, to, limit.saturating_add(hidden))?);
        }
        for (key, value) in self.changed_between(from, to) {
            match value {
                Some(value) => cells.insert(key.to_vec(), value.to_vec()),
                None => cells.remove(key),
            };
        }
        Ok(cells.into_iter().take(limit).collect())
    }

    pub fn starting_with(&self, prefix: &[u8], storage: &dyn Storage) -> Result<Vec<Cell>> {
        self.between(prefix, &end_of(prefix), usize::MAX, storage)
    }
}
