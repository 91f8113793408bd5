//! A transaction's effects inside a field: nested values, and lists.

use serde::Serialize;
use serde_json::Value;
use triplicate_merge::list::{self, ListView};
use triplicate_merge::nested::edits::{empty_object, spelt};
use triplicate_merge::nested::spots::Spot;
use triplicate_merge::op::{FieldEdit, ItemId, ListId, Path, Position, RecordKey, Step, ValueHash};
use triplicate_merge::value::edits::IfEqual;
use triplicate_merge::{Dot, Json, from_json, nested};

use super::records::field_key;
use super::undo::Change;
use super::{Side, Transaction};
use crate::{Error, Result};

/// A list that a record's field shows.
#[derive(Clone, Copy)]
pub(super) struct ListAt<'a> {
    pub key: &'a RecordKey,
    pub field: &'a str,
    pub id: ListId,
}

/// A path's field, and its steps from there.
fn parse_path(path: &(impl Serialize + ?Sized)) -> Result<(String, Path)> {
    let malformed = || Error::invalid("a path is an array: a field's name, then keys, and positions from 0");
    let steps: Vec<Value> = from_json(Json::of(path)?.as_str()).map_err(|_| malformed())?;
    let [Value::String(field), steps @ ..] = &steps[..] else { return Err(malformed()) };
    let step = |step: &Value| match step {
        Value::String(key) => Some(Step::Key(key.clone())),
        number => number.as_f64().filter(|at| *at >= 0.0 && at.fract() == 0.0).map(|at| Step::At(at as u64)),
    };
    Ok((field.clone(), steps.iter().map(step).collect::<Option<_>>().ok_or_else(malformed)?))
}

