//! Undo. Each effect remembers what it changed, and undoing makes ordinary effects of that, which remember in turn.
//!
//! Whether something is still as this device left it is told by its value, not by who wrote it last, since undoing a later
//! operation writes it again.

mod history;
mod reversing;
mod text;

pub(super) use history::{Entry, Role, append};
pub use history::{Towards, is_possible, shorten};
pub(crate) use history::{flush, forget};
use serde::{Deserialize, Serialize};
use triplicate_merge::nested::spots::Spot;
use triplicate_merge::op::{ItemId, ListId, Position, RecordKey, TextHead, ValueHash};
use triplicate_merge::value::held::Held;
use triplicate_merge::{Json, OperationId};

use super::Transaction;
use crate::journal::log;
use crate::{Error, Result};

/// Something that an undo left alone, because it has been changed since.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Left {
    /// The record's collection.
    pub collection: String,
    /// The record's id.
    pub id: String,
    /// `None` if it is the record as a whole that was not deleted or restored.
    pub field: Option<String>,
}

/// One thing that an operation did to a record. These are stored, so new variants go last.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Deed {
    Created,
    Deleted,
    Restored { as_shown: ValueHash },
    Changed(String, Change),
}

/// A write that `is_start` only made a place for something else, so that it is still in use is not worth reporting.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Change {
    Wrote { before: Held, after: Option<ValueHash>, is_start: bool },
    WroteInside { spot: Spot, before: Option<Json>, after: Option<ValueHash>, is_start: bool },
    Added { era: u32, by: i64 },
    Inserted(Json),
    Removed(Json),
    Typed { era: u32, before: Vec<TextHead>, after: Vec<TextHead> },
    ShowedItem { list: ListId, item: ItemId, as_shown: ValueHash },
    RemovedItem { list: ListId, item: ItemId },
    MovedItem { list: ListId, item: ItemId, from: Position, to: Position },
}

impl Change {
    pub fn wrote(before: Held, after: Option<&Json>) -> Self {
        Self::Wrote { before, after: after.map(|value| ValueHash::of(value.as_str())), is_start: false }
    }
}

/// Reverses what a user would next expect, in the whole space or in one record. Says whether there was anything.
pub fn next(transaction: &mut Transaction<'_>, towards: Towards, record: Option<&RecordKey>) -> Result<bool> {
    let entries = history::next(&transaction.db.sql, transaction.space, towards, record)?;
    Ok(!entries.is_empty() && transaction.reverse(entries).map(|_| true)?)
}

impl Transaction<'_> {
    /// Reverses one of this device's recent operations. Undoing the operation that does so is redo.
    ///
    /// It leaves alone whatever has been changed since, and lists that in [`Receipt::left`](super::Receipt::left). Only
    /// edits of records can be undone, and not those of an operation that is confirmed or has a uniquifier.
    pub fn undo(&mut self, operation: OperationId) -> Result<&mut Self> {
        let refused = |why: &str| Error::invalid(format!("operation {operation} cannot be undone: {why}"));
        flush(self.db)?;
        match history::find(&self.db.sql, self.space, operation)? {
            Some((entry, false)) if !self.draft.undone.contains(&operation) => self.reverse(vec![entry]),
            Some(_) => Err(refused("it has been undone already")),
            None => Err(match log::find(&self.db.sql, self.space, operation)? {
                None => Error::not_found("operation", operation),
                Some(logged) if logged.device != self.db.device() => refused("another device made it"),
                Some(_) => refused(
                    "it is too old or too large, is confirmed, has a uniquifier, or does more than edit records",
                ),
            }),
        }
    }

    /// `entries` come latest first.
    fn reverse(&mut self, entries: Vec<Entry>) -> Result<&mut Self> {
        if !self.draft.is_undoable() {
            return Err(Error::invalid("an operation that is confirmed or has a uniquifier cannot undo another"));
        }
        let (mut deeds, mut left) = (Vec::new(), Vec::new());
        for entry in &entries {
            entry.deeds()?.into_iter().rev().for_each(|deed| text::push_joined(&mut deeds, deed));
        }
        self.whole_effect((), |tx| {
            for (key, deed) in deeds {
                let field = if let Deed::Changed(field, _) = &deed { Some(field.clone()) } else { None };
                if key.generation < tx.first_generation(&key)? || !tx.reverse_deed(&key, deed)? {
                    left.push(Left { collection: key.collection, id: key.id, field });
                }
            }
            Ok(())
        })?;
        left.dedup();
        self.draft.left.extend(left);
        self.draft.role = if entries.iter().all(|entry| entry.role == Role::Undo) { Role::Redo } else { Role::Undo };
        self.draft.undone.extend(entries.iter().map(|entry| entry.id));
        Ok(self)
    }

    pub(super) fn remember(&mut self, key: &RecordKey, field: &str, change: Change) -> Result<()> {
        self.remember_deed(key, Deed::Changed(field.to_owned(), change))
    }

    /// Notes that a field is about to become a kind whose empty value is `empty`, if it holds nothing now.
    pub(super) fn remember_start(&mut self, key: &RecordKey, field: &str, empty: &str) -> Result<()> {
        let Some(before) = self.with_field(key, field, |field| Ok(Held::if_blank(field)))? else { return Ok(()) };
        self.remember(key, field, Change::Wrote { before, after: Some(ValueHash::of(empty)), is_start: true })
    }
}
