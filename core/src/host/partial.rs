//! Writing one of the app's files, so that it appears whole or not at all.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use triplicate_replica::file::location::{Location, beside, resolve};
use triplicate_replica::file::write_behind;

use crate::{Error, Result};

/// A file in the making, which is deleted unless it has been renamed. The next try takes over one that a kill has left.
pub(crate) struct Partial {
    file: File,
    written: u64,
    path: PathBuf,
    target: PathBuf,
}

impl Partial {
    pub fn beside(target: &Path, store: &Location) -> Result<Self> {
        let is_target = |path: PathBuf| resolve(target).is_ok_and(|target| target == path);
        if matches!(store, Location::File(store) if ["", "-wal", "-shm"].iter().any(|it| is_target(beside(store, it))))
        {
            return Err(Error::InvalidInput(format!("{} is the store itself", target.display())));
        }
        if target.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(Error::Io(format!("cannot write {}: it is not a file", target.display())));
        }
        let path = beside(target, ".triplicate-partial");
        let file = OpenOptions::new().write(true).create(true).truncate(false).open(&path);
        let file = file.map_err(|error| cannot_write(target, error))?;
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::Io(format!("cannot write {}: another call is writing it", target.display())));
        }
        file.set_len(0)?;
        Ok(Self { file, written: 0, path, target: target.to_owned() })
    }

    /// Puts it in the target's place, once it is on disk.
    pub fn finish(self) -> Result<()> {
        self.file.sync_data()?;
        fs::rename(&self.path, &self.target).map_err(|error| cannot_write(&self.target, error))
    }
}

impl Write for Partial {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (start, count) = (self.written, self.file.write(bytes)?);
        self.written += count as u64;
        write_behind::note(&self.file, start..self.written);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        drop(fs::remove_file(&self.path));
    }
}

fn cannot_write(path: &Path, error: io::Error) -> Error {
    match Error::from(error) {
        Error::Io(detail) => Error::Io(format!("cannot write {}: {detail}", path.display())),
        other => other,
    }
}
