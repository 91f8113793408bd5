//! Keeping each space in step with the home space of this device's person.

use serde_bytes::ByteBuf;
use triplicate_protocol::ids::{DeviceId, EntryId, SpaceId};
use triplicate_protocol::link::{RelayAddress, RelayLink};
use triplicate_protocol::membership::{Action, Entry, Listing, Note, Role, Roster};
use triplicate_protocol::person::Card;

use super::upkeep::Unsigned;
use super::{Intent, Personal, Route, Trust, home, keys, membership};
use crate::spaces::{self, SpaceRef};
use crate::{Db, Result, trust};

/// Has a space that this device has just created start as its person's, if it has one.
pub(super) fn found(db: &mut Db, space: SpaceRef) -> Result<()> {
    let Some(card) = home::cards(db)?.into_iter().next() else { return Ok(()) };
    membership::append_entry(db, space, &Action::Switch, Vec::new())?;
    let action = match card.generation.number {
        0 => Action::Enter(card),
        _ => Action::LockOut { card, accepted: Vec::new() },
    };
    let envelopes = keys::for_siblings(db, space, &action)?;
    membership::append_entry(db, space, &action, envelopes).map(drop)
}

/// Adds a listed space to this store. If no sibling has brought this device in there, it shows its own card.
pub(super) fn enter(db: &mut Db, (id, address, place): (SpaceId, RelayAddress, EntryId), card: &Card) -> Result<()> {
    let route = Route {
        relay: Some(RelayLink { address, token: None }),
        joining: Some(entrance(db, vec![place], card)?),
        intents: Vec::from_iter((card.generation.number > 0).then(|| Intent::LockOut(card.clone()))),
        personal: Personal { is_entering: true, ..Personal::default() },
        ..Route::default()
    };
    spaces::insert(db, id, &route).map(drop)
}

/// The device learns its role with its first sync.
fn entrance(db: &Db, place: Vec<EntryId>, card: &Card) -> Result<(ByteBuf, Role)> {
    let entry = Entry::sign(&db.identity, place, &Action::Enter(card.clone()), Vec::new())?;
    Ok((entry.bytes().to_vec().into(), Role::Reader))
}

/// A device that has yet to get in shows its newest card. In a log that a thief has filled, there is room for no other.
fn renew_entrance(db: &mut Db, space: SpaceRef, trust: &Trust, card: &Card) -> Result<()> {
    let Some((bytes, _)) = trust.route.joining.as_ref().filter(|_| trust.route.personal.is_entering) else {
        return Ok(());
    };
    let old = Entry::parse(bytes.to_vec())?;
    if old.card().is_none_or(|old| old.generation.number >= card.generation.number) {
        return Ok(());
    }
    let renewed = entrance(db, old.parents().to_vec(), card)?;
    trust::update_route(db, space, |route| route.joining = Some(renewed))
}

/// Queues the lock-outs that the space has yet to hear of. A space that the person came to later needs them too, or a stolen
/// device could enter it with its old card.
pub(super) fn queue_lock_outs(db: &mut Db, space: SpaceRef, trust: &Trust, cards: &[Card]) -> Result<bool> {
    let lock_outs = cards.iter().filter(|card| card.generation.number > 0).map(|card| Intent::LockOut(card.clone()));
    let is_in =
        trust.route.personal.is_entering || (trust.roster.is_switched() && trust.roster.role(db.device()).is_some());
    let is_served = is_in && trust.address().is_some() && !trust.roster.is_destroyed();
    queue_due(db, space, trust, lock_outs.filter(|_| is_served))
}

/// The plain members that a lock-out with `card` is meant for, each with an older card that shows whose it is. The space has
/// seen no such card if it was switched over after the lock-out, or the person came to it since.
pub(super) fn strays(db: &mut Db, roster: &Roster, card: &Card) -> Result<Vec<(DeviceId, Card)>> {
    let Some(home) = spaces::home(&db.sql)? else { return Ok(Vec::new()) };
    let home = &trust::of(db, home)?.roster;
    let is_lost = |device: &DeviceId| home.is_locked_out(*device);
    let proof = |device: DeviceId| {
        let mut theirs = home.entries().filter_map(Entry::card).filter(|old| old.person() == card.person());
        let old = theirs.find(|old| old.links().get(&device).is_some_and(|link| card.generation.excludes(link)))?;
        Some((device, old.clone()))
    };
    let plain = roster.members().iter().filter(|(_, member)| member.role.is_some() && member.person.is_none());
    Ok(plain.map(|(device, _)| *device).filter(is_lost).filter_map(proof).collect())
}

