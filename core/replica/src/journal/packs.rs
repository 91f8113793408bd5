//! Packs in the tables: which batches are worth packing, and swapping a pack for those that it replaces.

use std::collections::BTreeSet;

use rusqlite::{Connection, params};
use triplicate_merge::pack::Contents;
use triplicate_merge::{Dot, op};
use triplicate_protocol::batch::{Batch, Header, Kind, RunRange};
use triplicate_protocol::ids::{BatchId, DeviceId};

use super::set_aside::{self, Obstacle};
use super::{batches, inbound, log};
use crate::file::open;
use crate::remotes::{cursors, uploads};
use crate::snapshots::{self, due};
use crate::spaces::SpaceRef;
use crate::state::rebuild;
use crate::statements::{Statements, stored_at};
use crate::trust::{self, Trust};
use crate::{Db, Result};

/// What a pack saves at least for each batch, and for each operation that only edits text.
pub const BATCH_SAVINGS: usize = 200;
pub(super) const KEYSTROKE_SAVINGS: usize = 48;
/// Packing starts by itself once it would save this much.
const DUE_SAVINGS: usize = 256 << 10;

/// The stored batches that a pack makes unnecessary.
pub struct Replaced {
    rows: Vec<i64>,
    /// The log's keys for the operations that lose their ids.
    keystrokes: Vec<Dot>,
    /// Merging the pack would change nothing.
    pub holds_all: bool,
}

/// A pack that needs only encrypting and signing.
pub struct Packed {
    pub kind: Kind,
    pub compressed: Vec<u8>,
    pub sources: Vec<i64>,
    pub keystrokes: Vec<Dot>,
}

/// The keys of the keystrokes in `old` whose ids `pack` does not bear.
pub fn folded_away(old: &Contents, pack: &Contents) -> Vec<Dot> {
    let kept: BTreeSet<_> = pack.keystrokes.iter().collect();
    old.keystrokes.iter().filter(|key| !kept.contains(key)).copied().collect()
}

/// What packing a new batch would save, if it is this device's and that is worth sending it again for.
pub(super) fn savings_of(db: &mut Db, space: SpaceRef, batch: &Batch, keystrokes: usize) -> Option<i64> {
    let (header, savings) = (batch.header(), BATCH_SAVINGS + keystrokes * KEYSTROKE_SAVINGS);
    let is_ours = header.author == db.device() && matches!(header.kind, Kind::Packable { .. });
    (is_ours && savings >= batch.bytes().len() / 4).then(|| {
        add_savings(db, space, BATCH_SAVINGS);
        savings as i64
    })
}

pub(super) fn add_savings(db: &mut Db, space: SpaceRef, bytes: usize) {
    *db.work.savings.entry(space).or_default() += bytes as i64;
}

pub(crate) fn flush_savings(db: &mut Db) -> Result<()> {
    for (space, added) in std::mem::take(&mut db.work.savings) {
        db.sql.run("update triplicate__spaces set slack = slack + ? where space = ?", [added, space.row])?;
        if is_due(savings(&db.sql, space)?) {
            db.work.changes.to(space.id).is_due_for_packing = true;
        }
    }
    Ok(())
}

/// The packs by `author`, with or without those that it was not allowed to write.
fn packs_by(db: &Db, space: SpaceRef, author: DeviceId, with_void: bool) -> Result<Vec<(i64, BatchId, Kind)>> {
    db.sql.all(
        "select batch, id, pack from triplicate__batches b indexed by triplicate__packs
         where space = ? and author = ? and pack is not null
         and (? or not exists (select 1 from triplicate__set_aside where batch = b.batch and reason = 'not_allowed'))",
        params![space.row, author.0, with_void],
        |row| Ok((row.get(0)?, BatchId(row.get(1)?), stored_at(row, 2)?)),
    )
}

/// What all the packs by `author` stand for, sorted.
pub(super) fn ranges_by(db: &Db, space: SpaceRef, author: DeviceId) -> Result<Vec<RunRange>> {
    let mut ranges = Vec::from_iter(packs_by(db, space, author, true)?.iter().flat_map(|(.., pack)| pack.ranges()));
    ranges.sort();
    Ok(ranges)
}

pub(super) fn is_replaced(db: &Db, space: SpaceRef, batch: &Batch) -> Result<bool> {
    let header = batch.header();
    let packs = if matches!(header.kind, Kind::Kept | Kind::Chunk) {
        Vec::new()
    } else {
        packs_by(db, space, header.author, false)?
    };
    Ok(packs.iter().any(|(_, id, pack)| pack.replaces(*id, &header.kind, batch.id())))
}

fn rows_replaced_by(db: &Db, space: SpaceRef, batch: &Batch) -> Result<Vec<i64>> {
    let header = batch.header();
    let Kind::Pack(ranges) = &header.kind else { return Ok(Vec::new()) };
    let packs = packs_by(db, space, header.author, true)?.into_iter();
    let mut rows: Vec<i64> =
        packs.filter(|(_, id, pack)| header.kind.replaces(batch.id(), pack, *id)).map(|(row, ..)| row).collect();
    for range in ranges {
        rows.extend(db.sql.all(
            "select batch from triplicate__batches where space = ? and author = ? and run = ? and number between ? and ?",
            params![space.row, header.author.0, range.run.0, range.first.cast_signed(), range.last.cast_signed()],
            |row| Ok(row.get::<_, i64>(0)?),
        )?);
    }
    Ok(rows)
}

