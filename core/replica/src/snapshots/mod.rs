//! Snapshots in the tables. Their chunks are batches, and a membership entry names them.
//!
//! An admin is [`due`] to start [`making`] one. On its [`arrival`] a device either holds the history that it was made
//! from, checks it, and goes on [`sweeping`] that history away, or rebuilds by `merging` it. [`progress`] is what the
//! relay says of all this, and [`erasures`] what the app sees.

pub mod arrival;
pub mod due;
pub mod erasures;
pub mod making;
pub(crate) mod merging;
pub mod progress;
pub mod sorting;
pub mod sweeping;
mod texts;

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use rusqlite::Connection;
use triplicate_merge::OperationId;
use triplicate_merge::op::{Edit, FieldEdit, Op, RecordEdits, RecordKey};
use triplicate_merge::snapshot::{self, Reader, Summary};
use triplicate_protocol::batch::Batch;
use triplicate_protocol::ids::{DeviceId, EntryId};
use triplicate_protocol::membership::{Roster, Trim};

use crate::journal::batches;
use crate::journal::set_aside::{self, Obstacle};
use crate::spaces::SpaceRef;
use crate::trust::{self, Trust};
use crate::{Db, Error, Result, Statements};

/// How far this device has come in putting its snapshots in place of its history.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Covered work is no longer merged.
    Adopted = 1,
    /// The log and the uniquifiers no longer point into covered batches.
    Pointed = 2,
    /// Those batches are gone.
    Cleared = 3,
    /// So are their rows in the log.
    Swept = 4,
}

/// A whole snapshot.
#[derive(Clone)]
pub struct Snapshot {
    /// Its place among the space's trims, which never changes in one store.
    pub number: usize,
    pub entry: EntryId,
    pub summary: Arc<Summary>,
    pub chunks: Vec<i64>,
}

/// The snapshots that stand in for history, oldest first. Only a fork leaves more than one.
#[derive(Default)]
pub struct Adopted(pub Vec<Snapshot>);

/// What a snapshot keeps of an operation, and the row of the chunk that has it.
pub struct Kept {
    pub op: Op,
    pub device: DeviceId,
    pub chunk: i64,
}

/// What the writing connection remembers.
#[derive(Default)]
pub struct Cache {
    /// By space's row, with the space's revision then.
    adopted: HashMap<i64, (i64, Arc<Adopted>)>,
    /// How much history has been added since anyone was last woken to look at that.
    unreported_bytes: i64,
}

/// The numbers of the snapshots that are adopted, or else of those that wait to be checked.
pub fn numbers(connection: &Connection, space: SpaceRef, are_adopted: bool) -> Result<Vec<usize>> {
    let sql = "select trim from triplicate__snapshots where space = ? and is_adopted = ? order by trim";
    connection.all(sql, (space.row, are_adopted), |row| Ok(row.get::<_, u32>(0)? as usize))
}

fn entry_at(roster: &Roster, number: usize) -> Result<(EntryId, &Trim)> {
    roster
        .trims()
        .nth(number)
        .map(|(entry, trim)| (entry.id(), trim))
        .ok_or_else(|| Error::corrupt("a trim is missing"))
}

fn entries(connection: &Connection, space: SpaceRef, roster: &Roster, are_adopted: bool) -> Result<Vec<EntryId>> {
    numbers(connection, space, are_adopted)?.into_iter().map(|number| Ok(entry_at(roster, number)?.0)).collect()
}

/// Whether `trim` is among `later`, or one of those replaces it.
fn is_reached(roster: &Roster, trim: EntryId, later: &[EntryId]) -> bool {
    later.contains(&trim) || roster.replaced_by(later).contains(&trim)
}

pub fn stage(connection: &Connection, space: SpaceRef) -> Result<Stage> {
    let number =
        connection.one("select stage from triplicate__swaps where space = ?", [space.row], |row| Ok(row.get(0)?))?;
    let stages = [Stage::Adopted, Stage::Pointed, Stage::Cleared];
    Ok(stages.into_iter().find(|stage| Some(*stage as i64) == number).unwrap_or(Stage::Swept))
}

/// Whether batches are here that a snapshot covers.
pub(crate) fn is_clearing(connection: &Connection, space: SpaceRef) -> Result<bool> {
    Ok(stage(connection, space)? < Stage::Cleared || !numbers(connection, space, false)?.is_empty())
}

/// Whether batches that a device with the snapshots `theirs` holds may rightly be missing here, because of another snapshot.
pub(crate) fn may_cover_more_than(db: &mut Db, space: SpaceRef, trust: &Trust, theirs: &[EntryId]) -> Result<bool> {
    let is_theirs = |trim: EntryId| is_reached(&trust.roster, trim, theirs);
    // The relay drops history for a snapshot whether or not this device can read it.
    let held_up = held_up(&db.sql, space, trust)?.into_iter().map(|(trim, _)| trim);
    Ok(!held_up.chain(adopted(db, space)?.entries()).all(is_theirs))
}

/// Whether a snapshot waits for a key or an upgrade, so that there is no telling yet which batches here it covers.
pub(crate) fn is_any_unread(db: &mut Db, space: SpaceRef, trust: &Trust) -> Result<bool> {
    let ours = adopted(db, space)?.entries();
    Ok(held_up(&db.sql, space, trust)?.into_iter().any(|(trim, obstacle)| {
        matches!(obstacle, Obstacle::NoKey | Obstacle::NeedsUpgrade) && !is_reached(&trust.roster, trim, &ours)
    }))
}

