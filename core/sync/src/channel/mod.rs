//! One space within a session: taking the relay's replies, and recovering from trouble.

mod opening;

use std::time::Duration;

use triplicate_protocol::ids::{BatchId, SpaceId};
use triplicate_protocol::limits::BATCHES_PER_MESSAGE;
use triplicate_protocol::link::RelayAddress;
use triplicate_protocol::wire::{Cursor, Item, Pull, Reason, Refusal, SpaceReply, SpaceRequest, TRIMS, WAKE};
use triplicate_replica::attachments::errands;
use triplicate_replica::journal::batches;
use triplicate_replica::journal::inbound::{self, Page};
use triplicate_replica::remotes::{confirmations, cursors, uploads};
use triplicate_replica::snapshots::due;
use triplicate_replica::spaces::SpaceRef;
use triplicate_replica::trust::{self, heard};
use triplicate_replica::{Db, Durability, Error, Result};

use crate::backoff::{Backoff, EAGER, PATIENT};
use crate::flow::{Flow, Push, Step};
use crate::handshake::Handshake;
use crate::{Client, Connection};

/// Apps filter their logs by the name that it has in the public crate.
const LOG_TARGET: &str = "triplicate::sync::channel";

/// Pushes and pages start small, so that a link that keeps dropping still makes progress, and double as they succeed.
const FIRST_WINDOW: usize = 32 << 10;
const WIDEST_WINDOW: usize = 1 << 20;

pub struct Context<'a> {
    pub client: &'a Client,
    pub relay: &'a RelayAddress,
    pub transport: &'static str,
    pub handshake: &'a Handshake,
    pub now: Duration,
    pub send: &'a mut dyn FnMut(SpaceRequest),
}

impl Context<'_> {
    /// It is known before any reply about a space.
    fn relay_has(&self, capability: &str) -> bool {
        self.handshake.has(capability) == Some(true)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    Closed,
    Opening { with_entries: bool },
    Open,
}

pub struct Channel {
    space: SpaceId,
    phase: Phase,
    flow: Flow,
    /// The space has moved, and is here only to say so.
    is_farewell: bool,
    window: usize,
    backoff: Backoff,
    resting_until: Option<Duration>,
    /// The latest ask when the space was last opened.
    opened_at_ask: u64,
    /// The store's version and the latest ask at the last poll that found nothing more to do.
    idle_at: Option<(u64, u64)>,
}

impl Channel {
    pub fn new(space: SpaceId) -> Self {
        Self {
            space,
            phase: Phase::Closed,
            flow: Flow::default(),
            is_farewell: false,
            window: FIRST_WINDOW,
            backoff: Backoff::starting_at(Duration::from_millis(50)),
            resting_until: None,
            opened_at_ask: 0,
            idle_at: None,
        }
    }

    pub fn is_open(&self) -> bool {
        self.phase == Phase::Open
    }

    /// Whether the relay owes an answer.
    pub fn is_waiting(&self) -> bool {
        self.phase != Phase::Closed && (!self.is_open() || self.flow.is_waiting())
    }

    pub fn receive(&mut self, reply: SpaceReply, context: &mut Context<'_>) {
        self.idle_at = None;
        let outcome = match (self.phase, reply) {
            (Phase::Closed, _) => Ok(()),
            (_, SpaceReply::Roster { entries, heads }) => self.on_roster(entries, heads, context),
            (_, SpaceReply::Closed(refusal)) => self.on_closed(refusal, context),
            (Phase::Opening { .. }, SpaceReply::Opened { ticket, diverged, head }) => {
                self.on_opened(ticket, diverged, head, context)
            }
            (_, SpaceReply::Trimmed(progress)) => self.on_trimmed(progress, context),
            (_, SpaceReply::Lacks(ids)) => self
                .write(Durability::Relaxed, context, |_, db, space| errands::note_lacking(db, space, &ids))
                .map(drop),
            (Phase::Opening { .. }, _) | (_, SpaceReply::Left) => Ok(()),
            (Phase::Open, SpaceReply::Opened { .. }) => {
                Err(Error::Offline("the relay opened the space twice".to_owned()))
            }
            (Phase::Open, SpaceReply::Amended(outcome)) => self.on_amended(outcome, context),
            (Phase::Open, SpaceReply::Pushed { outcomes, head }) => self.on_pushed(outcomes, head, context),
            (Phase::Open, SpaceReply::Page { items, next, end }) => self.on_page(items, next, end, context),
            (Phase::Open, SpaceReply::Listing(ids)) => self.on_listing(ids, context),
            (Phase::Open, SpaceReply::Visits(visits)) => self
                .write(Durability::Relaxed, context, |_, db, space| {
                    let trust = trust::of(db, space)?;
                    heard::note_visits(db, space, &trust.roster, &visits)
                })
                .map(drop),
            (Phase::Open, SpaceReply::Diverged) => self.start_over(context),
            (Phase::Open, SpaceReply::Head(number, head)) => {
                self.flow.note_head(number, head);
                Ok(())
            }
        };
        outcome.unwrap_or_else(|problem| self.fail(problem, context));
    }

