//! Who has a seat. An event names the claims that it ends, so no clock is needed to tell.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use crate::op::{Claim, ClaimId};
use crate::{ApologyKind, Grounds, OperationId};

/// A hold or a booking that nothing has ended.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StandingClaim {
    pub id: ClaimId,
    pub operation: OperationId,
    pub holder: String,
    pub claim: Claim,
}

impl StandingClaim {
    pub fn until_ms(&self) -> Option<i64> {
        if let Claim::Hold { until_ms } = self.claim { Some(until_ms) } else { None }
    }
}

/// Puts claims that are in stamp order into the order in which they count: the earliest booking, or else the longest hold.
pub fn rank(claims: &mut [StandingClaim]) {
    claims.sort_by_key(|claim| claim.until_ms().map(Reverse));
}

/// What each booking after the first of the ranked `claims` is owed.
pub fn double_bookings(seat: &str, claims: &[StandingClaim]) -> Vec<Grounds> {
    let mut bookings = claims.iter().filter(|claim| claim.claim == Claim::Book);
    let Some(first) = bookings.next() else { return Vec::new() };
    let grounds = bookings.filter(|later| later.id.0 != first.id.0).map(|later| Grounds {
        kind: ApologyKind::DoubleBooking,
        subject: seat.to_owned(),
        cause: later.id.0,
        operations: vec![later.operation, first.operation],
        amount: None,
        message: format!("“{seat}” was booked for {}, but {} had booked it first.", later.holder, first.holder),
    });
    grounds.collect()
}
