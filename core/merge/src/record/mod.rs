//! One generation of a record: its fields and its deletions.

pub(crate) mod cells;
mod conflicts;
mod editors;
pub(crate) mod field;
mod last_edit;
pub(crate) mod merging;
pub(crate) mod shown;
mod stored;

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use cells::{Cell, Storage};
use cells::{Cells, Table, decode};
pub use conflicts::{Conflict, ConflictKind};
pub use editors::Edited;
pub use field::{Field, FieldView, Part};
use last_edit::LastEdit;
pub use merging::{Author, Direction};
use merging::{Entries, Merging};
use rpds::RedBlackTreeMapSync;
use serde::{Deserialize, Serialize};
use shown::Shown;
pub use stored::{Plain, Stored};
use triplicate_protocol::ids::DeviceId;

use crate::list::open::OpenItems;
use crate::op::{Edit, FieldEdit, Seen, TextHead};
use crate::{Dot, Error, Json, Origin, Result, limits};

/// What a deletion had seen of each field, and whose it is.
type Witness = (Vec<(String, Seen)>, Origin);

/// What is always in a record's row.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Head {
    last_edit: LastEdit,
    /// Those in force.
    deletions: BTreeSet<Dot>,
    graves: u64,
    /// What the fields that are only in storage take of the JSON.
    stored_bytes: u64,
    /// The lengths of the JSON's longest values.
    long: BTreeMap<String, usize>,
}

/// Copying one is cheap, however large it is.
#[derive(Clone, Default)]
pub struct Record {
    head: Head,
    /// All of a small record's, and those of a large one that have changed.
    fields: RedBlackTreeMapSync<String, Field>,
    pub(crate) cells: Cells,
    open_items: OpenItems,
    /// Of a large record, as it was stored.
    pub(crate) shown: Option<Arc<Shown>>,
    /// Each field and era whose document has changed since it was last read.
    stale_texts: BTreeSet<(String, u32)>,
    have_deletions_changed: bool,
    bytes_when_loaded: u64,
}

impl Record {
    /// `None` until an operation touches it.
    pub fn last_edit(&self) -> Option<Origin> {
        self.head.last_edit.get()
    }

    /// Whether no device but `device` is known to have edited it.
    pub fn is_only_by(&self, device: DeviceId) -> bool {
        !self.head.last_edit.is_shared && self.last_edit().is_some_and(|last| last.device == device)
    }

    /// It exists, and is not deleted.
    pub fn is_live(&self) -> bool {
        self.last_edit().is_some() && !self.is_deleted()
    }

    pub fn is_deleted(&self) -> bool {
        !self.head.deletions.is_empty()
    }

    pub fn deletions(&self) -> Vec<Dot> {
        self.head.deletions.iter().copied().collect()
    }

    fn witnesses(&self, storage: &dyn Storage) -> Result<Vec<Witness>> {
        let cells = self.cells.starting_with(&[Table::Deletions as u8], storage)?;
        let all: Vec<Entries<Witness>> = cells.iter().map(|(_, bytes)| decode(bytes)).collect::<Result<_>>()?;
        Ok(all.into_iter().flat_map(|entries| entries.0).map(|entry| entry.content).collect())
    }

