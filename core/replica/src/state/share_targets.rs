//! The share of each pool that this device tries to hold.

use rusqlite::Connection;
use triplicate_merge::limits;
use triplicate_protocol::ids::{DeviceId, SpaceId};

use super::ledger;
use crate::query::Topic;
use crate::spaces::{self, SpaceRef};
use crate::statements::Statements;
use crate::{Db, Error, Result};

/// `pool` is a pattern if it has a wildcard, and no pool has that very name. `None` leaves the share alone from now on.
pub fn set(db: &mut Db, space: SpaceRef, pool: &str, target: Option<i64>) -> Result<()> {
    limits::check_name("a pool name", pool)?;
    let sql = "replace into triplicate__share_targets values (?, ?, ?)";
    match target {
        Some(..0) => return Err(Error::invalid("a share target cannot be negative")),
        Some(_) if !pool.contains(['*', '?', '[']) && ledger::pool(db, space, pool)?.is_none() => {
            return Err(Error::not_found("pool", pool));
        }
        Some(target) => db.sql.run(sql, (space.row, pool, target))?,
        None => db.sql.run("delete from triplicate__share_targets where space = ? and pool = ?", (space.row, pool))?,
    };
    db.touch(space, Topic::Pools);
    db.touch_route(space);
    spaces::revise(db, space)
}

/// The spaces that have any, or a block of numbers to keep in hand.
pub fn targeted_spaces(connection: &Connection) -> Result<Vec<SpaceId>> {
    let sql = "select id from triplicate__spaces 
               where space in (select space from triplicate__share_targets union select space from triplicate__sequences)";
    connection.all(sql, [], |row| row.get::<_, String>(0)?.parse().map_err(Error::corrupt))
}

/// Each pool that is off its target, and how much `device` must draw (or, below zero, return) to meet it.
pub fn gaps(connection: &Connection, space: SpaceRef, device: DeviceId) -> Result<Vec<(String, i64)>> {
    connection.rows(
        "with patterns as materialized (
           select pool, target from triplicate__share_targets t where space = ?1
           and not exists (select 1 from triplicate__pools where (space, pool) = (?1, t.pool))
         ), targets (pool, target) as (
           select pool, target from triplicate__share_targets where space = ?1
           union all
           select p.pool, (select target from patterns t where p.pool glob t.pool order by length(t.pool) desc, t.pool limit 1)
           from (select 1 from patterns limit 1) cross join triplicate__pools p where p.space = ?1
           and not exists (select 1 from triplicate__share_targets where (space, pool) = (?1, p.pool))
         )
         select t.pool, min(t.target - coalesce(s.amount, 0), p.available) as gap
         from targets t cross join triplicate__pools p on (p.space, p.pool) = (?1, t.pool)
         left join triplicate__shares s on (s.space, s.pool, s.device) = (?1, t.pool, ?2)
         where gap <> 0 order by t.pool",
        (space.row, device.0),
    )
}
