//! Putting a backup in a store's place.
//!
//! Copying the file is not enough: SQLite would read the log that a killed process left into the copy.

use std::fs;
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;

use super::cipher;
use super::location::{self, Location, Scratch, beside};
use super::{backup, open, rekey};
use crate::attachments::copies;
use crate::attachments::shelf::Shelf;
use crate::state::sequences::hand;
use crate::statements::Statements;
use crate::{Db, Environment, Error, Result};

/// The store ends up encrypted if it was, or if the backup is.
pub fn restore(backup: &Path, store: &Path, environment: Environment, seed: [u8; 32]) -> Result<Option<PathBuf>> {
    let store = match store.try_exists()?.then(|| Location::file(store, false)).transpose()? {
        Some(Location::File(resolved)) => resolved,
        _ => store.to_owned(),
    };
    let was_encrypted = store.exists() && backup::is_encrypted(&Location::File(store.clone()), environment.key())?;
    let environment = Environment { encrypts: environment.encrypts || was_encrypted, ..environment };
    let staged = stage(backup, &store, environment.clone(), seed)?;
    let mut names = (1_u64..).map(|number| beside(&store, &format!("-replaced-{number}")));
    let kept =
        names.find(|name| location::check_unused(name).is_ok()).ok_or_else(|| Error::internal("no name is free"))?;
    match overwrite(&staged.0, &store, &kept, &environment, seed) {
        Err(Error::Corrupt(_) | Error::NotAStore(_) | Error::NotFound { .. }) => swap(&staged.0, &store, &kept),
        outcome => outcome,
    }?;
    if !kept.exists() {
        return Ok(None);
    }
    Shelf::beside(&store).share_all(&Shelf::beside(&kept)).map(|()| Some(kept))
}

/// A copy of the backup beside the store, that is known to be whole and to open with this release and key.
fn stage(backup: &Path, store: &Path, environment: Environment, seed: [u8; 32]) -> Result<Scratch> {
    let (location, path) = (Location::file(backup, false)?, beside(store, "-restoring"));
    let is_backup = |path: &Path| matches!((&location, location::resolve(path)), (Location::File(a), Ok(b)) if *a == b);
    if is_backup(store) || is_backup(&path) {
        return Err(Error::invalid("a store cannot be restored from itself"));
    }
    let source = open::reader(&location, environment.key())?;
    if open::version_of(&source, &location)? == 0 {
        return Err(Error::NotAStore(backup.display().to_string()));
    }
    // A restore that was killed may have left this.
    drop(Scratch(path.clone()));
    let staged = Scratch(path);
    backup::copy_to(&source, &staged.0, environment.key())?;
    let mut db = Db::open(&Location::File(staged.0.clone()), environment, seed)?;
    match db.sql.value::<String>("pragma integrity_check(1)", [])?.as_str() {
        "ok" => db.transact(|db| hand::abandon_all(db).and_then(|()| copies::unpack(db, &Shelf::beside(store))))?,
        damage => return Err(Error::corrupt(format!("the backup is damaged: {damage}"))),
    }
    open::empty_wal(&db.sql).map(|_| staged)
}

/// Replaces every page in one transaction, so that a kill leaves the old store or the new.
fn overwrite(staged: &Path, store: &Path, kept: &Path, environment: &Environment, seed: [u8; 32]) -> Result<()> {
    let location = Location::file(store, false)?;
    let source = open::reader(&Location::File(staged.to_owned()), environment.key())?;
    let key = environment.key().like(&source);
    let unreadable = |error| match error {
        Error::Busy | Error::ReadOnly | Error::DiskFull | Error::Io(_) | Error::WrongKey => error,
        unreadable => Error::corrupt(unreadable),
    };
    if cipher::is_encrypted(&source) {
        // Pages can be copied only between like files.
        rekey::encrypt(&location, environment, seed).map_err(unreadable)?;
    }
    let mut connection = open::alone_with(&location, key, None).map_err(unreadable)?;
    open::version_of(&connection, &location)?;
    backup::copy_to(&connection, kept, key)?;
    backup::copy(&source, &mut connection)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    Ok(())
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
