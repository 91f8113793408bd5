//! Both transports against an echo server, over real sockets.

#[allow(dead_code, reason = "the tests of whole stores use the rest")]
mod network;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use network::{Faults, Network};
use rcgen::{CertificateParams, KeyPair};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::limits::FRAME_BYTES;
use triplicate_protocol::link::{RelayAddress, Trust};

use crate::connect::{alternate_families, race};
use crate::server::{Certificate, CertificateSlot, Listener};
use crate::udp::{self, Binder};
use crate::{Budget, Connection, IDLE_TIMEOUT, Pace, TransportError, TransportKind, connect, quic, tls, websocket};

const KINDS: [TransportKind; 2] = [TransportKind::Quic, TransportKind::WebSocket];

/// Expired, and for another name: a pin looks at neither.
fn certificate() -> Certificate {
    let (mut params, key) =
        (CertificateParams::new(["elsewhere.test".to_owned()]).unwrap(), KeyPair::generate().unwrap());
    params.not_after = rcgen::date_time_ymd(1980, 1, 1);
    Certificate::from_pem(params.self_signed(&key).unwrap().pem().as_bytes(), key.serialize_pem().as_bytes()).unwrap()
}

struct Echo {
    socket: SocketAddr,
    relay: RelayAddress,
    /// Why each connection ended, and how many frames it had brought.
    endings: mpsc::UnboundedReceiver<(TransportError, usize)>,
}

impl Echo {
    fn start() -> Self {
        Self::on("127.0.0.1:0", certificate(), None)
    }

    fn on(address: &str, certificate: Certificate, pace: Option<Pace>) -> Self {
        let trust = Trust::Pinned(certificate.fingerprint());
        let secret = Secret::from_bytes([1; 32]);
        let listener = Listener::bind(address.parse().unwrap(), CertificateSlot::new(certificate), &secret).unwrap();
        let (socket, (ended, endings)) = (listener.address(), mpsc::unbounded_channel());
        tokio::spawn(async move {
            loop {
                let (incoming, ended) = (listener.accept().await, ended.clone());
                tokio::spawn(async move {
                    let Ok(mut connection) = incoming.establish().await else { return };
                    connection.receiver.set_limit(FRAME_BYTES);
                    pace.into_iter().for_each(|pace| connection.require_pace(pace));
                    for frames in 0.. {
                        match connection.receiver.recv().await {
                            Ok(frame) => drop(connection.sender.send(frame).await),
                            Err(error) => return drop(ended.send((error, frames))),
                        }
                    }
                });
            }
        });
        Self { socket, relay: RelayAddress::parse(&socket.to_string(), trust).unwrap(), endings }
    }

    fn tls(&self) -> rustls::ClientConfig {
        tls::client(self.relay.trust, tls::public_roots).unwrap()
    }

    async fn dial_by(
        &self,
        kind: TransportKind,
        through: SocketAddr,
        bind: Binder,
    ) -> Result<Connection, TransportError> {
        let tls = self.tls();
        match kind {
            TransportKind::Quic => quic::connect(through, &self.relay.host, tls, bind).await,
            TransportKind::WebSocket => websocket::connect(through, &self.relay, tls).await,
        }
    }

    async fn dial(&self, kind: TransportKind, through: SocketAddr) -> Connection {
        self.dial_by(kind, through, Arc::new(udp::bind_towards)).await.unwrap()
    }
}

fn frame(size: usize) -> Vec<u8> {
    let pattern: Vec<u8> = (0..251).collect();
    pattern.repeat(size / 251 + 1)[..size].to_vec()
}

async fn assert_echoes(connection: &mut Connection, size: usize) {
    connection.sender.send(frame(size)).await.unwrap();
    assert!(connection.receiver.recv().await.unwrap() == frame(size));
}

#[tokio::test]
async fn frames_of_every_size_arrive_whole_and_a_close_loses_none() {
    let mut echo = Echo::start();
    for kind in KINDS {
        let mut connection = echo.dial(kind, echo.socket).await;
        for size in [0, 1, 8 << 10, (16 << 10) + 1, FRAME_BYTES] {
            assert_echoes(&mut connection, size).await;
        }
        let too_large = connection.sender.send(frame(FRAME_BYTES + 1)).await;
        assert!(matches!(too_large, Err(TransportError::FrameTooLarge { .. })));
        connection.sender.send(frame(100)).await.unwrap();
        connection.sender.close().await;
        assert_eq!(echo.endings.recv().await, Some((TransportError::Closed, 6)));
    }
}

