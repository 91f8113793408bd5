//! A row for each operation, in order of arrival: what tells a new one from one that was merged before.

use rusqlite::{Connection, params};
use serde::Serialize;
use serde_json::Value;
use triplicate_merge::{Dot, OperationId};
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::DeviceId;

use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::state::merging::Authored;
use crate::statements::Statements;
use crate::{Db, Error, Result};

const NOT_MERGED: i64 = 0;
const COUNTS: i64 = 1;
const DUPLICATE: i64 = 2;

pub(crate) fn enter(
    db: &mut Db,
    space: SpaceRef,
    Authored { op, origin, dot }: Authored<'_>,
    bytes: &[u8],
) -> Result<Option<i64>> {
    let header = &op.header;
    let is_text_only = op.is_text_only();
    let key = match &header.uniquifier {
        _ if is_text_only => origin.text_key(),
        Some(_) => origin.key(),
        None => dot,
    };
    let fingerprint = if is_text_only { 0 } else { i64::from_le_bytes(hash("fingerprint", &[bytes])) };
    let insert = |db: &Db, sql: &str, seq: Option<i64>| {
        let row = params![
            seq,
            space.row,
            key.0,
            fingerprint,
            COUNTS,
            header.id.to_string(),
            header.stamp.to_bytes(),
            origin.device.0,
            op.is_packable(),
            header.confirmed,
            header.name,
            header.args.as_ref().map(|args| args.as_str()),
            header.uniquifier.as_ref().map(|uniquifier| &uniquifier.text),
        ];
        db.sql.run(sql, row)
    };
    if insert(db, "insert or ignore into triplicate__log values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", None)? == 1 {
        return Ok(Some(db.sql.last_insert_rowid()));
    }
    let sql = "select seq, fingerprint, status from triplicate__log where space = ? and key = ?";
    let (seq, lowest, status): (i64, i64, i64) = db.sql.row(sql, params![space.row, key.0])?;
    if fingerprint > lowest || (fingerprint == lowest && status != NOT_MERGED) {
        // A pack's folded keystrokes hold more than the operation whose id they bear.
        return Ok(is_text_only.then_some(seq));
    }
    insert(db, "replace into triplicate__log values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", Some(seq))?;
    if status == NOT_MERGED {
        return Ok(Some(seq));
    }
    // One id on two operations: two attempts at confirming that both got through, or a dishonest member. Merged edits
    // cannot be taken out, and this is rare, so the space is made again with the one that every device prefers.
    db.work.rebuilds.insert(space.id);
    Ok(None)
}

/// The cause by which apologies know a logged operation.
pub(crate) fn cause_of(db: &Db, space: SpaceRef, operation: OperationId) -> Result<Dot> {
    let [low, high] = Dot::range_of(operation);
    let found = db.sql.one(
        "select key, uniquifier from triplicate__log where space = ? and key between ? and ? and id = ? and status > 0",
        params![space.row, low.0, high.0, operation.to_string()],
        |row| Ok(row.get::<_, Option<String>>(1)?.map_or(Dot(row.get(0)?), |text| Dot::of_uniquifier(&text))),
    )?;
    found.ok_or_else(|| Error::not_found("operation", operation))
}

/// The number of the newest operation in the whole store.
pub fn end(db: &Db) -> Result<i64> {
    db.sql.value("select coalesce(max(seq), 0) from triplicate__log", [])
}

/// An operation's number in the log, and whether it is packable. Unlike its id, these outlast packing.
pub fn place_of(connection: &Connection, space: SpaceRef, operation: OperationId) -> Result<(i64, bool)> {
    let [low, high] = Dot::range_of(operation);
    let logged = connection.one(
        "select seq, is_packable from triplicate__log where space = ? and key between ? and ? and id = ?",
        params![space.row, low.0, high.0, operation.to_string()],
        |row| Ok((row.get::<_, i64>(0)?, row.get::<_, bool>(1)?)),
    )?;
    logged.ok_or_else(|| Error::not_found("operation", operation))
}

