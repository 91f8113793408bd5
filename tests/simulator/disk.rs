//! A device's file: it can be copied, fill up, and stop at any commit.

use std::sync::{Arc, Mutex, MutexGuard};

use rusqlite::Connection;
use rusqlite::backup::{Backup, StepResult};
use triplicate::{Error, Result, Store};
use triplicate_tests::simulation;

/// A store's file at one moment.
#[derive(Clone)]
pub struct Image(Arc<Mutex<Connection>>);

impl Image {
    pub fn of(store: &Store) -> Self {
        let mut image = Connection::open_in_memory().unwrap();
        simulation::database(store, |database| copy(database, &mut image)).unwrap();
        Self(Arc::new(Mutex::new(image)))
    }
}

fn copy(from: &Connection, to: &mut Connection) {
    assert_eq!(Backup::new(from, to).unwrap().step(-1).unwrap(), StepResult::Done);
}

#[derive(Default)]
pub struct State {
    pub is_full: bool,
    /// How many more commits succeed before the process is killed in the middle of one.
    pub commits_left: Option<u64>,
    pub is_dead: bool,
    pub has_flushed: bool,
}

pub struct Disk {
    start: Option<Image>,
    state: Mutex<State>,
}

impl Disk {
    pub fn holding(start: Option<Image>) -> Arc<Self> {
        Arc::new(Self { start, state: Mutex::default() })
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

impl simulation::Disk for Disk {
    fn load(&self, connection: &mut Connection) -> Result<()> {
        self.start.iter().for_each(|image| copy(&image.0.lock().unwrap(), connection));
        Ok(())
    }

    fn commit(&self, is_flushed: bool) -> Result<()> {
        let mut state = self.state();
        state.is_dead |= state.commits_left == Some(0);
        if state.is_dead {
            return Err(Error::Io("the process was killed".to_owned()));
        }
        if state.is_full {
            return Err(Error::DiskFull);
        }
        state.commits_left = state.commits_left.map(|left| left - 1);
        state.has_flushed |= is_flushed;
        Ok(())
    }
}
