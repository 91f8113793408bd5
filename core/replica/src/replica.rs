//! A store's connections, shared between threads: one writer, and readers that never wait for it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::{Mutex, MutexGuard, RwLock};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rusqlite::Connection;
use triplicate_protocol::crypto::{self, Identity, Secret};
use triplicate_protocol::ids::{DeviceId, SpaceId};

use crate::file::location::Location;
use crate::file::open;
use crate::file::upgrade::{self, StandIn};
use crate::notices::{Notice, Versions};
use crate::query::{self, Cancellation, SqlConnection};
use crate::spaces::{self, SpaceRef};
use crate::trust::{self, Trust};
use crate::writer::{Turn, Writer};
use crate::{Db, Durability, Environment, Error, Result, contain};

const IDLE_READERS: usize = 4;

/// Whoever owns the threads, and so can wake them.
pub trait Listener: Send + Sync {
    /// This process has committed.
    fn committed(&self, changes: &Notice);
    /// Something has changed that a waiting thread should look at.
    fn wake(&self);
}

pub struct Replica {
    pub identity: Identity,
    pub environment: Environment,
    pub location: Location,
    pub(crate) writer: Writer,
    /// What readers see until the file has been upgraded.
    stand_in: Mutex<Option<StandIn>>,
    versions: Mutex<Versions>,
    listener: OnceLock<Weak<dyn Listener>>,
    idle_readers: Mutex<Vec<SqlConnection>>,
    /// Held shared by each read, so that suspending can wait for them all.
    reading: RwLock<()>,
    stop_reading: Mutex<Cancellation>,
    releasing: Mutex<()>,
    is_suspended: AtomicBool,
    is_closed: AtomicBool,
    rng: Mutex<StdRng>,
    secret: Secret,
    /// For readers, which must not wait for the writer's copy.
    trust: Mutex<HashMap<i64, Arc<Trust>>>,
}

impl Replica {
    pub fn open(location: Location, environment: Environment, seed: [u8; 32]) -> Result<Arc<Self>> {
        let mut rng = StdRng::from_seed(seed);
        let (secret, db, stand_in) =
            contain(|| match Db::open(&location, environment.clone(), crypto::random(&mut rng)) {
                Ok(db) => Ok((db.secret.clone(), Some(Box::new(db)), None)),
                Err(Error::ReadOnly | Error::DiskFull) if is_outdated(&location, &environment) => {
                    StandIn::of(&location, &environment, crypto::random(&mut rng))
                        .map(|(it, secret)| (secret, None, Some(it)))
                }
                Err(error) => Err(error),
            })?;
        let needs_catching_up = db.as_deref().map_or(Ok(false), upgrade::was_opened_by_another_release)?;
        let has_outdated_declarations =
            db.as_ref().is_some_and(|db| query::outdated(&db.sql).is_ok_and(|it| !it.is_empty()));
        let replica = Arc::new(Self {
            identity: Identity::new(&secret),
            secret,
            stand_in: Mutex::new(stand_in),
            trust: Mutex::default(),
            environment,
            location,
            writer: Writer::default(),
            versions: Mutex::default(),
            listener: OnceLock::new(),
            idle_readers: Mutex::default(),
            reading: RwLock::default(),
            stop_reading: Mutex::default(),
            releasing: Mutex::default(),
            is_suspended: false.into(),
            is_closed: false.into(),
            rng: Mutex::new(rng),
        });
        Turn::wait_for(&replica).db = db;
        if needs_catching_up {
            replica.write(Durability::Full, upgrade::adopt_this_release)?;
        }
        // On a disk that is full or read-only, what another release built serves until a later opening.
        if has_outdated_declarations && let Err(error) = replica.write(Durability::Full, upgrade::renew_declarations) {
            tracing::warn!(%error, "indexes and search could not be built again");
        }
        Ok(replica)
    }

    pub fn device(&self) -> DeviceId {
        self.identity.device()
    }

    pub fn now_ms(&self) -> u64 {
        (self.environment.clock)()
    }

    pub fn random<const N: usize>(&self) -> [u8; N] {
        crypto::random(&mut *self.rng.lock())
    }

