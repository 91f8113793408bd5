//! The writing connection, and the life of one write transaction.
//!
//! Merging changes records, pools and seats in memory or only marks them. [`Db::flush`] then writes each once, however
//! many operations touched it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::SeedableRng;
use rand::rngs::StdRng;
use rusqlite::Connection;
use triplicate_merge::{Run, Stamp};
use triplicate_protocol::crypto::{self, Identity, Secret};
use triplicate_protocol::ids::{DeviceId, RunId, SpaceId};

use crate::attachments::shelf::Shelf;
use crate::draft::undo;
use crate::file::cipher::Key;
use crate::file::location::Location;
use crate::file::{device, open, upgrade};
use crate::journal::packs;
use crate::notices::Notice;
use crate::other_processes::{self, Counters};
use crate::query::{SqlConnection, Topic};
use crate::snapshots::{self, Adopted};
use crate::spaces::{self, SpaceRef, Standing};
use crate::state::claims::Opened;
use crate::state::ledger::{self, DueReplay};
use crate::state::records::loaded::LoadedRecords;
use crate::state::texts::{self, Texts};
use crate::state::{rebuild, records, risks, rules, seats};
use crate::statements::Statements;
use crate::trust::{TrustCache, heard, listed};
use crate::{Error, Result, contain};

const RECORDS_IN_MEMORY: usize = 4096;

/// What a store takes from the outside world, and a simulator replaces.
#[derive(Clone)]
pub struct Environment {
    /// Milliseconds since 1970.
    pub clock: Arc<dyn Fn() -> u64 + Send + Sync>,
    /// The highest level of operation that it reads.
    pub effect_kinds: u32,
    /// Wraps the device's secret, and opens the file if that is encrypted.
    pub wrapping_key: Option<Secret>,
    /// Whether new files are encrypted under it.
    pub encrypts: bool,
    /// Whether commits wait for the disk.
    pub is_durable: bool,
    pub disk: Option<Arc<dyn Disk>>,
}

impl Environment {
    pub(crate) fn key(&self) -> Key<'_> {
        Key { secret: self.wrapping_key.as_ref(), encrypts: self.encrypts }
    }
}

/// Stands in for the file of a store in memory.
pub trait Disk: Send + Sync {
    /// Fills a new connection with what the file holds.
    fn load(&self, connection: &mut rusqlite::Connection) -> Result<()>;
    /// Lets a commit happen, or fails it. Only one that `is_flushed` is sure to outlive a power cut.
    fn commit(&self, is_flushed: bool) -> Result<()>;
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Durability {
    /// On disk before the write returns.
    Full,
    /// For bookkeeping whose loss in a power cut only means sending something again.
    Relaxed,
}

/// What the current transaction has yet to write.
#[derive(Clone, Default)]
pub struct Work {
    pub records: LoadedRecords,
    /// Dropped by whatever writes a part of it.
    pub standing: Option<Standing>,
    /// The highest stamp met in each space, and the size of its new operations.
    pub observed: BTreeMap<SpaceRef, (Stamp, i64)>,
    /// These two are by space's row, once looked up.
    pub has_tombstones: BTreeMap<i64, bool>,
    pub adopted: BTreeMap<i64, Arc<Adopted>>,
    /// The spaces in which a snapshot may have become whole.
    pub arrivals: BTreeSet<SpaceId>,
    /// Set when an erasure is merged.
    pub has_erased: bool,
    /// The numbers of the authors met so far, by space and device.
    pub authors: BTreeMap<(i64, DeviceId), i64>,
    /// The space of the log's last row, once this transaction has added one.
    pub last_logged: Option<i64>,
    /// The batches that were opened to read a duplicate's rivals, by row.
    pub opened: BTreeMap<i64, Opened>,
    pub pools: BTreeMap<(SpaceRef, String), DueReplay>,
    pub seats: BTreeSet<(SpaceRef, String)>,
    pub rebuilds: BTreeSet<SpaceId>,
    /// The spaces whose members' rows may be out of date.
    pub rosters: BTreeSet<SpaceRef>,
    /// The time of each device's newest operation.
    pub wrote_at: BTreeMap<(SpaceRef, DeviceId), u64>,
    /// How much more packing would now save.
    pub savings: BTreeMap<SpaceRef, i64>,
    /// What has changed since the rules were last evaluated.
    pub unruled: BTreeMap<SpaceRef, BTreeSet<Topic>>,
    pub unjudged: BTreeMap<SpaceRef, rules::Unjudged>,
    pub rules_overtime_ms: u64,
    /// The rules in force, by space's row, once looked up.
    pub rules: BTreeMap<i64, Arc<[rules::InForce]>>,
    /// Encoded entries for undoing this transaction's operations.
    pub undo: Vec<(SpaceRef, Vec<u8>)>,
    pub changes: Notice,
    pub is_trial: bool,
    /// Records pass through their earlier states meanwhile, which are no changes.
    pub is_rebuilding: bool,
    /// The size of the operations merged since the projection was last written.
    pub unflushed_bytes: usize,
    pub has_rewritten_large_row: bool,
}

pub struct Db {
    pub sql: SqlConnection,
    pub identity: Identity,
    pub environment: Environment,
    pub rng: StdRng,
    pub(crate) shelf: Shelf,
    pub(crate) secret: Secret,
    pub(crate) run: RunId,
    pub(crate) sealed_in_run: u64,
    pub(crate) trust: TrustCache,
    /// The next id in each space, by row.
    pub(crate) runs: HashMap<i64, Run>,
    pub(crate) risks: risks::Parts,
    pub(crate) texts: Texts,
    pub(crate) snapshots: snapshots::Cache,
    pub(crate) work: Work,
    pub(crate) counters: Counters,
    durability: Durability,
    is_wal_for_large_rows: bool,
    /// How many rows had been changed when the open transaction began.
    begun_at: Option<u64>,
    /// Set while a transaction's work is under way, when nothing may commit.
    is_working: Arc<AtomicBool>,
}

impl Db {
    pub fn open(location: &Location, environment: Environment, seed: [u8; 32]) -> Result<Self> {
        let connection = open::writer(location, environment.key(), environment.disk.as_deref())?;
        let mut db = Self::over(connection, environment, seed)?;
        db.shelf = Shelf::of(location);
        upgrade::bring_up_to_date(&mut db).map(|()| db)
    }

