//! An open space's requests in flight, and deciding from the store what to send next.

use std::sync::Arc;

use triplicate_protocol::ids::{BatchId, EntryId};
use triplicate_protocol::link::Token;
use triplicate_protocol::membership::{Action, Entry};
use triplicate_protocol::wire::{AmendCondition, Cursor, Head, Offer, Reason, Refusal, SpaceRequest, TrimProgress};
use triplicate_replica::journal::{log, reports};
use triplicate_replica::remotes::{confirmations, splitting, uploads, wake_token};
use triplicate_replica::snapshots::progress;
use triplicate_replica::spaces::SpaceRef;
use triplicate_replica::trust::upkeep::{self, Upkeep};
use triplicate_replica::trust::{self, Intent, Trust, heard, revocations};
use triplicate_replica::{Db, Error, Result};

use crate::{Checkpoint, entries};

/// The number of a probe that no caller asked for. Theirs start at 1.
const AFTER_CUT_OFF: u64 = 0;

#[derive(PartialEq)]
pub enum Amendment {
    /// Entries that this device has stored and the relay lacks, when its log had this length.
    Lacking { log_length: usize, starts_key: bool },
    /// Entries that carry out an intent, and count only if the relay takes them.
    Proposal(Intent),
    /// Of invites that are spent.
    Revocations,
}

pub enum Push {
    Batches(Vec<BatchId>),
    Attempt(Vec<u8>),
}

/// A caller's wish for a checkpoint, on its way to being met.
pub struct Ask {
    pub number: u64,
    /// The end of the log when it was made. Later commits do not hold it up.
    log_end: i64,
    is_probing: bool,
    pub head: Option<Head>,
}

/// What holds for one opening of the space.
#[derive(Default)]
pub struct Flow {
    /// The store's row and history for the space when it was opened. If they change, this flow's cursors mean nothing.
    pub history: (i64, i64),
    pub relay_heads: Vec<EntryId>,
    pub relay_has_people: bool,
    /// What the relay's clock last showed.
    pub relay_now_ms: u64,
    pub cursor: Cursor,
    pub end: u64,
    pub is_reconciling: bool,
    pub amendment: Option<Amendment>,
    /// Those that the relay will not take with its membership as it is. The rest of sync goes on without them.
    pub refused: Vec<(Amendment, Refusal)>,
    /// The size to seal at, once the relay has found a batch too large.
    pub batch_bytes: Option<usize>,
    pub push: Option<Push>,
    pub ask: Option<Ask>,
    /// How many probes after cut-offs are unanswered. See [`Flow::probe_after_cut_off`].
    pub cut_off_probes: usize,
    /// The membership for which upkeep last found nothing to do.
    pub upkept: Option<Arc<Trust>>,
    /// What the relay last said of the space's trims.
    pub trims: TrimProgress,
    /// The trim that it has been told this device has swapped to.
    pub swapped: Option<EntryId>,
    /// How many members there were when the relay was last asked for their visits.
    pub visited_members: usize,
    /// What the relay has been told to wake this device by.
    pub wake_token: Option<Option<Token>>,
    /// The cursor and the membership with which others' reports were last compared.
    pub checked: Option<(Cursor, Arc<Trust>)>,
}

/// What one look at the store decided.
#[derive(Default)]
pub struct Step {
    pub requests: Vec<SpaceRequest>,
    pub pushed_bytes: usize,
    pub checkpoint: Option<Checkpoint>,
    pub refused_work: Option<Error>,
    pub abandoned: Option<Error>,
    /// A refusal that keeps this device from sending anything.
    pub obstacle: Option<Error>,
}

impl Flow {
    pub fn is_caught_up(&self) -> bool {
        !self.is_reconciling && self.cursor.position >= self.end
    }

    /// Whether the relay owes an answer, other than to a pull that waits for news.
    pub fn is_waiting(&self) -> bool {
        let is_probing = self.cut_off_probes > 0 || self.ask.as_ref().is_some_and(|ask| ask.is_probing);
        self.amendment.is_some() || self.push.is_some() || is_probing || !self.is_caught_up()
    }

    /// A cut-off can overtake a snapshot or a pack that its maker had in place of some batches. Upkeep would take those for
    /// left out, so it waits until this device has all that the relay had by then.
    pub fn probe_after_cut_off(&mut self) -> SpaceRequest {
        self.cut_off_probes += 1;
        SpaceRequest::Probe(AFTER_CUT_OFF)
    }

    pub fn note_head(&mut self, number: u64, head: Head) {
        self.relay_now_ms = head.now_ms;
        if number == AFTER_CUT_OFF {
            (self.cut_off_probes, self.end) =
                (self.cut_off_probes.saturating_sub(1), self.end.max(head.cursor.position));
        }
        self.ask.iter_mut().filter(|ask| ask.number == number).for_each(|ask| ask.head = Some(head));
    }

