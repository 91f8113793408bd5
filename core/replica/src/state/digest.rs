//! A hash of a space's merged state, for telling whether two devices agree. What it covers, and how, is frozen.

use std::collections::BTreeMap;

use rusqlite::Connection;
use rusqlite::types::ValueRef;
use triplicate_protocol::codec;
use triplicate_protocol::ids::SpaceId;

use super::ledger::entries::{self, LedgerEntry};
use super::merging;
use crate::spaces::{self, SpaceRef};
use crate::{Result, Statements};

/// Everything that the set of operations decides. Withdrawn apologies are one device's memory, and rules may be its own.
///
/// Each gives the space first, and reads the spaces from `?1` to `?2`. The ledger's rows are made by [`ledger_row`].
const STATE: [&str; 10] = [
    "select * from (
       select r.space, collection, id, generation, status, edited_at, device, data
       from triplicate__records r cross join triplicate__authors using (author) where status = 0 union all
       select r.space, collection, id, generation, status, edited_at, device, data
       from triplicate__records r cross join triplicate__authors using (author) where status = 1 union all
       select r.space, collection, id, generation, status, edited_at, device, data
       from triplicate__records r cross join triplicate__authors using (author) where status = 2)
     where +space between ?1 and ?2 order by collection, id, space, generation",
    "select space, id, shown, operation, device from triplicate__conflicts where space between ?1 and ?2 order by id",
    "select space, pool, totals from triplicate__pools where space between ?1 and ?2 order by space, pool",
    "select space, pool, device, exact from triplicate__shares where space between ?1 and ?2 order by space, pool, device",
    LEDGER,
    "select space, pool, position, period, opening, closing, lines from triplicate__statements
     where space between ?1 and ?2 order by space, pool, position",
    "select space, seat, holder, until, operation from triplicate__seats where space between ?1 and ?2 order by space, seat",
    "select space, id, status, operations, amount, message, verdict, settled_by from triplicate__apologies
     where space between ?1 and ?2 and status <> 'withdrawn' and (family <> 'rule' or status = 'settled') order by space, id",
    "select space, sequence, first, last, holds_from, position from triplicate__blocks
     where space between ?1 and ?2 order by space, sequence, last, position",
    "select space, sequence, number, position, collection, id, field from triplicate__numbers
     where space between ?1 and ?2 order by space, sequence, number, position",
];
const LEDGER: &str =
    "select space, pool, number from triplicate__pools where space between ?1 and ?2 order by space, pool";

pub fn of(connection: &Connection, space: SpaceRef) -> Result<String> {
    Ok(hex(hashers(connection, [space.row; 2])?.remove(&space.row)))
}

/// Of every space, in one pass over the tables.
pub(crate) fn of_each(connection: &Connection) -> Result<Vec<(SpaceId, String)>> {
    let mut hashers = hashers(connection, [0, i64::MAX])?;
    let of = |id: SpaceId| Ok((id, hex(hashers.remove(&spaces::find(connection, id)?.row))));
    spaces::list(connection)?.into_iter().map(of).collect()
}

fn hex(hasher: Option<blake3::Hasher>) -> String {
    hasher.unwrap_or_default().finalize().to_hex().to_string()
}

fn hashers(connection: &Connection, spaces: [i64; 2]) -> Result<BTreeMap<i64, blake3::Hasher>> {
    let mut hashers = BTreeMap::<i64, blake3::Hasher>::new();
    for (section, sql) in (0_u8..).zip(STATE) {
        connection.all(sql, spaces, |row| {
            let hasher = hashers.entry(row.get(0)?).or_default();
            let mut add = |value: ValueRef<'_>| {
                let (tag, bytes): (u8, &[u8]) = match value {
                    ValueRef::Null => (0, &[]),
                    ValueRef::Integer(number) => (1, &number.to_le_bytes()),
                    ValueRef::Real(number) => (2, &number.to_le_bytes()),
                    ValueRef::Text(bytes) | ValueRef::Blob(bytes) => (3, bytes),
                };
                hasher.update(&[section, tag]).update(&(bytes.len() as u64).to_le_bytes()).update(bytes);
            };
            if sql != LEDGER {
                return (1..row.as_ref().column_count())
                    .try_for_each(|column| Ok(row.get_ref(column).map(&mut add)?));
            }
            let pool = row.get_ref(1)?;
            entries::each(connection, row.get(2)?, |entry| {
                add(pool);
                ledger_row(&entry)
                    .iter()
                    .for_each(|bytes| add(bytes.as_deref().map_or(ValueRef::Null, ValueRef::Blob)));
            })
        })?;
    }
    Ok(hashers)
}

fn ledger_row(LedgerEntry { posting, origin, place, blame, .. }: &LedgerEntry) -> [Option<Vec<u8>>; 4] {
    [
        Some(merging::position(*origin, place.number)),
        Some(codec::encode(&(posting.entry, origin.id, origin.device))),
        posting.verdict.map(|verdict| verdict.as_str().into()),
        blame.as_ref().map(codec::encode),
    ]
}
