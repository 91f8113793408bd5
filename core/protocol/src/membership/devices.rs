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

/// One way in for a device. Cards that repeat it add no other, so they make judging no slower.
#[derive(Debug, Clone)]
pub(super) struct Admission {
    /// The entries with the cards.
    pub indexes: Vec<usize>,
    pub person: PersonId,
    pub link: Link,
}

impl Admission {
    fn is_among(&self, visible: impl Fn(usize) -> bool) -> bool {
        self.indexes.iter().any(|index| visible(*index))
    }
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
            let all = self.admissions.entry(device).or_default();
            let way = (person, link.generation, link.anchor);
            match all.iter_mut().rfind(|it| (it.person, it.link.generation, it.link.anchor) == way) {
                Some(same) => {
                    same.indexes.push(index);
                    same.link.paired_by = same.link.paired_by.max(link.paired_by);
                }
                None => all.push(Admission { indexes: vec![index], person, link }),
            }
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
        let is_theirs = move |it: &Admission| it.person == person && it.is_among(&visible);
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
            // The newest is the likeliest to exclude it.
            let mut lock_outs = self.devices.lock_outs(it.person).iter().rev();
            it.is_among(&visible) && !lock_outs.any(|&at| visible(at) && self.excludes(at, it))
        })
    }

    pub fn acting(&self, device: DeviceId, visible: impl Fn(usize) -> bool) -> Acting {
        let mut people = self.devices.admissions(device).iter().filter(|it| it.is_among(&visible)).map(|it| it.person);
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

    /// Whether the lock-out at `index` had seen a card that makes the device its person's.
    pub fn had_heard_of(&self, index: usize, device: DeviceId) -> bool {
        let mut theirs =
            self.devices.admissions(device).iter().filter(|it| self.nodes[index].acting == Acting::For(it.person));
        theirs.any(|it| it.is_among(|card| self.saw(index, card)))
    }

    /// Whether the entry at `index` had seen, or brings, a way in for the device that `lock_out` leaves open.
    pub fn is_spared(&self, lock_out: usize, device: DeviceId, index: usize) -> bool {
        let person = self.nodes[lock_out].entry.card().map(|card| card.person());
        self.devices.admissions(device).iter().rev().any(|it| {
            Some(it.person) == person
                && !self.excludes(lock_out, it)
                && it.is_among(|card| card == index || self.saw(index, card))
        })
    }

    /// Whether the lock-out at `index` closes a way in for the device that none which it had seen had closed.
    pub fn is_first_to_exclude(&self, index: usize, device: DeviceId) -> bool {
        self.devices.admissions(device).iter().any(|it| {
            let lock_outs = self.devices.lock_outs(it.person);
            lock_outs.contains(&index)
                && self.excludes(index, it)
                && !lock_outs.iter().any(|&at| self.saw(index, at) && self.excludes(at, it))
        })
    }

    /// The devices whose way in the lock-out at `index` closes, those that it had not heard of included. To pair one again
    /// does not bring back what it did meanwhile.
    pub fn locked_by(&self, index: usize, visible: &dyn Fn(usize) -> bool) -> Vec<DeviceId> {
        let Some(person) = self.nodes[index].entry.card().map(|card| card.person()) else { return Vec::new() };
        let is_closed = |it: &Admission| it.person == person && self.excludes(index, it) && it.is_among(visible);
        let all = self.devices.of_person.get(&person).into_iter().flatten().copied();
        all.filter(|it| self.devices.admissions(*it).iter().any(is_closed) && !self.is_spared(index, *it, index))
            .collect()
    }
}
