//! Keeping a log quick to judge. These bounds are checked before any judging, and are far above honest use.
//!
//! A cut of a person touches each device that they ever had, and a member can invent as many of both as it likes.

use std::collections::{HashMap, HashSet};

use triplicate_protocol::ids::{DeviceId, PersonId};
use triplicate_protocol::limits::DEVICES_PER_PERSON;
use triplicate_protocol::membership::{Action, Entry, Role, Roster};
use triplicate_protocol::person::Card;
use triplicate_protocol::wire::{Reason, Refusal};

const DEVICES_PER_GENERATION: usize = 150;
const LOCK_OUTS_PER_GENERATION: usize = 20;
/// A device counts once for each generation that it is in.
const DEVICES_EVER: usize = 1000;
/// Cuts times devices.
const TOUCHES_PER_PERSON: usize = 50_000;
const TOUCHES: usize = 2_000_000;
/// Trims and switches that do not stand. One by a former admin takes a judging of its own.
const IDLE_ENTRIES: usize = 64;

#[derive(Default)]
struct Crowd {
    /// The devices of each generation, and how many lock-outs have brought it.
    generations: HashMap<u32, (HashSet<[u8; 32]>, usize)>,
    cuts: usize,
}

impl Crowd {
    fn add(&mut self, entry: &Entry, card: &Card) {
        let (devices, lock_outs) = self.generations.entry(card.generation.number).or_default();
        let all = card.generation.devices.iter().chain(card.pairings.iter().map(|it| &it.device));
        devices.extend(all.map(|keys| keys.signer_key.0));
        let is_lock_out = usize::from(matches!(entry.action(), Some(Action::LockOut { .. })));
        (*lock_outs, self.cuts) = (*lock_outs + is_lock_out, self.cuts + is_lock_out);
    }

    fn devices(&self) -> usize {
        self.generations.values().map(|(devices, _)| devices.len()).sum()
    }

    fn touches(&self) -> usize {
        self.devices().max(DEVICES_PER_PERSON).saturating_mul(self.cuts)
    }
}

pub(super) fn check(current: &Roster, fresh: &[&Entry], courier: DeviceId) -> Result<(), Refusal> {
    // In a home space, a stolen device is an admin too.
    let is_admin =
        (current.role(courier) == Some(Role::Admin) && current.host().is_none()) || current.entries().len() == 0;
    let why = if !is_admin && has_too_many_idle(current, fresh) {
        "too many trims and switches by devices that are no admins"
    } else if is_crowded(current, fresh, is_admin) {
        "too many devices or lock-outs for one person; lock out those that are not in use"
    } else {
        return Ok(());
    };
    Err(Refusal::new(Reason::OverQuota, format!("the membership log would have {why}")))
}

fn has_too_many_idle(current: &Roster, fresh: &[&Entry]) -> bool {
    let is_for_admins = |entry: &&Entry| matches!(entry.action(), Some(Action::Trim(_) | Action::Switch));
    let is_doubtful = |entry: &&Entry| is_for_admins(entry) && current.role(entry.author()) != Some(Role::Admin);
    let (added, standing) = (fresh.iter().copied().filter(is_doubtful).count(), current.trims().count());
    added > 0 && added + current.entries().filter(is_for_admins).count() > IDLE_ENTRIES + standing
}

fn is_crowded(current: &Roster, fresh: &[&Entry], is_admin: bool) -> bool {
    let cards = || fresh.iter().filter_map(|entry| Some((*entry, entry.card()?)));
    let target = |entry: &Entry| match entry.action()? {
        Action::SetRole { device, .. } => Some(PersonId(device.0)),
        _ => None,
    };
    let named = fresh.iter().filter_map(|entry| target(entry)).filter(|it| current.people().contains_key(it));
    let concerned: HashSet<PersonId> = cards().map(|(_, card)| card.person()).chain(named).collect();
    if concerned.is_empty() {
        return false;
    }
    let mut crowds = HashMap::<PersonId, Crowd>::new();
    current.card_entries().chain(cards()).for_each(|(it, card)| crowds.entry(card.person()).or_default().add(it, card));
    for person in current.entries().chain(fresh.iter().copied()).filter_map(target) {
        crowds.entry(person).and_modify(|crowd| crowd.cuts += 1);
    }
    // A thief that has reached a bound must still be locked out, and a person that has must still be removed.
    let is_news = |(entry, card): (&Entry, &Card)| {
        let known = current.people().get(&card.person()).map(|it| (it.generation, it.floor));
        let floor = if matches!(entry.action(), Some(Action::LockOut { .. })) { card.generation.number } else { 0 };
        known.is_some_and(|known| (card.generation.number, floor) > known)
    };
    let slack = if is_admin { 4 } else { 1 + usize::from(cards().any(is_news)) };
    let has_big_generation = |(_, card): (_, &Card)| {
        let (devices, lock_outs) = &crowds[&card.person()].generations[&card.generation.number];
        devices.len() > DEVICES_PER_GENERATION * slack || *lock_outs > LOCK_OUTS_PER_GENERATION * slack
    };
    let is_big = |crowd: &Crowd| crowd.devices() > DEVICES_EVER * slack || crowd.touches() > TOUCHES_PER_PERSON * slack;
    cards().any(has_big_generation)
        || concerned.iter().filter_map(|person| crowds.get(person)).any(is_big)
        || crowds.values().map(Crowd::touches).fold(0, usize::saturating_add) > TOUCHES * slack
}
