//! What a space's entries add up to: members, invites, and the key to write with.

use std::collections::{BTreeMap, BTreeSet};

use super::graph::{Graph, Node};
use super::judge::{Standings, Verdict};
use super::{Action, Entry, Recipient, Role, SealedName};
use crate::ProtocolError;
use crate::crypto::{SignerKey, WrapKey};
use crate::ids::{BatchId, DeviceId, EntryId, EpochId, SpaceId};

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
    /// Its batches that count even if it can no longer write.
    pub accepted: BTreeSet<BatchId>,
    /// Who added to `accepted` after the cut-off.
    pub vouched_by: BTreeSet<DeviceId>,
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

/// The membership of one space.
#[derive(Debug, Clone)]
pub struct Roster {
    space: SpaceId,
    graph: Graph,
    authorised: Standings,
    /// The indexes of the trims that stand.
    trims: Vec<usize>,
    summary: Summary,
}

#[derive(Debug, Clone, Default)]
struct Summary {
    /// Whether each entry counts, by its index in the graph.
    counts: Vec<bool>,
    members: BTreeMap<DeviceId, Member>,
    invites: BTreeMap<EntryId, Invitation>,
    /// Oldest first.
    epochs: Vec<EpochId>,
    holders: BTreeMap<EpochId, BTreeSet<Recipient>>,
    last_move: Option<Entry>,
    destroyed: bool,
}

impl Roster {
    /// A roster with no entries yet.
    pub fn new(space: SpaceId) -> Self {
        let (graph, authorised, trims, summary) = Default::default();
        Self { space, graph, authorised, trims, summary }
    }

    /// This roster with `entries` added, parents first. Those already here are skipped.
    pub fn with(&self, entries: impl IntoIterator<Item = Entry>) -> Result<Self, ProtocolError> {
        let (mut graph, mut authorised, mut trims) = (self.graph.clone(), self.authorised.clone(), self.trims.clone());
        for entry in entries {
            if graph.index(&entry.id()).is_none() {
                let node = graph.node(entry)?;
                authorise(self.space, &graph, &authorised, &node).map_err(ProtocolError::NotAllowed)?;
                if node.entry.trim().is_some() && was_admin(&graph, &authorised, &node) {
                    trims.push(graph.nodes.len());
                }
                graph.push(node);
                authorised.record(&graph, graph.nodes.len() - 1);
            }
        }
        Ok(Self { space: self.space, summary: Summary::of(&graph), graph, authorised, trims })
    }

    pub(super) fn trim_entries(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.trims.iter().map(|index| &self.graph.nodes[*index].entry)
    }

    /// The last of the `wanted` entries whose author had `role` when it signed, and was not losing it meanwhile.
    pub(super) fn latest_by(&self, role: Role, wanted: impl Fn(&Entry) -> bool) -> Option<&Entry> {
        let has_role = |index: usize, node: &Node| {
            let author = node.entry.author();
            let not_after = |other: usize| self.summary.counts[other] && !self.graph.saw(other, index);
            self.summary.counts[index] && self.authorised.role(&self.graph, author, not_after) >= Some(role)
        };
        let nodes = self.graph.nodes.iter().enumerate();
        let counting = nodes.filter(|(index, node)| wanted(&node.entry) && has_role(*index, node));
        counting.max_by_key(|(_, node)| node.rank()).map(|(_, node)| &node.entry)
    }

