//! A running relay, on threads of its own.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::sync::oneshot;

use crate::server::{self, Server};
use crate::storage::pieces::{self, Memory, Pieces};
use crate::{Config, DataDir, RelayError, S3Config};

/// How long stopping waits for the threads that draining left waiting on a server. They end at their own deadlines.
const STRAGGLERS_TIMEOUT: Duration = Duration::from_secs(2);

type OpenPieces = fn(&DataDir, Option<&S3Config>) -> Result<Arc<dyn Pieces>, RelayError>;

/// A relay running in this process. Dropping it stops it.
///
/// Its calls block and need no runtime, and they work inside tokio too.
pub struct Relay {
    started: Started,
    running: Mutex<Option<(oneshot::Sender<()>, JoinHandle<()>)>>,
    _temporary: Option<TempDir>,
}

struct Started {
    address: SocketAddr,
    admin_address: Option<SocketAddr>,
    link: String,
}

impl Relay {
    /// Starts a relay on a free loopback port, with data that is deleted when it is dropped. Attachments stay in memory.
    pub fn ephemeral() -> Result<Self, RelayError> {
        let folder = TempDir::new().map_err(RelayError::file(&std::env::temp_dir()))?;
        let config = Config::new(folder.path(), (Ipv4Addr::LOCALHOST, 0).into());
        let mut relay = Self::start_with(config, |_, _| Ok(Arc::new(Memory::default())))?;
        relay._temporary = Some(folder);
        Ok(relay)
    }

    /// Starts a relay, and returns once it is listening.
    pub fn start(config: Config) -> Result<Self, RelayError> {
        Self::start_with(config, pieces::open)
    }

    fn start_with(config: Config, open_pieces: OpenPieces) -> Result<Self, RelayError> {
        let (on_start, outcome) = mpsc::channel();
        let (stop, stopped) = oneshot::channel();
        let thread = std::thread::Builder::new().name("triplicate-relay".into()).spawn(move || {
            if let Err(error) = run(config, open_pieces, |started| drop(on_start.send(Ok(started))), stopped) {
                let _ = on_start.send(Err(error));
            }
        });
        let thread = thread.map_err(RelayError::System)?;
        let started = outcome.recv().map_err(|error| RelayError::System(std::io::Error::other(error)))??;
        Ok(Self { started, running: Mutex::new(Some((stop, thread))), _temporary: None })
    }

    /// The link for devices on this machine, as it was at the start. [`DataDir::link`] makes one for any address.
    pub fn link(&self) -> String {
        self.started.link.clone()
    }

    /// The address that it listens on.
    pub fn address(&self) -> SocketAddr {
        self.started.address
    }

    /// Where it serves health, readiness and metrics, if it does.
    pub fn admin_address(&self) -> Option<SocketAddr> {
        self.started.admin_address
    }

    /// Finishes the requests under way, tells the devices, and returns once the port is free.
    pub fn stop(&self) {
        let mut running = self.running.lock();
        if let Some((stop, thread)) = running.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.stop();
    }
}

impl std::fmt::Debug for Relay {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Relay({})", self.address())
    }
}

fn run(
    config: Config,
    open_pieces: OpenPieces,
    on_start: impl FnOnce(Started),
    stopped: oneshot::Receiver<()>,
) -> Result<(), RelayError> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_name("triplicate-relay")
        .max_blocking_threads(server::THREADS)
        .enable_all()
        .build()
        .map_err(RelayError::System)?;
    let data = DataDir::create(&config.data_dir)?;
    let certificate = config.certificate.clone();
    let calls_servers = config.postgres.is_some() || config.s3.is_some() || config.wake.is_some();
    if config.postgres.is_some() && config.s3.is_none() {
        tracing::warn!(
            "attachments stay in this node's data folder, where other nodes cannot read them; with several, set --s3"
        );
    }
    let pieces = open_pieces(&data, config.s3.as_ref())?;
    let server = Server::bind(config, data.clone(), pieces, runtime.handle())?;
    let (address, admin_address) = server.addresses();
    let mut reachable = address;
    if address.ip().is_unspecified() {
        reachable.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    let link = data.link(&reachable.to_string(), &crate::LinkOptions::new().certificate(certificate.clone()))?;
    tracing::info!(%address, "listening");
    on_start(Started { address, admin_address, link });
    let _ = runtime.block_on(runtime.spawn(server.run(stopped)));
    if calls_servers {
        runtime.shutdown_timeout(STRAGGLERS_TIMEOUT);
    }
    Ok(())
}
