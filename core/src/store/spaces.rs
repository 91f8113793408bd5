//! The spaces of a store: their clocks, their routes to a relay, and their keys.

use std::sync::Arc;

use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use triplicate_protocol::codec;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::ids::{DeviceId, EntryId, SpaceId};
use triplicate_protocol::link::{RelayAddress, RelayLink};
use triplicate_protocol::membership::{Entry, Role, Roster};
use triplicate_protocol::wire::{Cursor, Ticket};

use super::keyring::Keyring;
use super::{Db, SpaceRef, maybe_stored_at, stored};
use crate::sql::{Statements, Topic};
use crate::{Error, Result};
use triplicate_merge::Stamp;

/// How this device reaches a space, and what it has yet to tell the relay. It holds secrets, so it is stored encrypted.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Route {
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
pub(crate) enum Intent {
    SetRole(DeviceId, Option<Role>),
    Revoke(EntryId),
    Rename(DeviceId, String),
    Destroy,
}

/// A space's membership, and the keys that it gives this device.
#[derive(Debug, Clone)]
pub(crate) struct Trust {
    revision: i64,
    pub route: Route,
    pub roster: Roster,
    pub keys: Keyring,
}

/// What drafting first reads of a space. It is kept, so that a write of many operations reads it once.
#[derive(Clone)]
pub(crate) struct Footing {
    space: i64,
    stored_clock: Stamp,
    pub trust: Arc<Trust>,
    pub has_rules: bool,
}

/// How far sync has come.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Progress {
    pub history: i64,
    pub received: Cursor,
    pub acknowledged: Cursor,
    pub synced_at_ms: Option<u64>,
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

pub(crate) fn find(connection: &Connection, id: SpaceId) -> Result<SpaceRef> {
    let sql = "select space, rebuilds from triplicate__spaces where id = ?";
    let found =
        connection.one(sql, [id.to_string()], |row| Ok(SpaceRef { row: row.get(0)?, id, rebuilds: row.get(1)? }))?;
    found.ok_or_else(|| Error::not_found("space", id))
}

/// Oldest first.
pub(crate) fn list(connection: &Connection) -> Result<Vec<SpaceId>> {
    connection.all("select id from triplicate__spaces order by space", [], |row| {
        row.get::<_, String>(0)?.parse().map_err(Error::corrupt)
    })
}

pub(crate) fn progress(connection: &Connection, space: SpaceRef) -> Result<Progress> {
    let sql = "select history, received, acknowledged, synced_at from triplicate__spaces where space = ?";
    let found = connection.one(sql, [space.row], |row| {
        Ok(Progress {
            history: row.get(0)?,
            received: maybe_stored_at(row, 1)?.unwrap_or_default(),
            acknowledged: maybe_stored_at(row, 2)?.unwrap_or_default(),
            synced_at_ms: row.get::<_, Option<i64>>(3)?.map(i64::cast_unsigned),
        })
    })?;
    found.ok_or_else(|| Error::not_found("space", space.id))
}

/// Reads a space's trust, reusing `known` as far as it goes: entries are only ever added.
pub(crate) fn load_trust(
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
    let mut trust = Trust {
        revision,
        route: stored(&route)?,
        roster: if entries.is_empty() { roster } else { roster.with(entries).map_err(Error::corrupt)? },
        keys: known.map(|known| known.keys.clone()).unwrap_or_default(),
    };
    trust.keys.collect(&trust.roster, identity, &trust.route.invites);
    Ok(Arc::new(trust))
}

impl Db {
    pub fn space(&self, id: SpaceId) -> Result<SpaceRef> {
        find(&self.sql, id)
    }

    pub fn trust(&mut self, space: SpaceRef) -> Result<Arc<Trust>> {
        let mut trust = self.unvetted_trust(space)?;
        if trust.keys.needs_vetting() {
            trust = Arc::new(self.vet_keys(space, &trust)?);
            self.trust.insert(space.row, trust.clone());
        }
        Ok(trust)
    }

