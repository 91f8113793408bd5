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
use super::gate::{self, Gate};
use super::location::{Location, Scratch, beside};
use super::{backup, device, open};
use crate::{Environment, Error, Result, Statements};

/// Encrypts the store under its key, unless it is so already or is empty.
pub fn encrypt(location: &Location, environment: &Environment, seed: [u8; 32]) -> Result<()> {
    let (Location::File(path), Some(secret)) = (location, &environment.wrapping_key) else { return Ok(()) };
    let key = Key { secret: Some(secret), encrypts: true };
    if backup::is_encrypted(location, key)? {
        gate::finish_wiping(path);
        return Ok(());
    }
    // Another process may be doing the same, and a reader waits for that.
    match take(path, key) {
        Ok((_, store)) if cipher::is_encrypted(&store) => Ok(()),
        Ok((gate, store)) => rewrite(gate, store, path, environment, secret, seed),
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
    let (gate, store) = take(path, environment.key())?;
    if open::version_of(&store, &location)? == 0 {
        return Err(location.not_a_store());
    }
    if environment.encrypts || cipher::is_encrypted(&store) {
        rewrite(gate, store, path, environment, new, seed)
    } else {
        device::rewrap(&store, Some(old), new, &mut StdRng::from_seed(seed))
    }
}

/// Has the store to itself.
fn take<'a>(path: &'a Path, key: Key<'_>) -> Result<(Gate<'a>, Connection)> {
    let gate = Gate::shut(path)?;
    let store = open::alone_with(&Location::File(path.into()), key, Some(&gate))?;
    Ok((gate, store))
}

fn rewrite(
    gate: Gate<'_>,
    store: Connection,
    path: &Path,
    environment: &Environment,
    new: &Secret,
    seed: [u8; 32],
) -> Result<()> {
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
    gate.replace(store, replaced, staged)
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

#[cfg(all(test, feature = "encryption"))]
mod tests {
    use std::sync::{Arc, mpsc};
    use std::time::Duration;

    use super::*;

    struct OnDrop<F: FnMut()>(F);

    impl<F: FnMut()> Drop for OnDrop<F> {
        fn drop(&mut self) {
            self.0();
        }
    }

    #[test]
    fn a_commit_in_the_instant_that_sqlite_lets_go_of_the_old_file_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let location = Location::file(&folder.path().join("store.db"), true).unwrap();
        let Location::File(path) = &location else { unreachable!() };
        let secret = Secret::from_bytes([1; 32]);
        let environment = Environment {
            clock: Arc::new(|| 0),
            effect_kinds: 0,
            wrapping_key: Some(secret.clone()),
            encrypts: false,
            is_durable: true,
            disk: None,
        };
        drop(crate::Db::open(&location, environment.clone(), [0; 32]).unwrap());

        let ((start, started), (commit, committed)) = (mpsc::channel(), mpsc::channel());
        let (gate, store) = take(path, environment.key()).unwrap();
        // SQLite drops a connection's functions once it has closed the file. A rival that is kept out gives no sign, so the
        // wait has to end by itself; no outcome but a lost commit depends on its length.
        let on_close = OnDrop(move || {
            start.send(()).unwrap();
            _ = committed.recv_timeout(Duration::from_secs(1));
        });
        let flags = rusqlite::functions::FunctionFlags::empty();
        store.create_scalar_function("on_close", 0, flags, move |_| Ok(size_of_val(&on_close) > 0)).unwrap();

        let key = environment.key();
        std::thread::scope(|scope| {
            let location = &location;
            scope.spawn(move || {
                started.recv().unwrap();
                open::writer(location, key, None).unwrap().execute_batch("create table rival (a)").unwrap();
                _ = commit.send(());
            });
            rewrite(gate, store, path, &environment, &secret, [0; 32]).unwrap();
        });
        let store = open::reader(&location, key).unwrap();
        assert!(cipher::is_encrypted(&store));
        assert_eq!(store.value::<u32>("select count(*) from sqlite_schema where name = 'rival'", []), Ok(1));
    }
}
