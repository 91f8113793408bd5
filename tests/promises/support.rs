//! A relay that can be stopped and restored, and devices that sync only when told to.

use std::fmt::Debug;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;
use tempfile::TempDir;
use triplicate::{
    Apology, ApologyKind, Basis, DeviceId, OperationId, Options, PoolSettings, Receipt, Result, Role, Space, Store,
    Transaction, Watch,
};
use triplicate_relay::{Config, Relay};
pub use triplicate_tests::{PATIENCE, sync};

pub const POOL: &str = "books";

pub struct World {
    pub relay: Relay,
    folder: TempDir,
}

impl World {
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(configure: impl FnOnce(&mut Config)) -> Self {
        let folder = TempDir::new().unwrap();
        let mut config = Config::new(folder.path().join("relay"), ([127, 0, 0, 1], 0).into());
        configure(&mut config);
        Self { relay: Relay::start(config).unwrap(), folder }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Members of one new space. The first is its admin.
    pub fn devices<const N: usize>(&self) -> [Space; N] {
        self.space_on(std::array::from_fn(|_| offline().in_memory().unwrap()))
    }

    pub fn space_on<const N: usize>(&self, stores: [Store; N]) -> [Space; N] {
        let admin = stores[0].create_space(Some(&self.relay.link())).unwrap();
        let spaces = stores.map(|store| match store.device() == id(&admin) {
            true => admin.clone(),
            false => store.join(&admin.invite(Role::Writer).unwrap()).unwrap(),
        });
        sync(&spaces.each_ref());
        spaces
    }

    /// Members of a space whose pool holds `stock`.
    pub fn shop<const N: usize>(&self, stock: i64) -> [Space; N] {
        let devices = self.devices();
        stock_up(&devices[0], stock);
        sync(&devices.each_ref());
        devices
    }

    pub fn store(&self, name: &str) -> Store {
        offline().open(self.path(name)).unwrap()
    }

    pub fn reopen(&self, name: &str) -> Space {
        self.store(name).spaces().unwrap().remove(0)
    }

    /// Copies a device's store, secrets and all.
    pub fn clone_device(&self, space: &Space, name: &str) -> Space {
        space.store().back_up(self.path(name)).unwrap();
        self.reopen(name)
    }

    pub fn restart_relay(&mut self) {
        self.relay.stop();
        self.relay = Relay::start(Config::new(self.path("relay"), self.relay.address())).unwrap();
    }

    pub fn back_up_relay(&mut self) {
        self.replace_folder("relay", "backup");
    }

    pub fn restore_relay(&mut self) {
        self.replace_folder("backup", "relay");
    }

    fn replace_folder(&mut self, from: &str, to: &str) {
        self.relay.stop();
        drop(fs::remove_dir_all(self.path(to)));
        copy_folder(&self.path(from), &self.path(to));
        self.restart_relay();
    }
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(|entry| entry.unwrap()) {
        match entry.path().is_dir() {
            true => copy_folder(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

/// Stores whose clocks never give one time twice, so that what a test does later has the later stamp.
pub fn offline() -> Options {
    static LAST: std::sync::Mutex<u64> = std::sync::Mutex::new(0);
    let clock = || {
        let mut last = LAST.lock().unwrap();
        loop {
            let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
            if now > *last {
                *last = now;
                return now;
            }
            std::thread::sleep(Duration::from_micros(200));
        }
    };
    triplicate_tests::simulation::with_clock(Options::new().paused(true).durable(false), clock)
}

/// A space with no relay.
pub fn alone() -> Space {
    Store::in_memory().unwrap().create_space(None).unwrap()
}

pub fn id(space: &Space) -> DeviceId {
    space.store().device()
}

/// Syncs, and checks that each device has the same state, which a rebuild gives too.
pub fn converge(spaces: &[&Space]) {
    sync(spaces);
    spaces.iter().for_each(|space| space.store().check().unwrap());
}

type Step<'t, 'a> = Result<&'t mut Transaction<'a>>;

pub fn commit(
    space: &Space,
    build: impl for<'t, 'a> FnOnce(&'t mut Transaction<'a>) -> Step<'t, 'a>,
) -> Result<Receipt> {
    space.transact(|tx| build(tx).map(drop))
}

pub fn confirm(
    space: &Space,
    mut build: impl for<'t, 'a> FnMut(&'t mut Transaction<'a>) -> Step<'t, 'a> + Send,
) -> Result<Receipt> {
    space.confirm(PATIENCE, |tx| build(tx).map(drop)).wait()
}

pub fn stock_up(space: &Space, stock: i64) -> Receipt {
    commit(space, |tx| tx.pool(POOL, PoolSettings::new())?.give(POOL, stock)).unwrap()
}

pub fn allot(admin: &Space, to: &Space, amount: i64) {
    confirm(admin, |tx| tx.allot(POOL, id(to), amount)).unwrap();
    sync(&[to]);
}

/// Takes without confirming, and checks what the take was drawn on.
#[track_caller]
pub fn take(space: &Space, amount: i64, basis: Basis) -> OperationId {
    let receipt = commit(space, |tx| tx.take(POOL, amount)).unwrap();
    assert_eq!(receipt.takes.iter().map(|take| (take.amount, take.basis)).collect::<Vec<_>>(), [(amount, basis)]);
    receipt.id
}

pub fn balance(space: &Space) -> i64 {
    space.pool(POOL).unwrap().balance
}

pub fn share(space: &Space) -> i64 {
    space.pool(POOL).unwrap().share
}

/// The kind of each open apology, and the operation that is owed it.
pub fn owed(space: &Space) -> Vec<(ApologyKind, OperationId)> {
    space.apologies().unwrap().iter().map(|apology| (apology.kind, apology.operation.unwrap())).collect()
}

#[track_caller]
pub fn only_apology(space: &Space) -> Apology {
    let [apology] = space.apologies().unwrap().try_into().unwrap();
    apology
}

pub fn rows<T: DeserializeOwned>(space: &Space, sql: &str) -> Vec<T> {
    space.query(sql, ()).unwrap().parse().unwrap()
}

/// Checks that `call` fails with this kind of error, saying `words`, and changes nothing.
#[track_caller]
pub fn assert_refused<T: Debug>(space: &Space, kind: &str, words: &str, call: impl FnOnce() -> Result<T>) {
    let state = || (space.digest().unwrap(), space.log().unwrap().len(), space.rules().unwrap());
    let before = state();
    let error = call().unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{error:?} should say {words:?}");
    assert_eq!(state(), before);
}

/// Waits until a watch gives `expected`.
#[track_caller]
pub fn reach<T: PartialEq + Debug + Send + 'static>(watch: &mut Watch<T>, expected: T) {
    triplicate_tests::until(watch, |value| *value == expected);
}

pub fn watch<T: DeserializeOwned + Send + 'static>(space: &Space, sql: &str) -> Watch<Vec<T>> {
    space.watch(sql, ()).unwrap().map(|rows| rows.parse())
}

/// Commits as a modified client would, which applies no rule.
pub fn cheat(space: &Space, build: impl for<'t, 'a> FnOnce(&'t mut Transaction<'a>) -> Step<'t, 'a>) -> Receipt {
    triplicate_tests::forgery::without_rules(space, || commit(space, build)).unwrap()
}

/// Two devices that each guessed the last unit. The second is owed an apology, which this returns.
pub fn oversell(a: &Space, b: &Space) -> Apology {
    take(a, 1, Basis::Guess);
    take(b, 1, Basis::Guess);
    sync(&[a, b]);
    only_apology(a)
}
