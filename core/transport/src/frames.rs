//! Frames over either transport's stream of bytes.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, timeout, timeout_at};
use triplicate_protocol::limits::FRAME_BYTES;

use crate::budget::{Account, Charge};
use crate::{Budget, Connection, Pulse, TransportError, TransportKind, quic, websocket};

const HEADER_BYTES: usize = 4;
/// Frames up to this size are copied behind their header, to travel as one piece.
const SMALL_FRAME_BYTES: usize = 8 << 10;
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

/// How slowly a frame may move before its connection is dropped, so that a stalled peer cannot hold memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pace {
    /// The time that a frame starts with, and the most that it can save up.
    pub grace: Duration,
    /// The bytes that earn it one more second.
    pub bytes_per_second: u32,
}

impl Pace {
    /// The deadline of a frame that has just moved by `bytes`, or just started.
    fn extend(&self, deadline: Option<Instant>, bytes: usize) -> Instant {
        let (latest, earned) = (Instant::now() + self.grace, Duration::from_secs(bytes as u64));
        deadline.map_or(latest, |deadline| latest.min(deadline + earned / self.bytes_per_second.max(1)))
    }
}

/// `work` is borrowed, or each layer here would hold a copy of it for as long as a connection is idle.
async fn by<T>(
    deadline: Option<Instant>,
    account: &Account,
    work: Pin<&mut impl Future<Output = Result<T, TransportError>>>,
) -> Result<T, TransportError> {
    let in_time = async {
        match deadline {
            Some(deadline) => timeout_at(deadline, work).await.unwrap_or(Err(TransportError::TimedOut)),
            None => work.await,
        }
    };
    tokio::select! {
        biased;
        () = account.evicted() => Err(TransportError::Evicted),
        outcome = in_time => outcome,
    }
}

#[derive(Debug)]
pub(crate) enum Sink {
    Quic(quic::Writer),
    #[cfg(feature = "server")]
    Served(Arc<crate::server::Stream>),
    WebSocket(websocket::Writer),
}

#[derive(Debug)]
pub(crate) enum Source {
    Quic(quic::Reader),
    #[cfg(feature = "server")]
    Served(Arc<crate::server::Stream>),
    WebSocket(websocket::Reader),
}

impl Sink {
    /// Takes what fits from the front of `bytes`.
    async fn write_some(&mut self, bytes: &mut Bytes) -> Result<(), TransportError> {
        match self {
            Self::Quic(writer) => writer.write_some(bytes).await,
            #[cfg(feature = "server")]
            Self::Served(stream) => stream.write_some(bytes).await,
            Self::WebSocket(writer) => writer.write_some(bytes).await,
        }
    }
}

impl Source {
    async fn read(&mut self) -> Result<Bytes, TransportError> {
        match self {
            Self::Quic(reader) => reader.read().await,
            #[cfg(feature = "server")]
            Self::Served(stream) => stream.read().await,
            Self::WebSocket(reader) => reader.read().await,
        }
    }
}

impl Connection {
    pub(crate) fn new(sink: Sink, source: Source) -> Self {
        let kind = if let Sink::WebSocket(_) = sink { TransportKind::WebSocket } else { TransportKind::Quic };
        let receiver = FrameReceiver {
            source,
            frames: Reassembler::new(FRAME_BYTES),
            pace: None,
            deadline: None,
            account: Account::default(),
            charge: None,
        };
        Self { sender: FrameSender { sink, pace: None, account: Account::default() }, receiver, kind }
    }

    /// Counts large frames, in either direction, against `budget` while they travel.
    pub fn share(&mut self, budget: Arc<Budget>) {
        let account = Account::in_budget(budget);
        (self.sender.account, self.receiver.account) = (account.clone(), account);
    }

    /// `None` for WebSocket, where the system reports a relay that has gone and hides its acknowledgements.
    pub fn pulse(&self) -> Option<Pulse> {
        if let Sink::Quic(writer) = &self.sender.sink { Some(writer.pulse()) } else { None }
    }

    /// Fails any frame, in either direction, that moves more slowly than `pace`.
    pub fn require_pace(&mut self, pace: Pace) {
        (self.sender.pace, self.receiver.pace) = (Some(pace), Some(pace));
    }
}

/// The outgoing half of a connection.
#[derive(Debug)]
pub struct FrameSender {
    sink: Sink,
    pace: Option<Pace>,
    account: Account,
}

