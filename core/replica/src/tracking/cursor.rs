//! A reader's place among a space's changes, and its spelling.

use std::fmt;
use std::str::FromStr;

use data_encoding::BASE32_DNSSEC;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::hash;

use super::runs::Head;
use crate::{Error, Result};

/// A place among one space's changes in one store. Keep it as a string, beside what it was read into.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ChangeCursor {
    /// When it was given. The reader has passed over records that had moved on by then, so all of that must still hold.
    pub(super) head: Head,
    /// The highest number when the reader began. It never saw a record that was gone by then.
    pub(super) began_at: i64,
    pub(super) position: i64,
}

/// A mistyped position would skip changes unnoticed.
fn checksum(bytes: &[u8]) -> [u8; 4] {
    hash("change cursor", &[bytes])
}

impl fmt::Display for ChangeCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = codec::encode(&(self.head, self.began_at, self.position));
        bytes.extend(checksum(&bytes));
        f.write_str(&BASE32_DNSSEC.encode(&bytes))
    }
}

impl FromStr for ChangeCursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let read = |bytes: Vec<u8>| {
            let (body, _) = bytes.split_last_chunk().filter(|(body, sum)| checksum(body) == **sum)?;
            codec::decode("cursor", body).ok()
        };
        let fields = BASE32_DNSSEC.decode(text.trim().as_bytes()).ok().and_then(read);
        let (head, began_at, position) = fields.ok_or_else(|| Error::invalid("that is not a cursor of changes"))?;
        Ok(Self { head, began_at, position })
    }
}

impl Serialize for ChangeCursor {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for ChangeCursor {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
