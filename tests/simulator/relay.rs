//! A relay: the shipped state machine on two nodes, over one database that can fail and lose data.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use triplicate_protocol::batch::Batch;
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::ids::{Fingerprint, SpaceId};
use triplicate_protocol::link::{RelayAddress, RelayLink, Token, Trust};
use triplicate_protocol::membership::Roster;
use triplicate_relay::Limits;
use triplicate_relay::machine::{FixedGate, Node};
use triplicate_relay::storage::pieces::Memory;
use triplicate_relay::storage::{Access, Sqlite, Storage, StorageError, Tables, Work};

use crate::history::Key;
use crate::wakes::{self, Waking};

/// What happens to one write.
#[derive(Debug, Clone, Copy)]
pub enum Mishap {
    DiskFull,
    LostBeforeCommit,
    LostAfterCommit,
}

pub struct Database {
    pub sqlite: Sqlite,
    /// The bytes of attachments.
    pub pieces: Arc<Memory>,
    /// For the next writes, last first.
    pub mishaps: Mutex<Vec<Mishap>>,
}

/// All that a relay had stored at some time.
pub struct Backup(Sqlite, Memory);

impl Database {
    pub fn back_up(&self) -> Backup {
        Backup(self.sqlite.snapshot().unwrap(), self.pieces.snapshot())
    }

    pub fn restore(&self, backup: &Backup) {
        self.sqlite.restore(&backup.0).unwrap();
        self.pieces.restore(&backup.1);
    }

    pub fn wipe(&self) {
        self.sqlite.wipe().unwrap();
        self.pieces.restore(&Memory::default());
    }
}

impl Storage for Database {
    fn read(&self, work: Work<'_>) -> Result<(), StorageError> {
        self.sqlite.read(work)
    }

    fn write(&self, space: SpaceId, work: Work<'_>) -> Result<(), StorageError> {
        let lost = StorageError::Lost("the database hung up".to_owned());
        let failure = match self.mishaps.lock().unwrap().pop() {
            None => return self.sqlite.write(space, work),
            Some(Mishap::LostAfterCommit) => return self.sqlite.write(space, work).and(Err(lost)),
            Some(Mishap::LostBeforeCommit) => lost,
            Some(Mishap::DiskFull) => StorageError::Unavailable("the disk is full".to_owned()),
        };
        self.sqlite.write(space, &mut |transaction| work(transaction).and(Err(failure.clone())))
    }
}

pub struct Relay {
    pub link: RelayLink,
    pub database: Arc<Database>,
    pub nodes: Vec<Arc<Node>>,
    pub is_gone: bool,
    pub is_limited: bool,
    pub clock_ahead: i64,
    /// The time that has been skipped, in milliseconds.
    pub skipped: i64,
    /// The work that a finished sync or confirmation has shown to be in the database.
    pub keeps: BTreeSet<Key>,
    /// How often the database has been replaced.
    pub losses: u32,
    pub backups: Vec<(Backup, BTreeSet<Key>)>,
    /// `None` if it has no webhook.
    pub waking: Option<Waking>,
    identity: [u8; 32],
}

impl Relay {
    pub fn new(number: usize, identity: [u8; 32]) -> Self {
        let address =
            RelayAddress { host: format!("relay{number}"), port: 1, trust: Trust::Pinned(Fingerprint(identity)) };
        let mut relay = Self {
            link: RelayLink { address, token: Some(token()) },
            database: Arc::new(Database {
                sqlite: Sqlite::in_memory().unwrap(),
                pieces: Arc::default(),
                mishaps: Mutex::default(),
            }),
            nodes: Vec::new(),
            is_gone: false,
            is_limited: false,
            clock_ahead: 0,
            skipped: 0,
            keeps: BTreeSet::new(),
            losses: 0,
            backups: Vec::new(),
            waking: None,
            identity,
        };
        relay.start(&Limits::default());
        relay
    }

    pub fn start(&mut self, limits: &Limits) {
        let gate = Arc::new(FixedGate { fingerprint: Fingerprint(self.identity), token: token() });
        let (database, pieces) = (&self.database, &self.database.pieces);
        let node = || {
            Node::new(database.clone(), pieces.clone(), gate.clone(), Secret::from_bytes(self.identity), limits.clone())
        };
        self.nodes = vec![node(), node()];
        if let Some(waking) = &mut self.waking {
            waking.note_start();
            self.nodes.iter().for_each(|node| node.start_waking(wakes::TIMES));
        }
        let usual = Limits::default();
        self.is_limited = limits.space_bytes.is_some()
            || limits.batch_bytes < usual.batch_bytes
            || limits.entries_per_space < usual.entries_per_space;
    }

    /// What its clock shows at `now`.
    pub fn time(&self, now: u64) -> u64 {
        now.saturating_add_signed(self.clock_ahead + self.skipped)
    }

    pub fn head(&self, space: SpaceId) -> u64 {
        self.read(space, |tables| tables.state()).map_or(0, |state| state.head.position)
    }

    pub fn read<T>(&self, space: SpaceId, look: impl FnOnce(&mut Tables<'_>) -> Result<T, StorageError>) -> T {
        (&*self.database as &dyn Storage).transact(Access::Read, space, look).unwrap()
    }

    pub fn roster(&self, space: SpaceId) -> Roster {
        let entries = self.read(space, |tables| tables.entries());
        Roster::new(space).with_stored(entries.into_iter().map(|(_, bytes)| bytes).collect()).unwrap()
    }

    /// Whether the database has the batch, or a pack that replaces it.
    pub fn has(&self, batch: &Batch) -> bool {
        let header = batch.header();
        self.read(header.space, |tables| {
            let packs = tables.packs_over(header)?;
            let is_replaced = packs.iter().any(|pack| pack.kind.replaces(pack.slot.id, &header.kind, batch.id()));
            Ok(is_replaced || tables.contains(batch)?)
        })
    }
}

fn token() -> Token {
    Token("token".to_owned())
}
