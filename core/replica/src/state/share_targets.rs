//! The share of each pool that this device tries to hold.

use crate::spaces;
use rusqlite::Connection;
use triplicate_merge::limits;
use triplicate_protocol::ids::{DeviceId, SpaceId};

use super::ledger;
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::{Db, Error, Result};

/// `None` leaves the share alone from now on.
pub fn set(db: &mut Db, space: SpaceRef, pool: &str, target: Option<i64>) -> Result<()> {
    limits::check_name("a pool name", pool)?;
    let sql = "replace into triplicate__share_targets values (?, ?, ?)";
    match target {
        Some(..0) => return Err(Error::invalid("a share target cannot be negative")),
        Some(_) if ledger::pool(db, space, pool)?.is_none() => return Err(Error::not_found("pool", pool)),
        Some(target) => db.sql.run(sql, (space.row, pool, target))?,
        None => db.sql.run("delete from triplicate__share_targets where space = ? and pool = ?", (space.row, pool))?,
    };
    db.touch(space, Topic::Pools);
    db.touch_route(space);
    spaces::revise(db, space)
}

/// The spaces that have any.
pub fn targeted_spaces(connection: &Connection) -> Result<Vec<SpaceId>> {
    let sql = "select id from triplicate__spaces where space in (select space from triplicate__share_targets)";
    connection.all(sql, [], |row| row.get::<_, String>(0)?.parse().map_err(Error::corrupt))
}

/// Each pool that is off its target, and how much `device` must draw (or, below zero, return) to meet it.
pub fn gaps(connection: &Connection, space: SpaceRef, device: DeviceId) -> Result<Vec<(String, i64)>> {
    connection.rows(
        "select t.pool, min(t.target - coalesce(s.amount, 0), p.available) as gap
         from triplicate__share_targets t join triplicate__pools p using (space, pool)
         left join triplicate__shares s on (s.space, s.pool, s.device) = (t.space, t.pool, ?2)
         where t.space = ?1 and gap <> 0",
        (space.row, device.0),
    )
}
