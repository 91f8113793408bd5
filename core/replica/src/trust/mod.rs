//! Who is in a space, the keys that this gives the device, and how it reaches the relay.

pub(crate) mod keyring;
pub mod membership;
pub mod moves;
pub mod revocations;
pub mod unread;
pub mod upkeep;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use triplicate_protocol::batch::Batch;
use triplicate_protocol::codec;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::ids::{DeviceId, EntryId, EpochId, SpaceId};
use triplicate_protocol::link::{RelayAddress, RelayLink};
use triplicate_protocol::membership::{Entry, Role, Roster, Trim};
use triplicate_protocol::wire::Ticket;

use crate::spaces::{self, SpaceRef};
use crate::statements::{Statements, stored};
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

    /// A cut-off lists batches by id, so a pack made after one would not count.
    pub fn may_pack(&self, device: DeviceId) -> bool {
        self.roster.role(device) >= Some(Role::Writer) && !self.roster.is_destroyed()
    }
}

/// How this device reaches a space, and what it has yet to tell the relay. It holds secrets, so it is stored encrypted.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Route {
    pub relay: Option<RelayLink>,
    /// The relay where the others were last known to be, from `set_relay` until they are told or heard from on the new one.
    pub moving_from: Option<RelayAddress>,
    /// A relay that the space has left, and that has not yet heard so.
    pub old_relay: Option<RelayAddress>,
    pub ticket: Option<Ticket>,
    /// Each invite that this device used, since keys may be wrapped to it.
    pub invites: Vec<(EntryId, Secret)>,
    /// A join that the relay has not accepted yet or has lost, and the role that it will bring.
    pub joining: Option<(ByteBuf, Role)>,
    pub intents: Vec<Intent>,
}

/// A membership change that waits for the next sync, because it must see the newest state or needs a key.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Intent {
    SetRole(DeviceId, Option<Role>),
    Revoke(EntryId),
    Rename(DeviceId, String),
    Destroy,
    /// With how many trims the space had when it was made. Another's meanwhile makes it needless.
    Trim(Trim, usize),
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
            Some(role) => format!("this device is a {role}"),
            None => "this device was removed from the space".to_owned(),
        };
        Err(Error::NotAllowed(format!("cannot {action}: {why}")))
    }

    pub fn address(&self) -> Option<&RelayAddress> {
        self.route.relay.as_ref().map(|link| &link.address)
    }

    /// The key to seal with and the key to make tags with, unless a key is missing or a removal is pending.
    pub fn sealing_keys(&self, device: DeviceId) -> Option<(&Secret, &Secret)> {
        let removes_another = |intent: &Intent| matches!(intent, Intent::SetRole(other, None) if *other != device);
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
    let route = zeroize::Zeroizing::new(secret.decrypt("route", &space.id.0, &sealed).map_err(Error::corrupt)?);
    let roster = known.map_or_else(|| Roster::new(space.id), |known| known.roster.clone());
    let entries = connection.all(
        "select bytes from triplicate__entries where space = ? order by entry limit -1 offset ?",
        params![space.row, roster.entries().len() as i64],
        |row| Entry::parse(row.get(0)?).map_err(Error::corrupt),
    )?;
    let has_new_entries = !entries.is_empty();
    let mut trust = Trust {
        revision,
        route: stored(&route)?,
        roster: if entries.is_empty() { roster } else { roster.with(entries).map_err(Error::corrupt)? },
        keys: known.map(|known| known.keys.clone()).unwrap_or_default(),
    };
    trust.keys.doubt();
    if has_new_entries || known.is_none_or(|known| known.route.invites.len() != trust.route.invites.len()) {
        trust.keys.collect(&trust.roster, identity, &trust.route.invites);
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

pub(crate) fn update_route(db: &mut Db, space: SpaceRef, change: impl FnOnce(&mut Route)) -> Result<()> {
    let mut route = of(db, space)?.route.clone();
    change(&mut route);
    save_route(db, space, &route)
}

pub(crate) fn save_route(db: &mut Db, space: SpaceRef, route: &Route) -> Result<()> {
    let sealed = db.secret.encrypt(&space.id.0, &zeroize::Zeroizing::new(codec::encode(route)), &mut db.rng);
    db.sql.run("replace into triplicate__routes values (?, ?)", params![space.row, sealed])?;
    db.touch_route(space);
    spaces::revise(db, space)
}
