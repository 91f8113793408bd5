//! Attempts at confirming. Each is on disk before it is sent, and stays out of the state until the relay accepts it.

use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};
use triplicate_merge::op::{self, Effect, Entry, Op};
use triplicate_merge::{OperationId, Origin, Stamp};
use triplicate_protocol::batch::{Batch, Condition, Header, Kind};
use triplicate_protocol::codec;
use triplicate_protocol::wire::{Reason, Refusal};

use super::{cursors, uploads};
use crate::journal::{inbound, log, outbox, set_aside};
use crate::query::Topic;
use crate::snapshots::{Adopted, progress};
use crate::spaces::SpaceRef;
use crate::state::sequences::hand;
use crate::statements::{Statements, maybe_stored_at, stored_at};
use crate::trust::{self, unread};
use crate::{Db, Error, Result};

const CAME_BACK: &str = "This was reported as refused, but the relay had accepted it, and it now counts.";

/// What became of an attempt to confirm.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ConfirmationState {
    /// It was sent, or is about to be, and the relay's answer is not known. The next sync finds out.
    InDoubt,
    /// It counts.
    Done,
    /// It does not count.
    Refused,
}

pub enum Outcome {
    InDoubt,
    Done,
    /// Something related reached the relay first.
    Overtaken,
    Refused(Error),
}

pub fn outcome(connection: &Connection, space: SpaceRef, id: OperationId) -> Result<Outcome> {
    let sql = "select state, refusal from triplicate__confirmations where space = ? and id = ?";
    let found = connection.one(sql, params![space.row, id.to_string()], |row| {
        Ok(match (row.get::<_, String>(0)?.as_str(), maybe_stored_at::<Refusal>(row, 1)?) {
            ("done", _) => Outcome::Done,
            ("refused", Some(refusal)) if refusal.reason == Reason::Conflict => Outcome::Overtaken,
            ("refused", Some(refusal)) => Outcome::Refused(refusal.into()),
            _ => Outcome::InDoubt,
        })
    })?;
    found.ok_or_else(|| Error::not_found("confirmation", id))
}

/// Seals `op` under the condition that nothing related follows what this device has received.
///
/// Unless `heeds_guesses`, a guess that gets in first is displaced like one made offline, and cannot starve this.
pub(crate) fn record_attempt(db: &mut Db, space: SpaceRef, op: &Op, bytes: Vec<u8>, heeds_guesses: bool) -> Result<()> {
    let trust = trust::of(db, space)?;
    let (key, tag_key) =
        trust.sealing_keys(db.device()).ok_or_else(|| Error::Timeout("waiting for the space's new key".to_owned()))?;
    let tags: Vec<_> = outbox::tags_of(op, tag_key).into_iter().collect();
    let guesses = op.effects.iter().filter_map(|effect| match effect {
        Effect::Ledger { pool, .. } if heeds_guesses => Some(tag_key.tag("guess", pool)),
        _ => None,
    });
    let watched: Vec<_> = tags.iter().copied().chain(guesses).collect();
    // The relay would refuse this if such a batch came after it was drafted, and one that is unread is no better known.
    if set_aside::has_unread_tag(db, space, &watched)? {
        return Err(Error::NeedsUpgrade("cannot confirm: a related operation needs a newer release".to_owned()));
    }
    let condition = Some(Condition { since: cursors::progress(&db.sql, space)?.received, watched });
    let header = Header { space: space.id, author: db.device(), epoch: key.epoch(), kind: Kind::Kept, tags, condition };
    let batch = Batch::seal(&header, &op::encode_payload(&[bytes]), key, &db.identity, &mut db.rng)?;
    let uniquifier = op.header.uniquifier.as_ref().map(|uniquifier| &uniquifier.text);
    let draws = Vec::from_iter(op.effects.iter().filter_map(|effect| match effect {
        Effect::Ledger { pool, entry: Entry::Move { amount, from, .. } } if *from == Some(db.device()) => {
            Some((pool, amount))
        }
        _ => None,
    }));
    db.sql.run(
        "replace into triplicate__confirmations values (?, ?, 'in_doubt', ?, ?, null, null, ?, ?, ?)",
        params![
            space.row,
            op.header.id.to_string(),
            op.header.name,
            uniquifier,
            log::end(db)?,
            batch.bytes(),
            codec::encode(&draws)
        ],
    )?;
    touch(db, space);
    hand::expect(db, space, op)
}

