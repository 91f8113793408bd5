//! A transaction's effects on text, and the versions and units in which editors speak.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE64URL_NOPAD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use triplicate_protocol::{codec, crypto};

use super::Transaction;
use super::diff::splices_between;
use super::records::{field_key, is_blank, replace_plain, wrong_kind};
use super::text_start;
use crate::store::TextKey;
use crate::{Error, Result, Splice};
use triplicate_merge::Json;
use triplicate_merge::limits;
use triplicate_merge::op::{FieldEdit, RecordKey, TextHead};
use triplicate_merge::record::Record;
use triplicate_merge::record::field::Part;
use triplicate_merge::text::{Document, write_pasted};

/// What positions in a text count.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TextUnit {
    /// Unicode code points, as Rust's `char`s and Python's indexes are.
    #[default]
    CodePoint,
    /// UTF-16 code units, as in JavaScript, Kotlin and `NSRange`.
    Utf16,
}

impl TextUnit {
    pub(crate) fn length(self, text: &str) -> usize {
        text.chars().map(|character| self.width(character)).sum()
    }

    fn width(self, character: char) -> usize {
        if self == Self::Utf16 { character.len_utf16() } else { 1 }
    }

    /// The byte at which `position` falls.
    pub(crate) fn byte_offset(self, text: &str, position: usize) -> Result<usize> {
        let mut reached = 0;
        for (offset, character) in text.char_indices() {
            if reached >= position {
                return if reached == position { Ok(offset) } else { Err(inside_pair(position)) };
            }
            reached += self.width(character);
        }
        match position.cmp(&reached) {
            std::cmp::Ordering::Equal => Ok(text.len()),
            std::cmp::Ordering::Less => Err(inside_pair(position)),
            std::cmp::Ordering::Greater => Err(past_end(position, reached)),
        }
    }

    /// Applies `splices` to `text`, and returns them counted in the unit `to`.
    pub(crate) fn apply(self, text: &mut String, splices: &[Splice], to: Self) -> Result<Vec<Splice>> {
        let convert = |splice: &Splice| {
            let start = self.byte_offset(text, splice.at)?;
            let end = self.byte_offset(text, splice.at.saturating_add(splice.delete))?;
            let converted = Splice::new(to.length(&text[..start]), to.length(&text[start..end]), &splice.text);
            text.replace_range(start..end, &splice.text);
            Ok(converted)
        };
        splices.iter().map(convert).collect()
    }
}

fn inside_pair(position: usize) -> Error {
    Error::OutOfRange(format!("position {position} is inside a surrogate pair"))
}

fn past_end(position: usize, length: usize) -> Error {
    Error::OutOfRange(format!("position {position} is out of range: the text's length is {length}"))
}

/// One state of one text, as an editor showed it. It prints and parses as a string.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TextVersion {
    pub(crate) generation: u32,
    pub(crate) era: u32,
    pub(crate) state: TextState,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum TextState {
    /// The field was this plain string, or nothing, and not yet a text.
    Plain(String),
    Heads(Vec<TextHead>),
}

impl TextVersion {
    /// The version of a field in a record whose texts are not stale, and its content.
    pub(crate) fn of(record: &Record, generation: u32, field: &str) -> Result<(Self, String)> {
        let existing = record.fields.get(field);
        let plain = match existing.and_then(|existing| existing.shown()) {
            Some(Part::Text(era, text)) => {
                return Ok((
                    Self { generation, era, state: TextState::Heads(text.heads.clone()) },
                    text.content.clone(),
                ));
            }
            Some(part @ Part::Write(write)) if !is_blank(write) => {
                write.value.as_ref().and_then(Json::as_string).ok_or_else(|| wrong_kind(field, part, "a text"))?
            }
            None | Some(Part::Write(_)) => String::new(),
            Some(part) => return Err(wrong_kind(field, part, "a text")),
        };
        let era = existing.map_or(0, |existing| text_start::era(existing, &plain));
        Ok((Self { generation, era, state: TextState::Plain(plain.clone()) }, plain))
    }
}

