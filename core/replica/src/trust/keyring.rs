//! The keys that a space's entries give this device, and telling them from keys of its other spaces.
//!
//! The first release declared one wrapping key in every space. A member of such a space can copy into it an envelope
//! from another, and the device opens it. What comes out may be read with, as that release does, but is neither handed
//! on nor sealed with unless it belongs here.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use triplicate_protocol::batch::Batch;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::ids::{EpochId, SpaceId};
use triplicate_protocol::membership::{Action, Entry, Recipient, Roster};
use triplicate_protocol::person::Vault;

use super::{Route, Trust};
use crate::spaces::{self, SpaceRef};
use crate::statements::Statements;
use crate::{Db, Result, other_processes, trust};

#[derive(Debug, Clone, Default)]
pub struct Keyring {
    keys: BTreeMap<EpochId, Secret>,
    /// Those that came only in envelopes which could have been made for another space.
    unbound: BTreeSet<EpochId>,
    /// Those of them that do not belong here. `None` until the writing connection has looked.
    foreign: Option<BTreeSet<EpochId>>,
}

fn started_by(entry: &Entry) -> Option<EpochId> {
    match entry.action()? {
        Action::Create { epoch, .. } | Action::Rotate(epoch) => Some(*epoch),
        _ => None,
    }
}

impl Keyring {
    /// A key to read with.
    pub fn get(&self, epoch: &EpochId) -> Option<&Secret> {
        self.keys.get(epoch)
    }

    /// A key to seal with.
    pub fn native(&self, epoch: &EpochId) -> Option<&Secret> {
        self.get(epoch).filter(|_| !self.foreign.as_ref().is_some_and(|foreign| foreign.contains(epoch)))
    }

    /// The keys that this space's members are owed.
    pub fn to_share(&self) -> impl Iterator<Item = (EpochId, &Secret)> {
        self.keys.keys().filter_map(|epoch| Some((*epoch, self.native(epoch)?)))
    }

    /// Has the keys vetted again, since a batch may have come that tells.
    pub(super) fn doubt(&mut self) {
        self.foreign = None;
    }

    /// Opens every envelope for this device, or for an invite or a vault on its route, that may tell it something new.
    pub fn collect(&mut self, roster: &Roster, device: &Identity, route: &Route) {
        let person = roster.members().get(&device.device()).and_then(|member| member.person);
        let own = roster.entries().filter_map(|entry| entry.opener(device)).chain(person.map(|_| device.as_paired()));
        let vaults = route.personal.vaults.iter().map(Vault::opener);
        let openers: Vec<(Recipient, Identity)> = own
            .map(|opener| (Recipient::Device(device.device()), opener))
            .chain(vaults.map(|(name, opener)| (Recipient::Device(name), opener)))
            .chain(route.invites.iter().map(|(id, secret)| (Recipient::Invite(*id), Identity::new(secret))))
            .collect();
        for (recipient, envelope) in roster.entries().flat_map(Entry::envelopes) {
            for (_, opener) in openers.iter().filter(|(to, _)| *to == recipient) {
                let is_bound = opener.wrap_key() != device.wrap_key();
                let is_known = |epoch| self.keys.contains_key(epoch) && !(is_bound && self.unbound.contains(epoch));
                if envelope.epochs.iter().all(is_known) {
                    continue;
                }
                for key in envelope.open(opener, roster.space()).into_iter().flatten() {
                    let epoch = key.epoch();
                    let is_new = self.keys.insert(epoch, key).is_none();
                    if is_bound {
                        self.unbound.remove(&epoch);
                    } else if is_new {
                        self.unbound.insert(epoch);
                    }
                }
            }
        }
        for epoch in roster.entries().filter(|entry| entry.author() == device.device()).filter_map(started_by) {
            self.unbound.remove(&epoch);
        }
    }

    pub fn needs_vetting(&self) -> bool {
        self.foreign.is_none() && !self.unbound.is_empty()
    }
}

/// `trust`, knowing which of its keys are foreign.
///
/// A key is in doubt if no entry here starts it, or another space holds it too. Either space may be the one with the
/// copy, so a batch decides: only someone who has the key can seal one, and it names its space.
pub(super) fn vet_keys(db: &mut Db, space: SpaceRef, trust: &Trust) -> Result<Trust> {
    let started: BTreeSet<EpochId> = trust.roster.entries().filter_map(started_by).collect();
    let mut foreign = &trust.keys.unbound - &started;
    let holders = holders(db)?;
    let is_held_elsewhere =
        |epoch: &&EpochId| holders.get(epoch).is_some_and(|spaces| spaces.iter().any(|it| *it != space.id));
    foreign.extend(trust.keys.unbound.iter().filter(is_held_elsewhere));
    if !foreign.is_empty() {
        db.sql.all("select bytes from triplicate__batches where space = ?", [space.row], |row| {
            if let Ok(batch) = Batch::parse(row.get(0)?)
                && let epoch = batch.header().epoch
                && foreign.contains(&epoch)
                && trust.keys.get(&epoch).is_some_and(|key| batch.open(key).is_ok())
            {
                foreign.remove(&epoch);
            }
            Ok(())
        })?;
    }
    let mut vetted = trust.clone();
    vetted.keys.foreign = Some(foreign);
    Ok(vetted)
}

/// The spaces that hold each key. Only those that may have changed are looked at again.
fn holders(db: &mut Db) -> Result<&HashMap<EpochId, BTreeSet<SpaceId>>> {
    let (version, revised) = (other_processes::data_version(&db.sql)?, std::mem::take(&mut db.trust.revised));
    let (doubtful, mut holders) = match db.trust.holders.take() {
        Some((known_at, holders)) if known_at == version => (Vec::from_iter(revised), holders),
        _ => (spaces::list(&db.sql)?, HashMap::new()),
    };
    for id in doubtful {
        for epoch in trust::unvetted(db, spaces::find(&db.sql, id)?)?.keys.keys.keys() {
            holders.entry(*epoch).or_default().insert(id);
        }
    }
    Ok(&db.trust.holders.insert((version, holders)).1)
}
