//! Listing a space's members, by device and by person.

use std::collections::BTreeMap;

use serde::Serialize;
use triplicate_protocol::membership::{self, Roster};
use triplicate_replica::query::Topic;
use triplicate_replica::trust::{Intent, heard};

use super::{Space, Watch};
use crate::{DeviceId, PersonId, Result, Role};

/// A device that is in a space, or was.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Member {
    /// Its id.
    pub device: DeviceId,
    /// Its display name, or else its person's.
    pub name: Option<String>,
    /// `None` once it has been removed.
    pub role: Option<Role>,
    /// It is this device.
    pub is_me: bool,
    /// Something that an admin should look at. It arises after a relay has lost its newest data, or from cheating.
    pub conflict: Option<String>,
    /// Whose it is or was. `None` for a plain device.
    pub person: Option<PersonId>,
    /// The device that invited it, if that has since been locked out. A thief may have made the invite.
    pub invited_by_locked_out: Option<DeviceId>,
    /// When it last wrote here or, in a space that has people, last synced it, in milliseconds since 1970. It is rounded
    /// down, and is as of this device's last sync.
    pub last_heard: Option<u64>,
    /// The role that this device has given it, which takes effect with the next sync.
    pub pending_role: Option<Role>,
    /// This device has removed it, which takes effect with the next sync.
    pub is_being_removed: bool,
}

/// A person in a space with their devices, or a plain device by itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PersonInfo {
    /// `None` for a plain device.
    pub person: Option<PersonId>,
    /// Their display name, or else that of one of their devices.
    pub name: Option<String>,
    /// What all their devices may do.
    pub role: Role,
    /// This device is one of them.
    pub is_me: bool,
    /// In order of id.
    pub devices: Vec<Member>,
}

impl Space {
    /// The members' devices, in order of id.
    pub fn members(&self) -> Result<Vec<Member>> {
        Ok(self.everyone()?.into_iter().filter(|member| member.role.is_some()).collect())
    }

    /// The devices that were removed, left or were locked out.
    pub fn former_members(&self) -> Result<Vec<Member>> {
        Ok(self.everyone()?.into_iter().filter(|member| member.role.is_none()).collect())
    }

    /// Follows the members.
    pub fn watch_members(&self) -> Watch<Vec<Member>> {
        let (space, id) = (self.clone(), self.id());
        Watch::of_version(
            self.store(),
            move |versions| versions.of_topics(Some(id), [&Topic::Members, &Topic::Devices]),
            move || space.members(),
        )
    }

    /// The members by person, in order of id. They change only when [`Space::watch_members`] says so.
    pub fn people(&self) -> Result<Vec<PersonInfo>> {
        let (trust, mut people) = (self.replica().trust(self.id())?, BTreeMap::new());
        for member in self.members()? {
            let (id, Some(role)) = (member.person.map_or(member.device, DeviceId::from), member.role) else { continue };
            let (person, devices) = (member.person, Vec::new());
            let info = people.entry(id).or_insert_with(|| PersonInfo {
                person,
                name: trust.shown_name(id),
                role,
                is_me: false,
                devices,
            });
            info.name = info.name.take().or_else(|| member.name.clone());
            (info.role, info.is_me) = (info.role.max(role), info.is_me || member.is_me);
            info.devices.push(member);
        }
        Ok(people.into_values().collect())
    }

    fn everyone(&self) -> Result<Vec<Member>> {
        let (trust, me) = (self.replica().trust(self.id())?, self.store().device());
        let (roster, heard) = (&trust.roster, self.read(|sql, space| heard::in_space(sql, space))?);
        let is_locked_out = |device: &DeviceId| roster.is_locked_out(*device);
        // Whoever let a person in let in the devices that they paired later too.
        let mut suspects = BTreeMap::new();
        for invite in roster.invites().values().filter(|invite| is_locked_out(&invite.by)) {
            suspects.extend(invite.used_by.iter().map(|device| (roster.principal(*device), invite.by)));
        }
        let intended_role = |device| {
            trust.route.intents.iter().rev().find_map(|intent| match intent {
                Intent::SetRole(named, role) if roster.principal(*named) == roster.principal(device) => Some(*role),
                _ => None,
            })
        };
        let members = roster.members().iter().map(|(&device, member)| Member {
            device,
            name: trust.device_name(device, member),
            role: member.role,
            is_me: device == me,
            conflict: conflict(roster, member),
            person: member.person,
            invited_by_locked_out: suspects.get(&roster.principal(device)).copied(),
            last_heard: heard.get(&device).copied(),
            pending_role: member.role.and(intended_role(device).flatten()),
            is_being_removed: member.role.is_some() && intended_role(device) == Some(None),
        });
        Ok(members.collect())
    }
}

fn conflict(roster: &Roster, member: &membership::Member) -> Option<String> {
    let is_shared = |id| roster.invites().get(id).is_some_and(|invite| invite.used_by.len() > 1);
    if member.invites.iter().any(is_shared) {
        return Some("its invite was used by more than one device".to_owned());
    }
    let voucher = member.vouched_by.first()?;
    Some(format!("some of its work counts only because {voucher} had applied it before the cut-off"))
}
