//! Records: merged in memory, and written back once in a transaction.

mod conflicts;
mod encoding;
pub mod loaded;

use rusqlite::{Connection, params};
use triplicate_merge::op::{Edit, RecordEdits, RecordKey};
use triplicate_merge::record::Record;
use triplicate_merge::record::field::Author;
use triplicate_merge::{Dot, Origin};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::hash;

use super::merging::Authored;
use super::records::encoding::Plain;
use super::records::loaded::Slot;
use super::texts;
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::{Statements, stored_at};
use crate::{Db, Error, Result};

/// The collection in which pools' settings are also kept as values, so that concurrent ones show as conflicts.
pub(crate) const POOL_SETTINGS: &str = "triplicate_pools";
const LIVE: i64 = 0;
const DELETED: i64 = 1;
const REPLACED: i64 = 2;

type OverlayEntry = (Origin, Dot, Vec<Edit>);

fn overlay_key(space: SpaceRef, key: &RecordKey) -> [u8; 16] {
    hash("overlay", &[&space.id.0, &codec::encode(key)])
}

fn has_arrived(connection: &Connection, space: SpaceRef, dot: Dot) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__log where space = ? and key = ? and status > 0)";
    connection.value(sql, params![space.row, dot.0])
}

fn slot_to_change<'a>(db: &'a mut Db, space: SpaceRef, key: &RecordKey) -> Result<(&'a mut Slot, &'a Connection)> {
    let slot = db.work.records.slot(&db.sql, space, key)?;
    slot.is_dirty = true;
    Ok((slot.expand()?, &db.sql))
}

/// One generation of a record, with all that this transaction has merged. Its texts may be stale.
pub(crate) fn get<'a>(db: &'a mut Db, space: SpaceRef, key: &RecordKey) -> Result<&'a Record> {
    Ok(&db.work.records.slot(&db.sql, space, key)?.expand()?.merged)
}

/// The newest generation of the record that `key` names, if there is one.
pub(crate) fn newest_generation(db: &mut Db, space: SpaceRef, key: &RecordKey) -> Result<Option<u32>> {
    db.work.records.newest_generation(&db.sql, space, key)
}

pub(super) fn merge_edits(db: &mut Db, space: SpaceRef, record: &RecordEdits, by: Authored<'_>) -> Result<()> {
    let is_withdrawable = by.op.header.uniquifier.is_some();
    let (slot, connection) = (db.work.records.slot(&db.sql, space, &record.key)?, &db.sql);
    slot.is_dirty = true;
    if !is_withdrawable && slot.is_blank() {
        slot.plain = Plain::made_by(&record.edits, by.origin, by.dot);
        if slot.plain.is_some() {
            return Ok(());
        }
    }
    slot.expand()?;
    let author =
        Author { origin: by.origin, dot: by.dot, has_arrived: &|dot| Ok(has_arrived(connection, space, dot)?) };
    if is_withdrawable {
        slot.base.get_or_insert_with(|| Box::new(slot.merged.clone()));
        add_to_overlay(connection, space, record, by)?;
    } else if let Some(base) = &mut slot.base {
        base.merge(record.edits.iter(), &author)?;
    }
    Ok(slot.merged.merge(record.edits.iter(), &author)?)
}

/// Takes out the edits of an operation with a uniquifier, by merging the rest of the overlay onto the base again.
pub(super) fn withdraw_edits(db: &mut Db, space: SpaceRef, key: &RecordKey, loser: Origin) -> Result<()> {
    let (slot, connection) = slot_to_change(db, space, key)?;
    remove_from_overlay(connection, space, key, loser)?;
    let base = slot.base.take().ok_or_else(|| Error::corrupt("a record has lost its base"))?;
    let mut merged = (*base).clone();
    let sql = "select edits from triplicate__overlay where record = ? order by origin";
    let others = connection.all(sql, [overlay_key(space, key)], |row| {
        let (origin, dot, edits): OverlayEntry = stored_at(row, 0)?;
        Ok(merged.merge(
            edits.iter(),
            &Author { origin, dot, has_arrived: &|dot| Ok(has_arrived(connection, space, dot)?) },
        )?)
    })?;
    merged.take_texts_from(std::mem::take(&mut slot.merged));
    slot.merged = merged;
    slot.base = (!others.is_empty()).then_some(base);
    Ok(())
}

