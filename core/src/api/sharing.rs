//! Who is in a space, and where it lives.

use std::time::Duration;

use serde::Serialize;
use triplicate_merge::limits;
use triplicate_protocol::ids::{EntryId, from_hex};
use triplicate_protocol::link::Invite;
use triplicate_protocol::membership::InviteState;
use triplicate_replica::Db;
use triplicate_replica::attachments::errands;
use triplicate_replica::file::forget;
use triplicate_replica::notices::Versions;
use triplicate_replica::query::Topic;
use triplicate_replica::remotes::{cursors, uploads};
use triplicate_replica::spaces::SpaceRef;
use triplicate_replica::trust::{self, Intent, home, membership, moves};

use super::{Space, Task, Watch};
use crate::{DeviceId, Error, RefusalReason, Result, Role};

/// Whether an invite can be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum InviteStatus {
    /// It can.
    Open,
    /// Its time is up.
    Expired,
    /// A device has joined with it.
    Used,
    /// It was revoked, or its maker is no longer an admin.
    Revoked,
}

/// An invite, without its secret.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct InviteInfo {
    /// Pass it to [`Space::revoke_invite`].
    pub id: String,
    /// What it grants.
    pub role: Role,
    /// Who made it.
    pub invited_by: DeviceId,
    /// Whether it can be used.
    pub status: InviteStatus,
    /// By the relay's clock, in milliseconds since 1970.
    pub expires_at: Option<u64>,
    /// The devices that joined with it.
    pub used_by: Vec<DeviceId>,
    /// This device has revoked it, which takes effect with the next sync.
    pub is_being_revoked: bool,
}

impl Space {
    /// Makes an invite for one device, or for one person with all theirs. It works once this device has synced, and after that even while it is offline.
    ///
    /// The string is a secret. Only an admin can invite.
    pub fn invite(&self, role: Role) -> Result<String> {
        self.write(|db, space| Ok(membership::invite(db, space, role, None)?.to_string()))
    }

    /// Like [`Space::invite`], but the relay refuses it after `lifetime`.
    pub fn invite_expiring(&self, role: Role, lifetime: Duration) -> Result<String> {
        let lifetime_ms = u64::try_from(lifetime.as_millis()).unwrap_or(u64::MAX);
        self.write(|db, space| Ok(membership::invite(db, space, role, Some(lifetime_ms))?.to_string()))
    }

    /// Every invite that was made.
    pub fn invites(&self) -> Result<Vec<InviteInfo>> {
        let trust = self.replica().trust(self.id())?;
        let now_ms = self.replica().now_ms();
        let now_ms = self.read(|sql, space| cursors::relay_time(sql, space, now_ms))?;
        let invites = trust.roster.invites().iter().map(|(id, invite)| InviteInfo {
            id: id.to_string(),
            role: invite.role,
            invited_by: invite.by,
            status: match invite.state {
                InviteState::Open if invite.has_expired(now_ms) => InviteStatus::Expired,
                InviteState::Open => InviteStatus::Open,
                InviteState::Used => InviteStatus::Used,
                InviteState::Revoked if trust.roster.has_lapsed(id) => InviteStatus::Expired,
                InviteState::Revoked => InviteStatus::Revoked,
            },
            expires_at: invite.expires_at_ms,
            used_by: invite.used_by.clone(),
            is_being_revoked: trust.route.intents.contains(&Intent::Revoke(*id)),
        });
        Ok(invites.collect())
    }

    /// Follows the invites. One that merely runs out shows as expired with the next change of membership.
    pub fn watch_invites(&self) -> Watch<Vec<InviteInfo>> {
        let (space, id) = (self.clone(), self.id());
        let version = move |versions: &Versions| versions.of_topics(Some(id), [&Topic::Members]);
        Watch::of_version(self.store(), version, move || space.invites())
    }

    /// Revokes an invite, given its id or the invite itself. It takes effect with the next sync.
    pub fn revoke_invite(&self, invite: &str) -> Result<()> {
        let id = if invite.contains(':') {
            invite.parse::<Invite>()?.entry
        } else {
            EntryId(from_hex("invite id", invite)?)
        };
        self.write(|db, space| membership::intend(db, space, Intent::Revoke(id)))
    }

    /// Sets a member's display name, which the relay cannot read. A device can name itself, its person and
    /// their other devices, and an admin anyone.
    pub fn set_name(&self, device: DeviceId, name: &str) -> Result<()> {
        limits::check_name("a display name", name)?;
        self.write(|db, space| membership::intend(db, space, Intent::Rename(device, name.to_owned())))
    }

