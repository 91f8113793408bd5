//! The writing connection, and the life of one write transaction.
//!
//! Merging changes records, pools and seats in memory or only marks them. [`Db::flush`] then writes each once, however
//! many operations touched it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::SeedableRng;
use rand::rngs::StdRng;
use rusqlite::params;
use triplicate_protocol::crypto::{self, Identity, Secret};
use triplicate_protocol::ids::{DeviceId, RunId, SpaceId};

use super::open::{self, Location};
use super::signals::Changes;
use super::slots::Slots;
use super::spaces::{Footing, Trust};
use super::texts::Texts;
use crate::error::contain;
use crate::sql::{SqlConnection, Statements, Topic};
use crate::{Error, Result};
use triplicate_merge::Stamp;

/// What a store takes from the outside world, and a simulator replaces.
#[derive(Clone)]
pub(crate) struct Environment {
    /// Milliseconds since 1970.
    pub clock: Arc<dyn Fn() -> u64 + Send + Sync>,
    pub effect_kinds: u32,
    pub wrapping_key: Option<Secret>,
    /// Whether commits wait for the disk.
    pub is_durable: bool,
    pub packs_in_background: bool,
    pub disk: Option<Arc<dyn Disk>>,
}

/// Stands in for the file of a store in memory.
pub trait Disk: Send + Sync {
    /// Fills a new connection with what the file holds.
    fn load(&self, connection: &mut rusqlite::Connection) -> Result<()>;
    /// Lets a commit happen, or fails it. Only one that `is_flushed` is sure to outlive a power cut.
    fn commit(&self, is_flushed: bool) -> Result<()>;
}

/// A space, as this store numbers it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SpaceRef {
    pub row: i64,
    pub id: SpaceId,
    /// Part of every text's key, so that no cached document outlives a rebuild.
    pub rebuilds: i64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Durability {
    /// On disk before the write returns.
    Full,
    /// For bookkeeping whose loss in a power cut only means sending something again.
    Relaxed,
}

/// What the current transaction has yet to write.
#[derive(Clone, Default)]
pub(super) struct Work {
    pub records: Slots,
    /// Dropped by whatever writes a part of it.
    pub footing: Option<Footing>,
    pub clocks: BTreeMap<i64, Stamp>,
    /// Each pool to replay, and from which position.
    pub pools: BTreeMap<(SpaceRef, String), Vec<u8>>,
    pub seats: BTreeSet<(SpaceRef, String)>,
    pub rebuilds: BTreeSet<SpaceId>,
    /// How much more packing would now save.
    pub slack: BTreeMap<SpaceRef, i64>,
    /// What has changed since the rules were last evaluated.
    pub unruled: BTreeMap<SpaceRef, BTreeSet<Topic>>,
    pub changes: Changes,
    pub is_trial: bool,
    /// The size of the operations merged since the projection was last written.
    pub unflushed_bytes: usize,
}

pub(crate) struct Db {
    pub sql: SqlConnection,
    pub identity: Identity,
    pub environment: Environment,
    pub rng: StdRng,
    pub(super) secret: Secret,
    pub(super) run: RunId,
    pub(super) sealed_in_run: u64,
    pub(super) trust: HashMap<i64, Arc<Trust>>,
    pub(super) texts: Texts,
    pub(super) work: Work,
    durability: Durability,
    /// Set while a transaction's work is under way, when nothing may commit.
    is_working: Arc<AtomicBool>,
}

impl Db {
    pub(super) fn open(location: &Location, environment: Environment, seed: [u8; 32]) -> Result<Self> {
        let mut rng = StdRng::from_seed(seed);
        let mut connection = open::writer(location, environment.disk.as_deref())?;
        let secret = device_secret(&connection, environment.wrapping_key.as_ref(), &mut rng)?;
        let identity = Identity::new(&secret);
        // Out of disk or memory, SQLite may end a transaction by itself, even in a query whose error the app then ignores.
        // Each later statement would commit alone.
        let is_working = Arc::<AtomicBool>::default();
        let vetoes = is_working.clone();
        connection.commit_hook(Some(move || vetoes.load(Ordering::Relaxed)))?;
        Ok(Self {
            sql: SqlConnection::new(connection, identity.device(), environment.clock.clone())?,
            identity,
            environment,
            secret,
            run: RunId(crypto::random(&mut rng)),
            sealed_in_run: 0,
            rng,
            trust: HashMap::new(),
            texts: Texts::default(),
            work: Work::default(),
            durability: Durability::Full,
            is_working,
        })
    }

    pub fn device(&self) -> DeviceId {
        self.identity.device()
    }

    pub fn now_ms(&self) -> u64 {
        (self.environment.clock)()
    }

