//! The handle to a space: committing and reading.

use std::io::{BufWriter, Write};
use std::sync::Arc;
use triplicate_merge::from_json;

use serde::Serialize;
use serde::de::DeserializeOwned;
use triplicate_replica::attachments::shelf::Shelf;
use triplicate_replica::query::{Params, SqlConnection};
use triplicate_replica::spaces::SpaceRef;
use triplicate_replica::state::{digest, export, records};
use triplicate_replica::{Db, Durability, Replica, draft};

use super::watch::{live_query, run_query};
use super::{SearchHit, Store, Watch};
use crate::host::Host;
use crate::{Cancellation, Compaction, Operation, Receipt, Result, Rows, SpaceId, Transaction, internals};

/// The unit of sharing, sync and atomicity: records, pools and seats that its members all have.
#[derive(Debug, Clone)]
pub struct Space {
    store: Store,
    id: SpaceId,
}

impl Space {
    pub(super) fn new(store: &Store, id: SpaceId) -> Self {
        Self { store: store.clone(), id }
    }

    pub(crate) fn replica(&self) -> &Arc<Replica> {
        self.store.replica()
    }

    pub(crate) fn host(&self) -> &Arc<Host> {
        self.store.host()
    }

    pub(crate) fn write<T>(&self, work: impl FnOnce(&mut Db, SpaceRef) -> Result<T>) -> Result<T> {
        self.replica().write_space(self.id, Durability::Full, work)
    }

    pub(crate) fn read<T>(&self, work: impl FnOnce(&SqlConnection, SpaceRef) -> Result<T>) -> Result<T> {
        self.replica().read_space(self.id, work)
    }

    /// The same on every member.
    pub fn id(&self) -> SpaceId {
        self.id
    }

    /// The store that holds it.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Commits what `build` does as one operation, and returns once that is on disk. If `build` fails, nothing changes.
    ///
    /// Other writes wait meanwhile, so `build` should be quick.
    ///
    /// ```
    /// # let space = triplicate::Store::in_memory()?.create_space(None)?;
    /// space.transact(|tx| {
    ///     tx.name("add-to-cart")?.insert("carts", "ada", "items", "book")?.add("carts", "ada", "cents", 1200)?;
    ///     Ok(())
    /// })?;
    /// # Ok::<(), triplicate::Error>(())
    /// ```
    pub fn transact(&self, build: impl FnOnce(&mut Transaction<'_>) -> Result<()>) -> Result<Receipt> {
        let (draft, built) = internals::begin(self)?.build(build);
        draft.commit(built)
    }

    /// Commits an operation given as data.
    pub fn commit(&self, operation: &Operation) -> Result<Receipt> {
        self.transact(|transaction| transaction.apply(operation).map(drop))
    }

    /// Commits each operation on its own merits, in order, with one disk write for all.
    ///
    /// The outer error is the store's, and then none was committed.
    pub fn commit_each<'a>(&self, operations: impl IntoIterator<Item = &'a Operation>) -> Result<Vec<Result<Receipt>>> {
        self.write(|db, space| draft::commit_each(db, space, operations))
    }

    /// Commits one [`Transaction::put`].
    pub fn put(&self, collection: &str, id: &str, fields: &(impl Serialize + ?Sized)) -> Result<Receipt> {
        self.transact(|transaction| transaction.put(collection, id, fields).map(drop))
    }

    /// Commits one [`Transaction::delete`].
    pub fn delete(&self, collection: &str, id: &str) -> Result<Receipt> {
        self.transact(|transaction| transaction.delete(collection, id).map(drop))
    }

    /// Commits one [`Transaction::restore`].
    pub fn restore(&self, collection: &str, id: &str) -> Result<Receipt> {
        self.transact(|transaction| transaction.restore(collection, id).map(drop))
    }

    /// Reads a record. `None` if it does not exist or is deleted. A counter is a number, a set a list, a text a string.
    pub fn get<T: DeserializeOwned>(&self, collection: &str, id: &str) -> Result<Option<T>> {
        let data = self.read(|connection, space| records::read_data(connection, space, collection, id))?;
        Ok(data.as_deref().map(from_json).transpose()?)
    }

    /// Like [`Store::query`], over this space alone.
    pub fn query(&self, sql: &str, params: impl Serialize) -> Result<Rows> {
        Ok(run_query(self.host(), Some(self.id), sql, &Params::of(&params)?, None)?.0)
    }

    /// Like [`Space::query`], but another thread can stop it.
    pub fn query_cancellable(&self, sql: &str, params: impl Serialize, cancellation: &Cancellation) -> Result<Rows> {
        Ok(run_query(self.host(), Some(self.id), sql, &Params::of(&params)?, Some(cancellation))?.0)
    }

    /// Like [`Store::watch`], over this space alone.
    pub fn watch(&self, sql: &str, params: impl Serialize) -> Result<Watch<Rows>> {
        live_query(&self.store, Some(self.id), sql, Params::of(&params)?)
    }

    /// Like [`Store::search`], in this space alone.
    pub fn search(&self, collection: &str, text: &str, limit: u32) -> Result<Vec<SearchHit>> {
        self.store.search_in(Some(self.id), collection, text, limit)
    }

    /// Packs this device's unnamed record edits now, and shrinks the file. The state stays the same, and only the latest
    /// few hundred edits can still be undone.
    ///
    /// The next sync takes the packs to the relay and to other devices, which then shrink too. Packing also happens by
    /// itself, with less effort. Commits go on meanwhile.
    pub fn compact(&self) -> Result<Compaction> {
        self.host().compact(self.id)
    }

    /// A hash of the merged state, in hex. It is equal on devices that have the same operations.
    pub fn digest(&self) -> Result<String> {
        self.read(|connection, space| digest::of(connection, space))
    }

    /// Writes the state as JSON Lines of [`Operation`]s, which make it again in a new space. Commits do not wait for it.
    ///
    /// It covers records, live and deleted, each field as its kind; the attachments that are on this device;
    /// pools' settings and balances; how far each sequence has come; the uniquifiers that
    /// have been used; and seats, whose lines need confirming. Applying it twice does no harm. History, conflicts,
    /// shares, statements, apologies and members are only in a [backup](crate::Store::back_up).
    pub fn export(&self, out: impl Write) -> Result<()> {
        let mut out = BufWriter::new(out);
        let mut emit = |operation: Operation| {
            serde_json::to_writer(&mut out, &operation).map_err(std::io::Error::from)?;
            Ok(out.write_all(b"\n")?)
        };
        let (shelf, now_ms) = (Shelf::of(&self.replica().location), self.replica().now_ms());
        self.read(|connection, space| export::operations(connection, &shelf, space, now_ms, &mut emit))?;
        Ok(out.flush()?)
    }
}
