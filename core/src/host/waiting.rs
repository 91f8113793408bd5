//! Waiting for something to happen, on any executor.

use std::sync::Arc;
use std::time::{Duration, Instant};

use triplicate_replica::spaces;
use triplicate_sync::{Checkpoint, SpaceStatus};

use super::Host;
use crate::{Connection, Error, Result, SpaceId};

/// `None` is never.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Deadline(pub Option<Instant>);

impl Deadline {
    pub fn after(timeout: Duration) -> Self {
        Self(Instant::now().checked_add(timeout))
    }

    pub fn or_sooner(self, other: Self) -> Self {
        Self([self.0, other.0].into_iter().flatten().min())
    }

    pub fn halfway(self) -> Self {
        Self(self.0.map(|end| end - end.saturating_duration_since(Instant::now()) / 2))
    }

    pub fn has_passed(self) -> bool {
        self.0.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

/// One call by the app. A suspension after its start ends it, even one that falls between two of its waits.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Call {
    pub deadline: Deadline,
    suspensions: u64,
}

/// Keeps a space connected while it lives, even if the store is paused.
pub(crate) struct Waiter {
    pub(super) host: Arc<Host>,
    pub(super) space: SpaceId,
    call: Call,
}

impl Drop for Waiter {
    fn drop(&mut self) {
        self.host.client.remove_waiter(self.space, self.call.suspensions);
    }
}

impl Host {
    /// Looks after every change until `look` finds something, or the deadline passes. It works on any executor.
    pub async fn wait_for<T>(
        self: &Arc<Self>,
        deadline: Deadline,
        mut look: impl FnMut() -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let mut changes = self.subscribe();
        let mut timer = None;
        loop {
            self.replica.check_open()?;
            self.replica.check_not_writing()?;
            let found = look()?;
            if found.is_some() || deadline.has_passed() {
                return Ok(found);
            }
            if let (None, Some(deadline)) = (&timer, deadline.0) {
                let replica = self.replica.clone();
                timer = Some(AbortOnDrop(self.runtime()?.spawn(async move {
                    tokio::time::sleep_until(deadline.into()).await;
                    replica.wake();
                })));
            }
            changes.changed().await.map_err(|_| Error::Closed)?;
        }
    }

    /// Ends at the deadline, or with an error when the store closes.
    pub(super) async fn sleep(self: &Arc<Self>, deadline: Deadline) -> Result<()> {
        self.wait_for(deadline, || Ok(None::<()>)).await.map(drop)
    }

    /// Starts a call. With [`Duration::MAX`] it has no deadline.
    pub fn call(&self, timeout: Duration) -> Call {
        Call { deadline: Deadline::after(timeout), suspensions: self.client.suspensions() }
    }

    /// Fails if the store has been suspended since the call began.
    pub fn check_not_dismissed(&self, call: Call) -> Result<()> {
        if self.client.suspensions() == call.suspensions { Ok(()) } else { Err(Error::Cancelled) }
    }

    pub fn waiter(self: &Arc<Self>, space: SpaceId, call: Call) -> Result<Waiter> {
        self.replica.check_not_writing()?;
        self.replica.trust(space)?.address().ok_or(Error::NoRelay)?;
        if !self.client.add_waiter(space, call.suspensions) {
            return Err(Error::Cancelled);
        }
        let waiter = Waiter { host: self.clone(), space, call };
        self.raise(&self.hurries);
        self.runtime().map(|_| waiter)
    }
}

impl Waiter {
    /// Waits until the relay has all that was committed before now, and this device all that the relay then had.
    pub async fn checkpoint(&self, deadline: Deadline) -> Result<Checkpoint> {
        let ask = self.host.client.ask(self.space);
        self.until(ask, deadline, |status| Ok((status.checkpoint.ask >= ask).then_some(status.checkpoint))).await
    }

    /// Waits until `look` finds something. A lasting problem found since `ask` ends the wait at once.
    pub async fn until<T>(
        &self,
        ask: u64,
        deadline: Deadline,
        mut look: impl FnMut(&SpaceStatus) -> Result<Option<T>>,
    ) -> Result<T> {
        let found = self.host.wait_for(deadline, || {
            let _busy = self.host.in_background();
            self.host.check_not_dismissed(self.call)?;
            let status = self.host.client.status(self.space);
            // No session answers for a space that has been dropped since.
            if status.connection != Connection::Connected {
                self.host.replica.read(|sql| spaces::find(sql, self.space))?;
            }
            match (look(&status)?, status.problem) {
                (None, Some((problem, since))) if since >= ask && !problem.may_pass() => Err(problem),
                (found, _) => Ok(found),
            }
        });
        found.await?.ok_or_else(|| match self.host.client.status(self.space) {
            SpaceStatus { problem: Some((refusal @ Error::Refused { .. }, _)), .. } => refusal,
            SpaceStatus { problem: Some((problem, _)), .. } => Error::Timeout(problem.to_string()),
            SpaceStatus { connection: Connection::Connected, .. } => {
                Error::Timeout("sync was still under way".to_owned())
            }
            _ => Error::Timeout("the relay did not answer".to_owned()),
        })
    }
}

pub(super) struct AbortOnDrop(pub tokio::task::JoinHandle<()>);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}
