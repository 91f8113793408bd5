//! Putting a new file in a store's place, so that no other process commits to the old one meanwhile.

use std::fs::File;
use std::io::{self, Read};

#[cfg_attr(not(windows), path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

pub(super) use system::{Gate, finish_wiping, pass};

/// Overwrites a file that is no longer the store. It keeps its length: a process that was waiting to read it would take an
/// empty file's log for a stray one, and delete the new file's.
fn wipe(mut file: &File) -> io::Result<()> {
    io::copy(&mut io::repeat(0).take(file.metadata()?.len()), &mut file)?;
    file.sync_data()
}
