//! The handle to a store.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use triplicate_protocol::link::Invite;
use triplicate_replica::file::{backup, check};
use triplicate_replica::query::{self, Params};
use triplicate_replica::remotes::wake_token;
use triplicate_replica::state::rebuild;
use triplicate_replica::trust::membership;
use triplicate_replica::{Durability, Replica, spaces};

use super::watch::{live_query, run_query};
use super::{Options, Space, Task, Watch};
use crate::host::{Call, Host};
use crate::{Cancellation, Collection, DeviceId, Error, Result, Rows, SpaceId};

/// One device's data: a SQLite file with any number of spaces, which sync in the background.
///
/// Clones share it. It closes when the last of them, and of its spaces and watches, is dropped.
#[derive(Clone)]
pub struct Store(Arc<Owner>);

/// Background threads hold the host but not this, so they do not keep the store open.
struct Owner(Arc<Host>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.close();
    }
}

/// A record that matches a search.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SearchHit {
    /// Its space.
    pub space: SpaceId,
    /// Its id.
    pub id: String,
    /// A few words around the match, as plain text.
    pub snippet: String,
}

impl Store {
    /// Opens a store, creating it if need be. See [`Options`] for more.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Opens a new store that is never written to disk, as for tests.
    pub fn in_memory() -> Result<Self> {
        Options::new().in_memory()
    }

    pub(crate) fn over(host: Arc<Host>) -> Self {
        Self(Arc::new(Owner(host)))
    }

    pub(crate) fn replica(&self) -> &Arc<Replica> {
        &self.host().replica
    }

    pub(crate) fn host(&self) -> &Arc<Host> {
        &self.0.0
    }

    /// The id by which other members know this device.
    pub fn device(&self) -> DeviceId {
        self.replica().device()
    }

    /// Creates a space with this device, or its person, as its admin. It works offline, and the relay link can come later.
    pub fn create_space(&self, relay_link: Option<&str>) -> Result<Space> {
        let link = relay_link.map(str::parse).transpose()?;
        let id = self.replica().write(Durability::Full, |db| membership::create_space(db, link))?;
        self.host().start_if_wanted()?;
        Ok(Space::new(self, id))
    }

    /// Joins the space of an invite. It works offline: the next sync presents the invite and brings the data.
    pub fn join(&self, invite: &str) -> Result<Space> {
        let invite: Invite = invite.parse()?;
        self.replica().write(Durability::Full, |db| membership::join(db, &invite))?;
        // A refusal of an earlier invite no longer holds.
        self.host().client.ask(invite.space);
        self.host().start_if_wanted()?;
        Ok(Space::new(self, invite.space))
    }

    /// Every space, oldest first.
    pub fn spaces(&self) -> Result<Vec<Space>> {
        let ids = self.replica().read(|sql| spaces::of_the_app(sql))?;
        Ok(ids.into_iter().map(|id| Space::new(self, id)).collect())
    }

    /// One space.
    pub fn space(&self, id: SpaceId) -> Result<Space> {
        match self.replica().read(|sql| Ok(Some(spaces::find(sql, id)?) == spaces::home(sql)?))? {
            true => Err(Error::NotFound { what: "space", name: id.to_string() }),
            false => Ok(Space::new(self, id)),
        }
    }

    /// Runs read-only SQL across all spaces. Each collection is a view with `space`, `id` and `data`.
    ///
    /// `params` is `()`, one value, a tuple or list for `?`, or a struct or map for `:name`.
    ///
    /// ```
    /// # let store = triplicate::Store::in_memory()?;
    /// # store.create_space(None)?.put("orders", "17", &serde_json::json!({"sku": "A", "qty": 2}))?;
    /// let rows = store.query("select id, data ->> 'qty' from orders where data ->> 'sku' = ?", "A")?;
    /// assert_eq!(rows.parse::<(String, i64)>()?, [("17".to_owned(), 2)]);
    /// # Ok::<(), triplicate::Error>(())
    /// ```
    pub fn query(&self, sql: &str, params: impl Serialize) -> Result<Rows> {
        Ok(run_query(self.host(), None, sql, &Params::of(&params)?, None)?.0)
    }

    /// Like [`Store::query`], but another thread can stop it.
    pub fn query_cancellable(&self, sql: &str, params: impl Serialize, cancellation: &Cancellation) -> Result<Rows> {
        Ok(run_query(self.host(), None, sql, &Params::of(&params)?, Some(cancellation))?.0)
    }

    /// Follows a query across all spaces. It runs again only when something that it read has changed.
    pub fn watch(&self, sql: &str, params: impl Serialize) -> Result<Watch<Rows>> {
        live_query(self, None, sql, Params::of(&params)?)
    }

    /// Sets a collection's typed columns, indexes and search on this device. Declaring the same again costs nothing.
    pub fn declare(&self, collection: &Collection) -> Result<()> {
        self.replica().write(Durability::Full, |db| {
            if query::declare(&db.sql, collection)? {
                db.touch_declarations();
            }
            Ok(())
        })
    }

    /// Finds the records that have words starting with each word of `text`, best first. No text is an error.
    /// In a script without spaces, a word may start anywhere. Case, width and accents do not count.
    ///
    /// The collection must have [search declared](Collection::search).
    pub fn search(&self, collection: &str, text: &str, limit: u32) -> Result<Vec<SearchHit>> {
        self.search_in(None, collection, text, limit)
    }

