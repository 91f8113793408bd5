//! Whether entries that no admin stands behind leave everyone else as they were.

use std::cmp::Ordering;
use std::collections::HashSet;

use triplicate_protocol::ids::{DeviceId, PersonId};
use triplicate_protocol::membership::{Action, Entry, Role, Roster};

use super::admission::is_join;

/// What some entries make of a roster.
pub(super) struct Change<'a> {
    before: &'a Roster,
    entries: &'a [&'a Entry],
    after: &'a Roster,
    /// The devices and people that lower their own role.
    leavers: HashSet<DeviceId>,
    /// The people that lock devices out.
    lockers: HashSet<PersonId>,
}

impl<'a> Change<'a> {
    pub fn new(before: &'a Roster, entries: &'a [&'a Entry], after: &'a Roster) -> Self {
        let leaver = |entry: &&Entry| match entry.action()? {
            Action::SetRole { device, .. } => {
                let person = after.owner(entry.author()).map(DeviceId::from);
                (*device == entry.author() || Some(*device) == person).then_some(*device)
            }
            _ => None,
        };
        let is_lock_out =
            |it: &Entry| matches!(it.action(), Some(Action::LockOut { .. })) && !before.contains(&it.id());
        let lockers = after.card_entries().filter(|(it, _)| is_lock_out(it)).map(|(_, card)| card.person()).collect();
        Self { before, entries, after, leavers: entries.iter().filter_map(leaver).collect(), lockers }
    }

    pub fn is_fair(&self) -> bool {
        self.after.members().keys().all(|device| self.is_fair_to_device(*device))
            && self.after.people().keys().all(|person| self.is_fair_to_person(*person))
            && self.before.entries().all(|entry| self.is_fair_to_entry(entry))
            && self.keeps_work()
    }

    /// Whether the device leaves, or its person does.
    fn is_leaving(&self, device: DeviceId) -> bool {
        self.leavers.contains(&device) || self.before.owner(device).is_some_and(|it| self.leavers.contains(&it.into()))
    }

    fn is_of_locker(&self, device: DeviceId) -> bool {
        self.after.claimants(device).any(|person| self.lockers.contains(&person))
    }

    fn is_fair_to_device(&self, device: DeviceId) -> bool {
        let (before, after) = (self.before.role(device), self.after.role(device));
        match after.cmp(&before) {
            Ordering::Less => self.is_leaving(device) || self.is_of_locker(device),
            Ordering::Equal => true,
            Ordering::Greater => self.after.owner(device).is_some_and(|person| self.after.role(person.into()) == after),
        }
    }

    /// A person gains only the role that a device has now which is theirs alone.
    fn is_fair_to_person(&self, person: PersonId) -> bool {
        let (before, after) = (self.before.role(person.into()), self.after.role(person.into()));
        let hands_it_over = |entry: &&Entry| {
            let mut claimants = self.after.claimants(entry.author());
            entry.card().is_some()
                && self.before.role(entry.author()) >= after
                && claimants.next() == Some(person)
                && claimants.all(|other| other == person)
        };
        match after.cmp(&before) {
            Ordering::Less => self.leavers.contains(&person.into()) || self.lockers.contains(&person),
            Ordering::Equal => true,
            Ordering::Greater => self.entries.iter().any(hands_it_over),
        }
    }

    /// A lost leave voids what a copy of the device did since. A lost lock-out voids what the thief did, and so brings back
    /// what that had voided. If any of it were held against the lock-out, the thief would do it.
    fn is_fair_to_entry(&self, entry: &Entry) -> bool {
        let (was, is) = (self.before.is_in_force(&entry.id()), self.after.is_in_force(&entry.id()));
        let is_own_affair = || self.is_of_locker(entry.author()) || (was && self.is_leaving(entry.author()));
        was == is
            || (was && is_join(entry) && !self.lockers.is_empty())
            || (self.before.role_needed(entry) < Role::Admin && is_own_affair())
    }

    /// A writer's lock-out can void a thief's vouching. Whoever has applied those batches vouches for them again.
    fn keeps_work(&self) -> bool {
        let (mut members, mut people) = (self.before.members().iter(), self.before.people().iter());
        self.lockers.iter().any(|person| self.before.role((*person).into()) >= Some(Role::Writer))
            || (members.all(|(id, it)| self.after.members()[id].accepted.is_superset(&it.accepted))
                && people.all(|(id, it)| self.after.people()[id].accepted.is_superset(&it.accepted)))
    }
}