#[tokio::test]
async fn a_handshake_needs_no_second_try_and_with_a_pin_uses_x25519() {
    let echo = Echo::start();
    let tcp = tokio::net::TcpStream::connect(echo.socket).await.unwrap();
    let connector = tokio_rustls::TlsConnector::from(Arc::new(echo.tls()));
    let stream = connector.connect("localhost".try_into().unwrap(), tcp).await.unwrap();
    let (_, session) = stream.get_ref();
    assert_eq!(session.handshake_kind(), Some(rustls::HandshakeKind::Full));
    assert_eq!(session.negotiated_key_exchange_group().unwrap().name(), rustls::NamedGroup::X25519);
}

#[tokio::test]
async fn keys_are_updated_after_the_relay_has_let_go_of_its_handshake() {
    let echo = Echo::start();
    let mut connection = echo.dial(TransportKind::Quic, echo.socket).await;
    let pulse = connection.pulse().unwrap();
    for _ in 0..10 {
        assert_echoes(&mut connection, 100_000).await;
        pulse.connection.force_key_update();
    }
    assert_echoes(&mut connection, 100_000).await;
}

#[tokio::test]
async fn a_call_can_be_made_to_prove_its_address_or_be_refused() {
    let (certificate, secret) = (certificate(), Secret::from_bytes([1; 32]));
    let tls = tls::client(Trust::Pinned(certificate.fingerprint()), tls::public_roots).unwrap();
    let listener = Listener::bind("127.0.0.1:0".parse().unwrap(), CertificateSlot::new(certificate), &secret).unwrap();
    let dial = || quic::connect(listener.address(), "localhost", tls.clone(), Arc::new(udp::bind_towards));
    let (refused, ()) = tokio::join!(dial(), async { drop(listener.accept().await) });
    assert!(refused.unwrap_err().to_string().contains("refused"));

    let answer = async {
        assert!(listener.accept().await.with_proven_address().is_none());
        loop {
            if let Some(proven) = listener.accept().await.with_proven_address() {
                return proven.establish().await;
            }
        }
    };
    let call = async {
        let mut connection = dial().await.unwrap();
        connection.sender.send(frame(5)).await.map(|()| connection).unwrap()
    };
    let (_open, answered) = tokio::join!(call, answer);
    assert_eq!(answered.unwrap().receiver.recv().await.unwrap(), frame(5));
}

#[tokio::test]
async fn dropping_a_connection_tells_the_peer() {
    let mut echo = Echo::start();
    for kind in KINDS {
        assert_echoes(&mut echo.dial(kind, echo.socket).await, 1).await;
        assert_ne!(echo.endings.recv().await.unwrap().0, TransportError::TimedOut);
    }
}

#[tokio::test]
async fn a_frame_counts_against_the_budget_until_it_is_handled() {
    const SIZE: usize = 100_000;
    let echo = Echo::start();
    for kind in KINDS {
        let budget = Budget::new(SIZE * 3 / 2);
        let receive = async || {
            let mut connection = echo.dial(kind, echo.socket).await;
            connection.sender.send(frame(SIZE)).await.unwrap();
            connection.share(budget.clone());
            connection.receiver.recv_charged().await?.1.ok_or(TransportError::Closed)
        };
        let handle = async |mut charge: crate::Charge| charge.wait_for(async {}).await.map(|()| charge);
        let (mut waiting, newer) = (receive().await.unwrap(), receive().await.unwrap());
        assert_eq!(waiting.wait_for(std::future::pending::<()>()).await, Err(TransportError::Evicted));

        let handled = handle(newer).await.unwrap();
        assert_eq!(async { handle(receive().await?).await }.await.err(), Some(TransportError::Evicted));
        drop(handled);
        handle(receive().await.unwrap()).await.unwrap();
    }
}

