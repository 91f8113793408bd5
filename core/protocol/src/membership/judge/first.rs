//! Version 1's verdict, which is frozen.
//!
//! An authorised entry is void if its author lost the role for it in an entry concurrent with it, or if it rests on a
//! void one. Entries that take something away are not voided by concurrency, which is how removals win a fork.

use super::{Standings, Verdict};
use crate::membership::graph::Graph;
use crate::membership::{Action, Role};

pub(super) fn verdict(graph: &Graph, visible: &dyn Fn(usize) -> bool) -> Verdict {
    let everything = Round::given(graph, visible, &[]);
    // A cut by a device whose own place is void must not void anything, hence the second round.
    let first = Round::given(graph, visible, &everything.cuts);
    let last = Round::given(graph, visible, &first.cuts);
    let actions = || graph.nodes.iter().map(|node| node.entry.action()).enumerate();
    let is_believed =
        actions().map(|(at, it)| matches!(it, Some(Action::SetRole { .. })) && last.believes_list(graph, at));
    let is_revoked = actions().map(|(at, it)| matches!(it, Some(Action::Invite { .. })) && last.is_revoked(graph, at));
    let (is_believed, is_revoked) = (is_believed.collect(), is_revoked.collect());
    Verdict { counts: last.counts, standings: last.standings, is_believed, is_revoked }
}

pub(super) struct Round {
    counts: Vec<bool>,
    pub standings: Standings,
    /// The counting entries that take something away.
    cuts: Vec<usize>,
}

impl Round {
    pub fn given(graph: &Graph, visible: &dyn Fn(usize) -> bool, cuts: &[usize]) -> Self {
        let mut round = Self { counts: Vec::new(), standings: Standings::default(), cuts: Vec::new() };
        for (index, node) in graph.nodes.iter().enumerate() {
            let takes_away = round.standings.takes_away(graph, node);
            let counts = match node.entry.action() {
                _ if !visible(index) => false,
                Some(Action::Create { .. }) => true,
                Some(Action::Join { .. }) => graph.invite_of(node).is_some_and(|invite| {
                    round.counts[invite]
                        && !cuts.iter().any(|&cut| closes(graph, cut, invite) && !graph.saw(cut, index))
                }),
                _ => {
                    let undercut = |&cut: &usize| cut != index && lowers(graph, cut, index) && !graph.saw(cut, index);
                    round.standings.authorise(graph, node).is_ok() && (takes_away || !cuts.iter().any(undercut))
                }
            };
            round.counts.push(counts);
            if counts {
                round.standings.record(graph, index, Some(Role::Admin));
                round.cuts.extend(takes_away.then_some(index));
            }
        }
        round
    }

    /// Whether the batches that the counting cut-off at `index` lists are believed. A device that cuts itself off writes
    /// its own list, which must not become a way to write for one that no longer may.
    fn believes_list(&self, graph: &Graph, index: usize) -> bool {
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
    fn is_revoked(&self, graph: &Graph, invite: usize) -> bool {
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
