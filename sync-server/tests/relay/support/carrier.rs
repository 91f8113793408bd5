//! Attachments, and what a scripted device says about them.

use std::ops::Range;

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_bytes::ByteBuf;
use triplicate_protocol::attachment::{AttachmentId, CHUNK_BYTES, Sealer};
use triplicate_protocol::crypto::Identity;
use triplicate_protocol::link::RelayLink;
use triplicate_protocol::wire::{
    ATTACHMENTS, AttachmentReply, AttachmentRequest, Cursor, Reason, Reply, Request, SpaceReply, SpaceRequest, TRIMS,
    UNANSWERED_PIECES,
};

use super::{Client, TestSpace, device};

/// An attachment's pieces, by their numbers.
pub struct Sealed {
    pub id: AttachmentId,
    pub pieces: Vec<Vec<u8>>,
}

impl Sealed {
    /// Another one each time, with this many chunks, of which the last is short.
    pub fn new(chunks: usize) -> Self {
        let mut seed = [0; 32];
        seed[..16].copy_from_slice(&device().device().0[..16]);
        let mut rng = StdRng::from_seed(seed);
        let (mut sealer, content) = (Sealer::new(&mut rng), vec![7; CHUNK_BYTES]);
        let length = |left: usize| if left == 0 { 5000 } else { CHUNK_BYTES };
        let mut pieces =
            Vec::from_iter((0..chunks).rev().map(|left| sealer.seal(&content[..length(left)], &mut rng).unwrap()));
        let (manifest, _) = sealer.finish();
        pieces.insert(0, manifest.bytes().to_vec());
        Self { id: manifest.id(), pieces }
    }

    pub fn all(&self) -> Vec<u32> {
        (0..self.id.pieces()).collect()
    }

    pub fn put(&self, piece: u32) -> AttachmentRequest {
        AttachmentRequest::Put(self.id, piece, ByteBuf::from(self.pieces[piece as usize].clone()))
    }

    pub fn piece(&self, piece: u32) -> AttachmentReply {
        AttachmentReply::Piece(ByteBuf::from(self.pieces[piece as usize].clone()))
    }
}

/// An id of a small attachment that nobody has.
pub fn invented(number: u32) -> AttachmentId {
    let mut id = [0; 32];
    id[4] = 1;
    id[28..].copy_from_slice(&number.to_be_bytes());
    AttachmentId(id)
}

impl Client {
    /// Logs in with the capability of attachments, and opens nothing.
    pub fn carrier(link: &RelayLink, device: &Identity, space: &TestSpace) -> Self {
        Self::login_with(link, device, space.id, &[TRIMS, ATTACHMENTS])
    }

    /// Sends the requests as far ahead of their answers as a device may.
    pub fn carry_all(&mut self, requests: impl IntoIterator<Item = AttachmentRequest>) -> Vec<AttachmentReply> {
        let (mut replies, mut sent) = (Vec::new(), 0);
        for request in requests {
            if sent - replies.len() == UNANSWERED_PIECES {
                replies.push(self.carried());
            }
            self.send(&Request::Attachment(self.space, request));
            sent += 1;
        }
        replies.extend((replies.len()..sent).map(|_| self.carried()));
        replies
    }

    fn carried(&mut self) -> AttachmentReply {
        match self.next().unwrap() {
            Reply::Attachment(reply) => reply,
            other => panic!("{other:?}"),
        }
    }

    pub fn carry(&mut self, request: AttachmentRequest) -> AttachmentReply {
        self.carry_all([request]).remove(0)
    }

    pub fn refused(&mut self, request: AttachmentRequest) -> Reason {
        match self.carry(request) {
            AttachmentReply::Refused(refusal) => refusal.reason,
            other => panic!("{other:?}"),
        }
    }

    /// Offers it, and returns the pieces that the relay wants.
    pub fn wanted(&mut self, sealed: &Sealed) -> Vec<u32> {
        match self.carry(AttachmentRequest::Offer(sealed.id)) {
            AttachmentReply::Wanted(ranges) => ranges.into_iter().flat_map(Range::into_iter).collect(),
            other => panic!("{other:?}"),
        }
    }

    pub fn put(&mut self, sealed: &Sealed, pieces: &[u32]) {
        let replies = self.carry_all(pieces.iter().map(|piece| sealed.put(*piece)));
        assert_eq!(replies, vec![AttachmentReply::Done; pieces.len()]);
    }

    /// Returns the pieces that it had to send.
    pub fn upload(&mut self, sealed: &Sealed) -> Vec<u32> {
        let wanted = self.wanted(sealed);
        self.put(sealed, &wanted);
        assert!(self.wanted(sealed).is_empty());
        wanted
    }

    /// Asks for every piece, checks those that come, and returns the numbers of the others.
    pub fn absent(&mut self, sealed: &Sealed) -> Vec<u32> {
        let replies = self.carry_all(sealed.all().into_iter().map(|piece| AttachmentRequest::Get(sealed.id, piece)));
        let (absent, served): (Vec<_>, Vec<_>) = (0..).zip(replies).partition(|it| it.1 == AttachmentReply::Absent);
        assert!(served.into_iter().all(|(piece, reply)| reply == sealed.piece(piece)));
        absent.into_iter().map(|(piece, _)| piece).collect()
    }

    pub fn release(&mut self, sealed: &[&Sealed], seen: Cursor) -> Result<(), Reason> {
        match self.carry(AttachmentRequest::Release { ids: sealed.iter().map(|it| it.id).collect(), seen }) {
            AttachmentReply::Done => Ok(()),
            AttachmentReply::Refused(refusal) => Err(refusal.reason),
            other => panic!("{other:?}"),
        }
    }

    /// Opens the space, and returns what the relay says first that it lacks.
    pub fn open_for_lacks(&mut self) -> Vec<AttachmentId> {
        self.ask(SpaceRequest::Open(super::empty_open()));
        let mut lacks = Vec::new();
        loop {
            match self.reply() {
                SpaceReply::Lacks(ids) => lacks.extend(ids),
                SpaceReply::Opened { .. } => return lacks,
                other => panic!("{other:?}"),
            }
        }
    }
}
