//! The roles that entries give, and whether an entry's author had the one that it needs.

use std::collections::HashMap;

use crate::ids::DeviceId;
use crate::membership::devices::Acting;
use crate::membership::graph::{Graph, Indexes, Node};
use crate::membership::{Action, Role};

/// The entries that set the role of each plain device and each person, among those that count.
#[derive(Debug, Clone, Default)]
pub(in crate::membership) struct Standings(HashMap<DeviceId, Vec<(usize, Option<Role>)>>);

impl Standings {
    /// The role of `member` as the entries that `visible` admits give it. The lowest of concurrent roles holds.
    pub fn role(&self, graph: &Graph, member: DeviceId, visible: impl Fn(usize) -> bool) -> Option<Role> {
        // Newest first: whatever supersedes an entry arrived after it.
        let mut superseded = Indexes::default();
        let is_newest = |(index, _): &&(usize, Option<Role>)| {
            let is_newest = visible(*index) && !superseded.contains(*index);
            if is_newest {
                superseded.add_with_ancestors(*index, &graph.nodes[*index].ancestors);
            }
            is_newest
        };
        self.0.get(&member)?.iter().rev().filter(is_newest).map(|(_, role)| *role).min()?
    }

    /// The entries that set the role of `member`.
    pub fn setters(&self, member: DeviceId) -> impl Iterator<Item = usize> {
        self.0.get(&member).into_iter().flatten().map(|(index, _)| *index)
    }

    /// Whether any entry made an admin of the author, its person, or a device that could have handed them that role.
    pub fn could_be_admin(&self, graph: &Graph, node: &Node) -> bool {
        let was_admin =
            |member: DeviceId| self.0.get(&member).into_iter().flatten().any(|it| it.1 == Some(Role::Admin));
        node.names().any(was_admin)
            || matches!(node.acting, Acting::For(person) if graph.devices.of(person, |_| true).any(was_admin))
    }

    pub fn role_before(&self, graph: &Graph, member: DeviceId, node: &Node) -> Option<Role> {
        self.role(graph, member, |index| node.ancestors.contains(index))
    }

    /// A person's device has their role, or the one that it came in with until it hands that to them.
    pub fn role_of_device(
        &self,
        graph: &Graph,
        (device, acting): (DeviceId, Acting),
        visible: impl Fn(usize) -> bool,
    ) -> Option<Role> {
        match acting {
            Acting::Plain => self.role(graph, device, visible),
            Acting::For(person) => self.role(graph, device, &visible).max(self.role(graph, person.into(), &visible)),
            Acting::Out => None,
        }
    }

    pub fn role_of_author(&self, graph: &Graph, node: &Node) -> Option<Role> {
        self.role_of_device(graph, (node.entry.author(), node.acting), |index| node.ancestors.contains(index))
    }

    /// Takes in the entry at `index`, which gives no role above `ceiling`.
    pub fn record(&mut self, graph: &Graph, index: usize, ceiling: Option<Role>) {
        let (node, author) = (&graph.nodes[index], graph.nodes[index].entry.author());
        match (node.action(), node.acting) {
            (Some(Action::Create { .. }), _) => self.set(author, index, Some(Role::Admin)),
            (Some(Action::Home), _) => self.set(node.entry.author_key().person().into(), index, Some(Role::Admin)),
            (Some(Action::SetRole { device, role, .. }), _) => {
                self.set(*device, index, ceiling.min(*role));
                node.targets.iter().for_each(|device| self.set(*device, index, None));
            }
            (Some(Action::Join { .. }), _) => match graph.invite_of(node).and_then(|at| graph.nodes[at].action()) {
                Some(Action::Invite { role, .. }) => self.set(author, index, Some(*role)),
                Some(Action::Home) => self.set(author, index, Some(Role::Reader)),
                _ => {}
            },
            (Some(Action::Enter(_) | Action::LockOut { .. }), Acting::For(person)) => {
                if let own @ Some(_) = self.role_before(graph, author, node) {
                    let theirs = self.role_before(graph, person.into(), node);
                    self.set(author, index, None);
                    if own.min(ceiling) > theirs {
                        self.set(person.into(), index, own.min(ceiling));
                    }
                }
            }
            _ => {}
        }
    }

    fn set(&mut self, member: DeviceId, index: usize, role: Option<Role>) {
        self.0.entry(member).or_default().push((index, role));
    }

    /// Whether the author of `node`, which is neither a first entry nor a join, had the role for it.
    pub fn authorise(&self, graph: &Graph, node: &Node) -> Result<(), &'static str> {
        if self.role_of_author(graph, node) < Some(node.role_needed) {
            return Err("its author did not have the role for it");
        }
        match node.action() {
            Some(Action::SetRole { device, role: Some(_), .. }) if self.role_before(graph, *device, node).is_none() => {
                Err("only an invite makes a member")
            }
            _ => Ok(()),
        }
    }

    pub fn takes_away(&self, graph: &Graph, node: &Node) -> bool {
        match node.action() {
            Some(Action::SetRole { device, role, .. }) => *role < self.role_before(graph, *device, node),
            Some(Action::Revoke(_)) => true,
            Some(Action::LockOut { .. }) => !node.targets.is_empty(),
            _ => false,
        }
    }
}
