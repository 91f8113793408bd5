//! Offering an attachment, and sending the pieces that the relay wants until it wants none.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::time::Duration;

use triplicate_protocol::attachment::{AttachmentId, MANIFEST};
use triplicate_protocol::wire::{AttachmentReply, AttachmentRequest, Reason};
use triplicate_replica::attachments::shelf::Pieces;
use triplicate_replica::attachments::{self, errands};
use triplicate_replica::{Error, Result};

use super::job::{Context, Job, NOTE_EVERY, Step, problem_with};

#[derive(PartialEq)]
enum Phase {
    Offering,
    Offered,
    Sending,
    /// The relay has all that this device can give.
    Finished,
    /// The relay takes a reader's copy only once another member asks for it, and then says so.
    Declined,
}

pub struct Upload {
    pieces: Pieces,
    owed_after: i64,
    phase: Phase,
    /// How many pieces the relay wanted when it was last asked.
    last_wanted: usize,
    to_send: BTreeSet<u32>,
    unanswered: VecDeque<u32>,
    /// Wanted, and not here.
    lacking: BTreeSet<u32>,
    /// How many bytes of the content the relay has, and when that was last noted.
    sent: u64,
    noted: (u64, Duration),
}

impl Upload {
    pub fn start(id: AttachmentId, context: &Context<'_>) -> Result<Option<Self>> {
        let owed_after = context.read(|sql, space| match errands::may_offer(sql, space, id)? {
            true => errands::owed_after(sql, space, id),
            false => Ok(None),
        })?;
        let Some(owed_after) = owed_after else { return Ok(None) };
        let (to_send, unanswered, lacking, sent) = Default::default();
        let (pieces, phase, last_wanted, noted) = (context.pieces(id)?, Phase::Offering, usize::MAX, (0, context.now));
        Ok(Some(Self { pieces, owed_after, phase, last_wanted, to_send, unanswered, lacking, sent, noted }))
    }

    fn take_wanted(&mut self, ranges: Vec<Range<u32>>) -> Result<()> {
        let (id, mut from) = (self.pieces.id(), 0);
        for range in ranges {
            self.to_send.extend(range.start.max(from)..range.end.min(id.pieces()));
            from = from.max(range.end);
        }
        self.sent = id.size() - self.to_send.iter().map(|piece| id.content_in(*piece)).sum::<u64>();
        self.lacking.retain(|piece| self.to_send.remove(piece));
        self.phase = if self.to_send.is_empty() { Phase::Finished } else { Phase::Sending };
        if std::mem::replace(&mut self.last_wanted, self.to_send.len()) <= self.to_send.len() {
            return Err(Error::Offline(format!("the relay did not keep the pieces of attachment {id}")));
        }
        Ok(())
    }

    /// If pieces are still lacking, the row shows that, and the relay asks again when someone wants them.
    fn finish(&mut self, context: &Context<'_>) -> Result<()> {
        let id = self.pieces.id();
        let lost: u64 = self.lacking.iter().map(|piece| id.content_in(*piece)).sum();
        let was_whole = context.read(|sql, space| attachments::held(sql, space, id))? == id.size();
        let problem = (!self.lacking.is_empty()).then(|| match was_whole {
            true => {
                Error::MissingAttachment(format!("attachment {id} is damaged here, and the relay has no sound copy"))
            }
            false => Error::MissingAttachment(format!("neither this device nor the relay has all of attachment {id}")),
        });
        self.noted.0 = self.sent;
        context.write(|db, space| {
            errands::note_sent(db, space, id, self.sent)?;
            errands::note_offered(db, space, id, self.owed_after)?;
            errands::note_held_at_most(db, space, id, id.size() - lost)?;
            problem.iter().try_for_each(|problem| errands::note_problem(db, space, id, problem))
        })?;
        // Damage is news to whoever waits for the sync. Naming what someone else has yet to upload is not.
        problem.filter(|_| was_whole).map_or(Ok(()), Err)
    }
}

impl Job for Upload {
    fn next(&mut self, may_ask: bool, context: &Context<'_>) -> Result<Step> {
        let id = self.pieces.id();
        while self.phase == Phase::Sending && may_ask {
            let Some(piece) = self.to_send.pop_first() else {
                self.phase = Phase::Offering;
                break;
            };
            match context.piece(&mut self.pieces, piece)? {
                Some(bytes) => {
                    self.unanswered.push_back(piece);
                    return Ok(Step::Ask(AttachmentRequest::Put(id, piece, bytes.into())));
                }
                None if piece == MANIFEST => self.lacking.extend(0..id.pieces()),
                None => _ = self.lacking.insert(piece),
            }
        }
        match self.phase {
            Phase::Offering if may_ask => {
                self.phase = Phase::Offered;
                Ok(Step::Ask(AttachmentRequest::Offer(id)))
            }
            Phase::Finished => self.finish(context).map(|()| Step::Done),
            Phase::Declined => {
                context.write(|db, space| errands::note_offered(db, space, id, self.owed_after)).map(|()| Step::Done)
            }
            _ => Ok(Step::Wait),
        }
    }

    fn take(&mut self, reply: AttachmentReply, context: &Context<'_>) -> Result<()> {
        match (self.unanswered.pop_front(), reply) {
            (Some(piece), AttachmentReply::Done) => self.sent += self.pieces.id().content_in(piece),
            (None, AttachmentReply::Wanted(ranges)) => self.take_wanted(ranges)?,
            (None, AttachmentReply::Refused(refusal))
                if refusal.reason == Reason::NotAllowed
                    && !context.read(|sql, space| errands::is_undelivered(sql, space, self.pieces.id()))? =>
            {
                self.phase = Phase::Declined;
            }
            // The relay has lost or released the manifest since, so the next try starts with that.
            (Some(_), AttachmentReply::Refused(refusal)) if refusal.reason == Reason::Conflict => {
                return Err(Error::Offline(refusal.detail));
            }
            (_, reply) => return Err(problem_with(reply)),
        }
        if context.now >= self.noted.1 + NOTE_EVERY { self.note_progress(context) } else { Ok(()) }
    }

    fn note_progress(&mut self, context: &Context<'_>) -> Result<()> {
        if std::mem::replace(&mut self.noted, (self.sent, context.now)).0 == self.sent {
            return Ok(());
        }
        context.write(|db, space| errands::note_sent(db, space, self.pieces.id(), self.sent))
    }
}
