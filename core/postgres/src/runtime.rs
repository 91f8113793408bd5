//! Using the driver from code that blocks.

use tokio::runtime::{Builder, Runtime};

/// A runtime that may be dropped inside another.
pub struct OwnRuntime(Option<Runtime>);

impl OwnRuntime {
    /// It has no thread, so its sockets move only during [`OwnRuntime::block_on`].
    pub fn new() -> std::io::Result<Self> {
        Ok(Self(Some(Builder::new_current_thread().enable_io().enable_time().build()?)))
    }

    /// Panics inside another runtime.
    pub fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        self.0.as_ref().expect("only `drop` takes the runtime").block_on(work)
    }
}

impl Drop for OwnRuntime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
