//! The rows of one space, and the statements that read and write them.

use serde::de::DeserializeOwned;
use triplicate_protocol::batch::{Batch, Header, Kind, RunRange};
use triplicate_protocol::codec;
use triplicate_protocol::ids::{BatchId, DeviceId, EntryId, RunId, SpaceId, Tag};
use triplicate_protocol::membership::Entry;
use triplicate_protocol::wire::Cursor;

use super::Value::{self, Bytes, Integer};
use super::{Ending, Pack, Row, Slot, SpaceState, StorageError, Transaction, Trims};

/// The number of a batch that is not packable.
const NO_NUMBER: i64 = -1;
/// The `due_ms` of a space that has nothing to drop.
const NEVER: i64 = -1;
/// About the most that one statement deletes.
const DELETED_BATCHES: usize = 4096;
const DELETED_BYTES: i64 = 32 << 20;

impl Slot {
    /// Reads `position, prior, id, size`.
    pub(super) fn read(row: &dyn Row) -> Result<Self, StorageError> {
        let before = Cursor { position: count(row, 0)?.saturating_sub(1), hash: array(row, 1)? };
        Ok(Self { before, id: BatchId(array(row, 2)?), bytes: count(row, 3)? })
    }
}

/// One space's rows within a transaction.
pub struct Tables<'a> {
    transaction: &'a mut dyn Transaction,
    space: SpaceId,
}

impl<'a> Tables<'a> {
    pub(super) fn new(transaction: &'a mut dyn Transaction, space: SpaceId) -> Self {
        Self { transaction, space }
    }

    /// The space.
    pub fn space(&self) -> SpaceId {
        self.space
    }

    /// Runs a query whose `$1` is the space.
    pub(super) fn select<T>(
        &mut self,
        sql: &'static str,
        values: &[Value<'_>],
        read: impl Fn(&dyn Row) -> Result<T, StorageError>,
    ) -> Result<Vec<T>, StorageError> {
        let mut rows = Vec::new();
        let values = [&[Bytes(&self.space.0)], values].concat();
        self.transaction.query(sql, &values, &mut |row| read(row).map(|it| rows.push(it)))?;
        Ok(rows)
    }

    /// Runs a statement whose `$1` is the space.
    pub(super) fn execute(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<(), StorageError> {
        self.transaction.execute(sql, &[&[Bytes(&self.space.0)], values].concat())
    }

    /// `None` if the relay has no such space.
    pub fn state(&mut self) -> Result<Option<SpaceState>, StorageError> {
        let sql = "SELECT position, hash, digest, batches, bytes, roster, owner, holds, ended, contenders, trims,
                          attachments, attachment_bytes, lacks
                   FROM spaces WHERE space = $1";
        let read = |row: &dyn Row| {
            let ended = row.integer(8)?;
            Ok(SpaceState {
                head: Cursor { position: count(row, 0)?, hash: array(row, 1)? },
                digest: array(row, 2)?,
                batches: count(row, 3)?,
                bytes: count(row, 4)?,
                roster: array(row, 5)?,
                owner: String::from_utf8_lossy(row.bytes(6)?).into_owned(),
                holds: decoded(row, 7)?,
                contenders: decoded(row, 9)?,
                ended: [Ending::Destroyed, Ending::Deleted].into_iter().find(|ending| *ending as i64 == ended),
                trims: if row.bytes(10)?.is_empty() { Trims::default() } else { decoded(row, 10)? },
                attachments: count(row, 11)?,
                attachment_bytes: count(row, 12)?,
                lacks: count(row, 13)?,
            })
        };
        Ok(self.select(sql, &[], read)?.pop())
    }

    /// Creates or updates the space's own row. Its owner never changes.
    pub fn save(&mut self, state: &SpaceState) -> Result<(), StorageError> {
        let trims = if state.trims == Trims::default() { Vec::new() } else { codec::encode(&state.trims) };
        self.execute(
            "INSERT INTO spaces (space, position, hash, digest, batches, bytes, roster, owner, holds, ended, contenders,
                                 trims, due_ms, attachments, attachment_bytes, lacks)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16)
             ON CONFLICT (space) DO UPDATE
             SET position = $2, hash = $3, digest = $4, batches = $5, bytes = $6, roster = $7, holds = $9, ended = $10,
                 contenders = $11, trims = $12, due_ms = $13, attachments = $14, attachment_bytes = $15, lacks = $16",
            &[
                integer(state.head.position),
                Bytes(&state.head.hash),
                Bytes(&state.digest),
                integer(state.batches),
                integer(state.bytes),
                Bytes(&state.roster),
                Bytes(state.owner.as_bytes()),
                Bytes(&codec::encode(&state.holds)),
                Integer(state.ended.map_or(0, |ending| ending as i64)),
                Bytes(&codec::encode(&state.contenders)),
                Bytes(&trims),
                state.trims.due_ms().map_or(Integer(NEVER), integer),
 integer(state.attachments), integer(state.attachment_bytes), integer(state.lacks),
            ],
        )
    }

