//! A transaction's effects on text.

use triplicate_merge::op::{FieldEdit, RecordKey, TextHead};
use triplicate_merge::text::{self, Document, Splice, edits};
use triplicate_merge::{Origin, limits};

use super::records::field_key;
use super::undo::Change;
use super::{Transaction, splices_between};
use crate::journal::outbox;
use crate::state::texts::units::{self, TextUnit, past_end};
use crate::state::texts::versions::{self, TextState, TextVersion};
use crate::state::texts::{self, TextKey};
use crate::{Error, Result};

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
        self.effect((), |tx| tx.replace_text(key, field, text))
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

    /// Starts a text anew from what it shows, so that the next trim drops its deleted characters.
    ///
    /// An edit that had not seen this is not merged into the text, but comes back as a conflict.
    pub fn forget_text(&mut self, collection: &str, id: &str, field: &str) -> Result<&mut Self> {
        let key = self.text_key(collection, id, field)?;
        self.effect((), |tx| {
            let key = tx.newest(key)?;
            if !tx.fresh(&key)?.0.is_live() {
                return Err(Error::not_found("record", format!("{collection}/{id}")));
            }
            let edits = tx.with_field(&key, field, edits::forget)?;
            if let Some(FieldEdit::Text { era, chunks }) = edits.last() {
                let text = TextKey::new(tx.space, &key, field, *era);
                tx.draft.texts.entry(text).or_insert(texts::queued_chunks(tx.db, text));
                texts::queue_chunks(tx.db, text, chunks.iter().cloned());
            }
            tx.edit_field(&key, field, edits)
        })
    }

    fn text_key(&self, collection: &str, id: &str, field: &str) -> Result<RecordKey> {
        if self.draft.uniquifier.is_some() {
            return Err(Error::invalid(
                "an operation with a uniquifier cannot edit text, since text edits cannot be withdrawn",
            ));
        }
        field_key(collection, id, field)
    }

    pub(super) fn replace_text(&mut self, key: RecordKey, field: &str, text: &str) -> Result<()> {
        limits::check_size("a text", text.len(), limits::TEXT_BYTES)?;
        let key = self.writable(key)?;
        let (version, content) = self.version(&key, field)?;
        self.splice_version(key, field, Some(&version), &splices_between(&content, text), TextUnit::CodePoint).map(drop)
    }

    fn version(&mut self, key: &RecordKey, field: &str) -> Result<(TextVersion, String)> {
        let (record, storage) = self.fresh(key)?;
        versions::of(&record.field(field, &storage)?, key.generation)
    }

    /// The newest version of a text, found without rendering it: typing in a long text must not cost its length.
    fn present_version(&mut self, key: RecordKey, field: &str) -> Result<TextVersion> {
        let key = self.writable(key)?;
        let Some(era) = self.with_field(&key, field, |field| Ok(edits::just_edited(field)))? else {
            let (record, storage) = self.fresh(&key)?;
            return match edits::present(&record.field(field, &storage)?) {
                Some((era, heads)) => {
                    Ok(TextVersion { generation: key.generation, era, state: TextState::Heads(heads) })
                }
                None => Ok(self.version(&key, field)?.0),
            };
        };
        let heads = texts::document(self.db, TextKey::new(self.space, &key, field, era))?.heads();
        Ok(TextVersion { generation: key.generation, era, state: TextState::Heads(heads) })
    }

    pub(super) fn splice_version(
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
        if key.generation < self.first_generation(&key)? || texts::is_gone(self.db, self.space, &key, field, era)? {
            return Err(Error::invalid("that version of the text has been erased or forgotten; read the text again"));
        }
        let text = TextKey::new(self.space, &key, field, era);
        let splices = match &state {
            TextState::Plain(start) => checked_against(start, splices, unit)?,
            TextState::Heads(heads) => checked_in(texts::document_with(self.db, text, heads)?, heads, splices, unit)?,
        };
        let queued = texts::queued_chunks(self.db, text);
        self.draft.texts.entry(text).or_insert(queued);
        let (mut edits, mut chunks) = (Vec::from_iter(superseded), Vec::new());
        let is_new = matches!(state, TextState::Plain(_));
        if is_new {
            self.remember_start(&key, field, r#""""#)?;
        }
        let mut heads = match state {
            TextState::Heads(heads) => heads,
            TextState::Plain(start) => {
                let (head, seed) = text::seed(&start)?;
                chunks.extend(seed);
                texts::queue_chunks(self.db, text, chunks.iter().cloned());
                vec![head]
            }
        };
        if let Some((head, change)) = texts::splice(self.db, text, &heads, &splices)? {
            let before = std::mem::replace(&mut heads, vec![head]);
            self.remember(&key, field, Change::Typed { era, before, after: heads.clone() })?;
            chunks.push(change);
        }
        edits.extend((is_new || !chunks.is_empty()).then_some(FieldEdit::Text { era, chunks }));
        self.edit_field(&key, field, edits)?;
        Ok(TextVersion { generation, era, state: TextState::Heads(heads) })
    }

    /// The era of a text that starts from a plain string, and the edit that supersedes the string, unless someone has
    /// written another since.
    fn start_text(&mut self, key: &RecordKey, field: &str, era: u32, start: &str) -> Result<(u32, Option<FieldEdit>)> {
        let own = self.draft.origin;
        let (record, storage) = self.record(key)?;
        let is_unsent = |write: Origin| Ok(write == own || outbox::holds(storage.0, storage.1, write)?);
        edits::start(&record.field(field, &storage)?, (era, start), is_unsent)
    }
}

/// The splices in code points, if they fit `content` and leave it within the limit.
fn checked_against(content: &str, splices: &[Splice], unit: TextUnit) -> Result<Vec<Splice>> {
    let (after, splices) = units::apply(unit, content, splices, TextUnit::CodePoint)?;
    // Concurrent edits can take a text past the limit, and then it must still be possible to shorten it.
    limits::check_size("a text", if after.len() > content.len() { after.len() } else { 0 }, limits::TEXT_BYTES)?;
    Ok(splices)
}

/// Like [`checked_against`], but renders the text only if it has to.
fn checked_in(
    document: &mut dyn Document,
    heads: &[TextHead],
    splices: &[Splice],
    unit: TextUnit,
) -> Result<Vec<Splice>> {
    if unit == TextUnit::CodePoint {
        let mut length = document.length(heads)?;
        for splice in splices {
            let end = splice.at.saturating_add(splice.delete);
            length = if end <= length {
                length - splice.delete + splice.text.chars().count()
            } else {
                return Err(past_end(end, length));
            };
        }
        let added: usize = splices.iter().map(|splice| splice.text.len()).sum();
        if length * char::MAX.len_utf8() <= limits::TEXT_BYTES || document.bytes(heads)? + added <= limits::TEXT_BYTES {
            return Ok(splices.to_vec());
        }
    }
    checked_against(&document.content(heads)?, splices, unit)
}
