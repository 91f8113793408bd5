//! The QUIC transport, which is one bidirectional stream: its settings, and a device's end.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use quinn::crypto::rustls::QuicClientConfig;
use quinn::{ConnectionError, ReadError, RecvStream, SendStream, TransportErrorCode, VarInt, WriteError};
use rustls::AlertDescription;

use crate::frames::{Sink, Source};
use crate::udp::{Binder, CANNOT_SEND, WatchedEndpoint};
use crate::{Connection, IDLE_TIMEOUT, KEEP_ALIVE, Pulse, Task, TransportError};

pub(crate) const ALPN: &[u8] = b"triplicate";

/// Bounds what one connection buffers each way.
pub(crate) const WINDOW_BYTES: u32 = 2 << 20;

/// The settings that both sides share.
pub(crate) fn settings() -> quinn::TransportConfig {
    let mut settings = quinn::TransportConfig::default();
    settings
        .max_idle_timeout(IDLE_TIMEOUT.try_into().ok())
        .max_concurrent_bidi_streams(VarInt::from_u32(0))
        .max_concurrent_uni_streams(VarInt::from_u32(0))
        .datagram_receive_buffer_size(None)
        .stream_receive_window(WINDOW_BYTES.into())
        .receive_window(WINDOW_BYTES.into())
        // Smaller, so that a writer is woken by each acknowledgement rather than by rare window updates.
        .send_window((WINDOW_BYTES / 2).into());
    settings
}

pub(crate) async fn connect(
    target: SocketAddr,
    host: &str,
    mut tls: rustls::ClientConfig,
    bind: Binder,
) -> Result<Connection, TransportError> {
    tls.alpn_protocols = vec![ALPN.to_vec()];
    let mut config = quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).map_err(TransportError::tls)?));
    let mut transport = settings();
    transport.keep_alive_interval(Some(KEEP_ALIVE));
    config.transport_config(Arc::new(transport));

    let mut watched = WatchedEndpoint::bind(target, bind).map_err(TransportError::unreachable)?;
    let connecting = watched.endpoint.connect_with(config, target, host).map_err(TransportError::unreachable)?;
    let connection = tokio::select! {
        connected = connecting => connected.map_err(handshake_error)?,
        // The socket is new, so another would do no better.
        () = watched.broken() => return Err(TransportError::unreachable(CANNOT_SEND)),
    };
    let (send, receive) = connection.open_bi().await.map_err(handshake_error)?;
    let (verdict, doomed) = (Arc::new(OnceLock::new()), connection.clone());
    let told = verdict.clone();
    let task = Task::spawn(async move {
        let _ = told.set(watched.watch().await);
        doomed.close(VarInt::from_u32(0), b"");
    });
    let shared = Arc::new(Shared { connection, verdict, _watchdog: task });
    let writer = Writer { stream: send, shared: shared.clone() };
    Ok(Connection::new(Sink::Quic(writer), Source::Quic(Reader { stream: receive, shared })))
}

fn handshake_error(error: ConnectionError) -> TransportError {
    use AlertDescription::{
        AccessDenied, BadCertificate, CertificateExpired, CertificateUnknown, DecryptError, UnknownCA,
        UnsupportedCertificate,
    };
    let ours_about_certificates = [
        AccessDenied,
        BadCertificate,
        CertificateExpired,
        CertificateUnknown,
        DecryptError,
        UnknownCA,
        UnsupportedCertificate,
    ]
    .map(|alert| TransportErrorCode::crypto(alert.into()));
    match error {
        ConnectionError::TransportError(error) if ours_about_certificates.contains(&error.code) => {
            tracing::debug!(%error, "refused a certificate");
            TransportError::WrongCertificate
        }
        ConnectionError::TimedOut => TransportError::TimedOut,
        error => TransportError::unreachable(error),
    }
}

pub(crate) fn ended(error: ConnectionError) -> TransportError {
    match error {
        ConnectionError::ApplicationClosed(_) | ConnectionError::LocallyClosed => TransportError::Closed,
        ConnectionError::TimedOut => TransportError::TimedOut,
        error => TransportError::lost(error),
    }
}

#[derive(Debug)]
struct Shared {
    connection: quinn::Connection,
    verdict: Arc<OnceLock<TransportError>>,
    /// Watches the socket, and closes a connection that is beyond help.
    _watchdog: Task,
}

impl Shared {
    fn explain(&self, error: ConnectionError) -> TransportError {
        self.verdict.get().cloned().unwrap_or_else(|| ended(error))
    }
}

#[derive(Debug)]
pub(crate) struct Writer {
    stream: SendStream,
    shared: Arc<Shared>,
}

impl Writer {
    pub fn pulse(&self) -> Pulse {
        Pulse::of(self.shared.connection.clone())
    }

    /// Takes what fits from the front of `bytes`.
    pub async fn write_some(&mut self, bytes: &mut Bytes) -> Result<(), TransportError> {
        match self.stream.write_chunks(std::slice::from_mut(bytes)).await {
            Ok(_) => Ok(()),
            Err(WriteError::ConnectionLost(error)) => Err(self.shared.explain(error)),
            Err(_) => Err(TransportError::Closed),
        }
    }

    pub async fn close(mut self, patience: Duration) {
        if self.stream.finish().is_ok() {
            let _ = tokio::time::timeout(patience, self.stream.stopped()).await;
        }
        self.shared.connection.close(VarInt::from_u32(0), b"");
        // The caller may drop its runtime next, so let quinn's task send the closing packet.
        tokio::task::yield_now().await;
    }
}

#[derive(Debug)]
pub(crate) struct Reader {
    stream: RecvStream,
    shared: Arc<Shared>,
}

impl Reader {
    pub async fn read(&mut self) -> Result<Bytes, TransportError> {
        match self.stream.read_chunk(usize::MAX, true).await {
            Ok(Some(chunk)) => Ok(chunk.bytes),
            Err(ReadError::ConnectionLost(error)) => Err(self.shared.explain(error)),
            Ok(None) | Err(_) => Err(TransportError::Closed),
        }
    }
}
