//! A short number for each device that has written in a space, so that rows need not repeat its id.

use triplicate_protocol::ids::DeviceId;

use crate::spaces::SpaceRef;
use crate::{Db, Result, Statements};

pub(crate) fn number(db: &mut Db, space: SpaceRef, device: DeviceId) -> Result<i64> {
    if let Some(number) = db.work.authors.get(&(space.row, device)) {
        return Ok(*number);
    }
    let sql = "select author from triplicate__authors where space = ? and device = ?";
    let number = match db.sql.one(sql, (space.row, device.0), |row| Ok(row.get(0)?))? {
        Some(number) => number,
        None => {
            db.sql.run("insert into triplicate__authors values (null, ?, ?)", (space.row, device.0))?;
            db.sql.last_insert_rowid()
        }
    };
    db.work.authors.insert((space.row, device), number);
    Ok(number)
}
