//! The one place where a store's file is opened, recognised and created.

use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::cipher::{self, Key};
use super::gate::{self, Gate};
use super::location::{Location, beside};
use super::upgrade;
use crate::query::Cancellation;
use crate::statements::Statements;
use crate::{Db, Disk, Error, Result};

/// "Trip", in the file's header.
const APPLICATION_ID: i32 = 0x5472_6970;
/// Long enough to wait out another process's rebuild of a large space.
pub(super) const LOCK_PATIENCE: Duration = Duration::from_secs(60);
const LONGEST_LOCK_PAUSE: Duration = Duration::from_millis(20);
/// Enough for a process that is just closing the store.
pub(super) const CLOSING_PATIENCE: Duration = Duration::from_secs(1);
const CACHED_STATEMENTS: usize = 128;
pub(super) const PAGE_BYTES: usize = 4096;

/// A connection that has yet to take a lock.
pub(super) fn connect(location: &Location, key: Key<'_>, access: OpenFlags) -> Result<Connection> {
    gate::pass(location, || connect_past_gate(location, key, access))
}

fn connect_past_gate(location: &Location, key: Key<'_>, access: OpenFlags) -> Result<Connection> {
    let connection = without_key(location, access)?;
    if let Location::File(path) = location {
        cipher::unlock(&connection, path, key)?;
    }
    Ok(connection)
}

/// Connects, and takes a first lock with `start`. While that waited, another process may have put an encrypted file in this
/// one's place, or begun an empty one as the other kind.
fn connect_and<T>(
    location: &Location,
    key: Key<'_>,
    own_gate: Option<&Gate<'_>>,
    mut start: impl FnMut(&mut Connection) -> Result<T>,
) -> Result<(Connection, T)> {
    // Few, since on some file systems every file seems to have moved.
    let mut retries = 0..3;
    let connect = if own_gate.is_some() { connect_past_gate } else { connect };
    loop {
        let was_empty = length(location) == Some(0);
        let mut connection = connect(location, key, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        let started = start(&mut connection);
        let is_begun = was_empty && started.is_err() && length(location) > Some(0);
        if !(is_begun || triplicate_sqlite::has_moved(&connection)) || retries.next().is_none() {
            return started.map(|started| (connection, started));
        }
    }
}

pub(super) fn without_key(location: &Location, access: OpenFlags) -> Result<Connection> {
    let flags = access | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = match location {
        Location::Memory(name) => Connection::open_with_flags(
            format!("file:triplicate-{}?mode=memory&cache=shared", triplicate_protocol::ids::to_hex(name)),
            flags | OpenFlags::SQLITE_OPEN_URI,
        ),
        Location::File(path) => open_file(path, flags),
    }?;
    connection.busy_timeout(LOCK_PATIENCE)?;
    tune(&connection)?;
    // On Apple's systems a plain fsync leaves data in the drive's cache. A reader that closes last checkpoints too.
    connection.pragma_update(None, "fullfsync", true)?;
    Ok(connection)
}

pub(super) fn tune(connection: &Connection) -> Result<()> {
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
    // Android has no writable temporary folder.
    Ok(connection.pragma_update(None, "temp_store", "memory")?)
}

/// To read a file that it cannot write, SQLite would have to make side files. With no log, the file alone is the store.
fn open_file(path: &Path, flags: OpenFlags) -> rusqlite::Result<Connection> {
    let connection = Connection::open_with_flags(path, flags)?;
    if !flags.contains(OpenFlags::SQLITE_OPEN_READ_WRITE) || !is_read_only(&connection) || beside(path, "-wal").exists()
    {
        return Ok(connection);
    }
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX | OpenFlags::SQLITE_OPEN_URI;
    Connection::open_with_flags(format!("{}?immutable=1", uri(path)), flags)
}

pub(super) fn uri(path: &Path) -> String {
    let escaped: String = path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}")).collect();
    format!("file:{escaped}")
}

/// Such a connection stays so, and may miss later commits, so it must not be kept.
pub(crate) fn is_read_only(connection: &Connection) -> bool {
    connection.is_readonly(rusqlite::MAIN_DB).unwrap_or(false)
}

