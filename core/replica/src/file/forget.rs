//! Deleting a space from this device.

use std::sync::Arc;
use std::time::Duration;

use super::location::Location;
use super::open::{self, Patience};
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::{Db, Error, Replica, Result, query};

/// How long to wait for queries that still read the file as it was.
const READER_PATIENCE: Duration = Duration::from_secs(5);

/// Deletes all that this store has of a space.
pub fn drop_space(db: &mut Db, space: SpaceRef) -> Result<()> {
    // Feeds of other spaces rely on the log's highest number never being used again.
    db.sql.run(
        "update triplicate__log set space = -space, status = 0, name = null, args = null, uniquifier = null
         where space = ? and seq = (select max(seq) from triplicate__log)",
        [space.row],
    )?;
    let tables: Vec<String> = db.sql.all(
        "select t.name from sqlite_schema t, pragma_table_info(t.name) c
         where t.type = 'table' and t.name glob 'triplicate__*' and c.name = 'space'",
        [],
        |row| Ok(row.get(0)?),
    )?;
    for table in tables {
        db.sql.execute(&format!("delete from {table} where space = ?"), [space.row])?;
    }
    db.work.rosters.retain(|other| other.row != space.row);
    db.work.unjudged.retain(|other, _| other.row != space.row);
    db.work.rules.remove(&space.row);
    db.shelf.remove_space(space.id)?;
    query::purge_search(&db.sql)?;
    db.forget_caches();
    db.touch_declarations();
    open::release_free_pages(db)
}

/// Writes the file anew and empties its WAL. Deleted bytes linger in both, even in the gaps of pages that are in use.
pub fn scrub(replica: &Arc<Replica>) -> Result<()> {
    if let Location::Memory(_) = replica.location {
        return Ok(());
    }
    // The copy is as large as the store, so it is in memory only where no temporary folder can be written.
    let rewritten = replica.with_writer(|db| {
        let in_file = db.sql.execute_batch("pragma temp_store = file; vacuum");
        open::tune(&db.sql)?;
        db.sql.forget_views();
        Ok(in_file.or_else(|_| db.sql.execute_batch("vacuum"))?)
    });
    let mut patience = Patience::of(READER_PATIENCE);
    while !replica.with_writer(|db| open::empty_wal(&db.sql))? {
        if !patience.pause() {
            return Err(Error::Busy);
        }
    }
    rewritten
}
