//! Appending plain batches to many spaces at once.

use triplicate_protocol::batch::Batch;

use super::{Slot, SpaceState, StorageError, Tables};

/// A batch that has no tags or condition and is no pack or chunk, and that was found fit for its space as last seen.
#[derive(Debug)]
pub struct Append {
    /// The space as it must still be.
    pub onto: SpaceState,
    /// The batch.
    pub batch: Batch,
}

impl Append {
    /// Where it goes.
    pub fn slot(&self) -> Slot {
        self.onto.next_slot(&self.batch)
    }

    /// False if the space has changed or may have the batch's work already. Then nothing is written.
    pub(super) fn make(&self, tables: &mut Tables<'_>) -> Result<bool, StorageError> {
        let Some(mut state) = tables.state()?.filter(|state| *state == self.onto) else { return Ok(false) };
        if !tables.packs_over(self.batch.header())?.is_empty() || tables.contains(&self.batch)? {
            return Ok(false);
        }
        tables.append(&mut state, &self.batch)?;
        tables.save(&state).map(|()| true)
    }
}
