//! What takes the phrase: becoming a person, recovering, and locking out.

use std::collections::BTreeSet;

use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::link::RelayLink;
use triplicate_protocol::membership::{Action, Entry, Role};
use triplicate_protocol::person::{Card, DeviceKeys, Link, Root};

use super::{adopt, cards, listing, own_card, require, too_many_devices};
use crate::trust::{self, membership};
use crate::{Db, Error, Result, spaces};

/// Makes this device a new person's first, and returns their phrase.
pub fn create(db: &mut Db, relay: RelayLink) -> Result<String> {
    let (root, phrase) = Root::generate(&mut db.rng)?;
    let first = root.home()?;
    let home = adopt(db, first.space(), root.person())?;
    trust::update_route(db, home, |route| route.relay = Some(relay))?;
    let card = Card::new(root.generation(0, vec![root.keys_of(&db.identity)]), &[]);
    let second = Entry::sign(&db.identity, vec![first.id()], &Action::Enter(card), Vec::new())?;
    membership::add_entries(db, home, vec![first, second]).map(|()| phrase)
}

/// Prepares to read the home space. Once that has synced, call [`finish_recovery`].
pub fn start_recovery(db: &mut Db, root: &Root, relay: RelayLink) -> Result<()> {
    let home = adopt(db, root.home()?.space(), root.person())?;
    let (visit, is_in) = (root.visit(&db.identity)?, trust::of(db, home)?.roster.role(db.device()).is_some());
    trust::update_route(db, home, |route| {
        route.relay = Some(relay);
        route.joining = route.joining.take().or((!is_in).then(|| (visit.bytes().to_vec().into(), Role::Reader)));
    })
}

/// Makes this device the person's, or their only one, and adds their spaces to the store.
pub fn finish_recovery(db: &mut Db, root: &Root, locks_out_others: bool) -> Result<()> {
    let (home, keys) = (require(db)?, root.keys_of(&db.identity));
    let trust = trust::of(db, home)?;
    let generations = trust.roster.entries().filter_map(Entry::card).filter(|card| card.person() == root.person());
    let newest = generations.map(|card| &card.generation).max_by_key(|generation| generation.number);
    let newest = newest.ok_or_else(|| Error::BadRelay("the relay holds back this person's devices".to_owned()))?;
    trust::update_route(db, home, |route| route.personal.declined.clear())?;
    if locks_out_others {
        start_generation(db, root, newest.number, vec![keys])?;
    } else if cards(db)?.is_empty() {
        let card = Card::new(newest.clone(), &[&root.pair(newest, keys)]);
        card.links().get(&db.device()).ok_or_else(too_many_devices)?;
        membership::append_entry(db, home, &Action::Enter(card), Vec::new())?;
    }
    listing::enter_listed(db, home)?;
    let vaults = Vec::from_iter((0..=newest.number).map(|number| root.vault(number)));
    for id in spaces::of_the_app(&db.sql)? {
        let space = spaces::find(&db.sql, id)?;
        if trust::of(db, space)?.route.personal.is_entering {
            trust::update_route(db, space, |route| route.personal.vaults.clone_from(&vaults))?;
        }
    }
    Ok(())
}

/// Locks out `lost` and what it paired, but for this device and those to `keep`. Returns them.
pub fn lock_out(db: &mut Db, root: &Root, lost: DeviceId, keep: &[DeviceId]) -> Result<Vec<DeviceId>> {
    let (card, me) = (own_card(db, "lock out a device")?, db.device());
    if card.person() != root.person() {
        return Err(Error::invalid("that is the phrase of another person"));
    }
    let trust = trust::of(db, require(db)?)?;
    let is_present = |device: &DeviceId| trust.roster.owner(*device) == Some(card.person());
    let was_theirs = trust.roster.members().get(&lost).is_some_and(|member| member.person == Some(card.person()));
    if let Some(unknown) = keep.iter().find(|it| !is_present(it)).or((!was_theirs).then_some(&lost)) {
        return Err(Error::not_found("device of this person", unknown));
    } else if lost == me || keep.contains(&lost) {
        return Err(Error::invalid("that device is this one, or one to keep; lock it out from another"));
    } else if !is_present(&lost) {
        return Ok(Vec::new());
    }
    let (links, mut kept) = (card.links(), BTreeSet::from_iter(keep.iter().copied().chain([me])));
    let stays = |kept: &BTreeSet<DeviceId>, (device, link): &(&DeviceId, &Link)| {
        **device != lost
            && is_present(device)
            && !kept.contains(device)
            && link.paired_by.is_none_or(|by| kept.contains(&by))
    };
    while let Some((device, _)) = links.iter().find(|it| stays(&kept, it)) {
        kept.insert(*device);
    }
    let keys = kept.iter().filter_map(|device| links.get(device)).map(|link| link.keys).collect();
    start_generation(db, root, card.generation.number, keys)?;
    Ok(trust.roster.members().keys().copied().filter(|it| is_present(it) && !kept.contains(it)).collect())
}

fn start_generation(db: &mut Db, root: &Root, last: u32, devices: Vec<DeviceKeys>) -> Result<()> {
    let card = Card::new(root.generation(last.saturating_add(1), devices), &[]);
    membership::append_entry(db, require(db)?, &Action::LockOut { card, accepted: Vec::new() }, Vec::new()).map(drop)
}