/// The trim of each chunk that is set aside, and why it is.
fn held_up(connection: &Connection, space: SpaceRef, trust: &Trust) -> Result<Vec<(EntryId, Obstacle)>> {
    let mut found = Vec::new();
    for (row, id) in batches::chunks(connection, space, true)? {
        found.extend(trust.roster.trim_with(id).map(|it| it.id()).zip(set_aside::obstacle(connection, row)?));
    }
    Ok(found)
}

/// A chunk's payload. [`Error::Cancelled`] means that it has gone meanwhile.
pub fn open_chunk(connection: &Connection, trust: &Trust, row: i64) -> Result<Vec<u8>> {
    let batch = batches::find(connection, row)?.ok_or(Error::Cancelled)?;
    trust.open(&batch).ok_or_else(|| Error::invalid("a snapshot's chunk does not open"))
}

/// The rows of a trim's chunks, if they are all here.
fn chunk_rows(connection: &Connection, space: SpaceRef, trim: &Trim) -> Result<Option<Vec<i64>>> {
    trim.chunks.iter().map(|id| batches::row_of(connection, space, *id).transpose()).collect::<Option<_>>().transpose()
}

impl Snapshot {
    pub fn read(connection: &Connection, space: SpaceRef, trust: &Trust, number: usize) -> Result<Self> {
        let (entry, trim) = entry_at(&trust.roster, number)?;
        let chunks =
            chunk_rows(connection, space, trim)?.ok_or_else(|| Error::corrupt("a snapshot's chunk is missing"))?;
        let summary = snapshot::summary_of(chunks.iter().map(|row| open_chunk(connection, trust, *row)))?;
        Ok(Self { number, entry, summary: Arc::new(summary), chunks })
    }
}

pub fn adopted(db: &mut Db, space: SpaceRef) -> Result<Arc<Adopted>> {
    if let Some(known) = db.work.adopted.get(&space.row) {
        return Ok(known.clone());
    }
    let revision = db.sql.value("select revision from triplicate__spaces where space = ?", [space.row])?;
    let adopted = match db.snapshots.adopted.get(&space.row) {
        Some((then, known)) if *then == revision => known.clone(),
        _ => {
            let trust = trust::of(db, space)?;
            Arc::new(Adopted::read(&db.sql, space, &trust)?)
        }
    };
    db.snapshots.adopted.insert(space.row, (revision, adopted.clone()));
    Ok(db.work.adopted.entry(space.row).or_insert(adopted).clone())
}

impl Adopted {
    pub fn read(connection: &Connection, space: SpaceRef, trust: &Trust) -> Result<Self> {
        let all = numbers(connection, space, true)?.into_iter().map(|it| Snapshot::read(connection, space, trust, it));
        all.collect::<Result<_>>().map(Self)
    }

    pub fn numbers(&self) -> Vec<usize> {
        self.0.iter().map(|snapshot| snapshot.number).collect()
    }

    pub(crate) fn entries(&self) -> Vec<EntryId> {
        self.0.iter().map(|snapshot| snapshot.entry).collect()
    }

    pub fn summaries(&self) -> impl Iterator<Item = &Summary> {
        self.0.iter().map(|snapshot| &*snapshot.summary)
    }

    pub fn reader(&self) -> Reader {
        // Devices may have had the entries in different orders.
        let mut all = Vec::from_iter(&self.0);
        all.sort_by_key(|snapshot| snapshot.entry);
        Reader::new(all.into_iter().map(|snapshot| (snapshot.summary.clone(), snapshot.chunks.clone())))
    }

    /// What the log's rows of the operations that it keeps have for a fingerprint.
    pub(crate) fn mark(&self) -> i64 {
        self.0.last().map_or(0, |snapshot| snapshot.number as i64 + 1)
    }

    pub fn has(&self, device: DeviceId, id: OperationId) -> bool {
        self.summaries().any(|summary| summary.coverage.has(device, id))
    }

    /// Keystrokes are never covered by their ids, and merging them again does no harm.
    pub(crate) fn covers(&self, device: DeviceId, op: &Op) -> bool {
        self.has(device, op.header.id) && !op.is_text_only()
    }

    pub(crate) fn has_chunk(&self, row: i64) -> bool {
        self.0.iter().any(|snapshot| snapshot.chunks.contains(&row))
    }

    fn was_made_from(&self, batch: &Batch) -> bool {
        self.summaries().any(|summary| summary.sources.contains(&snapshot::source(batch.id())))
    }

    /// Whether it has all of a batch, as far as can be told without opening that.
    pub(crate) fn has_batch(&self, batch: &Batch) -> bool {
        let header = batch.header();
        self.was_made_from(batch) || self.summaries().any(|it| it.coverage.has_batch(header.author, &header.kind))
    }

    pub(crate) fn has_closed(&self, key: &RecordKey, field: &str, era: u32) -> bool {
        let mut closed = self.summaries().map(|summary| &summary.closed).filter(|closed| !closed.is_empty());
        closed.any(|closed| closed.contains(&(key.clone(), field.to_owned(), era)))
    }
}

/// `record` without its edits of texts that have been forgotten.
pub(crate) fn without_closed_texts<'a>(
    db: &mut Db,
    space: SpaceRef,
    record: &'a RecordEdits,
) -> Result<Cow<'a, RecordEdits>> {
    if record.texts().next().is_none() {
        return Ok(Cow::Borrowed(record));
    }
    let (adopted, mut record) = (adopted(db, space)?, Cow::Borrowed(record));
    if record.texts().any(|(field, era, _)| adopted.has_closed(&record.key, field, era)) {
        let RecordEdits { key, edits } = record.to_mut();
        edits.retain(|edit| !matches!(edit, Edit::Field(field, FieldEdit::Text { era, .. }) if adopted.has_closed(key, field, *era)));
    }
    Ok(record)
}
