//! Gives sessions their sockets and their clock, on threads that the store owns.
//!
//! One thread runs the network. Each connection's session runs on another, since it waits for the disk.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::sync::{mpsc, watch};
use tokio::task::spawn_blocking;
use triplicate_protocol::codec;
use triplicate_protocol::link::RelayAddress;
use triplicate_protocol::wire::{Reply, Request};
use triplicate_replica::contain;
use triplicate_replica::remotes::uploads;
use triplicate_sync::backoff::{Backoff, EAGER, PATIENT};
use triplicate_sync::transfers::Transfers;
use triplicate_sync::{Conversation, Routes, Session};
use triplicate_transport::{Dialer, Pulse, TransportError, TransportKind};

use super::waiting::AbortOnDrop;
use super::{Host, targets};
use crate::{Connection, Error, Result, SpaceId};

/// All that a stuck name lookup or token provider may add to closing a store.
const SHUTDOWN_PATIENCE: Duration = Duration::from_millis(500);
/// For this long, unsent work is as good a reason to try often as a caller who waits. Then the battery comes first.
const SHORT_OUTAGE: Duration = Duration::from_secs(60);
/// A QUIC connection that falls silent within this is followed by one that tries WebSocket first.
const QUIC_TRIAL: Duration = Duration::from_secs(120);

pub(super) struct Driver {
    pub handle: Handle,
    thread: JoinHandle<()>,
}

impl Driver {
    /// In a host that does not connect, it only keeps time.
    pub fn start(host: Arc<Host>) -> Result<Self> {
        let (started, handle) = std::sync::mpsc::channel();
        // The runtime is made and dropped on its own thread, since tokio allows neither inside the app's runtime.
        let thread = std::thread::Builder::new().name("triplicate-net".to_owned()).spawn(move || {
            match tokio::runtime::Builder::new_current_thread().enable_all().thread_name("triplicate-sync").build() {
                Ok(runtime) => {
                    drop(started.send(Ok(runtime.handle().clone())));
                    runtime.block_on(supervise(host));
                    runtime.shutdown_timeout(SHUTDOWN_PATIENCE);
                }
                Err(error) => drop(started.send(Err(error))),
            }
        })?;
        Ok(Self { handle: handle.recv().map_err(|error| Error::Internal(error.to_string()))??, thread })
    }

    pub fn join(self) {
        if self.thread.thread().id() != std::thread::current().id() {
            drop(self.thread.join());
        }
    }
}

/// The tasks of each relay that should be connected.
#[derive(Default)]
struct Links(BTreeMap<RelayAddress, [AbortOnDrop; 2]>);

impl Links {
    /// `rerouted` is what refreshing the routes returned.
    fn follow(&mut self, host: &Arc<Host>, routes: &Routes, rerouted: Vec<(SpaceId, bool)>) {
        self.0.retain(|relay, _| routes.spaces_on(relay).next().is_some());
        for (space, had_route) in rerouted {
            if had_route && !routes.relays_of(space).iter().any(|relay| self.0.contains_key(relay)) {
                host.client.post_status(space, |status| {
                    (status.connection, status.is_caught_up) = (Connection::Connecting, false)
                });
            }
        }
        for relay in routes.relays() {
            host.watch_other_processes();
            self.0.entry(relay.clone()).or_insert_with(|| {
                let session = tokio::spawn(stay_connected::<Session>(host.clone(), relay.clone()));
                [session, tokio::spawn(stay_connected::<Transfers>(host.clone(), relay.clone()))].map(AbortOnDrop)
            });
        }
    }
}

async fn supervise(host: Arc<Host>) {
    let mut changes = host.subscribe();
    let (mut links, mut routes, mut keeper, mut network_seen) = (Links::default(), Routes::default(), None, 0);
    while host.replica.check_open().is_ok() {
        let network = host.networks.load(Ordering::SeqCst);
        if std::mem::replace(&mut network_seen, network) != network {
            links.0.clear();
            routes.doubt();
        }
        if host.background.connects && !routes.is_current(&host.client) {
            let asker = host.clone();
            let asked = spawn_blocking(move || {
                let _busy = asker.in_background();
                let found = targets::has_targets(&asker).and_then(|has| Ok((routes.refresh(&asker.client)?, has)));
                (routes, found)
            });
            let found;
            (routes, found) =
                asked.await.unwrap_or_else(|error| (Routes::default(), Err(Error::Internal(error.to_string()))));
            match found {
                Ok((rerouted, has_targets)) => {
                    links.follow(&host, &routes, rerouted);
                    if has_targets && keeper.is_none() {
                        let host = host.clone();
                        keeper = Some(spawn_blocking(move || Handle::current().block_on(targets::keep(host))));
                    }
                }
                Err(Error::Closed) => break,
                Err(problem) => {
                    tracing::warn!(%problem, "cannot read which relays to connect to");
                    drop(tokio::time::timeout(EAGER, changes.changed()).await);
                    continue;
                }
            }
        }
        drop(changes.changed().await);
    }
    drop(links);
    // Lets the aborted connections say goodbye, so the relay need not wait for them to time out.
    for _ in 0..4 {
        tokio::task::yield_now().await;
    }
}

