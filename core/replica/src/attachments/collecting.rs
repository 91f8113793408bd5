//! Freeing the attachments that a trim has left unnamed.
//!
//! Each device decides from its own journal: the snapshot, and all that came after or is yet to be sent. So late work keeps
//! what it names, and no member's word deletes a file here.

use std::collections::BTreeSet;
use std::sync::Arc;

use rusqlite::Connection;
use triplicate_merge::attachment::named_in;
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::membership::Role;

use super::{delete, ids_where, shelf, update};
use crate::journal::{batches, outbox};
use crate::snapshots::{self, Stage, sweeping};
use crate::spaces::SpaceRef;
use crate::trust::{self, Trust};
use crate::{Db, Durability, Replica, Result};

/// About how much one step reads, and the most files that it deletes.
const STEP_BYTES: usize = 1 << 20;
const STEP_FILES: usize = 64;

pub fn is_due(connection: &Connection, space: SpaceRef) -> Result<bool> {
    Ok(sweeping::needs_collecting(connection, space)? && snapshots::stage(connection, space)? >= Stage::Cleared)
}

/// One round.
pub struct Collecting {
    space: SpaceRef,
    /// The snapshots that were adopted at its start.
    numbers: Vec<usize>,
    /// Those that have not been met yet.
    unnamed: BTreeSet<AttachmentId>,
    /// The last batch that has been read. Work that moves to another batch moves to a later row.
    after: i64,
}

impl Collecting {
    pub fn start(connection: &Connection, space: SpaceRef) -> Result<Self> {
        let unnamed = ids_where(connection, space, "standing = 'named'")?.into_iter().collect();
        Ok(Self { space, numbers: snapshots::numbers(connection, space, true)?, unnamed, after: 0 })
    }

    /// Says whether there is more to do.
    pub fn step(&mut self, replica: &Arc<Replica>) -> Result<bool> {
        let trust = replica.trust(self.space.id)?;
        if replica.read(|sql| self.read_batches(sql, &trust))? {
            return Ok(true);
        }
        replica.write_space(self.space.id, Durability::Relaxed, |db, space| {
            let trust = trust::of(db, space)?;
            while self.read_batches(&db.sql, &trust)? {}
            let mut after = 0;
            while let Some((seq, body)) = outbox::next_after(db, space, after)?.filter(|_| !self.unnamed.is_empty()) {
                self.spare(&body);
                after = seq;
            }
            for id in std::iter::from_fn(|| self.unnamed.pop_first()).take(STEP_FILES) {
                bury(db, space, &trust, id, self.numbers.last().map_or(0, |number| *number as i64))?;
            }
            if self.unnamed.is_empty() {
                sweeping::note_collected(db, space, &self.numbers)?;
            }
            Ok(!self.unnamed.is_empty())
        })
    }

    /// Says whether there are more.
    fn read_batches(&mut self, connection: &Connection, trust: &Trust) -> Result<bool> {
        let mut bytes = 0;
        while bytes < STEP_BYTES && !self.unnamed.is_empty() {
            let Some((row, batch)) = batches::next_after(connection, self.space, self.after)? else { break };
            let payload = trust.open(&batch).unwrap_or_default();
            self.spare(&payload);
            (self.after, bytes) = (row, bytes + payload.len() + batch.bytes().len());
        }
        Ok(bytes >= STEP_BYTES)
    }

    fn spare(&mut self, bytes: &[u8]) {
        named_in(bytes).for_each(|id| _ = self.unnamed.remove(&id));
    }
}

/// An admin keeps its row, to have the relay delete it too.
fn bury(db: &mut Db, space: SpaceRef, trust: &Trust, id: AttachmentId, trim: i64) -> Result<()> {
    if trust.address().is_none() || trust.role(db.device()) != Some(Role::Admin) {
        return delete(db, space, id);
    }
    shelf::remove(db, space, id)?;
    update(db, space, id, "standing = 'dead', dead_in = ?3, held = 0, is_own = 0, owed_after = null", trim)
}
