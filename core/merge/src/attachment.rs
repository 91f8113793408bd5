//! The value that stands for a file, and finding such values in anything that holds JSON.
//!
//! Operations and snapshots hold each value as canonical text. So a search of their bytes finds every attachment that they
//! name, in any kind of edit, even one of a later release.

use std::ops::Range;
use std::sync::LazyLock;

use memchr::memmem::{self, Finder};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use triplicate_protocol::attachment::{AttachmentId, check_size};
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::ids::{from_hex, to_hex};

/// How its JSON starts.
pub(crate) const START: &str = r#"{"$blob":"#;
/// Leaves room for what a later release may add.
const LONGEST_JSON: usize = 1 << 10;

/// A file that is stored apart from the records. This is only its name and key: a small value, for any field, element
/// or argument.
///
/// In JSON it is `{"$blob": {"hash": …, "id": …, "key": …, "size": …}}`.
#[derive(Clone)]
pub struct Attachment {
    id: AttachmentId,
    key: Secret,
    hash: [u8; 32],
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an attachment")]
struct Spelling {
    #[serde(rename = "$blob")]
    members: Members,
}

#[derive(Serialize, Deserialize)]
struct Members {
    hash: String,
    id: String,
    key: String,
    size: u64,
}

impl Attachment {
    /// Its `id` in the view `triplicate_attachments`.
    pub fn id(&self) -> String {
        self.id.to_string()
    }

    /// The size of its content, in bytes.
    pub fn size(&self) -> u64 {
        self.id.size()
    }

    /// The BLAKE3 hash of its content in hex, as its author gave it.
    pub fn hash(&self) -> String {
        to_hex(&self.hash)
    }
}

pub fn new(id: AttachmentId, key: Secret, hash: [u8; 32]) -> Attachment {
    Attachment { id, key, hash }
}

pub fn id_and_key(attachment: &Attachment) -> (AttachmentId, &Secret) {
    (attachment.id, &attachment.key)
}

impl PartialEq for Attachment {
    fn eq(&self, other: &Self) -> bool {
        (self.id, self.key.expose(), self.hash) == (other.id, other.key.expose(), other.hash)
    }
}

impl Eq for Attachment {}

impl std::fmt::Debug for Attachment {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Attachment").field("id", &self.id()).field("size", &self.size()).finish_non_exhaustive()
    }
}

impl Serialize for Attachment {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let members = Members { hash: self.hash(), id: self.id(), key: to_hex(self.key.expose()), size: self.size() };
        Spelling { members }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Attachment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Members { hash, id, key, size } = Spelling::deserialize(deserializer)?.members;
        let read = |what: &'static str, hex: &str| from_hex(what, hex).map_err(de::Error::custom);
        let (id, key) = (AttachmentId(read("attachment id", &id)?), Secret::from_bytes(read("attachment key", &key)?));
        check_size(size).map_err(de::Error::custom)?;
        if size != id.size() {
            return Err(de::Error::custom("an attachment's size does not match its id"));
        }
        Ok(Self { id, key, hash: read("attachment hash", &hash)? })
    }
}

fn found_in(bytes: &[u8]) -> impl Iterator<Item = (Range<usize>, Attachment)> {
    static FINDER: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new(START));
    FINDER.find_iter(bytes).filter_map(|start| {
        let nearby = &bytes[start..bytes.len().min(start + LONGEST_JSON)];
        let mut values = serde_json::Deserializer::from_slice(nearby).into_iter::<Attachment>();
        let attachment = values.next()?.ok()?;
        Some((start..start + values.byte_offset(), attachment))
    })
}

/// The attachments in some JSON, an operation or a snapshot's chunk.
pub fn named_in(bytes: &[u8]) -> impl Iterator<Item = AttachmentId> {
    found_in(bytes).map(|(_, attachment)| attachment.id)
}

/// Blanks what is random in each attachment, so that storing the same file again asks for the same thing.
pub fn blank_keys(mut bytes: Vec<u8>) -> Vec<u8> {
    for (place, attachment) in Vec::from_iter(found_in(&bytes)) {
        for random in [attachment.id(), to_hex(attachment.key.expose())] {
            let json = &mut bytes[place.clone()];
            if let Some(at) = memmem::find(json, random.as_bytes()) {
                json[at..at + random.len()].fill(b'0');
            }
        }
    }
    bytes
}
