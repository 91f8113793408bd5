//! Records: merged in memory, and written back once in a transaction.

pub(crate) mod cells;
pub(crate) mod conflicts;
pub(crate) mod loaded;

use std::collections::BTreeMap;

use rusqlite::{Connection, params};
use triplicate_merge::op::{RecordEdits, RecordKey};
use triplicate_merge::record::{Author, Direction, Record, Stored};
use triplicate_merge::snapshot::TextEra;
use triplicate_merge::{Json, Origin, limits};

use super::records::cells::SpaceStorage;
use super::records::loaded::{Loaded, StoredRow};
use super::texts::{self, TextKey};
use super::{rules, tombstones};
use crate::attachments::naming;
use crate::journal::authors;
use crate::query::Topic;
use crate::snapshots::{self, erasures};
use crate::spaces::SpaceRef;
use crate::tracking::noting::Notes;
use crate::{Db, Result, Statements};

/// The collection in which pools' settings are also kept as values, so that concurrent ones show as conflicts.
pub(crate) const POOL_SETTINGS: &str = "triplicate_pools";

pub(crate) type Fields = BTreeMap<String, Json>;

const LARGE_ROW_BYTES: usize = 128 << 10;

/// The column `status`. A record's newest generation is live or deleted, and the others are replaced.
type Status = i64;
const LIVE: Status = 0;
const DELETED: Status = 1;
const REPLACED: Status = 2;

/// A copy of one generation of a record, with all that this transaction has merged. Its texts may be stale.
pub(crate) fn get(db: &mut Db, space: SpaceRef, key: &RecordKey) -> Result<Record> {
    let record = db.work.records.get(&db.sql, space, key)?.record();
    record.close_items(&SpaceStorage(&db.sql, space))?;
    Ok(record.clone())
}

/// The newest generation of the record that `key` names, if there is one.
pub(crate) fn newest_generation(db: &mut Db, space: SpaceRef, key: &RecordKey) -> Result<Option<u32>> {
    db.work.records.newest_generation(&db.sql, space, key)
}

