//! Space keys, wrapped to those who may have them.

use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::crypto::{Identity, Secret, WrapKey};
use crate::ids::{DeviceId, EntryId, EpochId, SpaceId};
use crate::{ProtocolError, codec};

const WHAT: &str = "key envelope";

/// Whom an envelope is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Recipient {
    /// A member, or a person's vault.
    Device(DeviceId),
    /// Whoever redeems an earlier invite.
    Invite(EntryId),
    /// Whoever redeems the invite that this very entry makes.
    ThisInvite,
}

/// Space keys wrapped to one recipient.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Envelope {
    /// Who can open it.
    pub to: Recipient,
    /// The keys inside.
    pub epochs: Vec<EpochId>,
    #[serde(with = "serde_bytes")]
    pub(super) wrapped: Vec<u8>,
}

impl Envelope {
    /// Wraps `keys` to `wrap_key`, as version 1 does.
    pub fn seal(
        to: Recipient,
        wrap_key: &WrapKey,
        keys: &[&Secret],
        rng: &mut impl CryptoRng,
    ) -> Result<Self, ProtocolError> {
        Self::seal_in(None, to, wrap_key, keys, rng)
    }

    /// One that names its `space` is of no use if it is copied into another.
    pub(super) fn seal_in(
        space: Option<SpaceId>,
        to: Recipient,
        wrap_key: &WrapKey,
        keys: &[&Secret],
        rng: &mut impl CryptoRng,
    ) -> Result<Self, ProtocolError> {
        let content = Zeroizing::new(space.map_or_else(|| codec::encode(keys), |space| codec::encode(&(keys, space))));
        let wrapped = wrap_key.wrap(&content, rng)?;
        Ok(Self { to, epochs: keys.iter().map(|key| key.epoch()).collect(), wrapped })
    }

    /// The keys inside. A key's name is its hash, so a wrong one cannot pass for another.
    pub fn open(&self, recipient: &Identity, space: SpaceId) -> Result<Vec<Secret>, ProtocolError> {
        match codec::decode_prefix(WHAT, &Zeroizing::new(recipient.unwrap(&self.wrapped)?))? {
            (keys, named) if named.is_empty() || named == space.0 => Ok(keys),
            _ => Err(ProtocolError::malformed(WHAT, "it is for another space")),
        }
    }
}
