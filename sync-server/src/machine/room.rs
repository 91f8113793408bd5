//! How much of its limit a membership log may take.
//!
//! Whoever fills it must not thereby become impossible to remove or to lock out. So there is room past the limit, counted in
//! quarters of it: first for whatever takes something away, then for people with their phrase, and last for admins.

use std::collections::HashSet;

use triplicate_protocol::ids::{DeviceId, PersonId};
use triplicate_protocol::membership::{Entry, Role, Roster};

use super::admission::{is_by_phrase, is_standing_trim};
use crate::Limits;

const ORDINARY: u64 = 4;
const URGENT: u64 = 6;
const PHRASE: u64 = 7;
const ALL: u64 = 8;
/// Any member can have a phrase, so each gets only so many turns in the room for those.
const GENERATIONS_PAST_URGENT: usize = 3;

/// Entries, and their bytes.
#[derive(Clone, Copy)]
struct Size([u64; 2]);

impl Size {
    fn of<'a>(entries: impl Iterator<Item = &'a Entry>) -> Self {
        entries.fold(Self([0; 2]), Self::plus)
    }

    fn plus(self, entry: &Entry) -> Self {
        Self([self.0[0] + 1, self.0[1] + entry.bytes().len() as u64])
    }

    fn is_within(self, quarters: u64, limits: &Limits) -> bool {
        let limits = [limits.entries_per_space as u64, limits.membership_bytes];
        self.0.into_iter().zip(limits).all(|(amount, limit)| amount <= limit.saturating_mul(quarters) / 4)
    }
}

/// Whether there is room for `fresh`, which makes `next` of `current`.
pub(super) fn fits(current: &Roster, fresh: &[&Entry], next: &Roster, courier: DeviceId, limits: &Limits) -> bool {
    let (size, is_new, is_home) = (Size::of(next.entries()), current.entries().len() == 0, next.host().is_some());
    let is_rotation_due = current.first_epoch().is_some() && current.current_epoch().is_none();
    let is_urgent = next.is_destroyed() || is_rotation_due || fresh.iter().any(|entry| next.takes_away(&entry.id()));
    let with_phrase = with_phrase(current, fresh, next, courier);
    // A stolen device is an admin of its home space. What it wasted there is made up for once it is locked out.
    let is_of_use = |entry: &&Entry| !next.is_locked_out(entry.author());
    let quarters = match is_home {
        true if is_new => PHRASE,
        true if with_phrase.is_some() || Size::of(next.entries().filter(is_of_use)).is_within(ORDINARY, limits) => {
            URGENT
        }
        true => ORDINARY,
        false if is_urgent && (is_new || current.role(courier) == Some(Role::Admin)) => ALL,
        // Nor must a full log stop an erasure. But devices trim by themselves, so trims get no more than this.
        false if is_urgent || with_phrase.is_some() || fresh.iter().any(|it| is_standing_trim(it, next)) => URGENT,
        false => ORDINARY,
    };
    // A thief may have a new generation to bring too, and could pad it. So an upload takes at most half of what is left.
    let leaves_as_much =
        fresh.iter().copied().fold(size, Size::plus).is_within(if is_home { ALL } else { PHRASE }, limits);
    size.is_within(quarters, limits)
        || with_phrase.is_some_and(|person| leaves_as_much && (is_home || has_turns_left(current, person, limits)))
}

/// The courier's person, if the entries have something new that only their phrase can sign.
fn with_phrase(current: &Roster, fresh: &[&Entry], next: &Roster, courier: DeviceId) -> Option<PersonId> {
    if fresh.iter().any(|entry| is_by_phrase(entry, current)) {
        return current.host();
    }
    let person = next.owner(courier)?;
    let generations = |roster: &Roster| roster.people().get(&person).map(|it| (it.generation, it.floor));
    (generations(next)? > generations(current)?).then_some(person)
}

fn has_turns_left(current: &Roster, person: PersonId, limits: &Limits) -> bool {
    let mut size = Size([0; 2]);
    let late = current.entries().skip_while(|entry| {
        size = size.plus(entry);
        size.is_within(URGENT, limits)
    });
    let late: HashSet<_> = late.map(Entry::id).collect();
    let theirs = current.card_entries().filter(|(entry, card)| late.contains(&entry.id()) && card.person() == person);
    theirs.map(|(_, card)| card.generation.number).collect::<HashSet<_>>().len() < GENERATIONS_PAST_URGENT
}
