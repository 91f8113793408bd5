//! Texts' documents: stored as chunks, loaded only to edit or merge, and cached in bounded number.

pub mod reading;
pub mod units;
pub mod versions;

use std::collections::BTreeMap;

use lru::LruCache;
use rusqlite::params;
use serde_bytes::ByteBuf;
use triplicate_merge::Json;
use triplicate_merge::op::{Edit, FieldEdit, Op, RecordKey, TextHead};
use triplicate_merge::record::Record;
use triplicate_merge::text::{Document, read_pasted};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::{self, hash};

use crate::spaces::SpaceRef;
use crate::statements::{Statements, stored_at};
use crate::{Db, Error, Result};

const OPEN_TEXTS: usize = 16;
/// Loose changes are folded into a saved document once they outweigh both this and the last save.
const LOOSE_BYTES: usize = 32 << 10;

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
    document: Document,
    /// The newest row that the document includes.
    stored_to: i64,
    /// How many of the text's unwritten chunks it includes.
    unwritten_seen: usize,
    /// The last transaction in which it was checked against the table, which another process may add to.
    checked_in: u64,
    saved_bytes: usize,
    loose_bytes: usize,
}

pub struct Texts {
    open: LruCache<TextKey, Box<OpenText>>,
    unwritten: BTreeMap<TextKey, Vec<ByteBuf>>,
    transaction: u64,
}

impl Default for Texts {
    fn default() -> Self {
        Self { open: LruCache::unbounded(), unwritten: BTreeMap::new(), transaction: 0 }
    }
}

impl Texts {
    pub fn begin(&mut self) {
        self.transaction += 1;
    }
}

/// Queues the text changes of another device's operation. They reach their documents together, which is far faster.
pub(crate) fn queue_changes(db: &mut Db, space: SpaceRef, op: Op) {
    for effect in op.effects {
        let triplicate_merge::op::Effect::Record(record) = effect else { continue };
        for edit in record.edits {
            if let Edit::Field(field, FieldEdit::Text { era, chunks }) = edit {
                queue_chunks(db, TextKey::new(space, &record.key, &field, era), chunks);
            }
        }
    }
}

pub(crate) fn queue_chunks(db: &mut Db, text: TextKey, chunks: impl IntoIterator<Item = ByteBuf>) {
    db.texts.unwritten.entry(text).or_default().extend(chunks);
}

/// Queues a change that was just made on the text's open document.
pub(crate) fn queue_own_change(db: &mut Db, text: TextKey, change: ByteBuf) {
    queue_chunks(db, text, [change]);
    db.texts.open.peek_mut(&text).into_iter().for_each(|open| open.unwritten_seen += 1);
}

/// How many chunks are queued for a text, for [`Db::discard_chunks`].
pub(crate) fn queued_chunks(db: &Db, text: TextKey) -> usize {
    db.texts.unwritten.get(&text).map_or(0, Vec::len)
}

/// Takes back all but the first `kept` queued chunks. Automerge cannot, so the document is loaded anew.
pub(crate) fn discard_chunks(db: &mut Db, text: TextKey, kept: usize) {
    if let Some(chunks) = db.texts.unwritten.get_mut(&text).filter(|chunks| chunks.len() > kept) {
        chunks.truncate(kept);
        db.texts.open.pop(&text);
    }
}

/// The text's document, with everything stored or queued.
pub(crate) fn document(db: &mut Db, text: TextKey) -> Result<&mut Document> {
    Ok(&mut open_text(db, text)?.document)
}

fn open_text(db: &mut Db, text: TextKey) -> Result<&mut OpenText> {
    let caught_up = match db.texts.open.pop(&text) {
        Some(open) => catch_up(db, text, open)?,
        None => None,
    };
    let open = match caught_up {
        Some(open) => open,
        None => Box::new(load_text(db, text)?),
    };
    if db.texts.open.len() >= OPEN_TEXTS {
        db.texts.open.pop_lru();
    }
    Ok(db.texts.open.get_or_insert_mut(text, || open))
}

fn stored_chunks(db: &Db, text: TextKey, stored_to: &mut i64) -> Result<Vec<ByteBuf>> {
    let sql = "select seq, chunks from triplicate__text_chunks where text = ? and seq > ? order by seq";
    let rows = db.sql.all(sql, (text.hash, *stored_to), |row| {
        *stored_to = row.get(0)?;
        stored_at::<Vec<ByteBuf>>(row, 1)
    })?;
    Ok(rows.into_iter().flatten().collect())
}

fn unwritten(db: &Db, text: TextKey) -> &[ByteBuf] {
    db.texts.unwritten.get(&text).map_or(&[], Vec::as_slice)
}

