//! Changes of membership that wait for the next sync.

use serde::{Deserialize, Serialize};
use triplicate_protocol::ids::{DeviceId, EntryId};
use triplicate_protocol::membership::{InviteState, Role, Roster, Trim};
use triplicate_protocol::person::Card;
use triplicate_protocol::wire::PEOPLE;

use super::Trust;
use crate::{Error, Result};

/// A membership change that waits for the next sync, because it must see the newest state or needs a key.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Intent {
    /// A person's device stands for the person.
    SetRole(DeviceId, Option<Role>),
    Revoke(EntryId),
    Rename(DeviceId, String),
    Destroy,
    /// With how many trims the space had when it was made. Another's meanwhile makes it needless.
    Trim(Trim, usize),
    Switch {
        is_forced: bool,
    },
    Enter(Card),
    LockOut(Card),
}

impl Intent {
    /// Whether dropping it would go against what someone asked for.
    pub fn matters(&self) -> bool {
        !matches!(self, Self::Rename(..) | Self::Enter(_))
    }

    pub(super) fn overrides(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            (Self::SetRole(ours, _), Self::SetRole(theirs, _)) | (Self::Rename(ours, _), Self::Rename(theirs, _)) => {
                ours == theirs
            }
            (Self::Switch { .. }, Self::Switch { .. }) | (Self::Enter(_) | Self::LockOut(_), Self::Enter(_)) => true,
            (Self::LockOut(ours), Self::LockOut(theirs)) => {
                ours.generation.number > theirs.generation.number || ours.generation == theirs.generation
            }
            _ => self == earlier,
        }
    }

    pub(super) fn is_met(&self, trust: &Trust, me: DeviceId) -> bool {
        let roster = &trust.roster;
        match self {
            Self::SetRole(member, role) => roster.role(roster.principal(*member)) == *role,
            Self::Revoke(id) => {
                roster.invites().get(id).is_some_and(|it| it.state == InviteState::Revoked) && !roster.has_lapsed(id)
            }
            Self::Rename(member, name) => trust.name_of(*member).as_ref() == Some(name),
            Self::Destroy => roster.is_destroyed(),
            Self::Trim(_, earlier) => roster.trims().count() > *earlier,
            Self::Switch { .. } => roster.is_switched(),
            Self::Enter(card) => roster.has_entered(card, me),
            Self::LockOut(card) => roster.has_locked_out(&card.generation),
        }
    }

    /// Whether `me` may do this once the `earlier` intents are done.
    pub fn check(&self, trust: &Trust, me: DeviceId, earlier: &[Self]) -> Result<()> {
        let roster = &trust.roster;
        let is_own = match self {
            Self::SetRole(member, None) | Self::Rename(member, _) => trust.is_own(me, *member),
            other => matches!(other, Self::Enter(_) | Self::LockOut(_)),
        };
        trust.require(me, if is_own { Role::Reader } else { Role::Admin }, "change the membership")?;
        let refuse = |why: &str| Err(Error::NotAllowed(why.to_owned()));
        match self {
            Self::SetRole(member, _) | Self::Rename(member, _)
                if *member != me && roster.role(roster.principal(*member)).is_none() =>
            {
                Err(Error::not_found("member", member))
            }
            Self::SetRole(member, None) if is_own && ![me, roster.principal(me)].contains(member) => {
                refuse("that is another of this person's devices: lock it out, with the phrase")
            }
            Self::SetRole(member, role) if *role < Some(Role::Admin) && is_last_admin(roster, *member, earlier) => {
                refuse("the last admin cannot leave or step down: make another admin first, or destroy the space")
            }
            Self::Revoke(id) => match roster.invites().get(id).ok_or_else(|| Error::not_found("invite", id))?.state {
                InviteState::Used => refuse("that invite has been used; remove the device that joined with it"),
                _ => Ok(()),
            },
            Self::Switch { is_forced: false } if !roster.is_switched() => check_none_lags(roster, me),
            _ => Ok(()),
        }
    }
}

fn check_none_lags(roster: &Roster, me: DeviceId) -> Result<()> {
    let lagging = Vec::from_iter(roster.lacking(PEOPLE).into_iter().filter(|it| *it != me).map(|it| it.to_string()));
    if lagging.is_empty() {
        return Ok(());
    }
    Err(Error::NeedsUpgrade(format!(
        "cannot switch the space over: these devices have not synced with a release that knows of people: {}. Upgrade or \
         remove them, or force the switch, which stops their sync until they are upgraded",
        lagging.join(", ")
    )))
}

pub fn is_last_admin(roster: &Roster, member: DeviceId, intents: &[Intent]) -> bool {
    let will_be_admin = |principal: DeviceId| {
        let intended = intents.iter().rev().find_map(|intent| match intent {
            Intent::SetRole(member, role) if roster.principal(*member) == principal => Some(*role),
            _ => None,
        });
        intended.unwrap_or(roster.role(principal)) == Some(Role::Admin)
    };
    let (principal, mut all) = (roster.principal(member), roster.members().keys().map(|it| roster.principal(*it)));
    will_be_admin(principal) && !all.any(|other| other != principal && will_be_admin(other))
}