pub(crate) fn reader(location: &Location, key: Key<'_>) -> Result<Connection> {
    // Opened for writing so that the last connection to close, whichever it is, can fold the WAL into the file.
    let start = |connection: &mut Connection| match location {
        // It reads only inside a transaction's closure, when the tables are as last committed: a draft works on copies.
        Location::Memory(_) => Ok(connection.pragma_update(None, "read_uncommitted", true)?),
        // What else is wrong with the file, the first statement finds out.
        Location::File(_) => match connection.value::<i64>("pragma user_version", []) {
            Err(Error::Busy) => Err(Error::Busy),
            _ => Ok(()),
        },
    };
    Ok(connect_and(location, key, None, start)?.0)
}

/// A connection that no other has the file open beside, and that leaves it as it is when closed.
pub(super) fn alone_with(location: &Location, key: Key<'_>, own_gate: Option<&Gate<'_>>) -> Result<Connection> {
    let lock = |connection: &mut Connection| {
        if is_read_only(connection) {
            return Err(Error::ReadOnly);
        }
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        // In this mode a lock is never given back, so two that waited for each other would both fail.
        connection.busy_timeout(Duration::ZERO)?;
        let sql = "pragma locking_mode = exclusive; pragma synchronous = full; begin exclusive; rollback";
        connection.execute_batch(sql).map_err(|error| refusal(error, connection, location))
    };
    let mut patience = Patience::of(CLOSING_PATIENCE);
    loop {
        match connect_and(location, key, own_gate, lock) {
            Err(Error::Busy) if patience.pause() => {}
            outcome => return Ok(outcome?.0),
        }
    }
}

/// Waiting for another connection's lock, in pauses that grow.
pub struct Patience {
    left: Duration,
    pause: Duration,
}

impl Patience {
    pub fn of(left: Duration) -> Self {
        Self { left, pause: Duration::ZERO }
    }

    /// Says whether to try again.
    pub fn pause(&mut self) -> bool {
        self.pause = (self.pause + Duration::from_millis(1)).min(LONGEST_LOCK_PAUSE);
        std::thread::sleep(self.pause);
        self.left = self.left.saturating_sub(self.pause);
        !self.left.is_zero()
    }
}

/// Has `connection` wait for other processes' locks as usual, but only until `stop` is cancelled.
pub(crate) fn wait_for_locks_until(connection: &mut Connection, stop: Cancellation) -> Result<()> {
    let mut patience = Patience::of(LOCK_PATIENCE);
    let should_try_again = move |tries: i32| {
        if tries == 0 {
            patience = Patience::of(LOCK_PATIENCE);
        }
        patience.pause() && !stop.is_cancelled()
    };
    Ok(connection.busy_handler(Some(should_try_again))?)
}

/// Opens the file for writing. Anything but a store of this or an older release is refused, and left as it is.
pub(crate) fn writer(location: &Location, key: Key<'_>, disk: Option<&dyn Disk>) -> Result<Connection> {
    let (connection, version) = connect_and(location, key, None, |connection| {
        disk.map_or(Ok(()), |disk| disk.load(connection))?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        version_of(connection, location)
    })?;
    // Otherwise SQLite compiles many a cached statement again each time that it is given new values.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    if is_read_only(&connection) {
        return if version > 0 { Ok(connection) } else { Err(Error::ReadOnly) };
    }
    if version == 0 {
        // An empty file that the app made is about to hold secrets. Some file systems have no permissions to set.
        #[cfg(unix)]
        if let Location::File(path) = location {
            drop(std::fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o600)));
        }
        // This takes effect only before the first table, and lets packing give space back.
        connection.pragma_update(None, "auto_vacuum", "incremental")?;
    }
    use_wal(&connection)?;
    connection.pragma_update(None, "synchronous", "full")?;
    size_wal(&connection, false)?;
    if version == 0 {
        create(&connection, location)?;
    }
    Ok(connection)
}

fn create(connection: &Connection, location: &Location) -> Result<()> {
    let transaction = rusqlite::Transaction::new_unchecked(connection, rusqlite::TransactionBehavior::Immediate)?;
    // Another process may have got there first.
    if version_of(&transaction, location)? == 0 {
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        upgrade::migrate(&transaction)?;
        upgrade::reset_projection(&transaction)?;
    }
    Ok(transaction.commit()?)
}

