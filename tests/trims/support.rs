//! Short ways to commit, trim and compare.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::Value;
use triplicate::{Options, Receipt, Result, Role, Space, Transaction, TrimOptions, Trimmed};
use triplicate_protocol::batch::Kind;
use triplicate_tests::{Fleet, PATIENCE, simulation, sync};

pub use crate::hosting::{Host, assert_not_allowed, id, notes, try_sync, write};

pub const DAY_MS: u64 = 24 * 60 * 60 * 1000;

/// Builds a transaction by chaining.
pub trait Build: for<'a, 'b> FnMut(&'a mut Transaction<'b>) -> Result<&'a mut Transaction<'b>> + Send {}
impl<T: for<'a, 'b> FnMut(&'a mut Transaction<'b>) -> Result<&'a mut Transaction<'b>> + Send> Build for T {}

pub fn try_commit(space: &Space, mut build: impl Build) -> Result<Receipt> {
    space.transact(|tx| build(tx).map(drop))
}

#[track_caller]
pub fn commit(space: &Space, build: impl Build) -> Receipt {
    try_commit(space, build).unwrap()
}

#[track_caller]
pub fn confirm(space: &Space, mut build: impl Build) -> Receipt {
    space.confirm(PATIENCE, |tx| build(tx).map(drop)).wait().unwrap()
}

/// Adds to the counter that [`counted`] reads.
#[track_caller]
pub fn count(space: &Space, by: i64) -> Receipt {
    commit(space, |tx| tx.add("stats", "all", "n", by))
}

pub fn counted(space: &Space) -> Value {
    get(space, "stats", "all")["n"].clone()
}

/// Null if there is no such record.
pub fn get(space: &Space, collection: &str, id: &str) -> Value {
    space.get(collection, id).unwrap().unwrap_or_default()
}

pub fn now() -> TrimOptions {
    TrimOptions::new().now(true)
}

/// With no grace period.
#[track_caller]
pub fn trim(admin: &Space) -> Trimmed {
    admin.trim(now()).wait().unwrap()
}

pub fn trims(space: &Space) -> usize {
    simulation::roster(space).unwrap().trims().count()
}

pub fn join(host: &Host, admin: &Space) -> Space {
    host.join(admin, &admin.invite(Role::Writer).unwrap())
}

/// How many of the relay's batches are not a snapshot's.
pub fn history(host: &Host) -> usize {
    host.batches().iter().filter(|batch| batch.header().kind != Kind::Chunk).count()
}

pub fn set_aside(space: &Space) -> Vec<String> {
    space.query("select reason from triplicate_held_batches where state = 'set_aside'", ()).unwrap().parse().unwrap()
}

pub fn path(space: &Space) -> PathBuf {
    simulation::database(space.store(), |file| file.path().unwrap().into()).unwrap()
}

pub fn open(options: Options, path: PathBuf) -> Space {
    options.open(path).unwrap().spaces().unwrap().remove(0)
}

pub fn reopen(space: &Space, options: Options) -> Space {
    let path = path(space);
    space.store().close();
    open(options, path)
}

/// Opens the device again with a clock that is behind by however many milliseconds the number says.
pub fn with_slow_clock(space: &Space, behind_ms: u64) -> (Space, Arc<AtomicU64>) {
    let behind = Arc::new(AtomicU64::new(behind_ms));
    let (lag, now_ms) = (behind.clone(), || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64);
    (reopen(space, simulation::with_clock(Fleet::options(), move || now_ms() - lag.load(Relaxed))), behind)
}

/// Syncs until trims have gone round too, and checks that each device's state is what its history gives.
#[track_caller]
pub fn settle(devices: &[&Space]) {
    devices.iter().for_each(|device| try_sync(device).unwrap());
    sync(devices);
    for device in devices {
        device.store().check().unwrap();
        let status = device.status().unwrap();
        assert_eq!((status.pending, status.refused, status.in_doubt), (0, 0, 0), "{status:?}");
    }
}
