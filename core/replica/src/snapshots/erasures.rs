//! The erasures that are under way: from when one is merged until a trim has taken it from the relay and every member.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::Connection;
use serde::Serialize;
use serde_json::Value;
use triplicate_merge::op::{self, Op, RecordKey};
use triplicate_protocol::ids::{BatchId, DeviceId, EntryId};

use super::{Adopted, arrival, progress};
use crate::file::open;
use crate::journal::{batches, outbox};
use crate::spaces::SpaceRef;
use crate::state::tombstones;
use crate::trust::{self, Trust};
use crate::{Db, Result, Statements, snapshots};

/// An erasure that has yet to reach every copy of the history.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Erasure {
    /// The record's collection.
    pub collection: String,
    /// The record's id.
    pub id: String,
    /// No admin has trimmed since it was erased, or since a late edit of it came.
    pub awaits_trim: bool,
    /// The relay still has history with the record in it.
    pub awaits_relay: bool,
    /// The members that still do, as far as the relay has heard.
    pub devices: Vec<DeviceId>,
    /// This device edited the record while another was erasing it, and that edit is lost.
    pub late_edit: bool,
}

/// Notes that the history has an operation which touches an erased record, and which no snapshot covers.
pub(crate) fn note_untrimmed(db: &mut Db, space: SpaceRef, key: &RecordKey) -> Result<()> {
    let sql = "insert into triplicate__erasures (space, collection, id) values (?, ?, ?) on conflict do update set trim = null";
    db.sql.run(sql, (space.row, &key.collection, &key.id))?;
    db.work.changes.to(space.id).is_due_for_trimming = true;
    Ok(())
}

/// Notes that a copy of `op` is kept somewhere, whether or not it is merged from there.
pub(crate) fn note_copies_in(db: &mut Db, space: SpaceRef, op: &Op) -> Result<()> {
    for record in op.records() {
        if tombstones::is_erased(db, space, &record.key)? {
            note_untrimmed(db, space, &record.key)?;
        }
    }
    note_rows_in(db, space, op)
}

/// A settlement of a constraint's apology carries its row, and with that the ids and some values of the records that it names.
pub(crate) fn note_rows_in(db: &mut Db, space: SpaceRef, op: &Op) -> Result<()> {
    for row in op.settlements().filter_map(|grounds| serde_json::from_str::<Value>(grounds.row()?).ok()) {
        let ids = row["ids"].as_array().into_iter().flatten().chain([&row["id"]]);
        for (collection, id) in ids.filter_map(|id| row["collection"].as_str().zip(id.as_str())) {
            let key = RecordKey { collection: collection.to_owned(), id: id.to_owned(), generation: 0 };
            if tombstones::is_erased(db, space, &key)? {
                note_untrimmed(db, space, &key)?;
            }
        }
    }
    Ok(())
}

/// Gives the waiting erasures to a new snapshot, and says whether there were any. Sweeping takes back those that it lacks.
pub(super) fn note_trimmed(db: &Db, space: SpaceRef, adopted: &Adopted) -> Result<bool> {
    let sql = "update triplicate__erasures set trim = ? where space = ? and trim is null";
    Ok(db.sql.run(sql, (adopted.0.last().map(|newest| newest.number as i64), space.row))? > 0)
}

pub(super) fn awaits_trim(connection: &Connection, space: SpaceRef) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__erasures indexed by triplicate__untrimmed_erasures
               where space = ? and trim is null)";
    connection.value(sql, [space.row])
}

/// Tells which of this device's operations come after an erasure in the relay's history: those that it has not yet
/// met again there.
#[derive(Default)]
pub(crate) struct Echoes {
    last: Option<BatchId>,
    /// `last` as it was at the page's first erasure.
    before_erasure: Option<Option<BatchId>>,
}

impl Echoes {
    /// Follows each item of a page. `own` is its id, if it may be this device's.
    pub fn note(&mut self, db: &mut Db, own: Option<BatchId>) {
        if std::mem::take(&mut db.work.has_erased) {
            self.before_erasure.get_or_insert(self.last);
        }
        self.last = own.or(self.last);
    }

    pub fn finish(self, db: &mut Db, space: SpaceRef) -> Result<()> {
        let sql = "update triplicate__spaces set echoed = max(echoed, coalesce(
                     (select batch from triplicate__batches where space = ?1 and id = ?2 and author = ?3), 0)) where space = ?1";
        let note =
            |db: &Db, id: Option<BatchId>| id.map_or(Ok(0), |id| db.sql.run(sql, (space.row, id.0, db.device().0)));
        if let Some(last) = self.before_erasure {
            note(db, last)?;
            note_late_edits(
                db,
                space,
                db.sql.value("select echoed from triplicate__spaces where space = ?", [space.row])?,
            )?;
        }
        note(db, self.last).map(drop)
    }
}

