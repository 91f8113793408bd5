//! A device's UDP socket, watched for sends that keep failing or go unanswered.
//!
//! Quinn treats a failed send as a lost packet, so a socket that the system has broken (EPIPE after an iOS resume, EIO on
//! some Android kernels) would look like a silent network until the idle timeout.

use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use quinn::udp::{RecvMeta, Transmit, UdpSocketState};
use quinn::{AsyncUdpSocket, Endpoint, UdpPoller};
use socket2::{Domain, SockRef, Type};
use tokio::io::Interest;
use tokio::sync::Notify;

use crate::TransportError;

pub(crate) const CANNOT_SEND: &str = "UDP packets cannot be sent";
/// More than can be mere acknowledgements, which get no answer.
const UNANSWERED_SENDS: u32 = 4;
/// A relay that ignores retransmissions for this long is gone; there is no need to wait out the idle timeout.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(if cfg!(test) { 5 } else { 12 });
/// Doubtful failures in a row that mean a broken socket.
const FAILURES_IN_A_ROW: u32 = 6;
/// A burst must fit while its reader is busy. The system may grant less.
const BUFFER_BYTES: usize = 4 << 20;

/// Some Android kernels fail every send that marks congestion, and offloading segments breaks on others.
const SENDS_PLAINLY: bool = cfg!(target_os = "android");

/// Makes a socket from which the address can be reached.
pub(crate) type Binder = Arc<dyn Fn(SocketAddr) -> io::Result<std::net::UdpSocket> + Send + Sync>;

pub(crate) fn bind_towards(target: SocketAddr) -> io::Result<std::net::UdpSocket> {
    bind(if target.is_ipv4() { (Ipv4Addr::UNSPECIFIED, 0).into() } else { (Ipv6Addr::UNSPECIFIED, 0).into() })
}

pub(crate) fn bind(address: SocketAddr) -> io::Result<std::net::UdpSocket> {
    let socket = dual_stack(address, Type::DGRAM)?;
    let _ = socket.set_recv_buffer_size(BUFFER_BYTES);
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// A non-blocking socket that, if it is IPv6, takes IPv4 too where the system allows.
pub(crate) fn dual_stack(address: SocketAddr, kind: Type) -> io::Result<socket2::Socket> {
    let socket = socket2::Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        let _ = socket.set_only_v6(false);
    }
    socket.set_nonblocking(true)?;
    Ok(socket)
}

/// Quinn's own socket, or a plain one where the system will not have that.
#[cfg(feature = "server")]
pub(crate) fn for_listening(socket: std::net::UdpSocket) -> io::Result<Arc<dyn AsyncUdpSocket>> {
    let Err(error) = UdpSocketState::new((&socket).into()) else {
        return quinn::Runtime::wrap_udp_socket(&quinn::TokioRuntime, socket);
    };
    tracing::warn!(%error, "the system refuses UDP's options, so QUIC is slower, and may answer from another address");
    Ok(WatchedSocket::with_state(socket, None, true)?)
}

pub(crate) struct WatchedEndpoint {
    pub endpoint: Endpoint,
    socket: Arc<WatchedSocket>,
    target: SocketAddr,
    bind: Binder,
}

impl WatchedEndpoint {
    pub fn bind(target: SocketAddr, bind: Binder) -> io::Result<Self> {
        let socket = WatchedSocket::new(bind(target)?, SENDS_PLAINLY)?;
        let runtime = Arc::new(quinn::TokioRuntime);
        let endpoint = Endpoint::new_with_abstract_socket(Default::default(), None, socket.clone(), runtime)?;
        Ok(Self { endpoint, socket, target, bind })
    }

    /// Waits until the socket is found broken.
    pub async fn broken(&self) {
        self.socket.broken.notified().await;
    }

    /// Replaces a broken socket for as long as that helps. Returns why the connection should be given up.
    pub async fn watch(&mut self) -> TransportError {
        loop {
            tokio::select! {
                () = self.broken() => {}
                () = self.socket.ignored() => return TransportError::TimedOut,
            }
            if !self.socket.has_sent.load(Relaxed) || self.rebind().is_err() {
                return TransportError::lost(CANNOT_SEND);
            }
        }
    }

    fn rebind(&mut self) -> io::Result<()> {
        tracing::debug!("UDP sends keep failing; binding a new socket");
        self.socket = WatchedSocket::new((self.bind)(self.target)?, SENDS_PLAINLY)?;
        self.endpoint.rebind_abstract(self.socket.clone())
    }
}

