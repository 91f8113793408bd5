//! One input about one space, and the replies to it.

mod opening;
mod pushing;

use serde_bytes::ByteBuf;
use triplicate_protocol::ids::{EntryId, SpaceId};
use triplicate_protocol::limits::SEALED_BATCH_BYTES;
use triplicate_protocol::link::Token;
use triplicate_protocol::wire::{AmendCondition, Head, Reason, Refusal, Reply, SpaceReply, SpaceRequest, TrimProgress};

use super::admission::Courier;
use super::amend::Draft;
use super::node::{Caller, Failure, Space, answer, unknown_space};
use super::open_space::OpenSpace;
use super::session::{Output, Session};
use super::{amend, attachments, history, trims, visits};
use crate::storage::{Access, StorageError, Tables};

pub(super) struct Turn<'a> {
    pub session: &'a mut Session,
    pub id: SpaceId,
    pub caller: Caller,
    pub now_ms: u64,
    pub output: &'a mut Output,
}

impl Turn<'_> {
    pub fn handle(&mut self, request: SpaceRequest) {
        let now_ms = self.now_ms;
        match request {
            SpaceRequest::Open(open) => self.open(open),
            SpaceRequest::Swapped(trim) => self.swapped(trim),
            SpaceRequest::Visits(since_ms) => self.visits(since_ms),
            SpaceRequest::Wake(token) => self.wake_by(token),
            SpaceRequest::Close => {
                self.session.spaces.remove(&self.id);
                self.say(SpaceReply::Left);
            }
            SpaceRequest::Amend { entries, condition } => self.write(|turn| turn.amend(entries, condition)),
            SpaceRequest::Push(offers) => self.write(|turn| turn.push(offers)),
            SpaceRequest::Pull(pull) => {
                if let Some(open) = self.session.spaces.get_mut(&self.id) {
                    open.ask(pull);
                    self.note_fetched();
                    self.serve_pull_if_behind();
                }
            }
            SpaceRequest::List(after) => {
                self.read(|tables, space, _| history::list(tables, &space.state, after).map(Some))
            }
            SpaceRequest::Probe(number) => {
                self.read(|_, space, _| Ok(Some(SpaceReply::Head(number, Head { cursor: space.state.head, now_ms }))));
            }
        }
    }

    pub fn serve_pull(&mut self) {
        self.read(|tables, space, open| open.page(tables, &space.state));
    }

    /// Makes a request that can complete a trim. If that has no grace, its history is gone before the device hears more.
    fn write(&mut self, request: impl FnOnce(&mut Self)) {
        let newest = |turn: &Self| Some(turn.session.spaces.get(&turn.id)?.seen.state.trims.waiting.last()?.trim);
        let before = newest(self);
        request(self);
        if self.is_due() && self.drop_history(newest(self) != before) {
            self.serve_pull();
        }
    }

    /// Whether the space is open, and had history to drop when it was last seen.
    fn is_due(&self) -> bool {
        !self.output.close
            && self.session.spaces.get(&self.id).is_some_and(|it| it.seen.state.trims.is_due(self.now_ms))
    }

    /// Returns whether the space is worth another look. A failure leaves it in service, and the work for next time.
    fn drop_history(&mut self, must_finish: bool) -> bool {
        let node = &self.session.node;
        let result = match must_finish {
            true => node.join_in_dropping(self.id, self.now_ms, || true).map(|()| true),
            false => node.drop_history(self.id, self.now_ms, || true),
        };
        let is_lost = matches!(result, Err(StorageError::Lost(_)));
        // Sessions that told each other of every failure would never rest.
        if is_lost || result == Ok(true) {
            self.output.changed = Some(self.id);
        }
        self.output.close |= is_lost;
        result.map_err(|error| self.output.storage_error = Some(error)).unwrap_or(false)
    }

    fn swapped(&mut self, trim: EntryId) {
        if !self.session.is_open(self.id) {
            return;
        }
        // It has no answer, so closing is the way to have the device say it again.
        if let Err(refusal) = self.check_rate() {
            return self.close(refusal);
        }
        let device = self.caller.device;
        self.visit_or_close(Access::Write, |tables, space, _| match space.roster().trim(trim) {
            Some(_) => tables.set_swap(&mut space.state, device, Some(trim)).map(|()| None),
            None => Ok(None),
        });
    }

    fn wake_by(&mut self, token: Option<Token>) {
        let Some(open) = self.session.spaces.get_mut(&self.id).filter(|_| self.caller.has_wake) else { return };
        open.wants_waking = token.is_some();
        let (head, Session { node, allowance, .. }) = (open.head().position, &mut *self.session);
        let may_write = || allowance.take_write(&node.limits, self.now_ms);
        // It has no answer, so closing is the way to have the device say it again.
        match node.set_wake_token((self.id, head), self.caller.device, token, self.now_ms, may_write) {
            Ok(()) => self.note_fetched(),
            Err(Failure::Refused(refusal)) => self.close(refusal),
            Err(Failure::Storage(error)) => {
                self.session.spaces.remove(&self.id);
                self.fail(error, SpaceReply::Closed);
            }
        }
    }

    fn note_fetched(&self) {
        if let Some(open) = self.session.spaces.get(&self.id).filter(|open| open.wants_waking) {
            self.session.node.note_fetched(self.id, self.caller.device, open.fetched.min(open.head().position));
        }
    }

    fn note_presence(&mut self) {
        if let Some(open) = self.session.spaces.get_mut(&self.id).filter(|open| open.seen.roster().is_switched()) {
            open.presence = Some(self.session.node.visits.lock().enter(self.id, self.caller.device, self.now_ms));
        }
    }

    fn visits(&mut self, since_ms: u64) {
        // The space may have been switched over since it was opened.
        self.note_presence();
        let unstored = self.session.node.visits.lock().unstored(self.id);
        self.read(|tables, _, _| Ok(Some(SpaceReply::Visits(visits::since(tables, unstored, since_ms)?))));
    }

    fn serve_pull_if_behind(&mut self) {
        let Some(open) = self.session.spaces.get_mut(&self.id).filter(|open| open.is_behind()) else { return };
        match open.echo() {
            Some(page) => self.say(page),
            None => self.serve_pull(),
        }
    }

    fn amend(&mut self, entries: Vec<ByteBuf>, condition: Option<AmendCondition>) {
        let Some(seen) = self.session.spaces.get(&self.id).map(|open| open.seen.clone()) else { return };
        let (node, device, now_ms) = (self.session.node.clone(), self.caller.device, self.now_ms);
        let entries = match self.check_rate().and_then(|()| amend::parse(&entries, &node.limits)) {
            Ok(entries) => entries,
            Err(refusal) => return self.say(SpaceReply::Amended(Err(refusal))),
        };
        let courier = Courier { device, is_refilling: false, now_ms };
        let extend = |space: &Space| amend::extend(space.roster(), &entries, courier, &node.limits);
        let draft = Draft::new(&seen, extend(&seen));
        let result = self.visit(Access::Write, |tables, space, _| {
            let outcome = match draft.or_redo(space, extend) {
                Ok(Some(next)) => answer(amend::amend(&node, tables, space, next, condition.as_ref(), now_ms))?,
                // Its author has yet to see what changed, and may then have nothing to ask for.
                Err(_) if condition.as_ref().is_some_and(|it| it.heads != space.roster().heads()) => {
                    Err(amend::overtaken())
                }
                unchanged => unchanged.map(drop),
            };
            Ok(Some(SpaceReply::Amended(outcome)))
        });
        if let Err(error) = result {
            self.fail(error, |refusal| SpaceReply::Amended(Err(refusal)));
        }
    }

    fn check_rate(&mut self) -> Result<(), Refusal> {
        self.session.allowance.take_write(&self.session.node.limits, self.now_ms)
    }

    fn read(
        &mut self,
        work: impl FnOnce(&mut Tables<'_>, &mut Space, &mut OpenSpace) -> Result<Option<SpaceReply>, StorageError>,
    ) {
        if self.is_due() {
            self.drop_history(false);
        }
        if !self.output.close {
            self.visit_or_close(Access::Read, work);
        }
    }

    fn visit_or_close(
        &mut self,
        access: Access,
        work: impl FnOnce(&mut Tables<'_>, &mut Space, &mut OpenSpace) -> Result<Option<SpaceReply>, StorageError>,
    ) {
        if let Err(error) = self.visit(access, work) {
            self.session.spaces.remove(&self.id);
            self.fail(error, SpaceReply::Closed);
        }
    }

    /// Runs `work` if the space is open and still serves the device, in the transaction that checked so. Then sends any
    /// change of membership, progress of trims and new lacks, the reply, and the news that the space has closed, in that order.
    fn visit(
        &mut self,
        access: Access,
        work: impl FnOnce(&mut Tables<'_>, &mut Space, &mut OpenSpace) -> Result<Option<SpaceReply>, StorageError>,
    ) -> Result<(), StorageError> {
        let Some(open) = self.session.spaces.get_mut(&self.id) else { return Ok(()) };
        let node = &self.session.node;
        let visited = node.storage.transact(access, self.id, |tables| {
            let Some(mut space) = node.look(tables)? else { return Ok(None) };
            let before = space.state.clone();
            let reply = if space.serves(self.caller).is_ok() { work(tables, &mut space, open)? } else { None };
            if space.state != before {
                tables.save(&space.state)?;
            }
            let is_news = (space.state.head, space.state.roster) != (before.head, before.roster)
                || space.state.trims != before.trims;
            let is_served = space.serves(self.caller).is_ok();
            let progress = if is_served { trims::progress(tables, &space, Some(&open.seen))? } else { None };
            let lacks =
                if is_served { attachments::lacks(tables, &space, self.caller, Some(&open.seen))? } else { None };
            Ok(Some((space, progress, lacks, reply, is_news)))
        })?;
        let Some((space, progress, lacks, reply, is_news)) = visited else {
            self.close(unknown_space());
            return Ok(());
        };

        let told = open.see(space.clone()).membership;
        if told.version != space.membership.version {
            self.send_roster(&space, &told.roster.heads());
        }
        self.say_progress(progress);
        self.say_any(lacks);
        if is_news {
            self.output.changed = Some(self.id);
        }
        self.say_any(reply);
        if let Err(refusal) = space.serves(self.caller) {
            self.close(refusal);
        }
        Ok(())
    }

    /// Sends what the device may see beyond `known`, in as many frames as that takes. A stranger gets nothing.
    fn send_roster(&mut self, space: &Space, known: &[EntryId]) {
        if !space.roster().members().contains_key(&self.caller.device) {
            return;
        }
        let (entries, heads) = amend::visible(space.roster(), self.caller, known);
        let mut rest = &entries[..];
        loop {
            let sizes = rest.iter().map(|entry| entry.bytes().len() as u64);
            let (part, later) = rest.split_at(history::how_many_fit(sizes, SEALED_BATCH_BYTES as u64));
            let entries = part.iter().map(|entry| ByteBuf::from(entry.bytes())).collect();
            self.say(SpaceReply::Roster { entries, heads: heads.clone() });
            rest = later;
            if rest.is_empty() {
                return;
            }
        }
    }

    fn say(&mut self, reply: SpaceReply) {
        self.output.replies.push(Reply::Space(self.id, reply));
    }

    fn say_any(&mut self, reply: Option<SpaceReply>) {
        self.output.replies.extend(reply.map(|reply| Reply::Space(self.id, reply)));
    }

    fn say_progress(&mut self, progress: Option<TrimProgress>) {
        self.say_any(progress.map(SpaceReply::Trimmed));
    }

    fn close(&mut self, refusal: Refusal) {
        self.session.spaces.remove(&self.id);
        self.say(SpaceReply::Closed(refusal));
    }

    /// `Unavailable` promises that nothing was written. Where that is not known, the connection ends with no answer.
    fn fail(&mut self, error: StorageError, reply: impl FnOnce(Refusal) -> SpaceReply) {
        match &error {
            // The write may have happened, and then the other sessions must hear of it.
            StorageError::Lost(_) => (self.output.close, self.output.changed) = (true, Some(self.id)),
            _ => self.say(reply(Refusal::new(Reason::Unavailable, error.to_string()))),
        }
        self.output.storage_error = Some(error);
    }
}
