//! Downloads, and asking the members for what they do not find.

use std::sync::Arc;

use serde_bytes::ByteBuf;
use triplicate_protocol::attachment::{AttachmentId, MANIFEST, Manifest};
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::wire::{ATTACHMENTS_PER_MESSAGE, AttachmentReply, SpaceReply};

use super::Errand;
use crate::machine::node::{Caller, Failure, Space};
use crate::storage::{Access, Attachment, Standing, StorageError, Tables};

/// Ids can be invented, so each member has this many rows for those that the relay never held. Its oldest make way.
const ASKS_PER_MEMBER: usize = 1024;

impl Errand<'_> {
    pub(super) fn get(&mut self, id: AttachmentId, piece: u32) -> Result<AttachmentReply, Failure> {
        let found = self.find_or_adopt(id)?;
        let bytes = match found.held() {
            None => None,
            Some(_) if piece == MANIFEST => self.read_manifest(id)?.map(|manifest| manifest.bytes().to_vec()),
            Some(_) => self.read_chunk(id, piece)?,
        };
        if bytes.is_none() && !is_noted(found.row, &found.space, self.caller.device) {
            self.note_lack(id)?;
        }
        Ok(bytes.map_or(AttachmentReply::Absent, |bytes| AttachmentReply::Piece(ByteBuf::from(bytes))))
    }

    /// The manifest to check chunks against.
    pub(super) fn manifest(&mut self, id: AttachmentId) -> Result<Option<Arc<Manifest>>, StorageError> {
        let cached = self.node.manifests.lock().get(id);
        if cached.is_some() { Ok(cached) } else { self.read_manifest(id) }
    }

    fn read_manifest(&mut self, id: AttachmentId) -> Result<Option<Arc<Manifest>>, StorageError> {
        let Some(bytes) = self.node.pieces.get(self.space, id, MANIFEST)? else { return Ok(None) };
        match Manifest::parse(id, bytes) {
            Ok(manifest) => Ok(Some(self.node.manifests.lock().keep(Arc::new(manifest)))),
            Err(_) => self.discard(id, MANIFEST).map(|()| None),
        }
    }

    fn read_chunk(&mut self, id: AttachmentId, piece: u32) -> Result<Option<Vec<u8>>, StorageError> {
        let Some(manifest) = self.manifest(id)? else { return Ok(None) };
        match self.node.pieces.get(self.space, id, piece)? {
            Some(bytes) if manifest.check(piece, &bytes).is_err() => self.discard(id, piece).map(|()| None),
            found => Ok(found),
        }
    }

    fn discard(&mut self, id: AttachmentId, piece: u32) -> Result<(), StorageError> {
        let problem = format!("piece {piece} of attachment {id} in space {} does not match its hash", self.space);
        self.output.storage_error = Some(StorageError::Damaged(problem));
        self.node.pieces.discard(self.space, id, piece)
    }

    fn note_lack(&mut self, id: AttachmentId) -> Result<(), Failure> {
        let device = self.caller.device;
        self.visit(Access::Write, |tables, space| {
            let row = tables.attachment(id)?;
            if !is_noted(row, space, device) {
                let standing = Standing::Asked { by: device, is_seconded: false };
                let mut row = row.unwrap_or(Attachment { id, standing, offered: 0, lack: 0 });
                if let Standing::Asked { by, is_seconded } = &mut row.standing {
                    *is_seconded |= *by != device;
                }
                tables.save_lack(&mut space.state, row)?;
                tables.forget_asks(device, ASKS_PER_MEMBER)?;
            }
            Ok(())
        })?;
        self.output.changed = Some(self.space);
        Ok(())
    }
}

/// Whether the device's asking would add nothing, and the id is sure to be among those that are sent on opening.
fn is_noted(row: Option<Attachment>, space: &Space, device: DeviceId) -> bool {
    row.is_some_and(|row| {
        let seconds = matches!(row.standing, Standing::Asked { by, is_seconded: false } if by != device);
        row.lack > 0 && space.state.lacks.saturating_sub(row.lack) < ATTACHMENTS_PER_MESSAGE as u64 && !seconds
    })
}

/// What to tell a device that was last `told` of the space as it was then, if anything.
pub(in crate::machine) fn lacks(
    tables: &mut Tables<'_>,
    space: &Space,
    caller: Caller,
    told: Option<&Space>,
) -> Result<Option<SpaceReply>, StorageError> {
    let told = told.map_or(0, |told| told.state.lacks);
    if !caller.has_attachments || space.state.lacks == told {
        return Ok(None);
    }
    let ids = tables.lacks(told, ATTACHMENTS_PER_MESSAGE)?;
    Ok((!ids.is_empty()).then_some(SpaceReply::Lacks(ids)))
}
