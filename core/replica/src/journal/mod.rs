//! The operation log: all that this device has committed or received, as it was signed.
//!
//! An operation of this device's waits in the [`outbox`], and leaves it sealed in one of the [`batches`]. Others' come
//! [`inbound`]. A batch is merged or [`set_aside`], and stays until one of the [`packs`] replaces it.

pub(crate) mod authors;
pub mod batches;
pub mod feeds;
pub mod inbound;
pub mod log;
pub mod outbox;
pub mod packs;
pub mod reports;
pub mod set_aside;
