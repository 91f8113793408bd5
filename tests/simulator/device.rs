//! One copy of a store, and the process that has it open. Clones are separate devices here, though they share an id.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

use tokio::sync::watch;
use triplicate::{OperationId, Options, Space, SpaceId, Store};
use triplicate_sync::Trimming;
use triplicate_tests::simulation;

use crate::attachments::Reading;
use crate::calls::{Confirming, Syncing};
use crate::carrier::Carrier;
use crate::disk::{Disk, Image};
use crate::history::Key;
use crate::people::PhraseCall;
use crate::reader::Reader;
use crate::world::{Event, World};

/// What ends when a process is killed.
pub struct Process {
    pub store: Store,
    /// It reads only what the first release does, and its app asks for no more.
    pub is_released: bool,
    pub disk: Arc<Disk>,
    pub changes: watch::Receiver<()>,
    /// While a power cut is coming, what it would leave of the file.
    pub flushed: Option<Image>,
    pub syncing: Option<Syncing>,
    pub confirming: Option<Confirming>,
    pub trimming: Option<Trimming>,
    /// By relay.
    pub carriers: BTreeMap<usize, Carrier>,
    pub readings: Vec<Reading>,
}

/// What a device's app has seen, which must not go away.
#[derive(Clone, Default)]
pub struct Memory {
    pub held: BTreeSet<Key>,
    /// The orders that its feed has given it.
    pub fed: BTreeSet<Key>,
    /// Whether a relay's ticket for the shared space has reached it.
    pub was_given_ticket: bool,
    /// The operations that it may undo.
    pub doodles: Vec<OperationId>,
    /// The number that each piece of uniquified work was given here.
    pub numbers: BTreeMap<Key, i64>,
    /// Whether it has ever let its own attachments be evicted.
    pub has_let_own_go: bool,
}

pub struct Device {
    pub process: Process,
    /// A newcomer has none.
    space: Option<Space>,
    pub clock_ahead: Arc<AtomicI64>,
    pub offline_until: u64,
    /// When its time in the background ends. A push ends it sooner, unless something else keeps it offline.
    pub asleep_until: u64,
    pub wake_at: Option<u64>,
    pub memory: Memory,
    pub reader: Reader,
    pub backup: Option<(Image, Memory)>,
    pub phrase_call: Option<PhraseCall>,
}

impl Process {
    pub fn start(
        image: Option<Image>,
        is_released: bool,
        seed: [u8; 32],
        time: &Arc<AtomicU64>,
        ahead: &Arc<AtomicI64>,
    ) -> Self {
        let (disk, time, ahead) = (Disk::holding(image), time.clone(), ahead.clone());
        let clock = move || time.load(Relaxed).saturating_add_signed(ahead.load(Relaxed));
        let options = simulation::on_disk(simulation::simulated(Options::new(), seed, clock), disk.clone());
        let options =
            if is_released { simulation::as_older_release(options, simulation::FIRST_RELEASE) } else { options };
        let store = options.in_memory().unwrap();
        Self {
            changes: simulation::changes(&store),
            store,
            is_released,
            disk,
            flushed: None,
            syncing: None,
            confirming: None,
            trimming: None,
            carriers: BTreeMap::new(),
            readings: Vec::new(),
        }
    }
}

impl World {
    /// Starts a device on `image`, or on a new store. `enter` gives it the space.
    pub fn add_device(&mut self, image: Option<Image>, enter: impl FnOnce(&Store) -> Space) -> usize {
        let number = self.add_newcomer(image);
        self.take_in(number, enter(&self.store(number)));
        number
    }

    /// Starts a device that has yet to get the space.
    pub fn add_newcomer(&mut self, image: Option<Image>) -> usize {
        let clock_ahead = Arc::default();
        let is_released = image.is_none() && self.has_released && self.dice.percent(50);
        let process = Process::start(image, is_released, self.dice.bytes(), &self.clock, &clock_ahead);
        let (space, wake_at, memory, reader, backup, phrase_call) = Default::default();
        let number = self.number();
        self.note(format_args!("device {number} is {}", process.store.device()));
        let device = Device {
            process,
            space,
            clock_ahead,
            offline_until: 0,
            asleep_until: 0,
            wake_at,
            memory,
            reader,
            backup,
            phrase_call,
        };
        self.newcomers.insert(number, device);
        self.wake_in(number, 0);
        number
    }