    /// Every entry, in the order added.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = &Entry> {
        self.graph.nodes.iter().map(|node| &node.entry)
    }

    /// Whether the entry is here.
    pub fn contains(&self, entry: &EntryId) -> bool {
        self.graph.index(entry).is_some()
    }

    /// The entries that no other has seen, sorted.
    pub fn heads(&self) -> Vec<EntryId> {
        self.graph.heads.iter().copied().collect()
    }

    /// The entries that a copy with these heads may lack, parents first.
    pub fn entries_after(&self, heads: &[EntryId]) -> Vec<Entry> {
        let known = self.graph.closure(heads);
        self.entries()
            .enumerate()
            .filter(|(index, _)| !known.contains(*index))
            .map(|(_, entry)| entry.clone())
            .collect()
    }

    /// Like [`Roster::entries_after`] for a copy that has only `last` and what those had seen, with that copy's heads.
    pub fn entries_between(&self, heads: &[EntryId], last: &[EntryId]) -> (Vec<Entry>, Vec<EntryId>) {
        let visible = self.graph.closure(last);
        let is_visible = |id: &EntryId| self.graph.index(id).is_some_and(|index| visible.contains(index));
        let mut entries = self.entries_after(heads);
        entries.retain(|entry| is_visible(&entry.id()));
        let mut newest: BTreeSet<EntryId> = last.iter().copied().filter(is_visible).collect();
        for parent in self.entries().filter(|entry| is_visible(&entry.id())).flat_map(Entry::parents) {
            newest.remove(parent);
        }
        (entries, newest.into_iter().collect())
    }

    /// Whether the entry removes or demotes a member, or revokes an invite. Such an entry wins a fork.
    pub fn takes_away(&self, entry: &EntryId) -> bool {
        self.graph.index(entry).is_some_and(|index| self.authorised.takes_away(&self.graph, &self.graph.nodes[index]))
    }

    /// Whether the entry is here and not void.
    pub fn is_in_force(&self, entry: &EntryId) -> bool {
        self.graph.index(entry).is_some_and(|index| self.summary.counts[index])
    }

    /// Whether `admin` would be none, had `invite` never been made.
    pub fn rests_on(&self, admin: DeviceId, invite: &EntryId) -> bool {
        let left_out = self.graph.index(invite);
        let remains = |index: usize| self.summary.counts[index] && Some(index) != left_out;
        Verdict::given(&self.graph, &remains, &[]).standings.role(&self.graph, admin, |_| true) != Some(Role::Admin)
    }

    /// Every device that is or was a member.
    pub fn members(&self) -> &BTreeMap<DeviceId, Member> {
        &self.summary.members
    }

    /// The role of a current member.
    pub fn role(&self, device: DeviceId) -> Option<Role> {
        self.summary.members.get(&device)?.role
    }

    /// Every invite.
    pub fn invites(&self) -> &BTreeMap<EntryId, Invitation> {
        &self.summary.invites
    }

    /// Whether a batch by `author` is part of the space.
    pub fn counts(&self, author: DeviceId, batch: BatchId) -> bool {
        let member = self.summary.members.get(&author);
        member.is_some_and(|member| member.role >= Some(Role::Writer) || member.accepted.contains(&batch))
    }

    /// The key that tags are made with.
    pub fn first_epoch(&self) -> Option<EpochId> {
        self.summary.epochs.first().copied()
    }

    /// The newest key that only those in good standing were given. `None` means that a rotation is due.
    pub fn current_epoch(&self) -> Option<EpochId> {
        let is_safe = |epoch: &EpochId| self.summary.holders[epoch].iter().all(|holder| self.in_good_standing(holder));
        self.summary.epochs.iter().rev().copied().find(is_safe)
    }

    fn in_good_standing(&self, holder: &Recipient) -> bool {
        match holder {
            Recipient::Device(device) => self.role(*device).is_some(),
            Recipient::Invite(id) => self.summary.invites.get(id).is_some_and(|invite| {
                invite.state != InviteState::Revoked && invite.used_by.iter().all(|device| self.role(*device).is_some())
            }),
            Recipient::ThisInvite => false,
        }
    }

    /// Those who should hold every key: the members and the open invites.
    pub fn recipients(&self) -> Vec<(Recipient, WrapKey)> {
        let members = self.summary.members.iter().filter(|(_, member)| member.role.is_some());
        let invites = self.summary.invites.iter().filter(|(_, invite)| invite.state == InviteState::Open);
        members
            .map(|(device, member)| (Recipient::Device(*device), member.wrap_key))
            .chain(invites.map(|(id, invite)| (Recipient::Invite(*id), invite.wrap_key)))
            .collect()
    }

    /// Whether an entry gave the key `epoch` to `recipient`, directly or through its invite.
    ///
    /// An invite serves only if it is the device's one way in. A copy of the store from before a second lacks its secret.
    pub fn was_given(&self, recipient: Recipient, epoch: EpochId) -> bool {
        let invites = match recipient {
            Recipient::Device(device) => self.summary.members.get(&device).map_or(&[][..], |member| &member.invites),
            _ => &[],
        };
        let is_founder = self.entries().next().is_some_and(|first| recipient == Recipient::Device(first.author()));
        self.was_given_directly(recipient, epoch)
            || matches!(invites, [only] if !is_founder && self.was_given_directly(Recipient::Invite(*only), epoch))
    }

    /// Whether an entry has an envelope for `recipient` itself with the key `epoch`.
    pub fn was_given_directly(&self, recipient: Recipient, epoch: EpochId) -> bool {
        self.summary.holders.get(&epoch).is_some_and(|holders| holders.contains(&recipient))
    }

    /// The newest [`Action::Move`].
    pub fn last_move(&self) -> Option<&Entry> {
        self.summary.last_move.as_ref()
    }

    /// Whether an admin has ended the space.
    pub fn is_destroyed(&self) -> bool {
        self.summary.destroyed
    }
}

