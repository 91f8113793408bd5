//! The mirror's own two tables: which table each collection has, and how far each space has come.

use std::collections::{BTreeMap, BTreeSet};

use triplicate::{Error, Result};

use crate::database::{Database, MARK};

/// No collection's name starts with `triplicate_`.
const TABLES: &str = "triplicate_mirror_tables";
const CURSORS: &str = "triplicate_mirror_cursors";
/// Leaves room for a suffix within PostgreSQL's 63 bytes.
const STEM_BYTES: usize = 54;

/// Good for one transaction, since another mirror may come between any two.
pub struct Catalogue {
    /// By collection.
    pub tables: BTreeMap<String, String>,
}

impl Catalogue {
    /// Makes whatever is missing. If a table has gone, every space starts over.
    pub fn read(database: &mut dyn Database) -> Result<Self> {
        let marked = BTreeSet::from_iter(database.marked_tables()?);
        let mut is_whole = true;
        for (table, columns) in [
            (TABLES, "collection text not null primary key, name text not null"),
            (CURSORS, "space text not null primary key, cursor text not null"),
        ] {
            if !marked.contains(table) {
                if !database.is_free(table)? {
                    return Err(Error::NotAllowed(format!("the target has a {table} that no mirror made")));
                }
                create(database, table, columns)?;
                is_whole = false;
            }
        }
        let (list, mut tables) = (database.quoted(TABLES), BTreeMap::new());
        let rows = database.run(&format!("select collection, name from {list}"), &[])?;
        for [collection, table] in rows.into_iter().flat_map(<[String; 2]>::try_from) {
            if marked.contains(&table) {
                tables.insert(collection, table);
            } else {
                database.run(&format!("delete from {list} where collection = $1"), &[&collection])?;
                is_whole = false;
            }
        }
        if !is_whole {
            database.run(&format!("delete from {}", database.quoted(CURSORS)), &[])?;
        }
        Ok(Self { tables })
    }

    /// Makes a collection's table. Any member can name a collection, so a name that cannot be had must not stop the mirror.
    pub fn add(&mut self, database: &mut dyn Database, collection: &str) -> Result<String> {
        let mut table = collection.to_owned();
        while !database.is_free(&table)? {
            let stem = &collection[..collection.floor_char_boundary(STEM_BYTES)];
            table = format!("{stem}_{}", &blake3::hash(table.as_bytes()).to_hex()[..8]);
        }
        let json = database.json_type();
        let columns = format!("space text not null, id text not null, data {json} not null, primary key (space, id)");
        create(database, &table, &columns)?;
        database.run(&format!("insert into {} values ($1, $2)", database.quoted(TABLES)), &[collection, &table])?;
        self.tables.insert(collection.to_owned(), table.clone());
        Ok(table)
    }
}

fn create(database: &mut dyn Database, table: &str, columns: &str) -> Result<()> {
    let sql = format!("create table {} ({columns}, constraint {MARK} check (true))", database.quoted(table));
    database.run(&sql, &[]).map(drop)
}

pub fn cursor(database: &mut dyn Database, space: &str) -> Result<Option<String>> {
    let sql = format!("select cursor from {} where space = $1", database.quoted(CURSORS));
    Ok(database.run(&sql, &[space])?.into_iter().flatten().next())
}

pub fn set_cursor(database: &mut dyn Database, space: &str, cursor: &str) -> Result<()> {
    let cursors = database.quoted(CURSORS);
    let sql =
        format!("insert into {cursors} values ($1, $2) on conflict (space) do update set cursor = excluded.cursor");
    database.run(&sql, &[space, cursor]).map(drop)
}
