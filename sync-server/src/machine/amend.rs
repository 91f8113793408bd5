//! Changing a space's membership.

use std::collections::{BTreeSet, HashSet};

use serde_bytes::ByteBuf;
use triplicate_protocol::ids::{DeviceId, EntryId};
use triplicate_protocol::membership::{Entry, Role, Roster, UncheckedEntry};
use triplicate_protocol::wire::{AmendCondition, Reason, Refusal};

use super::admission::{Courier, is_join};
use super::node::{Caller, Failure, Node, Space, invalid};
use super::{crowding, history, room, trims, wakes};
use crate::Limits;
use crate::storage::{Ending, Hold, StorageError, Tables};

/// Long enough for an admin on a slow link to catch up and try again.
const HOLD_MS: u64 = 10_000;

pub(super) fn check_count(entries: &[ByteBuf], limits: &Limits) -> Result<(), Refusal> {
    // A space at the limit can still have gained removals.
    if entries.len() > limits.entries_per_space.saturating_mul(2) { Err(too_many_entries(limits)) } else { Ok(()) }
}

/// Reads uploaded entries and checks their signatures.
pub(super) fn parse(entries: &[ByteBuf], limits: &Limits) -> Result<Vec<Entry>, Refusal> {
    check_count(entries, limits)?;
    let mut ids = HashSet::new();
    let distinct = entries.iter().filter(|bytes| ids.insert(UncheckedEntry(bytes).id()));
    distinct.map(|bytes| Entry::parse(bytes.to_vec()).map_err(invalid)).collect()
}

fn too_many_entries(limits: &Limits) -> Refusal {
    let Limits { entries_per_space: count, membership_bytes: bytes, .. } = limits;
    let detail = format!(
        "the membership log would be over this relay's limit of {count} entries or {bytes} bytes \
         (max-entries-per-space, max-membership-bytes)"
    );
    Refusal::new(Reason::OverQuota, detail)
}

/// The roster to store, or `None` if the entries change nothing.
pub(super) type Extended = Result<Option<Roster>, Refusal>;

/// `current` with the entries that `courier` sent.
pub(super) fn extend(current: &Roster, entries: &[Entry], courier: Courier, limits: &Limits) -> Extended {
    let fresh: Vec<&Entry> = entries.iter().filter(|entry| !current.contains(&entry.id())).collect();
    if fresh.is_empty() {
        return Ok(None);
    }
    crowding::check(current, &fresh, courier.device)?;
    let next = current.with(fresh.iter().copied().cloned()).map_err(invalid)?;
    courier.check(current, &fresh, &next)?;
    let fits = room::fits(current, &fresh, &next, courier.device, limits);
    if fits { Ok(Some(next)) } else { Err(too_many_entries(limits)) }
}

/// What an upload makes of a roster. It is worked out before the writers' lock is taken, since a long log is slow to
/// judge, and again inside only if the roster has changed since.
pub(super) struct Draft {
    base: [u8; 16],
    outcome: Extended,
}

impl Draft {
    pub fn new(base: &Space, outcome: Extended) -> Self {
        Self { base: base.membership.version, outcome }
    }

    pub fn or_redo(self, space: &Space, redo: impl FnOnce(&Space) -> Extended) -> Extended {
        if self.base == space.membership.version { self.outcome } else { redo(space) }
    }
}

/// Makes `next`, which extends the space's roster, the stored one.
pub(super) fn store(
    node: &Node,
    tables: &mut Tables<'_>,
    space: &mut Space,
    next: Roster,
    now_ms: u64,
) -> Result<(), StorageError> {
    // Equal rosters can list their entries in different orders.
    let fresh = next.entries().filter(|entry| !space.roster().contains(&entry.id()));
    for (number, entry) in (space.roster().entries().len()..).zip(fresh) {
        tables.add_entry(number, entry)?;
    }
    if next.is_destroyed() {
        tables.end(&mut space.state, Ending::Destroyed)?;
    } else {
        // A removal that wins a fork can void the entry that destroyed the space.
        space.state.ended = None;
    }
    space.membership = node.share(tables.space(), next);
    space.state.roster = space.membership.version;
    wakes::follow_roster(tables, space.roster())?;
    trims::follow_roster(tables, space, now_ms)
}

pub(super) fn overtaken() -> Refusal {
    Refusal::new(Reason::Conflict, "the space changed while the amendment was on its way")
}

/// Stores `next` if the condition holds. The caller saves the state, which a refusal can change too.
pub(super) fn amend(
    node: &Node,
    tables: &mut Tables<'_>,
    space: &mut Space,
    next: Roster,
    condition: Option<&AmendCondition>,
    now_ms: u64,
) -> Result<(), Failure> {
    // Only a device that the amendment really cuts off is held, or any member could stall any other.
    let is_cut_off = |device: DeviceId| space.roster().role(device) > next.role(device);
    let cut_off: BTreeSet<DeviceId> = space.roster().members().keys().copied().filter(|it| is_cut_off(*it)).collect();
    space.state.holds.retain(|hold| now_ms < hold.until_ms);
    if let Some(AmendCondition { heads, since, quiet }) = condition {
        let (quiet, mut writers) = (BTreeSet::from_iter(quiet), Vec::new());
        for device in space.roster().members().keys().filter(|device| quiet.contains(device)) {
            if tables.has_written_after(*device, since.position)? {
                writers.push(*device);
            }
        }
        // All are held, or a person's devices could take turns.
        if writers.iter().any(|device| cut_off.contains(device)) {
            let held: BTreeSet<DeviceId> = cut_off.iter().copied().filter(|it| quiet.contains(it)).collect();
            space.state.holds.retain(|hold| !held.contains(&hold.device));
            let until_ms = now_ms.saturating_add(HOLD_MS);
            space.state.holds.extend(held.into_iter().map(|device| Hold { device, until_ms }));
        }
        let is_current = writers.is_empty() && has_missed_nothing(space.roster(), heads, &next);
        if !is_current || !history::is_whole_after(tables, &space.state, *since)? {
            return Err(overtaken().into());
        }
    }
    space.state.holds.retain(|hold| !cut_off.contains(&hold.device));
    Ok(store(node, tables, space, next, now_ms)?)
}

/// Whether `heads` are the present ones, but for entries by devices that `next` locks out. A thief could otherwise keep
/// one entry ahead for good. What it did as an admin must be seen first, since others may rest on that.
fn has_missed_nothing(current: &Roster, heads: &[EntryId], next: &Roster) -> bool {
    let is_thiefs = |entry: &Entry| {
        next.is_locked_out(entry.author()) && (is_join(entry) || current.role_needed(entry) < Role::Admin)
    };
    *heads == current.heads()
        || (heads.iter().all(|head| current.contains(head)) && current.entries_after(heads).iter().all(is_thiefs))
}

/// The entries after `heads` that `caller` may see, and the newest of all that it may see.
pub(super) fn visible(roster: &Roster, caller: Caller, heads: &[EntryId]) -> (Vec<Entry>, Vec<EntryId>) {
    let last: Vec<EntryId> = match roster.role(caller.device) {
        None => roster.exits(caller.device).map(Entry::id).collect(),
        // The switch tells it to upgrade, and it would judge what follows wrongly.
        Some(_) if roster.is_switched() && !caller.has_people => roster.switches().map(Entry::id).collect(),
        Some(_) => return (roster.entries_after(heads), roster.heads()),
    };
    roster.entries_between(heads, &last)
}
