//! Gathering the plain appends of every space, so that they share a transaction and an fsync.
//!
//! One thread writes a group while the next gathers. A lone append waits for nobody.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use crate::storage::{Append, Storage, StorageError};

/// Each takes one of PostgreSQL's locks, of which a server has 6,400 by default.
const MOST_IN_A_GROUP: usize = 128;

type Outcome = Result<bool, StorageError>;

/// A connection has at most one append under way, which bounds the queue.
pub(super) struct Appender(mpsc::UnboundedSender<(Arc<Append>, oneshot::Sender<Outcome>)>);

impl Appender {
    /// Its thread ends when this is dropped.
    pub fn start(storage: Arc<dyn Storage>, runtime: &Handle) -> Self {
        let (appender, mut queue) = mpsc::unbounded_channel::<(Arc<Append>, oneshot::Sender<Outcome>)>();
        runtime.spawn_blocking(move || {
            let mut group = Vec::new();
            while queue.blocking_recv_many(&mut group, MOST_IN_A_GROUP) > 0 {
                let appends = Vec::from_iter(group.iter().map(|(append, _)| &**append));
                let made =
                    catch_unwind(AssertUnwindSafe(|| storage.append_all(&appends))).unwrap_or_else(|_| Err(lost()));
                for (index, (_, answer)) in group.drain(..).enumerate() {
                    drop(answer.send(made.as_ref().map(|made| made[index]).map_err(Clone::clone)));
                }
            }
        });
        Self(appender)
    }

    /// See [`Storage::append_all`].
    pub async fn append(&self, append: Arc<Append>) -> Outcome {
        let (answer, outcome) = oneshot::channel();
        self.0.send((append, answer)).map_err(|_| lost())?;
        outcome.await.map_err(|_| lost())?
    }
}

fn lost() -> StorageError {
    StorageError::Lost("an append was cut short".into())
}
