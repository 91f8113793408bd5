//! Records: merged in memory, and written back once in a transaction.

use rusqlite::{Connection, params};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::hash;

use super::conflicts::conflict_rows;
use super::log::Authored;
use super::record_codec::{self, Plain};
use super::slots::{Slot, load};
use super::{Db, SpaceRef, stored_at};
use crate::sql::{Statements, Topic};
use crate::{Error, Result};
use triplicate_merge::op::{Edit, RecordEdits, RecordKey};
use triplicate_merge::record::Record;
use triplicate_merge::record::field::Author;
use triplicate_merge::{Dot, Origin};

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

impl Db {
    fn slot_to_change(&mut self, space: SpaceRef, key: &RecordKey) -> Result<(&mut Slot, &Connection)> {
        let slot = self.work.records.slot(&self.sql, space, key)?;
        slot.is_dirty = true;
        Ok((slot.expand()?, &self.sql))
    }

    /// One generation of a record, with all that this transaction has merged. Its texts may be stale.
    pub fn record(&mut self, space: SpaceRef, key: &RecordKey) -> Result<&Record> {
        Ok(&self.work.records.slot(&self.sql, space, key)?.expand()?.merged)
    }

    /// The newest generation of the record that `key` names, if there is one.
    pub fn newest_generation(&mut self, space: SpaceRef, key: &RecordKey) -> Result<Option<u32>> {
        self.work.records.newest_generation(&self.sql, space, key)
    }

    pub(super) fn merge_edits(&mut self, space: SpaceRef, record: &RecordEdits, by: Authored<'_>) -> Result<()> {
        let is_withdrawable = by.op.header.uniquifier.is_some();
        let (slot, connection) = (self.work.records.slot(&self.sql, space, &record.key)?, &self.sql);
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
    pub(super) fn withdraw_edits(&mut self, space: SpaceRef, key: &RecordKey, loser: Origin) -> Result<()> {
        let (slot, connection) = self.slot_to_change(space, key)?;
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
        &mut self,
        space: SpaceRef,
        record: &RecordEdits,
        loser: Origin,
        winner: Authored<'_>,
    ) -> Result<()> {
        let (slot, connection) = self.slot_to_change(space, &record.key)?;
        remove_from_overlay(connection, space, &record.key, loser)?;
        add_to_overlay(connection, space, record, winner)?;
        let sql = "select edits from triplicate__overlay where record = ? order by origin desc limit 1";
        let latest = connection.one(sql, [overlay_key(space, &record.key)], |row| stored_at::<OverlayEntry>(row, 0))?;
        slot.merged.reattribute(winner.dot, winner.origin);
        slot.merged.last_edit =
            latest.map(|(origin, ..)| origin).max(slot.base.as_ref().and_then(|base| base.last_edit));
        Ok(())
    }

    pub(super) fn flush_records(&mut self) -> Result<()> {
        let mut touched: Option<(SpaceRef, String)> = None;
        for (space, key, slot) in std::mem::take(&mut self.work.records).into_changed() {
            let has_other_generations = key.generation > 0 || slot.newest_stored > Some(0);
            let is_replaced = has_other_generations && self.has_later_generation(space, &key)?;
            self.write_record(space, &key, slot, is_replaced)?;
            // A generation that has come or gone decides whether the one before it shows.
            if let Some(earlier) = key.generation.checked_sub(1)
                && let Some((generation, status, slot)) = load(&self.sql, space, &key.at(earlier))?
                && self.has_later_generation(space, &key.at(generation))? != (status == REPLACED)
            {
                self.write_record(space, &key.at(generation), slot, status != REPLACED)?;
            }
            if touched.as_ref().is_none_or(|(at, collection)| *at != space || *collection != key.collection) {
                self.touch(space, Topic::collection(&key.collection));
                self.touch(space, Topic::Records);
                touched = Some((space, key.collection));
            }
        }
        Ok(())
    }

    fn has_later_generation(&self, space: SpaceRef, key: &RecordKey) -> Result<bool> {
        self.sql.value(
            "select exists (select 1 from triplicate__records where collection = ? and id = ? and space = ? and generation > ?)",
            params![key.collection, key.id, space.row, key.generation],
        )
    }

    fn write_record(&mut self, space: SpaceRef, key: &RecordKey, mut slot: Slot, is_replaced: bool) -> Result<()> {
        if !is_replaced && let Some(plain) = slot.plain.take() {
            let columns =
                Columns { status: LIVE, has_conflicts: false, state: plain.state(), data: plain.data, base: None };
            return self.write_columns(space, key, None, plain.origin, columns).map(drop);
        }
        slot.expand()?;
        if slot.had_conflicts {
            self.sql.run("delete from triplicate__conflicts where record = ?", [slot.row])?;
            self.touch(space, Topic::Conflicts);
        }
        let Some(last_edit) = slot.merged.last_edit else {
            return self.sql.run("delete from triplicate__records where record = ?", [slot.row]).map(drop);
        };
        self.refresh_texts(space, key, &mut slot.merged)?;
        let status = if is_replaced {
            REPLACED
        } else if slot.merged.is_deleted() {
            DELETED
        } else {
            LIVE
        };
        let conflicts = conflict_rows(space, key, &slot.merged, is_replaced);
        let data = slot.merged.render();
        let base = slot.base.map(|mut base| {
            base.fields.values_mut().flat_map(|field| field.texts.values_mut()).for_each(|text| text.content.clear());
            codec::encode(&base)
        });
        let state = record_codec::encode(slot.merged);
        let columns = Columns { status, has_conflicts: !conflicts.is_empty(), data, state, base };
        let row = self.write_columns(space, key, slot.row, last_edit, columns)?;
        self.insert_conflicts(space, row, conflicts)
    }

    fn write_columns(
        &self,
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
            self.sql.run(sql, params![status, has_conflicts, edited_at, edited_by, data, state, base, row])?;
            return Ok(row);
        }
        let RecordKey { collection, id, generation } = key;
        self.sql.run(
            "insert into triplicate__records values (null, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                collection,
                id,
                space.row,
                generation,
                status,
                has_conflicts,
                edited_at,
                edited_by,
                data,
                state,
                base
            ],
        )?;
        Ok(self.sql.last_insert_rowid())
    }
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
