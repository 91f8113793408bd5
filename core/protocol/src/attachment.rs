//! An attachment as it is stored and sent: numbered pieces that anyone can check, and only a key opens.
//!
//! Piece 0 is the manifest, which lists the hashes of the others. Those are the encrypted chunks. The id holds the size
//! and the manifest's hash, so neither a relay nor a member who knows the key can put other bytes under it.

use std::ops::Range;

use rand::CryptoRng;

use crate::ProtocolError;
use crate::crypto::{self, SEALING_BYTES, Secret};
use crate::limits::ATTACHMENT_BYTES;

/// How much of the content each chunk holds, except the last.
pub const CHUNK_BYTES: usize = 256 << 10;
/// The number of the piece that lists the others.
pub const MANIFEST: u32 = 0;

const HASH_BYTES: usize = 32;
/// How much of an id is the size.
const SIZE_BYTES: usize = 5;
const SEALED_CHUNK_BYTES: u64 = (CHUNK_BYTES + SEALING_BYTES) as u64;

crate::define_id!(
    /// Names an attachment: its size, then the hash of its manifest.
    AttachmentId, 32, "attachment id"
);

impl AttachmentId {
    fn of(size: u64, manifest: &[u8]) -> Self {
        let mut id: [u8; 32] = crypto::hash("attachment", &[&size.to_be_bytes(), manifest]);
        id[..SIZE_BYTES].copy_from_slice(&size.to_be_bytes()[8 - SIZE_BYTES..]);
        Self(id)
    }

    /// The size of the content. An id from outside can claim more than [`ATTACHMENT_BYTES`].
    pub fn size(&self) -> u64 {
        self.0[..SIZE_BYTES].iter().fold(0, |size, byte| size << 8 | u64::from(*byte))
    }

    /// How many pieces it has, with the manifest.
    pub fn pieces(&self) -> u32 {
        1 + self.size().div_ceil(CHUNK_BYTES as u64) as u32
    }

    /// The chunks that hold these bytes of the content.
    pub fn pieces_with(&self, bytes: Range<u64>) -> Range<u32> {
        let (start, end) = (bytes.start, bytes.end.min(self.size()));
        let number = |chunks: u64| 1 + chunks as u32;
        if start < end { number(start / CHUNK_BYTES as u64)..number(end.div_ceil(CHUNK_BYTES as u64)) } else { 1..1 }
    }

    /// How many bytes of the content a piece holds.
    pub fn content_in(&self, piece: u32) -> u64 {
        self.place(piece)
            .filter(|_| piece != MANIFEST)
            .map_or(0, |place| place.end - place.start - SEALING_BYTES as u64)
    }

    /// The size of all its pieces.
    pub fn stored_bytes(&self) -> u64 {
        self.size() + u64::from(self.pieces() - 1) * (SEALING_BYTES + HASH_BYTES) as u64
    }

    /// Where a piece lies in a file of them all. The manifest is last, since a stream's length is not known at its start.
    pub fn place(&self, piece: u32) -> Option<Range<u64>> {
        let chunks_end = self.stored_bytes() - u64::from(self.pieces() - 1) * HASH_BYTES as u64;
        let start = |piece: u32| (u64::from(piece) - 1) * SEALED_CHUNK_BYTES;
        match piece {
            MANIFEST => Some(chunks_end..self.stored_bytes()),
            _ if piece < self.pieces() => Some(start(piece)..chunks_end.min(start(piece + 1))),
            _ => None,
        }
    }
}

/// The hashes of an attachment's chunks, checked against its id.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Manifest {
    id: AttachmentId,
    hashes: Vec<u8>,
}

impl Manifest {
    /// Takes `bytes` if they are piece 0 of the attachment.
    pub fn parse(id: AttachmentId, bytes: Vec<u8>) -> Result<Self, ProtocolError> {
        check_size(id.size())?;
        if bytes.len() == (id.pieces() as usize - 1) * HASH_BYTES && AttachmentId::of(id.size(), &bytes) == id {
            Ok(Self { id, hashes: bytes })
        } else {
            Err(damaged(id, MANIFEST))
        }
    }

    /// The attachment that it describes.
    pub fn id(&self) -> AttachmentId {
        self.id
    }

    /// Piece 0.
    pub fn bytes(&self) -> &[u8] {
        &self.hashes
    }

    /// Fails unless `bytes` are that chunk.
    pub fn check(&self, piece: u32, bytes: &[u8]) -> Result<(), ProtocolError> {
        let listed = piece.checked_sub(1).and_then(|index| self.hashes.as_chunks().0.get(index as usize));
        let fits = self.id.place(piece).is_some_and(|place| place.end - place.start == bytes.len() as u64);
        if fits && listed == Some(&hash_of(bytes)) { Ok(()) } else { Err(damaged(self.id, piece)) }
    }
}

/// Encrypts an attachment's content, a chunk at a time.
pub struct Sealer {
    key: Secret,
    size: u64,
    hashes: Vec<u8>,
}

impl Sealer {
    /// Starts an attachment with a new key.
    pub fn new(rng: &mut impl CryptoRng) -> Self {
        Self { key: Secret::generate(rng), size: 0, hashes: Vec::new() }
    }

    /// Makes the next piece. `content` has [`CHUNK_BYTES`], unless it is the last; it is never empty.
    pub fn seal(&mut self, content: &[u8], rng: &mut impl CryptoRng) -> Result<Vec<u8>, ProtocolError> {
        check_size(self.size + content.len() as u64)?;
        let piece = 1 + (self.hashes.len() / HASH_BYTES) as u32;
        let sealed = self.key.encrypt(&context(piece), content, rng);
        self.size += content.len() as u64;
        self.hashes.extend(hash_of(&sealed));
        Ok(sealed)
    }

    /// The manifest, and the key that opens the chunks.
    pub fn finish(self) -> (Manifest, Secret) {
        (Manifest { id: AttachmentId::of(self.size, &self.hashes), hashes: self.hashes }, self.key)
    }
}

/// Decrypts a chunk.
pub fn open(key: &Secret, piece: u32, sealed: &[u8]) -> Result<Vec<u8>, ProtocolError> {
    key.decrypt("attachment", &context(piece), sealed)
}

/// Fails for a size past [`ATTACHMENT_BYTES`].
pub fn check_size(size: u64) -> Result<(), ProtocolError> {
    if size <= ATTACHMENT_BYTES { Ok(()) } else { Err(ProtocolError::AttachmentTooLarge) }
}

fn context(piece: u32) -> Vec<u8> {
    [&b"attachment"[..], &piece.to_be_bytes()].concat()
}

fn hash_of(chunk: &[u8]) -> [u8; HASH_BYTES] {
    // With nothing before the chunk, BLAKE3 takes it in its widest steps.
    blake3::hash(chunk).into()
}

fn damaged(id: AttachmentId, piece: u32) -> ProtocolError {
    ProtocolError::malformed("attachment", format!("piece {piece} of {id} does not match its hash"))
}
