//! Typed columns, indexes and full-text search on a collection. They are local, and can change between launches.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use triplicate_merge::limits;
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::to_hex;

use super::fields;
use super::search::table;
use super::views::live_in;
use crate::statements::Statements;
use crate::{Error, Result};

/// SQLite allows 2,000 columns in a view, an index or a table. We take some, and FTS5's arguments count too.
const COLUMNS: usize = 2000 - 3;
const INDEX_FIELDS: usize = 2000 - 1;
pub(super) const SEARCH_FIELDS: usize = 2000 - 9;

/// What a declared column casts its field to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ColumnType {
    /// A 64-bit integer. `true` and `false` are 1 and 0.
    Integer,
    /// A 64-bit float.
    Real,
    /// A string.
    Text,
}

/// How this device wants to query a collection. Pass it to `Store::declare`.
///
/// ```
/// use triplicate::{Collection, ColumnType, Store};
///
/// let store = Store::in_memory()?;
/// store.declare(&Collection::new("orders").column("qty", ColumnType::Integer).index(["qty"]).search(["note"]))?;
/// assert!(store.query("select id from orders where qty > ?", 2)?.is_empty());
/// # Ok::<(), triplicate::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Collection {
    name: String,
    columns: Vec<(String, ColumnType)>,
    indexes: BTreeSet<Vec<String>>,
    search: Vec<String>,
}

impl Collection {
    /// A declaration with nothing in it, which removes any earlier one.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), columns: Vec::new(), indexes: BTreeSet::new(), search: Vec::new() }
    }

    /// Adds a field to the collection's view, as a column of the same name.
    #[must_use]
    pub fn column(mut self, field: impl Into<String>, column_type: ColumnType) -> Self {
        self.columns.push((field.into(), column_type));
        self
    }

    /// Indexes these fields: each as its declared column, or else as `data ->> 'field'`.
    #[must_use]
    pub fn index(mut self, fields: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.indexes.insert(fields.into_iter().map(Into::into).collect());
        self
    }

    /// Keeps these fields in the FTS5 table `triplicate_search_<collection>`, for SQL and
    /// `Store::search`.
    #[must_use]
    pub fn search(mut self, fields: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.search = fields.into_iter().map(Into::into).collect();
        self
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn searched(&self) -> &[String] {
        &self.search
    }

    pub(super) fn has_search(&self) -> bool {
        !self.search.is_empty()
    }

    /// Each declared column, and the expression for it.
    pub(super) fn columns(&self) -> impl Iterator<Item = (&str, String)> {
        // The first release stored any number, and a view with more cannot be read at all.
        self.columns.iter().take(COLUMNS).map(|(field, column_type)| {
            let sql_type = match column_type {
                ColumnType::Integer => "integer",
                ColumnType::Real => "real",
                ColumnType::Text => "text",
            };
            (field.as_str(), format!("cast({} as {sql_type})", fields::value("", field)))
        })
    }

    pub(super) fn load(connection: &Connection, name: &str) -> Result<Option<Self>> {
        connection.one("select declaration from triplicate__declarations where collection = ?", [name], |row| {
            Self::from_stored(&row.get::<_, String>(0)?)
        })
    }

    pub(super) fn from_stored(json: &str) -> Result<Self> {
        serde_json::from_str(json).map_err(Error::corrupt)
    }

    pub(super) fn check(&self) -> Result<()> {
        limits::check_collection(&self.name)?;
        let widest_index = self.indexes.iter().map(Vec::len).max().unwrap_or(0);
        for (what, count, limit, unit) in [
            ("the declaration of", self.columns.len(), COLUMNS, "columns"),
            ("an index on", widest_index, INDEX_FIELDS, "fields"),
            ("the search on", self.search.len(), SEARCH_FIELDS, "fields"),
        ] {
            if count > limit {
                return Err(Error::LimitExceeded { what: format!("{what} {:?}", self.name), limit, unit });
            }
        }
        self.indexes.iter().flatten().try_for_each(|field| limits::check_name("a field name", field))?;
        if self.indexes.iter().any(Vec::is_empty) {
            return Err(Error::invalid("an index needs at least one field"));
        }
        check_column_names(self.columns.iter().map(|(field, _)| field), &["space", "id", "data"])?;
        check_column_names(self.search.iter(), &["space", "id", "rank", "rowid", &table::usual_name(self)])
    }

    pub(super) fn object_name(&self, kind: &str, definition: &str) -> String {
        format!(
            "triplicate__{kind}_{}",
            to_hex(&hash::<8>("declaration", &[self.name.as_bytes(), definition.as_bytes()]))
        )
    }

    /// The definition of each index, by name.
    pub(super) fn index_definitions(&self) -> BTreeMap<String, String> {
        let columns: BTreeMap<&str, String> = self.columns().collect();
        let key = |field: &String| columns.get(field.as_str()).cloned().unwrap_or_else(|| fields::index_key(field));
        // Leading with the status and collection makes the planner prefer this index to the one on ids. The widest
        // index then has no room for its last field.
        let definitions = self.indexes.iter().map(|fields| {
            let keys = fields.iter().take(INDEX_FIELDS - 1).map(key).collect::<Vec<_>>().join(", ");
            format!("on triplicate__records (status, collection, {keys}) where {}", live_in(&self.name, ""))
        });
        definitions.map(|definition| (self.object_name("index", &definition), definition)).collect()
    }
}

fn check_column_names<'a>(fields: impl Iterator<Item = &'a String>, built_in: &[&str]) -> Result<()> {
    let mut taken: BTreeSet<String> = built_in.iter().map(|name| name.to_ascii_lowercase()).collect();
    for field in fields {
        limits::check_name("a field name", field)?;
        if !taken.insert(field.to_ascii_lowercase()) {
            return Err(Error::invalid(format!("there is already a column named {field:?}")));
        }
    }
    Ok(())
}
