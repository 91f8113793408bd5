//! Trimming that a caller waits for.

use std::sync::Arc;

use parking_lot::Mutex;
use triplicate_replica::contain;
use triplicate_sync::{Trimmed, Trimming};

use super::{Call, Host};
use crate::{Error, Result};

impl Host {
    /// Runs a round on a thread of its own, since it is long and the caller's may be an executor's. It stops at its next
    /// step if the caller goes away, or gives up at the call's deadline with `None`.
    pub async fn trim(self: &Arc<Self>, round: Trimming, call: Call) -> Result<Option<Option<Trimmed>>> {
        let outcome = Arc::new(Mutex::new(None));
        let (host, caller) = (self.clone(), Arc::downgrade(&outcome));
        std::thread::Builder::new().name("triplicate-trim".to_owned()).spawn(move || {
            let done = host.run_round(round, |round| {
                let _busy = host.in_background();
                let is_wanted = caller.strong_count() > 0 && host.check_not_dismissed(call).is_ok();
                if is_wanted { contain(|| round.step(&host.client)) } else { Err(Error::Cancelled) }
            });
            caller.upgrade().inspect(|outcome| *outcome.lock() = Some(done));
            host.replica.wake();
        })?;
        self.wait_for(call.deadline, || outcome.lock().take().transpose()).await
    }
}
