//! Which errands are due. While nothing has happened to any attachment, asking costs no read of the store.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::link::RelayAddress;
use triplicate_replica::attachments::{cache, errands};
use triplicate_replica::query::Topic;
use triplicate_replica::{Durability, Error, Result};

use super::board::{self, Errand, Purpose};
use crate::backoff::{EAGER, PATIENT};
use crate::{Client, Connection};

/// The most errands of one kind and space that one look lists.
const LISTED: usize = 256;
/// The longest rest after a problem that waiting alone is unlikely to mend.
const RELUCTANT: Duration = Duration::from_secs(60 * 60);

#[derive(Default)]
pub struct Agenda {
    /// The versions of the attachments and routes, and of the board, at the last look.
    seen: Option<(u64, u64)>,
    /// That look left out errands that wait for their space's sync, which any change may have moved on.
    has_blocked: bool,
    /// When it was, and when the first of the errands that it found at rest is due, by the store's clock.
    rests_ms: Option<(u64, u64)>,
    /// The others, and the urgent ones.
    due: [VecDeque<Errand>; 2],
}

fn versions(client: &Client) -> (u64, u64) {
    let of_store = client.replica.versions().of_topics(None, &[Topic::Attachments, Topic::Members]);
    (of_store, client.board.version())
}

impl Agenda {
    /// Has the next question look at the store.
    pub fn doubt(&mut self) {
        self.seen = None;
    }

    /// Whether looking could find more than last time.
    pub fn is_stale(&self, client: &Client) -> bool {
        self.has_blocked || self.seen != Some(versions(client)) || self.due_in(client) == Some(Duration::ZERO)
    }

    /// How long until an errand has rested.
    pub fn due_in(&self, client: &Client) -> Option<Duration> {
        let (now_ms, (since_ms, until_ms)) = (client.replica.now_ms(), self.rests_ms?);
        Some(Duration::from_millis(if now_ms < since_ms { 0 } else { until_ms.saturating_sub(now_ms) }))
    }

    /// Whether there is a reason to connect to `relay`.
    pub fn has_any(&mut self, client: &Client, relay: &RelayAddress) -> Result<bool> {
        if self.seen.is_none() {
            // A kill or a lost connection can have ended a download, with no one left to make room after it.
            board::shrink_cache(client);
        }
        self.look(client, relay, |_| false)?;
        Ok(self.due.iter().any(|errands| !errands.is_empty()))
    }

    pub(super) fn next(
        &mut self,
        client: &Client,
        relay: &RelayAddress,
        is_urgent: bool,
        is_running: impl Fn(&Errand) -> bool,
    ) -> Result<Option<Errand>> {
        // Those in the background are worked off before the store is asked for more.
        let has_news = match is_urgent {
            true => client.board.wishes().iter().any(|wish| !is_running(wish)),
            false => self.due[0].is_empty(),
        };
        if has_news && self.due[usize::from(is_urgent)].is_empty() && self.is_stale(client) {
            self.look(client, relay, &is_running)?;
        }
        Ok(std::iter::from_fn(|| self.due[usize::from(is_urgent)].pop_front()).find(|errand| !is_running(errand)))
    }

    fn look(&mut self, client: &Client, relay: &RelayAddress, is_running: impl Fn(&Errand) -> bool) -> Result<()> {
        *self = Self { seen: Some(versions(client)), ..Self::default() };
        let (now_ms, mut rests_ms) = (client.replica.now_ms(), None::<u64>);
        let listed = list(client, None, |errand| {
            let rest = client.board.rest_of(errand).filter(|rest| rest.during_ms.contains(&now_ms));
            rests_ms = rests_ms.into_iter().chain(rest.as_ref().map(|rest| rest.during_ms.end)).min();
            rest.is_none() && !is_running(errand)
        });
        self.rests_ms = rests_ms.map(|until_ms| (now_ms, until_ms));
        for (space, errands) in listed.inspect_err(|_| self.doubt())? {
            if !client.replica.trust(space).is_ok_and(|trust| trust.address() == Some(relay)) {
                continue;
            }
            let status = client.status(space);
            let is_open = client.is_wanted(space) && status.connection == Connection::Connected;
            for errand in errands {
                let is_due = match errand.purpose {
                    _ if !is_open => false,
                    Purpose::Upload(id) if status.is_caught_up => {
                        client.replica.read_space(space, |sql, space| errands::may_offer(sql, space, id))?
                    }
                    Purpose::Upload(_) | Purpose::Release => status.is_caught_up,
                    Purpose::Wish(..) | Purpose::Ahead(_) => true,
                };
                if !is_due {
                    // Those that follow would wait for as much.
                    self.has_blocked = true;
                    break;
                }
                self.due[usize::from(errand.is_urgent())].push_back(errand);
            }
        }
        Ok(())
    }
}

