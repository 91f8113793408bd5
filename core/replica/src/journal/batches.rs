//! The signed batches that this device holds.

use rusqlite::{Connection, Row, params};
use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::codec;
use triplicate_protocol::ids::{BatchId, DeviceId};

use super::packs;
use super::set_aside::{self, Obstacle};
use crate::query::Topic;
use crate::remotes::uploads;
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::{Db, Error, Result};

pub fn find(connection: &Connection, row: i64) -> Result<Option<Batch>> {
    connection.one("select id, bytes from triplicate__batches where batch = ?", [row], |row| {
        let id = BatchId(row.get(0)?);
        let batch = Batch::parse(row.get(1)?).ok().filter(|batch| batch.id() == id);
        batch.ok_or_else(|| Error::corrupt(format!("batch {id} does not match its hash")))
    })
}

/// The space's first batch after the row `after`, and its own row.
pub(crate) fn next_after(connection: &Connection, space: SpaceRef, after: i64) -> Result<Option<(i64, Batch)>> {
    let sql = "select batch from triplicate__batches where batch > ? and +space = ? order by batch limit 1";
    connection.one(sql, [after, space.row], |row| Ok(row.get(0)?))?.map_or(Ok(None), |row| {
        // Outside a transaction, a pack may have replaced it just now.
        find(connection, row)?.map_or_else(|| next_after(connection, space, row), |batch| Ok(Some((row, batch))))
    })
}

pub fn row_of(connection: &Connection, space: SpaceRef, id: BatchId) -> Result<Option<i64>> {
    let sql = "select batch from triplicate__batches where space = ? and id = ?";
    connection.one(sql, params![space.row, id.0], |row| Ok(row.get(0)?))
}

pub(crate) fn at(db: &Db, row: i64) -> Result<Batch> {
    find(&db.sql, row)?.ok_or_else(|| Error::corrupt("a batch is missing"))
}

/// `keystrokes` is how many of its operations are known only to edit text.
pub(crate) fn insert(db: &mut Db, space: SpaceRef, batch: &Batch, keystrokes: usize) -> Result<i64> {
    let savings = packs::savings_of(db, space, batch, keystrokes);
    let header = batch.header();
    let (run, number, pack) = match &header.kind {
        Kind::Kept | Kind::Chunk => (None, None, None),
        Kind::Packable { run, number } => (Some(run.0), Some(number.cast_signed()), None),
        pack @ Kind::Pack(_) => (None, None, Some(codec::encode(pack))),
    };
    let is_named = (header.kind == Kind::Chunk).then_some(false);
    db.sql.run(
        "insert into triplicate__batches values (null, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        params![space.row, batch.id().0, header.author.0, run, number, pack, savings, batch.bytes(), is_named],
    )?;
    Ok(db.sql.last_insert_rowid())
}

pub(crate) fn delete(db: &mut Db, space: SpaceRef, row: i64) -> Result<()> {
    db.sql.run("delete from triplicate__batches where batch = ?", [row])?;
    uploads::remove(db, row)?;
    set_aside::remove(db, row)?;
    touch(db, space);
    Ok(())
}

/// The row and id of each chunk that an entry names, or of each that none does yet.
pub(crate) fn chunks(connection: &Connection, space: SpaceRef, are_named: bool) -> Result<Vec<(i64, BatchId)>> {
    let sql = "select batch, id from triplicate__batches indexed by triplicate__chunks
               where space = ? and is_named is not null and is_named = ?";
    connection.all(sql, (space.row, are_named), |row| Ok((row.get(0)?, BatchId(row.get(1)?))))
}

pub(crate) fn note_named(db: &Db, row: i64) -> Result<()> {
    db.sql.run("update triplicate__batches set is_named = 1 where batch = ? and not is_named", [row]).map(drop)
}

/// The rows of all a space's batches, oldest first.
pub(crate) fn rows(connection: &Connection, space: SpaceRef) -> Result<Vec<i64>> {
    connection.all("select batch from triplicate__batches where space = ? order by +batch", [space.row], |row| {
        Ok(row.get(0)?)
    })
}

/// Notes a change in what is waiting, refused or set aside.
pub(crate) fn touch(db: &mut Db, space: SpaceRef) {
    db.touch(space, Topic::Batches);
    db.touch_sync(space);
}

/// Visits the row, id and author of each batch that is not void, oldest first. `is_relayed` leaves out those with work
/// of this device's that no relay has had.
pub(crate) fn each_that_counts(
    db: &Db,
    space: SpaceRef,
    is_relayed: bool,
    mut visit: impl FnMut(i64, BatchId, DeviceId),
) -> Result<()> {
    let sql = "select batch, id, author from triplicate__batches b where space = ? and is_named is not 0
               and not exists (select 1 from triplicate__set_aside where batch = b.batch and reason = ?)
               and not (? and exists (select 1 from triplicate__uploads where batch = b.batch and operations > 0)) order by batch";
    let visit = |row: &Row<'_>| {
        visit(row.get(0)?, BatchId(row.get(1)?), DeviceId(row.get(2)?));
        Ok(())
    };
    db.sql.all(sql, (space.row, Obstacle::NotAllowed, is_relayed), visit).map(drop)
}
