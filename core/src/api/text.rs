//! Text for editors: versions, patches and cursors.

use std::fmt;
use std::str::FromStr;

use crate::draft::text::{TextState, read_opaque, write_opaque};
use crate::draft::{record_key, splices_between};
use crate::sql::Topic;
use crate::store::{Db, Durability, SpaceRef, TextKey, read_newest};
use crate::{Error, Result, Space, Splice, TextUnit, TextVersion, Watch};
use triplicate_merge::limits;
use triplicate_merge::op::{RecordKey, TextHead};
use triplicate_merge::text::Document;

/// One text field of one record. The field may not exist yet, or be a plain string.
///
/// It keeps no state, so it suits an editor in another process. [`TextEditor`] keeps the version for you.
#[derive(Debug, Clone)]
pub struct TextField {
    space: Space,
    record: RecordKey,
    field: String,
    unit: TextUnit,
}

/// A text at one moment.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Text {
    /// What it says.
    pub content: String,
    /// Names this moment, for edits, patches and cursors.
    pub version: TextVersion,
}

/// What has happened to a text since some version.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TextChanges {
    /// Apply these in order.
    pub splices: Vec<Splice>,
    /// The version that they lead to.
    pub version: TextVersion,
}

/// A place in a text that stays put as others edit: just after the character that was before it.
///
/// It prints and parses as a string, and means the same on every device.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TextCursor {
    generation: u32,
    era: u32,
    /// `None` is the start of the text.
    anchor: Option<Vec<u8>>,
    /// Where it was, in code points, for when the text has been replaced outright.
    position: usize,
}

impl fmt::Display for TextCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_opaque(&(self.generation, self.era, &self.anchor, self.position), f)
    }
}

impl FromStr for TextCursor {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        read_opaque("text cursor", text).map(|(generation, era, anchor, position)| Self {
            generation,
            era,
            anchor,
            position,
        })
    }
}

impl Space {
    /// A text field, with positions in code points.
    pub fn text(&self, collection: &str, id: &str, field: &str) -> Result<TextField> {
        limits::check_name("a field name", field)?;
        Ok(TextField {
            space: self.clone(),
            record: record_key(collection, id)?,
            field: field.to_owned(),
            unit: TextUnit::CodePoint,
        })
    }
}

impl TextField {
    /// The same field, with positions in another unit.
    #[must_use]
    pub fn in_units(self, unit: TextUnit) -> Self {
        Self { unit, ..self }
    }

    /// Reads the text without loading its history. A deleted record's text reads as it was; edits against that version
    /// are kept as conflicts, and do not restore the record.
    pub fn read(&self) -> Result<Text> {
        let (generation, record) = self.space.read(|sql, space| read_newest(sql, space, &self.record))?;
        TextVersion::of(&record, generation, &self.field).map(|(version, content)| Text { content, version })
    }

    /// Follows the text.
    pub fn watch(&self) -> Watch<Text> {
        let field = self.clone();
        Watch::of_topic(self.space.store(), Topic::collection(&self.record.collection), move || field.read())
    }

    /// Commits one [`Transaction::edit_text`](crate::Transaction::edit_text), and returns the version that the editor now shows.
    pub fn edit(&self, base: Option<&TextVersion>, splices: &[Splice]) -> Result<TextVersion> {
        self.edit_in(self.unit, base, splices)
    }

    fn edit_in(&self, unit: TextUnit, base: Option<&TextVersion>, splices: &[Splice]) -> Result<TextVersion> {
        let mut version = None;
        self.space.transact(|transaction| {
            version = Some(transaction.edit_text(
                &self.record.collection,
                &self.record.id,
                &self.field,
                base,
                splices,
                unit,
            )?);
            Ok(())
        })?;
        version.ok_or_else(|| Error::internal("an edit gave no version"))
    }

    /// Like [`TextField::edit`], with the smallest splices that turn the text at `base` into `content`.
    pub fn replace(&self, base: &TextVersion, content: &str) -> Result<TextVersion> {
        limits::check_size("a text", content.len(), limits::TEXT_BYTES)?;
        let splices = splices_between(&self.content_at(base)?, content);
        if splices.is_empty() { Ok(base.clone()) } else { self.edit_in(TextUnit::CodePoint, Some(base), &splices) }
    }

