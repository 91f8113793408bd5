//! Entries as a graph: which had seen which.

use std::collections::{BTreeSet, HashMap};

use super::devices::{Acting, Devices};
use super::{Action, Entry, Role};
use crate::ProtocolError;
use crate::ids::{DeviceId, EntryId, PersonId};

/// A set of entries, by their index in the graph.
#[derive(Debug, Clone, Default)]
pub(super) struct Indexes(Vec<u64>);

impl Indexes {
    pub fn contains(&self, index: usize) -> bool {
        self.0.get(index / 64).is_some_and(|word| word >> (index % 64) & 1 == 1)
    }

    pub fn add_with_ancestors(&mut self, index: usize, ancestors: &Self) {
        self.0.resize(self.0.len().max(index / 64 + 1), 0);
        self.0[index / 64] |= 1 << (index % 64);
        self.0.iter_mut().zip(&ancestors.0).for_each(|(ours, theirs)| *ours |= theirs);
    }
}

#[derive(Debug, Clone)]
pub(super) struct Node {
    pub entry: Entry,
    pub ancestors: Indexes,
    depth: u64,
    /// It follows a switch, or is in a home space.
    pub is_switched: bool,
    /// What its author was, by its ancestors and its own card.
    pub acting: Acting,
    pub role_needed: Role,
    /// The devices of the person whose role it sets, or those that it locks out, as far as it knew.
    pub targets: Vec<DeviceId>,
}

/// An admin's [`Action::Switch`], or the first entry of a home space.
#[derive(Debug, Clone)]
pub(super) struct Switch {
    pub index: usize,
    /// Whether version 1 counted each entry that it had seen.
    pub counted: Vec<bool>,
}

impl Node {
    /// Its action, if that means anything where it stands.
    pub fn action(&self) -> Option<&Action> {
        self.entry.action().filter(|action| match action {
            Action::Home => self.entry.parents().is_empty(),
            Action::Enter(_) | Action::LockOut { .. } | Action::List(_) => self.is_switched,
            _ => true,
        })
    }

    /// Its author, and the person whose device that is.
    pub fn names(&self) -> impl Iterator<Item = DeviceId> {
        let person = if let Acting::For(person) = self.acting { Some(person.into()) } else { None };
        [self.entry.author()].into_iter().chain(person)
    }

    /// Whether it sets its own author's role.
    pub fn is_about_itself(&self) -> bool {
        matches!(self.action(), Some(Action::SetRole { device, .. }) if self.names().any(|name| name == *device))
    }

    /// Orders entries alike on every copy, each after its ancestors.
    pub fn rank(&self) -> (u64, EntryId) {
        (self.depth, self.entry.id())
    }
}

/// Nodes are in order of arrival, so parents come first.
#[derive(Debug, Clone, Default)]
pub(super) struct Graph {
    pub nodes: Vec<Node>,
    pub heads: BTreeSet<EntryId>,
    pub switches: Vec<Switch>,
    pub devices: Devices,
    indexes: HashMap<EntryId, usize>,
    /// The joins that name each invite.
    joins: HashMap<EntryId, Vec<usize>>,
}

impl Graph {
    pub fn index(&self, id: &EntryId) -> Option<usize> {
        self.indexes.get(id).copied()
    }

    /// Those of `ids` that are here, and all that they had seen.
    pub fn closure(&self, ids: &[EntryId]) -> Indexes {
        let mut closure = Indexes::default();
        for index in ids.iter().filter_map(|id| self.index(id)) {
            closure.add_with_ancestors(index, &self.nodes[index].ancestors);
        }
        closure
    }

    /// Adds `entry`, whether or not it is authorised, and returns its index.
    pub fn push(&mut self, entry: Entry) -> Result<usize, ProtocolError> {
        let (index, mut depth) = (self.nodes.len(), 0);
        for parent in entry.parents() {
            depth = depth.max(self.nodes[self.index(parent).ok_or(ProtocolError::MissingParent)?].depth + 1);
            self.heads.remove(parent);
        }
        if let (Some(Action::Join { .. }), [invite]) = (entry.action(), entry.parents()) {
            self.joins.entry(*invite).or_default().push(index);
        }
        let ancestors = self.closure(entry.parents());
        let is_switched = self.switches.iter().any(|switch| ancestors.contains(switch.index));
        self.heads.insert(entry.id());
        self.indexes.insert(entry.id(), index);
        let (acting, role_needed, targets) = (Acting::Plain, entry.role_needed(), Vec::new());
        self.nodes.push(Node { entry, ancestors, depth, is_switched, acting, role_needed, targets });
        if is_switched {
            self.place_among_people(index);
        }
        Ok(index)
    }

    fn place_among_people(&mut self, index: usize) {
        self.devices.record(index, &self.nodes[index].entry);
        let (entry, before) = (&self.nodes[index].entry, |other: usize| self.saw(index, other));
        let with_itself = |other: usize| other == index || before(other);
        let acting = self.acting(entry.author(), with_itself);
        let is_own = |member: DeviceId| match acting {
            Acting::For(person) => member == person.into() || self.acting(member, before) == acting,
            _ => false,
        };
        let role_needed = match entry.action() {
            Some(Action::Rename { device, .. }) if is_own(*device) => Role::Reader,
            Some(Action::SetRole { device, role: None, .. }) if acting == Acting::For(PersonId(device.0)) => {
                Role::Reader
            }
            Some(Action::List(_)) => Role::Admin,
            _ => entry.role_needed(),
        };
        let mut targets = Vec::new();
        match entry.action() {
            Some(Action::SetRole { device, .. }) => targets.extend(self.devices.of(PersonId(device.0), before)),
            Some(Action::LockOut { .. }) => {
                let locked = self.locked_by(index, &with_itself).into_iter();
                targets.extend(locked.filter(|device| self.acting(*device, before) != Acting::Out));
            }
            _ => {}
        }
        let node = &mut self.nodes[index];
        (node.acting, node.role_needed, node.targets) = (acting, role_needed, targets);
    }

    pub fn invite_of(&self, join: &Node) -> Option<usize> {
        match join.entry.parents() {
            [invite] => self.index(invite),
            _ => None,
        }
    }

    /// Whose home space this is.
    pub fn host(&self) -> Option<PersonId> {
        let first = self.nodes.first().filter(|first| matches!(first.action(), Some(Action::Home)))?;
        Some(first.entry.author_key().person())
    }

    pub fn joins(&self, invite: usize) -> &[usize] {
        self.joins.get(&self.nodes[invite].entry.id()).map_or(&[], Vec::as_slice)
    }

    pub fn are_concurrent(&self, one: usize, another: usize) -> bool {
        one != another && !self.saw(one, another) && !self.saw(another, one)
    }

    /// Whether the entry at `later` had seen the one at `earlier`.
    pub fn saw(&self, later: usize, earlier: usize) -> bool {
        self.nodes[later].ancestors.contains(earlier)
    }
}
