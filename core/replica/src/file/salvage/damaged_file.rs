//! Reading rows from a damaged file, without changing it.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fs::{File, OpenOptions};
use std::io::{Read, Write};
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, Row};

use crate::file::location::{self, Location, Scratch};
use crate::file::open;
use crate::statements::Statements;
use crate::{Error, Result};

const PAGE_BYTES: usize = 4096;
/// Where SQLite's header has the file's length in pages. With 0 there, it goes by the file's size.
const PAGE_COUNT: std::ops::Range<usize> = 28..32;
/// More rows than a page holds. After this many unreadable ones, the search for the next good row speeds up.
const PROBES_PER_STRIDE: u64 = 2048;
/// No store has numbered more rows than this.
const LAST_ROW: i64 = 1 << 40;
/// Every table that cannot be made again from the others.
const TABLES: [&str; 11] = [
    "device",
    "spaces",
    "routes",
    "entries",
    "outbox",
    "batches",
    "uploads",
    "confirmations",
    "declarations",
    "rules",
    "share_targets",
];

pub struct DamagedFile {
    connection: Connection,
    damaged: RefCell<BTreeSet<&'static str>>,
    /// Dropped after the connection.
    _copy: Option<Scratch>,
}

impl DamagedFile {
    /// Where the header or the list of tables is unreadable, this works on a mended copy beside `new`, an empty store.
    pub fn open(path: &Path, new: &Path) -> Result<Self> {
        if let Some(connection) = connect(path, OpenFlags::SQLITE_OPEN_READ_ONLY)? {
            return Ok(Self { connection, damaged: RefCell::default(), _copy: None });
        }
        let scratch = |suffix: &str| {
            let path = location::beside(new, suffix);
            location::create_private(&path).map(|file| (Scratch(path), file))
        };
        let (copy, mut file) = scratch("-salvage")?;
        std::io::copy(&mut File::open(path)?, &mut file)?;
        if let Ok(mut log) = File::open(location::beside(path, "-wal")) {
            std::io::copy(&mut log, &mut location::create_private(&location::beside(&copy.0, "-wal"))?)?;
        }
        let first_page = first_page(new, &scratch("-tables")?.0)?;
        // The log may hold the damaged first page too, so that is replaced again once the log is folded in.
        for _ in 0..2 {
            OpenOptions::new().write(true).open(&copy.0)?.write_all(&first_page)?;
            let connection = open::connect(&Location::File(copy.0.clone()), OpenFlags::SQLITE_OPEN_READ_WRITE);
            drop(connection.map(|it| it.execute_batch("pragma writable_schema = on; pragma wal_checkpoint(truncate)")));
        }
        let connection = connect(&copy.0, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        let connection = connection.ok_or_else(|| Error::corrupt("none of it can be read"))?;
        Ok(Self { connection, damaged: RefCell::default(), _copy: Some(copy) })
    }

    /// Gives `keep` each readable row, in order. A row that it finds malformed is passed over.
    ///
    /// An integer primary key must be named as `rowid`, since a mended copy knows only the columns' names.
    pub fn scan(
        &self,
        table: &'static str,
        columns: &str,
        mut keep: impl FnMut(&Row<'_>) -> Result<bool>,
    ) -> Result<()> {
        let sql = format!("select {columns}, rowid from triplicate__{table} where rowid >= ? order by rowid");
        let mut statement = self.connection.prepare(&sql)?;
        let (mut next, mut failures, rowid) = (0, 0, statement.column_count() - 1);
        let stride = |failures: u64| 1_i64 << (failures / PROBES_PER_STRIDE);
        while next < LAST_ROW {
            let mut rows = statement.query([next])?;
            loop {
                match rows.next() {
                    Err(_) => {
                        self.note_damage(table);
                        failures += 1;
                        next += stride(failures);
                    }
                    // The last stride may have passed good rows.
                    Ok(_) if stride(failures) > 1 => (next, failures) = (next - stride(failures) + 1, 0),
                    Ok(None) => return Ok(()),
                    Ok(Some(row)) => {
                        // A damaged page can list rows out of order.
                        let number = row.get::<_, i64>(rowid).ok().filter(|number| (next..LAST_ROW).contains(number));
                        if !keep(row)? {
                            self.note_damage(table);
                        }
                        (next, failures) = (number.unwrap_or(next) + 1, 0);
                        continue;
                    }
                }
                break;
            }
        }
        Ok(())
    }

    /// The readable rows of a table, as tuples.
    pub fn rows<T>(&self, table: &'static str, columns: &str) -> Result<Vec<T>>
    where
        T: for<'a> TryFrom<&'a Row<'a>>,
    {
        let mut rows = Vec::new();
        self.scan(table, columns, |row| Ok(T::try_from(row).map(|row| rows.push(row)).is_ok()))?;
        Ok(rows)
    }

    /// All the rows of a small table that has no row numbers, or none.
    pub fn settings<T>(&self, table: &'static str) -> Vec<T>
    where
        T: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error>,
    {
        let rows = self.connection.rows(&format!("select * from triplicate__{table}"), []);
        rows.inspect_err(|_| self.note_damage(table)).unwrap_or_default()
    }

    pub fn note_damage(&self, table: &'static str) {
        self.damaged.borrow_mut().insert(table);
    }

    /// The tables of which something could not be read.
    pub fn damaged(&self) -> BTreeSet<&'static str> {
        self.damaged.borrow().clone()
    }
}

/// `None` unless the file says where each table is. One from a newer release is refused.
fn connect(path: &Path, access: OpenFlags) -> Result<Option<Connection>> {
    let location = Location::File(path.to_owned());
    let Ok(connection) = open::connect(&location, access) else { return Ok(None) };
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    // With this, SQLite reads a file that is shorter than its header says.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_WRITABLE_SCHEMA, true)?;
    // The transaction makes every table come from one state of a store that is still in use.
    if connection.execute_batch("pragma cell_size_check = on; begin").is_err() {
        return Ok(None);
    }
    if let Err(newer @ Error::NeedsUpgrade(_)) = open::version_of(&connection, &location) {
        return Err(newer);
    }
    let is_known = |table: &str| connection.prepare(&format!("select * from triplicate__{table}")).is_ok();
    let is_whole = TABLES.into_iter().all(is_known);
    Ok(is_whole.then_some(connection))
}

/// A first page that by itself says where the tables are. They start on the same pages in every store.
fn first_page(empty_store: &Path, scratch: &Scratch) -> Result<Vec<u8>> {
    let sql =
        "select t.name, t.rootpage, format('create table %s (%s)', t.name, group_concat(c.name, ',' order by c.cid))
               from sqlite_schema t, pragma_table_info(t.name) c where t.name = 'triplicate__' || ?";
    let empty_store = open::reader(&Location::File(empty_store.to_owned()))?;
    let connection = open::connect(&Location::File(scratch.0.clone()), OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.execute_batch("pragma journal_mode = wal; pragma writable_schema = on")?;
    for table in TABLES {
        let (name, page, mut create): (String, i64, String) = empty_store.row(sql, [table])?;
        // A table with no row numbers is laid out by its key.
        if empty_store.prepare(&format!("select rowid from {name}")).is_err() {
            create = empty_store.value("select sql from sqlite_schema where name = ?", [&name])?;
        }
        connection.run("insert into sqlite_schema values ('table', ?1, ?1, ?2, ?3)", (name, page, create))?;
    }
    drop(connection);
    let mut page = vec![0; PAGE_BYTES];
    File::open(&scratch.0)?.read_exact(&mut page)?;
    page[PAGE_COUNT].fill(0);
    Ok(page)
}
