//! Offline-first sync that keeps business rules.
//!
//! A [`Store`] is one SQLite file on one device. It holds [`Space`]s, each shared with other devices through a relay that
//! cannot read it. Commits never wait for the network, and the same operations give the same state in any order.
//!
//! ```
//! use std::time::Duration;
//! use serde_json::json;
//! use triplicate::{Role, Store};
//!
//! # let relay = triplicate_relay::Relay::ephemeral()?;
//! # let link = relay.link();
//! let phone = Store::in_memory()?.create_space(Some(&link))?;
//! let laptop = Store::in_memory()?.join(&phone.invite(Role::Writer)?)?;
//!
//! phone.put("todos", "1", &json!({"title": "Buy milk", "done": false}))?;
//! phone.sync(Duration::from_secs(30)).wait()?;
//! laptop.sync(Duration::from_secs(30)).wait()?;
//!
//! let titles: Vec<String> = laptop.query("select data ->> 'title' from todos", ())?.parse()?;
//! assert_eq!(titles, ["Buy milk"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Handles are cheap to clone, and `Send + Sync`. Calls that only touch the disk block. Calls that wait for something
//! return a [`Task`], to `.wait()` on a plain thread or `.await` on any executor.

mod api;
#[doc(hidden)]
pub mod binding;
mod draft;
mod error;
#[doc(hidden)]
pub mod forgery;
pub mod limits;
#[doc(hidden)]
pub mod simulation;
mod sql;
mod store;
mod sync;

pub use api::*;
pub use draft::text::{TextUnit, TextVersion};
pub use draft::{Effect, Operation, PoolSettings, Receipt, Side, Take, Transaction};
pub use error::{Error, RefusalReason, Result};
pub use sql::{Cancellation, Collection, ColumnType, Rows, SqlValue};
pub use store::Compaction;
pub use store::confirmations::ConfirmationState;
pub use store::salvage::Salvage;
pub use sync::Connection;
pub use triplicate_merge::record::ConflictKind;
pub use triplicate_merge::text::Splice;
pub use triplicate_merge::{ApologyId, ApologyKind, Basis, Bytes, OperationId, Verdict};
pub use triplicate_protocol::ids::{DeviceId, ParseIdError, SpaceId};
pub use triplicate_protocol::membership::Role;
