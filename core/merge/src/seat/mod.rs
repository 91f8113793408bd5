//! Who has a seat. An event names the claims that it ends, so no clock is needed to tell.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::OperationId;
use crate::op::{Claim, ClaimId, SeatEvent};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Happening {
    pub id: ClaimId,
    pub operation: OperationId,
    pub event: SeatEvent,
}

/// The claims that nothing has ended, the one that holds first: the earliest booking, or else the longest hold.
///
/// `happenings` are in stamp order, each with whether it is void. A void one claims nothing, but what it ended stays ended.
pub fn standing_claims(happenings: &[(Happening, bool)]) -> Vec<&Happening> {
    let ended: BTreeSet<&ClaimId> = happenings.iter().flat_map(|(happening, _)| &happening.event.ends).collect();
    let mut claims: Vec<&Happening> = happenings
        .iter()
        .filter(|(happening, is_void)| !is_void && happening.event.claim.is_some() && !ended.contains(&happening.id))
        .map(|(happening, _)| happening)
        .collect();
    claims.sort_by_key(|happening| match happening.event.claim {
        Some(Claim::Hold { until_ms }) => Some(std::cmp::Reverse(until_ms)),
        _ => None,
    });
    claims
}
