//! What this device's latest operations did. It is only appended to, and the oldest part is dropped.
//!
//! A row holds entries of one write, so a bulk of operations costs few rows. Its number is the total of all bytes so far.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use triplicate_merge::op::RecordKey;
use triplicate_merge::{Dot, OperationId, Origin, Stamp};
use triplicate_protocol::codec;

use super::{Change, Deed};
use crate::file::open;
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result, Statements};

/// How much is kept, for all of a store's spaces together.
const KEPT_BYTES: i64 = 2 << 20;
/// How much of that a space keeps when it is compacted.
const COMPACTED_BYTES: i64 = 48 << 10;
/// A row takes no further entry past this.
const ROW_BYTES: usize = 16 << 10;
/// Old rows go once in this many bytes, so that most commits delete nothing.
const TRIM_BYTES: i64 = 64 << 10;
/// Keystrokes in one text with no longer pause between them are undone together.
const PAUSE_MS: u64 = 1000;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(in crate::draft) enum Role {
    Edit,
    Undo,
    Redo,
}

/// Which way to go through this device's edits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Towards {
    Undo,
    Redo,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Entry {
    pub(in crate::draft) id: OperationId,
    pub(in crate::draft) role: Role,
    undone: Vec<OperationId>,
    /// Encoded, since most are only passed over. `None` if the operation cannot be undone.
    deeds: Option<ByteBuf>,
}

impl Entry {
    /// `None` if there is nothing to keep.
    pub(in crate::draft) fn new(
        (id, role): (OperationId, Role),
        undone: Vec<OperationId>,
        deeds: Option<Vec<(&RecordKey, &Deed)>>,
    ) -> Option<Self> {
        let deeds = deeds.map(|deeds| codec::encode(&deeds)).filter(|deeds| deeds.len() as i64 <= KEPT_BYTES);
        (deeds.is_some() || !undone.is_empty()).then(|| Self { id, role, undone, deeds: deeds.map(ByteBuf::from) })
    }

    pub(super) fn deeds(&self) -> Result<Vec<(RecordKey, Deed)>> {
        self.deeds.as_ref().map_or(Ok(Vec::new()), |deeds| codec::decode("undo", deeds).map_err(Error::corrupt))
    }

    /// Whether it does anything, and given a record, whether all that it does is edit the fields of that one.
    fn is_within(&self, record: Option<&RecordKey>) -> Result<bool> {
        let deeds = self.deeds()?;
        let edits = |record: &RecordKey| {
            deeds.iter().all(|(key, deed)| matches!(deed, Deed::Changed(..)) && key.is_same_record(record))
        };
        Ok(!deeds.is_empty() && record.is_none_or(edits))
    }

    /// The one text that it edits, if it does nothing else.
    fn text(&self) -> Result<Option<(RecordKey, String)>> {
        let mut texts = BTreeSet::from_iter(self.deeds()?.into_iter().map(|deed| match deed {
            (key, Deed::Changed(field, Change::Typed { .. } | Change::Wrote { is_start: true, .. }))
                if self.role == Role::Edit =>
            {
                Some((key, field))
            }
            _ => None,
        }));
        Ok(texts.pop_first().flatten().filter(|_| texts.is_empty()))
    }
}

pub(in crate::draft) fn append(db: &mut Db, space: SpaceRef, entry: &Entry) {
    match db.work.undo.last_mut() {
        Some((same, entries)) if *same == space && entries.len() < ROW_BYTES => codec::encode_onto(entry, entries),
        _ => db.work.undo.push((space, codec::encode(entry))),
    }
}

/// Drops all but the latest part of a space's history, and gives the room back.
pub fn shorten(db: &mut Db, space: SpaceRef) -> Result<()> {
    let sql = "delete from triplicate__undo where total in (
                 select total from (
                   select total, sum(length(entries)) over (order by total desc) - length(entries) as later
                   from triplicate__undo where space = ?)
                 where later >= ?)";
    db.sql.run(sql, [space.row, COMPACTED_BYTES])?;
    open::release_free_pages(db)
}

