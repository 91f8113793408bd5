//! The person whose device this is: pairing, recovery and lock-outs.

use std::time::Duration;

use serde::Serialize;
use triplicate_protocol::link::{PairingCode, RelayLink};
use triplicate_protocol::person::Root;
use triplicate_replica::notices::Versions;
use triplicate_replica::query::Topic;
use triplicate_replica::trust::home::{self, phrase};
use triplicate_replica::trust::{Intent, heard};
use triplicate_replica::{Db, Durability, spaces};

use super::{Space, Store, SyncStatus, Task, Watch};
use crate::host::Call;
use crate::{DeviceId, Error, PersonId, RefusalReason, Result};

const CODE_LIFETIME: Duration = Duration::from_secs(60 * 60);

/// The person whose device a store is. Their roles, and their spaces, come to each of their devices.
#[derive(Debug, Clone)]
pub struct Person {
    id: PersonId,
    pub(super) home: Space,
}

/// A device that is a person's, or was.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// Its id.
    pub device: DeviceId,
    /// It is this device.
    pub is_me: bool,
    /// The device that paired it, and with which it would be locked out. `None` if the phrase has vouched for it.
    pub paired_by: Option<DeviceId>,
    /// It is no longer theirs.
    pub is_locked_out: bool,
    /// The latest of its [`Member::last_heard`](crate::Member::last_heard) in any space, this list included.
    pub last_heard: Option<u64>,
}

/// Drops a home space that has not let this device in, however a recovery ends: its caller may cancel it.
struct Abandon<'a>(&'a Store);

impl Drop for Abandon<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.0.replica().write(Durability::Full, home::abandon) {
            tracing::debug!(%error, "an unfinished recovery stays until the next");
        }
    }
}

impl Store {
    /// The person whose device this is, or is about to be.
    pub fn person(&self) -> Result<Option<Person>> {
        let Some(home) = self.replica().read(|sql| spaces::home(sql))? else { return Ok(None) };
        let id = self.replica().trust(home.id)?.route.personal.home_of;
        Ok(id.map(|id| Person { id, home: Space::new(self, home.id) }))
    }

    /// Makes this device a new person's first, and returns their phrase of twelve words. It works offline.
    ///
    /// No device stores the phrase, so it cannot be shown again. With it and the relay's link, anyone can become this person.
    /// The store's spaces become theirs as they sync.
    pub fn create_person(&self, relay_link: &str) -> Result<String> {
        let link = relay_link.parse()?;
        self.change_home(|db| phrase::create(db, link)).map(|(phrase, _)| phrase)
    }

    /// Makes this device the person's who made the [code](Person::pair). Their spaces come as both devices sync, and this
    /// store's spaces become theirs.
    pub fn join_person(&self, code: &str) -> Result<Person> {
        let code: PairingCode = code.parse()?;
        Ok(self.change_home(|db| home::join(db, &code))?.1)
    }

    /// Makes this device the person's whose phrase this is, with no other device online. Their spaces are then in the store,
    /// and the data comes with the next sync. So does the lock-out of all their other devices, with `lock_out_others`.
    pub fn recover_person(
        &self,
        phrase: &str,
        relay_link: &str,
        lock_out_others: bool,
        timeout: Duration,
    ) -> Task<'static, Person> {
        let (store, root, link) = (self.clone(), Root::from_phrase(phrase), relay_link.parse::<RelayLink>());
        Task::new(async move {
            let (root, link, call) = (root?, link?, store.host().call(timeout));
            let ((), person) = store.change_home(|db| phrase::start_recovery(db, &root, link))?;
            let _if_not_found = Abandon(&store);
            person.find_home(call).await?;
            store.change_home(|db| phrase::finish_recovery(db, &root, lock_out_others))?;
            person.home.sync_within(call).await.map(|()| person)
        })
    }

    fn change_home<T>(&self, change: impl FnOnce(&mut Db) -> Result<T>) -> Result<(T, Person)> {
        let value = self.replica().write(Durability::Full, change)?;
        let person = self.person()?.ok_or(Error::Cancelled)?;
        // An earlier refusal no longer holds.
        self.host().client.ask(person.home.id());
        self.host().start_if_wanted().map(|()| (value, person))
    }
}

impl Person {
    /// The id by which other members know them.
    pub fn id(&self) -> PersonId {
        self.id
    }

    /// Makes a code for [`Store::join_person`]. It works once, for an hour, and only once this device has synced.
    ///
    /// The code is a secret: whoever uses it gets all this person's spaces.
    pub fn pair(&self) -> Result<String> {
        self.pair_expiring(CODE_LIFETIME)
    }

