//! A PostgreSQL database as the target.

use std::borrow::Cow;
use std::pin::pin;
use std::time::Duration;

use bytes::{BufMut, Bytes};
use futures_util::SinkExt;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config};
use triplicate::{Error, Result};
use triplicate_postgres::{Hosts, MakeRustlsConnect, OwnRuntime, describe};

use crate::database::{Database, MARK, Row, quote};

const LOGIN_PATIENCE: Duration = Duration::from_secs(20);
/// A longer name would be cut short.
const NAME_BYTES: usize = 63;
/// Mirrors take turns by the lock "TrMi". One that freezes or is cut off must not keep it for good.
const BEGIN: &str = "begin isolation level read committed; set local idle_in_transaction_session_timeout = '5min';
                     select pg_advisory_xact_lock(1416777065)";
const COPY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const COPY_CHUNK_BYTES: usize = 64 << 10;
const JSONB_VERSION: &[u8] = &[1];

pub struct Postgres {
    client: Client,
    /// Where new tables go. Every name is qualified with it, so that the system's own tables never come first.
    schema: String,
    runtime: OwnRuntime,
}

impl Postgres {
    pub fn connect(hosts: &Hosts) -> Result<Self> {
        let log_in = async |config: Config, tls: MakeRustlsConnect| {
            let (client, connection) = config.connect(tls).await?;
            tokio::spawn(connection);
            Ok(client)
        };
        let runtime = OwnRuntime::new()?;
        let client = wait(&runtime, || hosts.try_each(LOGIN_PATIENCE, log_in))?.map_err(Error::Offline)?;
        let mut postgres = Self { client, schema: String::new(), runtime };
        let sql = "select coalesce(current_schema()::text, ''), current_setting('server_encoding')";
        let found = postgres.run(sql, &[])?.concat();
        match &Vec::from_iter(found.iter().map(String::as_str))[..] {
            ["", _] => Err(Error::InvalidInput("PostgreSQL: no schema on the search path exists".to_owned())),
            [schema, "UTF8" | "SQL_ASCII"] => Ok(Self { schema: (*schema).to_owned(), ..postgres }),
            _ => Err(Error::InvalidInput("PostgreSQL: the database's encoding must be UTF8".to_owned())),
        }
    }

    fn ask<T: Send>(&self, request: impl Future<Output = Result<T, tokio_postgres::Error>> + Send) -> Result<T> {
        wait(&self.runtime, || request)?.map_err(|error| failure(&error))
    }

    /// About twice as fast as inserting, but it fails on a row that is there.
    async fn copy(&self, table: &str, space: &str, rows: &[Row<'_>]) -> Result<u64, tokio_postgres::Error> {
        let sql = format!("copy {} (space, id, data) from stdin (format binary)", self.quoted(table));
        let (mut sink, mut chunk) = (pin!(self.client.copy_in::<_, Bytes>(&sql).await?), COPY_HEADER.to_vec());
        for (id, data) in rows {
            chunk.put_i16(3);
            for (prefix, text) in [(&[][..], space), (&[], id), (JSONB_VERSION, data)] {
                chunk.put_u32((prefix.len() + text.len()) as u32);
                chunk.put_slice(prefix);
                chunk.put_slice(text.as_bytes());
            }
            if chunk.len() >= COPY_CHUNK_BYTES {
                sink.send(std::mem::take(&mut chunk).into()).await?;
            }
        }
        chunk.put_i16(-1);
        sink.send(chunk.into()).await?;
        sink.finish().await
    }
}

/// Tokio would panic at blocking on a thread of the app's own runtime.
fn wait<F: Future<Output: Send>>(runtime: &OwnRuntime, work: impl FnOnce() -> F + Send) -> Result<F::Output> {
    let run = || runtime.block_on(work());
    if tokio::runtime::Handle::try_current().is_err() {
        return Ok(run());
    }
    std::thread::scope(|scope| {
        let outcome = std::thread::Builder::new().spawn_scoped(scope, run)?.join();
        outcome.map_err(|_| Error::Internal("PostgreSQL's driver panicked".to_owned()))
    })
}

fn failure(error: &tokio_postgres::Error) -> Error {
    let may_pass = error.as_db_error().is_none_or(|error| {
        // A lost connection, a deadlock, a lack of room, or a cancelled statement.
        ["08", "40", "53", "57"].iter().any(|class| error.code().code().starts_with(class))
            || [SqlState::READ_ONLY_SQL_TRANSACTION, SqlState::LOCK_NOT_AVAILABLE].contains(error.code())
            || error.parsed_severity() != Some(Severity::Error)
    });
    if may_pass { Error::Offline(describe(error)) } else { Error::Io(describe(error)) }
}

impl Database for Postgres {
    fn is_alive(&mut self) -> bool {
        self.ask(self.client.batch_execute("")).is_ok()
    }

