//! A person's home space. It has no keys and no data, only their devices and a list of their spaces.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::graph::Node;
use super::{Action, Entry, Note, Role, Roster};
use crate::ids::{DeviceId, EntryId, PersonId, SpaceId};
use crate::link::RelayAddress;
use crate::person::{Card, DeviceKeys, Pairing};

/// Says where one of a person's spaces is.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    /// The space.
    pub space: SpaceId,
    /// Its relay, and an entry by which the person is a member, for a new device's own to follow. `None` once they are out.
    pub place: Option<(RelayAddress, EntryId)>,
}

/// A thief could end or move the space with any other, or bring in someone whom the host's lock-out does not reach.
pub(super) fn allows(host: PersonId, action: Option<&Action>) -> bool {
    use Action::{Destroy, Enter, Invite, LockOut, Move, Rotate, SetRole, Switch, Trim, Vouch};
    match action {
        Some(Invite { role, .. }) => *role == Role::Reader,
        Some(Enter(card) | LockOut { card, .. }) => card.person() == host,
        _ => !matches!(
            action,
            Some(SetRole { .. } | Rotate(_) | Vouch { .. } | Move { .. } | Destroy | Trim(_) | Switch)
        ),
    }
}

impl Roster {
    /// The person whose home space this is.
    pub fn host(&self) -> Option<PersonId> {
        self.graph.host()
    }

    /// A card for the host's newest generation that has `device` on it. There are two only if two lock-outs raced.
    ///
    /// Where two devices claim to have paired a third, the one that came first is believed: a thief can backdate its claim.
    pub fn cards(&self, device: DeviceId) -> Vec<Card> {
        let all = || self.card_entries().map(|(_, card)| card).filter(|card| Some(card.person()) == self.host());
        let number = all().map(|card| card.generation.number).max();
        let newest = || all().filter(|card| Some(card.generation.number) == number);
        let is_current = |device: DeviceId| !self.is_locked_out(device);
        let mut pairings: Vec<&Pairing> = newest().flat_map(|card| &card.pairings).collect();
        pairings.retain(|pairing| is_current(pairing.by.device()) && is_current(pairing.device.signer_key.device()));
        let mut cards: Vec<Card> = Vec::new();
        for generation in newest().map(|card| &card.generation) {
            if cards.iter().all(|card| card.generation != *generation) {
                cards.push(Card::reaching(device, generation.clone(), &pairings));
            }
        }
        cards.retain(|card| card.links().contains_key(&device));
        cards
    }

    /// The devices that have used a pairing code of `inviter`'s, and wait for it to pair them.
    pub fn awaiting_pairing(&self, inviter: DeviceId) -> Vec<DeviceKeys> {
        let Some(root) = self.entries().next().map(Entry::author_key) else { return Vec::new() };
        // A code works once, even if a relay let it be used again.
        let guests = self.invites().values().filter(|invite| invite.by == inviter && invite.used_by.len() == 1);
        let is_waiting =
            |it: &DeviceId| self.members().get(it).is_some_and(|it| it.role.is_some() && it.person.is_none());
        let keys =
            guests.map(|invite| invite.used_by[0]).filter(is_waiting).filter_map(|guest| self.offered_keys(guest));
        keys.filter(|keys| keys.verify(root).is_ok()).collect()
    }

    /// What `device` has said in a [`Note::Keys`].
    pub fn offered_keys(&self, device: DeviceId) -> Option<DeviceKeys> {
        let mut notes = self.entries().filter(|entry| entry.author() == device).flat_map(Entry::notes);
        notes
            .find_map(|note| if let Note::Keys(keys) = note { Some(keys) } else { None })
            .filter(|keys| keys.signer_key.device() == device)
    }

    /// In the order that they came, which unlike their parents a thief cannot choose.
    fn listings(&self) -> impl Iterator<Item = (&Node, &Listing)> {
        self.graph.nodes.iter().filter_map(|node| match node.action() {
            Some(Action::List(listing)) if self.host().is_some() => Some((node, listing)),
            _ => None,
        })
    }

    /// Whether it has this listing, and has not marked the space as left since. The present devices must not have last
    /// said otherwise, since their word outweighs that of one that is locked out.
    pub fn lists(&self, wanted: &Listing) -> bool {
        let all = || self.listings().filter(|(_, listing)| listing.space == wanted.space);
        let holds = |so_far: Option<bool>, (_, listing): (&Node, &Listing)| {
            Some(listing == wanted || (so_far == Some(true) && listing.place.is_some() && wanted.place.is_some()))
        };
        let of_present = all().filter(|(node, _)| self.role(node.entry.author()).is_some());
        all().fold(None, holds) == Some(true) && of_present.fold(None, holds) != Some(false)
    }

    /// Where to look for each of the host's spaces, in the order that they were first listed.
    ///
    /// A stolen device could mark them as left, or point elsewhere. So the word of one that is locked out only adds a
    /// space, or moves it to the home space's own `relay` or between others. It changes no entry, which a move keeps.
    pub fn places(&self, relay: &RelayAddress) -> Vec<(SpaceId, RelayAddress, EntryId)> {
        let (mut best, mut first_entries) = (BTreeMap::new(), BTreeMap::new());
        for (position, (node, Listing { space, place })) in self.listings().enumerate() {
            let place = place.as_ref().map(|(at, entry)| (at, *entry, *first_entries.entry(*space).or_insert(*entry)));
            let (weight, place) = match place {
                _ if self.role(node.entry.author()).is_some() => (2, place.map(|(at, entry, _)| (at, entry))),
                Some((at, _, first)) => (u8::from(at == relay), Some((at, first))),
                None => continue,
            };
            let (_, heaviest, chosen) = best.entry(*space).or_insert((position, weight, place));
            if weight >= *heaviest {
                (*heaviest, *chosen) = (weight, place);
            }
        }
        let mut best: Vec<_> = best.into_iter().collect();
        best.sort_by_key(|(_, (first, ..))| *first);
        best.into_iter()
            .filter_map(|(space, (.., place))| place.map(|(at, entry)| (space, at.clone(), entry)))
            .collect()
    }
}
