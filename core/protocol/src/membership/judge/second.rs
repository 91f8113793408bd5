//! Version 2's verdict.
//!
//! A *cut* is a revocation, a lock-out, or an entry that sets a role below admin. It voids what its target did without
//! being seen by it. An entry can name any parents, so where two cuts dispute each other's authors, no copy can tell which
//! is the forgery. Version 1 lets them cancel, and so hands the space to whoever forges one. Here both stand, and nobody
//! gains: only a cut that nothing disputes can set another aside.
//!
//! A member that cuts itself off voids nothing that others rest on: neither what it did as an admin, nor the handing of its
//! role to a person. A device can agree to be anyone's and so choose who locks it out. So a lock-out is also in dispute if
//! another cut touches a device that it ends.

use std::collections::{HashMap, HashSet};

use super::{Standings, Verdict};
use crate::ids::{DeviceId, EntryId};
use crate::membership::devices::Acting;
use crate::membership::graph::{Graph, Node};
use crate::membership::{Action, Role};

pub(super) fn verdict(graph: &Graph, visible: &dyn Fn(usize) -> bool) -> Verdict {
    let switches: Vec<_> = graph.switches.iter().filter(|switch| visible(switch.index)).collect();
    // What was void stays so. It takes every switch's word, since a former admin can backdate one of its own.
    let was_void = |index: usize| switches.iter().all(|it| graph.saw(it.index, index) && !it.counted[index]);
    let visible = &|index: usize| visible(index) && !was_void(index);
    let cuts = |counts: &dyn Fn(usize) -> bool| Cuts::among(graph, visible, counts);
    let undisputed = cuts(visible).with_contests().judge(Round::Undisputed).counts;
    let standing = cuts(&|index| undisputed[index]).judge(Round::Standing).counts;
    cuts(&|index| standing[index]).judge(Round::Last)
}

/// The rounds differ in what it takes for a cut to count.
#[derive(Clone, Copy, PartialEq)]
enum Round {
    /// No other cut touches its author.
    Undisputed,
    /// Its author had a place.
    Standing,
    /// It is among those given.
    Last,
}

fn is_cut(node: &Node) -> bool {
    match node.action() {
        Some(Action::SetRole { role, .. }) => *role < Some(Role::Admin),
        action => matches!(action, Some(Action::Revoke(_) | Action::LockOut { .. })),
    }
}

/// Some cuts, by what they touch.
struct Cuts<'a> {
    graph: &'a Graph,
    visible: &'a dyn Fn(usize) -> bool,
    is_given: Vec<bool>,
    /// With the role that each leaves. A person's are also under their devices.
    lowerings: HashMap<DeviceId, Vec<(usize, Option<Role>)>>,
    lock_outs: HashMap<DeviceId, Vec<usize>>,
    revocations: HashMap<EntryId, Vec<usize>>,
    /// The lock-outs that end a device which an admin or another person cuts off meanwhile.
    contested: HashSet<usize>,
}

fn under<'a, K: std::hash::Hash + Eq, V: Copy>(map: &'a HashMap<K, Vec<V>>, key: K) -> impl Iterator<Item = V> + 'a {
    map.get(&key).into_iter().flatten().copied()
}

impl<'a> Cuts<'a> {
    fn among(graph: &'a Graph, visible: &'a dyn Fn(usize) -> bool, counts: &dyn Fn(usize) -> bool) -> Self {
        let is_given = graph.nodes.iter().enumerate().map(|(index, node)| is_cut(node) && counts(index)).collect();
        let (lowerings, lock_outs, revocations, contested) = Default::default();
        let mut cuts = Self { graph, visible, is_given, lowerings, lock_outs, revocations, contested };
        for (index, node) in graph.nodes.iter().enumerate().filter(|(index, _)| cuts.is_given[*index]) {
            match node.action() {
                Some(Action::SetRole { device, role, .. }) => {
                    for member in node.targets.iter().chain([device]) {
                        cuts.lowerings.entry(*member).or_default().push((index, *role));
                    }
                }
                Some(Action::Revoke(invite)) => cuts.revocations.entry(*invite).or_default().push(index),
                _ => {
                    for device in graph.locked_by(index, visible) {
                        cuts.lock_outs.entry(device).or_default().push(index);
                    }
                }
            }
        }
        cuts
    }