    pub(super) fn unvetted_trust(&mut self, space: SpaceRef) -> Result<Arc<Trust>> {
        let trust = load_trust(&self.sql, (&self.secret, &self.identity), space, self.trust.get(&space.row))?;
        self.trust.insert(space.row, trust.clone());
        Ok(trust)
    }

    pub(super) fn insert_space(&mut self, id: SpaceId, route: &Route) -> Result<SpaceRef> {
        self.sql.run(
            "insert into triplicate__spaces (id, clock) values (?, ?)",
            params![id.to_string(), Stamp::default().to_bytes()],
        )?;
        let space = self.space(id)?;
        self.save_route(space, route)?;
        Ok(space)
    }

    pub fn update_route(&mut self, space: SpaceRef, change: impl FnOnce(&mut Route)) -> Result<()> {
        let mut route = self.trust(space)?.route.clone();
        change(&mut route);
        self.save_route(space, &route)
    }

    fn save_route(&mut self, space: SpaceRef, route: &Route) -> Result<()> {
        let sealed = self.secret.encrypt(&space.id.0, &zeroize::Zeroizing::new(codec::encode(route)), &mut self.rng);
        self.sql.run("replace into triplicate__routes values (?, ?)", params![space.row, sealed])?;
        self.touch_routes();
        self.revise(space)
    }

    pub(super) fn revise(&mut self, space: SpaceRef) -> Result<()> {
        self.sql.run("update triplicate__spaces set revision = revision + 1 where space = ?", [space.row])?;
        self.work.footing = None;
        self.touch_sync(space);
        self.touch(space, Topic::Members);
        Ok(())
    }

    pub fn footing(&mut self, space: SpaceRef) -> Result<&Footing> {
        let footing = match self.work.footing.take().filter(|footing| footing.space == space.row) {
            Some(footing) => footing,
            None => {
                let sql = "select clock, exists (select 1 from triplicate__rules where space = ?1)
                           from triplicate__spaces where space = ?1";
                let (clock, has_rules) = self.sql.row(sql, [space.row])?;
                Footing {
                    space: space.row,
                    stored_clock: Stamp::from_bytes(clock),
                    trust: self.trust(space)?,
                    has_rules,
                }
            }
        };
        Ok(self.work.footing.insert(footing))
    }

    /// A stamp above every one that this device has seen in the space.
    pub fn next_stamp(&mut self, space: SpaceRef, now_ms: u64) -> Result<Stamp> {
        let stored = self.footing(space)?.stored_clock;
        Ok(stored.max(self.work.clocks.get(&space.row).copied().unwrap_or_default()).next(now_ms))
    }

    pub(super) fn observe_stamp(&mut self, space: SpaceRef, stamp: Stamp) {
        let clock = self.work.clocks.entry(space.row).or_default();
        *clock = stamp.max(*clock);
    }

    pub fn note_relay_clock(&mut self, space: SpaceRef, relay_now_ms: u64) -> Result<()> {
        let ahead = relay_now_ms.wrapping_sub(self.now_ms()).cast_signed();
        // Small differences are network delay, and not worth a write.
        let sql = "update triplicate__spaces set relay_clock_ahead = ?2 where space = ?1 and abs(relay_clock_ahead - ?2 + 0.0) > 500";
        if self.sql.run(sql, [space.row, ahead])? > 0 {
            self.touch(space, Topic::Seats);
        }
        Ok(())
    }

    /// Notes that this device has just had everything that the relay has.
    pub fn note_synced(&mut self, space: SpaceRef) -> Result<()> {
        let sql = "update triplicate__spaces set synced_at = ? where space = ?";
        self.sql.run(sql, [self.now_ms().cast_signed(), space.row])?;
        self.touch_sync(space);
        Ok(())
    }

    /// Shrinks the file by the pages that deletions have freed.
    pub fn release_free_pages(&mut self) -> Result<()> {
        self.sql.all("pragma incremental_vacuum", [], |_| Ok(())).map(drop)
    }
}
