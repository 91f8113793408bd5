//! One device's notes, which may be locked: opening them, and changing their lock.

mod key_file;
mod keys;
mod memory;
mod requests;
mod routes;
mod side_file;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::Notify;
use triplicate::{Options, Store};

use crate::error::{Error, Result};
use crate::notes::Notes;
use keys::{Key, Keys};
pub use memory::Memory;

const SHORTEST_PASSPHRASE: usize = 8;

pub struct App {
    db: PathBuf,
    pub memory: Arc<Memory>,
    /// `None` while the notes are locked.
    open: Mutex<Option<Open>>,
    /// What the next page to load should tell the user, since a change of lock reloads them all.
    notice: Mutex<Option<String>>,
    reopened: Notify,
}

struct Open {
    notes: Arc<Notes>,
    lock: Option<(Lock, Key)>,
}

/// Where the key came from.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Lock {
    KeyFile,
    Keychain,
    Passphrase,
}

impl App {
    /// Notes that need a passphrase stay locked, and the page asks for it.
    pub fn open(db: PathBuf, key_file: Option<&Path>) -> Result<Self> {
        let app = Self::locked(db);
        let lock = key_file.map(key_file::read).transpose()?.map(|key| (Lock::KeyFile, key));
        *app.open.lock() = match app.open_with(lock) {
            Err(wrong @ Error::Store(triplicate::Error::WrongKey)) if lock.is_none() => {
                let keys = Keys::find(&app.db)?.ok_or(wrong)?;
                app.open_by_keychain(&keys)
                    .inspect_err(|error| *app.notice.lock() = Some(error.to_string()))
                    .ok()
                    .flatten()
            }
            open => Some(open?),
        };
        Ok(app)
    }

    /// For a store that is open already.
    pub fn around(db: PathBuf, store: Store) -> Result<Self> {
        let app = Self::locked(db);
        *app.open.lock() = Some(Open { notes: Arc::new(Notes::open(store, app.memory.clone())?), lock: None });
        Ok(app)
    }

    fn locked(db: PathBuf) -> Self {
        let memory = Arc::new(Memory::beside(&db));
        Self { db, memory, open: Mutex::default(), notice: Mutex::default(), reopened: Notify::new() }
    }

    fn notes(&self) -> Result<Arc<Notes>> {
        self.open.lock().as_ref().map(|open| open.notes.clone()).ok_or(Error::Locked)
    }

    /// Given a key, this encrypts a store that is plain.
    fn open_with(&self, lock: Option<(Lock, Key)>) -> Result<Open> {
        let store = lock.map_or_else(Options::new, |(_, key)| Options::new().encryption_key(key)).open(&self.db)?;
        Ok(Open { notes: Arc::new(Notes::open(store, self.memory.clone())?), lock })
    }

    /// `None` if the notes have another key.
    fn try_key(&self, lock: Option<(Lock, Key)>) -> Result<Option<Open>> {
        match self.open_with(lock) {
            Err(Error::Store(triplicate::Error::WrongKey)) => Ok(None),
            open => open.map(Some),
        }
    }

    fn open_by_keychain(&self, keys: &Keys) -> Result<Option<Open>> {
        keys.in_keychain()?.map_or(Ok(None), |key| self.try_key(Some((Lock::Keychain, key))))
    }

    fn unlock(&self, passphrase: &str) -> Result<()> {
        let mut open = self.open.lock();
        if open.is_none() {
            let key = Keys::find(&self.db)?.ok_or(triplicate::Error::WrongKey)?.of_passphrase(passphrase)?;
            *open = Some(self.try_key(Some((Lock::Passphrase, key)))?.ok_or(Error::WrongPassphrase)?);
            self.notice.lock().take();
        }
        self.reopened.notify_waiters();
        Ok(())
    }

    /// Closes notes that have a passphrase, and forgets their key.
    fn lock_now(&self) {
        if let Some(open) = self.open.lock().take_if(|open| matches!(open.lock, Some((Lock::Passphrase, _)))) {
            self.reopened.notify_waiters();
            open.notes.close();
        }
    }

    /// Encrypts the notes under a passphrase, or with none under a key in the keychain.
    fn set_lock(&self, passphrase: Option<&str>) -> Result<()> {
        let mut open = self.open.lock();
        let Open { notes, lock: old } = open.as_ref().ok_or(Error::Locked)?;
        let (old, length) = (*old, passphrase.map(|it| it.chars().count()));
        if matches!(old, Some((Lock::KeyFile, _))) {
            return Err(Error::HasKeyFile);
        } else if length.is_some_and(|length| length < SHORTEST_PASSPHRASE) {
            return Err(Error::ShortPassphrase(SHORTEST_PASSPHRASE));
        }
        let mut keys = Keys::find_or_make(&self.db)?;
        let new = match passphrase {
            Some(passphrase) => (Lock::Passphrase, keys.of_passphrase(passphrase)?),
            None => (Lock::Keychain, keys.start_using_keychain()?),
        };

        // The file is written anew, which needs it closed. The pages that reload wait here until it is open again.
        self.reopened.notify_waiters();
        notes.close();
        let rekeyed = old.map_or(Ok(()), |(_, key)| Options::new().encryption_key(key).rekey(&self.db, new.1));
        let outcome = rekeyed.map_err(Error::from).and_then(|()| self.open_with(Some(new)));
        // A failure can come before the file is replaced or after. Which key opens it tells.
        let (reopened, notice) = match outcome.map_err(|error| (self.try_key(old), error)) {
            Ok(changed) => {
                // If this fails, the next launch only asks the keychain in vain.
                let _ = keys.set_tries_keychain(new.0 == Lock::Keychain);
                (Some(changed), "The notes on this device are encrypted under the new lock".to_owned())
            }
            Err((Ok(Some(unchanged)), error)) => (Some(unchanged), format!("The lock was not changed: {error}")),
            Err((Ok(None), error)) => {
                (None, format!("The new lock holds, but the notes could not be opened again: {error}"))
            }
            Err((Err(_), error)) => {
                (None, format!("The notes could not be opened again, and may have either lock: {error}"))
            }
        };
        (*open, *self.notice.lock()) = (reopened, Some(notice));
        Ok(())
    }
}
