//! A collection's records as an app's own type.

use std::fmt;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use triplicate_merge::{Json, from_json};
use triplicate_replica::query::quote_name;

use super::{Space, Watch};
use crate::{Error, Receipt, Result, Rows, Transaction};

/// One collection of one space, read and written as `T`.
///
/// A record's id fills a field named `id`. Give `T` `#[serde(default)]`, so that it reads records that lack a field.
///
/// ```
/// #[derive(Default, serde::Serialize, serde::Deserialize)]
/// #[serde(default)]
/// struct Todo { id: String, title: String, done: bool }
///
/// # let space = triplicate::Store::in_memory()?.create_space(None)?;
/// let todos = space.records::<Todo>("todos");
/// todos.put("1", &Todo { title: "Buy milk".into(), ..Todo::default() })?;
/// todos.update("1", |todo| todo.done = true)?;
/// assert_eq!(todos.query("where data ->> 'done'", ())?.strict()?[0].id, "1");
/// # Ok::<(), triplicate::Error>(())
/// ```
pub struct Records<T> {
    space: Space,
    collection: String,
    of: PhantomData<fn() -> T>,
}

/// What a query found, apart by whether it fits the type.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Readable<T> {
    /// In the query's order.
    pub records: Vec<T>,
    /// Those that do not fit, as one that another version of the app wrote may not.
    pub skipped: Vec<Unreadable>,
}

/// A record that does not fit the type.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Unreadable {
    /// The record's id.
    pub id: String,
    /// Why not. It names the record.
    pub error: Error,
}

impl<T> Readable<T> {
    /// The records, unless any was skipped.
    pub fn strict(self) -> Result<Vec<T>> {
        self.skipped.into_iter().next().map_or(Ok(self.records), |first| Err(first.error))
    }
}

impl Space {
    /// A collection as an app's own type. This reads nothing yet.
    pub fn records<T: Serialize + DeserializeOwned>(&self, collection: &str) -> Records<T> {
        Records { space: self.clone(), collection: collection.to_owned(), of: PhantomData }
    }
}

impl<T: Serialize + DeserializeOwned> Records<T> {
    /// `None` if it does not exist or is deleted.
    pub fn get(&self, id: &str) -> Result<Option<T>> {
        self.space.get(&self.collection, id)?.map(|fields| decode(&self.collection, id, fields)).transpose()
    }

    /// [`Records::get`] within a transaction in the same space, whose changes it sees.
    pub fn get_in(&self, transaction: &mut Transaction<'_>, id: &str) -> Result<Option<T>> {
        transaction.get(&self.collection, id)?.map(|fields| decode(&self.collection, id, fields)).transpose()
    }

    /// Writes a whole record, as [`Transaction::put`] does. To change one that exists, use [`Records::update`].
    pub fn put(&self, id: &str, record: &T) -> Result<Receipt> {
        self.space.transact(|transaction| self.put_in(transaction, id, record))
    }

    /// [`Records::put`] as a part of a larger transaction in the same space.
    pub fn put_in(&self, transaction: &mut Transaction<'_>, id: &str, record: &T) -> Result<()> {
        let mut fields = encode(record)?;
        fields.retain(|name, value| name != "id" || (*value != id && *value != "" && !value.is_null()));
        transaction.put(&self.collection, id, &fields).map(drop)
    }

    /// Reads a record, lets `change` alter it, and writes what differs, all in one transaction. See
    /// [`Transaction::update_from`]. Fails with [`Error::NotFound`] if the record is missing or deleted.
    pub fn update(&self, id: &str, change: impl FnOnce(&mut T)) -> Result<Receipt> {
        self.space.transact(|transaction| self.update_in(transaction, id, change))
    }

    /// [`Records::update`] as a part of a larger transaction in the same space, which can still fail and so change nothing.
    pub fn update_in(&self, transaction: &mut Transaction<'_>, id: &str, change: impl FnOnce(&mut T)) -> Result<()> {
        let missing = || Error::NotFound { what: "record", name: format!("{}/{id}", self.collection) };
        let mut record = self.get_in(transaction, id)?.ok_or_else(missing)?;
        let before = encode(&record)?;
        change(&mut record);
        let after = encode(&record)?;
        if before.get("id") != after.get("id") {
            return Err(Error::InvalidInput(format!("an update cannot change the id of record {id:?}")));
        }
        transaction.update_from(&self.collection, id, &before, &after).map(drop)
    }

    /// Commits one [`Transaction::delete`].
    pub fn delete(&self, id: &str) -> Result<Receipt> {
        self.space.delete(&self.collection, id)
    }

    /// Commits one [`Transaction::erase`].
    pub fn erase(&self, id: &str) -> Result<Receipt> {
        self.space.erase(&self.collection, id)
    }

    /// Reads the records that `clauses` picks: the SQL that follows `from`, such as `where … order by …`, or nothing.
    pub fn query(&self, clauses: &str, params: impl Serialize) -> Result<Readable<T>> {
        decode_rows(&self.collection, &self.space.query(&self.select(clauses), params)?)
    }

    /// [`Records::query`] as a live query.
    pub fn watch(&self, clauses: &str, params: impl Serialize) -> Result<Watch<Readable<T>>> {
        let collection = self.collection.clone();
        Ok(self.space.watch(&self.select(clauses), params)?.map(move |rows| decode_rows(&collection, &rows)))
    }

    fn select(&self, clauses: &str) -> String {
        let name = quote_name(&self.collection);
        format!("select {name}.id, {name}.data from {name} {clauses}")
    }
}

fn encode(record: &impl Serialize) -> Result<Map<String, Value>> {
    let not_a_record = |_| Error::InvalidInput("a record must be a struct or a map".to_owned());
    from_json(Json::of(record)?.as_str()).map_err(not_a_record)
}

/// A type whose `id` is no string, or that refuses an `id`, gets the fields as they are stored.
fn decode<T: DeserializeOwned>(collection: &str, id: &str, fields: Map<String, Value>) -> Result<T> {
    let mut with_id = fields.clone();
    with_id.insert("id".to_owned(), id.into());
    from_json(&Value::from(with_id).to_string())
        .or_else(|error| from_json(&Value::from(fields).to_string()).map_err(|_| error))
        .map_err(|error| Error::InvalidInput(format!("record {id:?} in {collection:?}: {error}")))
}

fn decode_rows<T: DeserializeOwned>(collection: &str, rows: &Rows) -> Result<Readable<T>> {
    let mut readable = Readable { records: Vec::with_capacity(rows.len()), skipped: Vec::new() };
    for (id, fields) in rows.parse::<(String, Map<String, Value>)>()? {
        match decode(collection, &id, fields) {
            Ok(record) => readable.records.push(record),
            Err(error) => readable.skipped.push(Unreadable { id, error }),
        }
    }
    Ok(readable)
}

impl<T> Clone for Records<T> {
    fn clone(&self) -> Self {
        Self { space: self.space.clone(), collection: self.collection.clone(), of: PhantomData }
    }
}

impl<T> fmt::Debug for Records<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").field("space", &self.space.id()).field("collection", &self.collection).finish()
    }
}