    /// Runs `work` in one transaction, and says what it changed. After an error or a panic nothing has changed.
    pub(super) fn transact<T>(
        &mut self,
        durability: Durability,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Changes)> {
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
        let changes_before = self.sql.total_changes();
        self.is_working.store(true, Ordering::Relaxed);
        let worked = contain(|| {
            let value = work(self)?;
            self.flush()?;
            while let Some(space) = self.work.rebuilds.pop_first() {
                self.rebuild(space)?;
            }
            Ok(value)
        });
        self.is_working.store(false, Ordering::Relaxed);
        let outcome = contain(|| {
            if self.sql.is_autocommit() && matches!(worked, Ok(_) | Err(Error::Internal(_))) {
                return Err(Error::Io("SQLite gave up the transaction, for lack of disk or memory".to_owned()));
            }
            let value = worked?;
            if let Some(disk) = self.environment.disk.as_ref().filter(|_| self.sql.total_changes() > changes_before) {
                disk.commit(durability == Durability::Full)?;
            }
            self.sql.run("commit", []).map(|_| value)
        });
        let changes = std::mem::take(&mut self.work).changes;
        if outcome.is_err() {
            // A failed statement may already have ended the transaction, and then there is nothing to roll back.
            drop(self.sql.run("rollback", []));
            self.forget_caches();
        }
        Ok((outcome?, changes))
    }

    pub(super) fn forget_caches(&mut self) {
        self.trust.clear();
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

    /// Brings the tables up to date with what has been merged.
    pub fn flush(&mut self) -> Result<()> {
        self.flush_projection()?;
        self.flush_rules()
    }

    pub(super) fn flush_projection(&mut self) -> Result<()> {
        (self.work.unflushed_bytes, self.work.footing) = (0, None);
        self.flush_records()?;
        self.flush_texts()?;
        self.flush_pools()?;
        self.flush_seats()?;
        self.flush_slack()?;
        for (space, clock) in std::mem::take(&mut self.work.clocks) {
            self.sql.run(
                "update triplicate__spaces set clock = ?2 where space = ?1 and clock < ?2",
                params![space, clock.to_bytes()],
            )?;
        }
        Ok(())
    }

    /// Notes a change for live queries and rules.
    pub fn touch(&mut self, space: SpaceRef, topic: Topic) {
        if self.work.unruled.entry(space).or_default().insert(topic.clone()) {
            self.work.changes.topics.insert(topic);
        }
    }

    /// Notes that sync has something to look at.
    pub fn touch_sync(&mut self, space: SpaceRef) {
        self.work.changes.spaces.insert(space.id);
    }

    /// Notes that the set of spaces, or the relay of one, has changed.
    pub fn touch_routes(&mut self) {
        self.work.changes.routes = true;
    }

    /// Notes that SQL views may have other columns.
    pub fn touch_declarations(&mut self) {
        self.work.changes.everything = true;
        self.sql.forget_views();
    }
}

/// Reads the device's secret, making one for a new store and wrapping it once the app supplies a key.
fn device_secret(connection: &rusqlite::Connection, wrapping_key: Option<&Secret>, rng: &mut StdRng) -> Result<Secret> {
    const CONTEXT: &[u8] = b"device secret";
    let read = || {
        connection.one("select secret, is_wrapped from triplicate__device", [], |row| {
            Ok((zeroize::Zeroizing::new(row.get::<_, Vec<u8>>(0)?), row.get::<_, bool>(1)?))
        })
    };
    let wrap = |secret: &Secret, rng: &mut StdRng| {
        wrapping_key.map_or_else(|| secret.expose().to_vec(), |key| key.encrypt(CONTEXT, secret.expose(), rng))
    };
    if read()?.is_none() {
        connection.run(
            "insert into triplicate__device select ?, ?, 0 where not exists (select 1 from triplicate__device)",
            params![wrap(&Secret::generate(rng), rng), wrapping_key.is_some()],
        )?;
    }
    let (mut bytes, is_wrapped) = read()?.ok_or_else(|| Error::corrupt("the device's secret is missing"))?;
    if is_wrapped {
        let key = wrapping_key.ok_or(Error::WrongKey)?;
        *bytes = key.decrypt("secret", CONTEXT, &bytes).map_err(|_| Error::WrongKey)?;
    }
    let secret =
        Secret::from_bytes(bytes[..].try_into().map_err(|_| Error::corrupt("the device's secret is cut short"))?);
    if wrapping_key.is_some() && !is_wrapped {
        // The bare secret must not linger in a free page or in the WAL.
        connection.pragma_update(None, "secure_delete", "on")?;
        connection.run("update triplicate__device set secret = ?, is_wrapped = 1", [wrap(&secret, rng)])?;
        connection.execute_batch("pragma secure_delete = off; pragma wal_checkpoint(truncate)")?;
    }
    Ok(secret)
}

#[cfg(test)]
mod tests {
    use crate::{Error, Store};

    #[test]
    fn nothing_is_stored_of_a_transaction_that_sqlite_ended_early() {
        let space = Store::in_memory().unwrap().create_space(None).unwrap();
        let outcome = space.transact(|tx| {
            tx.store().0.sql.execute_batch("rollback").unwrap();
            tx.add("c", "1", "n", 1).map(drop)
        });
        assert!(matches!(outcome, Err(Error::Io(_))), "{outcome:?}");
        assert_eq!((space.log().unwrap().len(), space.status().unwrap().pending), (0, 0));
        space.transact(|tx| tx.add("c", "1", "n", 1).map(drop)).unwrap();
        assert_eq!(space.get("c", "1").unwrap(), Some(serde_json::json!({"n": 1})));
    }
}
