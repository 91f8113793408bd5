//! Making the projection again from the journal. It runs within one transaction, so a crash leaves the old one.

use triplicate_protocol::ids::SpaceId;

use super::claims::Home;
use super::{apologies, rules};
use crate::file::upgrade;
use crate::journal::inbound::{self, Source};
use crate::journal::{batches, log, outbox};
use crate::spaces::{self, SpaceRef};
use crate::tracking::noting;
use crate::{Db, Error, Result, snapshots, trust};

const TABLES: [&str; 20] = [
    "claims",
    "records",
    "cells",
    "long_values",
    "conflicts",
    "text_chunks",
    "pools",
    "shares",
    "ledger",
    "statements",
    "seat_claims",
    "seats",
    "raised",
    "voided_parts",
    "blocks",
    "numbers",
    "rules_in_force",
    "rule_keys",
    "tombstones",
    "shown_attachments",
];

/// Has the space rebuilt before this transaction ends, since batches that were merged no longer count.
pub(crate) fn without_some_batches(db: &mut Db, space: SpaceRef) -> Result<()> {
    log::reopen_ids(db, space)?;
    db.work.rebuilds.insert(space.id);
    Ok(())
}

pub(crate) fn space(db: &mut Db, id: SpaceId) -> Result<()> {
    db.flush()?;
    let row = spaces::find(&db.sql, id)?.row;
    for table in TABLES {
        db.sql.execute(&format!("delete from triplicate__{table} where space = ?"), [row])?;
    }
    let merged = merge_again(db, id)?;
    noting::compare(db, Some(merged.space))?;
    merged.finish(db)
}

/// Every space, in new tables. Indexes and search are built once those are full.
pub fn everything(db: &mut Db) -> Result<()> {
    upgrade::reset_projection(&db.sql)?;
    let spaces: Vec<_> = spaces::list(&db.sql)?.into_iter().map(|id| merge_again(db, id)).collect::<Result<_>>()?;
    noting::compare(db, None)?;
    upgrade::renew_declarations(db)?;
    spaces.into_iter().try_for_each(|merged| merged.finish(db))
}

/// A space whose rules are yet to be evaluated.
struct Merged {
    space: SpaceRef,
    /// The numbers that its open apologies had, so that feeds keep their places.
    places: Vec<(i64, String)>,
}

fn merge_again(db: &mut Db, id: SpaceId) -> Result<Merged> {
    let space = spaces::note_rebuild(db, id)?;
    db.work.is_rebuilding = true;
    db.work.rules.remove(&space.row);
    db.work.rosters.insert(space);
    log::unmerge(db, space)?;
    let (places, trust) = (apologies::clear(db, space)?, trust::of(db, space)?);
    db.work.has_tombstones.remove(&space.row);
    snapshots::merging::merge_adopted(db, space, &trust)?;
    let mut rows = Vec::new();
    batches::each_that_counts(db, space, false, |row, _, _| rows.push(row))?;
    for row in rows {
        inbound::merge_batch(db, space, &trust, (row, &batches::at(db, row)?), Source::Rebuild)?;
    }
    let mut after = 0;
    while let Some((seq, body)) = outbox::next_after(db, space, after)? {
        let op = inbound::decode_op(db, space, &body)
            .map_err(|error| Error::corrupt(format!("an unsent operation is unreadable: {error}")))?;
        inbound::merge_stored_op(db, space, op, (db.device(), Home::Outbox), &body, Source::Rebuild)?;
        after = seq;
    }
    db.flush_projection()?;
    db.work.is_rebuilding = false;
    db.work.unruled.remove(&space);
    db.work.unjudged.remove(&space);
    Ok(Merged { space, places })
}

impl Merged {
    fn finish(self, db: &mut Db) -> Result<()> {
        rules::renew(db, self.space)?;
        db.touch_declarations();
        apologies::restore_places(db, self.space, &self.places)
    }
}