    /// Returns when to poll again, if nothing else happens first.
    pub fn poll(&mut self, context: &mut Context<'_>) -> Option<Duration> {
        let asks = context.client.status(self.space).asks;
        // A caller deserves a fresh answer, not the last one's backoff.
        let is_asked_anew = self.phase == Phase::Closed && asks > self.opened_at_ask;
        self.resting_until.take_if(|until| is_asked_anew || *until <= context.now);
        let version = Some((context.client.replica.versions().of_sync(self.space), asks));
        if self.resting_until.is_none() && self.idle_at != version {
            self.idle_at = version;
            let outcome = match self.phase {
                Phase::Closed => self.open(None, context),
                Phase::Opening { .. } => Ok(()),
                Phase::Open => self.advance(asks, context),
            };
            outcome.unwrap_or_else(|problem| self.fail(problem, context));
        }
        self.resting_until.or(self.idle_at.is_none().then_some(context.now))
    }

    fn rest(&mut self, context: &Context<'_>) {
        let longest = if context.client.status(self.space).waiters > 0 { EAGER } else { PATIENT };
        self.resting_until = Some(context.now + self.backoff.next(longest, context.client.replica.random()));
        self.idle_at = None;
    }

    fn fail(&mut self, problem: Error, context: &mut Context<'_>) {
        tracing::debug!(target: LOG_TARGET, space = %self.space, %problem, "sync of a space stopped");
        if self.is_open() {
            self.opened_at_ask = context.client.status(self.space).asks;
        }
        self.close(context);
        self.rest(context);
        context.client.post_status(self.space, |status| match self.is_farewell {
            true => status.is_old_relay_silent = true,
            false => status.go_offline(problem, self.opened_at_ask),
        });
    }

    /// The next poll opens it again.
    fn close(&mut self, context: &mut Context<'_>) {
        (context.send)(SpaceRequest::Close);
        (self.phase, self.idle_at, self.resting_until) = (Phase::Closed, None, None);
    }

    /// Writes to the space, unless another process or a move has since made this flow stale. Then it opens again.
    fn write<T>(
        &mut self,
        durability: Durability,
        context: &mut Context<'_>,
        work: impl FnOnce(&mut Flow, &mut Db, SpaceRef) -> Result<T>,
    ) -> Result<Option<T>> {
        let value = context.client.replica.write_space(self.space, durability, |db, space| {
            let is_current = (space.row, cursors::progress(&db.sql, space)?.history) == self.flow.history
                && (trust::of(db, space)?.address() == Some(context.relay)) != self.is_farewell;
            is_current.then(|| work(&mut self.flow, db, space)).transpose()
        })?;
        if value.is_none() {
            self.close(context);
        }
        Ok(value)
    }

    /// The relay's history is not the one that this device knew.
    fn start_over(&mut self, context: &mut Context<'_>) -> Result<()> {
        tracing::info!(target: LOG_TARGET, space = %self.space, "the relay's history has changed; reconciling");
        let doubt = |_: &mut Flow, db: &mut Db, space: SpaceRef| {
            errands::doubt_all(db, space).and_then(|()| uploads::start_reconciling(db, space))
        };
        if self.write(Durability::Full, context, doubt)?.is_some() {
            self.close(context);
        }
        Ok(())
    }

    fn ask_for_more(&self, context: &mut Context<'_>) {
        let list = SpaceRequest::List(self.flow.cursor);
        (context.send)(if self.flow.is_reconciling { list } else { self.pull(BATCHES_PER_MESSAGE, Vec::new()) });
    }

