//! Lists. An item has an identity, a value, and a position that merges as a value does, so a move neither doubles nor
//! loses it, and an edit follows it. A removal wins. Each item has a cell.

pub mod edits;
pub(crate) mod open;
mod pages;
mod position;

use std::collections::{BTreeMap, BTreeSet};

pub use edits::ListView;
use open::change_item;
use pages::Pages;
use serde::{Deserialize, Serialize};
use triplicate_protocol::codec;

use crate::nested::Nested;
use crate::nested::spots::Hidden;
use crate::op::{ItemId, ListEdit, ListId, Path, Position};
use crate::record::cells::Table;
use crate::record::merging::{Entries, Merging, Place, Tally};
use crate::record::{Author, Direction};
use crate::{Dot, Json, Origin, Result};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Item {
    /// `None` while only later edits of it have arrived.
    inserted: Option<(Json, Position)>,
    /// The latest counts. Where an item stands is nobody's work, so the others are no conflict.
    moves: Entries<(Origin, Position)>,
    /// With the nested writes that each had seen.
    removals: Entries<Vec<(Path, Dot)>>,
    pub(crate) nested: Nested,
}

impl Item {
    pub fn is_shown(&self) -> bool {
        self.inserted.is_some() && self.removals.0.is_empty()
    }

    pub fn position(&self) -> Option<&Position> {
        let (_, first) = self.inserted.as_ref()?;
        Some(self.moves.0.last().map_or(first, |latest| &latest.content.1))
    }

    pub fn removals(&self) -> Vec<Dot> {
        self.removals.0.iter().map(|removal| removal.dot).collect()
    }

    pub(crate) fn base(&self) -> Option<&Json> {
        self.inserted.as_ref().map(|(value, _)| value)
    }

    pub fn value(&self) -> Option<Json> {
        self.base().map(|base| if self.nested.is_empty() { base.clone() } else { self.nested.over(base).json() })
    }

    pub(crate) fn hidden(&self) -> Vec<Hidden> {
        let base = self.base().filter(|_| !self.nested.is_empty());
        base.map_or(Vec::new(), |base| self.nested.over(base).into_hidden())
    }

    fn has_conflict(&self) -> bool {
        if self.is_shown() {
            return self.hidden().iter().any(Hidden::is_conflict);
        }
        let seen = BTreeSet::from_iter(self.removals.0.iter().flat_map(|removal| &removal.content));
        self.inserted.is_some() && self.nested.under(&[]).iter().any(|write| !seen.contains(write))
    }

    fn insert(&mut self, value: &Json, position: Position, merging: &Merging<'_>) {
        self.inserted = (merging.direction == Direction::Apply).then(|| (value.clone(), position));
    }

    /// `key` is that of its cell.
    fn apply(&mut self, key: &[u8], edit: &ListEdit, merging: &mut Merging<'_>) -> Result<()> {
        let Author { origin, dot, .. } = merging.author;
        let (moves, removals) = (Place(Table::Items, key), Place(Table::Deletions, key));
        match edit {
            ListEdit::Keep | ListEdit::Kept(_) => {}
            ListEdit::Unmove { ends, .. } => {
                ends.iter().try_for_each(|it| self.moves.supersede(moves, *it, merging))?
            }
            ListEdit::Insert { position, value, .. } => self.insert(value, position.clone(), merging),
            ListEdit::Move { position, ends, .. } => {
                ends.iter().try_for_each(|ended| self.moves.supersede(moves, *ended, merging))?;
                self.moves.add(moves, dot, (origin, position.clone()), merging)?;
            }
            ListEdit::Remove { seen, .. } => self.removals.add(removals, dot, seen.clone(), merging)?,
            ListEdit::Restore { removals: ended, .. } => {
                ended.iter().try_for_each(|ended| self.removals.supersede(removals, *ended, merging))?
            }
            ListEdit::Edit { edit, .. } => self.nested.apply(&[key], edit, merging)?,
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct List {
    edits: u64,
    /// How many edits each overwrite had seen. With more than any of them, the list is alive.
    overwritten_at: Tally<u64>,
    /// How many of the edits start it from its array.
    starts: u64,
    pages: Pages,
    with_conflicts: BTreeSet<ItemId>,
}

/// What the keys of a list's cells start with. A field's name holds no NUL.
fn prefix(field: &str, list: ListId) -> Vec<u8> {
    [field.as_bytes(), &[0], &codec::encode(&list)].concat()
}

fn item_key(prefix: &[u8], item: ItemId) -> Vec<u8> {
    Table::Items.key(&[prefix, &item.0])
}

impl List {
    pub(crate) fn edits(&self) -> u64 {
        self.edits
    }

    pub fn array_bytes(&self) -> usize {
        self.pages.array_bytes()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lists(BTreeMap<ListId, List>);

impl Lists {
    fn change<T>(&mut self, id: ListId, change: impl FnOnce(&mut List) -> T) -> T {
        let list = self.0.entry(id).or_default();
        let outcome = change(list);
        if *list == List::default() {
            self.0.remove(&id);
        }
        outcome
    }

    pub fn start(&mut self, field: &str, era: u32, items: &[Json], merging: &mut Merging<'_>) -> Result<()> {
        let id = ListId::new(era, items);
        self.change(id, |list| {
            let was_started = list.starts > 0;
            merging.count(&mut list.edits);
            merging.count(&mut list.starts);
            if was_started == (list.starts > 0) {
                return Ok(());
            }
            (0..).zip(items).try_for_each(|(index, value)| {
                change_item((field, id, ItemId::seeded(index)), merging, |item, _, merging| {
                    item.insert(value, position::seeded(index), merging);
                    Ok(())
                })
            })
        })
    }

    pub fn apply(&mut self, field: &str, id: ListId, edit: &ListEdit, merging: &mut Merging<'_>) -> Result<()> {
        self.change(id, |list| {
            merging.count_by(&mut list.edits, if let ListEdit::Kept(edits) = edit { *edits } else { 1 });
            let item = match edit {
                ListEdit::Keep | ListEdit::Kept(_) => return Ok(()),
                ListEdit::Insert { number, .. } => ItemId::inserted(merging.author.dot, *number),
                ListEdit::Move { item, .. }
                | ListEdit::Unmove { item, .. }
                | ListEdit::Remove { item, .. }
                | ListEdit::Restore { item, .. }
                | ListEdit::Edit { item, .. } => *item,
            };
            change_item((field, id, item), merging, |item, key, merging| item.apply(key, edit, merging))
        })
    }

    pub fn supersede(&mut self, id: ListId, edits: u64, merging: &Merging<'_>) {
        self.change(id, |list| merging.tally(&mut list.overwritten_at, &edits));
    }

    pub fn note_in_json(&mut self, id: ListId) {
        self.0.get_mut(&id).into_iter().for_each(|list| list.pages.note_in_json());
    }

    /// The highest era first.
    pub fn alive(&self) -> impl Iterator<Item = (ListId, &List)> + Clone {
        let is_alive = |list: &List| list.edits > list.overwritten_at.keys().next_back().map_or(0, |most| *most);
        self.0.iter().rev().filter(move |(_, list)| is_alive(list)).map(|(id, list)| (*id, list))
    }

    fn next_era(&self) -> u32 {
        self.0.last_key_value().map_or(0, |(id, _)| id.era.saturating_add(1))
    }
}
