//! What a verdict makes of the entries: members, people, invites and keys.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::devices::Acting;
use super::graph::{Graph, Node};
use super::judge::Verdict;
use super::{Action, Entry, Person, Recipient, Role, SealedName};
use crate::crypto::{SignerKey, WrapKey};
use crate::ids::{BatchId, DeviceId, EntryId, EpochId, PersonId};
use crate::person::{Card, Vault};

/// A device that is or was in the space.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Member {
    /// Checks its batches.
    pub signer_key: SignerKey,
    /// Receives its keys.
    pub wrap_key: WrapKey,
    /// `None` once removed.
    pub role: Option<Role>,
    /// Its display name.
    pub name: Option<SealedName>,
    /// The invites that it redeemed.
    pub invites: Vec<EntryId>,
    /// Its batches that count even if it can no longer write, apart from those in [`Person::accepted`].
    pub accepted: BTreeSet<BatchId>,
    /// Who added to `accepted` after the cut-off.
    pub vouched_by: BTreeSet<DeviceId>,
    /// Whose it is or was.
    pub person: Option<PersonId>,
    /// It is no longer theirs.
    pub is_locked_out: bool,
}

impl Member {
    fn new(signer_key: SignerKey, wrap_key: WrapKey) -> Self {
        let (role, name, invites, accepted, vouched_by, person, is_locked_out) = Default::default();
        Self { signer_key, wrap_key, role, name, invites, accepted, vouched_by, person, is_locked_out }
    }
}

/// Whether an invite can still be used, expiry aside.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InviteState {
    /// It can.
    Open,
    /// A device has joined with it.
    Used,
    /// It was revoked, or its maker is no longer an admin.
    Revoked,
}

/// An invite, as the roster knows it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Invitation {
    /// Who made it.
    pub by: DeviceId,
    /// What it grants.
    pub role: Role,
    /// Only the relay enforces this, since merging reads no clock.
    pub expires_at_ms: Option<u64>,
    /// Receives its keys.
    pub wrap_key: WrapKey,
    /// Whether it can be used.
    pub state: InviteState,
    /// More than one only if a restored relay let it be used again.
    pub used_by: Vec<DeviceId>,
}

impl Invitation {
    /// Whether its time is up when the relay's clock shows `now_ms`.
    pub fn has_expired(&self, now_ms: u64) -> bool {
        self.expires_at_ms.is_some_and(|at| at <= now_ms)
    }

