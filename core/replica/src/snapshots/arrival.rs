//! Deciding what to do with a snapshot once all its chunks are here.
//!
//! A device that holds all that it was made from has the right state already, and only has to check it. Any other
//! rebuilds from it at once, since it lacks something.

use std::collections::BTreeSet;
use std::sync::Arc;

use rusqlite::Connection;
use triplicate_merge::op::{self, Op};
use triplicate_merge::snapshot::{self, Item, PRUNING};
use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::ids::{BatchId, EntryId};
use triplicate_protocol::membership::Trim;

use super::{Adopted, Snapshot, Stage, due, erasures, progress, sweeping, texts};
use crate::journal::batches;
use crate::journal::set_aside::{self, Obstacle};
use crate::remotes::{confirmations, uploads};
use crate::spaces::{self, SpaceRef};
use crate::state::{rebuild, tombstones};
use crate::trust::{self, Trust};
use crate::{Db, Error, Result, Statements, snapshots};

const DIFFERS: &str = "this snapshot differs from the history that it stands for, so this device keeps that history";
const BUILT_ON_FALSE: &str = "this snapshot was made from one that this device found false";

/// Whether a batch from the relay need not even be stored: a snapshot covers it, or it is a chunk that nothing needs.
pub(crate) fn is_needless(db: &mut Db, space: SpaceRef, trust: &Trust, batch: &Batch) -> Result<bool> {
    let adopted = snapshots::adopted(db, space)?;
    if batch.header().kind == Kind::Chunk {
        return Ok(!is_wanted_chunk(&adopted, trust, batch));
    }
    if !is_covered(&adopted, trust, batch) {
        return Ok(false);
    }
    if progress::has_dropped_all(&db.sql, space, &adopted)? {
        let payload = trust.open(batch).unwrap_or_default();
        for op in op::read_payload(&payload, space.id, op::LEVEL).filter_map(|(op, _)| op.ok()) {
            erasures::note_copies_in(db, space, &op)?;
        }
    }
    Ok(true)
}

/// Two trims can name one chunk, as when a restored relay made an admin propose it again.
pub(super) fn is_wanted_chunk(adopted: &Adopted, trust: &Trust, chunk: &Batch) -> bool {
    let replaced = trust.roster.replaced_by(&adopted.entries());
    let mut standing = trust.roster.trims().filter(|(entry, _)| !replaced.contains(&entry.id()));
    standing.any(|(entry, trim)| entry.author() == chunk.header().author && trim.chunks.contains(&chunk.id()))
}

pub(super) fn is_covered(adopted: &Adopted, trust: &Trust, batch: &Batch) -> bool {
    let header = batch.header();
    let has = |bytes: triplicate_merge::Result<&[u8]>| {
        bytes.ok().and_then(op::id_of).is_some_and(|id| adopted.has(header.author, id))
    };
    let has_each = || trust.open(batch).is_some_and(|payload| op::split_payload(&payload).all(has));
    !adopted.0.is_empty() && (adopted.has_batch(batch) || (header.kind == Kind::Kept && has_each()))
}

/// A stored chunk is being admitted, perhaps not for the first time.
pub(crate) fn note_chunk(db: &mut Db, space: SpaceRef, row: i64) -> Result<()> {
    batches::note_named(db, row)?;
    db.work.arrivals.insert(space.id);
    // It carried an operation that this release may now read.
    if snapshots::adopted(db, space)?.has_chunk(row) {
        db.work.rebuilds.insert(space.id);
    }
    Ok(())
}

/// The relay has taken a batch, which may be the last chunk of this device's own snapshot.
pub(crate) fn note_uploaded(db: &mut Db, space: SpaceRef, row: i64) -> Result<()> {
    if db.sql.value("select is_named is not null from triplicate__batches where batch = ?", [row])? {
        db.work.arrivals.insert(space.id);
    }
    Ok(())
}

/// What keeps a snapshot out is noted on its first chunk.
pub(super) fn obstacle(connection: &Connection, space: SpaceRef, trim: &Trim) -> Result<Option<Obstacle>> {
    let first = trim.chunks.first().map(|id| batches::row_of(connection, space, *id)).transpose()?.flatten();
    first.map_or(Ok(None), |row| set_aside::obstacle(connection, row))
}

/// Whether this device has found the snapshot false, or one that it was made from.
pub(super) fn is_distrusted(connection: &Connection, space: SpaceRef, trim: &Trim) -> Result<bool> {
    Ok(obstacle(connection, space, trim)? == Some(Obstacle::Invalid))
}

/// Decides on whatever has arrived in this transaction. Returns the space as it then is.
pub(crate) fn consider_if_due(db: &mut Db, mut space: SpaceRef) -> Result<SpaceRef> {
    while db.work.arrivals.remove(&space.id) {
        consider(db, space).and_then(|()| db.flush())?;
        space = spaces::find(&db.sql, space.id)?;
    }
    Ok(space)
}