/// The newest generation of a record as the table has it.
pub(super) fn read_newest(connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<(u32, Record)> {
    let first = || tombstones::generation_after(tombstones::erased_lives(connection, space, key)?, key);
    read_stored(connection, space, key)?.map_or_else(|| Ok((first()?, Record::default())), Ok)
}

/// Likewise, if the table has any.
fn read_stored(connection: &Connection, space: SpaceRef, key: &RecordKey) -> Result<Option<(u32, Record)>> {
    let load = |(generation, row)| Ok((generation, std::mem::take(loaded::load(connection, row)?.record())));
    loaded::find(connection, space, &key.at(u32::MAX))?.map(load).transpose()
}

/// What merging keeps of a record's newest generation. It is empty if there is none.
pub(super) fn read_state(connection: &Connection, space: SpaceRef, collection: &str, id: &str) -> Result<Record> {
    let key = RecordKey { collection: collection.to_owned(), id: id.to_owned(), generation: 0 };
    Ok(read_stored(connection, space, &key)?.unwrap_or_default().1)
}

/// A live record's JSON.
pub fn read_data(connection: &Connection, space: SpaceRef, collection: &str, id: &str) -> Result<Option<String>> {
    let sql = "select data from triplicate__records where status = 0 and collection = ? and id = ? and space = ?";
    connection.one(sql, (collection, id, space.row), |row| Ok(row.get(0)?))
}

/// A live record's fields.
pub(crate) fn read_fields(
    connection: &Connection,
    space: SpaceRef,
    collection: &str,
    id: &str,
) -> Result<Option<Fields>> {
    Ok(read_data(connection, space, collection, id)?.and_then(|data| Json::trusted(data).as_members()))
}

pub(crate) fn merge(
    db: &mut Db,
    space: SpaceRef,
    edits: &RecordEdits,
    author: Author,
    direction: Direction,
) -> Result<()> {
    if tombstones::is_erased(db, space, &edits.key)? {
        return if direction == Direction::Apply { erasures::note_untrimmed(db, space, &edits.key) } else { Ok(()) };
    }
    let edits = snapshots::without_closed_texts(db, space, edits)?;
    let loaded = db.work.records.get(&db.sql, space, &edits.key)?;
    loaded.is_dirty = true;
    if direction == Direction::Withdraw || !loaded.start_plain(&edits.edits, author) {
        loaded.record().merge(&edits.edits, author, direction, &SpaceStorage(&db.sql, space))?;
    }
    Ok(())
}

/// Deletes every trace of a record's generations up to that of `last`.
pub(super) fn delete_up_to(db: &mut Db, space: SpaceRef, last: &RecordKey) -> Result<()> {
    let (mut all, watched) = (db.work.records.take_up_to(space, last), rules::watch(db, space, last)?);
    while let Some((generation, row)) = loaded::find(&db.sql, space, last)? {
        all.push((last.at(generation), loaded::load(&db.sql, row)?));
        for (key, mut loaded) in all.drain(..) {
            delete_texts(db, space, &key, loaded.record())?;
        }
        conflicts::delete_all(db, space, row)?;
        delete_row(db, space, row)?;
    }
    all.into_iter().try_for_each(|(key, mut loaded)| delete_texts(db, space, &key, loaded.record()))?;
    watched.note_written(db, space, last, None)?;
    Notes::default().record(db, space, last)?;
    db.work.changes.to(space.id).name_record(last);
    db.touch(space, Topic::collection(&last.collection));
    db.touch(space, Topic::Records);
    Ok(())
}

fn delete_texts(db: &mut Db, space: SpaceRef, key: &RecordKey, record: &Record) -> Result<()> {
    let documents = record.documents(&SpaceStorage(&db.sql, space))?;
    documents.iter().try_for_each(|(field, era)| texts::delete(db, TextKey::new(space, key, field, *era)))
}

/// Drops a text whose changes a snapshot has dropped.
pub(crate) fn close_text(db: &mut Db, space: SpaceRef, (key, field, era): &TextEra) -> Result<()> {
    let loaded = db.work.records.get(&db.sql, space, key)?;
    loaded.is_dirty |= loaded.row.is_some();
    loaded.record().close_text(field, *era, &SpaceStorage(&db.sql, space))?;
    texts::delete(db, TextKey::new(space, key, field, *era))
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    let mut touched: Option<(SpaceRef, String)> = None;
    let mut notes = Notes::default();
    for (space, key, loaded) in std::mem::take(&mut db.work.records).into_changed() {
        let has_other_generations = key.generation > 0 || loaded.newest_stored > Some(0);
        let is_replaced = has_other_generations && has_later_generation(db, space, &key)?;
        let watched = rules::watch(db, space, &key)?;
        let live = write(db, space, &key, loaded, is_replaced)?;
        // A generation that has come or gone decides whether the one before it shows.
        if let Some(earlier) = key.generation.checked_sub(1)
            && let Some((generation, row)) = loaded::find(&db.sql, space, &key.at(earlier))?
        {
            let is_replaced = has_later_generation(db, space, &key.at(generation))?;
            let status: Status = db.sql.value("select status from triplicate__records where record = ?", [row])?;
            if is_replaced != (status == REPLACED) {
                write(db, space, &key.at(generation), loaded::load(&db.sql, row)?, is_replaced)?;
            }
        }
        watched.note_written(db, space, &key, live)?;
        notes.record(db, space, &key)?;
        db.work.changes.to(space.id).name_record(&key);
        if touched.as_ref().is_none_or(|(at, collection)| *at != space || *collection != key.collection) {
            db.touch(space, Topic::collection(&key.collection));
            db.touch(space, Topic::Records);
            touched = Some((space, key.collection));
        }
    }
    Ok(())
}

fn has_later_generation(db: &Db, space: SpaceRef, key: &RecordKey) -> Result<bool> {
    Ok(loaded::find(&db.sql, space, &key.at(u32::MAX))?.is_some_and(|(newest, _)| newest > key.generation))
}

/// Returns the JSON, if this generation is now the live one.
fn write(
    db: &mut Db,
    space: SpaceRef,
    key: &RecordKey,
    mut loaded: Loaded,
    is_replaced: bool,
) -> Result<Option<String>> {
    if let Some(plain) = loaded.plain.take_if(|_| !is_replaced) {
        let row = StoredRow { number: 0, status: LIVE, has_conflicts: false, oversize: None };
        let stored = plain.into_stored();
        return insert_row(db, space, key, row, &stored).map(|_| Some(stored.data));
    }
    let (before, mut record) = (loaded.row, std::mem::take(loaded.record()));
    record.close_items(&SpaceStorage(&db.sql, space))?;
    texts::refresh(db, space, key, &mut record)?;
    if before.is_some_and(|row| (row.status == REPLACED) != is_replaced) || record.last_edit().is_none() {
        record.doubt_conflicts();
    }
    let are_none_left = match before.filter(|row| row.has_conflicts) {
        Some(row) => conflicts::delete_changed(db, space, row.number, &record)?,
        None => true,
    };
    let conflicts = record.conflicts(is_replaced, &SpaceStorage(&db.sql, space))?;
    let mut row = StoredRow {
        number: before.map_or(0, |row| row.number),
        status: if is_replaced {
            REPLACED
        } else if record.is_deleted() {
            DELETED
        } else {
            LIVE
        },
        has_conflicts: !are_none_left || !conflicts.is_empty(),
        oversize: Some(record.bytes()).filter(|bytes| *bytes > limits::RECORD_BYTES as u64).map(u64::cast_signed),
    };
    let Some(stored) = record.into_stored(&SpaceStorage(&db.sql, space))? else {
        return delete_row(db, space, row.number).map(|()| None);
    };
    match before {
        Some(before) => update_row(db, space, [before, row], &stored)?,
        None => row.number = insert_row(db, space, key, row, &stored)?,
    }
    cells::write(db, space, row.number, stored.cells)?;
    conflicts::insert(db, space, (row.number, key), &conflicts)?;
    Ok((row.status == LIVE).then_some(stored.data))
}

fn delete_row(db: &mut Db, space: SpaceRef, row: i64) -> Result<()> {
    cells::delete_all(db, row)?;
    naming::note_shown(db, space, row, "")?;
    db.sql.run("delete from triplicate__records where record = ?", [row]).map(drop)
}

fn last_edit(db: &mut Db, space: SpaceRef, Origin { id, device, .. }: Origin) -> Result<(i64, i64)> {
    Ok((id.time_ms().cast_signed(), authors::number(db, space, device)?))
}

fn insert_row(db: &mut Db, space: SpaceRef, key: &RecordKey, row: StoredRow, stored: &Stored) -> Result<i64> {
    let (RecordKey { collection, id, generation }, Stored { state, data, .. }) = (key, stored);
    let (edited_at, author) = last_edit(db, space, stored.last_edit)?;
    db.sql.run(
        "insert into triplicate__records values (null, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            collection,
            id,
            space.row,
            generation,
            row.status,
            row.has_conflicts,
            edited_at,
            author,
            row.oversize,
            state,
            data,
        ),
    )?;
    let number = db.sql.last_insert_rowid();
    naming::note_newly_shown(db, space, number, if row.status == LIVE { data } else { "" }).map(|()| number)
}

fn update_row(db: &mut Db, space: SpaceRef, [before, row]: [StoredRow; 2], stored: &Stored) -> Result<()> {
    let (edited_at, author) = last_edit(db, space, stored.last_edit)?;
    let values =
        params![row.number, row.has_conflicts, edited_at, author, stored.state, stored.data, row.status, row.oversize];
    db.work.has_rewritten_large_row |= stored.data.len() > LARGE_ROW_BYTES;
    naming::note_shown(db, space, row.number, if row.status == LIVE { &stored.data } else { "" })?;
    // Naming an indexed column writes its index, even if it has not changed.
    match (before.status, before.oversize) == (row.status, row.oversize) {
        true => db.sql.run(
            "update triplicate__records set (has_conflicts, edited_at, author, state, data) = (?2, ?3, ?4, ?5, ?6) where record = ?1",
            &values[..6],
        ),
        false => db.sql.run(
            "update triplicate__records
             set (has_conflicts, edited_at, author, state, data, status, oversize) = (?2, ?3, ?4, ?5, ?6, ?7, ?8) where record = ?1",
            values,
        ),
    }
    .map(drop)
}