#[derive(Debug)]
struct WatchedSocket {
    io: tokio::net::UdpSocket,
    /// `None` where the system refuses the options that Quinn asks for, which only make it faster.
    state: Option<UdpSocketState>,
    /// It sends one packet at a time, with no control messages.
    is_plain: bool,
    failures: AtomicU32,
    has_sent: AtomicBool,
    broken: Notify,
    /// Sends since anything arrived.
    unanswered: AtomicU32,
    receptions: AtomicU32,
    awaits_answer: Notify,
}

impl WatchedSocket {
    fn new(socket: std::net::UdpSocket, is_plain: bool) -> io::Result<Arc<Self>> {
        let state = UdpSocketState::new((&socket).into());
        let state = state.inspect_err(|error| tracing::debug!(%error, "using UDP without its options")).ok();
        Self::with_state(socket, state, is_plain)
    }

    fn with_state(socket: std::net::UdpSocket, state: Option<UdpSocketState>, is_plain: bool) -> io::Result<Arc<Self>> {
        socket.set_nonblocking(true)?;
        Ok(Arc::new(Self {
            state,
            io: tokio::net::UdpSocket::from_std(socket)?,
            is_plain,
            failures: AtomicU32::new(0),
            has_sent: AtomicBool::new(false),
            broken: Notify::new(),
            unanswered: AtomicU32::new(0),
            receptions: AtomicU32::new(0),
            awaits_answer: Notify::new(),
        }))
    }

    fn send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        match self.state_for_sending() {
            Some(state) => state.try_send((&self.io).into(), transmit),
            // Quinn's own way attaches a congestion mark even when there is none to make.
            None => SockRef::from(&self.io).send_to(transmit.contents, &transmit.destination.into()).map(drop),
        }
    }

    fn state_for_sending(&self) -> Option<&UdpSocketState> {
        self.state.as_ref().filter(|_| !self.is_plain)
    }

    fn receive(&self, buffers: &mut [IoSliceMut<'_>], meta: &mut [RecvMeta]) -> io::Result<usize> {
        match (&self.state, buffers, meta) {
            (Some(state), buffers, meta) => {
                self.io.try_io(Interest::READABLE, || state.recv((&self.io).into(), buffers, meta))
            }
            (None, [buffer, ..], [meta, ..]) => {
                (meta.len, meta.addr) = self.io.try_recv_from(buffer)?;
                (meta.stride, meta.ecn, meta.dst_ip) = (meta.len, None, None);
                Ok(1)
            }
            (None, ..) => Ok(0),
        }
    }

    /// Returns once several sends have had no answer in time. It sets no timer on an idle connection.
    async fn ignored(&self) {
        loop {
            self.awaits_answer.notified().await;
            while self.unanswered.load(Relaxed) >= UNANSWERED_SENDS {
                let before = self.receptions.load(Relaxed);
                tokio::time::sleep(ANSWER_TIMEOUT).await;
                if self.receptions.load(Relaxed) == before {
                    return;
                }
            }
        }
    }
}

/// A probe larger than the link's MTU, or a full queue: the socket itself is fine.
fn is_only_a_lost_packet(error: &io::Error) -> bool {
    #[cfg(unix)]
    const CODES: [i32; 2] = [libc::EMSGSIZE, libc::ENOBUFS];
    #[cfg(not(unix))]
    const CODES: [i32; 2] = [10040, 10055]; // WSAEMSGSIZE and WSAENOBUFS
    error.raw_os_error().is_some_and(|code| CODES.contains(&code))
}

/// A firewall may drop the odd packet, and quinn stops offloading segments once that has failed. Other errors are
/// believed at once, since retransmissions soon become too rare to count.
fn is_doubtful(error: &io::Error, transmit: &Transmit<'_>) -> bool {
    match error.kind() {
        io::ErrorKind::PermissionDenied => true,
        io::ErrorKind::BrokenPipe => false,
        _ => transmit.segment_size.is_some(),
    }
}

