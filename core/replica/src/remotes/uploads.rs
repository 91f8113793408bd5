//! Batches that the relay is not known to have. Every change of their state is one of the functions here.

use std::ops::RangeInclusive;

use rusqlite::{Connection, Row};
use triplicate_protocol::codec;
use triplicate_protocol::ids::{BatchId, EntryId};
use triplicate_protocol::limits::{BATCHES_PER_MESSAGE, SEALED_BATCH_BYTES};
use triplicate_protocol::membership::{self, Action, Member, Role};
use triplicate_protocol::wire::{Offer, Refusal};

use super::{cursors, splitting};
use crate::journal::batches;
use crate::journal::outbox::{self, BATCH_BYTES};
use crate::journal::set_aside::Obstacle;
use crate::snapshots::{arrival, progress};
use crate::spaces::SpaceRef;
use crate::statements::{Statements, named_in_sql, stored_at};
use crate::{Db, Error, RefusalReason, Result, trust};

named_in_sql! {
    /// Where a batch stands. One that has no row is on the relay.
    enum Upload {
        /// It will be offered.
        Queued = "queued",
        /// The relay's history has changed, and may or may not name it.
        Unsure = "unsure",
        /// The app can see why. It is queued again when that may have changed.
        Refused = "refused",
        /// A refused pack, whose work the relay has in other batches. It troubles no one.
        Spare = "spare",
    }
}

/// How the column `reason` spells [`RefusalReason::TooLarge`].
const TOO_LARGE: &str = "too_large";

/// The operations of this device's that a batch holds, and the two places in the log that they lie between.
#[derive(Debug, Clone, Copy, Default)]
pub struct OwnWork {
    /// Those never acknowledged. With none, the batch is a refill.
    pub operations: i64,
    pub first_seq: i64,
    pub last_seq: i64,
}

/// What is waiting to be sent.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Backlog {
    /// This device's operations that the relay has not acknowledged.
    pub operations: u64,
    pub refused_batches: u64,
}

pub fn backlog(connection: &Connection, space: SpaceRef) -> Result<Backlog> {
    let (operations, refused): (i64, i64) = connection.row(
        "select (select count(*) from triplicate__outbox where space = ?1) + coalesce(sum(operations), 0),
                count(*) filter (where state = ?2)
         from triplicate__uploads where space = ?1",
        (space.row, Upload::Refused),
    )?;
    Ok(Backlog { operations: operations.cast_unsigned(), refused_batches: refused.cast_unsigned() })
}

/// Whether anything from the log up to `seq`, or any refill, is still to be offered.
pub fn has_unsent(connection: &Connection, space: SpaceRef, seq: i64) -> Result<bool> {
    let sql =
        "select exists (select 1 from triplicate__uploads where space = ? and state in (?, ?) and first_seq <= ?)";
    Ok(outbox::has_up_to(connection, space, seq)?
        || connection.value(sql, (space.row, Upload::Queued, Upload::Unsure, seq))?)
}

/// Like [`has_unsent`], but false if waiting would not get it sent.
pub fn has_sendable(db: &mut Db, space: SpaceRef, seq: i64) -> Result<bool> {
    let trust = trust::of(db, space)?;
    if progress::must_hold_refills(&db.sql, space, &trust)? {
        return Ok(next_queued(db, space, 0, true)?.is_some()
            || outbox::has_up_to(&db.sql, space, seq)? && trust.may_pack(db.device()));
    }
    Ok(has_unsent(&db.sql, space, seq)? && outbox::stranded(&db.sql, space, &trust, db.device())?.is_none())
}

/// The first refusal that still stands. With `kept_only`, only among batches that confirming could rely on.
pub fn first_refusal(connection: &Connection, space: SpaceRef, kept_only: bool) -> Result<Option<Error>> {
    connection.one(
        "select reason, detail from triplicate__uploads
         where space = ? and state = ? and not (? and is_packable is 1) order by batch limit 1",
        (space.row, Upload::Refused, kept_only),
        refusal_in,
    )
}

