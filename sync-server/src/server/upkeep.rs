//! Work that no connection asks for: dropping history when a trim's grace ends, deleting attachments' bytes, and storing visits.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Shared;
use super::now_ms;
use crate::storage::{Observer, StorageError};

const PAUSE: Duration = Duration::from_secs(1);
/// So that a database that is down, or one damaged space, does not fill the log.
pub(super) const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);

/// Repeats `round`, which returns whether nothing failed.
pub(super) async fn run(shared: Arc<Shared>, round: fn(&Shared) -> bool) {
    let mut pause = PAUSE;
    loop {
        tokio::time::sleep(pause).await;
        let shared = shared.clone();
        let is_well = tokio::task::spawn_blocking(move || round(&shared)).await.unwrap_or(false);
        pause = if is_well { PAUSE } else { PAUSE_AFTER_FAILURE };
    }
}

pub(super) fn drop_history(shared: &Shared) -> bool {
    let Shared { storage, node, hub, metrics, .. } = shared;
    let (now_ms, goes_on, mut is_well) = (now_ms(), || !shared.is_draining.load(Relaxed), true);
    let mut report = |error: StorageError| {
        tracing::error!(%error, "cannot drop trimmed history");
        metrics.count_storage_error();
        is_well = false;
    };
    let due = storage.due_spaces(now_ms).map_err(&mut report).unwrap_or_default();
    for space in due.into_iter().take_while(|_| goes_on()) {
        // A failure may have come after some of the work.
        if node.drop_history(space, now_ms, goes_on).map_err(&mut report).unwrap_or(true) {
            hub.changed(space);
            storage.announce(space);
        }
    }
    node.scrub().unwrap_or_else(report);
    is_well
}

pub(super) fn sweep(shared: &Shared) -> bool {
    let mut is_well = true;
    let mut report = |error: StorageError| {
        tracing::error!(%error, "cannot delete attachments");
        shared.metrics.count_storage_error();
        is_well = false;
    };
    for space in shared.storage.spaces_to_sweep(now_ms()).map_err(&mut report).unwrap_or_default() {
        let mut has_more = true;
        while has_more && !shared.is_draining.load(Relaxed) {
            has_more = shared.node.sweep(space, now_ms()).map_err(&mut report).unwrap_or(false);
        }
    }
    is_well
}

pub(super) fn store_visits(shared: &Shared) -> bool {
    let stored = shared.node.store_visits(now_ms(), || !shared.is_draining.load(Relaxed));
    if let Err(error) = &stored {
        tracing::error!(%error, "cannot store members' visits");
        shared.metrics.count_storage_error();
    }
    stored.is_ok()
}
