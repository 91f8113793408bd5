//! A person's present devices have all that is theirs, and those that are locked out have nothing new.

use std::collections::BTreeMap;

use triplicate::internals::client;
use triplicate::{DeviceId, Error, PersonId, Role};
use triplicate_protocol::ids::EntryId;
use triplicate_protocol::membership::{Action, Entry, Recipient, Roster};
use triplicate_protocol::wire::PEOPLE;
use triplicate_tests::simulation;

use crate::world::World;

impl World {
    pub(super) fn check_people(&mut self, roster: &Roster) {
        for person in Vec::from_iter(self.people.roots.keys().copied()) {
            let home = self.people.roots[&person].home().unwrap().space();
            let home = self.relay().roster(home);
            let theirs =
                self.everyone().into_iter().filter(|it| self.people.claims.get(&self.id(*it)) == Some(&person));
            // A copy from before it was paired has the id, and knows of no person.
            let (present, others): (Vec<usize>, Vec<usize>) =
                theirs.filter(|it| self.home(*it).is_some()).partition(|it| home.owner(self.id(*it)) == Some(person));
            present.iter().for_each(|device| self.check_home(*device, &home));
            others.iter().for_each(|device| self.check_is_not_theirs(*device, &home));
            self.check_share_spaces(person, &present, roster);
            self.check_lock_outs(person, &home, &present, roster);
        }
        for device in self.everyone() {
            assert!(self.running(device).phrase_call.is_none(), "device {device} never ends its call with the phrase");
            if self.is_locked_out(roster, device) {
                self.check_holds_no_later_key(device, roster);
            }
        }
        let has_vouching = roster.members().values().any(|member| !member.vouched_by.is_empty());
        assert!(!has_vouching || self.history.has_forks, "a cut-off left out work that the relay had");
        if roster.is_switched() {
            self.count(0, "switched over");
        }
    }

    fn check_home(&self, device: usize, home: &Roster) {
        let status = self.store(device).person().unwrap().unwrap().status().unwrap();
        assert!(status.up_to_date, "the home space of device {device} has not drained: {status:?}");
        assert_eq!(self.home(device).unwrap().roster.heads(), home.heads(), "device {device} has another home space");
        let waiting = home.awaiting_pairing(self.id(device));
        assert!(waiting.is_empty(), "device {device} never pairs {waiting:?}");
    }

    fn check_is_not_theirs(&self, device: usize, home: &Roster) {
        let problem = self.store(device).person().unwrap().unwrap().status().unwrap().problem;
        problem.iter().for_each(super::assert_is_no_bug);
        // A relay that has lost its pairing has nothing to show it.
        let is_refused = self.history.has_forks && matches!(problem, Some(Error::Refused { .. }));
        assert!(
            self.owner(device).is_none() || is_refused,
            "device {device} still takes itself for its person's: {problem:?}"
        );
        if self.is_locked_out(home, device) {
            assert_eq!(home.role(self.id(device)), None, "device {device} is locked out, but reads the home space");
        }
    }

    /// A space in which one of them is the person's is on all of them, with the person's role and the same state.
    fn check_share_spaces(&mut self, person: PersonId, present: &[usize], shared: &Roster) {
        let mut rosters = BTreeMap::from([(shared.space(), shared.clone())]);
        for space in Vec::from_iter(present.iter().flat_map(|device| self.store(*device).spaces().unwrap())) {
            let (id, holder) = (space.id(), space.store().device());
            let roster = &*rosters.entry(id).or_insert_with(|| self.relay().roster(id));
            let Some(role) = roster.role(holder) else { continue };
            let is_admin_here = |it: &usize| self.role_in(roster, *it) == Some(Role::Admin);
            if !roster.is_switched() {
                // An admin waits for members that have not said that they know of people.
                let is_due = self.devices.keys().any(is_admin_here) && roster.lacking(PEOPLE).is_empty();
                assert!(!is_due, "no admin switches space {id} over");
                continue;
            }
            assert_eq!(roster.role(person.into()), Some(role), "{holder} has not brought its person to space {id}");
            for &device in present {
                assert_eq!(roster.role(self.id(device)), Some(role), "device {device} lacks its person's role in {id}");
                let declined = self.home(device).unwrap().route.personal.declined.clone();
                if self.history.has_forks && declined.iter().any(|(space, _)| *space == id) {
                    continue;
                }
                let theirs = self.store(device).space(id);
                let theirs = theirs.unwrap_or_else(|_| panic!("device {device} lacks its person's space {id}"));
                if id == shared.space() {
                    assert!(self.devices.contains_key(&device), "device {device} is never served its person's space");
                } else {
                    assert_eq!(theirs.digest(), space.digest(), "device {device} differs from a sibling in {id}");
                    assert_eq!(simulation::roster(&theirs).unwrap().heads(), roster.heads(), "in {id}, on {device}");
                }
            }
        }
    }

