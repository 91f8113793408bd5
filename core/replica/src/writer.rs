//! Taking turns on the one connection that writes.
//!
//! A turn is an owned value and not a lock's guard, so that another language can hold a transaction across calls.

use std::sync::Arc;
use std::thread::ThreadId;

use parking_lot::{Condvar, Mutex};

use crate::file::open;
use crate::{Db, Error, Replica, Result};

#[derive(Default)]
struct Line {
    /// Tickets are served in order, so a thread that writes in a loop lets others in.
    next_ticket: u64,
    serving: u64,
    /// The thread on which the present turn began.
    holder: Option<ThreadId>,
    /// `None` during a turn, and while suspended, closed or read-only.
    db: Option<Box<Db>>,
}

#[derive(Default)]
pub struct Writer {
    line: Mutex<Line>,
    turn_ended: Condvar,
}

impl Writer {
    pub fn is_in_use(&self) -> bool {
        let line = self.line.lock();
        line.serving != line.next_ticket
    }

    pub fn is_held_by_this_thread(&self) -> bool {
        self.line.lock().holder == Some(std::thread::current().id())
    }
}

/// The sole use of the writing connection, until it is dropped.
pub struct Turn {
    replica: Arc<Replica>,
    pub db: Option<Box<Db>>,
}

impl Turn {
    pub fn wait_for(replica: &Arc<Replica>) -> Self {
        let mut line = replica.writer.line.lock();
        let ticket = line.next_ticket;
        line.next_ticket += 1;
        replica.writer.turn_ended.wait_while(&mut line, |line| line.serving != ticket);
        line.holder = Some(std::thread::current().id());
        Self { replica: replica.clone(), db: line.db.take() }
    }

    pub fn db(&mut self) -> Result<&mut Db> {
        self.db.as_deref_mut().ok_or(Error::Closed)
    }

    /// Commits the transaction that was begun in this turn if it `worked`, then tells those who wait.
    pub fn finish<T>(mut self, worked: Result<T>) -> Result<T> {
        let (value, changes) = self.db()?.finish(worked)?;
        let replica = self.replica.clone();
        drop(self);
        replica.publish_commit(&changes);
        Ok(value)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.db.iter_mut().for_each(|db| db.abandon());
        self.db.take_if(|db| open::is_read_only(&db.sql) || self.replica.must_hold_no_locks());
        let mut line = self.replica.writer.line.lock();
        (line.db, line.holder) = (self.db.take(), None);
        line.serving += 1;
        self.replica.writer.turn_ended.notify_all();
    }
}