/// A kind of connection that a host keeps to each relay.
pub(super) trait Caller: Conversation + 'static {
    /// Returns once there is a reason to connect.
    fn until_needed(host: &Arc<Host>, relay: &RelayAddress) -> impl Future<Output = ()> + Send;

    /// Tells those whom it concerns why there is no connection. Returns whether there is work to send.
    fn report_disconnection(host: &Host, relay: &RelayAddress, problem: &Error) -> bool;
}

async fn stay_connected<C: Caller>(host: Arc<Host>, relay: RelayAddress) {
    let mut backoff = Backoff::starting_at(Duration::from_millis(100));
    let (mut first, mut successor, mut last_useful) = (TransportKind::Quic, None, Instant::now());
    loop {
        let hurries = host.hurries.load(Ordering::SeqCst);
        let connected = match successor.take() {
            Some(connection) => Ok(connection),
            None => {
                C::until_needed(&host, &relay).await;
                let warn = |error| report::<C>(&host, &relay, problem_of(error));
                let first = std::mem::replace(&mut first, TransportKind::Quic);
                host.dialer.connect(first, &relay, |error| async move { _ = warn(error).await }).await
            }
        };
        let (problem, was_useful) = match connected {
            Ok(connection) => {
                let (pulse, started, (waiting, is_waiting)) =
                    (connection.pulse(), Instant::now(), watch::channel(true));
                let ended = tokio::select! {
                    ended = converse::<C>(host.clone(), relay.clone(), connection, waiting) => ended,
                    connection = successor_of(&host.dialer, pulse.as_ref(), started, &relay, is_waiting) => {
                        tracing::debug!(%relay, "replacing a silent connection");
                        successor = Some(connection);
                        continue;
                    }
                };
                if pulse.is_some() && ended.0 == Err(problem_of(TransportError::TimedOut)) {
                    first = first_after_silence(started);
                }
                match ended {
                    (Err(problem), was_useful) => (problem, was_useful),
                    (Ok(()), _) => {
                        backoff.reset();
                        last_useful = Instant::now();
                        continue;
                    }
                }
            }
            Err(error) => (problem_of(error), false),
        };
        let has_work = report::<C>(&host, &relay, problem).await;
        if was_useful {
            backoff.reset();
            last_useful = Instant::now();
        }
        let is_awaited = !host.client.awaited().is_empty();
        let is_eager = is_awaited || (has_work && last_useful.elapsed() < SHORT_OUTAGE);
        let pause = backoff.next(if is_eager { EAGER } else { PATIENT }, host.replica.random());
        let mut changes = host.subscribe();
        let hurried =
            async { while host.hurries.load(Ordering::SeqCst) == hurries && changes.changed().await.is_ok() {} };
        drop(tokio::time::timeout(pause, hurried).await);
    }
}

/// Returns whether there is work to send.
async fn report<C: Caller>(host: &Arc<Host>, relay: &RelayAddress, problem: Error) -> bool {
    tracing::debug!(%relay, %problem, "not connected");
    let (host, relay) = (host.clone(), relay.clone());
    spawn_blocking(move || C::report_disconnection(&host, &relay, &problem)).await.unwrap_or(false)
}

/// Some networks let a QUIC handshake through and drop what follows. QUIC would win every race.
fn first_after_silence(quic_started: Instant) -> TransportKind {
    if quic_started.elapsed() < QUIC_TRIAL { TransportKind::WebSocket } else { TransportKind::Quic }
}

/// A connection to use in place of one that falls silent while the session is waiting. An idle one is left in peace.
async fn successor_of(
    dialer: &Dialer,
    pulse: Option<&Pulse>,
    started: Instant,
    relay: &RelayAddress,
    mut is_waiting: watch::Receiver<bool>,
) -> triplicate_transport::Connection {
    while let Some(pulse) = pulse
        && is_waiting.wait_for(|is_waiting| *is_waiting).await.is_ok()
    {
        tokio::select! {
            connection = pulse.successor(dialer, first_after_silence(started), relay) => return connection,
            _ = is_waiting.changed() => {}
        }
    }
    std::future::pending().await
}

