//! The cursors of batches that packs have replaced, and of chunks that later trims have. A device that was away goes on
//! from its own, and lists nothing.

use triplicate_protocol::codec;
use triplicate_protocol::wire::Cursor;

use super::Value::Bytes;
use super::tables::{count, decoded, integer};
use super::{Slot, StorageError, Tables};

/// How far behind the head a cursor is kept. For a device further behind, a listing costs little beside its download.
const KEPT_POSITIONS: u64 = 1 << 16;

/// How far a cursor is behind its pack, and enough of its hash to tell it from another history's.
type Mark = (u64, [u8; 4]);

fn mark(cursor: Cursor, pack_position: u64) -> Mark {
    (pack_position.saturating_sub(cursor.position), std::array::from_fn(|index| cursor.hash[index]))
}

impl Tables<'_> {
    /// Keeps the cursors of the batches that `pack` has replaced, and drops those that are too far behind it.
    pub(crate) fn keep_cursors<'s>(
        &mut self,
        pack: &Slot,
        replaced: impl Iterator<Item = &'s Slot>,
    ) -> Result<(), StorageError> {
        let position = pack.position();
        let marks: Vec<Mark> =
            replaced.map(|slot| mark(slot.after(), position)).filter(|(behind, _)| *behind < KEPT_POSITIONS).collect();
        let Some((furthest, _)) = marks.iter().max() else { return Ok(()) };
        let sql = "DELETE FROM replaced_cursors WHERE space = $1 AND position < $2";
        self.execute(sql, &[integer(position.saturating_sub(KEPT_POSITIONS))])?;
        self.add_marks(position, position - furthest, &codec::encode(&marks))
    }

    /// Keeps the cursors on either side of a chunk that is being deleted, under its own position.
    pub(super) fn keep_cursors_around(&mut self, chunk: &Slot) -> Result<(), StorageError> {
        let marks = [chunk.before, chunk.after()].map(|cursor| mark(cursor, chunk.position()));
        self.add_marks(chunk.position(), chunk.before.position, &codec::encode(&marks[..]))
    }

    /// Gives `target` all the cursors that are kept here.
    pub(crate) fn copy_cursors(&mut self, target: &mut Tables<'_>) -> Result<(), StorageError> {
        let sql = "SELECT position, lowest, marks FROM replaced_cursors WHERE space = $1";
        let rows = self.select(sql, &[], |row| Ok((count(row, 0)?, count(row, 1)?, row.bytes(2)?.to_vec())))?;
        rows.iter().try_for_each(|(position, lowest, marks)| target.add_marks(*position, *lowest, marks))
    }

    fn add_marks(&mut self, position: u64, lowest: u64, marks: &[u8]) -> Result<(), StorageError> {
        let sql = "INSERT INTO replaced_cursors (space, position, lowest, marks) VALUES ($1, $2, $3, $4)";
        self.execute(sql, &[integer(position), integer(lowest), Bytes(marks)])
    }

    /// Whether `cursor` is that of a batch that a pack or a trim has replaced.
    pub(crate) fn was_replaced(&mut self, cursor: Cursor) -> Result<bool, StorageError> {
        let sql = "SELECT position, marks FROM replaced_cursors WHERE space = $1 AND position >= $2 AND lowest <= $2";
        let matches = self.select(sql, &[integer(cursor.position)], |row| {
            Ok(decoded::<Vec<Mark>>(row, 1)?.contains(&mark(cursor, count(row, 0)?)))
        })?;
        Ok(matches.contains(&true))
    }
}
