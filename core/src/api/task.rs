//! Something to wait for, from a thread or from async code.

use std::future::Future;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::Thread;

use triplicate_replica::contain;

use crate::Result;

/// Work that waits for the network or for a change. Call [`Task::wait`], or `.await` it on any executor.
///
/// Nothing happens until then, and dropping it stops the waiting.
#[must_use = "a task does nothing until `.wait()` or `.await`"]
pub struct Task<'a, T>(Pin<Box<dyn Future<Output = Result<T>> + Send + 'a>>);

impl<'a, T> Task<'a, T> {
    pub(crate) fn new(work: impl Future<Output = Result<T>> + Send + 'a) -> Self {
        // Inside a tokio task, a spent budget would otherwise wait for a scheduler that `wait` is blocking.
        Self(Box::pin(tokio::task::coop::unconstrained(work)))
    }

    /// Blocks this thread until the task ends.
    pub fn wait(mut self) -> Result<T> {
        let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
        loop {
            match Pin::new(&mut self).poll(&mut Context::from_waker(&waker)) {
                Poll::Ready(outcome) => return outcome,
                Poll::Pending => std::thread::park(),
            }
        }
    }
}

impl<T> Future for Task<'_, T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<T>> {
        contain(|| Ok(self.0.as_mut().poll(context))).unwrap_or_else(|error| Poll::Ready(Err(error)))
    }
}

impl<T> std::fmt::Debug for Task<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Task").finish_non_exhaustive()
    }
}

/// Lets the executor run others between two steps of long work, and the caller drop the task.
pub(super) async fn yield_once() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
