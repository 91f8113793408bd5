//! Running a store with no sockets, clock or chance, and reaching below its API.

use std::sync::Arc;

use triplicate::internals::{self, client};
use triplicate::{Error, OperationId, Options, Receipt, Result, Space, Store, Transaction};
use triplicate_merge::operation_id;
use triplicate_protocol::link::RelayAddress;
use triplicate_protocol::membership::Roster;
use triplicate_protocol::wire::Request;
pub use triplicate_replica::Disk;
use triplicate_replica::draft::{Confirming, Draft};
use triplicate_replica::journal::{inbound, outbox};
use triplicate_replica::remotes::uploads;
use triplicate_replica::spaces::SpaceRef;
use triplicate_replica::{Db, Durability, Statements, trust};
use triplicate_sync::Routes;
pub use triplicate_sync::{Conversation, Session};

/// Runs `work` in one write transaction.
pub fn write<T>(space: &Space, work: impl FnOnce(&mut Db, SpaceRef) -> Result<T>) -> Result<T> {
    client(space.store()).replica.write_space(space.id(), Durability::Full, work)
}

/// Makes a store that never connects or packs by itself, reads `clock`, and draws all its randomness from `seed`.
pub fn simulated(options: Options, seed: [u8; 32], clock: impl Fn() -> u64 + Send + Sync + 'static) -> Options {
    with_clock(internals::driven_by_caller(options, seed).pack_in_background(false), clock)
}

/// Makes a store that reads `clock`, in milliseconds since 1970.
pub fn with_clock(mut options: Options, clock: impl Fn() -> u64 + Send + Sync + 'static) -> Options {
    internals::environment(&mut options).clock = Arc::new(clock);
    options
}

/// The highest level of operation that the first release reads.
pub const FIRST_RELEASE: u32 = 6;

/// Makes a store read no operation above `level`, as an older release.
pub fn as_older_release(mut options: Options, level: u32) -> Options {
    internals::environment(&mut options).effect_kinds = level;
    options
}

/// Makes a store in memory that starts from `disk`, and asks it before each commit.
pub fn on_disk(mut options: Options, disk: Arc<dyn Disk>) -> Options {
    internals::environment(&mut options).disk = Some(disk);
    options
}

/// Shows `look` the store's database as it was last committed.
pub fn database<T>(store: &Store, look: impl FnOnce(&rusqlite::Connection) -> T) -> Result<T> {
    client(store).replica.read(|connection| Ok(look(connection)))
}

/// The relays that the store should be connected to.
pub fn relays(store: &Store) -> Result<Vec<RelayAddress>> {
    Ok(Routes::of(client(store))?.relays().cloned().collect())
}

/// Is marked whenever a session would be woken.
pub fn changes(store: &Store) -> tokio::sync::watch::Receiver<()> {
    internals::wakes(store)
}

/// What last got in the way of the space's sync.
pub fn problem(space: &Space) -> Option<Error> {
    client(space.store()).status(space.id()).problem.map(|(problem, _)| problem)
}

/// The space's membership, as this device knows it.
pub fn roster(space: &Space) -> Result<Roster> {
    Ok(client(space.store()).replica.trust(space.id())?.roster.clone())
}

/// Starts the session that a connection to `relay` would carry.
pub fn connect(store: &Store, relay: &RelayAddress, send: &mut dyn FnMut(Request)) -> Session {
    Session::start(client(store).clone(), relay.clone(), "simulated", send)
}

/// Asks for what `sync` waits for, and returns a number for [`answer`].
pub fn ask(space: &Space) -> u64 {
    client(space.store()).ask(space.id())
}

/// Queues again even the batches that were too large, as `sync` does.
pub fn offer_refused(space: &Space) -> Result<()> {
    write(space, |db, space| uploads::requeue_refused(db, space, true))
}

/// The relay's clock when `ask` was met, if it has been.
pub fn answer(space: &Space, ask: u64) -> Option<u64> {
    let checkpoint = client(space.store()).status(space.id()).checkpoint;
    (checkpoint.ask >= ask).then_some(checkpoint.relay_now_ms)
}

/// Records one attempt at confirming, for the session to send. Pass an earlier attempt's id to retry it.
///
/// The receipt holds once [`Space::confirmations`] says so, or at once if it is a duplicate.
pub fn attempt(
    space: &Space,
    retry_of: Option<OperationId>,
    relay_now_ms: u64,
    build: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
) -> Result<Receipt> {
    let replica = &client(space.store()).replica;
    let id = retry_of.unwrap_or_else(|| operation_id(replica.now_ms(), replica.random()));
    let (draft, built) = Draft::begin(replica, space.id(), Some(Confirming { id, relay_now_ms }))?.build(build);
    draft.record_attempt(built, retry_of.is_none())
}

/// Seals what is unsent, and returns every batch that the store has of the space, oldest first.
pub fn batches(space: &Space, operations_bytes_per_batch: usize) -> Result<Vec<Vec<u8>>> {
    write(space, |db, space| {
        while outbox::seal(db, space, operations_bytes_per_batch)? {}
        Ok(())
    })?;
    stored_batches(space)
}

/// Every batch that the store has of the space, oldest first.
pub fn stored_batches(space: &Space) -> Result<Vec<Vec<u8>>> {
    client(space.store()).replica.read_space(space.id(), |connection, space| {
        let sql = "select bytes from triplicate__batches where space = ? order by batch";
        connection.all(sql, [space.row], |row| Ok(row.get(0)?))
    })
}

/// Seals what is unsent, and returns those batches alone.
pub fn seal(space: &Space) -> Result<Vec<Vec<u8>>> {
    write(space, |db, space| {
        let last: i64 = db.sql.value("select coalesce(max(batch), 0) from triplicate__batches", [])?;
        outbox::seal(db, space, usize::MAX)?;
        db.sql.all(
            "select bytes from triplicate__batches where batch > ? order by batch",
            [last],
            |row| Ok(row.get(0)?),
        )
    })
}

/// Takes batches as if a relay had sent them in one page.
pub fn deliver(space: &Space, batches: &[Vec<u8>]) -> Result<()> {
    write(space, |db, space| {
        let trust = trust::of(db, space)?;
        batches.iter().try_for_each(|batch| inbound::receive_batch(db, space, &trust, batch.clone()).map(drop))
    })
}
