//! Keeping this device's shares and its numbers in hand at their targets while it is connected.

use std::sync::Arc;
use std::time::Duration;

use triplicate_protocol::ids::SpaceId;
use triplicate_replica::draft::reserve_numbers;
use triplicate_replica::query::Topic;
use triplicate_replica::state::sequences::hand;
use triplicate_replica::state::share_targets;
use triplicate_sync::backoff::EAGER;

use super::{Call, Deadline, Host, confirm};
use crate::internals::{Built, Draft};
use crate::{Connection, DeviceId, Error, Receipt, Result};

/// How long one round may take.
const ROUND_PATIENCE: Duration = Duration::from_secs(10);
/// Each confirmation takes a round trip, but one for more pools is more often overtaken.
const POOLS_AT_ONCE: usize = 100;

/// The spaces whose targets are kept in the background. The caller is [in it](Host::in_background).
fn targeted(host: &Host) -> Result<Vec<SpaceId>> {
    if host.client.is_paused() { Ok(Vec::new()) } else { host.replica.read(|sql| share_targets::targeted_spaces(sql)) }
}

pub(super) fn has_targets(host: &Host) -> Result<bool> {
    Ok(!targeted(host)?.is_empty())
}

/// Closes the pools' gaps as they are inside the draft, which may differ from what prompted it.
fn close_gaps(mut draft: Draft, me: DeviceId, pools: &[&str], draws: bool) -> Built {
    let gaps = draft.read(|sql, space| share_targets::gaps(sql, space, me));
    draft.build(|transaction| {
        let mut gaps = gaps?;
        gaps.retain(|(pool, gap)| (*gap > 0) == draws && pools.contains(&pool.as_str()));
        if gaps.is_empty() {
            return Err(Error::Aborted("the shares are already at their targets".to_owned()));
        }
        transaction.name(if draws { "top-up-share" } else { "return-share" })?;
        gaps.iter().try_for_each(|(pool, gap)| {
            if draws { transaction.allot(pool, me, *gap) } else { transaction.return_share(pool, -gap) }.map(drop)
        })
    })
}

/// Says whether there was anything to do.
pub(crate) async fn meet_targets(host: &Arc<Host>, space: SpaceId, call: Call) -> Result<bool> {
    Ok(top_up_numbers(host, space, call).await? | meet_share_targets(host, space, call).await?)
}

/// A policy that cannot be followed just now is not the caller's failure.
fn as_policy(outcome: Result<Receipt>) -> Result<()> {
    match outcome {
        Err(Error::Aborted(_) | Error::Insufficient { .. } | Error::NotAllowed(_) | Error::BrokenRule { .. }) => Ok(()),
        outcome => outcome.map(drop),
    }
}

async fn top_up_numbers(host: &Arc<Host>, space: SpaceId, call: Call) -> Result<bool> {
    let is_low = !host.replica.read_space(space, |sql, space| hand::running_low(sql, space))?.is_empty();
    if is_low && !confirm::awaits_key(host, space)? {
        as_policy(confirm::confirm(host, space, call, |draft| draft.build(reserve_numbers)).await)?;
    }
    Ok(is_low)
}

async fn meet_share_targets(host: &Arc<Host>, space: SpaceId, call: Call) -> Result<bool> {
    let me = host.replica.device();
    let gaps = host.replica.read_space(space, |sql, space| share_targets::gaps(sql, space, me))?;
    for draws in [false, true] {
        let pools = Vec::from_iter(gaps.iter().filter(|(_, gap)| (*gap > 0) == draws).map(|(pool, _)| pool.as_str()));
        let mut groups = Vec::from_iter(pools.chunks(POOLS_AT_ONCE));
        while let Some(pools) = groups.pop() {
            let outcome = match draws {
                true if confirm::awaits_key(host, space)? => break,
                true => confirm::confirm(host, space, call, |draft| close_gaps(draft, me, pools, true)).await,
                false => Draft::begin(&host.replica, space, None).and_then(|draft| {
                    let (draft, built) = close_gaps(draft, me, pools, false);
                    draft.commit(built)
                }),
            };
            match outcome {
                // One pool must not hold up the rest.
                Err(Error::Insufficient { .. } | Error::BrokenRule { .. }) if pools.len() > 1 => {
                    groups.extend(pools.chunks(pools.len().div_ceil(2)));
                }
                outcome => as_policy(outcome)?,
            }
        }
    }
    Ok(!gaps.is_empty())
}

/// Runs until the store closes.
pub(super) async fn keep(host: Arc<Host>) -> Result<()> {
    let (mut listed_at, mut spaces, mut seen) = (None, Vec::new(), None);
    loop {
        let look = || {
            let (_busy, is_paused) = (host.in_background(), host.client.is_paused());
            let version = Some((
                host.replica.versions().of_topics(None, [&Topic::Pools, &Topic::Numbers, &Topic::Members]),
                is_paused,
            ));
            if listed_at != version
                && let Ok(targeted) = targeted(&host)
            {
                (listed_at, spaces) = (version, targeted);
            }
            let is_connected = |space: &SpaceId| host.client.status(*space).connection == Connection::Connected;
            let now = (version, Vec::from_iter(spaces.iter().copied().filter(is_connected)));
            Ok(Some(now).filter(|now| Some(now) != seen.as_ref()))
        };
        seen = host.wait_for(Deadline(None), look).await?;
        for space in seen.clone().map(|(_, spaces)| spaces).unwrap_or_default() {
            if let Err(problem) = meet_targets(&host, space, host.call(ROUND_PATIENCE)).await {
                tracing::debug!(%space, %problem, "a target could not be met");
                host.sleep(Deadline::after(EAGER)).await?;
                seen = None;
            }
        }
    }
}
