//! Making a space's projection again from its log.

use triplicate_protocol::ids::SpaceId;

use super::{apologies, rules};
use crate::journal::inbound::{self, Source};
use crate::journal::{batches, log};
use crate::spaces::{self, SpaceRef};
use crate::statements::Statements;
use crate::{Db, Error, Result, trust};

pub(crate) fn without_some_batches(db: &mut Db, space: SpaceRef) -> Result<()> {
    log::reopen_ids(db, space)?;
    db.work.rebuilds.insert(space.id);
    Ok(())
}

const PROJECTION: [&str; 12] = [
    "claims",
    "records",
    "overlay",
    "conflicts",
    "text_chunks",
    "pools",
    "shares",
    "ledger",
    "statements",
    "seat_events",
    "seats",
    "raised",
];

/// Runs within the current transaction, so a crash leaves the old projection. Feeds keep their places.
pub fn space(db: &mut Db, id: SpaceId) -> Result<()> {
    db.flush()?;
    let old = spaces::find(&db.sql, id)?;
    for table in PROJECTION {
        db.sql.execute(&format!("delete from triplicate__{table} where space = ?"), [old.row])?;
    }
    log::unmerge(db, old)?;
    db.sql.run("update triplicate__spaces set rebuilds = rebuilds + 1 where space = ?", [old.row])?;
    let space = spaces::find(&db.sql, id)?;
    let places = apologies::clear(db, space)?;
    let trust = trust::of(db, space)?;
    let batches: Vec<(i64,)> = db.sql.rows(
        "select batch from triplicate__batches b where space = ?
         and not exists (select 1 from triplicate__set_aside where batch = b.batch and reason = 'not_allowed') order by batch",
        [space.row],
    )?;
    for (row,) in batches {
        inbound::merge_batch(db, space, &trust, &batches::at(db, row)?, Source::Rebuild)?;
    }
    let mut after = 0;
    let next = "select seq, body from triplicate__outbox where space = ? and seq > ? order by seq limit 1";
    while let Some((seq, body)) = db.sql.rows::<(i64, Vec<u8>)>(next, [space.row, after])?.pop() {
        let op = inbound::decode_op(db, space, &body)
            .map_err(|error| Error::corrupt(format!("an unsent operation is unreadable: {error}")))?;
        inbound::merge_stored_op(db, space, op, db.device(), &body, Source::Rebuild)?;
        after = seq;
    }
    db.flush_projection()?;
    db.work.unruled.remove(&space);
    rules::derive(db, space, None)?;
    apologies::restore_places(db, space, &places)?;
    db.touch_declarations();
    Ok(())
}
