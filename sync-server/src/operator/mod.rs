//! What an operator does to a relay's storage, whether or not it is serving.

mod attachments;
mod verify;
mod wakes;

use std::path::Path;
use std::sync::Arc;

use serde::Serialize;
use triplicate_protocol::batch::Batch;
use triplicate_protocol::ids::{SpaceId, to_hex};

use crate::machine::load_roster;
use crate::storage::pieces::{self, Pieces};
use crate::storage::{Access, Ending, Slot, SpaceState, Sqlite, Storage, StorageError, Tables};
use crate::{DataDir, PostgresConfig, RelayError, S3Config};

/// How much of a space is in memory at once.
const STEP_BATCHES: usize = 1024;
const STEP_BYTES: u64 = 8 << 20;

/// One space, as the relay sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SpaceSummary {
    /// Its id.
    pub space: SpaceId,
    /// `live`, `destroyed` (by one of its admins) or `deleted` (by the operator).
    pub state: &'static str,
    /// The size of its batches, which is what the quota counts.
    pub bytes: u64,
    /// How many batches it holds.
    pub batches: u64,
    /// How many it has ever appended.
    pub position: u64,
    /// Equal on relays that hold the same batches.
    pub digest: String,
    /// The token or JWT subject that created it.
    pub owner: String,
    /// How many attachments it holds, with those whose upload is unfinished.
    pub attachments: u64,
    /// What they count for against their quota.
    pub attachment_bytes: u64,
}

/// A relay's storage, opened for maintenance. Its calls block; make them outside async code.
pub struct Operator {
    data: DataDir,
    storage: Arc<dyn Storage>,
    pieces: Arc<dyn Pieces>,
}

impl Operator {
    /// Opens the PostgreSQL database if one is given, else the folder's embedded one.
    pub fn open(data_dir: &Path, postgres: Option<&PostgresConfig>) -> Result<Self, RelayError> {
        let data = DataDir::existing(data_dir)?;
        if postgres.is_none() && !data.database().exists() {
            let problem = "no embedded database: the relay has not served yet, or it uses PostgreSQL";
            return Err(RelayError::content(data_dir, problem));
        }
        Ok(Self { storage: crate::storage::open(&data, postgres, None)?, pieces: pieces::open(&data, None)?, data })
    }

    /// Looks for attachments in the bucket, if one is given, in place of the data folder.
    pub fn s3(self, s3: Option<&S3Config>) -> Result<Self, RelayError> {
        Ok(Self { pieces: pieces::open(&self.data, s3)?, ..self })
    }

    /// The ids of all spaces, in order.
    pub fn spaces(&self) -> Result<Vec<SpaceId>, RelayError> {
        Ok(self.storage.spaces()?)
    }

    /// The size and state of a space.
    pub fn summary(&self, space: SpaceId) -> Result<SpaceSummary, RelayError> {
        let found = self.storage.transact(Access::Read, space, |tables| tables.state())?;
        let found = found.ok_or(RelayError::UnknownSpace(space))?;
        let state = match found.ended {
            None => "live",
            Some(Ending::Destroyed) => "destroyed",
            Some(Ending::Deleted) => "deleted",
        };
        let SpaceState { bytes, batches, owner, attachments, attachment_bytes, .. } = found;
        let (position, digest) = (found.head.position, to_hex(&found.digest));
        Ok(SpaceSummary { space, state, bytes, batches, position, digest, owner, attachments, attachment_bytes })
    }

    /// What is wrong with the database's own structure, as far as it can tell.
    pub fn verify_database(&self) -> Result<Vec<String>, RelayError> {
        Ok(self.storage.integrity_problems()?)
    }

    /// What is wrong with a space: every hash, signature and total is checked.
    pub fn verify(&self, space: SpaceId) -> Result<Vec<String>, RelayError> {
        let rows = self.storage.transact(Access::Read, space, verify::problems);
        match rows
            .and_then(|problems| Ok([problems, self.attachment_problems(space)?, self.wake_problems(space)?].concat()))
        {
            Err(StorageError::Damaged(problem)) => Ok(vec![problem]),
            result => Ok(result?),
        }
    }

