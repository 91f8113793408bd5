//! The spaces of a store. A space's row also holds other folders' counters, so that a commit writes one page for all.

use std::sync::Arc;

use rusqlite::{Connection, params};
use triplicate_merge::{Origin, Run, Stamp};
use triplicate_protocol::crypto;
use triplicate_protocol::ids::SpaceId;

use crate::query::Topic;
use crate::statements::Statements;
use crate::trust::{self, Route, Trust};
use crate::{Db, Error, Result, snapshots};

/// A space, as this store numbers it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SpaceRef {
    pub row: i64,
    pub id: SpaceId,
    /// Part of every text's key, so that no cached document outlives a rebuild.
    pub rebuilds: i64,
}

/// What drafting first reads of a space. It is kept, so that a write of many operations reads it once.
#[derive(Clone)]
pub struct Standing {
    space: i64,
    stored_clock: Stamp,
    pub trust: Arc<Trust>,
}

pub fn find(connection: &Connection, id: SpaceId) -> Result<SpaceRef> {
    let sql = "select space, rebuilds from triplicate__spaces where id = ?";
    let found =
        connection.one(sql, [id.to_string()], |row| Ok(SpaceRef { row: row.get(0)?, id, rebuilds: row.get(1)? }))?;
    found.ok_or_else(|| Error::not_found("space", id))
}

/// Oldest first.
pub fn list(connection: &Connection) -> Result<Vec<SpaceId>> {
    ids(connection, "select id from triplicate__spaces order by space")
}

/// All but the home space, oldest first.
pub fn of_the_app(connection: &Connection) -> Result<Vec<SpaceId>> {
    ids(connection, "select id from triplicate__spaces where not is_home order by space")
}

/// The home space of this device's person.
pub fn home(connection: &Connection) -> Result<Option<SpaceRef>> {
    ids(connection, "select id from triplicate__spaces where is_home")?.pop().map(|id| find(connection, id)).transpose()
}

fn ids(connection: &Connection, sql: &str) -> Result<Vec<SpaceId>> {
    connection.all(sql, [], |row| row.get::<_, String>(0)?.parse().map_err(Error::corrupt))
}

pub(crate) fn insert(db: &mut Db, id: SpaceId, route: &Route) -> Result<SpaceRef> {
    db.sql.run(
        "insert into triplicate__spaces (id, clock) values (?, ?)",
        params![id.to_string(), Stamp::default().to_bytes()],
    )?;
    let space = find(&db.sql, id)?;
    trust::save_route(db, space, route)?;
    Ok(space)
}

pub(crate) fn revise(db: &mut Db, space: SpaceRef) -> Result<()> {
    db.sql.run("update triplicate__spaces set revision = revision + 1 where space = ?", [space.row])?;
    db.work.standing = None;
    db.trust.note_revised(space);
    db.touch_sync(space);
    db.touch(space, Topic::Members);
    Ok(())
}

pub(crate) fn standing(db: &mut Db, space: SpaceRef) -> Result<&Standing> {
    let standing = match db.work.standing.take().filter(|standing| standing.space == space.row) {
        Some(standing) => standing,
        None => {
            let clock = db.sql.value("select clock from triplicate__spaces where space = ?", [space.row])?;
            Standing { space: space.row, stored_clock: Stamp::from_bytes(clock), trust: trust::of(db, space)? }
        }
    };
    Ok(db.work.standing.insert(standing))
}

/// For this device's next operation: a stamp above all that it has seen in the space, and the next id of its run.
pub(crate) fn next_origin(db: &mut Db, space: SpaceRef) -> Result<Origin> {
    let (now_ms, stored) = (db.now_ms(), standing(db, space)?.stored_clock);
    let stamp = stored.max(db.work.observed.get(&space).map(|(clock, _)| *clock).unwrap_or_default()).next(now_ms);
    let run = db.runs.entry(space.row).or_insert_with(|| Run::new(crypto::random(&mut db.rng)));
    Ok(Origin { stamp, id: run.id(now_ms), device: db.identity.device() })
}

/// Notes that an operation has the id of [`next_origin`].
pub(crate) fn use_id(db: &mut Db, space: SpaceRef) {
    let next = db.runs.remove(&space.row).and_then(Run::next);
    db.runs.extend(next.map(|next| (space.row, next)));
}

/// Leaves the id of [`next_origin`] unused. A run has no gaps, so the next starts another.
pub(crate) fn end_run(db: &mut Db, space: SpaceRef) {
    db.runs.remove(&space.row);
}

/// The space as it is from now on.
pub(crate) fn note_rebuild(db: &Db, id: SpaceId) -> Result<SpaceRef> {
    db.sql
        .run("update triplicate__spaces set rebuilds = rebuilds + 1, untrimmed = 0 where id = ?", [id.to_string()])?;
    find(&db.sql, id)
}

/// Notes a stamp, and that so many bytes have been added to the history.
pub(crate) fn observe(db: &mut Db, space: SpaceRef, stamp: Stamp, bytes: usize) {
    let (clock, added) = db.work.observed.entry(space).or_default();
    (*clock, *added) = (stamp.max(*clock), *added + bytes as i64);
}

/// Writes what merging has met.
pub(crate) fn flush_observed(db: &mut Db) -> Result<()> {
    for (space, (clock, added)) in std::mem::take(&mut db.work.observed) {
        let sql = "update triplicate__spaces set clock = max(clock, ?), untrimmed = untrimmed + ? where space = ?";
        db.sql.run(sql, (clock.to_bytes(), added, space.row))?;
        snapshots::due::note_growth(db, space, added)?;
    }
    Ok(())
}
