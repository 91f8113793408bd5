//! Shorthand for our own cached statements.

use rusqlite::types::FromSql;
use rusqlite::{Connection, Params, Row};
use serde::de::DeserializeOwned;
use triplicate_protocol::codec;

use crate::{Error, Result};

pub trait Statements {
    /// Returns how many rows changed.
    fn run(&self, sql: &str, params: impl Params) -> Result<usize>;
    /// Reads the first row, if there is one.
    fn one<T>(&self, sql: &str, params: impl Params, read: impl FnOnce(&Row<'_>) -> Result<T>) -> Result<Option<T>>;
    fn all<T>(&self, sql: &str, params: impl Params, read: impl FnMut(&Row<'_>) -> Result<T>) -> Result<Vec<T>>;

    /// The first column of a row that must exist.
    fn value<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<T> {
        self.row::<(T,)>(sql, params).map(|(value,)| value)
    }

    /// A row that must exist, as a tuple.
    fn row<T>(&self, sql: &str, params: impl Params) -> Result<T>
    where
        T: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error>,
    {
        self.one(sql, params, |row| Ok(T::try_from(row)?))?.ok_or_else(|| Error::corrupt("a row is missing"))
    }

    /// Every row, as tuples.
    fn rows<T>(&self, sql: &str, params: impl Params) -> Result<Vec<T>>
    where
        T: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error>,
    {
        self.all(sql, params, |row| Ok(T::try_from(row)?))
    }
}

impl Statements for Connection {
    fn run(&self, sql: &str, params: impl Params) -> Result<usize> {
        Ok(self.prepare_cached(sql)?.execute(params)?)
    }

    fn one<T>(&self, sql: &str, params: impl Params, read: impl FnOnce(&Row<'_>) -> Result<T>) -> Result<Option<T>> {
        self.prepare_cached(sql)?.query(params)?.next()?.map(read).transpose()
    }

    fn all<T>(&self, sql: &str, params: impl Params, read: impl FnMut(&Row<'_>) -> Result<T>) -> Result<Vec<T>> {
        self.prepare_cached(sql)?.query(params)?.and_then(read).collect()
    }
}

/// Decodes a value that this store wrote.
pub fn stored<'a, T: serde::Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    codec::decode("row", bytes).map_err(Error::corrupt)
}

/// The blob in column `index`, decoded.
pub fn stored_at<T: DeserializeOwned>(row: &Row<'_>, index: usize) -> Result<T> {
    stored(row.get_ref(index)?.as_blob().map_err(Error::corrupt)?)
}

/// Like [`stored_at`], for a column that may be null.
pub fn maybe_stored_at<T: DeserializeOwned>(row: &Row<'_>, index: usize) -> Result<Option<T>> {
    row.get_ref(index)?.as_blob_or_null().map_err(Error::corrupt)?.map(stored).transpose()
}

/// Defines an enum that a column holds by name.
macro_rules! named_in_sql {
    ($(#[$doc:meta])* $visibility:vis enum $name:ident { $($(#[$about:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        $visibility enum $name { $($(#[$about])* $variant),* }

        impl rusqlite::ToSql for $name {
            fn to_sql(&self, to: rusqlite::types::Assign) -> rusqlite::Result<()> {
                match self { $(Self::$variant => $text),* }.to_sql(to)
            }
        }

        impl rusqlite::types::FromSql for $name {
            fn column_result(value: rusqlite::types::ValueRef<'_>) -> rusqlite::types::FromSqlResult<Self> {
                match value.as_str()? {
                    $($text => Ok(Self::$variant),)*
                    _ => Err(rusqlite::types::FromSqlError::InvalidType),
                }
            }
        }
    };
}
pub(crate) use named_in_sql;
