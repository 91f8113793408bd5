//! Reading a space's history: checking cursors, pages and listings.

use std::collections::BTreeSet;

use serde_bytes::ByteBuf;
use triplicate_protocol::ids::BatchId;
use triplicate_protocol::limits::{BATCHES_PER_MESSAGE, SEALED_BATCH_BYTES};
use triplicate_protocol::wire::{Cursor, Item, Pull, SpaceReply};

use crate::storage::{Slot, SpaceState, StorageError, Tables};

/// Bounds what one reply holds in memory while its device reads it, a lone larger batch aside.
const PAGE_BYTES: u64 = 2 << 20;

/// Up to `limit` batches after `cursor`, or `None` if it is not part of the history.
fn slots_after(
    tables: &mut Tables<'_>,
    state: &SpaceState,
    cursor: Cursor,
    limit: usize,
) -> Result<Option<Vec<Slot>>, StorageError> {
    let (head, floor) = (state.head, state.trims.floor);
    if (1..floor.position).contains(&cursor.position) {
        return Ok(None);
    }
    if cursor.position >= head.position {
        return Ok((cursor == head || cursor.position == 0).then(Vec::new));
    }
    let mut slots = tables.slots(cursor.position, limit + 1)?;
    // A pack may have replaced the batch on either side of the cursor, or both.
    let is_known = cursor.position == 0
        || cursor == floor
        || slots.first().is_some_and(|slot| slot.before == cursor || slot.after() == cursor)
        || tables.was_replaced(cursor)?;
    slots.retain(|slot| slot.position() > cursor.position);
    slots.truncate(limit);
    Ok(is_known.then_some(slots))
}

/// Whether `cursor` is part of the history.
pub(super) fn includes(tables: &mut Tables<'_>, state: &SpaceState, cursor: Cursor) -> Result<bool, StorageError> {
    Ok(cursor.position == 0 || slots_after(tables, state, cursor, 0)?.is_some())
}

/// Whether a condition can be judged from `since`: it is part of the history, and no trim has dropped what followed it.
pub(super) fn is_whole_after(tables: &mut Tables<'_>, state: &SpaceState, since: Cursor) -> Result<bool, StorageError> {
    Ok(since.position >= state.trims.floor.position && includes(tables, state, since)?)
}

pub(super) fn list(tables: &mut Tables<'_>, state: &SpaceState, after: Cursor) -> Result<SpaceReply, StorageError> {
    let slots = slots_after(tables, state, after, BATCHES_PER_MESSAGE)?;
    Ok(slots.map_or(SpaceReply::Diverged, |slots| SpaceReply::Listing(slots.iter().map(|slot| slot.id).collect())))
}

/// The answer to `pull`, or `None` while there is nothing new. Batches in `own` are named rather than sent.
pub(super) fn page(
    tables: &mut Tables<'_>,
    state: &SpaceState,
    pull: &Pull,
    own: impl Iterator<Item = BatchId>,
) -> Result<Option<SpaceReply>, StorageError> {
    let limit = (pull.max_items as usize).clamp(1, BATCHES_PER_MESSAGE);
    let Some(mut slots) = slots_after(tables, state, pull.after, limit + 1)? else {
        return Ok(Some(SpaceReply::Diverged));
    };
    let (head, found) = (state.head, slots.len());
    if pull.after.position == head.position {
        return Ok(None);
    }
    let known: BTreeSet<BatchId> = pull.have.iter().copied().chain(own).collect();
    let is_known = |slot: &Slot| known.contains(&slot.id);
    let sizes = slots.iter().take(limit).map(|slot| if is_known(slot) { 0 } else { slot.bytes });
    slots.truncate(how_many_fit(sizes, u64::from(pull.max_bytes).min(PAGE_BYTES)));

    let mut items = Vec::with_capacity(slots.len());
    for stretch in slots.chunk_by(|one, next| is_known(one) == is_known(next)) {
        if is_known(&stretch[0]) {
            items.extend(stretch.iter().map(|slot| Item::Known(slot.id)));
        } else {
            let bodies = tables.bodies(stretch[0].position(), stretch[stretch.len() - 1].position())?;
            items.extend(bodies.into_iter().map(|body| Item::Batch(ByteBuf::from(body))));
        }
    }
    // A trim may have deleted the newest batches, so the last page leads to the head even if it is empty.
    let next = slots.last().filter(|_| slots.len() < found).map_or(head, Slot::after);
    Ok(Some(SpaceReply::Page { items, next, end: head.position }))
}

/// How many of `sizes` go in a message that ends once it reaches `target` and must fit a frame. At least one does.
pub(crate) fn how_many_fit(sizes: impl Iterator<Item = u64>, target: u64) -> usize {
    let mut total = 0;
    let fits = |(index, size): &(usize, u64)| {
        let fits = *index == 0 || (total < target && total + size <= SEALED_BATCH_BYTES as u64);
        total += size;
        fits
    };
    sizes.enumerate().take_while(fits).count()
}
