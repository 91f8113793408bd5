//! Requests about attachments. Each stands alone, so a driver may run several of one connection's at once.

mod deleting;
mod manifests;
mod serving;
mod storing;

use std::sync::Arc;

pub(super) use deleting::Sweeping;
pub(super) use manifests::Manifests;
use parking_lot::Mutex;
pub(super) use serving::lacks;
use triplicate_protocol::attachment::{AttachmentId, MANIFEST, check_size};
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::wire::{ATTACHMENTS_PER_MESSAGE, AttachmentReply, AttachmentRequest, Reason, Refusal, Reply};

use super::node::{Caller, Failure, Membership, Node, Space, answer, invalid, unknown_space};
use super::rate::Allowance;
use super::session::Output;
use crate::storage::{Access, StorageError, Tables};

/// Anyone can log in with a new key, and each request then costs a read.
const STRANGERS_REQUESTS_PER_SECOND: u32 = 50;

/// What one connection's requests share.
#[derive(Default)]
pub(super) struct Carrier {
    /// No space is open on the connection, so nothing else may be keeping the roster from being checked again.
    membership: Option<Arc<Membership>>,
    writes: Allowance,
    refusals: Allowance,
}

/// One request about attachments, to be run on any thread.
pub struct Transfer {
    node: Arc<Node>,
    carrier: Arc<Mutex<Carrier>>,
    caller: Caller,
    space: SpaceId,
    request: Result<AttachmentRequest, Refusal>,
}

/// What a request touches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    /// It was refused on sight.
    Nothing,
    /// It reads one piece.
    Reads(AttachmentId),
    /// It writes one chunk.
    Adds(AttachmentId),
    /// It begins or ends an upload.
    Whole(AttachmentId),
    /// It may delete any attachment.
    Everything,
}

impl Reach {
    /// Whether two requests must run in the order that they came.
    pub fn meets(self, other: Self) -> bool {
        use Reach::{Adds, Everything, Nothing, Reads, Whole};
        match (self, other) {
            (Nothing, _) | (_, Nothing) | (Reads(_), Reads(_)) | (Adds(_), Adds(_)) => false,
            (Everything, _) | (_, Everything) => true,
            (Reads(one) | Adds(one) | Whole(one), Reads(other) | Adds(other) | Whole(other)) => one == other,
        }
    }
}

impl Transfer {
    pub(super) fn new(
        node: Arc<Node>,
        carrier: Arc<Mutex<Carrier>>,
        caller: Caller,
        space: SpaceId,
        request: AttachmentRequest,
    ) -> Self {
        Self { node, carrier, caller, space, request: check_shape(&request).map(|()| request) }
    }

    /// What it touches.
    pub fn reach(&self) -> Reach {
        match self.request {
            Err(_) => Reach::Nothing,
            Ok(AttachmentRequest::Get(id, _)) => Reach::Reads(id),
            Ok(AttachmentRequest::Offer(id) | AttachmentRequest::Put(id, MANIFEST, _)) => Reach::Whole(id),
            Ok(AttachmentRequest::Put(id, ..)) => Reach::Adds(id),
            Ok(AttachmentRequest::Release { .. }) => Reach::Everything,
        }
    }

    /// The size of the piece that it brings, if any.
    pub fn bytes(&self) -> usize {
        if let Ok(AttachmentRequest::Put(_, _, bytes)) = &self.request { bytes.len() } else { 0 }
    }

    /// Carries it out at `now_ms`. This blocks.
    pub fn run(self, now_ms: u64) -> Output {
        let (Self { node, carrier, caller, space, request }, mut output) = (self, Output::default());
        let mut errand = Errand { node: &node, carrier: &carrier, caller, space, now_ms, output: &mut output };
        let result = request.map_err(Failure::from).and_then(|request| match request {
            AttachmentRequest::Offer(id) => errand.offer(id),
            AttachmentRequest::Put(id, piece, bytes) => errand.put(id, piece, bytes.into_vec()),
            AttachmentRequest::Get(id, piece) => errand.get(id, piece),
            AttachmentRequest::Release { ids, seen } => errand.release(ids, seen),
        });
        let reply = match answer(result) {
            Ok(answer) => answer.unwrap_or_else(AttachmentReply::Refused),
            Err(error) => {
                let refusal = Refusal::new(Reason::Unavailable, error.to_string());
                output.storage_error = Some(error);
                AttachmentReply::Refused(refusal)
            }
        };
        // A write may have happened, which no refusal can say.
        if let Some(StorageError::Lost(_)) = output.storage_error {
            (output.close, output.changed) = (true, Some(space));
        } else {
            output.replies.push(Reply::Attachment(reply));
        }
        output
    }
}

