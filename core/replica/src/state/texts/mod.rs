//! Texts' documents: stored as chunks, loaded only to edit or merge, and cached in bounded number.

pub mod reading;
mod stored;
pub mod units;
pub mod versions;

use std::collections::BTreeMap;

use lru::LruCache;
use serde_bytes::ByteBuf;
use triplicate_merge::Json;
use triplicate_merge::op::{Edit, Effect, FieldEdit, Op, RecordEdits, RecordKey, TextHead};
use triplicate_merge::record::Record;
use triplicate_merge::text::{self as documents, Document, Splice};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::{self, hash};

use super::tombstones;
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result, snapshots};

const OPEN_TEXTS: usize = 16;

/// Names one text's document within this store.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TextKey {
    space: i64,
    hash: [u8; 16],
}

impl TextKey {
    pub fn new(space: SpaceRef, record: &RecordKey, field: &str, era: u32) -> Self {
        Self {
            space: space.row,
            hash: hash("text", &[&codec::encode(&(space.row, space.rebuilds, record, field, era))]),
        }
    }
}

struct OpenText {
    document: Box<dyn Document>,
    /// The newest row that the document includes.
    stored_to: i64,
    /// How many of the text's unwritten chunks it includes.
    unwritten_seen: usize,
    /// The last transaction in which it was checked against the table, which another process may add to.
    checked_in: Option<u64>,
}

impl OpenText {
    fn at(stored_to: i64, document: Box<dyn Document>) -> Self {
        Self { document, stored_to, unwritten_seen: 0, checked_in: None }
    }
}

pub struct Texts {
    open: LruCache<TextKey, OpenText>,
    /// A chunk that turns out to hold nothing new is emptied.
    unwritten: BTreeMap<TextKey, Vec<ByteBuf>>,
    /// So many more may stay open until they are written. They have no rows, so they are no larger than the transaction.
    new_texts: usize,
    transaction: u64,
}

impl Default for Texts {
    fn default() -> Self {
        Self { open: LruCache::unbounded(), unwritten: BTreeMap::new(), new_texts: 0, transaction: 0 }
    }
}

impl Texts {
    pub fn begin(&mut self) {
        self.transaction += 1;
    }

    fn close_all_but(&mut self, count: usize) {
        while self.open.len() > count + self.new_texts {
            self.open.pop_lru();
        }
    }
}

/// Queues the text changes of another device's operation. They reach their documents together, which is far faster.
pub(crate) fn queue_changes(db: &mut Db, space: SpaceRef, op: Op) -> Result<()> {
    let mut records = op.effects.into_iter().filter_map(|it| if let Effect::Record(it) = it { Some(it) } else { None });
    records.try_for_each(|record| queue_changes_to(db, space, record))
}

pub(crate) fn queue_changes_to(db: &mut Db, space: SpaceRef, RecordEdits { key, edits }: RecordEdits) -> Result<()> {
    for edit in edits {
        if let Edit::Field(field, FieldEdit::Text { era, chunks }) = edit
            && !is_gone(db, space, &key, &field, era)?
        {
            queue_chunks(db, TextKey::new(space, &key, &field, era), chunks);
        }
    }
    Ok(())
}

/// Whether a text's record is erased, or its past forgotten.
pub(crate) fn is_gone(db: &mut Db, space: SpaceRef, key: &RecordKey, field: &str, era: u32) -> Result<bool> {
    Ok(tombstones::is_erased(db, space, key)? || snapshots::adopted(db, space)?.has_closed(key, field, era))
}

pub(super) fn delete(db: &mut Db, text: TextKey) -> Result<()> {
    // Ending a trial would not bring back what is only in memory.
    if !db.work.is_trial {
        db.texts.unwritten.remove(&text);
        db.texts.open.pop(&text);
    }
    stored::delete(&db.sql, text)
}

pub(crate) fn queue_chunks(db: &mut Db, text: TextKey, chunks: impl IntoIterator<Item = ByteBuf>) {
    db.texts.unwritten.entry(text).or_default().extend(chunks);
}

/// Edits a text as it was at `version`, and queues the change.
pub(crate) fn splice(
    db: &mut Db,
    text: TextKey,
    version: &[TextHead],
    splices: &[Splice],
) -> Result<Option<(TextHead, ByteBuf)>> {
    let made = document_with(db, text, version)?.splice(version, splices);
    let made = made.inspect_err(|_| drop(db.texts.open.pop(&text)))?;
    if let Some((_, change)) = &made {
        queue_chunks(db, text, [change.clone()]);
        db.texts.open.peek_mut(&text).into_iter().for_each(|open| open.unwritten_seen += 1);
    }
    Ok(made)
}

/// How many chunks are queued for a text, for [`discard_chunks`].
pub(crate) fn queued_chunks(db: &Db, text: TextKey) -> usize {
    db.texts.unwritten.get(&text).map_or(0, Vec::len)
}

/// Takes back all but the first `kept` queued chunks. A document cannot, so it is loaded anew.
pub(crate) fn discard_chunks(db: &mut Db, text: TextKey, kept: usize) {
    if let Some(chunks) = db.texts.unwritten.get_mut(&text).filter(|chunks| chunks.len() > kept) {
        chunks.truncate(kept);
        db.texts.open.pop(&text);
    }
}

