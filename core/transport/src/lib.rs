//! Connections between a device and a relay: one ordered stream of frames, over QUIC or over WebSocket and TLS.
//!
//! Both carry the same bytes, a four-byte big-endian length before each frame, on the same port number.
//! Apps use the `triplicate` crate instead; this one follows its needs and is not a stable API.

mod budget;
mod connect;
mod dialer;
mod error;
mod frames;
mod proxy;
mod pulse;
mod quic;
mod roots;
#[cfg(feature = "server")]
pub mod server;
mod tcp;
#[cfg(all(test, feature = "server"))]
mod tests;
pub mod tls;
mod udp;
mod websocket;

use std::time::Duration;

pub use budget::{Budget, Charge};
pub use dialer::{Dialer, connect};
pub use error::TransportError;
pub use frames::{FrameReceiver, FrameSender, Pace, Reassembler};
pub use proxy::{Proxy, ProxyError};
pub use pulse::Pulse;
pub use roots::Roots;

/// Often enough for NATs, some of which forget a UDP flow after 30 seconds.
const KEEP_ALIVE: Duration = Duration::from_secs(if cfg!(test) { 1 } else { 20 });
/// Outlasts two lost keep-alives.
const IDLE_TIMEOUT: Duration = Duration::from_secs(if cfg!(test) { 12 } else { 65 });
/// Leaves room for several retransmissions on a slow, lossy link.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);

/// An open connection. Dropping both halves closes it.
#[derive(Debug)]
pub struct Connection {
    /// The outgoing half.
    pub sender: FrameSender,
    /// The incoming half.
    pub receiver: FrameReceiver,
    /// What carries it.
    pub kind: TransportKind,
}

/// What carries a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum TransportKind {
    /// One bidirectional QUIC stream.
    Quic,
    /// WebSocket over TLS and TCP.
    WebSocket,
}

impl std::fmt::Display for TransportKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Quic => "quic",
            Self::WebSocket => "websocket",
        })
    }
}

/// A background task that ends with its owner.
#[derive(Debug)]
struct Task(tokio::task::JoinHandle<()>);

impl Task {
    fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}
