//! One status for all of a store's spaces, as an app shows it in a corner.

use serde::Serialize;

use super::status::as_text_and_kind;
use super::{Store, SyncStatus, Watch};
use crate::{Connection, Error, Result};

/// Where the sync of every space stands. [`Space::status`](crate::Space::status) has the details of each.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StoreStatus {
    /// The worst among the spaces that have a relay: offline, then connecting, then paused.
    pub connection: Connection,
    /// That of the oldest space which has one.
    #[serde(flatten, serialize_with = "as_text_and_kind")]
    pub problem: Option<Error>,
    /// This device's operations that no relay has acknowledged, those of spaces with no relay included.
    pub pending: u64,
    /// Attachments likewise.
    pub pending_attachments: u64,
    /// Some space has work that needs a newer release.
    pub needs_upgrade: bool,
    /// Some space has a relay, and each that has is up to date.
    pub up_to_date: bool,
    /// The earliest among the spaces that have a relay. `None` until each has synced.
    pub last_sync: Option<u64>,
}

impl StoreStatus {
    fn of(spaces: &[SyncStatus]) -> Self {
        let relayed = spaces.iter().filter(|space| space.connection != Connection::NoRelay);
        let worst_first = [Connection::Offline, Connection::Connecting, Connection::Paused, Connection::Connected];
        let worst = worst_first.into_iter().find(|it| spaces.iter().any(|space| space.connection == *it));
        Self {
            connection: worst.unwrap_or(Connection::NoRelay),
            problem: spaces.iter().find_map(|space| space.problem.clone()),
            pending: spaces.iter().map(|space| space.pending).sum(),
            pending_attachments: spaces.iter().map(|space| space.pending_attachments).sum(),
            needs_upgrade: spaces.iter().any(|space| space.needs_upgrade),
            up_to_date: worst.is_some() && relayed.clone().all(|space| space.up_to_date),
            last_sync: relayed.map(|space| space.last_sync).min().flatten(),
        }
    }
}

impl Store {
    /// The status of all spaces together. It reads each one's.
    pub fn status(&self) -> Result<StoreStatus> {
        let statuses = self.spaces()?.into_iter().map(|space| space.status());
        // A space may be forgotten meanwhile.
        let statuses: Result<Vec<_>> = statuses.filter(|it| !matches!(it, Err(Error::NotFound { .. }))).collect();
        Ok(StoreStatus::of(&statuses?))
    }

    /// Follows it, as spaces come and go too.
    pub fn watch_status(&self) -> Watch<StoreStatus> {
        let store = self.clone();
        Watch::distinct(self, move |_, _| store.status().map(Some))
    }
}
