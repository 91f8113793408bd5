//! Answering a request to open a space.

use triplicate_protocol::wire::{Head, Open, Reason, Refusal, SpaceReply};

use super::Turn;
use crate::machine::node::Failure;
use crate::machine::open_space::OpenSpace;
use crate::machine::{open, ticket};

/// Anyone can log in with a new key, and this is all that such a connection can ask for.
const REFUSED_OPENS_PER_SECOND: u32 = 50;

impl Turn<'_> {
    pub(super) fn open(&mut self, request: Open) {
        let has_entries = !request.entries.is_empty();
        let (kind, rate) = (usize::from(has_entries), REFUSED_OPENS_PER_SECOND);
        if !self.session.refusals[kind].has_any(rate, self.now_ms) {
            let detail = format!("this connection is over the limit of {rate} refused opens a second");
            return self.close(Refusal::new(Reason::Unavailable, detail));
        }
        if let Err(refusal) = self.try_open(request) {
            // Asking for a space that is not here costs next to nothing, and is how every space begins.
            if has_entries || refusal.reason != Reason::UnknownSpace {
                self.session.refusals[kind].take(rate, self.now_ms);
            }
            self.close(refusal);
        }
    }

    fn try_open(&mut self, mut request: Open) -> Result<(), Refusal> {
        let (node, heads) = (self.session.node.clone(), std::mem::take(&mut request.heads));
        self.session.spaces.remove(&self.id);
        let most = node.limits.spaces_per_connection;
        if self.session.spaces.len() >= most {
            let detail =
                format!("this connection already has its limit of {most} spaces open (max-spaces-per-connection)");
            return Err(Refusal::new(Reason::OverQuota, detail));
        }
        if !request.entries.is_empty() {
            self.check_rate()?;
        }
        let open::Found { space, diverged, progress, lacks, .. } = match self.find(&mut request) {
            Ok(found) => found,
            Err(Failure::Refused(refusal)) => return Err(refusal),
            Err(Failure::Storage(error)) => {
                self.fail(error, SpaceReply::Closed);
                return Ok(());
            }
        };
        self.send_roster(&space, &heads);
        space.serves(self.caller)?;
        self.say_progress(progress);
        self.say_any(lacks);
        let (ticket, head) =
            (ticket::issue(&node.secret, self.id, self.caller.device, &space.state.owner), space.state.head);
        self.say(SpaceReply::Opened { ticket, diverged, head: Head { cursor: head, now_ms: self.now_ms } });
        self.session.spaces.insert(self.id, Box::new(OpenSpace::new(space)));
        self.note_presence();
        Ok(())
    }

    /// Drops what is due first, so that the device's cursors are judged against what is left.
    fn find(&mut self, request: &mut Open) -> Result<open::Found, Failure> {
        let node = self.session.node.clone();
        let found = open::open(&node, self.id, self.caller, request, self.now_ms)?;
        self.output.changed = found.is_changed.then_some(self.id);
        let is_due = found.space.serves(self.caller).is_ok() && found.space.state.trims.is_due(self.now_ms);
        if is_due && self.drop_history(false) {
            return open::open(&node, self.id, self.caller, request, self.now_ms);
        }
        Ok(found)
    }
}
