//! Sealing the operations of a batch again in smaller ones, for a relay that finds it too large.
//!
//! Should the whole batch turn up after all, from another relay or a copy of this store, its operations count once.

use triplicate_protocol::batch::{Batch, Kind};

use super::{Db, SpaceRef, outbound};
use crate::Result;
use crate::sql::Statements;
use triplicate_merge::op::{self, Op};
use triplicate_merge::pack;

impl Db {
    /// Queues smaller batches in place of a refused one, and returns the size of operations that they stay within.
    ///
    /// `None` if it is one operation or another device's, or if this device cannot seal just now.
    pub(super) fn split(&mut self, space: SpaceRef, row: i64) -> Result<Option<usize>> {
        let (trust, me, batch) = (self.trust(space)?, self.device(), self.batch_at(row)?);
        let is_set_aside: bool =
            self.sql.value("select exists (select 1 from triplicate__set_aside where batch = ?)", [row])?;
        let may_replace = batch.header().author == me && trust.may_pack(me) && !is_set_aside;
        let Some(keys) = trust.sealing_keys(me).filter(|_| may_replace) else { return Ok(None) };
        let pieces = pieces_of(&batch, &trust.open(&batch).unwrap_or_default());
        if pieces.len() < 2 {
            return Ok(None);
        }
        let sql = "select operations > 0, first_seq, last_seq from triplicate__uploads where batch = ?";
        let (is_unsent, first_seq, last_seq): (bool, i64, i64) = self.sql.row(sql, [row])?;
        let places =
            self.places_of(space, &batch, &pieces).filter(|it| (it[0], it[it.len() - 1]) == (first_seq, last_seq));
        // A little over half, so that operations of like size make two parts and not three.
        let most_bytes = pieces.iter().map(Vec::len).sum::<usize>() * 3 / 5;
        let (is_packable, mut done) = (batch.header().kind != Kind::Kept, 0);
        for part in pack::stretches(&pieces, most_bytes) {
            let part_row = self.seal_operations(space, keys, is_packable, part, 0)?;
            // A pack would only join them again.
            self.sql.run("update triplicate__batches set slack = null where batch = ?", [part_row])?;
            let seqs = places.as_ref().map_or((first_seq, last_seq), |it| (it[done], it[done + part.len() - 1]));
            self.queue_sealed(space, part_row, if is_unsent { part.len() } else { 0 }, is_packable, seqs)?;
            done += part.len();
        }
        self.sql.run("delete from triplicate__uploads where batch = ?", [row])?;
        self.sql.run("delete from triplicate__batches where batch = ?", [row])?;
        self.touch_uploads(space);
        Ok(Some(most_bytes))
    }

    /// Splits the batches that could not be split when they were refused.
    pub fn split_refused(&mut self, space: SpaceRef) -> Result<()> {
        let sql = "select batch from triplicate__uploads where space = ? and state = 'refused' and reason = 'too_large' and operations > 1";
        self.sql.rows::<(i64,)>(sql, [space.row])?.into_iter().try_for_each(|(row,)| self.split(space, row).map(drop))
    }

    /// Each operation's number in the log, unless packing has changed their order or made one stand for many.
    fn places_of(&self, space: SpaceRef, batch: &Batch, operations: &[Vec<u8>]) -> Option<Vec<i64>> {
        let place = |bytes: &Vec<u8>| {
            let op = Op::decode(bytes, op::EFFECT_KINDS).ok().filter(|_| pack::halved(bytes).is_none())?;
            outbound::place_of(&self.sql, space, op.header.id).ok().map(|(seq, _)| seq)
        };
        let places: Vec<i64> = operations.iter().map(place).collect::<Option<_>>()?;
        (!matches!(batch.header().kind, Kind::Pack(_)) && places.is_sorted_by(|one, next| one < next)).then_some(places)
    }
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
