//! Running a store's waits on threads of its own, and cancelling them.
//!
//! The core's tasks read the disk and run queries whenever they are polled, which the app's executor must not do.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use triplicate::{Error, Result, internals};

use crate::records::Export;

/// Only work in progress has a thread; a wait has none.
const MOST_THREADS: usize = 64;
const IDLE_THREAD_LIFE: Duration = Duration::from_secs(2);
/// All that an observer that is resumed on one of the threads may add to closing a store.
const CLOSING_PATIENCE: Duration = Duration::from_secs(2);

/// Stops the calls that were given it, now or later. They fail with `Cancelled` once their work has stopped.
#[derive(Default, uniffi::Object)]
pub struct Cancellation {
    pub(crate) of_queries: triplicate::Cancellation,
    of_waits: watch::Sender<bool>,
}

#[uniffi::export]
impl Cancellation {
    #[uniffi::constructor]
    pub fn new() -> Self {
        Self::default()
    }

    /// It never blocks, and may be called on any thread, any number of times.
    pub fn cancel(&self) {
        self.of_queries.cancel();
        self.of_waits.send_replace(true);
    }
}

/// The threads of a runtime that is never driven, and so has no other cost.
struct Pool {
    runtime: Option<Runtime>,
    steps_under_way: Mutex<usize>,
    step_ended: Condvar,
}

impl Pool {
    fn run(self: &Arc<Self>, step: async_task::Runnable) {
        let Some(runtime) = &self.runtime else { return };
        let pool = self.clone();
        *self.steps_under_way.lock() += 1;
        runtime.spawn_blocking(move || {
            step.run();
            *pool.steps_under_way.lock() -= 1;
            pool.step_ended.notify_all();
        });
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // A plain drop would wait for the threads, and panics on a tokio worker.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// A store, and its threads.
pub struct Workers {
    pub store: triplicate::Store,
    /// `None` once the store is closed. Work under way keeps the pool until it has ended.
    pool: Mutex<Option<Arc<Pool>>>,
}

impl Workers {
    pub fn of(store: triplicate::Store) -> Result<Arc<Self>> {
        let runtime = Builder::new_current_thread()
            .thread_name("triplicate-wait")
            .max_blocking_threads(MOST_THREADS)
            .thread_keep_alive(IDLE_THREAD_LIFE)
            .build()?;
        let pool = Pool { runtime: Some(runtime), steps_under_way: Mutex::new(0), step_ended: Condvar::new() };
        Ok(Arc::new(Self { store, pool: Mutex::new(Some(Arc::new(pool))) }))
    }

    pub fn close(&self) {
        self.store.close();
        let pool = self.pool.lock().take();
        // Closing has woken every wait. Their last steps call the app, whose interpreter may be about to exit.
        if let (Some(pool), Ok(())) = (pool, internals::client(&self.store).replica.check_not_writing()) {
            pool.step_ended.wait_while_for(&mut pool.steps_under_way.lock(), |steps| *steps > 0, CLOSING_PATIENCE);
        }
    }

    pub async fn run<T: Send + 'static>(&self, work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
        internals::client(&self.store).replica.check_not_writing()?;
        let pool = self.pool.lock().clone().ok_or(Error::Closed)?;
        let schedule = move |step| pool.run(step);
        let (first_step, task) = async_task::Builder::new().propagate_panic(true).spawn(|()| work, schedule);
        first_step.schedule();
        task.await
    }

    pub async fn run_until<T, U: Export<T> + Send + 'static>(
        &self,
        cancellation: Arc<Cancellation>,
        work: impl Future<Output = Result<U>> + Send + 'static,
    ) -> crate::Result<T> {
        let race = async move {
            let mut is_cancelled = cancellation.of_waits.subscribe();
            tokio::select! {
                biased;
                _ = is_cancelled.wait_for(|is_cancelled| *is_cancelled) => Err(Error::Cancelled),
                outcome = work => outcome,
            }
        };
        self.run(race).await.export()
    }
}
