//! The Rust API: records, SQL, text and sync.

mod declarations;
mod forgetting;
mod growth;
mod large_records;
mod layers;
mod live_queries;
mod long_texts;
mod opening;
mod properties;
mod records;
mod search;
mod sql;
mod suspending;
mod syncing;
mod text;
mod text_index;
mod traces;

use triplicate::{Result, Space, Store, Transaction};

fn alone() -> Space {
    Store::in_memory().unwrap().create_space(None).unwrap()
}

fn edit(space: &Space, build: impl for<'a, 'b> FnOnce(&'a mut Transaction<'b>) -> Result<&'a mut Transaction<'b>>) {
    space.transact(|tx| build(tx).map(drop)).unwrap();
}

fn strings(space: &Space, sql: &str) -> Vec<String> {
    space.query(sql, ()).unwrap_or_else(|error| panic!("{sql}: {error}")).parse().unwrap()
}
