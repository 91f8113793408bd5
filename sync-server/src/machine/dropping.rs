//! Deleting the history that a trim replaces.
//!
//! It goes oldest first, in small transactions that each leave a whole space with a shorter history. So other writers
//! get their turns, and after a kill any node goes on from what is stored.

use std::collections::{BTreeSet, HashSet};
use std::sync::atomic::Ordering::SeqCst;

use triplicate_protocol::batch::Batch;
use triplicate_protocol::ids::{BatchId, EntryId, SpaceId};
use triplicate_protocol::membership::Roster;
use triplicate_protocol::wire::Cursor;

use super::node::{Node, Space};
use super::{history, trims};
use crate::storage::{Access, Slot, SpaceState, StorageError, Tables, Waiting};

/// About the most that one step deletes of each kind.
const STEP_ROWS: usize = 1024;
const STEP_BYTES: u64 = 4 << 20;

/// Counts one thread as dropping a space's history, until it is dropped.
struct Claim<'a>(&'a Node, SpaceId);

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.dropping.lock().remove(&self.1);
    }
}

impl Node {
    /// Drops what is due in the space for as long as `goes_on`, unless another thread is at it: a crowd of devices must
    /// not tie up a thread each. Returns whether the space's sessions should be told.
    pub fn drop_history(&self, id: SpaceId, now_ms: u64, goes_on: impl Fn() -> bool) -> Result<bool, StorageError> {
        if !self.dropping.lock().insert(id) {
            return Ok(false);
        }
        let _claim = Claim(self, id);
        self.join_in_dropping(id, now_ms, goes_on).map(|()| true)
    }

    /// Drops what is due in the space for as long as `goes_on`, whoever else is at it.
    pub(super) fn join_in_dropping(
        &self,
        id: SpaceId,
        now_ms: u64,
        goes_on: impl Fn() -> bool,
    ) -> Result<(), StorageError> {
        // Held throughout, so that the roster is neither judged under the writers' lock nor again for each step.
        let _shared = self.storage.transact(Access::Read, id, |tables| self.look(tables))?;
        let work = |tables: &mut Tables<'_>| {
            let Some(mut space) = self.look(tables)? else { return Ok(false) };
            step(tables, &mut space, now_ms)?;
            tables.save(&space.state).map(|()| space.state.trims.is_due(now_ms))
        };
        let mut result = Ok(true);
        while result == Ok(true) && goes_on() {
            result = self.storage.transact(Access::Write, id, work);
        }
        self.owes_scrub.store(true, SeqCst);
        result.and_then(|_| self.scrub())
    }

    /// Clears dropped history out of the storage's log, if some may still be there.
    pub fn scrub(&self) -> Result<(), StorageError> {
        let result = if self.owes_scrub.swap(false, SeqCst) { self.storage.scrub() } else { Ok(true) };
        self.owes_scrub.fetch_or(result != Ok(true), SeqCst);
        result.map(drop)
    }
}

fn step(tables: &mut Tables<'_>, space: &mut Space, now_ms: u64) -> Result<(), StorageError> {
    let (membership, state) = (space.membership.clone(), &mut space.state);
    // One at a time, since each can delete the chunks on which another rests.
    let find = |is_next: &dyn Fn(&Waiting) -> bool| state.trims.waiting.iter().position(is_next);
    let Some(index) = find(&|it| it.due_ms.is_none()).or_else(|| find(&|it| it.due_ms <= Some(now_ms))) else {
        return Ok(());
    };
    let (roster, Waiting { trim: id, is_ours, .. }) = (&membership.roster, state.trims.waiting[index]);
    let trim = roster.trim(id).ok_or_else(|| StorageError::Damaged(format!("trim {id} is missing")))?;
    let is_ours = is_ours || history::includes(tables, state, trim.up_to)?;
    state.trims.waiting[index] = Waiting { trim: id, due_ms: None, is_ours };

    let (kept, replaced) = (chunks_of(roster, &with_successors(roster, id)), roster.replaced_by(&[id]));
    let is_done = (!is_ours || delete_up_to(tables, state, trim.up_to, &kept)?)
        && delete_chunks(tables, state, &(&chunks_of(roster, &replaced) - &kept))?
        && tables.delete_tags(state.trims.floor.position, STEP_ROWS)?;
    if is_done {
        state.trims.waiting.remove(index);
        state.trims.dropped.retain(|earlier| !replaced.contains(earlier));
        state.trims.dropped.push(id);
        trims::review(tables, space, now_ms)?;
    }
    Ok(())
}

/// A trim, and those that replace it.
fn with_successors(roster: &Roster, id: EntryId) -> BTreeSet<EntryId> {
    let mut found = BTreeSet::from([id]);
    for (entry, trim) in roster.trims() {
        if trim.bases.iter().chain(&trim.rejects).any(|earlier| found.contains(earlier)) {
            found.insert(entry.id());
        }
    }
    found
}

fn chunks_of(roster: &Roster, trims: &BTreeSet<EntryId>) -> HashSet<BatchId> {
    let chosen = roster.trims().filter(|(entry, _)| trims.contains(&entry.id()));
    chosen.flat_map(|(_, trim)| trim.chunks.iter().copied()).collect()
}

/// Cuts `slots` down to one step's worth. Returns whether that is sure to be all there are.
fn fit_step(slots: &mut Vec<Slot>) -> bool {
    let (all, sizes) = (slots.len(), slots.iter().take(STEP_ROWS).map(|slot| slot.bytes));
    slots.truncate(history::how_many_fit(sizes, STEP_BYTES));
    slots.len() == all && all < STEP_ROWS
}

/// Takes a step, and returns whether it was the last.
fn delete_up_to(
    tables: &mut Tables<'_>,
    state: &mut SpaceState,
    up_to: Cursor,
    kept: &HashSet<BatchId>,
) -> Result<bool, StorageError> {
    if up_to.position <= state.trims.floor.position {
        return Ok(true);
    }
    let mut slots = tables.slots(state.trims.floor.position, STEP_ROWS)?;
    slots.retain(|slot| slot.position() <= up_to.position);
    let is_last = fit_step(&mut slots);
    // An earlier trim named it too. It moves to the head, since no cursor below the floor could lead past it.
    let moving = slots.iter().filter(|slot| kept.contains(&slot.id)).map(|slot| {
        let body = tables.bodies(slot.position(), slot.position())?.pop().unwrap_or_default();
        Batch::parse(body).map_err(|error| StorageError::Damaged(error.to_string()))
    });
    let moving: Vec<Batch> = moving.collect::<Result<_, _>>()?;
    tables.raise_floor(state, slots.last().filter(|_| !is_last).map_or(up_to, Slot::after), &slots)?;
    moving.iter().try_for_each(|chunk| tables.append(state, chunk).map(drop))?;
    Ok(is_last)
}

/// Takes a step, and returns whether it was the last.
fn delete_chunks(
    tables: &mut Tables<'_>,
    state: &mut SpaceState,
    ids: &HashSet<BatchId>,
) -> Result<bool, StorageError> {
    let mut slots = tables.chunks()?;
    slots.retain(|slot| ids.contains(&slot.id));
    let is_last = fit_step(&mut slots);
    slots.iter().try_for_each(|slot| tables.delete_chunk(state, slot))?;
    Ok(is_last)
}
