//! When attachments need their connection, and waiting for them.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;
use triplicate_protocol::link::RelayAddress;
use triplicate_sync::backoff::PATIENT;
use triplicate_sync::transfers::agenda::{self, Agenda};
use triplicate_sync::transfers::{Transfers, board};

use super::driver::Caller;
use super::waiting::Waiter;
use super::{Deadline, Host};
use crate::{Error, Result};

impl Caller for Transfers {
    async fn until_needed(host: &Arc<Host>, relay: &RelayAddress) {
        let (mut changes, mut agenda) = (host.subscribe(), Agenda::default());
        loop {
            changes.mark_unchanged();
            let mut is_unreadable = false;
            if agenda.is_stale(&host.client) {
                let (host, relay) = (host.clone(), relay.clone());
                let looked = spawn_blocking(move || {
                    let _busy = host.in_background();
                    let is_idle = host.replica.is_suspended() && host.client.awaited().is_empty();
                    (if is_idle { Ok(false) } else { agenda.has_any(&host.client, &relay) }, agenda)
                });
                let found;
                (found, agenda) = looked.await.unwrap_or_else(|_| (Err(Error::Closed), Agenda::default()));
                match found {
                    Ok(true) => return,
                    found => is_unreadable = found.is_err(),
                }
            }
            let wait = if is_unreadable { Some(PATIENT) } else { agenda.due_in(&host.client) };
            drop(tokio::time::timeout(wait.unwrap_or(Duration::MAX), changes.changed()).await);
        }
    }

    fn report_disconnection(host: &Host, relay: &RelayAddress, problem: &Error) -> bool {
        let _busy = host.in_background();
        !host.replica.is_suspended() && agenda::note_disconnection(&host.client, relay, problem).is_ok()
    }
}

impl Waiter {
    /// Waits until the relay has the space's attachments, has deleted the dead ones, and has given those that the policy
    /// fetches ahead. Only an upload can fail it.
    pub async fn finish_transfers(&self, deadline: Deadline) -> Result<()> {
        let (client, mut problem) = (&self.host.client, None);
        let ask = client.status(self.space).asks;
        let finished = self.until(ask, deadline, |_| {
            let outstanding = agenda::outstanding(client, self.space)?;
            problem = outstanding.problem;
            Ok((!outstanding.is_any_left).then_some(()))
        });
        let finished = finished.await;
        board::shrink_cache(client);
        match (finished, problem) {
            (Ok(()), Some(problem)) if !problem.may_pass() => Err(problem),
            (Err(Error::Timeout(_)), Some(refusal @ Error::Refused { .. })) => Err(refusal),
            (Err(Error::Timeout(_)), Some(problem)) => Err(Error::Timeout(problem.to_string())),
            (finished, _) => finished,
        }
    }
}
