//! Following a value as it changes: live queries, sync status, texts.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use triplicate_replica::Durability;
use triplicate_replica::notices::Versions;
use triplicate_replica::query::{self, Params, Purpose, SqlConnection, Topic};
use triplicate_replica::state::seats;
use triplicate_replica::{contain, spaces};

use super::{Store, Task};
use crate::host::{Deadline, Host};
use crate::{Cancellation, Error, Result, Rows, SpaceId};

/// Looks for a new value. It may set a time at which to look again even if nothing changes.
type Look<T> = Box<dyn FnMut(&Cancellation, &mut Deadline) -> Result<Option<T>> + Send>;

/// A value that changes. It gives the current value first, then each that differs from the one before.
///
/// The value is computed when asked for, by whoever asks. A slow consumer therefore skips to the latest, and holds up
/// neither commits nor sync. In a `for` loop it blocks, and ends when the store closes.
///
/// ```
/// # let store = triplicate::Store::in_memory()?;
/// # let space = store.create_space(None)?;
/// let mut count = space.watch("select count(*) from todos", ())?.map(|rows| rows.parse::<i64>());
/// assert_eq!(count.changed().wait()?, [0]);
/// space.put("todos", "1", &serde_json::json!({"title": "Buy milk"}))?;
/// assert_eq!(count.changed().wait()?, [1]);
/// # Ok::<(), triplicate::Error>(())
/// ```
pub struct Watch<T> {
    store: Store,
    /// The lock is never contended; it only makes the handle `Sync`.
    look: Mutex<Look<T>>,
    alarm: Deadline,
    cancellation: Cancellation,
}

/// Ends a watch when dropped. A callback that has already begun runs to its end.
#[derive(Debug)]
#[must_use = "dropping a subscription stops it"]
pub struct Subscription {
    cancellation: Cancellation,
    store: Store,
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.cancellation.cancel();
        self.store.replica().wake();
    }
}

impl<T: Clone + PartialEq + Send + 'static> Watch<T> {
    /// `compute` returns `None` when it knows that nothing has changed. The same error twice running is given once.
    pub(crate) fn distinct(
        store: &Store,
        mut compute: impl FnMut(&Cancellation, &mut Deadline) -> Result<Option<T>> + Send + 'static,
    ) -> Self {
        store.host().watch_other_processes();
        let (host, mut last) = (store.host().clone(), None);
        let look = move |cancellation: &Cancellation, alarm: &mut Deadline| {
            let _busy = host.in_background();
            // Looking would lock the file. Resuming marks everything as changed.
            if last.is_some() && host.replica.is_suspended() {
                *alarm = Deadline(None);
                return Ok(None);
            }
            let new = match compute(cancellation, alarm) {
                // Suspending the store stops queries. This one runs again when the store resumes.
                Err(Error::Cancelled) if !cancellation.is_cancelled() => None,
                computed => computed.transpose().filter(|new| last.as_ref() != Some(new)),
            };
            last = new.clone().or(last.take());
            new.transpose()
        };
        Self {
            store: store.clone(),
            look: Mutex::new(Box::new(look)),
            alarm: Deadline(None),
            cancellation: Cancellation::new(),
        }
    }

    /// Reads again whenever `version` has changed.
    pub(crate) fn of_version(
        store: &Store,
        version: impl Fn(&Versions) -> u64 + Send + 'static,
        read: impl Fn() -> Result<T> + Send + 'static,
    ) -> Self {
        let (replica, mut seen) = (store.replica().clone(), None);
        Self::distinct(store, move |_, _| {
            let version = Some(version(&replica.versions()));
            (std::mem::replace(&mut seen, version) != version).then(&read).transpose()
        })
    }
}

