//! Reading a list, and the edits that insert, move and remove its items.

use triplicate_protocol::ids::DeviceId;

use super::pages::{Key, Shelf};
use super::position::Chooser;
use super::{Item, List, item_key, prefix};
use crate::nested::edits::no_position;
use crate::op::{FieldEdit, ItemId, ListEdit, ListId, Position};
use crate::record::{FieldView, Part};
use crate::value::edits::replace_plain;
use crate::{Json, Result, too_deep};

/// Makes the field a list if it is a plain array, or nothing. Returns the list that then shows.
pub fn start(field: &FieldView<'_>) -> Result<(ListId, Vec<FieldEdit>)> {
    let (write, items) = match field.shown() {
        Some(Part::List(id, _)) => return Ok((id, Vec::new())),
        None => (None, Vec::new()),
        Some(Part::Write(write)) if write.is_blank() => (Some(write), Vec::new()),
        Some(Part::Write(write)) if let Some(items) = write.value().and_then(Json::as_elements) => (Some(write), items),
        Some(part) => return Err(part.is_no("a list", &field.name)),
    };
    let (era, replaced) = (field.lists.next_era(), write.and_then(|write| replace_plain(field, write)));
    Ok((ListId::new(era, &items), replaced.into_iter().chain([FieldEdit::StartList { era, items }]).collect()))
}

/// Where an item is to go. An item with the same position as the one before that place is in the way.
pub struct Room {
    pub position: Position,
    /// These must move too, each to its new position.
    pub displaced: Vec<(ItemId, Position)>,
}

/// A list in its field.
pub struct ListView<'a> {
    field: &'a FieldView<'a>,
    id: ListId,
    list: &'a List,
    prefix: Vec<u8>,
}

impl<'a> ListView<'a> {
    pub(crate) fn new(field: &'a FieldView<'a>, id: ListId, list: &'a List) -> Self {
        Self { field, id, list, prefix: prefix(&field.name, id) }
    }

    /// `None` unless that is the list that the field shows.
    pub fn showing(field: &'a FieldView<'a>, id: ListId) -> Option<Self> {
        match field.shown()? {
            Part::List(shown, list) if shown == id => Some(Self::new(field, id, list)),
            _ => None,
        }
    }

    fn shelf(&self) -> Shelf<'_> {
        Shelf { prefix: &self.prefix, cells: &self.field.record.cells, storage: self.field.storage }
    }

    pub fn length(&self) -> usize {
        self.list.pages.len()
    }

    pub(crate) fn array(&self) -> Result<Json> {
        let stored = self.field.record.shown.as_ref().and_then(|shown| shown.value(&self.field.name));
        self.list.pages.array(stored, self.shelf())
    }

    fn key_at(&self, index: usize) -> Result<Option<Key>> {
        self.list.pages.key_at(index, self.shelf())
    }

    pub fn item_at(&self, at: u64) -> Result<ItemId> {
        let key = self.key_at(usize::try_from(at).unwrap_or(usize::MAX))?;
        key.map(|(_, item)| item).ok_or_else(|| no_position(at, self.length()))
    }

    pub fn item(&self, id: ItemId) -> Result<Item> {
        Ok(self.field.record.cells.get(&item_key(&self.prefix, id), self.field.storage)?.unwrap_or_default())
    }

    /// Where it stands, or would if it had not been removed.
    pub fn index_of(&self, id: ItemId) -> Result<usize> {
        self.list.pages.index_of(&(self.item(id)?.position().cloned().unwrap_or_default(), id), self.shelf())
    }

    /// The items that have conflicts, and their indexes.
    pub(crate) fn troubled(&self) -> Result<Vec<(ItemId, u64, Item)>> {
        self.list.with_conflicts.iter().map(|id| Ok((*id, self.index_of(*id)? as u64, self.item(*id)?))).collect()
    }

    /// Whether another device than `device` has a write inside the item.
    pub fn is_edited_by_others(&self, item: ItemId, device: DeviceId) -> Result<bool> {
        Ok(self.item(item)?.nested.has_others_under(&[], device))
    }

    /// Room at `at`, counted as if the item at `without` were not there.
    pub fn room_at(&self, at: usize, without: Option<usize>, device: DeviceId) -> Result<Room> {
        if at > self.length().saturating_sub(without.iter().len()) {
            return Err(no_position(at as u64, self.length()));
        }
        let key_at = |at: usize| self.key_at(at + usize::from(without.is_some_and(|without| without <= at)));
        let left = at.checked_sub(1).map(key_at).transpose()?.flatten().map(|(position, _)| position);
        let mut in_the_way = Vec::new();
        let right = loop {
            match key_at(at + in_the_way.len())? {
                Some((position, item)) if Some(&position) == left.as_ref() => in_the_way.push(item),
                next => break next.map(|(position, _)| position),
            }
        };
        let position = Chooser::new(device, self.list.edits).between(left.as_ref(), right.as_ref());
        let displaced = (self.list.edits + 1..).zip(in_the_way).scan(position.clone(), |last, (edits, item)| {
            *last = Chooser::new(device, edits).between(Some(last), right.as_ref());
            Some((item, last.clone()))
        });
        Ok(Room { displaced: displaced.collect(), position })
    }

    fn edit(&self, edit: ListEdit) -> FieldEdit {
        FieldEdit::List(self.id, Box::new(edit))
    }

    pub fn insert(&self, number: u32, position: Position, value: Json) -> Result<FieldEdit> {
        value.validate_at(1).map_err(|_| too_deep())?;
        Ok(self.edit(ListEdit::Insert { number, position, value }))
    }

    pub fn move_to(&self, item: ItemId, position: Position) -> Result<FieldEdit> {
        let ends = self.item(item)?.moves.0.iter().map(|earlier| earlier.dot).collect();
        Ok(self.edit(ListEdit::Move { item, position, ends }))
    }

    pub fn remove(&self, item: ItemId) -> Result<FieldEdit> {
        Ok(self.edit(ListEdit::Remove { item, seen: self.item(item)?.nested.under(&[]) }))
    }

    pub fn restore(&self, item: ItemId, removals: Vec<crate::Dot>) -> FieldEdit {
        self.edit(ListEdit::Restore { item, removals })
    }
}
