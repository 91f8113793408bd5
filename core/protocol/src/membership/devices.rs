//! Whose device is whose.
//!
//! A card proves itself, so what it says holds even if the entry that carried it is void.

use std::collections::{BTreeSet, HashMap};

use super::graph::Graph;
use super::{Action, Entry};
use crate::ids::{DeviceId, PersonId};
use crate::person::Link;

/// What a device is, as some entries have it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Acting {
    Plain,
    For(PersonId),
    /// It was locked out, or has agreed to be two people's.
    Out,
}

#[derive(Debug, Clone)]
pub(super) struct Admission {
    /// The entry with the card.
    pub index: usize,
    pub person: PersonId,
    pub link: Link,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Devices {
    admissions: HashMap<DeviceId, Vec<Admission>>,
    of_person: HashMap<PersonId, BTreeSet<DeviceId>>,
    lock_outs: HashMap<PersonId, Vec<usize>>,
}

impl Devices {
    /// Takes in the card of the entry at `index`, if it has one.
    pub fn record(&mut self, index: usize, entry: &Entry) {
        let Some(card) = entry.card() else { return };
        let person = card.person();
        for (device, link) in card.links() {
            self.admissions.entry(device).or_default().push(Admission { index, person, link });
            self.of_person.entry(person).or_default().insert(device);
        }
        if let Some(Action::LockOut { .. }) = entry.action() {
            self.lock_outs.entry(person).or_default().push(index);
        }
    }

    pub fn admissions(&self, device: DeviceId) -> &[Admission] {
        self.admissions.get(&device).map_or(&[], Vec::as_slice)
    }

    pub fn lock_outs(&self, person: PersonId) -> &[usize] {
        self.lock_outs.get(&person).map_or(&[], Vec::as_slice)
    }

    /// Those that are or were the person's.
    pub fn of(&self, person: PersonId, visible: impl Fn(usize) -> bool) -> impl Iterator<Item = DeviceId> {
        let is_theirs = move |it: &Admission| it.person == person && visible(it.index);
        let all = self.of_person.get(&person).into_iter().flatten().copied();
        all.filter(move |device| self.admissions(*device).iter().any(&is_theirs))
    }
}

impl Graph {
    fn excludes(&self, lock_out: usize, admission: &Admission) -> bool {
        self.nodes[lock_out].entry.card().is_some_and(|card| card.generation.excludes(&admission.link))
    }

    /// The device's admissions that no lock-out excludes.
    pub fn standing_admissions(
        &self,
        device: DeviceId,
        visible: impl Fn(usize) -> bool,
    ) -> impl Iterator<Item = &Admission> {
        self.devices.admissions(device).iter().filter(move |it| {
            visible(it.index)
                && !self.devices.lock_outs(it.person).iter().any(|&at| visible(at) && self.excludes(at, it))
        })
    }

    pub fn acting(&self, device: DeviceId, visible: impl Fn(usize) -> bool) -> Acting {
        let mut people = self.devices.admissions(device).iter().filter(|it| visible(it.index)).map(|it| it.person);
        match people.next() {
            None => Acting::Plain,
            Some(person)
                if people.all(|other| other == person)
                    && self.standing_admissions(device, &visible).next().is_some() =>
            {
                Acting::For(person)
            }
            Some(_) => Acting::Out,
        }
    }

    /// The devices that the lock-out at `index` leaves with no way in, those that it had not heard of included.
    pub fn locked_by(&self, index: usize, visible: &dyn Fn(usize) -> bool) -> Vec<DeviceId> {
        let Some(person) = self.nodes[index].entry.card().map(|card| card.person()) else { return Vec::new() };
        let is_spared = |it: &Admission| it.person == person && visible(it.index) && !self.excludes(index, it);
        self.devices.of(person, visible).filter(|it| !self.devices.admissions(*it).iter().any(is_spared)).collect()
    }
}
