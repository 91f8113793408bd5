//! The binary encoding under every format: postcard, with no trailing bytes allowed.

use std::marker::PhantomData;

use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

use crate::ProtocolError;
use crate::limits::LIST_ITEMS;

/// Appends `value` to `bytes`.
pub fn encode_onto<T: Serialize + ?Sized>(value: &T, bytes: &mut Vec<u8>) {
    // Postcard fails only on a full buffer or a sequence of unknown length, and our types give it neither.
    postcard::to_io(value, bytes).expect("our types encode into a growable buffer");
}

/// Encodes `value`.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(128);
    encode_onto(value, &mut bytes);
    bytes
}

/// Decodes a value from the front of `bytes`, and returns the rest too.
pub fn decode_prefix<'a, T: Deserialize<'a>>(
    what: &'static str,
    bytes: &'a [u8],
) -> Result<(T, &'a [u8]), ProtocolError> {
    postcard::take_from_bytes(bytes).map_err(|error| match error {
        // Postcard drops the message of an error that a type raises.
        postcard::Error::SerdeDeCustom => ProtocolError::malformed(
            what,
            format!("it has an unknown value, or a list over the limit of {LIST_ITEMS} items"),
        ),
        error => ProtocolError::malformed(what, error),
    })
}

/// Decodes a list of at most [`LIST_ITEMS`]. Without a bound, a frame of one-byte items would swell thirtyfold.
pub(crate) fn bounded<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    struct Bounded<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Bounded<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            write!(f, "a list of at most {LIST_ITEMS} items")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
            // Most lists are short and are kept, and growing would take room for four.
            let mut items = Vec::with_capacity(list.size_hint().unwrap_or(0).min(4));
            while let Some(item) = list.next_element()? {
                if items.len() == LIST_ITEMS {
                    return Err(A::Error::invalid_length(LIST_ITEMS + 1, &self));
                }
                items.push(item);
            }
            Ok(items)
        }
    }

    deserializer.deserialize_seq(Bounded(PhantomData))
}

/// Decodes a value that fills `bytes`.
pub fn decode<'a, T: Deserialize<'a>>(what: &'static str, bytes: &'a [u8]) -> Result<T, ProtocolError> {
    match decode_prefix(what, bytes)? {
        (value, []) => Ok(value),
        _ => Err(ProtocolError::malformed(what, "bytes follow its end")),
    }
}

/// Checks the version byte that starts a format, and returns what follows it.
pub fn after_version<'a>(what: &'static str, current: u8, bytes: &'a [u8]) -> Result<&'a [u8], ProtocolError> {
    match bytes.split_first() {
        Some((&version, rest)) if version == current => Ok(rest),
        Some((&version, _)) if version > current => Err(ProtocolError::NewerVersion { what, version }),
        _ => Err(ProtocolError::malformed(what, "it has no version")),
    }
}
