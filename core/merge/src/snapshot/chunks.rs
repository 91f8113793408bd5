//! A snapshot's bytes. Each chunk is a version, a byte that says what it has, and then a piece of the summary or some
//! whole items.

use triplicate_protocol::codec;

use super::{Item, Summary};
use crate::op::TRIMS_LEVEL;
use crate::text::cost;
use crate::{Error, Result};

const WHAT: &str = "snapshot";
const VERSION: u8 = 1;
const SUMMARY: u8 = 0;
const ITEMS: u8 = 1;
/// A chunk takes no further item past this, so that a poor link loses little when it drops.
const CHUNK_BYTES: usize = 256 << 10;

/// An opened chunk.
#[derive(Clone, Copy)]
pub enum Chunk<'a> {
    Summary(&'a [u8]),
    Items(&'a [u8]),
}

pub fn read_chunk(payload: &[u8], known_level: u32) -> Result<Chunk<'_>> {
    match codec::after_version(WHAT, VERSION, payload)? {
        _ if known_level < TRIMS_LEVEL => Err(Error::NeedsUpgrade("a snapshot needs a newer release".to_owned())),
        [SUMMARY, piece @ ..] => Ok(Chunk::Summary(piece)),
        [ITEMS, items @ ..] => Ok(Chunk::Items(items)),
        _ => Err(Error::invalid("a snapshot's chunk is of no known kind")),
    }
}

/// Reads the summary from the first of a snapshot's opened chunks.
pub fn summary_of<E: From<Error>>(payloads: impl Iterator<Item = Result<Vec<u8>, E>>) -> Result<Summary, E> {
    let mut bytes = Vec::new();
    for payload in payloads {
        let payload = payload?;
        let Chunk::Summary(piece) = read_chunk(&payload, TRIMS_LEVEL)? else { break };
        bytes.extend_from_slice(piece);
    }
    Ok(codec::decode(WHAT, &bytes).map_err(Error::from)?)
}

impl Chunk<'_> {
    /// Its items. Their edits are fit to be merged; an operation among them has yet to be read.
    pub fn items(&self) -> Result<Vec<Item>> {
        let (Self::Items(mut rest), mut items) = (*self, Vec::new()) else { return Ok(Vec::new()) };
        while !rest.is_empty() {
            let (item, after) = codec::decode_prefix(WHAT, rest)?;
            if let Item::Edits(fragment) = &item {
                fragment.record.validate().and_then(|()| cost::check(fragment.record.text_chunks()))?;
            }
            items.push(item);
            rest = after;
        }
        Ok(items)
    }
}

pub(super) fn of_summary(summary: &Summary) -> Vec<Vec<u8>> {
    codec::encode(summary).chunks(CHUNK_BYTES).map(|piece| [&[VERSION, SUMMARY], piece].concat()).collect()
}

/// Lays items end to end.
#[derive(Default)]
pub(super) struct Writer {
    open: Vec<u8>,
    pub full: Vec<Vec<u8>>,
}

impl Writer {
    pub fn push(&mut self, item: &Item) {
        if self.open.is_empty() {
            self.open.extend([VERSION, ITEMS]);
        }
        codec::encode_onto(item, &mut self.open);
        if self.open.len() >= CHUNK_BYTES {
            self.close();
        }
    }

    pub fn close(&mut self) {
        self.full.extend(Some(std::mem::take(&mut self.open)).filter(|chunk| !chunk.is_empty()));
    }
}
