//! What a session remembers about a space that it has open.

use std::collections::VecDeque;

use serde_bytes::ByteBuf;
use triplicate_protocol::limits::BATCHES_PER_MESSAGE;
use triplicate_protocol::wire::{Cursor, Item, Pull, SpaceReply};

use super::history;
use super::node::Space;
use super::visits::Presence;
use crate::storage::{Append, Slot, SpaceState, StorageError, Tables};

/// How many of its own batches a connection is remembered to have. Any more are simply sent back.
const OWN_IDS: usize = 4 * BATCHES_PER_MESSAGE;
/// How much of a pull's `have` is kept while it waits.
const WAITING_IDS: usize = 128;

pub(super) struct OpenSpace {
    /// As this session last saw it, with the roster that the device was last told of. Any later change is reported.
    pub seen: Space,
    /// Only in a space that has people.
    pub presence: Option<Presence>,
    /// Whether the device is to be woken for this space.
    pub wants_waking: bool,
    /// Where its last pull began.
    pub fetched: u64,
    pull: Option<Pull>,
    /// What this connection appended and has not yet pulled past.
    own: VecDeque<Slot>,
    /// The head after its last pack, or the last trim, which may have replaced some of those.
    packed_at: u64,
}

impl OpenSpace {
    pub fn new(seen: Space) -> Self {
        Self { seen, presence: None, wants_waking: false, fetched: 0, pull: None, own: VecDeque::new(), packed_at: 0 }
    }

    pub fn head(&self) -> Cursor {
        self.seen.state.head
    }

    /// Takes note of the space as it is now. Returns it as it was.
    pub fn see(&mut self, space: Space) -> Space {
        let (before, now) = (&self.seen.state.trims, &space.state.trims);
        if (before.floor, &before.dropped) != (now.floor, &now.dropped) {
            self.own.retain(|slot| slot.position() > now.floor.position);
            self.packed_at = space.state.head.position;
        }
        std::mem::replace(&mut self.seen, space)
    }

    /// Makes `pull` the one to answer.
    pub fn ask(&mut self, mut pull: Pull) {
        self.own.retain(|slot| slot.position() > pull.after.position);
        self.fetched = pull.after.position;
        if pull.after == self.head() {
            pull.have.truncate(WAITING_IDS);
            pull.have.shrink_to_fit();
        }
        self.pull = Some(pull);
    }

    /// Whether a pull is waiting that the storage can answer.
    pub fn is_behind(&self) -> bool {
        self.pull.as_ref().is_some_and(|pull| pull.after != self.head())
    }

    /// Answers the waiting pull, if there is anything to say.
    pub fn page(&mut self, tables: &mut Tables<'_>, state: &SpaceState) -> Result<Option<SpaceReply>, StorageError> {
        let Some(pull) = &self.pull else { return Ok(None) };
        let page = history::page(tables, state, pull, self.own.iter().map(|slot| slot.id))?;
        self.pull.take_if(|_| page.is_some());
        Ok(page)
    }

    pub fn remember(&mut self, appended: &[Slot], has_pack: bool) {
        self.own.extend(appended.iter().take(OWN_IDS - self.own.len()));
        self.packed_at = if has_pack { self.head().position } else { self.packed_at };
    }

    /// Whether an append by this connection would now be answered with no read.
    pub fn can_append_blind(&self) -> bool {
        self.pull.as_ref().is_none_or(|pull| pull.after == self.head() && pull.max_items > 0 && self.own.is_empty())
    }

    /// Whether `append` is all that has happened since the space was last seen.
    pub fn is_just_before(&self, append: &Append) -> bool {
        self.seen.state == append.onto && !self.is_behind()
    }

    /// Takes note of another connection's append, which it [was just before](Self::is_just_before), and answers the waiting pull.
    pub fn follow(&mut self, append: &Append) -> Option<SpaceReply> {
        let slot = append.slot();
        self.seen.state.add(&slot);
        let item = match self.pull.take()?.have.contains(&slot.id) {
            true => Item::Known(slot.id),
            false => Item::Batch(ByteBuf::from(append.batch.bytes())),
        };
        Some(SpaceReply::Page { items: vec![item], next: slot.after(), end: slot.position() })
    }

    /// Whether all that `pull` lacks is what this connection appended, so that answering needs no read.
    pub fn can_echo(&self, pull: &Pull) -> bool {
        let lacking = self.own.iter().skip_while(|slot| slot.before != pull.after).count();
        (1..=BATCHES_PER_MESSAGE.min(pull.max_items as usize)).contains(&lacking)
            && pull.after.position >= self.packed_at
            && pull.after.position + lacking as u64 == self.head().position
            && self.own.back().is_some_and(|last| last.after() == self.head())
    }

    /// Answers the waiting pull, if that needs no read.
    pub fn echo(&mut self) -> Option<SpaceReply> {
        let after = self.pull.as_ref().filter(|pull| self.can_echo(pull))?.after;
        self.pull = None;
        let items = self.own.iter().skip_while(|slot| slot.before != after).map(|slot| Item::Known(slot.id)).collect();
        Some(SpaceReply::Page { items, next: self.head(), end: self.head().position })
    }
}
