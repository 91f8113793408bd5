//! The membership work that a device does once it has all that the relay has: carrying out intents, rotating and
//! sharing keys, and squaring what it has applied with a cut-off.

use std::collections::BTreeMap;

use triplicate_protocol::crypto::Secret;
use triplicate_protocol::ids::{BatchId, DeviceId, EpochId};
use triplicate_protocol::membership::{
    Action, Entry, Envelope, InviteState, Note, Recipient, Role, Roster, SealedName,
};
use triplicate_protocol::wire::{AmendCondition, TRIMS};

use super::{Intent, Trust, membership, revocations};
use crate::journal::{batches, set_aside};
use crate::remotes::{cursors, uploads};
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::{Db, Error, Result, snapshots, trust};

/// Leaves room in a message for the new key that goes with a removal.
const BATCHES_PER_ENTRY: usize = 400_000;

/// An entry that is yet to be given its parents and signed.
pub type Unsigned = (Action, Vec<Envelope>);

/// Entries that count only if the relay takes them under this condition.
pub type Proposal = (Vec<Entry>, AmendCondition);

pub enum Upkeep {
    Nothing,
    /// An intent waits for this device's own work to be sent.
    AfterUploads,
    /// Something was stored, so look again.
    Changed,
    /// These entries work towards an intent, and count only if the relay takes them under this condition.
    Propose(Intent, Vec<Entry>, AmendCondition),
    /// An intent can no longer be carried out, and was dropped.
    Abandoned(Error),
}

/// Shortens a cut-off's list by what the log accepts already. If it is still too long, returns a part to vouch for first.
fn too_many_to_list(batches: &mut Vec<BatchId>, roster: &Roster, device: DeviceId) -> Option<Vec<BatchId>> {
    let member = roster.members().get(&device).filter(|_| batches.len() > BATCHES_PER_ENTRY)?;
    batches.retain(|batch| !member.accepted.contains(batch));
    (batches.len() > BATCHES_PER_ENTRY).then(|| batches[..BATCHES_PER_ENTRY].to_vec())
}

impl Trust {
    pub fn name_of(&self, device: DeviceId) -> Option<String> {
        let sealed = self.roster.members().get(&device)?.name.as_ref()?;
        String::from_utf8(self.keys.get(&sealed.epoch)?.decrypt("name", &device.0, &sealed.ciphertext).ok()?).ok()
    }

    fn has_met(&self, intent: &Intent) -> bool {
        match intent {
            Intent::SetRole(device, role) => self.roster.role(*device) == *role,
            Intent::Revoke(id) => {
                self.roster.invites().get(id).is_some_and(|invite| invite.state == InviteState::Revoked)
                    && !self.roster.has_lapsed(id)
            }
            Intent::Rename(device, name) => self.name_of(*device).as_ref() == Some(name),
            Intent::Destroy => self.roster.is_destroyed(),
            Intent::Trim(_, earlier) => self.roster.trims().count() > *earlier,
        }
    }
}

