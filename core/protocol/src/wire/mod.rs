//! The messages between a device and a relay. They need one reliable, ordered stream in each direction.
//!
//! A device sends [`Request::Hello`], gets [`Reply::Welcome`], and sends [`Request::Authenticate`], which is answered
//! only if it fails. It then opens any number of spaces. In each it keeps at most one amendment, one push and one pull
//! or listing unanswered, which is the backpressure in both directions. The relay handles requests in order, and ignores
//! those for a space that is not open.

mod attachments;

pub use attachments::{ATTACHMENTS_PER_MESSAGE, AttachmentReply, AttachmentRequest, UNANSWERED_PIECES};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::attachment::AttachmentId;
use crate::crypto::{self, Identity, Signature, SignerKey};
use crate::ids::{BatchId, DeviceId, EntryId, Fingerprint, SpaceId};
use crate::link::{RelayAddress, Token, Trust};
use crate::{ProtocolError, codec};

/// The oldest protocol version that this release speaks.
pub const OLDEST_VERSION: u32 = 1;
/// The newest protocol version that this release speaks.
pub const NEWEST_VERSION: u32 = 2;
/// The first version that has [`Request::Capabilities`]. What is added from then on is a capability, not a version.
pub const CAPABLE_VERSION: u32 = 2;
/// The names of what this release can do beyond version 1. A message that belongs to one is sent only if both sides have it.
pub const CAPABILITIES: &[&str] = &[TRIMS, ATTACHMENTS, PEOPLE];
/// The capability of snapshots. A space that has a trim is opened only for a connection with it.
pub const TRIMS: &str = "trims";
/// The capability of carrying attachments.
pub const ATTACHMENTS: &str = "attachments";
/// The capability of version 2 of membership. A space that is switched over is opened only for a connection with it.
pub const PEOPLE: &str = "people";
/// The capability of waking devices. A relay has it only with a webhook. It says nothing of what a release can read, so it
/// is not among the [`CAPABILITIES`] that membership records.
pub const WAKE: &str = "wake";
/// How finely a relay notes that a member has a space open.
pub const VISIT_GRAIN_MS: u64 = 15 * 60 * 1000;

/// A place in a relay's history of one space: how many batches it had appended, and a running hash of their order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    /// The position of the last batch covered; the first batch has position 1.
    pub position: u64,
    /// All zeros at position 0.
    pub hash: [u8; 16],
}

impl Cursor {
    /// The cursor after appending `batch` here.
    pub fn after(&self, batch: BatchId) -> Self {
        Self { position: self.position.saturating_add(1), hash: crypto::hash("cursor", &[&self.hash, &batch.0]) }
    }
}

/// Whom a device believes it is talking to. Signing this keeps one relay from logging in to another as the device.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Audience {
    /// The holder of this certificate.
    Certificate(Fingerprint),
    /// Whoever has a public certificate for this host.
    Host(String),
}

/// A device's answer to the relay's challenge.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Login {
    /// The device's key.
    pub key: SignerKey,
    /// The relay checks that this means itself.
    pub audience: Audience,
    signature: Signature,
}

impl Login {
    /// Answers `challenge` from the relay at `relay`.
    pub fn new(device: &Identity, relay: &RelayAddress, challenge: &[u8; 32]) -> Self {
        let audience = match relay.trust {
            Trust::Pinned(fingerprint) => Audience::Certificate(fingerprint),
            Trust::Public => Audience::Host(relay.host.clone()),
        };
        let signature = device.sign("login", &[challenge, &codec::encode(&audience)]);
        Self { key: device.signer_key(), audience, signature }
    }

    /// The device that answered `challenge`.
    pub fn verify(&self, challenge: &[u8; 32]) -> Result<DeviceId, ProtocolError> {
        self.key.verify("login", &[challenge, &codec::encode(&self.audience)], &self.signature)?;
        Ok(self.key.device())
    }
}

/// A relay's note that it once let this device into this space. Only that relay can read it. Never printed.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ticket(#[serde(with = "serde_bytes")] pub Vec<u8>);

impl std::fmt::Debug for Ticket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Ticket(..)")
    }
}

/// What a device sends.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    /// Offers a range of protocol versions. Its encoding never changes.
    Hello {
        /// The oldest that the device speaks.
        oldest: u32,
        /// The newest.
        newest: u32,
    },
    /// Proves which device this is.
    Authenticate(Login),
    /// Asks something about one space.
    Space(SpaceId, SpaceRequest),
    /// Names what the device can do, before it logs in. Answered by [`Reply::Capabilities`].
    Capabilities(#[serde(deserialize_with = "codec::bounded")] Vec<String>),
    /// Asks something about a space's attachments. Answered by [`Reply::Attachment`].
    Attachment(SpaceId, AttachmentRequest),
}