/// How much of this device's share of `pool` its attempts in doubt would use.
pub(crate) fn share_in_doubt(db: &Db, space: SpaceRef, pool: &str) -> Result<i128> {
    let sql = "select draws from triplicate__confirmations indexed by triplicate__doubts where space = ? and attempt is not null";
    let draws = db.sql.all(sql, [space.row], |row| stored_at::<Vec<(String, i64)>>(row, 0))?;
    Ok(draws.iter().flatten().filter(|(name, _)| name == pool).map(|(_, amount)| i128::from(*amount)).sum())
}

/// Fails if this device's state holds or lacks something that would make a check against it untrustworthy.
pub(crate) fn check_can_confirm(db: &mut Db, space: SpaceRef) -> Result<()> {
    let trust = trust::of(db, space)?;
    if unread::awaits_key(&db.sql, space, &trust, db.device())? {
        return Err(unread::key_has_not_come());
    }
    if progress::lacks_dropped(&db.sql, space, &trust)? {
        return Err(Error::Timeout("this device has yet to take in the space's snapshot".to_owned()));
    }
    uploads::first_refusal(&db.sql, space, true)?.map_or(Ok(()), Err)
}

/// The oldest attempt in doubt, and the end of the log that must be sent before it.
pub fn next_attempt(db: &Db, space: SpaceRef) -> Result<Option<(i64, Vec<u8>)>> {
    db.sql.one(
        "select after_seq, attempt from triplicate__confirmations indexed by triplicate__doubts
         where space = ? and attempt is not null order by rowid limit 1",
        [space.row],
        |row| Ok(row.try_into()?),
    )
}

pub fn note_attempt_refused(db: &mut Db, space: SpaceRef, attempt: &[u8], refusal: &Refusal) -> Result<()> {
    db.sql.run(
        "update triplicate__confirmations indexed by triplicate__doubts set state = 'refused', detail = ?, refusal = ?, attempt = null
         where space = ? and attempt = ?",
        params![refusal.detail, codec::encode(refusal), space.row, attempt],
    )?;
    touch(db, space);
    Ok(())
}

/// Merges an attempt that the relay has accepted.
pub fn note_attempt_accepted(db: &mut Db, space: SpaceRef, attempt: Vec<u8>) -> Result<()> {
    // The operation may be here already, through an earlier attempt that came back.
    db.sql.run(
        "update triplicate__confirmations indexed by triplicate__doubts set state = 'done', attempt = null where space = ? and attempt = ?",
        params![space.row, attempt],
    )?;
    touch(db, space);
    let trust = trust::of(db, space)?;
    inbound::receive_batch(db, space, &trust, attempt).map(drop)
}

/// One of this device's confirmed operations has arrived.
pub(crate) fn note_confirmed(db: &mut Db, space: SpaceRef, id: OperationId) -> Result<()> {
    let was_refused = matches!(outcome(&db.sql, space, id), Ok(Outcome::Overtaken | Outcome::Refused(_)));
    let sql = "update triplicate__confirmations set state = 'done', detail = null, refusal = null, attempt = null where space = ? and id = ?";
    db.sql.run(sql, params![space.row, id.to_string()])?;
    touch(db, space);
    if was_refused { apologise_for_return(db, space, id) } else { Ok(()) }
}

/// Only this device knows that it reported a refusal, so it raises the apology for all to see.
fn apologise_for_return(db: &mut Db, space: SpaceRef, operation: OperationId) -> Result<()> {
    // A snapshot may keep nothing of it but its edits.
    let cause = match log::cause_of(db, space, operation) {
        Err(Error::NotFound { .. }) => Origin { stamp: Stamp::default(), id: operation, device: db.device() }.key(),
        cause => cause?,
    };
    let effect = Effect::Apologise { cause, operation, reason: CAME_BACK.to_owned() };
    outbox::commit_own(db, space, Some("apologise"), Some(format!("triplicate:returned:{operation}")), effect)
}

/// Notes the attempts that came back in a snapshot. A relay that has dropped them would refuse them again.
pub(crate) fn note_covered(db: &mut Db, space: SpaceRef, adopted: &Adopted) -> Result<()> {
    let sql = "select id from triplicate__confirmations where space = ? and state <> 'done'";
    let (ids, me) = (db.sql.all(sql, [space.row], |row| Ok(row.get::<_, String>(0)?.parse()?))?, db.device());
    ids.into_iter().filter(|id| adopted.has(me, *id)).try_for_each(|id| note_confirmed(db, space, id))
}

fn touch(db: &mut Db, space: SpaceRef) {
    db.touch(space, Topic::Confirmations);
    db.touch_sync(space);
}

pub fn count_in_doubt(connection: &Connection, space: SpaceRef) -> Result<u64> {
    let sql = "select count(*) from triplicate__confirmations indexed by triplicate__doubts where space = ? and attempt is not null";
    connection.value(sql, [space.row]).map(i64::cast_unsigned)
}
