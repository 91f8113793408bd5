//! Starting a space's keys, and handing them to those who should have them.

use triplicate_protocol::crypto::Secret;
use triplicate_protocol::ids::EpochId;
use triplicate_protocol::membership::{Action, Entry, Envelope, Recipient, Roster};

use super::{Trust, membership};
use crate::remotes::cursors;
use crate::spaces::SpaceRef;
use crate::{Db, Result, trust};

/// Starts a new key if the current one is no longer safe, or hands keys to those who lack them. A reader sees
/// only to itself and its person.
pub(super) fn share(db: &mut Db, space: SpaceRef, trust: &Trust, can_write: bool) -> Result<bool> {
    let (roster, device, me) = (&trust.roster, db.device(), Recipient::Device(db.device()));
    // What others claim to have given this device may be false, and the vaults will not be there to make up for it.
    if !trust.route.personal.vaults.is_empty() {
        let own = envelopes(db, space, roster, |to| trust.keys_for(|_| to == me))?;
        membership::append_entry(db, space, &Action::Grant, own)?;
        return trust::update_route(db, space, |route| route.personal.vaults.clear()).map(|()| true);
    }
    // A member that starts a key and withholds it must not be able to stop the others from writing.
    if can_write && roster.current_epoch().is_none_or(|epoch| trust.keys.native(&epoch).is_none()) {
        let rotation = rotation(db, space, roster)?;
        membership::add_entries(db, space, vec![rotation])?;
        return Ok(true);
    }
    let lacks = |recipient: Recipient, epoch: EpochId| match recipient == me && trust.route.invites.len() > 1 {
        // A copy of this store may hold only an earlier invite, which was refused and so is not in the roster.
        true => !roster.was_given_directly(me, epoch),
        false => (can_write || roster.is_sibling(device, recipient)) && !roster.was_given(recipient, epoch),
    };
    let envelopes = envelopes(db, space, roster, |to| trust.keys_for(|epoch| lacks(to, epoch)))?;
    let is_needed = !envelopes.is_empty();
    if is_needed {
        membership::append_entry(db, space, &Action::Grant, envelopes)?;
    }
    Ok(is_needed)
}

/// The keys that this person's devices and vault will lack after `action`. They go with it, or every writer that is online
/// would send them.
pub(super) fn for_siblings(db: &mut Db, space: SpaceRef, action: &Action) -> Result<Vec<Envelope>> {
    let (trust, me) = (trust::of(db, space)?, db.device());
    let after = trust.roster.with([Entry::sign(&db.identity, trust.roster.heads(), action, Vec::new())?])?;
    envelopes(db, space, &after, |to| trust.keys_for(|epoch| after.is_sibling(me, to) && !after.was_given(to, epoch)))
}

impl Trust {
    fn keys_for(&self, is_wanted: impl Fn(EpochId) -> bool) -> Vec<&Secret> {
        self.keys.to_share().filter(|(epoch, _)| is_wanted(*epoch)).map(|(_, key)| key).collect()
    }
}

pub(super) fn rotation(db: &mut Db, space: SpaceRef, roster: &Roster) -> Result<Entry> {
    let key = Secret::generate(&mut db.rng);
    let envelopes = envelopes(db, space, roster, |_| vec![&key])?;
    Ok(Entry::sign(&db.identity, roster.heads(), &Action::Rotate(key.epoch()), envelopes)?)
}

fn envelopes<'a>(
    db: &mut Db,
    space: SpaceRef,
    roster: &Roster,
    keys_for: impl Fn(Recipient) -> Vec<&'a Secret>,
) -> Result<Vec<Envelope>> {
    let now_ms = cursors::relay_time(&db.sql, space, db.now_ms())?;
    let has_expired = |to: &Recipient| match to {
        Recipient::Invite(id) => roster.invites().get(id).is_some_and(|invite| invite.has_expired(now_ms)),
        _ => false,
    };
    let wanted = roster.recipients().into_iter().filter(|(to, _)| !has_expired(to));
    // A member that published an unusable key goes without, rather than stopping everyone's rotation.
    Ok(wanted
        .map(|(to, wrap_key)| (to, wrap_key, keys_for(to)))
        .filter(|(_, _, keys)| !keys.is_empty())
        .filter_map(|(to, wrap_key, keys)| roster.seal((to, wrap_key), &keys, &mut db.rng).ok())
        .collect())
}
