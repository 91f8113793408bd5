//! A connection that can run an app's SQL.

use super::functions;
use crate::statements::Statements;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;
use rusqlite::Connection;
use rusqlite::functions::FunctionFlags;
use rusqlite::limits::Limit;
use triplicate_merge::{OperationId, limits};
use triplicate_protocol::ids::DeviceId;

use super::budget::{self, Budget, Clock, Meter, STEPS_PER_READING};
use super::guard::{Denial, Guard, STEPS_PER_CHECK, TABLE_FUNCTIONS};
use super::respelling::Respelt;
use super::search::{self, SEARCH_PREFIX};
use super::vetting;
use super::views::{self, Topic};
use super::words::{Token, Word, tokens, words};
use super::{Cancellation, Collection, Params, Purpose, Rows, quote_name};
use crate::{Error, Result};

const CACHED_PLANS: usize = 64;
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

    fn plan(&mut self, sql: &str, purpose: Purpose) -> Result<Arc<Plan>> {
        let key = (sql.to_owned(), purpose);
        if let Some(plan) = self.plans.get(&key).cloned() {
            plan.views.iter().try_for_each(|(name, select)| self.make_view(name, select))?;
            return Ok(plan);
        }
        if purpose.is_shared() {
            let plan = Arc::new(self.plan_shared(sql, purpose)?);
            self.keep(key, plan.clone());
            return Ok(plan);
        }
        let tokens = tokens(sql);
        let words = words(&tokens);
        check_words(&words, purpose)?;
        let respelt = Respelt::of(self, sql, &tokens, &words)?;
        let mut resolved = HashMap::new();
        // A view left by another query may stand for another spelling, or an older declaration.
        let needs_view =
            |word: &&Word| self.views.contains_key(&word.text.to_ascii_lowercase()) || self.is_hidden_by_sqlite(word);
        for name in words.iter().filter(needs_view).map(|word| word.text.to_ascii_lowercase()).collect::<BTreeSet<_>>()
        {
            resolved.insert(name.clone(), self.resolve_view(&name, &words, purpose)?);
        }
        while let Some(name) = self.find_missing_table(&respelt.sql, purpose, |name| !resolved.contains_key(name))? {
            resolved.insert(name.clone(), self.resolve_view(&name, &words, purpose)?);
        }
        let read = std::mem::take(&mut self.guard.lock().read);
        resolved.retain(|name, _| read.contains(name));
        let topics =
            Arc::new(resolved.keys().map(|name| Topic::of_view(name)).chain(respelt.searched.clone()).collect());
        let is_settled = respelt.is_settled && resolved.values().all(|view| view.is_settled);
        if let Some(name) = resolved.iter().find_map(|(name, view)| view.is_ambiguous.then_some(name)) {
            return Err(ambiguous(name));
        }
        let views = resolved.into_iter().map(|(name, view)| (name, view.select)).collect();
        let plan = Arc::new(Plan { respelt, views, topics, value_bytes: None });
        if is_settled {
            self.keep(key, plan.clone());
        }
        Ok(plan)
    }

    fn keep(&mut self, key: (String, Purpose), plan: Arc<Plan>) {
        if self.plans.len() >= CACHED_PLANS {
            self.plans.pop_lru();
        }
        self.plans.put(key, plan);
    }

    /// Someone else's SQL gets what it reads in a `with` clause. That hides the app's views, which have this device's
    /// declared columns, and leaves them as they are.
    fn plan_shared(&mut self, sql: &str, purpose: Purpose) -> Result<Plan> {
        vetting::check_length(sql)?;
        let tokens = tokens(sql);
        let words = words(&tokens);
        check_words(&words, purpose)?;
        vetting::vet(&tokens)?;
        let mut respelt = Respelt::of(self, sql, &tokens, &words)?;
        vetting::check_complexity(&respelt.sql)?;
        let own = vetting::own_tables(&tokens);
        let with = |tables: &BTreeMap<String, String>| {
            let each =
                tables.iter().map(|(name, select)| format!("{} as not materialized ({select})", quote_name(name)));
            let (ours, theirs) = (each.collect::<Vec<_>>().join(", "), &respelt.sql);
            match &own {
                _ if tables.is_empty() => theirs.clone(),
                Some((start, _)) => format!("with {ours}, {}", &theirs[*start..]),
                None => format!("with {ours} {theirs}"),
            }
        };
        let mut tables = BTreeMap::new();
        if purpose == Purpose::SharedRule {
            let hidden = words.iter().filter(|word| self.is_hidden_by_sqlite(word)).map(|word| &word.text);
            let named = tokens.iter().map(|token| &token.text);
            let viewed = named.filter(|name| self.views.contains_key(&name.to_ascii_lowercase()));
            for name in hidden.chain(viewed).map(|name| name.to_ascii_lowercase()) {
                if !own.as_ref().is_some_and(|(_, own)| own.contains(&name)) {
                    tables.insert(name.clone(), shared_select(&name, &tokens, &words));
                }
            }
        }
        let value_bytes = loop {
            let sql = with(&tables);
            let measure = |connection: &Connection| {
                connection.prepare(&sql)?.readonly().then(|| budget::value_bytes(connection, &sql)).transpose()
            };
            match self.metered(purpose, Budget::PREPARING, measure) {
                Ok(bytes) => break bytes.ok_or_else(|| Error::Sql("only reading is allowed".to_owned()))?,
                Err((error, denial)) => match missing_table(&error, denial.as_ref()) {
                    Some(_) if purpose == Purpose::Check => return Err(explain(error, Some(Denial::table_in_check()))),
                    Some(name) if !tables.contains_key(&name) => {
                        tables.insert(name.clone(), shared_select(&name, &tokens, &words));
                    }
                    _ => return Err(explain(error, denial)),
                },
            }
        };
        let read = std::mem::take(&mut self.guard.lock().read);
        tables.retain(|name, _| read.contains(name));
        let is_ambiguous = |name: &&String| views::built_in(name).is_none() && spellings(name, &words).len() > 1;
        if let Some(name) = tables.keys().find(is_ambiguous) {
            return Err(ambiguous(name));
        }
        respelt.sql = with(&tables);
        let topics = Arc::new(tables.keys().map(|name| Topic::of_view(name)).collect());
        Ok(Plan { respelt, views: Vec::new(), topics, value_bytes: Some(value_bytes) })
    }

    /// Whether one of SQLite's own virtual tables, such as `dbstat`, would answer for the collection that `word` names.
    fn is_hidden_by_sqlite(&self, word: &Word) -> bool {
        word.is_table
            && !word.is_called
            && !limits::is_reserved(&word.text)
            && self.prepare(&format!("select 1 from main.{}", quote_name(&word.text))).is_ok()
    }

    /// Prepares `sql`, and names the first table that needs a view and `is_untried`.
    fn find_missing_table(
        &self,
        sql: &str,
        purpose: Purpose,
        is_untried: impl Fn(&str) -> bool,
    ) -> Result<Option<String>> {
        match self.guarded(purpose, |connection| Ok(connection.prepare(sql)?.readonly())) {
            Ok(true) => Ok(None),
            Ok(false) => Err(Error::Sql("only reading is allowed".to_owned())),
            Err((error, denial)) => {
                let name = missing_table(&error, denial.as_ref()).filter(|name| is_untried(name));
                name.map(Some).ok_or_else(|| explain(error, denial))
            }
        }
    }

    /// Decides what the view `name` stands for in a query with these words, and makes it so.
    fn resolve_view(&mut self, name: &str, words: &[Word], purpose: Purpose) -> Result<Resolved> {
        let mut view = Resolved { select: "".into(), is_settled: true, is_ambiguous: false };
        if let Some(built_in) = views::built_in(name) {
            view.select = built_in.select(purpose).into();
        } else {
            let spellings: Vec<&Word> = words.iter().filter(|word| word.text.eq_ignore_ascii_case(name)).collect();
            let has_table = spellings.iter().any(|word| word.is_table);
            let mut meant = BTreeSet::new();
            for word in spellings.into_iter().filter(|word| word.is_table == has_table) {
                let is_exact = word.is_quoted || self.has_collection(&word.text)?;
                view.is_settled &= is_exact;
                meant.insert(
                    if is_exact { None } else { self.only_collection_like(name)? }.unwrap_or_else(|| word.text.clone()),
                );
            }
            view.is_ambiguous = meant.len() > 1;
            if view.is_ambiguous && has_table {
                return Err(ambiguous(name));
            }
            let collection = meant.first().map_or(name, String::as_str);
            let declared = Collection::load(self, collection)?.unwrap_or_else(|| Collection::new(collection));
            view.select = views::collection_select(&declared).into();
        }
        self.make_view(name, &view.select)?;
        Ok(view)
    }

    fn has_collection(&self, name: &str) -> Result<bool> {
        self.value(
            "select exists (select 1 from triplicate__records where status in (0, 1) and collection = ?1)
                 or exists (select 1 from triplicate__declarations where collection = ?1)",
            [name],
        )
    }

    /// An unquoted name that matches no collection exactly may match one in another case, as SQL users expect.
    fn only_collection_like(&self, name: &str) -> Result<Option<String>> {
        let mut alike: Vec<(String,)> = self.rows(
            "with recursive collections (name) as (
               select min(collection) from triplicate__records where status in (0, 1)
               union all select (select min(collection) from triplicate__records where status in (0, 1) and collection > name)
               from collections where name is not null)
             select name from collections where lower(name) = ?",
            [name],
        )?;
        Ok(alike.pop().filter(|_| alike.is_empty()).map(|(name,)| name))
    }

    fn make_view(&mut self, name: &str, select: &Arc<str>) -> Result<()> {
        if self.views.get(name).is_none_or(|made| made.as_ref() != Some(select)) {
            self.views_made += 1;
            self.views.insert(name.to_owned(), None);
            let quoted = quote_name(name);
            // "If exists" would also find one of SQLite's own virtual tables, and fail.
            if self.value("select exists (select 1 from sqlite_temp_schema where name = ?)", [name])? {
                self.execute_batch(&format!("drop view temp.{quoted}"))?;
            }
            self.execute_batch(&format!("create temp view {quoted} as {select}"))?;
            self.views.insert(name.to_owned(), Some(select.clone()));
        }
        Ok(())
    }
}