/// What a device asks about one space.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum SpaceRequest {
    /// Starts syncing. Answered by [`SpaceReply::Roster`] then [`SpaceReply::Opened`], or by [`SpaceReply::Closed`].
    Open(Open),
    /// Adds membership entries, parents first, all or none. Answered by [`SpaceReply::Amended`].
    Amend {
        /// The entries.
        #[serde(deserialize_with = "codec::bounded")]
        entries: Vec<ByteBuf>,
        /// Present for changes that take something away.
        condition: Option<AmendCondition>,
    },
    /// Appends batches, each on its own merits. Answered by [`SpaceReply::Pushed`] once they are on disk.
    Push(#[serde(deserialize_with = "codec::bounded")] Vec<Offer>),
    /// Asks for the batches after a cursor. Answered by [`SpaceReply::Page`] as soon as there is one, which is the live
    /// push, or by [`SpaceReply::Diverged`]. It replaces any pull still waiting.
    Pull(Pull),
    /// Asks for the ids of the batches after a cursor. Answered at once by [`SpaceReply::Listing`] or
    /// [`SpaceReply::Diverged`].
    List(Cursor),
    /// Asks where the history ends now. Answered at once by [`SpaceReply::Head`] with the same number.
    Probe(u64),
    /// Stops syncing. Always answered by [`SpaceReply::Left`].
    Close,
    /// Says that this device has put the snapshot of this trim in place of its history, and scrubbed its files of what
    /// was erased. It is not answered, but may change [`SpaceReply::Trimmed`].
    Swapped(EntryId),
    /// Asks which members have had the space open from this time on, by the relay's clock. Answered at once by
    /// [`SpaceReply::Visits`]. It belongs to [`PEOPLE`].
    Visits(u64),
    /// Has the relay post this token to its webhook when others' work waits in this space. A device has one token for all
    /// its spaces, and `None` ends the posts for them all. It is not answered, and belongs to [`WAKE`].
    Wake(Option<Token>),
}

/// See [`SpaceRequest::Open`].
///
/// A device first sends no entries. Told [`Reason::UnknownSpace`] or [`Reason::NotMember`], it tries again with all it
/// has: that is how a space is created, an invite redeemed, and a relay's lost membership refilled.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Open {
    /// The device's newest membership entries, so the relay can leave out what it has.
    pub heads: Vec<EntryId>,
    /// Entries to add first, parents first.
    #[serde(deserialize_with = "codec::bounded")]
    pub entries: Vec<ByteBuf>,
    /// Admits a new space.
    pub token: Option<Token>,
    /// Admits a space or a device that this relay had admitted before.
    pub ticket: Option<Ticket>,
    /// How far the device has received.
    pub received: Cursor,
    /// The history in which the relay last acknowledged a push. If that is gone, so may the batches be.
    pub acknowledged: Cursor,
}

/// An amendment is made only if the relay has nothing that its author has not seen.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct AmendCondition {
    /// Must equal the relay's newest entries, sorted.
    pub heads: Vec<EntryId>,
    /// Must be part of the relay's history.
    pub since: Cursor,
    /// No batch after `since` may be by one of these.
    pub quiet: Vec<DeviceId>,
}

/// A batch for the relay to append.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offer {
    /// The sealed batch.
    pub batch: ByteBuf,
    /// A relay has accepted it before, so its condition is skipped.
    pub refill: bool,
}

/// See [`SpaceRequest::Pull`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pull {
    /// Where the page starts.
    pub after: Cursor,
    /// The page ends once its batches reach this size. It always has at least one.
    pub max_bytes: u32,
    /// The page has at most this many items.
    pub max_items: u32,
    /// Batches to name rather than send.
    pub have: Vec<BatchId>,
}

/// What a relay sends.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    /// No version is shared. Its encoding never changes.
    Incompatible {
        /// The oldest that the relay speaks.
        oldest: u32,
        /// The newest.
        newest: u32,
    },
    /// Picks a version. Its encoding never changes.
    Welcome {
        /// The newest version that both speak.
        version: u32,
        /// Random bytes for the device to sign.
        challenge: [u8; 32],
    },
    /// Ends the connection.
    Goodbye(Refusal),
    /// Says something about one space.
    Space(SpaceId, SpaceReply),
    /// Those of the device's capabilities that the relay has too.
    Capabilities(#[serde(deserialize_with = "codec::bounded")] Vec<String>),
    /// Answers the oldest unanswered [`Request::Attachment`].
    Attachment(AttachmentReply),
}

