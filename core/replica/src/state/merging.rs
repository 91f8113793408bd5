//! Merging one operation: the one path that local commits, other devices' batches and rebuilds all take.

use triplicate_merge::op::{Effect, Op};
use triplicate_merge::{Dot, Origin};
use triplicate_protocol::ids::DeviceId;

use super::{apologies, claims, ledger, records, seats, statements};
use crate::journal::log;
use crate::query::Topic;
use crate::spaces::{self, SpaceRef};
use crate::{Db, Result};

/// An operation with its author's name on it.
#[derive(Clone, Copy)]
pub struct Authored<'a> {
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

/// Merges an operation unless it was merged before, and returns its place in the log if it did.
pub(crate) fn merge_op(db: &mut Db, space: SpaceRef, op: &Op, device: DeviceId, bytes: &[u8]) -> Result<Option<i64>> {
    spaces::observe_stamp(db, space, op.header.stamp);
    let authored = Authored::new(op, device);
    let Some(seq) = log::enter(db, space, authored, bytes)? else { return Ok(None) };
    db.touch(space, Topic::Log);
    match op.header.uniquifier {
        Some(_) => claims::add(db, space, authored, seq, bytes)?,
        None => {
            op.records().try_for_each(|record| records::merge_edits(db, space, record, authored))?;
            set_in_force(db, space, authored, true)?;
        }
    }
    Ok(Some(seq))
}

/// Enacts or withdraws every effect other than record edits.
pub(super) fn set_in_force(db: &mut Db, space: SpaceRef, authored: Authored<'_>, in_force: bool) -> Result<()> {
    let mut seat_events = std::collections::BTreeMap::<&str, u32>::new();
    for (index, effect) in authored.op.effects.iter().enumerate() {
        let at = || position(authored.origin, index);
        match effect {
            Effect::Record(_) => {}
            Effect::Ledger { pool, entry } if in_force => ledger::post(db, space, pool, at(), *entry, authored)?,
            Effect::Ledger { pool, .. } => ledger::withdraw(db, space, pool, at())?,
            Effect::Close(close) => statements::set(db, space, at(), close, in_force.then_some(authored.origin.id))?,
            Effect::Seat { seat, event } => {
                let number = seat_events.entry(seat).and_modify(|number| *number += 1).or_default();
                let happening = triplicate_merge::seat::Happening {
                    id: (authored.dot, *number),
                    operation: authored.origin.id,
                    event: event.clone(),
                };
                seats::set_event(db, space, seat, at(), in_force.then_some(&happening))?;
            }
            Effect::Apologise { cause, operation, reason } => {
                apologies::set_raised(
                    db,
                    space,
                    at(),
                    (*cause, *operation),
                    reason,
                    in_force.then_some(authored.origin.id),
                )?;
            }
            Effect::Settle { grounds, verdict } => {
                apologies::set_settlement(db, space, grounds, in_force.then_some((*verdict, authored.origin.id)))?;
            }
        }
    }
    Ok(())
}

/// Runs `look` on the state as it would be with this device's uncommitted `op`.
pub(crate) fn with_op<T>(db: &mut Db, space: SpaceRef, op: &Op, look: impl FnOnce(&mut Db) -> Result<T>) -> Result<T> {
    db.trial(|db| {
        merge_op(db, space, op, db.device(), &op.encode())?;
        db.flush_projection()?;
        look(db)
    })
}

/// Where the `index`th effect of an operation sorts among all effects.
fn position(origin: Origin, index: usize) -> Vec<u8> {
    [&origin.to_bytes()[..], &(index as u32).to_be_bytes()].concat()
}
