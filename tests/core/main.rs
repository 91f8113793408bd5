//! The Rust API: records, SQL, text and sync.

mod changes;
mod declarations;
mod files;
mod forgetting;
mod growth;
mod large_records;
mod layers;
mod lists;
mod live_queries;
mod long_texts;
mod nested;
mod opening;
mod properties;
mod records;
mod search;
mod sql;
mod store_status;
mod suspending;
mod syncing;
mod text;
mod text_index;
mod traces;
mod tutorial;
mod typed;
mod undo;

use serde_json::Value;
use triplicate::{ConflictKind, Result, Space, Store, Transaction};

fn alone() -> Space {
    Store::in_memory().unwrap().create_space(None).unwrap()
}

fn edit(space: &Space, build: impl for<'a, 'b> FnOnce(&'a mut Transaction<'b>) -> Result<&'a mut Transaction<'b>>) {
    space.transact(|tx| build(tx).map(drop)).unwrap();
}

fn record(space: &Space) -> Value {
    space.get("c", "r").unwrap().unwrap_or_default()
}

fn conflicts(space: &Space) -> Vec<(ConflictKind, Value)> {
    space.conflicts().unwrap().into_iter().map(|conflict| (conflict.kind, conflict.other.unwrap_or_default())).collect()
}

fn strings(space: &Space, sql: &str) -> Vec<String> {
    space.query(sql, ()).unwrap_or_else(|error| panic!("{sql}: {error}")).parse().unwrap()
}