/// Marks the erasures that have cost this device an edit, in its outbox or in its batches after the row `after`.
pub(super) fn note_late_edits(db: &mut Db, space: SpaceRef, after: i64) -> Result<()> {
    let (mut edited, mut erased_here) = (BTreeSet::new(), BTreeSet::new());
    if !tombstones::has_any(db, space)? {
        return Ok(());
    }
    each_own_operation(db, space, after, |db, op| {
        for RecordKey { collection, id, .. } in op.erasures() {
            erased_here.insert((collection.clone(), id.clone()));
        }
        for key in op.records().map(|record| &record.key) {
            edited.extend(tombstones::is_erased(db, space, key)?.then(|| (key.collection.clone(), key.id.clone())));
        }
        Ok(())
    })?;
    let sql = "update triplicate__erasures set late_edit = 1 where space = ? and collection = ? and id = ?";
    edited
        .difference(&erased_here)
        .try_for_each(|(collection, id)| db.sql.run(sql, (space.row, collection, id)).map(drop))
}

/// Visits this device's operations that no snapshot has, in its batches after the row `after` and in its outbox.
pub(super) fn each_own_operation(
    db: &mut Db,
    space: SpaceRef,
    after: i64,
    mut visit: impl FnMut(&mut Db, &Op) -> Result<()>,
) -> Result<()> {
    let (trust, adopted, me) = (trust::of(db, space)?, snapshots::adopted(db, space)?, db.device());
    let sql =
        "select batch from triplicate__batches where batch > ? and +space = ? and author = ? and is_named is null";
    for (row,) in db.sql.rows::<(i64,)>(sql, (after, space.row, me.0))? {
        let batch = batches::at(db, row)?;
        let payload =
            (!arrival::is_covered(&adopted, &trust, &batch)).then(|| trust.open(&batch)).flatten().unwrap_or_default();
        let ops = op::read_payload(&payload, space.id, op::LEVEL).filter_map(|(op, _)| op.ok());
        ops.filter(|op| !adopted.covers(me, op)).try_for_each(|op| visit(db, &op))?;
    }
    outbox::each(db, space, visit)
}

/// Who has yet to drop the history before a trim.
#[derive(Clone, PartialEq)]
struct Waits {
    relay: bool,
    devices: Vec<DeviceId>,
}

/// For each trim that has erasures, and with `None` for those that have no trim.
fn waits(
    connection: &Connection,
    space: SpaceRef,
    trust: &Trust,
    me: DeviceId,
) -> Result<BTreeMap<Option<i64>, Waits>> {
    let (roster, progress) = (&trust.roster, progress::read(connection, space)?);
    let mut swapped: BTreeMap<DeviceId, EntryId> =
        progress.swapped.iter().copied().filter(|(it, _)| *it != me).collect();
    swapped.extend(progress::swapped_to(connection, space, roster)?.map(|entry| (me, entry)));
    let dropped = progress::checked_drop(connection, space)?;
    let mut all = BTreeMap::new();
    for (trim,) in connection
        .rows::<(Option<i64>,)>("select distinct trim from triplicate__erasures where space = ?", [space.row])?
    {
        let entry =
            trim.map(|number| snapshots::entry_at(roster, number as usize)).transpose()?.map(|(entry, _)| entry);
        let has_reached = |later: Option<&EntryId>| {
            entry.zip(later).is_some_and(|(it, later)| snapshots::is_reached(roster, it, &[*later]))
        };
        let members = roster.members().iter().filter(|(_, member)| member.role.is_some()).map(|(device, _)| *device);
        let devices = members.filter(|device| !has_reached(swapped.get(device))).collect();
        all.insert(trim, Waits { relay: trust.address().is_some() && !has_reached(dropped.as_ref()), devices });
    }
    Ok(all)
}

impl Waits {
    fn are_over(&self) -> bool {
        !self.relay && self.devices.is_empty()
    }
}

pub fn under_way(connection: &Connection, space: SpaceRef, trust: &Trust, me: DeviceId) -> Result<Vec<Erasure>> {
    let waits = waits(connection, space, trust, me)?;
    let sql =
        "select collection, id, trim, late_edit from triplicate__erasures where space = ? order by collection, id";
    let rows = connection.rows::<(String, String, Option<i64>, bool)>(sql, [space.row])?.into_iter();
    let erasures = rows.filter_map(|(collection, id, trim, late_edit)| {
        let Waits { relay, devices } = waits.get(&trim).filter(|waits| trim.is_none() || !waits.are_over())?.clone();
        Some(Erasure { collection, id, awaits_trim: trim.is_none(), awaits_relay: relay, devices, late_edit })
    });
    Ok(erasures.collect())
}

/// The trims whose erasures have reached everyone, and are still listed.
pub fn finished(connection: &Connection, space: SpaceRef, trust: &Trust, me: DeviceId) -> Result<Vec<i64>> {
    Ok(waits(connection, space, trust, me)?
        .into_iter()
        .filter(|(_, it)| it.are_over())
        .filter_map(|(trim, _)| trim)
        .collect())
}

/// Forgets some of those. Says whether there may be more.
pub fn forget_finished(db: &mut Db, space: SpaceRef, trims: &[i64]) -> Result<bool> {
    let sql = "delete from triplicate__erasures where (space, collection, id) in (
                 select space, collection, id from triplicate__erasures where space = ? and trim = ? limit 4096)";
    let deleted = trims.iter().map(|trim| db.sql.run(sql, [space.row, *trim])).sum::<Result<usize>>()?;
    open::release_free_pages(db).map(|()| deleted > 0)
}
