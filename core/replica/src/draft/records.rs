//! A transaction's effects on values, counters, sets and whole records.

use serde::Serialize;
use serde::de::DeserializeOwned;
use triplicate_merge::op::{Edit, FieldEdit, RecordKey, Seen};
use triplicate_merge::record::Record;
use triplicate_merge::record::field::{Author, Field, Part, Write, next_era};
use triplicate_merge::{Dot, Json, Origin, from_json, limits};

use super::{Transaction, text_start};
use crate::state::records::{self, POOL_SETTINGS};
use crate::state::texts;
use crate::statements::Statements;
use crate::{Error, Result};

/// An edit that changes no field.
const TOUCH: Edit = Edit::Restore(Vec::new());

/// The transaction's edits to a record, and a copy of it. Edits go into the copy only when it is read, as it seldom is.
#[derive(Default)]
pub struct DraftRecord {
    record: Box<Record>,
    applied: usize,
    pub edits: Vec<Edit>,
}

impl DraftRecord {
    fn read(&mut self, origin: Origin, dot: Dot) -> Result<&mut Record> {
        let author = Author { origin, dot, has_arrived: &|_| Ok(true) };
        for edit in &self.edits[std::mem::replace(&mut self.applied, self.edits.len())..] {
            self.record.apply(edit, &author)?;
            self.record.last_edit = Some(origin);
        }
        Ok(&mut self.record)
    }
}

pub fn record_key(collection: &str, id: &str) -> Result<RecordKey> {
    limits::check_collection(collection)?;
    limits::check_id("a record id", id)?;
    Ok(RecordKey { collection: collection.to_owned(), id: id.to_owned(), generation: 0 })
}

pub(super) fn field_key(collection: &str, id: &str, field: &str) -> Result<RecordKey> {
    limits::check_name("a field name", field)?;
    record_key(collection, id)
}

pub(crate) fn wrong_kind(field: &str, shown: Part<'_>, wanted: &str) -> Error {
    let held = match shown {
        Part::Text(..) => "a text",
        Part::Set(_) => "a set",
        Part::Counter(..) => "a counter",
        Part::Write(_) => "a value of another type",
    };
    Error::WrongKind(format!("field {field:?} holds {held}, so it cannot be used as {wanted}; unset it first"))
}

pub(crate) fn is_blank(write: &Write) -> bool {
    write.value.as_ref().is_none_or(Json::is_null)
}

fn supersede(seen: Seen) -> Option<FieldEdit> {
    (seen != Seen::default()).then(|| FieldEdit::Supersede(Box::new(seen)))
}

/// Supersedes the parts of a field that `value` replaces.
fn give_way(field: &Field, mut seen: Seen, value: Option<&Json>) -> Option<FieldEdit> {
    if seen != Seen::default() {
        seen.texts.extend(text_start::marker(field, value).map(|era| (era, Vec::new())));
    }
    supersede(seen)
}

/// What writing does to a plain field that already shows the value.
#[derive(Clone, Copy, PartialEq)]
pub enum IfEqual {
    /// It was probably only read and put back, and writing it would hide another device's change.
    Leave,
    /// It is a choice, which should meet a concurrent one as a conflict.
    Rewrite,
}

/// Whether `shown` can stand for a new write of its value. One that a duplicate may withdraw cannot end a conflict,
/// since neither side might be left.
fn can_stand(field: &Field, shown: &Write) -> bool {
    shown.dot == shown.origin.key() || field.writes.iter().all(|write| write.value == shown.value)
}

/// Supersedes the plain value that a counter, set or text starts from. A conflicting value stays a conflict.
pub(super) fn replace_plain(field: &Field, shown: &Write) -> Option<FieldEdit> {
    supersede(field.seen(|part| matches!(part, Part::Write(write) if write.value == shown.value)))
}

