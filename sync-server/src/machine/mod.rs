//! The relay's side of the protocol, as a state machine with no sockets, clock or randomness of its own.
//!
//! A driver makes one [`Node`], and a [`Session`] for each connection. It sends a session's [`Output::replies`] in
//! order, and calls [`Session::changed`] on every other session that has [`Output::changed`] open. A server also
//! calls [`Node::drop_history`] and [`Node::scrub`] now and then, so that a trim's grace ends with nobody connected,
//! [`Node::sweep`], so that the bytes of deleted attachments go, and [`Node::store_visits`]. One with a webhook calls
//! [`Node::start_waking`], which says what else it must call.

mod admission;
mod amend;
mod attachments;
mod crowding;
mod dropping;
mod fairness;
mod history;
mod line;
mod node;
mod open;
mod open_space;
mod push;
mod rate;
mod recent;
mod room;
mod session;
mod ticket;
mod trims;
mod turn;
mod visits;
mod wakes;

pub use attachments::{Reach, Transfer};
pub(crate) use history::how_many_fit;
pub use node::{FixedGate, Gate, Node};
pub(crate) use node::{load_roster, roster_version};
pub use session::{Output, Session};
pub(crate) use trims::names_chunk;
pub(crate) use wakes::is_member;
pub use wakes::{Delivery, Post, WakeTimes};
