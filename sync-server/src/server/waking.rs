//! The timers and threads behind wake-ups. What waits to be posted is in the storage, and not in a queue here.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::sleep;
use triplicate_protocol::ids::DeviceId;

use super::now_ms;
use super::webhook::Webhook;
use super::{POSTING_THREADS, Shared, upkeep};
use crate::storage::StorageError;

const LOOK_EVERY: Duration = Duration::from_secs(1);
const POSTS_PER_LOOK: usize = 4096;
/// It reads every mark, and only finds anything after a node was killed or a device has left.
const RECOVER_EVERY: Duration = Duration::from_secs(600);

/// Call it inside the runtime, before the first connection.
pub(super) fn start(shared: &Arc<Shared>, webhook: Webhook) {
    shared.node.start_waking(webhook.times);
    tokio::spawn(upkeep::run(shared.clone(), |shared| {
        reported(shared, shared.node.review_wakes(now_ms(), || !shared.is_draining.load(Relaxed))).is_some()
    }));
    tokio::spawn(keep_recovering(shared.clone()));
    tokio::spawn(keep_posting(shared.clone(), Arc::new(webhook)));
}

fn reported<T>(shared: &Shared, outcome: Result<T, StorageError>) -> Option<T> {
    if let Err(error) = &outcome {
        tracing::error!(%error, "cannot keep track of wake-ups");
        shared.metrics.count_storage_error();
    }
    outcome.ok()
}

async fn keep_recovering(shared: Arc<Shared>) {
    loop {
        let shared = shared.clone();
        let recovered = spawn_blocking(move || reported(&shared, shared.node.recover_wakes(now_ms()))).await;
        sleep(if matches!(recovered, Ok(Some(()))) { RECOVER_EVERY } else { upkeep::PAUSE_AFTER_FAILURE }).await;
    }
}

async fn keep_posting(shared: Arc<Shared>, webhook: Arc<Webhook>) {
    let (threads, has_failed) = (Arc::new(Semaphore::new(POSTING_THREADS)), Arc::new(AtomicBool::new(false)));
    loop {
        sleep(if has_failed.swap(false, Relaxed) { upkeep::PAUSE_AFTER_FAILURE } else { LOOK_EVERY }).await;
        let asker = shared.clone();
        let due = spawn_blocking(move || reported(&asker, asker.storage.due_sleepers(now_ms(), POSTS_PER_LOOK))).await;
        let due = due.ok().flatten();
        has_failed.fetch_or(due.is_none(), Relaxed);
        for device in due.unwrap_or_default() {
            let Ok(thread) = threads.clone().acquire_owned().await else { return };
            if shared.is_draining.load(Relaxed) {
                return;
            }
            let (shared, webhook, has_failed) = (shared.clone(), webhook.clone(), has_failed.clone());
            spawn_blocking(move || {
                has_failed.fetch_or(reported(&shared, post(&shared, &webhook, device)).is_none(), Relaxed);
                drop(thread);
            });
        }
    }
}

fn post(shared: &Shared, webhook: &Webhook, device: DeviceId) -> Result<(), StorageError> {
    let Some(post) = shared.node.claim_post(device, now_ms())? else { return Ok(()) };
    let delivery = webhook.send(&post, now_ms());
    let settled = shared.node.settle_post(&post, delivery, now_ms());
    shared.metrics.count_post(delivery);
    settled
}
