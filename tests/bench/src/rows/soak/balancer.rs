//! One UDP address in front of two nodes, as a layer-4 balancer would give.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::env::current_exe;
use std::io::{Write, stdin};
use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;
use tokio::net::UdpSocket;
use tokio::sync::watch;
use tokio::task::JoinSet;
use triplicate_tests::free_port;

use crate::relay::Running;
use crate::{Outcome, load};

/// Longer than a connection may be silent.
const FORGET_AFTER: Duration = Duration::from_secs(70);
const DATAGRAM_BYTES: usize = 2048;
const BUFFER_BYTES: usize = 4 << 20;

/// Where each node listens, unless it is down.
pub type Addresses = [Option<SocketAddr>; 2];

struct Flow {
    socket: Arc<UdpSocket>,
    node: usize,
    used_at: Instant,
    _answers: JoinSet<std::io::Result<()>>,
}

/// A process of its own, since the devices use most of the descriptors that one may have.
pub struct Balancer {
    process: Running,
    pub address: SocketAddr,
}

impl Balancer {
    pub fn start() -> Outcome<Self> {
        let (address, mut command) = (SocketAddr::from(([127, 0, 0, 1], free_port())), Command::new(current_exe()?));
        let child = command.args(["--balance", &address.to_string()]).stdin(Stdio::piped()).spawn()?;
        Ok(Self { process: Running(child), address })
    }

    pub fn send_to(&mut self, nodes: Addresses) -> Outcome {
        Ok(writeln!(self.process.0.stdin.as_ref().ok_or("the balancer has no input")?, "{}", json!(nodes))?)
    }
}

/// The child's side. Each line of its input gives the nodes' addresses.
pub fn serve(address: SocketAddr) -> Outcome {
    let front = socket2::Socket::from(std::net::UdpSocket::bind(address)?);
    front.set_recv_buffer_size(BUFFER_BYTES).and(front.set_nonblocking(true))?;
    let (addresses, mut nodes) = watch::channel([None; 2]);
    std::thread::spawn(move || {
        stdin().lines().try_for_each(|line| Outcome::Ok(_ = addresses.send_replace(serde_json::from_str(&line?)?)))
    });
    load::runtime()?.block_on(async {
        tokio::select! {
            ended = forward(Arc::new(UdpSocket::from_std(front.into())?), nodes.clone()) => ended,
            _ = nodes.wait_for(|_| false) => Ok(()),
        }
    })
}

async fn forward(front: Arc<UdpSocket>, nodes: watch::Receiver<Addresses>) -> Outcome {
    let (mut flows, mut bytes, mut made) = (HashMap::<SocketAddr, Flow>::new(), [0; DATAGRAM_BYTES], 0_usize);
    loop {
        let (length, device) = front.recv_from(&mut bytes).await?;
        if made.is_multiple_of(256) && !flows.contains_key(&device) {
            flows.retain(|_, flow| flow.used_at.elapsed() < FORGET_AFTER);
        }
        let flow = match flows.entry(device) {
            Entry::Occupied(flow) => flow.into_mut(),
            Entry::Vacant(place) => {
                let (socket, mut answers) = (Arc::new(UdpSocket::bind("127.0.0.1:0").await?), JoinSet::new());
                answers.spawn(answer(socket.clone(), front.clone(), device));
                made += 1;
                place.insert(Flow { socket, node: made % 2, used_at: Instant::now(), _answers: answers })
            }
        };
        let nodes = *nodes.borrow();
        flow.node = if nodes[flow.node].is_some() { flow.node } else { 1 - flow.node };
        flow.used_at = Instant::now();
        if let Some(node) = nodes[flow.node] {
            flow.socket.send_to(&bytes[..length], node).await?;
        }
    }
}

async fn answer(back: Arc<UdpSocket>, front: Arc<UdpSocket>, device: SocketAddr) -> std::io::Result<()> {
    let mut bytes = [0; DATAGRAM_BYTES];
    loop {
        let (length, _) = back.recv_from(&mut bytes).await?;
        front.send_to(&bytes[..length], device).await?;
    }
}
