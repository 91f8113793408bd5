//! Undo and redo, as an app's buttons have them.

use triplicate_merge::op::RecordKey;
use triplicate_replica::draft::record_key;
use triplicate_replica::draft::undo::{self, Towards};

use super::Space;
use crate::{Error, Receipt, Result};

impl Space {
    /// Reverses this device's latest edit that has not been undone, as [`Transaction::undo`](crate::Transaction::undo) does.
    /// `None` if there is none.
    ///
    /// Keystrokes in one text with no pause of over a second between them count as one edit.
    pub fn undo(&self) -> Result<Option<Receipt>> {
        self.reverse_next(Towards::Undo, None)
    }

    /// Reverses the latest undo. `None` if there is none, or if this device has edited since.
    pub fn redo(&self) -> Result<Option<Receipt>> {
        self.reverse_next(Towards::Redo, None)
    }

    /// Like [`Space::undo`], for an editor that shows one record. It passes over the operations that touch any other record,
    /// and those that make, delete or restore this one.
    pub fn undo_record(&self, collection: &str, id: &str) -> Result<Option<Receipt>> {
        self.reverse_next(Towards::Undo, Some(&record_key(collection, id)?))
    }

    /// Reverses the latest undo in one record. `None` if there is none, or if this device has edited that record since.
    pub fn redo_record(&self, collection: &str, id: &str) -> Result<Option<Receipt>> {
        self.reverse_next(Towards::Redo, Some(&record_key(collection, id)?))
    }

    /// Whether [`Space::undo`] has something to reverse.
    pub fn can_undo(&self) -> Result<bool> {
        self.read(|connection, space| undo::is_possible(connection, space, Towards::Undo))
    }

    /// Whether [`Space::redo`] has something to reverse.
    pub fn can_redo(&self) -> Result<bool> {
        self.read(|connection, space| undo::is_possible(connection, space, Towards::Redo))
    }

    fn reverse_next(&self, towards: Towards, record: Option<&RecordKey>) -> Result<Option<Receipt>> {
        let reverse = |transaction: &mut crate::Transaction<'_>| match undo::next(transaction, towards, record)? {
            true => Ok(()),
            false => Err(Error::Cancelled),
        };
        match self.transact(reverse) {
            Err(Error::Cancelled) => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}
