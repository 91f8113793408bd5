//! A query's result, and reading it into an app's types.

use rusqlite::Statement;
use rusqlite::types::ValueRef;
use serde::de::value::{Error as DeError, MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use serde::{Serialize, Serializer, forward_to_deserialize_any};
use triplicate_merge::Json;

use super::{Purpose, budget};
use crate::{Error, Result};

/// Each row of a rule is an apology held in memory.
const RULE_ROWS: usize = 100_000;

/// One cell of a result.
#[derive(Debug, Clone, PartialEq)]
pub enum SqlValue {
    /// `NULL`.
    Null,
    /// An integer. SQLite has no booleans, and gives 1 and 0.
    Integer(i64),
    /// A float.
    Real(f64),
    /// A string. JSON, such as a record's `data`, is one too.
    Text(String),
    /// Bytes.
    Blob(Vec<u8>),
}

impl Serialize for SqlValue {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_none(),
            Self::Integer(number) => serializer.serialize_i64(*number),
            Self::Real(number) => serializer.serialize_f64(*number),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Blob(bytes) => serializer.serialize_bytes(bytes),
        }
    }
}

impl SqlValue {
    /// The cell as JSON: bytes as `{"$bytes": "<base64>"}`, and infinity as null.
    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Blob(_) => Json::of(self).ok().and_then(|json| serde_json::from_str(json.as_str()).ok()),
            _ => serde_json::to_value(self).ok(),
        }
        .unwrap_or_default()
    }
}

/// The result of a query.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Rows {
    columns: Vec<String>,
    /// Row after row.
    cells: Vec<SqlValue>,
}

impl Rows {
    pub(super) fn read(statement: &mut Statement<'_>, purpose: Purpose) -> rusqlite::Result<Result<Self>> {
        let (mut cells, mut bytes) = (Vec::new(), 0);
        let mut rows = statement.raw_query();
        while let Some(row) = rows.next()? {
            let width = row.as_ref().column_count();
            if purpose.is_shared() {
                if cells.len() >= budget::ROWS * width {
                    return Ok(Err(budget::exceeded("result", budget::ROWS, "rows")));
                }
                for column in 0..width {
                    // A violation is kept as an object, which repeats the columns' names.
                    bytes += row.as_ref().column_name(column)?.len()
                        + match row.get_ref(column)? {
                            ValueRef::Text(bytes) | ValueRef::Blob(bytes) => bytes.len().max(8),
                            _ => 8,
                        };
                }
                if bytes > budget::RESULT_BYTES {
                    return Ok(Err(budget::exceeded("result", budget::RESULT_BYTES, "bytes")));
                }
            } else if purpose == Purpose::Rule && cells.len() >= RULE_ROWS * width {
                return Ok(Err(Error::LimitExceeded {
                    what: "a rule's result".to_owned(),
                    limit: RULE_ROWS,
                    unit: "rows",
                }));
            }
            for column in 0..width {
                cells.push(match row.get_ref(column)? {
                    ValueRef::Null => SqlValue::Null,
                    ValueRef::Integer(number) => SqlValue::Integer(number),
                    ValueRef::Real(number) => SqlValue::Real(number),
                    ValueRef::Text(text) => SqlValue::Text(String::from_utf8_lossy(text).into_owned()),
                    ValueRef::Blob(bytes) => SqlValue::Blob(bytes.to_vec()),
                });
            }
        }
        drop(rows);
        // Stepping may have prepared the statement again, with other columns.
        Ok(Ok(Self { columns: statement.column_names().map(str::to_owned).collect(), cells }))
    }

    pub(super) fn rename_columns(&mut self, rename: impl FnMut(&mut String)) {
        self.columns.iter_mut().for_each(rename);
    }