    pub(crate) fn over(mut connection: Connection, environment: Environment, seed: [u8; 32]) -> Result<Self> {
        let mut rng = StdRng::from_seed(seed);
        let secret = device::secret(&connection, environment.wrapping_key.as_ref(), &mut rng)?;
        let identity = Identity::new(&secret);
        // Out of disk or memory, SQLite may end a transaction by itself, even in a query whose error the app then ignores.
        // Each later statement would commit alone.
        let is_working = Arc::<AtomicBool>::default();
        let vetoes = is_working.clone();
        connection.commit_hook(Some(move || vetoes.load(Ordering::Relaxed)))?;
        Ok(Self {
            counters: Counters::of(&connection)?,
            sql: SqlConnection::new(connection, identity.device(), environment.clock.clone())?,
            identity,
            environment,
            secret,
            run: RunId(crypto::random(&mut rng)),
            sealed_in_run: 0,
            rng,
            shelf: Shelf::default(),
            trust: TrustCache::default(),
            runs: HashMap::new(),
            risks: HashMap::new(),
            texts: Texts::default(),
            snapshots: snapshots::Cache::default(),
            work: Work::default(),
            durability: Durability::Full,
            is_wal_for_large_rows: false,
            begun_at: None,
            is_working,
        })
    }

    pub fn device(&self) -> DeviceId {
        self.identity.device()
    }

    pub fn now_ms(&self) -> u64 {
        (self.environment.clock)()
    }

    /// Runs `work` in one transaction, for a file that no one else has open. After an error nothing has changed.
    pub(crate) fn transact<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.begin(Durability::Full)?;
        let worked = contain(|| work(self));
        Ok(self.finish(worked)?.0)
    }

