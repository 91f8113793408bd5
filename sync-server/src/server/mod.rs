//! Sockets, threads and timers around the state machine.

mod admin;
mod appender;
mod census;
mod connection;
mod gate;
mod hub;
mod metrics;
mod transfers;
mod upkeep;
#[cfg(feature = "wake")]
mod waking;
#[cfg(feature = "wake")]
mod webhook;
mod worker;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use appender::Appender;
use census::Census;
use gate::ConfiguredGate;
use hub::{Dismissal, Hub};
use metrics::Metrics;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinSet;
use triplicate_transport::Budget;
use triplicate_transport::server::{CertificateSlot, Incoming, Listener};

use crate::machine::{Node, Output};
use crate::storage::Storage;
use crate::storage::pieces::Pieces;
use crate::{CertificateFiles, Config, DataDir, RelayError};

/// Reads and writes have threads of their own, so that neither waits behind the other.
const READING_THREADS: usize = 16;
/// Most of these only wait for a shared fsync.
const WRITING_THREADS: usize = 128;
/// Attachments have theirs too. Most of these wait for the disk or the bucket.
const TRANSFER_THREADS: usize = 128;
/// And so do posts to the webhook, so that a slow one holds up nothing else.
const POSTING_THREADS: usize = 32;
pub(crate) const THREADS: usize = READING_THREADS + WRITING_THREADS + TRANSFER_THREADS + POSTING_THREADS + 12;
/// Callers over a limit that are being told so. Any more are dropped without a word.
const REFUSALS_AT_ONCE: usize = 256;
const CERTIFICATE_CHECKS: Duration = Duration::from_secs(1);

struct Shared {
    config: Config,
    storage: Arc<dyn Storage>,
    node: Arc<Node>,
    appender: Appender,
    hub: Arc<Hub>,
    metrics: Metrics,
    buffers: Arc<Budget>,
    reading: Semaphore,
    writing: Semaphore,
    transferring: Arc<Semaphore>,
    /// How many of those threads one connection may have.
    lanes: usize,
    is_draining: AtomicBool,
}

impl Shared {
    /// Tells the other nodes and the operator what came of an input.
    fn report(&self, output: &Output) {
        if let Some(space) = output.changed {
            self.storage.announce(space);
        }
        if let Some(error) = &output.storage_error {
            tracing::error!(%error, "storage failed");
            self.metrics.count_storage_error();
        }
        output.replies.iter().for_each(|reply| self.metrics.count_reply(reply));
    }
}

pub(crate) struct Server {
    shared: Arc<Shared>,
    listener: Listener,
    admin_address: Option<SocketAddr>,
    census: Arc<Census>,
    connections: JoinSet<()>,
    refusals: JoinSet<()>,
}

impl Server {
    /// Opens the storage and binds the ports. This blocks, so call it outside `runtime`.
    pub fn bind(config: Config, data: DataDir, pieces: Arc<dyn Pieces>, runtime: &Handle) -> Result<Self, RelayError> {
        let (secret, hub) = (data.secret()?, Hub::new());
        let certificate = CertificateSlot::new(data.certificate(config.certificate.as_ref())?);
        let gate = ConfiguredGate::new(&config, data.clone(), certificate.clone())?;
        #[cfg(feature = "wake")]
        let webhook = config.wake.as_ref().map(webhook::Webhook::new).transpose()?;
        #[cfg(not(feature = "wake"))]
        if config.wake.is_some() {
            return Err(RelayError::Setting("this relay was built without the `wake` feature".into()));
        }
        let storage = crate::storage::open(&data, config.postgres.as_ref(), Some(hub.clone()))?;

        let _inside = runtime.enter();
        let listen_error = |address| move |source| RelayError::Listen { address, source };
        let listener =
            Listener::bind(config.listen, certificate.clone(), &secret).map_err(listen_error(config.listen))?;
        let admin =
            config.admin_listen.map(|address| bind_admin(address).map_err(listen_error(address))).transpose()?;
        if let Some(files) = config.certificate.clone() {
            runtime.spawn(reload_certificate(files, certificate.clone()));
        }

        let shared = Arc::new(Shared {
            lanes: pieces.width(),
            node: Node::new(storage.clone(), pieces, Arc::new(gate), secret, config.limits.clone()),
            appender: Appender::start(storage.clone(), runtime),
            buffers: Budget::new(config.limits.buffer_bytes),
            config,
            storage,
            hub,
            metrics: Metrics::default(),
            reading: Semaphore::new(READING_THREADS),
            writing: Semaphore::new(WRITING_THREADS),
            transferring: Arc::new(Semaphore::new(TRANSFER_THREADS)),
            is_draining: AtomicBool::new(false),
        });
        runtime.spawn(upkeep::run(shared.clone(), upkeep::drop_history));
        runtime.spawn(upkeep::run(shared.clone(), upkeep::sweep));
        runtime.spawn(upkeep::run(shared.clone(), upkeep::store_visits));
        #[cfg(feature = "wake")]
        if let Some(webhook) = webhook {
            waking::start(&shared, webhook);
        }
        let admin_address = admin.map(|(listener, address)| {
            tracing::info!(admin = %address, "serving health and metrics");
            runtime.spawn(admin::serve(shared.clone(), listener));
            address
        });
        Ok(Self {
            shared,
            listener,
            admin_address,
            census: Arc::default(),
            connections: JoinSet::new(),
            refusals: JoinSet::new(),
        })
    }

