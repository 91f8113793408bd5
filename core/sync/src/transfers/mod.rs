//! Carrying attachments to and from one relay. They have a connection of their own, which lasts only while there is
//! something to carry, so no operation waits behind a chunk.
//!
//! The [`agenda`] says which errands are due, from the store and from what callers have put on the [`board`]. Each becomes
//! a job. The store and the relay know which pieces they have, so any job can take over from one that was cut off.

pub mod agenda;
pub mod board;
mod download;
mod job;
mod release;
mod upload;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use triplicate_protocol::link::RelayAddress;
use triplicate_protocol::wire::{ATTACHMENTS, Reply, Request, UNANSWERED_PIECES};
use triplicate_replica::{Error, Result};

use self::agenda::Agenda;
use self::board::{Errand, Purpose};
use self::job::{Context, Job, Step};
use crate::handshake::{self, Handshake};
use crate::{Client, Conversation};

/// How many jobs of each urgency run side by side, so that small files are not bound by round trips.
const JOBS: usize = 4;
/// How long the connection is kept for the next errand.
const LINGER: Duration = Duration::from_secs(10);

pub struct Transfers {
    client: Arc<Client>,
    relay: RelayAddress,
    handshake: Handshake,
    agenda: Agenda,
    /// By a number that rises, so that the answers to a job that has ended are told from those to its successor.
    jobs: BTreeMap<u64, (Errand, Box<dyn Job>)>,
    started: u64,
    /// The job of each request, in order.
    unanswered: VecDeque<u64>,
    is_useful: bool,
    idle_since: Option<Duration>,
    is_over: bool,
}

impl Conversation for Transfers {
    fn start(client: Arc<Client>, relay: RelayAddress, _: &'static str, send: &mut dyn FnMut(Request)) -> Self {
        let (agenda, jobs, started, unanswered, is_useful, idle_since, is_over) = Default::default();
        let handshake = Handshake::start(send);
        Self { client, relay, handshake, agenda, jobs, started, unanswered, is_useful, idle_since, is_over }
    }

    fn receive(&mut self, reply: Reply, now: Duration, send: &mut dyn FnMut(Request)) -> Result<()> {
        let Reply::Attachment(reply) = reply else {
            return self.handshake.receive(reply, (&self.client.replica.identity, &self.relay), send);
        };
        let number = self.unanswered.pop_front().ok_or_else(handshake::unasked)?;
        self.is_useful = true;
        if let Some((errand, job)) = self.jobs.get_mut(&number)
            && let Err(problem) = job.take(reply, &Context { client: &self.client, space: errand.space, now })
        {
            self.end(number, now, Err(problem));
        }
        Ok(())
    }

    fn poll(&mut self, now: Duration, send: &mut dyn FnMut(Request)) -> Result<Option<Duration>> {
        match self.handshake.has(ATTACHMENTS) {
            Some(true) => {}
            Some(false) => {
                return Err(Error::NeedsUpgrade("the relay runs a release without attachments; upgrade it".to_owned()));
            }
            None => return Ok(None),
        }
        self.start_jobs(now)?;
        let mut numbers = Vec::from_iter(self.jobs.iter().map(|(number, (errand, _))| (!errand.is_urgent(), *number)));
        numbers.sort_unstable();
        let has_more = numbers.into_iter().fold(false, |any, (_, number)| self.advance(number, now, send) | any);
        let is_idle = self.jobs.is_empty() && self.unanswered.is_empty();
        self.idle_since = is_idle.then(|| self.idle_since.unwrap_or(now));
        let closes_at = self.idle_since.map(|since| since + LINGER);
        self.is_over = !has_more && closes_at.is_some_and(|time| time <= now);
        let has_room = self.jobs.len() < JOBS;
        let rested_at = self.agenda.due_in(&self.client).filter(|_| has_room).map(|wait| now + wait);
        Ok([has_more.then_some(now), closes_at, rested_at].into_iter().flatten().min())
    }

    fn is_waiting(&self) -> bool {
        !self.handshake.is_welcomed() || !self.unanswered.is_empty()
    }

    fn is_useful(&self) -> bool {
        self.is_useful
    }

    fn is_over(&self) -> bool {
        self.is_over
    }
}

impl Transfers {
    fn start_jobs(&mut self, now: Duration) -> Result<()> {
        let unwanted = self.jobs.iter().filter(|(_, (errand, _))| !self.client.board.is_wanted(&self.client, errand));
        for number in Vec::from_iter(unwanted.map(|(number, _)| *number)) {
            self.end(number, now, Ok(()));
        }
        for is_urgent in [true, false] {
            while self.jobs.values().filter(|(errand, _)| errand.is_urgent() == is_urgent).count() < JOBS {
                let is_running = |errand: &Errand| self.jobs.values().any(|(running, _)| running == errand);
                let Some(errand) = self.agenda.next(&self.client, &self.relay, is_urgent, is_running)? else { break };
                match job_for(errand, &Context { client: &self.client, space: errand.space, now }) {
                    Ok(job) => self.jobs.extend(job.map(|job| (self.started, (errand, job)))),
                    Err(problem) => agenda::put_off(&self.client, errand, problem),
                }
                self.started += 1;
            }
        }
        Ok(())
    }

    /// Sends what the job has to, and says whether polling again would do more.
    fn advance(&mut self, number: u64, now: Duration, send: &mut dyn FnMut(Request)) -> bool {
        let Some((errand, job)) = self.jobs.get_mut(&number) else { return false };
        // Half is kept for callers who wait.
        let window = if errand.is_urgent() { UNANSWERED_PIECES } else { UNANSWERED_PIECES / 2 };
        let context = Context { client: &self.client, space: errand.space, now };
        let outcome = loop {
            match job.next(self.unanswered.len() < window, &context) {
                Ok(Step::Ask(request)) => {
                    self.unanswered.push_back(number);
                    send(Request::Attachment(errand.space, request));
                }
                Ok(Step::Wait) => return false,
                Ok(Step::Again) => return true,
                Ok(Step::Done) => break Ok(()),
                Err(problem) => break Err(problem),
            }
        };
        self.end(number, now, outcome);
        true
    }

    fn end(&mut self, number: u64, now: Duration, outcome: Result<()>) {
        let Some((errand, mut job)) = self.jobs.remove(&number) else { return };
        let noted = job.note_progress(&Context { client: &self.client, space: errand.space, now });
        match outcome.and(noted) {
            Ok(()) => self.client.board.note_done(errand),
            Err(problem) => agenda::put_off(&self.client, errand, problem),
        }
        drop(job);
        self.agenda.doubt();
        board::shrink_cache(&self.client);
        self.client.replica.wake();
    }
}

/// `None` if it is no longer due.
fn job_for(errand: Errand, context: &Context<'_>) -> Result<Option<Box<dyn Job>>> {
    fn boxed(job: impl Job + 'static) -> Box<dyn Job> {
        Box::new(job)
    }
    Ok(match errand.purpose {
        Purpose::Upload(id) => upload::Upload::start(id, context)?.map(boxed),
        Purpose::Wish(id, number) => download::Download::start(id, Some(number), context)?.map(boxed),
        Purpose::Ahead(id) => download::Download::start(id, None, context)?.map(boxed),
        Purpose::Release => release::Release::start(context)?.map(boxed),
    })
}
