//! The statements behind trims: chunks, members' swaps, and deleting the start of a history.

use triplicate_protocol::ids::{DeviceId, EntryId};
use triplicate_protocol::limits::LIST_ITEMS;
use triplicate_protocol::wire::Cursor;

use super::Value::Bytes;
use super::tables::{array, integer};
use super::{Slot, SpaceState, StorageError, Tables};

impl Tables<'_> {
    /// The stored chunks, in order.
    pub fn chunks(&mut self) -> Result<Vec<Slot>, StorageError> {
        let sql = "SELECT b.position, b.prior, b.id, b.size
                   FROM chunks c CROSS JOIN batches b
                   WHERE c.space = $1 AND b.space = c.space AND b.position = c.position ORDER BY c.position";
        self.select(sql, &[], Slot::read)
    }

    /// Deletes a chunk from the midst of the history, and counts it out of `state`.
    pub(crate) fn delete_chunk(&mut self, state: &mut SpaceState, chunk: &Slot) -> Result<(), StorageError> {
        self.execute("DELETE FROM chunks WHERE space = $1 AND position = $2", &[integer(chunk.position())])?;
        self.keep_cursors_around(chunk)?;
        self.delete(state, chunk)
    }

    /// Deletes `slots`, which are all the batches up to `floor`, and counts them out of `state`. Their tags stay.
    pub(crate) fn raise_floor(
        &mut self,
        state: &mut SpaceState,
        floor: Cursor,
        slots: &[Slot],
    ) -> Result<(), StorageError> {
        let range = [integer(state.trims.floor.position), integer(floor.position)];
        for sql in [
            "DELETE FROM batches WHERE space = $1 AND position > $2 AND position <= $3",
            "DELETE FROM chunks WHERE space = $1 AND position > $2 AND position <= $3",
            "DELETE FROM pack_runs WHERE space = $1 AND position > $2 AND position <= $3",
            "DELETE FROM replaced_cursors WHERE space = $1 AND position > $2 AND position <= $3",
        ] {
            self.execute(sql, &range)?;
        }
        slots.iter().for_each(|slot| state.subtract(slot));
        state.trims.floor = floor;
        Ok(())
    }

    /// Deletes up to `limit` of the tags that no batch after `position` carries. Returns whether that was all.
    pub(crate) fn delete_tags(&mut self, position: u64, limit: usize) -> Result<bool, StorageError> {
        let sql = "SELECT tag FROM tags WHERE space = $1 AND position <= $2 ORDER BY tag LIMIT $3";
        let tags = self.select(sql, &[integer(position), integer(limit as u64)], |row| array::<16>(row, 0))?;
        if let (Some(first), Some(last)) = (tags.first(), tags.last()) {
            let sql = "DELETE FROM tags WHERE space = $1 AND position <= $2 AND tag BETWEEN $3 AND $4";
            self.execute(sql, &[integer(position), Bytes(first), Bytes(last)])?;
        }
        Ok(tags.len() < limit)
    }

    /// The trim that each member has swapped to, in the order of their ids, and no more than a message can list.
    pub fn swaps(&mut self) -> Result<Vec<(DeviceId, EntryId)>, StorageError> {
        let sql = "SELECT device, entry FROM swaps WHERE space = $1 ORDER BY device LIMIT $2";
        self.select(sql, &[integer(LIST_ITEMS as u64)], |row| Ok((DeviceId(array(row, 0)?), EntryId(array(row, 1)?))))
    }

    /// Records or forgets a member's swap, and counts any change in `state`.
    pub(crate) fn set_swap(
        &mut self,
        state: &mut SpaceState,
        device: DeviceId,
        trim: Option<EntryId>,
    ) -> Result<(), StorageError> {
        let (sql, device) = ("SELECT entry FROM swaps WHERE space = $1 AND device = $2", Bytes(&device.0));
        if self.select(sql, &[device], |row| array(row, 0).map(EntryId))?.pop() == trim {
            return Ok(());
        }
        state.trims.swaps = state.trims.swaps.wrapping_add(1);
        let Some(trim) = trim else {
            return self.execute("DELETE FROM swaps WHERE space = $1 AND device = $2", &[device]);
        };
        let sql = "INSERT INTO swaps (space, device, entry) VALUES ($1, $2, $3)
                   ON CONFLICT (space, device) DO UPDATE SET entry = $3";
        self.execute(sql, &[device, Bytes(&trim.0)])
    }
}
