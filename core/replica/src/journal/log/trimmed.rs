//! The log under a snapshot: the rows that it keeps, and those that go.

use rusqlite::Connection;
use triplicate_merge::{Dot, operation_id};

use super::{COUNTS, NOT_MERGED, NewRow, UPDATE, end, origin_and_dot, origin_columns};
use crate::journal::feeds;
use crate::query::Topic;
use crate::snapshots::{Adopted, Kept};
use crate::spaces::SpaceRef;
use crate::{Db, Result, Statements};

/// Makes an operation's row say what a snapshot keeps of it, and returns its number. The snapshot's `mark` takes the place
/// of its fingerprint, which a covered operation no longer needs. Unless it `is_merged_anew`, it keeps its status.
pub(crate) fn keep(db: &mut Db, space: SpaceRef, kept: &Kept, mark: i64, is_merged_anew: bool) -> Result<i64> {
    let origin = kept.op.origin(kept.device);
    let row = NewRow { op: &kept.op, origin, key: origin.key(), fingerprint: mark };
    if let Some(seq) = row.insert(db, space)? {
        return Ok(seq);
    }
    let (seq, _, status) = row.rival(db, space)?;
    row.write(db, space, UPDATE, Some(seq), if is_merged_anew { COUNTS } else { status }).map(|_| seq)
}

/// Deletes the rows, among the next few after the number `after`, that are covered and not kept.
/// Returns the last that it looked at, if any.
pub(crate) fn sweep(db: &mut Db, space: SpaceRef, adopted: &Adopted, after: i64) -> Result<Option<i64>> {
    let sql = concat!(
        "select ",
        origin_columns!(),
        ", seq, l.space, status, fingerprint from triplicate__log l
         left join triplicate__authors a using (author) where seq > ? order by seq limit 2000"
    );
    let rows = db.sql.all(sql, [after], |row| {
        let is_covered = || origin_and_dot(row).map(|(it, _)| adopted.has(it.device, it.id));
        let (is_ours, status) = (row.get::<_, i64>(7)? == space.row, row.get::<_, i64>(8)?);
        let goes = is_ours && (status == NOT_MERGED || (row.get::<_, i64>(9)? != adopted.mark() && is_covered()?));
        Ok((row.get::<_, i64>(6)?, goes.then_some(status)))
    })?;
    let (Some(&(reached, _)), end) = (rows.last(), end(db)?) else { return Ok(None) };
    for (seq, _) in rows.iter().filter(|(_, goes)| goes.is_some()) {
        let blank = "update triplicate__log set status = 0, name = null, args = null where seq = ?";
        db.sql.run(if *seq == end { blank } else { "delete from triplicate__log where seq = ?" }, [seq])?;
    }
    if let Some((seq, _)) = rows.iter().rfind(|(_, goes)| *goes == Some(COUNTS)) {
        feeds::note_missed(db, space, *seq)?;
    }
    let sql = "delete from triplicate__stretches as s where space = ?1 and seq > ?2 and seq <= ?3
               and (select seq from triplicate__log where seq >= s.seq order by seq limit 1)
                >= (select min(seq) from triplicate__stretches where space = ?1 and seq > s.seq)";
    db.sql.run(sql, [space.row, after, reached])?;
    db.touch(space, Topic::Log);
    Ok(Some(reached))
}

/// The first of a space's rows, if it has any.
pub(crate) fn start(connection: &Connection, space: SpaceRef) -> Result<Option<i64>> {
    connection.value("select min(seq) from triplicate__stretches where space = ?", [space.row])
}

/// Whether an operation from before this time has a name or args.
pub(crate) fn has_name_before(connection: &Connection, space: SpaceRef, time_ms: u64) -> Result<bool> {
    let [key, _] = Dot::range_of(operation_id(time_ms, [0; 16]));
    let sql = "select exists (select 1 from triplicate__log where space = ? and key < ? and coalesce(name, args) is not null)";
    connection.value(sql, (space.row, key.0))
}