    /// Like [`Person::pair`], but the relay refuses it after `lifetime`.
    pub fn pair_expiring(&self, lifetime: Duration) -> Result<String> {
        let lifetime_ms = u64::try_from(lifetime.as_millis()).unwrap_or(u64::MAX);
        self.home.write(|db, _| Ok(home::pairing_code(db, lifetime_ms)?.to_string()))
    }

    /// Their devices as of the last sync, in order of id. This one is among them once it has been paired.
    pub fn devices(&self) -> Result<Vec<DeviceInfo>> {
        let (trust, me) = (self.home.replica().trust(self.home.id())?, self.home.store().device());
        let heard = self.home.read(|sql, space| heard::anywhere(sql, space))?;
        let theirs = trust.roster.members().iter().filter(|(_, member)| member.person == Some(self.id));
        let describe = |(&device, member): (_, &triplicate_protocol::membership::Member)| DeviceInfo {
            device,
            is_me: device == me,
            paired_by: trust.roster.paired_by(device),
            is_locked_out: member.is_locked_out,
            last_heard: heard.get(&device).copied(),
        };
        Ok(theirs.map(describe).collect())
    }

    /// Follows their devices.
    pub fn watch_devices(&self) -> Watch<Vec<DeviceInfo>> {
        let person = self.clone();
        let version = |versions: &Versions| versions.of_topics(None, [&Topic::Members, &Topic::Devices]);
        Watch::of_version(self.home.store(), version, move || person.devices())
    }

    /// Locks a device out of all their spaces for good, with the devices that it paired, and returns those. It spares this
    /// device, those to `keep`, and those that they paired.
    ///
    /// It needs the person's relay. If some space cannot be reached in time it fails, and each later sync goes on with it.
    pub fn lock_out(
        &self,
        phrase: &str,
        device: DeviceId,
        keep: &[DeviceId],
        timeout: Duration,
    ) -> Task<'static, Vec<DeviceId>> {
        let (home, root, keep) = (self.home.clone(), Root::from_phrase(phrase), keep.to_vec());
        Task::new(async move {
            let (root, call) = (root?, home.host().call(timeout));
            match home.sync_within(call).await {
                // The thief may have filled the log, and a lock-out still has room.
                Ok(()) | Err(Error::Refused { reason: RefusalReason::OverQuota, .. }) => {}
                Err(error) => return Err(error),
            }
            let locked_out = home.write(|db, _| phrase::lock_out(db, &root, device, &keep))?;
            home.sync_within(call).await?;
            let synced = home.store().sync_within(call).await;
            for space in home.store().spaces()? {
                if home.replica().trust(space.id())?.route.intents.iter().any(|it| matches!(it, Intent::LockOut(_))) {
                    let why = synced.err().map(|error| format!(": {error}")).unwrap_or_default();
                    return Err(Error::Timeout(format!("the lock-out has yet to reach space {}{why}", space.id())));
                }
            }
            Ok(locked_out)
        })
    }

    /// Syncs only the list of their devices and spaces. [`Store::sync`] does that too.
    pub fn sync(&self, timeout: Duration) -> Task<'static, ()> {
        let home = self.home.clone();
        Task::new(async move { home.sync_within(home.host().call(timeout)).await })
    }

    /// Where the sync of that list stands. Its `person` is `None` until this device is paired, and after it is locked out.
    pub fn status(&self) -> Result<SyncStatus> {
        self.home.status()
    }

    /// Follows that status.
    pub fn watch_status(&self) -> Watch<SyncStatus> {
        self.home.watch_status()
    }

    /// Moves that list to another relay, which the next sync fills. Each of their devices needs the link, and a recovery too.
    pub fn set_relay(&self, relay_link: &str) -> Result<()> {
        let link = relay_link.parse()?;
        self.home.store().change_home(|db| home::set_relay(db, link)).map(drop)
    }

    /// A join waits for a relay that lacks its space to get it, but here that means a wrong phrase or link.
    async fn find_home(&self, call: Call) -> Result<()> {
        let (host, id) = (self.home.host(), self.home.id());
        let (waiter, ask) = (host.waiter(id, call)?, host.client.ask(id));
        let found = waiter.until(ask, call.deadline, |status| match &status.problem {
            Some((Error::Refused { reason: RefusalReason::InviteUnknown, .. }, since)) if *since >= ask => {
                Err(Error::NotFound { what: "person on that relay", name: self.id.to_string() })
            }
            _ => Ok((status.checkpoint.ask >= ask).then_some(())),
        });
        found.await
    }
}