fn refusal_in(row: &Row<'_>) -> Result<Error> {
    let reason = serde_json::from_value(row.get::<_, String>(0)?.into()).map_err(Error::corrupt)?;
    Ok(Error::Refused { reason, detail: row.get(1)? })
}

/// Whether the relay has the operation at this place. It fails if the relay refused it.
pub fn is_uploaded(connection: &Connection, space: SpaceRef, (seq, is_packable): (i64, bool)) -> Result<bool> {
    let upload = connection.one(
        "select reason, detail, state = ? from triplicate__uploads
         where space = ? and is_packable = ? and ? between first_seq and last_seq order by 3 desc",
        (Upload::Refused, space.row, is_packable, seq),
        |row| if row.get(2)? { Err(refusal_in(row)?) } else { Ok(()) },
    )?;
    let sql = "select exists (select 1 from triplicate__outbox where space = ? and seq = ?)";
    Ok(upload.is_none() && !connection.value(sql, [space.row, seq])?)
}

pub(super) fn own_work(db: &Db, row: i64) -> Result<Option<OwnWork>> {
    db.sql.one("select operations, first_seq, last_seq from triplicate__uploads where batch = ?", [row], |row| {
        Ok(OwnWork { operations: row.get(0)?, first_seq: row.get(1)?, last_seq: row.get(2)? })
    })
}

/// The refused batches that smaller ones could replace.
pub(super) fn too_large(db: &Db, space: SpaceRef) -> Result<Vec<i64>> {
    let sql = "select batch from triplicate__uploads where space = ? and state = ? and reason = ? and operations > 1";
    db.sql.all(sql, (space.row, Upload::Refused, TOO_LARGE), |row| Ok(row.get(0)?))
}

/// The next batches to offer, sealing more if none are waiting. Once sealed, a batch is resent byte for byte.
///
/// `batch_bytes` is a size for new batches, if the relay has been found to need smaller ones.
pub fn next_offers(
    db: &mut Db,
    space: SpaceRef,
    max_bytes: usize,
    batch_bytes: Option<usize>,
    relay_heads: &[EntryId],
) -> Result<Vec<(BatchId, Offer)>> {
    let (trust, mut offers, mut bytes, mut after) = (trust::of(db, space)?, Vec::new(), 0, 0);
    let holds_refills = progress::must_hold_refills(&db.sql, space, &trust)?;
    while bytes < max_bytes && offers.len() < BATCHES_PER_MESSAGE {
        let Some((row, refill)) = next_queued(db, space, after, holds_refills)? else {
            if outbox::seal_reporting(
                db,
                space,
                batch_bytes.unwrap_or(BATCH_BYTES).min(BATCH_BYTES),
                Some(relay_heads),
            )? {
                continue;
            }
            break;
        };
        let batch = batches::at(db, row)?;
        (after, bytes) = (row, bytes + batch.bytes().len());
        if bytes > SEALED_BATCH_BYTES {
            break;
        }
        offers.push((batch.id(), Offer { batch: batch.into_bytes().into(), refill }));
    }
    Ok(offers)
}

/// Its row, and whether it is a refill.
fn next_queued(db: &Db, space: SpaceRef, after: i64, holds_refills: bool) -> Result<Option<(i64, bool)>> {
    let sql = "select batch, operations = 0 from triplicate__uploads
               where space = ? and state = ? and batch > ? and operations >= ? order by batch limit 1";
    Ok(db.sql.rows(sql, (space.row, Upload::Queued, after, holds_refills))?.pop())
}

/// Whether the relay may lack this batch.
pub(crate) fn is_listed(connection: &Connection, row: i64) -> Result<bool> {
    connection.value("select exists (select 1 from triplicate__uploads where batch = ?)", [row])
}

