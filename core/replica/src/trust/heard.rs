//! When each device was last heard from. It is no part of the state, and two devices may differ on it.

use std::collections::HashMap;

use rusqlite::{Connection, Params};
use triplicate_merge::Origin;
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::Roster;
use triplicate_protocol::wire::VISIT_GRAIN_MS;

use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::{Db, Result, Statements};

/// Times of operations are rounded down to this, so that few commits write a row or wake a live query.
const GRAIN_MS: u64 = 60_000;

/// The time in a row `h`. An operation dated over an hour ahead shows only that its device's clock was wrong.
macro_rules! last_heard {
    () => {
        "nullif(max(h.seen_at, iif(h.wrote_at > triplicate_now() + 3600000, 0, h.wrote_at)), 0)"
    };
}
pub(crate) use last_heard;

pub(crate) fn note_operation(db: &mut Db, space: SpaceRef, origin: Origin) {
    let latest = db.work.wrote_at.entry((space, origin.device)).or_default();
    *latest = origin.id.time_ms().max(*latest);
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    let sql = "insert into triplicate__heard (device, space, wrote_at) values (?1, ?2, ?3)
               on conflict do update set wrote_at = ?3 where wrote_at < ?3";
    for ((space, device), at_ms) in std::mem::take(&mut db.work.wrote_at) {
        if db.sql.run(sql, (device.0, space.row, (at_ms - at_ms % GRAIN_MS).cast_signed()))? > 0 {
            db.touch(space, Topic::Devices);
        }
    }
    Ok(())
}

/// From when on to ask the relay for visits. Its last answer had this device's own, and another node may since have stored
/// one from just before.
pub fn unknown_since(connection: &Connection, space: SpaceRef, me: DeviceId, relay_now_ms: u64) -> Result<u64> {
    let sql = "select coalesce(max(seen_at), 0) from triplicate__heard where device = ? and space = ?";
    let asked_at = connection.value::<i64>(sql, (me.0, space.row))?.cast_unsigned();
    // After the relay's clock has gone back, all that it said is in doubt.
    let is_ahead = asked_at > relay_now_ms.saturating_add(VISIT_GRAIN_MS);
    Ok(if is_ahead { 0 } else { asked_at.saturating_sub(VISIT_GRAIN_MS) })
}

/// Takes the relay's word for when members last had the space open.
pub fn note_visits(db: &mut Db, space: SpaceRef, roster: &Roster, visits: &[(DeviceId, u64)]) -> Result<()> {
    let sql = "insert into triplicate__heard (device, space, seen_at) values (?1, ?2, ?3)
               on conflict do update set seen_at = ?3 where seen_at <> ?3";
    for (device, at_ms) in visits.iter().filter(|(device, _)| roster.members().contains_key(device)) {
        if db.sql.run(sql, (device.0, space.row, i64::try_from(*at_ms).unwrap_or(0)))? > 0 {
            db.touch(space, Topic::Devices);
        }
    }
    Ok(())
}

/// For each of a space's members that has been heard from there.
pub fn in_space(connection: &Connection, space: SpaceRef) -> Result<HashMap<DeviceId, u64>> {
    let sql = concat!(
        "select device, ",
        last_heard!(),
        " from triplicate__members m cross join triplicate__heard h using (device, space) where m.space = ?"
    );
    times(connection, sql, [space.row])
}

/// For each of a space's members, the latest in any space of this store.
pub fn anywhere(connection: &Connection, space: SpaceRef) -> Result<HashMap<DeviceId, u64>> {
    let sql = concat!(
        "select device, max(",
        last_heard!(),
        ") from triplicate__members m cross join triplicate__heard h using (device) where m.space = ? group by device"
    );
    times(connection, sql, [space.row])
}

fn times(connection: &Connection, sql: &str, params: impl Params) -> Result<HashMap<DeviceId, u64>> {
    let rows = connection.rows::<(_, Option<i64>)>(sql, params)?.into_iter();
    Ok(rows.filter_map(|(device, at_ms)| Some((DeviceId(device), at_ms?.cast_unsigned()))).collect())
}