impl AsyncUdpSocket for WatchedSocket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(Writable { socket: self, waiting: None })
    }

    fn try_send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        match self.io.try_io(Interest::WRITABLE, || self.send(transmit)) {
            Ok(()) => {
                self.failures.store(0, Relaxed);
                self.has_sent.store(true, Relaxed);
                if self.unanswered.fetch_add(1, Relaxed) == UNANSWERED_SENDS - 1 {
                    self.awaits_answer.notify_one();
                }
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Err(error),
            Err(error) if is_only_a_lost_packet(&error) => {}
            Err(error) => {
                if self.failures.fetch_add(1, Relaxed) + 1 >= FAILURES_IN_A_ROW || !is_doubtful(&error, transmit) {
                    self.broken.notify_one();
                }
            }
        }
        Ok(())
    }

    fn poll_recv(
        &self,
        cx: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.io.poll_recv_ready(cx))?;
            match self.receive(buffers, meta) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock || is_only_a_lost_packet(&error) => {}
                result => {
                    // Windows passes on "port unreachable" as an error, which is no answer.
                    if result.is_ok() {
                        self.unanswered.store(0, Relaxed);
                        self.receptions.fetch_add(1, Relaxed);
                    }
                    return Poll::Ready(result);
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.io.local_addr()
    }

    fn may_fragment(&self) -> bool {
        self.state.as_ref().is_none_or(UdpSocketState::may_fragment)
    }

    fn max_transmit_segments(&self) -> usize {
        self.state_for_sending().map_or(1, UdpSocketState::max_gso_segments)
    }

    fn max_receive_segments(&self) -> usize {
        self.state.as_ref().map_or(1, UdpSocketState::gro_segments)
    }
}

/// Each connection waits on a future of its own, since `poll_send_ready` would wake only the last to ask.
struct Writable {
    socket: Arc<WatchedSocket>,
    waiting: Option<Pin<Box<dyn Future<Output = io::Result<()>> + Send + Sync>>>,
}

impl std::fmt::Debug for Writable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Writable").finish_non_exhaustive()
    }
}

impl UdpPoller for Writable {
    fn poll_writable(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { socket, waiting } = self.get_mut();
        if waiting.is_none() && socket.io.try_io(Interest::WRITABLE, || Ok(())).is_ok() {
            return Poll::Ready(Ok(()));
        }
        let socket = socket.clone();
        let writable = waiting.get_or_insert_with(|| Box::pin(async move { socket.io.writable().await }));
        let outcome = ready!(writable.as_mut().poll(cx));
        *waiting = None;
        Poll::Ready(outcome)
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use quinn::udp::EcnCodepoint;

    use super::*;

    #[tokio::test]
    async fn a_plain_socket_neither_marks_congestion_nor_offloads_segments() {
        let socket = |is_plain| WatchedSocket::new(bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap(), is_plain).unwrap();
        let (receiver, mark) = (socket(false), Some(EcnCodepoint::Ect0));
        assert_eq!(socket(true).max_transmit_segments(), 1);
        for (sender, expected) in [(socket(false), mark), (socket(true), None)] {
            let destination = receiver.local_addr().unwrap();
            sender.io.writable().await.unwrap();
            sender
                .try_send(&Transmit { destination, ecn: mark, contents: b"packet", segment_size: None, src_ip: None })
                .unwrap();
            let (mut buffer, mut meta) = ([0; 16], [RecvMeta::default()]);
            let arrival =
                std::future::poll_fn(|cx| receiver.poll_recv(cx, &mut [IoSliceMut::new(&mut buffer)], &mut meta));
            arrival.await.unwrap();
            assert_eq!((&buffer[..meta[0].len], meta[0].ecn), (&b"packet"[..], expected));
        }
    }

    #[tokio::test]
    async fn a_socket_whose_options_were_refused_still_carries_packets() {
        let socket = || WatchedSocket::with_state(bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap(), None, false).unwrap();
        let (sender, receiver) = (socket(), socket());
        let mut poller = sender.clone().create_io_poller();
        std::future::poll_fn(|cx| poller.as_mut().poll_writable(cx)).await.unwrap();
        let destination = receiver.local_addr().unwrap();
        sender
            .try_send(&Transmit { destination, ecn: None, contents: b"packet", segment_size: None, src_ip: None })
            .unwrap();
        let (mut buffer, mut meta) = ([0; 16], [RecvMeta::default()]);
        let arrival = std::future::poll_fn(|cx| receiver.poll_recv(cx, &mut [IoSliceMut::new(&mut buffer)], &mut meta));
        assert_eq!(arrival.await.unwrap(), 1);
        assert_eq!((&buffer[..meta[0].len], meta[0].addr), (&b"packet"[..], sender.local_addr().unwrap()));
    }
}
