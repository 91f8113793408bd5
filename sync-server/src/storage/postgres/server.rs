//! Reaching the database, and noticing when it may no longer be the same one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::{AsyncMessage, Client, Config};
use triplicate_postgres::{Hosts, MakeRustlsConnect, describe};

use crate::PostgresConfig;
use crate::storage::{Observer, StorageError};

const SHORTEST_TIMEOUT: Duration = Duration::from_secs(1);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
/// Connecting that fails more slowly than this is not left for every request to find out.
const SLOW_FAILURE: Duration = Duration::from_secs(1);

pub(super) struct Server {
    hosts: Hosts,
    /// How long a statement may run, and a request may wait its turn.
    pub timeout: Duration,
    observer: Option<Arc<dyn Observer>>,
    /// Counts losses. Connections made before the last one are not used again.
    generation: AtomicU64,
    /// A generation, and when its server started, which tells a promoted standby from its primary.
    identity: Mutex<Option<(u64, String)>>,
    /// The last attempt to connect, if it failed slowly. Then one caller at a time tries, and the rest get this.
    outage: Mutex<Option<StorageError>>,
    retrying: tokio::sync::Mutex<()>,
}

pub(super) struct Link {
    pub client: Client,
    /// The payloads of notifications. It closes when the connection does.
    pub notifications: mpsc::UnboundedReceiver<String>,
    /// Dropping this closes the socket, on which the driver would otherwise wait for ever for what it is owed.
    _driver: JoinSet<()>,
}

impl Server {
    pub fn new(config: &PostgresConfig, observer: Option<Arc<dyn Observer>>) -> Result<Arc<Self>, String> {
        Ok(Arc::new(Self {
            hosts: Hosts::new(&config.url, "triplicate-relay")?,
            timeout: config.timeout.clamp(SHORTEST_TIMEOUT, LONGEST_TIMEOUT),
            observer,
            generation: AtomicU64::new(0),
            identity: Mutex::default(),
            outage: Mutex::default(),
            retrying: tokio::sync::Mutex::default(),
        }))
    }

    /// Connects, on the current runtime. Returns the connection's generation too.
    pub async fn connect(&self) -> Result<(Link, u64), StorageError> {
        let outage = self.outage.lock().clone();
        let _retrying = outage.map(|error| self.retrying.try_lock().map_err(|_| error)).transpose()?;
        let started = Instant::now();
        let result = self.hosts.try_each(self.patience(), async |config, tls| self.log_in(config, tls).await).await;
        let result = result.map_err(StorageError::Unavailable);
        *self.outage.lock() = result.as_ref().err().filter(|_| started.elapsed() >= SLOW_FAILURE).cloned();
        let (link, found) = result?;

        let mut identity = self.identity.lock();
        // The old server may have gone silent without any connection to it breaking yet.
        if let Some((generation, _)) = identity.as_ref().filter(|(_, known)| *known != found) {
            self.lose(*generation);
        }
        let generation = self.generation.load(SeqCst);
        *identity = Some((generation, found));
        Ok((link, generation))
    }

    /// Returns when the server started, too.
    async fn log_in(&self, config: Config, tls: MakeRustlsConnect) -> Result<(Link, String), tokio_postgres::Error> {
        let (client, mut connection) = config.connect(tls).await?;
        let ((notify, notifications), mut driver) = (mpsc::unbounded_channel(), JoinSet::new());
        driver.spawn(async move {
            let mut messages = stream::poll_fn(move |cx| connection.poll_message(cx));
            while let Some(Ok(message)) = messages.next().await {
                if let AsyncMessage::Notification(notification) = message {
                    let _ = notify.send(notification.payload().to_owned());
                }
            }
        });
        client.batch_execute(&self.session()).await?;
        let sql = "SELECT extract(epoch FROM pg_postmaster_start_time())::text";
        let started = client.query_one(sql, &[]).await?.try_get(0)?;
        Ok((Link { client, notifications, _driver: driver }, started))
    }

    /// Every query has one obvious index, and a plan cached while the tables were empty must still use it. A node that
    /// freezes or is cut off in a transaction must not lock its space for good; an operator's command, which has no
    /// observer, does more between statements. An acknowledgement always waits for the disk.
    fn session(&self) -> String {
        let statement_ms = self.timeout.as_millis();
        let idle_ms = statement_ms * if self.observer.is_some() { 2 } else { 4 };
        format!(
            "SET search_path = triplicate; SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off;
             SET enable_hashjoin = off; SET enable_mergejoin = off;
             SET jit = off; SET default_transaction_isolation = 'read committed';
             SET idle_in_transaction_session_timeout = {idle_ms};
             SELECT set_config('statement_timeout', '{statement_ms}', false)
             WHERE current_setting('statement_timeout')::interval NOT BETWEEN '1ms' AND '{statement_ms}ms';
             SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
        )
    }

    /// How long silence may last. A server that is only busy has cancelled the statement by then, and said so.
    fn patience(&self) -> Duration {
        self.timeout + (self.timeout / 3).max(SHORTEST_TIMEOUT)
    }

    /// Waits for an answer on a connection of `generation`. After [`StorageError::Lost`] that connection is of no use.
    pub async fn answer<T>(
        &self,
        generation: u64,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T, StorageError> {
        let problem = match tokio::time::timeout(self.patience(), request).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) if is_ordinary(&error) => return Err(StorageError::Unavailable(describe(&error))),
            Ok(Err(error)) => describe(&error),
            Err(_) => format!("PostgreSQL does not answer within {:.0?} (postgres-timeout-seconds)", self.patience()),
        };
        self.lose(generation);
        Err(StorageError::Lost(problem))
    }

    pub fn is_current(&self, generation: u64) -> bool {
        self.generation.load(SeqCst) == generation
    }

    /// Notes that a connection of `generation` broke.
    pub fn lose(&self, generation: u64) {
        if self.generation.compare_exchange(generation, generation + 1, SeqCst, SeqCst).is_ok() {
            tracing::warn!("lost PostgreSQL; devices will reconnect and check their cursors");
            self.observer.iter().for_each(|observer| observer.lost());
        }
    }
}

/// An ordinary SQL error undid its transaction. Anything else leaves the outcome, and the server, in doubt.
fn is_ordinary(error: &tokio_postgres::Error) -> bool {
    error.as_db_error().is_some_and(|error| {
        error.parsed_severity() == Some(Severity::Error) && *error.code() != SqlState::READ_ONLY_SQL_TRANSACTION
    })
}
