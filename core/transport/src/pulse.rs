//! Noticing within seconds that a QUIC connection has died, and having another ready.
//!
//! Silence alone is no reason to give a connection up: a link that returns would have lost its place. A relay that answers
//! a new connection while the old one is silent is.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::sleep;
use triplicate_protocol::link::RelayAddress;

use crate::quic::WINDOW_BYTES;
use crate::{Connection, Dialer, TransportKind};

const LOOK_EVERY: Duration = Duration::from_millis(500);
/// How long a relay may take to acknowledge a packet, beyond a few round trips.
const ANSWER_PATIENCE: Duration = Duration::from_secs(1);

/// The signs of life of a QUIC connection. It keeps the connection open.
#[derive(Debug)]
pub struct Pulse {
    pub(crate) connection: quinn::Connection,
    nudges: AtomicU32,
}

impl Pulse {
    pub(crate) fn of(connection: quinn::Connection) -> Self {
        Self { connection, nudges: AtomicU32::new(0) }
    }

    /// A new connection, once the relay answers that and not this one. It sends packets, so poll it only while an answer
    /// is due.
    pub async fn successor(&self, dialer: &Dialer, first: TransportKind, relay: &RelayAddress) -> Connection {
        loop {
            let heard = self.heard();
            let replacing = async {
                sleep(LOOK_EVERY).await;
                self.nudge_unless_heard(heard);
                sleep(ANSWER_PATIENCE + 3 * self.connection.rtt()).await;
                loop {
                    if self.heard() == heard
                        && let Ok(connection) = dialer.connect(first, relay, |_| async {}).await
                    {
                        return connection;
                    }
                    sleep(LOOK_EVERY).await;
                }
            };
            let hearing = async {
                while self.heard() == heard {
                    sleep(LOOK_EVERY).await;
                }
            };
            tokio::select! {
                biased;
                () = hearing => {}
                connection = replacing => if self.heard() == heard { return connection },
            }
        }
    }

    fn heard(&self) -> u64 {
        self.connection.stats().udp_rx.datagrams
    }

    /// Makes the relay acknowledge a packet, even if all that was sent has been. Quinn has no call for a ping, but it
    /// announces a window that has grown. The stream's own window still bounds what is buffered.
    fn nudge_unless_heard(&self, heard: u64) {
        if self.heard() == heard {
            let nudges = self.nudges.fetch_add(1, Relaxed);
            self.connection.set_receive_window((WINDOW_BYTES + 1).saturating_add(nudges).into());
        }
    }
}
