//! Keeping this device's shares at their targets while it is connected.

use std::sync::Arc;
use std::time::Duration;

use triplicate_protocol::ids::SpaceId;
use triplicate_replica::query::Topic;
use triplicate_replica::state::share_targets;
use triplicate_sync::backoff::EAGER;

use super::{Deadline, Host, confirm};
use crate::internals::{Built, Draft};
use crate::{Connection, DeviceId, Error, Result};

/// How long one round may take.
const ROUND_PATIENCE: Duration = Duration::from_secs(10);
/// The spaces whose shares are kept in the background. The caller is [in it](Host::in_background).
fn targeted(host: &Host) -> Result<Vec<SpaceId>> {
    if host.client.is_paused() { Ok(Vec::new()) } else { host.replica.read(|sql| share_targets::targeted_spaces(sql)) }
}

pub(super) fn has_targets(host: &Host) -> Result<bool> {
    Ok(!targeted(host)?.is_empty())
}

/// Closes the pool's gap as it is inside the draft, which may differ from what prompted it.
fn close_gap(mut draft: Draft, me: DeviceId, pool: &str, draws: bool) -> Built {
    let gaps = draft.read(|sql, space| share_targets::gaps(sql, space, me));
    draft.build(|transaction| match gaps?.into_iter().find(|(name, gap)| name == pool && (*gap > 0) == draws) {
        Some((_, gap)) if draws => transaction.name("top-up-share")?.allot(pool, me, gap).map(drop),
        Some((_, gap)) => transaction.name("return-share")?.return_share(pool, -gap).map(drop),
        None => Err(Error::Aborted("the share is already at its target".to_owned())),
    })
}

/// Brings each of a space's shares to its target. Says whether there was anything to do.
pub(crate) async fn meet_targets(host: &Arc<Host>, space: SpaceId, deadline: Deadline) -> Result<bool> {
    let me = host.replica.device();
    let gaps = host.replica.read_space(space, |sql, space| share_targets::gaps(sql, space, me))?;
    for (pool, gap) in &gaps {
        let outcome = match gap {
            1.. if confirm::awaits_key(host, space)? => continue,
            1.. => confirm::confirm(host, space, deadline, |draft| close_gap(draft, me, pool, true)).await,
            _ => Draft::begin(&host.replica, space, None).and_then(|draft| {
                let (draft, built) = close_gap(draft, me, pool, false);
                draft.commit(built)
            }),
        };
        match outcome {
            // A policy that cannot be followed just now is not the caller's failure.
            Ok(_)
            | Err(Error::Aborted(_) | Error::Insufficient { .. } | Error::NotAllowed(_) | Error::BrokenRule { .. }) => {
            }
            Err(error) => return Err(error),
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
            let version = Some((host.replica.versions().of_topics(None, [&Topic::Pools, &Topic::Members]), is_paused));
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
            if let Err(problem) = meet_targets(&host, space, Deadline::after(ROUND_PATIENCE)).await {
                tracing::debug!(%space, %problem, "a share could not be brought to its target");
                host.sleep(Deadline::after(EAGER)).await?;
                seen = None;
            }
        }
    }
}
