//! One errand under way.

use std::time::Duration;

use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::wire::{AttachmentReply, AttachmentRequest};
use triplicate_replica::attachments::shelf::{Pieces, Shelf};
use triplicate_replica::query::SqlConnection;
use triplicate_replica::spaces::SpaceRef;
use triplicate_replica::{Db, Durability, Error, Result};

use crate::{Client, handshake};

/// How often progress is written to the store, and so shown to the app.
pub const NOTE_EVERY: Duration = Duration::from_millis(100);

pub struct Context<'a> {
    pub client: &'a Client,
    pub space: SpaceId,
    pub now: Duration,
}

impl Context<'_> {
    pub fn read<T>(&self, work: impl FnOnce(&SqlConnection, SpaceRef) -> Result<T>) -> Result<T> {
        self.client.replica.read_space(self.space, work)
    }

    /// What a power cut undoes is found out again, by asking the relay or reading the file.
    pub fn write(&self, work: impl FnOnce(&mut Db, SpaceRef) -> Result<()>) -> Result<()> {
        self.client.replica.write_space(self.space, Durability::Relaxed, work)
    }

    pub fn pieces(&self, id: AttachmentId) -> Result<Pieces> {
        self.read(|_, space| Ok(Shelf::of(&self.client.replica.location).pieces(space, id)))
    }

    pub fn piece(&self, pieces: &mut Pieces, piece: u32) -> Result<Option<Vec<u8>>> {
        self.client.replica.read(|sql| pieces.read(sql, piece))
    }
}

pub enum Step {
    Ask(AttachmentRequest),
    /// For an answer, or for room to ask.
    Wait,
    /// It has done its share of work for now.
    Again,
    Done,
}

pub trait Job: Send {
    fn next(&mut self, may_ask: bool, context: &Context<'_>) -> Result<Step>;

    /// Takes the answer to its oldest unanswered request.
    fn take(&mut self, reply: AttachmentReply, context: &Context<'_>) -> Result<()>;

    /// Writes down what it has done and not yet noted. It is called however the job ends.
    fn note_progress(&mut self, _: &Context<'_>) -> Result<()> {
        Ok(())
    }
}

/// What it means that the relay gave this answer in place of the expected one.
pub fn problem_with(reply: AttachmentReply) -> Error {
    if let AttachmentReply::Refused(refusal) = reply { refusal.into() } else { handshake::unasked() }
}
