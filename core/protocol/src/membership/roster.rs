//! What a space's entries add up to: members, invites, and the key to write with.

use std::collections::{BTreeMap, BTreeSet};

use rand::CryptoRng;

use super::devices::Acting;
use super::graph::{Graph, Node, Switch};
use super::judge::{Standings, Verdict};
use super::summary::Summary;
use super::{Action, Entry, Envelope, Invitation, InviteState, Member, Recipient, Role, home};
use crate::ProtocolError;
use crate::crypto::{Secret, WrapKey};
use crate::ids::{BatchId, DeviceId, EntryId, EpochId, PersonId, SpaceId};

/// The membership of one space.
#[derive(Debug, Clone)]
pub struct Roster {
    space: SpaceId,
    pub(super) graph: Graph,
    pub(super) authorised: Standings,
    /// The indexes of the trims that stand.
    trims: Vec<usize>,
    pub(super) summary: Summary,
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
                let index = graph.push(entry)?;
                authorise(self.space, &graph, &authorised, index).map_err(ProtocolError::NotAllowed)?;
                let node = &graph.nodes[index];
                match node.action() {
                    Some(Action::Enter(_) | Action::LockOut { .. }) => node.entry.verify_card()?,
                    Some(Action::Trim(_)) if was_admin(&graph, &authorised, index) => trims.push(index),
                    Some(Action::Home) => graph.switches.push(Switch { index, counted: Vec::new() }),
                    Some(Action::Switch) if !node.is_switched && was_admin(&graph, &authorised, index) => {
                        graph.switches.push(Switch { index, counted: Verdict::before(&graph, index).counts });
                    }
                    _ => {}
                }
                authorised.record(&graph, index, Some(Role::Admin));
            }
        }
        Ok(Self { space: self.space, summary: Summary::of(&graph), graph, authorised, trims })
    }

    /// Like [`Roster::with`], for entries that were checked before they were stored. An entry names its parents by their
    /// hashes, so checking the newest finds any damage.
    pub fn with_stored(&self, entries: Vec<Vec<u8>>) -> Result<Self, ProtocolError> {
        let entries: Result<Vec<Entry>, _> = entries.into_iter().map(|bytes| Entry::read(bytes, true)).collect();
        let roster = self.with(entries?)?;
        let is_head = |entry: &&Entry| roster.graph.heads.contains(&entry.id());
        roster.entries().skip(self.entries().len()).filter(is_head).try_for_each(Entry::verify)?;
        Ok(roster)
    }

    /// The space.
    pub fn space(&self) -> SpaceId {
        self.space
    }

    pub(super) fn trim_entries(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.trims.iter().map(|index| &self.graph.nodes[*index].entry)
    }

    /// The `wanted` entries whose author had `role` when it signed, and was not losing it meanwhile. The latest is last.
    pub(super) fn all_by(&self, role: Role, wanted: impl Fn(&Entry) -> bool) -> Vec<&Entry> {
        let has_role = |index: usize, node: &Node| {
            let author = (node.entry.author(), node.acting);
            let not_after = |other: usize| self.summary.counts[other] && !self.graph.saw(other, index);
            self.summary.counts[index] && self.authorised.role_of_device(&self.graph, author, not_after) >= Some(role)
        };
        let nodes = self.graph.nodes.iter().enumerate();
        let mut counting = Vec::from_iter(nodes.filter(|(index, node)| wanted(&node.entry) && has_role(*index, node)));
        counting.sort_by_key(|(_, node)| node.rank());
        counting.into_iter().map(|(_, node)| &node.entry).collect()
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

    /// The role that the entry's author needs for it, unless it is a first entry or a join.
    pub fn role_needed(&self, entry: &Entry) -> Role {
        self.graph.index(&entry.id()).map_or_else(|| entry.role_needed(), |index| self.graph.nodes[index].role_needed)
    }

    /// Whether the entry removes, demotes or locks out a member, or revokes an invite. Such an entry wins a fork.
    pub fn takes_away(&self, entry: &EntryId) -> bool {
        self.graph.index(entry).is_some_and(|index| self.authorised.takes_away(&self.graph, &self.graph.nodes[index]))
    }

    /// Whether the entry is here and not void.
    pub fn is_in_force(&self, entry: &EntryId) -> bool {
        self.graph.index(entry).is_some_and(|index| self.summary.counts[index])
    }

    /// Whether `admin` would be none, had `invite` never been made. In version 2 its revocation stands all the same.
    pub fn rests_on(&self, admin: DeviceId, invite: &EntryId) -> bool {
        let left_out = self.graph.index(invite);
        let remains = |index: usize| self.summary.counts[index] && Some(index) != left_out;
        !self.is_switched()
            && Verdict::unopposed(&self.graph, &remains).role(&self.graph, admin, |_| true) != Some(Role::Admin)
    }

    /// Every device that is or was a member.
    pub fn members(&self) -> &BTreeMap<DeviceId, Member> {
        &self.summary.members
    }

    /// The role of a current device or person.
    pub fn role(&self, member: DeviceId) -> Option<Role> {
        let person = self.summary.people.get(&PersonId(member.0)).map(|person| person.role);
        person.or_else(|| Some(self.summary.members.get(&member)?.role))?
    }

    /// The role of the member that a device stands for, or the last that it had if it is out.
    pub fn last_role(&self, device: DeviceId) -> Option<Role> {
        let principal = self.principal(device);
        let given = |node: &Node| {
            let (to, role) = match node.action()? {
                Action::Create { .. } => (node.entry.author(), Role::Admin),
                Action::Join { .. } => (node.entry.author(), self.invites().get(node.entry.parents().first()?)?.role),
                Action::SetRole { device, role, .. } => (*device, (*role)?),
                _ => return None,
            };
            (self.principal(to) == principal).then(|| (node.rank(), role))
        };
        let counting = self.graph.nodes.iter().zip(&self.summary.counts).filter(|(_, counts)| **counts);
        self.role(principal).or_else(|| counting.filter_map(|(node, _)| given(node)).max().map(|(_, role)| role))
    }

    /// Every invite.
    pub fn invites(&self) -> &BTreeMap<EntryId, Invitation> {
        &self.summary.invites
    }

    /// Whether a batch by `author` is part of the space.
    pub fn counts(&self, author: DeviceId, batch: BatchId) -> bool {
        let member = self.summary.members.get(&author).filter(|_| self.host().is_none());
        member.is_some_and(|member| member.role >= Some(Role::Writer) || self.is_accepted(author, batch))
    }

    /// Whether a cut-off has listed that batch, or a writer has vouched for it.
    pub fn is_accepted(&self, author: DeviceId, batch: BatchId) -> bool {
        let mut people = self.claimants(author).filter_map(|person| self.people().get(&person));
        self.members().get(&author).is_some_and(|it| it.accepted.contains(&batch))
            || people.any(|it| it.accepted.contains(&batch))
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
            Recipient::Device(device) => match self.summary.vaults.get(device) {
                Some((owner, number)) => {
                    self.people().get(owner).is_some_and(|it| it.role.is_some() && *number >= it.floor)
                }
                None => self.role(*device).is_some(),
            },
            Recipient::Invite(id) => self.summary.invites.get(id).is_some_and(|invite| {
                invite.state != InviteState::Revoked && invite.used_by.iter().all(|device| self.role(*device).is_some())
            }),
            Recipient::ThisInvite => false,
        }
    }

    /// Those who should hold every key: the members, their vaults and the open invites.
    pub fn recipients(&self) -> Vec<(Recipient, WrapKey)> {
        let members = self.summary.members.iter().filter(|(_, member)| member.role.is_some());
        let invites = self.summary.invites.iter().filter(|(_, invite)| invite.state == InviteState::Open);
        let vaults = self.people().values().filter(|person| person.role.is_some()).filter_map(|person| person.vault);
        members
            .map(|(device, member)| (*device, member.wrap_key))
            .chain(vaults)
            .map(|(name, wrap_key)| (Recipient::Device(name), wrap_key))
            .chain(invites.map(|(id, invite)| (Recipient::Invite(*id), invite.wrap_key)))
            .collect()
    }

    /// Wraps `keys` in the way of this space's version.
    pub fn seal(
        &self,
        (to, wrap_key): (Recipient, WrapKey),
        keys: &[&Secret],
        rng: &mut impl CryptoRng,
    ) -> Result<Envelope, ProtocolError> {
        Envelope::seal_in(self.is_switched().then_some(self.space), to, &wrap_key, keys, rng)
    }

    /// Whether an entry gave the key `epoch` to `recipient`, directly or through its invite.
    ///
    /// An invite serves only if it is the device's one way in. A copy of the store from before a second lacks its secret,
    /// and a person's device has its card as a second.
    pub fn was_given(&self, recipient: Recipient, epoch: EpochId) -> bool {
        let invites = match recipient {
            Recipient::Device(device) => {
                let plain = self.summary.members.get(&device).filter(|member| member.person.is_none());
                plain.map_or(&[][..], |member| &member.invites)
            }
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

    /// Whether any entry, even a void one, starts the key `epoch` or gives it to someone.
    pub fn knows_key(&self, epoch: EpochId) -> bool {
        self.summary.holders.contains_key(&epoch)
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

fn authorise(space: SpaceId, graph: &Graph, authorised: &Standings, index: usize) -> Result<(), &'static str> {
    let (node, entry) = (&graph.nodes[index], &graph.nodes[index].entry);
    match node.action() {
        Some(Action::Create { .. } | Action::Home) if entry.parents().is_empty() && entry.space() == space => Ok(()),
        Some(Action::Create { .. } | Action::Home) => Err("it starts another space"),
        Some(Action::Join { .. }) => match graph.invite_of(node) {
            Some(invite) if entry.redeems(&graph.nodes[invite].entry) => Ok(()),
            _ => Err("it does not prove that it holds the invite"),
        },
        action if graph.host().is_some_and(|host| !home::allows(host, action)) => {
            Err("a home space has no such action")
        }
        Some(Action::Enter(card) | Action::LockOut { card, .. }) if node.acting != Acting::For(card.person()) => {
            Err("its author is not one of that person's devices")
        }
        // The second, slower look is for a device that only a void entry had lowered.
        _ => authorised
            .authorise(graph, node)
            .or_else(|_| Verdict::before(graph, index).standings.authorise(graph, node)),
    }
}

/// It depends on the entry's ancestors alone, so no later entry changes the answer.
fn was_admin(graph: &Graph, authorised: &Standings, index: usize) -> bool {
    let is_admin = |standings: &Standings| standings.role_of_author(graph, &graph.nodes[index]) == Some(Role::Admin);
    // The second look judges the whole log, so no mere reader or writer may cause it.
    is_admin(authorised)
        || (authorised.could_be_admin(graph, &graph.nodes[index]) && is_admin(&Verdict::before(graph, index).standings))
}