/// SQLite does not wait for a lock while it changes journal mode, so two processes creating one store must retry.
fn use_wal(connection: &Connection) -> Result<()> {
    let mut patience = Patience::of(LOCK_PATIENCE);
    loop {
        match connection.pragma_update(None, "journal_mode", "wal").map_err(Error::from) {
            Err(Error::Busy) if patience.pause() => {}
            outcome => return outcome,
        }
    }
}

/// Lets the WAL grow to about 4 MB between checkpoints, or to 16 while each commit would fill much of that.
pub(crate) fn size_wal(connection: &Connection, is_for_large_rows: bool) -> Result<()> {
    let (pages, kept_bytes) = if is_for_large_rows { (4000, 24 << 20) } else { (1000, 8 << 20) };
    connection.pragma_update(None, "wal_autocheckpoint", pages)?;
    Ok(connection.pragma_update(None, "journal_size_limit", kept_bytes)?)
}

/// Folds the WAL into the file and cuts both to size, as far as that goes without waiting for a reader. Says if it did.
pub fn empty_wal(connection: &Connection) -> Result<bool> {
    connection.busy_timeout(Duration::ZERO)?;
    let is_blocked = connection.query_row("pragma wal_checkpoint(truncate)", [], |row| row.get::<_, bool>(0));
    connection.busy_timeout(LOCK_PATIENCE)?;
    Ok(!is_blocked?)
}

/// The store's schema version, which is 0 for an empty file.
pub(crate) fn version_of(connection: &Connection, location: &Location) -> Result<usize> {
    let newest = upgrade::MIGRATIONS.len();
    let header = connection.query_row(
        "select application_id, user_version, (select count(*) from sqlite_schema), page_count
         from pragma_application_id, pragma_user_version, pragma_page_count",
        [],
        |row| Ok((row.get::<_, i32>(0)?, row.get::<_, i64>(1)?, row.get::<_, i64>(2)?, row.get::<_, i64>(3)?)),
    );
    match header {
        // SQLite takes a file of one byte for an empty database.
        Ok((0, 0, 0, 0)) if length(location) == Some(1) => Err(location.not_a_store()),
        Ok((0, 0, 0, _)) => Ok(0),
        Ok((APPLICATION_ID, version, ..)) => match usize::try_from(version) {
            Ok(version @ 1..) if version <= newest => Ok(version),
            Ok(1..) => Err(Error::NeedsUpgrade(format!(
                "the store has format version {version}, from a newer release; this one reads up to {newest}"
            ))),
            _ => Err(Error::corrupt("it has no format version")),
        },
        Ok(_) => Err(location.not_a_store()),
        Err(error) => Err(refusal(error, connection, location)),
    }
}

/// Why SQLite would not read the file. One that our key opens is a store, however damaged.
fn refusal(error: rusqlite::Error, connection: &Connection, location: &Location) -> Error {
    let is_unknown = error.sqlite_error_code() == Some(ErrorCode::NotADatabase);
    if is_unknown && !cipher::is_encrypted(connection) && !bears_our_mark(connection) {
        location.not_a_store()
    } else {
        error.into()
    }
}

fn length(location: &Location) -> Option<u64> {
    let Location::File(path) = location else { return None };
    path.metadata().ok().map(|file| file.len())
}

/// Tells a store with a damaged header from some other file.
fn bears_our_mark(connection: &Connection) -> bool {
    let mut start = vec![0; 64 << 10];
    let is_read = triplicate_sqlite::read_at(connection, 0, &mut start).is_ok();
    is_read && start.windows(12).any(|window| window == b"triplicate__")
}

/// Shrinks the file by the pages that deletions have freed.
pub(crate) fn release_free_pages(db: &mut Db) -> Result<()> {
    db.sql.all("pragma incremental_vacuum", [], |_| Ok(())).map(drop)
}

/// Like [`release_free_pages`], for at most so many. Says whether more are free.
pub(crate) fn release_some_pages(db: &mut Db, most: u32) -> Result<bool> {
    let free = |db: &Db| db.sql.value::<u32>("pragma freelist_count", []);
    let before = free(db)?;
    db.sql.all(&format!("pragma incremental_vacuum({most})"), [], |_| Ok(()))?;
    Ok((1..before).contains(&free(db)?))
}