    fn begin(&mut self) -> Result<()> {
        self.ask(self.client.batch_execute(BEGIN))
    }

    fn run(&mut self, sql: &str, params: &[&str]) -> Result<Vec<Vec<String>>> {
        let params = Vec::from_iter(params.iter().map(|param| (param as &(dyn ToSql + Sync), Type::TEXT)));
        let rows = self.ask(self.client.query_typed(sql, &params))?;
        let texts = rows.iter().map(|row| (0..row.len()).map(|at| row.try_get(at)).collect());
        texts.collect::<Result<_, _>>().map_err(|error| Error::Io(describe(&error)))
    }

    fn quoted(&self, table: &str) -> String {
        format!("{}.{}", quote(&self.schema), quote(table))
    }

    fn json_type(&self) -> &'static str {
        "jsonb"
    }

    fn marked_tables(&mut self) -> Result<Vec<String>> {
        let sql = "select relname::text from pg_constraint join pg_class on pg_class.oid = conrelid
                   where conname = $1::name and connamespace = quote_ident($2)::regnamespace";
        Ok(self.run(sql, &[MARK, &self.schema.clone()])?.concat())
    }

    fn is_free(&mut self, table: &str) -> Result<bool> {
        // A table comes with a type of its name.
        let sql = "select '' where to_regclass(quote_ident($1)) is null and not exists (
                     select from pg_type where typname = $1::name and typnamespace = quote_ident($2)::regnamespace)";
        Ok(table.len() <= NAME_BYTES && !self.run(sql, &[table, &self.schema.clone()])?.is_empty())
    }

    fn storable<'a>(&self, json: &'a str) -> Cow<'a, str> {
        const NUL: &str = r"\u0000";
        const BACKSLASH: &str = r"\\";
        if !json.contains(NUL) || !json.split(BACKSLASH).any(|part| part.contains(NUL)) {
            return json.into();
        }
        Vec::from_iter(json.split(BACKSLASH).map(|part| part.replace(NUL, "\u{fffd}"))).join(BACKSLASH).into()
    }

    fn write(&mut self, table: &str, space: &str, rows: &[Row<'_>], are_likely_new: bool) -> Result<u64> {
        // The driver loses the connection if a copy is refused before its first row.
        let may_copy = "select '' where has_table_privilege($1, 'insert') and not row_security_active($1)";
        if are_likely_new && !self.run(may_copy, &[&self.quoted(table)])?.is_empty() {
            self.run("savepoint copying", &[])?;
            match self.ask(self.copy(table, space, rows)) {
                Ok(written) => return self.run("release copying", &[]).map(|_| written),
                Err(Error::Io(_)) => self.ask(self.client.batch_execute("rollback to copying; release copying"))?,
                Err(error) => return Err(error),
            }
        }
        let sql = format!(
            "insert into {} as stored (space, id, data)
             select $1, id, data::jsonb from unnest($2::text[], $3::text[]) as page (id, data)
             on conflict (space, id) do update set data = excluded.data where stored.data <> excluded.data",
            self.quoted(table)
        );
        let (ids, data): (Vec<&str>, Vec<&str>) = rows.iter().map(|(id, data)| (*id, &**data)).unzip();
        self.ask(self.client.execute(&sql, &[&space, &ids, &data]))
    }

    fn delete(&mut self, table: &str, space: &str, ids: &[&str]) -> Result<u64> {
        let sql = format!("delete from {} where space = $1 and id = any($2)", self.quoted(table));
        self.ask(self.client.execute(&sql, &[&space, &ids]))
    }
}