impl<T: Send + 'static> Watch<T> {
    /// Waits for the next value.
    pub fn changed(&mut self) -> Task<'_, T> {
        Task::new(async move { self.next_before(Deadline(None)).await?.ok_or(Error::Closed) })
    }

    /// Waits at most `timeout` for the next value. With a timeout of zero it only looks.
    pub fn changed_within(&mut self, timeout: Duration) -> Task<'_, Option<T>> {
        Task::new(self.next_before(Deadline::after(timeout)))
    }

    async fn next_before(&mut self, deadline: Deadline) -> Result<Option<T>> {
        let Self { store, look, alarm, cancellation } = self;
        loop {
            let set_for = *alarm;
            let found = store.host().wait_for(deadline.or_sooner(set_for), || {
                if cancellation.is_cancelled() {
                    return Err(Error::Cancelled);
                }
                let value = look.get_mut()(cancellation, alarm)?;
                Ok((value.is_some() || alarm.0 != set_for.0).then_some(value))
            });
            let value = found.await?.flatten();
            if value.is_some() || deadline.has_passed() {
                return Ok(value);
            }
        }
    }

    /// Converts each value, as in `.map(|rows| rows.parse::<Todo>())`.
    pub fn map<U>(self, mut convert: impl FnMut(T) -> Result<U> + Send + 'static) -> Watch<U> {
        let Self { store, look, alarm, cancellation } = self;
        let mut look = look.into_inner();
        let look: Look<U> =
            Box::new(move |cancellation, alarm| look(cancellation, alarm)?.map(&mut convert).transpose());
        Watch { store, look: Mutex::new(look), alarm, cancellation }
    }

    /// A handle that ends this watch from elsewhere when dropped, even in the middle of a query.
    pub fn subscription(&self) -> Subscription {
        Subscription { cancellation: self.cancellation.clone(), store: self.store.clone() }
    }

    /// Calls `observer` with each value, on a thread of its own. It may block, panic or call the store.
    pub fn observe(self, mut observer: impl FnMut(Result<T>) + Send + 'static) -> Result<Subscription> {
        let subscription = self.subscription();
        std::thread::Builder::new().name("triplicate-observer".to_owned()).spawn(move || {
            for value in self {
                let call = || {
                    observer(value);
                    Ok(())
                };
                contain(call).unwrap_or_else(|error| tracing::error!(%error, "an observer panicked"));
            }
        })?;
        Ok(subscription)
    }
}

impl<T: Send + 'static> IntoIterator for Watch<T> {
    type Item = Result<T>;
    type IntoIter = Box<dyn Iterator<Item = Result<T>> + Send>;

    fn into_iter(mut self) -> Self::IntoIter {
        let next =
            move || Some(self.changed().wait()).filter(|next| !matches!(next, Err(Error::Closed | Error::Cancelled)));
        Box::new(std::iter::from_fn(next))
    }
}

impl<T> std::fmt::Debug for Watch<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}

/// Runs an app's query over one space or all, and says what it read.
pub(super) fn run_query(
    host: &Host,
    space: Option<SpaceId>,
    sql: &str,
    params: &Params,
    cancellation: Option<&Cancellation>,
) -> Result<(Rows, Arc<BTreeSet<Topic>>)> {
    let run = |connection: &mut SqlConnection| {
        let scope = space.map(|id| spaces::find(connection, id)).transpose()?.map(|space| space.row);
        connection.query(sql, params, scope, Purpose::Query, cancellation)
    };
    let unless_behind = host.replica.read(|connection| {
        let topics = connection.topics_of(sql, Purpose::Query)?;
        (!query::is_search_behind(connection, &topics)?).then(|| run(connection)).transpose()
    })?;
    if let Some(found) = unless_behind {
        return Ok(found);
    }
    match host.replica.write(Durability::Relaxed, |db| query::catch_up_search(&db.sql)) {
        Ok(()) | Err(Error::Reentrant | Error::ReadOnly | Error::DiskFull) => host.replica.read(run),
        Err(error) => Err(error),
    }
}

pub(super) fn live_query(store: &Store, space: Option<SpaceId>, sql: &str, params: Params) -> Result<Watch<Rows>> {
    let (host, sql) = (store.host().clone(), sql.to_owned());
    let mut topics = host.replica.read(|connection| connection.topics_of(&sql, Purpose::Query))?;
    let mut ran_at = None;
    Ok(Watch::distinct(store, move |cancellation, alarm| {
        if !alarm.has_passed()
            && ran_at.is_some_and(|ran_at| host.replica.versions().of_topics(space, topics.iter()) <= ran_at)
        {
            return Ok(None);
        }
        // Set first, so that a query that fails is tried again only after the next change.
        (ran_at, *alarm) = (Some(host.replica.versions().latest()), Deadline(None));
        if topics.contains(&Topic::Seats) {
            // A hold that runs out changes the view of seats with no commit.
            *alarm = host.replica.read(|sql| seats::next_expiry(sql))?.map_or(Deadline(None), Deadline::after);
        }
        let (rows, read) = run_query(&host, space, &sql, &params, Some(cancellation))?;
        topics = read;
        Ok(Some(rows))
    }))
}
