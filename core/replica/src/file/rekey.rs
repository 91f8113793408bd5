//! Encrypting a store, and changing its key.
//!
//! The cipher can do both in place, but a kill would leave pages under two keys. So a new file is made, and takes the old one's name.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::Path;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rusqlite::Connection;
use triplicate_protocol::crypto::Secret;

use super::cipher::{self, Key};
use super::location::{self, Location, Scratch, beside};
use super::{backup, device, open};
use crate::{Environment, Error, Result, Statements};

/// Encrypts the store under its key, unless it is so already or is empty.
pub fn encrypt(location: &Location, environment: &Environment, seed: [u8; 32]) -> Result<()> {
    let (Location::File(path), Some(secret)) = (location, &environment.wrapping_key) else { return Ok(()) };
    let key = Key { secret: Some(secret), encrypts: true };
    if backup::is_encrypted(location, key)? {
        return Ok(());
    }
    // Another process may be doing the same, and a reader waits for that.
    match open::alone_with(location, key) {
        Ok(store) if cipher::is_encrypted(&store) => Ok(()),
        Ok(store) => rewrite(store, path, environment, secret, seed),
        Err(Error::Busy) if cipher::is_encrypted(&open::reader(location, key)?) => Ok(()),
        Err(error) => Err(error),
    }
}

/// A store of which only the secrets are encrypted stays so, unless the environment asks for more.
pub fn change(path: &Path, environment: &Environment, new: &Secret, seed: [u8; 32]) -> Result<()> {
    let location = Location::file(path, false)?;
    let (Location::File(path), Some(old)) = (&location, &environment.wrapping_key) else {
        return Err(Error::invalid("changing a store's key takes its present key"));
    };
    let store = open::alone_with(&location, environment.key())?;
    if open::version_of(&store, &location)? == 0 {
        return Err(location.not_a_store());
    }
    if environment.encrypts || cipher::is_encrypted(&store) {
        rewrite(store, path, environment, new, seed)
    } else {
        device::rewrap(&store, Some(old), new, &mut StdRng::from_seed(seed))
    }
}

fn rewrite(store: Connection, path: &Path, environment: &Environment, new: &Secret, seed: [u8; 32]) -> Result<()> {
    let (old, has_tables) =
        (environment.wrapping_key.as_ref(), open::version_of(&store, &Location::File(path.into()))? > 0);
    if has_tables {
        // A wrong wrapping key is found before the long work.
        device::read(&store, old)?;
    }
    check_tables(&store)?;

    let staged = Scratch::anew(beside(path, "-rekeying"))?;
    backup::copy_encrypting(&store, &staged.0, new)?;
    let copy = open::writer(&Location::File(staged.0.clone()), Key { secret: Some(new), encrypts: true }, None)?;
    device::rewrap(&copy, old, new, &mut StdRng::from_seed(seed))?;
    fold_log(&copy, &staged.0)?;
    drop(copy);

    let replaced = OpenOptions::new().write(true).open(path)?;
    give_same_access(&replaced, &staged.0)?;
    fold_log(&store, path)?;
    // Windows renames nothing over a file that is open, which there keeps other processes out in the lock's stead.
    #[cfg(not(unix))]
    drop((store, replaced));
    fs::rename(&staged.0, path)?;
    // From here on, another process may use that name.
    drop(staged);
    // Until the folder is on disk, a power cut could bring the old file back.
    if location::flush_folder_of(path) {
        #[cfg(unix)]
        drop(wipe(&replaced));
    }
    Ok(())
}

/// A copy of a damaged store could lack rows that `salvage` would still find. Search is checked only as the tables that hold
/// it, since another release's tokenizer may have filled them.
fn check_tables(store: &Connection) -> Result<()> {
    let sql = "select c.quick_check from sqlite_schema t, pragma_quick_check(t.name) c
               where t.type = 'table' and t.rootpage > 0 and c.quick_check <> 'ok'";
    store.one(sql, [], |row| Err::<(), _>(Error::corrupt(row.get::<_, String>(0)?))).map(drop)
}

/// Leaves the log empty for good, since SQLite would read it into whichever file has that name.
fn fold_log(connection: &Connection, path: &Path) -> Result<()> {
    if !open::empty_wal(connection)? {
        return Err(Error::Busy);
    }
    match OpenOptions::new().write(true).open(beside(path, "-wal")) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        log => Ok(log?.sync_all()?),
    }
}

/// Whoever could open the store still can, though root did this.
fn give_same_access(store: &File, new: &Path) -> Result<()> {
    let store = store.metadata()?;
    // Some file systems have neither owners nor permissions.
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, chown};
        drop(chown(new, Some(store.uid()), Some(store.gid())).or_else(|_| chown(new, None, Some(store.gid()))));
    }
    drop(fs::set_permissions(new, store.permissions()));
    Ok(())
}

/// Overwrites a file that has no name left. It keeps its length: a process that was waiting to read it would take an empty
/// file's log for a stray one, and delete the new file's.
#[cfg(unix)]
fn wipe(mut file: &File) -> io::Result<()> {
    let about = file.metadata()?;
    if std::os::unix::fs::MetadataExt::nlink(&about) == 0 {
        io::copy(&mut io::Read::take(io::repeat(0), about.len()), &mut file)?;
    }
    file.sync_data()
}
