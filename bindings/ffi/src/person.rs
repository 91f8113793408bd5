//! The person whose device a store is.

use std::sync::Arc;

use crate::Result;
use crate::arguments::{duration, parse};
use crate::records::{DeviceInfo, Export, SyncStatus};
use crate::store::Store;
use crate::watch::{DevicesWatch, StatusWatch};
use crate::workers::{Cancellation, Workers};

/// Their roles, and their spaces, come to each of their devices.
#[derive(uniffi::Object)]
pub struct Person {
    person: triplicate::Person,
    workers: Arc<Workers>,
}

impl Person {
    fn new(workers: &Arc<Workers>, person: triplicate::Person) -> Arc<Self> {
        Arc::new(Self { person, workers: workers.clone() })
    }
}

/// People.
#[uniffi::export]
impl Store {
    pub fn person(&self) -> Result<Option<Arc<Person>>> {
        Ok(self.0.store.person()?.map(|person| Person::new(&self.0, person)))
    }

    pub fn create_person(&self, relay_link: String) -> Result<String> {
        self.0.store.create_person(&relay_link).export()
    }

    pub fn join_person(&self, code: String) -> Result<Arc<Person>> {
        Ok(Person::new(&self.0, self.0.store.join_person(&code)?))
    }

    pub async fn recover_person(
        &self,
        phrase: String,
        relay_link: String,
        lock_out_others: bool,
        timeout_seconds: f64,
        cancellation: Arc<Cancellation>,
    ) -> Result<Arc<Person>> {
        let task = self.0.store.recover_person(&phrase, &relay_link, lock_out_others, duration(timeout_seconds)?);
        Ok(Person::new(&self.0, self.0.run_until(cancellation, task).await?))
    }
}

#[uniffi::export]
impl Person {
    pub fn id(&self) -> String {
        self.person.id().export()
    }

    pub fn pair(&self) -> Result<String> {
        self.person.pair().export()
    }

    pub fn pair_expiring(&self, lifetime_seconds: f64) -> Result<String> {
        self.person.pair_expiring(duration(lifetime_seconds)?).export()
    }

    pub fn devices(&self) -> Result<Vec<DeviceInfo>> {
        self.person.devices().export()
    }

    pub fn watch_devices(&self) -> Arc<DevicesWatch> {
        DevicesWatch::new(&self.workers, self.person.watch_devices())
    }

    pub async fn lock_out(
        &self,
        phrase: String,
        device: String,
        keep: Vec<String>,
        timeout_seconds: f64,
        cancellation: Arc<Cancellation>,
    ) -> Result<Vec<String>> {
        let keep = keep.iter().map(|it| parse(it)).collect::<triplicate::Result<Vec<_>>>()?;
        let task = self.person.lock_out(&phrase, parse(&device)?, &keep, duration(timeout_seconds)?);
        self.workers.run_until(cancellation, task).await
    }

    pub async fn sync(&self, timeout_seconds: f64, cancellation: Arc<Cancellation>) -> Result<()> {
        self.workers.run_until(cancellation, self.person.sync(duration(timeout_seconds)?)).await
    }

    pub fn status(&self) -> Result<SyncStatus> {
        self.person.status().export()
    }

    pub fn watch_status(&self) -> Arc<StatusWatch> {
        StatusWatch::new(&self.workers, self.person.watch_status())
    }

    pub fn set_relay(&self, relay_link: String) -> Result<()> {
        self.person.set_relay(&relay_link).export()
    }
}
