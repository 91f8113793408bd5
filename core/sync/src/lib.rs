//! A device's side of the protocol, and its background work, as state machines over a replica.
//!
//! Nothing here starts a thread, opens a socket or reads a clock, so a simulator runs the code that ships. Apps use the
//! `triplicate` crate instead; this one follows its needs and is not a stable API.
#![expect(missing_docs, reason = "only what `triplicate` passes on is documented in full")]

pub mod backoff;
mod channel;
mod client;
mod conversation;
mod entries;
mod flow;
mod handshake;
mod packing;
mod pruning;
mod routes;
mod session;
mod status;
pub mod transfers;
mod trimming;

pub use client::{Client, TokenProvider};
pub use conversation::Conversation;
pub use packing::{Compaction, Packing};
pub use routes::Routes;
pub use session::Session;
pub use status::{Checkpoint, Connection, SpaceStatus};
pub use trimming::{Trimmed, Trimming};
pub use triplicate_replica::snapshots::making::TrimRequest;