/// What a relay says about one space.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum SpaceReply {
    /// Membership entries that the device may lack. Sent on opening, and whenever membership changes: always before
    /// any other reply that reflects the change.
    Roster {
        /// Parents first.
        #[serde(deserialize_with = "codec::bounded")]
        entries: Vec<ByteBuf>,
        /// The relay's newest entries, from which the device sees what the relay lacks.
        heads: Vec<EntryId>,
    },
    /// The space is open.
    Opened {
        /// To present next time.
        ticket: Ticket,
        /// One of the device's cursors is not part of this history, so it must reconcile.
        diverged: bool,
        /// Where the history ends.
        head: Head,
    },
    /// The space is not open, or no longer.
    Closed(Refusal),
    /// Answers an amendment.
    Amended(Result<(), Refusal>),
    /// Answers a push. A batch that the relay already has, or that a pack replaces, counts as accepted.
    Pushed {
        /// One for each offer.
        #[serde(deserialize_with = "codec::bounded")]
        outcomes: Vec<Result<(), Refusal>>,
        /// A point in the history that covers every accepted batch.
        head: Cursor,
    },
    /// Answers a pull.
    Page {
        /// In the relay's order. Batches that packs replaced are left out.
        #[serde(deserialize_with = "codec::bounded")]
        items: Vec<Item>,
        /// The cursor after the last item.
        next: Cursor,
        /// The position at which the history ends.
        end: u64,
    },
    /// Answers a listing, with up to [`crate::limits::BATCHES_PER_MESSAGE`] ids in the relay's order.
    Listing(Vec<BatchId>),
    /// Answers a probe.
    Head(u64, Head),
    /// The cursor of a pull or a listing is not part of this history.
    Diverged,
    /// Answers a close. Whatever came before it was meant for the opening that has ended.
    Left,
    /// In a space that has a trim, sent before [`SpaceReply::Opened`] and whenever it changes. A change that a request
    /// made comes before the answer to any later [`SpaceRequest::Probe`].
    Trimmed(TrimProgress),
    /// Attachments that a member asked for in vain, so that any who has them can send them. Unless there are none, it is
    /// sent before [`SpaceReply::Opened`] and whenever there are more.
    Lacks(#[serde(deserialize_with = "codec::bounded")] Vec<AttachmentId>),
    /// When each of those members last had it open, rounded down to [`VISIT_GRAIN_MS`]. Only a space that has people has any.
    Visits(#[serde(deserialize_with = "codec::bounded")] Vec<(DeviceId, u64)>),
}

/// How far the relay and the members have come with a space's trims.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrimProgress {
    /// The last trim whose history the relay has dropped.
    pub dropped: Option<EntryId>,
    /// What each member last said in [`SpaceRequest::Swapped`].
    #[serde(deserialize_with = "codec::bounded")]
    pub swapped: Vec<(DeviceId, EntryId)>,
}

/// Where a history ends, and when.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// The newest cursor.
    pub cursor: Cursor,
    /// The relay's clock, in milliseconds since 1970.
    pub now_ms: u64,
}

/// One batch of a page.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Item {
    /// The batch itself.
    Batch(ByteBuf),
    /// A batch that the pull listed, or that this connection pushed.
    Known(BatchId),
}

/// A relay's no.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{detail}")]
pub struct Refusal {
    /// For programs.
    pub reason: Reason,
    /// For people. It names the limit, where there is one.
    pub detail: String,
}

impl Refusal {
    /// Builds a refusal.
    pub fn new(reason: Reason, detail: impl Into<String>) -> Self {
        Self { reason, detail: detail.into() }
    }
}

/// Why a relay said no.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reason {
    /// A message, batch or entry is malformed, wrongly signed or out of place.
    Invalid,
    /// The relay has no such space.
    UnknownSpace,
    /// The token is missing, wrong or expired.
    NotAdmitted,
    /// The device is not a member.
    NotMember,
    /// The invite is not on the relay yet: its maker has not synced.
    InviteUnknown,
    /// The invite is used, expired or revoked.
    InviteSpent,
    /// The device was removed.
    Removed,
    /// The space was destroyed.
    Destroyed,
    /// The author's role does not allow it.
    NotAllowed,
    /// It is past a limit on size.
    TooLarge,
    /// It is past a quota.
    OverQuota,
    /// The condition does not hold.
    Conflict,
    /// The relay cannot do it now (rate limit, full disk, shutting down). Nothing was written; ask again later.
    Unavailable,
}

impl Request {
    /// Reads one frame.
    pub fn decode(frame: &[u8]) -> Result<Self, ProtocolError> {
        codec::decode("request", frame)
    }
}

impl Reply {
    /// Reads one frame.
    pub fn decode(frame: &[u8]) -> Result<Self, ProtocolError> {
        codec::decode("reply", frame)
    }
}
