//! Joins rustls to the relay's QUIC connections, and lets go of it once a handshake is over.
//!
//! QUIC needs nothing more from TLS then but the secrets from which it updates its keys. Quinn's own glue keeps the whole
//! session, which is 4 KB for each connection.

use std::any::Any;
use std::io;
use std::sync::Arc;

use quinn_proto::crypto::rustls::QuicServerConfig;
use quinn_proto::crypto::{self, ExportKeyingMaterialError, HeaderKey, KeyPair, Keys, PacketKey, UnsupportedVersion};
use quinn_proto::transport_parameters::TransportParameters;
use quinn_proto::{ConnectionId, Side, TransportError, TransportErrorCode};
use rustls::AlertDescription;
use rustls::crypto::ring::cipher_suite::TLS13_AES_128_GCM_SHA256;
use rustls::quic::{self, KeyChange, ServerConnection};

/// The only version of QUIC that any release has spoken.
pub(super) const VERSION: u32 = 1;

pub(super) struct Handshakes {
    tls: Arc<rustls::ServerConfig>,
    /// For the packets that come before a session.
    quinn: QuicServerConfig,
    first_suite: quic::Suite,
}

impl Handshakes {
    pub fn new(tls: rustls::ServerConfig) -> io::Result<Self> {
        let (tls, suite) = (Arc::new(tls), TLS13_AES_128_GCM_SHA256.tls13().and_then(|suite| suite.quic_suite()));
        let quinn = QuicServerConfig::try_from(tls.clone()).map_err(io::Error::other)?;
        Ok(Self { tls, quinn, first_suite: suite.ok_or_else(|| io::Error::other("QUIC's first cipher is missing"))? })
    }
}

impl crypto::ServerConfig for Handshakes {
    fn initial_keys(&self, version: u32, id: &ConnectionId) -> Result<Keys, UnsupportedVersion> {
        self.quinn.initial_keys(version, id)
    }

    fn retry_tag(&self, version: u32, id: &ConnectionId, packet: &[u8]) -> [u8; 16] {
        self.quinn.retry_tag(version, id, packet)
    }

    fn start_session(self: Arc<Self>, _version: u32, ours: &TransportParameters) -> Box<dyn crypto::Session> {
        let mut parameters = Vec::new();
        ours.write(&mut parameters);
        let tls = ServerConnection::new(self.tls.clone(), quic::Version::V1, parameters).ok().map(Box::new);
        Box::new(Session { tls, space: quic::Space::Initial, first_suite: self.first_suite, updates: None })
    }
}

struct Session {
    /// `None` once the handshake is over. Any more of it is then refused.
    tls: Option<Box<ServerConnection>>,
    /// The keys under which the device now sends its part. Quinn refuses any under others.
    space: quic::Space,
    first_suite: quic::Suite,
    updates: Option<quic::Secrets>,
}

fn for_quinn(quic::Keys { local, remote }: quic::Keys) -> Keys {
    Keys {
        header: KeyPair { local: Box::new(local.header), remote: Box::new(remote.header) },
        packet: KeyPair { local: Box::new(local.packet), remote: Box::new(remote.packet) },
    }
}

fn refusal(alert: AlertDescription, reason: impl ToString) -> TransportError {
    TransportError { code: TransportErrorCode::crypto(alert.into()), frame: None, reason: reason.to_string() }
}

impl crypto::Session for Session {
    fn initial_keys(&self, id: &ConnectionId, side: Side) -> Keys {
        for_quinn(self.first_suite.keys(id, side.into(), quic::Version::V1))
    }

    fn is_handshaking(&self) -> bool {
        self.tls.as_ref().map_or(self.updates.is_none(), |tls| tls.is_handshaking())
    }

    fn read_handshake(&mut self, bytes: &[u8]) -> Result<bool, TransportError> {
        let tls = self
            .tls
            .as_mut()
            .ok_or_else(|| refusal(AlertDescription::UnexpectedMessage, "no handshake is under way"))?;
        tls.read_hs_in_space(bytes, self.space)
            .map_err(|error| refusal(tls.alert().unwrap_or(AlertDescription::HandshakeFailure), error))?;
        Ok(false)
    }

    fn write_handshake(&mut self, bytes: &mut Vec<u8>) -> Option<Keys> {
        let change = self.tls.as_mut()?.write_hs(bytes);
        self.tls.take_if(|tls| change.is_none() && !tls.is_handshaking());
        match change? {
            KeyChange::Handshake { keys } => {
                self.space = quic::Space::Handshake;
                Some(for_quinn(keys))
            }
            KeyChange::OneRtt { keys, next } => {
                self.updates = Some(next);
                Some(for_quinn(keys))
            }
        }
    }

    fn transport_parameters(&self) -> Result<Option<TransportParameters>, TransportError> {
        let theirs = self.tls.as_ref().and_then(|tls| tls.quic_transport_parameters());
        Ok(theirs.map(|mut bytes| TransportParameters::read(Side::Server, &mut bytes)).transpose()?)
    }

    fn next_1rtt_keys(&mut self) -> Option<KeyPair<Box<dyn PacketKey>>> {
        let keys = self.updates.as_mut()?.next_packet_keys();
        Some(KeyPair { local: Box::new(keys.local), remote: Box::new(keys.remote) })
    }

    // The rest serve clients, early data and callers that look into a session. The relay has none of those.

    fn handshake_data(&self) -> Option<Box<dyn Any>> {
        None
    }

    fn peer_identity(&self) -> Option<Box<dyn Any>> {
        None
    }

    fn early_crypto(&self) -> Option<(Box<dyn HeaderKey>, Box<dyn PacketKey>)> {
        None
    }

    fn early_data_accepted(&self) -> Option<bool> {
        None
    }

    fn is_valid_retry(&self, _: &ConnectionId, _: &[u8], _: &[u8]) -> bool {
        false
    }

    fn export_keying_material(&self, _: &mut [u8], _: &[u8], _: &[u8]) -> Result<(), ExportKeyingMaterialError> {
        Err(ExportKeyingMaterialError)
    }
}
