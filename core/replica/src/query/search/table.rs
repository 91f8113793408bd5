//! A collection's FTS5 table, and the triggers that keep it current whichever process writes.
//!
//! Apps call it `triplicate_search_<collection>`, and as a rule that is its name. But SQLite ignores the case of names,
//! and FTS5 takes five more for each table, so `Page` or `page_content` may find theirs taken by `page`. Such a table
//! has a stand-in name, which is put into the app's SQL.

use rusqlite::Connection;

use super::{SEARCH_PREFIX, tokenizer};
use crate::query::declaration::SEARCH_FIELDS;
use crate::query::views::live_in;
use crate::query::{Collection, fields, quote_name};
use crate::statements::Statements;
use crate::{Error, Result};

/// FTS5 reads the whole of a row again for any change. In a longer record that waits for the next search, not to slow typing.
const PUT_OFF_BYTES: usize = 64 << 10;
const FTS5_SUFFIXES: [&str; 6] = ["", "_config", "_content", "_data", "_docsize", "_idx"];

pub(in crate::query) fn usual_name(collection: &Collection) -> String {
    format!("{SEARCH_PREFIX}{}", collection.name())
}

/// No collection has this as its usual name, since none starts with `triplicate_`.
fn stand_in_name(collection: &Collection) -> String {
    format!("{SEARCH_PREFIX}{}", collection.object_name("table", ""))
}

fn is_taken(connection: &Connection, name: &str) -> Result<bool> {
    connection.value("select exists (select 1 from sqlite_schema where name = ? collate nocase)", [name])
}

/// The name of the table of a collection that has search.
pub(in crate::query) fn name(connection: &Connection, collection: &Collection) -> Result<String> {
    let stand_in = stand_in_name(collection);
    Ok(if is_taken(connection, &stand_in)? { stand_in } else { usual_name(collection) })
}

/// The collection whose search an app means by `table`: the one spelt so, or else the only one in another case.
pub(in crate::query) fn meant_by(connection: &Connection, table: &str) -> Result<Option<Collection>> {
    let split = table.split_at_checked(SEARCH_PREFIX.len());
    let Some((_, spelt)) = split.filter(|(start, _)| start.eq_ignore_ascii_case(SEARCH_PREFIX)) else {
        return Ok(None);
    };
    let sql = "select declaration from triplicate__declarations where collection = ?1 collate nocase order by collection = ?1";
    let mut alike = connection.all(sql, [spelt], |row| Collection::from_stored(&row.get::<_, String>(0)?))?;
    alike.retain(Collection::has_search);
    match alike.pop() {
        Some(best) if best.name() != spelt && !alike.is_empty() => {
            Err(Error::Sql(format!("{table} could be the search of several collections; spell it in the case of one")))
        }
        best => Ok(best),
    }
}

fn columns(collection: &Collection) -> String {
    collection.searched().iter().map(|field| quote_name(field)).collect::<Vec<_>>().join(", ")
}

/// Every word is searched for as a prefix. Without its own index, one or two letters would merge much of the whole one.
fn module(collection: &Collection) -> String {
    let (columns, tokenizer) = (columns(collection), tokenizer::option());
    // SQLite counts an option as a column, and the widest search has none to spare.
    let prefixes = if collection.searched().len() < SEARCH_FIELDS { "prefix = '1 2', " } else { "" };
    format!("fts5(space unindexed, id unindexed, {columns}, {prefixes}tokenize = '{tokenizer}')")
}

fn trigger_names(collection: &Collection) -> [String; 5] {
    ["insert", "update", "delete", "put off", "catch up"].map(|event| collection.object_name("trigger", event))
}

/// Whether the table is as this release would make it, given the SQL that made each thing in the file.
pub(in crate::query) fn is_current<'a>(collection: &Collection, sql_of: impl Fn(&str) -> Option<&'a String>) -> bool {
    let sql = sql_of(&stand_in_name(collection)).or_else(|| sql_of(&usual_name(collection)));
    sql.is_some_and(|sql| sql.ends_with(&module(collection)))
}

pub(in crate::query) fn remove(connection: &Connection, collection: &Collection) -> Result<()> {
    let triggers = trigger_names(collection).map(|name| format!("drop trigger if exists {name};")).concat();
    let table = quote_name(&name(connection, collection)?);
    Ok(connection.execute_batch(&format!("{triggers} drop table if exists {table}"))?)
}

pub(in crate::query) fn create(connection: &Connection, collection: &Collection) -> Result<()> {
    let usual = usual_name(collection);
    let mut clashes = false;
    for suffix in FTS5_SUFFIXES {
        clashes |= is_taken(connection, &format!("{usual}{suffix}"))?;
    }
    let table = quote_name(&if clashes { stand_in_name(collection) } else { usual });
    let columns = columns(collection);
    let insert = |row: &str| {
        let values = collection.searched().iter().map(|field| fields::value(row, field)).collect::<Vec<_>>().join(", ");
        let space = format!("(select s.id from triplicate__spaces s where s.space = {row}space)");
        format!("insert into {table} (rowid, space, id, {columns}) select {row}record, {space}, {row}id, {values}")
    };
    let [is_new, was_old, is_any] = ["new.", "old.", "r."].map(|row| live_in(collection.name(), row));
    let (add, remove) = (insert("new."), format!("delete from {table} where rowid = old.record"));
    let add_stored = format!("{} from triplicate__records r where {is_any}", insert("r."));
    let is_put_off = format!("({is_new} and {was_old} and octet_length(new.data) > {PUT_OFF_BYTES})");
    let [on_insert, on_update, on_delete, put_off, catch_up] = trigger_names(collection);
    Ok(connection.execute_batch(&format!(
        "create virtual table {table} using {};
         create trigger {on_insert} after insert on triplicate__records when {is_new} begin {add}; end;
         create trigger {on_update} after update on triplicate__records when ({is_new} or {was_old}) and not {is_put_off}
           begin {remove}; {add} where new.status = 0; end;
         create trigger {on_delete} after delete on triplicate__records when {was_old} begin {remove}; end;
         create trigger {put_off} after update on triplicate__records when {is_put_off}
           begin insert or ignore into triplicate__unsearched values (new.record); end;
         create trigger {catch_up} after delete on triplicate__unsearched
           begin {remove}; {add_stored} and r.record = old.record; end;
         {add_stored}",
        module(collection),
    ))?)
}
