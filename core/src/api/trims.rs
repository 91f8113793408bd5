//! History that ends: trims, retention and erasures.

use std::time::Duration;

use triplicate_replica::snapshots::{due, erasures, making, progress};
use triplicate_sync::{TrimRequest, Trimming};

use super::{Space, Task, Watch};
use crate::host::waiting::Waiter;
use crate::host::{Call, Deadline};
use crate::{Erasure, Error, Receipt, Result, Retention, Role, Trimmed};

/// A trim is given up once other admins' have come first this often.
const TRIES: usize = 8;

/// How [`Space::trim`] goes about it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TrimOptions {
    request: TrimRequest,
    timeout: Duration,
}

impl Default for TrimOptions {
    fn default() -> Self {
        Self { request: TrimRequest::default(), timeout: Duration::from_secs(60) }
    }
}

impl TrimOptions {
    /// A grace period of seven days, no force, and a timeout of a minute.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether the relay drops the history at once. A device that is away then cannot check the snapshot against it.
    pub fn now(mut self, now: bool) -> Self {
        self.request.is_now = now;
        self
    }

    /// Whether to trim though some members run a release that cannot follow, which stops their sync until they upgrade.
    /// It also replaces a snapshot that this device has found false.
    pub fn force(mut self, force: bool) -> Self {
        self.request.is_forced = force;
        self
    }

    /// How long each wait for the relay may take. Making the snapshot takes as long as it needs.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }
}

impl Space {
    /// Commits one [`Transaction::erase`](crate::Transaction::erase).
    pub fn erase(&self, collection: &str, id: &str) -> Result<Receipt> {
        self.transact(|transaction| transaction.erase(collection, id).map(drop))
    }

    /// Commits one [`Transaction::forget_text`](crate::Transaction::forget_text).
    pub fn forget_text(&self, collection: &str, id: &str, field: &str) -> Result<Receipt> {
        self.transact(|transaction| transaction.forget_text(collection, id, field).map(drop))
    }

    /// The erasures that have yet to reach the relay and every member, as of the last sync.
    pub fn erasures(&self) -> Result<Vec<Erasure>> {
        let trust = self.replica().trust(self.id())?;
        self.read(|sql, space| erasures::under_way(sql, space, &trust, self.store().device()))
    }

    /// Follows them. It reads them all again whenever anything changes, so watch only while they are on show.
    pub fn watch_erasures(&self) -> Watch<Vec<Erasure>> {
        let space = self.clone();
        Watch::distinct(self.store(), move |_, _| space.erasures().map(Some))
    }

    /// Sets how long named operations stay in the log, and has admins' devices trim whenever that would save enough.
    /// Only an admin can. It works offline, and reaches the others with the next sync.
    pub fn retain(&self, retention: Retention) -> Result<()> {
        self.write(|db, space| due::retain(db, space, retention))
    }

    /// What [`Space::retain`] last set.
    pub fn retention(&self) -> Result<Option<Retention>> {
        Ok(due::retention(&*self.replica().trust(self.id())?))
    }

    /// Catches up, and puts a snapshot in place of the space's history, here and on the relay. Only an admin can.
    ///
    /// The state stays the same, commits go on meanwhile, and a device that was offline merges as if nothing had been
    /// trimmed. It fails with [`Error::NeedsUpgrade`] if the relay or a member runs a release that cannot follow.
    pub fn trim(&self, options: TrimOptions) -> Task<'static, Trimmed> {
        let space = self.clone();
        Task::new(async move { space.trim_now(options).await })
    }

    async fn trim_now(&self, TrimOptions { request, timeout }: TrimOptions) -> Result<Trimmed> {
        let (host, id, me) = (self.host(), self.id(), self.store().device());
        // The timeout is for each wait on the relay, and not for the whole.
        let (call, trust) = (host.call(Duration::MAX), host.replica.trust(id)?);
        trust.require(me, Role::Admin, "trim")?;
        let waiter = trust.address().map(|_| host.waiter(id, call)).transpose()?;
        let own_trims =
            || host.replica.trust(id).map(|it| it.roster.trims().filter(|(by, _)| by.author() == me).count());
        let catch_up = async || {
            let Some(waiter) = &waiter else { return Ok(()) };
            waiter.checkpoint(Deadline::after(timeout)).await?;
            let refusal = host.client.take_abandoned(id).or(host.client.status(id).refused_change);
            let is_proposing = making::is_proposing(&*host.replica.trust(id)?);
            refusal.filter(|_| is_proposing).map_or(Ok(()), Err)
        };
        for tries_left in (0..TRIES).rev() {
            catch_up().await?;
            let before = own_trims()?;
            let made = match host.trim(Trimming::on_request(id, request), call).await {
                // More has come since it caught up.
                Err(Error::Offline(_)) => None,
                // Likewise, but so far only word of a snapshot or a key. If that never comes, this is the reason to give.
                Err(Error::Timeout(_)) if tries_left > 0 => None,
                made => made?.flatten(),
            };
            catch_up().await?;
            if let Some(trimmed) = made.filter(|_| own_trims().is_ok_and(|now| now > before)) {
                self.finish_trims(waiter.as_ref(), call, timeout).await?;
                if let Some(waiter) = &waiter {
                    // That frees attachments on the relay. What is left of it goes on at the next sync.
                    drop(waiter.finish_transfers(Deadline::after(timeout)).await);
                }
                return self.first_refusal()?.map_or(Ok(trimmed), Err);
            }
        }
        Err(Error::Timeout("other admins' trims kept coming first".to_owned()))
    }

    /// Does what trims call for until the call's deadline, and tells the relay. What is left then goes on in the background.
    pub(super) async fn finish_trims(&self, waiter: Option<&Waiter>, call: Call, timeout: Duration) -> Result<()> {
        let (host, id) = (self.host(), self.id());
        // The background may have made a trim, or finished a swap, that the relay has yet to hear of.
        let is_untold = || {
            let trust = host.replica.trust(id)?;
            self.read(|sql, space| progress::is_relay_untold(sql, space, &trust, self.store().device()))
        };
        for _ in 0..TRIES {
            if Trimming::is_due(&host.client, id)? {
                if host.trim(Trimming::when_due(id), call).await?.is_none() {
                    host.trim_in_background(id);
                    break;
                }
            } else if waiter.is_none() || !is_untold()? {
                break;
            }
            if let Some(waiter) = waiter {
                waiter.checkpoint(call.deadline.or_sooner(Deadline::after(timeout))).await?;
            }
        }
        Ok(())
    }
}