impl FrameSender {
    /// Queues a frame, waiting while the peer is behind. If this is cancelled, drop the connection.
    pub async fn send(&mut self, frame: Vec<u8>) -> Result<(), TransportError> {
        if frame.len() > FRAME_BYTES {
            return Err(TransportError::FrameTooLarge { size: frame.len(), limit: FRAME_BYTES });
        }
        let header = (frame.len() as u32).to_be_bytes();
        if frame.len() <= SMALL_FRAME_BYTES {
            return self.write([&header[..], &frame].concat().into()).await;
        }
        let charge = self.account.charge();
        charge.iter().for_each(|charge| charge.grow_to(frame.len()));
        self.write(Bytes::copy_from_slice(&header)).await?;
        self.write(frame.into()).await
    }

    pub(crate) async fn write(&mut self, mut bytes: Bytes) -> Result<(), TransportError> {
        let (mut deadline, mut left) = (None, bytes.len());
        while !bytes.is_empty() {
            deadline = self.pace.map(|pace| pace.extend(deadline, left - bytes.len()));
            left = bytes.len();
            by(deadline, &self.account, pin!(self.sink.write_some(&mut bytes))).await?;
        }
        Ok(())
    }

    /// Gives queued frames a moment to arrive, and tells the peer that the connection is over.
    pub async fn close(self) {
        match self.sink {
            Sink::Quic(writer) => writer.close(CLOSE_TIMEOUT).await,
            #[cfg(feature = "server")]
            Sink::Served(stream) => stream.close(CLOSE_TIMEOUT).await,
            Sink::WebSocket(writer) => drop(timeout(CLOSE_TIMEOUT, writer.close()).await),
        }
    }
}

/// The incoming half of a connection.
#[derive(Debug)]
pub struct FrameReceiver {
    source: Source,
    frames: Reassembler,
    pace: Option<Pace>,
    deadline: Option<Instant>,
    account: Account,
    charge: Option<Charge>,
}

impl FrameReceiver {
    /// Refuses frames larger than `bytes` from now on.
    pub fn set_limit(&mut self, bytes: usize) {
        self.frames.limit = bytes;
    }

    /// Waits for the next frame. Cancelling this loses nothing.
    pub async fn recv(&mut self) -> Result<Vec<u8>, TransportError> {
        self.recv_charged().await.map(|(frame, _)| frame)
    }

    /// Like [`FrameReceiver::recv`], but a large frame counts against the budget for as long as its charge is kept.
    pub async fn recv_charged(&mut self) -> Result<(Vec<u8>, Option<Charge>), TransportError> {
        loop {
            let arrived = self.frames.unread.len();
            if let Some(frame) = self.frames.take_frame()? {
                self.count(frame.len());
                self.deadline = None;
                return Ok((frame, self.charge.take()));
            }
            let held = self.frames.partial.len();
            self.count(held);
            let is_partway = self.frames.size.is_some() || held > 0;
            self.deadline = self.pace.filter(|_| is_partway).map(|pace| pace.extend(self.deadline, arrived));
            self.frames.unread = by(self.deadline, &self.account, pin!(self.source.read())).await?;
        }
    }

    fn count(&mut self, held: usize) {
        if held > SMALL_FRAME_BYTES {
            self.charge = self.charge.take().or_else(|| self.account.charge());
            self.charge.iter().for_each(|charge| charge.grow_to(held));
        }
    }
}

/// Cuts a stream of bytes into frames.
#[derive(Debug)]
pub struct Reassembler {
    limit: usize,
    /// What is left of the last chunk. Set it once [`Reassembler::take_frame`] has nothing more.
    pub unread: Bytes,
    /// The header so far, then the frame so far.
    partial: Vec<u8>,
    /// Known once the header is complete.
    size: Option<usize>,
}

impl Reassembler {
    /// Refuses frames larger than `limit`.
    pub fn new(limit: usize) -> Self {
        Self { limit, unread: Bytes::new(), partial: Vec::new(), size: None }
    }

    /// The next frame, if all of it has arrived.
    pub fn take_frame(&mut self) -> Result<Option<Vec<u8>>, TransportError> {
        if self.size.is_none() && self.fill(HEADER_BYTES) {
            self.size = Some(self.partial.drain(..).fold(0, |size, byte| size << 8 | usize::from(byte)));
        }
        let Some(size) = self.size else { return Ok(None) };
        if size > self.limit {
            return Err(TransportError::FrameTooLarge { size, limit: self.limit });
        }
        if !self.fill(size) {
            return Ok(None);
        }
        self.size = None;
        Ok(Some(std::mem::take(&mut self.partial)))
    }

    /// Grows `partial` towards `size` with bytes that have arrived, never on the strength of a header.
    fn fill(&mut self, size: usize) -> bool {
        let count = self.unread.len().min(size - self.partial.len());
        self.partial.extend_from_slice(&self.unread.split_to(count));
        if self.unread.is_empty() {
            // An empty slice would still keep the whole packet buffer alive.
            self.unread = Bytes::new();
        }
        self.partial.len() == size
    }
}
