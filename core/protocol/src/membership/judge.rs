//! Which entries count.
//!
//! An entry is *authorised* if its author had the role for it among its ancestors, with or without those that
//! they make void; others are never stored. An authorised entry is *void* if its author lost that role in an entry
//! concurrent with it, or if it rests on a void one.
//! Entries that take something away are not voided by concurrency, which is how removals win a fork.

use std::collections::HashMap;

use super::graph::{Graph, Indexes, Node};
use super::{Action, Role};
use crate::ids::DeviceId;

/// The entries that set each device's role, among those that count.
#[derive(Debug, Clone, Default)]
pub(super) struct Standings(HashMap<DeviceId, Vec<(usize, Option<Role>)>>);

impl Standings {
    /// The role of `device` as the entries that `visible` admits give it. The lowest of concurrent roles holds.
    pub fn role(&self, graph: &Graph, device: DeviceId, visible: impl Fn(usize) -> bool) -> Option<Role> {
        // Newest first: whatever supersedes an entry arrived after it.
        let mut superseded = Indexes::default();
        let is_newest = |(index, _): &&(usize, Option<Role>)| {
            let is_newest = visible(*index) && !superseded.contains(*index);
            if is_newest {
                superseded.add_with_ancestors(*index, &graph.nodes[*index].ancestors);
            }
            is_newest
        };
        self.0.get(&device)?.iter().rev().filter(is_newest).map(|(_, role)| *role).min()?
    }

    pub fn role_before(&self, graph: &Graph, device: DeviceId, node: &Node) -> Option<Role> {
        self.role(graph, device, |index| node.ancestors.contains(index))
    }

    pub fn record(&mut self, graph: &Graph, index: usize) {
        let node = &graph.nodes[index];
        let (device, role) = match node.entry.action() {
            Some(Action::Create { .. }) => (node.entry.author(), Some(Role::Admin)),
            Some(Action::SetRole { device, role, .. }) => (*device, *role),
            Some(Action::Join { .. }) => match invite_of(graph, node).and_then(|at| graph.nodes[at].entry.action()) {
                Some(Action::Invite { role, .. }) => (node.entry.author(), Some(*role)),
                _ => return,
            },
            _ => return,
        };
        self.0.entry(device).or_default().push((index, role));
    }

    /// Whether the author of `node`, which is neither a first entry nor a join, had the role for it.
    pub fn authorise(&self, graph: &Graph, node: &Node) -> Result<(), &'static str> {
        if self.role_before(graph, node.entry.author(), node) < Some(node.entry.role_needed()) {
            return Err("its author did not have the role for it");
        }
        match node.entry.action() {
            Some(Action::SetRole { device, role: Some(_), .. }) if self.role_before(graph, *device, node).is_none() => {
                Err("only an invite makes a member")
            }
            _ => Ok(()),
        }
    }

    pub fn takes_away(&self, graph: &Graph, node: &Node) -> bool {
        match node.entry.action() {
            Some(Action::SetRole { device, role, .. }) => *role < self.role_before(graph, *device, node),
            Some(Action::Revoke(_)) => true,
            _ => false,
        }
    }
}

pub(super) fn invite_of(graph: &Graph, join: &Node) -> Option<usize> {
    match join.entry.parents() {
        [invite] => graph.index(invite),
        _ => None,
    }
}

/// Which entries count, and the roles that they give.
pub(super) struct Verdict {
    pub counts: Vec<bool>,
    pub standings: Standings,
    /// The counting entries that take something away.
    cuts: Vec<usize>,
}

impl Verdict {
    pub fn of(graph: &Graph) -> Self {
        Self::among(graph, &|_| true)
    }

    /// The verdict that the author of `node` could reach when it signed.
    pub fn before(graph: &Graph, node: &Node) -> Self {
        Self::among(graph, &|index| node.ancestors.contains(index))
    }

