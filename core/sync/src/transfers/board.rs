//! What callers and transfers tell each other. None of it is stored.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::ids::SpaceId;
use triplicate_replica::attachments::cache;
use triplicate_replica::{Durability, Error};

use crate::Client;
use crate::backoff::Backoff;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Errand {
    pub space: SpaceId,
    pub purpose: Purpose,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    /// With the number of the [`Wish`].
    Wish(AttachmentId, u64),
    Upload(AttachmentId),
    Release,
    Ahead(AttachmentId),
}

impl Errand {
    /// Whether a caller waits for its bytes.
    pub fn is_urgent(&self) -> bool {
        matches!(self.purpose, Purpose::Wish(..))
    }
}

/// An errand that has failed, and is put off.
#[derive(Clone)]
pub struct Rest {
    pub problem: Error,
    /// By the store's clock, which may jump either way.
    pub during_ms: Range<u64>,
    backoff: Backoff,
}

#[derive(Default)]
struct Notes {
    /// Rises with each change that may make an errand due.
    version: u64,
    is_unmetered: bool,
    /// The chunks that each wish still waits for.
    wishes: BTreeMap<u64, (Errand, Range<u32>)>,
    rests: BTreeMap<Errand, Rest>,
    pins: Vec<AttachmentId>,
}

#[derive(Clone, Default)]
pub struct Board(Arc<Mutex<Notes>>);

/// Keeps an attachment from being evicted while it lives.
pub struct Pin(Board, AttachmentId);

impl Drop for Pin {
    fn drop(&mut self) {
        let pins = &mut self.0.0.lock().pins;
        pins.iter().position(|id| *id == self.1).map(|at| pins.swap_remove(at));
    }
}

/// A caller's request for some chunks. Dropping it cancels that.
pub struct Wish {
    client: Arc<Client>,
    errand: Errand,
    number: u64,
}

impl Wish {
    pub fn new(client: &Arc<Client>, space: SpaceId, id: AttachmentId, chunks: Range<u32>) -> Self {
        let mut notes = client.board.0.lock();
        notes.version += 1;
        let (number, errand) = (notes.version, Errand { space, purpose: Purpose::Wish(id, notes.version) });
        notes.wishes.insert(number, (errand, chunks));
        drop(notes);
        client.replica.wake();
        Self { client: client.clone(), errand, number }
    }

    /// The chunks that are not yet known to be here.
    pub fn left(&self) -> Range<u32> {
        self.client.board.0.lock().wishes.get(&self.number).map(|(_, left)| left.clone()).unwrap_or_default()
    }

    /// What last got in its way.
    pub fn problem(&self) -> Option<Error> {
        self.client.board.rest_of(&self.errand).map(|rest| rest.problem)
    }
}

impl Drop for Wish {
    fn drop(&mut self) {
        let mut notes = self.client.board.0.lock();
        notes.wishes.remove(&self.number);
        notes.rests.remove(&self.errand);
        drop(notes);
        self.client.replica.wake();
    }
}

impl Board {
    pub fn pin(&self, id: AttachmentId) -> Pin {
        self.0.lock().pins.push(id);
        Pin(self.clone(), id)
    }

    pub fn set_metered(&self, is_metered: bool) {
        let mut notes = self.0.lock();
        (notes.is_unmetered, notes.version) = (!is_metered, notes.version + 1);
    }

    /// Ends the rests of a space's errands, for a caller who deserves a fresh answer, or since a refusal may no longer hold.
    pub fn hurry(&self, space: SpaceId) {
        let mut notes = self.0.lock();
        notes.rests.retain(|errand, _| errand.space != space || errand.is_urgent());
        notes.version += 1;
    }

    pub(super) fn version(&self) -> u64 {
        self.0.lock().version
    }

    pub(super) fn is_metered(&self) -> bool {
        !self.0.lock().is_unmetered
    }

    pub(super) fn wishes(&self) -> Vec<Errand> {
        self.0.lock().wishes.values().filter(|(_, left)| !left.is_empty()).map(|(errand, _)| *errand).collect()
    }

    pub(super) fn left_of(&self, wish: u64) -> Option<Range<u32>> {
        self.0.lock().wishes.get(&wish).map(|(_, left)| left.clone()).filter(|left| !left.is_empty())
    }

    /// Says whether that is news.
    pub(super) fn note_reached(&self, wish: u64, piece: u32) -> bool {
        let mut notes = self.0.lock();
        let Some((errand, left)) = notes.wishes.get_mut(&wish).filter(|(_, left)| piece > left.start) else {
            return false;
        };
        left.start = piece;
        let errand = *errand;
        notes.rests.remove(&errand);
        true
    }

    /// Whether an errand that is under way should go on.
    pub(super) fn is_wanted(&self, client: &Client, errand: &Errand) -> bool {
        let is_asked_for = match errand.purpose {
            Purpose::Wish(_, number) => self.0.lock().wishes.contains_key(&number),
            Purpose::Ahead(_) => client
                .replica
                .read(|sql| cache::policy(sql))
                .is_ok_and(|it| cache::fetches_ahead(it, self.is_metered())),
            Purpose::Upload(_) | Purpose::Release => true,
        };
        is_asked_for && client.is_wanted(errand.space)
    }

    pub(super) fn rest_of(&self, errand: &Errand) -> Option<Rest> {
        self.0.lock().rests.get(errand).cloned()
    }

    /// The problems of a space's errands that are put off.
    pub(super) fn problems_in(&self, space: SpaceId) -> Vec<(Purpose, Error)> {
        let notes = self.0.lock();
        let rests = notes.rests.iter().filter(|(errand, _)| errand.space == space);
        rests.map(|(errand, rest)| (errand.purpose, rest.problem.clone())).collect()
    }

    pub(super) fn rest(&self, client: &Client, errand: Errand, problem: Error, longest: Duration) {
        let (now_ms, jitter, mut notes) = (client.replica.now_ms(), client.replica.random(), self.0.lock());
        if matches!(errand.purpose, Purpose::Wish(_, number) if !notes.wishes.contains_key(&number)) {
            return;
        }
        let first = || Backoff::starting_at(Duration::from_millis(100));
        // A long time offline must not make the rest after a first refusal a long one.
        let earlier = notes.rests.remove(&errand).filter(|rest| rest.problem.may_pass() == problem.may_pass());
        let mut backoff = earlier.map_or_else(first, |rest| rest.backoff);
        let during_ms = now_ms..now_ms.saturating_add(backoff.next(longest, jitter).as_millis() as u64);
        notes.rests.insert(errand, Rest { problem, during_ms, backoff });
    }

    pub(super) fn note_done(&self, errand: Errand) {
        self.0.lock().rests.remove(&errand);
    }
}

/// Evicts what no longer fits in the cache. If that fails, the next transfer or read tries again.
pub fn shrink_cache(client: &Client) {
    let in_use = || BTreeSet::from_iter(client.board.0.lock().pins.iter().copied());
    let shrunk = client.replica.read(|sql| cache::excess(sql, &in_use())).and_then(|excess| match excess[..] {
        [] => Ok(()),
        _ => client.replica.write(Durability::Relaxed, |db| cache::shrink(db, &in_use())),
    });
    shrunk.unwrap_or_else(|problem| tracing::debug!(%problem, "the cache of attachments was not shrunk"));
}
