//! A snapshot: a set of operations with their dead parts pruned. What is left merges as the operations did.
//!
//! A [`Sifter`] takes operations apart into rows, the caller sorts those, and a [`Pruner`] makes chunks of them. The same
//! batches give the same chunks, so one device can check another's. A [`Reader`] gives back the items of any number of
//! snapshots as if they were one.

mod chunks;
mod coverage;
mod links;
mod pruning;
mod reading;
mod remains;
mod sifting;

use std::collections::BTreeSet;

pub use chunks::{Chunk, read_chunk, summary_of};
pub use coverage::Coverage;
pub use pruning::Pruner;
pub use reading::Reader;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
pub use sifting::Sifter;
use triplicate_protocol::ids::{BatchId, DeviceId};

use crate::erasure::Tombstone;
use crate::op::{RecordEdits, RecordKey};
use crate::record::Author;
use crate::{Origin, Stamp};

/// Rises whenever the same batches would give other chunks.
pub const PRUNING: u32 = 1;

/// A record's field, and one of its eras.
pub type TextEra = (RecordKey, String, u32);

/// The start of a batch's id.
pub type Source = [u8; 12];

pub fn source(batch: BatchId) -> Source {
    std::array::from_fn(|index| batch.0[index])
}

/// All that decides a snapshot, besides what it is made from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    /// Its maker's [`PRUNING`].
    pub pruning: u32,
    /// Operations above this level are carried whole.
    pub level: u32,
    /// Operations from before this time lose their names and args.
    pub names_from_ms: u64,
}

/// What a snapshot says of itself. It comes first.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub recipe: Recipe,
    /// The batches that went into it, besides earlier snapshots.
    pub sources: BTreeSet<Source>,
    pub coverage: Coverage,
    /// The highest stamp of all that it covers.
    pub clock: Stamp,
    /// The texts that were forgotten. Their later edits merge as nothing.
    pub closed: BTreeSet<TextEra>,
    /// Who edited one of those after it was closed. That device alone can still say what it wrote.
    pub late: BTreeSet<(TextEra, DeviceId)>,
}

/// What is left of one operation's edits to one record.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fragment {
    pub origin: Origin,
    pub record: RecordEdits,
}

impl Fragment {
    /// Only operations with no uniquifier are taken apart.
    pub fn author(&self) -> Author {
        Author { origin: self.origin, dot: self.origin.key(), is_withdrawable: false }
    }

    fn place(&self) -> (&RecordKey, Origin) {
        (&self.record.key, self.origin)
    }
}

/// A snapshot has these in the order of their variants.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Item {
    Erased(Tombstone),
    /// In order of record and origin.
    Edits(Fragment),
    /// An operation that still has a name, a uniquifier or effects besides edits. Only a uniquifier keeps its edits here.
    /// While it has a name or args, it lists what it touched, since an erasure of that takes them away.
    Kept {
        device: DeviceId,
        operation: ByteBuf,
        touched: Vec<Tombstone>,
    },
    /// An operation of a later release, whole. It is not covered.
    Carried {
        device: DeviceId,
        operation: ByteBuf,
    },
}
