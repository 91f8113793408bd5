//! Making packs, a step at a time. Only sealing and the swap write, so a commit waits at most for one of those.

use std::sync::Arc;

use serde::Serialize;
use triplicate_merge::pack::Contents;
use triplicate_protocol::batch::{self, Kind, RunRange};
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::report::Report;
use triplicate_replica::journal::batches;
use triplicate_replica::journal::outbox::{self, BATCH_BYTES};
use triplicate_replica::journal::packs::{self, Batches, Candidate, Packed};
use triplicate_replica::{Durability, Error, Replica, Result};

/// A pack is no larger than a batch may be, so a relay that takes those takes it, and a poor link loses little.
const PACK_BYTES: usize = BATCH_BYTES;
/// These two bound the memory, and how long a swap holds up commits here and on each receiver.
const OPENED_BYTES: usize = 8 << 20;
const BATCHES_PER_PACK: usize = 2048;

/// What `Space::compact` did.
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
    is_only_if_due: bool,
    /// Packs under this size are merged, once there are `small_packs` of them. Each merge is sent again.
    small_pack_bytes: usize,
    small_packs: usize,
    compression_level: i32,
}

const IN_BACKGROUND: Effort =
    Effort { is_only_if_due: true, small_pack_bytes: 32 << 10, small_packs: 8, compression_level: 9 };
const ON_REQUEST: Effort =
    Effort { is_only_if_due: false, small_pack_bytes: PACK_BYTES / 2, small_packs: 2, compression_level: 17 };

enum Stage {
    Starting,
    /// The outbox up to this place, so that it ends however fast commits come.
    Sealing(i64),
    /// At most this many of the next candidates.
    Reading(usize),
    Folding(Sources),
    Swapping(Option<Packed>, Taken),
    Finishing,
}

/// One round of packing one space: first its loose batches, then its small packs.
pub struct Packing {
    space: SpaceId,
    effort: Effort,
    stage: Stage,
    candidates: Vec<Candidate>,
    is_merging_packs: bool,
    /// What the space stood to save when this began.
    savings: i64,
    done: Compaction,
}

/// How many candidates went into one pack, and their size.
#[derive(Clone, Copy)]
struct Taken {
    count: usize,
    sealed_bytes: usize,
}

impl Packing {
    pub fn in_background(space: SpaceId) -> Self {
        Self::new(space, IN_BACKGROUND)
    }

    pub fn on_request(space: SpaceId) -> Self {
        Self::new(space, ON_REQUEST)
    }

    fn new(space: SpaceId, effort: Effort) -> Self {
        let (candidates, is_merging_packs, savings, done) = Default::default();
        Self { space, effort, stage: Stage::Starting, candidates, is_merging_packs, savings, done }
    }

    /// Whether the next step opens the store's file. The long one does not.
    pub fn needs_file(&self) -> bool {
        !matches!(self.stage, Stage::Folding(_))
    }

    /// Does a bounded amount of work, and returns what was done once that is all.
    pub fn step(&mut self, replica: &Arc<Replica>) -> Result<Option<Compaction>> {
        let space = self.space;
        self.stage = match std::mem::replace(&mut self.stage, Stage::Finishing) {
            Stage::Starting => {
                let (end, savings) = replica
                    .read_space(space, |sql, space| Ok((outbox::end(sql, space)?, packs::savings(sql, space)?)))?;
                if self.effort.is_only_if_due && !packs::is_due(savings) {
                    return Ok(Some(self.done));
                }
                self.savings = savings;
                if replica.trust(space)?.may_pack(replica.device()) { Stage::Sealing(end) } else { Stage::Finishing }
            }
            Stage::Sealing(end) => self.seal(replica, end)?,
            Stage::Reading(most) => match self.read(replica, most)? {
                Some(sources) => Stage::Folding(sources),
                None => self.next_pass(replica)?,
            },
            Stage::Folding(sources) => self.fold(sources)?,
            Stage::Swapping(packed, taken) => self.swap(replica, packed, taken)?,
            Stage::Finishing => {
                replica
                    .write_space(space, Durability::Relaxed, |db, space| packs::note_saved(db, space, self.savings))?;
                return Ok(Some(self.done));
            }
        };
        Ok(None)
    }

    fn seal(&mut self, replica: &Arc<Replica>, end: i64) -> Result<Stage> {
        if replica.write_space(self.space, Durability::Relaxed, |db, space| {
            Ok(outbox::has_up_to(&db.sql, space, end)? && outbox::seal(db, space, BATCH_BYTES)?)
        })? {
            return Ok(Stage::Sealing(end));
        }
        self.list(replica, Batches::Loose, PACK_BYTES * 64).map(|()| Stage::Reading(BATCHES_PER_PACK))
    }

