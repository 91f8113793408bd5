//! An operation's bytes.
//!
//! Version 1 is frozen, and is still written for whatever it can say. Version 2 adds one number, the level of the newest
//! part that the operation uses. A reader of a lower level holds that operation back unread, so any enum in it can grow.

use serde_bytes::Bytes;
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::{ProtocolError, codec};

use super::{Edit, Effect, FieldEdit, Header, Op};
use crate::text::cost;
use crate::{ApologyKind, Error, OperationId, Result, limits};

const WHAT: &str = "operation";
/// Version 1 has a level for each of its kinds of effect.
const LAST_OF_VERSION_1: u32 = 6;
const NESTED_AND_LISTS: u32 = 7;
/// Erasing, forgetting and snapshots.
pub const TRIMS_LEVEL: u32 = 8;
/// Sequences, and settling in part.
const NUMBERS_AND_PARTS: u32 = 9;
/// The highest level that this release reads.
pub const LEVEL: u32 = NUMBERS_AND_PARTS;
/// The rest of a batch is given up after this many invalid operations. One that opens to zeros has millions.
const INVALID_OPERATIONS: usize = 100;

impl Edit {
    fn level(&self) -> u32 {
        use FieldEdit::{Add, End, Insert, List, Nested, StartCounter, StartList, StartSet, Supersede, Text, Write};
        match self {
            Self::Delete(_) | Self::Restore(_) => LAST_OF_VERSION_1,
            Self::Field(_, edit) => match edit {
                Write(_) | Supersede(_) | Add { .. } | StartCounter { .. } => LAST_OF_VERSION_1,
                Insert(_) | StartSet { .. } | Text { .. } => LAST_OF_VERSION_1,
                End(_) | Nested(_) | StartList { .. } | List(..) => NESTED_AND_LISTS,
                FieldEdit::Forget(_) | FieldEdit::Added { .. } => TRIMS_LEVEL,
            },
            Self::Saw(_) => NESTED_AND_LISTS,
        }
    }
}

impl Effect {
    /// Apart from that of its edits.
    fn level(&self) -> u32 {
        match self {
            Self::Settle { grounds, .. } if grounds.kind == ApologyKind::NumberIssuedTwice => NUMBERS_AND_PARTS,
            Self::Record(_) | Self::Ledger { .. } | Self::Close(_) | Self::Seat { .. } => LAST_OF_VERSION_1,
            Self::Apologise { .. } | Self::Settle { .. } => LAST_OF_VERSION_1,
            Self::Erase(_) | Self::Gap(_) => TRIMS_LEVEL,
            Self::Sequence { .. } | Self::VoidPart { .. } => NUMBERS_AND_PARTS,
        }
    }
}

impl Op {
    fn level(&self) -> u32 {
        self.edits().map(Edit::level).chain(self.effects.iter().map(Effect::level)).max().unwrap_or(LAST_OF_VERSION_1)
    }

    pub fn encode(&self) -> Vec<u8> {
        let (mut bytes, mut encoded) = (Vec::with_capacity(512), Vec::with_capacity(512));
        match self.level() {
            ..=LAST_OF_VERSION_1 => codec::encode_onto(&(1_u8, &self.header, self.effects.len()), &mut bytes),
            level => codec::encode_onto(&(2_u8, &self.header, level, self.effects.len()), &mut bytes),
        }
        for effect in &self.effects {
            encoded.clear();
            codec::encode_onto(effect, &mut encoded);
            codec::encode_onto(Bytes::new(&encoded), &mut bytes);
        }
        bytes
    }

    /// Fails with [`Error::NeedsUpgrade`] if the operation is above `known_level`.
    pub fn decode(bytes: &[u8], known_level: u32) -> Result<Self> {
        let too_new = || Error::NeedsUpgrade("an operation has an effect that needs a newer release".to_owned());
        limits::check_size("an operation", bytes.len(), limits::OPERATION_BYTES)?;
        let (header, level, effects): (Header, u32, Vec<&Bytes>) = if let [1, rest @ ..] = bytes {
            let (header, effects): (Header, Vec<&Bytes>) = codec::decode(WHAT, rest)?;
            for effect in &effects {
                if codec::decode_prefix::<u32>(WHAT, effect)?.0 >= known_level.min(LAST_OF_VERSION_1) {
                    return Err(too_new());
                }
            }
            (header, LAST_OF_VERSION_1, effects)
        } else {
            let ((header, level), rest) = codec::decode_prefix(WHAT, codec::after_version(WHAT, 2, bytes)?)?;
            if level > known_level {
                return Err(too_new());
            }
            (header, level, codec::decode(WHAT, rest)?)
        };
        let effects: Result<_, ProtocolError> = effects.into_iter().map(|effect| codec::decode(WHAT, effect)).collect();
        let op = Self { header, effects: effects? };
        // A release of that level finds it invalid, and so must every later one.
        if op.level() > level { Err(Error::invalid("an operation uses more than it declares")) } else { Ok(op) }
    }

    /// Decodes an operation that is fit to be merged in `space`.
    pub fn read(bytes: &[u8], space: SpaceId, known_level: u32) -> Result<Self> {
        let op = Self::decode(bytes, known_level)?;
        op.validate(space).and_then(|()| cost::check(op.text_chunks())).map(|()| op)
    }
}

/// The id of an encoded operation, without decoding it.
pub fn id_of(operation: &[u8]) -> Option<OperationId> {
    if let [1 | 2, rest @ ..] = operation { rest.first_chunk().copied().map(OperationId) } else { None }
}

/// Of two operations with one id, that with the lower fingerprint counts.
pub fn fingerprint(operation: &[u8]) -> i64 {
    i64::from_le_bytes(hash("fingerprint", &[operation]))
}

/// Each operation of a batch as [`Op::read`] finds it, with its bytes.
pub fn read_payload(payload: &[u8], space: SpaceId, known_level: u32) -> impl Iterator<Item = (Result<Op>, &[u8])> {
    let mut invalid = 0;
    split_payload(payload).map_while(move |bytes| {
        let bytes = Some(bytes).filter(|_| invalid < INVALID_OPERATIONS)?;
        let read = bytes.map_or_else(|error| (Err(error), &[][..]), |it| (Op::read(it, space, known_level), it));
        invalid += usize::from(!matches!(read.0, Ok(_) | Err(Error::NeedsUpgrade(_))));
        Some(read)
    })
}

/// Lays encoded operations end to end, as a batch holds them.
pub fn encode_payload(operations: &[Vec<u8>]) -> Vec<u8> {
    let mut payload = Vec::with_capacity(operations.iter().map(|bytes| bytes.len() + 4).sum());
    operations.iter().for_each(|bytes| codec::encode_onto(Bytes::new(bytes), &mut payload));
    payload
}

/// The encoded operations of a batch. It ends after the first error.
pub fn split_payload(mut payload: &[u8]) -> impl Iterator<Item = Result<&[u8]>> {
    std::iter::from_fn(move || {
        let front = Some(std::mem::take(&mut payload)).filter(|front| !front.is_empty())?;
        Some(codec::decode_prefix::<&[u8]>("batch", front).map_err(Error::from).map(|(operation, rest)| {
            payload = rest;
            operation
        }))
    })
}
