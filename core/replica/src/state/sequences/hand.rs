//! The numbers that this store can issue offline, and how many it tries to hold.

use std::ops::RangeInclusive;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use triplicate_merge::limits::{self, BLOCK_NUMBERS};
use triplicate_merge::op::{Effect, Op};
use triplicate_merge::sequence::NumberEvent;

use crate::query::Topic;
use crate::spaces::{self, SpaceRef};
use crate::state::merging;
use crate::{Db, Error, Result, Statements};

/// A sequence as this device knows it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sequence {
    /// Its name.
    pub sequence: String,
    /// How many numbers each sync keeps in this device's hand, at least.
    pub block: Option<i64>,
    /// How many this device can issue offline.
    pub in_hand: i64,
    /// The first of those.
    pub next: Option<i64>,
    /// The highest number that any device has reserved, issued or skipped, or 0.
    pub highest: i64,
}

/// `None` reserves no more. What is in hand stays.
pub fn set_block(db: &mut Db, space: SpaceRef, sequence: &str, block: Option<i64>) -> Result<()> {
    limits::check_name("a sequence name", sequence)?;
    match block {
        Some(1..=BLOCK_NUMBERS) => {
            db.sql.run("replace into triplicate__sequences values (?, ?, ?)", (space.row, sequence, block))?
        }
        Some(block) => {
            return Err(Error::invalid(format!("a block holds from 1 to {BLOCK_NUMBERS} numbers, not {block}")));
        }
        None => {
            db.sql.run("delete from triplicate__sequences where space = ? and sequence = ?", (space.row, sequence))?
        }
    };
    db.touch(space, Topic::Numbers);
    db.touch_route(space);
    spaces::revise(db, space)
}

pub(crate) fn block(connection: &Connection, space: SpaceRef, sequence: &str) -> Result<Option<i64>> {
    let sql = "select block from triplicate__sequences where space = ? and sequence = ?";
    connection.one(sql, (space.row, sequence), |row| Ok(row.get(0)?))
}

pub fn sequence(connection: &Connection, space: SpaceRef, sequence: &str) -> Result<Sequence> {
    let (block, highest) = (block(connection, space, sequence)?, super::highest(connection, space, sequence)?);
    if block.is_none() && highest == 0 {
        return Err(Error::not_found("sequence", sequence));
    }
    let runs = runs(connection, space, sequence)?;
    let (in_hand, next) =
        (runs.iter().map(|run| run.end() - run.start() + 1).sum(), runs.first().map(|run| *run.start()));
    Ok(Sequence { sequence: sequence.to_owned(), block, in_hand, next, highest })
}

/// The sequences of which this device holds less than a block.
pub fn running_low(connection: &Connection, space: SpaceRef) -> Result<Vec<Sequence>> {
    let sql = "select sequence from triplicate__sequences where space = ?";
    let mut all = connection.all(sql, [space.row], |row| sequence(connection, space, &row.get::<_, String>(0)?))?;
    all.retain(|it| Some(it.in_hand) < it.block && it.highest < limits::HIGHEST_NUMBER);
    Ok(all)
}

/// What is left of each block in hand, in order.
pub(crate) fn runs(connection: &Connection, space: SpaceRef, sequence: &str) -> Result<Vec<RangeInclusive<i64>>> {
    let sql = "select first, last, position, 1 + max(
                 coalesce((select max(last) from triplicate__blocks indexed by triplicate__skips
                           where (space, sequence) = (?1, ?2) and holds_from is null), 0),
                 coalesce((select max(number) from triplicate__numbers
                           where (space, sequence) = (?1, ?2) and number <= b.last), 0))
               from triplicate__hands cross join triplicate__blocks b using (space, sequence, last, position)
               where (space, sequence) = (?1, ?2) order by last";
    let mut runs = Vec::new();
    for (first, last, position, unspent) in connection.rows::<(i64, i64, Vec<u8>, i64)>(sql, (space.row, sequence))? {
        if unspent <= last && !is_disputed(connection, (space, sequence), first..=last, &position)? {
            runs.push(first.max(unspent)..=last);
        }
    }
    Ok(runs)
}

/// Whether an earlier block has some of these numbers, as after a relay's loss. The later one then gives way.
fn is_disputed(
    connection: &Connection,
    (space, sequence): (SpaceRef, &str),
    block: RangeInclusive<i64>,
    position: &[u8],
) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__blocks
                 where (space, sequence) = (?1, ?2) and holds_from is not null and first <= ?4 and position < ?5
                 and last between ?3 and ?4 + (select max(last - first) from triplicate__blocks
                   where (space, sequence) = (?1, ?2) and holds_from is not null))";
    connection.value(sql, (space.row, sequence, block.start(), block.end(), position))
}

/// Notes the blocks that an attempt at confirming asks for. They are in hand once it has been merged.
pub(crate) fn expect(db: &Db, space: SpaceRef, attempt: &Op) -> Result<()> {
    for (place, effect) in attempt.numbered() {
        if let Effect::Sequence { sequence, event: NumberEvent::Reserve { last, holds_from, .. } } = effect {
            let sql = "delete from triplicate__hands where (space, sequence) = (?, ?) and last < ?";
            db.sql.run(sql, (space.row, sequence, holds_from))?;
            let position = merging::position(attempt.origin(db.device()), place);
            db.sql.run("replace into triplicate__hands values (?, ?, ?, ?)", (space.row, sequence, last, position))?;
        }
    }
    Ok(())
}

/// For a copy of the store that is out of date, and so cannot know which of its numbers were issued.
pub fn abandon_all(db: &Db) -> Result<()> {
    db.sql.run("delete from triplicate__hands", []).map(drop)
}
