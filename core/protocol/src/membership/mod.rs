//! Who belongs to a space: signed entries that name their parents, and the roster that they add up to.
//!
//! The roster is a function of the set of entries, so the relay and every device reach the same one.

mod entry;
mod graph;
mod judge;
mod notes;
mod revocation;
mod roster;
mod trims;

pub use entry::{Action, Entry, Envelope, Recipient, Role, SealedName, UncheckedEntry};
pub use notes::Note;
pub use roster::{Invitation, InviteState, Member, Roster};
pub use trims::Trim;
