//! Which membership entries a relay takes from a device that is no admin.
//!
//! An entry can name any parents, and one that takes something away wins a fork. So the roster cannot tell a past that a
//! restore lost from one that a former admin, or the holder of a spent invite, has just made up. The relay knows who is
//! an admin *now*. It takes what those have signed or seen, and joins with usable invites. Anything else must either be
//! within its author's present role or change nothing, and must leave all others as they were.
//!
//! A card proves itself, so a device that it shows to be a person's has that person's present role.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashSet};

use triplicate_protocol::ids::{BatchId, DeviceId, EntryId, PersonId};
use triplicate_protocol::membership::{Action, Entry, Role, Roster};
use triplicate_protocol::wire::{Reason, Refusal};

use super::fairness::Change;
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
        while present_role(&approved, next, self.device) != Some(Role::Admin) {
            let mut ids = seen_by_admins(&approved, &rest, next);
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
                return is_by_phrase(join, roster);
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
        if next.switches().any(|switch| !approved.contains(&switch.id())) {
            return Err("the device that switched the space over is no longer an admin");
        }
        if let Some(entry) = rest.iter().find(|entry| !self.is_within_rights(entry, approved, next)) {
            return Err(if is_join(entry) { "a join's invite is spent" } else { "its author no longer has the role" });
        }
        if Change::new(approved, rest, next).is_fair() { Ok(()) } else { Err("it would undo what others have done") }
    }

    fn is_within_rights(&self, entry: &Entry, approved: &Roster, next: &Roster) -> bool {
        let role = present_role(approved, next, entry.author());
        match entry.action() {
            // An invite made offline by an admin that was demoted meanwhile is void, and must not stop its sync. But a
            // void removal can still cancel a real one.
            _ if !next.is_in_force(&entry.id()) => !next.takes_away(&entry.id()),
            // A person's device would get a role of its own beside theirs, and keep it when they leave.
            Some(Action::Join { .. }) => {
                approved.role(entry.author()).is_some() && approved.owner(entry.author()).is_none()
            }
            _ if role >= Some(next.role_needed(entry)) => true,
            // A restore can leave a change that another admin has since made too.
            Some(Action::Revoke(invite)) => !approved.invites().get(invite).is_some_and(|it| it.is_usable(self.now_ms)),
            Some(Action::SetRole { device, .. }) => accepted(approved, *device) == accepted(next, *device),
            _ => false,
        }
    }
}

fn accepted(roster: &Roster, member: DeviceId) -> Option<&BTreeSet<BatchId>> {
    let of_person = roster.people().get(&PersonId(member.0)).map(|it| &it.accepted);
    of_person.or_else(|| Some(&roster.members().get(&member)?.accepted))
}

fn present_role(present: &Roster, next: &Roster, device: DeviceId) -> Option<Role> {
    present.role(device).max(next.owner(device).and_then(|person| present.role(person.into())))
}

/// Whether it is a join of a home space that the root has signed.
pub(super) fn is_by_phrase(entry: &Entry, roster: &Roster) -> bool {
    let first = roster.entries().next().filter(|_| roster.host().is_some());
    is_join(entry) && first.is_some_and(|first| entry.parents() == [first.id()])
}

pub(super) fn is_standing_trim(entry: &Entry, roster: &Roster) -> bool {
    entry.trim().is_some() && roster.trim(entry.id()).is_some()
}

pub(super) fn is_join(entry: &Entry) -> bool {
    matches!(entry.action(), Some(Action::Join { .. }))
}

/// The entries that a present admin signed, and their ancestors. A join is signed without seeing any.
fn seen_by_admins(roster: &Roster, entries: &[&Entry], next: &Roster) -> HashSet<EntryId> {
    let (mut seen, mut parents) = (HashSet::new(), HashSet::<EntryId>::new());
    for entry in entries.iter().rev() {
        let is_by_admin = present_role(roster, next, entry.author()) == Some(Role::Admin);
        if parents.contains(&entry.id()) || (is_by_admin && !is_join(entry)) {
            seen.insert(entry.id());
            parents.extend(entry.parents());
        }
    }
    seen
}

fn refusal(why: &str) -> Refusal {
    Refusal::new(Reason::NotAllowed, format!("only an admin can deliver that change of membership: {why}"))
}
