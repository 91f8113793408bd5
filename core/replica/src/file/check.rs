//! Verifying a store. It works on a copy, so commits go on meanwhile.

use std::sync::Arc;

use rusqlite::Connection;

use super::location::Location;
use super::{backup, open};
use crate::attachments::copies;
use crate::state::{digest, rebuild};
use crate::{Db, Environment, Error, Replica, Result, Statements, contain};

/// Verifies the file and its attachments, and that each space's state equals a rebuild. It changes nothing.
pub fn store(replica: &Arc<Replica>) -> Result<()> {
    // SQLite makes a file with no name for an empty path, and deletes it whatever becomes of the process.
    let in_file = matches!(replica.location, Location::File(_)).then(|| copy_of(replica, ""));
    match in_file {
        None | Some(Err(Error::DiskFull | Error::Io(_) | Error::ReadOnly)) => copy_of(replica, ":memory:"),
        Some(checked) => checked,
    }?;
    copies::check(replica)
}

fn copy_of(replica: &Arc<Replica>, path: &str) -> Result<()> {
    let mut copy = Connection::open(path)?;
    replica.read(|store| backup::copy_to_nameless(store, replica.environment.key(), &replica.location, &mut copy))?;
    open::tune(&copy)?;
    let environment = Environment { disk: None, ..replica.environment.clone() };
    contain(|| {
        let mut db = Db::over(copy, environment, replica.random())?;
        // Nothing is ever undone here, and what could be would take as much room again.
        db.sql.execute_batch("pragma journal_mode = off")?;
        verify(&mut db)
    })
}

fn verify(db: &mut Db) -> Result<()> {
    let findings = db.sql.all("pragma integrity_check(5)", [], |row| Ok(row.get::<_, String>(0)?))?;
    if findings != ["ok"] {
        return Err(Error::corrupt(findings.join("; ")));
    }
    let stored = digest::of_each(&db.sql)?;
    db.transact(rebuild::everything)?;
    match stored.iter().zip(digest::of_each(&db.sql)?).find(|((_, stored), (_, rebuilt))| stored != rebuilt) {
        Some(((id, _), _)) => {
            Err(Error::corrupt(format!("the state of space {id} differs from its log; a rebuild will mend it")))
        }
        None => Ok(()),
    }
}