    /// The membership entries, parents first.
    pub fn entries(&mut self) -> Result<Vec<(EntryId, Vec<u8>)>, StorageError> {
        let sql = "SELECT id, body FROM entries WHERE space = $1 ORDER BY number";
        self.select(sql, &[], |row| Ok((EntryId(array(row, 0)?), row.bytes(1)?.to_vec())))
    }

    /// Stores the entry that has `number` others before it.
    pub fn add_entry(&mut self, number: usize, entry: &Entry) -> Result<(), StorageError> {
        let sql = "INSERT INTO entries (space, number, id, body) VALUES ($1, $2, $3, $4)";
        self.execute(sql, &[integer(number as u64), Bytes(&entry.id().0), Bytes(entry.bytes())])
    }

    /// Deletes every membership entry.
    pub fn delete_entries(&mut self) -> Result<(), StorageError> {
        self.execute("DELETE FROM entries WHERE space = $1", &[])
    }

    /// Up to `limit` batches from position `first` on.
    pub fn slots(&mut self, first: u64, limit: usize) -> Result<Vec<Slot>, StorageError> {
        let sql = "SELECT position, prior, id, size FROM batches WHERE space = $1 AND position >= $2 ORDER BY position LIMIT $3";
        self.select(sql, &[integer(first), integer(limit as u64)], Slot::read)
    }

    /// The batches at positions `first..=last`.
    pub fn bodies(&mut self, first: u64, last: u64) -> Result<Vec<Vec<u8>>, StorageError> {
        let sql = "SELECT body FROM batches WHERE space = $1 AND position BETWEEN $2 AND $3 ORDER BY position";
        self.select(sql, &[integer(first), integer(last)], |row| Ok(row.bytes(0)?.to_vec()))
    }

    /// Whether the batch is stored.
    pub fn contains(&mut self, batch: &Batch) -> Result<bool, StorageError> {
        let sql = "SELECT 1 FROM batches WHERE space = $1 AND author = $2 AND run = $3 AND number = $4 AND id = $5";
        let (run, number) = place_in_run(&batch.header().kind);
        self.exists(sql, &[Bytes(&batch.header().author.0), Bytes(run), Integer(number), Bytes(&batch.id().0)])
    }

    /// Whether a batch after `position` carries `tag`.
    pub fn is_tagged_after(&mut self, tag: Tag, position: u64) -> Result<bool, StorageError> {
        let sql = "SELECT 1 FROM tags WHERE space = $1 AND tag = $2 AND position > $3";
        self.exists(sql, &[Bytes(&tag.0), integer(position)])
    }

    /// Whether a batch after `position` is by `author`.
    pub fn has_written_after(&mut self, author: DeviceId, position: u64) -> Result<bool, StorageError> {
        let sql = "SELECT 1 FROM batches WHERE space = $1 AND position > $2 AND author = $3 LIMIT 1";
        self.exists(sql, &[integer(position), Bytes(&author.0)])
    }

