//! Finding which views an app's SQL needs, and making them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use triplicate_merge::limits;

use super::{Plan, SqlConnection, explain};
use crate::query::guard::{Denial, TABLE_FUNCTIONS};
use crate::query::respelling::Respelt;
use crate::query::search::SEARCH_PREFIX;
use crate::query::words::{Word, tokens, words};
use crate::query::{Collection, Purpose, Topic, quote_name, views};
use crate::statements::Statements;
use crate::{Error, Result};

const CACHED_PLANS: usize = 64;

impl SqlConnection {
    pub(super) fn plan(&mut self, sql: &str, purpose: Purpose) -> Result<Arc<Plan>> {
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

    /// Whether one of SQLite's own virtual tables, such as `dbstat`, would answer for the collection that `word` names.
    pub(super) fn is_hidden_by_sqlite(&self, word: &Word) -> bool {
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
pub(super) fn missing_table(error: &rusqlite::Error, denial: Option<&Denial>) -> Option<String> {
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

struct Resolved {
    select: Arc<str>,
    /// False while a later write could change which collection is meant.
    is_settled: bool,
    is_ambiguous: bool,
}

pub(super) fn ambiguous(name: &str) -> Error {
    Error::Sql(format!(
        "one query cannot name two collections that differ only in case ({name:?}); read them from triplicate_records"
    ))
}

pub(super) fn check_words(words: &[Word], purpose: Purpose) -> Result<()> {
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
