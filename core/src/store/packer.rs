//! Making packs. Reading, folding, checking and compressing hold no lock, so a commit waits at most for one swap.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::Mutex;
use rusqlite::params;
use serde::Serialize;
use triplicate_protocol::batch::{self, Kind, RunRange};
use triplicate_protocol::ids::SpaceId;

use super::inbound::batch_at;
use super::outbound::BATCH_BYTES;
use super::packs::{self, Packed};
use super::{Durability, Engine};
use crate::error::contain;
use crate::sql::Statements;
use crate::{Error, Result};
use triplicate_merge::pack::Contents;

/// A pack is no larger than a batch may be, so a relay that takes those takes it, and a poor link loses little.
const PACK_BYTES: usize = BATCH_BYTES;
/// These two bound the packer's memory, and how long a swap holds up commits here and on each receiver.
const OPENED_BYTES: usize = 8 << 20;
const BATCHES_PER_PACK: usize = 2048;

/// What [`Space::compact`](crate::Space::compact) did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Compaction {
    /// How many packs it made.
    pub packs: u64,
    /// How many batches they replaced, earlier packs included.
    pub replaced: u64,
    /// How much smaller that makes the history, here and on the relay.
    pub saved_bytes: u64,
}

#[derive(Clone, Copy)]
struct Effort {
    /// Packs under this size are merged, once there are `small_packs` of them. Each merge is sent again.
    small_pack_bytes: usize,
    small_packs: usize,
    compression_level: i32,
}

const IN_BACKGROUND: Effort = Effort { small_pack_bytes: 32 << 10, small_packs: 8, compression_level: 9 };
const ON_REQUEST: Effort = Effort { small_pack_bytes: PACK_BYTES / 2, small_packs: 2, compression_level: 17 };

/// A batch of this device's, and a guess at what it will take up in a pack.
type Candidate = (i64, i64);

/// Packs in the background, on a thread that lasts only while there is something to pack.
#[derive(Default)]
pub(super) struct Packer {
    queue: Mutex<Queue>,
    /// Two packers in one process would only undo each other's work.
    turn: Mutex<()>,
}

#[derive(Default)]
struct Queue {
    due: BTreeSet<SpaceId>,
    is_running: bool,
    thread: Option<JoinHandle<()>>,
}

impl Packer {
    pub fn is_this_thread(&self) -> bool {
        self.queue.lock().thread.as_ref().is_some_and(|thread| thread.thread().id() == std::thread::current().id())
    }

    /// Waits for the thread, which stops at its next step once the store is closed.
    pub fn join(&self) {
        let thread = self.queue.lock().thread.take();
        if let Some(thread) = thread.filter(|thread| thread.thread().id() != std::thread::current().id()) {
            drop(thread.join());
        }
    }
}

impl Engine {
    /// Packs all that is worth it, and shrinks the files.
    pub fn compact(&self, space: SpaceId) -> Result<Compaction> {
        self.check_not_writing()?;
        let done = self.pack(space, ON_REQUEST)?;
        self.with_writer(|db| super::open::empty_wal(&db.sql)).map(|_| done)
    }

    /// Starts packing if it is due, as when an earlier process ended too soon to finish.
    pub fn pack_if_due(&self, space: SpaceId) -> Result<()> {
        if self.read_space(space, |sql, space| packs::is_due(sql, space))? {
            self.pack_in_background([space]);
        }
        Ok(())
    }

    pub fn is_packing(&self) -> bool {
        self.packer.queue.lock().is_running
    }

    pub(super) fn pack_in_background(&self, spaces: impl IntoIterator<Item = SpaceId>) {
        let is_wanted = self.environment.packs_in_background && !self.is_suspended();
        let Some(engine) = self.shared.upgrade().filter(|_| is_wanted) else { return };
        let mut queue = self.packer.queue.lock();
        queue.due.extend(spaces);
        if !queue.is_running && !queue.due.is_empty() {
            // Without a thread, the next commit or sync tries again.
            queue.thread = std::thread::Builder::new().name("triplicate-pack".to_owned()).spawn(|| engine.drain()).ok();
            queue.is_running = queue.thread.is_some();
        }
    }

    fn drain(self: Arc<Self>) {
        let next = || {
            let mut queue = self.packer.queue.lock();
            let space = queue.due.pop_first().filter(|_| !self.is_suspended());
            queue.is_running = space.is_some();
            space
        };
        while let Some(space) = next() {
            let packed = contain(|| match self.read_space(space, |sql, space| packs::is_due(sql, space))? {
                true => self.pack(space, IN_BACKGROUND).map(drop),
                false => Ok(()),
            });
            if let Err(problem) = packed {
                tracing::debug!(%space, %problem, "packing stopped");
            }
        }
        self.signals.wake();
    }

