//! Batches that this device cannot read yet: whether their key can still come.

use rusqlite::Connection;
use triplicate_protocol::batch::Header;
use triplicate_protocol::ids::{DeviceId, EntryId};
use triplicate_protocol::membership::{Action, Entry, Recipient, Role};

use super::Trust;
use crate::journal::batches;
use crate::journal::set_aside::{self, Obstacle};
use crate::spaces::SpaceRef;
use crate::{Error, Result};

/// Whether a batch is set aside that others can read, and that this device will once one of them syncs.
pub fn awaits_key(connection: &Connection, space: SpaceRef, trust: &Trust, me: DeviceId) -> Result<bool> {
    for (row, obstacle) in set_aside::all(connection, space)? {
        if obstacle == Obstacle::NoKey
            && batches::find(connection, row)?.is_some_and(|batch| trust.is_owed_key(me, batch.header()))
        {
            return Ok(true);
        }
    }
    Ok(false)
}

pub fn key_has_not_come() -> Error {
    Error::Timeout("this device has yet to be given the key to some batches; another member must sync".to_owned())
}

impl Trust {
    /// Whether `me` lacks a batch's key and can expect it. A member can name a key that it gives to no one, or give false
    /// envelopes, and must not thereby keep the others waiting for good.
    pub fn is_owed_key(&self, me: DeviceId, header: &Header) -> bool {
        let (roster, epoch) = (&self.roster, header.epoch);
        let mut own_names =
            self.route.invites.iter().map(|(id, _)| Recipient::Invite(*id)).chain([Recipient::Device(me)]);
        let mut others = roster.members().iter().filter(|(device, member)| **device != me && member.role.is_some());
        self.keys.get(&epoch).is_none()
            && !own_names.any(|name| roster.was_given_directly(name, epoch))
            && others.any(|(device, _)| roster.was_given(Recipient::Device(*device), epoch))
            && !self.had_all_keys_at_cut_off(me, header.author)
    }

    /// An admin hands on all its keys before it cuts a device off, and puts them all in an invite. So if either of those
    /// entries has seen the other, `me` has what that admin had.
    fn had_all_keys_at_cut_off(&self, me: DeviceId, author: DeviceId) -> bool {
        let roster = &self.roster;
        if roster.role(author) >= Some(Role::Writer) {
            return false;
        }
        let Some(invite) = roster.members().get(&me).and_then(|member| member.invites.last()) else { return true };
        let cuts_off = |entry: &&Entry| matches!(entry.action(), Some(Action::SetRole { device, role, .. }) if *device == author && *role < Some(Role::Writer));
        let saw = |later: EntryId, earlier: EntryId| roster.entries_after(&[later]).iter().all(|it| it.id() != earlier);
        roster.entries().filter(cuts_off).last().is_some_and(|cut| saw(cut.id(), *invite) || saw(*invite, cut.id()))
    }
}
