//! Devices that keep nothing but the place of their last acknowledgement. A real device would refill what the relay had lost,
//! and so hide it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use triplicate_protocol::link::RelayLink;
use triplicate_protocol::wire::Cursor;
use triplicate_tests::bare_space::TestSpace;

use crate::load::{self, Member};
use crate::{Outcome, check};

const WITNESSES: usize = 10;
const BETWEEN_WRITES: Duration = Duration::from_millis(500);
/// After this long a connection is taken for dead, and another is made.
const SILENCE: Duration = Duration::from_secs(10);

pub struct Witnesses {
    is_over: Arc<AtomicBool>,
    thread: JoinHandle<Outcome<Vec<f64>>>,
}

impl Witnesses {
    pub fn start(link: &str) -> Outcome<Self> {
        let (link, is_over) = (link.parse::<RelayLink>()?, Arc::<AtomicBool>::default());
        let told = is_over.clone();
        let all = async move {
            let tasks = JoinSet::from_iter((0..WITNESSES).map(|_| witness(link.clone(), told.clone())));
            Ok(tasks.join_all().await.into_iter().collect::<Outcome<Vec<_>>>()?.concat())
        };
        Ok(Self { is_over, thread: std::thread::spawn(|| load::runtime()?.block_on(all)) })
    }

    /// Fails if the relay ever lacked what it had acknowledged. Returns the seconds that each acknowledgement took.
    pub fn finish(self) -> Outcome<Vec<f64>> {
        self.is_over.store(true, Relaxed);
        self.thread.join().map_err(|_| "a witness panicked")?
    }
}

async fn witness(link: RelayLink, is_over: Arc<AtomicBool>) -> Outcome<Vec<f64>> {
    let (space, mut acknowledged, mut waits) = (Arc::new(TestSpace::new()), Cursor::default(), Vec::new());
    loop {
        let connecting = Member::connect(&link, space.clone(), space.admin.clone(), acknowledged);
        let Ok(Ok((mut member, is_diverged))) = timeout(SILENCE, connecting).await else {
            sleep(BETWEEN_WRITES).await;
            continue;
        };
        check(!is_diverged, "the relay has lost a batch that it acknowledged")?;
        if is_over.load(Relaxed) {
            return Ok(waits);
        }
        while !is_over.load(Relaxed) {
            let (offer, sent) = (member.seal(), Instant::now());
            let write = async { member.push(offer).await.and(member.until_acknowledged().await) };
            let Ok(Ok(head)) = timeout(SILENCE, write).await else { break };
            acknowledged = head;
            waits.push(sent.elapsed().as_secs_f64());
            sleep(BETWEEN_WRITES).await;
        }
    }
}
