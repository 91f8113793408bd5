//! A transaction's effects on values, counters, sets and whole records.

use std::borrow::Cow;

use serde::Serialize;
use serde::de::DeserializeOwned;
use triplicate_merge::op::{Edit, Effect, FieldEdit, RecordKey, ValueHash};
use triplicate_merge::value::edits::{IfEqual, Put};
use triplicate_merge::value::held::Held;
use triplicate_merge::{Json, counter, from_json, limits, set, value};

use super::Transaction;
use super::drafted_records::{DraftRecord, TOUCH};
use super::undo::{Change, Deed};
use crate::state::records::conflicts::{self, Listed};
use crate::state::records::{self, POOL_SETTINGS};
use crate::{Error, Result};

pub fn record_key(collection: &str, id: &str) -> Result<RecordKey> {
    limits::check_collection(collection)?;
    limits::check_id("a record id", id)?;
    Ok(RecordKey { collection: collection.to_owned(), id: id.to_owned(), generation: 0 })
}

pub(super) fn field_key(collection: &str, id: &str, field: &str) -> Result<RecordKey> {
    limits::check_name("a field name", field)?;
    record_key(collection, id)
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
        let key = RecordKey { generation: self.first_generation(&key)?, ..key };
        let is_drafted = self.draft.records.range(&key..).next().is_some_and(|(other, _)| other.is_same_record(&key));
        if is_drafted || fields.is_empty() || records::newest_generation(self.db, self.space, &key)?.is_some() {
            return self.overwrite_fields(key, &fields, if_equal);
        }
        let edits = fields.into_iter().map(|(name, value)| Edit::Field(name, FieldEdit::Write(Some(value)))).collect();
        self.draft.records.insert(key, DraftRecord::new_with(edits));
        Ok(())
    }

    fn overwrite_fields(&mut self, key: RecordKey, fields: &[(String, Json)], if_equal: IfEqual) -> Result<()> {
        let key = self.writable(key)?;
        let mut texts = Vec::new();
        let mut edits = Vec::with_capacity(fields.len());
        let mut has_left_a_value = false;
        let (may_edit_text, is_remembering) = (self.draft.uniquifier.is_none(), self.is_remembering(&key)?);
        let mut changes = Vec::new();
        let (record, storage) = self.fresh(&key)?;
        for (name, value) in fields {
            let field = record.field(name, &storage)?;
            let (put, field_edits) = value::edits::put(&field, value, if_equal, may_edit_text)?;
            if is_remembering && matches!(field_edits.last(), Some(FieldEdit::Write(_))) {
                changes.push((name, Change::wrote(Held::by(&field)?, Some(value))));
            }
            edits.extend(field_edits.into_iter().map(|edit| Edit::Field(name.clone(), edit)));
            match put {
                Put::Edits => {}
                Put::Left => has_left_a_value = true,
                Put::Text(string) => texts.push((name, string)),
            }
        }
        // It is still the record's last edit, and if confirmed still takes its turn in the collection.
        if has_left_a_value && edits.is_empty() {
            edits.push(TOUCH);
        }
        texts.iter().try_for_each(|(_, string)| limits::check_size("a text", string.len(), limits::TEXT_BYTES))?;
        texts.iter().try_for_each(|(name, string)| self.replace_text(key.clone(), name, string))?;
        changes.into_iter().try_for_each(|(name, change)| self.remember(&key, name, change))?;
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

    pub(super) fn overwrite(&mut self, key: &RecordKey, field: &str, value: Option<Json>) -> Result<()> {
        self.fresh(key)?;
        if self.is_remembering(key)? {
            let before = self.with_field(key, field, Held::by)?;
            self.remember(key, field, Change::wrote(before, value.as_ref()))?;
        }
        let edits = self.with_field(key, field, |field| value::edits::overwrite(field, value))?;
        self.edit_field(key, field, edits)
    }

    /// Adds to a counter. A plain integer becomes a counter that starts from it. The sum saturates at the ends of `i64`.
    pub fn add(&mut self, collection: &str, id: &str, field: &str, by: i64) -> Result<&mut Self> {
        let key = field_key(collection, id, field)?;
        self.effect(("add", collection, id, field, by), |tx| {
            let key = tx.writable(key)?;
            tx.add_to(&key, field, by)
        })
    }

    pub(super) fn add_to(&mut self, key: &RecordKey, field: &str, by: i64) -> Result<()> {
        self.freshen(key, field)?;
        let edits = self.with_field(key, field, |field| counter::edits::add(field, by))?;
        if let Some(&FieldEdit::Add { era, .. }) = edits.last() {
            self.remember_start(key, field, "0")?;
            self.remember(key, field, Change::Added { era, by })?;
        }
        self.edit_field(key, field, edits)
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
            tx.insert_element(&key, field, &value)
        })
    }

    pub(super) fn insert_element(&mut self, key: &RecordKey, field: &str, element: &Json) -> Result<()> {
        limits::check_size("an element of a set", element.as_str().len(), limits::ELEMENT_BYTES)?;
        self.freshen(key, field)?;
        self.remember_start(key, field, "[]")?;
        let earlier = self.removal_of(key, field, element)?;
        if earlier.is_none() {
            self.remember(key, field, Change::Inserted(element.clone()))?;
        }
        // The insertions already there would only take up room beside the new one. But if this may be withdrawn, they
        // stay, so that a removal meanwhile names them too.
        let earlier = earlier.filter(|_| self.draft.uniquifier.is_none());
        self.edit_field(key, field, earlier.into_iter().chain([FieldEdit::Insert(element.clone())]))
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
            tx.remove_element(&key, field, &value)
        })
    }

    pub(super) fn remove_element(&mut self, key: &RecordKey, field: &str, element: &Json) -> Result<()> {
        self.freshen(key, field)?;
        match self.with_field(key, field, |field| Ok(Held::if_blank(field)))? {
            // The first release takes a null away, and programs may count on that.
            Some(Held::Value(Some(_))) => return self.overwrite(key, field, None),
            Some(_) => return self.edit_or_touch(key, Vec::new()),
            None => {}
        }
        let seen = self.removal_of(key, field, element)?;
        if seen.is_some() {
            self.remember(key, field, Change::Removed(element.clone()))?;
        }
        self.edit_or_touch(key, seen.map(|edit| Edit::Field(field.to_owned(), edit)).into_iter().collect())
    }

    /// Makes the field a set if it is a plain value, and returns the edit that ends its insertions of `value`.
    fn removal_of(&mut self, key: &RecordKey, field: &str, value: &Json) -> Result<Option<FieldEdit>> {
        let edits = self.with_field(key, field, set::edits::start)?;
        let is_array = matches!(edits.last(), Some(FieldEdit::StartSet { .. }));
        let shown = |tx: &mut Self| tx.with_field(key, field, |field| Ok(field.shown_value()?.map(Cow::into_owned)));
        let array = if is_array { shown(self)? } else { None };
        self.edit_field(key, field, edits)?;
        // A set has neither the array's order nor its repeats.
        if is_array && let Some(set) = shown(self)?.filter(|set| Some(set) != array.as_ref()) {
            let after = Some(ValueHash::of(set.as_str()));
            self.remember(key, field, Change::Wrote { before: Held::Value(array), after, is_start: true })?;
        }
        self.with_field(key, field, |field| set::edits::remove(field, value))
    }

    /// Deletes a record. It stays deleted whatever others did meanwhile; their edits are kept and show as conflicts.
    pub fn delete(&mut self, collection: &str, id: &str) -> Result<&mut Self> {
        let key = record_key(collection, id)?;
        self.effect(("delete", collection, id), |tx| {
            let key = tx.newest(key)?;
            tx.delete_generation(&key)
        })
    }

    pub(super) fn delete_generation(&mut self, key: &RecordKey) -> Result<()> {
        let (record, storage) = self.fresh(key)?;
        let (deletion, was_live) = (record.deletion(&storage)?, record.is_live());
        was_live.then(|| self.remember_deed(key, Deed::Deleted)).transpose()?;
        self.edit(key, deletion)
    }

    /// Deletes a record for good. Wherever this arrives the record is gone at once, with its conflicts and its past, and
    /// edits that had not seen this merge as nothing. The next admin to sync trims it from the history.
    ///
    /// It cannot be undone, and takes no uniquifier. Writing to the id afterwards starts a new record.
    pub fn erase(&mut self, collection: &str, id: &str) -> Result<&mut Self> {
        let key = record_key(collection, id)?;
        if self.draft.uniquifier.is_some() {
            return Err(Error::invalid("an operation with a uniquifier cannot erase, since that cannot be withdrawn"));
        }
        self.effect((), |tx| {
            let key = tx.newest(key)?;
            if !tx.is_left_erased(&key)? {
                tx.draft.effects.push(Effect::Erase(key.clone()));
                tx.draft.erased.insert(key);
            }
            Ok(())
        })
    }

    /// Whether nothing has been written since the record was erased. `newest` is at its newest generation.
    fn is_left_erased(&mut self, newest: &RecordKey) -> Result<bool> {
        Ok(newest.generation > 0 && self.record(newest)?.0.last_edit().is_none())
    }

    /// Brings a deleted record back whole, with any edits that were concurrent with the deletion.
    pub fn restore(&mut self, collection: &str, id: &str) -> Result<&mut Self> {
        let key = record_key(collection, id)?;
        self.effect(("restore", collection, id), |tx| {
            let key = tx.newest(key)?;
            if tx.is_left_erased(&key)? {
                return Err(Error::not_found("record", format!("{collection}/{id}")));
            }
            tx.restore_generation(&key)
        })
    }

    pub(super) fn restore_generation(&mut self, key: &RecordKey) -> Result<()> {
        let (record, storage) = self.fresh(key)?;
        let deletions = record.deletions();
        if !deletions.is_empty() {
            let as_shown = ValueHash::of(&record.render(&storage)?);
            self.remember_deed(key, Deed::Restored { as_shown })?;
        }
        self.edit(key, [Edit::Restore(deletions)])
    }

    /// Ends a conflict, and any others on its field or at its path, in favour of one side.
    ///
    /// For an edit that met a deletion, [`Side::Shown`] leaves the record deleted and [`Side::Other`] restores it.
    /// Likewise for an item that was removed from a list.
    pub fn resolve(&mut self, conflict: &str, side: Side) -> Result<&mut Self> {
        self.whole_effect(("resolve", conflict, side == Side::Shown), |tx| {
            let space = tx.space;
            let found = tx.with_effects(|db| conflicts::find(db, space, conflict.trim()))?;
            let Listed { key, field, spot, met_deletion, shown, hidden } =
                found.ok_or_else(|| Error::not_found("conflict", conflict))?;
            if let Some(spot) = spot {
                return tx.resolve_inside((&key, &field, spot), side, (met_deletion, hidden));
            }
            let value = if side == Side::Shown { shown } else { hidden };
            if key.collection == POOL_SETTINGS {
                return tx.choose_setting(&key.id, &field, value);
            }
            match (met_deletion, side, value) {
                (true, Side::Shown, _) => tx.delete_generation(&key),
                (true, Side::Other, _) if tx.newest(key.clone())? == key => tx.restore_generation(&key),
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
        let (record, storage) = self.fresh(&key)?;
        Ok(record.is_live().then(|| from_json(&record.render(&storage)?)).transpose()?)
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
