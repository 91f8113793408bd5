//! Following a space's trims: which chunks it takes, and which trims have them all.

use std::collections::{BTreeSet, HashSet};

use triplicate_protocol::batch::Batch;
use triplicate_protocol::ids::{BatchId, EntryId};
use triplicate_protocol::membership::{Entry, Roster, Trim};
use triplicate_protocol::wire::TrimProgress;

use super::history;
use super::node::Space;
use crate::storage::{StorageError, Tables, Waiting};

/// Whether a trim that stands, by the chunk's own author, names it.
pub(crate) fn names_chunk(roster: &Roster, chunk: &Batch) -> bool {
    roster.trims().rev().any(|trim| names(trim, chunk))
}

/// Whether the chunk is of a trim that has yet to free any room.
pub(super) fn awaits_chunk(space: &Space, chunk: &Batch) -> bool {
    unfinished(space).any(|trim| names(trim, chunk))
}

fn names((entry, trim): (&Entry, &Trim), chunk: &Batch) -> bool {
    entry.author() == chunk.header().author && trim.chunks.contains(&chunk.id())
}

/// The trims that are neither dropped nor replaced by one that is.
fn unfinished(space: &Space) -> impl Iterator<Item = (&Entry, &Trim)> {
    let dropped = &space.state.trims.dropped;
    let finished: BTreeSet<EntryId> = space.roster().replaced_by(dropped).into_iter().chain(dropped.clone()).collect();
    space.roster().trims().filter(move |(entry, _)| !finished.contains(&entry.id()))
}

/// Starts the grace of each trim that now has all its chunks, and stops that of any whose snapshot no longer counts.
pub(super) fn review(tables: &mut Tables<'_>, space: &mut Space, now_ms: u64) -> Result<(), StorageError> {
    let held: HashSet<BatchId> = tables.chunks()?.iter().map(|slot| slot.id).collect();
    let is_whole = |(entry, trim): &(&Entry, &Trim)| {
        trim.chunks.iter().all(|chunk| held.contains(chunk) && space.roster().counts(entry.author(), *chunk))
    };
    let whole: Vec<(&Entry, &Trim)> = unfinished(space).filter(is_whole).collect();
    let mut waiting = space.state.trims.waiting.clone();
    waiting.retain(|it| it.due_ms.is_none() || whole.iter().any(|(entry, _)| entry.id() == it.trim));
    for (entry, trim) in whole {
        if waiting.iter().all(|it| it.trim != entry.id()) {
            let is_ours = history::includes(tables, &space.state, trim.up_to)?;
            waiting.push(Waiting { trim: entry.id(), due_ms: Some(now_ms.saturating_add(trim.grace_ms)), is_ours });
        }
    }
    space.state.trims.waiting = waiting;
    Ok(())
}

/// Follows a change of membership.
pub(super) fn follow_roster(tables: &mut Tables<'_>, space: &mut Space, now_ms: u64) -> Result<(), StorageError> {
    if !space.has_trim() || space.state.ended.is_some() {
        return Ok(());
    }
    for (device, _) in tables.swaps()? {
        if space.roster().role(device).is_none() {
            tables.set_swap(&mut space.state, device, None)?;
        }
    }
    review(tables, space, now_ms)
}

/// What to tell a device that was last `told` of the space as it was then, if anything.
pub(super) fn progress(
    tables: &mut Tables<'_>,
    space: &Space,
    told: Option<&Space>,
) -> Result<Option<TrimProgress>, StorageError> {
    let version =
        |space: &Space| (space.has_trim(), space.state.trims.dropped.last().copied(), space.state.trims.swaps);
    if !space.has_trim() || told.map(version) == Some(version(space)) {
        return Ok(None);
    }
    Ok(Some(TrimProgress { dropped: space.state.trims.dropped.last().copied(), swapped: tables.swaps()? }))
}
