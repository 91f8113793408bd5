//! One blocking connection. Statements that return nothing wait, and travel with the next that does.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use tokio_postgres::Statement;
use tokio_postgres::types::ToSql;
use triplicate_postgres::OwnRuntime;

use super::server::{Link, Server};
use crate::storage::pool::Pooled;
use crate::storage::{EachRow, Row, StorageError, Transaction, Value};

/// Bounds the memory that waiting statements hold.
const PIPELINE_BYTES: usize = 4 << 20;
const BYTES_PER_VALUE: usize = 256;
/// Nothing reads an idle connection, so it would not notice a server or a pooler hanging up on it for being idle.
const LONGEST_IDLE: Duration = Duration::from_secs(30);

pub(super) type Parameters = Vec<Box<dyn ToSql + Send + Sync>>;

pub(super) struct Connection {
    server: Arc<Server>,
    link: Link,
    generation: u64,
    prepared: HashMap<&'static str, Statement>,
    pipeline: Vec<(Statement, Parameters)>,
    pipeline_bytes: usize,
    is_in_transaction: bool,
    used_at: Instant,
    /// Drives the socket on whichever thread is using it, which spares a hand-over for each round trip.
    runtime: OwnRuntime,
}

pub(super) fn runtime() -> Result<OwnRuntime, StorageError> {
    OwnRuntime::new().map_err(|error| StorageError::Unavailable(error.to_string()))
}

impl Connection {
    pub fn open(server: &Arc<Server>) -> Result<Self, StorageError> {
        let runtime = runtime()?;
        let (link, generation) = runtime.block_on(server.connect())?;
        Ok(Self {
            server: server.clone(),
            link,
            generation,
            prepared: HashMap::new(),
            pipeline: Vec::new(),
            pipeline_bytes: 0,
            is_in_transaction: false,
            used_at: Instant::now(),
            runtime,
        })
    }

    pub fn begin(&mut self, sql: &'static str) -> Result<(), StorageError> {
        self.is_in_transaction = true;
        self.execute(sql, &[])
    }

    /// Commits if `result` is good, and otherwise rolls back.
    pub fn end(&mut self, result: Result<(), StorageError>) -> Result<(), StorageError> {
        let result = result.and_then(|()| self.execute("COMMIT", &[])).and_then(|()| self.flush().map(drop));
        self.pipeline.clear();
        self.used_at = Instant::now();
        self.is_in_transaction = match &result {
            Ok(()) => false,
            // Closing rolls back too, and does not wait on a server that may be gone.
            Err(StorageError::Lost(_)) => true,
            Err(_) => self.script("ROLLBACK").is_err(),
        };
        result
    }

    /// Runs statements that have no parameters.
    pub fn script(&mut self, sql: &str) -> Result<(), StorageError> {
        self.flush()?;
        self.wait(self.link.client.batch_execute(sql))
    }

    fn wait<T>(&self, request: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T, StorageError> {
        self.runtime.block_on(self.server.answer(self.generation, request))
    }

    /// Runs a query that is a transaction of its own, and whose parameters need not be [`Value`]s.
    pub fn query_with(
        &mut self,
        sql: &'static str,
        parameters: Parameters,
    ) -> Result<Vec<tokio_postgres::Row>, StorageError> {
        self.queue_with(sql, parameters)?;
        self.flush().inspect(|_| self.used_at = Instant::now())
    }

    fn queue_with(&mut self, sql: &'static str, parameters: Parameters) -> Result<(), StorageError> {
        if !self.prepared.contains_key(sql) {
            let statement = self.wait(self.link.client.prepare(sql))?;
            self.prepared.insert(sql, statement);
        }
        self.pipeline.push((self.prepared[sql].clone(), parameters));
        Ok(())
    }

    fn queue(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<(), StorageError> {
        let mut parameters = Parameters::with_capacity(values.len());
        for value in values {
            self.pipeline_bytes += BYTES_PER_VALUE;
            parameters.push(match *value {
                Value::Integer(value) => Box::new(value),
                Value::Bytes(bytes) => {
                    self.pipeline_bytes += bytes.len();
                    Box::new(bytes.to_vec())
                }
            });
        }
        self.queue_with(sql, parameters)
    }

    /// Sends what is waiting in one round trip. Returns the first error, or the last statement's rows.
    fn flush(&mut self) -> Result<Vec<tokio_postgres::Row>, StorageError> {
        let (pipeline, client) = (std::mem::take(&mut self.pipeline), &self.link.client);
        self.pipeline_bytes = 0;
        // The driver sends a prepared statement when its future is first polled, and these are started in order.
        let running = pipeline.iter().map(|(statement, parameters)| async move {
            let parameters: Vec<&(dyn ToSql + Sync)> = parameters.iter().map(|it| &**it as _).collect();
            client.query(statement, &parameters).await
        });
        let mut running: FuturesOrdered<_> = running.collect();
        // Each statement has a deadline of its own, so a long pipeline that is moving is not cut short.
        self.runtime.block_on(async {
            let mut rows = Vec::new();
            while let Some(next) =
                self.server.answer(self.generation, async { running.next().await.transpose() }).await?
            {
                rows = next;
            }
            Ok(rows)
        })
    }
}

impl Pooled for Connection {
    fn is_reusable(&self) -> bool {
        !self.is_in_transaction
            && self.used_at.elapsed() < LONGEST_IDLE
            && !self.link.client.is_closed()
            && self.server.is_current(self.generation)
    }
}

impl Transaction for Connection {
    fn query(&mut self, sql: &'static str, values: &[Value<'_>], each: EachRow<'_>) -> Result<(), StorageError> {
        self.queue(sql, values)?;
        self.flush()?.iter().try_for_each(|row| each(row))
    }

    fn execute(&mut self, sql: &'static str, values: &[Value<'_>]) -> Result<(), StorageError> {
        if self.pipeline_bytes > PIPELINE_BYTES {
            self.flush()?;
        }
        self.queue(sql, values)
    }
}

impl Row for tokio_postgres::Row {
    fn integer(&self, column: usize) -> Result<i64, StorageError> {
        self.try_get(column).map_err(|error| StorageError::Damaged(error.to_string()))
    }

    fn bytes(&self, column: usize) -> Result<&[u8], StorageError> {
        self.try_get(column).map_err(|error| StorageError::Damaged(error.to_string()))
    }
}
