//! Who is in a notebook: its people, invites to it, and going from it.

use std::time::Duration;

use qrcode::QrCode;
use qrcode::render::svg;
use serde::Serialize;
use triplicate::{Connection, PersonInfo, Role, Watch};

use super::Notebook;
use crate::error::{Error, Result};

const INVITE_LIFETIME: Duration = Duration::from_secs(7 * 24 * 60 * 60);
const LEAVE_TIMEOUT: Duration = Duration::from_secs(15);

/// An invite or a pairing code, in the two forms in which it is handed on.
#[derive(Serialize)]
pub struct Code {
    text: String,
    qr_svg: String,
}

impl Code {
    pub fn new(text: String) -> Result<Self> {
        Ok(Self { qr_svg: QrCode::new(&text)?.render::<svg::Color<'_>>().build(), text })
    }
}

impl Notebook {
    pub fn watch_people(&self) -> Watch<Vec<PersonInfo>> {
        let space = self.0.clone();
        self.0.watch_members().map(move |_| space.people())
    }

    pub fn invite(&self, role: Role) -> Result<Code> {
        Code::new(self.0.invite_expiring(role, INVITE_LIFETIME)?)
    }

    /// Leaving needs the relay, so there is no point in waiting while that is known to be out of reach.
    pub fn leave(&self) -> Result<()> {
        let status = self.0.status()?;
        match status.problem {
            Some(problem @ triplicate::Error::Offline(_)) if status.connection != Connection::Connected => {
                Err(problem)?
            }
            _ => Ok(self.0.leave(LEAVE_TIMEOUT).wait()?),
        }
    }

    /// Deletes this device's copy. Discarding unsent work switches off all the library's guards, so one is repeated here.
    pub fn forget(&self, discard_unsent: bool) -> Result<()> {
        self.check_not_only_admin()?;
        Ok(self.0.forget(discard_unsent)?)
    }

    /// Fails if the other members would have no admin without this device.
    pub fn check_not_only_admin(&self) -> Result<()> {
        let members = self.0.members()?;
        let admins: Vec<_> = members.iter().filter(|member| member.role == Some(Role::Admin)).collect();
        let is_destroyed = self.0.status()?.problem.is_some_and(|problem| problem.kind() == "destroyed");
        match admins[..] {
            [only] if only.is_me && members.len() > 1 && !is_destroyed => Err(Error::OnlyAdmin),
            _ => Ok(()),
        }
    }

    /// Drops a notebook that was only there so that a new device had one. Says whether it was.
    pub fn forget_if_unused(&self) -> Result<bool> {
        let used = self.0.query("select 1 from triplicate_records where collection <> 'settings' limit 1", ())?;
        let is_unused = used.is_empty() && self.0.status()?.relay.is_none();
        if is_unused {
            self.0.forget(true)?;
        }
        Ok(is_unused)
    }
}