/// Looks at every snapshot that has not been decided on.
fn consider(db: &mut Db, space: SpaceRef) -> Result<()> {
    let trust = trust::of(db, space)?;
    for (row, id) in batches::chunks(&db.sql, space, false)? {
        if trust.roster.trim_with(id).is_some() {
            batches::note_named(db, row).and_then(|()| uploads::queue_refill(db, space, row))?;
        }
    }
    let mut have = snapshots::entries(&db.sql, space, &trust.roster, true)?;
    have.extend(snapshots::entries(&db.sql, space, &trust.roster, false)?);
    let (mut replaced, mut distrusted, mut lacks_any) = (trust.roster.replaced_by(&have), BTreeSet::new(), false);
    let dropped = progress::read(&db.sql, space)?.dropped;
    for (number, (entry, trim)) in trust.roster.trims().enumerate() {
        if have.contains(&entry.id()) || replaced.contains(&entry.id()) {
            continue;
        }
        let is_tainted = trim.bases.iter().any(|base| distrusted.contains(base));
        let awaits_relay = entry.author() == db.device() && trust.address().is_some() && dropped != Some(entry.id());
        match whole(db, space, &trust, (number, trim), is_tainted, awaits_relay)? {
            None if is_tainted || is_distrusted(&db.sql, space, trim)? => _ = distrusted.insert(entry.id()),
            None => {}
            Some(snapshot) => {
                let has_bases = trim.bases.iter().all(|base| have.contains(base) && !replaced.contains(base));
                let is_held =
                    has_bases && sources_of(&db.sql, space, &snapshot, db.environment.effect_kinds)?.is_some();
                db.sql.run("insert into triplicate__snapshots values (?, ?, 0)", (space.row, number as i64))?;
                have.push(entry.id());
                (replaced, lacks_any) = (trust.roster.replaced_by(&have), lacks_any || !is_held);
                due::wake(db, space)?;
            }
        }
    }
    if lacks_any { adopt_by_rebuilding(db, space) } else { Ok(()) }
}

/// A snapshot whose chunks are all here and count. This device's own must be on the relay too, or it could be left as the
/// only one to have trimmed.
fn whole(
    db: &mut Db,
    space: SpaceRef,
    trust: &Trust,
    (number, trim): (usize, &Trim),
    is_tainted: bool,
    awaits_relay: bool,
) -> Result<Option<Snapshot>> {
    let rows = snapshots::chunk_rows(&db.sql, space, trim)?.unwrap_or_default();
    for row in &rows {
        let is_unsent = awaits_relay && uploads::is_listed(&db.sql, *row)?;
        if is_unsent || set_aside::obstacle(&db.sql, *row)?.is_some() {
            return Ok(None);
        }
    }
    let Some(&first) = rows.first() else { return Ok(None) };
    if is_tainted {
        return set_aside::add(db, space, first, Obstacle::Invalid, BUILT_ON_FALSE).map(|()| None);
    }
    let level = db.environment.effect_kinds;
    let read =
        snapshots::open_chunk(&db.sql, trust, first).and_then(|it| Ok(snapshot::read_chunk(&it, level).map(drop)?));
    let read = read.and_then(|()| Snapshot::read(&db.sql, space, trust, number));
    or_set_aside(db, space, first, read)
}

fn or_set_aside<T>(db: &mut Db, space: SpaceRef, first_chunk: i64, read: Result<T>) -> Result<Option<T>> {
    let (obstacle, detail) = match read {
        Ok(value) => return Ok(Some(value)),
        Err(error) if error.is_storage_failure() => return Err(error),
        Err(Error::NeedsUpgrade(detail)) => (Obstacle::NeedsUpgrade, detail),
        Err(error) => (Obstacle::Invalid, error.to_string()),
    };
    set_aside::add(db, space, first_chunk, obstacle, &detail).map(|()| None)
}

/// Reads a snapshot through before anything is given up for it.
fn is_sound(db: &mut Db, space: SpaceRef, trust: &Trust, snapshot: &Snapshot) -> Result<bool> {
    let level = db.environment.effect_kinds;
    let read = snapshot.chunks.iter().try_for_each(|row| {
        for item in snapshot::read_chunk(&snapshots::open_chunk(&db.sql, trust, *row)?, level)?.items()? {
            if let Item::Kept { operation, .. } = item {
                Op::read(&operation, space.id, level)?;
            }
        }
        Ok(())
    });
    Ok(or_set_aside(db, space, snapshot.chunks[0], read)?.is_some())
}

/// The rows of the batches that a snapshot was made from, if all are merged here and this release prunes them alike.
pub fn sources_of(
    connection: &Connection,
    space: SpaceRef,
    snapshot: &Snapshot,
    level: u32,
) -> Result<Option<Vec<i64>>> {
    let recipe = snapshot.summary.recipe;
    if (recipe.pruning, recipe.level) != (PRUNING, level) {
        return Ok(None);
    }
    let sql = "select batch from triplicate__batches b where space = ? and id between ? and ? and is_named is null
               and not exists (select 1 from triplicate__set_aside where batch = b.batch and reason in (?, ?))";
    let row_of = |source: &snapshot::Source| {
        let range = (space.row, source, [&source[..], &[u8::MAX; 32]].concat(), Obstacle::NoKey, Obstacle::NotAllowed);
        connection.one(sql, range, |row| Ok(row.get(0)?)).transpose()
    };
    snapshot.summary.sources.iter().map(row_of).collect::<Option<_>>().transpose()
}

