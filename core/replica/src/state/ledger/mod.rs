//! Pools' ledgers. A new entry is only written down; the replay from the earliest such entry happens once, at the flush.

pub(crate) mod entries;
mod replay;
pub(crate) mod verdicts;

use rusqlite::Connection;
use triplicate_merge::op::Entry;
use triplicate_merge::pool::{Shares, Totals};
use triplicate_merge::{Family, Origin, Stamp};
use triplicate_protocol::ids::DeviceId;

use super::merging::Authored;
use super::{apologies, claims, rules};
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::stored_at;
use crate::{Db, Result, Statements};

/// A pool after its last entry.
#[derive(Debug, Clone, Default)]
pub struct PoolState {
    pub totals: Totals,
    pub shares: Shares,
}

/// A pool that is due to be replayed.
#[derive(Clone)]
pub struct DueReplay {
    number: i64,
    /// The earliest stamp that has changed.
    from: Vec<u8>,
}

fn load_shares(connection: &Connection, space: SpaceRef, pool: &str) -> Result<Shares> {
    let sql = "select device, exact from triplicate__shares where space = ? and pool = ?";
    let shares = connection.all(sql, (space.row, pool), |row| Ok((DeviceId(row.get(0)?), stored_at(row, 1)?)))?;
    Ok(shares.into_iter().collect())
}

pub(crate) fn pool(db: &mut Db, space: SpaceRef, pool: &str) -> Result<Option<PoolState>> {
    flush(db)?;
    let sql = "select totals from triplicate__pools where space = ? and pool = ?";
    let totals = db.sql.one(sql, (space.row, pool), |row| stored_at(row, 0))?;
    totals.map(|totals| Ok(PoolState { totals, shares: load_shares(&db.sql, space, pool)? })).transpose()
}

pub(super) fn number_of(connection: &Connection, space: SpaceRef, pool: &str) -> Result<Option<i64>> {
    let sql = "select number from triplicate__pools where space = ? and pool = ?";
    connection.one(sql, (space.row, pool), |row| Ok(row.get(0)?))
}

/// Has the pool replayed from `stamp` on, and returns its number.
fn replay_later(db: &mut Db, space: SpaceRef, pool: &str, stamp: &[u8]) -> Result<i64> {
    use std::collections::btree_map::Entry::{Occupied, Vacant};
    match db.work.pools.entry((space, pool.to_owned())) {
        Occupied(due) => {
            let due = due.into_mut();
            if *stamp < *due.from {
                stamp.clone_into(&mut due.from);
            }
            Ok(due.number)
        }
        Vacant(vacant) => {
            let number = match number_of(&db.sql, space, pool)? {
                Some(number) => number,
                None => {
                    db.sql.run("insert into triplicate__pools (space, pool) values (?, ?)", (space.row, pool))?;
                    db.sql.last_insert_rowid()
                }
            };
            Ok(vacant.insert(DueReplay { number, from: stamp.to_vec() }).number)
        }
    }
}

fn tie_of(origin: Origin) -> Vec<u8> {
    origin.to_bytes().split_off(size_of::<Stamp>())
}

pub(super) fn post(
    db: &mut Db,
    space: SpaceRef,
    pool: &str,
    (entry, number): (Entry, u32),
    by: Authored<'_>,
) -> Result<()> {
    let (origin, stamp) = (by.author.origin, by.author.origin.stamp.to_short_bytes());
    rules::note_entry(db, space, pool, entry, by.author.dot)?;
    let pool = replay_later(db, space, pool, &stamp)?;
    // The stamp alone orders entries, until a second operation has it.
    let sql = "select seq, tie = x'' from triplicate__ledger where pool = ? and stamp = ? limit 1";
    let tie = match db.sql.rows::<(i64, bool)>(sql, (pool, &stamp))?.pop() {
        Some((_, false)) => tie_of(origin),
        Some((other, true)) if other != by.seq => {
            let theirs = entries::of_operation(&db.sql, pool, other)?.pop().map(|entry| tie_of(entry.origin));
            // A rebuild is due if the log has changed its mind about that operation; until then any order will do.
            let theirs =
                theirs.filter(|theirs| *theirs != tie_of(origin)).unwrap_or_else(|| other.to_be_bytes().into());
            db.sql.run("update triplicate__ledger set tie = ? where pool = ? and stamp = ?", (theirs, pool, &stamp))?;
            tie_of(origin)
        }
        _ => Vec::new(),
    };
    let (kind, encoded) = entries::columns(entry, origin.device);
    let sql = "insert into triplicate__ledger (pool, stamp, tie, number, space, seq, kind, amount, entry)
               values (?, ?, ?, ?, ?, ?, ?, ?, ?)";
    db.sql.run(sql, (pool, stamp, tie, number, space.row, by.seq, kind, entry.amount(), encoded)).map(drop)
}

pub(super) fn withdraw(
    db: &mut Db,
    space: SpaceRef,
    pool: &str,
    (entry, number): (Entry, u32),
    by: Authored<'_>,
) -> Result<()> {
    rules::note_entry(db, space, pool, entry, by.author.dot)?;
    let pool = replay_later(db, space, pool, &by.author.origin.stamp.to_short_bytes())?;
    let sql = "update triplicate__ledger indexed by triplicate__ledger_by_operation set is_withdrawn = 1
               where seq = ? and pool = ? and number = ?";
    db.sql.run(sql, (by.seq, pool, number)).map(drop)
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    for ((space, name), due) in std::mem::take(&mut db.work.pools) {
        for cause in replay::run(&db.sql, (space, &name), due.number, &due.from)? {
            let mut blamed = Vec::new();
            for seq in claims::operations_of(&db.sql, space, cause)? {
                let entries = entries::of_operation(&db.sql, due.number, seq)?.into_iter();
                blamed.extend(entries.filter_map(|entry| Some((entry.posting, entry.blame?))));
            }
            let grounds = triplicate_merge::pool::grounds(&name, cause, blamed.into_iter());
            apologies::owe_exactly(db, space, Family::Pool, &name, cause..=cause, grounds)?;
        }
        db.touch(space, Topic::Pools);
    }
    Ok(())
}
