//! Waking devices for which others' work waits.
//!
//! A connection proves nothing, since a suspended phone's stays open. So a device counts as keeping up only if it pulls
//! past a batch within a delay. `marks` judges that for each space, and `posts` makes one post of all a device's spaces.
//! Appending and pulling only leave a note in memory.

mod marks;
mod posts;

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;
pub use posts::{Delivery, Post};
use triplicate_protocol::ids::{DeviceId, SpaceId};
use triplicate_protocol::limits::WAKE_TOKEN_BYTES;
use triplicate_protocol::link::Token;
use triplicate_protocol::membership::Roster;
use triplicate_protocol::wire::{Reason, Refusal};

use super::node::{Failure, Node};
use crate::storage::{Access, Mark, Posts, Sleeper, StorageError, Tables};

/// How soon and how often a device is woken.
#[derive(Debug, Clone, Copy)]
pub struct WakeTimes {
    /// How long it has to fetch a batch by itself.
    pub delay_ms: u64,
    /// The least time between two posts about it.
    pub interval_ms: u64,
}

pub(super) struct Waking {
    times: WakeTimes,
    notes: Mutex<BTreeMap<SpaceId, marks::Notes>>,
    /// What spaces' marks now say of a device, and its own row does not yet.
    news: Mutex<BTreeSet<(DeviceId, News)>>,
    /// How far to move marks once their devices' rows say that work waits. Until then their lag shows what a kill lost.
    held_back: Mutex<BTreeMap<SpaceId, BTreeMap<DeviceId, u64>>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum News {
    Came,
    WorkWaits,
}

impl Node {
    /// Gives sessions the capability. From then on, call [`Node::review_wakes`] about every second and
    /// [`Node::recover_wakes`] now and then, and [`Node::claim_post`] for each device that the storage says is due.
    pub fn start_waking(&self, times: WakeTimes) {
        let (notes, news, held_back) = Default::default();
        self.waking.get_or_init(|| Waking { times, notes, news, held_back });
    }

    /// Takes a device's token, in a space whose history it knows to end at `head`. The same again writes nothing.
    pub(super) fn set_wake_token(
        &self,
        (space, head): (SpaceId, u64),
        device: DeviceId,
        token: Option<Token>,
        now_ms: u64,
        may_write: impl FnOnce() -> Result<(), Refusal>,
    ) -> Result<(), Failure> {
        let Some(waking) = self.waking.get() else { return Ok(()) };
        if token.as_ref().is_some_and(|token| !(1..=WAKE_TOKEN_BYTES).contains(&token.0.len())) {
            let detail = format!("a wake token must have from 1 to {WAKE_TOKEN_BYTES} bytes");
            return Err(Refusal::new(Reason::Invalid, detail).into());
        }
        let is_marked = self.storage.transact(Access::Read, space, |tables| tables.has_mark(device))?;
        let known = self.storage.sleeper(device)?;
        let (has_new_mark, has_new_token) =
            (is_marked != token.is_some(), known.as_ref().map(|it| &it.token) != token.as_ref());
        if has_new_mark || has_new_token {
            may_write()?;
        }
        // The mark comes first, since a token with none is taken for a stray.
        if has_new_mark {
            let now = self.storage.transact(Access::Write, space, |tables| {
                let Some(found) = self.look(tables)? else { return Ok(head) };
                match token.is_some() && found.state.ended.is_none() && is_member(found.roster(), device) {
                    true => {
                        tables.set_mark(device, Mark { position: head.min(found.state.head.position), waits: 0 })?
                    }
                    false => tables.delete_mark(device)?,
                }
                Ok(found.state.head.position)
            })?;
            if now > head {
                self.note_appended(space, now, now_ms);
            }
        }
        if has_new_token {
            self.storage.change_sleeper(device, |sleeper, tables| {
                // Work that was judged under the old token is not judged again, and the device may yet fail to fetch it.
                let due_ms = tables.has_waiting_work()?.then(|| now_ms.saturating_add(waking.times.delay_ms));
                *sleeper = token.clone().map(|token| Sleeper { token, due_ms, posts: Posts::default() });
                Ok(())
            })?;
        } else if known.is_some_and(|it| it.posts.unanswered > 0)
            // Stored at once if it can be: nothing would show that a kill had lost it, and the next post would be long delayed.
            && self.tell_sleeper(device, News::Came, waking.times, now_ms).is_err()
        {
            waking.news.lock().insert((device, News::Came));
        }
        Ok(())
    }

    /// Finds what a node that was killed had only in memory, and deletes the tokens of devices that have no space left.
    pub fn recover_wakes(&self, now_ms: u64) -> Result<(), StorageError> {
        for space in self.storage.spaces_past_marks()? {
            if let Some(state) = self.storage.transact(Access::Read, space, |tables| tables.state())? {
                self.note_appended(space, state.head.position, now_ms);
            }
        }
        self.storage.stray_sleepers()?.into_iter().try_for_each(|device| {
            self.storage.change_sleeper(device, |sleeper, tables| {
                let is_stray = !tables.has_marks()?;
                sleeper.take_if(|_| is_stray);
                Ok(())
            })
        })
    }
}

/// Whether a device may be woken for a space.
pub(crate) fn is_member(roster: &Roster, device: DeviceId) -> bool {
    roster.members().get(&device).is_some_and(|member| member.role.is_some() && !member.is_locked_out)
}

/// Ends the posts for those who have left, or were removed or locked out.
pub(super) fn follow_roster(tables: &mut Tables<'_>, roster: &Roster) -> Result<(), StorageError> {
    tables.marks()?.into_keys().filter(|device| !is_member(roster, *device)).try_for_each(|it| tables.delete_mark(it))
}
