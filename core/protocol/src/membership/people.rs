//! The people of a space that is switched over.

use std::collections::{BTreeMap, BTreeSet};

use super::devices::Acting;
use super::graph::Node;
use super::{Action, Entry, Recipient, Role, Roster, SealedName};
use crate::crypto::WrapKey;
use crate::ids::{BatchId, DeviceId, EntryId, PersonId};
use crate::person::{Card, Generation};

/// A person that is or was in the space.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Person {
    /// `None` once removed.
    pub role: Option<Role>,
    /// Their display name.
    pub name: Option<SealedName>,
    /// Their devices' batches that count even if those can no longer write. A batch's id fixes its author.
    pub accepted: BTreeSet<BatchId>,
    /// The highest generation that a card has shown.
    pub generation: u32,
    /// The highest that a lock-out has brought. The devices and vaults of those before it are out.
    pub floor: u32,
    /// The entry by which a device last brought them a role.
    pub place: Option<EntryId>,
    /// Receives their keys for that highest generation.
    pub(super) vault: Option<(DeviceId, WrapKey)>,
}

impl Roster {
    /// Whether version 2 judges the space, so that people can be in it.
    pub fn is_switched(&self) -> bool {
        !self.graph.switches.is_empty()
    }

    /// The entries that switched it over. Nothing voids one: it stands if its author was an admin among its ancestors.
    pub fn switches(&self) -> impl Iterator<Item = &Entry> {
        self.graph.switches.iter().map(|switch| &self.graph.nodes[switch.index].entry)
    }

    /// Everyone who is or was in it as a person.
    pub fn people(&self) -> &BTreeMap<PersonId, Person> {
        &self.summary.people
    }

    /// Whether the device was a person's, and is no longer.
    pub fn is_locked_out(&self, device: DeviceId) -> bool {
        self.members().get(&device).is_some_and(|member| member.is_locked_out)
    }

    /// Whose device it is, unless it is locked out.
    pub fn owner(&self, device: DeviceId) -> Option<PersonId> {
        self.members().get(&device).filter(|member| !member.is_locked_out)?.person
    }

    /// Everyone whose device it is or was. Only a dishonest one has agreed to be more than one person's.
    pub fn claimants(&self, device: DeviceId) -> impl Iterator<Item = PersonId> {
        self.graph.devices.admissions(device).iter().map(|it| it.person)
    }

    /// The entries whose cards were checked and mean something, in the order added.
    pub fn card_entries(&self) -> impl Iterator<Item = (&Entry, &Card)> {
        let nodes = self.graph.nodes.iter().filter(|node| node.is_switched);
        nodes.filter_map(|node| Some((&node.entry, node.entry.card()?)))
    }

    /// The member that a device stands for: the person whose it is or was, or else itself. A person stands for themselves.
    pub fn principal(&self, member: DeviceId) -> DeviceId {
        let person = self.members().get(&member).and_then(|member| member.person).map(DeviceId::from);
        person.filter(|person| self.role(*person).is_some()).unwrap_or(member)
    }

    /// The present devices of `principal`.
    pub fn devices_of(&self, principal: DeviceId) -> impl Iterator<Item = DeviceId> {
        let present = self.members().iter().filter(|(_, member)| member.role.is_some()).map(|(device, _)| *device);
        present.filter(move |device| self.principal(*device) == principal)
    }

    /// Whether `recipient` is another device of the same person as `device`, or their vault.
    pub fn is_sibling(&self, device: DeviceId, recipient: Recipient) -> bool {
        let (Some(person), Recipient::Device(other)) = (self.owner(device), recipient) else { return false };
        self.owner(other).or(self.summary.vaults.get(&other).map(|(owner, _)| *owner)) == Some(person)
    }

    /// Whether an [`Action::Enter`] with this card by `author` would add nothing.
    pub fn has_entered(&self, card: &Card, author: DeviceId) -> bool {
        let (person, number) = (card.person(), card.generation.number);
        let is_admitted = |device: &DeviceId| {
            self.graph.devices.admissions(*device).iter().any(|it| it.person == person && it.link.generation >= number)
        };
        self.role(author) <= self.role(person.into()) && card.links().keys().all(is_admitted)
    }

