//! Asking a proxy for a tunnel. It is given the relay's name, so this device need not be able to resolve that.

use std::io;
use std::time::Duration;

use futures_util::future::select_ok;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{sleep, timeout};
use triplicate_protocol::link::RelayAddress;

use super::{Proxy, ProxyError};
use crate::connect::alternate_families;
use crate::tcp::QuietTcp;
use crate::{Connection, HANDSHAKE_TIMEOUT, TransportError, websocket};

/// A proxy is nearby. One that is not, as when a laptop has left the office, must not hold up the next attempt for long.
const REACH_TIMEOUT: Duration = Duration::from_secs(5);
/// The start that each of its addresses has over the next.
const HEAD_START: Duration = Duration::from_millis(250);
const ANSWER_BYTES: usize = 16 << 10;
const ANSWER_HEADERS: usize = 100;

impl Proxy {
    pub(crate) async fn connect(&self, relay: &RelayAddress, tls: &ClientConfig) -> Result<Connection, TransportError> {
        // An invite can name any host, and this one goes into a request.
        ServerName::try_from(relay.host.as_str()).map_err(TransportError::tls)?;
        let connecting = async {
            let reached = timeout(REACH_TIMEOUT, self.reach()).await.unwrap_or(Err(io::ErrorKind::TimedOut.into()));
            let mut tcp = reached.map_err(unreachable)?;
            self.ask_for_tunnel(&mut tcp, relay).await?;
            websocket::connect_over(tcp, relay, tls.clone()).await.map_err(|error| match error {
                TransportError::WrongCertificate => ProxyError::WrongCertificate,
                TransportError::Unreachable(cause) => ProxyError::Broken(cause),
                error => ProxyError::Broken(error.to_string()),
            })
        };
        let connected = timeout(HANDSHAKE_TIMEOUT, connecting).await.unwrap_or(Err(ProxyError::TimedOut));
        connected.map_err(|problem| TransportError::Proxy { proxy: self.address.to_string(), problem })
    }

    async fn reach(&self) -> io::Result<QuietTcp> {
        let targets = alternate_families(lookup_host((self.address.host.as_str(), self.address.port)).await?.collect());
        if targets.is_empty() {
            return Err(io::ErrorKind::AddrNotAvailable.into());
        }
        let attempts = targets.into_iter().zip(0..).map(|(target, turn)| {
            Box::pin(async move {
                sleep(HEAD_START * turn).await;
                TcpStream::connect(target).await
            })
        });
        QuietTcp::new(select_ok(attempts).await?.0)
    }

    async fn ask_for_tunnel(&self, tcp: &mut QuietTcp, relay: &RelayAddress) -> Result<(), ProxyError> {
        let login = self.credentials.as_ref().map(|it| format!("Proxy-Authorization: Basic {it}\r\n"));
        let request = format!("CONNECT {relay} HTTP/1.1\r\nHost: {relay}\r\n{}\r\n", login.unwrap_or_default());
        tcp.write_all(request.as_bytes()).await.map_err(unreachable)?;
        match (read_status(tcp).await?, self.credentials.is_some()) {
            (200..300, _) => Ok(()),
            (403, _) => Err(ProxyError::Forbidden),
            (407, false) => Err(ProxyError::NeedsCredentials),
            // Tinyproxy answers a wrong password with 401.
            (status @ (401 | 407), true) => Err(ProxyError::WrongCredentials(status)),
            (status, _) => Err(ProxyError::Status(status)),
        }
    }
}

fn unreachable(error: io::Error) -> ProxyError {
    ProxyError::Unreachable(error.to_string())
}

/// Only the number is kept, since a proxy's words can repeat the request. In TLS the device speaks first, so nothing
/// of the relay's can follow the answer yet.
async fn read_status(tcp: &mut QuietTcp) -> Result<u16, ProxyError> {
    let (mut bytes, mut length) = (vec![0; ANSWER_BYTES], 0);
    loop {
        let more = tcp.read(&mut bytes[length..]).await.map_err(unreachable)?;
        length += more;
        let mut headers = [httparse::EMPTY_HEADER; ANSWER_HEADERS];
        let mut answer = httparse::Response::new(&mut headers);
        match (answer.parse(&bytes[..length]), answer.code) {
            (Ok(httparse::Status::Complete(_)), Some(status)) | (_, Some(status @ 300..)) => return Ok(status),
            (Ok(httparse::Status::Partial), _) if more > 0 && length < ANSWER_BYTES => {}
            _ => return Err(ProxyError::Garbled),
        }
    }
}
