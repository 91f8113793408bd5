//! What a membership entry can do. The order of variants is part of the format.

use serde::{Deserialize, Serialize};

use super::{Listing, Role, Trim};
use crate::crypto::{Signature, SignerKey, WrapKey};
use crate::ids::{BatchId, DeviceId, EntryId, EpochId};
use crate::link::RelayAddress;
use crate::person::Card;

/// What an entry does.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Action {
    /// Starts a space, with its author as admin.
    Create {
        /// The author's.
        wrap_key: WrapKey,
        /// The first key.
        epoch: EpochId,
    },
    /// Lets one device join.
    Invite {
        /// Derived from the invite's secret.
        signer_key: SignerKey,
        /// Likewise.
        wrap_key: WrapKey,
        /// What the device becomes.
        role: Role,
        /// By the relay's clock, in milliseconds since 1970.
        expires_at_ms: Option<u64>,
    },
    /// Redeems the invite that is this entry's only parent.
    Join {
        /// The author's.
        wrap_key: WrapKey,
        /// The invite's signature of the author's keys.
        proof: Signature,
    },
    /// Closes an invite.
    Revoke(EntryId),
    /// Changes a member's role, or removes it.
    SetRole {
        /// A plain device or a person.
        device: DeviceId,
        /// `None` removes it.
        role: Option<Role>,
        /// Where it can no longer write, its batches that still count.
        accepted: Vec<BatchId>,
    },
    /// Starts a new key.
    Rotate(EpochId),
    /// Only carries envelopes: keys for those who lack them, or a [`Note`](super::Note).
    Grant,
    /// Adds to a cut-off device's accepted batches some that the author had already applied.
    Vouch {
        /// The cut-off device.
        device: DeviceId,
        /// Its batches.
        batches: Vec<BatchId>,
    },
    /// Sets a member's display name.
    Rename {
        /// A device or a person.
        device: DeviceId,
        /// The name, which the relay cannot read.
        name: SealedName,
    },
    /// Tells the devices that use one relay to use another.
    Move {
        /// The old relay.
        from: RelayAddress,
        /// The new one.
        to: RelayAddress,
    },
    /// Ends the space: the relay drops its batches, and no device refills them.
    Destroy,
    /// Names a snapshot.
    Trim(Trim),
    /// Has version 2 judge the space. The actions below mean something only after it, or in a home space.
    Switch,
    /// Starts the home space of the person whose root signed it.
    Home,
    /// Adds the card's devices. If its author came in as a plain device, that role passes to the person.
    Enter(Card),
    /// Does the same, and ends the person's devices that the card's generation leaves out.
    LockOut {
        /// With the new generation.
        card: Card,
        /// Those devices' batches that still count.
        accepted: Vec<BatchId>,
    },
    /// Tells a person's devices about one of their spaces.
    List(Listing),
}

/// A display name encrypted with a space key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SealedName {
    /// The key.
    pub epoch: EpochId,
    /// Bound to the named device's id.
    #[serde(with = "serde_bytes")]
    pub ciphertext: Vec<u8>,
}
