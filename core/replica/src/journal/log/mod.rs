//! A row for each operation, in order of arrival: what tells a new one from one that was merged before.

mod trimmed;

use rusqlite::{Connection, Row, params};
use serde::Serialize;
use serde_json::Value;
use triplicate_merge::op::{self, Header, Op};
use triplicate_merge::record::Author;
use triplicate_merge::{Brief, Dot, Json, OperationId, Origin};
use triplicate_protocol::ids::{DeviceId, PersonId};

pub(crate) use self::trimmed::{has_name_before, keep, start, sweep};
use super::authors;
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::trust::heard;
use crate::{Db, Error, Result, Statements};

const NOT_MERGED: i64 = 0;
const COUNTS: i64 = 1;
const DUPLICATE: i64 = 2;

/// The columns that [`origin_and_dot`] reads, from the log `l` and its author `a`.
macro_rules! origin_columns {
    () => {
        "l.key, l.random, l.lead, l.logical, a.device, l.uniquifier"
    };
}
pub(crate) use origin_columns;

/// Selects what [`logged`] reads.
macro_rules! select_logged {
    ($rest:literal) => {
        concat!(
            "select ",
            origin_columns!(),
            ", name, args, confirmed, status, seq, is_packable, l.space,
             (select person from triplicate__members m where m.space = l.space and m.device = a.device)
             from triplicate__log l left join triplicate__authors a using (author) ",
            $rest
        )
    };
}

/// An operation as the log remembers it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LoggedOperation {
    /// Its id, which also holds its time.
    pub id: OperationId,
    /// The device that committed it.
    pub device: DeviceId,
    /// Whose that device is or was. `None` for a plain device.
    pub person: Option<PersonId>,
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

/// Reads a row that starts with [`origin_columns`].
pub(crate) fn origin_and_dot(row: &Row<'_>) -> Result<(Origin, Dot)> {
    let (key, brief) = (Dot(row.get(0)?), Brief { random: row.get(1)?, lead_ms: row.get(2)?, logical: row.get(3)? });
    let uniquifier = row.get_ref(5)?.as_str_or_null().map_err(Error::corrupt)?;
    Ok((brief.origin(key.time_ms(), DeviceId(row.get(4)?)), uniquifier.map_or(key, Dot::of_uniquifier)))
}

struct Logged {
    operation: LoggedOperation,
    origin: Origin,
    /// By which apologies know it.
    cause: Dot,
    seq: i64,
    is_packable: bool,
}

fn logged(row: &Row<'_>) -> Result<Logged> {
    let (origin, cause) = origin_and_dot(row)?;
    let args = row.get::<_, Option<String>>(7)?.map(|args| serde_json::from_str(&args)).transpose();
    let operation = LoggedOperation {
        id: origin.id,
        device: origin.device,
        person: row.get::<_, Option<_>>(13)?.map(PersonId),
        uniquifier: row.get(5)?,
        name: row.get(6)?,
        args: args.map_err(Error::corrupt)?,
        confirmed: row.get(8)?,
        duplicate: row.get::<_, i64>(9)? == DUPLICATE,
    };
    Ok(Logged { operation, origin, cause, seq: row.get(10)?, is_packable: row.get(11)? })
}

const INSERT: &str = "insert or ignore into triplicate__log values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
const UPDATE: &str = "update triplicate__log
    set (fingerprint, status, random, lead, logical, author, is_packable, confirmed, name, args, uniquifier)
      = (?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14) where seq = ?1";

/// A row that is yet to be written.
struct NewRow<'a> {
    op: &'a Op,
    origin: Origin,
    key: Dot,
    fingerprint: i64,
}

impl NewRow<'_> {
    /// Returns its number, if no row has its key.
    fn insert(&self, db: &mut Db, space: SpaceRef) -> Result<Option<i64>> {
        if self.write(db, space, INSERT, None, COUNTS)? == 0 {
            return Ok(None);
        }
        let seq = db.sql.last_insert_rowid();
        note_stretch(db, space, seq).map(|()| Some(seq))
    }

    /// The number, fingerprint and status of the row that has its key.
    fn rival(&self, db: &Db, space: SpaceRef) -> Result<(i64, i64, i64)> {
        db.sql.row(
            "select seq, fingerprint, status from triplicate__log where space = ? and key = ?",
            (space.row, self.key.0),
        )
    }

    fn write(&self, db: &mut Db, space: SpaceRef, sql: &str, seq: Option<i64>, status: i64) -> Result<usize> {
        heard::note_operation(db, space, self.origin);
        let (Brief { random, lead_ms, logical }, author) =
            (self.origin.brief(), authors::number(db, space, self.origin.device)?);
        let Header { confirmed, name, args, uniquifier, .. } = &self.op.header;
        let (args, uniquifier) =
            (args.as_ref().map(Json::as_str), uniquifier.as_ref().map(|uniquifier| &uniquifier.text));
        let (key, fingerprint, is_packable) = (self.key.0, self.fingerprint, self.op.is_packable());
        let row = params![
            seq,
            space.row,
            key,
            fingerprint,
            status,
            random,
            lead_ms,
            logical,
            author,
            is_packable,
            confirmed,
            name,
            args,
            uniquifier
        ];
        db.sql.run(sql, row)
    }
}

