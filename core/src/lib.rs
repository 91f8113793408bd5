//! Offline-first sync that keeps business rules.
//!
//! A [`Store`] is one SQLite file on one device. It holds [`Space`]s, each shared with other devices through a relay that
//! cannot read it. Commits never wait for the network, and the same operations give the same state in any order.
//!
//! ```
//! use std::time::Duration;
//! use triplicate::{Role, Store};
//!
//! #[derive(Default, serde::Serialize, serde::Deserialize)]
//! #[serde(default)]
//! struct Todo { title: String, done: bool }
//!
//! # let relay = triplicate_relay::Relay::ephemeral()?;
//! # let link = relay.link();
//! let phone = Store::in_memory()?.create_space(Some(&link))?;
//! let laptop = Store::in_memory()?.join(&phone.invite(Role::Writer)?)?;
//!
//! let todos = phone.records::<Todo>("todos");
//! todos.put("1", &Todo { title: "Buy milk".into(), done: false })?;
//! todos.update("1", |todo| todo.done = true)?;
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
mod host;
#[doc(hidden)]
pub mod internals;
pub mod limits;

pub use api::*;
pub use triplicate_merge::attachment::Attachment;
pub use triplicate_merge::record::ConflictKind;
pub use triplicate_merge::sequence::{Gap, GapReason};
pub use triplicate_merge::text::Splice;
pub use triplicate_merge::{ApologyId, ApologyKind, Basis, Bytes, OperationId, Verdict};
pub use triplicate_protocol::ids::{DeviceId, ParseIdError, PersonId, SpaceId};
pub use triplicate_protocol::membership::Role;
pub use triplicate_replica::attachments::cache::{AttachmentPolicy, FetchAhead};
pub use triplicate_replica::draft::undo::Left;
pub use triplicate_replica::draft::{Effect, IssuedNumber, Operation, PoolSettings, Receipt, Side, Take, Transaction};
pub use triplicate_replica::file::salvage::Salvage;
pub use triplicate_replica::journal::log::LoggedOperation;
pub use triplicate_replica::journal::reports::Shortfall;
pub use triplicate_replica::query::{Cancellation, Collection, ColumnType, Rows, SqlValue};
pub use triplicate_replica::remotes::confirmations::ConfirmationState;
pub use triplicate_replica::snapshots::due::Retention;
pub use triplicate_replica::snapshots::erasures::Erasure;
pub use triplicate_replica::state::apologies::details::ApologyEntry;
pub use triplicate_replica::state::rules::{Rule, RuleInfo};
pub use triplicate_replica::state::sequences::hand::Sequence;
pub use triplicate_replica::state::texts::reading::{Text, TextChanges, TextCursor};
pub use triplicate_replica::state::texts::units::TextUnit;
pub use triplicate_replica::state::texts::versions::TextVersion;
pub use triplicate_replica::tracking::{Change, ChangeCursor, Changes};
pub use triplicate_replica::{Error, RefusalReason, Result};
pub use triplicate_sync::{Compaction, Connection, Trimmed};
