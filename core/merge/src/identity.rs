//! What names and orders operations.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use triplicate_protocol::crypto::hash;
use triplicate_protocol::define_id;
use triplicate_protocol::ids::{DeviceId, ParseIdError};
use ulid::Ulid;

const TIME_BYTES: usize = 6;

/// Names an operation: a ULID. Its time is the committing device's wall clock, and is for display only.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OperationId(pub(crate) [u8; 16]);

pub fn operation_id(now_ms: u64, random: [u8; 16]) -> OperationId {
    OperationId(Ulid::from_parts(now_ms, u128::from_le_bytes(random)).to_bytes())
}

/// Makes ids whose random bits are a run and then a counter, so that many operations can be named by one range.
#[derive(Debug, Clone, Copy)]
pub struct Run(u128);

impl Run {
    const COUNTER_BITS: u32 = 24;

    pub fn new(random: [u8; 16]) -> Self {
        Self(u128::from_le_bytes(random) << Self::COUNTER_BITS)
    }

    pub fn id(self, now_ms: u64) -> OperationId {
        operation_id(now_ms, self.0.to_le_bytes())
    }

    /// The random bits of an id.
    pub(crate) fn number_of(id: OperationId) -> u128 {
        Ulid::from_bytes(id.0).random()
    }

    /// Those of the first id in its run.
    pub(crate) fn start_of(id: OperationId) -> u128 {
        Self::number_of(id) >> Self::COUNTER_BITS << Self::COUNTER_BITS
    }

    /// `None` once the counter is used up.
    pub fn next(self) -> Option<Self> {
        Some(Self(self.0.wrapping_add(1))).filter(|next| next.0.trailing_zeros() < Self::COUNTER_BITS)
    }
}

impl OperationId {
    /// When the operation was committed, by its device's clock, in milliseconds since 1970.
    pub fn time_ms(&self) -> u64 {
        Ulid::from_bytes(self.0).timestamp_ms()
    }
}

impl fmt::Display for OperationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Ulid::from_bytes(self.0).array_to_str(&mut [0; ulid::ULID_LEN]))
    }
}

impl fmt::Debug for OperationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "OperationId({self})")
    }
}

impl FromStr for OperationId {
    type Err = ParseIdError;
    fn from_str(text: &str) -> Result<Self, ParseIdError> {
        let malformed = |_| ParseIdError("an operation id is a ULID of 26 characters".to_owned());
        Ulid::from_string(text.trim()).map(|ulid| Self(ulid.to_bytes())).map_err(malformed)
    }
}

impl Serialize for OperationId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { self.0.serialize(serializer) }
    }
}

impl<'de> Deserialize<'de> for OperationId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
        } else {
            Deserialize::deserialize(deserializer).map(Self)
        }
    }
}

define_id!(
    /// Names an apology. Every device derives the same id for the same problem.
    ApologyId, 16, "apology id"
);

define_id!(
    /// How one effect names another's work: to supersede it, or as the cause of an apology.
    ///
    /// Operations that share a uniquifier share a dot, so what was done to one duplicate holds for whichever wins.
    Dot, 16, "dot"
);

impl Dot {
    pub fn of_uniquifier(uniquifier: &str) -> Self {
        Self(hash("uniquifier", &[uniquifier.as_bytes()]))
    }

    /// The lowest and highest log key that an operation could have.
    pub fn range_of(id: OperationId) -> [Self; 2] {
        [0x00, 0xff].map(|fill| Self([fill; 16]).with_time_of(&id))
    }

    /// The time of the operation whose key in the log this is.
    pub fn time_ms(self) -> u64 {
        OperationId(self.0).time_ms()
    }

    /// Starting with the time keeps the log's index append-ordered.
    fn with_time_of(mut self, id: &OperationId) -> Self {
        self.0[..TIME_BYTES].copy_from_slice(&id.0[..TIME_BYTES]);
        self
    }
}

/// A hybrid logical clock.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp {
    pub millis: u64,
    pub logical: u64,
}

impl Stamp {
    /// The stamp for new work on a device that has seen `self`.
    pub fn next(self, now_ms: u64) -> Self {
        let after = Self::from_bytes(u128::from_be_bytes(self.to_bytes()).saturating_add(1).to_be_bytes());
        after.max(Self { millis: now_ms, logical: 0 })
    }

    /// Sorts as the stamps do.
    pub fn to_bytes(self) -> [u8; 16] {
        (u128::from(self.millis) << 64 | u128::from(self.logical)).to_be_bytes()
    }

    /// Sorts likewise, with no leading zeros.
    pub fn to_short_bytes(self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(18);
        for number in [self.millis, self.logical] {
            let zeros = number.leading_zeros() as usize / 8;
            bytes.push((8 - zeros) as u8);
            bytes.extend_from_slice(&number.to_be_bytes()[zeros..]);
        }
        bytes
    }

    pub fn from_bytes(bytes: [u8; 16]) -> Self {
        let wide = u128::from_be_bytes(bytes);
        Self { millis: (wide >> 64) as u64, logical: wide as u64 }
    }
}

/// An operation's place in the one order that every device agrees on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Origin {
    pub stamp: Stamp,
    pub id: OperationId,
    pub device: DeviceId,
}

/// An origin without its device and its id's time, which a row holds anyway.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Brief {
    pub random: [u8; 16 - TIME_BYTES],
    /// How far the stamp is ahead of the id's time, which as a rule is not at all.
    pub lead_ms: i64,
    pub logical: i64,
}

impl Brief {
    pub fn random_of(OperationId([_, _, _, _, _, _, random @ ..]): OperationId) -> [u8; 16 - TIME_BYTES] {
        random
    }

    pub fn origin(self, time_ms: u64, device: DeviceId) -> Origin {
        let mut id = operation_id(time_ms, [0; 16]);
        id.0[TIME_BYTES..].copy_from_slice(&self.random);
        let stamp = Stamp { millis: time_ms.wrapping_add_signed(self.lead_ms), logical: self.logical.cast_unsigned() };
        Origin { stamp, id, device }
    }
}

impl Origin {
    pub fn brief(&self) -> Brief {
        let lead_ms = self.stamp.millis.wrapping_sub(self.id.time_ms()).cast_signed();
        Brief { random: Brief::random_of(self.id), lead_ms, logical: self.stamp.logical.cast_signed() }
    }

    /// The operation's key in the log. It includes the device, so no member can pass its work off under another's id.
    pub fn key(&self) -> Dot {
        self.key_for("operation")
    }

    /// The key of an operation that only edits text. Packs reuse such ids for other content, so they are kept apart.
    pub fn text_key(&self) -> Dot {
        self.key_for("keystrokes")
    }

    fn key_for(&self, purpose: &str) -> Dot {
        Dot(hash(purpose, &[&self.device.0, &self.id.0])).with_time_of(&self.id)
    }

    /// Sorts as the origins do.
    pub fn to_bytes(self) -> Vec<u8> {
        [self.stamp.to_bytes(), self.id.0, self.device.0].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_rises_whatever_the_clock_says() {
        let seen = Stamp { millis: 500, logical: 7 };
        assert_eq!(seen.next(0), Stamp { millis: 500, logical: 8 });
        assert_eq!(seen.next(501), Stamp { millis: 501, logical: 0 });
        assert_eq!(Stamp { millis: 500, logical: u64::MAX }.next(0), Stamp { millis: 501, logical: 0 });
        let highest = Stamp { millis: u64::MAX, logical: u64::MAX };
        assert_eq!(highest.next(0), highest);
    }
}
