//! The records that a transaction has touched: its edits to each, and a copy to read them in.

use std::collections::BTreeMap;

use serde::Serialize;
use triplicate_merge::erasure::Tombstone;
use triplicate_merge::limits;
use triplicate_merge::op::{Edit, FieldEdit, RecordKey};
use triplicate_merge::record::{Direction, FieldView, Record};

use super::Transaction;
use super::undo::Deed;
use crate::state::records::cells::SpaceStorage;
use crate::state::{records, texts, tombstones};
use crate::{Db, Error, Result};

/// An edit that changes no field.
pub(super) const TOUCH: Edit = Edit::Restore(Vec::new());

/// At most this much JSON comes of one byte of an operation, as when a text is all control characters.
const JSON_PER_BYTE: usize = 6;

/// Edits go into the copy only when it is read, as it seldom is.
#[derive(Default)]
pub(super) struct DraftRecord {
    /// `None` for a new record, until it is read.
    record: Option<Box<Record>>,
    applied: usize,
    pub edits: Vec<Edit>,
    is_new: bool,
    /// What the edits do, for undoing them.
    deeds: Vec<Deed>,
}

/// How many edits and deeds each record had before an effect first changed it.
pub(super) type Trail = BTreeMap<RecordKey, [usize; 2]>;

impl DraftRecord {
    pub fn new_with(edits: Vec<Edit>) -> Self {
        Self { edits, is_new: true, ..Self::default() }
    }

    pub fn deeds(&self) -> &[Deed] {
        if self.is_new && !self.edits.is_empty() { &[Deed::Created] } else { &self.deeds }
    }
}

