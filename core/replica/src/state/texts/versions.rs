//! Naming one state of a text.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE64URL_NOPAD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use triplicate_merge::Json;
use triplicate_merge::op::TextHead;
use triplicate_merge::record::Record;
use triplicate_merge::record::field::Part;
use triplicate_protocol::codec;

use crate::draft::records::{is_blank, wrong_kind};
use crate::draft::text_start;
use crate::{Error, Result};

/// One state of one text, as an editor showed it. It prints and parses as a string.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TextVersion {
    pub(crate) generation: u32,
    pub(crate) era: u32,
    pub(crate) state: TextState,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum TextState {
    /// The field was this plain string, or nothing, and not yet a text.
    Plain(String),
    Heads(Vec<TextHead>),
}

impl TextVersion {
    /// The version of a field in a record whose texts are not stale, and its content.
    pub(crate) fn of(record: &Record, generation: u32, field: &str) -> Result<(Self, String)> {
        let existing = record.fields.get(field);
        let plain = match existing.and_then(|existing| existing.shown()) {
            Some(Part::Text(era, text)) => {
                return Ok((
                    Self { generation, era, state: TextState::Heads(text.heads.clone()) },
                    text.content.clone(),
                ));
            }
            Some(part @ Part::Write(write)) if !is_blank(write) => {
                write.value.as_ref().and_then(Json::as_string).ok_or_else(|| wrong_kind(field, part, "a text"))?
            }
            None | Some(Part::Write(_)) => String::new(),
            Some(part) => return Err(wrong_kind(field, part, "a text")),
        };
        let era = existing.map_or(0, |existing| text_start::era(existing, &plain));
        Ok((Self { generation, era, state: TextState::Plain(plain.clone()) }, plain))
    }
}

pub(super) fn write_opaque(value: &impl Serialize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    f.write_str(&BASE64URL_NOPAD.encode(&codec::encode(value)))
}

pub(super) fn read_opaque<T: DeserializeOwned>(what: &'static str, text: &str) -> Result<T> {
    let bytes =
        BASE64URL_NOPAD.decode(text.trim().as_bytes()).map_err(|_| Error::invalid(format!("malformed {what}")))?;
    Ok(codec::decode(what, &bytes)?)
}

impl fmt::Display for TextVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_opaque(&(self.generation, self.era, &self.state), f)
    }
}

impl FromStr for TextVersion {
    type Err = Error;
    fn from_str(text: &str) -> Result<Self> {
        read_opaque("text version", text).map(|(generation, era, state)| Self { generation, era, state })
    }
}
