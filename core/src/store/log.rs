//! Merging one operation: the one path that local commits, other devices' batches and rebuilds all take.

use rusqlite::params;
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::DeviceId;

use super::packs::KEYSTROKE_SLACK;
use super::{Db, SpaceRef, position};
use crate::sql::{Statements, Topic};
use crate::{Error, Result};
use triplicate_merge::op::{Effect, Op};
use triplicate_merge::{Dot, OperationId, Origin};

pub(super) const NOT_MERGED: i64 = 0;
pub(super) const COUNTS: i64 = 1;
pub(super) const DUPLICATE: i64 = 2;

/// An operation with its author's name on it.
#[derive(Clone, Copy)]
pub(super) struct Authored<'a> {
    pub op: &'a Op,
    pub origin: Origin,
    pub dot: Dot,
}

impl<'a> Authored<'a> {
    pub fn new(op: &'a Op, device: DeviceId) -> Self {
        let origin = op.origin(device);
        let dot = op.header.uniquifier.as_ref().map_or_else(|| origin.key(), |it| Dot::of_uniquifier(&it.text));
        Self { op, origin, dot }
    }
}

impl Db {
    /// Whether this operation, which does not only edit text, has yet to be sealed for sending.
    pub fn is_in_outbox(&self, space: SpaceRef, origin: Origin) -> Result<bool> {
        let sql = "select exists (select 1 from triplicate__log join triplicate__outbox using (space, seq)
                   where space = ? and key = ?)";
        self.sql.value(sql, (space.row, origin.key().0))
    }

    /// Merges an operation that this device has just made, and queues it. Its text changes are in their documents already.
    pub fn commit_op(&mut self, space: SpaceRef, op: &Op, bytes: &[u8]) -> Result<()> {
        let seq =
            self.merge_op(space, op, self.device(), bytes)?.ok_or_else(|| Error::internal("a new id is in use"))?;
        self.sql.run(
            "insert into triplicate__outbox values (?, ?, ?, ?, ?)",
            params![space.row, seq, op.is_packable(), op.is_text_only(), bytes],
        )?;
        if op.is_text_only() {
            self.add_slack(space, KEYSTROKE_SLACK);
        }
        self.touch_sync(space);
        Ok(())
    }

    /// Merges an operation unless it was merged before, and returns its place in the log if it did.
    pub fn merge_op(&mut self, space: SpaceRef, op: &Op, device: DeviceId, bytes: &[u8]) -> Result<Option<i64>> {
        self.observe_stamp(space, op.header.stamp);
        let authored = Authored::new(op, device);
        let Some(seq) = self.enter_in_log(space, authored, bytes)? else { return Ok(None) };
        self.touch(space, Topic::Log);
        match op.header.uniquifier {
            Some(_) => self.claim(space, authored, seq, bytes)?,
            None => {
                op.records().try_for_each(|record| self.merge_edits(space, record, authored))?;
                self.set_in_force(space, authored, true)?;
            }
        }
        Ok(Some(seq))
    }

    fn enter_in_log(
        &mut self,
        space: SpaceRef,
        Authored { op, origin, dot }: Authored<'_>,
        bytes: &[u8],
    ) -> Result<Option<i64>> {
        let header = &op.header;
        let is_text_only = op.is_text_only();
        let key = match &header.uniquifier {
            _ if is_text_only => origin.text_key(),
            Some(_) => origin.key(),
            None => dot,
        };
        let fingerprint = if is_text_only { 0 } else { i64::from_le_bytes(hash("fingerprint", &[bytes])) };
        let insert = |db: &Self, sql: &str, seq: Option<i64>| {
            let row = params![
                seq,
                space.row,
                key.0,
                fingerprint,
                COUNTS,
                header.id.to_string(),
                header.stamp.to_bytes(),
                origin.device.0,
                op.is_packable(),
                header.confirmed,
                header.name,
                header.args.as_ref().map(|args| args.as_str()),
                header.uniquifier.as_ref().map(|uniquifier| &uniquifier.text),
            ];
            db.sql.run(sql, row)
        };
        if insert(self, "insert or ignore into triplicate__log values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", None)?
            == 1
        {
            return Ok(Some(self.sql.last_insert_rowid()));
        }
        let sql = "select seq, fingerprint, status from triplicate__log where space = ? and key = ?";
        let (seq, lowest, status): (i64, i64, i64) = self.sql.row(sql, params![space.row, key.0])?;
        if fingerprint > lowest || (fingerprint == lowest && status != NOT_MERGED) {
            // A pack's folded keystrokes hold more than the operation whose id they bear.
            return Ok(is_text_only.then_some(seq));
        }
        insert(self, "replace into triplicate__log values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", Some(seq))?;
        if status == NOT_MERGED {
            return Ok(Some(seq));
        }
        // One id on two operations: two attempts at confirming that both got through, or a dishonest member. Merged edits
        // cannot be taken out, and this is rare, so the space is made again with the one that every device prefers.
        self.work.rebuilds.insert(space.id);
        Ok(None)
    }

    /// Enacts or withdraws every effect other than record edits.
    pub(super) fn set_in_force(&mut self, space: SpaceRef, authored: Authored<'_>, in_force: bool) -> Result<()> {
        let mut seat_events = std::collections::BTreeMap::<&str, u32>::new();
        for (index, effect) in authored.op.effects.iter().enumerate() {
            let at = || position(authored.origin, index);
            match effect {
                Effect::Record(_) => {}
                Effect::Ledger { pool, entry } if in_force => self.post_entry(space, pool, at(), *entry, authored)?,
                Effect::Ledger { pool, .. } => self.withdraw_entry(space, pool, at())?,
                Effect::Close(close) => {
                    self.set_statement(space, at(), close, in_force.then_some(authored.origin.id))?
                }
                Effect::Seat { seat, event } => {
                    let number = seat_events.entry(seat).and_modify(|number| *number += 1).or_default();
                    let happening = triplicate_merge::seat::Happening {
                        id: (authored.dot, *number),
                        operation: authored.origin.id,
                        event: event.clone(),
                    };
                    self.set_seat_event(space, seat, at(), in_force.then_some(&happening))?;
                }
                Effect::Apologise { cause, operation, reason } => {
                    self.set_raised(space, at(), (*cause, *operation), reason, in_force.then_some(authored.origin.id))?;
                }
                Effect::Settle { grounds, verdict } => {
                    self.set_settlement(space, grounds, in_force.then_some((*verdict, authored.origin.id)))?;
                }
            }
        }
        Ok(())
    }

    /// The cause by which apologies know a logged operation.
    pub fn cause_of(&self, space: SpaceRef, operation: OperationId) -> Result<Dot> {
        let [low, high] = triplicate_merge::Dot::range_of(operation);
        let found = self.sql.one(
            "select key, uniquifier from triplicate__log where space = ? and key between ? and ? and id = ? and status > 0",
            params![space.row, low.0, high.0, operation.to_string()],
            |row| Ok(row.get::<_, Option<String>>(1)?.map_or(Dot(row.get(0)?), |text| Dot::of_uniquifier(&text))),
        )?;
        found.ok_or_else(|| Error::not_found("operation", operation))
    }

    /// The number of the newest operation in the whole store.
    pub fn log_end(&self) -> Result<i64> {
        self.sql.value("select coalesce(max(seq), 0) from triplicate__log", [])
    }
}
