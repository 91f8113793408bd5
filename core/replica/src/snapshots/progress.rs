//! What the relay says of a space's trims, and what this device tells it.

use std::collections::BTreeSet;

use rusqlite::Connection;
use triplicate_protocol::codec;
use triplicate_protocol::ids::{DeviceId, EntryId};
use triplicate_protocol::membership::Roster;
use triplicate_protocol::wire::TrimProgress;

use super::{Adopted, Stage, arrival, due, making, sweeping};
use crate::journal::batches;
use crate::journal::set_aside::{self, Obstacle};
use crate::query::Topic;
use crate::remotes::{cursors, uploads};
use crate::spaces::SpaceRef;
use crate::state::tombstones;
use crate::statements::maybe_stored_at;
use crate::trust::{self, Trust};
use crate::{Db, Result, Statements, snapshots};

pub fn read(connection: &Connection, space: SpaceRef) -> Result<TrimProgress> {
    let sql = "select progress from triplicate__swaps where space = ?";
    Ok(connection.one(sql, [space.row], |row| maybe_stored_at(row, 0))?.flatten().unwrap_or_default())
}

pub fn note(db: &mut Db, space: SpaceRef, progress: &TrimProgress) -> Result<()> {
    if read(&db.sql, space)? == *progress {
        return Ok(());
    }
    let sql = "insert into triplicate__swaps (space, progress) values (?1, ?2) on conflict do update set progress = ?2";
    db.sql.run(sql, (space.row, codec::encode(progress)))?;
    db.work.arrivals.insert(space.id);
    db.touch_sync(space);
    db.touch(space, Topic::Attachments);
    due::wake(db, space)
}

/// The trim whose history this device no longer has in any file.
pub fn swapped_to(connection: &Connection, space: SpaceRef, roster: &Roster) -> Result<Option<EntryId>> {
    let is_done = snapshots::stage(connection, space)? >= Stage::Cleared
        && !sweeping::needs_collecting(connection, space)?
        && !sweeping::needs_scrub(connection, space)?;
    Ok(snapshots::entries(connection, space, roster, true)?.pop().filter(|_| is_done))
}

/// Whether sync has a step of a trim left to take.
pub fn is_relay_untold(connection: &Connection, space: SpaceRef, trust: &Trust, me: DeviceId) -> Result<bool> {
    if trust.roster.trims().next().is_none() {
        return Ok(making::is_proposing(trust));
    }
    let (progress, swapped) = (read(connection, space)?, swapped_to(connection, space, &trust.roster)?);
    let is_unlisted =
        progress.dropped != checked_drop(connection, space)? && !must_hold_refills(connection, space, trust)?;
    Ok(making::is_proposing(trust)
        || is_unlisted
        || swapped.is_some_and(|entry| !progress.swapped.contains(&(me, entry)))
        || uploads::has_unsent(connection, space, 0)? && !must_hold_refills(connection, space, trust)?)
}

/// Whether the relay should have nothing that these snapshots cover.
pub(super) fn has_dropped_all(connection: &Connection, space: SpaceRef, adopted: &Adopted) -> Result<bool> {
    Ok(read(connection, space)?.dropped.is_some_and(|dropped| adopted.entries() == [dropped]))
}

/// Whether the relay has dropped history for a snapshot that is not among those `here`, and that may yet count. One that is
/// false, or whose maker turns out to have been cut off, does not.
fn is_ahead_of(connection: &Connection, space: SpaceRef, roster: &Roster, here: &[EntryId]) -> Result<bool> {
    let dropped = read(connection, space)?.dropped.filter(|dropped| !snapshots::is_reached(roster, *dropped, here));
    let Some(trim) = dropped.and_then(|it| roster.trim(it)) else { return Ok(false) };
    Ok(!matches!(arrival::obstacle(connection, space, trim)?, Some(Obstacle::Invalid | Obstacle::NotAllowed)))
}

