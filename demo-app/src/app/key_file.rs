//! The key that encrypts the notes, in a file that the `triplicate` command reads too.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use data_encoding::HEXLOWER_PERMISSIVE;

use crate::error::{Error, Result};

pub fn read(path: &Path) -> Result<[u8; 32]> {
    let unusable = |why: String| Error::KeyFile { path: path.to_owned(), why };
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(1024).read_to_end(&mut bytes));
    read.map_err(|error| unusable(error.to_string()))?;
    let from_hex = || {
        let digits: Vec<u8> = bytes.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
        HEXLOWER_PERMISSIVE.decode(&digits).ok()?.try_into().ok()
    };
    let key = bytes.as_slice().try_into().ok().or_else(from_hex);
    key.ok_or_else(|| unusable("it must hold 32 bytes, or 64 hex digits".to_owned()))
}