#[tokio::test]
async fn cancelling_a_receive_loses_nothing() {
    let echo = Echo::start();
    for kind in KINDS {
        let (mut connection, mut cancelled) = (echo.dial(kind, echo.socket).await, 0);
        connection.sender.send(frame(1 << 20)).await.unwrap();
        let received = loop {
            tokio::select! {
                biased;
                received = connection.receiver.recv() => break received,
                () = tokio::task::yield_now() => cancelled += 1,
            }
        };
        assert!(cancelled > 1 && received.unwrap() == frame(1 << 20));
    }
}

#[tokio::test]
async fn an_oversized_header_is_refused_and_a_stalled_frame_times_out() {
    let pace = Pace { grace: Duration::from_millis(500), bytes_per_second: 1 };
    let mut echo = Echo::on("127.0.0.1:0", certificate(), Some(pace));
    let too_large = TransportError::FrameTooLarge { size: u32::MAX as usize, limit: FRAME_BYTES };
    // What a frame has sent must not buy it more than the grace.
    let stalled = [&1_000_000u32.to_be_bytes()[..], &frame(100_000)].concat();
    for kind in KINDS {
        for (bytes, expected) in [(vec![0xff; 4], too_large.clone()), (stalled.clone(), TransportError::TimedOut)] {
            let mut connection = echo.dial(kind, echo.socket).await;
            connection.sender.write(bytes.into()).await.unwrap();
            assert_eq!(timeout(Duration::from_secs(60), echo.endings.recv()).await, Ok(Some((expected, 0))));
        }
    }
}

#[tokio::test]
async fn a_pin_needs_the_certificate_and_its_key() {
    let (real, other) = (certificate(), certificate());
    let stolen = Certificate(Arc::new(rustls::sign::CertifiedKey::new(real.0.cert.clone(), other.0.key.clone())));
    for served in [other, stolen] {
        let mut echo = Echo::on("127.0.0.1:0", served, None);
        echo.relay.trust = Trust::Pinned(real.fingerprint());
        for kind in KINDS {
            let result = echo.dial_by(kind, echo.socket, Arc::new(udp::bind_towards)).await;
            assert_eq!(result.unwrap_err(), TransportError::WrongCertificate);
        }
    }
}

#[tokio::test]
async fn dropped_udp_falls_back_without_waiting_for_quic_to_time_out() {
    let echo = Echo::start();
    let network = Network::to(echo.socket, Faults { lose_every: Some(1), ..Faults::default() });
    let relay = RelayAddress { port: network.address.port(), ..echo.relay.clone() };
    let mut connection = timeout(IDLE_TIMEOUT / 2, connect(&relay)).await.unwrap().unwrap();
    assert_eq!(connection.kind, TransportKind::WebSocket);
    assert_echoes(&mut connection, 100_000).await;
}

#[tokio::test]
async fn a_dead_address_does_not_hide_a_live_one() {
    let echo = Echo::start();
    let dead = Network::to(echo.socket, Faults { is_silent: true, ..Faults::default() });
    let targets = [dead.address, dead.address, echo.socket];
    let connection = timeout(
        IDLE_TIMEOUT / 2,
        race(TransportKind::Quic, &echo.relay, &targets, &echo.tls(), Arc::new(udp::bind_towards)),
    )
    .await;
    assert_echoes(&mut connection.unwrap().unwrap(), 1).await;
}

#[test]
fn address_families_take_turns() {
    let [a, b, c, x]: [SocketAddr; 4] = ["[::1]:1", "[::1]:2", "[::1]:3", "127.0.0.1:1"].map(|it| it.parse().unwrap());
    assert_eq!(alternate_families(vec![a, b, c, x]), [a, x, b, c]);
}

#[tokio::test]
async fn ipv6_alone_is_enough() {
    let echo = Echo::on("[::1]:0", certificate(), None);
    assert_echoes(&mut connect(&echo.relay).await.unwrap(), 1).await;
    for kind in KINDS {
        assert_echoes(&mut echo.dial(kind, echo.socket).await, 100_000).await;
    }
}