impl Transaction<'_> {
    /// Writes the fields of a struct or a map, leaving the record's other fields alone.
    ///
    /// A field that already shows the value is left as it is, so putting back what was just read hides nobody's concurrent
    /// change. A new string for a text is applied as a minimal edit.
    pub fn put(&mut self, collection: &str, id: &str, fields: &(impl Serialize + ?Sized)) -> Result<&mut Self> {
        let (key, fields) = (record_key(collection, id)?, Json::fields_of(fields)?);
        fields.iter().try_for_each(|(name, _)| limits::check_name("a field name", name))?;
        let asked = if self.draft.uniquifier.is_some() { fields.clone() } else { Vec::new() };
        self.effect(("put", collection, id, asked), |tx| tx.put_fields(key, fields, IfEqual::Leave))
    }

    pub(super) fn put_fields(&mut self, key: RecordKey, fields: Vec<(String, Json)>, if_equal: IfEqual) -> Result<()> {
        let key = RecordKey { generation: 0, ..key };
        let is_drafted = self.draft.records.range(&key..).next().is_some_and(|(other, _)| other.is_same_record(&key));
        if is_drafted || fields.is_empty() || records::newest_generation(self.db, self.space, &key)?.is_some() {
            return self.overwrite_fields(key, &fields, if_equal);
        }
        let edits = fields.into_iter().map(|(name, value)| Edit::Field(name, FieldEdit::Write(Some(value)))).collect();
        self.draft.records.insert(key, DraftRecord { edits, ..DraftRecord::default() });
        Ok(())
    }

    fn overwrite_fields(&mut self, key: RecordKey, fields: &[(String, Json)], if_equal: IfEqual) -> Result<()> {
        let key = self.writable(key)?;
        let mut texts = Vec::new();
        let mut edits = Vec::with_capacity(fields.len());
        let mut has_left_a_value = false;
        let may_edit_text = self.draft.uniquifier.is_none();
        let record = self.fresh(&key)?;
        for (name, value) in fields {
            let write = FieldEdit::Write(Some(value.clone()));
            let Some(field) = record.fields.get(name) else {
                edits.push(Edit::Field(name.clone(), write));
                continue;
            };
            if let Some(Part::Write(shown)) = field.shown()
                && if_equal == IfEqual::Leave
                && shown.value.as_ref() == Some(value)
                && can_stand(field, shown)
            {
                let hidden = field.seen(|part| part.value().as_deref() != Some(value));
                edits.extend(give_way(field, hidden, Some(value)).map(|edit| Edit::Field(name.clone(), edit)));
                has_left_a_value = true;
                continue;
            }
            let is_kept = match field.shown() {
                None | Some(Part::Write(_)) => false,
                Some(Part::Counter(_, counter)) if !counter.lost_starts().is_empty() => false,
                Some(Part::Text(_, text)) if text.rejected > 0 => false,
                Some(part) if part.value().as_deref() == Some(value) => true,
                Some(Part::Text(..)) if may_edit_text => {
                    value.as_string().map(|string| texts.push((name, string))).is_some()
                }
                Some(_) => false,
            };
            let index = std::cell::Cell::new(0);
            let seen = field.seen(|_| index.replace(index.get() + 1) > 0 || !is_kept);
            let superseded = if is_kept { supersede(seen) } else { give_way(field, seen, Some(value)) };
            edits.extend(
                superseded.into_iter().chain((!is_kept).then_some(write)).map(|edit| Edit::Field(name.clone(), edit)),
            );
        }
        // It is still the record's last edit, and if confirmed still takes its turn in the collection.
        if has_left_a_value && edits.is_empty() {
            edits.push(TOUCH);
        }
        texts.iter().try_for_each(|(_, string)| limits::check_size("a text", string.len(), limits::TEXT_BYTES))?;
        texts.iter().try_for_each(|(name, string)| self.replace_text(key.clone(), name, string))?;
        self.edit_or_touch(&key, edits)
    }

    /// Removes a field, of whatever kind.
    pub fn unset(&mut self, collection: &str, id: &str, field: &str) -> Result<&mut Self> {
        let key = field_key(collection, id, field)?;
        self.effect(("unset", collection, id, field), |tx| {
            let Some(key) = tx.unless_deleted(key)? else { return Ok(()) };
            tx.overwrite(&key, field, None)
        })
    }

    fn overwrite(&mut self, key: &RecordKey, field: &str, value: Option<Json>) -> Result<()> {
        let existing = self.fresh(key)?.fields.get(field);
        let seen = existing.and_then(|existing| give_way(existing, existing.seen(|_| true), value.as_ref()));
        self.edit_field(key, field, seen.into_iter().chain([FieldEdit::Write(value)]))
    }

    /// Adds to a counter. A plain integer becomes a counter that starts from it. The sum saturates at the ends of `i64`.
    pub fn add(&mut self, collection: &str, id: &str, field: &str, by: i64) -> Result<&mut Self> {
        let key = field_key(collection, id, field)?;
        self.effect(("add", collection, id, field, by), |tx| {
            let key = tx.writable(key)?;
            let mut edits = Vec::new();
            let mut era = 0;
            if let Some(existing) = tx.record(&key)?.fields.get(field) {
                era = next_era(&existing.counters);
                match existing.shown() {
                    None => {}
                    Some(Part::Counter(shown, _)) => era = shown,
                    Some(Part::Write(write)) if is_blank(write) => edits.extend(replace_plain(existing, write)),
                    Some(part @ Part::Write(write)) => {
                        let value = write
                            .value
                            .as_ref()
                            .and_then(Json::as_integer)
                            .ok_or_else(|| wrong_kind(field, part, "a counter"))?;
                        edits.extend(replace_plain(existing, write));
                        edits.push(FieldEdit::StartCounter { era, stamp: write.origin.stamp, value });
                    }
                    Some(part) => return Err(wrong_kind(field, part, "a counter")),
                }
            }
            tx.edit_field(&key, field, edits.into_iter().chain([FieldEdit::Add { era, by }]))
        })
    }

    /// Inserts into a set. A plain array becomes a set of its elements.
    pub fn insert(
        &mut self,
        collection: &str,
        id: &str,
        field: &str,
        value: &(impl Serialize + ?Sized),
    ) -> Result<&mut Self> {
        let (key, value) = (field_key(collection, id, field)?, Json::of(value)?);
        self.effect(("insert", collection, id, field, &value), |tx| {
            let key = tx.writable(key)?;
            // The insertions already there would only take up room beside the new one. But if this may be withdrawn, they
            // stay, so that a removal meanwhile names them too.
            let earlier = supersede(tx.insertions_of(&key, field, &value)?).filter(|_| tx.draft.uniquifier.is_none());
            tx.edit_field(&key, field, earlier.into_iter().chain([FieldEdit::Insert(value.clone())]))
        })
    }

    /// Removes from a set the insertions of `value` that this device has seen.
    pub fn remove(
        &mut self,
        collection: &str,
        id: &str,
        field: &str,
        value: &(impl Serialize + ?Sized),
    ) -> Result<&mut Self> {
        let (key, value) = (field_key(collection, id, field)?, Json::of(value)?);
        self.effect(("remove", collection, id, field, &value), |tx| {
            let Some(key) = tx.unless_deleted(key)? else { return Ok(()) };
            let seen = supersede(tx.insertions_of(&key, field, &value)?);
            tx.edit_or_touch(&key, seen.map(|edit| Edit::Field(field.to_owned(), edit)).into_iter().collect())
        })
    }

    /// Makes the field a set if it is a plain value, and names its insertions of `value`.
    fn insertions_of(&mut self, key: &RecordKey, field: &str, value: &Json) -> Result<Seen> {
        let mut edits = Vec::new();
        if let Some(existing) = self.record(key)?.fields.get(field) {
            match existing.shown() {
                None | Some(Part::Set(_)) => {}
                Some(part @ Part::Write(write)) => {
                    let elements = if is_blank(write) {
                        Some(Vec::new())
                    } else {
                        write.value.as_ref().and_then(Json::as_elements)
                    };
                    let elements = elements.ok_or_else(|| wrong_kind(field, part, "a set"))?;
                    edits.extend(replace_plain(existing, write));
                    edits.extend(
                        (!elements.is_empty() || !is_blank(write))
                            .then_some(FieldEdit::StartSet { seed: write.dot, elements }),
                    );
                }
                Some(part) => return Err(wrong_kind(field, part, "a set")),
            }
        }
        self.edit_field(key, field, edits)?;
        let mut seen = self
            .record(key)?
            .fields
            .get(field)
            .map(|field| field.seen(|part| matches!(part, Part::Set(_))))
            .unwrap_or_default();
        seen.insertions.retain(|(element, _)| element == value);
        Ok(seen)
    }

    /// Deletes a record. It stays deleted whatever others did meanwhile; their edits are kept and show as conflicts.
    pub fn delete(&mut self, collection: &str, id: &str) -> Result<&mut Self> {
        let key = record_key(collection, id)?;
        self.effect(("delete", collection, id), |tx| {
            let key = tx.newest(key)?;
            tx.delete_generation(&key)
        })
    }

    fn delete_generation(&mut self, key: &RecordKey) -> Result<()> {
        let seen = self.fresh(key)?.seen();
        self.edit(key, [Edit::Delete(seen)])
    }

    /// Brings a deleted record back whole, with any edits that were concurrent with the deletion.
    pub fn restore(&mut self, collection: &str, id: &str) -> Result<&mut Self> {
        let key = record_key(collection, id)?;
        self.effect(("restore", collection, id), |tx| {
            let key = tx.newest(key)?;
            let deletions = tx.record(&key)?.deletions();
            tx.edit(&key, [Edit::Restore(deletions)])
        })
    }

    /// Ends a conflict, and any others on its field, in favour of one side.
    ///
    /// For an edit that met a deletion, [`Side::Shown`] leaves the record deleted and [`Side::Other`] restores it.
    pub fn resolve(&mut self, conflict: &str, side: Side) -> Result<&mut Self> {
        self.effect(("resolve", conflict, side == Side::Shown), |tx| {
            let sql = "select r.collection, r.id, r.generation, c.field, c.kind = 'deleted', c.shown, c.other
                       from triplicate__conflicts c join triplicate__records r using (record) where c.space = ? and c.id = ?";
            let params = (tx.space.row, conflict.trim());
            let found = tx.with_effects(|db| db.sql.rows::<(_, String, _, String, bool, Option<String>, Option<String>)>(sql, params))?.pop();
            let (collection, id, generation, field, met_deletion, shown, other) = found.ok_or_else(|| Error::not_found("conflict", conflict))?;
            let value = if side == Side::Shown { shown } else { other }.map(Json::trusted);
            if collection == POOL_SETTINGS {
                return tx.choose_setting(&id, &field, value);
            }
            let key = RecordKey { collection, id, generation };
            match (met_deletion, side, value) {
                (true, Side::Shown, _) => tx.delete_generation(&key),
                (true, Side::Other, _) if tx.newest(key.clone())? == key => {
                    let deletions = tx.record(&key)?.deletions();
                    tx.edit(&key, [Edit::Restore(deletions)])
                }
                // The record has been made anew since, so the lost edit is carried over into it.
                (true, Side::Other, value) => {
                    tx.delete_generation(&key)?;
                    tx.put_fields(key, Vec::from_iter(value.map(|value| (field, value))), IfEqual::Rewrite)
                }
                (false, Side::Shown, Some(value)) => tx.put_fields(key, vec![(field, value)], IfEqual::Rewrite),
                (false, _, value) => tx.overwrite(&key, &field, value),
            }
        })
    }

    /// Reads a record, with the effects made so far. `None` if it does not exist or is deleted.
    pub fn get<T: DeserializeOwned>(&mut self, collection: &str, id: &str) -> Result<Option<T>> {
        let key = self.newest(record_key(collection, id)?)?;
        let record = self.fresh(&key)?;
        Ok((record.last_edit.is_some() && !record.is_deleted()).then(|| from_json(&record.render())).transpose()?)
    }

    /// `key` at the record's newest generation.
    pub(super) fn newest(&mut self, mut key: RecordKey) -> Result<RecordKey> {
        key.generation = records::newest_generation(self.db, self.space, &key)?.unwrap_or(0);
        let later = self.draft.records.range(&key..).take_while(|(other, _)| other.is_same_record(&key));
        key.generation = later
            .filter(|(_, draft)| !draft.edits.is_empty())
            .last()
            .map_or(key.generation, |(newest, _)| newest.generation);
        Ok(key)
    }

    /// The generation to write to: the next one, if the record is known to be deleted.
    pub(super) fn writable(&mut self, key: RecordKey) -> Result<RecordKey> {
        let mut key = self.newest(key)?;
        if self.record(&key)?.is_deleted() {
            key.generation = key.generation.saturating_add(1);
        }
        Ok(key)
    }

    /// Taking something away from a deleted record must not bring it back.
    fn unless_deleted(&mut self, key: RecordKey) -> Result<Option<RecordKey>> {
        let key = self.newest(key)?;
        Ok((!self.record(&key)?.is_deleted()).then_some(key))
    }

    fn draft_record(&mut self, key: &RecordKey) -> Result<&mut DraftRecord> {
        use std::collections::btree_map::Entry::{Occupied, Vacant};
        Ok(match self.draft.records.entry(key.clone()) {
            Occupied(draft) => draft.into_mut(),
            Vacant(vacant) => {
                let record = Box::new(records::get(self.db, self.space, key)?.clone());
                vacant.insert(DraftRecord { record, applied: 0, edits: Vec::new() })
            }
        })
    }

    /// The record with the edits so far. The content and heads of its texts may be stale.
    pub(super) fn record(&mut self, key: &RecordKey) -> Result<&Record> {
        let (origin, dot) = (self.draft.origin, self.draft.dot);
        Ok(self.draft_record(key)?.read(origin, dot)?)
    }

    pub(super) fn fresh(&mut self, key: &RecordKey) -> Result<&Record> {
        self.draft_record(key)?;
        let draft = self.draft.records.get_mut(key).ok_or_else(|| Error::internal("a drafted record is missing"))?;
        let record = draft.read(self.draft.origin, self.draft.dot)?;
        texts::refresh(self.db, self.space, key, record)?;
        Ok(record)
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
    fn edit_or_touch(&mut self, key: &RecordKey, mut edits: Vec<Edit>) -> Result<()> {
        if edits.is_empty() && self.record(key)?.last_edit.is_none() {
            edits.push(TOUCH);
        }
        self.edit(key, edits)
    }

    fn edit(&mut self, key: &RecordKey, edits: impl IntoIterator<Item = Edit>) -> Result<()> {
        self.draft_record(key).map(|draft| draft.edits.extend(edits))
    }
}

/// One side of a conflict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    /// What shows now.
    Shown,
    /// What it hides.
    Other,
}
