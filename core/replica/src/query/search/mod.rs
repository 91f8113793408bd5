//! Full-text search, on FTS5 with a tokenizer of our own.

mod folding;
pub(super) mod table;
pub(super) mod tokenizer;
mod tokens;

use std::collections::BTreeSet;

use rusqlite::Connection;

use super::{Collection, Topic, quote_name};
use crate::statements::Statements;
use crate::{Error, Result};

pub(super) const SEARCH_PREFIX: &str = "triplicate_search_";
const SNIPPET_WORDS: u32 = 16;
/// About as much to read, where each character is a token.
const SNIPPET_CHARACTERS: u32 = 48;

/// The SQL that searches a collection for what a person typed.
pub fn search_sql(connection: &Connection, collection: &str, typed: &str) -> Result<String> {
    let declared = Collection::load(connection, collection)?.filter(Collection::has_search);
    let declared = declared.ok_or_else(|| Error::invalid(format!("search is not declared on {collection:?}")))?;
    let table = quote_name(&table::name(connection, &declared)?);
    let length = if tokens::has_unspaced(typed) { SNIPPET_CHARACTERS } else { SNIPPET_WORDS };
    Ok(format!(
        "select space, id, snippet({table}, -1, '', '', '…', {length}) as snippet from {table}
         where {table} match triplicate_match(?1) and (?2 is null or space = ?2) order by rank limit ?3"
    ))
}

/// Whether a query that reads `topics` would miss a change that [`catch_up_search`] would index.
pub fn is_search_behind(connection: &Connection, topics: &BTreeSet<Topic>) -> Result<bool> {
    let searches = topics.iter().any(|topic| matches!(topic, Topic::Search(_)));
    Ok(searches && connection.value("select exists (select 1 from triplicate__unsearched)", [])?)
}

pub fn catch_up_search(connection: &Connection) -> Result<()> {
    connection.run("delete from triplicate__unsearched", []).map(drop)
}

/// Takes deleted rows' words out of every index. An index only notes a deletion, until its segments are merged.
pub fn purge_search(connection: &Connection) -> Result<()> {
    let sql = "select name from sqlite_schema where type = 'table' and sql like 'create virtual table % using fts5%'";
    for (index,) in connection.rows::<(String,)>(sql, [])? {
        connection.execute(&format!("insert into {0} ({0}) values ('optimize')", quote_name(&index)), [])?;
    }
    Ok(())
}

/// The FTS5 query for what a person typed: every word, each as a prefix.
pub(super) fn match_query(typed: &str) -> String {
    let words = typed.split(|c: char| c.is_whitespace() || c == '\0').filter(|word| tokens::has_tokens(word));
    let query = words.map(|word| format!("{}*", quote_name(word))).collect::<Vec<_>>().join(" ");
    if query.is_empty() { quote_name("") } else { query }
}