/// Queues a batch that this device has sealed.
pub(crate) fn queue_own(db: &Db, space: SpaceRef, row: i64, is_packable: bool, work: OwnWork) -> Result<()> {
    let sql = "replace into triplicate__uploads values (?, ?, ?, ?, ?, ?, ?, null, null, null)";
    db.sql
        .run(sql, (row, space.row, Upload::Queued, work.operations, is_packable, work.first_seq, work.last_seq))
        .map(drop)
}

/// Queues a batch that the relay may have lost.
pub fn queue_refill(db: &mut Db, space: SpaceRef, row: i64) -> Result<()> {
    let sql = "insert or ignore into triplicate__uploads (batch, space, state) values (?, ?, ?)";
    db.sql.run(sql, (row, space.row, Upload::Queued))?;
    batches::touch(db, space);
    Ok(())
}

/// Queues a pack, which takes over whatever the relay has yet to acknowledge of the batches that it replaces.
pub(crate) fn queue_pack(db: &Db, space: SpaceRef, row: i64, replaced: &[i64]) -> Result<()> {
    let work: Vec<_> = replaced.iter().map(|row| own_work(db, *row)).collect::<Result<_>>()?;
    let unsent = work.into_iter().flatten().filter(|work| work.operations > 0).reduce(|one, next| OwnWork {
        operations: one.operations + next.operations,
        first_seq: one.first_seq.min(next.first_seq),
        last_seq: one.last_seq.max(next.last_seq),
    });
    queue_own(db, space, row, true, unsent.unwrap_or_default())?;
    if unsent.is_none() {
        let sources = codec::encode(&ids_on_relay(db, replaced)?);
        db.sql.run("update triplicate__uploads set sources = ? where batch = ?", (sources, row))?;
    }
    Ok(())
}

/// The ids under which the relay has the work of these batches.
fn ids_on_relay(db: &Db, rows: &[i64]) -> Result<Vec<BatchId>> {
    let mut ids = Vec::new();
    for &row in rows {
        match sources_of(db, row)? {
            Some(sources) => ids.extend(sources),
            None => ids.push(BatchId(db.sql.value("select id from triplicate__batches where batch = ?", [row])?)),
        }
    }
    Ok(ids)
}

fn sources_of(db: &Db, row: i64) -> Result<Option<Vec<BatchId>>> {
    let sql = "select sources from triplicate__uploads where batch = ? and sources is not null";
    db.sql.one(sql, [row], |row| stored_at(row, 0))
}

/// Stops sending a batch. Says whether it was still to be sent.
pub(crate) fn remove(db: &Db, row: i64) -> Result<bool> {
    Ok(db.sql.run("delete from triplicate__uploads where batch = ?", [row])? > 0)
}

/// Notes that the relay has this batch, and says whether this store has it too.
pub fn note_on_relay(db: &mut Db, space: SpaceRef, id: BatchId) -> Result<bool> {
    let Some(row) = batches::row_of(&db.sql, space, id)? else { return Ok(false) };
    if remove(db, row)? {
        batches::touch(db, space);
        arrival::note_uploaded(db, space, row)?;
        refuse_own_work_left_out(db, space, row..=row)?;
    }
    Ok(true)
}

/// Keeps a refused batch out of the queue, where the app can see it. If it can be split, returns the parts' size.
pub fn note_refused(db: &mut Db, space: SpaceRef, id: BatchId, refusal: Refusal) -> Result<Option<usize>> {
    let Error::Refused { reason, detail } = refusal.into() else { return Ok(None) };
    let Some(row) = batches::row_of(&db.sql, space, id)? else { return Ok(None) };
    let is_too_large = reason == RefusalReason::TooLarge;
    let (trust, me) = (trust::of(db, space)?, db.device());
    let is_spare = (is_too_large || reason == RefusalReason::NotAllowed)
        && sources_of(db, row)?.is_some_and(|sources| sources.into_iter().all(|id| trust.roster.counts(me, id)));
    let state = if is_spare { Upload::Spare } else { Upload::Refused };
    let reason = serde_json::to_value(reason).map_err(Error::internal)?;
    let sql = "update triplicate__uploads set state = ?, reason = ?, detail = ? where batch = ?";
    let is_listed = db.sql.run(sql, (state, reason.as_str(), detail, row))? > 0;
    batches::touch(db, space);
    if is_too_large && is_listed && !is_spare { splitting::split(db, space, row) } else { Ok(None) }
}

