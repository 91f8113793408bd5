//! Windows renames nothing over a file that SQLite has open, so SQLite's lock must go first. In its stead a side file is held
//! open, and every new connection waits for that to end.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::path::Path;

use rusqlite::Connection;

use crate::file::location::{self, Location, Scratch, beside};
use crate::file::open::{CLOSING_PATIENCE, LOCK_PATIENCE, Patience};
use crate::{Error, Result};

const GATE: &str = "-gate";
/// A second name for the old file, since no handle to it outlasts the rename.
const OLD: &str = "-wiping";

const FILE_SHARE_READ: u32 = 1;
const FILE_SHARE_DELETE: u32 = 4;
const FILE_FLAG_DELETE_ON_CLOSE: u32 = 0x0400_0000;
const ERROR_ACCESS_DENIED: i32 = 5;
const ERROR_SHARING_VIOLATION: i32 = 32;

/// While this lasts, only its holder has the store open for writing.
pub struct Gate<'a> {
    store: &'a Path,
    _held: File,
}

impl<'a> Gate<'a> {
    /// `Busy` if another connection stays open.
    pub fn shut(store: &'a Path) -> Result<Self> {
        let gate = Self { store, _held: patiently(|| hold(store))? };
        // This fails while any handle can write, so nobody who passed earlier is left waiting for SQLite's lock.
        patiently(|| OpenOptions::new().read(true).share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE).open(store))?;
        wipe_old(store);
        Ok(gate)
    }

    /// `lock` and `old` are both of the store's file.
    pub fn replace(&self, lock: Connection, old: File, new: Scratch) -> Result<()> {
        drop((old, lock));
        // Some file systems have no links, and there the old file is only deleted.
        drop(fs::hard_link(self.store, beside(self.store, OLD)));
        let renamed = fs::rename(&new.0, self.store);
        wipe_old(self.store);
        renamed.map_err(|error| match error.raw_os_error() {
            Some(ERROR_ACCESS_DENIED | ERROR_SHARING_VIOLATION) => Error::Busy,
            _ => error.into(),
        })
    }
}

/// Connects once the gate is open.
pub fn pass(location: &Location, connect: impl Fn() -> Result<Connection>) -> Result<Connection> {
    let Location::File(store) = location else { return connect() };
    let is_shut =
        || File::open(beside(store, GATE)).is_err_and(|error| error.raw_os_error() == Some(ERROR_SHARING_VIOLATION));
    let mut patience = Patience::of(LOCK_PATIENCE);
    loop {
        // The first look keeps out of the rename's way. The second is the one that counts: whoever shuts it later sees the handle.
        if !is_shut() {
            let connection = connect();
            if !is_shut() {
                return connection;
            }
        }
        if !patience.pause() {
            return Err(Error::Busy);
        }
    }
}

/// Wipes an old file that a kill has left.
pub fn finish_wiping(store: &Path) {
    if beside(store, OLD).exists()
        && let Ok(_held) = hold(store)
    {
        wipe_old(store);
    }
}

/// A kill closes it too, and a file that a power cut has left stops nobody.
fn hold(store: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(false).share_mode(0).custom_flags(FILE_FLAG_DELETE_ON_CLOSE);
    options.open(beside(store, GATE))
}

fn patiently(open: impl Fn() -> io::Result<File>) -> Result<File> {
    let mut patience = Patience::of(CLOSING_PATIENCE);
    loop {
        let error = match open() {
            Ok(file) => return Ok(file),
            Err(error) => error,
        };
        let refusal = match error.raw_os_error() {
            Some(ERROR_SHARING_VIOLATION) => Error::Busy,
            // Or, for a moment, the last holder's file is still being deleted.
            Some(ERROR_ACCESS_DENIED) => Error::ReadOnly,
            _ => return Err(error.into()),
        };
        if !patience.pause() {
            return Err(refusal);
        }
    }
}

/// A file with another name is only unlinked: that name is the store's if the rename did not happen, and else the user's.
fn wipe_old(store: &Path) {
    let path = beside(store, OLD);
    let Ok(old) = OpenOptions::new().write(true).open(&path) else { return };
    let has_one_name = winapi_util::file::information(&old).is_ok_and(|old| old.number_of_links() == 1);
    // Until the folder is on disk, a power cut could bring the old file back.
    if has_one_name && location::flush_folder_of(store) {
        drop(super::wipe(&old));
    }
    drop(old);
    drop(fs::remove_file(path));
}
