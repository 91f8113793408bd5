//! Version 2's verdict.
//!
//! A *cut* is a revocation, a lock-out, or an entry that sets a role below admin. It voids what its target did without
//! being seen by it. An entry can name any parents, so where two cuts dispute each other's authors, no copy can tell which
//! is the forgery. Version 1 lets them cancel, and so hands the space to whoever forges one. Here both stand, and nobody
//! gains: only a cut that nothing disputes can set another aside.
//!
//! A member that cuts itself off voids nothing that others rest on, or it could take back what it did as an admin.

use std::collections::HashMap;

use super::{Standings, Verdict};
use crate::ids::{DeviceId, EntryId};
use crate::membership::graph::{Graph, Node};
use crate::membership::{Action, Role};

pub(super) fn verdict(graph: &Graph, visible: &dyn Fn(usize) -> bool) -> Verdict {
    let switches: Vec<_> = graph.switches.iter().filter(|switch| visible(switch.index)).collect();
    // What was void stays so. It takes every switch's word, since a former admin can backdate one of its own.
    let was_void = |index: usize| switches.iter().all(|it| graph.saw(it.index, index) && !it.counted[index]);
    let visible = &|index: usize| visible(index) && !was_void(index);
    let cuts = |counts: &dyn Fn(usize) -> bool| Cuts::among(graph, visible, counts);
    let undisputed = cuts(visible).judge(Round::Undisputed).counts;
    let standing = cuts(&|index| undisputed[index]).judge(Round::Standing).counts;
    cuts(&|index| standing[index]).judge(Round::Last)
}

/// The rounds differ in what it takes for a cut to count.
#[derive(Clone, Copy)]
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
}

fn under<'a, K: std::hash::Hash + Eq, V: Copy>(map: &'a HashMap<K, Vec<V>>, key: K) -> impl Iterator<Item = V> + 'a {
    map.get(&key).into_iter().flatten().copied()
}

impl<'a> Cuts<'a> {
    fn among(graph: &'a Graph, visible: &'a dyn Fn(usize) -> bool, counts: &dyn Fn(usize) -> bool) -> Self {
        let is_given = graph.nodes.iter().enumerate().map(|(index, node)| is_cut(node) && counts(index)).collect();
        let (lowerings, lock_outs, revocations) = Default::default();
        let mut cuts = Self { graph, visible, is_given, lowerings, lock_outs, revocations };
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

    fn judge(&self, round: Round) -> Verdict {
        let (graph, mut verdict) = (self.graph, Verdict::default());
        for (index, node) in graph.nodes.iter().enumerate() {
            let (counts, ceiling, is_believed) = match node.action() {
                _ if !(self.visible)(index) => (false, None, false),
                Some(Action::Create { .. } | Action::Home) => (true, None, false),
                Some(Action::Join { .. }) => (self.admits(index, &verdict.counts), None, false),
                _ => self.weigh(index, &verdict.standings, round),
            };
            let is_invite = matches!(node.action(), Some(Action::Invite { .. }));
            verdict.counts.push(counts);
            verdict.is_believed.push(is_believed);
            verdict.is_revoked.push(is_invite && (!counts || self.closing(index).next().is_some()));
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
        let is_unopposed = |needed: Role| has_place && !self.undercuts(index, needed);
        let is_whole = is_unopposed(node.role_needed);
        let counts = match (round, node.action()) {
            _ if !is_cut(node) => is_whole,
            (Round::Undisputed, Some(Action::LockOut { .. })) => is_unopposed(Role::Admin),
            (Round::Undisputed, _) => is_whole,
            (Round::Standing, _) => has_place,
            (Round::Last, _) => self.is_given[index],
        };
        let ceiling = match node.action() {
            Some(Action::SetRole { .. }) if is_whole => Some(Role::Admin),
            // It stands only as far as it takes away.
            Some(Action::SetRole { device, .. }) => standings.role_before(graph, *device, node),
            _ => self.rivals(index).map(|(_, role)| role).min().unwrap_or(Some(Role::Admin)),
        };
        // A list must not become a way to write for one that no longer may.
        let may_write = || is_unopposed(Role::Writer) && standings.role_of_author(graph, node) >= Some(Role::Writer);
        (counts, ceiling, is_cut(node) && is_whole && may_write())
    }

    /// The cuts that lower the entry's author, and are concurrent with it.
    fn rivals(&self, index: usize) -> impl Iterator<Item = (usize, Option<Role>)> {
        let graph = self.graph;
        let lowerings = graph.nodes[index].names().flat_map(|name| under(&self.lowerings, name));
        lowerings.filter(move |&(cut, _)| cut != index && !graph.saw(cut, index) && !graph.saw(index, cut))
    }

    fn undercuts(&self, index: usize, needed: Role) -> bool {
        let applies = |cut: usize| needed < Role::Admin || !self.graph.nodes[cut].is_about_itself();
        self.rivals(index).any(|(cut, role)| role < Some(needed) && applies(cut))
    }

    /// Two lock-outs of one generation do not void each other.
    fn is_locked_out(&self, index: usize) -> bool {
        let number = |at: usize| match self.graph.nodes[at].action() {
            Some(Action::LockOut { card, .. }) => Some(card.generation.number),
            _ => None,
        };
        under(&self.lock_outs, self.graph.nodes[index].entry.author())
            .any(|cut| !self.graph.saw(cut, index) && number(cut) > number(index))
    }

    fn admits(&self, join: usize, counts: &[bool]) -> bool {
        let graph = self.graph;
        let Some(invite) = graph.invite_of(&graph.nodes[join]) else { return false };
        // Nothing closes the phrase's way in.
        if matches!(graph.nodes[invite].action(), Some(Action::Home)) {
            return true;
        }
        // A device that came with a thief's pairing code must not go on reading the home space.
        let is_thiefs = graph.host().is_some() && self.lock_outs.contains_key(&graph.nodes[invite].entry.author());
        let voids = |cut: usize| !graph.nodes[cut].is_about_itself() && !graph.saw(cut, join);
        counts[invite] && !is_thiefs && !self.closing(invite).any(voids)
    }

    /// The cuts that close an invite: by naming it, or by touching its maker or a device that has its secret.
    fn closing(&self, invite: usize) -> impl Iterator<Item = usize> {
        let (graph, node) = (self.graph, &self.graph.nodes[invite]);
        let granted = if let Some(Action::Invite { role, .. }) = node.action() { Some(*role) } else { None };
        let of_maker = node.names().flat_map(|name| under(&self.lowerings, name)).map(|(cut, _)| cut);
        let of_guests = graph.joins(invite).iter().flat_map(move |&join| {
            let guest = graph.nodes[join].entry.author();
            let lowerings = under(&self.lowerings, guest).filter(move |(_, role)| *role < granted);
            lowerings.map(|(cut, _)| cut).chain(under(&self.lock_outs, guest)).filter(move |cut| graph.saw(*cut, join))
        });
        under(&self.revocations, node.entry.id())
            .chain(of_maker.filter(move |cut| !graph.saw(invite, *cut)))
            .chain(under(&self.lock_outs, node.entry.author()))
            .chain(of_guests)
    }
}
