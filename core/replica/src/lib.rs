//! One device's SQLite file. Nothing here starts a thread, opens a socket or reads the system's clock.
//!
//! A [`Replica`] lends out connections. A function that takes a [`Db`] runs inside a write transaction, and one that
//! takes a connection only reads. Each table is written by one folder, and `file` alone handles them all at once.
//!
//! Apps use the `triplicate` crate instead; this one follows its needs and is not a stable API.
#![expect(missing_docs, reason = "only what `triplicate` passes on is documented in full")]

pub mod attachments;
mod db;
pub mod draft;
mod error;
pub mod file;
pub mod journal;
pub mod notices;
mod other_processes;
pub mod query;
pub mod remotes;
mod replica;
pub mod snapshots;
pub mod spaces;
pub mod state;
mod statements;
pub mod tracking;
pub mod trust;
mod writer;

pub use db::{Db, Disk, Durability, Environment};
pub use error::{Error, RefusalReason, Result, contain};
pub use replica::{Listener, Replica};
pub use statements::Statements;
