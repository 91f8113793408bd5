//! The membership work that a device does once it has all that the relay has: carrying out intents, rotating and
//! sharing keys, and squaring what it has applied with a cut-off.

use triplicate_protocol::ids::{DeviceId, PersonId};
use triplicate_protocol::membership::{Action, Entry, Envelope, Note, Role, SealedName};
use triplicate_protocol::wire::{AmendCondition, PEOPLE};

use super::{Intent, Trust, cut_offs, home, keys, membership, people, revocations};
use crate::remotes::{cursors, uploads};
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result, trust};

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
    /// This works towards an intent.
    Propose(Box<Intent>, Proposal),
    /// An intent can no longer be carried out, and was dropped.
    Abandoned(Error),
}

impl Trust {
    /// The display name of a device or a person.
    pub fn name_of(&self, member: DeviceId) -> Option<String> {
        let person = self.roster.people().get(&PersonId(member.0)).map(|person| &person.name);
        let sealed = person.or_else(|| Some(&self.roster.members().get(&member)?.name))?.as_ref()?;
        String::from_utf8(self.keys.get(&sealed.epoch)?.decrypt("name", &member.0, &sealed.ciphertext).ok()?).ok()
    }
}

/// Does the next piece of upkeep. An intent that the relay refuses stays, and holds up no other.
pub fn next(
    db: &mut Db,
    space: SpaceRef,
    relay_has_people: bool,
    is_refused: impl Fn(&Intent) -> bool,
) -> Result<Upkeep> {
    let (trust, me) = (trust::of(db, space)?, db.device());
    if trust.roster.host().is_some() {
        return Ok(if home::pair_devices(db, space, &trust)? { Upkeep::Changed } else { Upkeep::Nothing });
    }
    let can_write = trust.roster.role(me) >= Some(Role::Writer);
    if cut_offs::square(db, space, &trust, can_write)? || keys::share(db, space, &trust, can_write)? {
        return Ok(Upkeep::Changed);
    }
    if trust.route.joining.is_none() && trust.roster.lacking(PEOPLE).contains(&me) {
        return membership::append_note(db, space, Note::of_this_release()).map(|()| Upkeep::Changed);
    }
    if relay_has_people && people::plan(db, space, &trust)? {
        return Ok(Upkeep::Changed);
    }
    // A name waits for a key to encrypt it, and must not hold up a removal meanwhile.
    let has_key = trust.roster.current_epoch().is_some_and(|epoch| trust.keys.native(&epoch).is_some());
    let has_unsent = uploads::has_sendable(db, space, i64::MAX)?;
    let is_ready = |intent: &&Intent| match intent {
        _ if is_refused(intent) => false,
        Intent::Rename(..) => has_key,
        // This device's own work goes before it cuts itself off.
        Intent::SetRole(member, _) => !trust.is_own(me, *member) || !has_unsent,
        _ => true,
    };
    let Some(intent) = trust.route.intents.iter().find(is_ready) else {
        // A reader may wait long for a writer to start that key, and its syncs must still finish.
        let can_wait = |intent: &Intent| matches!(intent, Intent::Rename(..)) || is_refused(intent);
        return Ok(if trust.route.intents.iter().all(can_wait) { Upkeep::Nothing } else { Upkeep::AfterUploads });
    };
    let verdict = match intent {
        _ if intent.is_met(&trust, me) => Err(None),
        Intent::Switch { .. } if !relay_has_people => Err(Some(home::relay_is_too_old())),
        _ => intent.check(&trust, me, &[]).map_err(Some),
    };
    if let Err(why) = verdict {
        drop_intent(db, space, intent)?;
        return Ok(why.map_or(Upkeep::Changed, Upkeep::Abandoned));
    }
    let Some((action, quiet)) = action_for(db, space, &trust, intent)? else { return Ok(Upkeep::Nothing) };
    let (mut changes, envelopes) = match &action {
        Action::SetRole { device, role, .. } if *role < trust.roster.role(*device) => {
            (revocations::revoke_invites_of(db, &trust.roster, *device), Vec::new())
        }
        Action::Enter(_) => (Vec::new(), keys::for_siblings(db, space, &action)?),
        Action::LockOut { card, .. } => {
            (people::before_lock_out(db, &trust.roster, card)?, keys::for_siblings(db, space, &action)?)
        }
        _ => Default::default(),
    };
    changes.push((action, envelopes));
    Ok(Upkeep::Propose(Box::new(intent.clone()), propose(db, space, changes, quiet)?))
}