    /// Whether a lock-out has brought this generation, or a later one.
    pub fn has_locked_out(&self, generation: &Generation) -> bool {
        let lock_outs = self.graph.devices.lock_outs(generation.root.person()).iter();
        let mut brought = lock_outs.filter_map(|index| self.graph.nodes[*index].entry.card()).map(|it| &it.generation);
        brought.any(|other| other.number > generation.number || other == generation)
    }

    /// Who paired the device in its newest generation, unless the root did or lists it.
    pub fn paired_by(&self, device: DeviceId) -> Option<DeviceId> {
        let links = self.graph.devices.admissions(device).iter().map(|it| &it.link);
        links.max_by_key(|link| (link.generation, link.paired_by))?.paired_by
    }

    /// The entries by which `device` came in.
    pub fn entrances(&self, device: DeviceId) -> impl DoubleEndedIterator<Item = &Entry> {
        let first_card = self.graph.standing_admissions(device, |_| true).next().map(|it| it.indexes[0]);
        self.graph.nodes.iter().enumerate().filter_map(move |(index, node)| {
            let is_own = node.entry.author() == device
                && matches!(node.action(), Some(Action::Join { .. } | Action::Create { .. }));
            (is_own || Some(index) == first_card).then_some(&node.entry)
        })
    }

    /// What a device that is out may still see: the entries that put it out, and its own attempts to come in.
    /// One that had not heard of it puts it out too, though it is not among that entry's targets.
    pub fn exits(&self, device: DeviceId) -> impl Iterator<Item = &Entry> {
        let concerns_it = move |(at, node): &(usize, &Node)| match node.action() {
            Some(Action::SetRole { device: target, role: None, .. }) => {
                let was_theirs = node.targets.contains(&device)
                    && self.graph.acting(device, |index| node.ancestors.contains(index)) != Acting::Out;
                let is_theirs = was_theirs || self.owner(device) == Some(PersonId(target.0));
                // One that only confirms its leaving would show it all that came between.
                (*target == device || is_theirs) && (!node.is_switched || self.authorised.takes_away(&self.graph, node))
            }
            Some(Action::LockOut { .. }) => {
                node.targets.contains(&device)
                    || (self.is_locked_out(device) && self.graph.is_first_to_exclude(*at, device))
            }
            Some(Action::Join { .. }) => node.entry.author() == device,
            _ => false,
        };
        self.graph.nodes.iter().enumerate().filter(concerns_it).map(|(_, node)| &node.entry)
    }

    /// The members that stepped down or left by themselves, and that no admin has since cut off in turn. Until one does,
    /// nothing voids what they backdate. Setting the role that each has now confirms it.
    pub fn unconfirmed_step_downs(&self) -> Vec<DeviceId> {
        let mut found = BTreeMap::<DeviceId, Vec<usize>>::new();
        for (index, node) in self.graph.nodes.iter().enumerate().filter(|(index, _)| self.summary.counts[*index]) {
            let Some(Action::SetRole { device, .. }) = node.action() else { continue };
            let had = self.authorised.role_before(&self.graph, *device, node);
            if !node.is_about_itself() {
                for member in node.targets.iter().chain([device]) {
                    found.entry(*member).and_modify(|all| all.retain(|at| !self.graph.saw(index, *at)));
                }
            // What another left before the switch, it cannot hand to a person.
            } else if self.authorised.takes_away(&self.graph, node) && (node.is_switched || had == Some(Role::Admin)) {
                found.entry(*device).or_default().push(index);
            }
        }
        // A device that has since handed its role to a person has none of its own to set.
        let holder = |device: DeviceId| match self.principal(device) {
            person if self.role(device).is_some() && self.role(device) == self.role(person) => person,
            _ => device,
        };
        let members = found.into_iter().filter(|(_, all)| !all.is_empty()).map(|(device, _)| holder(device));
        let is_down = |member: &DeviceId| self.is_switched() && self.role(*member) < Some(Role::Admin);
        BTreeSet::from_iter(members.filter(is_down)).into_iter().collect()
    }
}
