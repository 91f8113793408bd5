//! A hash of a space's merged state, for telling whether two devices agree.

use rusqlite::Connection;
use rusqlite::types::ValueRef;

use crate::Result;
use crate::spaces::SpaceRef;
use crate::statements::Statements;

/// Everything that the set of operations decides. Withdrawn apologies are one device's memory, and rules are its own.
const STATE: [&str; 8] = [
    "select collection, id, generation, status, edited_at, edited_by, data from triplicate__records
     where space = ? order by collection, id, space, generation",
    "select id, shown, operation, device from triplicate__conflicts where space = ? order by id",
    "select pool, totals from triplicate__pools where space = ? order by pool",
    "select pool, device, exact from triplicate__shares where space = ? order by pool, device",
    "select pool, position, entry, verdict, blame from triplicate__ledger where space = ? order by pool, position",
    "select pool, position, period, opening, closing, lines from triplicate__statements where space = ? order by pool, position",
    "select seat, holder, until, operation from triplicate__seats where space = ? order by seat",
    "select id, status, operations, amount, message, verdict, settled_by from triplicate__apologies
     where space = ? and status <> 'withdrawn' and (family <> 'rule' or status = 'settled') order by id",
];

pub fn of(connection: &Connection, space: SpaceRef) -> Result<String> {
    let mut hasher = blake3::Hasher::new();
    for (section, sql) in (0_u8..).zip(STATE) {
        connection.all(sql, [space.row], |row| {
            for column in 0..row.as_ref().column_count() {
                let (tag, bytes): (u8, &[u8]) = match row.get_ref(column)? {
                    ValueRef::Null => (0, &[]),
                    ValueRef::Integer(number) => (1, &number.to_le_bytes()),
                    ValueRef::Real(number) => (2, &number.to_le_bytes()),
                    ValueRef::Text(bytes) | ValueRef::Blob(bytes) => (3, bytes),
                };
                hasher.update(&[section, tag]).update(&(bytes.len() as u64).to_le_bytes()).update(bytes);
            }
            Ok(())
        })?;
    }
    Ok(hasher.finalize().to_hex().to_string())
}
