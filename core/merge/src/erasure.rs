//! What is left of an erased record.
//!
//! A record's generations are grouped in lives. Erasing ends a whole life, so that work which had not seen the erasure is
//! lost with it even if it deleted the record and made it anew. Whoever has seen it starts the next life.

use serde::{Deserialize, Serialize};
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::SpaceId;

use crate::op::RecordKey;

const GENERATIONS_PER_LIFE: u32 = 1 << 16;

/// Names a record without saying which it is.
pub type RecordHash = [u8; 12];

/// Stands for a record's first lives.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Tombstone {
    pub record: RecordHash,
    pub lives: u32,
}

impl Tombstone {
    /// The least that erases this generation.
    pub fn of(space: SpaceId, key: &RecordKey) -> Self {
        let record = hash("erased record", &[&space.0, key.collection.as_bytes(), &[0], key.id.as_bytes()]);
        Self { record, lives: key.generation / GENERATIONS_PER_LIFE + 1 }
    }
}

/// The generation that follows so many erased lives. `None` once they are all used.
pub fn first_generation(erased_lives: u32) -> Option<u32> {
    erased_lives.checked_mul(GENERATIONS_PER_LIFE)
}