/// `None` if the document must be loaded from scratch.
fn catch_up(db: &Db, text: TextKey, mut open: Box<OpenText>) -> Result<Option<Box<OpenText>>> {
    let is_checked = std::mem::replace(&mut open.checked_in, db.texts.transaction) == db.texts.transaction;
    let stored = if is_checked { Vec::new() } else { stored_chunks(db, text, &mut open.stored_to)? };
    let unwritten = unwritten(db, text).get(open.unwritten_seen..).unwrap_or_default();
    if stored.is_empty() && unwritten.is_empty() {
        return Ok(Some(open));
    }
    open.unwritten_seen += unwritten.len();
    open.loose_bytes += size_of_chunks(&stored);
    // Which changes are rejected must not depend on the order in which they came.
    let is_current = open.document.rejected == 0 && open.document.absorb(stored.iter().chain(unwritten)).is_ok();
    Ok(is_current.then_some(open))
}

fn load_text(db: &mut Db, text: TextKey) -> Result<OpenText> {
    let mut stored_to = 0;
    let mut chunks = stored_chunks(db, text, &mut stored_to)?;
    let saved_bytes = chunks.first().map_or(0, |chunk| chunk.len());
    let loose_bytes = size_of_chunks(&chunks) - saved_bytes;
    chunks.extend_from_slice(unwritten(db, text));
    let mut document = Document::from_chunks(&chunks)?;
    // A copied store, another process and a refused edit each get an actor of their own this way.
    document.write_as(crypto::random(&mut db.rng));
    let (unwritten_seen, checked_in) = (unwritten(db, text).len(), db.texts.transaction);
    Ok(OpenText { document, stored_to, unwritten_seen, checked_in, saved_bytes, loose_bytes })
}

/// Reads each text that has changed from its document into the record.
pub(crate) fn refresh(db: &mut Db, space: SpaceRef, key: &RecordKey, record: &mut Record) -> Result<()> {
    record.refresh_texts(|field, era| {
        let (heads, content, rejected) = read_text(db, TextKey::new(space, key, field, era))?;
        Ok((heads, Json::string(&content), rejected))
    })
}

/// A text's heads, its content, and how many of its changes are rejected.
fn read_text(db: &mut Db, text: TextKey) -> Result<(Vec<TextHead>, String, u32)> {
    let sql = "select exists (select 1 from triplicate__text_chunks where text = ?)";
    if let [only] = unwritten(db, text)
        && !db.texts.open.contains(&text)
        && let Some((head, content)) = read_pasted(only)
        && !db.sql.value::<bool>(sql, [text.hash])?
    {
        return Ok((vec![head], content, 0));
    }
    let document = document(db, text)?;
    Ok((document.heads(), document.content(None)?, document.rejected))
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    if db.work.is_trial {
        return Ok(());
    }
    for (text, chunks) in std::mem::take(&mut db.texts.unwritten) {
        if !chunks.is_empty() {
            write_chunks(db, text, chunks)?;
        }
    }
    Ok(())
}

fn write_chunks(db: &mut Db, text: TextKey, chunks: Vec<ByteBuf>) -> Result<()> {
    let mut open = db.texts.open.pop(&text).filter(|open| open.unwritten_seen == chunks.len());
    let mut saved = None;
    if let Some(open) = &mut open {
        open.loose_bytes += size_of_chunks(&chunks);
        if open.loose_bytes > open.saved_bytes.max(LOOSE_BYTES) {
            saved = open.document.save();
            open.loose_bytes = 0;
            open.saved_bytes = saved.as_ref().map_or(open.saved_bytes, |saved| saved.len());
        }
    }
    if saved.is_some() {
        db.sql.run("delete from triplicate__text_chunks where text = ?", [text.hash])?;
    }
    let row = codec::encode(&saved.map_or(chunks, |saved| vec![saved]));
    db.sql.run("insert into triplicate__text_chunks values (null, ?, ?, ?)", params![text.space, text.hash, row])?;
    if let Some(mut open) = open {
        (open.stored_to, open.unwritten_seen) = (db.sql.last_insert_rowid(), 0);
        db.texts.open.put(text, open);
    }
    Ok(())
}

/// Fails unless the document has this version, as one from another store's future would not be.
pub(crate) fn document_with<'a>(db: &'a mut Db, text: TextKey, heads: &[TextHead]) -> Result<&'a mut Document> {
    let document = document(db, text)?;
    if document.contains(heads) {
        Ok(document)
    } else {
        Err(Error::invalid("that version does not belong to this text"))
    }
}

fn size_of_chunks(chunks: &[ByteBuf]) -> usize {
    chunks.iter().map(|chunk| chunk.len()).sum()
}
