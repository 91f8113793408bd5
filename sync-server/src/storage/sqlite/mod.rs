//! The embedded storage: one SQLite file, with one writing connection and a few reading ones.

mod statements;
mod writer;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rusqlite::backup::{Backup, StepResult};
use rusqlite::config::DbConfig;
use rusqlite::{Connection, TransactionBehavior};
use statements::Statements;
use triplicate_protocol::ids::SpaceId;
// Where it is built beside a device that can encrypt, this is what links SQLite.
use triplicate_sqlite as _;
use writer::Writer;

use super::group::GroupCommit;
use super::pool::{Pool, Pooled};
use super::{Append, Storage, StorageError, Tables, Transaction, Work};

/// Marks the file as ours: "TrRl".
const APPLICATION_ID: i64 = 0x5472_526c;
/// Each script takes the schema from the version that is its index to the next.
const MIGRATIONS: &[&str] = &[include_str!("migrations/1.sql"), include_str!("migrations/2.sql")];
const READERS: usize = 8;
/// Only an operator's command in another process can hold the lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(10);
/// Writers wait while scrubbing does, and a backup can read for hours.
const SCRUB_TIMEOUT: Duration = Duration::from_millis(50);

/// A relay's spaces in SQLite.
pub struct Sqlite {
    /// `None` in memory, where there is only the one connection.
    readers: Option<Arc<Pool<Connection>>>,
    writer: GroupCommit<Writer>,
}

impl Sqlite {
    /// Opens the file, creating it or upgrading its schema if need be.
    pub fn open(path: &Path) -> Result<Self, StorageError> {
        let mut connection = connect(path)?;
        if schema_version(&connection)? == 0 {
            // The operator's own folder may be open to others. SQLite gives its side files the same permissions.
            #[cfg(unix)]
            drop(std::fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o600)));
            connection.execute_batch("PRAGMA auto_vacuum = FULL")?;
        }
        connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA cache_size = -32768; PRAGMA secure_delete = ON")?;
        connection.execute_batch(writer::SHORT_LOG)?;
        migrate(&mut connection)?;
        let path = path.to_owned();
        Ok(Self {
            readers: Some(Pool::new(READERS, Duration::MAX, move || connect(&path))),
            writer: GroupCommit::new(Writer::new(connection)),
        })
    }

    /// An empty storage that uses no files and no threads.
    pub fn in_memory() -> Result<Self, StorageError> {
        let mut connection = Connection::open_in_memory()?;
        cache_statements(&connection)?;
        migrate(&mut connection)?;
        Ok(Self { readers: None, writer: GroupCommit::new(Writer::new(connection)) })
    }

    /// A copy in memory of everything stored now.
    pub fn snapshot(&self) -> Result<Self, StorageError> {
        let copy = Self::in_memory()?;
        copy.restore(self)?;
        Ok(copy)
    }

    /// Replaces everything with the content of another storage.
    pub fn restore(&self, snapshot: &Self) -> Result<(), StorageError> {
        copy(&snapshot.writer.connection().connection, &mut self.writer.connection().connection)
    }

    /// Forgets everything.
    pub fn wipe(&self) -> Result<(), StorageError> {
        self.restore(&Self::in_memory()?)
    }

    fn with_reader<T>(&self, work: impl FnOnce(&Connection) -> Result<T, StorageError>) -> Result<T, StorageError> {
        match &self.readers {
            Some(readers) => work(&*readers.take()?),
            None => work(&self.writer.connection().connection),
        }
    }
}

impl Storage for Sqlite {
    fn read(&self, work: Work<'_>) -> Result<(), StorageError> {
        self.with_reader(|connection| {
            let mut statements = Statements::new(connection);
            statements.execute("BEGIN", &[])?;
            let result = work(&mut statements);
            result.and(statements.execute("ROLLBACK", &[]))
        })
    }

    fn write(&self, _space: SpaceId, work: Work<'_>) -> Result<(), StorageError> {
        self.writer.write(work)
    }

    fn append_all(&self, appends: &[&Append]) -> Result<Vec<bool>, StorageError> {
        let mut made = Vec::with_capacity(appends.len());
        self.writer.write_for(appends.len(), &mut |transaction| {
            for append in appends {
                made.push(append.make(&mut Tables::new(transaction, append.batch.header().space))?);
            }
            Ok(())
        })?;
        Ok(made)
    }

    fn scrub(&self) -> Result<bool, StorageError> {
        let connection = &self.writer.connection().connection;
        connection.busy_timeout(SCRUB_TIMEOUT)?;
        let is_busy = connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
        connection.busy_timeout(BUSY_TIMEOUT)?;
        Ok(!is_busy?)
    }

    fn integrity_problems(&self) -> Result<Vec<String>, StorageError> {
        self.with_reader(|connection| {
            let mut statement = connection.prepare("PRAGMA integrity_check")?;
            let lines: Vec<String> = statement.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?;
            Ok(lines.into_iter().filter(|line| line != "ok").collect())
        })
    }
}

impl Pooled for Connection {
    fn is_reusable(&self) -> bool {
        self.is_autocommit()
    }
}

fn connect(path: &Path) -> Result<Connection, StorageError> {
    let connection = Connection::open(path)?;
    // SQLite falls back on reading alone, and such a connection could never write again.
    if connection.is_readonly(rusqlite::MAIN_DB)? {
        return Err(StorageError::Unavailable(format!("{} is read-only", path.display())));
    }
    connection.busy_timeout(BUSY_TIMEOUT)?;
    cache_statements(&connection)?;
    // A reader loses its cache at every commit, so a large one would only hold memory.
    connection.execute_batch("PRAGMA cache_size = -256")?;
    // Apple's plain fsync stops at the drive's cache. Elsewhere the two fullfsync settings do nothing.
    connection.execute_batch(
        "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON; PRAGMA temp_store = MEMORY",
    )?;
    Ok(connection)
}

fn cache_statements(connection: &Connection) -> Result<(), StorageError> {
    connection.set_prepared_statement_cache_capacity(112);
    // Otherwise SQLite compiles many of them again each time that they are given new values.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    Ok(())
}

/// Refuses a file that is not ours to change.
fn schema_version(connection: &Connection) -> Result<usize, StorageError> {
    let sql = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
               FROM pragma_application_id, pragma_user_version";
    match connection.query_row(sql, [], |row| Ok((row.get(0)?, row.get(1)?, row.get::<_, i64>(2)?)))? {
        (0, 0, 0) => Ok(0),
        (APPLICATION_ID, version, _) => super::known_version(version, MIGRATIONS),
        _ => Err(StorageError::Damaged("the file is not a relay's database".into())),
    }
}

fn migrate(connection: &mut Connection) -> Result<(), StorageError> {
    if schema_version(connection)? == MIGRATIONS.len() {
        return Ok(());
    }
    // Making an index sorts a key for every batch, which may not fit in memory.
    connection.execute_batch("PRAGMA temp_store = FILE")?;
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    for script in &MIGRATIONS[schema_version(&transaction)?..] {
        transaction.execute_batch(script)?;
    }
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    transaction.pragma_update(None, "user_version", MIGRATIONS.len() as i64)?;
    transaction.commit()?;
    Ok(connection.execute_batch("PRAGMA temp_store = MEMORY")?)
}

fn copy(from: &Connection, to: &mut Connection) -> Result<(), StorageError> {
    match Backup::new(from, to)?.step(-1)? {
        StepResult::Done => Ok(()),
        _ => Err(StorageError::Unavailable("the database is busy".into())),
    }
}
