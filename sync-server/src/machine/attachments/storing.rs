//! Uploads: what may be stored, and the promise that it is.

use std::sync::Arc;

use triplicate_protocol::attachment::{AttachmentId, MANIFEST, Manifest};
use triplicate_protocol::membership::Role;
use triplicate_protocol::wire::{AttachmentReply, Reason, Refusal};

use super::Errand;
use crate::machine::node::{Failure, Space, invalid};
use crate::storage::pieces::ranges;
use crate::storage::{Access, Attachment, Pass, Standing, Tables};

/// An attachment as a read found it.
pub(super) struct Found {
    pub space: Space,
    pub row: Option<Attachment>,
    /// If it is not held, the pass of each deletion that would take its bytes.
    passes: Vec<Pass>,
}

impl Found {
    pub fn held(&self) -> Option<Attachment> {
        self.row.filter(Attachment::is_held)
    }
}

impl Errand<'_> {
    pub(super) fn offer(&mut self, id: AttachmentId) -> Result<AttachmentReply, Failure> {
        let found = self.find_or_adopt(id)?;
        let everything = AttachmentReply::Wanted(ranges(0..id.pieces()));
        let Some(mut row) = found.held() else {
            self.admit(&found.space, id, found.row)?;
            return Ok(everything);
        };
        // This comes before looking at the bytes, so that a release cannot take them between the look and the promise.
        if row.offered < found.space.state.head.position {
            let Some(offered) = self.update(id, |row, space| row.offered = space.state.head.position)? else {
                return Ok(everything);
            };
            row = offered;
        }
        let missing = self.node.pieces.settle(self.space, id)?;
        let is_news = missing.is_empty() && (row.standing, row.lack) != (Standing::Promised, 0);
        if is_news && self.update(id, |row, _| (row.standing, row.lack) = (Standing::Promised, 0))?.is_none() {
            return Ok(everything);
        }
        Ok(AttachmentReply::Wanted(missing))
    }

    pub(super) fn put(&mut self, id: AttachmentId, piece: u32, bytes: Vec<u8>) -> Result<AttachmentReply, Failure> {
        let found = self.find(id)?;
        if piece == MANIFEST {
            let manifest = Manifest::parse(id, bytes.clone()).map_err(invalid)?;
            if found.held().is_none() {
                self.admit(&found.space, id, found.row)?;
                if found.passes.iter().any(|pass| *pass != Pass::Resting) {
                    self.node.sweep(self.space, self.now_ms)?;
                }
                self.visit(Access::Write, |tables, space| {
                    hold(tables, space, id, |space, row| self.admit(space, id, row))
                })?;
            }
            self.node.manifests.lock().keep(Arc::new(manifest));
        } else {
            let manifest = if found.held().is_some() { self.manifest(id)? } else { None };
            let no_manifest =
                || Refusal::new(Reason::Conflict, format!("the relay has no manifest of {id}: offer it again"));
            manifest.ok_or_else(no_manifest)?.check(piece, &bytes).map_err(invalid)?;
        }
        self.node.pieces.put(self.space, id, piece, bytes)?;
        Ok(AttachmentReply::Done)
    }

    fn find(&self, id: AttachmentId) -> Result<Found, Failure> {
        self.visit(Access::Read, |tables, space| {
            let row = tables.attachment(id)?;
            let deletions = if row.is_some_and(|row| row.is_held()) { Vec::new() } else { tables.deletions_of(id)? };
            Ok(Found { space: space.clone(), row, passes: deletions.iter().map(|deletion| deletion.pass).collect() })
        })
    }

    /// A database that was lost or restored has no row for some bytes, and no device may have them any more.
    pub(super) fn find_or_adopt(&self, id: AttachmentId) -> Result<Found, Failure> {
        let found = self.find(id)?;
        if found.held().is_some() || !found.passes.is_empty() || self.node.pieces.manifest(self.space, id)?.is_none() {
            return Ok(found);
        }
        self.visit(Access::Write, |tables, space| hold(tables, space, id, |_, _| Ok(())))?;
        self.find(id)
    }

    /// Changes the row, unless it has been released meanwhile.
    fn update(
        &self,
        id: AttachmentId,
        change: impl FnOnce(&mut Attachment, &Space),
    ) -> Result<Option<Attachment>, Failure> {
        self.visit(Access::Write, |tables, space| {
            let Some(mut row) = tables.attachment(id)?.filter(Attachment::is_held) else { return Ok(None) };
            change(&mut row, space);
            tables.save_attachment(&row)?;
            Ok(Some(row))
        })
    }

    /// Whether the device may add an attachment that the space does not hold.
    fn admit(&self, space: &Space, id: AttachmentId, row: Option<Attachment>) -> Result<(), Refusal> {
        let (device, limits) = (self.caller.device, &self.node.limits);
        // The relay cannot tell which ids operations name. Were its own asking enough, a reader could store anything.
        let is_asked_for = row.is_some_and(|row| !row.is_asked_only_by(device));
        if space.roster().role(device) < Some(Role::Writer) && !is_asked_for {
            let detail = "a reader may store only an attachment that another member has asked for";
            return Err(Refusal::new(Reason::NotAllowed, detail));
        }
        if id.size() > limits.attachment_bytes {
            let most = limits.attachment_bytes;
            let detail = format!("the attachment is over this relay's limit of {most} bytes (max-attachment-bytes)");
            return Err(Refusal::new(Reason::TooLarge, detail));
        }
        match limits.space_attachment_bytes.or(limits.space_bytes) {
            Some(quota) if space.state.attachment_bytes.saturating_add(Attachment::charge(id)) > quota => {
                let detail = format!(
                    "the space's attachments would be over their quota of {quota} bytes (max-space-attachment-bytes)"
                );
                Err(Refusal::new(Reason::OverQuota, detail))
            }
            _ => Ok(()),
        }
    }
}

/// Gives an attachment its row and its share of the quota, which come before its first byte.
fn hold(
    tables: &mut Tables<'_>,
    space: &mut Space,
    id: AttachmentId,
    admit: impl FnOnce(&Space, Option<Attachment>) -> Result<(), Refusal>,
) -> Result<(), Failure> {
    let row = tables.attachment(id)?;
    if row.is_some_and(|row| row.is_held()) {
        return Ok(());
    }
    admit(space, row)?;
    let deletions = tables.deletions_of(id)?;
    if deletions.iter().any(|deletion| deletion.pass != Pass::Resting) {
        return Err(Refusal::new(Reason::Unavailable, "an earlier copy of the attachment is being deleted").into());
    }
    deletions.iter().try_for_each(|deletion| tables.advance_deletion(deletion, None))?;
    space.state.attachments += 1;
    space.state.attachment_bytes += Attachment::charge(id);
    let (offered, lack) = (space.state.head.position, row.map_or(0, |row| row.lack));
    Ok(tables.save_attachment(&Attachment { id, standing: Standing::Begun, offered, lack })?)
}
