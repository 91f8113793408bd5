//! Reading a text for an editor: at a version, as splices, and by cursor.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use triplicate_merge::op::{RecordKey, TextHead};
use triplicate_merge::text::{self, Document, Splice};
use triplicate_protocol::ids::SpaceId;

use super::TextKey;
use super::units::{self, TextUnit};
use super::versions::{self, TextState, TextVersion, read_opaque, write_opaque};
use crate::draft::splices_between;
use crate::spaces::SpaceRef;
use crate::state::records::cells::SpaceStorage;
use crate::state::{records, texts};
use crate::{Db, Durability, Error, Replica, Result};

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

/// One text field of one record. The field may not exist yet, or be a plain string.
#[derive(Clone)]
pub struct TextReader {
    pub replica: Arc<Replica>,
    pub space: SpaceId,
    pub record: RecordKey,
    pub field: String,
    pub unit: TextUnit,
}

impl TextReader {
    pub fn read(&self) -> Result<Text> {
        self.replica.read_space(self.space, |sql, space| {
            let (generation, record) = records::read_newest(sql, space, &self.record)?;
            let (version, content) = versions::of(&record.field(&self.field, &SpaceStorage(sql, space))?, generation)?;
            Ok(Text { content, version })
        })
    }

    pub fn content_at(&self, version: &TextVersion) -> Result<String> {
        match &version.state {
            TextState::Plain(content) => Ok(content.clone()),
            TextState::Heads(_) => self.with_document(version, |document, heads| Ok(document.content(heads)?)),
        }
    }

    pub fn changes_since(&self, since: &TextVersion) -> Result<TextChanges> {
        let present = self.read()?;
        if present.version == *since {
            return Ok(TextChanges { splices: Vec::new(), version: present.version });
        }
        let old = self.content_at(since)?;
        let is_same_text = (since.generation, since.era) == (present.version.generation, present.version.era);
        let known = match (&since.state, &present.version.state) {
            (TextState::Heads(from), TextState::Heads(to)) if is_same_text => self
                .with_document(since, |document, _| {
                    Ok(document.has(to).then(|| document.splices_between(from, to)).transpose()?)
                })?,
            _ => None,
        };
        let splices = known.unwrap_or_else(|| splices_between(&old, &present.content));
        Ok(TextChanges {
            splices: units::apply(TextUnit::CodePoint, &old, &splices, self.unit)?.1,
            version: present.version,
        })
    }

    pub fn cursor(&self, version: &TextVersion, position: usize) -> Result<TextCursor> {
        self.with_document(version, |document, heads| {
            let content = document.content(heads)?;
            let position = units::split(self.unit, &content, 0, position)?.0.chars().count();
            let anchor = position.checked_sub(1).map(|index| document.anchor(heads, index)).transpose()?;
            Ok(TextCursor { generation: version.generation, era: version.era, anchor, position })
        })
    }

    pub fn position(&self, version: &TextVersion, cursor: &TextCursor) -> Result<usize> {
        self.with_document(version, |document, heads| {
            // Not the era, which for a plain string is settled only by its first edit. Another text has no such anchor.
            let anchor = cursor.anchor.as_ref().filter(|_| cursor.generation == version.generation);
            let found = anchor.and_then(|anchor| document.locate(heads, anchor).ok());
            let position = found.map_or(cursor.position, |(index, is_there)| index + usize::from(is_there));
            Ok(units::length(self.unit, &document.content(heads)?.chars().take(position).collect::<String>()))
        })
    }

    /// Documents are cached with the writer, so unlike other reads this waits for a commit in progress.
    fn with_document<T>(
        &self,
        version: &TextVersion,
        read: impl FnOnce(&mut dyn Document, &[TextHead]) -> Result<T>,
    ) -> Result<T> {
        match &version.state {
            // The document that this string will become, so that cursors made now still hold then.
            TextState::Plain(start) => {
                let (head, seed) = text::seed(start)?;
                let mut document = text::empty(Default::default());
                seed.and_then(|seed| document.absorb(&seed));
                read(&mut *document, &[head])
            }
            TextState::Heads(heads) => {
                let work = |db: &mut Db, space: SpaceRef| {
                    let text = TextKey::new(space, &self.record.at(version.generation), &self.field, version.era);
                    Ok(texts::document_with(db, text, heads).and_then(|document| read(document, heads)))
                };
                self.replica.write_space(self.space, Durability::Relaxed, work)?
            }
        }
    }
}
