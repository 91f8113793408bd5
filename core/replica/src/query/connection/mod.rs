//! A connection that can run an app's SQL.

mod planning;
mod shared;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;
use rusqlite::Connection;
use rusqlite::functions::FunctionFlags;
use rusqlite::limits::Limit;
use triplicate_merge::OperationId;
use triplicate_protocol::ids::DeviceId;

use super::budget::{Budget, Clock, Meter, STEPS_PER_READING};
use super::guard::{Denial, Guard, STEPS_PER_CHECK};
use super::respelling::Respelt;
use super::{Cancellation, Params, Purpose, Rows, Topic, functions, search};
use crate::statements::Statements;
use crate::{Error, Result};

/// Bounds what one `zeroblob` or `group_concat` can allocate. Our own statements have SQLite's limit.
const VALUE_BYTES: i32 = 256 << 20;

/// What one SQL text needs and reads.
struct Plan {
    respelt: Respelt,
    /// The name, in lower case, and the `select` of each view.
    views: Vec<(String, Arc<str>)>,
    topics: Arc<BTreeSet<Topic>>,
    /// The largest value that it may handle, if it is someone else's.
    value_bytes: Option<usize>,
}

type Failure = (rusqlite::Error, Option<Denial>);

pub struct SqlConnection {
    connection: Connection,
    guard: Arc<Mutex<Guard>>,
    clock: Clock,
    /// Each temporary view that may exist, with its `select` if that is known for sure.
    views: HashMap<String, Option<Arc<str>>>,
    views_made: u64,
    plans: LruCache<(String, Purpose), Arc<Plan>>,
    /// The version of the store's declarations that the plans were made for.
    planned_at: u64,
}

impl std::ops::Deref for SqlConnection {
    type Target = Connection;
    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl std::ops::DerefMut for SqlConnection {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.connection
    }
}

