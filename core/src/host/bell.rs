//! Noticing that another process, such as an app's extension, has written to the store.
//!
//! After each commit a writer puts its own mark in a small file beside the store, which others watch. The WAL would not
//! do: it is written before the commit can be seen.

use std::fs::{File, OpenOptions};
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use notify::{Config, Event, PollWatcher, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use triplicate_replica::file::location::{self, beside};

/// Used only where the system cannot tell us, as when it has run out of watches.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct Bell {
    path: PathBuf,
    /// The file, this opening's mark, and how often it has rung.
    ringer: Mutex<(Option<File>, u64)>,
    watcher: Mutex<Option<Box<dyn Watcher + Send>>>,
    is_watching: AtomicBool,
}

impl Bell {
    pub fn beside(store: &Path, first_mark: u64) -> Self {
        let path = beside(store, "-bell");
        // A store on a read-only disk has no other writers to tell.
        let file = location::create_private(&path).or_else(|_| OpenOptions::new().write(true).open(&path)).ok();
        let bell =
            Self { path, ringer: Mutex::new((file, first_mark)), watcher: Mutex::new(None), is_watching: false.into() };
        // Take the disk block now, so that ringing works on a full disk.
        bell.ring();
        bell
    }

    pub fn ring(&self) {
        if let (Some(file), mark) = &mut *self.ringer.lock() {
            *mark = mark.wrapping_add(1);
            let write = |file: &mut File| file.rewind().and_then(|()| file.write_all(&mark.to_le_bytes()));
            // Windows reports a write only once its handle has closed.
            let rung = match cfg!(windows) {
                true => OpenOptions::new().write(true).open(&self.path).and_then(|mut file| write(&mut file)),
                false => write(file),
            };
            if let Err(error) = rung {
                tracing::warn!(%error, "other processes will not hear of this commit at once");
            }
        }
    }

    /// Calls `on_ring` whenever anyone rings, this process included. Returns whether this call started the watch.
    pub fn watch(&self, on_ring: impl Fn() + Send + Sync + 'static) -> bool {
        if self.is_watching.load(Ordering::SeqCst) {
            return false;
        }
        // Held until the watcher is in place, or a `close` meanwhile would leave its thread running.
        let mut watcher = self.watcher.lock();
        if self.is_watching.swap(true, Ordering::SeqCst) {
            return false;
        }
        let on_ring = Arc::new(on_ring);
        let handler = || {
            let on_ring = on_ring.clone();
            move |event: notify::Result<Event>| {
                if !event.is_ok_and(|event| event.kind.is_access()) {
                    on_ring();
                }
            }
        };
        let polling = Config::default().with_poll_interval(POLL_INTERVAL).with_compare_contents(true);
        match self
            .start::<RecommendedWatcher>(handler(), Config::default())
            .or_else(|_| self.start::<PollWatcher>(handler(), polling))
        {
            Ok(started) => *watcher = Some(started),
            Err(error) => tracing::warn!(%error, "other processes' commits will not wake live queries"),
        }
        true
    }

    fn start<W: Watcher + Send + 'static>(
        &self,
        handler: impl notify::EventHandler,
        config: Config,
    ) -> notify::Result<Box<dyn Watcher + Send>> {
        let mut watcher = W::new(handler, config)?;
        watcher.watch(&self.path, RecursiveMode::NonRecursive)?;
        Ok(Box::new(watcher))
    }

    pub fn close(&self) {
        self.is_watching.store(true, Ordering::SeqCst);
        self.ringer.lock().0 = None;
        drop(self.watcher.lock().take());
    }
}