/// The quick way to hand over where two duplicates made the very same edits, as those to a busy counter do.
pub(super) fn reattribute_edits(
    db: &mut Db,
    space: SpaceRef,
    record: &RecordEdits,
    loser: Origin,
    winner: Authored<'_>,
) -> Result<()> {
    let (slot, connection) = slot_to_change(db, space, &record.key)?;
    remove_from_overlay(connection, space, &record.key, loser)?;
    add_to_overlay(connection, space, record, winner)?;
    let sql = "select edits from triplicate__overlay where record = ? order by origin desc limit 1";
    let latest = connection.one(sql, [overlay_key(space, &record.key)], |row| stored_at::<OverlayEntry>(row, 0))?;
    slot.merged.reattribute(winner.dot, winner.origin);
    slot.merged.last_edit = latest.map(|(origin, ..)| origin).max(slot.base.as_ref().and_then(|base| base.last_edit));
    Ok(())
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    let mut touched: Option<(SpaceRef, String)> = None;
    for (space, key, slot) in std::mem::take(&mut db.work.records).into_changed() {
        let has_other_generations = key.generation > 0 || slot.newest_stored > Some(0);
        let is_replaced = has_other_generations && has_later_generation(db, space, &key)?;
        write_record(db, space, &key, slot, is_replaced)?;
        // A generation that has come or gone decides whether the one before it shows.
        if let Some(earlier) = key.generation.checked_sub(1)
            && let Some((generation, status, slot)) = loaded::load(&db.sql, space, &key.at(earlier))?
            && has_later_generation(db, space, &key.at(generation))? != (status == REPLACED)
        {
            write_record(db, space, &key.at(generation), slot, status != REPLACED)?;
        }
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
    db.sql.value(
        "select exists (select 1 from triplicate__records where collection = ? and id = ? and space = ? and generation > ?)",
        params![key.collection, key.id, space.row, key.generation],
    )
}

fn write_record(db: &mut Db, space: SpaceRef, key: &RecordKey, mut slot: Slot, is_replaced: bool) -> Result<()> {
    if !is_replaced && let Some(plain) = slot.plain.take() {
        let columns =
            Columns { status: LIVE, has_conflicts: false, state: plain.state(), data: plain.data, base: None };
        return write_columns(db, space, key, None, plain.origin, columns).map(drop);
    }
    slot.expand()?;
    if slot.had_conflicts {
        db.sql.run("delete from triplicate__conflicts where record = ?", [slot.row])?;
        db.touch(space, Topic::Conflicts);
    }
    let Some(last_edit) = slot.merged.last_edit else {
        return db.sql.run("delete from triplicate__records where record = ?", [slot.row]).map(drop);
    };
    texts::refresh(db, space, key, &mut slot.merged)?;
    let status = if is_replaced {
        REPLACED
    } else if slot.merged.is_deleted() {
        DELETED
    } else {
        LIVE
    };
    let conflicts = conflicts::conflict_rows(space, key, &slot.merged, is_replaced);
    let data = slot.merged.render();
    let base = slot.base.map(|mut base| {
        base.fields.values_mut().flat_map(|field| field.texts.values_mut()).for_each(|text| text.content.clear());
        codec::encode(&base)
    });
    let state = encoding::encode(slot.merged);
    let columns = Columns { status, has_conflicts: !conflicts.is_empty(), data, state, base };
    let row = write_columns(db, space, key, slot.row, last_edit, columns)?;
    conflicts::insert(db, space, row, conflicts)
}

fn write_columns(
    db: &Db,
    space: SpaceRef,
    key: &RecordKey,
    row: Option<i64>,
    last_edit: Origin,
    Columns { status, has_conflicts, data, state, base }: Columns,
) -> Result<i64> {
    let (edited_at, edited_by) = (last_edit.id.time_ms().cast_signed(), last_edit.device.0);
    if let Some(row) = row {
        let sql = "update triplicate__records
                   set (status, has_conflicts, edited_at, edited_by, data, state, base) = (?, ?, ?, ?, ?, ?, ?) where record = ?";
        db.sql.run(sql, params![status, has_conflicts, edited_at, edited_by, data, state, base, row])?;
        return Ok(row);
    }
    let RecordKey { collection, id, generation } = key;
    db.sql.run(
        "insert into triplicate__records values (null, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        params![collection, id, space.row, generation, status, has_conflicts, edited_at, edited_by, data, state, base],
    )?;
    Ok(db.sql.last_insert_rowid())
}

struct Columns {
    status: i64,
    has_conflicts: bool,
    data: String,
    state: Vec<u8>,
    base: Option<Vec<u8>>,
}

fn add_to_overlay(connection: &Connection, space: SpaceRef, record: &RecordEdits, by: Authored<'_>) -> Result<()> {
    let entry = codec::encode(&(by.origin, by.dot, &record.edits));
    let row = params![overlay_key(space, &record.key), by.origin.to_bytes(), space.row, entry];
    connection.run("insert into triplicate__overlay values (?, ?, ?, ?)", row).map(drop)
}

fn remove_from_overlay(connection: &Connection, space: SpaceRef, key: &RecordKey, origin: Origin) -> Result<()> {
    let sql = "delete from triplicate__overlay where record = ? and origin = ?";
    connection.run(sql, params![overlay_key(space, key), origin.to_bytes()]).map(drop)
}

/// A live record's JSON.
pub fn read_data(connection: &Connection, space: SpaceRef, collection: &str, id: &str) -> Result<Option<String>> {
    let sql = "select data from triplicate__records where collection = ? and id = ? and space = ? and status = 0";
    connection.one(sql, (collection, id, space.row), |row| Ok(row.get(0)?))
}
