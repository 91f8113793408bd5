//! The SQLite that Triplicate carries, and the few calls into it that rusqlite lacks.
//!
//! With the `encryption` feature that is SQLite3 Multiple Ciphers. Cargo then takes rusqlite's own SQLite away from the whole
//! build, so every crate that uses rusqlite must link this one.
//!
//! Apps use the `triplicate` crate instead; this one follows its needs and is not a stable API.
#![expect(unsafe_code, reason = "these are calls into C")]

mod folder;

use std::ffi::c_int;
use std::ptr;

use rusqlite::{Connection, Error, Result, ffi};

pub use folder::flush_folder;

/// Whether this build has the cipher.
pub const CAN_ENCRYPT: bool = cfg!(feature = "encryption");

/// Has the connection decrypt the pages that it reads, and encrypt those that it writes. Call it before the first statement.
#[cfg(feature = "encryption")]
pub fn set_key(connection: &Connection, key: &[u8]) -> Result<()> {
    unsafe extern "C" {
        fn sqlite3_key(connection: *mut ffi::sqlite3, key: *const u8, length: c_int) -> c_int;
    }
    // SAFETY: the connection is open, and SQLite copies what it needs of the key.
    outcome(unsafe { sqlite3_key(connection.handle(), key.as_ptr(), length(key)?) })
}

/// Fails, since this build has no cipher.
#[cfg(not(feature = "encryption"))]
pub fn set_key(_: &Connection, _: &[u8]) -> Result<()> {
    Err(failure(ffi::SQLITE_MISUSE))
}

/// The bytes that SQLite holds, for all connections in the process.
pub fn memory_used() -> usize {
    // SAFETY: it reads a counter under SQLite's own lock.
    usize::try_from(unsafe { ffi::sqlite3_memory_used() }).unwrap_or(0)
}

/// Whether the connection's file has been deleted or replaced since it was opened.
pub fn has_moved(connection: &Connection) -> bool {
    control::<c_int>(connection, ffi::SQLITE_FCNTL_HAS_MOVED, 0).is_ok_and(|moved| moved != 0)
}

/// Reads from the connection's file, through its cipher if it has a key. Says whether the file was long enough; if not, the
/// rest is zeros.
///
/// This takes no lock and ignores the WAL. Opening the file a second time would not do: closing that drops the process's locks.
pub fn read_at(connection: &Connection, offset: u32, bytes: &mut [u8]) -> Result<bool> {
    let (file, methods) = file_of(connection)?;
    let read = methods.xRead.ok_or_else(|| failure(ffi::SQLITE_MISUSE))?;
    // SAFETY: the file is open while the connection is, and no more than the slice's length is written.
    match unsafe { read(file, bytes.as_mut_ptr().cast(), length(bytes)?, offset.into()) } {
        ffi::SQLITE_IOERR_SHORT_READ => Ok(false),
        code => outcome(code).map(|()| true),
    }
}

/// Replaces the first page of a file that nothing else uses, through the connection's cipher if it has a key.
pub fn write_first_page(connection: &Connection, page: &[u8]) -> Result<()> {
    let (file, methods) = file_of(connection)?;
    let write = methods.xWrite.ok_or_else(|| failure(ffi::SQLITE_MISUSE))?;
    // SAFETY: the file is open while the connection is, and the cipher works on a copy of the slice.
    outcome(unsafe { write(file, page.as_ptr().cast(), length(page)?, 0) })
}

fn file_of(connection: &Connection) -> Result<(*mut ffi::sqlite3_file, &ffi::sqlite3_io_methods)> {
    let file = control::<*mut ffi::sqlite3_file>(connection, ffi::SQLITE_FCNTL_FILE_POINTER, ptr::null_mut())?;
    // SAFETY: each pointer is null, as for a database in memory, or lasts as long as the connection.
    let methods = unsafe { file.as_ref().and_then(|file| file.pMethods.as_ref()) };
    methods.map(|methods| (file, methods)).ok_or_else(|| failure(ffi::SQLITE_MISUSE))
}

/// `T` must be what `request` fills in.
fn control<T>(connection: &Connection, request: c_int, mut answer: T) -> Result<T> {
    // SAFETY: the connection is open, and both callers pass the type that SQLite documents for their request.
    let code =
        unsafe { ffi::sqlite3_file_control(connection.handle(), c"main".as_ptr(), request, (&raw mut answer).cast()) };
    outcome(code).map(|()| answer)
}

fn length(bytes: &[u8]) -> Result<c_int> {
    bytes.len().try_into().map_err(|_| failure(ffi::SQLITE_TOOBIG))
}

fn outcome(code: c_int) -> Result<()> {
    if code == ffi::SQLITE_OK { Ok(()) } else { Err(failure(code)) }
}

fn failure(code: c_int) -> Error {
    Error::SqliteFailure(ffi::Error::new(code), None)
}
