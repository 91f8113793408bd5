//! Telling what other processes have changed, from counters that each commit raises.

use std::collections::HashMap;

use rusqlite::Connection;

use crate::notices::Notice;
use crate::{Db, Error, Result, Statements};

/// The counters as this connection last read them.
#[derive(Default)]
pub struct Counters {
    /// SQLite's own, which changes only with other connections' commits.
    data_version: i64,
    upheavals: Option<i64>,
    /// Each space's commits and revision, by row.
    spaces: HashMap<i64, (i64, i64)>,
}

pub(crate) fn data_version(connection: &Connection) -> Result<i64> {
    connection.value("pragma data_version", [])
}

/// Records in the file what the transaction has changed.
pub(crate) fn count_commit(db: &Db) -> Result<()> {
    for id in db.work.changes.spaces.keys() {
        db.sql.run("update triplicate__spaces set commits = commits + 1 where id = ?", [id.to_string()])?;
    }
    if db.work.changes.everything {
        db.sql.run("update triplicate__versions set upheavals = upheavals + 1", [])?;
    }
    Ok(())
}

impl Counters {
    pub fn of(connection: &Connection) -> Result<Self> {
        Ok(Self { data_version: data_version(connection)?, ..Self::default() })
    }

    /// What other connections have committed since this was last called, and perhaps some of this one's work.
    pub fn changes(&mut self, connection: &Connection) -> Result<Notice> {
        let (mut changes, version) = (Notice::default(), data_version(connection)?);
        if std::mem::replace(&mut self.data_version, version) == version {
            return Ok(changes);
        }
        let upheavals = Some(connection.value("select upheavals from triplicate__versions", [])?);
        changes.everything = std::mem::replace(&mut self.upheavals, upheavals) != upheavals;
        connection.all("select space, commits, revision, id from triplicate__spaces", [], |row| {
            let now = (row.get(1)?, row.get(2)?);
            let before = self.spaces.insert(row.get(0)?, now);
            if before != Some(now) {
                let space = changes.to(row.get::<_, String>(3)?.parse().map_err(Error::corrupt)?);
                (space.is_unknown, space.is_rerouted) = (true, before.is_none_or(|(_, revision)| revision != now.1));
            }
            Ok(())
        })?;
        Ok(changes)
    }
}