    pub fn first_refusal(&self) -> Option<Error> {
        self.refused.first().map(|(_, refusal)| refusal.clone().into())
    }

    /// Goes ahead of any probe, so that the relay has the token once a sync has ended.
    pub fn give_wake_token(&mut self, db: &Db, step: &mut Step) -> Result<()> {
        if let Some(token) = wake_token::get(&db.sql)?.filter(|token| Some(token) != self.wake_token.as_ref()) {
            step.requests.push(SpaceRequest::Wake(token.clone()));
            self.wake_token = Some(token);
        }
        Ok(())
    }

    /// Gives the relay the entries that it lacks, then does upkeep until there is none.
    pub fn amend(&mut self, db: &mut Db, space: SpaceRef, is_farewell: bool, step: &mut Step) -> Result<()> {
        while self.amendment.is_none() {
            let trust = trust::of(db, space)?;
            self.upkept.take_if(|upkept| !Arc::ptr_eq(upkept, &trust));
            if self.upkept.is_some() {
                break;
            }
            let lacking = trust.roster.entries_after(&self.relay_heads);
            let starts_key = lacking.iter().any(|entry| matches!(entry.action(), Some(Action::Rotate(_))));
            let catching_up = Amendment::Lacking { log_length: trust.roster.entries().len(), starts_key };
            self.refused.retain(|(amendment, _)| match amendment {
                Amendment::Lacking { .. } => *amendment == catching_up,
                Amendment::Proposal(intent) => trust.route.intents.contains(intent),
                Amendment::Revocations => true,
            });
            if !lacking.is_empty() && !self.has_refused(&catching_up) {
                self.send(catching_up, &lacking[..entries::how_many_fit(&lacking)], None, step);
                break;
            }
            if is_farewell || !self.is_caught_up() || self.cut_off_probes > 0 {
                break;
            }
            let is_refused = |intent: &Intent| self.has_refused(&Amendment::Proposal(intent.clone()));
            match upkeep::next(db, space, self.relay_has_people, is_refused)? {
                Upkeep::Propose(intent, (entries, mut condition)) => {
                    // They descend from any that were refused, and a relay keeps room for a removal and what it brings.
                    if !lacking.is_empty() && self.relay_heads.iter().all(|head| trust.roster.contains(head)) {
                        condition.heads.clone_from(&self.relay_heads);
                    }
                    self.send(Amendment::Proposal(*intent), &[lacking, entries].concat(), Some(condition), step);
                }
                Upkeep::Changed => {}
                Upkeep::Abandoned(problem) => step.abandoned = Some(problem),
                Upkeep::Nothing => {
                    if self.refused.is_empty()
                        && let Some((entries, condition)) =
                            revocations::revoke_spent_invites(db, space, self.relay_now_ms)?
                    {
                        self.send(Amendment::Revocations, &entries, Some(condition), step);
                        continue;
                    }
                    // A new connection or a new membership may allow what was refused.
                    uploads::requeue_refused(db, space, false)?;
                    splitting::split_refused(db, space)?;
                    self.upkept = Some(trust);
                    break;
                }
                Upkeep::AfterUploads => break,
            }
        }
        Ok(())
    }

    fn send(&mut self, amendment: Amendment, entries: &[Entry], condition: Option<AmendCondition>, step: &mut Step) {
        if entries::how_many_fit(entries) < entries.len() {
            let detail = "the change and the refused entries before it do not fit in one message";
            return self.refused.push((amendment, Refusal::new(Reason::TooLarge, detail)));
        }
        self.amendment = Some(amendment);
        step.requests.push(SpaceRequest::Amend { entries: entries::on_wire(entries), condition });
    }

    fn has_refused(&self, amendment: &Amendment) -> bool {
        self.refused.iter().any(|(refused, _)| refused == amendment)
    }

    /// Nobody could read batches under a key that the relay has not taken.
    fn is_key_refused(&self) -> bool {
        self.refused.iter().any(|(amendment, _)| matches!(amendment, Amendment::Lacking { starts_key: true, .. }))
    }

    /// Once all else is done, the refusal that leaves this device with no key to send its work under.
    pub fn obstacle(&self, db: &mut Db, space: SpaceRef) -> Result<Option<Error>> {
        if self.refused.is_empty() || self.amendment.is_some() || self.push.is_some() || !self.is_caught_up() {
            return Ok(None);
        }
        let cannot_seal =
            trust::of(db, space)?.sealing_keys(db.device()).is_none() && uploads::has_sendable(db, space, i64::MAX)?;
        Ok(self.first_refusal().filter(|_| cannot_seal || self.is_key_refused()))
    }

