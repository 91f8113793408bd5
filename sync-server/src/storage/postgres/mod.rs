//! The storage that many nodes share.
//!
//! Writers of one space take an advisory lock on it and hold it until they commit. Positions are handed out under that
//! lock, so they become visible in order and a reader can skip none.

mod append;
mod connection;
mod news;
mod server;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use connection::Connection;
use parking_lot::Mutex;
use server::Server;
use tokio::sync::mpsc;
use triplicate_protocol::ids::SpaceId;

use super::group::{GroupCommit, Joinable};
use super::pool::{Loan, Pool};
use super::{Append, Observer, Storage, StorageError, Transaction, Value, Work};
use crate::{PostgresConfig, RelayError};

/// Each script takes the schema from the version that is its index to the next.
const MIGRATIONS: &[&str] = &[include_str!("migrations/1.sql"), include_str!("migrations/2.sql")];
const LOCK: &str = "SELECT pg_advisory_xact_lock($1)";
/// The lock that nodes starting together take to migrate.
const SCHEMA_LOCK: i64 = 0x5472_526c;

/// A relay's spaces in PostgreSQL.
pub struct Postgres {
    readers: Arc<Pool<Connection>>,
    writers: Arc<Pool<Connection>>,
    /// Apart from the writers, which may all be waiting for locks, unless there are too few connections.
    appender: Arc<Pool<Connection>>,
    /// The spaces being written. A busy one takes a single connection, and its writers share commits.
    writing: Mutex<HashMap<SpaceId, Arc<GroupCommit<SpaceWriter>>>>,
    announcements: Option<mpsc::Sender<SpaceId>>,
}

impl Postgres {
    /// Connects, creating or upgrading the `triplicate` schema if need be. This blocks, so call it outside tokio.
    pub fn open(config: &PostgresConfig, observer: Option<Arc<dyn Observer>>) -> Result<Self, RelayError> {
        let server = Server::new(config, observer.clone()).map_err(RelayError::Setting)?;
        let pool = |size: usize| {
            let server = server.clone();
            Pool::new(size, server.timeout, move || Connection::open(&server))
        };
        // One more listens for other nodes' news.
        let shared = config.connections.saturating_sub(2);
        let reading = (shared / 3).max(1);
        let (readers, writers) = (pool(reading), pool(shared.saturating_sub(reading)));
        let appender = if shared < 2 { writers.clone() } else { pool(1) };
        let mut connection = writers.take()?;
        let migrated = connection.begin("BEGIN").and_then(|()| migrate(&mut connection));
        connection.end(migrated)?;
        let announcements = observer.map(|observer| news::start(server, observer)).transpose()?;
        Ok(Self { readers, writers, appender, writing: Mutex::default(), announcements })
    }
}

fn migrate(connection: &mut Connection) -> Result<(), StorageError> {
    let number = |connection: &mut Connection, sql: &'static str| {
        let mut found = 0;
        connection.query(sql, &[], &mut |row| row.integer(0).map(|it| found = it)).map(|()| found)
    };
    connection.execute(LOCK, &[Value::Integer(SCHEMA_LOCK)])?;
    // Asking first lets a role that cannot create schemas use one made for it.
    if number(connection, "SELECT count(*) FROM pg_namespace WHERE nspname = 'triplicate'")? == 0 {
        connection.script("CREATE SCHEMA triplicate")?;
    }
    let sql = "SELECT count(*) FROM pg_tables WHERE schemaname = 'triplicate' AND tablename = 'migrations'";
    if number(connection, sql)? == 0 {
        connection.script("CREATE TABLE migrations (version bigint PRIMARY KEY)")?;
    }
    let version = number(connection, "SELECT coalesce(max(version), 0) FROM migrations")?;
    for (script, version) in MIGRATIONS[super::known_version(version, MIGRATIONS)?..].iter().zip(version + 1..) {
        connection.script(script)?;
        connection.execute("INSERT INTO migrations VALUES ($1)", &[Value::Integer(version)])?;
    }
    Ok(())
}

impl Storage for Postgres {
    fn read(&self, work: Work<'_>) -> Result<(), StorageError> {
        let mut connection = self.readers.take()?;
        let result =
            connection.begin("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").and_then(|()| work(&mut *connection));
        connection.end(result)
    }

    fn write(&self, space: SpaceId, work: Work<'_>) -> Result<(), StorageError> {
        let start = || Arc::new(GroupCommit::new(SpaceWriter { pool: self.writers.clone(), space, open: None }));
        let writer = self.writing.lock().entry(space).or_insert_with(start).clone();
        let result = writer.write(work);
        let mut writing = self.writing.lock();
        drop(writer);
        if writing.get(&space).is_some_and(|writer| Arc::strong_count(writer) == 1) {
            writing.remove(&space);
        }
        result
    }

    fn append_all(&self, appends: &[&Append]) -> Result<Vec<bool>, StorageError> {
        append::append_all(&mut *self.appender.take()?, appends)
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn announce(&self, space: SpaceId) {
        if let Some(announcements) = &self.announcements {
            let _ = announcements.try_send(space);
        }
    }
}

/// This node's transaction on one space.
struct SpaceWriter {
    pool: Arc<Pool<Connection>>,
    space: SpaceId,
    open: Option<Loan<Connection>>,
}

/// Two spaces with one key merely take turns.
fn lock_key(space: SpaceId) -> i64 {
    u128::from_be_bytes(space.0) as i64
}

impl Joinable for SpaceWriter {
    fn join(&mut self, work: Work<'_>) -> Result<(), StorageError> {
        let mut connection = match self.open.take() {
            Some(connection) => connection,
            None => {
                let mut connection = self.pool.take()?;
                connection.begin("BEGIN")?;
                connection.execute(LOCK, &[Value::Integer(lock_key(self.space))])?;
                connection
            }
        };
        match work(&mut *connection) {
            Ok(()) => self.open = Some(connection),
            failed => return connection.end(failed),
        }
        Ok(())
    }

    fn patience(&self) -> Duration {
        self.pool.patience
    }

    fn is_open(&self) -> bool {
        self.open.is_some()
    }

    fn commit(&mut self, _members: usize) -> Result<(), StorageError> {
        self.open.take().map_or(Ok(()), |mut connection| connection.end(Ok(())))
    }
}
