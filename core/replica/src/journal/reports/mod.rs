//! Noticing a relay that gives this device less than it gave others.
//!
//! A writer's report rides on a batch that it sends anyway. It is no operation, so it is in no log, feed or digest.

mod checking;
mod making;

use std::fmt;

pub use checking::check;
pub(super) use making::due;
use rusqlite::Connection;
use serde::Serialize;
use triplicate_protocol::codec;
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::{Role, Roster};
use triplicate_protocol::report::Report;

use crate::spaces::SpaceRef;
use crate::statements::stored_at;
use crate::{Db, Result, Statements};

/// What one member had, and this device lacks.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Shortfall {
    /// The device that said so.
    pub reported_by: DeviceId,
    /// The devices of whose work it had more.
    pub authors: Vec<DeviceId>,
    /// It had a change of membership, perhaps a removal, that this device has not been given.
    pub lacks_membership: bool,
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let authors = Vec::from_iter(self.authors.iter().map(ToString::to_string)).join(", ");
        let work = (!authors.is_empty()).then(|| format!("work by {authors}"));
        let membership = self.lacks_membership.then(|| "a change of membership".to_owned());
        let what = Vec::from_iter(membership.into_iter().chain(work)).join(" and ");
        write!(f, "device {} says that it has {what}, which the relay has not given this one", self.reported_by)
    }
}

/// Keeps another device's report for the next [`check`], unless a later one has come.
pub(super) fn note(db: &Db, space: SpaceRef, author: DeviceId, report: &Report) -> Result<()> {
    let sql = "insert into triplicate__reports values (?1, ?2, ?3, ?4)
               on conflict do update set number = ?3, unmet = ?4 where number < ?3";
    db.sql.run(sql, (space.row, author.0, report.number, codec::encode(report))).map(drop)
}

/// What the last [`check`] found, by the word of those who may still write.
pub fn shortfalls(connection: &Connection, space: SpaceRef, roster: &Roster) -> Result<Vec<Shortfall>> {
    let mut found = stored(connection, space)?;
    found.retain(|it| may_write(roster, it.reported_by));
    Ok(found)
}

fn stored(connection: &Connection, space: SpaceRef) -> Result<Vec<Shortfall>> {
    let sql = "select device, authors, lacks_membership from triplicate__shortfalls where space = ? order by device";
    connection.all(sql, [space.row], |row| {
        Ok(Shortfall { reported_by: DeviceId(row.get(0)?), authors: stored_at(row, 1)?, lacks_membership: row.get(2)? })
    })
}

/// No relay is given the work of any other device again, unless a cut-off lists it.
fn may_write(roster: &Roster, device: DeviceId) -> bool {
    roster.role(device) >= Some(Role::Writer)
}