/// What must come just before a lock-out with `card`, for it to reach the [`strays`] and to have the person's role.
pub(super) fn before_lock_out(db: &mut Db, roster: &Roster, card: &Card) -> Result<Vec<Unsigned>> {
    let mut cards = Vec::from_iter(strays(db, roster, card)?.into_iter().map(|(_, old)| old));
    cards.dedup();
    // Only one of the person's devices can show a card, and the older ones may lack this device.
    let (me, person) = (db.device(), card.person().into());
    if roster.owner(me).is_none() && (!cards.is_empty() || roster.role(person) > roster.role(me)) {
        cards.insert(0, card.clone());
    }
    Ok(cards.into_iter().map(|card| (Action::Enter(card), Vec::new())).collect())
}

fn queue_due(db: &mut Db, space: SpaceRef, trust: &Trust, intents: impl IntoIterator<Item = Intent>) -> Result<bool> {
    let me = db.device();
    let is_due =
        |it: &Intent| !it.is_met(trust, me) && !trust.route.intents.contains(it) && it.check(trust, me, &[]).is_ok();
    let due: Vec<Intent> = intents.into_iter().filter(is_due).collect();
    due.iter().try_for_each(|intent| membership::queue(db, space, intent.clone())).map(|()| !due.is_empty())
}

/// Does or queues the next thing that people call for in a space that is caught up. Says whether there was one.
pub(super) fn plan(db: &mut Db, space: SpaceRef, trust: &Trust) -> Result<bool> {
    let (cards, me) = (home::cards(db)?, db.device());
    if !trust.roster.is_switched() {
        return plan_switch(db, space, trust, !cards.is_empty());
    }
    let Some(card) = cards.first() else { return Ok(false) };
    if queue_lock_outs(db, space, trust, &cards)? {
        return Ok(true);
    }
    // A space may know of a newer lock-out than this device's home space does.
    let is_outdated = trust.roster.people().get(&card.person()).is_some_and(|it| it.floor > card.generation.number);
    let is_locking_out = trust.route.intents.iter().any(|intent| matches!(intent, Intent::LockOut(_)));
    if !is_outdated && !is_locking_out && queue_due(db, space, trust, [Intent::Enter(card.clone())])? {
        return Ok(true);
    }
    list(db, space, trust, me).map(|()| false)
}

/// An admin switches the space over once a member is a person's, unless that would shut another out.
fn plan_switch(db: &mut Db, space: SpaceRef, trust: &Trust, has_person: bool) -> Result<bool> {
    let waiting = trust.roster.who_said(|note| *note == Note::HasPerson);
    if trust.route.intents.iter().any(|intent| matches!(intent, Intent::Switch { .. })) {
        Ok(false)
    } else if (has_person || !waiting.is_empty()) && queue_due(db, space, trust, [Intent::Switch { is_forced: false }])?
    {
        Ok(true)
    } else if has_person && !waiting.contains(&db.device()) && trust.roster.role(db.device()).is_some() {
        membership::append_note(db, space, Note::HasPerson).map(|()| true)
    } else {
        Ok(false)
    }
}

fn list(db: &mut Db, space: SpaceRef, trust: &Trust, me: DeviceId) -> Result<()> {
    let person = trust.roster.owner(me).and_then(|person| trust.roster.people().get(&person));
    let entry = person.filter(|person| person.role.is_some()).and_then(|person| person.place);
    match trust.address().cloned().zip(entry) {
        place @ Some(_) => home::list(db, Listing { space: space.id, place }),
        None => Ok(()),
    }
}

/// Has every space look at the person's new `cards`.
pub(super) fn spread(db: &mut Db, cards: &[Card]) -> Result<()> {
    for id in spaces::of_the_app(&db.sql)? {
        let space = spaces::find(&db.sql, id)?;
        let trust = trust::of(db, space)?;
        cards.iter().take(1).try_for_each(|card| renew_entrance(db, space, &trust, card))?;
        queue_lock_outs(db, space, &trust, cards)?;
        spaces::revise(db, space)?;
    }
    Ok(())
}
