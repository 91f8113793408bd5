//! Confirming an operation through a relay that cannot read it: catch up, check, append if nothing related came since.

use std::sync::Arc;
use std::time::Duration;

use triplicate_merge::operation_id;
use triplicate_protocol::ids::SpaceId;
use triplicate_replica::draft::Confirming;
use triplicate_replica::remotes::confirmations::{self, Outcome};
use triplicate_replica::trust::unread;
use triplicate_sync::backoff::Backoff;

use super::{Call, Deadline, Host};
use crate::internals::{Built, Draft};
use crate::{Error, Receipt, Result};

/// After being overtaken this often, an attempt stops yielding to guesses. It can then lose only to another
/// confirmation that succeeded, and the relay gives a turn to a device that keeps losing to those.
const ATTEMPTS_THAT_HEED_GUESSES: u32 = 2;
/// Short, so that a device that has lost often does not keep losing to newcomers.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Whether confirming must wait for another member to hand over a key.
pub(super) fn awaits_key(host: &Host, space: SpaceId) -> Result<bool> {
    let (trust, me) = (host.replica.trust(space)?, host.replica.device());
    host.replica.read_space(space, |sql, space| unread::awaits_key(sql, space, &trust, me))
}

pub(crate) async fn confirm(
    host: &Arc<Host>,
    space: SpaceId,
    call: Call,
    mut build: impl FnMut(Draft) -> Built,
) -> Result<Receipt> {
    let (waiter, deadline) = (host.waiter(space, call)?, call.deadline);
    let turn = host.confirming.lock().entry(space).or_default().clone();
    let _turn = tokio::select! {
        biased;
        turn = turn.lock() => turn,
        over = host.sleep(deadline) => {
            return over.and(Err(Error::Timeout("earlier confirmations were still under way".to_owned())));
        }
    };
    let id = operation_id(host.replica.now_ms(), host.replica.random());
    let outcome = || host.replica.read_space(space, |sql, space| confirmations::outcome(sql, space, id));
    let mut backoff = Backoff::starting_at(Duration::from_millis(4));
    let mut overtaken = None;
    loop {
        let checkpoint = waiter.checkpoint(deadline).await?;
        // An overtaken attempt can come back, when another device refills a relay that had accepted it.
        if let Some(receipt) = overtaken.take()
            && matches!(outcome()?, Outcome::Done)
        {
            return Ok(receipt);
        }
        if awaits_key(host, space)? {
            match waiter.until(checkpoint.ask, deadline, |_| Ok((!awaits_key(host, space)?).then_some(()))).await {
                Ok(()) => continue,
                Err(Error::Timeout(_)) => return Err(unread::key_has_not_come()),
                Err(error) => return Err(error),
            }
        }
        let confirming = Confirming { id, relay_now_ms: checkpoint.relay_now_ms };
        let (draft, built) = build(Draft::begin(&host.replica, space, Some(confirming))?);
        let receipt = draft.record_attempt(built, backoff.failures() < ATTEMPTS_THAT_HEED_GUESSES)?;
        if receipt.duplicate {
            return Ok(receipt);
        }
        let settled = waiter
            .until(checkpoint.ask, deadline, |_| Ok(Some(outcome()?).filter(|it| !matches!(it, Outcome::InDoubt))));
        match settled.await {
            Ok(Outcome::Done) => return Ok(receipt),
            Ok(Outcome::Refused(refusal)) => return Err(refusal),
            Ok(Outcome::Overtaken) => overtaken = Some(receipt),
            // Whatever ended the wait, the attempt is on disk and may yet count.
            Ok(Outcome::InDoubt) | Err(_) => return Err(Error::InDoubt(id)),
        }
        host.sleep(Deadline::after(backoff.next(LONGEST_PAUSE, host.replica.random())).or_sooner(deadline)).await?;
    }
}