    fn among(graph: &Graph, visible: &dyn Fn(usize) -> bool) -> Self {
        let everything = Self::given(graph, visible, &[]);
        // A cut by a device whose own place is void must not void anything, hence the second round.
        let first = Self::given(graph, visible, &everything.cuts);
        Self::given(graph, visible, &first.cuts)
    }

    pub fn given(graph: &Graph, visible: &dyn Fn(usize) -> bool, cuts: &[usize]) -> Self {
        let mut verdict = Self { counts: Vec::new(), standings: Standings::default(), cuts: Vec::new() };
        for (index, node) in graph.nodes.iter().enumerate() {
            let takes_away = verdict.standings.takes_away(graph, node);
            let counts = match node.entry.action() {
                _ if !visible(index) => false,
                Some(Action::Create { .. }) => true,
                Some(Action::Join { .. }) => invite_of(graph, node).is_some_and(|invite| {
                    verdict.counts[invite]
                        && !cuts.iter().any(|&cut| closes(graph, cut, invite) && !graph.saw(cut, index))
                }),
                _ => {
                    let undercut = |&cut: &usize| cut != index && lowers(graph, cut, index) && !graph.saw(cut, index);
                    verdict.standings.authorise(graph, node).is_ok() && (takes_away || !cuts.iter().any(undercut))
                }
            };
            verdict.counts.push(counts);
            if counts {
                verdict.standings.record(graph, index);
                verdict.cuts.extend(takes_away.then_some(index));
            }
        }
        verdict
    }

    /// Whether the batches that the counting cut-off at `index` lists are believed. A device that cuts itself off writes
    /// its own list, which must not become a way to write for one that no longer may.
    pub fn believes_list(&self, graph: &Graph, index: usize) -> bool {
        let (node, author) = (&graph.nodes[index], graph.nodes[index].entry.author());
        let stops_author = |at: usize| match graph.nodes[at].entry.action() {
            Some(Action::SetRole { device, role, .. }) => *device == author && *role < Some(Role::Writer),
            _ => false,
        };
        let is_rival =
            |&cut: &usize| cut != index && stops_author(cut) && !graph.saw(cut, index) && !graph.saw(index, cut);
        !stops_author(index)
            || (self.standings.role_before(graph, author, node) >= Some(Role::Writer)
                && !self.cuts.iter().any(is_rival))
    }

    /// Whether a join made now could not use the invite at `invite`.
    pub fn is_revoked(&self, graph: &Graph, invite: usize) -> bool {
        !self.counts[invite] || self.cuts.iter().any(|&cut| closes(graph, cut, invite))
    }
}

/// Whether `cut`, unseen by `entry`, leaves its author without the role for it.
fn lowers(graph: &Graph, cut: usize, entry: usize) -> bool {
    let node = &graph.nodes[entry];
    let Some(Action::SetRole { device, role, .. }) = graph.nodes[cut].entry.action() else { return false };
    *device == node.entry.author() && *role < Some(node.entry.role_needed()) && !graph.saw(entry, cut)
}

fn closes(graph: &Graph, cut: usize, invite: usize) -> bool {
    graph.nodes[cut].entry.action() == Some(&Action::Revoke(graph.nodes[invite].entry.id()))
        || lowers(graph, cut, invite)
        || lowers_guest(graph, cut, invite)
}

/// Whether `cut` takes away what `invite` gave a device. That device still has the invite's secret, and could otherwise
/// come back under a new key.
fn lowers_guest(graph: &Graph, cut: usize, invite: usize) -> bool {
    let (Some(Action::SetRole { device, role, .. }), Some(Action::Invite { role: granted, .. })) =
        (graph.nodes[cut].entry.action(), graph.nodes[invite].entry.action())
    else {
        return false;
    };
    let is_its_join = |&join: &usize| graph.saw(cut, join) && graph.nodes[join].entry.author() == *device;
    *role < Some(*granted) && graph.joins(invite).iter().any(is_its_join)
}