/// Makes the operations that touch a record which `is_gone` impossible to undo, since they hold its past values.
pub(crate) fn forget(
    db: &mut Db,
    space: SpaceRef,
    mut is_gone: impl FnMut(&mut Db, &RecordKey) -> Result<bool>,
) -> Result<()> {
    for (total, bytes) in
        db.sql.rows::<(i64, Vec<u8>)>("select total, entries from triplicate__undo where space = ?", [space.row])?
    {
        let mut kept = Vec::new();
        'entries: for mut entry in entries_in(&bytes)? {
            for (key, _) in entry.deeds()? {
                if is_gone(db, &key)? {
                    entry.deeds = None;
                    if entry.undone.is_empty() {
                        continue 'entries;
                    }
                }
            }
            codec::encode_onto(&entry, &mut kept);
        }
        if kept != bytes {
            db.sql.run("update triplicate__undo set entries = ? where total = ?", (kept, total))?;
        }
    }
    Ok(())
}

fn entries_in(mut bytes: &[u8]) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    while !bytes.is_empty() {
        let (entry, rest) = codec::decode_prefix("undo", bytes).map_err(Error::corrupt)?;
        entries.push(entry);
        bytes = rest;
    }
    Ok(entries)
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    for (space, entries) in std::mem::take(&mut db.work.undo) {
        let sql = "insert into triplicate__undo
                   values (coalesce((select max(total) from triplicate__undo), 0) + length(?2), ?1, ?2)";
        db.sql.run(sql, (space.row, &entries))?;
        let total = db.sql.last_insert_rowid();
        if total / TRIM_BYTES != (total - entries.len() as i64) / TRIM_BYTES {
            db.sql.run("delete from triplicate__undo where total < ?", [total - KEPT_BYTES])?;
        }
    }
    Ok(())
}

/// Gives `visit` each entry, the latest first, and whether it has been undone.
fn walk(
    connection: &Connection,
    space: SpaceRef,
    mut visit: impl FnMut(Entry, bool) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let mut statement =
        connection.prepare_cached("select entries from triplicate__undo where space = ? order by total desc")?;
    let (mut rows, mut undone) = (statement.query([space.row])?, BTreeSet::new());
    while let Some(row) = rows.next()? {
        for entry in entries_in(row.get_ref(0)?.as_blob().map_err(Error::corrupt)?)?.into_iter().rev() {
            undone.extend(entry.undone.iter().copied());
            let is_undone = undone.contains(&entry.id);
            if visit(entry, is_undone)?.is_break() {
                return Ok(());
            }
        }
    }
    Ok(())
}

/// With whether it has been undone.
pub(super) fn find(connection: &Connection, space: SpaceRef, id: OperationId) -> Result<Option<(Entry, bool)>> {
    let mut found = None;
    walk(connection, space, |entry, is_undone| {
        if entry.id != id {
            return Ok(ControlFlow::Continue(()));
        }
        found = entry.deeds.is_some().then_some((entry, is_undone));
        Ok(ControlFlow::Break(()))
    })?;
    Ok(found)
}

/// Whether one of these operations has this dot.
pub(super) fn has_dot(db: &Db, space: SpaceRef, dot: Dot) -> Result<bool> {
    let mut is_found = false;
    walk(&db.sql, space, |Entry { id, .. }, _| {
        is_found =
            id.time_ms() == dot.time_ms() && Origin { stamp: Stamp::default(), id, device: db.device() }.key() == dot;
        Ok(if is_found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    Ok(is_found)
}

/// What the next undo or redo reverses, in the whole space or in one record, the latest first. A new edit there ends redoing.
pub(super) fn next(
    connection: &Connection,
    space: SpaceRef,
    towards: Towards,
    record: Option<&RecordKey>,
) -> Result<Vec<Entry>> {
    let mut group = Vec::<Entry>::new();
    walk(connection, space, |entry, is_undone| {
        let is_wanted = match group.last() {
            Some(later) => {
                let is_soon = later.id.time_ms().abs_diff(entry.id.time_ms()) <= PAUSE_MS;
                !is_undone && is_soon && later.text()?.is_some() && later.text()? == entry.text()?
            }
            None if !entry.is_within(record)? => return Ok(ControlFlow::Continue(())),
            None if towards == Towards::Redo && entry.role == Role::Edit => false,
            None if is_undone || (entry.role == Role::Undo) != (towards == Towards::Redo) => {
                return Ok(ControlFlow::Continue(()));
            }
            None => true,
        };
        group.extend(is_wanted.then_some(entry));
        Ok(if is_wanted { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    })?;
    Ok(group)
}

pub fn is_possible(connection: &Connection, space: SpaceRef, towards: Towards) -> Result<bool> {
    Ok(!next(connection, space, towards, None)?.is_empty())
}
