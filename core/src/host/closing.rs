//! Confirming an operation whose statement may be too large to send, by first closing parts of its period.

use std::sync::Arc;

use triplicate_protocol::ids::SpaceId;
use triplicate_replica::draft::{Unclosed, close_part, longest_statement};

use super::confirm::confirm;
use super::{Call, Host};
use crate::internals::{Built, Draft};
use crate::{Error, Receipt, RefusalReason, Result};

fn is_too_large(error: &Error) -> bool {
    matches!(error, Error::LimitExceeded { .. } | Error::Refused { reason: RefusalReason::TooLarge, .. })
}

pub(crate) async fn confirm_in_parts(
    host: &Arc<Host>,
    space: SpaceId,
    call: Call,
    mut build: impl FnMut(Draft) -> Built,
) -> Result<Receipt> {
    loop {
        let mut longest = None;
        let whole = confirm(host, space, call, |draft| {
            let (mut draft, built) = build(draft);
            longest =
                draft.run(|transaction| Ok(longest_statement(transaction))).ok().flatten().filter(|_| built.is_ok());
            (draft, built)
        });
        match (whole.await, longest) {
            (Err(error), Some(unclosed)) if is_too_large(&error) && unclosed.entries > 1 => {
                close_parts(host, space, call, &unclosed).await?;
            }
            (outcome, _) => return outcome,
        }
    }
}

/// Finds a size that fits by halving, and closes parts of that size until no more than one is left.
async fn close_parts(host: &Arc<Host>, space: SpaceId, call: Call, unclosed: &Unclosed) -> Result<()> {
    let (mut most, mut left) = (unclosed.entries.div_ceil(2), 0);
    loop {
        let part = |draft: Draft| draft.build(|it| close_part(it, unclosed, most).map(|rest| left = rest));
        match confirm(host, space, call, part).await {
            Ok(_) if left <= most => return Ok(()),
            Ok(_) => {}
            Err(error) if is_too_large(&error) && most > 1 => most = most.div_ceil(2),
            // The caller's own operation is not in doubt: it has not been accepted.
            Err(Error::InDoubt(_)) => {
                return Err(Error::Timeout("the period is closed only in part; close it again to go on".to_owned()));
            }
            Err(error) => return Err(error),
        }
    }
}
