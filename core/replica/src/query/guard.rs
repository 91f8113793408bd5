//! What an app's SQL may do, enforced by SQLite's authorizer, and how it is stopped.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rusqlite::hooks::{AuthAction, AuthContext, Authorization};

use super::search::SEARCH_PREFIX;

/// SQLite asks whether to stop after this many steps of its machine.
pub(super) const STEPS_PER_CHECK: i32 = 1000;
/// A rule runs inside commits, so one that never ends must not hold them up for good.
const RULE_CHECKS: u32 = 200_000;
/// The tables behind our views. Those with secrets are not among them.
const READABLE: [&str; 19] = [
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
}

pub(super) enum Denial {
    Table(String),
    Other(String),
}

impl Guard {
    pub fn authorize(&mut self, context: &AuthContext<'_>) -> Authorization {
        let Some(purpose) = self.purpose else { return Authorization::Allow };
        self.read.extend(context.accessor.map(str::to_ascii_lowercase));
        let denial = match context.action {
            AuthAction::Select | AuthAction::Recursive => None,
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

    pub fn should_stop(&mut self) -> bool {
        let Some(purpose) = self.purpose else { return false };
        self.checks = self.checks.saturating_add(1);
        if purpose != Purpose::Query && self.checks > RULE_CHECKS {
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
    (purpose != Purpose::Query && varies)
        .then(|| Denial::Other(format!("a rule must be deterministic, and {name}() is not")))
}
