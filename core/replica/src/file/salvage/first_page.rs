//! A first page that by itself says where the tables are, for a file that has lost its own.

use std::fs::{File, OpenOptions};
use std::io::{Read, Write};
use std::path::Path;

use rusqlite::{Connection, OpenFlags};

use super::damaged_file::TABLES;
use crate::Result;
use crate::file::cipher::{self, Key};
use crate::file::location::{Location, Scratch, beside};
use crate::file::open::{self, PAGE_BYTES};
use crate::file::upgrade;
use crate::statements::Statements;

/// Where SQLite's header has the file's length in pages. With 0 there, it goes by the file's size.
const PAGE_COUNT: std::ops::Range<usize> = 28..32;

/// The tables start on the same pages in every store of one layout.
#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    AsCreated,
    /// Encrypting, erasing and forgetting write the file anew, with every table before the first index.
    Rewritten,
}

pub fn replace(copy: &Path, key: Key<'_>, layout: Layout) -> Result<()> {
    let page = make(&Scratch::anew(beside(copy, "-tables"))?, key, layout)?;
    // The log may hold the damaged first page too, so that is replaced again once the log is folded in.
    for _ in 0..2 {
        OpenOptions::new().write(true).open(copy)?.write_all(&page)?;
        let connection = connect(copy, key)?;
        cipher::tolerate_damage(&connection, key)?;
        drop(connection.execute_batch("pragma writable_schema = on; pragma wal_checkpoint(truncate)"));
    }
    Ok(())
}

fn connect(path: &Path, key: Key<'_>) -> Result<Connection> {
    open::connect(&Location::File(path.to_owned()), key, OpenFlags::SQLITE_OPEN_READ_WRITE)
}

/// The page as a file holds it, which may be encrypted.
fn make(scratch: &Scratch, key: Key<'_>, layout: Layout) -> Result<Vec<u8>> {
    let model = Connection::open_in_memory()?;
    open::tune(&model)?;
    model.pragma_update(None, "auto_vacuum", "incremental")?;
    upgrade::migrate(&model)?;
    if layout == Layout::Rewritten {
        model.execute_batch("vacuum")?;
    }
    let sql =
        "select t.name, t.rootpage, format('create table %s (%s)', t.name, group_concat(c.name, ',' order by c.cid))
               from sqlite_schema t, pragma_table_info(t.name) c where t.name = 'triplicate__' || ?";
    let connection = connect(&scratch.0, key)?;
    connection.execute_batch("pragma journal_mode = wal; pragma writable_schema = on")?;
    for table in TABLES {
        let (name, page, mut create): (String, i64, String) = model.row(sql, [table])?;
        // A table with no row numbers is laid out by its key.
        if model.prepare(&format!("select rowid from {name}")).is_err() {
            create = model.value("select sql from sqlite_schema where name = ?", [&name])?;
        }
        connection.run("insert into sqlite_schema values ('table', ?1, ?1, ?2, ?3)", (name, page, create))?;
    }
    open::empty_wal(&connection)?;
    let mut page = vec![0; PAGE_BYTES];
    triplicate_sqlite::read_at(&connection, 0, &mut page)?;
    page[PAGE_COUNT].fill(0);
    triplicate_sqlite::write_first_page(&connection, &page)?;
    drop(connection);
    File::open(&scratch.0)?.read_exact(&mut page)?;
    Ok(page)
}