    /// The text as it was at a version.
    pub fn content_at(&self, version: &TextVersion) -> Result<String> {
        match &version.state {
            TextState::Plain(content) => Ok(content.clone()),
            TextState::Heads(_) => self.with_document(version, |document, heads| Ok(document.content(Some(heads))?)),
        }
    }

    /// The splices that bring an editor from `since` to the present.
    pub fn changes_since(&self, since: &TextVersion) -> Result<TextChanges> {
        let present = self.read()?;
        if present.version == *since {
            return Ok(TextChanges { splices: Vec::new(), version: present.version });
        }
        let mut old = self.content_at(since)?;
        let is_same_text = (since.generation, since.era) == (present.version.generation, present.version.era);
        let splices = match (&since.state, &present.version.state) {
            (TextState::Heads(from), TextState::Heads(to)) if is_same_text => {
                self.with_document(since, |document, _| Ok(document.splices_between(from, to)?))?
            }
            _ => splices_between(&old, &present.content),
        };
        Ok(TextChanges { splices: TextUnit::CodePoint.apply(&mut old, &splices, self.unit)?, version: present.version })
    }

    /// A cursor for `position` in the text at `version`.
    pub fn cursor(&self, version: &TextVersion, position: usize) -> Result<TextCursor> {
        self.with_document(version, |document, heads| {
            let content = document.content(Some(heads))?;
            let position = content[..self.unit.byte_offset(&content, position)?].chars().count();
            let anchor = position.checked_sub(1).map(|index| document.anchor(heads, index)).transpose()?;
            Ok(TextCursor { generation: version.generation, era: version.era, anchor, position })
        })
    }

    /// Where a cursor is in the text at `version`. If its character has been deleted, it is where that was.
    pub fn position(&self, version: &TextVersion, cursor: &TextCursor) -> Result<usize> {
        self.with_document(version, |document, heads| {
            // Not the era, which for a plain string is settled only by its first edit. Another text has no such anchor.
            let anchor = cursor.anchor.as_ref().filter(|_| cursor.generation == version.generation);
            let found = anchor.and_then(|anchor| document.locate(heads, anchor).ok());
            let position = found.map_or(cursor.position, |(index, is_there)| index + usize::from(is_there));
            Ok(self.unit.length(&document.content(Some(heads))?.chars().take(position).collect::<String>()))
        })
    }

    /// An editor on the text as it is now.
    pub fn editor(&self) -> Result<TextEditor> {
        Ok(TextEditor { field: self.clone(), shown: self.read()? })
    }

    /// Documents are cached with the writer, so unlike other reads this waits for a commit in progress.
    fn with_document<T>(
        &self,
        version: &TextVersion,
        read: impl FnOnce(&Document, &[TextHead]) -> Result<T>,
    ) -> Result<T> {
        match &version.state {
            // The document that this string will become, so that cursors made now still hold then.
            TextState::Plain(start) => {
                let (head, seed) = Document::seed(start)?;
                read(&Document::from_chunks(seed.as_slice())?, &[head])
            }
            TextState::Heads(heads) => {
                let work = |db: &mut Db, space: SpaceRef| {
                    let text = TextKey::new(space, &self.record.at(version.generation), &self.field, version.era);
                    Ok(db.document_with(text, heads).and_then(|document| read(document, heads)))
                };
                self.space.client().engine.write_space(self.space.id(), Durability::Relaxed, work)?
            }
        }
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
        let mut content = self.shown.content.clone();
        let splices = self.field.unit.apply(&mut content, &[Splice::new(at, delete, text)], TextUnit::CodePoint)?;
        self.shown =
            Text { version: self.field.edit_in(TextUnit::CodePoint, Some(&self.shown.version), &splices)?, content };
        Ok(())
    }

    /// Commits the smallest edit that turns what the editor shows into `content`.
    pub fn replace(&mut self, content: &str) -> Result<()> {
        self.shown = Text { version: self.field.replace(&self.shown.version, content)?, content: content.to_owned() };
        Ok(())
    }

    /// Takes in others' edits, and returns them for the view to apply. [`TextField::watch`] says when there are any.
    pub fn refresh(&mut self) -> Result<Vec<Splice>> {
        let TextChanges { splices, version } = self.field.changes_since(&self.shown.version)?;
        self.field.unit.apply(&mut self.shown.content, &splices, TextUnit::CodePoint)?;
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
