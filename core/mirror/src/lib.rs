//! Keeps a SQLite or PostgreSQL database in step with a device's spaces: a table for each collection, with `space`, `id`
//! and `data`.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! # let target = folder.path().join("reports.db").display().to_string();
//! let space = triplicate::Store::in_memory()?.create_space(None)?;
//! space.put("orders", "17", &serde_json::json!({"qty": 2}))?;
//!
//! let mut mirror = triplicate_mirror::Mirror::open(&target)?;
//! assert_eq!(mirror.catch_up(&space)?.written, 1);
//! assert_eq!(mirror.catch_up(&space)?.written, 0);
//! # Ok::<(), triplicate::Error>(())
//! ```

mod catalogue;
mod copying;
mod database;
#[cfg(feature = "postgres")]
mod postgres;
mod sqlite;
mod target;

use triplicate::{ChangeCursor, Result, Space};

use crate::database::Database;
use crate::target::Target;

/// A database that spaces are copied to. Its calls block.
///
/// One that is out of reach or locked fails with [`Offline`](triplicate::Error::Offline), and a later call connects again.
pub struct Mirror {
    target: Target,
    /// Dropped after any error, which undoes its transaction.
    database: Option<Box<dyn Database>>,
}

/// What one [`Mirror::catch_up`] did.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mirrored {
    /// How many rows were added or changed.
    pub written: u64,
    /// How many were deleted.
    pub deleted: u64,
    /// Whether it went through every record, for want of a cursor that held. Other spaces may then need catching up too,
    /// since the cause may be a dropped table.
    pub started_over: bool,
    /// Where the target now is. [`Space::next_changes`] waits for anything later.
    pub cursor: ChangeCursor,
    /// For people: each table that could not have its collection's name, and each that holds an altered value.
    pub warnings: Vec<String>,
}

impl Mirror {
    /// Opens a SQLite file, creating it if need be, or with the feature `postgres` connects to a `postgres://` URL.
    pub fn open(target: &str) -> Result<Self> {
        let target = Target::parse(target)?;
        Ok(Self { database: Some(target.connect()?), target })
    }

    /// Copies what has changed in `space`. Its cursor commits with the rows, so a kill loses and doubles nothing.
    pub fn catch_up(&mut self, space: &Space) -> Result<Mirrored> {
        // The server may have hung up on a connection that lay idle.
        let mut database = match self.database.take().and_then(|mut it| it.is_alive().then_some(it)) {
            Some(database) => database,
            None => self.target.connect()?,
        };
        let mirrored = copying::catch_up(&mut *database, space)?;
        self.database = Some(database);
        Ok(mirrored)
    }
}

/// Leaves out the target, which may hold a password.
impl std::fmt::Debug for Mirror {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mirror").finish_non_exhaustive()
    }
}
