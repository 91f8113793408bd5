//! One signed membership entry. The bytes are a version, the body, and a signature of both.

use std::sync::Arc;

use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Note, Trim};
use crate::crypto::{self, Identity, Secret, Signature, SignerKey, WrapKey};
use crate::ids::{BatchId, DeviceId, EntryId, EpochId, SpaceId};
use crate::link::{Invite, RelayAddress};
use crate::{ProtocolError, codec, limits};

const VERSION: u8 = 1;
const WHAT: &str = "membership entry";
const PROOF: &str = "invite proof";

/// What a member may do. Each role includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// Receives everything.
    Reader,
    /// Also commits.
    Writer,
    /// Also invites, removes and changes roles.
    Admin,
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Reader => "reader",
            Self::Writer => "writer",
            Self::Admin => "admin",
        })
    }
}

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
        /// The member.
        device: DeviceId,
        /// `None` removes it.
        role: Option<Role>,
        /// Where it can no longer write, its batches that still count.
        accepted: Vec<BatchId>,
    },
    /// Starts a new key.
    Rotate(EpochId),
    /// Only carries envelopes: keys for those who lack them, or a [`Note`].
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
        /// The member.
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

/// Whom an envelope is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Recipient {
    /// A member.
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
    /// Wraps `keys` to `wrap_key`.
    pub fn seal(
        to: Recipient,
        wrap_key: &WrapKey,
        keys: &[&Secret],
        rng: &mut impl CryptoRng,
    ) -> Result<Self, ProtocolError> {
        let wrapped = wrap_key.wrap(&Zeroizing::new(codec::encode(keys)), rng)?;
        Ok(Self { to, epochs: keys.iter().map(|key| key.epoch()).collect(), wrapped })
    }

    /// The keys inside. A key's name is its hash, so a wrong one cannot pass for another.
    pub fn open(&self, recipient: &Identity) -> Result<Vec<Secret>, ProtocolError> {
        codec::decode("key envelope", &Zeroizing::new(recipient.unwrap(&self.wrapped)?))
    }
}

#[derive(Debug, Serialize, Deserialize)]
struct Body {
    parents: Vec<EntryId>,
    author: SignerKey,
    /// Nested, so that an action of a later release can be kept and forwarded.
    #[serde(with = "serde_bytes")]
    action: Vec<u8>,
    #[serde(deserialize_with = "codec::bounded")]
    envelopes: Vec<Envelope>,
}

#[derive(Debug)]
struct Parsed {
    id: EntryId,
    author: DeviceId,
    action: Option<Action>,
    body: Body,
    bytes: Vec<u8>,
}

fn id_of(bytes: &[u8]) -> EntryId {
    EntryId(crypto::hash("entry id", &[bytes]))
}

fn space_of(first: EntryId) -> SpaceId {
    SpaceId(crypto::hash("space id", &[&first.0]))
}

/// What may be an entry. A relay learns enough from it to turn a stranger away without checking a signature.
#[derive(Debug, Clone, Copy)]
pub struct UncheckedEntry<'a>(pub &'a [u8]);

impl UncheckedEntry<'_> {
    /// See [`Entry::id`].
    pub fn id(self) -> EntryId {
        id_of(self.0)
    }

    /// See [`Entry::space`].
    pub fn space(self) -> SpaceId {
        space_of(self.id())
    }

    /// Whether it claims to be a join by `device`.
    pub fn is_join_by(self, device: DeviceId) -> bool {
        // The start of a `Body`.
        let start = codec::after_version(WHAT, VERSION, self.0)
            .and_then(|body| codec::decode_prefix::<(Vec<EntryId>, SignerKey, &[u8])>(WHAT, body));
        start.is_ok_and(|((_, author, action), _)| {
            author.device() == device && matches!(codec::decode(WHAT, action), Ok(Action::Join { .. }))
        })
    }
}

/// An entry whose signature holds. Whether its author had the right to make it is the roster's question.
#[derive(Debug, Clone)]
pub struct Entry(Arc<Parsed>);

impl Entry {
    /// Makes and signs an entry.
    pub fn sign(
        author: &Identity,
        parents: Vec<EntryId>,
        action: &Action,
        envelopes: Vec<Envelope>,
    ) -> Result<Self, ProtocolError> {
        let mut bytes = vec![VERSION];
        let body = Body { parents, author: author.signer_key(), action: codec::encode(action), envelopes };
        codec::encode_onto(&body, &mut bytes);
        author.sign_onto(WHAT, &mut bytes);
        Self::parse(bytes)
    }

