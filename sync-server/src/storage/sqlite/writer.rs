//! The one writing connection. Each writer of a group but the first runs in a savepoint.

use rusqlite::Connection;

use super::statements::Statements;
use crate::storage::group::Joinable;
use crate::storage::{StorageError, Transaction, Work};

pub(super) const SHORT_LOG: &str = "PRAGMA wal_autocheckpoint = 1000; PRAGMA journal_size_limit = 8388608";
/// Large groups fill the short log in a few commits, and each checkpoint then copies the same index pages again.
const LONG_LOG: &str = "PRAGMA wal_autocheckpoint = 8000; PRAGMA journal_size_limit = 41943040";
const LARGE_GROUP: usize = 16;
/// Small groups come between the large ones even under load.
const COMMITS_UNTIL_CALM: usize = 64;

pub(super) struct Writer {
    pub connection: Connection,
    has_deleted: bool,
    /// How many more commits keep the long log.
    busy_for: usize,
}

impl Writer {
    pub fn new(connection: Connection) -> Self {
        Self { connection, has_deleted: false, busy_for: 0 }
    }

    fn fit_log_to_load(&mut self, members: usize) {
        let was_busy = self.busy_for > 0;
        self.busy_for = if members >= LARGE_GROUP { COMMITS_UNTIL_CALM } else { self.busy_for.saturating_sub(1) };
        if was_busy != (self.busy_for > 0) {
            // Either length is safe.
            let _ = self.connection.execute_batch(if was_busy { SHORT_LOG } else { LONG_LOG });
        }
    }
}

impl Joinable for Writer {
    fn join(&mut self, work: Work<'_>) -> Result<(), StorageError> {
        let mut statements = Statements::new(&self.connection);
        // A savepoint copies each page that is changed.
        let is_first = !self.is_open();
        statements.execute(if is_first { "BEGIN IMMEDIATE" } else { "SAVEPOINT member" }, &[])?;
        let mut result = work(&mut statements);
        if !is_first {
            result = result.and_then(|()| statements.execute("RELEASE member", &[]));
        }
        if result.is_err() && (is_first || self.connection.execute_batch("ROLLBACK TO member; RELEASE member").is_err())
        {
            let _ = self.connection.execute_batch("ROLLBACK");
        }
        self.has_deleted |= statements.has_deleted;
        result
    }

    /// SQLite may undo the whole transaction by itself, as on a full disk.
    fn is_open(&self) -> bool {
        !self.connection.is_autocommit()
    }

    fn commit(&mut self, members: usize) -> Result<(), StorageError> {
        let result = Statements::new(&self.connection).execute("COMMIT", &[]);
        if self.is_open() {
            let _ = self.connection.execute_batch("ROLLBACK");
        }
        if std::mem::take(&mut self.has_deleted) {
            // The file shrinks only at a checkpoint. If this one cannot finish, a later one will.
            let _ = self.connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
        }
        self.fit_log_to_load(members);
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_grows_under_load_and_shrinks_afterwards() {
        let folder = tempfile::tempdir().unwrap();
        let connection = Connection::open(folder.path().join("db")).unwrap();
        connection.execute_batch("PRAGMA journal_mode = WAL; CREATE TABLE blobs (body)").unwrap();
        let mut writer = Writer::new(connection);
        let mut log_mib_after = |commits: usize, members: usize| {
            for _ in 0..commits {
                for _ in 0..members {
                    writer.join(&mut |it| it.execute("INSERT INTO blobs VALUES (zeroblob(65536))", &[])).unwrap();
                }
                writer.commit(members).unwrap();
            }
            folder.path().join("db-wal").metadata().unwrap().len() >> 20
        };
        assert!(log_mib_after(200, 1) <= 8);
        assert!((30..=40).contains(&log_mib_after(50, LARGE_GROUP)));
        assert!(log_mib_after(COMMITS_UNTIL_CALM + 2, 1) <= 8);
    }
}
