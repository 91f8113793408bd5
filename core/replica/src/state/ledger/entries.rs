//! A ledger's rows. Each leaves to the log what that knows of its operation.

use rusqlite::{Connection, Row};
use triplicate_merge::op::Entry;
use triplicate_merge::pool::{Blame, Firmness, Posting};
use triplicate_merge::{Basis, Dot, Origin, Verdict};
use triplicate_protocol::codec;
use triplicate_protocol::ids::DeviceId;

use crate::journal::log::{self, origin_columns};
use crate::statements::{maybe_stored_at, stored, stored_at};
use crate::{Error, Result, Statements};

/// The column `kind` is a place in this list, which has each one's name and basis for the view.
pub(crate) const KINDS: [(&str, Option<Basis>); 10] = [
    ("take", Some(Basis::Guess)),
    ("take", Some(Basis::Share)),
    ("take", Some(Basis::Confirmed)),
    ("give", None),
    ("write_off", None),
    ("settings", None),
    ("allot", None),
    ("reclaim", None),
    ("return", None),
    ("hand_on", None),
];

pub(crate) const GUESS: i64 = 0;
pub(crate) const GIVE: i64 = 3;
/// The kinds after it leave the balance as it is.
pub(crate) const WRITE_OFF: i64 = 4;
pub(crate) const SETTINGS: i64 = 5;

/// The columns `kind` and `entry`.
pub(super) fn columns(entry: Entry, author: DeviceId) -> (i64, Option<Vec<u8>>) {
    let kind = match entry {
        Entry::Take(_, basis) => ("take", Some(basis)),
        Entry::Settings { .. } => ("settings", None),
        Entry::Give(_) => ("give", None),
        Entry::WriteOff(_) => ("write_off", None),
        Entry::Move { from: None, .. } => ("allot", None),
        Entry::Move { from, .. } if from != Some(author) => ("reclaim", None),
        Entry::Move { to: None, .. } => ("return", None),
        Entry::Move { .. } => ("hand_on", None),
    };
    let number = KINDS.iter().position(|known| *known == kind).map_or(-1, |number| number as i64);
    (number, kind.1.is_none().then(|| codec::encode(&entry)))
}

/// The device whose share an entry adds to, or else takes from, given the column `entry`.
pub(crate) fn holder(entry: &[u8]) -> Option<DeviceId> {
    if let Ok(Entry::Move { from, to, .. }) = stored(entry) { to.or(from) } else { None }
}

/// Where an entry sorts in its pool.
#[derive(Debug, Clone, Default)]
pub struct EntryPlace {
    pub stamp: Vec<u8>,
    pub tie: Vec<u8>,
    pub number: u32,
}

/// What replaying an entry leaves in its row, besides blame.
#[derive(Debug, Default, PartialEq)]
pub struct Replayed {
    pub moved: Option<i64>,
    pub firmness: Option<i64>,
    pub kept: Option<Vec<u8>>,
    pub totals: Option<Vec<u8>>,
}

pub struct LedgerEntry {
    pub origin: Origin,
    pub cause: Dot,
    pub posting: Posting,
    pub place: EntryPlace,
    pub is_withdrawn: bool,
    pub replayed: Replayed,
    pub blame: Option<Blame>,
}

/// Selects what [`read`] reads, from the entries `e`.
macro_rules! select_entries {
    ($from:literal, $rest:literal) => {
        concat!(
            "select ",
            origin_columns!(),
            ", kind, amount, entry, verdict, e.stamp, tie, number, is_withdrawn, moved, firmness, kept, totals, blame, voided
             from triplicate__ledger e ",
            $from,
            " cross join triplicate__log l using (seq) cross join triplicate__authors a using (author) ",
            $rest
        )
    };
}

fn read(row: &Row<'_>) -> Result<LedgerEntry> {
    let (origin, cause) = log::origin_and_dot(row)?;
    let entry = match KINDS.get(usize::from(row.get::<_, u8>(6)?)) {
        Some((_, Some(basis))) => Entry::Take(row.get(7)?, *basis),
        _ => stored_at(row, 8)?,
    }
    .less(row.get::<_, Option<i64>>(19)?.unwrap_or(0));
    let verdict = row.get_ref(9)?.as_str_or_null().map_err(Error::corrupt)?;
    let verdict = [Verdict::Void, Verdict::Keep].into_iter().find(|known| Some(known.as_str()) == verdict);
    Ok(LedgerEntry {
        origin,
        cause,
        posting: Posting { entry, operation: origin.id, device: origin.device, verdict },
        place: EntryPlace { stamp: row.get(10)?, tie: row.get(11)?, number: row.get(12)? },
        is_withdrawn: row.get::<_, Option<bool>>(13)?.is_some(),
        replayed: Replayed { moved: row.get(14)?, firmness: row.get(15)?, kept: row.get(16)?, totals: row.get(17)? },
        blame: maybe_stored_at(row, 18)?,
    })
}

/// Visits all of a pool's, in order.
pub(crate) fn each(connection: &Connection, pool: i64, mut visit: impl FnMut(LedgerEntry)) -> Result<()> {
    let sql = select_entries!("", "where pool = ? order by e.stamp, tie, number");
    connection.all(sql, [pool], |row| read(row).map(&mut visit)).map(drop)
}

/// At most `limit` of a pool's from `from` on, in order.
pub(super) fn from(connection: &Connection, pool: i64, from: &EntryPlace, limit: usize) -> Result<Vec<LedgerEntry>> {
    let sql = select_entries!(
        "",
        "where pool = ? and (e.stamp, tie, number) >= (?, ?, ?) order by e.stamp, tie, number limit ?"
    );
    connection.all(sql, (pool, &from.stamp, &from.tie, from.number, limit as i64), read)
}

/// Those of one operation in one pool, in order.
pub(super) fn of_operation(connection: &Connection, pool: i64, seq: i64) -> Result<Vec<LedgerEntry>> {
    let sql =
        select_entries!("indexed by triplicate__ledger_by_operation", "where seq = ? and pool = ? order by number");
    connection.all(sql, (seq, pool), read)
}

/// The one whose settings hold.
pub(crate) fn latest_settings(connection: &Connection, pool: i64) -> Result<Option<LedgerEntry>> {
    let sql = select_entries!("", "where pool = ? and kind = ? order by e.stamp desc, tie desc, number desc limit 1");
    connection.one(sql, (pool, SETTINGS), read)
}

/// The last before `before` that is a promise of this firmness, and still stands.
pub(super) fn latest_promise(
    connection: &Connection,
    pool: i64,
    firmness: Firmness,
    before: &EntryPlace,
) -> Result<Option<LedgerEntry>> {
    let sql = select_entries!(
        "indexed by triplicate__promises",
        "where pool = ? and firmness = ? and displaced_at is null and (e.stamp, tie, number) < (?, ?, ?)
         order by e.stamp desc, tie desc, number desc limit 1"
    );
    connection.one(sql, (pool, firmness as i64, &before.stamp, &before.tie, before.number), read)
}

/// Those that an entry with this stamp or a later one has displaced.
pub(super) fn displaced_from(connection: &Connection, pool: i64, stamp: &[u8]) -> Result<Vec<LedgerEntry>> {
    connection.all(
        select_entries!("indexed by triplicate__displaced", "where pool = ? and displaced_at >= ?"),
        (pool, stamp),
        read,
    )
}
