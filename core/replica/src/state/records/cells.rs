//! The cells of large records, which merging reads as it needs them.

use rusqlite::Connection;
use triplicate_merge::Dot;
use triplicate_merge::record::{Cell, Storage};

use crate::journal::log;
use crate::spaces::SpaceRef;
use crate::{Db, Result, Statements};

/// SQLite reads the whole of any row that it compares with a key, so a longer value is kept apart.
const SHORT_BYTES: usize = 512;

/// One space's records, as merging sees them.
#[derive(Clone, Copy)]
pub struct SpaceStorage<'a>(pub &'a Connection, pub SpaceRef);

impl Storage for SpaceStorage<'_> {
    fn cells(&self, record: i64, from: &[u8], to: &[u8], limit: usize) -> triplicate_merge::Result<Vec<Cell>> {
        let sql = "select key, coalesce(value, (select l.value from triplicate__long_values l where l.long = c.long))
                   from triplicate__cells c where record = ? and key >= ? and key < ? order by key limit ?";
        Ok(self.0.rows(sql, (record, from, to, i64::try_from(limit).unwrap_or(-1)))?)
    }

    fn has_arrived(&self, dot: Dot) -> triplicate_merge::Result<bool> {
        Ok(log::seq_of(self.0, self.1, dot)?.is_some())
    }
}

pub(super) fn write(db: &Db, space: SpaceRef, record: i64, cells: Vec<(Vec<u8>, Option<Vec<u8>>)>) -> Result<()> {
    for (key, value) in cells {
        let (short, long) = match &value {
            Some(value) if value.len() > SHORT_BYTES => {
                db.sql.run("insert into triplicate__long_values values (null, ?, ?)", (space.row, value))?;
                (None, Some(db.sql.last_insert_rowid()))
            }
            short => (short.as_ref(), None),
        };
        let row = (record, &key, space.row, short, long);
        let sql = "insert or ignore into triplicate__cells values (?, ?, ?, ?, ?)";
        if value.is_none() || db.sql.run(sql, row)? == 0 {
            delete(db, record, &key, &key)?;
            value.as_ref().map(|_| db.sql.run(sql, row)).transpose()?;
        }
    }
    Ok(())
}

pub(super) fn delete_all(db: &Db, record: i64) -> Result<()> {
    delete(db, record, &[], &[u8::MAX])
}

fn delete(db: &Db, record: i64, first: &[u8], last: &[u8]) -> Result<()> {
    db.sql.run(
        "delete from triplicate__long_values
         where long in (select long from triplicate__cells where record = ? and key between ? and ? and long is not null)",
        (record, first, last),
    )?;
    db.sql
        .run("delete from triplicate__cells where record = ? and key between ? and ?", (record, first, last))
        .map(drop)
}
