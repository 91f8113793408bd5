//! Members, invites and relays.

use std::time::Duration;

use clap::{Subcommand, ValueEnum};
use triplicate::{DeviceId, Role};

use crate::args::seconds;
use crate::failure::Outcome;
use crate::output::line;
use crate::session::{Session, secret_argument};

#[derive(Subcommand)]
pub enum Sharing {
    /// Print an invite for one device or person. It can be used once this device has synced
    Invite {
        /// What the new member may do
        #[arg(long, default_value = "writer")]
        role: RoleName,
        /// Have the relay refuse it after this long
        #[arg(long, value_name = "SECONDS", value_parser = seconds)]
        expires_in: Option<Duration>,
    },
    /// List the invites, without their secrets
    Invites,
    /// Revoke an invite, with the next sync
    Revoke {
        /// Its id from `invites`, the invite itself, or - to read either from standard input
        invite: String,
    },
    /// List the members by person, with their devices
    People,
    /// Let people be members, with the next sync. An admin's device does so by itself unless some member must upgrade
    SwitchToPeople {
        /// Do it though some members must then upgrade to sync
        #[arg(long)]
        force: bool,
    },
    /// List the members' devices
    Members {
        /// List those that were removed or left too
        #[arg(long)]
        all: bool,
    },
    /// Set a member's display name
    Name {
        /// The name, which the relay cannot read
        name: String,
        /// Name a person or another device. An admin can name anyone
        #[arg(long)]
        device: Option<DeviceId>,
    },
    /// Change a member's role, with the next sync
    Role {
        /// From `members` or `people`. A person's device stands for the person
        device: DeviceId,
        /// What it may do
        role: RoleName,
    },
    /// Remove a member and rotate the key, with the next sync
    Remove {
        /// From `members` or `people`. A person goes with all their devices
        device: DeviceId,
    },
    /// Give the space a relay, or move it to another relay or address
    Relay {
        /// From `triplicate-relay link`, or - to read it from standard input
        link: String,
    },
    /// Send this device's work, leave the space, and delete its local data
    Leave {
        /// Give up after this long, and keep the data
        #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = seconds)]
        timeout: Duration,
    },
    /// Delete this device's copy of the space, without telling anyone
    Forget {
        /// Do it even though the relay lacks some of this device's work, which is then lost
        #[arg(long)]
        discard_unsent: bool,
    },
    /// Have the relay delete the space for good, with the next sync. Devices keep their copies
    Destroy {
        /// Confirm that this cannot be undone
        #[arg(long, required = true)]
        yes: bool,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum RoleName {
    Reader,
    Writer,
    Admin,
}

impl From<RoleName> for Role {
    fn from(name: RoleName) -> Self {
        match name {
            RoleName::Reader => Self::Reader,
            RoleName::Writer => Self::Writer,
            RoleName::Admin => Self::Admin,
        }
    }
}

pub fn run(session: &Session, command: Sharing) -> Outcome {
    let (space, output) = (session.space()?, session.output);
    match command {
        Sharing::Invite { role, expires_in: None } => line(space.invite(role.into())?)?,
        Sharing::Invite { role, expires_in: Some(lifetime) } => line(space.invite_expiring(role.into(), lifetime)?)?,
        Sharing::Invites => output.list(space.invites()?)?,
        Sharing::Revoke { invite } => space.revoke_invite(&secret_argument(invite)?)?,
        Sharing::People => output.list(space.people()?)?,
        Sharing::SwitchToPeople { force } => space.switch_to_people(force)?,
        Sharing::Members { all: false } => output.list(space.members()?)?,
        Sharing::Members { all: true } => output.list([space.members()?, space.former_members()?].concat())?,
        Sharing::Name { name, device } => space.set_name(device.unwrap_or(session.store.device()), &name)?,
        Sharing::Role { device, role } => space.set_role(device, role.into())?,
        Sharing::Remove { device } => space.remove(device)?,
        Sharing::Relay { link } => space.set_relay(&secret_argument(link)?)?,
        Sharing::Leave { timeout } => space.leave(timeout).wait()?,
        Sharing::Forget { discard_unsent } => space.forget(discard_unsent)?,
        Sharing::Destroy { .. } => space.destroy()?,
    }
    Ok(())
}
