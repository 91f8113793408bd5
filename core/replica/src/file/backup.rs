//! Copying a store while it is in use.

use std::path::Path;

use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, OpenFlags};

use super::location::{self, Location, Scratch, beside};
use super::open;
use crate::{Error, Result};

/// Copies one state of the store to a new file, which appears whole or not at all.
pub fn copy_to(store: &Connection, path: &Path) -> Result<()> {
    location::check_unused(path)?;
    // A backup that was killed may have left this.
    drop(Scratch(beside(path, "-partial")));
    let partial = Scratch(beside(path, "-partial"));
    location::create_new(&partial.0)?;
    let mut copy = open::connect(&Location::File(partial.0.clone()), OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    copy.execute_batch("pragma synchronous = full")?;
    self::copy(store, &mut copy)?;
    drop(copy);
    location::check_unused(path)?;
    std::fs::rename(&partial.0, path)?;
    location::flush_folder_of(path);
    Ok(())
}

/// Replaces every page of `to`. It takes one step, so that commits meanwhile neither wait nor make it start over.
pub(super) fn copy(from: &Connection, to: &mut Connection) -> Result<()> {
    if Backup::new(from, to)?.step(-1)? == StepResult::Done { Ok(()) } else { Err(Error::Busy) }
}
