//! One signed membership entry. The bytes are a version, the body, and a signature of both.

use std::sync::Arc;

use rand::CryptoRng;
use serde::{Deserialize, Serialize};

use super::{Action, Envelope, Note, Recipient};
use crate::crypto::{self, Identity, Secret, SignerKey};
use crate::ids::{DeviceId, EntryId, SpaceId};
use crate::link::Invite;
use crate::person::Card;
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
    was_checked: bool,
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
        matches!(self.action_by(device), Some(Action::Join { .. }))
    }

    /// Whether it claims to bring a card by `device`.
    pub fn is_entering_by(self, device: DeviceId) -> bool {
        matches!(self.action_by(device), Some(Action::Enter(_)))
    }

    fn action_by(self, device: DeviceId) -> Option<Action> {
        // The start of a `Body`.
        let start = codec::after_version(WHAT, VERSION, self.0)
            .and_then(|body| codec::decode_prefix::<(Vec<EntryId>, SignerKey, &[u8])>(WHAT, body));
        let ((_, author, action), _) = start.ok()?;
        (author.device() == device).then(|| codec::decode(WHAT, action).ok()).flatten()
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
        Self::join_with(author, invite.entry, &Identity::new(&invite.secret))
    }

    pub(crate) fn join_with(author: &Identity, invite: EntryId, prover: &Identity) -> Result<Self, ProtocolError> {
        let wrap_key = author.wrap_key();
        let proof = prover.sign(PROOF, &[&invite.0, &author.signer_key().0, &wrap_key.0]);
        let note = Note::of_this_release().into_envelope(author.device());
        Self::sign(author, vec![invite], &Action::Join { wrap_key, proof }, vec![note])
    }

    /// Reads an entry and checks its signature.
    pub fn parse(bytes: Vec<u8>) -> Result<Self, ProtocolError> {
        let entry = Self::read(bytes, false)?;
        entry.verify().map(|()| entry)
    }

    /// With `was_checked`, no signature in it is looked at, here or by the roster.
    pub(super) fn read(bytes: Vec<u8>, was_checked: bool) -> Result<Self, ProtocolError> {
        if bytes.len() > limits::ENTRY_BYTES {
            return Err(ProtocolError::TooLarge { what: "a membership entry", limit: limits::ENTRY_BYTES });
        }
        let (signed, _) = crypto::split_signature(WHAT, &bytes)?;
        let body: Body = codec::decode(WHAT, codec::after_version(WHAT, VERSION, signed)?)?;
        let id = id_of(&bytes);
        let action = codec::decode(WHAT, &body.action).ok();
        Ok(Self(Arc::new(Parsed { id, author: body.author.device(), action, body, bytes, was_checked })))
    }

    pub(super) fn verify(&self) -> Result<(), ProtocolError> {
        let (signed, signature) = crypto::split_signature(WHAT, self.bytes())?;
        self.author_key().verify(WHAT, &[signed], &signature)
    }

    pub(super) fn verify_card(&self) -> Result<(), ProtocolError> {
        self.card().filter(|_| !self.0.was_checked).map_or(Ok(()), Card::verify)
    }

    /// The card of an [`Action::Enter`] or an [`Action::LockOut`].
    pub fn card(&self) -> Option<&Card> {
        match self.action()? {
            Action::Enter(card) | Action::LockOut { card, .. } => Some(card),
            _ => None,
        }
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

    /// Whether this is a join that `invite`'s secret signed. The first entry of a home space is an invite for its root.
    pub(super) fn redeems(&self, invite: &Self) -> bool {
        let prover = match invite.action() {
            Some(Action::Invite { signer_key, .. }) => *signer_key,
            Some(Action::Home) if invite.parents().is_empty() => invite.author_key(),
            _ => return false,
        };
        let Some(Action::Join { wrap_key, proof }) = self.action() else { return false };
        self.0.was_checked || prover.verify(PROOF, &[&invite.id().0, &self.author_key().0, &wrap_key.0], proof).is_ok()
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

    /// The role that a plain device needs for it, unless it is a first entry or a join.
    pub(super) fn role_needed(&self) -> Role {
        match self.action() {
            Some(Action::SetRole { device, role: None, .. } | Action::Rename { device, .. })
                if *device == self.author() =>
            {
                Role::Reader
            }
            Some(Action::Grant) | None => Role::Reader,
            // The first release judges these as it does any action that it does not know.
            Some(Action::Trim(_) | Action::Switch | Action::Home | Action::List(_)) => Role::Reader,
            Some(Action::Enter(_) | Action::LockOut { .. }) => Role::Reader,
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