impl Transaction<'_> {
    /// Writes one nested value, so that concurrent writes elsewhere in the same field show too.
    ///
    /// `path` is a tuple or array: the field's name, then object keys and list positions. Missing objects on the way are
    /// made, and a plain array that is the whole field becomes a list.
    ///
    /// ```
    /// # let space = triplicate::Store::in_memory()?.create_space(None)?;
    /// space.transact(|tx| tx.set("people", "ada", &("address", "street"), "1 Mill Lane").map(drop))?;
    /// # Ok::<(), triplicate::Error>(())
    /// ```
    pub fn set(
        &mut self,
        collection: &str,
        id: &str,
        path: &(impl Serialize + ?Sized),
        value: &(impl Serialize + ?Sized),
    ) -> Result<&mut Self> {
        let ((field, path), value) = (parse_path(path)?, Json::of(value)?);
        let key = field_key(collection, id, &field)?;
        self.whole_effect(("set", collection, id, &field, &path, &value), |tx| {
            let key = tx.writable(key)?;
            let written = match path.first() {
                None => return tx.put_fields(key, vec![(field.clone(), value.clone())], IfEqual::Leave),
                Some(Step::At(_)) => tx.start_list(&key, &field).map(drop),
                Some(Step::Key(_)) => tx.start_object(&key, &field),
            };
            let written = written.and_then(|()| tx.with_field(&key, &field, |field| Spot::at(field, &path)));
            let at = |detail: String| format!("cannot set {}: {detail}", spelt(&field, &path));
            match written.and_then(|spot| tx.write_spot(&key, &field, spot, Some(value.clone()))) {
                Err(Error::WrongKind(detail)) => Err(Error::WrongKind(at(detail))),
                Err(Error::OutOfRange(detail)) => Err(Error::OutOfRange(at(detail))),
                outcome => outcome,
            }
        })
    }

    fn start_object(&mut self, key: &RecordKey, field: &str) -> Result<()> {
        self.fresh(key)?;
        self.remember_start(key, field, "{}")?;
        let edits = self.with_field(key, field, |field| Ok(nested::edits::start(field)))?;
        self.edit_field(key, field, edits)
    }

    /// Makes its missing parents first, each empty, so that devices that make the same one share it.
    pub(super) fn write_spot(&mut self, key: &RecordKey, field: &str, spot: Spot, value: Option<Json>) -> Result<()> {
        let write = |tx: &mut Self, spot: Spot, value: Option<Json>, is_start| {
            let after = value.as_ref().map(|value| ValueHash::of(value.as_str()));
            let (before, edit) = tx.with_field(key, field, |field| {
                Ok((spot.value(field)?, if is_start { spot.start(field) } else { spot.write(field, value) }?))
            })?;
            tx.remember(key, field, Change::WroteInside { spot, before, after, is_start })?;
            tx.edit_field(key, field, [edit])
        };
        for parent in self.with_field(key, field, |field| spot.missing_parents(field))? {
            write(self, parent, Some(empty_object()), true)?;
        }
        write(self, spot, value, false)
    }

    /// Ends the conflicts at one spot. `other` is the hidden value.
    pub(super) fn resolve_inside(
        &mut self,
        (key, field, spot): (&RecordKey, &str, Spot),
        side: Side,
        (met_removal, other): (bool, Option<Json>),
    ) -> Result<()> {
        match (side, spot.item) {
            (Side::Shown, _) => {
                let edit = self.with_field(key, field, |field| spot.end_hidden(field))?;
                self.edit_field(key, field, [edit])
            }
            (Side::Other, Some((id, item))) if met_removal => {
                let list = ListAt { key, field, id };
                let removals = self.with_list(list, |list| list.item(item))?.removals();
                self.restore_item(list, item, removals)
            }
            (Side::Other, _) => self.start_object(key, field).and_then(|()| self.write_spot(key, field, spot, other)),
        }
    }

    /// Makes a field a list, with the items of the plain array that it holds. Any other effect on a list does so too.
    pub fn make_list(&mut self, collection: &str, id: &str, field: &str) -> Result<&mut Self> {
        self.list_effect("make_list", (collection, id, field), |_, _| Ok(()))
    }

    /// Inserts an item into a list, so that it stands at `at`, or with `None` at the end.
    pub fn list_insert(
        &mut self,
        collection: &str,
        id: &str,
        field: &str,
        value: &(impl Serialize + ?Sized),
        at: Option<usize>,
    ) -> Result<&mut Self> {
        let value = Json::of(value)?;
        self.list_effect(("list_insert", at, &value), (collection, id, field), |tx, list| {
            let at = at.map_or_else(|| tx.with_list(list, |list| Ok(list.length())), Ok)?;
            tx.insert_item(list, at, value.clone()).map(drop)
        })
    }

    /// Moves the item at `from` so that it stands at `to`. Of two concurrent moves of one item, the later counts.
    pub fn list_move(&mut self, collection: &str, id: &str, field: &str, from: usize, to: usize) -> Result<&mut Self> {
        self.list_effect(("list_move", from, to), (collection, id, field), |tx, list| tx.move_item(list, from, to))
    }

    /// Removes the item at `at`. It stays removed whatever others did to it meanwhile; their edits show as a conflict.
    pub fn list_remove(&mut self, collection: &str, id: &str, field: &str, at: usize) -> Result<&mut Self> {
        self.list_effect(("list_remove", at), (collection, id, field), |tx, list| {
            let item = tx.with_list(list, |list| list.item_at(at as u64))?;
            tx.remove_item(list, item)
        })
    }

    fn list_effect(
        &mut self,
        asked: impl Serialize,
        (collection, id, field): (&str, &str, &str),
        resolve: impl FnOnce(&mut Self, ListAt<'_>) -> Result<()>,
    ) -> Result<&mut Self> {
        let key = field_key(collection, id, field)?;
        self.whole_effect((asked, collection, id, field), |tx| {
            let key = tx.writable(key)?;
            let list = tx.start_list(&key, field)?;
            resolve(tx, list)
        })
    }

    pub(super) fn start_list<'a>(&mut self, key: &'a RecordKey, field: &'a str) -> Result<ListAt<'a>> {
        self.fresh(key)?;
        let (id, edits) = self.with_field(key, field, list::edits::start)?;
        if !edits.is_empty() {
            self.remember_start(key, field, "[]")?;
        }
        self.edit_field(key, field, edits).map(|()| ListAt { key, field, id })
    }

    pub(super) fn with_list<T>(
        &mut self,
        ListAt { key, field, id }: ListAt<'_>,
        look: impl FnOnce(&ListView<'_>) -> triplicate_merge::Result<T>,
    ) -> Result<T> {
        let looked =
            self.with_field(key, field, |field| ListView::showing(field, id).map(|it| look(&it)).transpose())?;
        looked.ok_or_else(|| Error::WrongKind(format!("field {field:?} cannot start another list; use another field")))
    }

    fn edit_list(&mut self, list: ListAt<'_>, edit: FieldEdit, change: Change) -> Result<()> {
        self.remember(list.key, list.field, change)?;
        self.edit_field(list.key, list.field, [edit])
    }

    fn make_room(&mut self, list: ListAt<'_>, at: usize, without: Option<usize>) -> Result<Position> {
        let device = self.draft.origin.device;
        let room = self.with_list(list, |list| list.room_at(at, without, device))?;
        room.displaced.into_iter().try_for_each(|(item, position)| self.place_item(list, item, position))?;
        Ok(room.position)
    }

    pub(super) fn insert_item(&mut self, list: ListAt<'_>, at: usize, value: Json) -> Result<ItemId> {
        let (position, number) = (self.make_room(list, at, None)?, self.draft.items);
        let (item, as_shown) = (ItemId::inserted(self.draft.dot, number), ValueHash::of(value.as_str()));
        let edit = self.with_list(list, |list| list.insert(number, position, value))?;
        self.draft.items += 1;
        self.edit_list(list, edit, Change::ShowedItem { list: list.id, item, as_shown }).map(|()| item)
    }

    pub(super) fn move_item(&mut self, list: ListAt<'_>, from: usize, to: usize) -> Result<()> {
        let item = self.with_list(list, |list| list.item_at(from as u64))?;
        if from == to {
            return Ok(());
        }
        let position = self.make_room(list, to, Some(from))?;
        self.place_item(list, item, position)
    }

    pub(super) fn place_item(&mut self, list: ListAt<'_>, item: ItemId, to: Position) -> Result<()> {
        let (before, edit) = self.with_list(list, |list| Ok((list.item(item)?, list.move_to(item, to.clone())?)))?;
        let from = before.position().cloned().unwrap_or_default();
        self.edit_list(list, edit, Change::MovedItem { list: list.id, item, from, to })
    }

    pub(super) fn remove_item(&mut self, list: ListAt<'_>, item: ItemId) -> Result<()> {
        let edit = self.with_list(list, |list| list.remove(item))?;
        self.edit_list(list, edit, Change::RemovedItem { list: list.id, item })
    }

    pub(super) fn restore_item(&mut self, list: ListAt<'_>, item: ItemId, removals: Vec<Dot>) -> Result<()> {
        let (value, edit) =
            self.with_list(list, |list| Ok((list.item(item)?.value(), list.restore(item, removals))))?;
        let as_shown = ValueHash::of(value.unwrap_or_default().as_str());
        self.edit_list(list, edit, Change::ShowedItem { list: list.id, item, as_shown })
    }
}
