//! Sending: sealing the outbox into batches, and keeping track of which the relay has.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use rusqlite::{Connection, params};
use triplicate_protocol::batch::{Batch, Header, Kind};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::ids::{BatchId, DeviceId, Tag};
use triplicate_protocol::limits::{BATCHES_PER_MESSAGE, SEALED_BATCH_BYTES};
use triplicate_protocol::membership::{self, Action, Member, Role};
use triplicate_protocol::wire::{Cursor, Offer, Refusal};

use super::spaces::Trust;
use super::{Db, SpaceRef, spaces};
use crate::sql::Statements;
use crate::{Error, RefusalReason, Result};
use triplicate_merge::op::{self, Effect, Entry, Op};
use triplicate_merge::{Basis, OperationId};

/// A batch is closed before its operations pass this size, so that a poor link loses little when it drops.
pub(super) const BATCH_BYTES: usize = 256 << 10;

/// What is waiting to be sent.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Backlog {
    /// This device's operations that the relay has not acknowledged.
    pub operations: u64,
    pub refused_batches: u64,
}

pub(crate) fn backlog(connection: &Connection, space: SpaceRef) -> Result<Backlog> {
    let (operations, refused): (i64, i64) = connection.row(
        "select (select count(*) from triplicate__outbox where space = ?1) + coalesce(sum(operations), 0),
                count(*) filter (where state = 'refused')
         from triplicate__uploads where space = ?1",
        [space.row],
    )?;
    Ok(Backlog { operations: operations.cast_unsigned(), refused_batches: refused.cast_unsigned() })
}

/// Whether anything from the log up to `seq`, or any refill, is still to be offered.
pub(crate) fn has_unsent(connection: &Connection, space: SpaceRef, seq: i64) -> Result<bool> {
    connection.value(
        "select exists (select 1 from triplicate__outbox where space = ?1 and seq <= ?2)
             or exists (select 1 from triplicate__uploads where space = ?1 and state in ('queued', 'unsure') and first_seq <= ?2)",
        [space.row, seq],
    )
}

/// Why the outbox cannot even be offered, if this device was made a reader and a new key is due, which a reader cannot start.
pub(crate) fn stranded(connection: &Connection, space: SpaceRef, trust: &Trust, me: DeviceId) -> Result<Option<Error>> {
    let is_stranded = trust.roster.role(me) == Some(Role::Reader)
        && trust.sealing_keys(me).is_none()
        && connection.value("select exists (select 1 from triplicate__outbox where space = ?)", [space.row])?;
    let why = "this device is now a reader, and keeps its unsent work until it may write again";
    Ok(is_stranded.then(|| Error::NotAllowed(why.to_owned())))
}

/// The first refusal that still stands. With `kept_only`, only among batches that confirming could rely on.
pub(crate) fn first_refusal(connection: &Connection, space: SpaceRef, kept_only: bool) -> Result<Option<Error>> {
    connection.one(
        "select reason, detail from triplicate__uploads
         where space = ? and state = 'refused' and not (? and is_packable is 1) order by batch limit 1",
        params![space.row, kept_only],
        refusal_in,
    )
}

fn refusal_in(row: &rusqlite::Row<'_>) -> Result<Error> {
    let reason = serde_json::from_value(row.get::<_, String>(0)?.into()).map_err(Error::corrupt)?;
    Ok(Error::Refused { reason, detail: row.get(1)? })
}

/// An operation's number in the log, and whether it is packable. Unlike its id, these outlast packing.
pub(crate) fn place_of(connection: &Connection, space: SpaceRef, operation: OperationId) -> Result<(i64, bool)> {
    let [low, high] = triplicate_merge::Dot::range_of(operation);
    let logged = connection.one(
        "select seq, is_packable from triplicate__log where space = ? and key between ? and ? and id = ?",
        params![space.row, low.0, high.0, operation.to_string()],
        |row| Ok((row.get::<_, i64>(0)?, row.get::<_, bool>(1)?)),
    )?;
    logged.ok_or_else(|| Error::not_found("operation", operation))
}

