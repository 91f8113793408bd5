//! When an admin's device trims by itself.

use rusqlite::Connection;
use serde::{Deserialize, Serialize};
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::{Entry, Note, Role, Trim};

use super::{arrival, erasures, making};
use crate::journal::log;
use crate::spaces::SpaceRef;
use crate::trust::{self, Trust, membership};
use crate::{Db, Error, Result, Statements, snapshots};

const HOUR_MS: u64 = 60 * 60 * 1000;
pub(crate) const DAY_MS: u64 = 24 * HOUR_MS;
/// Each takes an entry in the membership log, which never shrinks.
const TRIMS_IN_A_DAY: usize = 6;
/// Less history than this is not worth a trim.
const WORTHWHILE_BYTES: i64 = 1 << 20;
/// About how much larger operations are than their compressed snapshot.
const COMPRESSION: i64 = 4;

/// How long named operations stay in a space's log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Retention {
    /// Trims drop the names and args of operations that are older.
    Days(u32),
    /// Trims keep them.
    Forever,
}

pub fn retention(trust: &Trust) -> Option<Retention> {
    trust.roster.retention().map(|days| days.map_or(Retention::Forever, Retention::Days))
}

pub fn retain(db: &mut Db, space: SpaceRef, wanted: Retention) -> Result<()> {
    if retention(&*membership::trust_as_admin(db, space, "set the retention")?) == Some(wanted) {
        return Ok(());
    }
    membership::append_note(db, space, Note::Retain(if let Retention::Days(days) = wanted { Some(days) } else { None }))
}

/// Operations from before this lose their names.
pub(super) fn names_from_ms(trust: &Trust, now_ms: u64) -> u64 {
    trust.roster.retention().flatten().map_or(0, |days| now_ms.saturating_sub(u64::from(days) * DAY_MS))
}

/// Has the host look for something to do, if the space has anything to do with trims.
pub fn wake(db: &mut Db, space: SpaceRef) -> Result<()> {
    let trust = trust::of(db, space)?;
    if trust.roster.trims().next().is_some() || retention(&trust).is_some() || erasures::awaits_trim(&db.sql, space)? {
        db.work.changes.to(space.id).is_due_for_trimming = true;
    }
    Ok(())
}

pub(crate) fn note_growth(db: &mut Db, space: SpaceRef, bytes: i64) -> Result<()> {
    db.snapshots.unreported_bytes += bytes;
    if db.snapshots.unreported_bytes < WORTHWHILE_BYTES / 4 {
        return Ok(());
    }
    db.snapshots.unreported_bytes = 0;
    wake(db, space)
}

/// Whether a trim has lately been made that this device has yet to adopt. Another would fork, and a pack would take away
/// batches that members need for checking it.
pub(crate) fn is_on_its_way(connection: &Connection, space: SpaceRef, trust: &Trust, now_ms: u64) -> Result<bool> {
    let last = trust.roster.trims().next_back().filter(|(_, trim)| now_ms.abs_diff(trim.at_ms) < HOUR_MS);
    let is_awaited = |(entry, trim): (&Entry, &Trim)| {
        let adopted = snapshots::entries(connection, space, &trust.roster, true)?;
        let is_adopted = snapshots::is_reached(&trust.roster, entry.id(), &adopted);
        Result::Ok(!is_adopted && arrival::obstacle(connection, space, trim)?.is_none())
    };
    Ok(making::is_proposing(trust) || last.map_or(Ok::<_, Error>(false), is_awaited)?)
}

/// Whether something is waiting to be erased, or the retention is set and there is enough to drop. `now_ms` is the relay's.
pub fn is_due(connection: &Connection, space: SpaceRef, trust: &Trust, me: DeviceId, now_ms: u64) -> Result<bool> {
    let (roster, adopted) = (&trust.roster, snapshots::entries(connection, space, &trust.roster, true)?);
    let in_last_day = roster.trims().filter(|(_, trim)| now_ms.abs_diff(trim.at_ms) < DAY_MS).count();
    if roster.role(me) != Some(Role::Admin)
        || in_last_day >= TRIMS_IN_A_DAY
        || is_on_its_way(connection, space, trust, now_ms)?
    {
        return Ok(false);
    }
    let sql = "select exists (select 1 from triplicate__tombstones where space = ?)";
    // One side of a fork may still have what the other has erased.
    if erasures::awaits_trim(connection, space)? || (adopted.len() > 1 && connection.value(sql, [space.row])?) {
        return Ok(true);
    }
    let Some(retention) = retention(trust) else { return Ok(false) };
    // Waiting until the history is as large as the snapshot keeps the cost of trims in proportion to the work done.
    let sql = "select untrimmed, (select coalesce(sum(length(bytes)), 0) from triplicate__batches indexed by triplicate__chunks
               where space = ?1 and is_named is not null) from triplicate__spaces where space = ?1";
    let (history, snapshot): (i64, i64) = connection.row(sql, [space.row])?;
    let has_overdue_names = |days: u32| {
        let slack_ms = DAY_MS.max(u64::from(days) * DAY_MS / 10);
        log::has_name_before(connection, space, names_from_ms(trust, now_ms).saturating_sub(slack_ms))
    };
    Ok(history >= WORTHWHILE_BYTES.max(snapshot * COMPRESSION)
        || if let Retention::Days(days) = retention { has_overdue_names(days)? } else { false })
}
