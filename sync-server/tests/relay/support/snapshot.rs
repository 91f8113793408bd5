//! A forged trim: the relay cannot tell its chunks from real ones.

use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::ids::{BatchId, EntryId};
use triplicate_protocol::membership::{Action, Entry, Trim};
use triplicate_protocol::wire::Cursor;

use super::{Client, TestSpace};

pub const WEEK_MS: u64 = 7 * 24 * 3_600_000;

pub struct Snapshot {
    pub entry: Entry,
    pub chunks: Vec<Batch>,
}

impl Snapshot {
    /// The admin's, in two small chunks.
    pub fn new(space: &mut TestSpace, up_to: Cursor, grace_ms: u64, bases: &[&Self]) -> Self {
        let chunks = vec![Self::chunk(space, 40), Self::chunk(space, 40)];
        Self::of(space, chunks, up_to, grace_ms, bases)
    }

    pub fn of(space: &mut TestSpace, chunks: Vec<Batch>, up_to: Cursor, grace_ms: u64, bases: &[&Self]) -> Self {
        let (ids, bases) = (chunks.iter().map(Batch::id).collect(), bases.iter().map(|it| it.id()).collect());
        let trim = Trim { chunks: ids, up_to, bases, rejects: Vec::new(), at_ms: 0, grace_ms };
        Self { entry: space.act(Action::Trim(trim)), chunks }
    }

    pub fn chunk(space: &TestSpace, size: usize) -> Batch {
        space.seal(&space.admin, size, |header| header.kind = Kind::Chunk)
    }

    pub fn id(&self) -> EntryId {
        self.entry.id()
    }

    pub fn chunk_ids(&self) -> Vec<BatchId> {
        self.chunks.iter().map(Batch::id).collect()
    }

    /// Sends the entry and then the chunks. Returns the head after them.
    pub fn upload(&self, client: &mut Client) -> Cursor {
        client.amend(&[&self.entry], None).unwrap();
        self.chunks.iter().map(|chunk| client.push(chunk).unwrap()).last().unwrap()
    }
}