/// Does the next piece of upkeep. An intent that the relay refuses stays, and holds up no other.
pub fn next(db: &mut Db, space: SpaceRef, is_refused: impl Fn(&Intent) -> bool) -> Result<Upkeep> {
    let trust = trust::of(db, space)?;
    let can_write = trust.roster.role(db.device()) >= Some(Role::Writer);
    if square_with_cut_offs(db, space, &trust, can_write)? || share_keys(db, space, &trust, can_write)? {
        return Ok(Upkeep::Changed);
    }
    if trust.route.joining.is_none() && trust.roster.lacking(TRIMS).contains(&db.device()) {
        return membership::append_note(db, space, Note::of_this_release()).map(|()| Upkeep::Changed);
    }
    // A name waits for a key to encrypt it, and must not hold up a removal meanwhile.
    let key = trust.roster.current_epoch().and_then(|epoch| trust.keys.native(&epoch));
    let has_unsent = uploads::has_sendable(db, space, i64::MAX)?;
    let is_ready = |intent: &&Intent| match intent {
        _ if is_refused(intent) => false,
        Intent::Rename(..) => key.is_some(),
        // This device's own work goes before it cuts itself off.
        Intent::SetRole(device, _) => *device != db.identity.device() || !has_unsent,
        _ => true,
    };
    let Some(intent) = trust.route.intents.iter().find(is_ready) else {
        // A reader may wait long for a writer to start that key, and its syncs must still finish.
        let can_wait = |intent: &Intent| matches!(intent, Intent::Rename(..)) || is_refused(intent);
        return Ok(if trust.route.intents.iter().all(can_wait) { Upkeep::Nothing } else { Upkeep::AfterUploads });
    };
    let verdict = if trust.has_met(intent) { Err(None) } else { intent.check(&trust, db.device(), &[]).map_err(Some) };
    if let Err(why) = verdict {
        drop_intent(db, space, intent)?;
        return Ok(why.map_or(Upkeep::Changed, Upkeep::Abandoned));
    }
    let mut quiet = Vec::new();
    let action = match (intent, key) {
        (Intent::SetRole(device, role), _) if *role < Some(Role::Writer) => {
            quiet.push(*device);
            let mut accepted = relayed_batches_by(db, space, *device)?;
            if let Some(batches) = too_many_to_list(&mut accepted, &trust.roster, *device) {
                let vouch = (Action::Vouch { device: *device, batches }, Vec::new());
                let (entries, condition) = propose(db, space, vec![vouch], Vec::new())?;
                return Ok(Upkeep::Propose(intent.clone(), entries, condition));
            }
            Action::SetRole { device: *device, role: *role, accepted }
        }
        (Intent::SetRole(device, role), _) => Action::SetRole { device: *device, role: *role, accepted: Vec::new() },
        (Intent::Revoke(invite), _) => Action::Revoke(*invite),
        (Intent::Destroy, _) => Action::Destroy,
        (Intent::Trim(trim, _), _) => Action::Trim(trim.clone()),
        (Intent::Rename(device, name), Some(key)) => {
            let ciphertext = key.encrypt(&device.0, name.as_bytes(), &mut db.rng);
            Action::Rename { device: *device, name: SealedName { epoch: key.epoch(), ciphertext } }
        }
        (Intent::Rename(..), None) => return Ok(Upkeep::Nothing),
    };
    let mut changes = match &action {
        Action::SetRole { device, role, .. } if *role < trust.roster.role(*device) => {
            revocations::revoke_invites_of(db, &trust.roster, *device)
        }
        _ => Vec::new(),
    };
    changes.push((action, Vec::new()));
    let (entries, condition) = propose(db, space, changes, quiet)?;
    Ok(Upkeep::Propose(intent.clone(), entries, condition))
}

/// Signs `changes` one after another, and then a new key if they call for one.
pub(super) fn propose(db: &mut Db, space: SpaceRef, changes: Vec<Unsigned>, quiet: Vec<DeviceId>) -> Result<Proposal> {
    let trust = trust::of(db, space)?;
    let (heads, mut entries) = (trust.roster.heads(), Vec::<Entry>::new());
    for (action, envelopes) in changes {
        let parents = entries.last().map_or_else(|| heads.clone(), |last| vec![last.id()]);
        entries.push(Entry::sign(&db.identity, parents, &action, envelopes)?);
    }
    let after = trust.roster.with(entries.clone())?;
    if after.current_epoch().is_none() && after.role(db.device()) >= Some(Role::Writer) {
        entries.push(rotation(db, space, &after)?);
    }
    Ok((entries, AmendCondition { heads, since: cursors::progress(&db.sql, space)?.received, quiet }))
}

fn drop_intent(db: &mut Db, space: SpaceRef, intent: &Intent) -> Result<()> {
    db.work.arrivals.extend(matches!(intent, Intent::Trim(..)).then_some(space.id));
    trust::update_route(db, space, |route| route.intents.retain(|other| other != intent))
}

/// Drops the intents that the roster now fulfils, and all if it has closed the space to this device: they must not
/// take effect after some later return.
pub fn drop_met_intents(db: &mut Db, space: SpaceRef) -> Result<()> {
    let trust = trust::of(db, space)?;
    let is_out = trust.roster.role(db.device()).is_none() || trust.roster.is_destroyed();
    let is_met = |intent: &&Intent| trust.route.joining.is_none() && (is_out || trust.has_met(intent));
    let met = trust.route.intents.iter().filter(is_met);
    met.into_iter().try_for_each(|intent| drop_intent(db, space, intent))
}