    /// Whether a device may join with it when the relay's clock shows `now_ms`.
    pub fn is_usable(&self, now_ms: u64) -> bool {
        self.state == InviteState::Open && !self.has_expired(now_ms)
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Summary {
    /// Whether each entry counts, by its index in the graph.
    pub counts: Vec<bool>,
    pub members: BTreeMap<DeviceId, Member>,
    pub people: BTreeMap<PersonId, Person>,
    /// The owner and the generation of each vault.
    pub vaults: HashMap<DeviceId, (PersonId, u32)>,
    pub invites: BTreeMap<EntryId, Invitation>,
    /// Oldest first.
    pub epochs: Vec<EpochId>,
    pub holders: BTreeMap<EpochId, BTreeSet<Recipient>>,
    pub last_move: Option<Entry>,
    pub destroyed: bool,
}

impl Summary {
    pub fn of(graph: &Graph) -> Self {
        let verdict = Verdict::of(graph);
        let mut order: Vec<usize> = (0..graph.nodes.len()).collect();
        order.sort_by_key(|index| graph.nodes[*index].rank());
        let mut summary = Self::default();
        for &index in &order {
            summary.add_facts(&graph.nodes[index], verdict.counts[index], verdict.is_revoked[index]);
            if verdict.counts[index] {
                summary.add_decision(&graph.nodes[index], verdict.is_believed[index]);
            }
        }
        for (device, member) in &mut summary.members {
            let acting = graph.acting(*device, |_| true);
            member.role = verdict.standings.role_of_device(graph, (*device, acting), |_| true);
            member.is_locked_out = acting == Acting::Out;
        }
        for (id, person) in &mut summary.people {
            person.role = verdict.standings.role(graph, (*id).into(), |_| true);
            let nodes = verdict.standings.setters((*id).into()).map(|index| &graph.nodes[index]);
            person.place = nodes.filter(|node| node.entry.card().is_some()).map(Node::rank).max().map(|(_, id)| id);
        }
        Self { counts: verdict.counts, ..summary }
    }

    /// Records what is so even if the entry is void: who exists, and who was handed which key.
    fn add_facts(&mut self, node: &Node, counts: bool, is_revoked: bool) {
        let entry = &node.entry;
        for (recipient, envelope) in entry.envelopes() {
            for epoch in &envelope.epochs {
                self.holders.entry(*epoch).or_default().insert(recipient);
            }
        }
        match node.action() {
            Some(Action::Enter(card)) => self.add_card(card, false),
            Some(Action::LockOut { card, .. }) => self.add_card(card, true),
            Some(Action::Create { wrap_key, .. } | Action::Join { wrap_key, .. }) => {
                let member =
                    self.members.entry(entry.author()).or_insert_with(|| Member::new(entry.author_key(), *wrap_key));
                member.invites.extend(entry.parents());
                if let Some(invite) = entry.parents().first().and_then(|id| self.invites.get_mut(id)) {
                    invite.used_by.push(entry.author());
                    if counts {
                        invite.state = InviteState::Used;
                    }
                }
            }
            Some(&Action::Invite { wrap_key, role, expires_at_ms, .. }) => {
                let state = if is_revoked { InviteState::Revoked } else { InviteState::Open };
                let invite =
                    Invitation { by: entry.author(), role, expires_at_ms, wrap_key, state, used_by: Vec::new() };
                self.invites.insert(entry.id(), invite);
            }
            _ => {}
        }
    }

    fn add_card(&mut self, card: &Card, locks_out: bool) {
        let (id, number, vault_key) = (card.person(), card.generation.number, card.generation.vault_key);
        let (person, vault) = (self.people.entry(id).or_default(), Vault::name(id, &vault_key));
        self.vaults.insert(vault, (id, number));
        if number >= person.generation {
            (person.generation, person.vault) = (number, Some((vault, vault_key)));
        }
        if locks_out {
            person.floor = person.floor.max(number);
        }
        for (device, link) in card.links() {
            let new = || Member::new(link.keys.signer_key, link.keys.wrap_key);
            let member = self.members.entry(device).or_insert_with(new);
            if member.person.is_none() {
                (member.person, member.wrap_key) = (Some(id), link.keys.wrap_key);
            }
        }
    }

    fn add_decision(&mut self, node: &Node, is_believed: bool) {
        let entry = &node.entry;
        match node.action() {
            Some(Action::Create { epoch, .. } | Action::Rotate(epoch)) => {
                self.epochs.push(*epoch);
                self.holders.entry(*epoch).or_default().insert(Recipient::Device(entry.author()));
            }
            Some(Action::SetRole { device, accepted, .. }) if is_believed => self.accept(*device, accepted),
            Some(Action::LockOut { card, accepted }) if is_believed && !node.targets.is_empty() => {
                self.accept(card.person().into(), accepted)
            }
            Some(Action::Vouch { device, batches }) => self.update(device, |member| {
                member.accepted.extend(batches);
                member.vouched_by.insert(entry.author());
            }),
            Some(Action::Rename { device, name }) => match self.people.get_mut(&PersonId(device.0)) {
                Some(person) => person.name = Some(name.clone()),
                None => self.update(device, |member| member.name = Some(name.clone())),
            },
            Some(Action::Move { .. }) => self.last_move = Some(entry.clone()),
            Some(Action::Destroy) => self.destroyed = true,
            _ => {}
        }
    }

    fn accept(&mut self, member: DeviceId, batches: &[BatchId]) {
        match self.people.get_mut(&PersonId(member.0)) {
            Some(person) => person.accepted.extend(batches),
            None => self.update(&member, |it| it.accepted.extend(batches)),
        }
    }

    fn update(&mut self, device: &DeviceId, change: impl FnOnce(&mut Member)) {
        self.members.get_mut(device).map(change);
    }
}
