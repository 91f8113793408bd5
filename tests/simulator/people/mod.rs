//! People: their devices, their phrases, and their thieves.

mod pairing;
mod phrase;
mod sealing;
mod thieves;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub use phrase::{LockOut, PhraseCall, Purpose};
use triplicate::internals::client;
use triplicate::{DeviceId, PersonId};
use triplicate_protocol::membership::Roster;
use triplicate_protocol::person::Root;
use triplicate_replica::spaces;
use triplicate_replica::trust::Trust;

use crate::disk::Image;
use crate::world::World;

/// With the newcomers. Those that are locked out take up places.
const MOST_DEVICES: usize = 9;
const DAY: i64 = 24 * 3_600_000;

/// What the people themselves know, and what the simulator has seen them do.
#[derive(Default)]
pub struct People {
    /// What each one's phrase gives.
    pub roots: BTreeMap<PersonId, Root>,
    /// Whose each store has been asked to be.
    pub claims: BTreeMap<DeviceId, PersonId>,
    /// Nobody types a phrase on these.
    pub stolen: BTreeSet<DeviceId>,
    pub codes: Vec<pairing::Code>,
    /// The device whose code each one used last.
    pub paired_by: BTreeMap<DeviceId, DeviceId>,
    pub lock_outs: Vec<LockOut>,
    pub sealing: sealing::Sealing,
}

impl World {
    /// The device's copy of its person's home space.
    pub fn home(&self, device: usize) -> Option<Arc<Trust>> {
        let replica = &client(&self.running(device).process.store).replica;
        replica.read(|sql| spaces::home(sql)).unwrap().map(|home| replica.trust(home.id).unwrap())
    }

    /// The person that the device takes itself to be a present device of.
    pub fn owner(&self, device: usize) -> Option<PersonId> {
        self.home(device)?.roster.owner(self.id(device))
    }

    pub fn is_locked_out(&self, roster: &Roster, device: usize) -> bool {
        roster.members().get(&self.id(device)).is_some_and(|member| member.is_locked_out)
    }

    pub fn become_person(&mut self, device: usize) {
        let (store, link) = (self.store(device), self.relay().link.to_string());
        if !self.people.claims.contains_key(&store.device())
            && let Some(phrase) = self.count_if(device, "new person", store.create_person(&link))
        {
            let root = Root::from_phrase(&phrase).unwrap();
            self.people.claims.insert(store.device(), root.person());
            self.people.roots.insert(root.person(), root);
        }
    }

    /// Gives most of the first devices a person, and some of those a second device.
    pub fn assemble_people(&mut self) {
        for device in self.everyone() {
            if self.dice.percent(70) {
                self.become_person(device);
                self.after_step(device);
            }
        }
        for device in self.everyone() {
            if self.dice.percent(60) {
                self.pair(device);
                self.after_step(device);
                self.run_for(4000);
            }
        }
    }

    pub fn switch_over(&mut self, device: usize) {
        let is_forced = self.dice.percent(50);
        self.count_if(device, "switch asked for", self.space(device).switch_to_people(is_forced));
    }

    /// A writer reports what it has once a day.
    pub fn write_next_day(&mut self, device: usize) {
        self.device(device).clock_ahead.fetch_add(DAY, Relaxed);
        self.add(device);
    }

    /// A new store, or now and then one that is here already and is nobody else's.
    fn device_for(&mut self, person: PersonId) -> Option<usize> {
        let is_free = |it: &usize| self.people.claims.get(&self.id(*it)).is_none_or(|owner| *owner == person);
        let free = Vec::from_iter(self.everyone().into_iter().filter(is_free));
        let device = if self.everyone().len() < MOST_DEVICES && self.dice.percent(75) {
            let device = self.add_newcomer(None);
            if self.dice.percent(30) {
                let fault = self.dice.one_of([Self::crash, Self::cut_power, Self::partition, Self::fill_disk]);
                self.later(20 * self.weather.latency, device, fault);
            }
            device
        } else {
            self.dice.pick(free)?
        };
        self.people.claims.insert(self.id(device), person);
        Some(device)
    }

    /// A newcomer starts work once a relay has served it the space.
    pub fn take_in_if_served(&mut self, device: usize) {
        let store = self.store(device);
        if self.newcomers.contains_key(&device)
            && let Ok(space) = store.space(self.space_id())
            && !client(&store).replica.trust(space.id()).unwrap().route.personal.is_entering
        {
            // Or a power cut could take the space away again.
            self.device(device).process.flushed.iter_mut().for_each(|image| *image = Image::of(&store));
            self.take_in(device, space);
            self.count(device, "space brought by a person");
        }
    }

    /// Whatever has happened, a person who is a member can bring in one more device. Returns whether one did.
    pub fn bring_new_device(&mut self) -> bool {
        let space = self.space_id();
        let roster = self.relay().roster(space);
        let is_sound = |it: &usize| {
            self.owner(*it).is_some_and(|person| roster.role(person.into()).is_some())
                && self.space(*it).status().unwrap().up_to_date
                && self.store(*it).person().unwrap().unwrap().status().unwrap().up_to_date
        };
        let sound = Vec::from_iter(self.devices.keys().copied().filter(is_sound));
        let Some(sibling) = self.dice.pick(sound) else { return false };
        let (person, holds, device) = (self.owner(sibling).unwrap(), self.holdings(sibling), self.add_newcomer(None));
        self.people.claims.insert(self.id(device), person);
        let is_pairing = self.dice.percent(35);
        for other in self.everyone().into_iter().filter(|it| *it != device && !(is_pairing && *it == sibling)) {
            self.isolate(other);
        }
        self.upgrade(device);
        if is_pairing {
            self.make_code(sibling, None);
            self.use_code(device, self.people.codes.len() - 1);
        } else {
            let locks_out_others = self.dice.percent(50);
            self.type_phrase(device, person, Purpose::Recover { locks_out_others });
        }
        self.drain();
        // The list may name a relay that the space has left.
        if self.hand_out_link() {
            self.drain();
        }
        assert!(self.devices.contains_key(&device), "device {device} is not given its person's space");
        let lacks = &holds - &self.holdings(device);
        assert!(lacks.is_empty(), "with the others away, device {device} cannot read the work {lacks:?}");
        true
    }
}
