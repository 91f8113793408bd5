//! Triplicate's API for Swift, Kotlin and Python. `bindings/README.md` gives its conventions.
//!
//! Everything has the name that it has in the `triplicate` crate, and is documented there. Comments here say what differs.

mod arguments;
mod attachment_streams;
mod attachments;
mod enums;
mod error;
mod feed;
mod logging;
mod mirror;
mod person;
mod records;
mod rows;
mod space;
mod store;
mod text;
mod transaction;
mod trims;
mod watch;
mod workers;

use error::{Result, TriplicateError};

uniffi::setup_scaffolding!();