    fn pack(&self, space: SpaceId, effort: Effort) -> Result<Compaction> {
        let (_turn, mut done) = (self.packer.turn.lock(), Compaction::default());
        let (end, slack): (i64, i64) = self.read_space(space, |sql, space| {
            let newest = "select coalesce(max(seq), 0) from triplicate__outbox where space = ?";
            Ok((
                sql.value(newest, [space.row])?,
                sql.value("select slack from triplicate__spaces where space = ?", [space.row])?,
            ))
        })?;
        if self.trust(space)?.may_pack(self.identity.device()) {
            // One batch a write, and none that was committed since, so that this ends and commits get their turns.
            while self.write_space(space, Durability::Relaxed, |db, space| {
                let sql = "select exists (select 1 from triplicate__outbox where space = ? and seq <= ?)";
                Ok(db.sql.value(sql, [space.row, end])? && db.seal(space, BATCH_BYTES)?)
            })? {}
            let loose =
                self.candidates(space, "indexed by triplicate__loose where slack is not null", PACK_BYTES * 64)?;
            self.pack_each(space, &loose, 1, effort, &mut done)?;
            let small =
                self.candidates(space, "indexed by triplicate__packs where pack is not null", effort.small_pack_bytes)?;
            if small.len() >= effort.small_packs {
                self.pack_each(space, &small, 2, effort, &mut done)?;
            }
        }
        self.write_space(space, Durability::Relaxed, |db, space| {
            db.sql.run("update triplicate__spaces set slack = max(0, slack - ?) where space = ?", [slack, space.row])
        })?;
        Ok(done)
    }

    /// Oldest first. A batch that the relay refused as too large would only take others down with it.
    fn candidates(&self, space: SpaceId, which: &str, under_bytes: usize) -> Result<Vec<Candidate>> {
        let sql = format!(
            "select batch, max(0, length(bytes) - coalesce(slack, 0)) from triplicate__batches b {which}
             and space = ? and author = ? and length(bytes) < ?
             and not exists (select 1 from triplicate__set_aside where batch = b.batch)
             and not exists (select 1 from triplicate__uploads where batch = b.batch and reason = 'too_large') order by batch"
        );
        let author = self.identity.device();
        self.read_space(space, |connection, space| {
            connection.rows(&sql, params![space.row, author.0, under_bytes as i64])
        })
    }

    /// Packs neighbours, at least `fewest` at a time.
    fn pack_each(
        &self,
        space: SpaceId,
        mut candidates: &[Candidate],
        fewest: usize,
        effort: Effort,
        done: &mut Compaction,
    ) -> Result<()> {
        let mut most = BATCHES_PER_PACK;
        while !candidates.is_empty() {
            let Some(sources) = self.read_sources(space, &candidates[..most.min(candidates.len())])? else { break };
            let (count, bytes) = (sources.rows.len(), sources.sealed_bytes);
            let packed = if count >= fewest { sources.into_pack(effort)? } else { None };
            let size = packed.as_ref().map_or(usize::MAX, |packed| packed.compressed.len() + packs::BATCH_SLACK);
            if size > PACK_BYTES && count > fewest {
                most = count / 2;
                continue;
            }
            let taken;
            ((taken, candidates), most) = (candidates.split_at(count), BATCHES_PER_PACK);
            match packed.filter(|_| size < bytes) {
                Some(packed) => {
                    if !self.write_space(space, Durability::Relaxed, |db, space| db.install_pack(space, packed))? {
                        break;
                    }
                    done.packs += 1;
                    done.replaced += count as u64;
                    done.saved_bytes += (bytes - size) as u64;
                }
                // A lone small batch may yet find company; others would be tried in vain every time.
                None if bytes > packs::BATCH_SLACK * 4 => self.write_space(space, Durability::Relaxed, |db, _| {
                    let sql = "update triplicate__batches set slack = null where batch = ? and slack is not null";
                    taken.iter().try_for_each(|(row, _)| db.sql.run(sql, [row]).map(drop))
                })?,
                None => {}
            }
        }
        Ok(())
    }

    /// Opens as many of the first candidates as go in one pack. `None` if someone else has packed one meanwhile.
    fn read_sources(&self, space: SpaceId, candidates: &[Candidate]) -> Result<Option<Sources>> {
        let (trust, mut guess) = (self.trust(space)?, 0);
        let contents = Contents::new(space, self.identity.device());
        let mut sources = Sources { contents, rows: Vec::new(), ranges: Vec::new(), sealed_bytes: 0 };
        for (row, size) in candidates {
            guess += size;
            if !sources.rows.is_empty() && (guess > PACK_BYTES as i64 || sources.contents.bytes > OPENED_BYTES) {
                break;
            }
            let Some(batch) = self.read(|sql| batch_at(sql, *row))? else { return Ok(None) };
            sources.contents.add(&trust.open(&batch).ok_or_else(|| Error::corrupt("a merged batch does not open"))?);
            sources.rows.push(*row);
            sources.ranges.extend(batch.header().kind.ranges());
            sources.sealed_bytes += batch.bytes().len();
        }
        Ok(Some(sources))
    }
}

/// The batches for one pack.
struct Sources {
    contents: Contents,
    rows: Vec<i64>,
    ranges: Vec<RunRange>,
    sealed_bytes: usize,
}

impl Sources {
    fn into_pack(mut self, effort: Effort) -> Result<Option<Packed>> {
        let Some((payload, pack)) = self.contents.packed() else { return Ok(None) };
        self.ranges.sort_unstable();
        self.ranges.dedup_by(|next, range| {
            let touches = next.run == range.run && next.first <= range.last + 1;
            range.last = if touches { range.last.max(next.last) } else { range.last };
            touches
        });
        Ok(Some(Packed {
            kind: Kind::Pack(self.ranges),
            compressed: batch::compress(&payload, effort.compression_level)?,
            sources: self.rows,
            keystrokes: packs::folded_away(&self.contents, &pack),
        }))
    }
}
