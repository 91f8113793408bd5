//! A batch: operations compressed, encrypted with the space key, signed by a device and named by their hash.
//!
//! The bytes are a version, a [`Header`] in the clear, the ciphertext, and a signature of all three.

use rand::CryptoRng;
use serde::{Deserialize, Serialize};

use crate::crypto::{self, Identity, Secret, SignerKey};
use crate::ids::{BatchId, DeviceId, EpochId, RunId, SpaceId, Tag};
use crate::report::Report;
use crate::wire::Cursor;
use crate::{ProtocolError, codec, limits};

const VERSION: u8 = 1;
const WHAT: &str = "batch";
const COMPRESSION_LEVEL: i32 = 3;
/// Starts a frame that zstd passes over, which is how a report stays out of the payload.
const SKIPPABLE_FRAME: [u8; 4] = [0x50, 0x2a, 0x4d, 0x18];

/// What the relay can read of a batch.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    /// The only space in which the batch counts.
    pub space: SpaceId,
    /// The device that signed it.
    pub author: DeviceId,
    /// The key that encrypts it.
    pub epoch: EpochId,
    /// Whether a pack may replace it, or it is one.
    pub kind: Kind,
    /// The pools, seats and uniquifiers that it touches.
    pub tags: Vec<Tag>,
    /// Present when the relay must append it only if nothing related arrived first.
    pub condition: Option<Condition>,
}

/// How a batch takes part in packing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// Stays as it was signed.
    Kept,
    /// Holds only anonymous record edits, so its author may replace it.
    Packable {
        /// The opening of the store that sealed it.
        run: RunId,
        /// Its place in that run.
        number: u64,
    },
    /// Replaces its author's batches in these ranges, which are sorted and do not touch.
    Pack(Vec<RunRange>),
    /// A part of the snapshot that a [`Trim`](crate::membership::Trim) names.
    Chunk,
}

/// The packable batches `first..=last` of one run.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RunRange {
    /// The run.
    pub run: RunId,
    /// The first number covered.
    pub first: u64,
    /// The last number covered.
    pub last: u64,
}

impl RunRange {
    /// Whether all of `other` lies within this range.
    pub fn contains(&self, other: &Self) -> bool {
        self.run == other.run && self.first <= other.first && other.last <= self.last
    }
}

impl Kind {
    /// The ranges whose work this batch holds.
    pub fn ranges(&self) -> Vec<RunRange> {
        match self {
            Self::Kept | Self::Chunk => Vec::new(),
            Self::Packable { run, number } => vec![RunRange { run: *run, first: *number, last: *number }],
            Self::Pack(ranges) => ranges.clone(),
        }
    }

    /// Whether the batch `id` of this kind makes the same author's `other` batch unnecessary.
    ///
    /// Of two packs with equal ranges the lower id stays, so every copy keeps the same one.
    pub fn replaces(&self, id: BatchId, other: &Self, other_id: BatchId) -> bool {
        let Self::Pack(ranges) = self else { return false };
        let covered = |range: &RunRange| {
            let after = ranges.partition_point(|ours| (ours.run, ours.first) <= (range.run, range.first));
            ranges[..after].last().is_some_and(|ours| ours.contains(range))
        };
        match other {
            Self::Kept | Self::Chunk => false,
            Self::Pack(theirs) if theirs == ranges => id < other_id,
            _ => other.ranges().iter().all(covered),
        }
    }

    fn is_well_formed(&self) -> bool {
        let ranges = self.ranges();
        let apart = |pair: &[RunRange]| (pair[0].run, pair[0].last.saturating_add(1)) < (pair[1].run, pair[1].first);
        // Numbers are stored as SQL integers.
        ranges.iter().all(|range| range.first <= range.last && i64::try_from(range.last).is_ok())
            && ranges.windows(2).all(apart)
            && (matches!(self, Self::Kept | Self::Chunk) || !ranges.is_empty())
    }
}

/// Makes an append conditional.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Condition {
    /// The relay's history that the author had seen.
    pub since: Cursor,
    /// No batch after `since` may carry one of these.
    pub watched: Vec<Tag>,
}

/// A sealed batch whose header has been read. Its signature is checked by [`Batch::verify`].
#[derive(Clone, PartialEq, Eq)]
pub struct Batch {
    id: BatchId,
    header: Header,
    bytes: Vec<u8>,
    ciphertext_at: usize,
}

