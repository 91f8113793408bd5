//! What this project's own tests need to run a store with no sockets, clock or chance. Not a stable API.

use std::sync::Arc;

use triplicate_protocol::link::RelayAddress;
use triplicate_protocol::membership::Roster;
use triplicate_protocol::wire::Request;

use crate::draft::Confirming;
pub use crate::store::Disk;
pub use crate::sync::Session;
use crate::sync::confirm::{self, Attempt};
use crate::{Error, OperationId, Options, Receipt, Result, Space, Store, Transaction};

/// Makes a store that never connects or packs by itself, reads `clock`, and draws all its randomness from `seed`.
pub fn simulated(mut options: Options, seed: [u8; 32], clock: impl Fn() -> u64 + Send + Sync + 'static) -> Options {
    (options.seed, options.is_simulated) = (Some(seed), true);
    with_clock(options.pack_in_background(false), clock)
}

/// Makes a store that reads `clock`, in milliseconds since 1970.
pub fn with_clock(mut options: Options, clock: impl Fn() -> u64 + Send + Sync + 'static) -> Options {
    options.environment.clock = Arc::new(clock);
    options
}

/// Makes a store behave as a release that knew only the first `kinds` kinds of effect.
pub fn as_older_release(mut options: Options, kinds: u32) -> Options {
    options.environment.effect_kinds = kinds;
    options
}

/// Makes a store in memory that starts from `disk`, and asks it before each commit.
pub fn on_disk(mut options: Options, disk: Arc<dyn Disk>) -> Options {
    options.environment.disk = Some(disk);
    options
}

/// Shows `look` the store's database as it was last committed.
pub fn database<T>(store: &Store, look: impl FnOnce(&rusqlite::Connection) -> T) -> Result<T> {
    store.client().engine.read(|connection| Ok(look(connection)))
}

/// The relays that the store should be connected to.
pub fn relays(store: &Store) -> Result<Vec<RelayAddress>> {
    Ok(store.client().wishes()?.into_keys().collect())
}

/// Is marked whenever a session would be woken.
pub fn changes(store: &Store) -> tokio::sync::watch::Receiver<()> {
    store.client().engine.signals.subscribe()
}

/// What last got in the way of the space's sync.
pub fn problem(space: &Space) -> Option<Error> {
    space.client().notice(space.id()).problem.map(|(problem, _)| problem)
}

/// The space's membership, as this device knows it.
pub fn roster(space: &Space) -> Result<Roster> {
    Ok(space.client().engine.trust(space.id())?.roster.clone())
}

/// Starts the session that a connection to `relay` would carry.
pub fn connect(store: &Store, relay: &RelayAddress, send: &mut dyn FnMut(Request)) -> Session {
    Session::new(store.client().clone(), relay.clone(), "simulated", send)
}

/// Asks for what `sync` waits for, and returns a number for [`answer`].
pub fn ask(space: &Space) -> u64 {
    space.client().ask(space.id())
}

/// Queues again even the batches that were too large, as `sync` does.
pub fn offer_refused(space: &Space) -> Result<()> {
    space.write(|db, space| db.requeue_refused(space, true))
}

/// The relay's clock when `ask` was met, if it has been.
pub fn answer(space: &Space, ask: u64) -> Option<u64> {
    let checkpoint = space.client().notice(space.id()).checkpoint;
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
    let engine = &space.client().engine;
    let id = retry_of.unwrap_or_else(|| triplicate_merge::operation_id((engine.environment.clock)(), engine.random()));
    let (Attempt::Recorded(receipt) | Attempt::Repeat(receipt)) =
        confirm::attempt(space.client(), space.id(), Confirming { id, relay_now_ms }, retry_of.is_none(), build)?;
    Ok(receipt)
}

/// Seals what is unsent, and returns every batch that the store has of the space, oldest first.
pub fn batches(space: &Space, operations_bytes_per_batch: usize) -> Result<Vec<Vec<u8>>> {
    space.write(|db, space| {
        while db.seal(space, operations_bytes_per_batch)? {}
        let sql = "select bytes from triplicate__batches where space = ? order by batch";
        crate::sql::Statements::all(&*db.sql, sql, [space.row], |row| Ok(row.get(0)?))
    })
}

/// Seals what is unsent, and returns those batches alone.
pub fn seal(space: &Space) -> Result<Vec<Vec<u8>>> {
    use crate::sql::Statements;
    space.write(|db, space| {
        let last: i64 = db.sql.value("select coalesce(max(batch), 0) from triplicate__batches", [])?;
        db.seal(space, usize::MAX)?;
        db.sql.all(
            "select bytes from triplicate__batches where batch > ? order by batch",
            [last],
            |row| Ok(row.get(0)?),
        )
    })
}

/// Takes batches as if a relay had sent them in one page.
pub fn deliver(space: &Space, batches: &[Vec<u8>]) -> Result<()> {
    space.write(|db, space| {
        let trust = db.trust(space)?;
        batches.iter().try_for_each(|batch| db.receive_batch(space, &trust, batch.clone()).map(drop))
    })
}

/// Opens a store's file as a release with these further migrations would, and closes it again.
pub fn migrate(path: &std::path::Path, later: &[&str]) -> Result<()> {
    use crate::store::open::{Location, MIGRATIONS, migrated};
    migrated(&Location::file(path, false)?, None, &[MIGRATIONS, later].concat()).map(drop)
}
