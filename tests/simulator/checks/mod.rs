//! What must hold once faults have ended and sync has drained.

pub mod attachments;
mod boards;
mod numbers;
mod people;
mod promises;
mod records;
pub mod rules;
mod trims;
mod wakes;

use std::collections::BTreeSet;

use triplicate::{ApologyKind, ConfirmationState, Error, Role, Shortfall, SyncStatus};
use triplicate_protocol::membership::{Action, Entry, Roster};
use triplicate_replica::snapshots;
use triplicate_tests::simulation;

use crate::deed::Deed;
use crate::history::{Fate, Key, Work};
use crate::view;
use crate::world::World;

/// No fault that the simulator makes justifies these.
pub fn assert_is_no_bug(error: &Error) {
    let is_bug = matches!(error, Error::Internal(_) | Error::Corrupt(_) | Error::BadRelay(_) | Error::Sql(_));
    assert!(!is_bug, "a call or a sync failed with: {error}");
}

/// Whether the device says that it has work which it cannot send.
pub fn shows_held_work(status: &SyncStatus) -> bool {
    status.refused > 0 || (status.pending > 0 && matches!(status.problem, Some(Error::NotAllowed(_))))
}

/// Whether the device says that it has an attachment which it may no longer upload.
fn shows_held_attachment(status: &SyncStatus) -> bool {
    status.pending_attachments > 0 && status.problem.as_ref().is_some_and(|problem| problem.kind() == "not_allowed")
}

impl World {
    pub fn check(&mut self) {
        let space = self.space_id();
        let roster = self.relay().roster(space);
        self.part_with_outranked(&roster);
        let (members, outsiders): (Vec<usize>, Vec<usize>) =
            self.devices.keys().partition(|device| self.role_in(&roster, **device).is_some());
        outsiders.iter().for_each(|device| self.check_is_kept_out(*device, &roster));
        members.iter().for_each(|device| self.check_has_drained(*device, &roster));
        if self.has_people {
            self.check_people(&roster);
        }
        self.check_feeds(&members, &roster);
        if self.has_attachments {
            self.check_attachments(&members, &roster);
        }
        for device in Vec::from_iter(self.devices.keys().copied()) {
            self.holdings(device);
            self.check_changes(device);
            let store = self.space(device).store().clone();
            store.check().unwrap_or_else(|error| {
                let [stored, rebuilt] = [(); 2].map(|()| (trims::state_of(&self.space(device)), store.rebuild()).0);
                panic!(
                    "device {device} fails its own check: {error}: {:#?}",
                    Vec::from_iter(stored.symmetric_difference(&rebuilt))
                )
            });
        }

        // A demoted device still shows its own refused work, so only the others can agree.
        let agreeing: Vec<usize> =
            members.iter().copied().filter(|device| !shows_held_work(&self.space(*device).status().unwrap())).collect();
        let Some(&witness) = agreeing.first() else { return self.count(0, "no member left") };
        let (holds, digest) = (self.holdings(witness), self.space(witness).digest().unwrap());
        self.trace(&digest);
        for &device in &members {
            let theirs = &self.devices[&device].memory.held;
            let [lacks, extra] = [&holds - theirs, theirs - &holds];
            assert!(lacks.is_empty(), "device {device} lacks the work {lacks:?}, which device {witness} has");
            if agreeing.contains(&device) {
                assert!(extra.is_empty(), "device {witness} lacks the work {extra:?}, which device {device} has");
                assert_eq!(self.space(device).digest().unwrap(), digest, "devices {witness} and {device} differ");
            }
        }
        self.check_nothing_is_lost(witness, &holds, &roster);
        agreeing.iter().for_each(|device| self.check_confirmations(*device, &roster));
        records::check(&self.space(witness), &self.history, &holds);
        boards::check(&self.space(witness), &self.history, &holds);
        promises::check(&self.space(witness), &self.history);
        if self.has_trade {
            self.check_trade(witness, &agreeing, &holds);
        }
        self.check_drafts(witness, &holds, &roster);
        self.check_against_untrimmed(witness);
        self.count_outcomes(witness, &roster);
    }

    /// The digest leaves out rules and their open apologies, so those are compared here, and with a rebuild.
    fn check_trade(&mut self, witness: usize, agreeing: &[usize], holds: &BTreeSet<Key>) {
        let judged = |space: &triplicate::Space| (space.rules_in_force().unwrap(), rules::standing_apologies(space));
        let expected = judged(&self.space(witness));
        numbers::check_receipts(&self.history);
        rules::check_apologies(&self.space(witness), &self.history);
        for &device in agreeing {
            assert_eq!(judged(&self.space(device)), expected, "devices {device} and {witness} judge differently");
            numbers::check(&self.space(device), &self.history, holds);
        }
        self.rebuild(witness);
        self.after_step(witness);
    }

