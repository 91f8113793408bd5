//! The key that encrypts the notes: from a passphrase, or kept in the system's keychain.
//!
//! Neither the salt nor the keychain's entry ever changes or goes. So a change of lock can be killed at any moment, and an
//! older backup still opens.

use std::path::Path;

use argon2::{Algorithm, Argon2, Params, Version};
use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::side_file::SideFile;
use crate::error::{Error, Result};
use crate::random;

pub type Key = [u8; 32];

const KEYCHAIN_SERVICE: &str = "triplicate-notes";

/// The content of the lock's file.
#[derive(Serialize, Deserialize)]
struct Recipe {
    /// It also names the keychain's entry.
    salt: String,
    argon2id_kib: u32,
    argon2id_passes: u32,
    /// Whether a launch asks the keychain. It is set before that key is used, and cleared after.
    tries_keychain: bool,
}

pub struct Keys {
    file: SideFile,
    recipe: Recipe,
}

impl Keys {
    /// `None` if the notes have never been locked from the app.
    pub fn find(db: &Path) -> Result<Option<Self>> {
        let file = SideFile::of(db, "-lock.json");
        Ok(file.read()?.map(|recipe| Self { file, recipe }))
    }

    pub fn find_or_make(db: &Path) -> Result<Self> {
        if let Some(keys) = Self::find(db)? {
            return Ok(keys);
        }
        let recipe =
            Recipe { salt: random::hex::<16>()?, argon2id_kib: 64 << 10, argon2id_passes: 3, tries_keychain: false };
        let file = SideFile::of(db, "-lock.json");
        file.write(&recipe).map(|()| Self { file, recipe })
    }

    pub fn of_passphrase(&self, passphrase: &str) -> Result<Key> {
        let Recipe { salt, argon2id_kib, argon2id_passes, .. } = &self.recipe;
        // Keyboards differ in how they spell an accent.
        let (passphrase, mut key) = (passphrase.nfc().collect::<String>(), Key::default());
        let params = Params::new(*argon2id_kib, *argon2id_passes, 1, None).map_err(Error::Passphrase)?;
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into(passphrase.as_bytes(), salt.as_bytes(), &mut key)
            .map_err(Error::Passphrase)?;
        Ok(key)
    }

    /// `None` if the notes are not thought to be under that key.
    pub fn in_keychain(&self) -> Result<Option<Key>> {
        self.recipe.tries_keychain.then(|| Ok(read(&self.entry()?)?)).transpose()
    }

    /// Puts a key in the keychain if it has none, and reads it back before anything depends on it.
    pub fn start_using_keychain(&mut self) -> Result<Key> {
        let entry = self.entry()?;
        if let Err(keyring::Error::NoEntry) = read(&entry) {
            entry.set_password(&random::hex::<32>()?)?;
        }
        let key = read(&entry)?;
        self.set_tries_keychain(true).map(|()| key)
    }

    pub fn set_tries_keychain(&mut self, tries_keychain: bool) -> Result<()> {
        self.recipe.tries_keychain = tries_keychain;
        self.file.write(&self.recipe)
    }

    fn entry(&self) -> keyring::Result<keyring::Entry> {
        keyring::Entry::new(KEYCHAIN_SERVICE, &self.recipe.salt)
    }
}

fn read(entry: &keyring::Entry) -> keyring::Result<Key> {
    let digits = entry.get_password()?.into_bytes();
    let key = HEXLOWER.decode(&digits).ok().and_then(|key| key.try_into().ok());
    key.ok_or(keyring::Error::BadEncoding(digits))
}
