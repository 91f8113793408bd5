//! What a pack holds: its batches' operations as they were, except that those which only edit text become one a record.

use std::collections::BTreeMap;

use foldhash::HashSet;
use serde_bytes::ByteBuf;
use triplicate_protocol::codec;
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::{DeviceId, SpaceId};

use crate::Dot;
use crate::limits::OPERATION_BYTES;
use crate::op::{self, Edit, Effect, FieldEdit, Header, Op, RecordEdits, RecordKey};
use crate::text::{cost, fold};

/// Leaves room in an operation for its header and names.
const CHUNK_BYTES_PER_OPERATION: usize = OPERATION_BYTES / 2;

/// All that merging takes from some of one device's batches, in brief. Equal gists merge alike in any union.
#[derive(Default, PartialEq)]
pub struct Gist {
    /// A hash of each whole operation, each text that is touched, and each change to one.
    parts: HashSet<[u8; 16]>,
    /// The latest operation that only edits a record's text, which may be the record's last edit.
    last_typed: BTreeMap<RecordKey, Header>,
}

impl Gist {
    pub fn covers(&self, other: &Self) -> bool {
        let is_covered = |(key, theirs)| self.last_typed.get(key).is_some_and(|ours| !is_later(theirs, ours));
        other.parts.is_subset(&self.parts) && other.last_typed.iter().all(is_covered)
    }
}

fn is_later(one: &Header, other: &Header) -> bool {
    (one.stamp, one.id) > (other.stamp, other.id)
}

/// The contents of some of one device's batches.
pub struct Contents {
    space: SpaceId,
    author: DeviceId,
    pub gist: Gist,
    /// The log's keys for the operations that only edit text.
    pub keystrokes: Vec<Dot>,
    /// About how much memory it takes.
    pub bytes: usize,
    whole: Vec<Vec<u8>>,
    changes: BTreeMap<(RecordKey, String, u32), Vec<ByteBuf>>,
}

impl Contents {
    pub fn new(space: SpaceId, author: DeviceId) -> Self {
        let (gist, keystrokes, bytes, whole, changes) = Default::default();
        Self { space, author, gist, keystrokes, bytes, whole, changes }
    }

    /// Adds an opened batch. An operation that this release cannot merge is carried as it is.
    pub fn add(&mut self, payload: &[u8]) {
        for bytes in op::split_payload(payload).flatten() {
            match Op::decode(bytes, op::LEVEL) {
                Ok(op) if op.is_text_only() && op.validate(self.space).and(cost::check(op.text_chunks())).is_ok() => {
                    self.add_keystrokes(op)
                }
                _ if self.gist.parts.insert(hash("packed operation", &[bytes])) => {
                    self.bytes += bytes.len();
                    self.whole.push(bytes.to_vec());
                }
                _ => {}
            }
        }
    }

    /// Lets go of all but the gist and the keys.
    pub fn lighten(&mut self) {
        (self.whole, self.changes) = Default::default();
    }

    fn add_keystrokes(&mut self, op: Op) {
        self.keystrokes.push(op.origin(self.author).text_key());
        for effect in op.effects {
            let Effect::Record(RecordEdits { key, edits }) = effect else { continue };
            if self.gist.last_typed.get(&key).is_none_or(|last| is_later(&op.header, last)) {
                self.gist.last_typed.insert(key.clone(), op.header.clone());
            }
            for edit in edits {
                if let Edit::Field(field, FieldEdit::Text { era, chunks }) = edit {
                    self.add_chunks((key.clone(), field, era), chunks);
                }
            }
        }
    }

    fn add_chunks(&mut self, text: (RecordKey, String, u32), chunks: Vec<ByteBuf>) {
        let name = codec::encode(&text);
        self.gist.parts.insert(hash("packed text", &[&name]));
        let changes = self.changes.entry(text).or_default();
        for change in chunks.into_iter().flat_map(|chunk| fold::unfold(&chunk).unwrap_or_else(|_| vec![chunk])) {
            if self.gist.parts.insert(hash("packed change", &[&name, &change])) {
                self.bytes += change.len();
                changes.push(change);
            }
        }
    }

    /// The payload of a pack, or `None` unless reading it back gives the same gist.
    pub fn packed(&self) -> Option<(Vec<u8>, Self)> {
        let mut operations = self.whole.clone();
        for (text, changes) in &self.changes {
            let header = self.gist.last_typed.get(&text.0)?;
            let chunks = fold::all(changes);
            // A text with no change yet is still a text.
            for chunks in stretches(&chunks, CHUNK_BYTES_PER_OPERATION).chain(chunks.is_empty().then_some(&[][..])) {
                operations.push(keystrokes(header, text, chunks.to_vec()));
            }
        }
        let (payload, mut read_back) = (op::encode_payload(&operations), Self::new(self.space, self.author));
        read_back.add(&payload);
        read_back.lighten();
        (read_back.gist == self.gist).then_some((payload, read_back))
    }
}

/// An operation of a pack as one for each of its chunks, if it only edits text.
pub fn by_chunk(operation: &[u8]) -> Vec<Vec<u8>> {
    let parts = with_other_chunks(operation, |chunks| Some(chunks.to_vec()).filter(|chunks| chunks.len() > 1));
    parts.unwrap_or_else(|| vec![operation.to_vec()])
}

/// An operation that is one chunk of folded keystrokes, as smaller ones. What an app commits is never folded.
pub fn halved(operation: &[u8]) -> Option<Vec<Vec<u8>>> {
    with_other_chunks(operation, |chunks| {
        let [chunk] = chunks else { return None };
        let changes = fold::unfold(chunk).ok().filter(|changes| changes.len() > 1)?;
        Some(changes.chunks(changes.len().div_ceil(2)).flat_map(fold::all).collect())
    })
}

/// A copy of an operation that edits one text and nothing else, for each chunk that `divide` makes of its own.
fn with_other_chunks(
    operation: &[u8],
    divide: impl FnOnce(&[ByteBuf]) -> Option<Vec<ByteBuf>>,
) -> Option<Vec<Vec<u8>>> {
    let op = Op::decode(operation, op::LEVEL).ok().filter(Op::is_text_only)?;
    let [Effect::Record(RecordEdits { key, edits })] = &op.effects[..] else { return None };
    let [Edit::Field(field, FieldEdit::Text { era, chunks })] = &edits[..] else { return None };
    let text = (key.clone(), field.clone(), *era);
    Some(divide(chunks)?.into_iter().map(|chunk| keystrokes(&op.header, &text, vec![chunk])).collect())
}

fn keystrokes(header: &Header, (key, field, era): &(RecordKey, String, u32), chunks: Vec<ByteBuf>) -> Vec<u8> {
    let edit = Edit::Field(field.clone(), FieldEdit::Text { era: *era, chunks });
    let effects = vec![Effect::Record(RecordEdits { key: key.clone(), edits: vec![edit] })];
    Op { header: header.clone(), effects }.encode()
}

/// Cuts `chunks` into stretches of at most `limit` bytes, a lone larger chunk aside.
pub fn stretches<T: AsRef<[u8]>>(mut chunks: &[T], limit: usize) -> impl Iterator<Item = &[T]> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let fitting = chunks.iter().take_while(|chunk| {
            bytes += chunk.as_ref().len();
            bytes <= limit
        });
        let length = fitting.count().max(1);
        chunks.split_off(..length)
    })
}