    /// Merges all of one operation's edits to this record, or withdraws them. Each operation is merged once.
    ///
    /// A draft may give its edits a few at a time. [`Record::close_items`] must come before the next read.
    pub fn merge(&mut self, edits: &[Edit], author: Author, direction: Direction, storage: &dyn Storage) -> Result<()> {
        for edit in edits {
            if let Edit::Field(name, _) = edit {
                self.load_field(name, storage)?;
            }
        }
        let Head { last_edit, deletions, graves, .. } = &mut self.head;
        let (cells, open_items) = (&mut self.cells, &mut self.open_items);
        let merging = &mut Merging { author, direction, cells, open_items, storage, graves, spent: Vec::new() };
        last_edit.note(merging)?;
        let mut note_deletion = |dot: Dot, [was_in_force, is_in_force]: [bool; 2]| {
            self.have_deletions_changed |= was_in_force || is_in_force;
            let _ = if is_in_force { deletions.insert(dot) } else { deletions.remove(&dot) };
        };
        for index in 0..edits.len() {
            match &edits[if direction == Direction::Apply { index } else { edits.len() - 1 - index }] {
                Edit::Field(name, edit) => {
                    let field = self.fields.get_mut(name).ok_or_else(|| Error::internal("a field is not loaded"))?;
                    field.apply(name, edit, merging)?;
                    if let FieldEdit::Text { era, .. } = edit {
                        self.stale_texts.insert((name.clone(), *era));
                    }
                }
                Edit::Delete(seen) => {
                    let changed =
                        Entries::in_cell(Table::Deletions, &[&author.dot.0], merging, |it, place, merging| {
                            it.add(place, author.dot, (seen.clone(), author.origin), merging)
                        });
                    note_deletion(author.dot, changed?);
                }
                Edit::Saw(marks) => {
                    Entries::in_cell(Table::Marks, &[&author.dot.0], merging, |it, place, merging| {
                        it.add(place, author.dot, marks.clone(), merging)
                    })?;
                }
                Edit::Restore(cancelled) => {
                    for dot in cancelled {
                        let changed =
                            Entries::<Witness>::in_cell(Table::Deletions, &[&dot.0], merging, |it, place, merging| {
                                it.supersede(place, *dot, merging)
                            });
                        note_deletion(*dot, changed?);
                    }
                }
            }
        }
        merging.finish();
        Ok(())
    }

    /// Puts the items that merging has edited in their places.
    pub fn close_items(&mut self, storage: &dyn Storage) -> Result<()> {
        if self.open_items.is_empty() {
            return Ok(());
        }
        for ((name, list), open) in &std::mem::take(&mut self.open_items) {
            let field = self.fields.get_mut(name).ok_or_else(|| Error::internal("a field is not loaded"))?;
            field.lists.close(name, *list, open, &mut self.cells, storage)?;
        }
        Ok(())
    }

    fn load_field(&mut self, name: &str, storage: &dyn Storage) -> Result<()> {
        if !self.fields.contains_key(name) {
            let field = self.stored_field(name, storage)?;
            self.hold(name.to_owned(), field);
        }
        Ok(())
    }

    fn hold(&mut self, name: String, field: Field) {
        self.head.stored_bytes = self.head.stored_bytes.saturating_sub(field.bytes(&name));
        self.fields.insert_mut(name, field);
    }

    fn stored_field(&self, name: &str, storage: &dyn Storage) -> Result<Field> {
        match self
            .cells
            .stored_under
            .and_then(|_| self.cells.stored(&Table::Fields.key(&[name.as_bytes()]), storage).transpose())
        {
            Some(bytes) => stored::with_value(name, decode(&bytes?)?, self.shown.as_deref()),
            None => Ok(Field::default()),
        }
    }

    fn view<'a>(&'a self, name: Cow<'a, str>, field: Cow<'a, Field>, storage: &'a dyn Storage) -> FieldView<'a> {
        FieldView { name, field, record: self, storage }
    }

