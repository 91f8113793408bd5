//! What the sessions of one relay process share.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;
use triplicate_protocol::crypto::{self, Secret};
use triplicate_protocol::ids::{DeviceId, EntryId, Fingerprint, SpaceId, to_hex};
use triplicate_protocol::link::Token;
use triplicate_protocol::membership::{Entry, Roster};
use triplicate_protocol::wire::{Audience, Reason, Refusal};
use triplicate_protocol::{ProtocolError, codec};

use super::attachments::{Manifests, Sweeping};
use super::recent::Recent;
use super::visits::Visits;
use super::wakes::Waking;
use crate::Limits;
use crate::storage::pieces::Pieces;
use crate::storage::{Ending, SpaceState, Storage, StorageError, Tables};

/// Decides who may log in and create spaces.
pub trait Gate: Send + Sync {
    /// Whether a login meant for `audience` was meant for this relay.
    fn answers_to(&self, audience: &Audience) -> bool;
    /// Whose quota a space created with `token` counts against. This may block.
    fn admit(&self, token: &Token, now_ms: u64) -> Result<String, Refusal>;
}

/// A gate with one certificate and one token.
#[derive(Debug, Clone)]
pub struct FixedGate {
    /// The certificate that devices pin.
    pub fingerprint: Fingerprint,
    /// The link's token.
    pub token: Token,
}

impl FixedGate {
    /// The quota owner for `offered`, if it is the `expected` token.
    pub fn check(expected: &Token, offered: &Token) -> Result<String, Refusal> {
        let [expected, offered] = [expected, offered].map(|token| crypto::hash("token", &[token.0.as_bytes()]));
        // `blake3::Hash` compares in constant time.
        if blake3::Hash::from_bytes(expected) != blake3::Hash::from_bytes(offered) {
            return Err(Refusal::new(Reason::NotAdmitted, "the link's token is wrong, or has been replaced"));
        }
        Ok(format!("token:{}", to_hex(&expected[..4])))
    }
}

impl Gate for FixedGate {
    fn answers_to(&self, audience: &Audience) -> bool {
        *audience == Audience::Certificate(self.fingerprint)
    }

    fn admit(&self, token: &Token, _now_ms: u64) -> Result<String, Refusal> {
        Self::check(&self.token, token)
    }
}

/// One relay process. It keeps nothing that the storage does not, but for the latest visits and fetches.
pub struct Node {
    pub(super) storage: Arc<dyn Storage>,
    pub(super) pieces: Arc<dyn Pieces>,
    pub(super) gate: Arc<dyn Gate>,
    pub(super) secret: Secret,
    pub(super) limits: Limits,
    /// Held from counting an owner's spaces until the new one is stored.
    pub(super) creating: Mutex<()>,
    /// Lets a space's sessions share one roster, and spares checking its signatures again.
    memberships: Mutex<HashMap<SpaceId, Weak<Membership>>>,
    pub(super) recent: Mutex<Recent>,
    /// The spaces whose history some thread is dropping.
    pub(super) dropping: Mutex<HashSet<SpaceId>>,
    /// True at first, since the last process may have been killed between dropping and scrubbing.
    pub(super) owes_scrub: AtomicBool,
    pub(super) manifests: Mutex<Manifests>,
    pub(super) sweeping: Sweeping,
    pub(super) visits: Mutex<Visits>,
    /// Only on a relay that has a webhook.
    pub(super) waking: OnceLock<Waking>,
}

/// A roster, and the name by which the storage knows it.
pub(super) struct Membership {
    pub version: [u8; 16],
    pub roster: Roster,
}

/// A space as one transaction sees it.
#[derive(Clone)]
pub(super) struct Space {
    pub state: SpaceState,
    pub membership: Arc<Membership>,
}

/// Who is on a connection.
#[derive(Clone, Copy)]
pub(super) struct Caller {
    pub device: DeviceId,
    /// Whether it has the capability of snapshots.
    pub has_trims: bool,
    pub has_attachments: bool,
    pub has_people: bool,
    pub has_wake: bool,
}

impl Node {
    /// Tickets stay valid as long as `secret` is the same.
    pub fn new(
        storage: Arc<dyn Storage>,
        pieces: Arc<dyn Pieces>,
        gate: Arc<dyn Gate>,
        secret: Secret,
        limits: Limits,
    ) -> Arc<Self> {
        Arc::new(Self {
            storage,
            pieces,
            gate,
            secret,
            limits,
            creating: Mutex::default(),
            memberships: Mutex::default(),
            recent: Mutex::default(),
            dropping: Mutex::default(),
            owes_scrub: AtomicBool::new(true),
            manifests: Mutex::default(),
            sweeping: Sweeping::default(),
            visits: Mutex::default(),
            waking: OnceLock::new(),
        })
    }

