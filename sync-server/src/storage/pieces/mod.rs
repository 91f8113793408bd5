//! Where attachments' bytes are kept. The database says which there should be; only this says which there are.

#[cfg(feature = "s3")]
mod bucket;
mod folder;
mod memory;

use std::ops::Range;
use std::sync::Arc;

use folder::Folder;
pub use memory::Memory;
use triplicate_protocol::attachment::{AttachmentId, MANIFEST, Manifest};
use triplicate_protocol::ids::SpaceId;

use super::StorageError;
use crate::{DataDir, RelayError, S3Config};

/// A store of pieces. Its calls block, and take only pieces that the id has.
pub trait Pieces: Send + Sync {
    /// Stores a piece that has been checked. It outlives the process, but perhaps not a power cut.
    fn put(&self, space: SpaceId, id: AttachmentId, piece: u32, bytes: Vec<u8>) -> Result<(), StorageError>;
    /// Reads a piece, unchecked.
    fn get(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<Option<Vec<u8>>, StorageError>;
    /// Counts a damaged piece as missing.
    fn discard(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<(), StorageError>;
    /// The missing pieces, in order. If there are none, all are durable when this returns.
    fn settle(&self, space: SpaceId, id: AttachmentId) -> Result<Vec<Range<u32>>, StorageError>;
    /// Deletes whatever there is of these attachments.
    fn remove(&self, space: SpaceId, ids: &[AttachmentId]) -> Result<(), StorageError>;
    /// Deletes all of a space's attachments.
    fn remove_space(&self, space: SpaceId) -> Result<(), StorageError>;
    /// How many calls at once keep one transfer moving. More would only take the processor from operations.
    fn width(&self) -> usize {
        4
    }
}

impl dyn Pieces + '_ {
    /// The manifest, if it is there and sound.
    pub(crate) fn manifest(&self, space: SpaceId, id: AttachmentId) -> Result<Option<Manifest>, StorageError> {
        Ok(self.get(space, id, MANIFEST)?.and_then(|bytes| Manifest::parse(id, bytes).ok()))
    }
}

/// Opens the bucket if one is given, else the data folder's store. This blocks, so call it outside tokio.
pub fn open(data: &DataDir, s3: Option<&S3Config>) -> Result<Arc<dyn Pieces>, RelayError> {
    match s3 {
        None => Ok(Arc::new(Folder::new(data.attachments())?)),
        #[cfg(feature = "s3")]
        Some(config) => Ok(Arc::new(bucket::Bucket::open(config)?)),
        #[cfg(not(feature = "s3"))]
        Some(_) => Err(RelayError::Setting("this relay was built without the `s3` feature".into())),
    }
}

/// Joins rising numbers into ranges.
pub(crate) fn ranges(pieces: impl IntoIterator<Item = u32>) -> Vec<Range<u32>> {
    let mut ranges: Vec<Range<u32>> = Vec::new();
    for piece in pieces {
        match ranges.last_mut() {
            Some(last) if last.end == piece => last.end += 1,
            _ => ranges.push(piece..piece + 1),
        }
    }
    ranges
}