    pub(crate) fn begin(&mut self, durability: Durability) -> Result<()> {
        let durability = if self.environment.is_durable { durability } else { Durability::Relaxed };
        if durability != self.durability {
            self.sql.pragma_update(
                None,
                "synchronous",
                if durability == Durability::Full { "full" } else { "normal" },
            )?;
            self.durability = durability;
        }
        self.sql.run("begin immediate", [])?;
        self.texts.begin();
        self.begun_at = Some(self.sql.total_changes());
        self.is_working.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Commits the open transaction if it `worked`, and says what it changed. After an error nothing has changed.
    pub(crate) fn finish<T>(&mut self, worked: Result<T>) -> Result<(T, Notice)> {
        let worked = contain(|| {
            let value = worked?;
            self.flush()?;
            while let Some(&space) = self.work.arrivals.first() {
                snapshots::arrival::consider_if_due(self, spaces::find(&self.sql, space)?)?;
            }
            while let Some(space) = self.work.rebuilds.pop_first() {
                rebuild::space(self, space)?;
            }
            if self.has_written() {
                other_processes::count_commit(self)?;
                self.fit_wal()?;
            }
            Ok(value)
        });
        self.is_working.store(false, Ordering::Relaxed);
        let outcome = contain(|| {
            if self.sql.is_autocommit() && matches!(worked, Ok(_) | Err(Error::Internal(_))) {
                return Err(Error::Io("SQLite gave up the transaction, for lack of disk or memory".to_owned()));
            }
            let value = worked?;
            if let Some(disk) = self.environment.disk.as_ref().filter(|_| self.has_written()) {
                disk.commit(self.durability == Durability::Full)?;
            }
            self.sql.run("commit", []).map(|_| value)
        });
        let value = outcome.inspect_err(|_| self.abandon())?;
        self.begun_at = None;
        Ok((value, std::mem::take(&mut self.work).changes))
    }

    fn fit_wal(&mut self) -> Result<()> {
        let is_large = self.work.has_rewritten_large_row;
        let was_large = std::mem::replace(&mut self.is_wal_for_large_rows, is_large);
        if is_large == was_large { Ok(()) } else { open::size_wal(&self.sql, is_large) }
    }

    fn has_written(&self) -> bool {
        Some(self.sql.total_changes()) > self.begun_at
    }

    /// Undoes the open transaction, if there is one.
    pub(crate) fn abandon(&mut self) {
        if self.begun_at.take().is_some() {
            self.is_working.store(false, Ordering::Relaxed);
            // A failed statement may already have ended the transaction, and then there is nothing to roll back.
            drop(self.sql.run("rollback", []));
            self.work = Work::default();
            self.forget_caches();
        }
    }

    pub fn forget_caches(&mut self) {
        (self.trust, self.runs, self.snapshots) = Default::default();
        self.texts = Texts::default();
        self.sql.forget_views();
    }

    /// Runs `work` and then undoes it, to see what the state would be.
    pub fn trial<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (before, views_before) = (self.work.clone(), self.sql.views_made());
        self.sql.run("savepoint trial", [])?;
        self.work.is_trial = true;
        let outcome = work(self);
        self.work = before;
        if self.sql.views_made() != views_before {
            self.sql.forget_views();
        }
        let undone = self.sql.execute_batch("rollback to trial; release trial");
        let value = outcome?;
        undone?;
        Ok(value)
    }

    /// Runs `work`, and undoes it if it fails. All that came before must be flushed, apart from a draft's texts.
    pub(crate) fn all_or_nothing<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let before = self.work.clone();
        self.sql.run("savepoint attempt", [])?;
        let outcome = work(self);
        if outcome.as_ref().is_err_and(|error| !error.is_storage_failure()) {
            self.sql.run("rollback to attempt", [])?;
            (self.work, self.texts, self.runs) = (before, Texts::default(), HashMap::new());
            self.sql.forget_views();
        }
        let released = self.sql.run("release attempt", []);
        outcome.and_then(|value| released.map(|_| value))
    }

    /// Brings the tables up to date with what has been merged.
    pub fn flush(&mut self) -> Result<()> {
        self.flush_projection()?;
        rules::flush(self)
    }

    /// Writes out the records in memory once they are many, or come from `bytes` of operations.
    pub(crate) fn flush_if_over(&mut self, bytes: usize) -> Result<()> {
        let is_over = self.work.records.count() >= RECORDS_IN_MEMORY || self.work.unflushed_bytes >= bytes;
        if is_over { self.flush_records() } else { Ok(()) }
    }

    fn flush_records(&mut self) -> Result<()> {
        self.work.unflushed_bytes = 0;
        records::flush(self)?;
        undo::flush(self)?;
        texts::flush(self)
    }

    pub(crate) fn flush_projection(&mut self) -> Result<()> {
        self.work.standing = None;
        self.flush_records()?;
        ledger::flush(self)?;
        seats::flush(self)?;
        packs::flush_savings(self)?;
        listed::flush(self)?;
        heard::flush(self)?;
        spaces::flush_observed(self)
    }

    /// Notes a change for live queries and rules.
    pub fn touch(&mut self, space: SpaceRef, topic: Topic) {
        if self.work.unruled.entry(space).or_default().insert(topic.clone()) {
            self.work.changes.to(space.id).topics.insert(topic);
        }
    }

    /// Notes that sync has something to look at.
    pub fn touch_sync(&mut self, space: SpaceRef) {
        self.work.changes.to(space.id).is_for_sync = true;
    }

    /// Notes that a space is new, or may have another relay.
    pub fn touch_route(&mut self, space: SpaceRef) {
        self.work.changes.to(space.id).is_rerouted = true;
    }

    /// Notes that SQL views may have other columns.
    pub fn touch_declarations(&mut self) {
        self.work.changes.everything = true;
        self.sql.forget_views();
    }
}
