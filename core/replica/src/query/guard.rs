//! What an app's SQL may do, enforced by SQLite's authorizer, and how it is stopped.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rusqlite::hooks::{AuthAction, AuthContext, Authorization};

use super::budget::Meter;
use super::search::SEARCH_PREFIX;
use super::vetting;
use crate::Error;

/// SQLite asks whether to stop after this many steps of its machine.
pub(super) const STEPS_PER_CHECK: i32 = 1000;
/// A rule runs inside commits, so one that never ends must not hold them up for good.
const RULE_CHECKS: u32 = 200_000;
/// The tables behind our views. Those with secrets are not among them.
const READABLE: [&str; 21] = [
    "attachments",
    "shown_attachments",
    "spaces",
    "authors",
    "members",
    "heard",
    "records",
    "conflicts",
    "log",
    "pools",
    "shares",
    "ledger",
    "statements",
    "seats",
    "numbers",
    "rules_in_force",
    "apologies",
    "confirmations",
    "batches",
    "uploads",
    "set_aside",
];
/// The virtual tables of SQLite's own that an app may use. A view with such a name would hide one.
pub(super) const TABLE_FUNCTIONS: [&str; 4] = ["json_each", "json_tree", "jsonb_each", "jsonb_tree"];
/// Functions whose results differ between devices or moments. The date functions read the clock when given `'now'`,
/// which may come from data.
const NOT_DETERMINISTIC: [&str; 16] = [
    "random",
    "randomblob",
    "changes",
    "total_changes",
    "last_insert_rowid",
    "current_date",
    "current_time",
    "current_timestamp",
    "date",
    "time",
    "datetime",
    "julianday",
    "unixepoch",
    "strftime",
    "timediff",
    "triplicate_device",
];

/// Stops queries from another thread. Clones share one flag.
#[derive(Debug, Clone, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Cancellation {
    /// One that is not cancelled yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes every query that was given this, now or later, fail with [`Error::Cancelled`](crate::Error::Cancelled).
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`Cancellation::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Purpose {
    Query,
    /// A rule that this device declared.
    Rule,
    /// A rule that an admin shared.
    SharedRule,
    /// A constraint's condition on one record or entry, which it is given as parameters.
    Check,
}

impl Purpose {
    /// Whether the SQL is someone else's, and so runs on a budget.
    pub(super) fn is_shared(self) -> bool {
        matches!(self, Self::SharedRule | Self::Check)
    }
}

/// Shared between a connection and the callbacks that it gave SQLite.
#[derive(Default)]
pub(super) struct Guard {
    /// `None` while our own SQL runs.
    pub purpose: Option<Purpose>,
    /// The only space that views show, if there is one.
    pub scope: Option<i64>,
    /// The tables and views that were read, in lower case.
    pub read: BTreeSet<String>,
    pub denial: Option<Denial>,
    pub cancellation: Option<Cancellation>,
    /// Set when the store is suspended or closed.
    pub shutdown: Cancellation,
    pub checks: u32,
    /// While someone else's SQL runs.
    pub meter: Option<Meter>,
}

pub(super) enum Denial {
    Table(String),
    Other(String),
    OverBudget(Box<Error>),
}

impl Denial {
    pub fn table_in_check() -> Self {
        Self::Other("a condition sees only its own record or entry, and cannot read a collection or view".to_owned())
    }
}

impl Guard {
    pub fn authorize(&mut self, context: &AuthContext<'_>) -> Authorization {
        let Some(purpose) = self.purpose else { return Authorization::Allow };
        self.read.extend(context.accessor.map(str::to_ascii_lowercase));
        let denial = match context.action {
            AuthAction::Select | AuthAction::Recursive => None,
            // Every view reads one of our tables.
            AuthAction::Read { table_name, .. }
                if purpose == Purpose::Check && table_name.starts_with("triplicate_") =>
            {
                Some(Denial::table_in_check())
            }
            AuthAction::Read { table_name, .. } => {
                let table = table_name.to_ascii_lowercase();
                let denial = (!is_readable(&table, context.database_name)).then(|| Denial::Table(table.clone()));
                self.read.insert(table);
                denial
            }
            AuthAction::Function { function_name } => deny_function(&function_name.to_ascii_lowercase(), purpose),
            // Virtual tables do these two inside themselves. A statement that writes is refused before it runs.
            AuthAction::Pragma { pragma_name: "data_version", pragma_value: None }
            | AuthAction::Update { table_name: "sqlite_master", .. } => None,
            _ => Some(Denial::Other("only reading is allowed".to_owned())),
        };
        let verdict = if denial.is_some() { Authorization::Deny } else { Authorization::Allow };
        self.denial = self.denial.take().or(denial);
        verdict
    }

    /// Whether the statement that just failed should run again: see [`Meter::forgive`].
    pub fn forgive(&mut self) -> bool {
        let is_forgiven = self.meter.as_mut().is_some_and(Meter::forgive);
        self.denial.take_if(|_| is_forgiven);
        is_forgiven
    }

    pub fn should_stop(&mut self) -> bool {
        let Some(purpose) = self.purpose else { return false };
        self.checks = self.checks.saturating_add(1);
        if let Some(meter) = &mut self.meter {
            if let Some(error) = meter.read() {
                self.denial = Some(Denial::OverBudget(error.into()));
                return true;
            }
        } else if purpose != Purpose::Query && self.checks > RULE_CHECKS {
            self.denial = Some(Denial::Other("the rule takes too many steps to evaluate".to_owned()));
            return true;
        }
        // A rule ends by itself, and stopping it would fail a commit or count as its verdict.
        (purpose == Purpose::Query && self.shutdown.is_cancelled())
            || self.cancellation.as_ref().is_some_and(Cancellation::is_cancelled)
    }
}

fn is_readable(table: &str, database: Option<&str>) -> bool {
    match table.strip_prefix("triplicate__") {
        Some(ours) => READABLE.contains(&ours),
        // Views are temporary, and a common table expression is in no database.
        None if database != Some("main") => {
            !table.starts_with("pragma_") && table != "dbstat" || database == Some("temp")
        }
        None => table.starts_with(SEARCH_PREFIX) || TABLE_FUNCTIONS.contains(&table) || table == "sqlite_master",
    }
}

fn deny_function(name: &str, purpose: Purpose) -> Option<Denial> {
    if matches!(name, "load_extension" | "fts3_tokenizer") || name.starts_with("sqlite3mc_") {
        return Some(Denial::Other(format!("{name}() is not allowed")));
    }
    let varies = NOT_DETERMINISTIC.contains(&name) || name.starts_with("sqlite_") || name == "triplicate_now";
    if purpose != Purpose::Query && varies {
        return Some(Denial::Other(format!("a rule must be deterministic, and {name}() is not")));
    }
    (purpose.is_shared() && !vetting::may_call(name)).then(|| Denial::Other(vetting::refusal(&format!("{name}()"))))
}