    fn pull(&self, max_items: usize, have: Vec<BatchId>) -> SpaceRequest {
        SpaceRequest::Pull(Pull {
            after: self.flow.cursor,
            max_bytes: self.window as u32,
            max_items: max_items as u32,
            have,
        })
    }

    fn widen_window(&mut self, moved: usize) {
        self.window = (self.window + moved.min(self.window)).min(WIDEST_WINDOW);
    }

    fn report_progress(&self, context: &Context<'_>) {
        context.client.post_status(self.space, |status| {
            (status.connection, status.transport, status.problem) =
                (Connection::Connected, Some(context.transport), None);
            (status.end, status.is_caught_up) = (self.flow.end, self.flow.is_caught_up());
            status.can_relay_trim = context.relay_has(TRIMS);
        });
    }

    fn on_listing(&mut self, mut ids: Vec<BatchId>, context: &mut Context<'_>) -> Result<()> {
        ids.truncate(BATCHES_PER_MESSAGE);
        let listed = ids.len();
        if listed == 0 {
            return self.on_page(Vec::new(), self.flow.cursor, self.flow.cursor.position, context);
        }
        let have = self.write(Durability::Relaxed, context, |_, db, space| {
            ids.into_iter()
                .filter_map(|id| batches::row_of(&db.sql, space, id).map(|row| row.map(|_| id)).transpose())
                .collect()
        })?;
        have.into_iter().for_each(|have| (context.send)(self.pull(listed, have)));
        Ok(())
    }

    fn on_page(&mut self, items: Vec<Item>, next: Cursor, end: u64, context: &mut Context<'_>) -> Result<()> {
        let bytes = items.iter().map(|item| if let Item::Batch(bytes) = item { bytes.len() } else { 0 }).sum();
        let ends_reconciling = self.flow.is_reconciling && next.position >= end;
        let was_behind = !self.flow.is_caught_up();
        (self.flow.cursor, self.flow.end) = (next, end);
        self.flow.is_reconciling &= !ends_reconciling;
        // The next page travels while this one is merged. If merging fails, the space is opened again from the stored cursor.
        self.widen_window(bytes);
        let is_last = self.flow.is_caught_up();
        if !is_last {
            self.ask_for_more(context);
        }
        let durability = if bytes > 0 { Durability::Full } else { Durability::Relaxed };
        let merged = self.write(durability, context, |flow, db, space| {
            if inbound::receive_page(db, space, items, next)? == Page::ShowsLoss {
                return uploads::start_reconciling(db, space);
            }
            if ends_reconciling {
                flow.upkept = None;
                uploads::finish_reconciling(db, space)?;
            }
            if was_behind && flow.is_caught_up() {
                due::wake(db, space)?;
            }
            if flow.is_caught_up() { cursors::note_synced(db, space) } else { Ok(()) }
        })?;
        if merged.is_some() {
            if is_last {
                self.ask_for_more(context);
            }
            self.report_progress(context);
        }
        Ok(())
    }

    fn on_amended(&mut self, outcome: Result<(), Refusal>, context: &mut Context<'_>) -> Result<()> {
        let amendment = self.flow.amendment.take();
        match outcome {
            Err(refusal) if refusal.reason == Reason::Conflict => self.rest(context),
            Err(refusal) if self.is_farewell && refusal.reason != Reason::Unavailable => self.end_farewell(context)?,
            Err(refusal) if refusal.reason != Reason::Unavailable => {
                self.flow.refused.extend(amendment.zip(Some(refusal)))
            }
            outcome => outcome?,
        }
        Ok(())
    }

