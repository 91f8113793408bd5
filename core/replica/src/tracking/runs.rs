//! Telling this file's history of changes from any other.
//!
//! Numbers alone cannot: a restored store gives out the same ones again. So each opening that numbers a change first
//! leaves a random mark.

use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use triplicate_protocol::crypto::hash;

use crate::{Db, Result, Statements};

/// A cursor is too old once this many runs have followed its own.
const KEPT_RUNS: i64 = 1 << 16;

/// One moment in a space's history.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Head {
    run: i64,
    mark: [u8; 8],
    /// The highest number given out.
    pub number: i64,
}

/// `None` if the space is not tracked.
pub(super) fn head(connection: &Connection, space: i64) -> Result<Option<Head>> {
    let sql = "select run, mark, (select coalesce(max(number), 0) from triplicate__changes where space = ?1)
               from triplicate__change_runs where space = ?1 order by run desc limit 1";
    connection.one(sql, [space], |row| Ok(Head { run: row.get(0)?, mark: row.get(1)?, number: row.get(2)? }))
}

/// Whether the history that has come to `now` went through `then`.
pub(super) fn has_passed(connection: &Connection, space: i64, then: Head, now: Head) -> Result<bool> {
    let sql = "select coalesce((select after from triplicate__change_runs where space = ?1 and run = ?2 + 1), ?4)
               from triplicate__change_runs where space = ?1 and run = ?2 and mark = ?3";
    let end = connection.one(sql, (space, then.run, then.mark, now.number), |row| Ok(row.get::<_, i64>(0)?))?;
    Ok(end.is_some_and(|end| then.number <= end))
}

/// Starts a run after `head`, unless the newest is this opening's.
pub(super) fn join(db: &Db, space: i64, head: Option<Head>) -> Result<()> {
    // A space that is forgotten and joined again has another row.
    let mark = hash::<8>("change run", &[&db.run.0, &space.to_le_bytes()]);
    if head.is_some_and(|head| head.mark == mark) {
        return Ok(());
    }
    let (run, after) = head.map_or((0, 0), |head| (head.run + 1, head.number));
    db.sql.run("insert into triplicate__change_runs values (?, ?, ?, ?)", (space, run, mark, after))?;
    db.sql.run("delete from triplicate__change_runs where space = ? and run < ?", (space, run - KEPT_RUNS)).map(drop)
}