/// Gives an operation its row and returns its number, unless it has been merged before.
pub(crate) fn enter(db: &mut Db, space: SpaceRef, op: &Op, author: Author, bytes: &[u8]) -> Result<Option<i64>> {
    let (header, Author { origin, dot, .. }, is_text_only) = (&op.header, author, op.is_text_only());
    let key = match &header.uniquifier {
        _ if is_text_only => origin.text_key(),
        Some(_) => origin.key(),
        None => dot,
    };
    let fingerprint = if is_text_only { 0 } else { op::fingerprint(bytes) };
    let row = NewRow { op, origin, key, fingerprint };
    if let Some(seq) = row.insert(db, space)? {
        return Ok(Some(seq));
    }
    let (seq, lowest, status) = row.rival(db, space)?;
    if fingerprint > lowest || (fingerprint == lowest && status != NOT_MERGED) {
        // A pack's folded keystrokes hold more than the operation whose id they bear.
        return Ok(is_text_only.then_some(seq));
    }
    row.write(db, space, UPDATE, Some(seq), COUNTS)?;
    if status == NOT_MERGED {
        return Ok(Some(seq));
    }
    // One id on two operations: two attempts at confirming that both got through, or a dishonest member. Merged edits
    // cannot be taken out, and this is rare, so the space is made again with the one that every device prefers.
    db.work.rebuilds.insert(space.id);
    Ok(None)
}

/// Starts a stretch at the new row `seq`, unless the row before is of the same space.
fn note_stretch(db: &mut Db, space: SpaceRef, seq: i64) -> Result<()> {
    let before = match db.work.last_logged.replace(space.row) {
        None => db.sql.one("select space from triplicate__log where seq = ?", [seq - 1], |row| Ok(row.get(0)?))?,
        known => known,
    };
    if before != Some(space.row) {
        db.sql.run("insert into triplicate__stretches values (?, ?)", [space.row, seq])?;
    }
    Ok(())
}

/// The number of the newest operation in the whole store.
pub fn end(db: &Db) -> Result<i64> {
    db.sql.value("select coalesce(max(seq), 0) from triplicate__log", [])
}

/// The number of the merged operation with this key.
pub(crate) fn seq_of(connection: &Connection, space: SpaceRef, key: Dot) -> Result<Option<i64>> {
    let sql = "select seq from triplicate__log where space = ? and key = ? and status > 0";
    connection.one(sql, (space.row, key.0), |row| Ok(row.get(0)?))
}

/// The origin and the dot of the operation with this number, and whether it counts.
pub(crate) fn at(connection: &Connection, seq: i64) -> Result<(Origin, Dot, bool)> {
    let sql = concat!(
        "select ",
        origin_columns!(),
        ", status from triplicate__log l cross join triplicate__authors a using (author) where seq = ?"
    );
    let found = connection.one(sql, [seq], |row| Ok((origin_and_dot(row)?, row.get::<_, i64>(6)? == COUNTS)))?;
    found.map(|((origin, dot), counts)| (origin, dot, counts)).ok_or_else(|| Error::corrupt("an operation is missing"))
}

/// Who made the operation with this key.
pub(crate) fn author_of(connection: &Connection, space: SpaceRef, key: Dot) -> Result<Option<DeviceId>> {
    let sql = "select device from triplicate__log l cross join triplicate__authors using (author) where l.space = ? and key = ?";
    connection.one(sql, (space.row, key.0), |row| Ok(DeviceId(row.get(0)?)))
}

fn by_id(connection: &Connection, space: SpaceRef, id: OperationId) -> Result<Option<Logged>> {
    let ([low, high], random) = (Dot::range_of(id), Brief::random_of(id));
    let sql = select_logged!("where l.space = ? and key between ? and ? and random = ? and status > 0");
    connection.one(sql, (space.row, low.0, high.0, random), logged)
}

fn known(connection: &Connection, space: SpaceRef, id: OperationId) -> Result<Logged> {
    by_id(connection, space, id)?.ok_or_else(|| Error::not_found("operation", id))
}

pub fn find(connection: &Connection, space: SpaceRef, id: OperationId) -> Result<Option<LoggedOperation>> {
    Ok(by_id(connection, space, id)?.map(|logged| logged.operation))
}

/// The cause by which apologies know a logged operation.
pub(crate) fn cause_of(db: &Db, space: SpaceRef, id: OperationId) -> Result<Dot> {
    Ok(known(&db.sql, space, id)?.cause)
}

/// An operation's number in the log, and whether it is packable. Unlike its id, these outlast packing.
pub fn place_of(connection: &Connection, space: SpaceRef, id: OperationId) -> Result<(i64, bool)> {
    known(connection, space, id).map(|logged| (logged.seq, logged.is_packable))
}

/// In stamp order.
pub fn all(connection: &Connection, space: SpaceRef) -> Result<Vec<LoggedOperation>> {
    let mut all = connection.all(select_logged!("where l.space = ? and status > 0"), [space.row], logged)?;
    all.sort_by_key(|logged| logged.origin);
    Ok(all.into_iter().map(|logged| logged.operation).collect())
}

/// The first operation that counts after the number `seq`, with its own number and its cause.
pub(super) fn next_after(
    connection: &Connection,
    space: SpaceRef,
    mut seq: i64,
) -> Result<Option<(i64, LoggedOperation, Dot)>> {
    let sql = select_logged!("where seq > ? and (+l.space <> ? or status = 1) order by seq limit 1");
    let ours_or_number = |row: &Row<'_>| match row.get::<_, i64>(12)? == space.row {
        true => logged(row).map(Ok),
        false => Ok(Err(row.get::<_, i64>(10)?)),
    };
    loop {
        let other = match connection.one(sql, [seq, space.row], ours_or_number)? {
            Some(Err(other)) => other,
            ours => return Ok(ours.and_then(Result::ok).map(|logged| (logged.seq, logged.operation, logged.cause))),
        };
        let sql = "select min(seq) - 1 from triplicate__stretches where space = ? and seq > ?";
        let Some(before_stretch) = connection.value(sql, [space.row, other])? else { return Ok(None) };
        seq = before_stretch;
    }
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
