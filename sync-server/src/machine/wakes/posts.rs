//! When a device's token is posted. Its row decides, so that all its spaces and all nodes make one post.

use triplicate_protocol::crypto;
use triplicate_protocol::ids::{DeviceId, to_hex};
use triplicate_protocol::link::Token;

use super::{News, WakeTimes};
use crate::machine::Node;
use crate::storage::{Sleeper, StorageError};

/// How long other nodes leave a post to the one that has claimed it. It outlasts a request's deadline.
const CLAIM_MS: u64 = 30_000;
/// The pause after a failure doubles from the first to the longest. All the tries take about nine hours.
const FIRST_RETRY_MS: u64 = 2_000;
const LONGEST_RETRY_MS: u64 = 60 * 60 * 1000;
const TRIES: u32 = 20;
/// Push services drop messages, so a device that does not come is told of new work again: four times later each time.
const FIRST_REST_MS: u64 = 15 * 60 * 1000;
const LONGEST_REST_MS: u64 = 24 * 60 * 60 * 1000;

/// One try at waking a device.
#[derive(Debug, Clone)]
pub struct Post {
    /// The same for each try. It tells nothing of the device.
    pub id: String,
    /// What the device gave.
    pub token: Token,
    device: DeviceId,
    first_ms: u64,
    tries: u32,
}

/// What came of a try.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    /// The webhook took it.
    Delivered,
    /// The webhook says that the token is dead.
    Gone,
    /// It is to be tried again.
    Failed,
}

/// The earliest time for a new post.
fn rested_ms(sleeper: &Sleeper, times: WakeTimes, now_ms: u64) -> u64 {
    let rest_ms = sleeper.posts.unanswered.checked_sub(1).map_or(0, |more| FIRST_REST_MS << (2 * more.min(8)));
    sleeper.posts.last_ms.min(now_ms).saturating_add(rest_ms.min(LONGEST_REST_MS).max(times.interval_ms)).max(now_ms)
}

impl Node {
    pub(super) fn tell_sleeper(
        &self,
        device: DeviceId,
        news: News,
        times: WakeTimes,
        now_ms: u64,
    ) -> Result<(), StorageError> {
        self.storage.change_sleeper(device, |sleeper, _| {
            let Some(sleeper) = sleeper else { return Ok(()) };
            match news {
                News::WorkWaits if sleeper.posts.tries > 0 => sleeper.posts.is_outdated = true,
                News::WorkWaits => sleeper.due_ms = sleeper.due_ms.or(Some(rested_ms(sleeper, times, now_ms))),
                News::Came => {
                    sleeper.posts.unanswered = 0;
                    // It gets the time to fetch in its other spaces too.
                    let soon_ms = rested_ms(sleeper, times, now_ms).max(now_ms.saturating_add(times.delay_ms));
                    sleeper.due_ms =
                        sleeper.due_ms.map(|it| if sleeper.posts.tries > 0 { it } else { it.min(soon_ms) });
                }
            }
            Ok(())
        })
    }

    /// The post to make now, if one is due and work still waits. Tell [`Node::settle_post`] what came of it; otherwise any
    /// node tries it again.
    pub fn claim_post(&self, device: DeviceId, now_ms: u64) -> Result<Option<Post>, StorageError> {
        self.storage.change_sleeper(device, |sleeper, tables| {
            let Some(Sleeper { token, due_ms, posts }) =
                sleeper.as_mut().filter(|it| it.due_ms.is_some_and(|due_ms| due_ms <= now_ms))
            else {
                return Ok(None);
            };
            posts.is_outdated = false;
            if posts.tries >= TRIES || !tables.has_waiting_work()? {
                (*due_ms, posts.tries) = (None, 0);
                return Ok(None);
            }
            // Counted now, since the device can come before the webhook has answered.
            if posts.tries == 0 {
                (posts.last_ms, posts.unanswered) = (now_ms, posts.unanswered.saturating_add(1));
            }
            (*due_ms, posts.tries) = (Some(now_ms.saturating_add(CLAIM_MS)), posts.tries + 1);
            let id: [u8; 16] =
                crypto::hash("wake post", &[self.secret.expose(), &device.0, &posts.last_ms.to_le_bytes()]);
            let id = format!("msg_{}", to_hex(&id));
            Ok(Some(Post { id, token: token.clone(), device, first_ms: posts.last_ms, tries: posts.tries }))
        })
    }

    /// Ends a try. It changes nothing if the device has another token by now.
    pub fn settle_post(&self, post: &Post, delivery: Delivery, now_ms: u64) -> Result<(), StorageError> {
        let Some(waking) = self.waking.get() else { return Ok(()) };
        let is_ours = |it: &&mut Sleeper| {
            (&it.token, it.posts.last_ms, it.posts.tries) == (&post.token, post.first_ms, post.tries)
        };
        self.storage.change_sleeper(post.device, |row, _| {
            let Some(sleeper) = row.as_mut().filter(is_ours) else { return Ok(()) };
            match delivery {
                Delivery::Gone => *row = None,
                Delivery::Failed => {
                    let pause_ms = (FIRST_RETRY_MS << (post.tries - 1)).min(LONGEST_RETRY_MS);
                    // By device, so that those that failed together do not return together.
                    let spread_ms = pause_ms * u64::from(post.device.0[0]) / 1024;
                    sleeper.due_ms = Some(now_ms.saturating_add(pause_ms + spread_ms));
                }
                Delivery::Delivered => {
                    let is_outdated = std::mem::take(&mut sleeper.posts.is_outdated);
                    sleeper.due_ms = is_outdated.then(|| rested_ms(sleeper, waking.times, now_ms));
                    sleeper.posts.tries = 0;
                }
            }
            Ok(())
        })
    }
}
