//! Copying a store while it is in use.

use std::path::Path;
use std::sync::Arc;

use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, OpenFlags};
use triplicate_protocol::crypto::Secret;
use zeroize::Zeroizing;

use super::cipher::{self, Key};
use super::location::{self, Location, Scratch, beside};
use super::open;
use crate::attachments::copies;
use crate::attachments::shelf::Shelf;
use crate::{Error, Replica, Result};

/// Copies one state of the store and its attachments to a new file, which is encrypted if the store is.
pub fn store(replica: &Arc<Replica>, path: &Path) -> Result<()> {
    replica.read(|store| {
        // The connection may be to a stand-in, which is plain whatever the file is.
        let key = replica.environment.key();
        let encrypts = key.encrypts || is_encrypted(&replica.location, key)?;
        let key = Key { encrypts, ..key };
        copy_and_then(store, path, key, |copy| {
            let copy = open::connect(copy, key, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
            copies::pack(&Shelf::of(&replica.location), &copy)
        })
    })
}

/// Fails if it is, and this is not its key.
pub(super) fn is_encrypted(location: &Location, key: Key<'_>) -> Result<bool> {
    Ok(cipher::is_encrypted(&open::connect(location, key, OpenFlags::SQLITE_OPEN_READ_ONLY)?))
}

/// The new file appears whole or not at all. It is encrypted if the store is, or if the key says so.
pub(super) fn copy_to(store: &Connection, path: &Path, key: Key<'_>) -> Result<()> {
    copy_and_then(store, path, key, |_| Ok(()))
}

fn copy_and_then(
    store: &Connection,
    path: &Path,
    key: Key<'_>,
    complete: impl FnOnce(&Location) -> Result<()>,
) -> Result<()> {
    location::check_unused(path)?;
    let partial = Scratch::anew(beside(path, "-partial"))?;
    let location = Location::File(partial.0.clone());
    match key.secret {
        Some(secret) if key.encrypts && !cipher::is_encrypted(store) => copy_encrypting(store, &partial.0, secret)?,
        _ => {
            let mut copy = open::connect(&location, key.like(store), OpenFlags::SQLITE_OPEN_READ_WRITE)?;
            copy.execute_batch("pragma synchronous = full")?;
            self::copy(store, &mut copy)?;
        }
    }
    complete(&location)?;
    location::check_unused(path)?;
    std::fs::rename(&partial.0, path)?;
    location::flush_folder_of(path);
    Ok(())
}

/// Fills an empty file, row by row, since a plain page has no room for the cipher's tag.
pub(super) fn copy_encrypting(from: &Connection, to: &Path, secret: &Secret) -> Result<()> {
    let (file, key) = (open::uri(to), cipher::spelt(secret));
    let target = Zeroizing::new(format!("{file}?reserve={}&key={}", cipher::RESERVED_BYTES, key.as_str()));
    from.execute("vacuum into ?", [target.as_str()]).map_err(|error| match error {
        // SQLite's message may quote the target, key and all.
        rusqlite::Error::SqliteFailure(code, _) => rusqlite::Error::SqliteFailure(code, None),
        other => other,
    })?;
    Ok(std::fs::OpenOptions::new().write(true).open(to)?.sync_all()?)
}

/// Replaces every page of `to`. It takes one step, so that commits meanwhile neither wait nor make it start over.
///
/// Both must be encrypted, or neither.
pub(super) fn copy(from: &Connection, to: &mut Connection) -> Result<()> {
    finish(&mut Backup::new(from, to)?)
}

/// Like [`copy`], into a database with no name, which can have no key. If that spills to disk, it is under a random one.
pub(super) fn copy_to_nameless(from: &Connection, key: Key<'_>, store: &Location, to: &mut Connection) -> Result<()> {
    let (Location::File(path), true) = (store, cipher::is_encrypted(from)) else { return copy(from, to) };
    to.pragma_update(None, "encrypt_temp_db", true)?;
    // A backup starts only between like files, since plain pages do not fit an encrypted one. This way round they do.
    let from = open::without_key(store, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    let mut backup = Backup::new(&from, to)?;
    cipher::unlock(&from, path, key)?;
    finish(&mut backup)
}

fn finish(backup: &mut Backup<'_, '_>) -> Result<()> {
    if backup.step(-1)? == StepResult::Done { Ok(()) } else { Err(Error::Busy) }
}