impl SqlConnection {
    pub fn new(
        mut connection: Connection,
        device: DeviceId,
        clock: Arc<dyn Fn() -> u64 + Send + Sync>,
    ) -> Result<Self> {
        let guard = Arc::<Mutex<Guard>>::default();
        let [authorizing, stopping, scoping] = [(); 3].map(|()| guard.clone());
        connection.authorizer(Some(move |context: rusqlite::hooks::AuthContext<'_>| {
            authorizing.lock().authorize(&context)
        }))?;
        connection.progress_handler(STEPS_PER_CHECK, Some(move || stopping.lock().should_stop()))?;
        functions::register(&mut connection)?;
        search::tokenizer::register(&connection)?;
        // To SQLite, "deterministic" means once for each run of a statement, which is what these need.
        let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
        connection.create_scalar_function("triplicate_scope", 1, flags, move |call| {
            Ok(scoping.lock().scope.unwrap_or(if call.get(0)? { i64::MAX } else { 0 }))
        })?;
        let now = clock.clone();
        connection.create_scalar_function("triplicate_now", 0, flags, move |_| Ok(now().cast_signed()))?;
        connection.create_scalar_function("triplicate_device", 0, flags, move |_| Ok(device.to_string()))?;
        connection.create_scalar_function("triplicate_match", 1, flags, |call| {
            Ok(search::match_query(&call.get::<Option<String>>(0)?.unwrap_or_default()))
        })?;
        connection.create_scalar_function("triplicate_time", 1, flags, |call| {
            Ok(call
                .get_raw(0)
                .as_str()
                .ok()
                .and_then(|id| id.parse::<OperationId>().ok())
                .map(|id| id.time_ms().cast_signed()))
        })?;
        Ok(Self {
            connection,
            guard,
            clock,
            views: HashMap::new(),
            views_made: 0,
            plans: LruCache::unbounded(),
            planned_at: 0,
        })
    }

    pub fn prepare_for_use(&mut self, declarations_version: u64, shutdown: Cancellation) {
        if std::mem::replace(&mut self.planned_at, declarations_version) != declarations_version {
            self.plans.clear();
        }
        self.stop_with(shutdown);
    }

    /// An app's queries end when `shutdown` is cancelled.
    pub fn stop_with(&self, shutdown: Cancellation) {
        self.guard.lock().shutdown = shutdown;
    }

    /// For after a rollback, which may have undone the making of views, or a change of declarations.
    pub fn forget_views(&mut self) {
        self.views.values_mut().for_each(|select| *select = None);
        self.plans.clear();
    }

    pub fn views_made(&self) -> u64 {
        self.views_made
    }

    /// Runs several reads against one state of the file.
    pub fn snapshot<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.run("savepoint snapshot", [])?;
        let outcome = read(self);
        let released = self.run("release snapshot", []);
        let value = outcome?;
        released.map(|_| value)
    }

    pub fn topics_of(&mut self, sql: &str, purpose: Purpose) -> Result<Arc<BTreeSet<Topic>>> {
        Ok(self.plan(sql, purpose)?.topics.clone())
    }

    /// Runs an app's SQL over one space or all, and says what it read.
    pub fn query(
        &mut self,
        sql: &str,
        params: &Params,
        scope: Option<i64>,
        purpose: Purpose,
        cancellation: Option<&Cancellation>,
    ) -> Result<(Rows, Arc<BTreeSet<Topic>>)> {
        if cancellation.is_some_and(Cancellation::is_cancelled) {
            return Err(Error::Cancelled);
        }
        let plan = self.plan(sql, purpose)?;
        let budget = plan.value_bytes.map(|bytes| Budget::of(purpose, params, bytes)).transpose()?;
        let mut guard = self.guard.lock();
        (guard.scope, guard.cancellation) = (scope, cancellation.cloned());
        drop(guard);
        let read = |connection: &Connection| {
            let mut statement = connection.prepare_cached(&plan.respelt.sql)?;
            params.bind(&mut statement).map_or_else(|error| Ok(Err(error)), |()| Rows::read(&mut statement, purpose))
        };
        let rows = match budget {
            Some(budget) => self.metered(purpose, budget, read),
            None => self.guarded(purpose, read),
        };
        let mut rows = rows.map_err(|(error, denial)| explain(error, denial))??;
        rows.rename_columns(|name| plan.respelt.restore(name));
        Ok((rows, plan.topics.clone()))
    }

    fn guarded<T>(
        &self,
        purpose: Purpose,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Failure> {
        let mut guard = self.guard.lock();
        (guard.purpose, guard.denial, guard.checks) = (Some(purpose), None, 0);
        guard.read.clear();
        drop(guard);
        let outcome = self.set_limit(Limit::SQLITE_LIMIT_LENGTH, VALUE_BYTES).and_then(|ours| {
            let outcome = work(&self.connection);
            self.set_limit(Limit::SQLITE_LIMIT_LENGTH, ours).and(outcome)
        });
        let mut guard = self.guard.lock();
        (guard.purpose, guard.cancellation) = (None, None);
        outcome.map_err(|error| (error, guard.denial.take()))
    }

    /// Like [`Self::guarded`], for someone else's SQL.
    fn metered<T>(
        &mut self,
        purpose: Purpose,
        budget: Budget,
        work: impl Fn(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, Failure> {
        let was_in_transaction = !self.is_autocommit();
        // If SQLite had to read the schema again under the budget's limits, it could take it for damaged.
        let loaded = self.prepare_cached("select 1 from triplicate__spaces where 0").and_then(|mut it| it.exists([]));
        loaded.and_then(|_| self.ask_every(STEPS_PER_READING)).map_err(|error| (error, None))?;
        self.guard.lock().meter = Some(Meter::start(budget, self.clock.clone()));
        let outcome = self.guarded(purpose, |connection| {
            let mut limits = budget.limits();
            let mut swap_limits = || {
                limits
                    .iter_mut()
                    .try_for_each(|(limit, value)| connection.set_limit(*limit, *value).map(|old| *value = old))
            };
            swap_limits()?;
            let mut outcome = work(connection);
            while outcome.is_err() && self.guard.lock().forgive() {
                outcome = work(connection);
            }
            swap_limits().and(outcome)
        });
        self.guard.lock().meter = None;
        self.ask_every(STEPS_PER_CHECK).map_err(|error| (error, None))?;
        // Our limits never end a transaction. A real lack of memory does, and the caller must not carry on.
        let is_intact = was_in_transaction != self.is_autocommit();
        outcome.map_err(|(error, denial)| {
            let denial = denial.or_else(|| budget.blame(&error).map(Box::new).map(Denial::OverBudget));
            (error, denial.filter(|_| is_intact))
        })
    }

    fn ask_every(&mut self, steps: i32) -> rusqlite::Result<()> {
        let guard = self.guard.clone();
        self.connection.progress_handler(steps, Some(move || guard.lock().should_stop()))
    }
}

fn explain(error: rusqlite::Error, denial: Option<Denial>) -> Error {
    let text = match &error {
        rusqlite::Error::SqlInputError { msg, .. } => msg.clone(),
        other => other.to_string(),
    };
    match (denial, Error::from(error)) {
        (Some(Denial::Table(name)), _) => Error::Sql(format!("{name} cannot be read")),
        (Some(Denial::Other(detail)), _) => Error::Sql(detail),
        (Some(Denial::OverBudget(error)), _) => *error,
        (None, Error::Internal(_)) => Error::Sql(text),
        (None, other) => other,
    }
}
