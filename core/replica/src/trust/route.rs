//! What a device keeps to itself about each space.

use rusqlite::params;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use triplicate_protocol::codec;
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::ids::{EntryId, PersonId, SpaceId};
use triplicate_protocol::link::{RelayAddress, RelayLink};
use triplicate_protocol::membership::Role;
use triplicate_protocol::person::Vault;
use triplicate_protocol::wire::Ticket;
use zeroize::Zeroizing;

use super::{Intent, of};
use crate::spaces::{self, SpaceRef};
use crate::statements::{Statements, stored};
use crate::{Db, Error, Result};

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
    /// Stored after the rest, where the first release has nothing.
    #[serde(skip)]
    pub personal: Personal,
}

/// What a route has on a person's device.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Personal {
    /// Set if this is the home space of this device's person.
    pub home_of: Option<PersonId>,
    /// In that: the listed spaces that this device has forgotten or was refused, until they are listed anew.
    pub declined: Vec<(SpaceId, EntryId)>,
    /// The space is here only because it is listed, and no relay has served it yet.
    pub is_entering: bool,
    /// From a recovery, until the keys that they open are wrapped to this device itself.
    pub vaults: Vec<Vault>,
}

impl Route {
    pub(crate) fn unseal(secret: &Secret, space: SpaceId, sealed: &[u8]) -> Result<Self> {
        let bytes = Zeroizing::new(secret.decrypt("route", &space.0, sealed).map_err(Error::corrupt)?);
        match codec::decode_prefix("route", &bytes).map_err(Error::corrupt)? {
            (route, []) => Ok(route),
            (route, personal) => Ok(Self { personal: stored(personal)?, ..route }),
        }
    }
}

pub(crate) fn update_route(db: &mut Db, space: SpaceRef, change: impl FnOnce(&mut Route)) -> Result<()> {
    let mut route = of(db, space)?.route.clone();
    change(&mut route);
    save_route(db, space, &route)
}

pub(crate) fn save_route(db: &mut Db, space: SpaceRef, route: &Route) -> Result<()> {
    let sealed = db.secret.encrypt(&space.id.0, &Zeroizing::new(codec::encode(&(route, &route.personal))), &mut db.rng);
    db.sql.run("replace into triplicate__routes values (?, ?)", params![space.row, sealed])?;
    if route.personal.home_of.is_some() {
        db.sql.run("update triplicate__spaces set is_home = 1 where space = ?", [space.row])?;
    }
    db.touch_route(space);
    // It may hold a new name, or what opens the key of one.
    db.work.rosters.insert(space);
    spaces::revise(db, space)
}
