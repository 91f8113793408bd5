//! Triplicate's formats and wire protocol, shared by devices and the relay.
//!
//! Nothing here does I/O, reads a clock or draws randomness of its own, so a simulator can drive all of it.
//! Apps use the `triplicate` crate instead; this one follows its needs and is not a stable API.

pub mod attachment;
pub mod batch;
pub mod codec;
pub mod crypto;
mod error;
pub mod ids;
pub mod limits;
pub mod link;
pub mod membership;
pub mod person;
pub mod report;
pub mod wire;

pub use error::ProtocolError;