impl Batch {
    /// Compresses, encrypts and signs `payload`.
    pub fn seal(
        header: &Header,
        payload: &[u8],
        key: &Secret,
        author: &Identity,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, ProtocolError> {
        Self::seal_reporting(header, (payload, None), key, author, rng)
    }

    /// Like [`Batch::seal`], with a report after the payload.
    pub fn seal_reporting(
        header: &Header,
        (payload, report): (&[u8], Option<&Report>),
        key: &Secret,
        author: &Identity,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, ProtocolError> {
        Self::seal_compressed(header, &with_report(compress(payload, COMPRESSION_LEVEL)?, report), key, author, rng)
    }

    /// Encrypts and signs a zstd frame.
    pub fn seal_compressed(
        header: &Header,
        compressed: &[u8],
        key: &Secret,
        author: &Identity,
        rng: &mut impl CryptoRng,
    ) -> Result<Self, ProtocolError> {
        let mut bytes = vec![VERSION];
        codec::encode_onto(header, &mut bytes);
        let ciphertext = key.encrypt(&bytes, compressed, rng);
        bytes.extend_from_slice(&ciphertext);
        author.sign_onto(WHAT, &mut bytes);
        Self::parse(bytes)
    }

    /// Reads the header and computes the id.
    pub fn parse(bytes: Vec<u8>) -> Result<Self, ProtocolError> {
        if bytes.len() > limits::SEALED_BATCH_BYTES {
            return Err(ProtocolError::TooLarge { what: "a sealed batch", limit: limits::SEALED_BATCH_BYTES });
        }
        let (signed, _) = crypto::split_signature(WHAT, &bytes)?;
        let (header, ciphertext): (Header, _) =
            codec::decode_prefix(WHAT, codec::after_version(WHAT, VERSION, signed)?)?;
        if !header.kind.is_well_formed() {
            return Err(ProtocolError::malformed(WHAT, "its ranges are empty, out of order or too high"));
        }
        if header.kind != Kind::Kept && (header.condition.is_some() || !header.tags.is_empty()) {
            return Err(ProtocolError::malformed(WHAT, "only a kept batch can have tags or a condition"));
        }
        let ciphertext_at = signed.len() - ciphertext.len();
        Ok(Self { id: Self::id_of(&bytes), header, bytes, ciphertext_at })
    }

    /// The name of the batch with these bytes, well formed or not.
    pub fn id_of(bytes: &[u8]) -> BatchId {
        BatchId(crypto::hash("batch id", &[bytes]))
    }

    /// Checks the signature against the key of the header's author.
    pub fn verify(&self, author: &SignerKey) -> Result<(), ProtocolError> {
        let (signed, signature) = crypto::split_signature(WHAT, &self.bytes)?;
        author.verify(WHAT, &[signed], &signature)
    }

    /// Decrypts and decompresses. The size is checked before any memory is spent on it.
    pub fn open(&self, key: &Secret) -> Result<Vec<u8>, ProtocolError> {
        Ok(self.open_with_report(key)?.0)
    }

    /// The payload, and the report that follows it. One that cannot be read is passed over, as the first release does.
    pub fn open_with_report(&self, key: &Secret) -> Result<(Vec<u8>, Option<Report>), ProtocolError> {
        let (signed, _) = crypto::split_signature(WHAT, &self.bytes)?;
        let (context, ciphertext) = signed.split_at(self.ciphertext_at);
        let compressed = key.decrypt(WHAT, context, ciphertext)?;
        let Ok(Some(size)) = zstd::zstd_safe::get_frame_content_size(&compressed) else {
            return Err(ProtocolError::malformed(WHAT, "its content does not state its size"));
        };
        let size = usize::try_from(size).ok().filter(|size| *size <= limits::OPENED_BATCH_BYTES);
        let payload = zstd::bulk::decompress(&compressed, size.ok_or_else(opened_too_large)?)
            .map_err(|error| ProtocolError::malformed(WHAT, error))?;
        Ok((payload, report_in(&compressed)))
    }

    /// The hash of its bytes.
    pub fn id(&self) -> BatchId {
        self.id
    }

    /// The part in the clear.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The batch as it travels.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The batch as it travels.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }
}

/// The zstd frame for [`Batch::seal_compressed`].
pub fn compress(payload: &[u8], level: i32) -> Result<Vec<u8>, ProtocolError> {
    if payload.len() > limits::OPENED_BATCH_BYTES {
        return Err(opened_too_large());
    }
    zstd::bulk::compress(payload, level).map_err(|error| ProtocolError::malformed(WHAT, error))
}

/// Adds a report to a zstd frame, unless the batch might then be too large.
pub fn with_report(mut compressed: Vec<u8>, report: Option<&Report>) -> Vec<u8> {
    if let Some(bytes) = report.filter(|_| compressed.len() < limits::SEALED_BATCH_BYTES / 2).map(Report::encode) {
        compressed.extend([&SKIPPABLE_FRAME[..], &(bytes.len() as u32).to_le_bytes(), &bytes].concat());
    }
    compressed
}

fn report_in(compressed: &[u8]) -> Option<Report> {
    let after_payload = compressed.get(zstd::zstd_safe::find_frame_compressed_size(compressed).ok()?..)?;
    let (length, rest) = after_payload.strip_prefix(&SKIPPABLE_FRAME)?.split_first_chunk()?;
    Report::decode(rest.get(..u32::from_le_bytes(*length) as usize)?).ok()
}

fn opened_too_large() -> ProtocolError {
    ProtocolError::TooLarge { what: "an opened batch", limit: limits::OPENED_BATCH_BYTES }
}

impl std::fmt::Debug for Batch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Batch({}, {} bytes)", self.id, self.bytes.len())
    }
}
