//! The handle to a space: committing and reading.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::watch::{live_query, run_query};
use crate::sql::{Params, Statements};
use crate::store::{Db, Durability, SpaceRef, digest};
use crate::sync::Client;
use crate::{
    Cancellation, Compaction, Operation, Receipt, Result, Rows, SearchHit, SpaceId, Store, Transaction, Watch, draft,
};
use triplicate_merge::from_json;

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

    pub(crate) fn client(&self) -> &Arc<Client> {
        self.store.client()
    }

    pub(crate) fn write<T>(&self, work: impl FnOnce(&mut Db, SpaceRef) -> Result<T>) -> Result<T> {
        self.client().engine.write_space(self.id, Durability::Full, work)
    }

    pub(crate) fn read<T>(&self, work: impl FnOnce(&rusqlite::Connection, SpaceRef) -> Result<T>) -> Result<T> {
        self.client().engine.read_space(self.id, |connection, space| work(connection, space))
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
        // A refusal has changed nothing, so it need not cost the caches that a rollback would.
        self.write(|db, space| keep_refusal(draft::commit(db, space, build)))?
    }

    /// Commits an operation given as data.
    pub fn commit(&self, operation: &Operation) -> Result<Receipt> {
        self.transact(|transaction| transaction.apply(operation).map(drop))
    }

    /// Commits each operation on its own merits, in order, with one disk write for all.
    ///
    /// The outer error is the store's, and then none was committed.
    pub fn commit_each<'a>(&self, operations: impl IntoIterator<Item = &'a Operation>) -> Result<Vec<Result<Receipt>>> {
        self.write(|db, space| {
            let commit =
                |operation: &Operation| keep_refusal(draft::commit(db, space, |it| it.apply(operation).map(drop)));
            operations.into_iter().map(commit).collect()
        })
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
        let sql = "select data from triplicate__records where collection = ? and id = ? and space = ? and status = 0";
        let data = self.read(|connection, space| connection.rows::<(String,)>(sql, (collection, id, space.row)))?;
        Ok(data.first().map(|(data,)| from_json(data)).transpose()?)
    }

    /// Like [`Store::query`], over this space alone.
    pub fn query(&self, sql: &str, params: impl Serialize) -> Result<Rows> {
        Ok(run_query(self.client(), Some(self.id), sql, &Params::of(&params)?, None)?.0)
    }

    /// Like [`Space::query`], but another thread can stop it.
    pub fn query_cancellable(&self, sql: &str, params: impl Serialize, cancellation: &Cancellation) -> Result<Rows> {
        Ok(run_query(self.client(), Some(self.id), sql, &Params::of(&params)?, Some(cancellation))?.0)
    }

    /// Like [`Store::watch`], over this space alone.
    pub fn watch(&self, sql: &str, params: impl Serialize) -> Result<Watch<Rows>> {
        live_query(&self.store, Some(self.id), sql, Params::of(&params)?)
    }

    /// Like [`Store::search`], in this space alone.
    pub fn search(&self, collection: &str, text: &str, limit: u32) -> Result<Vec<SearchHit>> {
        self.store.search_in(Some(self.id), collection, text, limit)
    }

    /// Packs this device's unnamed record edits now, and shrinks the file. The state stays the same.
    ///
    /// The next sync takes the packs to the relay and to other devices, which then shrink too. Packing also happens by
    /// itself, with less effort. Commits go on meanwhile.
    pub fn compact(&self) -> Result<Compaction> {
        self.client().engine.compact(self.id)
    }

    /// A hash of the merged state, in hex. It is equal on devices that have the same operations.
    pub fn digest(&self) -> Result<String> {
        self.read(digest::of)
    }
}

/// Separates one operation's refusal, which the write survives, from a failure of the store.
fn keep_refusal<T>(outcome: Result<T>) -> Result<Result<T>> {
    match outcome {
        Err(error) if error.is_storage_failure() => Err(error),
        outcome => Ok(outcome),
    }
}