    pub fn field<'a>(&'a self, name: &'a str, storage: &'a dyn Storage) -> Result<FieldView<'a>> {
        let field = match self.fields.get(name) {
            Some(field) => Cow::Borrowed(field),
            None => Cow::Owned(self.stored_field(name, storage)?),
        };
        Ok(self.view(name.into(), field, storage))
    }

    fn held_fields<'a>(&'a self, storage: &'a dyn Storage) -> impl Iterator<Item = FieldView<'a>> {
        self.fields.iter().map(|(name, field)| self.view(name.into(), Cow::Borrowed(field), storage))
    }

    fn fields_only_in_storage(&self, storage: &dyn Storage) -> Result<Vec<(String, Field)>> {
        let mut fields = Vec::new();
        for (key, bytes) in self.cells.starting_with(&[Table::Fields as u8], storage)? {
            let name = String::from_utf8_lossy(&key[1..]);
            if !self.fields.contains_key(&*name) {
                fields.push((name.to_string(), stored::with_value(&name, decode(&bytes)?, self.shown.as_deref())?));
            }
        }
        Ok(fields)
    }

    /// Every field, in order of name.
    pub fn fields<'a>(&'a self, storage: &'a dyn Storage) -> Result<Vec<FieldView<'a>>> {
        let stored = self.fields_only_in_storage(storage)?.into_iter();
        let stored = stored.map(|(name, field)| self.view(name.into(), Cow::Owned(field), storage));
        let mut fields = Vec::from_iter(self.held_fields(storage).chain(stored));
        fields.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(fields)
    }

    /// The edits that delete the record. They name everything alive, so that a concurrent edit can be told.
    pub fn deletion(&self, storage: &dyn Storage) -> Result<Vec<Edit>> {
        let (mut seen, mut marks) = (Vec::new(), Vec::new());
        for field in self.fields(storage)? {
            seen.push((field.name.to_string(), field.seen(field.parts())?));
            marks.extend(Some(field.marks()).filter(|marks| !marks.is_empty()).map(|it| (field.name.to_string(), it)));
        }
        Ok([Edit::Delete(seen)].into_iter().chain((!marks.is_empty()).then_some(Edit::Saw(marks))).collect())
    }

    /// The field and era of each of its texts' documents.
    pub fn documents(&self, storage: &dyn Storage) -> Result<Vec<(String, u32)>> {
        let of = |field: &FieldView<'_>| Vec::from_iter(field.texts.edited().map(|era| (field.name.to_string(), era)));
        Ok(self.fields(storage)?.iter().flat_map(of).collect())
    }

    /// Forgets what a text held, as a snapshot has.
    pub fn close_text(&mut self, name: &str, era: u32, storage: &dyn Storage) -> Result<()> {
        self.load_field(name, storage)?;
        self.fields.get_mut(name).into_iter().for_each(|field| field.texts.close(era));
        self.stale_texts.remove(&(name.to_owned(), era));
        Ok(())
    }

    pub fn has_stale_text(&self, field: &str) -> bool {
        self.stale_texts.iter().any(|(name, _)| name == field)
    }

    /// Has `read` give the heads, content and number of rejected changes of each text whose document has changed.
    pub fn refresh_texts<E>(
        &mut self,
        mut read: impl FnMut(&str, u32) -> Result<(Vec<TextHead>, Json, u32), E>,
    ) -> Result<(), E> {
        while let Some((name, era)) = self.stale_texts.first() {
            let (heads, content, rejected) = read(name, *era)?;
            if let Some(text) = self.fields.get_mut(name).and_then(|field| field.texts.get_mut(*era)) {
                (text.heads, text.content, text.rejected) = (heads, Arc::new(content), rejected);
                text.is_stale = false;
            }
            self.stale_texts.pop_first();
        }
        Ok(())
    }

    /// The size of the JSON of all its fields, with no text stale.
    pub fn bytes(&self) -> u64 {
        1 + self.head.stored_bytes + self.fields.iter().map(|(name, field)| field.bytes(name)).sum::<u64>()
    }

    /// About what [`Record::bytes`] was before any edits.
    pub fn bytes_when_loaded(&self) -> u64 {
        self.bytes_when_loaded
    }

    /// Whether it has grown, by merging, so far past the limit that it shows no fields.
    fn is_too_large_to_show(&self) -> bool {
        self.bytes() > limits::SHOWN_BYTES as u64
    }

    /// The JSON object of what shows, with no text stale.
    pub fn render(&mut self, storage: &dyn Storage) -> Result<String> {
        let (nothing, is_hidden) = (Shown::default(), self.is_too_large_to_show());
        let was_hidden = self.shown.as_ref().is_some_and(|shown| shown.len() <= "{}".len());
        // Fields move into the JSON, or out of it.
        if is_hidden != was_hidden && self.head.stored_bytes > 0 {
            self.fields_only_in_storage(storage)?.into_iter().for_each(|(name, field)| self.hold(name, field));
        }
        let fields = Vec::from_iter(self.held_fields(storage).filter(|_| !is_hidden));
        let changed: Result<Vec<_>> = fields.iter().map(|field| Ok((&*field.name, field.shown_value()?))).collect();
        Ok(self.shown.as_deref().filter(|_| !is_hidden).unwrap_or(&nothing).with(&changed?))
    }
}