/// Whether the relay has the operation at this place. It fails if the relay refused it.
pub(crate) fn is_uploaded(connection: &Connection, space: SpaceRef, (seq, is_packable): (i64, bool)) -> Result<bool> {
    let upload = connection.one(
        "select reason, detail, state = 'refused' from triplicate__uploads
         where space = ? and is_packable = ? and ? between first_seq and last_seq order by 3 desc",
        params![space.row, is_packable, seq],
        |row| if row.get(2)? { Err(refusal_in(row)?) } else { Ok(()) },
    )?;
    let sql = "select exists (select 1 from triplicate__outbox where space = ? and seq = ?)";
    Ok(upload.is_none() && !connection.value(sql, [space.row, seq])?)
}

/// The tags that a batch with `op` carries: those of whatever could make another device's confirmation wrong.
pub(super) fn tags_of(op: &Op, key: &Secret) -> BTreeSet<Tag> {
    let is_confirmed = op.header.confirmed;
    let effects = op.effects.iter().filter_map(|effect| match effect {
        Effect::Ledger { pool, entry: Entry::Take(_, Basis::Guess) } => Some(key.tag("guess", pool)),
        // Giving, and spending or moving a share, take nothing from the unallotted rest.
        Effect::Ledger {
            entry: Entry::Give(_) | Entry::Take(_, Basis::Share) | Entry::Move { from: Some(_), .. },
            ..
        } if !is_confirmed => None,
        Effect::Ledger { pool, .. } | Effect::Close(op::Close { pool, .. }) => Some(key.tag("pool", pool)),
        Effect::Settle { grounds, .. } => Some(key.tag("pool", &grounds.subject)),
        Effect::Seat { seat, .. } => Some(key.tag("seat", seat)),
        // Confirmed edits of one collection take turns, so a rule over it holds among them.
        Effect::Record(record) if is_confirmed => Some(key.tag("collection", &record.key.collection)),
        Effect::Record(_) | Effect::Apologise { .. } => None,
    });
    effects.chain(op.header.uniquifier.iter().map(|uniquifier| key.tag("uniquifier", &uniquifier.text))).collect()
}

impl Db {
    /// Like [`has_unsent`], but false if waiting would not get it sent.
    pub fn has_sendable(&mut self, space: SpaceRef, seq: i64) -> Result<bool> {
        let trust = self.trust(space)?;
        Ok(has_unsent(&self.sql, space, seq)? && stranded(&self.sql, space, &trust, self.device())?.is_none())
    }

    /// The next batches to offer, sealing more if none are waiting. Once sealed, a batch is resent byte for byte.
    ///
    /// `batch_bytes` is a size for new batches, if the relay has been found to need smaller ones.
    pub fn next_offers(
        &mut self,
        space: SpaceRef,
        max_bytes: usize,
        batch_bytes: Option<usize>,
    ) -> Result<Vec<(BatchId, Offer)>> {
        let (mut offers, mut bytes, mut after) = (Vec::new(), 0, 0);
        while bytes < max_bytes && offers.len() < BATCHES_PER_MESSAGE {
            let sql = "select batch, operations = 0 from triplicate__uploads where space = ? and state = 'queued' and batch > ? order by batch limit 1";
            let Some((row, refill)) = self.sql.one(sql, [space.row, after], |row| Ok((row.get(0)?, row.get(1)?)))?
            else {
                if self.seal(space, batch_bytes.unwrap_or(BATCH_BYTES).min(BATCH_BYTES))? {
                    continue;
                }
                break;
            };
            let batch = self.batch_at(row)?;
            (after, bytes) = (row, bytes + batch.bytes().len());
            if bytes > SEALED_BATCH_BYTES {
                break;
            }
            offers.push((batch.id(), Offer { batch: batch.into_bytes().into(), refill }));
        }
        Ok(offers)
    }

