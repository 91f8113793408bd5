//! Statements. Each is stored as its author wrote it; whatever it missed shows up as a difference in the next.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::params;
use triplicate_merge::limits::NAME_BYTES;
use triplicate_merge::op::{Close, Line};
use triplicate_merge::{Dot, OperationId, Verdict, clamp};
use triplicate_protocol::codec;

use super::ledger;
use super::ledger::entries::{self, LedgerEntry};
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::{Statements, stored_at};
use crate::{Db, Error, Result};

/// What one cause has done to a balance and no statement has said.
struct Unstated {
    order: usize,
    operation: OperationId,
    amount: i128,
    was_stated: bool,
}

/// Adds a statement made by `operation`, or with `None` withdraws it.
pub(super) fn set(
    db: &mut Db,
    space: SpaceRef,
    position: Vec<u8>,
    close: &Close,
    operation: Option<OperationId>,
) -> Result<()> {
    db.touch(space, Topic::Statements);
    let Some(operation) = operation else {
        let sql = "delete from triplicate__statements where space = ? and pool = ? and position = ?";
        return db.sql.run(sql, params![space.row, close.pool, position]).map(drop);
    };
    let entry = |line: &Line| serde_json::json!({"operation": line.operation, "amount": line.amount, "correction": line.correction});
    let entries = serde_json::Value::from_iter(close.lines.iter().map(entry)).to_string();
    let row = params![
        space.row,
        close.pool,
        position,
        operation.to_string(),
        close.period,
        close.opening,
        close.closing,
        entries,
        codec::encode(&close.lines)
    ];
    db.sql.run("insert into triplicate__statements values (?, ?, ?, ?, ?, ?, ?, ?, ?)", row).map(drop)
}

fn is_closed(db: &Db, space: SpaceRef, pool: &str, period: &str) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__statements where space = ? and pool = ? and period = ?)";
    db.sql.value(sql, params![space.row, pool, period])
}

/// The first `most` lines of [`Db::next_statement`] under a period of their own, and how many that leaves.
pub(crate) fn next_part(db: &Db, space: SpaceRef, pool: &str, period: &str, most: usize) -> Result<(Close, usize)> {
    let mut part = next(db, space, pool, period)?;
    let left = part.lines.len().saturating_sub(most);
    part.lines.truncate(most);
    part.closing = clamp(part.lines.iter().fold(part.opening.into(), |sum, line| sum + i128::from(line.amount)));
    for number in 1_u64.. {
        let suffix = format!(" (part {number})");
        part.period = format!("{}{suffix}", &period[..period.floor_char_boundary(NAME_BYTES - suffix.len())]);
        if part.period != period && !is_closed(db, space, pool, &part.period)? {
            break;
        }
    }
    Ok((part, left))
}

/// The statement that closing `period` would make now. The ledger must be flushed.
pub fn next(db: &Db, space: SpaceRef, pool: &str, period: &str) -> Result<Close> {
    if is_closed(db, space, pool, period)? {
        return Err(Error::invalid(format!("period {period:?} of pool {pool:?} is already closed")));
    }
    let mut causes: BTreeMap<Dot, Unstated> = BTreeMap::new();
    let mut add = |cause: Dot, operation: OperationId, amount: i128, is_stated: bool| {
        let order = causes.len();
        let unstated = causes.entry(cause).or_insert(Unstated { order, operation, amount: 0, was_stated: false });
        unstated.amount += amount;
        unstated.was_stated |= is_stated;
    };
    if let Some(pool) = ledger::number_of(&db.sql, space, pool)? {
        entries::each(&db.sql, pool, |LedgerEntry { cause, posting, .. }| {
            if posting.verdict != Some(Verdict::Void) {
                add(cause, posting.operation, posting.entry.change().into(), false);
            }
        })?;
    }
    let (mut opening, mut periods) = (0_i128, BTreeSet::<String>::new());
    let sql =
        "select lines, opening, period from triplicate__statements where space = ? and pool = ? order by position";
    db.sql.all(sql, params![space.row, pool], |row| {
        // A restored relay lets statements fork. All stand as issued, but only the earliest line of them is carried on.
        if row.get::<_, i64>(1)? != clamp(opening) || !periods.insert(row.get(2)?) {
            return Ok(());
        }
        for line in stored_at::<Vec<Line>>(row, 0)? {
            opening += i128::from(line.amount);
            add(line.cause, line.operation, -i128::from(line.amount), true);
        }
        Ok(())
    })?;
    let mut changed: Vec<_> = causes.into_iter().filter(|(_, unstated)| unstated.amount != 0).collect();
    changed.sort_by_key(|(_, unstated)| unstated.order);
    let closing = changed.iter().map(|(_, unstated)| unstated.amount).sum::<i128>() + opening;
    let lines = changed.into_iter().map(|(cause, Unstated { operation, amount, was_stated, .. })| Line {
        cause,
        operation,
        amount: clamp(amount),
        correction: was_stated,
    });
    Ok(Close {
        pool: pool.to_owned(),
        period: period.to_owned(),
        opening: clamp(opening),
        closing: clamp(closing),
        lines: lines.collect(),
    })
}
