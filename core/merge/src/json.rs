//! Values as canonical JSON text: sorted keys and one spelling for each scalar, so equal values are equal strings.
//!
//! JSON has no bytes, so they are the object `{"$bytes": "<base64>"}`.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::fmt::{self, Write};

use data_encoding::BASE64;
use serde::de::{self, DeserializeOwned, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_value::Value as Tree;

use crate::{Error, Result, attachment, limits};

const BYTES_KEY: &str = "$bytes";

/// The default is no JSON at all, and stands for a value that is kept elsewhere.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Json(String);

/// Unlike `serde_json`'s own tree, this one keeps NaN and bytes, so we can refuse the first and mark the second.
pub fn tree_of(value: &(impl Serialize + ?Sized)) -> Result<Tree> {
    serde_value::to_value(value).map_err(Error::invalid)
}

impl Json {
    pub fn of(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        Self::of_tree(&tree_of(value)?)
    }

    pub fn of_tree(tree: &Tree) -> Result<Self> {
        let mut text = String::with_capacity(if let Tree::String(string) = tree { string.len() + 2 } else { 24 });
        write_tree(tree, 0, &mut text)?;
        Ok(Self(text))
    }

    /// The fields of a struct or a map, sorted by name.
    pub fn fields_of(value: &(impl Serialize + ?Sized)) -> Result<Vec<(String, Self)>> {
        let mut tree = tree_of(value)?;
        while let Tree::Newtype(inner) = tree {
            tree = *inner;
        }
        let Tree::Map(map) = tree else { return Err(Error::invalid("a record's fields must be a struct or a map")) };
        let mut fields = Vec::with_capacity(map.len());
        for (key, value) in map {
            fields.push((if let Tree::String(name) = key { name } else { key_of(&key)? }, Self::of_tree(&value)?));
        }
        Ok(fields)
    }

    /// The text of an object with these members, which will need about `size` bytes.
    pub fn object<'a>(members: impl Iterator<Item = (&'a str, impl Borrow<Self>)>, size: usize) -> String {
        let mut text = String::with_capacity(size);
        text.push('{');
        for (name, value) in members {
            if text.len() > 1 {
                text.push(',');
            }
            Self::write_string(name, &mut text);
            text.push(':');
            text.push_str(value.borrow().as_str());
        }
        text.push('}');
        text
    }

    pub fn string(text: &str) -> Self {
        let mut quoted = String::with_capacity(text.len() + text.len() / 16 + 2);
        Self::write_string(text, &mut quoted);
        Self(quoted)
    }

    pub fn integer(number: i64) -> Self {
        Self(number.to_string())
    }

    /// The length of [`Json::string`].
    pub fn string_bytes(text: &str) -> usize {
        if first_to_escape(text).is_none() { text.len() + 2 } else { Self::string(text).0.len() }
    }

    /// As `serde_json` writes it, but several times as fast, which each keystroke in a long text feels.
    pub fn write_string(mut text: &str, out: &mut String) {
        out.push('"');
        while let Some(at) = first_to_escape(text) {
            out.push_str(&text[..at]);
            match text.as_bytes()[at] {
                b'\n' => out.push_str("\\n"),
                b'"' => out.push_str("\\\""),
                b'\\' => out.push_str("\\\\"),
                b'\r' => out.push_str("\\r"),
                b'\t' => out.push_str("\\t"),
                _ => out.push_str(serde_json::Value::from(&text[at..=at]).to_string().trim_matches('"')),
            }
            text = &text[at + 1..];
        }
        out.extend([text, "\""]);
    }

    /// Takes over text that is known to be JSON.
    pub fn trusted(text: String) -> Self {
        Self(text)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn into_text(self) -> String {
        self.0
    }

    pub fn as_string(&self) -> Option<String> {
        serde_json::from_str(&self.0).ok()
    }

    pub fn as_integer(&self) -> Option<i64> {
        self.0.parse().ok()
    }

    pub fn as_elements(&self) -> Option<Vec<Self>> {
        let elements: Vec<&serde_json::value::RawValue> = serde_json::from_str(&self.0).ok()?;
        Some(elements.into_iter().map(|element| Self(element.get().to_owned())).collect())
    }

    pub fn as_members(&self) -> Option<BTreeMap<String, Self>> {
        let members: BTreeMap<String, &serde_json::value::RawValue> = serde_json::from_str(&self.0).ok()?;
        Some(members.into_iter().map(|(key, value)| (key, Self(value.get().to_owned()))).collect())
    }

    /// Bytes and attachments are spelt as objects, but are one value.
    pub fn is_object(&self) -> bool {
        self.0.starts_with('{') && !Self::spells_one_value(&self.0)
    }

    pub(crate) fn spells_one_value(text: &str) -> bool {
        text.starts_with(r#"{"$bytes":"#) || text.starts_with(attachment::START)
    }

    pub fn is_null(&self) -> bool {
        self.0 == "null"
    }

    /// Checks a value from another device, which goes into a record's JSON as it is.
    pub fn validate(&self) -> Result<()> {
        self.validate_at(0)
    }

    /// Likewise, for one that will lie inside `depth` arrays and objects of its field.
    pub fn validate_at(&self, depth: usize) -> Result<()> {
        if depth > limits::JSON_DEPTH {
            return Err(too_deep());
        }
        if self
            .0
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'))
            .is_some_and(|text| first_to_escape(text).is_none())
        {
            return Ok(());
        }
        let mut reader = serde_json::Deserializer::from_str(&self.0);
        Depth(depth).deserialize(&mut reader).and_then(|()| reader.end()).map_err(Error::invalid)?;
        if self.0.trim().len() == self.0.len() { Ok(()) } else { Err(Error::invalid("a value has space around it")) }
    }
}

fn first_to_escape(text: &str) -> Option<usize> {
    let needs_escape = |byte: &u8| (*byte < b' ') | (*byte == b'"') | (*byte == b'\\');
    // With no early exit inside a block, the compiler looks at all of it at once.
    let blocks = text.as_bytes().as_chunks::<16>().0.iter();
    let plain = 16 * blocks.take_while(|block| !block.iter().fold(false, |any, byte| any | needs_escape(byte))).count();
    text.as_bytes()[plain..].iter().position(needs_escape).map(|at| plain + at)
}

pub fn too_deep() -> Error {
    Error::LimitExceeded { what: "the nesting of a JSON value".to_owned(), limit: limits::JSON_DEPTH, unit: "levels" }
}

fn key_of(key: &Tree) -> Result<String> {
    match key {
        Tree::String(name) => Ok(name.clone()),
        Tree::Newtype(inner) => key_of(inner),
        Tree::Map(_) | Tree::Seq(_) | Tree::Bytes(_) => Err(Error::invalid("a map's keys must be strings or numbers")),
        scalar => Json::of_tree(scalar).map(|json| json.as_string().unwrap_or(json.0)),
    }
}

fn write_tree(tree: &Tree, depth: usize, out: &mut String) -> Result<()> {
    if depth == limits::JSON_DEPTH && matches!(tree, Tree::Seq(_) | Tree::Map(_) | Tree::Bytes(_)) {
        return Err(too_deep());
    }
    match tree {
        Tree::Unit | Tree::Option(None) => out.push_str("null"),
        Tree::Option(Some(inner)) | Tree::Newtype(inner) => write_tree(inner, depth, out)?,
        Tree::String(text) => Json::write_string(text, out),
        Tree::Bytes(bytes) => {
            write!(out, r#"{{"{BYTES_KEY}":"{}"}}"#, BASE64.encode(bytes)).map_err(Error::internal)?
        }
        Tree::F32(number) if !number.is_finite() => return Err(not_finite()),
        Tree::F64(number) if !number.is_finite() => return Err(not_finite()),
        Tree::U64(number) if i64::try_from(*number).is_err() => {
            return Err(Error::invalid(format!("the integer {number} does not fit in 64 signed bits")));
        }
        Tree::Seq(elements) => {
            out.push('[');
            for (index, element) in elements.iter().enumerate() {
                out.extend((index > 0).then_some(','));
                write_tree(element, depth + 1, out)?;
            }
            out.push(']');
        }
        Tree::Map(map) => {
            let sorted: Result<BTreeMap<_, _>> = map.iter().map(|(key, value)| Ok((key_of(key)?, value))).collect();
            out.push('{');
            for (index, (key, value)) in sorted?.into_iter().enumerate() {
                out.extend((index > 0).then_some(','));
                Json::write_string(&key, out);
                out.push(':');
                write_tree(value, depth + 1, out)?;
            }
            out.push('}');
        }
        scalar => out.push_str(&serde_json::to_string(scalar).map_err(Error::invalid)?),
    }
    Ok(())
}

pub fn not_finite() -> Error {
    Error::invalid("NaN and infinity cannot be stored")
}

/// Walks a value without building it, and fails where it nests too deep.
#[derive(Clone, Copy)]
struct Depth(usize);

impl Depth {
    fn deeper<E: de::Error>(self) -> Result<Self, E> {
        if self.0 < limits::JSON_DEPTH { Ok(Self(self.0 + 1)) } else { Err(E::custom(too_deep())) }
    }
}

impl<'de> DeserializeSeed<'de> for Depth {
    type Value = ();
    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! accept {
    ($($method:ident($($scalar:ty)?)),*) => {
        $(fn $method<E>(self $(, _: $scalar)?) -> Result<(), E> { Ok(()) })*
    };
}

impl<'de> Visitor<'de> for Depth {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    accept!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
        let inner = self.deeper()?;
        while elements.next_element_seed(inner)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        let inner = self.deeper()?;
        while entries.next_entry_seed(inner, inner)?.is_some() {}
        Ok(())
    }
}

/// Reads stored JSON into an app's type.
pub fn from_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    // Types other than `Bytes` and `serde_json::Value` take bytes as an array of numbers.
    let with_arrays = |error: serde_json::Error| {
        let mut value: serde_json::Value =
            if text.contains(BYTES_KEY) { serde_json::from_str(text)? } else { Err(error)? };
        spell_out_bytes(&mut value);
        serde_json::from_value(value)
    };
    serde_json::from_str(text)
        .or_else(with_arrays)
        .map_err(|error| Error::invalid(format!("the data does not fit the requested type: {error}")))
}

fn spell_out_bytes(value: &mut serde_json::Value) {
    use serde_json::Value::{Array, Object};
    match value {
        Array(elements) => elements.iter_mut().for_each(spell_out_bytes),
        Object(map) => {
            let encoded = map.get(BYTES_KEY).filter(|_| map.len() == 1).and_then(|encoded| encoded.as_str());
            match encoded.and_then(|encoded| BASE64.decode(encoded.as_bytes()).ok()) {
                Some(bytes) => *value = bytes.into(),
                None => map.values_mut().for_each(spell_out_bytes),
            }
        }
        _ => {}
    }
}

/// Bytes in a field or an SQL parameter. To serde, a plain `Vec<u8>` is an array of numbers.
///
/// In a record's JSON they read as `{"$bytes": "<base64>"}`.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bytes(pub Vec<u8>);

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected bytes")]
        enum Spelling {
            Marked {
                #[serde(rename = "$bytes")]
                encoded: String,
            },
            Plain(serde_bytes::ByteBuf),
        }
        match Spelling::deserialize(deserializer)? {
            Spelling::Marked { encoded } => BASE64.decode(encoded.as_bytes()).map(Self).map_err(de::Error::custom),
            Spelling::Plain(bytes) => Ok(Self(bytes.into_vec())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_is_escaped_as_serde_json_does() {
        for padding in ["", "é", "sixteen letters é and more"] {
            for text in (0..=0x80_u8).map(|byte| format!("{padding}{}{padding}\\\"", char::from(byte))) {
                assert_eq!(Json::string(&text).as_str(), serde_json::to_string(&text).unwrap());
            }
        }
    }
}