    /// Reads a space's state and roster.
    pub(super) fn look(&self, tables: &mut Tables<'_>) -> Result<Option<Space>, StorageError> {
        let Some(state) = tables.state()? else { return Ok(None) };
        let cached = self.memberships.lock().get(&tables.space()).and_then(Weak::upgrade);
        let membership = match cached {
            Some(cached) if cached.version == state.roster => cached,
            stale => self.share(tables.space(), load_roster(tables, stale.as_ref().map(|it| &it.roster))?),
        };
        Ok(Some(Space { state, membership }))
    }

    /// Offers `roster` to the space's other sessions. They use it only if the storage has that very one.
    pub(super) fn share(&self, space: SpaceId, roster: Roster) -> Arc<Membership> {
        let membership = Arc::new(Membership { version: roster_version(&roster), roster });
        let mut memberships = self.memberships.lock();
        if memberships.len() == memberships.capacity() {
            memberships.retain(|_, membership| membership.strong_count() > 0);
            let live = memberships.len();
            memberships.reserve(live);
        }
        memberships.insert(space, Arc::downgrade(&membership));
        membership
    }
}

/// The heads name every entry before them, so they name the whole set.
pub(crate) fn roster_version(roster: &Roster) -> [u8; 16] {
    crypto::hash("roster version", &[&codec::encode(&roster.heads())])
}

/// Builds the stored roster, checking the entries that `known` lacks.
pub(crate) fn load_roster(tables: &mut Tables<'_>, known: Option<&Roster>) -> Result<Roster, StorageError> {
    let known: HashMap<EntryId, &Entry> = known.into_iter().flat_map(Roster::entries).map(|it| (it.id(), it)).collect();
    let parse =
        |(id, bytes): (EntryId, Vec<u8>)| known.get(&id).map_or_else(|| Entry::parse(bytes), |it| Ok((*it).clone()));
    let entries: Result<Vec<Entry>, ProtocolError> = tables.entries()?.into_iter().map(parse).collect();
    entries
        .and_then(|entries| Roster::new(tables.space()).with(entries))
        .map_err(|error| StorageError::Damaged(error.to_string()))
}

impl Space {
    /// A space that is not stored yet.
    pub fn empty(id: SpaceId, owner: String) -> Self {
        // No stored roster has this version, not even a deleted space's empty one.
        let membership = Arc::new(Membership { version: [0; 16], roster: Roster::new(id) });
        Self { state: SpaceState { owner, ..SpaceState::default() }, membership }
    }

    pub fn roster(&self) -> &Roster {
        &self.membership.roster
    }

    pub fn has_trim(&self) -> bool {
        self.roster().trims().next().is_some()
    }

    /// Whether `caller` may have this space open.
    pub fn serves(&self, caller: Caller) -> Result<(), Refusal> {
        match (self.state.ended, self.roster().members().get(&caller.device).map(|member| member.role)) {
            (Some(Ending::Deleted), _) => {
                Err(Refusal::new(Reason::Destroyed, "the relay's operator deleted this space"))
            }
            _ if self.roster().is_locked_out(caller.device) => {
                Err(Refusal::new(Reason::Removed, "this device was locked out"))
            }
            (_, Some(None)) => Err(removed()),
            (_, None) => Err(not_member()),
            (Some(Ending::Destroyed), _) => Err(Refusal::new(Reason::Destroyed, "an admin destroyed this space")),
            // The first release knows this reason, keeps its work, and shows the detail.
            _ if self.has_trim() && !caller.has_trims => Err(Refusal::new(
                Reason::NotAllowed,
                "the space's history has been trimmed: upgrade this app to sync it",
            )),
            _ if self.roster().is_switched() && !caller.has_people => {
                Err(Refusal::new(Reason::NotAllowed, "the space has people as members: upgrade this app to sync it"))
            }
            (None, Some(Some(_))) => Ok(()),
        }
    }
}

pub(super) fn removed() -> Refusal {
    Refusal::new(Reason::Removed, "this device was removed from the space")
}

pub(super) fn not_member() -> Refusal {
    Refusal::new(Reason::NotMember, "this device is not a member of the space")
}

pub(super) fn unknown_space() -> Refusal {
    Refusal::new(Reason::UnknownSpace, "the relay does not have this space")
}

/// The refusal for bytes that the protocol does not accept.
pub(super) fn invalid(error: ProtocolError) -> Refusal {
    let reason = match error {
        ProtocolError::TooLarge { .. } | ProtocolError::AttachmentTooLarge => Reason::TooLarge,
        ProtocolError::NotAllowed(_) => Reason::NotAllowed,
        _ => Reason::Invalid,
    };
    Refusal::new(reason, error.to_string())
}

/// Why a request was not carried out.
pub(super) enum Failure {
    Refused(Refusal),
    Storage(StorageError),
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<StorageError> for Failure {
    fn from(error: StorageError) -> Self {
        Self::Storage(error)
    }
}

/// Separates a refusal, which is an answer, from a storage error, which undoes the transaction.
pub(super) fn answer<T>(result: Result<T, Failure>) -> Result<Result<T, Refusal>, StorageError> {
    match result {
        Ok(value) => Ok(Ok(value)),
        Err(Failure::Refused(refusal)) => Ok(Err(refusal)),
        Err(Failure::Storage(error)) => Err(error),
    }
}
