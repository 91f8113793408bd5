//! Keeping a store's indexes and search tables as its declarations describe them.

use std::collections::HashMap;

use rusqlite::{Connection, params};

use super::search::table;
use super::views::live_in;
use super::{Collection, quote_name};
use crate::statements::Statements;
use crate::{Error, Result};

/// The SQL that made each index and table, by name.
type Definitions = HashMap<String, String>;

fn definitions(connection: &Connection) -> Result<Definitions> {
    let sql = "select name, sql from sqlite_schema where name glob 'triplicate__index_*' or sql glob 'CREATE VIRTUAL*'";
    Ok(connection.rows::<(String, String)>(sql, [])?.into_iter().collect())
}

/// Makes `new` the collection's declaration, building only what has changed. Says whether anything had.
pub fn declare(connection: &Connection, new: &Collection) -> Result<bool> {
    new.check()?;
    let old = Collection::load(connection, new.name())?.unwrap_or_else(|| Collection::new(new.name()));
    if old == *new {
        return Ok(false);
    }
    build(connection, &old, new).map(|()| true)
}

fn declared(connection: &Connection) -> Result<Vec<Collection>> {
    let sql = "select declaration from triplicate__declarations";
    connection.all(sql, [], |row| Collection::from_stored(&row.get::<_, String>(0)?))
}

/// Drops every search table, for [`renew`] to build again.
pub fn remove_search(connection: &Connection) -> Result<()> {
    declared(connection)?.iter().filter(|it| it.has_search()).try_for_each(|it| table::remove(connection, it))
}

/// The declarations for which another release built something that this one would build otherwise.
pub fn outdated(connection: &Connection) -> Result<Vec<Collection>> {
    let mut declared = declared(connection)?;
    if !declared.is_empty() {
        let existing = definitions(connection)?;
        declared.retain(|collection| {
            collection.index_definitions().keys().any(|name| !existing.contains_key(name))
                || (collection.has_search() && !table::is_current(collection, |name| existing.get(name)))
        });
    }
    Ok(declared)
}

/// Builds again whatever is [`outdated`].
pub fn renew(connection: &Connection) -> Result<()> {
    outdated(connection)?.iter().try_for_each(|collection| build(connection, collection, collection))
}

fn build(connection: &Connection, old: &Collection, new: &Collection) -> Result<()> {
    let (existing, wanted) = (definitions(connection)?, new.index_definitions());
    // Found by their condition, since another release may have named them otherwise.
    let condition = format!(" where {}", live_in(new.name(), ""));
    for (name, _) in existing.iter().filter(|(name, sql)| sql.ends_with(&condition) && !wanted.contains_key(*name)) {
        connection.execute_batch(&format!("drop index {}", quote_name(name)))?;
    }
    for (name, definition) in wanted.iter().filter(|(name, _)| !existing.contains_key(*name)) {
        connection.execute_batch(&format!("create index {name} {definition}"))?;
    }
    if old.searched() != new.searched() || !table::is_current(new, |name| existing.get(name)) {
        if old.has_search() {
            table::remove(connection, old)?;
        }
        if new.has_search() {
            table::create(connection, new)?;
        }
    }
    let stored = serde_json::to_string(new).map_err(Error::internal)?;
    connection.run("replace into triplicate__declarations values (?, ?)", params![new.name(), stored]).map(drop)
}