/// The table, in lower case, for lack of which a statement could not be prepared, if a view can stand for it.
fn missing_table(error: &rusqlite::Error, denial: Option<&Denial>) -> Option<String> {
    let missing = match (denial, error) {
        // A collection may share its name with one of SQLite's own virtual tables.
        (Some(Denial::Table(name)), _) => Some(name.as_str()),
        (_, rusqlite::Error::SqliteFailure(_, Some(text)) | rusqlite::Error::SqlInputError { msg: text, .. }) => {
            text.strip_prefix("no such table: ")
        }
        _ => None,
    };
    missing.map(str::to_ascii_lowercase).filter(|name| views::built_in(name).is_some() || !limits::is_reserved(name))
}

/// How `name` is spelt where it stands as a table.
fn spellings<'a>(name: &str, words: &'a [Word]) -> BTreeSet<&'a str> {
    let tables = words.iter().filter(|word| word.is_table && word.text.eq_ignore_ascii_case(name));
    tables.map(|word| word.text.as_str()).collect()
}

/// What `name` stands for in a shared rule. A collection is the one spelt exactly so, since which others there are
/// depends on this device's other spaces.
fn shared_select(name: &str, tokens: &[Token], words: &[Word]) -> String {
    if let Some(built_in) = views::built_in(name) {
        return built_in.select(Purpose::SharedRule);
    }
    let anywhere = || tokens.iter().map(|token| token.text.as_str()).find(|text| text.eq_ignore_ascii_case(name));
    views::collection_select(&Collection::new(spellings(name, words).pop_first().or_else(anywhere).unwrap_or(name)))
}