/// Compares a pack that has arrived with the batches here that it replaces. `None` if there are none, or if they
/// must stay until its key comes.
pub(super) fn replaced_by(db: &mut Db, space: SpaceRef, trust: &Trust, batch: &Batch) -> Result<Option<Replaced>> {
    let rows = rows_replaced_by(db, space, batch)?;
    if rows.is_empty() || trust.is_owed_key(db.device(), batch.header()) {
        return Ok(None);
    }
    let payload = trust.open(batch);
    let is_readable = payload.as_ref().is_some_and(|payload| op::split_payload(payload).all(|bytes| bytes.is_ok()));
    let [mut old, mut pack] = [(); 2].map(|()| Contents::new(space.id, batch.header().author));
    pack.add(&payload.unwrap_or_default());
    pack.lighten();
    let mut are_merged = true;
    for row in &rows {
        let obstacle = set_aside::obstacle(&db.sql, *row)?;
        are_merged &= obstacle.is_none();
        if obstacle != Some(Obstacle::NotAllowed) {
            old.add(&trust.open(&batches::at(db, *row)?).unwrap_or_default());
            old.lighten();
        }
    }
    // A dishonest pack leaves work out. A new device would never see that work, so it must go here too.
    if !pack.gist.covers(&old.gist) {
        rebuild::without_some_batches(db, space)?;
    }
    let holds_all = is_readable && are_merged && old.gist.covers(&pack.gist);
    Ok(Some(Replaced { rows, keystrokes: folded_away(&old, &pack), holds_all }))
}

/// The first release kept the batches that a pack replaces if it set that pack aside.
pub fn finish_set_aside_packs(db: &mut Db, space: SpaceRef) -> Result<()> {
    for (row, obstacle) in set_aside::packs(&db.sql, space)? {
        // One before it may have replaced it.
        if obstacle != Obstacle::NotAllowed
            && let Some(pack) = batches::find(&db.sql, row)?
            && !rows_replaced_by(db, space, &pack)?.is_empty()
        {
            let trust = trust::of(db, space)?;
            inbound::admit(db, space, &trust, row, &pack)?;
        }
    }
    Ok(())
}

/// Deletes what a pack replaces, and gives the room back.
pub(super) fn drop_replaced(db: &mut Db, space: SpaceRef, replaced: Replaced) -> Result<()> {
    replaced.rows.into_iter().try_for_each(|row| batches::delete(db, space, row))?;
    log::forget_keystrokes(db, space, replaced.keystrokes)?;
    open::release_free_pages(db)
}

/// Seals a pack of this device's and queues it in place of its sources. Says whether that was still possible.
pub fn install(db: &mut Db, space: SpaceRef, packed: Packed) -> Result<bool> {
    let trust = trust::of(db, space)?;
    let Some((key, _)) = trust.sealing_keys(db.device()).filter(|_| trust.may_pack(db.device())) else {
        return Ok(false);
    };
    if snapshots::is_clearing(&db.sql, space)?
        || due::is_on_its_way(&db.sql, space, &trust, cursors::relay_now_ms(db, space)?)?
    {
        return Ok(false);
    }
    let (author, epoch) = (db.device(), key.epoch());
    let header = Header { space: space.id, author, epoch, kind: packed.kind, tags: Vec::new(), condition: None };
    let batch = Batch::seal_compressed(&header, &packed.compressed, key, &db.identity, &mut db.rng)?;
    let rows: BTreeSet<i64> = rows_replaced_by(db, space, &batch)?.into_iter().collect();
    // Another process, or a copy of this store, may have packed some of them meanwhile.
    if !packed.sources.iter().all(|source| rows.contains(source)) || is_replaced(db, space, &batch)? {
        return Ok(false);
    }
    let (row, rows) = (batches::insert(db, space, &batch, 0)?, Vec::from_iter(rows));
    uploads::queue_pack(db, space, row, &rows)?;
    drop_replaced(db, space, Replaced { rows, keystrokes: packed.keystrokes, holds_all: true }).map(|()| true)
}

/// About how many bytes packing the space would save.
pub fn savings(connection: &Connection, space: SpaceRef) -> Result<i64> {
    connection.value("select slack from triplicate__spaces where space = ?", [space.row])
}

pub fn is_due(savings: i64) -> bool {
    savings >= DUE_SAVINGS as i64
}

pub fn note_saved(db: &Db, space: SpaceRef, saved: i64) -> Result<()> {
    db.sql.run("update triplicate__spaces set slack = max(0, slack - ?) where space = ?", [saved, space.row]).map(drop)
}

pub fn never_pack(db: &Db, row: i64) -> Result<()> {
    db.sql.run("update triplicate__batches set slack = null where batch = ? and slack is not null", [row]).map(drop)
}

#[derive(Clone, Copy)]
pub enum Batches {
    /// Those worth packing that are no packs yet.
    Loose,
    Packs,
}

/// A batch's row, and a guess at what it will take up in a pack.
pub type Candidate = (i64, i64);

/// Oldest first. A batch that the relay refused as too large would only take others down with it.
pub fn candidates(
    connection: &Connection,
    space: SpaceRef,
    author: DeviceId,
    which: Batches,
    under_bytes: usize,
) -> Result<Vec<Candidate>> {
    let which = match which {
        Batches::Loose => "indexed by triplicate__loose where slack is not null",
        Batches::Packs => "indexed by triplicate__packs where pack is not null",
    };
    let sql = format!(
        "select batch, max(0, length(bytes) - coalesce(slack, 0)) from triplicate__batches b {which}
         and space = ? and author = ? and length(bytes) < ?
         and not exists (select 1 from triplicate__set_aside where batch = b.batch)
         and not exists (select 1 from triplicate__uploads where batch = b.batch and reason = 'too_large') order by batch"
    );
    connection.rows(&sql, (space.row, author.0, under_bytes as i64))
}
