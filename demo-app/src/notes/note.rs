//! One note: editing it while others do, and following it.

use serde::{Deserialize, Serialize};
use serde_json::json;
use triplicate::{Error, Result, Space, Splice, TextField, TextUnit, TextVersion, Transaction, Watch};

use super::lists::TAGS;
use super::{Catalog, NOTES, Notebook, dates};
use crate::error;
use crate::markdown::{self, Target};

pub struct Note {
    pub space: Space,
    pub id: String,
}

/// What a note has besides its body.
#[derive(Serialize, Deserialize)]
pub struct Details {
    title: String,
    tags: Vec<String>,
    pinned: bool,
    folder: String,
    deleted: bool,
    created: Option<i64>,
    updated: i64,
}

/// What brings an editor's copy of one text up to date.
#[derive(Serialize)]
struct Changes {
    splices: Vec<Splice>,
    version: String,
}

impl Changes {
    /// The whole text is one splice, for an editor that shows none of it.
    fn since(text: &TextField, shown: Option<&str>) -> Result<Self> {
        let (splices, version) = match shown {
            Some(shown) => text.changes_since(&shown.parse()?).map(|it| (it.splices, it.version))?,
            None => text.read().map(|it| (vec![Splice::new(0, 0, it.content)], it.version))?,
        };
        Ok(Self { splices, version: version.to_string() })
    }
}

/// What brings an editor up to date.
#[derive(Serialize)]
pub struct Update {
    #[serde(flatten)]
    body: Changes,
    title: String,
    /// `None` if another program made the title something that cannot be spliced, such as a number.
    title_changes: Option<Changes>,
}

impl Note {
    /// The page counts as JavaScript does.
    fn text(&self, field: &str) -> Result<TextField> {
        Ok(self.space.text(NOTES, &self.id, field)?.in_units(TextUnit::Utf16))
    }

    pub fn watch_details(&self) -> Result<Watch<Option<Details>>> {
        let sql = format!(
            "select concat(data ->> 'title') as title, {TAGS} as tags, data ->> 'pinned' is 1 as pinned, deleted,
                    concat(data ->> 'folder') as folder, cast(data ->> 'created' as integer) as created, {} as updated
             from triplicate_records where collection = 'notes' and id = ?",
            dates::UPDATED
        );
        Ok(self.space.watch(&sql, &self.id)?.map(|rows| Ok(rows.parse()?.pop())))
    }

    /// Tells the editor when to [`Note::pull`].
    pub fn watch_version(&self) -> Result<Watch<String>> {
        Ok(self.text("body")?.watch().map(|text| Ok(text.version.to_string())))
    }

    /// The changes since the versions that the editor shows.
    pub fn pull(&self, shown_body: Option<&str>, shown_title: Option<&str>) -> Result<Update> {
        let title_changes = match Changes::since(&self.text("title")?, shown_title) {
            Err(Error::WrongKind(_)) => None,
            changes => Some(changes?),
        };
        let title = self.shown("title")?;
        Ok(Update { body: Changes::since(&self.text("body")?, shown_body)?, title, title_changes })
    }

    /// Commits what was typed into the version that the editor showed, and returns the version that it shows now.
    ///
    /// The splices land in the right place whatever has arrived since.
    pub fn edit_body(&self, shown: &str, splices: &[Splice]) -> Result<String> {
        Ok(self.text("body")?.edit(Some(&shown.parse()?), splices)?.to_string())
    }

    /// Like [`Note::edit_body`], except that replacing the whole title is a plain write: two new titles should be a
    /// choice, and not be run together.
    pub fn edit_title(&self, shown: &str, splices: &[Splice]) -> Result<String> {
        let (title, shown): (_, TextVersion) = (self.text("title")?, shown.parse()?);
        if let [Splice { at: 0, delete: deleted @ 1.., text: new, .. }] = splices {
            let old = title.content_at(&shown)?;
            if *deleted == old.encode_utf16().count() && !new.is_empty() {
                self.retitle_if_undisputed(&old, new)?;
                let now = title.read()?;
                if now.content == *new {
                    return Ok(now.version.to_string());
                }
            }
        }
        Ok(title.edit(Some(&shown), splices)?.to_string())
    }

