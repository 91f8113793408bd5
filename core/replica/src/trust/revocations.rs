//! Closing invites that are spent. Devices read no clock and cannot tell which join came first, so to them an invite
//! stays good until it is revoked.
//!
//! In version 1, an admin leaves alone the invites that its own place rests on. Such a revocation falls with that place, and in a fork
//! can bring it down.

use std::collections::BTreeSet;

use triplicate_protocol::ids::{DeviceId, EntryId};
use triplicate_protocol::membership::{Action, Invitation, InviteState, Role, Roster};

use super::upkeep::{self, Proposal, Unsigned};
use crate::spaces::SpaceRef;
use crate::{Db, Result, trust};

/// Keeps one amendment quick to judge.
const REVOCATIONS_AT_ONCE: usize = 32;

/// If this device is an admin, revokes the invites that are used or have expired, and confirms others' stepping down or leaving.
///
/// `relay_now_ms` is what the relay's clock last showed, since this device's may jump.
pub fn revoke_spent_invites(db: &mut Db, space: SpaceRef, relay_now_ms: u64) -> Result<Option<Proposal>> {
    let (trust, me) = (trust::of(db, space)?, db.device());
    let roster = &trust.roster;
    if roster.role(me) != Some(Role::Admin) {
        return Ok(None);
    }
    let closed: BTreeSet<EntryId> = roster.revocations().map(|(invite, _)| invite).collect();
    let is_spent = |invite: &Invitation| invite.state != InviteState::Revoked && !invite.is_usable(relay_now_ms);
    let due = roster.invites().iter().filter(|(id, invite)| is_spent(invite) && !closed.contains(id));
    let mut revocations: Vec<Unsigned> = due
        .filter(|(id, _)| !roster.rests_on(me, id))
        .take(REVOCATIONS_AT_ONCE)
        .map(|(id, invite)| {
            let mark = (invite.state == InviteState::Open).then(|| roster.mark_of_expiry(*id, &mut db.rng));
            (Action::Revoke(*id), Vec::from_iter(mark.flatten()))
        })
        .collect();
    revocations.extend(
        roster
            .unconfirmed_step_downs()
            .into_iter()
            .take(REVOCATIONS_AT_ONCE)
            .map(|device| (Action::SetRole { device, role: roster.role(device), accepted: Vec::new() }, Vec::new())),
    );
    (!revocations.is_empty()).then(|| upkeep::propose(db, space, revocations, Vec::new())).transpose()
}

/// Revokes the invites of a device that is about to lose its role. Another's revocation may be the device's own
/// doing, so only this one's are relied on.
pub(super) fn revoke_invites_of(db: &Db, roster: &Roster, device: DeviceId) -> Vec<Unsigned> {
    let me = db.device();
    // A member that leaves need not be an admin.
    if roster.role(me) != Some(Role::Admin) {
        return Vec::new();
    }
    let mine = roster.revocations().filter(|(_, entry)| entry.author() == me);
    let closed: BTreeSet<EntryId> = mine.map(|(invite, _)| invite).collect();
    let used: BTreeSet<&EntryId> = roster.members().get(&device).into_iter().flat_map(|it| &it.invites).collect();
    used.into_iter()
        .filter(|id| !closed.contains(id) && roster.is_in_force(id) && !roster.rests_on(me, id))
        .map(|id| (Action::Revoke(*id), Vec::new()))
        .collect()
}
