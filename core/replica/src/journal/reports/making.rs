//! This device's own report.

use std::collections::BTreeMap;

use triplicate_protocol::batch::{Kind, RunRange};
use triplicate_protocol::ids::{DeviceId, EntryId, RunId};
use triplicate_protocol::report::{ENTRIES, MARKS, Mark, Report};

use super::may_write;
use crate::remotes::cursors;
use crate::spaces::SpaceRef;
use crate::statements::maybe_stored_at;
use crate::trust::Trust;
use crate::{Db, Result, Statements, snapshots};

const DAY_MS: u64 = 24 * 60 * 60 * 1000;

/// A new report if one is due, which the caller must then send.
pub(in crate::journal) fn due(
    db: &mut Db,
    space: SpaceRef,
    trust: &Trust,
    relay_heads: &[EntryId],
) -> Result<Option<Report>> {
    if !trust.roster.is_switched() {
        return Ok(None);
    }
    let (now_ms, sql) =
        (db.now_ms().cast_signed(), "select made_at, number from triplicate__own_reports where space = ?");
    let last: Option<(i64, i64)> = db.sql.rows(sql, [space.row])?.pop();
    // Before its first sync a device has little to tell, and in the midst of a swap it holds what others will never get.
    if last.is_some_and(|(made_at, _)| made_at.abs_diff(now_ms) < DAY_MS)
        || cursors::progress(&db.sql, space)?.synced_at_ms.is_none()
        || snapshots::is_clearing(&db.sql, space)?
    {
        return Ok(None);
    }
    let report = Report {
        // By the clock, so that a restored store's is not taken for an old one.
        number: last.map_or(now_ms, |(_, number)| number.saturating_add(1).max(now_ms)),
        // Its own heads may be ones that the relay has refused.
        heads: relay_heads.iter().copied().filter(|head| trust.roster.contains(head)).take(ENTRIES).collect(),
        snapshots: snapshots::adopted(db, space)?.entries().into_iter().take(ENTRIES).collect(),
        work: share_out(newest_work(db, space, trust)?, db.device()),
    };
    let sql = "replace into triplicate__own_reports values (?, ?, ?)";
    db.sql.run(sql, (space.row, now_ms, report.number)).map(|_| Some(report))
}

/// Each writer's merged batches that the relay is known to have, newest first.
fn newest_work(db: &mut Db, space: SpaceRef, trust: &Trust) -> Result<BTreeMap<DeviceId, Vec<Mark>>> {
    let (adopted, mut work) = (snapshots::adopted(db, space)?, BTreeMap::<DeviceId, Vec<Mark>>::new());
    // `is_named` comes after a batch's bytes, so only the index tells a chunk cheaply.
    let sql = "select batch, author, substr(id, 1, 8), run, number, pack,
                      batch in (select batch from triplicate__batches indexed by triplicate__chunks
                                where space = ?1 and is_named is not null)
               from triplicate__batches b where space = ?1
               and not exists (select 1 from triplicate__uploads where batch = b.batch)
               and not exists (select 1 from triplicate__set_aside where batch = b.batch) order by +batch desc";
    db.sql.all(sql, [space.row], |row| {
        let marks = work.entry(DeviceId(row.get(1)?)).or_default();
        let kind = match (row.get(3)?, row.get::<_, Option<i64>>(4)?) {
            (Some(run), Some(number)) => Some(Kind::Packable { run: RunId(run), number: number.cast_unsigned() }),
            _ => maybe_stored_at(row, 5)?,
        };
        match kind {
            Some(kind) => kind.ranges().into_iter().for_each(|range| add_range(marks, range)),
            None if marks.len() >= MARKS || (row.get(6)? && !adopted.has_chunk(row.get(0)?)) => {}
            None => marks.push(Mark::Batch(row.get(2)?)),
        }
        Ok(())
    })?;
    work.retain(|author, marks| may_write(&trust.roster, *author) && !marks.is_empty());
    Ok(work)
}

fn add_range(marks: &mut Vec<Mark>, range: RunRange) {
    for mark in marks.iter_mut().rev() {
        if let Mark::Run(known) = mark
            && known.run == range.run
            && range.first <= known.last.saturating_add(1)
            && known.first <= range.last.saturating_add(1)
        {
            (known.first, known.last) = (known.first.min(range.first), known.last.max(range.last));
            return;
        }
    }
    marks.extend((marks.len() < MARKS).then_some(Mark::Run(range)));
}

/// Gives each author a like part of the marks. Where the authors are too many, each reporter takes those from its own id on,
/// so that between them they name all.
fn share_out(mut work: BTreeMap<DeviceId, Vec<Mark>>, me: DeviceId) -> Vec<(DeviceId, Vec<Mark>)> {
    let mut shares = Vec::from_iter(work.split_off(&me).into_iter().chain(work).take(MARKS));
    shares.sort_by_key(|(_, marks)| marks.len());
    let mut left = MARKS;
    for (unserved, (_, marks)) in (1..=shares.len()).rev().zip(&mut shares) {
        marks.truncate(left / unserved);
        left -= marks.len();
    }
    shares
}