    /// A plain write supersedes all that the store has, so it must hold nothing that the editor did not show.
    fn retitle_if_undisputed(&self, old: &str, new: &str) -> Result<()> {
        let sql = "select 1 from notes where id = ?1 and data ->> 'title' = ?2 and not exists (
                     select 1 from triplicate_conflicts where collection = 'notes' and record = ?1 and field = 'title')";
        let retitle = |tx: &mut Transaction<'_>| {
            if !tx.query(sql, (&self.id, old))?.is_empty() {
                // Putting a string on a text would only edit it.
                tx.unset(NOTES, &self.id, "title")?.put(NOTES, &self.id, &json!({"title": new}))?;
            }
            Ok(())
        };
        self.space.transact(retitle).map(drop)
    }

    /// For a title that cannot be spliced.
    pub fn set_title(&self, title: &str) -> Result<()> {
        self.change(|tx| tx.put(NOTES, &self.id, &json!({"title": title})).map(drop))
    }

    pub fn set_pinned(&self, pinned: bool) -> Result<()> {
        self.file_away(&json!({"pinned": pinned}))
    }

    pub fn set_folder(&self, folder: &str) -> Result<()> {
        self.file_away(&json!({"folder": folder}))
    }

    /// Puts fields that only say where the note is found, and so leave its date alone.
    fn file_away(&self, fields: &serde_json::Value) -> Result<()> {
        self.change(|tx| dates::keep(tx, &self.id).and_then(|()| tx.put(NOTES, &self.id, fields).map(drop)))
    }

    pub fn add_tag(&self, tag: &str) -> Result<()> {
        self.change(|tx| tx.insert(NOTES, &self.id, "tags", tag).map(drop))
    }

    pub fn remove_tag(&self, tag: &str) -> Result<()> {
        self.change(|tx| tx.remove(NOTES, &self.id, "tags", tag).map(drop))
    }

    /// The trash is the library's deleted records.
    pub fn trash(&self) -> Result<()> {
        self.space.delete(NOTES, &self.id).map(drop)
    }

    /// Taking a deletion straight back gives the `date` that the note had.
    pub fn restore(&self, date: Option<i64>) -> Result<()> {
        let restore = |tx: &mut Transaction<'_>| {
            tx.restore(NOTES, &self.id)?;
            date.map_or(Ok(()), |date| dates::set(tx, &self.id, date))
        };
        self.space.transact(restore).map(drop)
    }

    /// The page gives the text, which may be ahead of the store's.
    pub fn preview(&self, text: &str) -> error::Result<String> {
        let catalog = if markdown::links(text).is_empty() { Catalog::default() } else { self.catalog()? };
        let folder = self.shown("folder")?;
        Ok(markdown::render(text, |link| catalog.find(&folder, &link.path)))
    }

    pub fn find_link(&self, path: &str) -> error::Result<Option<Target>> {
        Ok(self.catalog()?.find(&self.shown("folder")?, path))
    }

    fn catalog(&self) -> error::Result<Catalog> {
        Catalog::of(&Notebook(self.space.clone()))
    }

    /// A field as a string, whatever it holds and even in the trash.
    fn shown(&self, field: &str) -> Result<String> {
        let sql = "select concat(data ->> ?) from triplicate_records where collection = 'notes' and id = ?";
        Ok(self.space.query(sql, (field, &self.id))?.parse()?.pop().unwrap_or_default())
    }

    /// A deletion can arrive just ahead of a click. Writing then would start the note anew, so this restores it first.
    fn change(&self, write: impl FnOnce(&mut Transaction<'_>) -> Result<()>) -> Result<()> {
        let change = |tx: &mut Transaction<'_>| {
            if tx.get::<serde::de::IgnoredAny>(NOTES, &self.id)?.is_none() {
                tx.restore(NOTES, &self.id)?;
            }
            write(tx)
        };
        self.space.transact(change).map(drop)
    }
}