/// The batches by `device` that count and that a relay has had.
fn relayed_batches_by(db: &Db, space: SpaceRef, device: DeviceId) -> Result<Vec<BatchId>> {
    let mut ids = Vec::new();
    batches::each_that_counts(db, space, true, |_, id, author| ids.extend((author == device).then_some(id)))
        .map(|()| ids)
}

/// After a relay lost its tail, this device may have applied batches that a cut-off does not list. A writer vouches
/// for them; a reader cannot, and leaves them out until someone does.
fn square_with_cut_offs(db: &mut Db, space: SpaceRef, trust: &Trust, can_vouch: bool) -> Result<bool> {
    // A batch is judged as it arrives, so only a change of membership can make one stop counting.
    let (roster, me, length) = (&trust.roster, db.device(), trust.roster.entries().len() as i64);
    if db.sql.value("select squared_at = ? from triplicate__spaces where space = ?", [length, space.row])? {
        return Ok(false);
    }
    // A cut-off leaves out what a snapshot covers, and that is about to go from here too.
    if snapshots::is_clearing(&db.sql, space)? {
        return Ok(false);
    }
    uploads::refuse_own_work_left_out(db, space, 0..=i64::MAX)?;
    let is_cut_off =
        |device: DeviceId| device != me && roster.members().get(&device).is_some_and(|it| it.role < Some(Role::Writer));
    let mut left_out = BTreeMap::<DeviceId, Vec<BatchId>>::new();
    if roster.members().keys().copied().any(is_cut_off) {
        batches::each_that_counts(db, space, true, |_, id, author| {
            // The history that a snapshot stood for is gone, so a reader cannot leave one out.
            if is_cut_off(author) && !roster.counts(author, id) && (can_vouch || roster.trim_with(id).is_none()) {
                left_out.entry(author).or_default().push(id);
            }
        })?;
    }
    match left_out.pop_first() {
        Some((device, mut batches)) if can_vouch => {
            batches.truncate(BATCHES_PER_ENTRY);
            membership::append_entry(db, space, &Action::Vouch { device, batches }, Vec::new()).map(|_| true)
        }
        Some((_, batches)) => set_aside::disallow(db, space, &batches).map(|()| true),
        None => db
            .sql
            .run("update triplicate__spaces set squared_at = ? where space = ?", [length, space.row])
            .map(|_| false),
    }
}

/// Starts a new key if the current one is no longer safe, or hands keys to those who lack them. A reader sees
/// only to itself.
fn share_keys(db: &mut Db, space: SpaceRef, trust: &Trust, can_write: bool) -> Result<bool> {
    let (roster, me) = (&trust.roster, Recipient::Device(db.device()));
    // A member that starts a key and withholds it must not be able to stop the others from writing.
    if can_write && roster.current_epoch().is_none_or(|epoch| trust.keys.native(&epoch).is_none()) {
        let rotation = rotation(db, space, roster)?;
        membership::add_entries(db, space, vec![rotation])?;
        return Ok(true);
    }
    let lacks = |recipient: Recipient, epoch: EpochId| match recipient == me && trust.route.invites.len() > 1 {
        // A copy of this store may hold only an earlier invite, which was refused and so is not in the roster.
        true => !roster.was_given_directly(me, epoch),
        false => can_write && !roster.was_given(recipient, epoch),
    };
    let envelopes = envelopes(db, space, roster, |recipient| {
        trust.keys.to_share().filter(|(epoch, _)| lacks(recipient, *epoch)).map(|(_, key)| key).collect()
    })?;
    let is_needed = !envelopes.is_empty();
    if is_needed {
        membership::append_entry(db, space, &Action::Grant, envelopes)?;
    }
    Ok(is_needed)
}

fn rotation(db: &mut Db, space: SpaceRef, roster: &Roster) -> Result<Entry> {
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
        .filter_map(|(to, wrap_key, keys)| Envelope::seal(to, &wrap_key, &keys, &mut db.rng).ok())
        .collect())
}