fn authorise(space: SpaceId, graph: &Graph, authorised: &Standings, node: &Node) -> Result<(), &'static str> {
    let entry = &node.entry;
    match entry.action() {
        Some(Action::Create { .. }) if entry.parents().is_empty() && entry.space() == space => Ok(()),
        Some(Action::Create { .. }) => Err("it starts another space"),
        Some(Action::Join { .. }) => match super::judge::invite_of(graph, node) {
            Some(invite) if entry.redeems(&graph.nodes[invite].entry) => Ok(()),
            _ => Err("it does not prove that it holds the invite"),
        },
        // The second, slower look is for a device that only a void entry had lowered.
        _ => {
            authorised.authorise(graph, node).or_else(|_| Verdict::before(graph, node).standings.authorise(graph, node))
        }
    }
}

/// It depends on the entry's ancestors alone, so no later entry changes the answer.
fn was_admin(graph: &Graph, authorised: &Standings, node: &Node) -> bool {
    let is_admin = |standings: &Standings| standings.role_before(graph, node.entry.author(), node) == Some(Role::Admin);
    is_admin(authorised) || is_admin(&Verdict::before(graph, node).standings)
}

impl Summary {
    fn of(graph: &Graph) -> Self {
        let verdict = Verdict::of(graph);
        let mut order: Vec<usize> = (0..graph.nodes.len()).collect();
        order.sort_by_key(|index| graph.nodes[*index].rank());
        let mut summary = Self::default();
        for &index in &order {
            let entry = &graph.nodes[index].entry;
            summary.add_facts(entry, verdict.counts[index], || verdict.is_revoked(graph, index));
            if verdict.counts[index] {
                summary.add_decision(entry, || verdict.believes_list(graph, index));
            }
        }
        for (device, member) in &mut summary.members {
            member.role = verdict.standings.role(graph, *device, |_| true);
        }
        Self { counts: verdict.counts, ..summary }
    }

    /// Records what is so even if the entry is void: who exists, and who was handed which key.
    fn add_facts(&mut self, entry: &Entry, counts: bool, is_revoked: impl Fn() -> bool) {
        for (recipient, envelope) in entry.envelopes() {
            for epoch in &envelope.epochs {
                self.holders.entry(*epoch).or_default().insert(recipient);
            }
        }
        match entry.action() {
            Some(Action::Create { wrap_key, .. } | Action::Join { wrap_key, .. }) => {
                let member = self.members.entry(entry.author()).or_insert_with(|| Member {
                    signer_key: entry.author_key(),
                    wrap_key: *wrap_key,
                    role: None,
                    name: None,
                    invites: Vec::new(),
                    accepted: BTreeSet::new(),
                    vouched_by: BTreeSet::new(),
                });
                member.invites.extend(entry.parents());
                if let Some(invite) = entry.parents().first().and_then(|id| self.invites.get_mut(id)) {
                    invite.used_by.push(entry.author());
                    if counts {
                        invite.state = InviteState::Used;
                    }
                }
            }
            Some(&Action::Invite { wrap_key, role, expires_at_ms, .. }) => {
                let state = if is_revoked() { InviteState::Revoked } else { InviteState::Open };
                let invite =
                    Invitation { by: entry.author(), role, expires_at_ms, wrap_key, state, used_by: Vec::new() };
                self.invites.insert(entry.id(), invite);
            }
            _ => {}
        }
    }

    fn add_decision(&mut self, entry: &Entry, believes_list: impl Fn() -> bool) {
        match entry.action() {
            Some(Action::Create { epoch, .. } | Action::Rotate(epoch)) => {
                self.epochs.push(*epoch);
                self.holders.entry(*epoch).or_default().insert(Recipient::Device(entry.author()));
            }
            Some(Action::SetRole { device, accepted, .. }) if believes_list() => {
                self.update(device, |it| it.accepted.extend(accepted))
            }
            Some(Action::Vouch { device, batches }) => self.update(device, |member| {
                member.accepted.extend(batches);
                member.vouched_by.insert(entry.author());
            }),
            Some(Action::Rename { device, name }) => self.update(device, |member| member.name = Some(name.clone())),
            Some(Action::Move { .. }) => self.last_move = Some(entry.clone()),
            Some(Action::Destroy) => self.destroyed = true,
            _ => {}
        }
    }

    fn update(&mut self, device: &DeviceId, change: impl FnOnce(&mut Member)) {
        self.members.get_mut(device).map(change);
    }
}