struct Resolved {
    select: Arc<str>,
    /// False while a later write could change which collection is meant.
    is_settled: bool,
    is_ambiguous: bool,
}

fn ambiguous(name: &str) -> Error {
    Error::Sql(format!(
        "one query cannot name two collections that differ only in case ({name:?}); read them from triplicate_records"
    ))
}

fn check_words(words: &[Word], purpose: Purpose) -> Result<()> {
    let reads = ["select", "with", "values"].into_iter().chain((purpose == Purpose::Query).then_some("explain"));
    if !words.first().is_some_and(|first| reads.into_iter().any(|keyword| first.text.eq_ignore_ascii_case(keyword))) {
        return Err(Error::Sql("only reading is allowed: a query starts with SELECT, WITH or VALUES".to_owned()));
    }
    for word in words {
        let name = word.text.to_ascii_lowercase();
        if word.is_table && !word.is_called && TABLE_FUNCTIONS.contains(&name.as_str()) {
            return Err(Error::Sql(format!(
                "{name} is SQLite's function; read a collection of that name from triplicate_records"
            )));
        }
        if name.starts_with("triplicate__") {
            return Err(Error::Sql(format!("{name} is internal")));
        }
        let is_local = views::built_in(&name)
            .map_or(name.starts_with(SEARCH_PREFIX) || name.starts_with("sqlite_"), |view| !view.is_shared);
        if purpose != Purpose::Query && is_local {
            return Err(Error::Sql(format!("a rule must be deterministic, and {name} differs between devices")));
        }
    }
    Ok(())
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
