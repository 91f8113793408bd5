//! Racing the two transports over all of a relay's addresses, after RFC 8305.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use rustls::ClientConfig;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};
use triplicate_protocol::link::RelayAddress;

use crate::udp::{self, Binder};
use crate::{Connection, HANDSHAKE_TIMEOUT, TransportError, TransportKind, quic, websocket};

/// The start that each attempt has over the next.
const HEAD_START: Duration = Duration::from_millis(250);
/// WebSocket takes three round trips to QUIC's one, so it needs more of a start to win.
const WEBSOCKET_HEAD_START: Duration = Duration::from_secs(3);
/// A closed UDP port is silent. Once TCP has failed everywhere, QUIC gets this long, plus a few round trips.
const QUIC_ALONE: Duration = Duration::from_millis(500);

/// Connects over whichever transport and address answers first. The head start goes to `first`.
pub(crate) async fn directly(
    first: TransportKind,
    address: &RelayAddress,
    tls: &ClientConfig,
) -> Result<Connection, TransportError> {
    let connecting = async { race(first, address, &resolve(address).await?, tls, Arc::new(udp::bind_towards)).await };
    timeout(HANDSHAKE_TIMEOUT, connecting).await.unwrap_or(Err(TransportError::TimedOut))
}

async fn resolve(address: &RelayAddress) -> Result<Vec<SocketAddr>, TransportError> {
    if let Ok(literal) = address.host.parse() {
        let found =
            tokio::task::spawn_blocking(move || translate(literal)).await.map_err(TransportError::unreachable)?;
        return Ok(found.into_iter().map(|ip| SocketAddr::new(ip, address.port)).collect());
    }
    let found = tokio::net::lookup_host((address.host.as_str(), address.port))
        .await
        .map_err(|error| TransportError::Unresolved { host: address.host.clone(), detail: error.to_string() })?;
    Ok(alternate_families(found.collect()))
}

/// The ways to an IPv4 address. On a network with only IPv6, Apple's resolver gives one through NAT64, but the standard
/// library never asks it about an address.
fn translate(literal: Ipv4Addr) -> Vec<IpAddr> {
    let mut found: Vec<IpAddr> = dns_lookup::lookup_host(&literal.to_string()).into_iter().flatten().collect();
    if !found.contains(&literal.into()) {
        found.push(literal.into());
    }
    found
}

/// Keeps the resolver's order within each family, so that one broken family costs only one head start.
pub(crate) fn alternate_families(addresses: Vec<SocketAddr>) -> Vec<SocketAddr> {
    let first_is_v6 = addresses.first().is_some_and(SocketAddr::is_ipv6);
    let (first, second): (Vec<_>, Vec<_>) = addresses.into_iter().partition(|it| it.is_ipv6() == first_is_v6);
    (0..first.len().max(second.len())).flat_map(|at| [first.get(at), second.get(at)]).flatten().copied().collect()
}

pub(crate) async fn race(
    first: TransportKind,
    relay: &RelayAddress,
    targets: &[SocketAddr],
    tls: &ClientConfig,
    bind: Binder,
) -> Result<Connection, TransportError> {
    let (kinds, head_start) = match first {
        TransportKind::Quic => ([first, TransportKind::WebSocket], HEAD_START),
        TransportKind::WebSocket => ([first, TransportKind::Quic], WEBSOCKET_HEAD_START),
    };
    // The first transport tries both families before the other starts.
    let mut waiting: VecDeque<(TransportKind, SocketAddr)> = targets
        .chunks(2)
        .flat_map(|pair| kinds.map(|kind| (kind, pair)))
        .flat_map(|(kind, pair)| pair.iter().map(move |target| (kind, *target)))
        .collect();
    let mut running = JoinSet::new();
    let mut websockets_left = targets.len();
    let mut failure = TransportError::unreachable("its host has no address");
    let mut next_step = Some(Instant::now());
    while !(waiting.is_empty() && running.is_empty()) {
        let is_due = next_step.is_some_and(|at| at <= Instant::now());
        if let Some((kind, target)) = waiting.pop_front_if(|_| is_due) {
            let (relay, tls, bind) = (relay.clone(), tls.clone(), bind.clone());
            running.spawn(async move {
                let started = Instant::now();
                let result = match kind {
                    TransportKind::Quic => quic::connect(target, &relay.host, tls, bind).await,
                    TransportKind::WebSocket => websocket::connect(target, &relay, tls).await,
                };
                (kind, started.elapsed(), result)
            });
            next_step = (!waiting.is_empty() || websockets_left == 0).then(|| Instant::now() + head_start);
        }
        let (kind, took, result) = tokio::select! {
            biased;
            Some(finished) = running.join_next() => finished.map_err(TransportError::unreachable)?,
            () = sleep_until(next_step.unwrap_or_else(Instant::now)), if next_step.is_some() => {
                if waiting.is_empty() { break } else { continue }
            }
        };
        let error = match result {
            Ok(connection) => return Ok(connection),
            Err(error) => error,
        };
        tracing::debug!(%kind, %error, "an attempt to connect failed");
        // A wrong certificate on one path does not end the race: behind a proxy, UDP may reach another server.
        if failure != TransportError::WrongCertificate {
            failure = error;
        }
        websockets_left -= usize::from(kind == TransportKind::WebSocket);
        if !waiting.is_empty() {
            next_step = Some(Instant::now());
        } else if websockets_left == 0 && kind == TransportKind::WebSocket {
            next_step = Some(Instant::now() + QUIC_ALONE + 4 * took);
        }
    }
    Err(failure)
}
