//! Pieces in memory, for relays that tests start.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::ids::SpaceId;

use super::{Pieces, ranges};
use crate::storage::StorageError;

type Stored = BTreeMap<(SpaceId, AttachmentId, u32), Arc<Vec<u8>>>;

/// Pieces that use no files and no threads.
#[derive(Default)]
pub struct Memory(Mutex<Stored>);

impl Memory {
    /// A copy of everything stored now. The two share their bytes.
    pub fn snapshot(&self) -> Self {
        Self(Mutex::new(self.0.lock().clone()))
    }

    /// Replaces everything with the content of another store.
    pub fn restore(&self, snapshot: &Self) {
        let copy = snapshot.0.lock().clone();
        *self.0.lock() = copy;
    }
}

impl Pieces for Memory {
    fn put(&self, space: SpaceId, id: AttachmentId, piece: u32, bytes: Vec<u8>) -> Result<(), StorageError> {
        self.0.lock().insert((space, id, piece), Arc::new(bytes));
        Ok(())
    }

    fn get(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<Option<Vec<u8>>, StorageError> {
        let found = self.0.lock().get(&(space, id, piece)).cloned();
        Ok(found.map(Arc::unwrap_or_clone))
    }

    fn discard(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<(), StorageError> {
        self.0.lock().remove(&(space, id, piece));
        Ok(())
    }

    fn settle(&self, space: SpaceId, id: AttachmentId) -> Result<Vec<Range<u32>>, StorageError> {
        let stored = self.0.lock();
        Ok(ranges((0..id.pieces()).filter(|piece| !stored.contains_key(&(space, id, *piece)))))
    }

    fn remove(&self, space: SpaceId, ids: &[AttachmentId]) -> Result<(), StorageError> {
        self.0.lock().retain(|(owner, id, _), _| *owner != space || !ids.contains(id));
        Ok(())
    }

    fn remove_space(&self, space: SpaceId) -> Result<(), StorageError> {
        self.0.lock().retain(|(owner, ..), _| *owner != space);
        Ok(())
    }
}