/// Whether this device's state may lack work that the relay now has only in a snapshot.
pub(crate) fn lacks_dropped(connection: &Connection, space: SpaceRef, trust: &Trust) -> Result<bool> {
    let [adopted, held] =
        [true, false].map(|are_adopted| snapshots::entries(connection, space, &trust.roster, are_adopted));
    is_ahead_of(connection, space, &trust.roster, &[adopted?, held?].concat())
}

/// Whether refilling the relay now could give it back what it has dropped.
pub(crate) fn must_hold_refills(connection: &Connection, space: SpaceRef, trust: &Trust) -> Result<bool> {
    if trust.roster.trims().next().is_none() {
        return Ok(false);
    }
    let adopted = snapshots::entries(connection, space, &trust.roster, true)?;
    Ok(snapshots::stage(connection, space)? < Stage::Cleared
        || is_ahead_of(connection, space, &trust.roster, &adopted)?)
}

/// An attempt that the relay took and then dropped would be refused, so the snapshot must say first.
pub fn must_hold_attempts(db: &mut Db, space: SpaceRef) -> Result<bool> {
    let trust = trust::of(db, space)?;
    Ok(trust.roster.trims().next().is_some() && lacks_dropped(&db.sql, space, &trust)?)
}

fn reconciled(connection: &Connection, space: SpaceRef) -> Result<Option<EntryId>> {
    let sql = "select reconciled from triplicate__swaps where space = ?";
    Ok(connection.one(sql, [space.row], |row| Ok(row.get::<_, Option<_>>(0)?))?.flatten().map(EntryId))
}

/// The relay's last drop, once this device has listed what was left.
pub(super) fn checked_drop(connection: &Connection, space: SpaceRef) -> Result<Option<EntryId>> {
    let is_listing =
        uploads::is_reconciling(connection, space)? || cursors::progress(connection, space)?.received.position == 0;
    Ok(reconciled(connection, space)?.filter(|_| !is_listing))
}

/// The relay drops by position, so it may have lost a batch that no snapshot covers, or kept one that one does. After each
/// drop, this lists its history again. Says whether it has started to.
pub fn reconcile_after_drop(db: &mut Db, space: SpaceRef) -> Result<bool> {
    let (trust, dropped) = (trust::of(db, space)?, read(&db.sql, space)?.dropped);
    if dropped == reconciled(&db.sql, space)? || must_hold_refills(&db.sql, space, &trust)? {
        return Ok(false);
    }
    db.sql.run("update triplicate__swaps set reconciled = ? where space = ?", (dropped.map(|it| it.0), space.row))?;
    if dropped.is_none() {
        return Ok(false);
    }
    // Work that does not count, and snapshots that never became whole, can have erased records in them. Only for that is such
    // work deleted, since it may be the last copy, and someone may yet vouch for it.
    let adopted = snapshots::adopted(db, space)?;
    let has_erased = tombstones::has_any(db, space)? || adopted.summaries().any(|summary| !summary.closed.is_empty());
    let all = set_aside::all(&db.sql, space)?.into_iter();
    let void = all.filter(|(_, obstacle)| has_erased && *obstacle == Obstacle::NotAllowed);
    let mut leftovers = BTreeSet::from_iter(void.map(|(row, _)| row));
    for (row, id) in batches::chunks(&db.sql, space, true)? {
        let trim = trust.roster.trim_with(id).and_then(|entry| entry.trim());
        let is_whole = trim.map_or(Ok(None), |trim| snapshots::chunk_rows(&db.sql, space, trim))?.is_some();
        leftovers.extend((!is_whole && !adopted.has_chunk(row)).then_some(row));
    }
    if !leftovers.is_empty() && has_erased {
        db.sql.run("update triplicate__swaps set needs_scrub = 1 where space = ?", [space.row])?;
        due::wake(db, space)?;
    }
    leftovers.into_iter().try_for_each(|row| batches::delete(db, space, row))?;
    uploads::start_reconciling(db, space).map(|()| true)
}
