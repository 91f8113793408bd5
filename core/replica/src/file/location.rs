//! Where a store lives, and making files beside it.

use std::fs::{File, OpenOptions};
use std::path::{Path, PathBuf};

use crate::{Error, Result};

#[derive(Debug, Clone)]
pub enum Location {
    /// Named at random, so that a second connection can find it.
    Memory([u8; 16]),
    File(PathBuf),
}

impl Location {
    /// Resolves `path`, so that later connections find the same file whatever the working folder is by then.
    pub fn file(path: &Path, create: bool) -> Result<Self> {
        let failed = |error: std::io::Error| match Error::from(error) {
            Error::Io(detail) => Error::Io(format!("cannot open {}: {detail}", path.display())),
            other => other,
        };
        if !path.try_exists().map_err(failed)? {
            if !create {
                return Err(Error::not_found("store", path.display()));
            }
            match create_private(path) {
                Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => return Err(failed(error)),
                _ => {}
            }
        }
        if !path.is_file() {
            return Err(Error::NotAStore(path.display().to_string()));
        }
        resolve(path).map(Self::File).map_err(failed)
    }

    pub fn not_a_store(&self) -> Error {
        Error::NotAStore(match self {
            Self::Memory(_) => "memory".to_owned(),
            Self::File(path) => path.display().to_string(),
        })
    }
}

/// The one name of a file that exists. Windows cannot tell it on some drives, where any full name has to do.
pub fn resolve(path: &Path) -> std::io::Result<PathBuf> {
    path.canonicalize().or_else(|error| if cfg!(windows) { std::path::absolute(path) } else { Err(error) })
}

/// Creates a file that only its owner can read. SQLite gives its side files the same permissions.
pub fn create_private(path: &Path) -> std::io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path)
}

/// A log left by an earlier file is in the way too, since SQLite would read it into the new one.
pub(super) fn check_unused(path: &Path) -> Result<()> {
    match [path.to_owned(), beside(path, "-wal")].iter().find(|file| file.symlink_metadata().is_ok()) {
        Some(file) => Err(Error::Io(format!("{} exists already", file.display()))),
        None => Ok(()),
    }
}

pub(super) fn create_new(path: &Path) -> Result<()> {
    check_unused(path)?;
    create_private(path).map(drop).map_err(|error| match Error::from(error) {
        Error::Io(detail) => Error::Io(format!("cannot create {}: {detail}", path.display())),
        other => other,
    })
}

/// The name of one of a store's side files.
pub fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// A database that is deleted when this is dropped.
pub struct Scratch(pub PathBuf);

impl Scratch {
    /// An empty file, in place of any that a killed process left.
    pub(super) fn anew(path: PathBuf) -> Result<Self> {
        drop(Self(path.clone()));
        create_new(&path).map(|()| Self(path))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        for suffix in ["", "-journal", "-wal", "-shm"] {
            drop(std::fs::remove_file(beside(&self.0, suffix)));
        }
    }
}

/// Says whether it did, since not every system can.
pub fn flush_folder_of(path: &Path) -> bool {
    resolve(path).and_then(|path| triplicate_sqlite::flush_folder(path.parent().unwrap_or(&path))).is_ok()
}
