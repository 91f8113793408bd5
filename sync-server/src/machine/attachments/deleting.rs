//! Deleting attachments.
//!
//! One transaction swaps an attachment's row for a deletion. The bytes go afterwards, and the deletion last, so after a
//! kill any node goes on from what is stored. Meanwhile the same id cannot be uploaded.

use parking_lot::Mutex;
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::membership::Role;
use triplicate_protocol::wire::{AttachmentReply, Cursor, Reason, Refusal};

use super::Errand;
use crate::machine::history;
use crate::machine::node::{Failure, Node, Space};
use crate::storage::{Access, Deletion, Pass, StorageError, Tables};

/// About the most that one step deletes.
const STEP_ATTACHMENTS: usize = 256;
const STEP_PIECES: u32 = 16_384;
/// How long other nodes leave a step to the one that took it. Were two at it, the slower could delete a new upload.
const LEASE_MS: u64 = 5 * 60_000;
/// Far longer than the writing of a piece can take.
const REST_MS: u64 = 10 * 60_000;
/// Ids can be invented, so those without a row get a deletion only while the space has fewer than this.
const DELETIONS_FOR_STRAYS: usize = 4096;

/// Keeps a node's threads from deleting in one space at once. Spaces that share a lock merely take turns.
#[derive(Default)]
pub(in crate::machine) struct Sweeping([Mutex<()>; 32]);

impl Errand<'_> {
    pub(super) fn release(&mut self, mut ids: Vec<AttachmentId>, seen: Cursor) -> Result<AttachmentReply, Failure> {
        ids.sort();
        ids.dedup();
        // Deciding first on a snapshot keeps others away from the writers' lock.
        self.visit(Access::Read, |tables, space| self.check_release(tables, space, seen))?;
        let stayed = self.visit(Access::Write, |tables, space| {
            self.check_release(tables, space, seen)?;
            Ok(condemn(tables, space, &ids, seen)?)
        })?;
        // They are released whatever becomes of this, and upkeep does the rest.
        self.output.storage_error = self.node.sweep(self.space, self.now_ms).err();
        if stayed > 0 {
            let detail =
                format!("{stayed} of the attachments stay, as they were offered after what the admin has seen");
            return Err(Refusal::new(Reason::Conflict, detail).into());
        }
        Ok(AttachmentReply::Done)
    }

    fn check_release(&self, tables: &mut Tables<'_>, space: &Space, seen: Cursor) -> Result<(), Failure> {
        if space.roster().role(self.caller.device) != Some(Role::Admin) {
            Err(Refusal::new(Reason::NotAllowed, "only an admin can release attachments").into())
        } else if !history::includes(tables, &space.state, seen)? {
            Err(Refusal::new(Reason::Conflict, "what the admin has seen is not part of this history").into())
        } else {
            Ok(())
        }
    }
}

/// Returns how many stay.
fn condemn(
    tables: &mut Tables<'_>,
    space: &mut Space,
    ids: &[AttachmentId],
    seen: Cursor,
) -> Result<usize, StorageError> {
    let mut room = DELETIONS_FOR_STRAYS - tables.deletions(u64::MAX, DELETIONS_FOR_STRAYS)?.len();
    let mut stayed = 0;
    for &id in ids {
        let row = tables.attachment(id)?;
        if row.is_some_and(|row| row.offered > seen.position) {
            stayed += 1;
            continue;
        }
        row.map_or(Ok(()), |row| tables.delete_attachment(&mut space.state, &row))?;
        // A restored database may have no row for bytes that are there.
        if row.is_some_and(|row| row.is_held()) || (room > 0 && tables.deletions_of(id)?.is_empty()) {
            tables.save_deletion(&Deletion::new(Some(id)))?;
            room = room.saturating_sub(1);
        }
    }
    Ok(stayed)
}

impl Node {
    /// Deletes some of the bytes that are due to go in the space. Returns whether there were any.
    pub fn sweep(&self, space: SpaceId, now_ms: u64) -> Result<bool, StorageError> {
        let _turn = self.sweeping.0[usize::from(space.0[0]) % self.sweeping.0.len()].lock();
        let until_ms = if self.storage.is_shared() { now_ms.saturating_add(LEASE_MS) } else { 0 };
        let taken = self.storage.transact(Access::Write, space, |tables| take_step(tables, now_ms, until_ms))?;
        if taken.is_empty() {
            return Ok(false);
        }
        match taken.iter().map(|deletion| deletion.id).collect::<Option<Vec<_>>>() {
            Some(ids) => self.pieces.remove(space, &ids)?,
            None => self.pieces.remove_space(space)?,
        }
        let rest = (Pass::Resting, now_ms.saturating_add(REST_MS));
        self.storage.transact(Access::Write, space, |tables| {
            taken.iter().try_for_each(|it| tables.advance_deletion(it, (it.pass == Pass::First).then_some(rest)))
        })?;
        Ok(true)
    }
}

fn take_step(tables: &mut Tables<'_>, now_ms: u64, until_ms: u64) -> Result<Vec<Deletion>, StorageError> {
    let (mut taken, mut pieces) = (Vec::new(), 0);
    for due in tables.deletions(now_ms, STEP_ATTACHMENTS)? {
        let pass = if due.pass == Pass::First { Pass::First } else { Pass::Second };
        let deletion = Deletion { id: due.id, pass, due_ms: until_ms };
        tables.save_deletion(&deletion)?;
        taken.push(deletion);
        pieces += due.id.map_or(STEP_PIECES, |id| id.pieces());
        if pieces >= STEP_PIECES {
            break;
        }
    }
    Ok(taken)
}
