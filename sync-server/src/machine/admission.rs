//! Which membership entries a relay takes from a device that is no admin.
//!
//! An entry can name any parents, and one that takes something away wins a fork. So the roster cannot tell a past that a
//! restore lost from one that a former admin, or the holder of a spent invite, has just made up. The relay knows who is
//! an admin *now*. It takes what those have signed or seen, and joins with usable invites. Anything else must either be
//! within its author's present role or change nothing, and must leave all others as they were.

use std::borrow::Cow;
use std::collections::HashSet;

use triplicate_protocol::ids::{DeviceId, EntryId};
use triplicate_protocol::membership::{Action, Entry, Role, Roster};
use triplicate_protocol::wire::{Reason, Refusal};

use super::node::invalid;

/// Who delivers entries, and when.
#[derive(Clone, Copy)]
pub(super) struct Courier {
    pub device: DeviceId,
    /// The relay has lost this device, and so also the joins that came before, whose invites may since be spent.
    pub is_refilling: bool,
    pub now_ms: u64,
}

impl Courier {
    /// Whether it may make `next` of `current` by adding `fresh`, which has parents first.
    pub fn check(&self, current: &Roster, fresh: &[&Entry], next: &Roster) -> Result<(), Refusal> {
        // A space that is only now being filled has no present to protect.
        if current.entries().len() == 0 {
            return Ok(());
        }
        let (mut approved, mut rest) = (Cow::Borrowed(current), fresh.to_vec());
        // What one round takes can make another admin, whose entries the next round takes.
        while approved.role(self.device) != Some(Role::Admin) {
            let mut ids = seen_by_admins(&approved, &rest);
            if ids.is_empty() {
                ids = self.good_joins(&approved, &rest);
            }
            let taken: Vec<Entry> = rest.extract_if(.., |entry| ids.contains(&entry.id())).cloned().collect();
            if rest.is_empty() {
                break;
            } else if taken.is_empty() {
                return self.check_rest(&approved, &rest, next).map_err(refusal);
            }
            approved = Cow::Owned(approved.with(taken).map_err(invalid)?);
        }
        Ok(())
    }

    fn good_joins(&self, roster: &Roster, entries: &[&Entry]) -> HashSet<EntryId> {
        let mut used = HashSet::new();
        let is_good = |join: &&&Entry| {
            let Some((id, invite)) = join.parents().first().and_then(|id| roster.invites().get_key_value(id)) else {
                return false;
            };
            // A join can lower the role of a device that is a member already.
            (join.author() == self.device || roster.role(join.author()).is_none())
                && (self.is_refilling || (invite.is_usable(self.now_ms) && used.insert(*id)))
        };
        entries.iter().filter(|entry| is_join(entry)).filter(is_good).map(|join| join.id()).collect()
    }

    /// Checks the entries that no admin stands behind, by what they make of `approved`.
    fn check_rest(&self, approved: &Roster, rest: &[&Entry], next: &Roster) -> Result<(), &'static str> {
        // It may change nothing in the roster, but history is deleted on its word.
        if rest.iter().any(|entry| is_standing_trim(entry, next)) {
            return Err("a trim's author is no longer an admin");
        }
        if let Some(entry) = rest.iter().find(|entry| !self.is_within_rights(entry, approved, next)) {
            return Err(if is_join(entry) { "a join's invite is spent" } else { "its author no longer has the role" });
        }
        let is_about_itself = |entry: &&&Entry| matches!(entry.action(), Some(Action::SetRole { device, .. }) if *device == entry.author());
        let leavers: HashSet<DeviceId> = rest.iter().filter(is_about_itself).map(|entry| entry.author()).collect();

        let keeps_roles = next.members().iter().all(|(device, member)| {
            member.role == approved.role(*device) || (member.role < approved.role(*device) && leavers.contains(device))
        });
        let keeps_work = approved.members().iter().all(|(device, before)| {
            next.members().get(device).is_some_and(|after| after.accepted.is_superset(&before.accepted))
        });
        let keeps_entries =
            approved.entries().all(|entry| match (approved.is_in_force(&entry.id()), next.is_in_force(&entry.id())) {
                // A lost leave voids what a copy of the device did since.
                (true, false) => leavers.contains(&entry.author()) && entry.role_needed() < Role::Admin,
                (before, after) => before == after,
            });
        if keeps_roles && keeps_work && keeps_entries { Ok(()) } else { Err("it would undo what others have done") }
    }

    fn is_within_rights(&self, entry: &Entry, approved: &Roster, next: &Roster) -> bool {
        let role = approved.role(entry.author());
        match entry.action() {
            // An invite made offline by an admin that was demoted meanwhile is void, and must not stop its sync. But a
            // void removal can still cancel a real one.
            _ if !next.is_in_force(&entry.id()) => !next.takes_away(&entry.id()),
            Some(Action::Join { .. }) => role.is_some(),
            _ if role >= Some(entry.role_needed()) => true,
            // A restore can leave a change that another admin has since made too.
            Some(Action::Revoke(invite)) => !approved.invites().get(invite).is_some_and(|it| it.is_usable(self.now_ms)),
            Some(Action::SetRole { device, .. }) => {
                let accepted = [approved, next].map(|roster| roster.members().get(device).map(|it| &it.accepted));
                accepted[0] == accepted[1]
            }
            _ => false,
        }
    }
}

pub(super) fn is_standing_trim(entry: &Entry, roster: &Roster) -> bool {
    entry.trim().is_some() && roster.trim(entry.id()).is_some()
}

fn is_join(entry: &Entry) -> bool {
    matches!(entry.action(), Some(Action::Join { .. }))
}

/// The entries that a present admin signed, and their ancestors. A join is signed without seeing any.
fn seen_by_admins(roster: &Roster, entries: &[&Entry]) -> HashSet<EntryId> {
    let (mut seen, mut parents) = (HashSet::new(), HashSet::<EntryId>::new());
    for entry in entries.iter().rev() {
        if parents.contains(&entry.id()) || (!is_join(entry) && roster.role(entry.author()) == Some(Role::Admin)) {
            seen.insert(entry.id());
            parents.extend(entry.parents());
        }
    }
    seen
}

fn refusal(why: &str) -> Refusal {
    Refusal::new(Reason::NotAllowed, format!("only an admin can deliver that change of membership: {why}"))
}
