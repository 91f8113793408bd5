//! The relay's side: accepting both transports on one port number.

mod certificate;
mod endpoint;
mod handshake;
mod peer;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

pub use certificate::{Certificate, CertificateSlot};
use endpoint::Endpoint;
use handshake::Handshakes;
pub(crate) use peer::Stream;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, mpsc};
use tokio_rustls::TlsAcceptor;
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::limits::HANDSHAKE_FRAME_BYTES;

use crate::frames::{Sink, Source};
use crate::tcp::QuietTcp;
use crate::{Connection, HANDSHAKE_TIMEOUT, TransportError, quic, tls, udp, websocket};

const BACKLOG: i32 = 4096;
/// How often to look for a port number that is free for both UDP and TCP.
const PORT_ATTEMPTS: usize = 32;
/// Accepting fails while the process is out of file descriptors; do not spin on that.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Listens for QUIC on UDP and for WebSocket on TCP.
pub struct Listener {
    endpoint: Arc<Endpoint>,
    calls: Mutex<mpsc::UnboundedReceiver<endpoint::Call>>,
    tcp: TcpListener,
    tls: TlsAcceptor,
    address: SocketAddr,
}

impl Listener {
    /// Binds `address`; port 0 picks a free one. Call it inside a tokio runtime.
    ///
    /// A listener with the same `secret` as an earlier one can tell that one's QUIC peers at once that it is gone.
    pub fn bind(address: SocketAddr, certificate: Arc<CertificateSlot>, secret: &Secret) -> io::Result<Self> {
        let (tcp, udp) = bind_both(address)?;
        let address = tcp.local_addr()?;
        let settings = |protocol: &[u8]| {
            let builder = rustls::ServerConfig::builder_with_provider(tls::provider());
            let builder = builder.with_safe_default_protocol_versions().map_err(io::Error::other)?;
            let mut config = builder.with_no_client_auth().with_cert_resolver(certificate.clone());
            config.alpn_protocols = vec![protocol.to_vec()];
            config.send_tls13_tickets = 0;
            io::Result::Ok(config)
        };

        let mut server = quinn::ServerConfig::with_crypto(Arc::new(Handshakes::new(settings(quic::ALPN)?)?));
        let mut transport = quic::settings();
        transport.max_concurrent_bidi_streams(1u32.into());
        server.transport_config(Arc::new(transport)).max_incoming(BACKLOG as usize).incoming_buffer_size(64 << 10);

        let reset_key = secret.derive("triplicate 1 stateless reset");
        let mut config =
            quinn::EndpointConfig::new(Arc::new(ring::hmac::Key::new(ring::hmac::HMAC_SHA256, reset_key.expose())));
        config.supported_versions(vec![handshake::VERSION]);
        let id_key = u64::from_le_bytes(secret.keyed_hash("connection ids", &[]));
        config.cid_generator(move || Box::new(quinn_proto::HashedConnectionIdGenerator::from_key(id_key)));

        let (endpoint, calls) = Endpoint::start(udp::for_listening(udp)?, config, server);
        Ok(Self {
            endpoint,
            calls: Mutex::new(calls),
            tcp: TcpListener::from_std(tcp)?,
            tls: TlsAcceptor::from(Arc::new(settings(websocket::ALPN)?)),
            address,
        })
    }

    /// The address that was bound.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Waits for a peer to call. Cancelling this loses nothing.
    pub async fn accept(&self) -> Incoming {
        loop {
            tokio::select! {
                Some(call) = async { self.calls.lock().await.recv().await } => {
                    return Incoming { peer: call.peer, call: Call::Quic(call) };
                }
                accepted = self.tcp.accept() => match accepted {
                    Ok((stream, peer)) => return Incoming { peer, call: Call::Tcp(stream, self.tls.clone()) },
                    Err(error) => {
                        tracing::warn!(%error, "cannot accept a connection");
                        tokio::time::sleep(ACCEPT_PAUSE).await;
                    }
                },
            }
        }
    }

    /// Stops taking calls. The result ends the QUIC connections that are left.
    pub fn stop_accepting(self) -> Remaining {
        self.endpoint.stop_accepting();
        Remaining(self.endpoint)
    }
}

/// The connections of a listener that takes no more.
pub struct Remaining(Arc<Endpoint>);

impl Remaining {
    /// Closes them, and gives the closing packets a moment to leave.
    pub async fn close(self) {
        self.0.close();
        let _ = tokio::time::timeout(Duration::from_millis(30), self.0.emptied()).await;
    }
}

fn bind_both(address: SocketAddr) -> io::Result<(std::net::TcpListener, std::net::UdpSocket)> {
    let mut attempts = 1;
    loop {
        let tcp = udp::dual_stack(address, socket2::Type::STREAM)?;
        // Lets a restart bind past connections in TIME_WAIT. On Windows it would let others steal the port instead.
        tcp.set_reuse_address(cfg!(unix))?;
        tcp.bind(&address.into())?;
        tcp.listen(BACKLOG)?;
        let tcp = std::net::TcpListener::from(tcp);
        match udp::bind(tcp.local_addr()?) {
            Err(_) if address.port() == 0 && attempts < PORT_ATTEMPTS => attempts += 1,
            udp => return Ok((tcp, udp?)),
        }
    }
}

/// A call that has not been answered. Dropping it refuses it.
pub struct Incoming {
    peer: SocketAddr,
    call: Call,
}

enum Call {
    Quic(endpoint::Call),
    Tcp(TcpStream, TlsAcceptor),
}

impl Incoming {
    /// Where it claims to come from.
    pub fn peer(&self) -> SocketAddr {
        self.peer
    }

    /// Returns the call if its address cannot be forged. Otherwise asks the peer to call again with proof.
    pub fn with_proven_address(self) -> Option<Self> {
        match self.call {
            Call::Quic(call) if !call.is_proven => {
                call.ask_for_proof();
                None
            }
            call => Some(Self { call, ..self }),
        }
    }

    /// Completes the handshake. Only small frames are taken until [`crate::FrameReceiver::set_limit`] allows more.
    pub async fn establish(self) -> Result<Connection, TransportError> {
        // Boxed, or the handshake's buffers would stay in the caller's future for the life of the connection.
        let handshake = Box::pin(async {
            match self.call {
                Call::Quic(call) => {
                    let stream = Stream::of(call.accept()?).await?;
                    Ok(Connection::new(Sink::Served(stream.clone()), Source::Served(stream)))
                }
                Call::Tcp(tcp, tls) => {
                    let tcp = QuietTcp::new(tcp).map_err(TransportError::lost)?;
                    let stream = tls.accept(tcp).await.map_err(TransportError::lost)?;
                    let upgrade = tokio_tungstenite::accept_async_with_config(stream, Some(websocket::settings()));
                    Ok(websocket::open(upgrade.await.map_err(TransportError::lost)?))
                }
            }
        });
        let established = tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake).await;
        let mut connection = established.unwrap_or(Err(TransportError::TimedOut))?;
        connection.receiver.set_limit(HANDSHAKE_FRAME_BYTES);
        Ok(connection)
    }
}
