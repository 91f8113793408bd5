//! The user: their name, their recovery phrase, and their devices.
//!
//! A name is kept in each notebook's membership. Where the user is a person, that has their name and this device's.
//! Where this is still a plain device, it goes by the user's name.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use triplicate::{DeviceId, Person, PersonId, PersonInfo, Space, SpaceId, Store, Watch};

use super::sharing::Code;
use crate::app::Memory;
use crate::error::{Error, Result};

const TIMEOUT: Duration = Duration::from_secs(20);

pub struct You {
    store: Store,
    memory: Arc<Memory>,
    /// No store keeps the phrase. It waits here, through a reload of the page, until the user says that they have it.
    unsaved_phrase: Mutex<Option<String>>,
    /// A name that a relay refuses is not given again and again.
    introduced: Mutex<HashSet<(SpaceId, Option<PersonId>)>>,
}

#[derive(Serialize)]
pub struct Profile {
    name: Option<String>,
    device_name: String,
    relay_link: Option<String>,
    has_person: bool,
    unsaved_phrase: Option<String>,
    is_phrase_in_doubt: bool,
}

fn me_in(space: &Space) -> Result<Option<PersonInfo>> {
    Ok(space.people()?.into_iter().find(|person| person.is_me))
}

impl You {
    pub fn new(store: Store, memory: Arc<Memory>) -> Self {
        Self { store, memory, unsaved_phrase: Mutex::default(), introduced: Mutex::default() }
    }

    pub fn profile(&self) -> Result<Profile> {
        Ok(Profile {
            name: self.name()?,
            device_name: self.device_name(),
            relay_link: self.memory.get().relay_link,
            has_person: self.store.person()?.is_some(),
            unsaved_phrase: self.unsaved_phrase.lock().clone(),
            is_phrase_in_doubt: self.memory.get().is_phrase_in_doubt,
        })
    }

    fn name(&self) -> Result<Option<String>> {
        let me =
            self.store.spaces()?.iter().filter_map(|space| me_in(space).transpose()).collect::<Result<Vec<_>>>()?;
        Ok(me.into_iter().filter(|me| me.name.is_some()).min_by_key(|me| me.person.is_none()).and_then(|me| me.name))
    }

    fn device_name(&self) -> String {
        let by_system = match std::env::consts::OS {
            "macos" => "Mac",
            "windows" => "Windows PC",
            _ => "Computer",
        };
        self.memory.get().device_name.unwrap_or_else(|| by_system.to_owned())
    }

    pub fn rename(&self, name: &str) -> Result<()> {
        self.set_name_everywhere(name, |person| Some(person.map_or(self.store.device(), DeviceId::from)))
    }

    pub fn rename_device(&self, name: &str) -> Result<()> {
        self.memory.change(|it| it.device_name = Some(name.to_owned()));
        self.set_name_everywhere(name, |person| person.map(|_| self.store.device()))
    }

    fn set_name_everywhere(&self, name: &str, whom: impl Fn(Option<PersonId>) -> Option<DeviceId>) -> Result<()> {
        for space in self.store.spaces()? {
            let status = space.status()?;
            if let Some(member) = status.role.and(whom(status.person)) {
                space.set_name(member, name)?;
            }
        }
        Ok(())
    }

    /// Gives a notebook the names that it lacks.
    pub fn introduce(&self, space: &Space) -> Result<()> {
        let (Some(me), device) = (me_in(space)?, self.store.device()) else { return Ok(()) };
        if !self.introduced.lock().insert((space.id(), me.person)) {
            return Ok(());
        }
        let Some(person) = me.person else {
            let missing = if me.name.is_none() { self.name()? } else { None };
            return missing.map_or(Ok(()), |name| Ok(space.set_name(device, &name)?));
        };
        let device_name = self.device_name();
        if me.devices.iter().any(|it| it.is_me && it.name.as_ref() != Some(&device_name)) {
            // Until now the user's name may have been this device's.
            if let Some(name) = me.name.map_or_else(|| self.name(), |name| Ok(Some(name)))? {
                space.set_name(person.into(), &name)?;
            }
            space.set_name(device, &device_name)?;
        }
        Ok(())
    }

    pub fn remember_relay(&self, link: &str) {
        self.memory.change(|it| it.relay_link = Some(link.trim().to_owned()));
    }

    /// Makes the user a person. The phrase is in the [`Profile`] until [`You::forget_phrase`].
    pub fn make_phrase(&self, link: &str) -> Result<()> {
        *self.unsaved_phrase.lock() = Some(self.store.create_person(link)?);
        self.memory.change(|it| it.is_phrase_in_doubt = true);
        self.remember_relay(link);
        Ok(())
    }

    pub fn forget_phrase(&self) {
        self.unsaved_phrase.lock().take();
        self.memory.change(|it| it.is_phrase_in_doubt = false);
    }

    /// Moves the list of the user's devices and notebooks, which pairing, recovering and locking out all need.
    pub fn set_relay(&self, link: &str) -> Result<()> {
        self.person()?.set_relay(link)?;
        self.remember_relay(link);
        Ok(())
    }

    pub fn person(&self) -> Result<Person> {
        self.store.person()?.ok_or(Error::NoPerson)
    }

    pub fn pairing_code(&self) -> Result<Code> {
        Code::new(self.person()?.pair()?)
    }

    /// The notebooks come as both devices sync.
    pub fn pair(&self, code: &str) -> Result<()> {
        Ok(self.store.join_person(code).map(drop)?)
    }

    pub fn recover(&self, phrase: &str, link: &str, lock_out_others: bool) -> Result<()> {
        self.store.recover_person(phrase, link, lock_out_others, TIMEOUT).wait()?;
        self.remember_relay(link);
        Ok(())
    }

    pub fn lock_out(&self, phrase: &str, device: DeviceId, keep: &[DeviceId]) -> Result<()> {
        Ok(self.person()?.lock_out(phrase, device, keep, TIMEOUT).wait().map(drop)?)
    }

    /// The name of each device that has one in some notebook.
    pub fn watch_device_names(&self) -> Result<Watch<Vec<(DeviceId, String)>>> {
        let sql = "select device, max(name) from triplicate_members where name is not null and person is not null group by device";
        Ok(self.store.watch(sql, ())?.map(|rows| rows.parse()))
    }
}