    pub(super) fn exists(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<bool, StorageError> {
        Ok(!self.select(sql, values, |_| Ok(()))?.is_empty())
    }

    /// The packs of `author` that cover some of `run` from the number `first` on.
    pub fn packs(&mut self, author: DeviceId, run: RunId, first: u64) -> Result<Vec<Pack>, StorageError> {
        let sql = "SELECT b.position, b.prior, b.id, b.size, b.kind
                   FROM pack_runs p JOIN batches b ON b.space = p.space AND b.position = p.position
                   WHERE p.space = $1 AND p.author = $2 AND p.run = $3 AND p.highest >= $4";
        self.select(sql, &[Bytes(&author.0), Bytes(&run.0), integer(first)], |row| {
            Ok(Pack { slot: Slot::read(row)?, kind: decoded(row, 4)? })
        })
    }

    /// The packs that may replace a batch. One that does covers all its ranges, so looking under the first is enough.
    pub fn packs_over(&mut self, header: &Header) -> Result<Vec<Pack>, StorageError> {
        header.kind.ranges().first().map_or(Ok(Vec::new()), |first| self.packs(header.author, first.run, first.last))
    }

    /// The packable batches of `author` within `range`.
    pub fn packable(&mut self, author: DeviceId, range: &RunRange) -> Result<Vec<Slot>, StorageError> {
        let sql = "SELECT position, prior, id, size FROM batches
                   WHERE space = $1 AND author = $2 AND run = $3 AND number BETWEEN $4 AND $5 AND number >= 0";
        self.select(
            sql,
            &[Bytes(&author.0), Bytes(&range.run.0), integer(range.first), integer(range.last)],
            Slot::read,
        )
    }

    /// Stores `batch` after `state`'s head, and counts it in `state`, which the caller saves.
    pub fn append(&mut self, state: &mut SpaceState, batch: &Batch) -> Result<Slot, StorageError> {
        let (slot, header) = (state.next_slot(batch), batch.header());
        let (position, (run, number)) = (integer(slot.position()), place_in_run(&header.kind));
        let kind = if let Kind::Pack(_) = header.kind { codec::encode(&header.kind) } else { Vec::new() };
        self.execute(
            "INSERT INTO batches (space, position, prior, id, size, author, run, number, kind, body)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)",
            &[
                position,
                Bytes(&slot.before.hash),
                Bytes(&slot.id.0),
                integer(slot.bytes),
                Bytes(&header.author.0),
                Bytes(run),
                Integer(number),
                Bytes(&kind),
                Bytes(batch.bytes()),
            ],
        )?;
        for tag in &header.tags {
            let sql = "INSERT INTO tags (space, tag, position) VALUES ($1, $2, $3)
                       ON CONFLICT (space, tag) DO UPDATE SET position = $3";
            self.execute(sql, &[Bytes(&tag.0), position])?;
        }
        for (run, highest) in runs_of_pack(&header.kind) {
            let sql = "INSERT INTO pack_runs (space, author, run, position, highest) VALUES ($1, $2, $3, $4, $5)";
            self.execute(sql, &[Bytes(&header.author.0), Bytes(&run.0), position, integer(highest)])?;
        }
        if header.kind == Kind::Chunk {
            self.execute("INSERT INTO chunks (space, position) VALUES ($1, $2)", &[position])?;
        }
        state.add(&slot);
        Ok(slot)
    }

    /// Deletes a batch that a pack replaces, and counts it out of `state`.
    pub fn delete(&mut self, state: &mut SpaceState, slot: &Slot) -> Result<(), StorageError> {
        state.subtract(slot);
        self.execute("DELETE FROM batches WHERE space = $1 AND position = $2", &[integer(slot.position())])
    }

    /// Deletes a pack of `author` that another replaces, and counts it out of `state`.
    pub fn delete_pack(&mut self, state: &mut SpaceState, author: DeviceId, pack: &Pack) -> Result<(), StorageError> {
        for (run, _) in runs_of_pack(&pack.kind) {
            let sql = "DELETE FROM pack_runs WHERE space = $1 AND author = $2 AND run = $3 AND position = $4";
            self.execute(sql, &[Bytes(&author.0), Bytes(&run.0), integer(pack.slot.position())])?;
        }
        self.delete(state, &pack.slot)
    }

    /// Deletes every batch and attachment, and records why in `state`. The membership entries stay.
    pub fn end(&mut self, state: &mut SpaceState, ending: Ending) -> Result<(), StorageError> {
        *state =
            SpaceState { roster: state.roster, owner: state.owner.clone(), ended: Some(ending), ..Default::default() };
        self.delete_batches()?;
        self.end_attachments()?;
        self.execute("DELETE FROM tags WHERE space = $1", &[])?;
        self.execute("DELETE FROM chunks WHERE space = $1", &[])?;
        self.execute("DELETE FROM swaps WHERE space = $1", &[])?;
        self.execute("DELETE FROM visits WHERE space = $1", &[])?;
        self.execute("DELETE FROM wake_marks WHERE space = $1", &[])?;
        self.execute("DELETE FROM replaced_cursors WHERE space = $1", &[])?;
        self.execute("DELETE FROM pack_runs WHERE space = $1", &[])
    }

    /// A step at a time, since a statement has a deadline and a space has no largest size.
    fn delete_batches(&mut self) -> Result<(), StorageError> {
        let delete = "DELETE FROM batches WHERE space = $1 AND position BETWEEN $2 AND $3";
        let (mut first, mut bytes) = (i64::MIN, 0_i64);
        loop {
            let sql =
                "SELECT position, size FROM batches WHERE space = $1 AND position >= $2 ORDER BY position LIMIT $3";
            let values = [Integer(first), integer(DELETED_BATCHES as u64)];
            let page = self.select(sql, &values, |row| Ok((row.integer(0)?, row.integer(1)?)))?;
            for (index, &(position, size)) in page.iter().enumerate() {
                bytes = bytes.saturating_add(size);
                if bytes >= DELETED_BYTES || index + 1 == page.len() {
                    self.execute(delete, &[Integer(first), Integer(position)])?;
                    (first, bytes) = (position, 0);
                }
            }
            if page.len() < DELETED_BATCHES {
                return Ok(());
            }
        }
    }
}

/// The `run` and `number` columns.
pub(super) fn place_in_run(kind: &Kind) -> (&[u8], i64) {
    match kind {
        Kind::Packable { run, number } => (&run.0, i64::try_from(*number).unwrap_or(i64::MAX)),
        _ => (&[], NO_NUMBER),
    }
}

/// Each run, with the highest number covered in it.
fn runs_of_pack(kind: &Kind) -> Vec<(RunId, u64)> {
    let Kind::Pack(ranges) = kind else { return Vec::new() };
    ranges.chunk_by(|one, next| one.run == next.run).map(|same| (same[0].run, same[same.len() - 1].last)).collect()
}

/// A position from a device can be any number; nothing is stored that high.
pub(super) fn integer(value: u64) -> Value<'static> {
    Integer(i64::try_from(value).unwrap_or(i64::MAX))
}

fn damaged(column: usize) -> StorageError {
    StorageError::Damaged(format!("column {column} of a row has the wrong shape"))
}

pub(super) fn count(row: &dyn Row, column: usize) -> Result<u64, StorageError> {
    row.integer(column)?.try_into().map_err(|_| damaged(column))
}

pub(super) fn array<const N: usize>(row: &dyn Row, column: usize) -> Result<[u8; N], StorageError> {
    row.bytes(column)?.try_into().map_err(|_| damaged(column))
}

pub(super) fn decoded<T: DeserializeOwned>(row: &dyn Row, column: usize) -> Result<T, StorageError> {
    codec::decode("column", row.bytes(column)?).map_err(|_| damaged(column))
}