/// The errands that `accept` takes, in one space or all, with uploads last.
fn list(
    client: &Client,
    only: Option<SpaceId>,
    mut accept: impl FnMut(&Errand) -> bool,
) -> Result<BTreeMap<SpaceId, Vec<Errand>>> {
    let (replica, mut all) = (&client.replica, BTreeMap::<SpaceId, Vec<Errand>>::new());
    // Says whether there is room for more.
    let mut add = |space: SpaceId, purpose: Purpose, count: &mut usize| {
        let errand = Errand { space, purpose };
        if only.is_none_or(|only| only == space) && accept(&errand) {
            all.entry(space).or_default().push(errand);
            *count += 1;
        }
        *count < LISTED
    };
    client.board.wishes().into_iter().for_each(|wish| _ = add(wish.space, wish.purpose, &mut 0));
    let (is_metered, count) = (client.board.is_metered(), &mut 0);
    replica.read(|sql| cache::each_ahead(sql, is_metered, |space, id| add(space, Purpose::Ahead(id), count)))?;
    let spaces = replica.read(|sql| errands::spaces_with_any(sql))?;
    for id in spaces.into_iter().filter(|space| only.is_none_or(|only| only == *space)) {
        let (trust, count) = (replica.trust(id)?, &mut 0);
        replica.read_space(id, |sql, space| {
            if errands::releasable(sql, space, &trust, replica.device())?.is_some() {
                add(id, Purpose::Release, count);
            }
            errands::each_owed(sql, space, |attachment| add(id, Purpose::Upload(attachment), count))
        })?;
    }
    Ok(all)
}

/// Rests an errand that has failed, and shows the app why.
pub(super) fn put_off(client: &Client, errand: Errand, problem: Error) {
    tracing::debug!(space = %errand.space, %problem, "a transfer stopped");
    let is_awaited = errand.is_urgent() || (problem.may_pass() && client.status(errand.space).waiters > 0);
    let longest = if problem.may_pass() { PATIENT } else { RELUCTANT };
    let is_news = client.board.rest_of(&errand).is_none_or(|rest| rest.problem != problem);
    if let (Purpose::Upload(id) | Purpose::Wish(id, _) | Purpose::Ahead(id), true) = (errand.purpose, is_news) {
        // On a full disk there is no noting it, and whoever waits is still told.
        drop(client.replica.write_space(errand.space, Durability::Relaxed, |db, space| {
            errands::note_problem(db, space, id, &problem)
        }));
    }
    client.board.rest(client, errand, problem, if is_awaited { EAGER } else { longest });
    client.replica.wake();
}

/// Puts off all that was due on a connection that has failed.
pub fn note_disconnection(client: &Client, relay: &RelayAddress, problem: &Error) -> Result<()> {
    let mut agenda = Agenda::default();
    agenda.look(client, relay, |_| false)?;
    agenda.due.into_iter().flatten().for_each(|errand| put_off(client, errand, problem.clone()));
    Ok(())
}

/// Where a space's errands stand, for a caller who waits for them all.
pub struct Outstanding {
    /// Whether waiting would get more done.
    pub is_any_left: bool,
    /// What is in the way of an upload, a lasting problem before a passing one.
    pub problem: Option<Error>,
}

pub fn outstanding(client: &Client, space: SpaceId) -> Result<Outstanding> {
    // Before the store is read, since `put_off` tells the store first. Otherwise a download that fails in between would seem
    // both to be over and to keep its room in the cache, which hides those that wait for that room.
    let problems = BTreeMap::from_iter(client.board.problems_in(space));
    let is_worth_waiting_for = |errand: &Errand| match (errand.purpose, problems.get(&errand.purpose)) {
        (Purpose::Wish(..), _) => false,
        (Purpose::Upload(_), Some(problem)) => problem.may_pass(),
        (_, problem) => problem.is_none(),
    };
    let is_any_left = !list(client, Some(space), is_worth_waiting_for)?.is_empty();
    Ok(Outstanding { is_any_left, problem: upload_problem(client, space) })
}

/// What is in the way of an upload, a lasting problem before a passing one.
pub fn upload_problem(client: &Client, space: SpaceId) -> Option<Error> {
    let of_uploads = client.board.problems_in(space).into_iter().filter(|(it, _)| matches!(it, Purpose::Upload(_)));
    of_uploads.map(|(_, problem)| problem).min_by_key(Error::may_pass)
}