/// The text's document, with everything stored or queued.
pub(crate) fn document(db: &mut Db, text: TextKey) -> Result<&mut dyn Document> {
    open_until(db, text, |_| true)
}

/// Fails unless the text has this version, as one from another store's future would not be.
pub(crate) fn document_with<'a>(db: &'a mut Db, text: TextKey, version: &[TextHead]) -> Result<&'a mut dyn Document> {
    let document = open_until(db, text, |document| document.has(version))?;
    if document.has(version) { Ok(document) } else { Err(Error::invalid("that version does not belong to this text")) }
}

/// Tries the quickest way first: what is open or saved, then the whole history in an index, then Automerge.
fn open_until(db: &mut Db, text: TextKey, is_enough: impl Fn(&dyn Document) -> bool) -> Result<&mut dyn Document> {
    let cached = db.texts.open.pop(&text);
    let (was_open, mut open) = (cached.is_some(), cached.map_or_else(|| resume(db, text), Ok)?);
    let mut is_current = catch_up(db, text, &mut open)?;
    let will_do = is_current && is_enough(&*open.document);
    if !will_do && !open.document.is_whole() {
        open = OpenText::at(0, documents::empty(new_actor(db)));
        is_current = catch_up(db, text, &mut open)?;
    }
    if !is_current {
        let stored = stored::chunks_after(&db.sql, text, &mut 0)?;
        let (actor, unwritten) = (new_actor(db), db.texts.unwritten.get(&text).into_iter().flatten());
        open.document =
            documents::in_automerge(stored.iter().chain(unwritten.filter(|chunk| !chunk.is_empty())), actor)?;
    }
    db.texts.new_texts += usize::from(!was_open && is_current && open.stored_to == 0);
    db.texts.close_all_but(OPEN_TEXTS - 1);
    Ok(&mut *db.texts.open.get_or_insert_mut(text, || open).document)
}

/// A copied store, another process and a refused edit each get an actor of their own this way.
fn new_actor(db: &mut Db) -> [u8; 16] {
    crypto::random(&mut db.rng)
}

fn resume(db: &mut Db, text: TextKey) -> Result<OpenText> {
    let actor = new_actor(db);
    let Some((seq, saved)) = stored::saved(&db.sql, text)? else { return Ok(OpenText::at(0, documents::empty(actor))) };
    Ok(OpenText::at(
        seq,
        documents::resume(&saved, actor).ok_or_else(|| Error::corrupt("a text's index is unreadable"))?,
    ))
}

/// Moves `open` past all that is stored or queued. Says whether its document took it all.
fn catch_up(db: &mut Db, text: TextKey, open: &mut OpenText) -> Result<bool> {
    let is_checked = open.checked_in.replace(db.texts.transaction) == Some(db.texts.transaction);
    let stored = if is_checked { Vec::new() } else { stored::chunks_after(&db.sql, text, &mut open.stored_to)? };
    let unwritten = db.texts.unwritten.get_mut(&text).map(Vec::as_mut_slice).unwrap_or_default();
    let seen = std::mem::replace(&mut open.unwritten_seen, unwritten.len());
    if !stored.into_iter().all(|chunk| open.document.absorb(&chunk).is_some()) {
        return Ok(false);
    }
    for chunk in unwritten.iter_mut().skip(seen).filter(|chunk| !chunk.is_empty()) {
        match open.document.absorb(chunk) {
            Some(true) => {}
            Some(false) => *chunk = ByteBuf::new(),
            None => return Ok(false),
        }
    }
    Ok(true)
}

/// Reads each text that has changed from its document into the record.
pub(crate) fn refresh(db: &mut Db, space: SpaceRef, key: &RecordKey, record: &mut Record) -> Result<()> {
    record.refresh_texts(|field, era| {
        let document = document(db, TextKey::new(space, key, field, era))?;
        let heads = document.heads();
        let content = Json::string(&document.content(&heads)?);
        Ok((heads, content, document.rejected()))
    })
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    if db.work.is_trial {
        return Ok(());
    }
    std::mem::take(&mut db.texts.unwritten)
        .into_iter()
        .try_for_each(|(text, chunks)| write_chunks(db, text, chunks))?;
    db.texts.new_texts = 0;
    db.texts.close_all_but(OPEN_TEXTS);
    Ok(())
}

fn write_chunks(db: &mut Db, text: TextKey, mut chunks: Vec<ByteBuf>) -> Result<()> {
    let mut open = db.texts.open.pop(&text).filter(|open| open.unwritten_seen == chunks.len());
    chunks.retain(|chunk| !chunk.is_empty());
    let last_row = match &mut open {
        _ if chunks.is_empty() => None,
        Some(OpenText { document, .. }) if document.is_due_for_saving() => {
            Some(stored::add_and_fold(&db.sql, text, chunks, document.save())?)
        }
        _ => Some(stored::add(&db.sql, text, &chunks)?),
    };
    if let Some(open) = open {
        db.texts.open.put(text, OpenText { stored_to: last_row.unwrap_or(open.stored_to), unwritten_seen: 0, ..open });
    }
    Ok(())
}
