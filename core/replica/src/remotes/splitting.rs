//! Sealing the operations of a batch again in smaller ones, for a relay that finds it too large.
//!
//! Should the whole batch turn up after all, from another relay or a copy of this store, its operations count once.

use triplicate_merge::op::{self, Op};
use triplicate_merge::pack;
use triplicate_protocol::batch::{Batch, Kind};

use super::uploads::{self, OwnWork};
use crate::journal::{batches, log, outbox, packs, set_aside};
use crate::spaces::SpaceRef;
use crate::{Db, Result, trust};

/// Queues smaller batches in place of a refused one, and returns the size of operations that they stay within.
///
/// `None` if it is one operation with no report, or another device's, or if this device cannot seal just now.
pub(super) fn split(db: &mut Db, space: SpaceRef, row: i64) -> Result<Option<usize>> {
    let (trust, me, batch) = (trust::of(db, space)?, db.device(), batches::at(db, row)?);
    let is_set_aside = set_aside::obstacle(&db.sql, row)?.is_some();
    let may_replace =
        batch.header().author == me && trust.may_pack(me) && !is_set_aside && batch.header().kind != Kind::Chunk;
    let Some(keys) = trust.sealing_keys(me).filter(|_| may_replace) else { return Ok(None) };
    let (payload, report) = trust.open_with_report(&batch).unwrap_or_default();
    let mut pieces = pieces_of(&batch, &payload);
    if pieces.len() < 2 {
        // It may fit without its report.
        pieces = op::split_payload(&payload).flatten().filter(|_| report.is_some()).map(<[u8]>::to_vec).collect();
    }
    if pieces.is_empty() {
        return Ok(None);
    }
    let OwnWork { operations: unsent, first_seq, last_seq } = uploads::own_work(db, row)?.unwrap_or_default();
    let places = places_of(db, space, &batch, &pieces).filter(|it| (it[0], it[it.len() - 1]) == (first_seq, last_seq));
    // A little over half, so that operations of like size make two parts and not three.
    let most_bytes = pieces.iter().map(Vec::len).sum::<usize>() * 3 / 5;
    let (is_packable, mut done) = (batch.header().kind != Kind::Kept, 0);
    for part in pack::stretches(&pieces, most_bytes) {
        let part_row = outbox::seal_operations(db, space, keys, is_packable, (part, Some(row)), 0, None)?;
        // A pack would only join them again.
        packs::never_pack(db, part_row)?;
        let (first_seq, last_seq) =
            places.as_ref().map_or((first_seq, last_seq), |it| (it[done], it[done + part.len() - 1]));
        let operations = if unsent > 0 { part.len() as i64 } else { 0 };
        uploads::queue_own(db, space, part_row, is_packable, OwnWork { operations, first_seq, last_seq })?;
        done += part.len();
    }
    batches::delete(db, space, row)?;
    Ok(Some(most_bytes))
}

/// Splits the batches that could not be split when they were refused.
pub fn split_refused(db: &mut Db, space: SpaceRef) -> Result<()> {
    uploads::too_large(db, space)?.into_iter().try_for_each(|row| split(db, space, row).map(drop))
}

/// Each operation's number in the log, unless packing has changed their order or made one stand for many.
fn places_of(db: &Db, space: SpaceRef, batch: &Batch, operations: &[Vec<u8>]) -> Option<Vec<i64>> {
    let place = |bytes: &Vec<u8>| {
        let op = Op::decode(bytes, op::LEVEL).ok().filter(|_| pack::halved(bytes).is_none())?;
        log::place_of(&db.sql, space, op.header.id).ok().map(|(seq, _)| seq)
    };
    let places: Vec<i64> = operations.iter().map(place).collect::<Option<_>>()?;
    (!matches!(batch.header().kind, Kind::Pack(_)) && places.is_sorted_by(|one, next| one < next)).then_some(places)
}

/// The operations of a batch, with those that packing joined taken apart as far as is needed to have several.
fn pieces_of(batch: &Batch, payload: &[u8]) -> Vec<Vec<u8>> {
    let operations = op::split_payload(payload).flatten();
    let pieces: Vec<Vec<u8>> = match batch.header().kind {
        Kind::Pack(_) => operations.flat_map(pack::by_chunk).collect(),
        _ => operations.map(<[u8]>::to_vec).collect(),
    };
    if let [only] = &pieces[..] { pack::halved(only).unwrap_or_default() } else { pieces }
}
