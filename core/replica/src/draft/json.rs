//! Reading an app's JSON more strictly than Serde does, with errors that name the mistake.

use std::fmt;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::Effect;
use crate::{Error, Result};

/// Reads JSON that an app wrote, and refuses what could not be stored exactly.
pub fn read_json<T: de::DeserializeOwned>(json: &str) -> Result<T> {
    let value = serde_json::from_str(json).map_err(|error| {
        let text = error.to_string();
        let cause = text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause);
        let rest = json
            .lines()
            .nth(error.line().saturating_sub(1))
            .and_then(|line| line.get(error.column().saturating_sub(1)..));
        match cause {
            "recursion limit exceeded" => triplicate_merge::too_deep().into(),
            _ if rest.is_some_and(|rest| rest.starts_with("NaN") || rest.starts_with("Infinity")) => {
                triplicate_merge::not_finite().into()
            }
            _ if cause.starts_with("unknown field `do`") => {
                Error::invalid(format!("{cause}; an effect goes inside an operation, as in {{\"effects\": [EFFECT]}}"))
            }
            _ if error.is_data() => Error::invalid(cause),
            _ => Error::invalid(format!("malformed JSON at column {}: {cause}", error.column())),
        }
    })?;
    check_integers(json).map(|()| value)
}

/// Serde would also read an effect from an array, and match its keys by position.
pub(super) fn objects<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Effect>, D::Error> {
    Ok(Vec::<Object>::deserialize(deserializer)?.into_iter().map(|Object(effect)| effect).collect())
}

struct Object(Effect);

impl<'de> Deserialize<'de> for Object {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(ObjectVisitor)
    }
}

struct ObjectVisitor;

impl<'de> Visitor<'de> for ObjectVisitor {
    type Value = Object;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an effect: an object with \"do\"")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Object, A::Error> {
        Effect::deserialize(de::value::MapAccessDeserializer::new(map)).map(Object)
    }
}

/// The parser would round an integer that is too long to a float. `json` is well formed.
fn check_integers(json: &str) -> Result<()> {
    const LONGEST_THAT_FITS: usize = 18;
    let (mut in_string, mut is_escaped) = (false, false);
    let words = json.as_bytes().split(|byte| {
        in_string ^= *byte == b'"' && !is_escaped;
        is_escaped = in_string && *byte == b'\\' && !is_escaped;
        in_string || !matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E')
    });
    for word in words.filter(|word| word.len() > LONGEST_THAT_FITS).map(String::from_utf8_lossy) {
        if !word.contains(['.', 'e', 'E']) && word.parse::<i64>().is_err() {
            return Err(Error::invalid(format!(
                "the integer {word:.40} does not fit in 64 signed bits; write it as a string, or with a decimal point"
            )));
        }
    }
    Ok(())
}

/// Reads a whole number, and names the key if it is anything else.
struct Whole(&'static str);

impl Visitor<'_> for Whole {
    type Value = i64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\" to be a whole number that does not overflow 64 bits", self.0)
    }

    fn visit_i64<E>(self, number: i64) -> Result<i64, E> {
        Ok(number)
    }

    /// Some writers spell every number as `2.0`. Past 2^53, a float may not be the number that was meant.
    fn visit_f64<E: de::Error>(self, number: f64) -> Result<i64, E> {
        let is_exact = number.fract() == 0.0 && number.abs() < (1_u64 << f64::MANTISSA_DIGITS) as f64;
        if is_exact { Ok(number as i64) } else { Err(E::invalid_value(de::Unexpected::Float(number), &self)) }
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<i64, E> {
        i64::try_from(number).map_err(|_| E::invalid_value(de::Unexpected::Unsigned(number), &self))
    }
}

macro_rules! whole_numbers {
    ($($key:ident: $type:ty),*) => {$(
        pub(super) fn $key<'de, D: Deserializer<'de>>(deserializer: D) -> Result<$type, D::Error> {
            let number = deserializer.deserialize_any(Whole(stringify!($key)))?;
            <$type>::try_from(number).map_err(|_| de::Error::custom(concat!("\"", stringify!($key), "\" is out of range")))
        }
    )*};
}

whole_numbers!(by: i64, floor: i64, amount: i64, through: i64, at: usize, delete: usize, from: usize, to: usize);

pub(super) fn maybe_at<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<usize>, D::Error> {
    Option::<Value>::deserialize(deserializer)?.map(|value| at(value).map_err(de::Error::custom)).transpose()
}

pub(super) fn guess_up_to<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<i64>, D::Error> {
    let limit = Option::<Value>::deserialize(deserializer)?;
    limit.map(|limit| limit.deserialize_any(Whole("guess_up_to")).map_err(de::Error::custom)).transpose()
}
