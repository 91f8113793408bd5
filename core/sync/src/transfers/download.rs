//! Fetching the pieces of an attachment that are not here.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use triplicate_protocol::attachment::{AttachmentId, MANIFEST};
use triplicate_protocol::wire::{AttachmentReply, AttachmentRequest};
use triplicate_replica::attachments::shelf::Pieces;
use triplicate_replica::attachments::{self, errands};
use triplicate_replica::{Error, Result};

use super::board::Pin;
use super::job::{Context, Job, NOTE_EVERY, Step, problem_with};

/// How many pieces that are here already one step reads.
const STEP_PIECES: usize = 16;

pub struct Download {
    pieces: Pieces,
    wish: Option<u64>,
    /// A caller who wishes for it holds its own, and evicts when it is done.
    _pin: Option<Pin>,
    has_manifest: bool,
    /// The chunks that are yet to be looked for.
    left: Range<u32>,
    is_of_whole: bool,
    unanswered: VecDeque<u32>,
    /// The row said that all was here, and no piece has shown otherwise.
    is_noted_whole: bool,
    /// The bytes of content that have come since progress was last noted, and when that was.
    unnoted: (u64, Duration),
}

impl Download {
    pub fn start(id: AttachmentId, wish: Option<u64>, context: &Context<'_>) -> Result<Option<Self>> {
        let is_noted_whole = context.read(|sql, space| attachments::held(sql, space, id))? == id.size();
        let left = match wish {
            Some(number) => context.client.board.left_of(number),
            None => Some(1..id.pieces()).filter(|_| !is_noted_whole),
        };
        let Some(left) = left else { return Ok(None) };
        let mut pieces = context.pieces(id)?;
        Ok(Some(Self {
            has_manifest: context.piece(&mut pieces, MANIFEST)?.is_some(),
            pieces,
            wish,
            _pin: wish.is_none().then(|| context.client.board.pin(id)),
            is_of_whole: left == (1..id.pieces()),
            left,
            unanswered: VecDeque::new(),
            is_noted_whole,
            unnoted: (0, context.now),
        }))
    }

    fn ask(&mut self, piece: u32, context: &Context<'_>) -> Result<Step> {
        let id = self.pieces.id();
        if std::mem::take(&mut self.is_noted_whole) {
            let held = context.client.replica.read(|sql| self.pieces.count(sql))?;
            context.write(|db, space| errands::note_held_at_most(db, space, id, held))?;
        }
        self.unanswered.push_back(piece);
        Ok(Step::Ask(AttachmentRequest::Get(id, piece)))
    }

    fn store(&mut self, piece: u32, bytes: &[u8], context: &Context<'_>) -> Result<()> {
        let id = self.pieces.id();
        context.client.replica.read(|sql| self.pieces.check(sql, piece, bytes)).map_err(|error| match error {
            Error::InvalidInput(_) => Error::BadRelay(format!("the relay sent a damaged piece of attachment {id}")),
            other => other,
        })?;
        if piece == MANIFEST {
            // The row comes first, so that a kill leaves no file that the cache does not count.
            context.write(|db, space| errands::note_started(db, space, id))?;
        }
        // Another job may have brought it, and counted it.
        let is_new = context.piece(&mut self.pieces, piece)?.is_none();
        match self.pieces.are_in_rows() {
            true => context.write(|db, _| self.pieces.write_row(&db.sql, piece, bytes))?,
            false => self.pieces.write_file(piece, bytes)?,
        }
        self.has_manifest = true;
        self.unnoted.0 += if is_new { id.content_in(piece) } else { 0 };
        Ok(())
    }

    /// A trim heeds no pin, and nor does another process's cache.
    fn check_is_still_here(&mut self, context: &Context<'_>) -> Result<()> {
        let id = self.pieces.id();
        if context.piece(&mut context.pieces(id)?, MANIFEST)?.is_some() {
            return Ok(());
        }
        self.unnoted.0 = 0;
        // What was written since needs a row, so that the cache counts it.
        context.write(|db, space| errands::note_started(db, space, id))?;
        Err(Error::Offline(format!("attachment {id} was evicted while it was being fetched")))
    }

    /// Tells whoever waits how far all is here.
    fn report(&self, context: &Context<'_>) {
        let reached = self.unanswered.front().map_or(self.left.start, |piece| *piece);
        if self.wish.is_some_and(|number| context.client.board.note_reached(number, reached)) {
            context.client.replica.wake();
        }
    }
}

impl Job for Download {
    fn next(&mut self, may_ask: bool, context: &Context<'_>) -> Result<Step> {
        if !self.has_manifest {
            return if may_ask && self.unanswered.is_empty() { self.ask(MANIFEST, context) } else { Ok(Step::Wait) };
        }
        if self.left.is_empty() && self.unanswered.is_empty() {
            self.pieces.flush()?;
            self.check_is_still_here(context)?;
            // A kill can have left pieces that were never counted.
            self.unnoted.0 = if self.is_of_whole { self.pieces.id().size() } else { self.unnoted.0 };
            self.note_progress(context)?;
            self.report(context);
            return Ok(Step::Done);
        }
        if !may_ask || self.left.is_empty() {
            return Ok(Step::Wait);
        }
        for _ in 0..STEP_PIECES {
            let Some(piece) = self.left.next() else { return Ok(Step::Again) };
            if context.piece(&mut self.pieces, piece)?.is_none() {
                return self.ask(piece, context);
            }
        }
        if !self.left.is_empty() {
            self.report(context);
        }
        Ok(Step::Again)
    }

    fn take(&mut self, reply: AttachmentReply, context: &Context<'_>) -> Result<()> {
        match (self.unanswered.front(), reply) {
            (Some(&piece), AttachmentReply::Piece(bytes)) => self.store(piece, &bytes, context)?,
            (_, AttachmentReply::Absent) => {
                return Err(Error::MissingAttachment(format!(
                    "the relay does not have all of attachment {}; it comes when a device that has it syncs",
                    self.pieces.id()
                )));
            }
            (_, reply) => return Err(problem_with(reply)),
        }
        self.unanswered.pop_front();
        if context.now >= self.unnoted.1 + NOTE_EVERY {
            self.note_progress(context)?;
        }
        // The last report waits until the row is right.
        if !(self.left.is_empty() && self.unanswered.is_empty()) {
            self.report(context);
        }
        Ok(())
    }

    fn note_progress(&mut self, context: &Context<'_>) -> Result<()> {
        match std::mem::replace(&mut self.unnoted, (0, context.now)) {
            (0, _) => Ok(()),
            (bytes, _) => context.write(|db, space| errands::note_received(db, space, self.pieces.id(), bytes)),
        }
    }
}