    pub fn role_in(&self, roster: &Roster, device: usize) -> Option<Role> {
        roster.role(self.devices.get(&device)?.process.store.device())
    }

    /// When admins demote each other on two sides of a fork, the relay cannot tell the second from a forger, and refuses
    /// its change. That is a known limit: the device must say so, and keep its work.
    fn part_with_outranked(&mut self, roster: &Roster) {
        for (device, relay) in std::mem::take(&mut self.outranked) {
            if relay == self.relays.len() - 1 && self.role_in(roster, device).is_some() {
                let status = self.space(device).status().unwrap();
                let has_cause = self.history.has_forks || !roster.unconfirmed_step_downs().is_empty();
                assert!(has_cause, "device {device} had a membership change refused, with no fork");
                assert!(status.problem.is_some_and(|it| it.kind() == "not_allowed"), "device {device} is not told");
                self.holdings(device);
                self.count(device, "stopped by a fork");
                self.lose(device);
            }
        }
    }

    /// A device that is not a member is told so, and knows of nothing that would make it one.
    fn check_is_kept_out(&self, device: usize, roster: &Roster) {
        let (space, id) = (self.space(device), self.id(device));
        let status = space.status().unwrap();
        let Some(problem @ Error::Refused { .. }) = &status.problem else {
            panic!("device {device} is not a member, but is not told so: {status:?}");
        };
        let known = roster.with(simulation::roster(&space).unwrap().entries().cloned()).unwrap();
        // Without a ticket that still holds, a relay takes no join but one that it would take now.
        let has_no_ticket = !self.devices[&device].memory.was_given_ticket
            || self.relays.len() > 1
            || roster.members().contains_key(&id);
        let is_unproven = has_no_ticket && matches!(problem.kind(), "invite_spent" | "invite_unknown");
        // It holds a lost change that only an admin can deliver, and that would void its removal or is behind its join.
        let is_outranked = self.history.has_forks
            && matches!(problem.kind(), "removed" | "not_allowed")
            && known.entries_after(&roster.heads()).iter().any(|it| known.takes_away(&it.id()));
        assert!(
            known.role(id).is_none() || is_unproven || is_outranked,
            "device {device} is a member, but is kept out: {problem}"
        );
    }

    fn check_has_drained(&self, device: usize, roster: &Roster) {
        let space = self.space(device);
        assert_eq!(simulation::roster(&space).unwrap().heads(), roster.heads(), "device {device} has another roster");
        for address in simulation::relays(space.store()).unwrap() {
            let is_left = self.relays.iter().rev().skip(1).any(|old| old.link.address == address && !old.is_gone);
            assert!(!is_left, "device {device} never stops calling on {address}, which it has left");
        }
        let can_write = self.role_in(roster, device) >= Some(Role::Writer);
        // An admin can invite a stolen device to a space that its lock-out has not reached. Its other spaces are shut.
        let is_lost = self.people.claims.contains_key(&self.id(device)) && self.owner(device).is_none();
        for each in space.store().spaces().unwrap().into_iter().filter(|it| it.id() == space.id() || !is_lost) {
            let status = each.status().unwrap();
            let is_demoted =
                each.id() == space.id() && !can_write && (shows_held_work(&status) || shows_held_attachment(&status));
            assert!(status.up_to_date || is_demoted, "device {device} has not drained: {status:?}");
            // It may truly lack a change that the relay refused to take from another member.
            let is_true = |it: &Shortfall| it.authors.is_empty() && self.has_had(&["stopped by a fork"]);
            assert!(status.shortfalls.iter().all(is_true), "device {device} warns of an honest relay: {status:?}");
            let distrusted =
                "select detail from triplicate_held_batches where state = 'set_aside' and reason = 'invalid'";
            assert_eq!(view::rows::<String>(&each, distrusted), [""; 0], "device {device} distrusts an honest member");
            assert!(status.set_aside == 0 || self.history.has_forks, "device {device} set work aside: {status:?}");
        }
    }

