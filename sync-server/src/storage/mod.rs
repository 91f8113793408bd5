//! Where a relay keeps its spaces.
//!
//! A [`Storage`] supplies transactions. The statements that run in them are in [`Tables`], the same for every database.

mod append;
mod attachments;
mod group;
pub mod pieces;
mod pool;
#[cfg(feature = "postgres")]
mod postgres;
mod replaced_cursors;
mod sqlite;
mod state;
mod tables;
mod trims;
mod visits;
mod wakes;

use std::sync::Arc;

pub use append::Append;
pub use attachments::{Attachment, Deletion, Pass, Standing};
pub use sqlite::Sqlite;
pub use state::{Contender, Ending, Hold, Pack, Slot, SpaceState, Trims, Waiting};
pub use tables::Tables;
use triplicate_protocol::ids::SpaceId;
pub use wakes::{Mark, Posts, Sleeper};

use crate::{DataDir, PostgresConfig, RelayError};

/// Why the storage did not do what was asked.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StorageError {
    /// Nothing was written, and it may work later: the disk is full or read-only, or the database is busy.
    #[error("the relay's storage is unavailable: {0}")]
    Unavailable(String),
    /// A write may or may not have happened, and what was read before may be gone.
    #[error("the relay lost its storage: {0}")]
    Lost(String),
    /// What is stored makes no sense. It is left as it is.
    #[error("the relay's storage is damaged: {0}")]
    Damaged(String),
    /// The schema is from a later release.
    #[error("the relay's storage has schema version {0}, which needs a newer release")]
    NewerSchema(i64),
}

/// A statement's parameter.
#[derive(Debug, Clone, Copy)]
pub enum Value<'a> {
    /// A 64-bit integer.
    Integer(i64),
    /// A string of bytes.
    Bytes(&'a [u8]),
}

/// A row of a query's result.
pub trait Row {
    /// The integer in a column.
    fn integer(&self, column: usize) -> Result<i64, StorageError>;
    /// The bytes in a column.
    fn bytes(&self, column: usize) -> Result<&[u8], StorageError>;
}

/// Takes the rows of a query.
pub type EachRow<'a> = &'a mut dyn FnMut(&dyn Row) -> Result<(), StorageError>;