/// An operation as the log remembers it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LoggedOperation {
    /// Its id, which also holds its time.
    pub id: OperationId,
    /// The device that committed it.
    pub device: DeviceId,
    /// What the user meant.
    pub name: Option<String>,
    /// Its details.
    pub args: Option<Value>,
    /// Its business identity.
    pub uniquifier: Option<String>,
    /// The relay confirmed it.
    pub confirmed: bool,
    /// Another operation with its uniquifier counts instead.
    pub duplicate: bool,
}

/// The columns that [`logged`] reads, then the operation's number and key.
const LOGGED: &str = "select id, device, name, args, uniquifier, confirmed, status = 2, seq, key from triplicate__log";

fn logged(row: &rusqlite::Row<'_>) -> Result<LoggedOperation> {
    let args = row.get::<_, Option<String>>(3)?.map(|args| serde_json::from_str(&args)).transpose();
    Ok(LoggedOperation {
        id: row.get::<_, String>(0)?.parse().map_err(Error::corrupt)?,
        device: DeviceId(row.get(1)?),
        name: row.get(2)?,
        args: args.map_err(Error::corrupt)?,
        uniquifier: row.get(4)?,
        confirmed: row.get(5)?,
        duplicate: row.get(6)?,
    })
}

/// In stamp order.
pub fn all(connection: &Connection, space: SpaceRef) -> Result<Vec<LoggedOperation>> {
    connection.all(&format!("{LOGGED} where space = ? and status > 0 order by stamp, id"), [space.row], logged)
}

pub fn find(connection: &Connection, space: SpaceRef, id: OperationId) -> Result<Option<LoggedOperation>> {
    let [low, high] = Dot::range_of(id);
    let sql = format!("{LOGGED} where space = ? and key between ? and ? and id = ? and status > 0");
    connection.one(&sql, (space.row, low.0, high.0, id.to_string()), logged)
}

/// The first operation that counts after the number `seq`, with its own number and its cause.
pub(super) fn next_after(
    connection: &Connection,
    space: SpaceRef,
    seq: i64,
) -> Result<Option<(i64, LoggedOperation, Dot)>> {
    let sql = format!("{LOGGED} where seq > ? and +space = ? and status = 1 order by seq limit 1");
    connection.one(&sql, [seq, space.row], |row| {
        let operation = logged(row)?;
        let cause = operation.uniquifier.as_deref().map_or(Dot(row.get(8)?), Dot::of_uniquifier);
        Ok((row.get(7)?, operation, cause))
    })
}

/// Deletes the rows of operations whose ids a pack no longer bears.
pub(super) fn forget_keystrokes(db: &mut Db, space: SpaceRef, mut keys: Vec<Dot>) -> Result<()> {
    keys.sort_unstable();
    let end = end(db)?;
    for key in keys {
        db.sql.run("delete from triplicate__log where space = ? and key = ? and seq < ?", (space.row, key.0, end))?;
    }
    db.touch(space, Topic::Log);
    Ok(())
}

pub(crate) fn note_duplicate(db: &Db, seq: i64) -> Result<()> {
    db.sql.run("update triplicate__log set status = ? where seq = ?", [DUPLICATE, seq]).map(drop)
}

/// Has each of a space's operations be merged again, under the number that it has.
pub(crate) fn unmerge(db: &Db, space: SpaceRef) -> Result<()> {
    db.sql.run("update triplicate__log set status = ? where space = ?", [NOT_MERGED, space.row]).map(drop)
}

/// An operation that was beaten to its id by one in a batch that no longer counts must be able to count again.
pub(crate) fn reopen_ids(db: &Db, space: SpaceRef) -> Result<()> {
    let sql = "update triplicate__log set fingerprint = ? where space = ? and fingerprint <> 0";
    db.sql.run(sql, [i64::MAX, space.row]).map(drop)
}