    /// Each order reaches every feed, and is shipped once however many react.
    fn check_feeds(&mut self, members: &[usize], roster: &Roster) {
        if !self.tally.contains_key("react") {
            return;
        }
        // A feed gives only what counts. A late duplicate can be all that the log shows of an order that was trimmed.
        let orders = |space: &triplicate::Space| -> BTreeSet<Key> {
            let sql = "select cast(args as integer) from triplicate_log where name = 'order' and not duplicate";
            view::rows(space, sql).into_iter().collect()
        };
        for &device in members {
            let can_write = self.role_in(roster, device) >= Some(Role::Writer);
            self.follow_feed(device, usize::MAX, can_write);
            self.after_step(device);
            let space = self.space(device);
            let unfed = &orders(&space) - &self.devices[&device].memory.fed;
            assert!(
                unfed.is_empty() || space.feed("clerk").unwrap().has_missed().unwrap(),
                "the feed of device {device} skipped the orders {unfed:?}"
            );
        }
        self.drain();
        for &device in members {
            let shipped = view::counted_once(&self.space(device), "shipped");
            let is_shipped = orders(&self.space(device)).is_subset(&shipped);
            let may_lack = self.history.has_forks || self.role_in(roster, device) < Some(Role::Writer);
            assert!(is_shipped || may_lack, "device {device} has orders that were never shipped");
        }
    }

    /// Work counts if its device or the relay still has it, unless its author was cut off before the relay had it for good.
    fn check_nothing_is_lost(&self, witness: usize, holds: &BTreeSet<Key>, roster: &Roster) {
        let relay = self.relays.last().unwrap();
        let may_write = |author| roster.role(author) >= Some(Role::Writer);
        let works_of = |key: Key| self.history.works.iter().filter(move |work| work.key == key);
        // One that was demoted across a fork cannot vouch for the typing that its own builds on.
        let may_hang = |work: &Work| {
            let lowers_it = |entry: &Entry| {
                matches!(entry.action(), Some(&Action::SetRole { device, role, .. })
                    if role < Some(Role::Writer) && roster.principal(work.author) == roster.principal(device))
            };
            matches!(work.deed, Deed::Type { .. })
                && self.space(witness).status().unwrap().set_aside > 0
                && roster.entries().any(lowers_it)
        };
        for work in self.history.works.iter().filter(|work| work.fate == Fate::Acknowledged) {
            let is_on_device = self.devices.contains_key(&work.device) && may_write(work.author);
            let is_on_relay = relay.keeps.contains(&work.key)
                && (!self.history.has_forks || works_of(work.key).all(|work| may_write(work.author)));
            let is_due = is_on_device || is_on_relay;
            assert!(holds.contains(&work.key) || !is_due || may_hang(work), "acknowledged work is lost: {work:?}");
        }
        for &key in holds {
            assert!(works_of(key).any(|work| work.fate != Fate::Failed), "the work {key} failed, yet it counts");
        }
    }

    /// What a device says of each confirmation is so, and one that counts after a refusal gets an apology.
    fn check_confirmations(&self, device: usize, roster: &Roster) {
        let space = self.space(device);
        for confirmation in space.confirmations().unwrap() {
            let is_covered =
                simulation::write(&space, snapshots::adopted).unwrap().has(self.id(device), confirmation.id);
            let counts = is_covered || space.operation(confirmation.id).unwrap().is_some();
            let expected = if counts { ConfirmationState::Done } else { ConfirmationState::Refused };
            assert_eq!(confirmation.state, expected, "on device {device}, {confirmation:?}");
            let work = self.history.works.iter().find(|work| work.operation == Some(confirmation.id)).unwrap();
            if counts
                && (work.device, work.fate) == (device, Fate::Refused)
                && roster.role(work.author) >= Some(Role::Writer)
            {
                let apologies = space.all_apologies().unwrap();
                let has_apology =
                    apologies.iter().any(|it| it.kind == ApologyKind::Raised && it.operation == work.operation);
                assert!(has_apology, "refused work counts, with no apology: {work:?}");
            }
        }
    }

    /// Counts the rare states that a run reached.
    fn count_outcomes(&mut self, witness: usize, roster: &Roster) {
        for apology in self.space(witness).all_apologies().unwrap() {
            self.count(witness, apology.kind.as_str());
        }
        for entry in roster.entries() {
            match entry.action() {
                Some(Action::Vouch { .. }) => self.count(witness, "vouch"),
                Some(Action::Rotate(_)) => self.count(witness, "rotation"),
                Some(Action::Grant) => self.count(witness, "grant"),
                _ => {}
            }
        }
        if roster.invites().values().any(|invite| invite.used_by.len() > 1) {
            self.count(witness, "invite used twice");
        }
    }
}