/// What checking a snapshot against this device's history found.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Finding {
    Same,
    Differs,
    /// Some of that history has gone since.
    Unknown,
}

/// Acts on the check of the snapshot `number`, unless another process has.
pub fn conclude(db: &mut Db, space: SpaceRef, number: usize, finding: Finding) -> Result<()> {
    let (trust, waiting) = (trust::of(db, space)?, snapshots::numbers(&db.sql, space, false)?);
    if waiting.first() != Some(&number) {
        return Ok(());
    }
    let snapshot = Snapshot::read(&db.sql, space, &trust, number)?;
    if finding == Finding::Same {
        return adopt(db, space, &[number]).and_then(|before| texts::close(db, space, &before));
    }
    if finding == Finding::Differs {
        set_aside::add(db, space, snapshot.chunks[0], Obstacle::Invalid, DIFFERS)?;
    }
    reconsider(db, space)
}

/// Has all that wait be decided again, since they may rest on one that has fallen.
fn reconsider(db: &mut Db, space: SpaceRef) -> Result<()> {
    db.sql.run("delete from triplicate__snapshots where space = ? and not is_adopted", [space.row])?;
    db.work.arrivals.insert(space.id);
    spaces::revise(db, space)
}

/// From now on these snapshots stand in for what they cover. Returns those that did before.
fn adopt(db: &mut Db, space: SpaceRef, numbers: &[usize]) -> Result<Arc<Adopted>> {
    db.flush()?;
    let (trust, before) = (trust::of(db, space)?, snapshots::adopted(db, space)?);
    for number in numbers {
        db.sql.run(
            "update triplicate__snapshots set is_adopted = 1 where space = ? and trim = ?",
            (space.row, *number as i64),
        )?;
    }
    let replaced: BTreeSet<EntryId> =
        trust.roster.replaced_by(&snapshots::entries(&db.sql, space, &trust.roster, true)?);
    for (number, _) in (0_i64..).zip(trust.roster.trims()).filter(|(_, (entry, _))| replaced.contains(&entry.id())) {
        db.sql.run("delete from triplicate__snapshots where space = ? and trim = ?", [space.row, number])?;
    }
    db.sql.run("update triplicate__spaces set untrimmed = 0 where space = ?", [space.row])?;
    db.work.adopted.remove(&space.row);
    spaces::revise(db, space)?;
    let adopted = snapshots::adopted(db, space)?;
    adopted.summaries().for_each(|summary| spaces::observe(db, space, summary.clock, 0));
    let has_erased = erasures::note_trimmed(db, space, &adopted)?;
    let has_forgotten = texts::rescue(db, space, &before, &adopted)?;
    sweeping::begin(db, space, has_erased || has_forgotten)?;
    due::wake(db, space).map(|()| before)
}

/// Ends the standing of each snapshot that has a chunk among `void`, and says whether there was one. Its chunks stay, so it is
/// adopted again if someone vouches for them.
pub(crate) fn give_up(db: &mut Db, space: SpaceRef, void: &[BatchId]) -> Result<bool> {
    db.flush()?;
    let (trust, mut has_any) = (trust::of(db, space)?, false);
    for number in snapshots::numbers(&db.sql, space, true)? {
        if snapshots::entry_at(&trust.roster, number)?.1.chunks.iter().any(|chunk| void.contains(chunk)) {
            db.sql.run("delete from triplicate__snapshots where space = ? and trim = ?", [space.row, number as i64])?;
            has_any = true;
        }
    }
    if has_any {
        db.work.adopted.remove(&space.row);
        reconsider(db, space)?;
    }
    Ok(has_any)
}

fn adopt_by_rebuilding(db: &mut Db, space: SpaceRef) -> Result<()> {
    let (trust, numbers) = (trust::of(db, space)?, snapshots::numbers(&db.sql, space, false)?);
    let replaced = trust.roster.replaced_by(&snapshots::entries(&db.sql, space, &trust.roster, false)?);
    for number in &numbers {
        let snapshot = Snapshot::read(&db.sql, space, &trust, *number)?;
        if !replaced.contains(&snapshot.entry) && !is_sound(db, space, &trust, &snapshot)? {
            return reconsider(db, space);
        }
    }
    adopt(db, space, &numbers)?;
    db.flush()?;
    let had_history = sweeping::clear_all(db, space)?;
    db.work.rebuilds.remove(&space.id);
    rebuild::space(db, space.id)?;
    let space = spaces::find(&db.sql, space.id)?;
    let adopted = snapshots::adopted(db, space)?;
    if had_history && tombstones::has_any(db, space)? {
        sweeping::begin(db, space, true)?;
    }
    sweeping::reach(db, space, Stage::Cleared)?;
    erasures::note_late_edits(db, space, 0)?;
    confirmations::note_covered(db, space, &adopted)
}
