//! Reading rows from a damaged file, without changing it.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fs::{File, OpenOptions};
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags, Row};

use super::first_page::{self, Layout};
use crate::file::cipher::{self, Key};
use crate::file::location::{self, Location, Scratch};
use crate::file::open;
use crate::statements::Statements;
use crate::{Error, Result};

/// More rows than a page holds. After this many unreadable ones, the search for the next good row speeds up.
const PROBES_PER_STRIDE: u64 = 2048;
/// No store has numbered more rows than this.
const LAST_ROW: i64 = 1 << 40;
/// Every table that cannot be made again from the others.
pub(super) const TABLES: [&str; 11] = [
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
    /// Where the header or the list of tables is unreadable, this works on a mended copy beside `new`. The key must encrypt
    /// if the file is encrypted, and only then.
    pub fn open(path: &Path, new: &Path, key: Key<'_>) -> Result<Self> {
        if let Some(connection) = connect(path, key, OpenFlags::SQLITE_OPEN_READ_ONLY)? {
            return Ok(Self { connection, damaged: RefCell::default(), _copy: None });
        }
        let copy = Scratch::anew(location::beside(new, "-salvage"))?;
        std::io::copy(&mut File::open(path)?, &mut OpenOptions::new().write(true).open(&copy.0)?)?;
        if let Ok(mut log) = File::open(location::beside(path, "-wal")) {
            std::io::copy(&mut log, &mut location::create_private(&location::beside(&copy.0, "-wal"))?)?;
        }
        let mend = |layout| {
            first_page::replace(&copy.0, key, layout)?;
            connect(&copy.0, key, OpenFlags::SQLITE_OPEN_READ_WRITE)
        };
        let fit = |layout| Ok::<_, Error>(mend(layout)?.as_ref().map_or(0, tables_that_start_well));
        let is_rewritten = fit(Layout::Rewritten)? > fit(Layout::AsCreated)?;
        let connection = mend(if is_rewritten { Layout::Rewritten } else { Layout::AsCreated })?;
        let connection = connection.ok_or_else(|| Error::corrupt("none of it can be read"))?;
        Ok(Self { connection, damaged: RefCell::default(), _copy: Some(copy) })
    }

    /// Whether it has a column that the first release lacks.
    pub fn has(&self, table: &str, column: &str) -> bool {
        self.connection.prepare(&format!("select {column} from triplicate__{table}")).is_ok()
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
fn connect(path: &Path, key: Key<'_>, access: OpenFlags) -> Result<Option<Connection>> {
    let location = Location::File(path.to_owned());
    let connection = match open::connect(&location, key, access) {
        Ok(connection) => connection,
        Err(refusal @ (Error::WrongKey | Error::NeedsUpgrade(_))) => return Err(refusal),
        Err(_) => return Ok(None),
    };
    cipher::tolerate_damage(&connection, key)?;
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

/// In the wrong layout, many a table would start on an index's page.
fn tables_that_start_well(connection: &Connection) -> usize {
    let read = |table: &str| connection.one(&format!("select * from triplicate__{table}"), [], |_| Ok(()));
    TABLES.into_iter().filter(|table| read(table).is_ok()).count()
}
