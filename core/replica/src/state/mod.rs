//! The projection: what the journal's operations add up to. A rebuild makes it again.

pub mod apologies;
pub mod claims;
pub mod digest;
pub mod export;
pub mod ledger;
pub mod merging;
pub mod rebuild;
pub mod records;
pub mod risks;
pub mod rules;
pub mod seats;
pub mod sequences;
pub mod share_targets;
pub mod statements;
pub mod texts;
pub(crate) mod tombstones;

/// Rises whenever the tables change, or what they hold for the same operations. The next opening then rebuilds them.
pub(crate) const VERSION: i64 = 8;
pub(crate) const SCHEMA: &str = include_str!("schema.sql");
