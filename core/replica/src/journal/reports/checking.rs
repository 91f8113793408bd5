//! Comparing what others had with what is here.

use std::collections::BTreeMap;

use triplicate_protocol::batch::RunRange;
use triplicate_protocol::codec;
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::report::{Mark, Report};

use super::{Shortfall, may_write, stored};
use crate::journal::set_aside::Obstacle;
use crate::journal::{batches, packs};
use crate::spaces::SpaceRef;
use crate::statements::stored_at;
use crate::trust::Trust;
use crate::{Db, Result, Statements, snapshots};

/// Finds the shortfalls anew. The device must have all that the relay says there is.
pub fn check(db: &mut Db, space: SpaceRef, trust: &Trust) -> Result<()> {
    let mut found = BTreeMap::new();
    let sql = "select device, unmet from triplicate__reports indexed by triplicate__unmet_reports
               where space = ? and unmet is not null";
    let reports: Vec<(DeviceId, Report)> =
        db.sql.all(sql, [space.row], |row| Ok((DeviceId(row.get(0)?), stored_at(row, 1)?)))?;
    for (reported_by, report) in reports {
        // Only what is left is kept, so a gap that lasts costs little to look at again.
        let unmet = if may_write(&trust.roster, reported_by) { unmet(db, space, trust, &report)? } else { None };
        if unmet.as_ref() != Some(&report) {
            let sql = "update triplicate__reports set unmet = ? where space = ? and device = ?";
            db.sql.run(sql, (unmet.as_ref().map(codec::encode), space.row, reported_by.0))?;
        }
        if let Some(Report { heads, work, .. }) = unmet {
            let mut authors = Vec::from_iter(work.into_iter().map(|(author, _)| author));
            authors.sort();
            authors.dedup();
            found.insert(reported_by, Shortfall { reported_by, authors, lacks_membership: !heads.is_empty() });
        }
    }
    for reported_by in users_of_unknown_keys(db, space, trust)? {
        let shortfall = Shortfall { reported_by, authors: Vec::new(), lacks_membership: true };
        found.entry(reported_by).or_insert(shortfall).lacks_membership = true;
    }
    save(db, space, found.into_values().collect())
}

fn save(db: &mut Db, space: SpaceRef, found: Vec<Shortfall>) -> Result<()> {
    if found == stored(&db.sql, space)? {
        return Ok(());
    }
    db.sql.run("delete from triplicate__shortfalls where space = ?", [space.row])?;
    for Shortfall { reported_by, authors, lacks_membership } in found {
        let row = (space.row, reported_by.0, codec::encode(&authors), lacks_membership);
        db.sql.run("insert into triplicate__shortfalls values (?, ?, ?, ?)", row)?;
    }
    db.touch_sync(space);
    Ok(())
}

/// A removal starts a new key, so whoever is kept from one cannot read the reports that would tell of it. The batches'
/// headers tell instead: no honest relay sends one before the entry that starts its key.
fn users_of_unknown_keys(db: &Db, space: SpaceRef, trust: &Trust) -> Result<Vec<DeviceId>> {
    let sql = "select author, max(batch) from triplicate__set_aside s cross join triplicate__batches using (batch)
               where s.space = ? and reason = ? group by author";
    let mut users = Vec::new();
    for (author, row) in db.sql.rows::<(_, i64)>(sql, (space.row, Obstacle::NoKey))? {
        if may_write(&trust.roster, DeviceId(author)) && !trust.roster.knows_key(batches::at(db, row)?.header().epoch) {
            users.push(DeviceId(author));
        }
    }
    Ok(users)
}

/// The part of a report that is not here, if any.
fn unmet(db: &mut Db, space: SpaceRef, trust: &Trust, report: &Report) -> Result<Option<Report>> {
    let heads = Vec::from_iter(report.heads.iter().copied().filter(|head| !trust.roster.contains(head)));
    let mut work = Vec::new();
    if !snapshots::may_cover_more_than(db, space, trust, &report.snapshots)? {
        for (author, marks) in report.work.iter().filter(|(author, _)| may_write(&trust.roster, *author)) {
            let (packed, mut lacking) = (packs::ranges_by(db, space, *author)?, Vec::new());
            for mark in marks {
                let is_here = match mark {
                    Mark::Batch(start) => has_batch(db, space, start)?,
                    Mark::Run(range) => has_run(db, space, *author, range, &packed)?,
                };
                lacking.extend((!is_here).then_some(*mark));
            }
            work.extend((!lacking.is_empty()).then_some((*author, lacking)));
        }
    }
    let is_met = heads.is_empty() && work.is_empty();
    Ok((!is_met).then(|| Report { number: report.number, heads, snapshots: report.snapshots.clone(), work }))
}

fn has_batch(db: &Db, space: SpaceRef, start: &[u8]) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__batches where space = ? and id between ? and ?)";
    db.sql.value(sql, (space.row, start, [start, &[u8::MAX; 32]].concat()))
}

/// `packed` is sorted.
fn has_run(db: &Db, space: SpaceRef, author: DeviceId, range: &RunRange, packed: &[RunRange]) -> Result<bool> {
    let sql = "select count(distinct number) from triplicate__batches
               where space = ? and author = ? and run = ? and number between ? and ?";
    let are_loose = |first: u64, last: u64| -> Result<bool> {
        let between = (space.row, author.0, range.run.0, first.cast_signed(), last.cast_signed());
        Ok(first > last || db.sql.value::<i64>(sql, between)?.cast_unsigned() > last - first)
    };
    let mut next = range.first;
    for pack in packed.iter().filter(|pack| pack.run == range.run && pack.first <= range.last) {
        if pack.first > next && !are_loose(next, pack.first - 1)? {
            return Ok(false);
        }
        next = next.max(pack.last.saturating_add(1));
    }
    are_loose(next, range.last)
}
