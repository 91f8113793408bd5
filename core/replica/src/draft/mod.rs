//! Turning what an app asks for into an operation, checked against what this device has seen.
//!
//! A transaction drafts on copies, so a refusal leaves nothing to undo. The finished operation is then merged like any
//! other device's.

mod apologies;
mod diff;
mod drafted_records;
mod inside;
mod json;
mod matching;
mod operation;
mod owned;
mod pools;
mod records;
mod seats;
mod sequences;
mod statements;
mod text;
mod transaction;
pub mod undo;
mod update;

pub use diff::splices_between;
pub use json::read_json;
pub use operation::{Effect, Operation};
pub use owned::{Built, Draft, commit_each};
pub use pools::PoolSettings;
pub use records::{Side, record_key};
pub use sequences::{IssuedNumber, reserve_numbers};
pub use statements::{Unclosed, close_part, longest_statement};
pub use transaction::{Confirming, Receipt, Take, Transaction};
