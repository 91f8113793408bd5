//! Naming one state of a text.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE64URL_NOPAD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use triplicate_merge::op::TextHead;
use triplicate_merge::record::FieldView;
use triplicate_merge::text::edits::{self, Editable};
use triplicate_protocol::codec;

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

/// The version of a field whose texts are not stale, and its content.
pub(crate) fn of(field: &FieldView<'_>, generation: u32) -> Result<(TextVersion, String)> {
    let Editable { era, heads, content } = edits::editable(field)?;
    let state = heads.map_or_else(|| TextState::Plain(content.clone()), TextState::Heads);
    Ok((TextVersion { generation, era, state }, content))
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