/// A restored relay may take this device's batches before it hears of a demotion that leaves them out. They count for
/// no one else, so those among `rows` are shown as refused.
pub(crate) fn refuse_own_work_left_out(db: &mut Db, space: SpaceRef, rows: RangeInclusive<i64>) -> Result<()> {
    let (trust, device) = (trust::of(db, space)?, db.device());
    let is_about_it =
        |entry: &membership::Entry| matches!(entry.action(), Some(Action::SetRole { device: it, .. }) if *it == device);
    let has_had_another_role =
        |it: &Member| it.person.is_some() || it.invites.len() > 1 || trust.roster.entries().any(is_about_it);
    if !trust.roster.members().get(&device).is_some_and(|it| it.role == Some(Role::Reader) && has_had_another_role(it))
    {
        return Ok(());
    }
    let sql = "select batch, id from triplicate__batches b where batch between ? and ? and +space = ? and author = ? and is_named is not 0
               and not exists (select 1 from triplicate__uploads where batch = b.batch)";
    for (row, id) in db.sql.rows::<(i64, _)>(sql, (rows.start(), rows.end(), space.row, device.0))? {
        if !trust.roster.counts(device, BatchId(id)) {
            db.sql.run(
                "insert into triplicate__uploads (batch, space, state, reason, detail)
                 values (?, ?, ?, 'not_allowed', 'this device was made a reader before the others had the batch')",
                (row, space.row, Upload::Refused),
            )?;
            batches::touch(db, space);
        }
    }
    Ok(())
}

/// Queues refused batches again. Those refused as too large are left unless `all`: they cost the most to resend.
pub fn requeue_refused(db: &mut Db, space: SpaceRef, all: bool) -> Result<()> {
    let sql = "update triplicate__uploads set state = ? where space = ? and state = ? and (? or reason <> ?)";
    if db.sql.run(sql, (Upload::Queued, space.row, Upload::Refused, all, TOO_LARGE))? > 0 {
        batches::touch(db, space);
    }
    Ok(())
}

/// Forgets what the relay was believed to have. Each batch is unsure until the relay's history names it.
pub fn start_reconciling(db: &mut Db, space: SpaceRef) -> Result<()> {
    db.sql.run("delete from triplicate__uploads where space = ? and state = ?", (space.row, Upload::Spare))?;
    db.sql.run("update triplicate__uploads set sources = null where space = ?", [space.row])?;
    db.sql.run(
        "insert or ignore into triplicate__uploads (batch, space, state)
         select batch, space, ? from triplicate__batches b where space = ? and is_named is not 0
         and not exists (select 1 from triplicate__set_aside where batch = b.batch and reason = ?)",
        (Upload::Unsure, space.row, Obstacle::NotAllowed),
    )?;
    batches::touch(db, space);
    cursors::start_over(db, space)
}

pub fn is_reconciling(connection: &Connection, space: SpaceRef) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__uploads where space = ? and state = ?)";
    connection.value(sql, (space.row, Upload::Unsure))
}

/// Queues the batches that the relay's whole history did not name.
pub fn finish_reconciling(db: &mut Db, space: SpaceRef) -> Result<()> {
    let sql = "update triplicate__uploads set state = ? where space = ? and state = ?";
    db.sql.run(sql, (Upload::Queued, space.row, Upload::Unsure))?;
    batches::touch(db, space);
    Ok(())
}