pub(crate) fn write_opaque(value: &impl Serialize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str(&BASE64URL_NOPAD.encode(&codec::encode(value)))
}

pub(crate) fn read_opaque<T: DeserializeOwned>(what: &'static str, text: &str) -> Result<T> {
    let bytes =
        BASE64URL_NOPAD.decode(text.trim().as_bytes()).map_err(|_| Error::invalid(format!("malformed {what}")))?;
    Ok(codec::decode(what, &bytes)?)
}

impl fmt::Display for TextVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_opaque(&(self.generation, self.era, &self.state), f)
    }
}

impl FromStr for TextVersion {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        read_opaque("text version", text).map(|(generation, era, state)| Self { generation, era, state })
    }
}

impl Transaction<'_> {
    /// Removes `delete` code points of a text at `at`, and puts `text` there. A plain string becomes a text that starts
    /// with it, once however many devices do so.
    pub fn splice(
        &mut self,
        collection: &str,
        id: &str,
        field: &str,
        at: usize,
        delete: usize,
        text: &str,
    ) -> Result<&mut Self> {
        self.edit_text(collection, id, field, None, &[Splice::new(at, delete, text)], TextUnit::CodePoint)?;
        Ok(self)
    }

    /// Makes a text equal `text` by the smallest edit, so that others' concurrent edits survive in place.
    pub fn set_text(&mut self, collection: &str, id: &str, field: &str, text: &str) -> Result<&mut Self> {
        let key = self.text_key(collection, id, field)?;
        self.effect((), |draft| draft.replace_text(key, field, text))
    }

    /// Splices a text as it was at `base`, or as it is now. Changes since `base` are kept.
    ///
    /// Returns the version that is `base` plus these splices: what the editor now shows.
    pub fn edit_text(
        &mut self,
        collection: &str,
        id: &str,
        field: &str,
        base: Option<&TextVersion>,
        splices: &[Splice],
        unit: TextUnit,
    ) -> Result<TextVersion> {
        let key = self.text_key(collection, id, field)?;
        let version = self.splice_version(key, field, base, splices, unit)?;
        self.effect((), |_| Ok(()))?;
        Ok(version)
    }

    fn text_key(&self, collection: &str, id: &str, field: &str) -> Result<RecordKey> {
        if self.uniquifier.is_some() {
            return Err(Error::invalid(
                "an operation with a uniquifier cannot edit text, since text edits cannot be withdrawn",
            ));
        }
        field_key(collection, id, field)
    }

    pub(super) fn replace_text(&mut self, key: RecordKey, field: &str, text: &str) -> Result<()> {
        limits::check_size("a text", text.len(), limits::TEXT_BYTES)?;
        let key = self.writable(key)?;
        let (version, content) = TextVersion::of(self.fresh(&key)?, key.generation, field)?;
        self.splice_version(key, field, Some(&version), &splices_between(&content, text), TextUnit::CodePoint).map(drop)
    }

    /// The newest version of a text, found without rendering it: typing in a long text must not cost its length.
    fn present_version(&mut self, key: RecordKey, field: &str) -> Result<TextVersion> {
        let key = self.writable(key)?;
        let texts = self.record(&key)?.fields.get(field).map(|existing| &existing.texts);
        // An edit has just been made to it, so it is alive, and the newest era shows.
        let newest = texts.and_then(|texts| texts.iter().rev().find(|(_, text)| !text_start::is_marker(text)));
        let Some((&era, _)) = newest.filter(|(_, text)| text.is_stale && !text.was_overwritten()) else {
            return Ok(TextVersion::of(self.fresh(&key)?, key.generation, field)?.0);
        };
        let heads = self.db.document(TextKey::new(self.space, &key, field, era))?.heads();
        Ok(TextVersion { generation: key.generation, era, state: TextState::Heads(heads) })
    }

    fn splice_version(
        &mut self,
        key: RecordKey,
        field: &str,
        base: Option<&TextVersion>,
        splices: &[Splice],
        unit: TextUnit,
    ) -> Result<TextVersion> {
        let TextVersion { generation, era, state } =
            base.cloned().map_or_else(|| self.present_version(key.clone(), field), Ok)?;
        let key = key.at(generation);
        let (era, superseded) = match &state {
            TextState::Plain(start) => self.start_text(&key, field, era, start)?,
            TextState::Heads(_) => (era, None),
        };
        let text = TextKey::new(self.space, &key, field, era);
        let mut splices = match &state {
            TextState::Plain(start) => checked_against(start.clone(), splices, unit)?,
            TextState::Heads(heads) => checked_in(self.db.document_with(text, heads)?, heads, splices, unit)?,
        };
        let queued = self.db.queued_chunks(text);
        self.texts.entry(text).or_insert(queued);
        let (mut edits, mut chunks) = (Vec::from_iter(superseded), Vec::new());
        let is_new = matches!(state, TextState::Plain(_));
        let heads = match state {
            TextState::Heads(heads) => heads,
            TextState::Plain(start) => {
                let pasted = match &splices[..] {
                    [only] if start.is_empty() => write_pasted(&crypto::random::<16>(&mut self.db.rng), &only.text),
                    _ => None,
                };
                let (head, seed) = match pasted {
                    Some((head, change)) => {
                        splices.clear();
                        (head, Some(change.into()))
                    }
                    None => Document::seed(&start)?,
                };
                chunks.extend(seed);
                self.db.queue_chunks(text, chunks.iter().cloned());
                vec![head]
            }
        };
        let (heads, change) =
            if splices.is_empty() { (heads, None) } else { self.db.document(text)?.splice(Some(&heads), &splices)? };
        if let Some(change) = change {
            self.db.queue_own_change(text, change.clone());
            chunks.push(change);
        }
        edits.extend((is_new || !chunks.is_empty()).then_some(FieldEdit::Text { era, chunks }));
        self.edit_field(&key, field, edits)?;
        Ok(TextVersion { generation, era, state: TextState::Heads(heads) })
    }

    /// The era of a text that starts from a plain string, and the edit that supersedes the string, unless someone has
    /// written another since.
    fn start_text(&mut self, key: &RecordKey, field: &str, era: u32, start: &str) -> Result<(u32, Option<FieldEdit>)> {
        let Some(existing) = self.record(key)?.fields.get(field).cloned() else { return Ok((era, None)) };
        let quoted = Json::string(start);
        let write = existing
            .writes
            .iter()
            .rev()
            .find(|write| write.value.as_ref() == Some(&quoted) || (start.is_empty() && is_blank(write)));
        let is_unsent = match write {
            Some(write) => write.origin == self.origin || self.db.is_in_outbox(self.space, write.origin)?,
            None => false,
        };
        let superseded = write.and_then(|write| replace_plain(&existing, write));
        Ok((text_start::era_to_edit(&existing, era, start, is_unsent), superseded))
    }
}

/// The splices in code points, if they fit `content` and leave it within the limit.
fn checked_against(mut content: String, splices: &[Splice], unit: TextUnit) -> Result<Vec<Splice>> {
    let before = content.len();
    let splices = unit.apply(&mut content, splices, TextUnit::CodePoint)?;
    // Concurrent edits can take a text past the limit, and then it must still be possible to shorten it.
    limits::check_size("a text", if content.len() > before { content.len() } else { 0 }, limits::TEXT_BYTES)?;
    Ok(splices)
}

/// Like [`checked_against`], but renders the text only if it has to.
fn checked_in(document: &Document, heads: &[TextHead], splices: &[Splice], unit: TextUnit) -> Result<Vec<Splice>> {
    if unit == TextUnit::CodePoint {
        let mut length = document.length(Some(heads));
        for splice in splices {
            let end = splice.at.saturating_add(splice.delete);
            length = if end <= length {
                length - splice.delete + splice.text.chars().count()
            } else {
                return Err(past_end(end, length));
            };
        }
        if length * char::MAX.len_utf8() <= limits::TEXT_BYTES {
            return Ok(splices.to_vec());
        }
    }
    checked_against(document.content(Some(heads))?, splices, unit)
}