    /// The public address and the private one.
    pub fn addresses(&self) -> (SocketAddr, Option<SocketAddr>) {
        (self.listener.address(), self.admin_address)
    }

    /// Serves until `stopped`, then drains.
    pub async fn run(mut self, mut stopped: oneshot::Receiver<()>) {
        loop {
            tokio::select! {
                incoming = self.listener.accept() => self.answer(incoming),
                Some(_) = self.connections.join_next() => {}
                Some(_) = self.refusals.join_next() => {}
                _ = &mut stopped => break,
            }
        }
        tracing::info!(connections = self.connections.len(), "draining");
        self.shared.is_draining.store(true, Relaxed);
        let remaining = self.listener.stop_accepting();
        self.shared.hub.dismiss(Dismissal::Stopping);
        let drained = async { while self.connections.join_next().await.is_some() {} };
        let _ = tokio::time::timeout(self.shared.config.drain_timeout, drained).await;
        remaining.close().await;
        tracing::info!("stopped");
    }

    fn answer(&mut self, incoming: Incoming) {
        let (shared, limits) = (self.shared.clone(), &self.shared.config.limits);
        // A forged UDP address must not use up a real one's places, nor the last of the relay's.
        let needs_proof = limits.connections_per_address.is_some() || self.census.total() > limits.connections / 4 * 3;
        let Some(incoming) = (if needs_proof { incoming.with_proven_address() } else { Some(incoming) }) else {
            return;
        };
        match self.census.admit(incoming.peer().ip(), limits) {
            Ok(seat) => {
                let (incoming, dismissals) = (Box::new(incoming), shared.hub.dismissals());
                self.connections.spawn(async move {
                    connection::serve(shared, incoming, dismissals).await;
                    drop(seat);
                });
            }
            Err(refusal) if self.refusals.len() < REFUSALS_AT_ONCE => {
                self.refusals.spawn(connection::refuse(shared, incoming, refusal));
            }
            Err(_) => {}
        }
    }
}

fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}

fn bind_admin(address: SocketAddr) -> std::io::Result<(TcpListener, SocketAddr)> {
    let listener = std::net::TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    Ok((TcpListener::from_std(listener)?, address))
}

/// Keeps the old certificate while the files are unusable, as they are between the writing of one and the other.
async fn reload_certificate(files: CertificateFiles, slot: Arc<CertificateSlot>) {
    let mut last_problem = None;
    loop {
        tokio::time::sleep(CERTIFICATE_CHECKS).await;
        let files = files.clone();
        let Ok(loaded) = tokio::task::spawn_blocking(move || files.load()).await else { return };
        let problem = loaded.as_ref().err().map(RelayError::to_string);
        match loaded {
            Ok(certificate) if certificate != slot.current() => {
                tracing::info!(fingerprint = %certificate.fingerprint(), "loaded a new certificate");
                slot.replace(certificate);
            }
            Err(error) if problem != last_problem => tracing::warn!(%error, "keeping the old certificate"),
            _ => {}
        }
        last_problem = problem;
    }
}
