//! Batches that are kept, but are not wholly part of the state.

use rusqlite::Connection;
use triplicate_protocol::batch::Kind;
use triplicate_protocol::ids::{BatchId, Tag};

use super::{batches, inbound};
use crate::remotes::uploads;
use crate::spaces::SpaceRef;
use crate::state::rebuild;
use crate::statements::{Statements, named_in_sql};
use crate::{Db, Result, snapshots, trust};

named_in_sql! {
    /// What keeps a batch out. A batch with none is merged.
    pub enum Obstacle {
        /// Until a membership entry brings its key.
        NoKey = "no_key",
        /// Its author may not write. None of it counts, unless a later entry vouches for it.
        NotAllowed = "not_allowed",
        /// Some of its operations wait for a newer release.
        NeedsUpgrade = "needs_upgrade",
        /// Some of its operations will never count.
        Invalid = "invalid",
    }
}

pub(crate) fn obstacle(connection: &Connection, row: i64) -> Result<Option<Obstacle>> {
    connection.one("select reason from triplicate__set_aside where batch = ?", [row], |row| Ok(row.get(0)?))
}

/// Each of a space's, oldest first.
pub(crate) fn all(connection: &Connection, space: SpaceRef) -> Result<Vec<(i64, Obstacle)>> {
    connection.rows("select batch, reason from triplicate__set_aside where space = ? order by batch", [space.row])
}

/// How many there are, and whether any needs a newer release.
pub fn summary(connection: &Connection, space: SpaceRef) -> Result<(u64, bool)> {
    let sql = "select count(*), count(*) filter (where reason = ?) > 0 from triplicate__set_aside where space = ?";
    let (count, needs_upgrade): (i64, bool) = connection.row(sql, (Obstacle::NeedsUpgrade, space.row))?;
    Ok((count.cast_unsigned(), needs_upgrade))
}

/// Whether a batch that needs a newer release carries any of `tags`.
pub(crate) fn has_unread_tag(db: &Db, space: SpaceRef, tags: &[Tag]) -> Result<bool> {
    // A batch that may be packed has none, and a snapshot could have any.
    let sql = "select batch from triplicate__set_aside s cross join triplicate__batches using (batch)
               where s.space = ? and reason = ? and run is null and pack is null";
    for (row,) in db.sql.rows::<(i64,)>(sql, (space.row, Obstacle::NeedsUpgrade))? {
        let batch = batches::at(db, row)?;
        if batch.header().kind == Kind::Chunk || batch.header().tags.iter().any(|tag| tags.contains(tag)) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Those that are packs.
pub(super) fn packs(connection: &Connection, space: SpaceRef) -> Result<Vec<(i64, Obstacle)>> {
    let sql = "select batch, reason from triplicate__set_aside s cross join triplicate__batches using (batch)
               where s.space = ? and pack is not null";
    connection.rows(sql, [space.row])
}

pub(crate) fn add(db: &mut Db, space: SpaceRef, row: i64, obstacle: Obstacle, detail: &str) -> Result<()> {
    db.sql.run("replace into triplicate__set_aside values (?, ?, ?, ?)", (row, space.row, obstacle, detail))?;
    batches::touch(db, space);
    Ok(())
}

/// Says whether it was set aside.
pub(super) fn remove(db: &Db, row: i64) -> Result<bool> {
    Ok(db.sql.run("delete from triplicate__set_aside where batch = ?", [row])? > 0)
}

/// Tries again the batches that met one of `obstacles`.
pub(crate) fn retry(db: &mut Db, space: SpaceRef, obstacles: &[Obstacle]) -> Result<()> {
    let trust = trust::of(db, space)?;
    for (row, obstacle) in all(&db.sql, space)? {
        // A pack admitted earlier in this loop may have replaced it.
        if !obstacles.contains(&obstacle) || !remove(db, row)? {
            continue;
        }
        let batch = batches::at(db, row)?;
        let header = batch.header();
        // Refills left it out while it did not count, so the relay may have lost it since.
        let counts = trust.roster.counts(header.author, batch.id());
        if obstacle == Obstacle::NotAllowed && counts {
            uploads::queue_refill(db, space, row)?;
        }
        batches::touch(db, space);
        inbound::admit(db, space, &trust, row, &batch)?;
        // What an unread pack stood for may still count, and only the relay has it now.
        let is_others_pack = matches!(header.kind, Kind::Pack(_)) && header.author != db.device();
        if obstacle == Obstacle::NoKey && is_others_pack && !counts {
            uploads::start_reconciling(db, space)?;
        }
    }
    Ok(())
}

/// Takes merged batches out of the state, because their author turns out to have been cut off.
pub(crate) fn disallow(db: &mut Db, space: SpaceRef, ids: &[BatchId]) -> Result<()> {
    for id in ids {
        if let Some(row) = batches::row_of(&db.sql, space, *id)? {
            add(db, space, row, Obstacle::NotAllowed, "its author was cut off before the relay had it")?;
            uploads::remove(db, row)?;
        }
    }
    // What a snapshot or a pack among them had replaced may still count, and only the relay has it now.
    if snapshots::arrival::give_up(db, space, ids)?
        || packs(&db.sql, space)?.iter().any(|(_, obstacle)| *obstacle == Obstacle::NotAllowed)
    {
        uploads::start_reconciling(db, space)?;
    }
    rebuild::without_some_batches(db, space)
}
