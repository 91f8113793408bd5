//! The messages that carry attachments.
//!
//! A device sends them on a connection of their own, so that no operation waits behind a chunk. The space need not be open
//! on it. Each request gets one answer, in order, and a device leaves at most [`UNANSWERED_PIECES`] unanswered.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Cursor, Refusal};
use crate::attachment::AttachmentId;
use crate::codec;

/// The most requests about attachments that a device leaves unanswered on one connection.
pub const UNANSWERED_PIECES: usize = 16;
/// The most ids in a release, or in a list of what the relay lacks.
pub const ATTACHMENTS_PER_MESSAGE: usize = 1024;

/// What a member asks about a space's attachments.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum AttachmentRequest {
    /// Says that an operation in the relay's history names it. Answered by [`AttachmentReply::Wanted`].
    Offer(AttachmentId),
    /// Sends a piece, the manifest before any other. Answered by [`AttachmentReply::Done`], which does not yet promise
    /// that it is on disk.
    Put(AttachmentId, u32, ByteBuf),
    /// Asks for a piece. Answered by [`AttachmentReply::Piece`] or [`AttachmentReply::Absent`].
    Get(AttachmentId, u32),
    /// From an admin: deletes attachments that a trim has left unnamed. Answered by [`AttachmentReply::Done`].
    Release {
        /// Any that the relay does not have is passed over.
        #[serde(deserialize_with = "codec::bounded")]
        ids: Vec<AttachmentId>,
        /// How much of the history the admin has looked at. One that was offered after that stays, and the answer is a
        /// conflict.
        seen: Cursor,
    },
}

/// A relay's answer to an [`AttachmentRequest`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum AttachmentReply {
    /// The pieces that the relay lacks, in order. If there are none, the whole attachment is on its disk.
    Wanted(#[serde(deserialize_with = "codec::bounded")] Vec<Range<u32>>),
    /// The request was carried out.
    Done,
    /// The piece that was asked for.
    Piece(ByteBuf),
    /// The relay has no sound copy of that piece, and will ask the members for it.
    Absent,
    /// The request was not carried out.
    Refused(Refusal),
}
