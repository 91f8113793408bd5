//! A person's keys, and the signed statements that say which devices are theirs.

mod card;
mod root;

pub use card::{Card, DeviceKeys, Generation, Link, Pairing};
pub use root::{Root, Vault};
