//! What the test suites share.

#[expect(missing_docs, reason = "the names say it")]
pub mod bare_space;
#[cfg(unix)]
#[expect(missing_docs, reason = "the names say it")]
pub mod cluster;
mod fleet;
pub mod forgery;
#[cfg(doctest)]
mod manual;
pub mod process;
pub mod seaweed;
pub mod simulation;
pub mod text_oracle;
pub mod trace;

use std::net::{TcpListener, UdpSocket};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub use fleet::{Fleet, exchange, sync};
use triplicate::Watch;

/// The one deadline of every test. It is there to end a hang, not to measure speed.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// The first value of `watch` that satisfies `is_wanted`.
pub fn until<T: Send + std::fmt::Debug + 'static>(watch: &mut Watch<T>, mut is_wanted: impl FnMut(&T) -> bool) -> T {
    let (deadline, mut last) = (Instant::now() + PATIENCE, None);
    loop {
        match watch.changed_within(deadline.saturating_duration_since(Instant::now())).wait().unwrap() {
            Some(value) if is_wanted(&value) => return value,
            Some(value) => last = Some(value),
            None => panic!("the wanted value never came; the last was {last:?}"),
        }
    }
}

/// Looks again and again, for what cannot be watched.
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// For servers that cannot pick their own. It lies below the range that the system hands out, so that no connection
/// made meanwhile takes it.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidate = || 10_000 + ((std::process::id() * 64 + NEXT.fetch_add(1, Relaxed)) % 20_000) as u16;
    let is_free =
        |port: &u16| TcpListener::bind(("127.0.0.1", *port)).and(UdpSocket::bind(("127.0.0.1", *port))).is_ok();
    std::iter::repeat_with(candidate).find(is_free).unwrap()
}

/// A public editing trace from `../shared/traces`, which is not part of the project. `None` after saying that it is absent.
pub fn trace_file(name: &str) -> Option<PathBuf> {
    let path = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../shared/traces").join(name);
    if !path.exists() {
        eprintln!("skipped: this test needs {}", path.display());
    }
    path.exists().then_some(path)
}
