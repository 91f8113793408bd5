//! Members, invites and relays.

use crate::args::Sharing;
use crate::failure::Outcome;
use crate::output::line;
use crate::session::{Session, secret_argument};

pub fn run(session: &Session, command: Sharing) -> Outcome {
    let (space, output) = (session.space()?, session.output);
    match command {
        Sharing::Invite { role, expires_in: None } => line(space.invite(role.into())?)?,
        Sharing::Invite { role, expires_in: Some(lifetime) } => line(space.invite_expiring(role.into(), lifetime)?)?,
        Sharing::Invites => output.list(space.invites()?)?,
        Sharing::Revoke { invite } => space.revoke_invite(&secret_argument(invite)?)?,
        Sharing::People => output.list(space.people()?)?,
        Sharing::Switch { force } => space.switch_to_people(force)?,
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
