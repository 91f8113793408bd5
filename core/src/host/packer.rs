//! Packing and trimming in the background, on a thread that lasts only while there is something to do.

use std::collections::BTreeSet;
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;
use triplicate_replica::draft::undo;
use triplicate_replica::file::open;
use triplicate_replica::journal::packs;
use triplicate_replica::{Durability, contain};
use triplicate_sync::{Packing, Trimming};

use super::Host;
use crate::{Compaction, Error, Result, SpaceId};

/// A burst of writes puts a round off for at most this many looks, this far apart.
const LOOKS: usize = 500;
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);
const LULL_LOOKS: usize = 5;

#[derive(Default)]
pub(super) struct Packer {
    queue: Mutex<Queue>,
    /// Two rounds at once in one process would only undo each other's work.
    turn: Mutex<()>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Chore {
    Pack,
    Trim,
}

#[derive(Default)]
struct Queue {
    due: BTreeSet<(Chore, SpaceId)>,
    is_running: bool,
    thread: Option<JoinHandle<()>>,
}

impl Packer {
    /// Waits for the thread, which stops at its next step once the store is closed.
    pub fn join(&self) {
        let thread = self.queue.lock().thread.take();
        if let Some(thread) = thread.filter(|thread| thread.thread().id() != std::thread::current().id()) {
            drop(thread.join());
        }
    }
}

impl Host {
    /// Packs all that is worth it, and shrinks the files.
    pub fn compact(&self, space: SpaceId) -> Result<Compaction> {
        self.replica.check_not_writing()?;
        let done = self.run_round(Packing::on_request(space), |packing| packing.step(&self.replica))?;
        self.replica.write_space(space, Durability::Relaxed, undo::shorten)?;
        self.replica.with_writer(|db| open::empty_wal(&db.sql)).map(|_| done)
    }

    /// Starts packing if it is due, as when an earlier process ended too soon to finish.
    pub fn pack_if_due(&self, space: SpaceId) -> Result<()> {
        if packs::is_due(self.replica.read_space(space, |sql, space| packs::savings(sql, space))?) {
            self.pack_in_background(space);
        }
        Ok(())
    }

    pub fn is_packing(&self) -> bool {
        self.packer.queue.lock().is_running
    }

    pub(super) fn pack_in_background(&self, space: SpaceId) {
        self.queue(Chore::Pack, space, self.background.packs);
    }

    /// Whoever carries a store's messages does its trimming too.
    pub fn trim_in_background(&self, space: SpaceId) {
        self.queue(Chore::Trim, space, self.background.connects);
    }

    fn queue(&self, chore: Chore, space: SpaceId, is_wanted: bool) {
        let Some(host) = self.this.upgrade().filter(|_| is_wanted && !self.replica.is_suspended()) else { return };
        let mut queue = self.packer.queue.lock();
        queue.due.insert((chore, space));
        if !queue.is_running {
            // Without a thread, the next commit or sync tries again.
            let builder = std::thread::Builder::new().name("triplicate-pack".to_owned());
            queue.thread = builder.spawn(move || host.do_all_due()).ok();
            queue.is_running = queue.thread.is_some();
        }
    }

    fn do_all_due(&self) {
        let next = || {
            let mut queue = self.packer.queue.lock();
            let due = queue.due.pop_first().filter(|_| !self.replica.is_suspended());
            queue.is_running = due.is_some();
            due
        };
        while let Some((chore, space)) = next() {
            let done = match chore {
                Chore::Pack => self.pack(space),
                Chore::Trim => self.trim_if_due(space),
            };
            if let Err(problem) = done {
                tracing::debug!(%space, %problem, "packing or trimming stopped");
            }
        }
        self.replica.wake();
    }

    fn unless_suspended<T>(&self, needs_file: bool, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let _busy = needs_file.then(|| self.in_background());
        if self.replica.is_suspended() { Err(Error::Cancelled) } else { contain(work) }
    }

    fn pack(&self, space: SpaceId) -> Result<()> {
        self.wait_for_lull();
        let step = |packing: &mut Packing| self.unless_suspended(packing.needs_file(), || packing.step(&self.replica));
        self.run_round(Packing::in_background(space), step).map(drop)
    }

    fn trim_if_due(&self, space: SpaceId) -> Result<()> {
        if !self.unless_suspended(true, || Trimming::is_due(&self.client, space))? {
            return Ok(());
        }
        self.wait_for_lull();
        self.run_round(Trimming::when_due(space), |round| self.unless_suspended(true, || round.step(&self.client)))
            .map(drop)
    }

    /// Packing takes turns with commits, and so would slow an import.
    fn wait_for_lull(&self) {
        let mut quiet_looks = 0;
        for _ in 0..LOOKS {
            std::thread::sleep(BETWEEN_LOOKS);
            quiet_looks = if self.replica.is_writing() { 0 } else { quiet_looks + 1 };
            if quiet_looks == LULL_LOOKS || self.replica.is_suspended() {
                return;
            }
        }
    }

    pub(super) fn run_round<R, T>(&self, mut round: R, step: impl Fn(&mut R) -> Result<Option<T>>) -> Result<T> {
        let _turn = self.packer.turn.lock();
        loop {
            if let Some(done) = step(&mut round)? {
                return Ok(done);
            }
        }
    }
}
