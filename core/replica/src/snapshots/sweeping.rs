//! Deleting the history that adopted snapshots cover, a little in each transaction. A stage that is cut off starts over.

use std::collections::VecDeque;

use rusqlite::Connection;
use triplicate_merge::op::{self, Op, RecordKey};
use triplicate_merge::snapshot::{Item, Reader};
use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::ids::DeviceId;

use super::{Adopted, Kept, Stage, arrival, erasures, making, merging};
use crate::draft::undo;
use crate::file::open;
use crate::journal::set_aside::{self, Obstacle};
use crate::journal::{batches, feeds, inbound, log, outbox};
use crate::remotes::cursors;
use crate::spaces::{self, SpaceRef};
use crate::state::{claims, tombstones};
use crate::trust::{self, Trust};
use crate::{Db, Result, Statements, query, snapshots};

/// What one transaction reads at most, and how many rows it changes.
const STEP_BYTES: usize = 256 << 10;
const STEP_BATCHES: usize = 256;
const STEP_PAGES: u32 = 256;

pub(super) fn begin(db: &Db, space: SpaceRef, needs_scrub: bool) -> Result<()> {
    let sql = "insert into triplicate__swaps (space, stage, needs_scrub, needs_collecting)
               values (?1, ?2, ?3, exists (select 1 from triplicate__attachments where space = ?1))
               on conflict do update set stage = ?2, needs_scrub = needs_scrub or ?3, needs_collecting = excluded.needs_collecting";
    db.sql.run(sql, (space.row, Stage::Adopted as i64, needs_scrub)).map(drop)
}

pub(super) fn reach(db: &mut Db, space: SpaceRef, stage: Stage) -> Result<()> {
    db.sql.run("update triplicate__swaps set stage = ? where space = ?", [stage as i64, space.row])?;
    // Upkeep that was put off can now be done.
    spaces::revise(db, space)
}

enum Place {
    Items(Reader),
    Batches(VecDeque<i64>),
    /// The last row of the log that is done.
    Log(i64),
    Pages,
}

/// One round of sweeping.
pub struct Sweep {
    numbers: Vec<usize>,
    place: Place,
}

/// Feeds get the grace period to catch up with the log, unless something is being erased.
fn waits_for_feeds(connection: &Connection, space: SpaceRef, trust: &Trust, now_ms: u64) -> Result<bool> {
    let Some(newest) = snapshots::numbers(connection, space, true)?.pop() else { return Ok(false) };
    let (_, trim) = snapshots::entry_at(&trust.roster, newest)?;
    let is_in_grace = cursors::relay_time(connection, space, now_ms)? < trim.at_ms.saturating_add(trim.grace_ms);
    Ok(is_in_grace && !needs_scrub(connection, space)? && feeds::is_any_behind(connection, space)?)
}

impl Sweep {
    /// Whether there is something to sweep that need not wait for a feed.
    pub fn is_due(connection: &Connection, space: SpaceRef, trust: &Trust, now_ms: u64) -> Result<bool> {
        Ok(match snapshots::stage(connection, space)? {
            Stage::Adopted | Stage::Pointed => true,
            Stage::Cleared => !waits_for_feeds(connection, space, trust, now_ms)?,
            Stage::Swept => false,
        })
    }

    pub fn start(db: &mut Db, space: SpaceRef) -> Result<Self> {
        let adopted = snapshots::adopted(db, space)?;
        let place = match snapshots::stage(&db.sql, space)? {
            Stage::Adopted => Place::Items(adopted.reader()),
            Stage::Pointed => Place::Batches(batches::rows(&db.sql, space)?.into()),
            Stage::Cleared | Stage::Swept => {
                Place::Log(log::start(&db.sql, space)?.map_or(i64::MAX, |first| first - 1))
            }
        };
        Ok(Self { numbers: adopted.numbers(), place })
    }

    /// Says whether there is more to do in this round.
    pub fn step(&mut self, db: &mut Db, space: SpaceRef) -> Result<bool> {
        let (trust, adopted) = (trust::of(db, space)?, snapshots::adopted(db, space)?);
        if adopted.numbers() != self.numbers {
            return Ok(false);
        }
        match &mut self.place {
            Place::Items(reader) => {
                let has_more = point_some(db, space, &trust, &adopted, reader)?;
                Ok(has_more || advance(db, space, Stage::Pointed)?)
            }
            Place::Batches(rows) if rows.is_empty() => {
                look_at_outbox(db, space, &adopted)?;
                advance(db, space, Stage::Cleared)
            }
            Place::Batches(rows) => clear_some(db, space, &trust, &adopted, rows).map(|()| true),
            Place::Log(after) => {
                match log::sweep(db, space, &adopted, *after)? {
                    Some(reached) => *after = reached,
                    None => self.place = Place::Pages,
                }
                Ok(true)
            }
            Place::Pages => Ok(open::release_some_pages(db, STEP_PAGES)? || advance(db, space, Stage::Swept)?),
        }
    }
}

/// Ends a round at `stage`.
fn advance(db: &mut Db, space: SpaceRef, stage: Stage) -> Result<bool> {
    if snapshots::stage(&db.sql, space)? < stage {
        reach(db, space, stage)?;
    }
    Ok(false)
}