    fn on_pushed(&mut self, outcomes: Vec<Result<(), Refusal>>, head: Cursor, context: &mut Context<'_>) -> Result<()> {
        let push = self
            .flow
            .push
            .take()
            .filter(|push| outcomes.len() == if let Push::Batches(ids) = push { ids.len() } else { 1 });
        let push = push.ok_or_else(|| Error::BadRelay("the relay answered a push that was not made".to_owned()))?;
        let is_passing = |refusal: &Refusal| refusal.reason == Reason::Unavailable;
        let obstacle = outcomes.iter().filter_map(|outcome| outcome.clone().err()).find(is_passing);
        let durability = if matches!(push, Push::Attempt(_)) { Durability::Full } else { Durability::Relaxed };
        self.write(durability, context, |flow, db, space| {
            if outcomes.iter().any(Result::is_ok) {
                cursors::note_acknowledged(db, space, head)?;
            }
            for (index, outcome) in outcomes.into_iter().enumerate() {
                match (&push, outcome) {
                    (_, Err(refusal)) if is_passing(&refusal) => {}
                    (Push::Batches(ids), Ok(())) => drop(uploads::note_on_relay(db, space, ids[index])?),
                    (Push::Batches(ids), Err(refusal)) => {
                        flow.batch_bytes = uploads::note_refused(db, space, ids[index], refusal)?
                            .into_iter()
                            .chain(flow.batch_bytes)
                            .min();
                    }
                    (Push::Attempt(attempt), Ok(())) => {
                        confirmations::note_attempt_accepted(db, space, attempt.clone())?
                    }
                    (Push::Attempt(attempt), Err(refusal)) => {
                        confirmations::note_attempt_refused(db, space, attempt, &refusal)?
                    }
                }
            }
            Ok(())
        })?;
        match obstacle {
            Some(_) => self.rest(context),
            None => self.backoff.reset(),
        }
        context
            .client
            .post_status(self.space, |status| status.problem = obstacle.map(|refusal| (refusal.into(), status.asks)));
        Ok(())
    }

    /// Sends what is due in an open space. Requests leave only after the write that decided on them has committed.
    fn advance(&mut self, asks: u64, context: &mut Context<'_>) -> Result<()> {
        let (window, is_farewell) = (self.window, self.is_farewell);
        let unanswered = (asks > context.client.status(self.space).checkpoint.ask).then_some(asks);
        let (client, relay_wakes) = (context.client, context.relay_has(WAKE));
        let step = self.write(Durability::Relaxed, context, |flow, db, space| {
            // Asked under the writer's lock, so that nothing committed after a pause, or a paused store's sync, is sent.
            if !client.is_wanted(space.id) {
                return Ok(None);
            }
            let mut step = Step::default();
            flow.amend(db, space, is_farewell, &mut step)?;
            if !is_farewell {
                if flow.follow_trims(db, space, &mut step)? {
                    // The next look finds that the history has started over.
                    return Ok(None);
                }
                if relay_wakes {
                    flow.give_wake_token(db, &mut step)?;
                }
                flow.push(db, space, window, &mut step)?;
                flow.check_reports(db, space)?;
                flow.answer(db, space, unanswered, &mut step)?;
                flow.ask_for_visits(db, space, &mut step)?;
                step.obstacle = flow.obstacle(db, space)?;
            }
            Ok(Some(step))
        })?;
        let Some(step) = step.flatten() else {
            self.idle_at = None;
            return Ok(());
        };
        self.widen_window(step.pushed_bytes);
        step.requests.into_iter().for_each(|request| (context.send)(request));
        if !is_farewell && self.flow.amendment.is_none() && self.flow.is_caught_up() {
            self.report_refusals(step.obstacle, asks, context);
        }
        if step.checkpoint.is_some() || step.abandoned.is_some() {
            self.idle_at = None;
            context.client.post_status(self.space, |status| {
                if let Some(checkpoint) = step.checkpoint {
                    (status.checkpoint, status.refused_work) = (checkpoint, step.refused_work);
                }
                status.abandoned = status.abandoned.take().or(step.abandoned);
            });
        }
        if is_farewell && self.flow.amendment.is_none() { self.end_farewell(context) } else { Ok(()) }
    }

    /// An `obstacle` ends the callers' waits. Any other refused change only shows.
    fn report_refusals(&self, obstacle: Option<Error>, asks: u64, context: &Context<'_>) {
        let refusal = self.flow.first_refusal();
        if obstacle.is_some() || refusal != context.client.status(self.space).refused_change {
            context.client.post_status(self.space, |status| {
                let earlier = std::mem::replace(&mut status.refused_change, refusal);
                status.problem.take_if(|(problem, _)| Some(&*problem) == earlier.as_ref());
                status.problem = obstacle.map(|obstacle| (obstacle, asks)).or(status.problem.take());
            });
        }
    }
}
