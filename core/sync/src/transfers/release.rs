//! Having the relay delete the attachments that a trim has left unnamed.

use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::wire::{AttachmentReply, AttachmentRequest, Cursor};
use triplicate_replica::Result;
use triplicate_replica::attachments::errands;

use super::job::{Context, Job, Step, problem_with};

pub struct Release {
    ids: Vec<AttachmentId>,
    /// Taken when the request is sent.
    seen: Option<Cursor>,
    is_done: bool,
}

impl Release {
    pub fn start(context: &Context<'_>) -> Result<Option<Self>> {
        let (replica, me) = (&context.client.replica, context.client.replica.device());
        let trust = replica.trust(context.space)?;
        let due = context.read(|sql, space| errands::releasable(sql, space, &trust, me))?;
        Ok(due.map(|(ids, seen)| Self { ids, seen: Some(seen), is_done: false }))
    }
}

impl Job for Release {
    fn next(&mut self, may_ask: bool, _: &Context<'_>) -> Result<Step> {
        Ok(match self.seen.take_if(|_| may_ask) {
            Some(seen) => Step::Ask(AttachmentRequest::Release { ids: self.ids.clone(), seen }),
            None if self.is_done => Step::Done,
            None => Step::Wait,
        })
    }

    fn take(&mut self, reply: AttachmentReply, context: &Context<'_>) -> Result<()> {
        if reply != AttachmentReply::Done {
            return Err(problem_with(reply));
        }
        self.is_done = true;
        context.write(|db, space| errands::note_released(db, space, &self.ids))
    }
}
