//! What this project's bindings and test kit need beyond the API. It may change in any release.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use triplicate_replica::Environment;
use triplicate_sync::Client;

use crate::api::{Feed, FeedItem, Options, Space, Store, Task};
use crate::host::closing;
use crate::{Receipt, Result};

pub use triplicate_replica::draft::{Built, Draft, read_json};

/// Like [`Space::transact`], for a caller that cannot lend a borrow.
pub fn begin(space: &Space) -> Result<Draft> {
    Draft::begin(space.replica(), space.id(), None)
}

/// Likewise for [`Space::confirm`].
pub fn confirm<'a>(
    space: &Space,
    timeout: Duration,
    build: impl FnMut(Draft) -> Built + Send + 'a,
) -> Task<'a, Receipt> {
    let space = space.clone();
    Task::new(
        async move { closing::confirm_in_parts(space.host(), space.id(), space.host().call(timeout), build).await },
    )
}

/// Likewise for [`Feed::react`].
pub fn react(feed: &Feed, item: &FeedItem, build: impl FnOnce(Draft) -> Built) -> Result<Option<Receipt>> {
    feed.react_with(item, build)
}

/// The layers below the host.
pub fn client(store: &Store) -> &Arc<Client> {
    &store.host().client
}

/// Is marked whenever a session would be woken.
pub fn wakes(store: &Store) -> watch::Receiver<()> {
    store.host().subscribe()
}

pub fn environment(options: &mut Options) -> &mut Environment {
    &mut options.environment
}

/// Makes a store that draws its randomness from `seed`, and leaves its sessions to the caller.
pub fn driven_by_caller(mut options: Options, seed: [u8; 32]) -> Options {
    (options.seed, options.background.connects) = (Some(seed), false);
    options
}