/// Says whether there are more items.
fn point_some(db: &mut Db, space: SpaceRef, trust: &Trust, adopted: &Adopted, reader: &mut Reader) -> Result<bool> {
    let mut opened = 0;
    while opened < STEP_BYTES {
        match merging::next(reader, &db.sql, trust, |payload| opened += payload.len())? {
            None => return Ok(false),
            Some((Item::Kept { device, operation, .. }, chunk)) => {
                let kept = Kept { op: inbound::decode_op(db, space, &operation)?, device, chunk };
                let seq = log::keep(db, space, &kept, adopted.mark(), false)?;
                claims::note_kept(db, space, &kept, seq)?;
            }
            Some((Item::Carried { operation, .. }, chunk)) => {
                drop(merging::read_carried(db, space, &operation, chunk)?)
            }
            Some((Item::Erased(_) | Item::Edits(_), _)) => {}
        }
    }
    Ok(true)
}

fn goes(trust: &Trust, adopted: &Adopted, batch: &Batch) -> bool {
    match batch.header().kind {
        // One that no entry names is of a trim that this device began.
        Kind::Chunk if making::is_proposing(trust) && trust.roster.trim_with(batch.id()).is_none() => false,
        Kind::Chunk => !arrival::is_wanted_chunk(adopted, trust, batch),
        _ => arrival::is_covered(adopted, trust, batch),
    }
}

fn clear_some(db: &mut Db, space: SpaceRef, trust: &Trust, adopted: &Adopted, rows: &mut VecDeque<i64>) -> Result<()> {
    let mut bytes = 0;
    for _ in 0..STEP_BATCHES {
        let Some(row) = rows.pop_front_if(|_| bytes < STEP_BYTES) else { break };
        let Some(batch) = (!adopted.has_chunk(row)).then(|| batches::find(&db.sql, row)).transpose()?.flatten() else {
            continue;
        };
        let is_merged =
            batch.header().kind != Kind::Chunk && set_aside::obstacle(&db.sql, row)? != Some(Obstacle::NotAllowed);
        if is_merged && !adopted.was_made_from(&batch) {
            let payload = trust.open(&batch).unwrap_or_default();
            let ops = op::read_payload(&payload, space.id, db.environment.effect_kinds).filter_map(|(op, _)| op.ok());
            ops.into_iter().try_for_each(|op| look_at(db, space, adopted, batch.header().author, &op))?;
            bytes += payload.len();
        }
        if goes(trust, adopted, &batch) {
            // What was merged from it may not be what the snapshot has under the same names.
            db.work.rebuilds.extend((is_merged && !adopted.was_made_from(&batch)).then_some(space.id));
            batches::delete(db, space, row)?;
        }
        bytes += batch.bytes().len();
    }
    Ok(())
}

fn look_at_outbox(db: &mut Db, space: SpaceRef, adopted: &Adopted) -> Result<()> {
    outbox::each(db, space, |db, op| look_at(db, space, adopted, db.device(), op))
}

/// Looks at a merged operation that did not go into the snapshot.
fn look_at(db: &mut Db, space: SpaceRef, adopted: &Adopted, author: DeviceId, op: &Op) -> Result<()> {
    db.work.rebuilds.extend(adopted.covers(author, op).then_some(space.id));
    erasures::note_copies_in(db, space, op)?;
    op.erasures().try_for_each(|key| erasures::note_untrimmed(db, space, key))
}

/// Deletes every covered batch, before a rebuild. Says whether there were any.
pub(super) fn clear_all(db: &mut Db, space: SpaceRef) -> Result<bool> {
    let (trust, adopted, mut had_any) = (trust::of(db, space)?, snapshots::adopted(db, space)?, false);
    for row in batches::rows(&db.sql, space)? {
        if !adopted.has_chunk(row) && goes(&trust, &adopted, &batches::at(db, row)?) {
            had_any = batches::delete(db, space, row).map(|()| true)?;
        }
    }
    Ok(had_any)
}

/// Whether the file may still have bytes of something that was erased or forgotten.
pub fn needs_scrub(connection: &Connection, space: SpaceRef) -> Result<bool> {
    connection.value("select exists (select 1 from triplicate__swaps where space = ? and needs_scrub)", [space.row])
}

/// Whether attachments may be left that only the swept history named.
pub fn needs_collecting(connection: &Connection, space: SpaceRef) -> Result<bool> {
    connection
        .value("select exists (select 1 from triplicate__swaps where space = ? and needs_collecting)", [space.row])
}

/// `numbers` are the snapshots that were adopted when the collecting began.
pub(crate) fn note_collected(db: &mut Db, space: SpaceRef, numbers: &[usize]) -> Result<()> {
    note_done(db, space, numbers, "needs_collecting")
}

/// Deletes the last copies that rows hold. Writing the file anew comes next.
pub fn prepare_scrub(db: &mut Db, space: SpaceRef) -> Result<()> {
    let adopted = snapshots::adopted(db, space)?;
    let has_forgotten = |key: &RecordKey| {
        let from = (key.clone(), String::new(), 0);
        adopted.summaries().any(|it| it.closed.range(&from..).next().is_some_and(|(closed, ..)| closed == key))
    };
    undo::forget(db, space, |db, key| Ok(has_forgotten(key) || tombstones::is_erased(db, space, key)?))?;
    query::catch_up_search(&db.sql)?;
    query::purge_search(&db.sql)
}

/// `numbers` are the snapshots that were adopted when the scrub began.
pub fn note_scrubbed(db: &mut Db, space: SpaceRef, numbers: &[usize]) -> Result<()> {
    note_done(db, space, numbers, "needs_scrub")
}

fn note_done(db: &mut Db, space: SpaceRef, numbers: &[usize], need: &str) -> Result<()> {
    if snapshots::numbers(&db.sql, space, true)? == numbers {
        db.sql.run(&format!("update triplicate__swaps set {need} = 0 where space = ?"), [space.row])?;
        db.touch_sync(space);
    }
    Ok(())
}
