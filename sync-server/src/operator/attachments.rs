//! Checking and copying attachments. No transaction stays open while their bytes are read.

use std::ops::Range;

use triplicate_protocol::attachment::{AttachmentId, MANIFEST};
use triplicate_protocol::ids::SpaceId;

use super::Operator;
use crate::RelayError;
use crate::storage::pieces::ranges;
use crate::storage::{Access, Attachment, SpaceState, Standing, StorageError, Tables};

const STEP_ROWS: usize = 1024;
/// Pieces under way at once, so that a bucket's round trips overlap.
const LANES: usize = 16;

impl Operator {
    /// The attachments that were promised to be whole, and are not.
    pub(super) fn attachment_problems(&self, space: SpaceId) -> Result<Vec<String>, StorageError> {
        let mut problems = Vec::new();
        self.each_held(space, |row| {
            if row.standing != Standing::Promised {
                return Ok(());
            }
            let (id, pieces) = (row.id, row.id.pieces());
            let sound = self.each_sound_piece(space, id, &ranges(0..pieces), |_, _| Ok(()))?;
            // It may have been released meanwhile.
            let row = || self.storage.transact(Access::Read, space, |tables| tables.attachment(id));
            if sound < pieces && row()?.is_some_and(|row| row.standing == Standing::Promised) {
                problems
                    .push(format!("attachment {id}: {} of its {pieces} pieces are missing or damaged", pieces - sound));
            }
            Ok(())
        })?;
        Ok(problems)
    }

    /// Gives `other` the bytes that it lacks of a space's attachments. It will ask the members for any that are not here.
    pub fn copy_attachments_into(&self, other: &Self, space: SpaceId) -> Result<(), RelayError> {
        let copied = other.each_held(space, |Attachment { id, standing, .. }| {
            let wanted = other.pieces.settle(space, id)?;
            if wanted.is_empty() {
                return Ok(());
            }
            self.each_sound_piece(space, id, &wanted, |piece, bytes| other.pieces.put(space, id, piece, bytes))?;
            if !other.pieces.settle(space, id)?.is_empty() && standing == Standing::Promised {
                tracing::warn!(%space, attachment = %id, "copied without some pieces, which are missing or damaged");
                other.storage.transact(Access::Write, space, |tables| note_lack(tables, id))?;
            }
            Ok(())
        });
        Ok(copied?)
    }

    fn each_held(
        &self,
        space: SpaceId,
        mut visit: impl FnMut(Attachment) -> Result<(), StorageError>,
    ) -> Result<(), StorageError> {
        let page = |after| self.storage.transact(Access::Read, space, |tables| tables.attachments(after, STEP_ROWS));
        each_row(page, |row| if row.is_held() { visit(row) } else { Ok(()) })
    }

    /// Visits those of `pieces` that match their hashes, several at a time. Returns how many did.
    fn each_sound_piece(
        &self,
        space: SpaceId,
        id: AttachmentId,
        pieces: &[Range<u32>],
        visit: impl Fn(u32, Vec<u8>) -> Result<(), StorageError> + Sync,
    ) -> Result<u32, StorageError> {
        let Some(manifest) = self.pieces.manifest(space, id)? else { return Ok(0) };
        let read = |piece: u32| match piece {
            MANIFEST => Ok(Some(manifest.bytes().to_vec())),
            _ => self.pieces.get(space, id, piece).map(|it| it.filter(|bytes| manifest.check(piece, bytes).is_ok())),
        };
        let pieces: Vec<u32> = pieces.iter().cloned().flatten().collect();
        let run = |share: &[u32]| {
            share.iter().try_fold(0, |sound, &piece| match read(piece)? {
                Some(bytes) => visit(piece, bytes).map(|()| sound + 1),
                None => Ok(sound),
            })
        };
        std::thread::scope(|scope| {
            let shares = pieces.chunks(pieces.len().div_ceil(LANES).max(1));
            let threads: Vec<_> = shares.map(|share| scope.spawn(|| run(share))).collect();
            threads.into_iter().map(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))).sum()
        })
    }
}

/// Whether the space's row counts what the attachments' rows add up to.
pub(super) fn add_up(tables: &mut Tables<'_>, state: &SpaceState) -> Result<bool, StorageError> {
    let (mut count, mut bytes) = (0, 0);
    let add = |row: Attachment| {
        if row.is_held() {
            (count, bytes) = (count + 1, bytes + Attachment::charge(row.id));
        }
        Ok(())
    };
    each_row(|after| tables.attachments(after, STEP_ROWS), add)?;
    Ok((count, bytes) == (state.attachments, state.attachment_bytes))
}

pub(super) fn copy_rows(source: &mut Tables<'_>, target: &mut Tables<'_>) -> Result<(), StorageError> {
    each_row(|after| source.attachments(after, STEP_ROWS), |row| target.save_attachment(&row))?;
    source.deletions(u64::MAX, usize::MAX)?.iter().try_for_each(|deletion| target.save_deletion(deletion))
}

fn note_lack(tables: &mut Tables<'_>, id: AttachmentId) -> Result<(), StorageError> {
    let (Some(mut state), Some(row @ Attachment { lack: 0, .. })) = (tables.state()?, tables.attachment(id)?) else {
        return Ok(());
    };
    tables.save_lack(&mut state, row)?;
    tables.save(&state)
}

fn each_row(
    mut page: impl FnMut(Option<AttachmentId>) -> Result<Vec<Attachment>, StorageError>,
    mut visit: impl FnMut(Attachment) -> Result<(), StorageError>,
) -> Result<(), StorageError> {
    let mut rows = page(None)?;
    while let Some(last) = rows.last().map(|row| row.id) {
        rows.into_iter().try_for_each(&mut visit)?;
        rows = page(Some(last))?;
    }
    Ok(())
}
