//! Keeping this device's shares at their targets while it is connected.

use std::sync::Arc;
use std::time::Duration;

use rusqlite::params;
use triplicate_protocol::ids::SpaceId;

use super::backoff::EAGER;
use super::{Client, Connection, Deadline, confirm};
use crate::sql::{Statements, Topic};
use crate::store::Durability;
use crate::{Error, Result, Transaction, draft};

/// How long one round may take.
const ROUND_PATIENCE: Duration = Duration::from_secs(10);

/// Each pool with a target, and how much to draw (or, below zero, to return) to meet it.
const GAPS: &str = "
    select t.pool, min(t.target - coalesce(s.amount, 0), p.available) as gap
    from triplicate__share_targets t join triplicate__pools p using (space, pool)
    left join triplicate__shares s on (s.space, s.pool, s.device) = (t.space, t.pool, ?2)
    where t.space = ?1 and gap <> 0";

pub(crate) fn set_target(client: &Client, space: SpaceId, pool: &str, target: Option<i64>) -> Result<()> {
    triplicate_merge::limits::check_name("a pool name", pool)?;
    client.engine.write_space(space, Durability::Full, |db, space| {
        match target {
            Some(..0) => return Err(Error::invalid("a share target cannot be negative")),
            Some(_) if db.pool(space, pool)?.is_none() => return Err(Error::not_found("pool", pool)),
            Some(target) => db
                .sql
                .run("replace into triplicate__share_targets values (?, ?, ?)", params![space.row, pool, target])?,
            None => db
                .sql
                .run("delete from triplicate__share_targets where space = ? and pool = ?", params![space.row, pool])?,
        };
        db.touch(space, Topic::Pools);
        db.touch_routes();
        Ok(())
    })
}

pub(super) fn has_targets(client: &Client) -> Result<bool> {
    let _busy = client.in_background();
    Ok(!client.is_paused()
        && client.engine.read(|sql| sql.value("select exists (select 1 from triplicate__share_targets)", []))?)
}

/// Closes the pool's gap as it is inside the transaction, which may differ from what prompted it.
fn close_gap(transaction: &mut Transaction<'_>, pool: &str, draws: bool) -> Result<()> {
    let (db, space) = transaction.store();
    let me = db.device();
    let gaps: Vec<(String, i64)> = db.sql.rows(GAPS, params![space.row, me.0])?;
    match gaps.into_iter().find(|(name, gap)| name == pool && (*gap > 0) == draws) {
        Some((_, gap)) if draws => transaction.name("top-up-share")?.allot(pool, me, gap).map(drop),
        Some((_, gap)) => transaction.name("return-share")?.return_share(pool, -gap).map(drop),
        None => Err(Error::Aborted("the share is already at its target".to_owned())),
    }
}

/// Brings each of a space's shares to its target. Says whether there was anything to do.
pub(crate) async fn meet_targets(client: &Arc<Client>, space: SpaceId, deadline: Deadline) -> Result<bool> {
    let me = client.engine.identity.device();
    let gaps: Vec<(String, i64)> =
        client.engine.read_space(space, |sql, space| sql.rows(GAPS, params![space.row, me.0]))?;
    for (pool, gap) in &gaps {
        let outcome = match gap {
            1.. if confirm::awaits_key(client, space)? => continue,
            1.. => confirm::confirm(client, space, deadline, |transaction| close_gap(transaction, pool, true)).await,
            _ => client.engine.write_space(space, Durability::Full, |db, space| {
                draft::commit(db, space, |it| close_gap(it, pool, false))
            }),
        };
        match outcome {
            // A policy that cannot be followed just now is not the caller's failure.
            Ok(_)
            | Err(Error::Aborted(_) | Error::Insufficient { .. } | Error::NotAllowed(_) | Error::BrokenRule { .. }) => {
            }
            Err(error) => return Err(error),
        }
    }
    Ok(!gaps.is_empty())
}

/// The spaces that are connected in the background.
fn connected(client: &Client) -> Vec<SpaceId> {
    let is_paused = client.is_paused();
    let board = client.board.lock();
    board
        .notices
        .iter()
        .filter(|(_, notice)| !is_paused && notice.connection == Connection::Connected)
        .map(|(id, _)| *id)
        .collect()
}

/// Runs until the store closes.
pub(super) async fn keep(client: Arc<Client>) -> Result<()> {
    let mut seen = None;
    loop {
        let now = || Some((client.engine.signals.of_topics([&Topic::Pools, &Topic::Members]), connected(&client)));
        seen = client.wait_for(Deadline(None), || Ok(now().filter(|now| Some(now) != seen.as_ref()))).await?;
        for space in seen.clone().map(|(_, spaces)| spaces).unwrap_or_default() {
            if let Err(problem) = meet_targets(&client, space, Deadline::after(ROUND_PATIENCE)).await {
                tracing::debug!(%space, %problem, "a share could not be brought to its target");
                client.sleep(Deadline::after(EAGER)).await?;
                seen = None;
            }
        }
    }
}