    /// Changes a member's role. It takes effect with the next sync. A person's device stands for the person, with all their
    /// devices, and so does `person.into()`.
    pub fn set_role(&self, device: DeviceId, role: Role) -> Result<()> {
        self.write(|db, space| membership::intend(db, space, Intent::SetRole(device, Some(role))))
    }

    /// Removes a member and starts a new key. It takes effect with the next sync, and nothing new is sent before it has.
    ///
    /// A person goes with all their devices, as in [`Space::set_role`].
    pub fn remove(&self, device: DeviceId) -> Result<()> {
        self.write(|db, space| membership::intend(db, space, Intent::SetRole(device, None)))
    }

    /// Lets people be members, with the next sync. An admin's device does this by itself once a member is a person's, unless
    /// others run a release that cannot follow. This then fails with [`Error::NeedsUpgrade`] and names them, or with `force`
    /// stops their sync until they upgrade.
    pub fn switch_to_people(&self, force: bool) -> Result<()> {
        self.write(|db, space| membership::intend(db, space, Intent::Switch { is_forced: force }))
    }

    /// Sends this device's work, leaves the space, and deletes its local data. If it fails, the data is still here.
    ///
    /// A person leaves with all their devices. To clear one device, [forget](Space::forget) the space there.
    pub fn leave(&self, timeout: Duration) -> Task<'static, ()> {
        let space = self.clone();
        Task::new(async move {
            let call = space.host().call(timeout);
            let is_out = |outcome: Result<()>| match outcome {
                Err(Error::Refused { reason: RefusalReason::Removed | RefusalReason::Destroyed, .. }) => Ok(true),
                outcome => outcome.map(|()| false),
            };
            if !is_out(space.sync_within(call).await)? {
                space.remove(space.store().device())?;
                is_out(space.sync_within(call).await)?;
            }
            space.forget(false)
        })
    }

    /// Deletes this device's copy of the space without telling anyone. Unless `discard_unsent`, it refuses while the
    /// relay lacks any of this device's work or membership changes, or other members would be left with no admin.
    ///
    /// It then writes the store's file anew, so that nothing of the space stays in it. Commits wait meanwhile.
    pub fn forget(&self, discard_unsent: bool) -> Result<()> {
        self.write(|db, space| {
            if !discard_unsent {
                check_nothing_is_lost(db, space)?;
            }
            home::decline(db, space)?;
            forget::drop_space(db, space)
        })?;
        // The space is gone whatever comes of this, as on the full disk that forgetting may be meant to relieve.
        if let Err(error) = forget::scrub(self.replica()) {
            tracing::warn!(%error, "traces of the forgotten space may stay in the store's files");
        }
        Ok(())
    }

    /// Has the relay delete the space for good, with the next sync. Devices keep their copies, and do not refill it.
    ///
    /// From that sync on, each device's fails with [`RefusalReason::Destroyed`], until it [forgets](Space::forget) the space.
    pub fn destroy(&self) -> Result<()> {
        self.write(|db, space| membership::intend(db, space, Intent::Destroy))
    }

    /// Gives the space its first relay, or moves it to another relay or address, which the next sync fills.
    ///
    /// If this device is an admin and the old relay lives, the other devices follow once this one has reached the new
    /// relay. Otherwise each needs the link.
    pub fn set_relay(&self, relay_link: &str) -> Result<()> {
        let link = relay_link.parse()?;
        self.write(|db, space| moves::set_relay(db, space, link))?;
        self.host().client.ask(self.id());
        self.host().start_if_wanted()
    }
}

fn check_nothing_is_lost(db: &mut Db, space: SpaceRef) -> Result<()> {
    let (trust, me) = (trust::of(db, space)?, db.device());
    let roster = &trust.roster;
    let is_member = roster.role(me).is_some() && !roster.is_destroyed();
    let has_others = roster.members().iter().any(|(device, member)| *device != me && member.role.is_some());
    let why = match uploads::backlog(&db.sql, space)?.operations {
        unsent @ 1.. => format!(
            "{unsent} operations exist only on this device; sync first, or export them and forget the space with its unsent work discarded"
        ),
        _ if is_member && errands::backlog(&db.sql, space)?.bytes > 0 => {
            "attachments exist only on this device; sync first, or forget the space with its unsent work discarded"
                .to_owned()
        }
        _ if is_member && trust.route.intents.iter().any(Intent::matters) => {
            "a membership change is unsent; sync or discard it first".to_owned()
        }
        _ if is_member && has_others && roster.owner(me).is_none() && trust::is_last_admin(roster, me, &[]) => {
            "this device is the last admin: make another admin first, or destroy the space".to_owned()
        }
        _ => return Ok(()),
    };
    Err(Error::NotAllowed(why))
}