    fn with_contests(mut self) -> Self {
        let nodes = &self.graph.nodes;
        for (device, lock_outs) in &self.lock_outs {
            let by_admins = under(&self.lowerings, *device).map(|(cut, _)| cut);
            let by_admins: Vec<usize> = by_admins.filter(|cut| !nodes[*cut].is_about_itself()).collect();
            let is_shared = lock_outs.iter().any(|it| nodes[*it].acting != nodes[lock_outs[0]].acting);
            for &index in lock_outs.iter().filter(|it| self.graph.had_heard_of(**it, *device)) {
                let by_others = lock_outs.iter().take_while(|_| is_shared);
                let mut cuts = by_others.filter(|it| nodes[**it].acting != nodes[index].acting).chain(&by_admins);
                if !self.contested.contains(&index) && cuts.any(|cut| self.graph.are_concurrent(*cut, index)) {
                    self.contested.insert(index);
                }
            }
        }
        self
    }

    fn judge(&self, round: Round) -> Verdict {
        let (graph, mut verdict) = (self.graph, Verdict::default());
        for (index, node) in graph.nodes.iter().enumerate() {
            let (counts, ceiling, is_believed) = match node.action() {
                _ if !(self.visible)(index) => (false, None, false),
                Some(Action::Create { .. } | Action::Home) => (true, None, false),
                Some(Action::Join { .. }) => (self.admits(index, &verdict.counts, round), None, false),
                _ => self.weigh(index, &verdict.standings, round),
            };
            let is_invite = matches!(node.action(), Some(Action::Invite { .. }));
            verdict.counts.push(counts);
            verdict.is_believed.push(is_believed);
            verdict.is_revoked.push(is_invite && (!counts || self.closing(index, round).next().is_some()));
            if counts {
                verdict.standings.record(graph, index, ceiling);
            }
        }
        verdict
    }

    /// Whether the entry counts, the highest role that it can give, and whether its list of batches is believed.
    fn weigh(&self, index: usize, standings: &Standings, round: Round) -> (bool, Option<Role>, bool) {
        let (graph, node) = (self.graph, &self.graph.nodes[index]);
        let has_place = standings.authorise(graph, node).is_ok() && !self.is_locked_out(index);
        let (by_others, by_anyone) = self.roles_left(index);
        let is_rested_on = node.role_needed == Role::Admin || node.entry.card().is_some();
        let is_whole = has_place && Some(node.role_needed) <= if is_rested_on { by_others } else { by_anyone };
        let counts = match (round, node.action()) {
            _ if !is_cut(node) => is_whole,
            (Round::Undisputed, Some(Action::LockOut { .. })) => {
                has_place && by_others == Some(Role::Admin) && !self.contested.contains(&index)
            }
            (Round::Undisputed, _) => is_whole,
            (Round::Standing, _) => has_place,
            (Round::Last, _) => self.is_given[index],
        };
        let ceiling = match node.action() {
            Some(Action::SetRole { .. }) if is_whole => Some(Role::Admin),
            // It stands only as far as it takes away.
            Some(Action::SetRole { device, .. }) => standings.role_before(graph, *device, node),
            _ => by_others.filter(|_| has_place),
        };
        // A list must not become a way to write for one that no longer may. Others rest on those of an admin's removals.
        let is_removal = node.role_needed == Role::Admin && !node.is_about_itself();
        let may_write = || by_anyone.min(standings.role_of_author(graph, node)) >= Some(Role::Writer);
        (counts, ceiling, is_cut(node) && is_whole && (is_removal || may_write()))
    }

