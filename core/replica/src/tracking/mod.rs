//! Which records have changed, and in what order, for readers that keep a copy.
//!
//! A space is tracked from the first time that someone asks for its changes.

mod cursor;
pub(crate) mod noting;
mod reading;
mod runs;

pub use cursor::ChangeCursor;
pub use noting::start;
pub use reading::{Change, Changes, read};
