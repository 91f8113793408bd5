//! How to open a store.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use triplicate_merge::op::LEVEL;
use triplicate_protocol::crypto::Secret;
use triplicate_replica::file::location::Location;
use triplicate_replica::file::{rekey, restore, salvage};
use triplicate_replica::{Environment, Replica, contain};
use triplicate_sync::{Client, TokenProvider};
use triplicate_transport::{Dialer, Proxy, ProxyError, Roots};

use super::Store;
use crate::host::{Background, Host};
use crate::{Error, Result, Salvage};

/// Settings for opening a [`Store`].
///
/// ```
/// let store = triplicate::Options::new().paused(true).in_memory()?;
/// assert!(store.spaces()?.is_empty());
/// # Ok::<(), triplicate::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(crate) environment: Environment,
    pub(crate) seed: Option<[u8; 32]>,
    pub(crate) background: Background,
    encryption_key: Option<Secret>,
    creates: bool,
    is_paused: bool,
    token_provider: Option<TokenProvider>,
    /// `None` leaves it to the environment.
    proxy: Option<Result<Option<Proxy>, ProxyError>>,
    has_system_roots: bool,
    extra_roots: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        let clock =
            Arc::new(|| SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64));
        let environment = Environment {
            clock,
            effect_kinds: LEVEL,
            wrapping_key: None,
            encrypts: false,
            is_durable: true,
            disk: None,
        };
        Self {
            environment,
            seed: None,
            background: Background { connects: true, packs: true },
            encryption_key: None,
            creates: true,
            is_paused: false,
            token_provider: None,
            proxy: None,
            has_system_roots: false,
            extra_roots: Vec::new(),
        }
    }
}

impl std::fmt::Debug for Options {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Options")
            .field("create", &self.creates)
            .field("paused", &self.is_paused)
            .finish_non_exhaustive()
    }
}

impl Options {
    /// Creates the file if need be, commits durably, and syncs in the background.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether a missing file is created. If not, opening one fails with [`Error::NotFound`].
    pub fn create(self, creates: bool) -> Self {
        Self { creates, ..self }
    }

    /// Whether the store starts out [paused](Store::pause).
    pub fn paused(self, is_paused: bool) -> Self {
        Self { is_paused, ..self }
    }

    /// Whether a commit waits for the disk. If not, a power cut can lose the last commits, though a crash of the app cannot.
    pub fn durable(mut self, is_durable: bool) -> Self {
        self.environment.is_durable = is_durable;
        self
    }

    /// Whether history is packed in the background as it grows. If not, only [`Space::compact`](crate::Space::compact) packs.
    pub fn pack_in_background(mut self, packs: bool) -> Self {
        self.background.packs = packs;
        self
    }

    /// Encrypts the device's secrets with a key from the Keychain or Keystore. From then on the store opens only with it.
    ///
    /// This encrypts no records; `encryption_key` does. It also opens a store that was encrypted under the same key.
    pub fn wrapping_key(mut self, key: [u8; 32]) -> Self {
        self.environment.wrapping_key = Some(Secret::from_bytes(key));
        self
    }

    /// Encrypts the whole store, its log, temporary files and backups, with a random key from the Keychain or Keystore. It
    /// serves as the [wrapping key](Options::wrapping_key) too. Needs the `encryption` feature.
    ///
    /// Opening a plain store encrypts it, which takes room for a copy, and fails with [`Error::Busy`] while it is open elsewhere.
    ///
    /// ```
    /// # use triplicate::{Error, Options, Store};
    /// # let folder = tempfile::tempdir()?;
    /// # let (path, key) = (folder.path().join("shop.db"), [7; 32]);
    /// let store = Options::new().encryption_key(key).open(&path)?;
    /// assert_eq!(Store::open(&path).unwrap_err(), Error::WrongKey);
    /// # Ok::<(), Error>(())
    /// ```
    #[cfg(feature = "encryption")]
    pub fn encryption_key(self, key: [u8; 32]) -> Self {
        Self { encryption_key: Some(Secret::from_bytes(key)), ..self }
    }

    /// Supplies a fresh token, such as a JWT, whenever a relay must admit a space. It is given the relay's `host:port`.
    ///
    /// It runs on that relay's sync thread. `None` falls back on the link's own token.
    pub fn token_provider(self, provide: impl Fn(&str) -> Option<String> + Send + Sync + 'static) -> Self {
        Self { token_provider: Some(Arc::new(provide)), ..self }
    }

    /// The HTTP proxy to try beside the direct ways to a relay, as `http://HOST:PORT` or `http://USER:PASSWORD@HOST:PORT`, or
    /// `none`. By default, `HTTPS_PROXY` and `NO_PROXY` say. Opening fails with [`Error::InvalidInput`] if it is no such URL.
    pub fn proxy(self, url: &str) -> Self {
        Self { proxy: Some((url != "none").then(|| Proxy::parse(url)).transpose()), ..self }
    }