/// An open transaction. Parameters are written `$1`, `$2`, … and must first appear in that order.
pub trait Transaction {
    /// Runs a query.
    fn query(&mut self, sql: &'static str, values: &[Value<'_>], each: EachRow<'_>) -> Result<(), StorageError>;
    /// Runs a statement that changes rows. Its error may surface later in the transaction.
    fn execute(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<(), StorageError>;
}

/// What runs in a transaction. An error undoes it.
pub type Work<'a> = &'a mut dyn FnMut(&mut dyn Transaction) -> Result<(), StorageError>;

/// A database. Its calls block.
pub trait Storage: Send + Sync {
    /// Runs `work` on a snapshot of what is on disk, without waiting for writers.
    fn read(&self, work: Work<'_>) -> Result<(), StorageError>;
    /// Runs `work` while nothing else writes to `space`, and returns once all that it wrote or saw is on disk.
    fn write(&self, space: SpaceId, work: Work<'_>) -> Result<(), StorageError>;
    /// Makes each append whose space is as it expects, and says which once they are on disk. It waits for no space's lock.
    /// For any other nothing happened, and the caller uses `write`.
    fn append_all(&self, appends: &[&Append]) -> Result<Vec<bool>, StorageError> {
        let one = |append: &&Append| {
            let (space, mut is_made) = (append.batch.header().space, false);
            self.write(space, &mut |transaction| {
                append.make(&mut Tables::new(transaction, space)).map(|made| is_made = made)
            })?;
            Ok(is_made)
        };
        appends.iter().map(one).collect()
    }
    /// Whether there can be other nodes.
    fn is_shared(&self) -> bool {
        false
    }
    /// Tells the other nodes, if there can be any, that `space` has changed.
    fn announce(&self, _space: SpaceId) {}
    /// Clears what has been deleted out of the database's log, if it can. False means that readers were in the way.
    fn scrub(&self) -> Result<bool, StorageError> {
        Ok(true)
    }
    /// What the database finds wrong with its own structure, if it can look.
    fn integrity_problems(&self) -> Result<Vec<String>, StorageError> {
        Ok(Vec::new())
    }
}

/// Hears what happens to a database that other nodes share.
pub trait Observer: Send + Sync {
    /// Another node may have changed `space`.
    fn changed(&self, space: SpaceId);
    /// The database may have been replaced by one that lacks its newest writes.
    fn lost(&self);
    /// The spaces whose changes matter here.
    fn open_spaces(&self) -> Vec<SpaceId>;
}

/// Opens the PostgreSQL database if one is given, else the embedded one.
#[cfg_attr(not(feature = "postgres"), allow(unused_variables))]
pub fn open(
    data: &DataDir,
    postgres: Option<&PostgresConfig>,
    observer: Option<Arc<dyn Observer>>,
) -> Result<Arc<dyn Storage>, RelayError> {
    match postgres {
        None => Ok(Arc::new(Sqlite::open(&data.database())?)),
        #[cfg(feature = "postgres")]
        Some(config) => Ok(Arc::new(postgres::Postgres::open(config, observer)?)),
        #[cfg(not(feature = "postgres"))]
        Some(_) => Err(RelayError::Setting("this relay was built without the `postgres` feature".into())),
    }
}

/// Whether a transaction may write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// See [`Storage::read`].
    Read,
    /// See [`Storage::write`].
    Write,
}

impl dyn Storage + '_ {
    /// Runs `work` on the tables of one space, and returns its result.
    pub fn transact<T>(
        &self,
        access: Access,
        space: SpaceId,
        work: impl FnOnce(&mut Tables<'_>) -> Result<T, StorageError>,
    ) -> Result<T, StorageError> {
        let (mut work, mut result) = (Some(work), None);
        let mut run = |transaction: &mut dyn Transaction| {
            result = work.take().map(|work| work(&mut Tables::new(transaction, space))).transpose()?;
            Ok(())
        };
        match access {
            Access::Read => self.read(&mut run)?,
            Access::Write => self.write(space, &mut run)?,
        }
        result.ok_or_else(|| StorageError::Lost("a transaction did not run".into()))
    }

    /// How many spaces count against `owner`'s quota.
    pub fn spaces_owned_by(&self, owner: &str) -> Result<u64, StorageError> {
        let mut count = 0;
        self.read(&mut |transaction| {
            let sql = "SELECT count(*) FROM spaces WHERE owner = $1 AND ended = 0";
            transaction.query(sql, &[Value::Bytes(owner.as_bytes())], &mut |row| row.integer(0).map(|it| count = it))
        })?;
        Ok(count.unsigned_abs())
    }

    /// Every space, in the order of their ids.
    pub fn spaces(&self) -> Result<Vec<SpaceId>, StorageError> {
        self.select_spaces("SELECT space FROM spaces ORDER BY space", &[])
    }

    /// The spaces that have history to drop, the longest overdue first.
    pub fn due_spaces(&self, now_ms: u64) -> Result<Vec<SpaceId>, StorageError> {
        let sql = "SELECT space FROM spaces WHERE due_ms >= 0 AND due_ms <= $1 ORDER BY due_ms";
        self.select_spaces(sql, &[tables::integer(now_ms)])
    }

    /// The spaces that have attachments' bytes to delete.
    pub fn spaces_to_sweep(&self, now_ms: u64) -> Result<Vec<SpaceId>, StorageError> {
        self.select_spaces("SELECT DISTINCT space FROM deletions WHERE due_ms <= $1", &[tables::integer(now_ms)])
    }

    fn select_spaces(&self, sql: &'static str, values: &[Value<'_>]) -> Result<Vec<SpaceId>, StorageError> {
        let mut spaces = Vec::new();
        self.read(&mut |transaction| {
            transaction.query(sql, values, &mut |row| {
                spaces.push(SpaceId(tables::array(row, 0)?));
                Ok(())
            })
        })?;
        Ok(spaces)
    }
}

/// How many of `migrations` a schema of `version` has had.
fn known_version(version: i64, migrations: &[&str]) -> Result<usize, StorageError> {
    usize::try_from(version).ok().filter(|it| *it <= migrations.len()).ok_or(StorageError::NewerSchema(version))
}