    pub(super) fn search_in(
        &self,
        space: Option<SpaceId>,
        collection: &str,
        text: &str,
        limit: u32,
    ) -> Result<Vec<SearchHit>> {
        let sql = self.replica().read(|connection| query::search_sql(connection, collection, text))?;
        self.query(&sql, (text, space, limit))?.parse()
    }

    /// Does [`Space::sync`] for every space that has a relay. It tries them all, and returns the first error, whose text names
    /// its space. On a person's device it also brings their other spaces, and syncs those.
    pub fn sync(&self, timeout: Duration) -> Task<'static, ()> {
        let store = self.clone();
        Task::new(async move { store.sync_within(store.host().call(timeout)).await })
    }

    pub(super) async fn sync_within(&self, call: Call) -> Result<()> {
        let Some(person) = self.person()? else { return self.sync_spaces(call).await };
        let _connected = self.host().waiter(person.home.id(), call);
        person.home.sync_if_reachable(call).await?;
        let spaces = self.sync_spaces(call).await;
        if spaces == Err(Error::Cancelled) {
            return spaces;
        }
        let known = self.spaces()?.len();
        person.home.sync_within(call).await?;
        if self.spaces()?.len() > known { self.sync_spaces(call).await } else { spaces }
    }

    async fn sync_spaces(&self, call: Call) -> Result<()> {
        let spaces = self.spaces()?;
        // Connects them all now, so that they sync side by side while this waits for each in turn.
        let _waiters: Vec<_> = spaces.iter().map(|space| self.host().waiter(space.id(), call)).collect();
        let mut first_error = None;
        for space in &spaces {
            match space.sync_within(call).await {
                Ok(()) | Err(Error::NoRelay) => {}
                // The remaining spaces would connect afresh.
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                // It was listed for the person, who turned out to be in it no longer.
                Err(_) if matches!(self.space(space.id()), Err(Error::NotFound { .. })) => {}
                Err(error) => first_error = first_error.or(Some(in_space(error, space.id()))),
            }
        }
        first_error.map_or(Ok(()), Err)
    }

    /// Stops syncing in the background. A call that asks for the network, such as `sync` or `confirm`, still connects.
    pub fn pause(&self) {
        self.host().set_paused(true);
    }

    /// Pauses, stops running queries, and releases every file lock, for an app that is about to be suspended.
    ///
    /// Calls that were waiting for the network or for another process fail with [`Error::Cancelled`], and watches are silent
    /// until [`Store::resume`]. Later calls still work, `sync` included: each opens the file and closes it again.
    pub fn suspend(&self) -> Result<()> {
        self.host().suspend()
    }

    /// Ends a pause or a suspension, and connects at once.
    pub fn resume(&self) -> Result<()> {
        if self.replica().is_suspended() {
            self.replica().resume();
            self.host().reconnect();
        }
        self.host().set_paused(false);
        self.host().start_if_wanted()
    }

    /// Says that the network has changed, so that connections are made again now and not after a timeout.
    pub fn network_changed(&self) {
        self.host().reconnect();
    }

    /// Sets the token that a relay posts to its operator's webhook when others' work waits for this device, or with `None`
    /// ends those posts. It is any text of up to [4 KiB](crate::limits::WAKE_TOKEN_BYTES), such as one from APNs or FCM.
    ///
    /// It works offline, and each relay that has a webhook learns of it with the next sync. Setting the same again costs nothing.
    pub fn set_wake_token(&self, token: Option<&str>) -> Result<()> {
        self.replica().write(Durability::Full, |db| wake_token::set(db, token))
    }

    /// Verifies the file, and that each space's state equals a rebuild from its log.
    ///
    /// It works on a temporary copy, so commits go on meanwhile.
    pub fn check(&self) -> Result<()> {
        check::store(self.replica())
    }

    /// Makes every space's state again from its log, atomically.
    pub fn rebuild(&self) -> Result<()> {
        self.replica().write(Durability::Full, rebuild::everything)
    }

    /// Writes a consistent copy to a new file, while the store stays in use. The copy is a store, with the same secrets,
    /// and is encrypted if this one is.
    ///
    /// Put it back with [`Options::restore`]. Copied over a store by hand, it may meet that store's log and be damaged.
    pub fn back_up(&self, path: impl AsRef<Path>) -> Result<()> {
        backup::store(self.replica(), path.as_ref())
    }

    /// Stops sync and closes the file. Every later call on any of the store's handles fails with [`Error::Closed`].
    pub fn close(&self) {
        self.host().close();
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store").field("device", &self.device()).finish_non_exhaustive()
    }
}

/// Names the space in the text of an error that can be about one, for a call that spans several.
fn in_space(mut error: Error, space: SpaceId) -> Error {
    match &mut error {
        Error::Refused { detail: text, .. }
        | Error::LimitExceeded { what: text, .. }
        | Error::InvalidInput(text)
        | Error::NotAllowed(text)
        | Error::Offline(text)
        | Error::Timeout(text)
        | Error::BadRelay(text)
        | Error::NeedsUpgrade(text)
        | Error::Corrupt(text) => *text = format!("{text} (in space {space})"),
        _ => {}
    }
    error
}