    /// The lowest role that cuts concurrent with the entry leave its author: those by others, and those by anyone.
    fn roles_left(&self, index: usize) -> (Option<Role>, Option<Role>) {
        let (graph, mut left) = (self.graph, (Some(Role::Admin), Some(Role::Admin)));
        for (cut, role) in graph.nodes[index].names().flat_map(|name| under(&self.lowerings, name)) {
            if role < left.0 && graph.are_concurrent(cut, index) {
                left = (if graph.nodes[cut].is_about_itself() { left.0 } else { role }, left.1.min(role));
            }
        }
        left
    }

    /// A person's lock-outs of one generation do not void each other.
    fn is_locked_out(&self, index: usize) -> bool {
        let nodes = &self.graph.nodes;
        let number = |at: usize| match nodes[at].action() {
            Some(Action::LockOut { card, .. }) if nodes[at].acting == nodes[index].acting => {
                Some(card.generation.number)
            }
            _ => None,
        };
        let is_spared_by = |cut: usize| number(cut).is_some() && number(cut) <= number(index);
        self.reaching(index).any(|cut| !self.graph.saw(cut, index) && !is_spared_by(cut))
    }

    /// The lock-outs of the entry's author that have a say over it. One that had not heard of a device reaches only what
    /// it did as that person's. Any device could otherwise take back its past, by getting onto an old card.
    fn reaching(&self, index: usize) -> impl Iterator<Item = usize> {
        let (graph, node) = (self.graph, &self.graph.nodes[index]);
        let author = node.entry.author();
        under(&self.lock_outs, author)
            .filter(move |cut| graph.nodes[*cut].acting == node.acting || graph.had_heard_of(*cut, author))
            .filter(move |cut| !graph.is_spared(*cut, author, index))
    }

    fn admits(&self, join: usize, counts: &[bool], round: Round) -> bool {
        let graph = self.graph;
        let Some(invite) = graph.invite_of(&graph.nodes[join]) else { return false };
        // Nothing closes the phrase's way in.
        if matches!(graph.nodes[invite].action(), Some(Action::Home)) {
            return true;
        }
        // A device that came with a code which a thief made, or had come with, must not go on reading the home space.
        let mut holders = graph.joins(invite).iter().chain([&invite]).map(|at| graph.nodes[*at].entry.author());
        let is_thiefs =
            graph.host().is_some() && holders.any(|device| graph.acting(device, self.visible) == Acting::Out);
        let voids = |cut: usize| !graph.nodes[cut].is_about_itself() && !graph.saw(cut, join);
        counts[invite] && !is_thiefs && !self.closing(invite, round).any(voids)
    }

    /// The cuts that close an invite: by naming it, or by touching its maker or a device that has its secret.
    ///
    /// Whoever has that secret can add a guest and lock it out, so that is no ground to set the true guest's cuts aside.
    fn closing(&self, invite: usize, round: Round) -> impl Iterator<Item = usize> {
        let (graph, node) = (self.graph, &self.graph.nodes[invite]);
        let granted = if let Some(Action::Invite { role, .. }) = node.action() { Some(*role) } else { None };
        let of_maker = node.names().flat_map(|name| under(&self.lowerings, name)).map(|(cut, _)| cut);
        let of_guests = graph.joins(invite).iter().flat_map(move |&join| {
            let guest = graph.nodes[join].entry.author();
            let lowerings = under(&self.lowerings, guest).filter(move |(_, role)| *role < granted);
            let lock_outs = under(&self.lock_outs, guest)
                .filter(move |cut| round != Round::Standing && graph.had_heard_of(*cut, guest));
            lowerings.map(|(cut, _)| cut).chain(lock_outs).filter(move |cut| graph.saw(*cut, join))
        });
        under(&self.revocations, node.entry.id())
            .chain(of_maker.filter(move |cut| !graph.saw(invite, *cut)))
            .chain(self.reaching(invite))
            .chain(of_guests)
    }
}
