//! Judging, for one space at a time, who has not fetched others' work.

use std::collections::BTreeMap;

use triplicate_protocol::ids::{DeviceId, SpaceId};

use super::{News, Waking};
use crate::machine::Node;
use crate::storage::{Access, Mark, StorageError, Tables};

/// What has happened in a space that its marks do not show yet.
#[derive(Clone, Default)]
pub(super) struct Notes {
    fetched: BTreeMap<DeviceId, u64>,
    /// The first head that is still to be judged, and the last. With the last alone, a busy space would never be.
    heads: Option<[Head; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
struct Head {
    position: u64,
    at_ms: u64,
}

impl Notes {
    /// The head that devices have had their time to fetch. A clock that was set back does not put that off.
    fn due(&self, now_ms: u64, delay_ms: u64) -> Option<Head> {
        self.heads?.into_iter().rfind(|head| now_ms.abs_diff(head.at_ms) >= delay_ms)
    }

    /// Takes out what has been stored. More may have come meanwhile.
    fn strike(&mut self, stored: &Self, judged: Option<Head>) {
        self.fetched.retain(|device, position| stored.fetched.get(device) != Some(position));
        if let Some(judged) = judged {
            self.heads = self.heads.filter(|[_, last]| *last != judged).map(|[_, last]| [last; 2]);
        }
    }
}

impl Node {
    pub(in crate::machine) fn note_appended(&self, space: SpaceId, position: u64, at_ms: u64) {
        if let Some(waking) = self.waking.get() {
            let (mut notes, head) = (waking.notes.lock(), Head { position, at_ms });
            let [_, last] = notes.entry(space).or_default().heads.get_or_insert([head; 2]);
            if position > last.position {
                *last = head;
            }
        }
    }

    pub(in crate::machine) fn note_fetched(&self, space: SpaceId, device: DeviceId, position: u64) {
        if let Some(waking) = self.waking.get() {
            let mut notes = waking.notes.lock();
            let fetched = notes.entry(space).or_default().fetched.entry(device).or_default();
            *fetched = position.max(*fetched);
        }
    }

    /// Stores how far devices have fetched, and makes a post due for those that have fallen behind, for as long as it
    /// `goes_on`. What fails is kept for the next call, unless it is damaged.
    pub fn review_wakes(&self, now_ms: u64, goes_on: impl Fn() -> bool) -> Result<(), StorageError> {
        let Some(waking) = self.waking.get() else { return Ok(()) };
        let mut damage = Ok(());
        // One damaged row must not hold up the rest.
        let mut pass_damage = |outcome| match outcome {
            Err(error @ StorageError::Damaged(_)) => {
                damage = Err(error);
                Ok(())
            }
            outcome => outcome,
        };
        let spaces = Vec::from_iter(waking.notes.lock().keys().copied());
        for space in spaces.into_iter().take_while(|_| goes_on()) {
            let notes = waking.notes.lock().get(&space).cloned().unwrap_or_default();
            let due = notes.due(now_ms, waking.times.delay_ms);
            if due.is_some() || !notes.fetched.is_empty() {
                pass_damage(self.review(waking, space, &notes.fetched, due.map_or(0, |head| head.position)))?;
                let mut all = waking.notes.lock();
                let mut left = all.remove(&space).unwrap_or_default();
                left.strike(&notes, due);
                all.extend((left.heads.is_some() || !left.fetched.is_empty()).then_some((space, left)));
            }
        }
        let all_news = waking.news.lock().clone();
        for (device, news) in all_news.into_iter().take_while(|_| goes_on()) {
            pass_damage(self.tell_sleeper(device, news, waking.times, now_ms))?;
            waking.news.lock().remove(&(device, news));
        }
        let held_back = waking.held_back.lock().clone();
        for (space, heads) in held_back.into_iter().take_while(|_| goes_on()) {
            pass_damage(self.storage.transact(Access::Write, space, |tables| move_on(tables, &heads)))?;
            waking.held_back.lock().remove(&space);
        }
        damage
    }

    /// A space whose marks stay as they are, as one with none does, costs a read and no write.
    fn review(
        &self,
        waking: &Waking,
        space: SpaceId,
        fetched: &BTreeMap<DeviceId, u64>,
        head: u64,
    ) -> Result<(), StorageError> {
        if self.storage.transact(Access::Read, space, |tables| judge(tables, fetched, head))?.is_empty() {
            return Ok(());
        }
        let moves = self.storage.transact(Access::Write, space, |tables| {
            let moves = judge(tables, fetched, head)?;
            moves.iter().try_for_each(|it| tables.set_mark(it.device, it.to)).map(|()| moves)
        })?;
        waking.news.lock().extend(moves.iter().flat_map(|it| it.news.iter().map(|news| (it.device, *news))));
        for waiting in moves.iter().filter(|it| it.news.contains(&News::WorkWaits)) {
            waking.held_back.lock().entry(space).or_default().insert(waiting.device, head.min(waiting.to.waits));
        }
        Ok(())
    }
}

/// A change to a mark.
struct Move {
    device: DeviceId,
    to: Mark,
    news: Vec<News>,
}

/// Brings every mark up to what its device has `fetched`, and then to `head` unless work waits for it there.
fn judge(tables: &mut Tables<'_>, fetched: &BTreeMap<DeviceId, u64>, head: u64) -> Result<Vec<Move>, StorageError> {
    let (marks, mut moves) = (tables.marks()?, Vec::new());
    // After a failover the history can be shorter than what was noted.
    let end = if marks.is_empty() { 0 } else { tables.state()?.map_or(0, |state| state.head.position) };
    for (device, before) in marks {
        let (fetched, head) = (fetched.get(&device).map_or(0, |it| end.min(*it)), head.min(end));
        let (mut to, mut news) = (Mark { position: before.position.max(fetched), ..before }, Vec::new());
        if (1..=fetched).contains(&to.waits) {
            to.waits = 0;
            news.push(News::Came);
        }
        if to.position < head && tables.has_others_work(device, to.position, head)? {
            to.waits = to.waits.max(head);
            news.push(News::WorkWaits);
        } else {
            to.position = to.position.max(head);
        }
        moves.extend((to != before || !news.is_empty()).then_some(Move { device, to, news }));
    }
    Ok(moves)
}

/// Brings the marks that `judge` held back up to their `heads`.
fn move_on(tables: &mut Tables<'_>, heads: &BTreeMap<DeviceId, u64>) -> Result<(), StorageError> {
    tables.marks()?.into_iter().try_for_each(|(device, mark)| match heads.get(&device) {
        Some(&position) if position > mark.position => tables.set_mark(device, Mark { position, ..mark }),
        _ => Ok(()),
    })
}
