//! Sequences: the blocks that were reserved or skipped, and the numbers that were issued. None is ever taken back.

pub mod audit;
pub mod hand;

use rusqlite::Connection;
use triplicate_merge::op::{Effect, RecordKey};
use triplicate_merge::sequence::{self, NumberEvent};
use triplicate_merge::{Dot, Family};

use super::merging::{self, Authored};
use super::{apologies, tombstones};
use crate::journal::log;
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::{Db, Result, Statements};

/// Notes what an operation says of sequences, whether or not it counts.
pub(super) fn merge(db: &mut Db, space: SpaceRef, by: Authored<'_>) -> Result<()> {
    for (place, effect) in by.op.numbered() {
        let Effect::Sequence { sequence, event } = effect else { continue };
        let position = merging::position(by.author.origin, place);
        let (first, holds_from) = match event {
            NumberEvent::Reserve { first, holds_from, .. } => (*first, Some(*holds_from)),
            NumberEvent::Skip { .. } => (1, None),
            NumberEvent::Issue { number, to } => {
                issue(db, space, (sequence, *number, position), to.as_ref(), by)?;
                continue;
            }
        };
        let row = (space.row, sequence, event.last(), position, first, holds_from, by.seq);
        db.sql.run("insert into triplicate__blocks values (?, ?, ?, ?, ?, ?, ?)", row)?;
        db.touch(space, Topic::Numbers);
    }
    Ok(())
}

fn issue(
    db: &mut Db,
    space: SpaceRef,
    (sequence, number, position): (&str, i64, Vec<u8>),
    to: Option<&(RecordKey, String)>,
    by: Authored<'_>,
) -> Result<()> {
    let (key, field) = match to {
        Some((key, field)) if !tombstones::is_erased(db, space, key)? => (Some(key), Some(field)),
        _ => (None, None),
    };
    let (collection, id, generation) =
        (key.map(|it| &it.collection), key.map(|it| &it.id), key.map(|it| it.generation));
    let rival = first_issue(db, space, sequence, number)?;
    db.sql.run(
        "insert into triplicate__numbers values (?, ?, ?, ?, ?, ?, ?, ?, ?, null)",
        (space.row, sequence, number, &position, by.seq, collection, id, generation, field),
    )?;
    db.touch(space, Topic::Numbers);
    let Some(rival) = rival else { return Ok(()) };
    // A new first changes what all the others are owed.
    let (first, judged) = match rival.0 < position {
        true => (rival, vec![(position, by.seq)]),
        false => {
            let sql = "select position, seq from triplicate__numbers where (space, sequence, number) = (?, ?, ?)";
            ((position, by.seq), db.sql.rows(sql, (space.row, sequence, number))?)
        }
    };
    let (_, first_cause, _) = log::at(&db.sql, first.1)?;
    for (position, seq) in judged {
        let (_, cause, _) = log::at(&db.sql, seq)?;
        // Duplicates are one piece of work, which may well have one number.
        let is_owed = position != first.0 && (cause != first_cause || seq == first.1);
        let sql = "update triplicate__numbers set owed = ? where (space, sequence, number, position) = (?, ?, ?, ?)";
        db.sql.run(sql, (is_owed.then_some(cause.0), space.row, sequence, number, position))?;
        derive(db, space, sequence, cause)?;
    }
    Ok(())
}

/// Its position, and its operation's number in the log.
fn first_issue(db: &Db, space: SpaceRef, sequence: &str, number: i64) -> Result<Option<(Vec<u8>, i64)>> {
    let sql = "select position, seq from triplicate__numbers where (space, sequence, number) = (?, ?, ?) order by position limit 1";
    Ok(db.sql.rows(sql, (space.row, sequence, number))?.pop())
}

/// A cause has one apology in a sequence, which names its lowest number.
fn derive(db: &mut Db, space: SpaceRef, sequence: &str, cause: Dot) -> Result<()> {
    let sql = "select number, seq from triplicate__numbers indexed by triplicate__owed_numbers
               where (space, sequence, owed) = (?, ?, ?) order by number, position limit 1";
    let mut grounds = Vec::new();
    for (number, seq) in db.sql.rows::<(i64, i64)>(sql, (space.row, sequence, cause.0))? {
        let first = first_issue(db, space, sequence, number)?.map_or(seq, |(_, first)| first);
        let operations = [log::at(&db.sql, seq)?.0.id, log::at(&db.sql, first)?.0.id];
        grounds.push(sequence::issued_twice(sequence, number, cause, operations));
    }
    apologies::owe_exactly(db, space, Family::Sequence, sequence, cause..=cause, grounds).map(drop)
}

/// The numbers that a cause was not the first to issue.
pub(super) fn issued_again(connection: &Connection, space: SpaceRef, sequence: &str, cause: Dot) -> Result<Vec<i64>> {
    let sql = "select distinct number from triplicate__numbers indexed by triplicate__owed_numbers
               where (space, sequence, owed) = (?, ?, ?) order by number";
    connection.all(sql, (space.row, sequence, cause.0), |row| Ok(row.get(0)?))
}

/// Leaves only the numbers themselves of a record's generations up to that of `last`.
pub(super) fn forget_record(db: &mut Db, space: SpaceRef, last: &RecordKey) -> Result<()> {
    let sql = "update triplicate__numbers indexed by triplicate__numbers_by_record
               set (collection, id, generation, field) = (null, null, null, null)
               where (space, collection, id) = (?, ?, ?) and generation <= ?";
    if db.sql.run(sql, (space.row, &last.collection, &last.id, last.generation))? > 0 {
        db.touch(space, Topic::Numbers);
    }
    Ok(())
}

/// The highest number that is reserved, issued or skipped, or 0.
pub(crate) fn highest(connection: &Connection, space: SpaceRef, sequence: &str) -> Result<i64> {
    let sql = "select max(coalesce((select max(last) from triplicate__blocks where (space, sequence) = (?1, ?2)), 0),
                          coalesce((select max(number) from triplicate__numbers where (space, sequence) = (?1, ?2)), 0))";
    connection.value(sql, (space.row, sequence))
}

/// Each sequence with its [`highest`].
pub(super) fn all(connection: &Connection, space: SpaceRef) -> Result<Vec<(String, i64)>> {
    let sql = "select sequence from triplicate__blocks where space = ?1
               union select sequence from triplicate__numbers where space = ?1";
    connection.all(sql, [space.row], |row| {
        let sequence: String = row.get(0)?;
        highest(connection, space, &sequence).map(|highest| (sequence, highest))
    })
}