#[tokio::test]
async fn quic_gets_through_a_small_mtu_with_heavy_loss_and_delay() {
    let echo = Echo::start();
    // What 1,280 bytes leave after the IPv6 and UDP headers.
    let faults = Faults {
        lose_every: Some(5),
        delay: Duration::from_millis(300),
        largest_payload: Some(1232),
        ..Faults::default()
    };
    let network = Network::to(echo.socket, faults);
    assert_echoes(&mut echo.dial(TransportKind::Quic, network.address).await, 20_000).await;
}

#[tokio::test]
async fn quic_survives_a_change_of_address_mid_frame() {
    let echo = Echo::start();
    let network = Network::to(echo.socket, Faults::default());
    let mut connection = echo.dial(TransportKind::Quic, network.address).await;
    assert_echoes(&mut connection, 1).await;
    // This returns with a window's worth still to go.
    connection.sender.send(frame(2 << 20)).await.unwrap();
    network.change(|faults| faults.move_after = Some(0));
    assert!(connection.receiver.recv().await.unwrap() == frame(2 << 20));
    assert_eq!(network.traffic().moves, 1);
}

#[tokio::test]
async fn keep_alives_hold_an_idle_connection_and_silence_ends_it() {
    let check = async |kind, is_silent| {
        let mut echo = Echo::start();
        let network = Network::to(echo.socket, Faults::default());
        let mut connection = echo.dial(kind, network.address).await;
        assert_echoes(&mut connection, 1).await;
        network.change(|faults| faults.is_silent = is_silent);
        if is_silent {
            assert_eq!(connection.receiver.recv().await, Err(TransportError::TimedOut));
            assert_eq!(echo.endings.recv().await, Some((TransportError::TimedOut, 1)));
        } else {
            sleep(IDLE_TIMEOUT + Duration::from_secs(2)).await;
            assert_echoes(&mut connection, 1).await;
        }
    };
    tokio::join!(check(KINDS[0], false), check(KINDS[0], true), check(KINDS[1], false), check(KINDS[1], true));
}

#[tokio::test]
async fn a_relay_that_ignores_retransmissions_is_given_up_before_the_idle_timeout() {
    let echo = Echo::start();
    let network = Network::to(echo.socket, Faults::default());
    let mut connection = echo.dial(TransportKind::Quic, network.address).await;
    assert_echoes(&mut connection, 1).await;
    network.change(|faults| faults.is_silent = true);
    connection.sender.send(frame(1)).await.unwrap();
    let ended = timeout(IDLE_TIMEOUT - Duration::from_secs(1), connection.receiver.recv()).await;
    assert_eq!(ended, Ok(Err(TransportError::TimedOut)));
}

/// On Linux, every send on a UDP socket that was shut down fails with EPIPE, as after an iOS resume.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_socket_that_cannot_send_is_replaced_and_then_given_up() {
    use std::sync::Mutex;
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    let (sockets, breaks_new) = (Arc::new(Mutex::new(Vec::new())), Arc::new(AtomicBool::new(false)));
    let break_socket =
        |socket: &std::net::UdpSocket| drop(socket2::SockRef::from(socket).shutdown(std::net::Shutdown::Write));
    let (made, breaks) = (sockets.clone(), breaks_new.clone());
    let bind: Binder = Arc::new(move |target| {
        let socket = udp::bind_towards(target)?;
        if breaks.load(Relaxed) {
            break_socket(&socket);
        }
        made.lock().unwrap().push(socket.try_clone()?);
        Ok(socket)
    });
    let echo = Echo::start();
    let mut connection = echo.dial_by(TransportKind::Quic, echo.socket, bind.clone()).await.unwrap();
    assert_echoes(&mut connection, 1).await;

    break_socket(&sockets.lock().unwrap()[0]);
    assert_echoes(&mut connection, 1).await;
    assert_eq!(sockets.lock().unwrap().len(), 2);

    breaks_new.store(true, Relaxed);
    break_socket(&sockets.lock().unwrap()[1]);
    connection.sender.send(frame(100_000)).await.unwrap();
    assert_eq!(connection.receiver.recv().await, Err(TransportError::lost("UDP packets cannot be sent")));
    let mut connection = race(TransportKind::Quic, &echo.relay, &[echo.socket], &echo.tls(), bind).await.unwrap();
    assert_eq!(connection.kind, TransportKind::WebSocket);
    assert_echoes(&mut connection, 1).await;
}
