//! How far this device has come in the relay's history, and what the relay's clock shows.

use rusqlite::{Connection, params};
use triplicate_protocol::codec;
use triplicate_protocol::wire::Cursor;

use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::{Statements, maybe_stored_at};
use crate::{Db, Error, Result};

/// The relay's clock when this device's shows `now_ms`, as far as the last sync could tell.
pub fn relay_time(connection: &Connection, space: SpaceRef, now_ms: u64) -> Result<u64> {
    let ahead = connection.value("select relay_clock_ahead from triplicate__spaces where space = ?", [space.row])?;
    Ok(now_ms.saturating_add_signed(ahead))
}

/// Records the history in which the relay has just accepted batches, so that losing it will be noticed.
pub fn note_acknowledged(db: &mut Db, space: SpaceRef, head: Cursor) -> Result<()> {
    if head.position > progress(&db.sql, space)?.acknowledged.position {
        db.sql.run(
            "update triplicate__spaces set acknowledged = ? where space = ?",
            params![codec::encode(&head), space.row],
        )?;
    }
    Ok(())
}

/// The relay's clock, going by how far ahead of this device's it was when last heard.
pub(crate) fn relay_now_ms(db: &Db, space: SpaceRef) -> Result<u64> {
    relay_time(&db.sql, space, db.now_ms())
}

/// How far sync has come.
#[derive(Debug, Clone, Copy)]
pub struct Progress {
    pub history: i64,
    pub received: Cursor,
    pub acknowledged: Cursor,
    pub synced_at_ms: Option<u64>,
}

pub fn progress(connection: &Connection, space: SpaceRef) -> Result<Progress> {
    let sql = "select history, received, acknowledged, synced_at from triplicate__spaces where space = ?";
    let found = connection.one(sql, [space.row], |row| {
        Ok(Progress {
            history: row.get(0)?,
            received: maybe_stored_at(row, 1)?.unwrap_or_default(),
            acknowledged: maybe_stored_at(row, 2)?.unwrap_or_default(),
            synced_at_ms: row.get::<_, Option<i64>>(3)?.map(i64::cast_unsigned),
        })
    })?;
    found.ok_or_else(|| Error::not_found("space", space.id))
}

pub fn note_relay_clock(db: &mut Db, space: SpaceRef, relay_now_ms: u64) -> Result<()> {
    let ahead = relay_now_ms.wrapping_sub(db.now_ms()).cast_signed();
    // Small differences are network delay, and not worth a write.
    let sql = "update triplicate__spaces set relay_clock_ahead = ?2 where space = ?1 and abs(relay_clock_ahead - ?2 + 0.0) > 500";
    if db.sql.run(sql, [space.row, ahead])? > 0 {
        db.touch(space, Topic::Seats);
    }
    Ok(())
}

/// Notes that this device has just had everything that the relay has.
pub fn note_synced(db: &mut Db, space: SpaceRef) -> Result<()> {
    let sql = "update triplicate__spaces set synced_at = ? where space = ?";
    db.sql.run(sql, [db.now_ms().cast_signed(), space.row])?;
    db.touch_sync(space);
    Ok(())
}

pub(crate) fn note_received(db: &Db, space: SpaceRef, next: Cursor) -> Result<()> {
    db.sql
        .run("update triplicate__spaces set received = ? where space = ?", (codec::encode(&next), space.row))
        .map(drop)
}

/// Goes back to the start of a history that is not the one that this device knew.
pub(super) fn start_over(db: &Db, space: SpaceRef) -> Result<()> {
    let sql =
        "update triplicate__spaces set received = null, acknowledged = null, history = history + 1 where space = ?";
    db.sql.run(sql, [space.row]).map(drop)
}
