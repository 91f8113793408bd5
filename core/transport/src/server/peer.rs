//! The relay's end of one QUIC connection, and of its one stream.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use quinn_proto::{
    Connection, ConnectionHandle, Dir, Event, ReadError, Side, StreamEvent, StreamId, Transmit, VarInt, WriteError,
};

use super::endpoint::{Endpoint, Inbox};
use crate::{TransportError, quic};

/// The most datagrams in one call to the system.
const SEGMENTS: usize = 10;
/// After this many such calls, other connections get a turn.
const SENDS_IN_A_TURN: usize = 4;

pub(super) struct Peer {
    endpoint: Arc<Endpoint>,
    handle: ConnectionHandle,
    inbox: Arc<Inbox>,
    state: Mutex<State>,
}

struct State {
    connection: Connection,
    ended: Option<TransportError>,
    /// The peer has all that was written, or wants no more of it.
    is_delivered: bool,
    /// By [`Half`].
    waiting: [Option<Waker>; 2],
}

#[derive(Clone, Copy)]
enum Half {
    Reading,
    Writing,
}

/// The only stream that a device may open.
fn stream() -> StreamId {
    StreamId::new(Side::Client, Dir::Bi, 0)
}

impl State {
    fn wake(&mut self, half: Half) {
        self.waiting[half as usize].take().into_iter().for_each(Waker::wake);
    }

    fn end(&mut self, why: TransportError) {
        self.ended.get_or_insert(why);
        self.wake(Half::Reading);
        self.wake(Half::Writing);
    }

    fn close(&mut self) {
        if !self.connection.is_closed() {
            self.connection.close(Instant::now(), VarInt::from_u32(0), Bytes::new());
            self.end(TransportError::Closed);
        }
    }

    fn tell_halves(&mut self) {
        while let Some(event) = self.connection.poll() {
            match event {
                Event::ConnectionLost { reason } => self.end(quic::ended(reason)),
                Event::Stream(StreamEvent::Writable { .. }) => self.wake(Half::Writing),
                Event::Stream(StreamEvent::Finished { .. } | StreamEvent::Stopped { .. }) => {
                    self.is_delivered = true;
                    self.wake(Half::Writing);
                }
                _ => self.wake(Half::Reading),
            }
        }
    }
}

/// What a connection's task does next.
enum Next {
    Send(Transmit),
    Wait(Option<Instant>),
    End,
}

/// Cleans up after a connection's task, even one that panics.
struct Driver(Arc<Peer>);

impl Drop for Driver {
    fn drop(&mut self) {
        self.0.state.lock().end(TransportError::Closed);
        self.0.endpoint.forget(self.0.handle);
    }
}

impl Peer {
    pub fn start(
        endpoint: Arc<Endpoint>,
        handle: ConnectionHandle,
        inbox: Arc<Inbox>,
        connection: Connection,
    ) -> Arc<Self> {
        let state = Mutex::new(State { connection, ended: None, is_delivered: false, waiting: [None, None] });
        let peer = Arc::new(Self { endpoint, handle, inbox, state });
        let driver = Driver(peer.clone());
        tokio::spawn(async move { driver.0.drive().await });
        peer
    }

    async fn drive(&self) {
        let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
        let (mut bytes, mut sends) = (Vec::new(), 0);
        loop {
            // Otherwise a flood of datagrams would keep the thread from every other task.
            tokio::task::coop::consume_budget().await;
            match self.advance(&mut bytes) {
                Next::Send(transmit) => {
                    self.endpoint.send(&transmit, &bytes).await;
                    bytes.clear();
                    sends += 1;
                    if sends % SENDS_IN_A_TURN == 0 {
                        tokio::task::yield_now().await;
                    }
                }
                Next::Wait(until) => {
                    (bytes, sends) = (Vec::new(), 0);
                    if let Some(until) = until.map(Into::into).filter(|until| *until != timer.deadline()) {
                        timer.as_mut().reset(until);
                    }
                    tokio::select! {
                        biased;
                        () = self.inbox.bell.notified() => {}
                        () = &mut timer, if until.is_some() => {}
                    }
                }
                Next::End => return,
            }
        }
    }

