//! Which records are erased.

use rusqlite::Connection;
use triplicate_merge::erasure::{self, Tombstone};
use triplicate_merge::op::RecordKey;

use super::{apologies, records, sequences};
use crate::snapshots::erasures;
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result, Statements};

/// Most spaces have none, and then need not look for each record's.
pub(crate) fn has_any(db: &mut Db, space: SpaceRef) -> Result<bool> {
    if let Some(known) = db.work.has_tombstones.get(&space.row) {
        return Ok(*known);
    }
    let found = db.sql.value("select exists (select 1 from triplicate__tombstones where space = ?)", [space.row])?;
    Ok(*db.work.has_tombstones.entry(space.row).or_insert(found))
}

pub(crate) fn erased_lives(connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<u32> {
    let sql = "select lives from triplicate__tombstones where space = ? and record = ?";
    Ok(connection.one(sql, (space.row, Tombstone::of(space.id, key).record), |row| Ok(row.get(0)?))?.unwrap_or(0))
}

pub(crate) fn is_erased(db: &mut Db, space: SpaceRef, key: &RecordKey) -> Result<bool> {
    Ok(has_any(db, space)? && erased_lives(&db.sql, space, key)? >= Tombstone::of(space.id, key).lives)
}

/// The generation that follows so many erased lives.
pub(crate) fn generation_after(lives: u32, key: &RecordKey) -> Result<u32> {
    let used_up = || Error::invalid(format!("the record {:?} has been erased too often; use another id", key.id));
    erasure::first_generation(lives).ok_or_else(used_up)
}

/// Notes a tombstone, in a projection that has nothing of its record.
pub(crate) fn add(db: &mut Db, space: SpaceRef, Tombstone { record, lives }: Tombstone) -> Result<()> {
    let is_first = !has_any(db, space)?;
    let sql = "insert into triplicate__tombstones values (?, ?, ?3) on conflict do update set lives = max(lives, ?3)";
    db.sql.run(sql, (space.row, record, lives))?;
    db.work.has_tombstones.insert(space.row, true);
    if is_first { apologies::forget_rows(db, space) } else { Ok(()) }
}

pub(super) fn erase(db: &mut Db, space: SpaceRef, key: &RecordKey) -> Result<()> {
    let tombstone = Tombstone::of(space.id, key);
    add(db, space, tombstone)?;
    db.work.has_erased = true;
    let last = erasure::first_generation(tombstone.lives).map_or(u32::MAX, |next| next - 1);
    records::delete_up_to(db, space, &key.at(last))?;
    sequences::forget_record(db, space, &key.at(last))?;
    erasures::note_untrimmed(db, space, key)
}
