//! The facts behind an apology, for an app that words its own message. They are looked up, since its grounds are frozen.

use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use triplicate_merge::{ApologyId, Dot, Family};
use triplicate_protocol::ids::DeviceId;

use crate::spaces::SpaceRef;
use crate::state::ledger::entries::WRITE_OFF;
use crate::state::{claims, seats, sequences};
use crate::{Result, Statements};

/// What the operation that is owed an apology did to one pool's balance.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ApologyEntry {
    /// The pool.
    pub pool: String,
    /// `take`, `give` or `write_off`.
    pub kind: String,
    /// The units, as committed.
    pub amount: i64,
    /// How many of them settlements have voided.
    pub voided: i64,
    /// It does not fit, and awaits settling.
    pub owed: bool,
}

#[derive(Default)]
pub struct Details {
    pub device: Option<DeviceId>,
    pub entries: Vec<ApologyEntry>,
    pub holder: Option<String>,
    pub numbers: Vec<i64>,
    pub row: Option<Value>,
}

/// `device` is the author of its first operation, if the log has that.
pub fn of(connection: &Connection, space: SpaceRef, id: ApologyId, device: Option<DeviceId>) -> Result<Details> {
    let state = super::state_of(connection, space, id)?;
    let grounds = state.shown();
    let (subject, cause) = (&grounds.subject, grounds.cause);
    let mut details = Details { device, entries: entries(connection, space, cause)?, ..Details::default() };
    match Family::of(grounds.kind) {
        Family::Seat => details.holder = seats::booked_for(connection, space, subject, cause)?,
        Family::Sequence => details.numbers = sequences::issued_again(connection, space, subject, cause)?,
        Family::Rule => {
            details.row = grounds.row().and_then(|row| serde_json::from_str(row).ok());
            // The log forgets plain edits when they are packed or trimmed.
            details.device = details.row.as_ref().and_then(|row| row["device"].as_str()?.parse().ok());
        }
        Family::Pool | Family::Uniquifier | Family::App => {}
    }
    Ok(details)
}

/// In the order that they were committed.
pub(crate) fn entries(connection: &Connection, space: SpaceRef, cause: Dot) -> Result<Vec<ApologyEntry>> {
    let Some((seq, _)) = claims::winner(connection, space, cause)? else { return Ok(Vec::new()) };
    let sql = "select p.pool, triplicate__kind(kind), amount, iif(verdict = 'void', amount, coalesce(voided, 0)),
                      blame is not null and verdict is null
               from triplicate__ledger e indexed by triplicate__ledger_by_operation
               cross join triplicate__pools p on p.number = e.pool where seq = ? and kind <= ? order by e.number";
    connection.all(sql, (seq, WRITE_OFF), |row| {
        let (pool, kind, amount, voided, owed) = row.try_into()?;
        Ok(ApologyEntry { pool, kind, amount, voided, owed })
    })
}