    /// Deletes a space's batches, attachments and membership. A marker stays, so that its devices cannot bring it back.
    pub fn delete(&self, space: SpaceId) -> Result<(), RelayError> {
        let delete = |tables: &mut Tables<'_>| {
            let Some(mut state) = tables.state()? else { return Ok(false) };
            tables.end(&mut state, Ending::Deleted)?;
            tables.delete_entries()?;
            state.roster = crate::machine::roster_version(&load_roster(tables, None)?);
            tables.save(&state).map(|()| true)
        };
        self.storage.transact(Access::Write, space, delete)?.then_some(()).ok_or(RelayError::UnknownSpace(space))?;
        // The relay will do this too, but it may not be serving.
        Ok(self.pieces.remove_space(space)?)
    }

    /// Writes a new data folder from which this relay can be started on the embedded store. It holds the attachments.
    pub fn back_up(&self, to: &Path) -> Result<(), RelayError> {
        self.data.copy_to(to, |data| {
            let storage = Arc::new(Sqlite::open(&data.database())?);
            let copy = Self { data: data.clone(), storage, pieces: pieces::open(data, None)? };
            self.spaces()?.into_iter().try_for_each(|space| self.copy_into(&copy, space).map(drop))
        })
    }

    /// Copies a space into `other`, cursors, attachments and all. Returns false if it was there already.
    pub fn copy_into(&self, other: &Self, space: SpaceId) -> Result<bool, RelayError> {
        let is_new = copy_space(&*self.storage, &*other.storage, space)?;
        self.copy_wake_tokens_into(other, space)?;
        self.copy_attachments_into(other, space)?;
        Ok(is_new)
    }
}

/// Copies one snapshot in one transaction, so an interrupted run can be repeated.
fn copy_space(from: &dyn Storage, to: &dyn Storage, space: SpaceId) -> Result<bool, RelayError> {
    let copy = |source: &mut Tables<'_>, target: &mut Tables<'_>| {
        let Some(state) = source.state()? else { return Ok(Err(RelayError::UnknownSpace(space))) };
        match target.state()? {
            // A copy numbers the lacks that it finds by itself.
            Some(there) if SpaceState { lacks: state.lacks, ..there.clone() } == state => return Ok(Ok(false)),
            Some(_) => return Ok(Err(RelayError::Differs(space))),
            None => {}
        }
        for (number, entry) in load_roster(source, None)?.entries().enumerate() {
            target.add_entry(number, entry)?;
        }
        let mut running = state.clone();
        each_batch(source, |slot, body| {
            let batch = Batch::parse(body).ok().filter(|batch| batch.id() == slot.id);
            let damaged = || StorageError::Damaged(format!("batch {} of space {space} is altered", slot.position()));
            running.head = slot.before;
            target.append(&mut running, &batch.ok_or_else(damaged)?).map(drop)
        })?;
        source.copy_cursors(target)?;
        attachments::copy_rows(source, target)?;
        for (device, trim) in source.swaps()? {
            target.set_swap(&mut running, device, Some(trim))?;
        }
        source.visits(0)?.into_iter().try_for_each(|(device, at_ms)| target.set_visit(device, at_ms))?;
        source.marks()?.into_iter().try_for_each(|(device, mark)| target.set_mark(device, mark))?;
        target.save(&state).map(|()| Ok(true))
    };
    from.transact(Access::Read, space, |source| to.transact(Access::Write, space, |target| copy(source, target)))?
}

/// Visits a space's batches in order.
fn each_batch(
    tables: &mut Tables<'_>,
    mut visit: impl FnMut(&Slot, Vec<u8>) -> Result<(), StorageError>,
) -> Result<(), StorageError> {
    let mut next = 0;
    loop {
        let mut slots = tables.slots(next, STEP_BATCHES)?;
        slots.truncate(crate::machine::how_many_fit(slots.iter().map(|slot| slot.bytes), STEP_BYTES));
        let Some(last) = slots.last().map(Slot::position) else { return Ok(()) };
        slots.iter().zip(tables.bodies(next, last)?).try_for_each(|(slot, body)| visit(slot, body))?;
        next = last + 1;
    }
}
