//! Merging one operation: the one path that local commits, other devices' batches and rebuilds all take.

use std::collections::BTreeMap;

use triplicate_merge::attachment::named_in;
use triplicate_merge::op::{Effect, Op};
use triplicate_merge::record::{Author, Direction};
use triplicate_merge::{Dot, Origin};
use triplicate_protocol::ids::DeviceId;

use super::claims::{self, Home};
use super::{apologies, ledger, records, seats, sequences, statements, tombstones};
use crate::attachments::naming;
use crate::journal::log;
use crate::query::Topic;
use crate::snapshots::{Kept, erasures};
use crate::spaces::{self, SpaceRef};
use crate::{Db, Result};

/// An operation with its author's name on it, and its number in the log.
#[derive(Clone, Copy)]
pub(crate) struct Authored<'a> {
    pub op: &'a Op,
    pub author: Author,
    pub seq: i64,
}

impl<'a> Authored<'a> {
    pub fn new(op: &'a Op, device: DeviceId, seq: i64) -> Self {
        let (origin, uniquifier) = (op.origin(device), op.header.uniquifier.as_ref());
        let dot = uniquifier.map_or_else(|| origin.key(), |it| Dot::of_uniquifier(&it.text));
        Self { op, author: Author { origin, dot, is_withdrawable: uniquifier.is_some() }, seq }
    }
}

/// Merges an operation unless it was merged before, and returns its number in the log if it did.
pub(crate) fn merge_op(
    db: &mut Db,
    space: SpaceRef,
    op: &Op,
    (device, home): (DeviceId, Home),
    bytes: &[u8],
) -> Result<Option<i64>> {
    spaces::observe(db, space, op.header.stamp, bytes.len());
    let authored = Authored::new(op, device, 0);
    let Some(seq) = log::enter(db, space, op, authored.author, bytes)? else { return Ok(None) };
    if !db.work.is_trial {
        naming::note_named(db, space, named_in(bytes), (device == db.device()).then_some(seq))?;
    }
    count(db, space, Authored { seq, ..authored }, home, bytes).map(|()| Some(seq))
}

/// Merges what a snapshot keeps of an operation, which is in the batch `chunk`.
pub(crate) fn merge_kept(db: &mut Db, space: SpaceRef, kept: &Kept, mark: i64) -> Result<()> {
    let seq = log::keep(db, space, kept, mark, true)?;
    count(db, space, Authored::new(&kept.op, kept.device, seq), Home::Batch(kept.chunk), &[])
}

fn count(db: &mut Db, space: SpaceRef, new: Authored<'_>, home: Home, bytes: &[u8]) -> Result<()> {
    db.touch(space, Topic::Log);
    db.work.unflushed_bytes += bytes.len();
    sequences::merge(db, space, new)?;
    erasures::note_rows_in(db, space, new.op)?;
    match new.op.header.uniquifier {
        Some(_) => claims::add(db, space, new, home, bytes),
        None => enact(db, space, new, Direction::Apply),
    }
}

/// Applies or withdraws every effect.
pub(super) fn enact(db: &mut Db, space: SpaceRef, by: Authored<'_>, direction: Direction) -> Result<()> {
    let Author { origin, dot, .. } = by.author;
    let in_force = (direction == Direction::Apply).then_some(origin.id);
    let (mut seat_events, mut settlement) = (BTreeMap::<&str, u32>::new(), None);
    for (number, effect) in by.op.numbered() {
        let at = || position(origin, number);
        match effect {
            Effect::Record(record) => records::merge(db, space, record, by.author, direction)?,
            Effect::Ledger { pool, entry } if in_force.is_some() => {
                ledger::post(db, space, pool, (*entry, number), by)?
            }
            Effect::Ledger { pool, entry } => ledger::withdraw(db, space, pool, (*entry, number), by)?,
            Effect::Erase(key) => tombstones::erase(db, space, key)?,
            Effect::Settle { grounds, verdict } => settlement = Some((grounds, *verdict)),
            Effect::Gap(_) | Effect::Sequence { .. } => {}
            Effect::Close(close) => statements::set(db, space, at(), close, in_force)?,
            Effect::Seat { seat, event } => {
                let id = (dot, *seat_events.entry(seat).and_modify(|number| *number += 1).or_default());
                seats::set_event(db, space, seat, (id, event), in_force.map(|operation| (operation, at())))?;
            }
            Effect::Apologise { cause, operation, reason } => {
                apologies::set_raised(db, space, at(), (*cause, *operation), reason, in_force)?;
            }
            Effect::VoidPart { cause, pool, amount } => {
                ledger::verdicts::set_part(db, space, (*cause, pool), at(), in_force.and(Some(*amount)))?;
            }
        }
    }
    // Its uniquifier lets it settle only one apology, however often it says so. This applies the parts that it voids too.
    if let Some((grounds, verdict)) = settlement {
        apologies::set_settlement(db, space, grounds, in_force.map(|operation| (verdict, operation)))?;
    }
    let has_posted = in_force.is_some() && by.op.effects.iter().any(|effect| matches!(effect, Effect::Ledger { .. }));
    if has_posted { ledger::verdicts::apply_earlier(db, space, dot) } else { Ok(()) }
}

/// Runs `look` on the state as it would be with this device's uncommitted `op`.
pub(crate) fn with_op<T>(db: &mut Db, space: SpaceRef, op: &Op, look: impl FnOnce(&mut Db) -> Result<T>) -> Result<T> {
    db.trial(|db| {
        merge_op(db, space, op, (db.device(), Home::Outbox), &op.encode())?;
        db.flush_projection()?;
        look(db)
    })
}

/// Where an operation's effect sorts among all effects.
pub(crate) fn position(origin: Origin, number: u32) -> Vec<u8> {
    [&origin.to_bytes()[..], &number.to_be_bytes()].concat()
}