    pub fn take_in(&mut self, newcomer: usize, space: Space) {
        let device = self.newcomers.remove(&newcomer).unwrap();
        self.devices.insert(newcomer, Device { space: Some(space), ..device });
    }

    /// The devices and the newcomers.
    pub fn everyone(&self) -> Vec<usize> {
        self.devices.keys().chain(self.newcomers.keys()).copied().collect()
    }

    pub fn is_running(&self, number: usize) -> bool {
        self.devices.contains_key(&number) || self.newcomers.contains_key(&number)
    }

    pub fn running(&self, number: usize) -> &Device {
        self.devices.get(&number).unwrap_or_else(|| &self.newcomers[&number])
    }

    pub fn device(&mut self, number: usize) -> &mut Device {
        self.devices.get_mut(&number).or(self.newcomers.get_mut(&number)).unwrap()
    }

    pub fn store(&self, number: usize) -> Store {
        self.running(number).process.store.clone()
    }

    pub fn space(&self, number: usize) -> Space {
        self.devices[&number].space.clone().unwrap()
    }

    /// The copies of a store share one.
    pub fn id(&self, device: usize) -> triplicate::DeviceId {
        self.running(device).process.store.device()
    }

    pub fn space_id(&self) -> SpaceId {
        self.shared.unwrap()
    }

    /// Ends the process at once, and starts another on what is left of the file.
    pub fn kill(&mut self, number: usize) {
        self.disconnect(|link| link.device == number);
        let (seed, clock) = (self.dice.bytes(), self.clock.clone());
        let device = self.device(number);
        let flushed = device.process.flushed.take();
        let event = if flushed.is_some() { "power cut" } else { "kill" };
        let image = flushed.unwrap_or_else(|| Image::of(&device.process.store));
        device.process = Process::start(Some(image), device.process.is_released, seed, &clock, &device.clock_ahead);
        device.space = device.space.as_ref().map(|space| device.process.store.space(space.id()).unwrap());
        device.phrase_call.iter_mut().for_each(PhraseCall::start_again);
        self.count(number, event);
        if self.devices.contains_key(&number) {
            self.holdings(number);
            if self.has_attachments {
                self.check_keeps_its_own(number);
            }
        }
        if self.has_people {
            self.watch_sealing(number);
        }
        let downtime = self.dice.time(2000);
        self.go_offline(number, downtime);
    }

    pub fn upgrade(&mut self, number: usize) {
        if std::mem::take(&mut self.device(number).process.is_released) {
            let is_behind = |world: &Self| {
                world.running(number).space.as_ref().is_some_and(|space| space.status().unwrap().needs_upgrade)
            };
            self.count(number, if is_behind(self) { "needed upgrade" } else { "upgrade" });
            self.kill(number);
            assert!(!is_behind(self), "device {number} is still behind");
        }
    }

    pub fn go_offline(&mut self, number: usize, time: u64) {
        self.device(number).offline_until = self.now() + time;
        self.wake_in(number, time);
    }

    pub fn wake_in(&mut self, number: usize, delay: u64) {
        let time = self.now() + delay;
        let device = self.device(number);
        if device.wake_at.is_none_or(|planned| time < planned) {
            device.wake_at = Some(time);
            self.schedule(delay, Event::Wake(number));
        }
    }

    /// Follows anything that a device did. As in the real driver, only a signal from the store wakes its sessions.
    pub fn after_step(&mut self, number: usize) {
        if !self.is_running(number) {
            return;
        }
        if self.has_people {
            self.watch_sealing(number);
        }
        let Device { process, space, .. } = self.device(number);
        if std::mem::take(&mut process.disk.state().has_flushed) && process.flushed.is_some() {
            process.flushed = Some(Image::of(&process.store));
        }
        space.iter().filter_map(simulation::problem).for_each(|problem| crate::checks::assert_is_no_bug(&problem));
        if process.disk.state().is_dead {
            self.kill(number);
        } else if process.changes.has_changed().unwrap() {
            process.changes.mark_unchanged();
            let delay = self.dice.time(4);
            self.wake_in(number, delay);
        }
    }
}
