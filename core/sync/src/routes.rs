//! Which spaces should be connected to which relays. Keeping up costs only what has changed.

use std::collections::{BTreeMap, BTreeSet};

use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::link::RelayAddress;
use triplicate_replica::{Error, Result, spaces};

use crate::Client;

#[derive(Default)]
pub struct Routes {
    /// The store's version and the client's switches when this was last brought up to date.
    seen: Option<(u64, u64)>,
    /// A space that has moved is also listed under its old relay.
    by_space: BTreeMap<SpaceId, Vec<RelayAddress>>,
    by_relay: BTreeMap<RelayAddress, BTreeSet<SpaceId>>,
}

impl Routes {
    pub fn of(client: &Client) -> Result<Self> {
        let mut routes = Self::default();
        routes.refresh(client).map(|_| routes)
    }

    pub fn relays(&self) -> impl Iterator<Item = &RelayAddress> {
        self.by_relay.keys()
    }

    pub fn relays_of(&self, space: SpaceId) -> &[RelayAddress] {
        self.by_space.get(&space).map_or(&[], Vec::as_slice)
    }

    pub fn spaces_on(&self, relay: &RelayAddress) -> impl Iterator<Item = SpaceId> {
        self.by_relay.get(relay).into_iter().flatten().copied()
    }

    /// Has the next refresh look at every space.
    pub fn doubt(&mut self) {
        self.seen = None;
    }

    /// The spaces to look at again. `None` is all of them.
    fn doubtful(&self, client: &Client) -> Option<Vec<SpaceId>> {
        let (version, _) = self.seen.filter(|(_, switches)| *switches == client.switches())?;
        client.replica.versions().rerouted_since(version)
    }

    pub fn is_current(&self, client: &Client) -> bool {
        self.doubtful(client).is_some_and(|spaces| spaces.is_empty())
    }

    /// Returns each space that it looked at, and whether that had a route before.
    pub fn refresh(&mut self, client: &Client) -> Result<Vec<(SpaceId, bool)>> {
        let switches = client.switches();
        let version = client.replica.versions().latest();
        let spaces: BTreeSet<SpaceId> = match self.doubtful(client) {
            Some(spaces) => spaces.into_iter().collect(),
            None if client.is_paused() => self.by_space.keys().copied().chain(client.awaited()).collect(),
            None => self.by_space.keys().copied().chain(client.replica.read(|sql| spaces::list(sql))?).collect(),
        };
        self.seen = Some((version, switches));
        Ok(spaces.into_iter().map(|space| (space, self.set(space, wanted_relays(client, space)))).collect())
    }

    /// Says whether the space had a route.
    fn set(&mut self, space: SpaceId, relays: Vec<RelayAddress>) -> bool {
        let before = self.by_space.remove(&space);
        for relay in before.iter().flatten() {
            if self.by_relay.get_mut(relay).is_some_and(|spaces| spaces.remove(&space) && spaces.is_empty()) {
                self.by_relay.remove(relay);
            }
        }
        for relay in relays {
            self.by_relay.entry(relay.clone()).or_default().insert(space);
            self.by_space.entry(space).or_default().push(relay);
        }
        before.is_some()
    }
}

fn wanted_relays(client: &Client, space: SpaceId) -> Vec<RelayAddress> {
    match client.is_wanted(space).then(|| client.replica.trust(space)) {
        Some(Ok(trust)) => return trust.address().into_iter().chain(&trust.route.old_relay).cloned().collect(),
        None | Some(Err(Error::NotFound { .. })) => {}
        Some(Err(error)) => client.post_status(space, |status| status.go_offline(error, status.asks)),
    }
    Vec::new()
}
