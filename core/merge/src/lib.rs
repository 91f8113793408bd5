//! Triplicate's operations, and how they combine. Nothing here reads a clock, a disk or the order of arrival.
//!
//! Apps use the `triplicate` crate instead; this one follows its needs and is not a stable API.
#![expect(missing_docs, reason = "only what `triplicate` passes on is documented in full")]

mod apology;
pub mod attachment;
pub mod counter;
pub mod erasure;
mod error;
mod identity;
mod json;
pub mod limits;
pub mod list;
pub mod nested;
pub mod op;
pub mod oversize;
pub mod pack;
pub mod pool;
pub mod record;
pub mod seat;
pub mod sequence;
pub mod set;
pub mod snapshot;
pub mod text;
pub mod value;

pub use apology::{ApologyKind, Basis, Family, Grounds, REACTING, SETTLING, Verdict, settling_uniquifier};
pub use error::{Error, Result, contain};
pub use identity::{ApologyId, Brief, Dot, OperationId, Origin, Run, Stamp, operation_id};
pub use json::{Bytes, Json, from_json, not_finite, too_deep, tree_of};

/// Sums are kept exactly, and shown clamped, so overflow gives one result in any order.
pub fn clamp(sum: i128) -> i64 {
    i64::try_from(sum).unwrap_or(if sum < 0 { i64::MIN } else { i64::MAX })
}
