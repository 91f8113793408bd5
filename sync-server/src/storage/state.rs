//! What the storage knows about a space and its batches.

use serde::{Deserialize, Serialize};
use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::ids::{BatchId, DeviceId, EntryId, Tag};
use triplicate_protocol::wire::Cursor;

/// What a space adds up to.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SpaceState {
    /// Where its history ends.
    pub head: Cursor,
    /// The exclusive or of its batches' ids: equal sets give equal digests, whatever their order.
    pub digest: [u8; 32],
    /// How many batches it holds.
    pub batches: u64,
    /// Their total size.
    pub bytes: u64,
    /// Names its set of membership entries.
    pub roster: [u8; 16],
    /// Whose quota it counts against.
    pub owner: String,
    /// Devices whose batches must wait.
    pub holds: Vec<Hold>,
    /// Devices whose conditional appends are losing races, in order of first loss.
    pub contenders: Vec<Contender>,
    /// Why it takes no more batches.
    pub ended: Option<Ending>,
    /// How far it has come with its trims.
    pub trims: Trims,
    /// How many attachments it holds, whole or not.
    pub attachments: u64,
    /// What they count for against their quota.
    pub attachment_bytes: u64,
    /// The number of the last attachment that it was found to lack.
    pub lacks: u64,
}

/// What the relay has done about a space's trims, and has yet to do.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trims {
    /// No batch up to here is left.
    pub floor: Cursor,
    /// The trims whose history is gone, in that order, less those that another of them replaces.
    pub dropped: Vec<EntryId>,
    /// The others that have all their chunks, in the order that they got them.
    pub waiting: Vec<Waiting>,
    /// How often the members' swaps have changed.
    pub swaps: u64,
}

/// A trim whose history is to be dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Waiting {
    /// Its entry.
    pub trim: EntryId,
    /// When its grace ends, by the relay's clock. `None` once dropping has begun, which nothing then stops.
    pub due_ms: Option<u64>,
    /// Its cursor was found in this history. By the end of the grace, packs may have made that impossible to tell.
    pub is_ours: bool,
}

impl Trims {
    /// When there is next something to drop.
    pub fn due_ms(&self) -> Option<u64> {
        self.waiting.iter().map(|waiting| waiting.due_ms.unwrap_or(0)).min()
    }

    /// Whether there is something to drop now.
    pub fn is_due(&self, now_ms: u64) -> bool {
        self.due_ms().is_some_and(|due_ms| due_ms <= now_ms)
    }
}

/// How a space ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// One of its admins destroyed it.
    Destroyed = 1,
    /// The relay's operator deleted it.
    Deleted = 2,
}

/// Keeps a device from writing while an admin cuts it off.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hold {
    /// The device.
    pub device: DeviceId,
    /// By the relay's clock.
    pub until_ms: u64,
}

/// A device that is trying to confirm, and has been overtaken. Times are by the relay's clock.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contender {
    /// The device.
    pub device: DeviceId,
    /// What overtakes it.
    pub watched: Vec<Tag>,
    /// How often that has happened.
    pub losses: u32,
    /// When it first lost.
    pub first_ms: u64,
    /// When it last tried.
    pub last_ms: u64,
    /// For how long after that others make way, once it has earned a turn.
    pub turn_ms: u64,
}

/// A stored batch's place in the history.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slot {
    /// The head to which it was appended.
    pub before: Cursor,
    /// Its id.
    pub id: BatchId,
    /// Its size.
    pub bytes: u64,
}

/// A stored pack.
#[derive(Debug, Clone)]
pub struct Pack {
    /// Its place.
    pub slot: Slot,
    /// What it replaces.
    pub kind: Kind,
}

impl Slot {
    /// Its position.
    pub fn position(&self) -> u64 {
        self.before.position + 1
    }

    /// The cursor that covers it.
    pub fn after(&self) -> Cursor {
        self.before.after(self.id)
    }
}

impl SpaceState {
    /// Where `batch` would be appended.
    pub fn next_slot(&self, batch: &Batch) -> Slot {
        Slot { before: self.head, id: batch.id(), bytes: batch.bytes().len() as u64 }
    }

    /// Counts a batch in, at `slot`.
    pub fn add(&mut self, slot: &Slot) {
        self.toggle(slot.id);
        (self.head, self.batches, self.bytes) = (slot.after(), self.batches + 1, self.bytes + slot.bytes);
    }

    pub(super) fn subtract(&mut self, slot: &Slot) {
        self.toggle(slot.id);
        (self.batches, self.bytes) = (self.batches.saturating_sub(1), self.bytes.saturating_sub(slot.bytes));
    }

    fn toggle(&mut self, id: BatchId) {
        self.digest.iter_mut().zip(id.0).for_each(|(ours, theirs)| *ours ^= theirs);
    }
}
