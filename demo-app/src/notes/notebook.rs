//! One notebook: its name, its conflicts, and its notes in bulk.

use serde::Deserialize;
use serde_json::json;
use triplicate::{Conflict, Role, Side, Space, Transaction, Watch};

use super::lists::TAGS;
use super::{NOTES, dates};
use crate::error::Result;
use crate::files::NoteFile;

pub struct Notebook(pub Space);

/// A note as the store has it.
#[derive(Deserialize)]
pub struct Stored {
    pub id: String,
    pub deleted: bool,
    #[serde(flatten)]
    pub note: NoteFile,
}

impl Notebook {
    pub fn rename(&self, name: &str) -> Result<()> {
        Ok(self.0.put("settings", "notebook", &json!({"name": name})).map(drop)?)
    }

    pub fn can_write(&self) -> Result<bool> {
        Ok(matches!(self.0.status()?.role, Some(Role::Writer | Role::Admin)))
    }

    /// Either date will do, so the user is not asked to choose one.
    pub fn watch_conflicts(&self) -> Result<Watch<Vec<Conflict>>> {
        let sql = "select * from triplicate_conflicts
                   where collection in ('notes', 'settings') and (kind = 'deleted' or field not in ('updated', 'updated_as_of'))
                   order by record, id";
        Ok(self.0.watch(sql, ())?.map(|rows| rows.parse()))
    }

    /// Another device may have chosen a moment earlier, and then there is nothing left to do.
    pub fn resolve(&self, conflict: &str, side: Side) -> Result<()> {
        match self.0.resolve(conflict, side) {
            Ok(_) | Err(triplicate::Error::NotFound { what: "conflict", .. }) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// The page chooses the id, so as to open the note without waiting.
    pub fn create_note(&self, id: &str, note: &NoteFile) -> Result<()> {
        Ok(self.0.transact(|tx| put_note(tx, id, note)).map(drop)?)
    }

    /// Adds notes, each under its id, in one operation.
    pub fn add_notes<'a>(&self, notes: impl IntoIterator<Item = (&'a str, &'a NoteFile)>) -> Result<()> {
        Ok(self.0.transact(|tx| notes.into_iter().try_for_each(|(id, note)| put_note(tx, id, note))).map(drop)?)
    }

    /// Every note, the trash included.
    pub fn notes(&self) -> Result<Vec<Stored>> {
        // Any member's program can write any JSON, so the query forces each field into shape. The first release kept only
        // some of a header's entries, as `front_matter`.
        let sql = format!(
            "select json_object(
               'id', id, 'deleted', json(iif(deleted, 'true', 'false')), 'updated', {}, 'tags', {TAGS},
               'title', concat(data ->> 'title'), 'body', concat(data ->> 'body'),
               'pinned', json(iif(data ->> 'pinned' is 1, 'true', 'false')),
               'folder', concat(data ->> 'folder'), 'file_name', concat(data ->> 'file_name'),
               'header', concat(coalesce(data ->> 'header', '---\n' || (data ->> 'front_matter') || '---\n\n'))) as data
             from triplicate_records where collection = 'notes' order by data ->> 'title', id",
            dates::UPDATED
        );
        Ok(self.0.query(&sql, ())?.parse()?)
    }
}

/// It is put as plain JSON. A title or body becomes a text, and tags a set, when someone first edits them.
fn put_note(tx: &mut Transaction<'_>, id: &str, note: &NoteFile) -> triplicate::Result<()> {
    tx.put(NOTES, id, note)?;
    note.updated.map_or(Ok(()), |date| dates::set(tx, id, date))
}
