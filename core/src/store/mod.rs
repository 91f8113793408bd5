//! One device's SQLite file: the log, its projection, and the state of sync.
//!
//! [`Db`] is the one connection that writes. Each file here adds the methods for one group of tables.

mod apologies;
mod claims;
pub(crate) mod confirmations;
mod conflicts;
mod db;
pub(crate) mod digest;
mod engine;
mod foreign_writes;
mod forget;
mod inbound;
mod keyring;
mod ledger;
mod log;
pub(crate) mod membership;
mod moves;
pub(crate) mod open;
pub(crate) mod outbound;
mod packer;
mod packs;
mod rebuild;
mod record_codec;
mod records;
pub(crate) mod restore;
mod revocations;
mod rules;
pub(crate) mod salvage;
mod seats;
pub(crate) mod signals;
mod slots;
pub(crate) mod spaces;
mod splitting;
mod statements;
mod texts;
#[cfg(test)]
mod unchecked_promises;
pub(crate) mod unread;
pub(crate) mod upkeep;

pub use db::Disk;
pub(crate) use db::{Db, Durability, Environment, SpaceRef};
pub(crate) use engine::Engine;
pub(crate) use inbound::{Page, Source};
pub(crate) use ledger::PoolState;
pub use packer::Compaction;
pub(crate) use records::POOL_SETTINGS;
pub(crate) use slots::read_newest;
pub(crate) use texts::TextKey;

/// Decodes a value that this store wrote.
fn stored<'a, T: serde::Deserialize<'a>>(bytes: &'a [u8]) -> crate::Result<T> {
    triplicate_protocol::codec::decode("row", bytes).map_err(crate::Error::corrupt)
}

/// The blob in column `index`, decoded.
fn stored_at<T: serde::de::DeserializeOwned>(row: &rusqlite::Row<'_>, index: usize) -> crate::Result<T> {
    stored(row.get_ref(index)?.as_blob().map_err(crate::Error::corrupt)?)
}

/// Like [`stored_at`], for a column that may be null.
fn maybe_stored_at<T: serde::de::DeserializeOwned>(row: &rusqlite::Row<'_>, index: usize) -> crate::Result<Option<T>> {
    row.get_ref(index)?.as_blob_or_null().map_err(crate::Error::corrupt)?.map(stored).transpose()
}

/// Where the `index`th effect of an operation sorts among all effects.
fn position(origin: triplicate_merge::Origin, index: usize) -> Vec<u8> {
    [&origin.to_bytes()[..], &(index as u32).to_be_bytes()].concat()
}
