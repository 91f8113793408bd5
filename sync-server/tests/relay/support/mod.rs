//! A scripted device, and relays to run it against.

mod authority;
mod balancer;
mod bare_relay;
mod carrier;
mod client;
mod person;
mod process;
#[cfg(unix)]
mod proxy;
mod snapshot;

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;

pub use authority::Authority;
pub use balancer::Balancer;
pub use bare_relay::{BareRelay, creating, empty_open};
pub use carrier::{Sealed, invented};
pub use client::{Client, pull_after};
pub use person::{TestPerson, paired};
pub use process::{RelayProcess, in_child_process, relay_command, run_relay};
#[cfg(unix)]
pub use proxy::Proxy;
pub use snapshot::{Snapshot, WEEK_MS};
use tempfile::TempDir;
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::link::RelayLink;
use triplicate_relay::storage::pieces::{self, Pieces};
use triplicate_relay::{Config, DataDir, Operator, Relay, SpaceId};
pub use triplicate_tests::bare_space::{TestSpace, device};
#[cfg(unix)]
pub use triplicate_tests::cluster::Cluster;
#[cfg(unix)]
pub use triplicate_tests::seaweed::Seaweed;
pub use triplicate_tests::{PATIENCE, free_port, wait_until};

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

pub fn any_port() -> SocketAddr {
    "127.0.0.1:0".parse().unwrap()
}

/// The status line and the body.
pub fn http_get(address: SocketAddr, path: &str) -> (String, String) {
    let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: relay\r\n\r\n").as_bytes()).unwrap();
    let _ = stream.read_to_string(&mut response);
    let (head, body) = response.split_once("\r\n\r\n").unwrap_or_default();
    (head.lines().next().unwrap_or_default().into(), body.into())
}

/// A relay that can be restarted on its port and folder.
pub struct Site {
    pub relay: Relay,
    pub config: Config,
    _folder: TempDir,
}

impl Site {
    pub fn start() -> Self {
        Self::with(|_| {})
    }

    pub fn with(adjust: impl FnOnce(&mut Config)) -> Self {
        let folder = TempDir::new().unwrap();
        let mut config = Config::new(folder.path().join("data"), ([127, 0, 0, 1], free_port()).into());
        adjust(&mut config);
        let relay = Relay::start(config.clone()).unwrap();

        Self { relay, config, _folder: folder }
    }

    pub fn link(&self) -> RelayLink {
        self.relay.link().parse().unwrap()
    }

    pub fn operator(&self) -> Operator {
        Operator::open(&self.config.data_dir, self.config.postgres.as_ref())
            .unwrap()
            .s3(self.config.s3.as_ref())
            .unwrap()
    }

    /// Where its attachments' bytes are.
    pub fn pieces(&self) -> Arc<dyn Pieces> {
        pieces::open(&DataDir::existing(&self.config.data_dir).unwrap(), self.config.s3.as_ref()).unwrap()
    }

    /// Those of the attachments that have any bytes in the store.
    pub fn stored<const N: usize>(&self, space: SpaceId, sealed: [&Sealed; N]) -> Vec<AttachmentId> {
        let pieces = self.pieces();
        let has_any =
            |it: &&Sealed| it.all().into_iter().any(|piece| pieces.get(space, it.id, piece).unwrap().is_some());
        sealed.into_iter().filter(has_any).map(|it| it.id).collect()
    }

    /// Changes a byte of a whole attachment, as a failing disk would.
    pub fn damage(&self, space: SpaceId, sealed: &Sealed, piece: u32) {
        let (pieces, mut bytes) = (self.pieces(), sealed.pieces[piece as usize].clone());
        bytes[10] ^= 1;
        pieces.put(space, sealed.id, piece, bytes).unwrap();
        assert_eq!(pieces.settle(space, sealed.id).unwrap(), []);
    }

    /// Another node of the same relay.
    pub fn twin(&self) -> Self {
        Self::with(|config| {
            *config = {
                let mut same = self.config.clone();
                same.listen = config.listen;
                same
            }
        })
    }

    pub fn restart(&mut self) {
        self.relay.stop();
        self.relay = Relay::start(self.config.clone()).unwrap();
    }

    /// Restarts with the same certificate and secret, and no database.
    pub fn lose_database(&mut self) {
        self.relay.stop();
        std::fs::remove_file(self.config.data_dir.join("relay.sqlite")).unwrap();
        self.restart();
    }
}
