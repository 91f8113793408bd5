//! The relay's UDP socket, and passing each datagram to its connection.
//!
//! This and `peer` drive `quinn-proto` directly. Quinn's own driver keeps a queue of 7 KB or more and a buffer for sending
//! with each connection, which is a third of what a quiet device costs.

use std::collections::HashMap;
use std::future::poll_fn;
use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Instant;

use bytes::BytesMut;
use parking_lot::Mutex;
use quinn::AsyncUdpSocket;
use quinn::udp::{self, RecvMeta};
use quinn_proto::{
    ConnectionEvent, ConnectionHandle, DatagramEvent, EcnCodepoint, EndpointConfig, EndpointEvent, ServerConfig,
    Transmit,
};
use tokio::sync::{Notify, mpsc, watch};

use super::peer::Peer;
use crate::{TransportError, quic};

/// The most that the system hands over as one, when it joins datagrams.
const RECEIVED_BYTES: usize = 64 << 10;
/// Twice what an honest peer can have under way. Any more are dropped, as a full socket would.
const WAITING_DATAGRAMS: usize = 4096;

pub(super) struct Endpoint {
    pub socket: Arc<dyn AsyncUdpSocket>,
    routes: Mutex<Routes>,
    is_empty: watch::Sender<bool>,
    is_closing: AtomicBool,
}

struct Routes {
    protocol: quinn_proto::Endpoint,
    inboxes: HashMap<ConnectionHandle, Arc<Inbox>>,
}

/// What waits for one connection's task. It takes no memory while it is empty.
#[derive(Default)]
pub(super) struct Inbox {
    pub datagrams: Mutex<Vec<ConnectionEvent>>,
    pub bell: Notify,
}

impl Endpoint {
    /// It serves until the receiver of calls is dropped and the last connection has ended.
    pub fn start(
        socket: Arc<dyn AsyncUdpSocket>,
        config: EndpointConfig,
        server: ServerConfig,
    ) -> (Arc<Self>, mpsc::UnboundedReceiver<Call>) {
        let protocol = quinn_proto::Endpoint::new(config.into(), Some(server.into()), !socket.may_fragment(), None);
        let routes = Mutex::new(Routes { protocol, inboxes: HashMap::new() });
        let endpoint = Arc::new(Self { socket, routes, is_empty: watch::Sender::new(true), is_closing: false.into() });
        // The server's settings bound the calls that are unanswered.
        let ((calls, waiting), serving) = (mpsc::unbounded_channel(), endpoint.clone());
        tokio::spawn(async move {
            let unused = async {
                calls.closed().await;
                serving.emptied().await;
            };
            tokio::select! {
                error = serving.receive(&calls) => tracing::error!(%error, "cannot receive UDP, so only WebSocket is served"),
                () = unused => {}
            }
        });
        (endpoint, waiting)
    }

    async fn receive(self: &Arc<Self>, calls: &mpsc::UnboundedSender<Call>) -> io::Error {
        let mut memory = vec![0; udp::BATCH_SIZE * RECEIVED_BYTES];
        let mut buffers = Vec::from_iter(memory.chunks_mut(RECEIVED_BYTES).map(IoSliceMut::new));
        let mut metas = [RecvMeta::default(); udp::BATCH_SIZE];
        loop {
            let count = match poll_fn(|cx| self.socket.poll_recv(cx, &mut buffers, &mut metas)).await {
                Ok(count) => count,
                // Windows reports so that some earlier datagram found no one.
                Err(error) if error.kind() == io::ErrorKind::ConnectionReset => continue,
                Err(error) => return error,
            };
            let now = Instant::now();
            for (buffer, meta) in buffers.iter().zip(&metas).take(count) {
                let mut joined = BytesMut::from(&buffer[..meta.len]);
                while !joined.is_empty() {
                    let datagram = joined.split_to(meta.stride.clamp(1, joined.len()));
                    if let Some(call) = self.route(datagram, meta, now) {
                        drop(calls.send(call));
                    }
                }
            }
            if count == udp::BATCH_SIZE {
                tokio::task::yield_now().await;
            }
        }
    }