    /// Only the first listener counts.
    pub fn listen(&self, listener: Weak<dyn Listener>) {
        drop(self.listener.set(listener));
    }

    fn listener(&self) -> Option<Arc<dyn Listener>> {
        self.listener.get()?.upgrade()
    }

    pub fn versions(&self) -> MutexGuard<'_, Versions> {
        self.versions.lock()
    }

    pub fn wake(&self) {
        self.listener().inspect(|listener| listener.wake());
    }

    /// Tells those who wait.
    pub fn publish(&self, changes: &Notice) {
        if !changes.is_empty() {
            self.versions().note(changes);
            self.wake();
        }
    }

    pub(crate) fn publish_commit(&self, changes: &Notice) {
        self.listener().filter(|_| !changes.is_empty()).inspect(|listener| listener.committed(changes));
        self.publish(changes);
    }

    /// Waits for the writing connection, and runs `start` on it.
    pub(crate) fn take_turn<T>(self: &Arc<Self>, start: impl FnOnce(&mut Db) -> Result<T>) -> Result<(Turn, T)> {
        self.check_not_writing()?;
        // Taken before waiting, so that suspending also stops a call that is still queued behind another.
        let stop = self.stop_reading.lock().clone();
        let mut turn = Turn::wait_for(self);
        self.check_open()?;
        let started = contain(|| {
            let db = match &mut turn.db {
                Some(db) => db,
                closed => closed.insert(Box::new(Db::open(&self.location, self.environment.clone(), self.random())?)),
            };
            db.sql.stop_with(stop.clone());
            open::wait_for_locks_until(&mut db.sql, stop.clone())?;
            start(db)
        });
        match started {
            Err(Error::Busy) if stop.is_cancelled() => self.check_open().and(Err(Error::Cancelled)),
            started => Ok((turn, started?)),
        }
    }

    /// Runs `work` on the writing connection, outside any transaction.
    pub fn with_writer<T>(self: &Arc<Self>, work: impl FnOnce(&mut Db) -> Result<T>) -> Result<T> {
        Ok(self.take_turn(work)?.1)
    }

    /// Runs `work` in one write transaction, then tells those who wait.
    pub fn write<T>(self: &Arc<Self>, durability: Durability, work: impl FnOnce(&mut Db) -> Result<T>) -> Result<T> {
        let (mut turn, ()) = self.take_turn(|db| db.begin(durability))?;
        let worked = contain(|| work(turn.db()?));
        turn.finish(worked)
    }

    /// Runs `work` on one space in one write transaction.
    pub fn write_space<T>(
        self: &Arc<Self>,
        id: SpaceId,
        durability: Durability,
        work: impl FnOnce(&mut Db, SpaceRef) -> Result<T>,
    ) -> Result<T> {
        self.write(durability, |db| spaces::find(&db.sql, id).and_then(|space| work(db, space)))
    }

    /// Runs `work` on a connection that sees the last commit. Use [`SqlConnection::snapshot`] for several statements.
    pub fn read<T>(self: &Arc<Self>, work: impl FnOnce(&mut SqlConnection) -> Result<T>) -> Result<T> {
        // Memory has no snapshots, so a reader takes the writer's place, unless that would wait for its own transaction.
        let is_in_memory = matches!(self.location, Location::Memory(_));
        if is_in_memory && self.check_not_writing().is_ok() {
            return self.with_writer(|db| work(&mut db.sql));
        }
        let _reading = self.reading.read_recursive();
        self.check_open()?;
        let idle = self.idle_readers.lock().pop();
        let mut reader = match idle {
            Some(reader) => reader,
            None => SqlConnection::new(self.open_reader()?, self.device(), self.environment.clock.clone())?,
        };
        let declared_at = self.versions().of_everything();
        reader.prepare_for_use(declared_at, self.stop_reading.lock().clone());
        let outcome = contain(|| work(&mut reader));
        let mut idle = self.idle_readers.lock();
        if idle.len() < IDLE_READERS
            // Only the file itself has a path.
            && reader.path() != Some("")
            && reader.is_autocommit()
            && !open::is_read_only(&reader)
            && !self.must_hold_no_locks()
        {
            idle.push(reader);
        }
        outcome
    }

    fn open_reader(&self) -> Result<Connection> {
        let mut stand_in = self.stand_in.lock();
        let key = self.environment.key();
        stand_in
            .take_if(|_| open::reader(&self.location, key).is_ok_and(|file| upgrade::is_current(&file) != Ok(false)));
        open::reader(stand_in.as_ref().map_or(&self.location, |stand_in| &stand_in.location), key)
    }

    /// Runs several reads of one space against one state of the file.
    pub fn read_space<T>(
        self: &Arc<Self>,
        id: SpaceId,
        work: impl FnOnce(&SqlConnection, SpaceRef) -> Result<T>,
    ) -> Result<T> {
        self.read(|sql| sql.snapshot(|sql| spaces::find(sql, id).and_then(|space| work(sql, space))))
    }

    pub fn trust(self: &Arc<Self>, id: SpaceId) -> Result<Arc<Trust>> {
        self.read_space(id, |sql, space| {
            let known = self.trust.lock().get(&space.row).cloned();
            let trust = trust::load(sql, (&self.secret, &self.identity), space, known.as_ref())?;
            self.trust.lock().insert(space.row, trust.clone());
            Ok(trust)
        })
    }

    /// Whether any thread of this process is writing just now.
    pub fn is_writing(&self) -> bool {
        self.writer.is_in_use()
    }

    /// Fails on a thread that is inside a transaction, where waiting for the store would never end.
    pub fn check_not_writing(&self) -> Result<()> {
        if self.writer.is_held_by_this_thread() { Err(Error::Reentrant) } else { Ok(()) }
    }

    pub fn check_open(&self) -> Result<()> {
        if self.is_closed.load(Ordering::SeqCst) { Err(Error::Closed) } else { Ok(()) }
    }

    pub fn is_suspended(&self) -> bool {
        self.is_suspended.load(Ordering::SeqCst)
    }

    pub(crate) fn must_hold_no_locks(&self) -> bool {
        self.check_open().is_err() || (self.is_suspended() && matches!(self.location, Location::File(_)))
    }

    /// Closes every connection. Until [`Replica::resume`], each call opens one and closes it again.
    pub fn suspend(self: &Arc<Self>) -> Result<()> {
        self.check_not_writing()?;
        self.is_suspended.store(true, Ordering::SeqCst);
        self.release_connections();
        Ok(())
    }

    pub fn resume(&self) {
        self.is_suspended.store(false, Ordering::SeqCst);
        // Another process may have written meanwhile.
        self.publish(&Notice::everything());
    }

    pub fn close(self: &Arc<Self>) {
        self.is_closed.store(true, Ordering::SeqCst);
        self.wake();
        // From inside a transaction, the writer closes itself when that ends.
        if self.check_not_writing().is_ok() {
            self.release_connections();
        }
    }

    /// Stops every query and every wait for a lock, and closes the connections that may not be kept.
    pub fn release_connections(self: &Arc<Self>) {
        let _alone = self.releasing.lock();
        self.stop_reading.lock().cancel();
        drop(self.reading.write());
        self.idle_readers.lock().clear();
        let _turn = Turn::wait_for(self);
        // Only now, or an endless query that began meanwhile would be waited for.
        *self.stop_reading.lock() = Cancellation::new();
    }

    /// Tells those who wait what other processes have committed since this was last called.
    pub fn notice_other_processes(self: &Arc<Self>) {
        let changes = match &mut Turn::wait_for(self).db {
            Some(db) => db.counters.changes(&db.sql).unwrap_or_else(|_| Notice::everything()),
            // There is no writer to ask after resuming, or on a read-only file. A suspended store looks when it resumes.
            None => Notice { everything: !self.is_suspended(), ..Notice::default() },
        };
        self.publish(&changes);
    }
}

/// Whether the file is a store, and has another release's tables.
fn is_outdated(location: &Location, environment: &Environment) -> bool {
    let is_outdated = |file: Connection| Ok(open::version_of(&file, location)? > 0 && !upgrade::is_current(&file)?);
    open::reader(location, environment.key()).and_then(is_outdated) == Ok(true)
}
