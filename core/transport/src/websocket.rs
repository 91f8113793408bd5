//! The fallback transport: the stream of bytes, cut into small binary WebSocket messages.
//!
//! Small messages bound what a peer's header can make us allocate, and show progress on a slow link.

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{SplitSink, SplitStream};
use futures_util::{SinkExt, StreamExt};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{self, Message};
use triplicate_protocol::link::RelayAddress;

use crate::frames::{Sink, Source};
use crate::tcp::QuietTcp;
use crate::{Connection, IDLE_TIMEOUT, KEEP_ALIVE, Task, TransportError};

pub(crate) const ALPN: &[u8] = b"http/1.1";
const CHUNK_BYTES: usize = 16 << 10;
const QUEUED_CHUNKS: usize = 4;

pub(crate) fn settings() -> WebSocketConfig {
    WebSocketConfig::default()
        .read_buffer_size(4 << 10)
        .write_buffer_size(0)
        .max_write_buffer_size(4 * CHUNK_BYTES)
        .max_frame_size(Some(CHUNK_BYTES))
        .max_message_size(Some(CHUNK_BYTES))
}

pub(crate) async fn connect(
    target: SocketAddr,
    relay: &RelayAddress,
    tls: rustls::ClientConfig,
) -> Result<Connection, TransportError> {
    let tcp = TcpStream::connect(target).await.and_then(QuietTcp::new).map_err(TransportError::unreachable)?;
    connect_over(tcp, relay, tls).await
}

/// `tcp` leads to the relay, directly or through a tunnel.
pub(crate) async fn connect_over(
    tcp: QuietTcp,
    relay: &RelayAddress,
    mut tls: rustls::ClientConfig,
) -> Result<Connection, TransportError> {
    tls.alpn_protocols = vec![ALPN.to_vec()];
    let name = ServerName::try_from(relay.host.clone()).map_err(TransportError::tls)?;
    let stream =
        tokio_rustls::TlsConnector::from(Arc::new(tls)).connect(name, tcp).await.map_err(|error| {
            match error.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(rustls::Error::InvalidCertificate(error)) => {
                    tracing::debug!(%error, "refused a certificate");
                    TransportError::WrongCertificate
                }
                _ => TransportError::unreachable(error),
            }
        })?;
    let upgrade = tokio_tungstenite::client_async_with_config(format!("wss://{relay}/sync"), stream, Some(settings()));
    Ok(open(upgrade.await.map_err(TransportError::unreachable)?.0))
}

pub(crate) fn open<S: AsyncRead + AsyncWrite + Unpin + Send + 'static>(socket: WebSocketStream<S>) -> Connection {
    let (outgoing, to_write) = mpsc::channel(QUEUED_CHUNKS);
    let (arrived, incoming) = mpsc::channel(QUEUED_CHUNKS);
    let (on_end, ended) = oneshot::channel();
    let pump = Arc::new(Task::spawn(async move {
        let (sink, stream) = socket.split();
        let reading = read_all(stream, &arrived);
        tokio::pin!(reading);
        let error = tokio::select! {
            error = &mut reading => error,
            // What the peer sent before the writing ended is still worth reading.
            () = write_all(sink, to_write) => reading.await,
        };
        drop(on_end);
        let _ = arrived.send(Err(error)).await;
    }));
    let writer = Writer { outgoing, ended, _pump: pump.clone() };
    Connection::new(Sink::WebSocket(writer), Source::WebSocket(Reader { incoming, _pump: pump }))
}

async fn read_all<S: AsyncRead + AsyncWrite + Unpin>(
    mut stream: SplitStream<WebSocketStream<S>>,
    arrived: &mpsc::Sender<Result<Bytes, TransportError>>,
) -> TransportError {
    loop {
        match timeout(IDLE_TIMEOUT, stream.next()).await {
            Ok(Some(Ok(Message::Binary(bytes)))) => drop(arrived.send(Ok(bytes)).await),
            Ok(Some(Ok(Message::Ping(_) | Message::Pong(_)))) => {}
            Ok(None | Some(Ok(Message::Close(_)) | Err(tungstenite::Error::ConnectionClosed))) => {
                return TransportError::Closed;
            }
            Ok(Some(Ok(_))) => return TransportError::lost("the peer sent text"),
            Ok(Some(Err(error))) => return TransportError::lost(error),
            Err(_) => return TransportError::TimedOut,
        }
    }
}

async fn write_all<S: AsyncRead + AsyncWrite + Unpin>(
    mut sink: SplitSink<WebSocketStream<S>, Message>,
    mut to_write: mpsc::Receiver<Bytes>,
) {
    loop {
        let message = match timeout(KEEP_ALIVE, to_write.recv()).await {
            Ok(Some(bytes)) => Message::Binary(bytes),
            Ok(None) => return drop(sink.close().await),
            // Each side shows that it lives, whether or not the other is reading; a pong asks for no answer.
            Err(_) => Message::Pong(Bytes::new()),
        };
        if sink.send(message).await.is_err() {
            return;
        }
    }
}

#[derive(Debug)]
pub(crate) struct Writer {
    outgoing: mpsc::Sender<Bytes>,
    ended: oneshot::Receiver<()>,
    _pump: Arc<Task>,
}

impl Writer {
    /// Takes one chunk from the front of `bytes`.
    pub async fn write_some(&mut self, bytes: &mut Bytes) -> Result<(), TransportError> {
        let chunk = bytes.split_to(bytes.len().min(CHUNK_BYTES));
        self.outgoing.send(chunk).await.map_err(|_| TransportError::Closed)
    }

    pub async fn close(self) {
        drop(self.outgoing);
        let _ = self.ended.await;
    }
}

#[derive(Debug)]
pub(crate) struct Reader {
    incoming: mpsc::Receiver<Result<Bytes, TransportError>>,
    _pump: Arc<Task>,
}

impl Reader {
    pub async fn read(&mut self) -> Result<Bytes, TransportError> {
        self.incoming.recv().await.unwrap_or(Err(TransportError::Closed))
    }
}
