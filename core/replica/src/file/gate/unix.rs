//! An open file can be replaced here, so SQLite's own lock lasts through the rename, and there is no gate to shut.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rusqlite::Connection;

use crate::Result;
use crate::file::location::{self, Location, Scratch};

pub struct Gate<'a>(&'a Path);

impl<'a> Gate<'a> {
    pub fn shut(store: &'a Path) -> Result<Self> {
        Ok(Self(store))
    }

    /// `lock` and `old` are both of the store's file.
    pub fn replace(&self, lock: Connection, old: File, new: Scratch) -> Result<()> {
        fs::rename(&new.0, self.0)?;
        // From here on, another process may use that name.
        drop(new);
        // Until the folder is on disk, a power cut could bring the old file back.
        if location::flush_folder_of(self.0) && old.metadata().is_ok_and(|old| old.nlink() == 0) {
            drop(super::wipe(&old));
        }
        drop((old, lock));
        Ok(())
    }
}

pub fn pass(_: &Location, connect: impl Fn() -> Result<Connection>) -> Result<Connection> {
    connect()
}

/// A kill leaves the old file with no name to find it by.
pub fn finish_wiping(_: &Path) {}
