//! `sync`, once or for good.

use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::future::{OptionFuture, join_all};
use futures_util::stream::FuturesUnordered;
use indicatif::{HumanBytes, ProgressBar};
use triplicate::{Connection, Error, Person, RefusalReason, Space, SyncStatus};

use super::upkeep::ShownStatus;
use crate::failure::{Failure, Outcome};
use crate::output::{json_lines, note, progress_bar};
use crate::session::Session;
use crate::signals;

/// How long a sync with no `--timeout` goes on with no progress.
const PATIENCE: Duration = Duration::from_secs(30);
const LOOK_EVERY: Duration = Duration::from_millis(200);

pub fn once(session: &Session, timeout: Option<Duration>) -> Outcome {
    let Some(person) = person(session)? else { return side_by_side(with_relays(session)?, timeout) };
    let started = Instant::now();
    let left = || timeout.map(|timeout| timeout.saturating_sub(started.elapsed()));
    // It may bring more spaces, and they may have news for it.
    let listed = person.sync(timeout.map_or(PATIENCE, |timeout| PATIENCE.min(timeout / 2))).wait();
    let synced = side_by_side(having_relays(session.store.spaces()?)?, left());
    listed.and_then(|()| person.sync(left().unwrap_or(PATIENCE).max(LOOK_EVERY)).wait())?;
    if person.status()?.person.is_none() {
        note("this device waits for the one that made its code to sync");
    }
    synced
}

/// The person whose spaces are all to be synced, those that are yet to come included.
fn person(session: &Session) -> Outcome<Option<Person>> {
    Ok(if session.chosen()?.is_some() { None } else { session.store.person()? })
}

/// One that is stuck costs the others nothing.
fn side_by_side(spaces: Vec<Space>, timeout: Option<Duration>) -> Outcome {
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
    for space in spaces.iter().filter(|space| is_here(space)) {
        warn_of_status(space, &space.status()?)?;
    }
    conclude(spaces.into_iter().zip(outcomes.into_iter().map(|outcome| Ok(outcome?))).collect())
}

/// A space that was listed for the person goes again if they turn out to be in it no longer.
fn is_here(space: &Space) -> bool {
    !matches!(space.store().space(space.id()), Err(Error::NotFound { .. }))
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
    let person = person(session)?;
    let mut spaces = if person.is_some() { Vec::new() } else { with_relays(session)? };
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
    let start = async |space: Space| (space.clone(), follow_one(&space).await);
    let (mut following, mut outcomes) = (FuturesUnordered::from_iter(spaces.iter().cloned().map(start)), Vec::new());
    let mut list =
        person.as_ref().map(|_| session.store.watch("select space from triplicate_spaces", ())).transpose()?;
    signals::runtime().map_err(Error::from)?.block_on(async {
        while list.is_some() || !following.is_empty() {
            tokio::select! {
                Some(outcome) = following.next() => outcomes.push(outcome),
                Some(change) = OptionFuture::from(list.as_mut().map(|list| list.changed_within(left()))) => {
                    list.take_if(|_| !matches!(change, Ok(Some(_))));
                    let mut new = having_relays(session.store.spaces()?)?;
                    new.retain(|space| spaces.iter().all(|known| known.id() != space.id()));
                    following.extend(new.iter().cloned().map(start));
                    spaces.extend(new);
                }
            }
            let problem = person.as_ref().map(Person::status).transpose()?.and_then(|status| status.problem);
            problem.filter(is_final).map_or(Ok(()), Err)?;
        }
        conclude(outcomes)
    })
}

fn is_final(problem: &Error) -> bool {
    use RefusalReason::{Destroyed, InviteSpent, Removed};
    matches!(problem, Error::Refused { reason: Removed | Destroyed | InviteSpent, .. })
}

/// A space with no relay is passed over, unless there is no other.
fn with_relays(session: &Session) -> Outcome<Vec<Space>> {
    let spaces = having_relays(session.spaces()?)?;
    if spaces.is_empty() { Err(Error::NoRelay.into()) } else { Ok(spaces) }
}

fn having_relays(all: Vec<Space>) -> Outcome<Vec<Space>> {
    let mut spaces = Vec::new();
    for space in all {
        match space.status() {
            Ok(SyncStatus { connection: Connection::NoRelay, .. }) | Err(Error::NotFound { .. }) => {}
            status => status.map(|_| spaces.push(space))?,
        }
    }
    Ok(spaces)
}

fn conclude(mut outcomes: Vec<(Space, Outcome)>) -> Outcome {
    outcomes.retain(|(space, _)| is_here(space));
    let (count, mut failed) = (outcomes.len(), 0);
    if count == 1 {
        return outcomes.remove(0).1;
    }
    for (space, outcome) in outcomes {
        match outcome {
            Ok(()) | Err(Failure::Store(Error::Closed)) => {}
            Err(failure @ Failure::Store(_)) => {
                note(format_args!("space {}: {failure}", space.id()));
                failed += 1;
            }
            Err(failure) => return Err(failure),
        }
    }
    if failed == 0 { Ok(()) } else { Err(Failure::Incomplete(format!("{failed} of {count} spaces did not sync"))) }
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
        let statuses = spaces.iter().map(Space::status).filter(|it| !matches!(it, Err(Error::NotFound { .. })));
        let statuses = statuses.collect::<Result<Vec<_>, _>>()?;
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

fn warn_of_status(space: &Space, status: &SyncStatus) -> Outcome {
    if status.person.is_none()
        && status.role.is_some()
        && space.store().person()?.is_some_and(|it| it.status().is_ok_and(|it| it.person.is_some()))
    {
        note(format_args!(
            "warning: space {} is only this device's, not its person's, until an admin has switched it over",
            space.id()
        ));
    }
    status.shortfalls.iter().for_each(|shortfall| note(format_args!("warning: space {}: {shortfall}", space.id())));
    if status.needs_upgrade {
        note(format_args!("warning: space {} has data that needs a newer release", space.id()));
    } else if status.set_aside > 0 {
        note(format_args!(
            "warning: space {} has batches that could not be merged; see triplicate_held_batches",
            space.id()
        ));
    }
    Ok(())
}
