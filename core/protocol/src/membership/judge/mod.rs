//! Which entries count.
//!
//! An entry is *authorised* if its author had the role for it among its ancestors, with or without those that they make
//! void; others are never stored. Which of those are *void* is judged by version 1 until the space is switched over, and
//! from then on by version 2.

mod first;
mod second;
mod standings;

pub(super) use standings::Standings;

use super::graph::Graph;

/// Which entries count, and the roles that they give.
#[derive(Debug, Clone, Default)]
pub(super) struct Verdict {
    pub counts: Vec<bool>,
    pub standings: Standings,
    /// Whether the batches that each cut-off lists are believed.
    pub is_believed: Vec<bool>,
    /// Whether a join made now could not use each invite.
    pub is_revoked: Vec<bool>,
}

impl Verdict {
    pub fn of(graph: &Graph) -> Self {
        if graph.switches.is_empty() { first::verdict(graph, &|_| true) } else { second::verdict(graph, &|_| true) }
    }

    /// The verdict that the author of the entry at `index` could reach when it signed.
    pub fn before(graph: &Graph, index: usize) -> Self {
        let visible = &|other| graph.saw(index, other);
        let is_switched = graph.switches.iter().any(|switch| visible(switch.index));
        if is_switched { second::verdict(graph, visible) } else { first::verdict(graph, visible) }
    }

    /// The roles that the `visible` entries give, if none of them voids another.
    pub fn unopposed(graph: &Graph, visible: &dyn Fn(usize) -> bool) -> Standings {
        first::Round::given(graph, visible, &[]).standings
    }
}