    /// Seals the front of the outbox, keeping apart what a pack may replace. Says whether it sealed anything.
    pub fn seal(&mut self, space: SpaceRef, max_bytes: usize) -> Result<bool> {
        let mut groups: [(Vec<i64>, Vec<Vec<u8>>); 2] = Default::default();
        let (mut bytes, mut last, mut keystrokes) = (0, None, 0);
        let mut statement = self.sql.prepare_cached(
            "select seq, is_packable, is_text_only, body from triplicate__outbox where space = ? order by seq",
        )?;
        let mut rows = statement.query([space.row])?;
        while let Some(row) = rows.next()? {
            let (seq, is_packable, is_text_only, body): (i64, bool, bool, Vec<u8>) = row.try_into()?;
            bytes += body.len();
            if bytes > max_bytes && last.is_some() {
                break;
            }
            let (seqs, bodies) = &mut groups[usize::from(is_packable)];
            seqs.push(seq);
            bodies.push(body);
            keystrokes += usize::from(is_text_only);
            last = Some(seq);
        }
        drop(rows);
        drop(statement);
        let Some(last) = last else { return Ok(false) };
        let trust = self.trust(space)?;
        let Some(keys) = trust.sealing_keys(self.device()) else { return Ok(false) };
        for (is_packable, (seqs, bodies)) in
            [false, true].into_iter().zip(groups).filter(|(_, (seqs, _))| !seqs.is_empty())
        {
            let row = self.seal_operations(space, keys, is_packable, &bodies, keystrokes)?;
            self.queue_sealed(space, row, seqs.len(), is_packable, (seqs[0], seqs[seqs.len() - 1]))?;
        }
        self.sql.run("delete from triplicate__outbox where space = ? and seq <= ?", [space.row, last])?;
        Ok(true)
    }

    /// Stores one batch of this device's, and returns its row.
    pub(super) fn seal_operations(
        &mut self,
        space: SpaceRef,
        (key, tag_key): (&Secret, &Secret),
        is_packable: bool,
        bodies: &[Vec<u8>],
        keystrokes: usize,
    ) -> Result<i64> {
        let mut tags = BTreeSet::new();
        let kind = if is_packable {
            self.sealed_in_run += 1;
            Kind::Packable { run: self.run, number: self.sealed_in_run }
        } else {
            // What a later release left in the outbox is forwarded all the same.
            tags.extend(
                bodies.iter().flat_map(|body| Op::decode(body, op::EFFECT_KINDS)).flat_map(|op| tags_of(&op, tag_key)),
            );
            Kind::Kept
        };
        let (author, epoch, tags) = (self.device(), key.epoch(), tags.into_iter().collect());
        let header = Header { space: space.id, author, epoch, kind, tags, condition: None };
        let batch = Batch::seal(&header, &op::encode_payload(bodies), key, &self.identity, &mut self.rng)?;
        self.insert_batch(space, &batch, keystrokes)
    }

    /// Queues the batch in `row`. It lies between two places in the log, and has `operations` that were never acknowledged.
    pub(super) fn queue_sealed(
        &self,
        space: SpaceRef,
        row: i64,
        operations: usize,
        is_packable: bool,
        (first_seq, last_seq): (i64, i64),
    ) -> Result<()> {
        let sql = "insert into triplicate__uploads values (?, ?, 'queued', ?, ?, ?, ?, null, null, null)";
        self.sql.run(sql, params![row, space.row, operations as i64, is_packable, first_seq, last_seq]).map(drop)
    }

    /// Records the history in which the relay has just accepted batches, so that losing it will be noticed.
    pub fn note_acknowledged(&mut self, space: SpaceRef, head: Cursor) -> Result<()> {
        if head.position > spaces::progress(&self.sql, space)?.acknowledged.position {
            self.sql.run(
                "update triplicate__spaces set acknowledged = ? where space = ?",
                params![codec::encode(&head), space.row],
            )?;
        }
        Ok(())
    }

