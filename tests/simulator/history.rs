//! What apps asked for and were told, kept apart from the code under test.

use std::collections::{BTreeMap, BTreeSet};

use triplicate::{ApologyId, DeviceId, OperationId};
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::ids::BatchId;

use crate::deed::Deed;

/// Names a piece of work. Duplicates share one.
pub type Key = u32;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fate {
    /// Nothing was committed or sent.
    Failed,
    /// The app has a receipt.
    Acknowledged,
    /// It was sent for confirming, and the app has not heard.
    InDoubt,
    /// It was sent for confirming, and the app was told no.
    Refused,
}

/// One call by an app.
#[derive(Debug, Clone)]
pub struct Work {
    pub key: Key,
    pub deed: Deed,
    pub has_uniquifier: bool,
    pub device: usize,
    pub author: DeviceId,
    pub operation: Option<OperationId>,
    pub fate: Fate,
}

#[derive(Default)]
pub struct History {
    pub works: Vec<Work>,
    /// All who settle one apology do the same piece of work.
    pub settlements: BTreeMap<ApologyId, Key>,
    /// A store was copied, so one share may be spent twice.
    pub has_copies: bool,
    /// A copy kept the numbers that were in hand.
    pub has_copied_hands: bool,
    /// The number of each operation that issued one. Attempts at confirming share an id, and each has its own.
    pub numbers: BTreeMap<OperationId, Vec<i64>>,
    /// A relay lost data or was left, so confirmations and membership may have forked.
    pub has_forks: bool,
    /// Every batch that a device had while it was trimming.
    pub archive: BTreeMap<BatchId, Vec<u8>>,
    /// The attachments that a relay has said it has whole.
    pub promised: BTreeSet<AttachmentId>,
    keys: Key,
}

impl History {
    pub fn new_key(&mut self) -> Key {
        self.keys += 1;
        self.keys
    }
}
