//! What the crates below do without: threads, sockets, timers and the bell.

mod bell;
mod carrier;
pub(crate) mod closing;
pub(crate) mod confirm;
mod driver;
mod packer;
pub(crate) mod partial;
pub(crate) mod targets;
mod trims;
pub(crate) mod waiting;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use tokio::sync::watch;
use triplicate_replica::file::location::Location;
use triplicate_replica::notices::Notice;
use triplicate_replica::{Listener, Replica};
use triplicate_sync::{Client, Routes};
use triplicate_transport::Dialer;

use crate::host::bell::Bell;
use crate::host::driver::Driver;
use crate::host::packer::Packer;
use crate::{Result, SpaceId};

pub(crate) use waiting::{Call, Deadline};

/// All that a stuck token provider may add to suspending.
const SUSPEND_PATIENCE: Duration = Duration::from_secs(2);

pub(crate) struct Host {
    pub replica: Arc<Replica>,
    pub client: Arc<Client>,
    this: Weak<Self>,
    wakes: watch::Sender<()>,
    bell: Option<Bell>,
    packer: Packer,
    /// Started on first need, so a store that never syncs or waits has no thread.
    driver: Mutex<Option<Driver>>,
    background: Background,
    dialer: Dialer,
    /// Rises whenever waiting out a backoff would be pointless.
    hurries: AtomicU64,
    /// Rises whenever existing connections are likely dead.
    networks: AtomicU64,
    /// One confirmation at a time in each space, since this device's own would only overtake each other.
    confirming: Mutex<BTreeMap<SpaceId, Arc<tokio::sync::Mutex<()>>>>,
    /// Held shared by work that no caller asked for just now, so that suspending can wait for it to end.
    busy: RwLock<()>,
}

/// What a host does by itself.
#[derive(Clone, Copy)]
pub(crate) struct Background {
    /// If not, someone else carries the messages.
    pub connects: bool,
    pub packs: bool,
}

impl Listener for Host {
    fn committed(&self, changes: &Notice) {
        self.bell.iter().for_each(Bell::ring);
        let due = changes.spaces.iter().filter(|(_, changes)| changes.is_due_for_packing);
        due.for_each(|(space, _)| self.pack_in_background(*space));
        let due = changes.spaces.iter().filter(|(_, changes)| changes.is_due_for_trimming);
        due.for_each(|(space, _)| self.trim_in_background(*space));
    }

    fn wake(&self) {
        self.wakes.send_replace(());
    }
}

impl Host {
    pub fn new(client: Arc<Client>, background: Background, dialer: Dialer) -> Arc<Self> {
        let replica = client.replica.clone();
        let bell = match &replica.location {
            Location::File(path) => Some(Bell::beside(path, u64::from_le_bytes(replica.random()))),
            Location::Memory(_) => None,
        };
        Arc::new_cyclic(|this: &Weak<Self>| {
            replica.listen(this.clone());
            let (wakes, packer, driver, hurries, networks, confirming, busy) = Default::default();
            let this = this.clone();
            Self {
                replica,
                client,
                this,
                wakes,
                bell,
                packer,
                driver,
                background,
                dialer,
                hurries,
                networks,
                confirming,
                busy,
            }
        })
    }

    /// Subscribe before looking, so that no change falls between the look and the wait.
    pub fn subscribe(&self) -> watch::Receiver<()> {
        self.wakes.subscribe()
    }

    fn raise(&self, counter: &AtomicU64) {
        counter.fetch_add(1, Ordering::SeqCst);
        self.wake();
    }

    pub fn set_paused(&self, is_paused: bool) {
        self.client.set_paused(is_paused);
        self.raise(&self.hurries);
    }

    /// Drops every connection and makes it again at once.
    pub fn reconnect(&self) {
        self.raise(&self.networks);
    }

    /// Ends every connection and every wait for one. Once it returns, only a new call opens the file.
    pub fn suspend(&self) -> Result<()> {
        self.replica.suspend()?;
        self.client.dismiss_waiters();
        self.reconnect();
        // Work that was under way may have begun another write since, and be waiting for another process.
        let deadline = Deadline::after(SUSPEND_PATIENCE);
        while self.busy.try_write_for(SUSPEND_PATIENCE / 40).is_none() && !deadline.has_passed() {
            self.replica.release_connections();
        }
        Ok(())
    }

    /// Take this before checking whether the store is suspended, and hold it while using the file.
    pub fn in_background(&self) -> RwLockReadGuard<'_, ()> {
        self.busy.read_recursive()
    }

    /// From now on, other processes' commits wake those who wait. It costs a thread, so it starts on first need.
    pub fn watch_other_processes(&self) {
        let replica = Arc::downgrade(&self.replica);
        let on_ring = move || replica.upgrade().iter().for_each(Replica::notice_other_processes);
        if self.bell.as_ref().is_some_and(|bell| bell.watch(on_ring)) {
            self.replica.publish(&Notice::everything());
        }
    }

    fn routes(&self) -> Result<Routes> {
        let _busy = self.in_background();
        Routes::of(&self.client)
    }

    /// Starts syncing in the background, unless the store is paused or has no relay to talk to.
    pub fn start_if_wanted(self: &Arc<Self>) -> Result<()> {
        if !self.background.connects || self.driver.lock().is_some() || self.routes()?.relays().next().is_none() {
            Ok(())
        } else {
            self.runtime().map(drop)
        }
    }

    fn runtime(self: &Arc<Self>) -> Result<tokio::runtime::Handle> {
        let mut driver = self.driver.lock();
        self.replica.check_open()?;
        match &mut *driver {
            Some(driver) => Ok(driver.handle.clone()),
            none => Ok(none.insert(Driver::start(self.clone())?).handle.clone()),
        }
    }

    pub fn close(&self) {
        self.bell.iter().for_each(Bell::close);
        self.replica.close();
        let driver = self.driver.lock().take();
        if self.replica.check_not_writing().is_ok() {
            self.packer.join();
            driver.into_iter().for_each(Driver::join);
        }
    }
}