    fn advance(&self, bytes: &mut Vec<u8>) -> Next {
        let datagrams = std::mem::take(&mut *self.inbox.datagrams.lock());
        let (mut state, now) = (self.state.lock(), Instant::now());
        if self.endpoint.is_closing() {
            state.close();
        }
        let connection = &mut state.connection;
        for datagram in datagrams {
            // A bad packet would bring a drained connection back, with no timer to end it.
            if !connection.is_drained() {
                connection.handle_event(datagram);
            }
        }
        connection.handle_timeout(now);
        while let Some(event) = connection.poll_endpoint_events() {
            // Its place is given up once, when the task ends: another connection may have it next.
            if !event.is_drained() {
                self.endpoint.hear(self.handle, event).into_iter().for_each(|answer| connection.handle_event(answer));
            }
        }
        let next =
            match connection.poll_transmit(now, self.endpoint.socket.max_transmit_segments().min(SEGMENTS), bytes) {
                _ if connection.is_drained() => Next::End,
                Some(transmit) => Next::Send(transmit),
                None => Next::Wait(connection.poll_timeout()),
            };
        state.tell_halves();
        next
    }

    /// Tries `attempt` whenever something has happened that concerns `half`, until it has a result or the connection ends.
    async fn until<T>(
        &self,
        half: Half,
        mut attempt: impl FnMut(&mut State) -> Option<Result<T, TransportError>>,
    ) -> Result<T, TransportError> {
        poll_fn(|cx| {
            let mut state = self.state.lock();
            let result = attempt(&mut state).or_else(|| state.ended.clone().map(Err));
            state.waiting[half as usize] = result.is_none().then(|| cx.waker().clone());
            result.map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }
}

/// Shared by a connection's two halves. Dropping it closes the connection.
pub(crate) struct Stream(Arc<Peer>);

impl Stream {
    /// Waits for the handshake to end, and for the device to open its stream.
    pub(super) async fn of(peer: Arc<Peer>) -> Result<Arc<Self>, TransportError> {
        let stream = Self(peer);
        let opened = |state: &mut State| match state.connection.is_handshaking() {
            true => None,
            false => state.connection.streams().accept(Dir::Bi).map(Ok),
        };
        stream.0.until(Half::Reading, opened).await?;
        Ok(Arc::new(stream))
    }

    pub async fn read(&self) -> Result<Bytes, TransportError> {
        let read = |state: &mut State| {
            let mut stream = state.connection.recv_stream(stream());
            let Ok(mut chunks) = stream.read(true) else { return Some(Err(TransportError::Closed)) };
            let chunk = chunks.next(usize::MAX);
            if chunks.finalize().should_transmit() {
                self.0.inbox.bell.notify_one();
            }
            match chunk {
                Ok(Some(chunk)) => Some(Ok(chunk.bytes)),
                Err(ReadError::Blocked) => None,
                Ok(None) | Err(ReadError::Reset(_)) => Some(Err(TransportError::Closed)),
            }
        };
        self.0.until(Half::Reading, read).await
    }

    /// Takes what fits from the front of `bytes`.
    pub async fn write_some(&self, bytes: &mut Bytes) -> Result<(), TransportError> {
        let write = |state: &mut State| {
            if state.ended.is_some() {
                return None;
            }
            match state.connection.send_stream(stream()).write_chunks(std::slice::from_mut(bytes)) {
                Err(WriteError::Blocked) => None,
                written => Some(written.map(drop).map_err(|_| TransportError::Closed)),
            }
        };
        self.0.until(Half::Writing, write).await.inspect(|()| self.0.inbox.bell.notify_one())
    }

    pub async fn close(&self, patience: Duration) {
        if self.0.state.lock().connection.send_stream(stream()).finish().is_ok() {
            self.0.inbox.bell.notify_one();
            let delivered = self.0.until(Half::Writing, |state| state.is_delivered.then_some(Ok(())));
            drop(tokio::time::timeout(patience, delivered).await);
        }
        self.hang_up();
    }

    fn hang_up(&self) {
        self.0.state.lock().close();
        self.0.inbox.bell.notify_one();
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.hang_up();
    }
}

impl std::fmt::Debug for Stream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Stream").finish_non_exhaustive()
    }
}
