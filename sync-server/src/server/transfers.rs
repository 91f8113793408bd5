//! Running one connection's requests about attachments side by side, and answering them in order.

use std::collections::VecDeque;
use std::sync::Arc;

use tokio::sync::{Semaphore, watch};
use tokio::task::JoinHandle;
use triplicate_protocol::wire::UNANSWERED_PIECES;
use triplicate_transport::{Charge, TransportError};

use super::Shared;
use super::now_ms;
use super::worker::Step;
use crate::machine::{Reach, Transfer};
use crate::storage::Observer;

pub(super) struct Transfers {
    shared: Arc<Shared>,
    /// So that one connection does not take every thread.
    lanes: Arc<Semaphore>,
    unanswered: VecDeque<Running>,
}

struct Running {
    reach: Reach,
    /// Closes when the request has run.
    ended: watch::Receiver<()>,
    task: JoinHandle<Result<Step, TransportError>>,
}

impl Transfers {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { lanes: Arc::new(Semaphore::new(shared.lanes)), shared, unanswered: VecDeque::new() }
    }

    /// Whether to read another request. This is what bounds a connection's memory.
    pub fn has_room(&self) -> bool {
        self.unanswered.len() < UNANSWERED_PIECES
    }

    /// Runs `transfer` once the earlier ones that it meets have run.
    pub fn start(&mut self, transfer: Transfer, mut charge: Option<Charge>) {
        let (shared, lanes, reach) = (self.shared.clone(), self.lanes.clone(), transfer.reach());
        let earlier: Vec<_> =
            self.unanswered.iter().filter(|it| it.reach.meets(reach)).map(|it| it.ended.clone()).collect();
        let (running, ended) = watch::channel(());
        let task = tokio::spawn(async move {
            let turn = async {
                for mut ended in earlier {
                    let _ = ended.changed().await;
                }
                (lanes.acquire_owned().await, shared.transferring.clone().acquire_owned().await)
            };
            let permits = match &mut charge {
                Some(charge) => charge.wait_for(turn).await?,
                None => turn.await,
            };
            let work = move || {
                let _held = (running, permits, charge);
                run(&shared, transfer)
            };
            Ok(tokio::task::spawn_blocking(work).await.unwrap_or_default())
        });
        self.unanswered.push_back(Running { reach, ended, task });
    }

    /// Waits for the oldest request's answer, or for ever if there is none. Cancelling loses nothing.
    pub async fn next(&mut self) -> Result<Step, TransportError> {
        let Some(oldest) = self.unanswered.front_mut() else { return std::future::pending().await };
        let step = (&mut oldest.task).await;
        self.unanswered.pop_front();
        step.unwrap_or_else(|_| Ok(Step::default()))
    }
}

impl Drop for Transfers {
    fn drop(&mut self) {
        self.unanswered.iter().for_each(|running| running.task.abort());
    }
}

fn run(shared: &Shared, transfer: Transfer) -> Step {
    let bytes = transfer.bytes();
    let output = transfer.run(now_ms());
    if let Some(space) = output.changed {
        shared.hub.changed(space);
    }
    shared.report(&output);
    shared.metrics.count_transfer(bytes, &output.replies);
    output.into()
}