    fn list(&mut self, replica: &Arc<Replica>, which: Batches, under_bytes: usize) -> Result<()> {
        let author = replica.device();
        self.candidates =
            replica.read_space(self.space, |sql, space| packs::candidates(sql, space, author, which, under_bytes))?;
        Ok(())
    }

    fn next_pass(&mut self, replica: &Arc<Replica>) -> Result<Stage> {
        if std::mem::replace(&mut self.is_merging_packs, true) {
            return Ok(Stage::Finishing);
        }
        self.list(replica, Batches::Packs, self.effort.small_pack_bytes)?;
        let are_enough = self.candidates.len() >= self.effort.small_packs;
        Ok(if are_enough { Stage::Reading(BATCHES_PER_PACK) } else { Stage::Finishing })
    }

    /// Opens as many of the first candidates as go in one pack. `None` if there are none, or someone else has packed one.
    fn read(&self, replica: &Arc<Replica>, most: usize) -> Result<Option<Sources>> {
        let (trust, mut guess) = (replica.trust(self.space)?, 0);
        let contents = Contents::new(self.space, replica.device());
        let mut sources = Sources { contents, rows: Vec::new(), ranges: Vec::new(), sealed_bytes: 0, report: None };
        for (row, size) in self.candidates.iter().take(most) {
            guess += size;
            if !sources.rows.is_empty() && (guess > PACK_BYTES as i64 || sources.contents.bytes > OPENED_BYTES) {
                break;
            }
            let Some(batch) = replica.read(|sql| batches::find(sql, *row))? else { return Ok(None) };
            let (payload, report) = trust
                .open_with_report(&batch)
                .ok_or_else(|| Error::Corrupt("a merged batch does not open".to_owned()))?;
            sources.contents.add(&payload);
            sources.report = sources.report.into_iter().chain(report).max_by_key(|report| report.number);
            sources.rows.push(*row);
            sources.ranges.extend(batch.header().kind.ranges());
            sources.sealed_bytes += batch.bytes().len();
        }
        Ok(Some(sources).filter(|sources| !sources.rows.is_empty()))
    }

    fn fold(&self, sources: Sources) -> Result<Stage> {
        let fewest = if self.is_merging_packs { 2 } else { 1 };
        let taken = Taken { count: sources.rows.len(), sealed_bytes: sources.sealed_bytes };
        let packed = if taken.count >= fewest { sources.into_pack(self.effort)? } else { None };
        let size = packed.as_ref().map_or(usize::MAX, sealed_size);
        Ok(match size > PACK_BYTES && taken.count > fewest {
            true => Stage::Reading(taken.count / 2),
            false => Stage::Swapping(packed.filter(|_| size < taken.sealed_bytes), taken),
        })
    }

    fn swap(&mut self, replica: &Arc<Replica>, packed: Option<Packed>, taken: Taken) -> Result<Stage> {
        let mut rows = self.candidates.drain(..taken.count).map(|(row, _)| row).collect::<Vec<_>>().into_iter();
        match packed {
            Some(packed) => {
                let saved_bytes = taken.sealed_bytes - sealed_size(&packed);
                if !replica
                    .write_space(self.space, Durability::Relaxed, |db, space| packs::install(db, space, packed))?
                {
                    return self.next_pass(replica);
                }
                self.done.packs += 1;
                self.done.replaced += taken.count as u64;
                self.done.saved_bytes += saved_bytes as u64;
            }
            // A lone small batch may yet find company; others would be tried in vain every time.
            None if taken.sealed_bytes > packs::BATCH_SAVINGS * 4 => {
                replica.write(Durability::Relaxed, |db| rows.try_for_each(|row| packs::never_pack(db, row)))?;
            }
            None => {}
        }
        Ok(Stage::Reading(BATCHES_PER_PACK))
    }
}

fn sealed_size(packed: &Packed) -> usize {
    packed.compressed.len() + packs::BATCH_SAVINGS
}

/// The batches for one pack.
struct Sources {
    contents: Contents,
    rows: Vec<i64>,
    ranges: Vec<RunRange>,
    sealed_bytes: usize,
    /// The latest that they carry, which the pack carries on.
    report: Option<Report>,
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
            compressed: batch::with_report(batch::compress(&payload, effort.compression_level)?, self.report.as_ref()),
            sources: self.rows,
            keystrokes: packs::folded_away(&self.contents, &pack),
        }))
    }
}
