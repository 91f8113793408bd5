//! Taking in batches: checked, kept as they were signed, and merged as far as they can be.

use triplicate_merge::op::{self, Op};
use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::wire::{Cursor, Item};

use super::set_aside::{self, Obstacle};
use super::{batches, packs, reports};
use crate::remotes::{confirmations, cursors, uploads};
use crate::snapshots::{self, arrival, erasures};
use crate::spaces::SpaceRef;
use crate::state::claims::Home;
use crate::state::{merging, rebuild, texts};
use crate::trust::{self, Trust, moves};
use crate::{Db, Error, Result};

/// Merged records are written out once they come from this many bytes of operations, since a small page of batches
/// can open to gigabytes.
pub(crate) const BYTES_IN_MEMORY: usize = 32 << 20;

/// Why a batch is being merged.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Relay,
    Rebuild,
}

/// What a page tells of the relay's history.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Page {
    Sound,
    /// A restored relay took a pack before it heard that its author was cut off, and deleted batches that still count.
    ShowsLoss,
}

/// Takes a page of the relay's history, and commits the cursor with it.
pub fn receive_page(db: &mut Db, mut space: SpaceRef, items: Vec<Item>, next: Cursor) -> Result<Page> {
    let (trust, mut page) = (trust::of(db, space)?, Page::Sound);
    let mut echoes = erasures::Echoes::default();
    for item in items {
        let id = match item {
            Item::Batch(bytes) => {
                let batch = Batch::parse(bytes.into_vec()).map_err(|error| forged(&error))?;
                // What follows a snapshot comes after it in the log too.
                if batch.header().kind != Kind::Chunk {
                    space = arrival::consider_if_due(db, space)?;
                }
                page = page.max(receive(db, space, &trust, &batch)?);
                Some(batch.id()).filter(|_| batch.header().author == db.device())
            }
            Item::Known(id) => uploads::note_on_relay(db, space, id).map(|_| Some(id))?,
        };
        echoes.note(db, id);
    }
    echoes.finish(db, space)?;
    cursors::note_received(db, space, next).map(|()| page)
}

/// A batch that no member signed for this space fails, since an honest relay has none.
pub fn receive_batch(db: &mut Db, space: SpaceRef, trust: &Trust, bytes: Vec<u8>) -> Result<Page> {
    receive(db, space, trust, &Batch::parse(bytes).map_err(|error| forged(&error))?)
}

fn forged(detail: &dyn std::fmt::Display) -> Error {
    Error::BadRelay(format!("the relay sent a batch that no member made: {detail}"))
}

fn receive(db: &mut Db, space: SpaceRef, trust: &Trust, batch: &Batch) -> Result<Page> {
    if uploads::note_on_relay(db, space, batch.id())? {
        return Ok(Page::Sound);
    }
    let header = batch.header();
    if header.space != space.id {
        return Err(forged(&"it belongs to another space"));
    }
    let author = trust.roster.members().get(&header.author).ok_or_else(|| forged(&"its author is unknown"))?;
    batch.verify(&author.signer_key).map_err(|error| forged(&error))?;
    if arrival::is_needless(db, space, trust, batch)? || packs::is_replaced(db, space, batch)? {
        return Ok(Page::Sound);
    }
    if trust.route.moving_from.is_some() {
        moves::note_heard_from(db, space, header.author)?;
    }
    let row = batches::insert(db, space, batch, 0)?;
    admit(db, space, trust, row, batch)?;
    let is_void_pack = matches!(header.kind, Kind::Pack(_)) && !trust.roster.counts(header.author, batch.id());
    Ok(if is_void_pack { Page::ShowsLoss } else { Page::Sound })
}

/// Merges a stored batch, or says in `set_aside` why not.
pub(crate) fn admit(db: &mut Db, space: SpaceRef, trust: &Trust, row: i64, batch: &Batch) -> Result<()> {
    let (author, is_chunk) = (batch.header().author, batch.header().kind == Kind::Chunk);
    if is_chunk {
        arrival::note_chunk(db, space, row)?;
    }
    if author != db.device() && !trust.roster.counts(author, batch.id()) {
        return set_aside::add(db, space, row, Obstacle::NotAllowed, "its author may not write in this space");
    }
    if author == db.device() {
        uploads::refuse_own_work_left_out(db, space, row..=row)?;
    }
    let replaced = packs::replaced_by(db, space, trust, batch)?;
    if !replaced.as_ref().is_some_and(|replaced| replaced.holds_all)
        && let Some((obstacle, detail)) = merge_batch(db, space, trust, (row, batch), Source::Relay)?
    {
        set_aside::add(db, space, row, obstacle, &detail)?;
        // The relay deletes what a pack replaces, whatever the pack holds. Only what was merged of it may count.
        if replaced.is_some() {
            rebuild::without_some_batches(db, space)?;
        }
    }
    replaced.map_or(Ok(()), |replaced| packs::drop_replaced(db, space, replaced))
}

/// Merges each operation that can be, and returns what kept the others out.
pub(crate) fn merge_batch(
    db: &mut Db,
    space: SpaceRef,
    trust: &Trust,
    (row, batch): (i64, &Batch),
    source: Source,
) -> Result<Option<(Obstacle, String)>> {
    let Some(key) = trust.keys.get(&batch.header().epoch) else {
        return Ok(Some((Obstacle::NoKey, "this device has not been given its key".to_owned())));
    };
    let adopted = snapshots::adopted(db, space)?;
    if batch.header().kind == Kind::Chunk || adopted.has_batch(batch) {
        return Ok(None);
    }
    let (payload, report) = match batch.open_with_report(key) {
        Ok(opened) => opened,
        Err(error) => return Ok(Some((Obstacle::Invalid, error.to_string()))),
    };
    if let Some(report) = report.filter(|_| source == Source::Relay && batch.header().author != db.device()) {
        reports::note(db, space, batch.header().author, &report)?;
    }
    let home = if batch.header().kind == Kind::Kept { Home::Batch(row) } else { Home::Passing };
    let mut obstacle = None;
    for (op, bytes) in op::read_payload(&payload, space.id, db.environment.effect_kinds) {
        match op.map_err(Error::from) {
            Ok(op) => merge_stored_op(db, space, op, (batch.header().author, home), bytes, source)?,
            Err(Error::NeedsUpgrade(detail)) => obstacle = Some((Obstacle::NeedsUpgrade, detail)),
            Err(error) => obstacle = obstacle.or(Some((Obstacle::Invalid, error.to_string()))),
        }
    }
    Ok(obstacle)
}

pub(crate) fn decode_op(db: &Db, space: SpaceRef, bytes: &[u8]) -> Result<Op> {
    Ok(Op::read(bytes, space.id, db.environment.effect_kinds)?)
}

pub(crate) fn merge_stored_op(
    db: &mut Db,
    space: SpaceRef,
    op: Op,
    (author, home): (DeviceId, Home),
    bytes: &[u8],
    source: Source,
) -> Result<()> {
    if snapshots::adopted(db, space)?.covers(author, &op) {
        return erasures::note_copies_in(db, space, &op);
    }
    if merging::merge_op(db, space, &op, (author, home), bytes)?.is_some() {
        if source == Source::Relay && op.header.confirmed && author == db.device() {
            confirmations::note_confirmed(db, space, op.header.id)?;
        }
        texts::queue_changes(db, space, op)?;
    }
    db.flush_if_over(BYTES_IN_MEMORY)
}