/// Refuses what is wrong whoever sends it, so that no request waits with more than a piece in memory.
fn check_shape(request: &AttachmentRequest) -> Result<(), Refusal> {
    let (id, piece, length) = match request {
        AttachmentRequest::Offer(id) => (id, MANIFEST, None),
        AttachmentRequest::Get(id, piece) => (id, *piece, None),
        AttachmentRequest::Put(id, piece, bytes) => (id, *piece, Some(bytes.len() as u64)),
        AttachmentRequest::Release { ids, .. } if ids.len() > ATTACHMENTS_PER_MESSAGE => {
            let detail = format!("a release is over the limit of {ATTACHMENTS_PER_MESSAGE} attachments");
            return Err(Refusal::new(Reason::TooLarge, detail));
        }
        AttachmentRequest::Release { .. } => return Ok(()),
    };
    check_size(id.size()).map_err(invalid)?;
    match id.place(piece) {
        Some(place) if length.is_none_or(|length| length == place.end - place.start) => Ok(()),
        Some(_) => Err(Refusal::new(Reason::Invalid, format!("piece {piece} of {id} has the wrong length"))),
        None => Err(Refusal::new(Reason::Invalid, format!("{id} has no piece {piece}"))),
    }
}

/// A request being carried out.
struct Errand<'a> {
    node: &'a Node,
    carrier: &'a Mutex<Carrier>,
    caller: Caller,
    space: SpaceId,
    now_ms: u64,
    output: &'a mut Output,
}

impl Errand<'_> {
    /// Runs `work` if the space serves the device, in the transaction that checked so.
    fn visit<T>(
        &self,
        access: Access,
        work: impl FnOnce(&mut Tables<'_>, &mut Space) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        self.check_rate(access)?;
        let visit = |tables: &mut Tables<'_>| {
            let mut space = self.node.look(tables)?.ok_or_else(|| self.turn_away(unknown_space()))?;
            self.keep(&space.membership);
            space.serves(self.caller).map_err(|refusal| self.turn_away(refusal))?;
            let before = space.state.clone();
            let outcome = work(tables, &mut space)?;
            if space.state != before {
                tables.save(&space.state)?;
            }
            Ok(outcome)
        };
        Ok(self.node.storage.transact(access, self.space, |tables| answer(visit(tables)))??)
    }

    /// Only what writes to the database counts as a write. Chunks do not, or the limit would be one on speed.
    fn check_rate(&self, access: Access) -> Result<(), Refusal> {
        let (mut carrier, rate) = (self.carrier.lock(), STRANGERS_REQUESTS_PER_SECOND);
        if !carrier.refusals.has_any(rate, self.now_ms) {
            let detail = format!("this connection is over the limit of {rate} requests a second about others' spaces");
            return Err(Refusal::new(Reason::Unavailable, detail));
        }
        if access == Access::Write { carrier.writes.take_write(&self.node.limits, self.now_ms) } else { Ok(()) }
    }

    fn turn_away(&self, refusal: Refusal) -> Refusal {
        self.carrier.lock().refusals.take(STRANGERS_REQUESTS_PER_SECOND, self.now_ms);
        refusal
    }

    fn keep(&self, membership: &Arc<Membership>) {
        let before = self.carrier.lock().membership.replace(membership.clone());
        if !before.is_some_and(|before| Arc::ptr_eq(&before, membership)) {
            self.node.recent.lock().keep(self.space, membership, &self.node.limits);
        }
    }
}