    /// Tells the relay of a finished swap. Says whether it has begun to list the history again, since some was dropped.
    pub fn follow_trims(&mut self, db: &mut Db, space: SpaceRef, step: &mut Step) -> Result<bool> {
        let Some(trust) = self.upkept.as_ref().filter(|trust| trust.roster.trims().next().is_some()) else {
            return Ok(false);
        };
        let is_news =
            |entry: &EntryId| self.swapped != Some(*entry) && !self.trims.swapped.contains(&(db.device(), *entry));
        if let Some(entry) = progress::swapped_to(&db.sql, space, &trust.roster)?.filter(is_news) {
            self.swapped = Some(entry);
            step.requests.push(SpaceRequest::Swapped(entry));
        }
        Ok(self.is_caught_up() && self.push.is_none() && progress::reconcile_after_drop(db, space)?)
    }

    /// Commits made while a push is in flight wait for the next, and so share a signature and a write.
    pub fn push(&mut self, db: &mut Db, space: SpaceRef, window: usize, step: &mut Step) -> Result<()> {
        if self.push.is_some() || self.amendment.is_some() || self.is_key_refused() {
            return Ok(());
        }
        let (push, offers) = match confirmations::next_attempt(db, space)? {
            Some((after_seq, attempt))
                if !uploads::has_unsent(&db.sql, space, after_seq)? && !progress::must_hold_attempts(db, space)? =>
            {
                (Push::Attempt(attempt.clone()), vec![Offer { batch: attempt.into(), refill: false }])
            }
            _ => {
                let (ids, offers) =
                    uploads::next_offers(db, space, window, self.batch_bytes, &self.relay_heads)?.into_iter().unzip();
                (Push::Batches(ids), offers)
            }
        };
        if !offers.is_empty() {
            self.push = Some(push);
            step.pushed_bytes = offers.iter().map(|offer| offer.batch.len()).sum();
            step.requests.push(SpaceRequest::Push(offers));
        }
        Ok(())
    }

    /// Only a device that has all that the relay offers can tell that this is too little.
    pub fn check_reports(&mut self, db: &mut Db, space: SpaceRef) -> Result<()> {
        if !self.is_caught_up() {
            return Ok(());
        }
        let trust = trust::of(db, space)?;
        let before = self.checked.replace((self.cursor, trust.clone()));
        let is_same = before.is_some_and(|(cursor, then)| cursor == self.cursor && Arc::ptr_eq(&then, &trust));
        if is_same { Ok(()) } else { reports::check(db, space, &trust) }
    }

    /// Asks on opening, for a new member, and ahead of a caller's probe. Never by the clock, so an idle device stays idle.
    pub fn ask_for_visits(&mut self, db: &mut Db, space: SpaceRef, step: &mut Step) -> Result<()> {
        let trust = trust::of(db, space)?;
        if !self.relay_has_people || !trust.roster.is_switched() {
            return Ok(());
        }
        let members = trust.roster.members().len();
        let probe = step.requests.iter().position(|request| matches!(request, SpaceRequest::Probe(_)));
        // A probe that is yet to come will do.
        let is_news = members != self.visited_members && self.ask.is_none();
        if probe.is_some() || is_news {
            let since_ms = heard::unknown_since(&db.sql, space, db.device(), self.relay_now_ms)?;
            step.requests.insert(probe.unwrap_or(step.requests.len()), SpaceRequest::Visits(since_ms));
            self.visited_members = members;
        }
        Ok(())
    }

    /// Once everything before an ask is sent, finds where the relay's history ends, and waits to have received that.
    pub fn answer(&mut self, db: &mut Db, space: SpaceRef, unanswered: Option<u64>, step: &mut Step) -> Result<()> {
        if let (None, Some(number)) = (&self.ask, unanswered) {
            self.ask = Some(Ask { number, log_end: log::end(db)?, is_probing: false, head: None });
        }
        // Upkeep has nothing left only when every intent that can be is done and the relay has every entry that it takes.
        let is_at_rest =
            self.amendment.is_none() && !self.is_reconciling && self.upkept.is_some() && !self.is_key_refused();
        let Some(ask) = self.ask.as_mut().filter(|_| is_at_rest) else { return Ok(()) };
        let is_in_doubt =
            confirmations::next_attempt(db, space)?.is_some_and(|(after_seq, _)| after_seq <= ask.log_end);
        if is_in_doubt || uploads::has_sendable(db, space, ask.log_end)? {
            return Ok(());
        }
        match ask.head {
            None if !ask.is_probing => {
                ask.is_probing = true;
                step.requests.push(SpaceRequest::Probe(ask.number));
            }
            Some(head) if self.cursor.position >= head.cursor.position => {
                step.checkpoint = Some(Checkpoint { ask: ask.number, relay_now_ms: head.now_ms });
                step.refused_work = uploads::first_refusal(&db.sql, space, false)?;
                self.ask = None;
            }
            _ => {}
        }
        Ok(())
    }
}