    /// Whether to trust the system's authorities as well as the web's, as a proxy that inspects TLS needs. A link that pins a
    /// certificate accepts no other. On iOS and Android they cannot be read: use [`Options::extra_roots`].
    pub fn system_roots(self, has_system_roots: bool) -> Self {
        Self { has_system_roots, ..self }
    }

    /// Trusts the authorities in this PEM text too, unless a link pins its certificate. Each call adds more. Opening fails
    /// with [`Error::InvalidInput`] if it holds none.
    pub fn extra_roots(mut self, pem: &str) -> Self {
        self.extra_roots.push(pem.to_owned());
        self
    }

    /// Opens the store in this file.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Store> {
        let (environment, dialer) = (self.keyed_environment()?, self.dialer()?);
        let location = Location::file(path.as_ref(), self.creates)?;
        if environment.encrypts {
            contain(|| rekey::encrypt(&location, &environment, system_random()?))?;
        }
        self.open_at(location, dialer)
    }

    /// Opens a new store that lasts as long as its handles. Its reads wait for other threads' writes.
    pub fn in_memory(self) -> Result<Store> {
        let dialer = self.dialer()?;
        self.open_at(Location::Memory(system_random()?), dialer)
    }

    /// Copies what can be read of a damaged store into a new file, unsent work first. The damaged file is not changed.
    ///
    /// The new store is the same device, and its first sync fetches what was lost from the relay. Feeds start over.
    /// Close the damaged store first.
    pub fn salvage(self, damaged: impl AsRef<Path>, new: impl AsRef<Path>) -> Result<Salvage> {
        let seed = self.seed()?;
        contain(|| salvage::salvage(damaged.as_ref(), new.as_ref(), self.keyed_environment()?, seed))
    }

    /// Makes the store at `store` equal to a [backup](Store::back_up), whether it is whole, damaged or missing. The backup is
    /// checked first, and is not changed. Fails with [`Error::Busy`] while any process has the store open.
    ///
    /// What it replaces may hold work that was never sent, so that is kept beside it. Returns that file, if there was one.
    pub fn restore(self, backup: impl AsRef<Path>, store: impl AsRef<Path>) -> Result<Option<PathBuf>> {
        let seed = self.seed()?;
        contain(|| restore::restore(backup.as_ref(), store.as_ref(), self.keyed_environment()?, seed))
    }

    /// Changes a store's key from the one in these options, whether that encrypts all of it or only its secrets. Fails with
    /// [`Error::Busy`] while any process has the store open.
    ///
    /// Keep both keys until it returns: after a kill, the store is whole under one of them. Backups keep the key that they had.
    pub fn rekey(self, store: impl AsRef<Path>, new_key: [u8; 32]) -> Result<()> {
        let (environment, new_key) = (self.keyed_environment()?, Secret::from_bytes(new_key));
        contain(|| rekey::change(store.as_ref(), &environment, &new_key, self.seed()?))
    }

    fn keyed_environment(&self) -> Result<Environment> {
        let environment = self.environment.clone();
        match (&self.encryption_key, &environment.wrapping_key) {
            (None, _) => Ok(environment),
            (Some(key), Some(other)) if key.expose() != other.expose() => {
                Err(Error::InvalidInput("a store has one key, and the encryption and wrapping keys differ".to_owned()))
            }
            (Some(key), _) => Ok(Environment { wrapping_key: Some(key.clone()), encrypts: true, ..environment }),
        }
    }

    fn dialer(&self) -> Result<Dialer> {
        let proxy = self.proxy.clone().unwrap_or_else(|| Ok(Proxy::from_environment()));
        let proxy = proxy.map_err(|problem| Error::InvalidInput(format!("the proxy {problem}")))?;
        let mut roots = Roots::default();
        if self.has_system_roots {
            roots.add_system();
        }
        for pem in &self.extra_roots {
            roots.add_pem(pem).map_err(|error| Error::InvalidInput(error.to_string()))?;
        }
        Ok(Dialer { proxy, roots })
    }

    fn seed(&self) -> Result<[u8; 32]> {
        self.seed.map_or_else(system_random, Ok)
    }

    fn open_at(self, location: Location, dialer: Dialer) -> Result<Store> {
        let seed = self.seed()?;
        let replica = Replica::open(location, self.keyed_environment()?, seed)?;
        let client = Client::new(replica, self.is_paused, self.token_provider);
        let store = Store::over(Host::new(client, self.background, dialer));
        store.host().start_if_wanted()?;
        Ok(store)
    }
}

fn system_random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| Error::Io(format!("the system has no randomness to give: {error}")))?;
    Ok(bytes)
}