    /// The columns' names.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// The rows, each with one cell for each column.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[SqlValue]> {
        self.cells.chunks(self.columns.len().max(1))
    }

    /// How many rows there are.
    pub fn len(&self) -> usize {
        self.iter().len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    /// Each row as a JSON object.
    pub fn to_json(&self) -> Vec<serde_json::Value> {
        self.iter().map(|row| self.columns.iter().cloned().zip(row.iter().map(SqlValue::to_json)).collect()).collect()
    }

    /// Each row as a `T`: a struct by column name, a tuple in order, or the value of the only column.
    ///
    /// JSON text fills a struct, map or list, and `select data from …` fills a `T` with the record's fields.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        let parse = |row: &[SqlValue]| match (self.columns.as_slice(), row) {
            ([name], [SqlValue::Text(data)]) if name == "data" => triplicate_merge::from_json(data)
                .or_else(|error| T::deserialize(Row(&self.columns, row)).map_err(|_| error.into())),
            _ => T::deserialize(Row(&self.columns, row))
                .map_err(|error| Error::invalid(format!("a row does not fit the requested type: {error}"))),
        };
        self.iter().map(parse).collect()
    }
}

struct Row<'a>(&'a [String], &'a [SqlValue]);

impl<'a> Row<'a> {
    fn only_cell(&self) -> Result<Cell<'a>, DeError> {
        match self.1 {
            [cell] => Ok(Cell(cell)),
            _ => Err(de::Error::custom(format!("it has {} columns, not one", self.1.len()))),
        }
    }
}

macro_rules! from_only_cell {
    ($($method:ident($($argument:ident: $type:ty),*)),*) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* visitor: V) -> Result<V::Value, DeError> {
            self.only_cell()?.$method($($argument,)* visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Row<'de> {
    type Error = DeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeError> {
        MapDeserializer::new(self.0.iter().map(String::as_str).zip(self.1.iter().map(Cell))).deserialize_any(visitor)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, DeError> {
        SeqDeserializer::new(self.1.iter().map(Cell)).deserialize_any(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, DeError> {
        visitor.visit_newtype_struct(self)
    }

    from_only_cell!(
        deserialize_bool(), deserialize_i8(), deserialize_i16(), deserialize_i32(), deserialize_i64(), deserialize_u8(),
        deserialize_u16(), deserialize_u32(), deserialize_u64(), deserialize_f32(), deserialize_f64(), deserialize_char(),
        deserialize_str(), deserialize_string(), deserialize_bytes(), deserialize_byte_buf(), deserialize_option(),
        deserialize_seq(), deserialize_enum(name: &'static str, variants: &'static [&'static str])
    );
    forward_to_deserialize_any!(unit unit_struct tuple_struct map struct identifier ignored_any);
}

#[derive(Clone, Copy)]
struct Cell<'a>(&'a SqlValue);

impl<'de> IntoDeserializer<'de, DeError> for Cell<'de> {
    type Deserializer = Self;
    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! from_json_text {
    ($($method:ident($($argument:ident: $type:ty),*)),*) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* visitor: V) -> Result<V::Value, DeError> {
            match self.0 {
                SqlValue::Text(text) => serde_json::Deserializer::from_str(text).$method($($argument,)* visitor).map_err(de::Error::custom),
                SqlValue::Blob(bytes) => SeqDeserializer::new(bytes.iter().copied()).deserialize_any(visitor),
                _ => self.deserialize_any(visitor),
            }
        }
    )*};
}

impl<'de> Deserializer<'de> for Cell<'de> {
    type Error = DeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeError> {
        match self.0 {
            SqlValue::Null => visitor.visit_unit(),
            SqlValue::Integer(number) => visitor.visit_i64(*number),
            SqlValue::Real(number) => visitor.visit_f64(*number),
            SqlValue::Text(text) => visitor.visit_borrowed_str(text),
            SqlValue::Blob(bytes) => visitor.visit_borrowed_bytes(bytes),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeError> {
        if let SqlValue::Integer(number) = self.0 {
            visitor.visit_bool(*number != 0)
        } else {
            self.deserialize_any(visitor)
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DeError> {
        if *self.0 == SqlValue::Null { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, DeError> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, DeError> {
        match self.0 {
            SqlValue::Text(text) if text.starts_with('{') => serde_json::Deserializer::from_str(text)
                .deserialize_enum(name, variants, visitor)
                .map_err(de::Error::custom),
            SqlValue::Text(text) => visitor.visit_enum(text.as_str().into_deserializer()),
            _ => self.deserialize_any(visitor),
        }
    }

    from_json_text!(
        deserialize_seq(), deserialize_map(), deserialize_tuple(length: usize),
        deserialize_struct(name: &'static str, fields: &'static [&'static str])
    );
    forward_to_deserialize_any!(
        i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct tuple_struct identifier ignored_any
    );
}
