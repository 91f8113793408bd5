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
    let sql = "insert into triplicate__feeds values (?1, ?2, ?3, ?4)
               on conflict do update set operation_seq = max(operation_seq, ?3), apology_seq = max(apology_seq, ?4)";
    db.sql.run(sql, (space.row, name, operation, apology)).map(drop)
}
