//! Deleting for good. The trash is the library's deleted records, and emptying it erases them.

use std::collections::HashSet;

use triplicate::{Retention, Role, TrimOptions};

use super::attachments::not_named_in;
use super::{Catalog, FILES, NOTES, Notebook, Stored};
use crate::error::Result;
use crate::markdown::{self, Target};

/// With any retention, an admin's device trims by itself whenever the history has outgrown the notes.
const RETENTION: Retention = Retention::Days(30);
/// Well within what one operation holds.
const ERASED_AT_ONCE: usize = 10_000;

impl Notebook {
    pub fn trashed(&self) -> Result<Vec<String>> {
        Ok(self.0.query("select id from triplicate_deleted where collection = 'notes'", ())?.parse()?)
    }

    /// Erases those of the notes that are still in the trash, and the files that only they link to.
    pub fn erase_notes(&self, ids: &[String]) -> Result<()> {
        let chosen = HashSet::<_>::from_iter(ids);
        let (going, staying): (Vec<_>, _) =
            self.notes()?.into_iter().partition(|it| it.deleted && chosen.contains(&it.id));
        let catalog = Catalog::of(self)?;
        let linked = HashSet::<_>::from_iter(going.iter().flat_map(|Stored { note, .. }| {
            markdown::links(&note.body).into_iter().filter_map(|link| catalog.find(&note.folder, &link.path))
        }));
        let mut files = self.files()?.records;
        files.retain(|file| linked.contains(&Target::File(file.id.clone())));
        self.erase(&Vec::from_iter(going.into_iter().map(|it| it.id)), &not_named_in(&staying, files)?)
    }

    /// Erases those of the files that are still unused.
    pub fn erase_files(&self, ids: &[String]) -> Result<()> {
        let (chosen, mut files) = (HashSet::<_>::from_iter(ids), self.unused_files()?);
        files.retain(|id| chosen.contains(id));
        self.erase(&[], &files)
    }

    fn erase(&self, notes: &[String], files: &[String]) -> Result<()> {
        let records = Vec::from_iter(notes.iter().map(|id| (NOTES, id)).chain(files.iter().map(|id| (FILES, id))));
        for some in records.chunks(ERASED_AT_ONCE) {
            self.0.transact(|tx| some.iter().try_for_each(|(collection, id)| tx.erase(collection, id).map(drop)))?;
        }
        self.keep_history_short()
    }

    /// Trims come with syncing, so a notebook that has no relay must ask for the one that finishes an erasure.
    pub(super) fn keep_history_short(&self) -> Result<()> {
        let status = self.0.status()?;
        let knows_settings = status.relay.is_none() || status.last_sync.is_some();
        if status.role == Some(Role::Admin) && knows_settings && self.0.retention()?.is_none() {
            self.0.retain(RETENTION)?;
        }
        if status.relay.is_none() && !self.0.erasures()?.is_empty() {
            self.0.trim(TrimOptions::new()).wait()?;
        }
        Ok(())
    }
}
