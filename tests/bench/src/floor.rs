//! What the same work costs with nothing of ours in the way.

use std::net::UdpSocket;
use std::path::Path;

use rusqlite::Connection;

use crate::data::{self, GROUP, Record};
use crate::report::median;
use crate::{Outcome, timed};

pub const BARE: &str = "bare SQLite";

/// SQLite with a WAL and `synchronous=FULL`, keeping a log and a state.
pub struct Bare(pub Connection);

impl Bare {
    pub fn create(path: &Path) -> Outcome<Self> {
        let connection = Connection::open(path)?;
        connection.execute_batch(
            "pragma journal_mode = wal; pragma synchronous = full;
             create table log (id unique, body); create table state (id primary key, body) without rowid;
             create table large (id integer primary key, body)",
        )?;
        Ok(Self(connection))
    }

    pub fn commit(&mut self, records: &[Record]) -> Outcome {
        let run = |sql: &str| self.0.prepare_cached(sql)?.execute([]);
        run("begin immediate")?;
        let mut log = self.0.prepare_cached("insert into log values (?, ?)")?;
        let mut state = self.0.prepare_cached("insert into state values (?, ?)")?;
        for record in records {
            let body = serde_json::to_string(record)?;
            log.execute((&record.id, &body))?;
            state.execute((&record.id, &body))?;
        }
        Ok(run("commit").map(drop)?)
    }

    /// Logs an edit under `id`, and stores the whole JSON of the one record that it changed.
    pub fn rewrite(&mut self, id: &str, json: &str) -> Outcome {
        let transaction = self.0.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate)?;
        transaction.prepare_cached("insert into log values (?1, ?1)")?.execute([id])?;
        let sql = "insert into large values (1, ?1) on conflict do update set body = ?1";
        transaction.prepare_cached(sql)?.execute([json])?;
        Ok(transaction.commit()?)
    }

    /// The seconds that a new file takes to hold `records`.
    pub fn fill(path: &Path, records: &[Record]) -> Outcome<f64> {
        let mut bare = Self::create(path)?;
        timed(|| records.chunks(GROUP).try_for_each(|records| bare.commit(records)))
    }
}

/// The median seconds of a durable commit of one record.
pub fn one_commit() -> Outcome<f64> {
    let folder = tempfile::tempdir()?;
    let mut bare = Bare::create(&folder.path().join("bare.db"))?;
    let times = (0..1000).map(data::record).map(|record| timed(|| bare.commit(&[record])));
    Ok(median(times.collect::<Outcome<Vec<_>>>()?))
}

/// The median seconds for a datagram to reach another thread over loopback and come back.
pub fn round_trip() -> Outcome<f64> {
    const ROUNDS: usize = 500;
    let (ours, echo) = (UdpSocket::bind("127.0.0.1:0")?, UdpSocket::bind("127.0.0.1:0")?);
    ours.connect(echo.local_addr()?)?;
    echo.connect(ours.local_addr()?)?;
    std::thread::spawn(move || {
        (0..ROUNDS).try_for_each(|_| echo.recv(&mut [0; 256]).and(echo.send(&[0; 256])).map(drop))
    });
    let times = (0..ROUNDS).map(|_| timed(|| Ok(ours.send(&[0; 256]).and(ours.recv(&mut [0; 256]))?)));
    Ok(median(times.collect::<Outcome<Vec<_>>>()?))
}
