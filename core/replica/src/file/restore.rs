//! Putting a backup in a store's place.
//!
//! Copying the file is not enough: SQLite would read the log that a killed process left into the copy.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::location::{self, Location, Scratch, beside};
use super::{backup, open};
use crate::statements::Statements;
use crate::{Db, Environment, Error, Result};

/// Enough for a process that is just closing the store.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

pub fn restore(backup: &Path, store: &Path, environment: Environment, seed: [u8; 32]) -> Result<Option<PathBuf>> {
    let store = match store.try_exists()?.then(|| Location::file(store, false)).transpose()? {
        Some(Location::File(resolved)) => resolved,
        _ => store.to_owned(),
    };
    let staged = stage(backup, &store, environment, seed)?;
    let mut names = (1_u64..).map(|number| beside(&store, &format!("-replaced-{number}")));
    let kept =
        names.find(|name| location::check_unused(name).is_ok()).ok_or_else(|| Error::internal("no name is free"))?;
    match overwrite(&staged.0, &store, &kept) {
        Err(Error::Corrupt(_) | Error::NotAStore(_) | Error::NotFound { .. }) => swap(&staged.0, &store, &kept),
        outcome => outcome,
    }?;
    Ok(kept.exists().then_some(kept))
}

/// A copy of the backup beside the store, that is known to be whole and to open with this release and key.
fn stage(backup: &Path, store: &Path, environment: Environment, seed: [u8; 32]) -> Result<Scratch> {
    let (location, path) = (Location::file(backup, false)?, beside(store, "-restoring"));
    let is_backup = |path: &Path| matches!((&location, path.canonicalize()), (Location::File(a), Ok(b)) if *a == b);
    if is_backup(store) || is_backup(&path) {
        return Err(Error::invalid("a store cannot be restored from itself"));
    }
    let source = open::reader(&location)?;
    if open::version_of(&source, &location)? == 0 {
        return Err(Error::NotAStore(backup.display().to_string()));
    }
    // A restore that was killed may have left this.
    drop(Scratch(path.clone()));
    let staged = Scratch(path);
    backup::copy_to(&source, &staged.0)?;
    let db = Db::open(&Location::File(staged.0.clone()), environment, seed)?;
    match db.sql.value::<String>("pragma integrity_check(1)", [])?.as_str() {
        "ok" => open::empty_wal(&db.sql).map(|_| staged),
        damage => Err(Error::corrupt(format!("the backup is damaged: {damage}"))),
    }
}

/// Replaces every page in one transaction, so that a kill leaves the old store or the new.
fn overwrite(staged: &Path, store: &Path, kept: &Path) -> Result<()> {
    let location = Location::file(store, false)?;
    let mut connection = alone_with(&location).map_err(|error| match error {
        Error::Busy | Error::ReadOnly | Error::DiskFull | Error::Io(_) => error,
        unreadable => Error::corrupt(unreadable),
    })?;
    open::version_of(&connection, &location)?;
    backup::copy_to(&connection, kept)?;
    let source = open::reader(&Location::File(staged.to_owned()))?;
    backup::copy(&source, &mut connection)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    Ok(())
}

/// A connection that no other has the file open beside, and that leaves it as it is when closed.
fn alone_with(location: &Location) -> Result<Connection> {
    let connection = open::connect(location, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    connection.busy_timeout(LOCK_PATIENCE)?;
    connection
        .execute_batch("pragma locking_mode = exclusive; pragma synchronous = full; begin exclusive; rollback")?;
    Ok(connection)
}

/// For a store that is missing or that SQLite cannot read. The file goes before its log, so that it is never found without.
fn swap(staged: &Path, store: &Path, kept: &Path) -> Result<()> {
    for suffix in ["", "-wal", "-journal", "-shm"] {
        match fs::rename(beside(store, suffix), beside(kept, suffix)) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => return Err(error.into()),
            _ => {}
        }
    }
    location::flush_folder_of(staged);
    fs::rename(staged, store)?;
    location::flush_folder_of(store);
    Ok(())
}
