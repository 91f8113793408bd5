//! Telling the other nodes which spaces changed, and hearing from them.
//!
//! A `NOTIFY` inside a writing transaction would serialise every commit in the database, so changes are announced
//! afterwards, many at a time. A node can die in between; a periodic sweep finds what was never announced.

use std::collections::{BTreeSet, HashMap};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, sleep_until};
use tokio_postgres::Client;
use triplicate_protocol::ids::SpaceId;

use super::connection;
use super::server::{Link, Server};
use crate::storage::{Observer, StorageError};

const SWEEP_INTERVAL: Duration = Duration::from_secs(3);
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);
/// A lone change is announced at once; under load, changes wait this long for company.
const BETWEEN_NOTIFICATIONS: Duration = Duration::from_millis(2);
/// A payload must stay under 8,000 bytes.
const SPACES_PER_NOTIFICATION: usize = 200;
/// What does not fit is left to the other nodes' sweeps.
const QUEUED_ANNOUNCEMENTS: usize = 1 << 16;

struct News {
    server: Arc<Server>,
    observer: Arc<dyn Observer>,
    /// Starts this node's payloads, so that it can skip them.
    name: String,
    outgoing: mpsc::Receiver<SpaceId>,
}

/// Why listening ended.
enum End {
    Stopped,
    Lost,
}

impl From<StorageError> for End {
    fn from(_: StorageError) -> Self {
        Self::Lost
    }
}

/// Starts a thread that runs until the returned sender of announcements is dropped.
pub(super) fn start(server: Arc<Server>, observer: Arc<dyn Observer>) -> Result<mpsc::Sender<SpaceId>, StorageError> {
    let name = crate::data_dir::random::<8>().map_err(|error| StorageError::Unavailable(error.to_string()))?;
    let ((announcements, outgoing), runtime) = (mpsc::channel(QUEUED_ANNOUNCEMENTS), connection::runtime()?);
    let news = News { server, observer, name: triplicate_protocol::ids::to_hex(&name), outgoing };
    let thread = std::thread::Builder::new().name("triplicate-news".into()).spawn(move || runtime.block_on(news.run()));
    thread.map_err(|error| StorageError::Unavailable(error.to_string()))?;
    Ok(announcements)
}

impl News {
    async fn run(mut self) {
        while !self.outgoing.is_closed() {
            if let Ok((link, generation)) = self.server.connect().await {
                match self.listen(link, generation).await {
                    Err(End::Stopped) => return,
                    Err(End::Lost) => self.server.lose(generation),
                }
            }
            tokio::time::sleep(RECONNECT_PAUSE).await;
        }
    }

    async fn listen(&mut self, mut link: Link, generation: u64) -> Result<Infallible, End> {
        let (server, Link { client, notifications, .. }) = (self.server.clone(), &mut link);
        // An announcement need not outlive a crash.
        server.answer(generation, client.batch_execute("SET synchronous_commit = off; LISTEN triplicate")).await?;
        let notify = server.answer(generation, client.prepare("SELECT pg_notify('triplicate', $1)")).await?;
        let mut sweeps = tokio::time::interval(SWEEP_INTERVAL);
        sweeps.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut versions, mut changed, mut next_notification) = (HashMap::new(), Vec::new(), Instant::now());
        while server.is_current(generation) {
            tokio::select! {
                payload = notifications.recv() => self.hear(&payload.ok_or(End::Lost)?),
                _ = sweeps.tick() => versions = server.answer(generation, self.sweep(client, &versions)).await?,
                count = async {
                    sleep_until(next_notification).await;
                    self.outgoing.recv_many(&mut changed, SPACES_PER_NOTIFICATION).await
                } => {
                    if count == 0 {
                        return Err(End::Stopped);
                    }
                    let spaces: BTreeSet<SpaceId> = changed.drain(..).collect();
                    let payload = spaces.iter().fold(self.name.clone(), |text, space| text + " " + &space.to_string());
                    if count < SPACES_PER_NOTIFICATION {
                        next_notification = Instant::now() + BETWEEN_NOTIFICATIONS;
                    }
                    server.answer(generation, client.execute(&notify, &[&payload])).await?;
                }
            }
        }
        Err(End::Lost)
    }

    fn hear(&self, payload: &str) {
        let mut words = payload.split(' ');
        if words.next() != Some(&self.name) {
            words.filter_map(|word| word.parse().ok()).for_each(|space| self.observer.changed(space));
        }
    }

    /// Reports the open spaces that differ from the last sweep. It also shows that the server still answers.
    async fn sweep(
        &self,
        client: &Client,
        last: &HashMap<SpaceId, Vec<u8>>,
    ) -> Result<HashMap<SpaceId, Vec<u8>>, tokio_postgres::Error> {
        let open = self.observer.open_spaces();
        let ids: Vec<&[u8]> = open.iter().map(|space| &space.0[..]).collect();
        let sql = "SELECT space, hash || roster || int8send(ended) || int8send(lacks) || trims FROM spaces WHERE space = ANY($1)";
        let mut versions = HashMap::with_capacity(ids.len());
        for row in client.query(sql, &[&ids]).await? {
            let Ok(space) = row.try_get::<_, &[u8]>(0)?.try_into().map(SpaceId) else { continue };
            let version: Vec<u8> = row.try_get(1)?;
            if last.get(&space) != Some(&version) {
                self.observer.changed(space);
            }
            versions.insert(space, version);
        }
        Ok(versions)
    }
}
