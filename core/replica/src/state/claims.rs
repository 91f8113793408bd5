//! Uniquifiers: of the operations that share one, exactly one counts.

use std::collections::BTreeMap;

use rusqlite::{Row, params};
use triplicate_merge::op::{EFFECT_KINDS, Effect, Entry, Op, RecordEdits, RecordKey};
use triplicate_merge::{ApologyKind, Basis, Dot, Grounds, REACTING, SETTLING};
use triplicate_protocol::ids::DeviceId;

use super::merging::{self, Authored};
use super::{apologies, records};
use crate::journal::log;
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::{Db, Error, Result};

struct Claimant {
    seq: i64,
    device: DeviceId,
    op: Op,
}

fn claimant(row: &Row<'_>) -> Result<Claimant> {
    let op = Op::decode(&row.get::<_, Vec<u8>>(2)?, EFFECT_KINDS).map_err(Error::corrupt)?;
    Ok(Claimant { seq: row.get(0)?, device: DeviceId(row.get(1)?), op })
}

/// The lowest wins: a confirmed operation, then one drawn from a share, then the earliest.
fn rank(Authored { op, origin, .. }: Authored<'_>) -> Vec<u8> {
    let is_from_share = |effect: &Effect| matches!(effect, Effect::Ledger { entry: Entry::Take(_, Basis::Share), .. });
    let class = if op.header.confirmed {
        0
    } else if op.effects.iter().any(is_from_share) {
        1
    } else {
        2
    };
    [&[class][..], &origin.to_bytes()].concat()
}

/// The first operation with this uniquifier that this device knew of.
pub(crate) fn first(db: &Db, space: SpaceRef, dot: Dot) -> Result<Option<Op>> {
    let sql = "select seq, device, body from triplicate__claims where space = ? and dot = ? order by seq limit 1";
    Ok(db.sql.one(sql, params![space.row, dot.0], claimant)?.map(|claimant| claimant.op))
}

pub(super) fn add(db: &mut Db, space: SpaceRef, new: Authored<'_>, seq: i64, bytes: &[u8]) -> Result<()> {
    let sql = "select seq, device, body from triplicate__claims where space = ? and dot = ? order by rank";
    let earlier = db.sql.all(sql, params![space.row, new.dot.0], claimant)?;
    db.sql.run(
        "insert into triplicate__claims values (?, ?, ?, ?, ?, ?)",
        params![space.row, new.dot.0, rank(new), seq, new.origin.device.0, bytes],
    )?;
    let Some(holder) = earlier.first() else { return hand_over(db, space, None, new) };
    let held = Authored::new(&holder.op, holder.device);
    let loser = if rank(new) < rank(held) {
        hand_over(db, space, Some(held), new)?;
        holder.seq
    } else {
        seq
    };
    log::note_duplicate(db, loser)?;
    let mut all: Vec<_> = earlier.iter().map(|it| Authored::new(&it.op, it.device)).chain([new]).collect();
    all.sort_by_cached_key(|authored| rank(*authored));
    mismatch(&all).map_or(Ok(()), |grounds| apologies::owe(db, space, grounds))
}

/// Withdraws `loser` whole and enacts `winner`, in time proportional to what the two touch.
fn hand_over(db: &mut Db, space: SpaceRef, loser: Option<Authored<'_>>, winner: Authored<'_>) -> Result<()> {
    let mut won: BTreeMap<&RecordKey, &RecordEdits> = winner.op.records().map(|record| (&record.key, record)).collect();
    if let Some(loser) = loser {
        merging::set_in_force(db, space, loser, false)?;
        for lost in loser.op.records() {
            if won.get(&lost.key) == Some(&lost) {
                won.remove(&lost.key);
                records::reattribute_edits(db, space, lost, loser.origin, winner)?;
            } else {
                records::withdraw_edits(db, space, &lost.key, loser.origin)?;
            }
        }
    }
    won.values().try_for_each(|record| records::merge_edits(db, space, record, winner))?;
    merging::set_in_force(db, space, winner, true)
}

/// `claimants` are in order of rank.
fn mismatch(claimants: &[Authored<'_>]) -> Option<Grounds> {
    let winner = claimants.first()?;
    let uniquifier = winner.op.header.uniquifier.as_ref()?;
    let mut operations: Vec<_> = claimants
        .iter()
        .filter(|claimant| claimant.op.header.uniquifier.as_ref() != Some(uniquifier))
        .map(|claimant| claimant.origin.id)
        .collect();
    operations.first()?;
    operations.push(winner.origin.id);
    let what = match &uniquifier.text {
        text if text.starts_with(SETTLING) => "One apology was settled in different ways".to_owned(),
        text if text.starts_with(REACTING) => "Devices reacted to one thing in different ways".to_owned(),
        text => format!("“{text}” was recorded more than once, with different contents"),
    };
    Some(Grounds {
        kind: ApologyKind::Mismatch,
        subject: uniquifier.text.clone(),
        cause: winner.dot,
        operations,
        amount: None,
        message: format!("{what}. Only one version counts, and the rest was not carried out."),
    })
}
