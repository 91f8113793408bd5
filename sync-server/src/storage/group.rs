//! Group commit: writers that are waiting share one transaction, and so one fsync.
//!
//! Each runs in turn on its own thread. Whoever finds nobody behind it commits for all.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::{StorageError, Transaction, Work};

/// Bounds how long the first writer of a group waits.
const MOST_IN_A_GROUP: usize = 256;

/// A database connection whose transaction several writers can join.
pub(super) trait Joinable {
    /// Runs `work`, in a new transaction if none is open. An error undoes `work`, and may end the transaction.
    fn join(&mut self, work: Work<'_>) -> Result<(), StorageError>;
    /// A writer that has queued for longer than this starts no transaction.
    fn patience(&self) -> Duration {
        Duration::MAX
    }
    fn is_open(&self) -> bool;
    /// Ends the transaction that `members` writers joined, whatever the result.
    fn commit(&mut self, members: usize) -> Result<(), StorageError>;
}

pub(super) struct GroupCommit<J> {
    waiting: AtomicUsize,
    group: Mutex<Group<J>>,
}

struct Group<J> {
    connection: J,
    members: usize,
    outcome: Arc<OnceLock<Result<(), StorageError>>>,
}

impl<J: Joinable> GroupCommit<J> {
    pub fn new(connection: J) -> Self {
        Self {
            waiting: AtomicUsize::new(0),
            group: Mutex::new(Group { connection, members: 0, outcome: Arc::default() }),
        }
    }

    /// The connection, between transactions.
    pub fn connection(&self) -> MappedMutexGuard<'_, J> {
        let mut group = self.group.lock();
        if group.members > 0 {
            group.commit();
        }
        MutexGuard::map(group, |group| &mut group.connection)
    }

    pub fn write(&self, work: Work<'_>) -> Result<(), StorageError> {
        self.write_for(1, work)
    }

    /// Runs `work` that stands for so many writers.
    pub fn write_for(&self, writers: usize, work: Work<'_>) -> Result<(), StorageError> {
        let queued_at = Instant::now();
        self.waiting.fetch_add(1, SeqCst);
        let mut group = self.group.lock();
        self.waiting.fetch_sub(1, SeqCst);
        // Otherwise each writer behind a stuck one would wait out a deadline of its own, one after another.
        if group.members == 0 && queued_at.elapsed() > group.connection.patience() {
            return Err(StorageError::Unavailable("earlier writes to the space took too long".into()));
        }

        let outcome = group.outcome.clone();
        group.members += writers.max(1);
        // A panic must not leave half a write for the others to commit, nor leave them waiting.
        let result = group.connection.join(&mut |transaction: &mut dyn Transaction| {
            catch_unwind(AssertUnwindSafe(|| work(transaction)))
                .unwrap_or_else(|_| Err(StorageError::Unavailable("a write panicked".into())))
        });
        if let (Err(error), false) = (&result, group.connection.is_open()) {
            group.finish(Err(error.clone()));
        } else if self.waiting.load(SeqCst) == 0 || group.members >= MOST_IN_A_GROUP {
            group.commit();
        }
        drop(group);
        result.and_then(|()| outcome.wait().clone())
    }
}

impl<J: Joinable> Group<J> {
    fn commit(&mut self) {
        let result = self.connection.commit(self.members);
        self.finish(result);
    }

    fn finish(&mut self, result: Result<(), StorageError>) {
        self.members = 0;
        let _ = std::mem::take(&mut self.outcome).set(result);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::{EachRow, Value};

    /// Records how many writers each commit served.
    #[derive(Default)]
    struct Disk {
        joined: usize,
        commits: Vec<usize>,
        is_full: bool,
    }

    impl Transaction for Disk {
        fn query(&mut self, _: &'static str, _: &[Value<'_>], _: EachRow<'_>) -> Result<(), StorageError> {
            Ok(())
        }

        fn execute(&mut self, _: &'static str, _: &[Value<'_>]) -> Result<(), StorageError> {
            Ok(())
        }
    }

    impl Joinable for Disk {
        fn join(&mut self, work: Work<'_>) -> Result<(), StorageError> {
            self.joined += 1;
            work(self)
        }

        fn is_open(&self) -> bool {
            self.joined > 0
        }

        fn commit(&mut self, members: usize) -> Result<(), StorageError> {
            assert_eq!(members, self.joined);
            self.commits.push(std::mem::take(&mut self.joined));
            if self.is_full { Err(StorageError::Unavailable("full".into())) } else { Ok(()) }
        }
    }

    /// Queues five writers behind a busy connection. Returns how many succeeded, and the commits.
    fn five_at_once(disk: Disk, panics: bool) -> (usize, Vec<usize>) {
        let writer = GroupCommit::new(disk);
        let succeeded = std::thread::scope(|scope| {
            let (busy, writer) = (writer.connection(), &writer);
            let write = |index| writer.write(&mut |_| if panics && index == 2 { panic!("planted") } else { Ok(()) });
            let threads: Vec<_> = (0..5).map(|index| scope.spawn(move || write(index))).collect();
            while writer.waiting.load(SeqCst) < 5 {
                std::thread::yield_now();
            }
            drop(busy);
            threads.into_iter().filter_map(|thread| thread.join().unwrap().ok()).count()
        });
        (succeeded, std::mem::take(&mut writer.connection().commits))
    }

    #[test]
    fn waiting_writers_share_one_commit() {
        assert_eq!(five_at_once(Disk::default(), false), (5, vec![5]));
    }

    #[test]
    fn a_failed_commit_fails_every_writer_in_it() {
        assert_eq!(five_at_once(Disk { is_full: true, ..Disk::default() }, false), (0, vec![5]));
    }

    #[test]
    fn a_panic_fails_only_its_own_writer() {
        assert_eq!(five_at_once(Disk::default(), true), (4, vec![5]));
    }
}