    fn check_lock_outs(&mut self, person: PersonId, home: &Roster, present: &[usize], shared: &Roster) {
        let is_kept = |device: DeviceId, after: u32| {
            let mut later = home.entries().filter_map(Entry::card).filter(|card| card.generation.number > after);
            later.any(|card| card.links().contains_key(&device))
        };
        for lock_out in self.people.lock_outs.iter().filter(|it| it.person == person && present.contains(&it.by)) {
            // The highest generation wins, even if whoever signed it had not heard of this one.
            for lost in lock_out.devices.iter().filter(|it| !is_kept(**it, lock_out.generation)) {
                assert_eq!(home.role(*lost), None, "{lost} is still its person's after {lock_out:?}");
            }
        }
        let is_out = |device: &DeviceId| home.members().get(device).is_some_and(|it| it.is_locked_out);
        for (device, by) in self.people.paired_by.iter().filter(|(_, by)| is_out(by)) {
            let rests_on_it = home.role(*device).is_some() && home.paired_by(*device) == Some(*by);
            assert!(!rests_on_it, "{device} outlives {by}, which paired it");
        }
        // Only a present device that is a member can carry a lock-out into a space.
        if shared.is_switched() && present.iter().any(|device| self.role_in(shared, *device).is_some()) {
            // An admin can invite a stolen device afresh, as it can any other that the thief has.
            let is_invited_afresh = |lost: &DeviceId| {
                let joins = Vec::from_iter(shared.entrances(*lost).map(Entry::id));
                let locks_out =
                    |it: &Entry| matches!(it.action(), Some(Action::LockOut { card, .. }) if card.person() == person);
                let has_seen_joins = |it: &Entry| {
                    let seen = shared.entries_between(&[], &[it.id()]).0;
                    joins.iter().all(|join| seen.iter().any(|it| it.id() == *join))
                };
                let is_plain = shared.members().get(lost).is_some_and(|it| it.person.is_none());
                is_plain && !shared.entries().filter(|it| locks_out(it)).all(has_seen_joins)
            };
            for lost in home.members().keys().filter(|it| is_out(it) && !is_invited_afresh(it)) {
                assert_eq!(shared.role(*lost), None, "{lost} is locked out, but has a role");
            }
        }
    }

    /// Not even with the relay's whole log, of which it is shown only a part.
    fn check_holds_no_later_key(&mut self, device: usize, roster: &Roster) {
        let store = self.store(device);
        let replica = &client(&store).replica;
        let Ok(trust) = replica.trust(roster.space()) else { return };
        let mut keys = trust.keys.clone();
        keys.collect(roster, &replica.identity, &trust.route);
        let secrets = self.people.sealing.secrets.iter().filter(|((lost, _), _)| *lost == store.device());
        let secrets = Vec::from_iter(secrets.map(|((_, epoch), batch)| (*epoch, *batch)));
        // An invite gives keys to whoever holds it, and the writer may not have known that this device does.
        let is_unsuspected =
            |invite: &EntryId| self.history.has_forks || !roster.members()[&store.device()].invites.contains(invite);
        let invites = Vec::from_iter(trust.route.invites.iter().map(|(id, _)| *id).filter(is_unsuspected));
        let is_in_invite = |epoch| invites.iter().any(|id| roster.was_given_directly(Recipient::Invite(*id), epoch));
        for (epoch, batch) in secrets.into_iter().filter(|(epoch, _)| !is_in_invite(*epoch)) {
            assert!(keys.get(&epoch).is_none(), "device {device} can read {batch}, whose author knew of its lock-out");
            self.count(device, "key kept from a lost device");
        }
    }
}
