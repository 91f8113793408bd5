//! What callers and sessions tell each other. None of it is stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use triplicate_protocol::ids::SpaceId;
use triplicate_replica::notices::Notice;
use triplicate_replica::{Error, Replica};

use crate::SpaceStatus;
use crate::transfers::board::Board;

/// Gives a token for the relay at `host:port`.
pub type TokenProvider = Arc<dyn Fn(&str) -> Option<String> + Send + Sync>;

#[derive(Default)]
struct Shared {
    is_paused: bool,
    /// Rises with each pause, resumption and suspension.
    switches: u64,
    /// Rises with each suspension, which dismisses every waiter.
    suspensions: u64,
    statuses: BTreeMap<SpaceId, SpaceStatus>,
}

pub struct Client {
    pub replica: Arc<Replica>,
    pub board: Board,
    pub(crate) token_provider: Option<TokenProvider>,
    shared: Mutex<Shared>,
}

impl Client {
    pub fn new(replica: Arc<Replica>, is_paused: bool, token_provider: Option<TokenProvider>) -> Arc<Self> {
        let shared = Mutex::new(Shared { is_paused, ..Shared::default() });
        Arc::new(Self { replica, board: Board::default(), token_provider, shared })
    }

    fn post<T>(&self, change: impl FnOnce(&mut Shared) -> T) -> T {
        let value = change(&mut self.shared.lock());
        self.replica.wake();
        value
    }

    pub fn post_status(&self, space: SpaceId, change: impl FnOnce(&mut SpaceStatus)) {
        self.post(|shared| change(shared.statuses.entry(space).or_default()));
    }

    /// Like `post`, for a change that the space's session must act on.
    fn request<T>(&self, space: SpaceId, is_rerouted: bool, change: impl FnOnce(&mut Shared) -> T) -> T {
        let (value, mut changes) = (change(&mut self.shared.lock()), Notice::default());
        changes.to(space).is_for_sync = !is_rerouted;
        changes.to(space).is_rerouted = is_rerouted;
        self.replica.publish(&changes);
        value
    }

    pub fn status(&self, space: SpaceId) -> SpaceStatus {
        self.shared.lock().statuses.get(&space).cloned().unwrap_or_default()
    }

    pub fn take_abandoned(&self, space: SpaceId) -> Option<Error> {
        self.shared.lock().statuses.get_mut(&space)?.abandoned.take()
    }

    pub fn is_paused(&self) -> bool {
        self.shared.lock().is_paused || self.replica.is_suspended()
    }

    /// Whether the space should be connected, if it has a relay.
    pub fn is_wanted(&self, space: SpaceId) -> bool {
        !self.is_paused() || self.status(space).waiters > 0
    }

    pub fn set_paused(&self, is_paused: bool) {
        self.post(|shared| (shared.is_paused, shared.switches) = (is_paused, shared.switches + 1));
    }

    pub(crate) fn switches(&self) -> u64 {
        self.shared.lock().switches
    }

    /// Asks the session for a checkpoint, and returns the number that it will bear.
    pub fn ask(&self, space: SpaceId) -> u64 {
        self.request(space, false, |shared| {
            let status = shared.statuses.entry(space).or_default();
            status.asks += 1;
            status.asks
        })
    }

    /// Keeps a space connected even if the store is paused. It is refused unless there have been just so many `suspensions`.
    pub fn add_waiter(&self, space: SpaceId, suspensions: u64) -> bool {
        self.request(space, true, |shared| {
            let is_taken = shared.suspensions == suspensions;
            shared.statuses.entry(space).or_default().waiters += usize::from(is_taken);
            is_taken
        })
    }

    /// `suspensions` is what it was added with.
    pub fn remove_waiter(&self, space: SpaceId, suspensions: u64) {
        self.request(space, true, |shared| {
            shared.statuses.entry(space).or_default().waiters -= usize::from(shared.suspensions == suspensions);
        });
    }

    pub fn dismiss_waiters(&self) {
        self.post(|shared| {
            shared.statuses.values_mut().for_each(|status| status.waiters = 0);
            shared.suspensions += 1;
            shared.switches += 1;
        });
    }

    pub fn suspensions(&self) -> u64 {
        self.shared.lock().suspensions
    }

    /// The spaces that a caller is waiting for.
    pub fn awaited(&self) -> Vec<SpaceId> {
        self.shared.lock().statuses.iter().filter(|(_, status)| status.waiters > 0).map(|(space, _)| *space).collect()
    }
}
