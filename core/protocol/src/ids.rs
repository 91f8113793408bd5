//! Fixed-size identifiers, written as lower-case hex.

/// Defines a fixed-size identifier that prints and parses as hex, and is raw bytes in binary formats.
#[macro_export]
macro_rules! define_id {
    ($(#[$doc:meta])* $name:ident, $len:expr, $what:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(#[doc(hidden)] pub [u8; $len]);

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&$crate::ids::to_hex(&self.0))
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{}({self})", stringify!($name))
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::ids::ParseIdError;
            fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
                $crate::ids::from_hex($what, text).map(Self)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                if serializer.is_human_readable() {
                    serializer.collect_str(self)
                } else {
                    serde::Serialize::serialize(&self.0, serializer)
                }
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                if deserializer.is_human_readable() {
                    <String as serde::Deserialize>::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
                } else {
                    serde::Deserialize::deserialize(deserializer).map(Self)
                }
            }
        }
    };
}

/// A string is not the id that it should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseIdError(#[doc(hidden)] pub String);

/// Writes bytes as lower-case hex.
pub fn to_hex(bytes: &[u8]) -> String {
    data_encoding::HEXLOWER.encode(bytes)
}

/// Reads exactly `N` bytes of hex in either case, ignoring surrounding space.
pub fn from_hex<const N: usize>(what: &'static str, text: &str) -> Result<[u8; N], ParseIdError> {
    let bytes = data_encoding::HEXLOWER_PERMISSIVE.decode(text.trim().as_bytes()).ok();
    bytes
        .and_then(|bytes| bytes.try_into().ok())
        .ok_or_else(|| ParseIdError(format!("malformed {what}: expected {} hex digits", N * 2)))
}

define_id!(
    /// Names a space: the hash of its signed first entry.
    SpaceId, 16, "space id"
);
define_id!(
    /// Names a device: the hash of its public signing key.
    DeviceId, 16, "device id"
);
define_id!(
    /// Names a person: the hash of the public key that their phrase gives.
    PersonId, 16, "person id"
);

/// Wherever a member is named, a person can stand in place of a device.
impl From<PersonId> for DeviceId {
    fn from(person: PersonId) -> Self {
        Self(person.0)
    }
}

define_id!(
    /// Names a batch: the hash of its bytes.
    BatchId, 32, "batch id"
);
define_id!(
    /// Names a membership entry: the hash of its bytes. An invite is named by the entry that made it.
    EntryId, 32, "entry id"
);
define_id!(
    /// Names a space key: the hash of the key.
    EpochId, 16, "epoch id"
);
define_id!(
    /// Names one opening of a store, within which packable batches are numbered.
    RunId, 16, "run id"
);
define_id!(
    /// A keyed hash of something that a batch touches. The relay can compare tags but not read them.
    Tag, 16, "tag"
);
define_id!(
    /// The SHA-256 of a relay's certificate.
    Fingerprint, 32, "fingerprint"
);