    fn route(self: &Arc<Self>, datagram: BytesMut, meta: &RecvMeta, now: Instant) -> Option<Call> {
        let (mut routes, mut bytes) = (self.routes.lock(), Vec::new());
        let mark = meta.ecn.and_then(|mark| EcnCodepoint::from_bits(mark as u8));
        match routes.protocol.handle(now, meta.addr, meta.dst_ip, mark, datagram, &mut bytes)? {
            DatagramEvent::ConnectionEvent(handle, event) => {
                let inbox = routes.inboxes.get(&handle)?;
                let mut datagrams = inbox.datagrams.lock();
                if datagrams.len() < WAITING_DATAGRAMS {
                    datagrams.push(event);
                }
                drop(datagrams);
                inbox.bell.notify_one();
            }
            DatagramEvent::Response(answer) => self.send_or_lose(&answer, &bytes),
            DatagramEvent::NewConnection(incoming) => {
                let (peer, is_proven) = (incoming.remote_address(), incoming.remote_address_validated());
                return Some(Call { peer, is_proven, endpoint: self.clone(), incoming: Some(Box::new(incoming)) });
            }
        }
        None
    }

    fn try_send(&self, transmit: &Transmit, bytes: &[u8]) -> io::Result<()> {
        self.socket.try_send(&udp::Transmit {
            destination: transmit.destination,
            ecn: transmit.ecn.and_then(|mark| udp::EcnCodepoint::from_bits(mark as u8)),
            contents: &bytes[..transmit.size],
            segment_size: transmit.segment_size,
            src_ip: transmit.src_ip,
        })
    }

    /// For an answer outside any connection. A peer that does not get it asks again.
    fn send_or_lose(&self, transmit: &Transmit, bytes: &[u8]) {
        drop(self.try_send(transmit, bytes));
    }

    /// Waits while the socket is full. Any other failure is a lost packet.
    pub async fn send(&self, transmit: &Transmit, bytes: &[u8]) {
        while self.try_send(transmit, bytes).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
            let mut poller = self.socket.clone().create_io_poller();
            if poll_fn(|cx| poller.as_mut().poll_writable(cx)).await.is_err() {
                return;
            }
        }
    }

    /// Takes a connection's news, and may have some for it in turn.
    pub fn hear(&self, handle: ConnectionHandle, event: EndpointEvent) -> Option<ConnectionEvent> {
        self.routes.lock().protocol.handle_event(handle, event)
    }

    pub fn forget(&self, handle: ConnectionHandle) {
        let mut routes = self.routes.lock();
        routes.inboxes.remove(&handle);
        routes.protocol.handle_event(handle, EndpointEvent::drained());
        self.is_empty.send_replace(routes.inboxes.is_empty());
    }

    pub fn stop_accepting(&self) {
        self.routes.lock().protocol.set_server_config(None);
    }

    /// Has every connection close itself.
    pub fn close(&self) {
        self.is_closing.store(true, SeqCst);
        self.routes.lock().inboxes.values().for_each(|inbox| inbox.bell.notify_one());
    }

    pub fn is_closing(&self) -> bool {
        self.is_closing.load(SeqCst)
    }

    /// Returns once there is no connection.
    pub async fn emptied(&self) {
        drop(self.is_empty.subscribe().wait_for(|is_empty| *is_empty).await);
    }
}

/// The first packet of a connection. Dropping it refuses it.
pub(super) struct Call {
    pub peer: SocketAddr,
    /// Whether the peer has shown that the address is its own.
    pub is_proven: bool,
    endpoint: Arc<Endpoint>,
    /// `None` once it is answered.
    incoming: Option<Box<quinn_proto::Incoming>>,
}

impl Call {
    /// Has the peer call again, with proof of its address.
    pub fn ask_for_proof(mut self) {
        let (Some(incoming), mut bytes) = (self.incoming.take(), Vec::new()) else { return };
        let retry = self.endpoint.routes.lock().protocol.retry(*incoming, &mut bytes);
        match retry {
            Ok(retry) => self.endpoint.send_or_lose(&retry, &bytes),
            Err(refused) => self.incoming = Some(Box::new(refused.into_incoming())),
        }
    }

    pub fn accept(mut self) -> Result<Arc<Peer>, TransportError> {
        let (incoming, mut bytes) = (self.incoming.take().ok_or(TransportError::Closed)?, Vec::new());
        let mut routes = self.endpoint.routes.lock();
        match routes.protocol.accept(*incoming, Instant::now(), &mut bytes, None) {
            Ok((handle, connection)) => {
                let inbox = routes.inboxes.entry(handle).or_default().clone();
                self.endpoint.is_empty.send_replace(false);
                drop(routes);
                Ok(Peer::start(self.endpoint.clone(), handle, inbox, connection))
            }
            Err(failure) => {
                failure.response.iter().for_each(|answer| self.endpoint.send_or_lose(answer, &bytes));
                Err(quic::ended(failure.cause))
            }
        }
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        if let (Some(incoming), mut bytes) = (self.incoming.take(), Vec::new()) {
            let refusal = self.endpoint.routes.lock().protocol.refuse(*incoming, &mut bytes);
            self.endpoint.send_or_lose(&refusal, &bytes);
        }
    }
}
