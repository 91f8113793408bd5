//! A query's parameters, from any serde value.

use rusqlite::Statement;
use rusqlite::types::Value;
use serde::Serialize;
use serde_value::Value as Tree;
use triplicate_merge::{Json, tree_of};

use crate::{Error, Result};

/// Each value, with its name if it has one.
#[derive(Debug, Clone, Default)]
pub struct Params(Vec<(Option<String>, Value)>);

impl Params {
    /// `()` is none, a tuple or a list fills `?`s, a struct or a map fills `:name`s, and anything else is the only one.
    pub fn of(params: &impl Serialize) -> Result<Self> {
        let params: Result<_> = match tree_of(params)? {
            Tree::Unit => Ok(Vec::new()),
            Tree::Seq(values) => values.into_iter().map(|value| Ok((None, to_sql(value)?))).collect(),
            Tree::Map(named) => named
                .into_iter()
                .map(|(name, value)| Ok((Some(name.deserialize_into().map_err(Error::invalid)?), to_sql(value)?)))
                .collect(),
            only => Ok(vec![(None, to_sql(only)?)]),
        };
        params.map(Self)
    }

    /// The size of the strings and blobs.
    pub(super) fn bytes(&self) -> usize {
        let sizes = self.0.iter().map(|(_, value)| match value {
            Value::Text(text) => text.len(),
            Value::Blob(bytes) => bytes.len(),
            _ => 0,
        });
        sizes.sum()
    }

    pub(super) fn bind(&self, statement: &mut Statement<'_>) -> Result<()> {
        let (wanted, given) = (statement.parameter_count(), self.0.len());
        if wanted != given {
            return Err(Error::Sql(format!("the query has {wanted} parameters, but {given} were given")));
        }
        for (place, (name, value)) in (1..).zip(&self.0) {
            let index = match name {
                None => place,
                Some(name) => (1..=wanted)
                    .find(|index| {
                        statement.parameter_name(*index).is_some_and(|full| full == name || full.get(1..) == Some(name))
                    })
                    .ok_or_else(|| Error::Sql(format!("the query has no parameter named {name:?}")))?,
            };
            statement.raw_bind_parameter(index, value).map_err(|error| Error::Sql(error.to_string()))?;
        }
        Ok(())
    }
}

/// A list or a map becomes JSON text, for `json_each`.
fn to_sql(value: Tree) -> Result<Value> {
    Ok(match value {
        Tree::Unit | Tree::Option(None) => Value::Null,
        Tree::Option(Some(inner)) | Tree::Newtype(inner) => return to_sql(*inner),
        Tree::Bool(flag) => Value::Integer(flag.into()),
        Tree::String(text) => Value::Text(text),
        Tree::Char(character) => Value::Text(character.into()),
        Tree::Bytes(bytes) => Value::Blob(bytes),
        other => {
            let json = Json::of_tree(&other)?;
            let real = || json.as_str().parse().ok().map(Value::Real);
            json.as_integer().map(Value::Integer).or_else(real).unwrap_or_else(|| Value::Text(json.as_str().to_owned()))
        }
    })
}
