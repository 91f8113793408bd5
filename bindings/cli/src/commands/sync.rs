//! `sync`, once or for good.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use indicatif::{HumanBytes, ProgressBar};
use triplicate::{Connection, Error, RefusalReason, Space, SyncStatus};

use super::upkeep::ShownStatus;
use crate::failure::{Failure, Outcome};
use crate::output::{json_lines, note, progress_bar};
use crate::session::Session;
use crate::signals;

/// How long a sync with no `--timeout` goes on with no progress.
const PATIENCE: Duration = Duration::from_secs(30);
const LOOK_EVERY: Duration = Duration::from_millis(200);

/// Syncs the spaces side by side, so that one that is stuck costs the others nothing.
pub fn once(session: &Session, timeout: Option<Duration>) -> Outcome {
    let spaces = with_relays(session)?;
    let syncs = join_all(spaces.iter().map(|space| async move {
        tokio::select! {
            outcome = sync(space, timeout.unwrap_or(Duration::MAX)) => outcome,
            outcome = until_stalled(space), if timeout.is_none() => outcome,
        }
    }));
    let outcomes = signals::runtime().map_err(Error::from)?.block_on(async {
        let bar = progress_bar(Some(1));
        tokio::select! {
            outcomes = syncs => Ok(outcomes),
            Err(error) = show_progress(&spaces, &bar), if !bar.is_hidden() => Err(error),
        }
    })?;
    for space in &spaces {
        warn_of_held_batches(space, &space.status()?);
    }
    conclude(&spaces, outcomes.into_iter().map(|outcome| Ok(outcome?)).collect())
}

/// The sync that carries out this device's own `destroy` has done its job.
async fn sync(space: &Space, timeout: Duration) -> triplicate::Result<()> {
    let intended = space.status()?.pending_membership;
    match space.sync(timeout).await {
        Err(Error::Refused { reason: RefusalReason::Destroyed, .. })
            if space.status()?.pending_membership < intended =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}

/// Ends on a signal, at the timeout, or once this device has no place in any of the spaces.
pub fn follow(session: &Session, timeout: Option<Duration>) -> Outcome {
    let spaces = with_relays(session)?;
    session.stay_connected(None)?;
    let started = Instant::now();
    let left = || timeout.map_or(Duration::MAX, |timeout| timeout.saturating_sub(started.elapsed()));
    let follow_one = async |space: &Space| -> Outcome {
        let (mut watch, mut shown) = (space.watch_status(), None);
        while let Some(status) = watch.changed_within(left()).await?.filter(|_| !left().is_zero()) {
            let summary = Some((status.connection, status.problem.clone(), status.up_to_date));
            if summary != shown {
                json_lines([ShownStatus::new(space, status.clone())])?;
                shown = summary;
            }
            if let Some(refusal) = status.problem.filter(is_final) {
                return Err(refusal.into());
            }
        }
        Ok(())
    };
    let outcomes = signals::runtime().map_err(Error::from)?.block_on(join_all(spaces.iter().map(follow_one)));
    conclude(&spaces, outcomes)
}

fn is_final(problem: &Error) -> bool {
    use RefusalReason::{Destroyed, InviteSpent, Removed};
    matches!(problem, Error::Refused { reason: Removed | Destroyed | InviteSpent, .. })
}

/// A space with no relay is passed over, unless there is no other.
fn with_relays(session: &Session) -> Outcome<Vec<Space>> {
    let mut spaces = Vec::new();
    for space in session.spaces()? {
        if space.status()?.connection != Connection::NoRelay {
            spaces.push(space);
        }
    }
    if spaces.is_empty() { Err(Error::NoRelay.into()) } else { Ok(spaces) }
}

fn conclude(spaces: &[Space], mut outcomes: Vec<Outcome>) -> Outcome {
    if outcomes.len() == 1 {
        return outcomes.remove(0);
    }
    let mut failed = 0;
    for (space, outcome) in spaces.iter().zip(outcomes) {
        match outcome {
            Ok(()) | Err(Failure::Store(Error::Closed)) => {}
            Err(failure @ Failure::Store(_)) => {
                note(format_args!("space {}: {failure}", space.id()));
                failed += 1;
            }
            Err(failure) => return Err(failure),
        }
    }
    if failed == 0 {
        Ok(())
    } else {
        Err(Failure::Incomplete(format!("{failed} of {} spaces did not sync", spaces.len())))
    }
}

/// Returns only to fail.
pub async fn until_stalled(space: &Space) -> triplicate::Result<()> {
    let (mut last, mut since) = (None, Instant::now());
    loop {
        tokio::time::sleep(5 * LOOK_EVERY).await;
        let status = space.status()?;
        let attachments = (status.pending_attachments, status.pending_attachment_bytes);
        let progress = Some((status.pending, attachments, status.pending_membership, status.in_doubt, status.received));
        // With nothing to wait for from the relay, the time goes on a snapshot, which may take long.
        if progress != last || status.up_to_date || status.connection == Connection::NoRelay {
            (last, since) = (progress, Instant::now());
        } else if since.elapsed() >= PATIENCE {
            let relay = status.relay.unwrap_or_default();
            let why = status
                .problem
                .map_or_else(|| format!("the relay at {relay} does not answer"), |problem| problem.to_string());
            return Err(Error::Timeout(format!("no progress in {} seconds: {why}", PATIENCE.as_secs())));
        }
    }
}

/// Returns only to fail.
async fn show_progress(spaces: &[Space], bar: &ProgressBar) -> triplicate::Result<()> {
    let mut most = 0;
    loop {
        let statuses = spaces.iter().map(Space::status).collect::<Result<Vec<_>, _>>()?;
        let to_send: u64 = statuses.iter().map(|status| status.pending).sum();
        let to_receive: u64 = statuses.iter().map(|status| status.total.saturating_sub(status.received)).sum();
        let to_upload: u64 = statuses.iter().map(|status| status.pending_attachment_bytes).sum();
        // A kilobyte takes about as long as an operation.
        let left = to_send + to_receive + (to_upload >> 10);
        most = most.max(left);
        bar.set_length(most.max(1));
        bar.set_position(most - left);
        bar.set_message(match statuses.iter().find_map(|status| status.problem.as_ref()) {
            Some(problem) => problem.to_string().replace(char::is_control, " "),
            None if statuses.iter().all(|status| status.up_to_date) => "finishing on this device".to_owned(),
            None if to_send + to_receive == 0 && to_upload > 0 => {
                format!("{} of attachments to send", HumanBytes(to_upload))
            }
            None => format!("{to_send} operations to send, {to_receive} batches to receive"),
        });
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

fn warn_of_held_batches(space: &Space, status: &SyncStatus) {
    if status.needs_upgrade {
        note(format_args!("warning: space {} has data that needs a newer release", space.id()));
    } else if status.set_aside > 0 {
        note(format_args!(
            "warning: space {} has batches that could not be merged; see triplicate_held_batches",
            space.id()
        ));
    }
}
