//! Sequences: numbers that devices reserve in blocks through the relay, and then issue offline.

mod gaps;

pub use gaps::{Gap, GapReason, Gaps};
use serde::{Deserialize, Serialize};

use crate::limits::{BLOCK_NUMBERS, HIGHEST_NUMBER, check_collection, check_id, check_name};
use crate::op::{RecordKey, require};
use crate::{ApologyKind, Dot, Grounds, OperationId, Result};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum NumberEvent {
    /// Gives the author a block. It also says that the author has given up what it held below `holds_from`.
    Reserve { first: i64, last: i64, holds_from: i64 },
    /// `to` is the record and its field. A trim takes that out once the record is erased.
    Issue { number: i64, to: Option<(RecordKey, String)> },
    /// No number up to here is issued from now on.
    Skip { through: i64 },
}

impl NumberEvent {
    /// The highest number that it spends.
    pub fn last(&self) -> i64 {
        let (Self::Reserve { last, .. } | Self::Issue { number: last, .. } | Self::Skip { through: last }) = self;
        *last
    }

    pub fn validate(&self) -> Result<()> {
        require((1..=HIGHEST_NUMBER).contains(&self.last()), "a sequence's numbers run from 1 to 2^53 - 1")?;
        match self {
            Self::Reserve { first, last, holds_from } => require(
                0 < *holds_from && holds_from <= first && first <= last && last - first < BLOCK_NUMBERS,
                "a block of numbers is malformed",
            ),
            Self::Issue { to: Some((key, field)), .. } => check_collection(&key.collection)
                .and(check_id("a record id", &key.id))
                .and(check_name("a field name", field)),
            Self::Issue { .. } | Self::Skip { .. } => Ok(()),
        }
    }
}

/// What `cause` is owed, whose operation `later` issued a number that `first` had.
pub fn issued_twice(sequence: &str, number: i64, cause: Dot, [later, first]: [OperationId; 2]) -> Grounds {
    Grounds {
        kind: ApologyKind::NumberIssuedTwice,
        subject: sequence.to_owned(),
        cause,
        operations: if later == first { vec![later] } else { vec![later, first] },
        amount: None,
        message: format!("Number {number} of “{sequence}” was issued a second time."),
    }
}