/// The next step towards `intent`, and the devices that must write nothing meanwhile.
fn action_for(db: &mut Db, space: SpaceRef, trust: &Trust, intent: &Intent) -> Result<Option<(Action, Vec<DeviceId>)>> {
    let (roster, mut quiet) = (&trust.roster, Vec::new());
    let action = match intent {
        &Intent::SetRole(member, role) => {
            let device = roster.principal(member);
            quiet.extend(roster.devices_of(device).filter(|_| role < Some(Role::Writer)));
            cut_offs::listing_work_of(db, space, roster, &quiet, |accepted| Action::SetRole { device, role, accepted })?
        }
        Intent::LockOut(card) => {
            let (kept, person) = (card.links(), card.person());
            let is_lost = |device: &DeviceId| roster.owner(*device) == Some(person) && !kept.contains_key(device);
            // A reader's devices have no work that counts but what its demotion listed.
            let can_write = roster.role(db.device()).max(roster.role(person.into())) >= Some(Role::Writer);
            let strays = people::strays(db, roster, card)?.into_iter().map(|(device, _)| device);
            quiet.extend(roster.members().keys().copied().filter(is_lost).chain(strays).filter(|_| can_write));
            let lock_out = |accepted| Action::LockOut { card: card.clone(), accepted };
            cut_offs::listing_work_of(db, space, roster, &quiet, lock_out)?
        }
        Intent::Revoke(invite) => Action::Revoke(*invite),
        Intent::Destroy => Action::Destroy,
        Intent::Trim(trim, _) => Action::Trim(trim.clone()),
        Intent::Switch { .. } => Action::Switch,
        Intent::Enter(card) => Action::Enter(card.clone()),
        Intent::Rename(member, name) => {
            let Some(key) = roster.current_epoch().and_then(|epoch| trust.keys.native(&epoch)) else { return Ok(None) };
            let ciphertext = key.encrypt(&member.0, name.as_bytes(), &mut db.rng);
            Action::Rename { device: *member, name: SealedName { epoch: key.epoch(), ciphertext } }
        }
    };
    quiet.retain(|_| !matches!(action, Action::Vouch { .. }));
    Ok(Some((action, quiet)))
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
    if after.current_epoch().is_none() && after.host().is_none() && after.role(db.device()) >= Some(Role::Writer) {
        entries.push(keys::rotation(db, space, &after)?);
    }
    Ok((entries, AmendCondition { heads, since: cursors::progress(&db.sql, space)?.received, quiet }))
}

fn drop_intent(db: &mut Db, space: SpaceRef, intent: &Intent) -> Result<()> {
    db.work.arrivals.extend(matches!(intent, Intent::Trim(..)).then_some(space.id));
    trust::update_route(db, space, |route| route.intents.retain(|other| other != intent))
}

/// Queues the lock-outs that the roster has just let reach the space, as by a join or a switch. The rest of upkeep waits until
/// the device has caught up, and meanwhile it would seal work under a key that a lost device has.
pub fn queue_lock_outs(db: &mut Db, space: SpaceRef) -> Result<()> {
    let trust = trust::of(db, space)?;
    if trust.roster.host().is_some() {
        return Ok(());
    }
    let cards = home::cards(db)?;
    people::queue_lock_outs(db, space, &trust, &cards).map(drop)
}

/// Drops the intents that the roster now fulfils, and all if it has closed the space to this device: they must not
/// take effect after some later return.
pub fn drop_met_intents(db: &mut Db, space: SpaceRef) -> Result<()> {
    let trust = trust::of(db, space)?;
    let me = db.device();
    let is_out = trust.roster.role(me).is_none() || trust.roster.is_destroyed();
    let is_met = |intent: &&Intent| trust.route.joining.is_none() && (is_out || intent.is_met(&trust, me));
    let met = trust.route.intents.iter().filter(is_met);
    met.into_iter().try_for_each(|intent| drop_intent(db, space, intent))
}
