//! The edits that reach inside a field: nested writes, and a list's items.

use serde::{Deserialize, Serialize};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::hash;

use super::require;
use crate::{Dot, Json, Result};

/// An object's key, or a position in an array.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Step {
    Key(String),
    At(u64),
}

/// A path sorts just before those that continue it.
pub type Path = Vec<Step>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ValueHash([u8; 16]);

impl ValueHash {
    pub fn of(json: &str) -> Self {
        Self(hash("value", &[json.as_bytes()]))
    }
}

/// Names something that an author had seen in a field.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Mark {
    Nested(Path, Dot),
    /// With how many edits it had.
    List(ListId, u64),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NestedEdit {
    /// The nested writes that it supersedes.
    pub ends: Vec<(Path, Dot)>,
    pub write: Option<NestedWrite>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct NestedWrite {
    pub path: Path,
    /// The nearest written value that holds this one. Inside any other, this write is hidden.
    pub within: ValueHash,
    /// `None` takes the key away.
    pub value: Option<Json>,
}

/// Overwriting a list ends its era. Devices that start one from equal arrays have the same list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ListId {
    pub era: u32,
    seed: [u8; 16],
}

impl ListId {
    pub fn new(era: u32, items: &[Json]) -> Self {
        Self { era, seed: hash("list seed", &[&codec::encode(items)]) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ItemId(pub [u8; 16]);

impl ItemId {
    pub fn inserted(by: Dot, number: u32) -> Self {
        Self(hash("list item", &[&by.0, &number.to_be_bytes()]))
    }

    pub(crate) fn seeded(index: u64) -> Self {
        Self(hash("seeded item", &[&index.to_be_bytes()]))
    }
}

/// Where an item stands: a run's owner and an offset, for each level. Items are in order of position, then of id.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position(pub Vec<([u8; 4], i64)>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum ListEdit {
    /// Changes no item. Like any edit, it makes the list alive.
    Keep,
    /// `number` tells one operation's items apart.
    Insert {
        number: u32,
        position: Position,
        value: Json,
    },
    Move {
        item: ItemId,
        position: Position,
        ends: Vec<Dot>,
    },
    /// Says which writes inside the item were seen, so that a concurrent one can be told.
    Remove {
        item: ItemId,
        seen: Vec<(Path, Dot)>,
    },
    Restore {
        item: ItemId,
        removals: Vec<Dot>,
    },
    Edit {
        item: ItemId,
        edit: NestedEdit,
    },
    /// Only in a snapshot: so many edits, of which only the count is left.
    Kept(u64),
    /// Likewise: a move of which only what it superseded is left.
    Unmove {
        item: ItemId,
        ends: Vec<Dot>,
    },
}

impl NestedEdit {
    /// `depth` is that of the value that its paths start from.
    pub(super) fn validate(&self, depth: usize) -> Result<()> {
        let Some(NestedWrite { path, value, .. }) = &self.write else { return Ok(()) };
        require(depth + path.len() > 0, "a nested write has no path")?;
        value.iter().try_for_each(|value| value.validate_at(depth + path.len()))
    }
}

impl ListEdit {
    pub(super) fn validate(&self) -> Result<()> {
        match self {
            Self::Insert { position, value, .. } => position.validate().and(value.validate_at(1)),
            Self::Move { position, .. } => position.validate(),
            Self::Edit { edit, .. } => edit.validate(1),
            Self::Keep | Self::Remove { .. } | Self::Restore { .. } | Self::Kept(_) | Self::Unmove { .. } => Ok(()),
        }
    }
}

impl Position {
    /// This leaves room before every position.
    fn validate(&self) -> Result<()> {
        let has_room = self.0.last().is_some_and(|(_, offset)| offset % 2 == 0 && *offset > i64::MIN);
        require(has_room, "a position in a list must end in an even offset")
    }
}
