//! When each device was last heard from. It is no part of the state, and two devices may differ on it.

use std::collections::HashMap;

use rusqlite::{Connection, Params};
use triplicate_merge::Origin;
use triplicate_protocol::ids::DeviceId;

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
