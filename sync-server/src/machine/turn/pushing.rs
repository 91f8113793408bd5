//! Answering a push.

use std::sync::Arc;

use triplicate_protocol::limits::BATCHES_PER_MESSAGE;
use triplicate_protocol::wire::{Offer, Reason, Refusal, SpaceReply};

use super::Turn;
use crate::machine::node::answer;
use crate::machine::push::Candidate;
use crate::machine::{Output, trims};
use crate::storage::{Access, Append, Slot, StorageError};

impl Turn<'_> {
    pub(super) fn push(&mut self, offers: Vec<Offer>) {
        let Some(open) = self.session.spaces.get(&self.id) else { return };
        if offers.len() > BATCHES_PER_MESSAGE {
            let detail = format!("a push is over the limit of {BATCHES_PER_MESSAGE} batches");
            *self.output = Output::farewell(Refusal::new(Reason::TooLarge, detail));
            return;
        }
        let (node, known) = (self.session.node.clone(), open.seen.membership.clone());
        let check =
            |offer| self.check_rate().and_then(|()| Candidate::check(offer, self.id, &known.roster, &node.limits));
        let candidates = Vec::from_iter(offers.into_iter().map(check));
        self.push_checked(&candidates);
    }

    /// Answers a push of one plain batch. If the storage did not take it as such, it is judged like any other.
    pub fn finish_append(&mut self, append: Arc<Append>, outcome: Result<bool, StorageError>) {
        let Some(open) = self.session.spaces.get_mut(&self.id) else { return };
        match outcome {
            Ok(true) => {
                let slot = append.slot();
                open.seen.state.add(&slot);
                (self.output.changed, self.output.appended) = (Some(self.id), Some(append));
                self.say(SpaceReply::Pushed { outcomes: vec![Ok(())], head: slot.after() });
                self.after_appending(&[slot], false);
            }
            Err(error @ StorageError::Lost(_)) => self.fail(error, SpaceReply::Closed),
            // The error may be another space's.
            Ok(false) | Err(_) => self.write(|turn| turn.push_checked(&[Ok(Candidate::from(&*append))])),
        }
    }

    fn push_checked(&mut self, candidates: &[Result<Candidate, Refusal>]) {
        let Some(head) = self.session.spaces.get(&self.id).map(|open| open.head()) else { return };
        match self.append(candidates) {
            Ok(appended) => self.after_appending(&appended, candidates.iter().flatten().any(Candidate::is_pack)),
            Err(error) => {
                self.fail(error, |refusal| SpaceReply::Pushed { outcomes: vec![Err(refusal); candidates.len()], head })
            }
        }
    }

    fn after_appending(&mut self, appended: &[Slot], has_pack: bool) {
        if let Some(last) = appended.last() {
            self.session.node.note_appended(self.id, last.position(), self.now_ms);
        }
        let Some(open) = self.session.spaces.get_mut(&self.id) else { return };
        open.remember(appended, has_pack);
        self.serve_pull_if_behind();
    }

    /// Answers a push, and returns the batches that were new.
    fn append(&mut self, candidates: &[Result<Candidate, Refusal>]) -> Result<Vec<Slot>, StorageError> {
        let (node, now_ms) = (self.session.node.clone(), self.now_ms);
        // With nothing to append, the writers' lock is not needed.
        let access = if candidates.iter().any(Result::is_ok) { Access::Write } else { Access::Read };
        let mut appended = Vec::new();
        self.visit(access, |tables, space, _| {
            let mut outcomes = Vec::with_capacity(candidates.len());
            for candidate in candidates {
                let outcome = match candidate {
                    Ok(candidate) => answer(candidate.append(tables, space, &node.limits, now_ms))?,
                    Err(refusal) => Err(refusal.clone()),
                };
                outcomes.push(outcome.map(|slot| appended.extend(slot)));
            }
            if candidates.iter().flatten().any(Candidate::is_chunk) {
                trims::review(tables, space, now_ms)?;
            }
            Ok(Some(SpaceReply::Pushed { outcomes, head: space.state.head }))
        })?;
        Ok(appended)
    }
}