    /// Keeps a refused batch out of the queue, where the app can see it. If it can be split, returns the parts' size.
    pub fn note_refused(&mut self, space: SpaceRef, id: BatchId, refusal: Refusal) -> Result<Option<usize>> {
        let Error::Refused { reason, detail } = refusal.into() else { return Ok(None) };
        let Some(row) = self.batch_row(space, id)? else { return Ok(None) };
        let is_too_large = reason == RefusalReason::TooLarge;
        let is_spare = (is_too_large || reason == RefusalReason::NotAllowed) && self.is_spare(space, row)?;
        let reason = serde_json::to_value(reason).map_err(Error::internal)?;
        let sql = "update triplicate__uploads set state = ?, reason = ?, detail = ? where batch = ?";
        let is_listed =
            self.sql.run(sql, params![if is_spare { "spare" } else { "refused" }, reason.as_str(), detail, row])? > 0;
        self.touch_uploads(space);
        if is_too_large && is_listed && !is_spare { self.split(space, row) } else { Ok(None) }
    }

    /// A restored relay may take this device's batches before it hears of a demotion that leaves them out. They count for
    /// no one else, so those among `rows` are shown as refused.
    pub(super) fn show_own_work_left_out(&mut self, space: SpaceRef, rows: RangeInclusive<i64>) -> Result<()> {
        let (trust, device) = (self.trust(space)?, self.device());
        let is_about_it = |entry: &membership::Entry| matches!(entry.action(), Some(Action::SetRole { device: it, .. }) if *it == device);
        let has_had_another_role = |it: &Member| it.invites.len() > 1 || trust.roster.entries().any(is_about_it);
        if !trust
            .roster
            .members()
            .get(&device)
            .is_some_and(|it| it.role == Some(Role::Reader) && has_had_another_role(it))
        {
            return Ok(());
        }
        let sql =
            "select batch, id from triplicate__batches b where batch between ? and ? and +space = ? and author = ?
                   and not exists (select 1 from triplicate__uploads where batch = b.batch)";
        for (row, id) in self.sql.rows::<(i64, _)>(sql, params![rows.start(), rows.end(), space.row, device.0])? {
            if !trust.roster.counts(device, BatchId(id)) {
                self.sql.run(
                    "insert into triplicate__uploads (batch, space, state, reason, detail)
                     values (?, ?, 'refused', 'not_allowed', 'this device was made a reader before the others had the batch')",
                    [row, space.row],
                )?;
                self.touch_uploads(space);
            }
        }
        Ok(())
    }

    /// Queues refused batches again. Those refused as too large are left unless `all`: they cost the most to resend.
    pub fn requeue_refused(&mut self, space: SpaceRef, all: bool) -> Result<()> {
        let sql = "update triplicate__uploads set state = 'queued' where space = ? and state = 'refused' and (? or reason <> 'too_large')";
        if self.sql.run(sql, params![space.row, all])? > 0 {
            self.touch_uploads(space);
        }
        Ok(())
    }

    /// Forgets what the relay was believed to have. Each batch is unsure until the relay's history names it.
    pub fn start_reconciling(&mut self, space: SpaceRef) -> Result<()> {
        self.sql.run("delete from triplicate__uploads where space = ? and state = 'spare'", [space.row])?;
        self.sql.run("update triplicate__uploads set sources = null where space = ?", [space.row])?;
        self.sql.run(
            "insert or ignore into triplicate__uploads (batch, space, state)
             select batch, space, 'unsure' from triplicate__batches b where space = ?
             and not exists (select 1 from triplicate__set_aside where batch = b.batch and reason = 'not_allowed')",
            [space.row],
        )?;
        let sql =
            "update triplicate__spaces set received = null, acknowledged = null, history = history + 1 where space = ?";
        self.sql.run(sql, [space.row])?;
        self.touch_uploads(space);
        Ok(())
    }

    pub fn is_reconciling(&self, space: SpaceRef) -> Result<bool> {
        self.sql.value(
            "select exists (select 1 from triplicate__uploads where space = ? and state = 'unsure')",
            [space.row],
        )
    }

    /// Queues the batches that the relay's whole history did not name.
    pub fn finish_reconciling(&mut self, space: SpaceRef) -> Result<()> {
        self.sql
            .run("update triplicate__uploads set state = 'queued' where space = ? and state = 'unsure'", [space.row])?;
        self.touch_uploads(space);
        Ok(())
    }
}
