//! Who belongs to a space: signed entries that name their parents, and the roster that they add up to.
//!
//! The roster is a function of the set of entries, so the relay and every device reach the same one.

mod action;
mod devices;
mod entry;
mod envelope;
mod graph;
mod home;
mod judge;
mod notes;
mod people;
mod revocation;
mod roster;
mod summary;
mod trims;

pub use action::{Action, SealedName};
pub use entry::{Entry, Role, UncheckedEntry};
pub use envelope::{Envelope, Recipient};
pub use home::Listing;
pub use notes::{Note, SealedRule};
pub use people::Person;
pub use roster::Roster;
pub use summary::{Invitation, InviteState, Member};
pub use trims::Trim;