impl Transaction<'_> {
    /// `key` at the record's newest generation.
    pub(super) fn newest(&mut self, mut key: RecordKey) -> Result<RecordKey> {
        let first = self.first_generation(&key)?;
        key.generation = records::newest_generation(self.db, self.space, &key)?.unwrap_or(0).max(first);
        let later = self.draft.records.range(&key..).take_while(|(other, _)| other.is_same_record(&key));
        let edited = later.filter(|(_, drafted)| !drafted.edits.is_empty());
        key.generation = edited.last().map_or(key.generation, |(newest, _)| newest.generation);
        Ok(key)
    }

    /// The first that is not erased.
    pub(super) fn first_generation(&mut self, key: &RecordKey) -> Result<u32> {
        let mut lives = match tombstones::has_any(self.db, self.space)? {
            true => tombstones::erased_lives(&self.db.sql, self.space, key)?,
            false => 0,
        };
        if !self.draft.erased.is_empty()
            && let Some(erased) = self.draft.erased.range(key.at(0)..=key.at(u32::MAX)).next_back()
        {
            lives = lives.max(Tombstone::of(self.space.id, erased).lives);
        }
        tombstones::generation_after(lives, key)
    }

    /// The generation to write to: the next one, if the record is known to be deleted.
    pub(super) fn writable(&mut self, key: RecordKey) -> Result<RecordKey> {
        let mut key = self.newest(key)?;
        if self.record(&key)?.0.is_deleted() {
            key.generation = key.generation.saturating_add(1);
        }
        Ok(key)
    }

    /// Taking something away from a deleted record must not bring it back.
    pub(super) fn unless_deleted(&mut self, key: RecordKey) -> Result<Option<RecordKey>> {
        let key = self.newest(key)?;
        Ok((!self.record(&key)?.0.is_deleted()).then_some(key))
    }

    fn drafted(&mut self, key: &RecordKey) -> Result<(&mut DraftRecord, &mut Db)> {
        if !self.draft.records.contains_key(key) {
            let record = Box::new(records::get(self.db, self.space, key)?);
            let is_new = record.last_edit().is_none();
            self.draft.records.insert(key.clone(), DraftRecord { record: Some(record), is_new, ..Default::default() });
        }
        let drafted = self.draft.records.get_mut(key).ok_or_else(|| Error::internal("a drafted record is missing"))?;
        if let Some(trail) = self.draft.trail.as_mut().filter(|trail| !trail.contains_key(key)) {
            trail.insert(key.clone(), [drafted.edits.len(), drafted.deeds.len()]);
        }
        Ok((drafted, self.db))
    }

    /// Like [`Transaction::effect`], for one that edits records in several steps, of which any may fail.
    pub(super) fn whole_effect(
        &mut self,
        asked: impl Serialize,
        resolve: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<&mut Self> {
        self.effect(asked, |tx| {
            let queued = BTreeMap::from_iter(tx.draft.texts.keys().map(|it| (*it, texts::queued_chunks(tx.db, *it))));
            tx.draft.trail = Some(Trail::new());
            let (outcome, trail) = (resolve(tx), tx.draft.trail.take());
            if outcome.is_err() {
                for (text, at_first) in &tx.draft.texts {
                    texts::discard_chunks(tx.db, *text, *queued.get(text).unwrap_or(at_first));
                }
                trail.into_iter().flatten().try_for_each(|(key, lengths)| tx.cut_back(&key, lengths))?;
            }
            outcome
        })
    }

    fn cut_back(&mut self, key: &RecordKey, [edits, deeds]: [usize; 2]) -> Result<()> {
        let stored = records::get(self.db, self.space, key)?;
        let (drafted, _) = self.drafted(key)?;
        drafted.edits.truncate(edits);
        drafted.deeds.truncate(deeds);
        (drafted.record, drafted.applied) = (Some(Box::new(stored)), 0);
        Ok(())
    }

    /// Undoing deletes a new record whole, so what is done to one need not be remembered.
    pub(super) fn is_remembering(&mut self, key: &RecordKey) -> Result<bool> {
        Ok(self.draft.is_undoable() && !self.drafted(key)?.0.is_new)
    }

    pub(super) fn remember_deed(&mut self, key: &RecordKey, deed: Deed) -> Result<()> {
        let deed = self.is_remembering(key)?.then_some(deed);
        self.drafted(key).map(|(drafted, _)| drafted.deeds.extend(deed))
    }

    fn caught_up(&mut self, key: &RecordKey) -> Result<(&mut Record, &mut Db)> {
        let (space, author) = (self.space, self.draft.author());
        let (DraftRecord { record, applied, edits, .. }, db) = self.drafted(key)?;
        let record = record.get_or_insert_default();
        if let unapplied @ [_, ..] = &edits[std::mem::replace(applied, edits.len())..] {
            record.merge(unapplied, author, Direction::Apply, &SpaceStorage(&db.sql, space))?;
            record.close_items(&SpaceStorage(&db.sql, space))?;
        }
        Ok((record, db))
    }

    /// The record with the edits so far. The content and heads of its texts may be stale.
    pub(super) fn record(&mut self, key: &RecordKey) -> Result<(&mut Record, SpaceStorage<'_>)> {
        let space = self.space;
        self.caught_up(key).map(|(record, db)| (record, SpaceStorage(&db.sql, space)))
    }

    pub(super) fn fresh(&mut self, key: &RecordKey) -> Result<(&mut Record, SpaceStorage<'_>)> {
        let space = self.space;
        let (record, db) = self.caught_up(key)?;
        texts::refresh(db, space, key, record)?;
        Ok((record, SpaceStorage(&db.sql, space)))
    }

    /// Makes it known which kind the field shows. A new text does not show until it has been read.
    pub(super) fn freshen(&mut self, key: &RecordKey, field: &str) -> Result<()> {
        if self.record(key)?.0.has_stale_text(field) { self.fresh(key).map(drop) } else { Ok(()) }
    }

    /// Looks at one field of [`Transaction::record`].
    pub(super) fn with_field<T>(
        &mut self,
        key: &RecordKey,
        field: &str,
        look: impl FnOnce(&FieldView<'_>) -> triplicate_merge::Result<T>,
    ) -> Result<T> {
        let (record, storage) = self.record(key)?;
        Ok(look(&record.field(field, &storage)?)?)
    }

    pub(super) fn edit(&mut self, key: &RecordKey, edits: impl IntoIterator<Item = Edit>) -> Result<()> {
        self.drafted(key).map(|(drafted, _)| drafted.edits.extend(edits))
    }

    pub(super) fn edit_field(
        &mut self,
        key: &RecordKey,
        field: &str,
        edits: impl IntoIterator<Item = FieldEdit>,
    ) -> Result<()> {
        self.edit(key, edits.into_iter().map(|edit| Edit::Field(field.to_owned(), edit)))
    }

    /// An effect with nothing to do still creates a record that is new.
    pub(super) fn edit_or_touch(&mut self, key: &RecordKey, mut edits: Vec<Edit>) -> Result<()> {
        if edits.is_empty() && self.record(key)?.0.last_edit().is_none() {
            edits.push(TOUCH);
        }
        self.edit(key, edits)
    }

    /// Refuses to make any record grow past the limit. Only one that could be near it is measured.
    pub(super) fn check_record_sizes(&mut self) -> Result<()> {
        let growth = JSON_PER_BYTE * (self.db.work.unflushed_bytes + limits::OPERATION_BYTES);
        let may_be_near = |drafted: &DraftRecord| {
            let stored = drafted.record.as_ref().map_or(0, |record| record.bytes_when_loaded());
            !drafted.edits.is_empty() && stored.saturating_add(growth as u64) > limits::RECORD_BYTES as u64
        };
        let near =
            Vec::from_iter(self.draft.records.iter().filter(|(_, it)| may_be_near(it)).map(|(key, _)| key.clone()));
        for key in near {
            let after = self.fresh(&key)?.0.bytes();
            if after > limits::RECORD_BYTES as u64 {
                let mut before = records::get(self.db, self.space, &key)?;
                texts::refresh(self.db, self.space, &key, &mut before)?;
                if after > before.bytes() {
                    let what = format!("the record {:?} in {:?}", key.id, key.collection);
                    return Err(Error::LimitExceeded { what, limit: limits::RECORD_BYTES, unit: "bytes" });
                }
            }
        }
        Ok(())
    }
}
