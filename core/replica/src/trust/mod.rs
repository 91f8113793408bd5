//! Who is in a space, the keys that this gives the device, and how it reaches the relay.

mod cut_offs;
pub mod heard;
pub mod home;
mod intents;
pub(crate) mod keyring;
mod keys;
pub(crate) mod listed;
pub mod membership;
pub mod moves;
mod people;
pub mod revocations;
mod route;
pub(crate) mod shared_rules;
pub mod unread;
pub mod upkeep;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

pub use intents::{Intent, is_last_admin};
pub use route::{Personal, Route};
pub(crate) use route::{save_route, update_route};
use rusqlite::{Connection, params};
use triplicate_protocol::batch::Batch;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::ids::{DeviceId, EpochId, SpaceId};
use triplicate_protocol::link::RelayAddress;
use triplicate_protocol::membership::{Role, Roster};
use triplicate_protocol::report::Report;

use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::trust::keyring::Keyring;
use crate::{Db, Error, Result};

/// What the writing connection remembers of each space's trust.
#[derive(Default)]
pub struct TrustCache {
    spaces: HashMap<i64, Arc<Trust>>,
    /// The spaces that hold each key, once that has been needed, and SQLite's data version then.
    holders: Option<(i64, HashMap<EpochId, BTreeSet<SpaceId>>)>,
    /// The spaces that this connection has revised since.
    revised: BTreeSet<SpaceId>,
}

impl TrustCache {
    pub(crate) fn note_revised(&mut self, space: SpaceRef) {
        self.revised.insert(space.id);
    }
}

impl Trust {
    /// A batch's payload, if this device has the key and it fits.
    pub fn open(&self, batch: &Batch) -> Option<Vec<u8>> {
        batch.open(self.keys.get(&batch.header().epoch)?).ok()
    }

    /// Likewise, with the report that it carries.
    pub fn open_with_report(&self, batch: &Batch) -> Option<(Vec<u8>, Option<Report>)> {
        batch.open_with_report(self.keys.get(&batch.header().epoch)?).ok()
    }

    /// A cut-off lists batches by id, so a pack made after one would not count.
    pub fn may_pack(&self, device: DeviceId) -> bool {
        self.roster.role(device) >= Some(Role::Writer) && !self.roster.is_destroyed()
    }
}

/// A space's membership, and the keys that it gives this device.
#[derive(Debug, Clone)]
pub struct Trust {
    revision: i64,
    pub route: Route,
    pub roster: Roster,
    pub keys: Keyring,
}

impl Trust {
    /// This device's role, or the one that its invite promises.
    pub fn role(&self, device: DeviceId) -> Option<Role> {
        self.route.joining.as_ref().map(|(_, role)| *role).or(self.roster.role(device))
    }

    pub fn require(&self, device: DeviceId, needed: Role, action: &str) -> Result<()> {
        let why = match self.role(device) {
            _ if self.roster.is_destroyed() => "the space was destroyed".to_owned(),
            Some(role) if role >= needed => return Ok(()),
            Some(_) if self.route.personal.is_entering => "the space has yet to sync to this device".to_owned(),
            Some(role) => format!("this device is a {role}"),
            None if self.roster.is_locked_out(device) => "this device was locked out".to_owned(),
            None => "this device was removed from the space".to_owned(),
        };
        Err(Error::NotAllowed(format!("cannot {action}: {why}")))
    }

    /// Whether `member` is `device`, its person, or another of their devices.
    pub fn is_own(&self, device: DeviceId, member: DeviceId) -> bool {
        self.roster.principal(member) == self.roster.principal(device)
    }

    /// Whether only a relay that knows of people can serve the space.
    pub fn needs_people(&self) -> bool {
        self.roster.is_switched() || self.route.personal.home_of.is_some() || self.route.personal.is_entering
    }

    pub fn address(&self) -> Option<&RelayAddress> {
        self.route.relay.as_ref().map(|link| &link.address)
    }

    /// The key to seal with and the key to make tags with, unless a key is missing or a removal is pending.
    pub fn sealing_keys(&self, device: DeviceId) -> Option<(&Secret, &Secret)> {
        let removes_another = |intent: &Intent| match intent {
            Intent::SetRole(member, None) => !self.is_own(device, *member),
            other => matches!(other, Intent::LockOut(_)),
        };
        let epoch = self.roster.current_epoch().filter(|_| !self.route.intents.iter().any(removes_another))?;
        Some((self.keys.native(&epoch)?, self.keys.get(&self.roster.first_epoch()?)?))
    }
}

/// Reads a space's trust, reusing `known` as far as it goes: entries are only ever added.
pub(crate) fn load(
    connection: &Connection,
    (secret, identity): (&Secret, &Identity),
    space: SpaceRef,
    known: Option<&Arc<Trust>>,
) -> Result<Arc<Trust>> {
    let revision = connection.value("select revision from triplicate__spaces where space = ?", [space.row])?;
    if let Some(known) = known.filter(|known| known.revision >= revision) {
        return Ok(known.clone());
    }
    let sealed: Vec<u8> = connection.value("select sealed from triplicate__routes where space = ?", [space.row])?;
    let roster = known.map_or_else(|| Roster::new(space.id), |known| known.roster.clone());
    let entries = connection.all(
        "select bytes from triplicate__entries where space = ? order by entry limit -1 offset ?",
        params![space.row, roster.entries().len() as i64],
        |row| Ok(row.get(0)?),
    )?;
    let has_new_entries = !entries.is_empty();
    let mut trust = Trust {
        revision,
        route: Route::unseal(secret, space.id, &sealed)?,
        roster: if entries.is_empty() { roster } else { roster.with_stored(entries).map_err(Error::corrupt)? },
        keys: known.map(|known| known.keys.clone()).unwrap_or_default(),
    };
    trust.keys.doubt();
    if has_new_entries || known.is_none_or(|known| known.route.invites.len() != trust.route.invites.len()) {
        trust.keys.collect(&trust.roster, identity, &trust.route);
    }
    Ok(Arc::new(trust))
}

pub fn of(db: &mut Db, space: SpaceRef) -> Result<Arc<Trust>> {
    let mut trust = unvetted(db, space)?;
    if trust.keys.needs_vetting() {
        trust = Arc::new(keyring::vet_keys(db, space, &trust)?);
        db.trust.spaces.insert(space.row, trust.clone());
    }
    Ok(trust)
}

fn unvetted(db: &mut Db, space: SpaceRef) -> Result<Arc<Trust>> {
    let trust = load(&db.sql, (&db.secret, &db.identity), space, db.trust.spaces.get(&space.row))?;
    db.trust.spaces.insert(space.row, trust.clone());
    Ok(trust)
}