    /// Makes the first entry of a space whose first key is `key`.
    pub fn create(author: &Identity, key: &Secret, rng: &mut impl CryptoRng) -> Result<Self, ProtocolError> {
        let envelope = Envelope::seal(Recipient::Device(author.device()), &author.wrap_key(), &[key], rng)?;
        let action = Action::Create { wrap_key: author.wrap_key(), epoch: key.epoch() };
        Self::sign(author, Vec::new(), &action, vec![envelope, Note::of_this_release().into_envelope(author.device())])
    }

    /// Makes the entry with which `author` redeems `invite`. It needs nothing from the relay.
    pub fn join(author: &Identity, invite: &Invite) -> Result<Self, ProtocolError> {
        let wrap_key = author.wrap_key();
        let proof = Identity::new(&invite.secret).sign(PROOF, &[&invite.entry.0, &author.signer_key().0, &wrap_key.0]);
        let note = Note::of_this_release().into_envelope(author.device());
        Self::sign(author, vec![invite.entry], &Action::Join { wrap_key, proof }, vec![note])
    }

    /// Reads an entry and checks its signature.
    pub fn parse(bytes: Vec<u8>) -> Result<Self, ProtocolError> {
        if bytes.len() > limits::ENTRY_BYTES {
            return Err(ProtocolError::TooLarge { what: "a membership entry", limit: limits::ENTRY_BYTES });
        }
        let (signed, signature) = crypto::split_signature(WHAT, &bytes)?;
        let body: Body = codec::decode(WHAT, codec::after_version(WHAT, VERSION, signed)?)?;
        body.author.verify(WHAT, &[signed], &signature)?;
        let id = id_of(&bytes);
        let action = codec::decode(WHAT, &body.action).ok();
        Ok(Self(Arc::new(Parsed { id, author: body.author.device(), action, body, bytes })))
    }

    /// If this is how `device` entered the space, the keys that open what is wrapped to it there.
    pub fn opener(&self, device: &Identity) -> Option<Identity> {
        let (declared, for_this_space) = match (self.action()?, self.parents()) {
            _ if self.author() != device.device() => return None,
            (Action::Create { wrap_key, epoch }, _) => (wrap_key, device.as_founder(*epoch)),
            (Action::Join { wrap_key, .. }, [invite]) => (wrap_key, device.as_guest(*invite)),
            _ => return None,
        };
        // The first release declared the device's own key in every space.
        [for_this_space, device.clone()].into_iter().find(|opener| opener.wrap_key() == *declared)
    }

    /// Whether this is a join that `invite`'s secret signed.
    pub(super) fn redeems(&self, invite: &Self) -> bool {
        let (Some(Action::Join { wrap_key, proof }), Some(Action::Invite { signer_key, .. })) =
            (self.action(), invite.action())
        else {
            return false;
        };
        signer_key.verify(PROOF, &[&invite.id().0, &self.author_key().0, &wrap_key.0], proof).is_ok()
    }

    /// The hash of its bytes.
    pub fn id(&self) -> EntryId {
        self.0.id
    }

    /// The space that this entry would start, were it a first entry.
    pub fn space(&self) -> SpaceId {
        space_of(self.0.id)
    }

    /// The newest entries that its author had seen.
    pub fn parents(&self) -> &[EntryId] {
        &self.0.body.parents
    }

    /// Who signed it.
    pub fn author(&self) -> DeviceId {
        self.0.author
    }

    /// The key that signed it.
    pub fn author_key(&self) -> SignerKey {
        self.0.body.author
    }

    /// `None` for an action of a later release, which does nothing here.
    pub fn action(&self) -> Option<&Action> {
        self.0.action.as_ref()
    }

    /// The role that its author needs, unless it is a first entry or a join.
    pub fn role_needed(&self) -> Role {
        match self.action() {
            Some(Action::SetRole { device, role: None, .. } | Action::Rename { device, .. })
                if *device == self.author() =>
            {
                Role::Reader
            }
            // The first release judges a trim as it does any action that it does not know.
            Some(Action::Grant | Action::Trim(_)) | None => Role::Reader,
            Some(Action::Rotate(_) | Action::Vouch { .. }) => Role::Writer,
            Some(_) => Role::Admin,
        }
    }

    /// Its envelopes, each with its recipient spelt out.
    pub fn envelopes(&self) -> impl Iterator<Item = (Recipient, &Envelope)> {
        self.0.body.envelopes.iter().map(|envelope| match envelope.to {
            Recipient::ThisInvite => (Recipient::Invite(self.id()), envelope),
            to => (to, envelope),
        })
    }

    /// The entry as it travels.
    pub fn bytes(&self) -> &[u8] {
        &self.0.bytes
    }
}
