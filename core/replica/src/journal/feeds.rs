//! Where each feed has come to among a space's operations and apologies.

use rusqlite::Connection;
use triplicate_merge::{ApologyId, Dot};

use super::log::{self, LoggedOperation};
use crate::spaces::SpaceRef;
use crate::state::apologies;
use crate::statements::Statements;
use crate::{Db, Result};

/// The numbers of the last operation and apology that are done. Advancing by 0 leaves one as it is.
pub type Place = [i64; 2];

pub enum Next {
    /// With its cause, which is the same on every device, whichever duplicate it has.
    Operation(LoggedOperation, Dot),
    Apology(ApologyId),
}

/// The first item that is not done, and the place after it. Operations come in order of arrival, then apologies.
pub fn next(connection: &Connection, space: SpaceRef, name: &str) -> Result<Option<(Next, Place)>> {
    let sql = "select operation_seq, apology_seq from triplicate__feeds where space = ? and name = ?";
    let (after_operation, after_apology) = connection.rows(sql, (space.row, name))?.pop().unwrap_or_default();
    if let Some((seq, operation, cause)) = log::next_after(connection, space, after_operation)? {
        return Ok(Some((Next::Operation(operation, cause), [seq, 0])));
    }
    Ok(apologies::next_open_after(connection, space, after_apology)?.map(|(seq, id)| (Next::Apology(id), [0, seq])))
}

pub fn advance(db: &Db, space: SpaceRef, name: &str, [operation, apology]: Place) -> Result<()> {
    let sql = "insert into triplicate__feeds values (?1, ?2, ?3, ?4, ?5)
               on conflict do update set operation_seq = max(operation_seq, ?3), apology_seq = max(apology_seq, ?4)";
    db.sql.run(sql, (space.row, name, operation, apology, has_missed(&db.sql, space, name)?)).map(drop)
}

/// Whether a trim has dropped operations that the feed had not passed. One that starts after a trim has.
pub fn has_missed(connection: &Connection, space: SpaceRef, name: &str) -> Result<bool> {
    let sql = "select coalesce((select has_missed from triplicate__feeds where space = ?1 and name = ?2),
                               exists (select 1 from triplicate__snapshots where space = ?1 and is_adopted))";
    connection.value(sql, (space.row, name))
}

pub fn clear_missed(db: &Db, space: SpaceRef, name: &str) -> Result<()> {
    let sql = "insert into triplicate__feeds values (?, ?, 0, 0, 0) on conflict do update set has_missed = 0";
    db.sql.run(sql, (space.row, name)).map(drop)
}

/// Notes that the operation with this number has been dropped.
pub(crate) fn note_missed(db: &Db, space: SpaceRef, seq: i64) -> Result<()> {
    db.sql
        .run("update triplicate__feeds set has_missed = 1 where space = ? and operation_seq < ?", [space.row, seq])
        .map(drop)
}

/// Whether a feed has yet to be given some operation.
pub(crate) fn is_any_behind(connection: &Connection, space: SpaceRef) -> Result<bool> {
    let slowest: Option<i64> =
        connection.value("select min(operation_seq) from triplicate__feeds where space = ?", [space.row])?;
    Ok(slowest.map(|seq| log::next_after(connection, space, seq)).transpose()?.flatten().is_some())
}