impl Caller for Session {
    async fn until_needed(_: &Arc<Host>, _: &RelayAddress) {}

    fn report_disconnection(host: &Host, relay: &RelayAddress, problem: &Error) -> bool {
        let (_busy, mut has_work) = (host.in_background(), false);
        for space in host.routes().unwrap_or_default().spaces_on(relay) {
            let is_current = host.replica.trust(space).is_ok_and(|trust| trust.address() == Some(relay));
            host.client.post_status(space, |status| match is_current {
                true => status.go_offline(problem.clone(), status.asks),
                false => status.is_old_relay_silent = true,
            });
            let has_unsent = || host.replica.read_space(space, |sql, space| uploads::has_unsent(sql, space, i64::MAX));
            has_work = has_work || (is_current && has_unsent() == Ok(true));
        }
        has_work
    }
}

/// Runs one connection to its end, and says why it ended and whether it had worked.
async fn converse<C: Caller>(
    host: Arc<Host>,
    relay: RelayAddress,
    connection: triplicate_transport::Connection,
    waiting: watch::Sender<bool>,
) -> (Result<()>, bool) {
    let triplicate_transport::Connection { mut sender, mut receiver, kind } = connection;
    // The protocol bounds what is unanswered, so the outgoing queue needs no bound of its own.
    let (outgoing, mut to_send) = mpsc::unbounded_channel();
    let (received, incoming) = mpsc::channel(1);
    let network = host.networks.load(Ordering::SeqCst);
    let mut session = spawn_blocking(move || {
        let mut was_useful = false;
        let ended = contain(|| run::<C>(host, relay, (kind, network), incoming, outgoing, waiting, &mut was_useful));
        (ended, was_useful)
    });
    // If writing fails, reading finds the same failure, after any last words from the relay.
    let writing = async {
        while let Some(frame) = to_send.recv().await
            && sender.send(frame).await.is_ok()
        {}
    };
    let reading = async {
        loop {
            let frame = receiver.recv().await;
            let is_last = frame.is_err();
            if received.send(frame).await.is_err() || is_last {
                break;
            }
        }
    };
    let ended = tokio::select! {
        ended = &mut session => ended,
        _ = async { tokio::join!(writing, reading) } => session.await,
    };
    ended.unwrap_or_else(|error| (Err(Error::Internal(error.to_string())), false))
}

fn run<C: Caller>(
    host: Arc<Host>,
    relay: RelayAddress,
    (kind, network): (TransportKind, u64),
    mut incoming: mpsc::Receiver<Result<Vec<u8>, TransportError>>,
    outgoing: mpsc::UnboundedSender<Vec<u8>>,
    waiting: watch::Sender<bool>,
    was_useful: &mut bool,
) -> Result<()> {
    let (runtime, started) = (Handle::current(), Instant::now());
    let mut changes = host.subscribe();
    let send = &mut |request: Request| drop(outgoing.send(codec::encode(&request)));
    let transport = if kind == TransportKind::Quic { "quic" } else { "websocket" };
    let mut session = C::start(host.client.clone(), relay, transport, send);
    let mut frame: Option<Result<Vec<u8>, TransportError>> = None;
    // The queue closes when the connection's task is aborted.
    while !outgoing.is_closed() {
        let busy = host.in_background();
        if host.networks.load(Ordering::SeqCst) != network {
            return Err(Error::Offline("the network has changed".to_owned()));
        }
        if let Some(frame) = frame {
            let reply = Reply::decode(&frame.map_err(problem_of)?)
                .map_err(|error| Error::BadRelay(format!("the relay sent a {error}")))?;
            session.receive(reply, started.elapsed(), send)?;
        }
        changes.mark_unchanged();
        host.replica.check_open()?;
        let wake_at = session.poll(started.elapsed(), send)?.map(|time| started + time);
        *was_useful |= session.is_useful();
        if session.is_over() {
            return Ok(());
        }
        waiting.send_if_modified(|was_waiting| std::mem::replace(was_waiting, session.is_waiting()) != *was_waiting);
        drop(busy);
        frame = runtime.block_on(async {
            tokio::select! {
                biased;
                frame = incoming.recv() => frame.ok_or(Error::Closed).map(Some),
                _ = changes.changed() => Ok(None),
                () = async { tokio::time::sleep_until(wake_at.unwrap_or(started).into()).await }, if wake_at.is_some() => Ok(None),
            }
        })?;
    }
    Err(Error::Closed)
}

fn problem_of(error: TransportError) -> Error {
    match error {
        TransportError::WrongCertificate => Error::BadRelay(error.to_string()),
        _ => Error::Offline(error.to_string()),
    }
}
