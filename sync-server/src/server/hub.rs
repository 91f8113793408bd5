//! Which connections have which spaces open, and waking them when one changes.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use triplicate_protocol::ids::SpaceId;

use crate::storage::{Append, Observer};

/// Why every connection must end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dismissal {
    Stopping,
    /// The database may have failed over to one that lacks what devices were told.
    StorageLost,
}

pub(crate) struct Hub {
    listeners: Mutex<HashMap<SpaceId, HashMap<u64, Arc<Mailbox>>>>,
    next_id: AtomicU64,
    losses: AtomicU64,
    dismissals: watch::Sender<Dismissal>,
}

/// The spaces that a connection has yet to look at. Changes fold together, so a slow device costs no memory.
#[derive(Default)]
pub(crate) struct Mailbox {
    changes: Mutex<Changes>,
    pub bell: Notify,
}

#[derive(Default)]
struct Changes {
    spaces: BTreeSet<SpaceId>,
    /// The only change that is waiting, if that is a plain append.
    only: Option<Arc<Append>>,
}

/// One connection's place in the hub.
pub(crate) struct Subscriptions {
    hub: Arc<Hub>,
    id: u64,
    spaces: HashSet<SpaceId>,
    /// The space last taken from the mailbox.
    last: SpaceId,
    pub mailbox: Arc<Mailbox>,
}

impl Hub {
    pub fn new() -> Arc<Self> {
        let dismissals = watch::Sender::new(Dismissal::StorageLost);
        Arc::new(Self {
            listeners: Mutex::default(),
            next_id: AtomicU64::new(0),
            losses: AtomicU64::new(0),
            dismissals,
        })
    }

    pub fn join(self: &Arc<Self>) -> Subscriptions {
        let (hub, id) = (self.clone(), self.next_id.fetch_add(1, SeqCst));
        Subscriptions { hub, id, spaces: HashSet::new(), last: SpaceId::default(), mailbox: Arc::default() }
    }

    fn publish(&self, space: SpaceId, append: Option<&Arc<Append>>, except: Option<u64>) -> bool {
        let (listeners, mut is_heard) = (self.listeners.lock(), false);
        for (_, mailbox) in listeners.get(&space).into_iter().flatten().filter(|(id, _)| Some(**id) != except) {
            let mut changes = mailbox.changes.lock();
            changes.only = append.filter(|_| changes.spaces.is_empty()).cloned();
            changes.spaces.insert(space);
            drop(changes);
            mailbox.bell.notify_one();
            is_heard = true;
        }
        is_heard
    }

    /// Ends every connection that exists now.
    pub fn dismiss(&self, why: Dismissal) {
        self.dismissals.send_replace(why);
    }

    /// Changes at the next dismissal.
    pub fn dismissals(&self) -> watch::Receiver<Dismissal> {
        self.dismissals.subscribe()
    }

    /// How often the storage has been lost.
    pub fn losses(&self) -> u64 {
        self.losses.load(SeqCst)
    }
}

impl Observer for Hub {
    fn changed(&self, space: SpaceId) {
        self.publish(space, None, None);
    }

    fn lost(&self) {
        self.losses.fetch_add(1, SeqCst);
        self.dismiss(Dismissal::StorageLost);
    }

    fn open_spaces(&self) -> Vec<SpaceId> {
        self.listeners.lock().keys().copied().collect()
    }
}

impl Subscriptions {
    /// Wakes the space's other connections. Returns whether there are any.
    pub fn publish(&self, space: SpaceId, append: Option<&Arc<Append>>) -> bool {
        self.hub.publish(space, append, Some(self.id))
    }

    pub fn add(&mut self, space: SpaceId) {
        if self.spaces.insert(space) {
            self.hub.listeners.lock().entry(space).or_default().insert(self.id, self.mailbox.clone());
        }
    }

    pub fn remove(&mut self, space: SpaceId) {
        if self.spaces.remove(&space) {
            let mut listeners = self.hub.listeners.lock();
            listeners.entry(space).or_default().remove(&self.id);
            if listeners[&space].is_empty() {
                listeners.remove(&space);
            }
        }
    }

    /// Takes the changed spaces in turn, so that a busy one cannot starve the rest.
    pub fn next_changed(&mut self) -> Option<(SpaceId, Option<Arc<Append>>)> {
        let Changes { spaces: changed, only } = &mut *self.mailbox.changes.lock();
        self.last = *changed.range(self.last..).find(|space| **space != self.last).or(changed.first())?;
        changed.remove(&self.last);
        match changed.is_empty() {
            // Emptied, it would still keep room for eleven.
            true => *changed = BTreeSet::new(),
            false => self.mailbox.bell.notify_one(),
        }
        Some((self.last, only.take()))
    }
}

impl Drop for Subscriptions {
    fn drop(&mut self) {
        self.spaces.clone().into_iter().for_each(|space| self.remove(space));
    }
}
