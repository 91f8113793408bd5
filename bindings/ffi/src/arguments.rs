//! Checking what another language passes in.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use triplicate::internals::read_json;
use triplicate::{Bytes, Error, Result, Rule};

/// An id, a text version or a cursor, from its string.
pub fn parse<T: FromStr<Err: Into<Error>>>(text: &str) -> Result<T> {
    text.parse().map_err(Into::into)
}

pub fn value(json: &str) -> Result<Value> {
    read_json(json)
}

pub fn rule(json: &str) -> Result<Rule> {
    serde_json::from_str(json).map_err(|error| Error::InvalidInput(format!("the rule is not valid: {error}")))
}

/// Infinity is for good.
pub fn duration(seconds: f64) -> Result<Duration> {
    if seconds >= 0.0 {
        Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
    } else {
        Err(Error::InvalidInput(format!("a duration cannot be {seconds} seconds")))
    }
}

pub fn position(position: i64) -> Result<usize> {
    position.try_into().map_err(|_| Error::OutOfRange(format!("{position} is not a position or a length")))
}

pub fn limit(limit: i64) -> Result<u32> {
    if limit < 0 {
        return Err(Error::InvalidInput(format!("a limit cannot be {limit}")));
    }
    Ok(limit.try_into().unwrap_or(u32::MAX))
}

/// A query's parameters.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Params {
    InOrder(Vec<Param>),
    ByName(BTreeMap<String, Param>),
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum Param {
    Blob(Bytes),
    Other(Value),
}

/// Reads an array for `?` or an object for `:name`.
pub fn params(json: &str) -> Result<Params> {
    let param = |value: Value| {
        let is_marked = value.as_object().is_some_and(|object| object.len() == 1);
        is_marked.then(|| Bytes::deserialize(&value).ok()).flatten().map_or(Param::Other(value), Param::Blob)
    };
    match value(json)? {
        Value::Array(values) => Ok(Params::InOrder(values.into_iter().map(param).collect())),
        Value::Object(named) => Ok(Params::ByName(named.into_iter().map(|(name, it)| (name, param(it))).collect())),
        _ => Err(Error::InvalidInput("a query's parameters are a list, or a map from names".to_owned())),
    }
}
