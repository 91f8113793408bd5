//! The manifests in use, which every chunk is checked against. One bound serves all of a node's connections.

use std::collections::HashMap;
use std::sync::Arc;

use triplicate_protocol::attachment::{AttachmentId, Manifest};

/// Each of the two generations holds about this much.
const GENERATION_BYTES: usize = 8 << 20;
const ENTRY_BYTES: usize = 256;

/// An id fixes its manifest, so none is ever out of date. One that goes unused for a generation is dropped.
#[derive(Default)]
pub(in crate::machine) struct Manifests {
    newer: HashMap<AttachmentId, Arc<Manifest>>,
    newer_bytes: usize,
    older: HashMap<AttachmentId, Arc<Manifest>>,
}

impl Manifests {
    pub fn get(&mut self, id: AttachmentId) -> Option<Arc<Manifest>> {
        self.newer.get(&id).cloned().or_else(|| self.older.remove(&id).map(|manifest| self.keep(manifest)))
    }

    pub fn keep(&mut self, manifest: Arc<Manifest>) -> Arc<Manifest> {
        if self.newer_bytes >= GENERATION_BYTES {
            (self.older, self.newer_bytes) = (std::mem::take(&mut self.newer), 0);
        }
        if self.newer.insert(manifest.id(), manifest.clone()).is_none() {
            self.newer_bytes += manifest.bytes().len() + ENTRY_BYTES;
        }
        manifest
    }
}
