//! Where the keys come from, and following their rotation.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use triplicate_protocol::wire::{Reason, Refusal};
use ureq::http::header::LOCATION;
use ureq::http::{StatusCode, Uri};

use super::keys::{Key, KeySet};
use crate::RelayError;

const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const JWKS_BYTES: u64 = 1 << 20;
/// How long a key that the issuer has withdrawn goes on working.
const FRESH_FOR: Duration = Duration::from_secs(300);
/// The same, while the issuer cannot be reached.
const USABLE_FOR: Duration = Duration::from_secs(3600);
/// Anyone can present an unknown key, and that must not turn into a flood of fetches.
const BETWEEN_FETCHES: Duration = Duration::from_secs(2);

pub(super) enum KeySource {
    /// Read for each token.
    File(PathBuf),
    Url(Box<Remote>),
}

pub(super) struct Remote {
    url: Uri,
    agent: ureq::Agent,
    fetched: Mutex<Option<(Instant, Arc<Vec<Key>>)>>,
    /// When the last fetch ended, and whether it worked. Held while fetching.
    attempted: Mutex<Option<(Instant, bool)>>,
}

fn unavailable() -> Refusal {
    Refusal::new(Reason::Unavailable, "the relay cannot get the keys that check login tokens")
}

fn read_file(path: &PathBuf) -> Result<KeySet, RelayError> {
    KeySet::parse(&std::fs::read(path).map_err(RelayError::file(path))?)
        .map_err(|problem| RelayError::content(path, problem))
}

impl KeySource {
    /// A file must be usable now. A URL is not fetched yet, so that the relay starts while the issuer is down.
    pub fn new(location: &str) -> Result<Self, RelayError> {
        if location.contains("://") {
            return Ok(Self::Url(Box::new(Remote::new(location)?)));
        }
        read_file(&location.into())?.log_skipped();
        Ok(Self::File(location.into()))
    }

    /// Whether one of the issuer's keys passes `test`.
    pub fn any(&self, test: impl Fn(&Key) -> bool) -> Result<bool, Refusal> {
        match self {
            Self::File(path) => read_file(path).map(|set| set.keys.iter().any(test)).map_err(|error| {
                tracing::error!(%error, "cannot read the JWKS");
                unavailable()
            }),
            Self::Url(remote) => {
                let passes = |age: Duration| remote.keys(age).is_some_and(|keys| keys.iter().any(&test));
                if passes(FRESH_FOR) {
                    return Ok(true);
                }
                let is_reachable = remote.refresh();
                let is_known = passes(USABLE_FOR);
                if is_known || is_reachable { Ok(is_known) } else { Err(unavailable()) }
            }
        }
    }
}

impl Remote {
    fn new(location: &str) -> Result<Self, RelayError> {
        let (url, agent) = crate::http::client("JWKS", location, FETCH_TIMEOUT)?;
        Ok(Self { url, agent, fetched: Mutex::default(), attempted: Mutex::default() })
    }

    fn keys(&self, no_older_than: Duration) -> Option<Arc<Vec<Key>>> {
        self.fetched.lock().clone().filter(|(at, _)| at.elapsed() < no_older_than).map(|(_, keys)| keys)
    }

    /// Fetches, unless that was just tried. Returns whether the issuer answered.
    fn refresh(&self) -> bool {
        let mut attempted = self.attempted.lock();
        if let Some((_, worked)) = attempted.filter(|(at, _)| at.elapsed() < BETWEEN_FETCHES) {
            return worked;
        }
        let set = self.fetch().inspect(KeySet::log_skipped);
        *attempted = Some((Instant::now(), set.is_ok()));
        set.map(|set| *self.fetched.lock() = Some((Instant::now(), Arc::new(set.keys))))
            .inspect_err(|error| tracing::error!(%error, "cannot fetch the JWKS"))
            .is_ok()
    }

    /// Follows no redirect: the operator chose whom to trust, and that it be over TLS.
    fn fetch(&self) -> Result<KeySet, String> {
        let mut response = self.agent.get(&self.url).call().map_err(|error| error.to_string())?;
        let status = response.status();
        if let Some(target) = response.headers().get(LOCATION).filter(|_| status.is_redirection()) {
            return Err(format!("the issuer redirects ({status}) to {target:?}; give the relay the final URL"));
        }
        if status.is_redirection() || status == StatusCode::NO_CONTENT {
            return Err(format!("the issuer answers {status}, with no keys"));
        }
        let body = response.body_mut().with_config().limit(JWKS_BYTES).read_to_vec();
        KeySet::parse(&body.map_err(|error| error.to_string())?)
    }
}
