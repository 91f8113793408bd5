//! Text for editors: versions, patches and cursors.

use std::fmt;

use triplicate_merge::limits;
use triplicate_replica::draft::{record_key, splices_between};
use triplicate_replica::state::texts::reading::TextReader;
use triplicate_replica::state::texts::units;

use super::{Space, Watch};
use crate::{Error, Result, Splice, Text, TextChanges, TextCursor, TextUnit, TextVersion};

/// One text field of one record. The field may not exist yet, or be a plain string.
///
/// It keeps no state, so it suits an editor in another process. [`TextEditor`] keeps the version for you.
#[derive(Clone)]
pub struct TextField {
    space: Space,
    reader: TextReader,
}

impl fmt::Debug for TextField {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let TextReader { record, field, .. } = &self.reader;
        f.debug_struct("TextField").field("record", record).field("field", field).finish_non_exhaustive()
    }
}

impl Space {
    /// A text field, with positions in code points.
    pub fn text(&self, collection: &str, id: &str, field: &str) -> Result<TextField> {
        limits::check_name("a field name", field)?;
        let (replica, record, field) = (self.replica().clone(), record_key(collection, id)?, field.to_owned());
        let reader = TextReader { replica, space: self.id(), record, field, unit: TextUnit::CodePoint };
        Ok(TextField { space: self.clone(), reader })
    }
}

impl TextField {
    /// The same field, with positions in another unit.
    #[must_use]
    pub fn in_units(self, unit: TextUnit) -> Self {
        Self { reader: TextReader { unit, ..self.reader }, ..self }
    }

    /// Reads the text without loading its history. A deleted record's text reads as it was; edits against that version
    /// are kept as conflicts, and do not restore the record.
    pub fn read(&self) -> Result<Text> {
        self.reader.read()
    }

    /// Follows the text.
    pub fn watch(&self) -> Watch<Text> {
        let (reader, space, record) = (self.reader.clone(), self.space.id(), self.reader.record.clone());
        Watch::of_version(self.space.store(), move |versions| versions.of_record(space, &record), move || reader.read())
    }

    /// Commits one [`Transaction::edit_text`](crate::Transaction::edit_text), and returns the version that the editor now shows.
    pub fn edit(&self, base: Option<&TextVersion>, splices: &[Splice]) -> Result<TextVersion> {
        self.edit_in(self.reader.unit, base, splices)
    }

    fn edit_in(&self, unit: TextUnit, base: Option<&TextVersion>, splices: &[Splice]) -> Result<TextVersion> {
        let mut version = None;
        self.space.transact(|transaction| {
            version = Some(transaction.edit_text(
                &self.reader.record.collection,
                &self.reader.record.id,
                &self.reader.field,
                base,
                splices,
                unit,
            )?);
            Ok(())
        })?;
        version.ok_or_else(|| Error::Internal("an edit gave no version".to_owned()))
    }

    /// Like [`TextField::edit`], with the smallest splices that turn the text at `base` into `content`.
    pub fn replace(&self, base: &TextVersion, content: &str) -> Result<TextVersion> {
        limits::check_size("a text", content.len(), limits::TEXT_BYTES)?;
        let splices = splices_between(&self.content_at(base)?, content);
        if splices.is_empty() { Ok(base.clone()) } else { self.edit_in(TextUnit::CodePoint, Some(base), &splices) }
    }

    /// The text as it was at a version.
    pub fn content_at(&self, version: &TextVersion) -> Result<String> {
        self.reader.content_at(version)
    }

    /// The splices that bring an editor from `since` to the present.
    pub fn changes_since(&self, since: &TextVersion) -> Result<TextChanges> {
        self.reader.changes_since(since)
    }

    /// A cursor for `position` in the text at `version`.
    pub fn cursor(&self, version: &TextVersion, position: usize) -> Result<TextCursor> {
        self.reader.cursor(version, position)
    }

    /// Where a cursor is in the text at `version`. If its character has been deleted, it is where that was.
    pub fn position(&self, version: &TextVersion, cursor: &TextCursor) -> Result<usize> {
        self.reader.position(version, cursor)
    }

    /// An editor on the text as it is now.
    pub fn editor(&self) -> Result<TextEditor> {
        Ok(TextEditor { field: self.clone(), shown: self.read()? })
    }
}

/// A text as one editor shows it. Its edits are made against what it shows, and others' edits arrive only when asked for.
///
/// ```
/// use triplicate::Splice;
/// # let space = triplicate::Store::in_memory()?.create_space(None)?;
/// let body = space.text("notes", "1", "body")?;
/// let mut editor = body.editor()?;
/// editor.splice(0, 0, "world")?;
///
/// body.edit(None, &[Splice::new(0, 0, "Hello, ")])?; // as another device might
/// editor.splice(5, 0, "!")?; // still at the end of what the editor shows
///
/// assert_eq!(editor.refresh()?, [Splice::new(0, 0, "Hello, ")]);
/// assert_eq!(editor.content(), "Hello, world!");
/// # Ok::<(), triplicate::Error>(())
/// ```
#[derive(Debug)]
pub struct TextEditor {
    field: TextField,
    shown: Text,
}

impl TextEditor {
    /// What the editor shows.
    pub fn content(&self) -> &str {
        &self.shown.content
    }

    /// Its version.
    pub fn version(&self) -> &TextVersion {
        &self.shown.version
    }

    /// Commits one splice of what the editor shows.
    pub fn splice(&mut self, at: usize, delete: usize, text: &str) -> Result<()> {
        let (content, splices) = units::apply(
            self.field.reader.unit,
            &self.shown.content,
            &[Splice::new(at, delete, text)],
            TextUnit::CodePoint,
        )?;
        self.shown.version = self.field.edit_in(TextUnit::CodePoint, Some(&self.shown.version), &splices)?;
        self.shown.content = content;
        Ok(())
    }

    /// Commits the smallest edit that turns what the editor shows into `content`.
    pub fn replace(&mut self, content: &str) -> Result<()> {
        self.shown.version = self.field.replace(&self.shown.version, content)?;
        content.clone_into(&mut self.shown.content);
        Ok(())
    }

    /// Takes in others' edits, and returns them for the view to apply. [`TextField::watch`] says when there are any.
    pub fn refresh(&mut self) -> Result<Vec<Splice>> {
        let TextChanges { splices, version, .. } = self.field.changes_since(&self.shown.version)?;
        self.shown.content =
            units::apply(self.field.reader.unit, &self.shown.content, &splices, TextUnit::CodePoint)?.0;
        self.shown.version = version;
        Ok(splices)
    }

    /// A cursor for a position in what the editor shows.
    pub fn cursor(&self, position: usize) -> Result<TextCursor> {
        self.field.cursor(&self.shown.version, position)
    }

    /// Where a cursor is in what the editor shows.
    pub fn position(&self, cursor: &TextCursor) -> Result<usize> {
        self.field.position(&self.shown.version, cursor)
    }
}
