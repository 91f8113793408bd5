//! Confirming an operation through a relay that cannot read it: catch up, check, append if nothing related came since.

use std::sync::Arc;
use std::time::Duration;

use triplicate_protocol::ids::SpaceId;

use super::backoff::Backoff;
use super::{Client, Deadline};
use crate::draft::{self, Confirming, Drafted};
use crate::store::confirmations::{self, Outcome};
use crate::store::{Durability, unread};
use crate::{Error, Receipt, Result, Transaction};

/// After being overtaken this often, an attempt stops yielding to guesses. It can then lose only to another
/// confirmation that succeeded, and the relay gives a turn to a device that keeps losing to those.
const ATTEMPTS_THAT_HEED_GUESSES: u32 = 2;
/// Short, so that a device that has lost often does not keep losing to newcomers.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

pub(crate) enum Attempt {
    /// On disk, and the session will send it. The receipt holds if the relay accepts it.
    Recorded(Receipt),
    /// Its uniquifier was already used, so there is nothing to send.
    Repeat(Receipt),
}

/// Checks the operation against the state, and records one attempt.
pub(crate) fn attempt(
    client: &Client,
    space: SpaceId,
    confirming: Confirming,
    heeds_guesses: bool,
    build: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
) -> Result<Attempt> {
    client.engine.write_space(space, Durability::Full, |db, space| {
        db.check_can_confirm(space)?;
        match draft::draft(db, space, Some(confirming), build)? {
            Drafted::Repeat(receipt) => Ok(Attempt::Repeat(receipt)),
            Drafted::New(op, bytes) => {
                db.record_attempt(space, &op, bytes, heeds_guesses).map(|()| Attempt::Recorded(Receipt::of(&op, false)))
            }
        }
    })
}

/// Whether confirming must wait for another member to hand over a key.
pub(super) fn awaits_key(client: &Client, space: SpaceId) -> Result<bool> {
    let (trust, me) = (client.engine.trust(space)?, client.engine.identity.device());
    client.engine.read_space(space, |sql, space| unread::awaits_key(sql, space, &trust, me))
}

pub(crate) async fn confirm(
    client: &Arc<Client>,
    space: SpaceId,
    deadline: Deadline,
    mut build: impl FnMut(&mut Transaction<'_>) -> Result<()>,
) -> Result<Receipt> {
    let waiter = client.waiter(space)?;
    let turn = client.confirming_turn(space);
    let _turn = tokio::select! {
        biased;
        turn = turn.lock() => turn,
        over = client.sleep(deadline) => {
            return over.and(Err(Error::Timeout("earlier confirmations were still under way".to_owned())));
        }
    };
    let id = triplicate_merge::operation_id((client.engine.environment.clock)(), client.engine.random());
    let outcome = || client.engine.read_space(space, |sql, space| confirmations::outcome(sql, space, id));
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
        if awaits_key(client, space)? {
            match waiter.until(checkpoint.ask, deadline, |_| Ok((!awaits_key(client, space)?).then_some(()))).await {
                Ok(()) => continue,
                Err(Error::Timeout(_)) => return Err(unread::key_has_not_come()),
                Err(error) => return Err(error),
            }
        }
        let confirming = Confirming { id, relay_now_ms: checkpoint.relay_now_ms };
        let receipt =
            match attempt(client, space, confirming, backoff.failures() < ATTEMPTS_THAT_HEED_GUESSES, &mut build)? {
                Attempt::Recorded(receipt) => receipt,
                Attempt::Repeat(receipt) => return Ok(receipt),
            };
        let settled = waiter
            .until(checkpoint.ask, deadline, |_| Ok(Some(outcome()?).filter(|it| !matches!(it, Outcome::InDoubt))));
        match settled.await {
            Ok(Outcome::Done) => return Ok(receipt),
            Ok(Outcome::Refused(refusal)) => return Err(refusal),
            Ok(Outcome::Overtaken) => overtaken = Some(receipt),
            // Whatever ended the wait, the attempt is on disk and may yet count.
            Ok(Outcome::InDoubt) | Err(_) => return Err(Error::InDoubt(id)),
        }
        client.sleep(Deadline::after(backoff.next(LONGEST_PAUSE, client.engine.random())).or_sooner(deadline)).await?;
    }
}
