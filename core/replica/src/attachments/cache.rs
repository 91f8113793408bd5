//! Which attachments a device keeps besides its own, and which it fetches before they are asked for.

use std::collections::BTreeSet;

use rusqlite::{Connection, Row};
use serde::{Deserialize, Serialize};
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::codec;
use triplicate_protocol::ids::SpaceId;

use super::{Standing, delete, insert, shelf, update};
use crate::file::open;
use crate::remotes::confirmations;
use crate::snapshots::due::DAY_MS;
use crate::spaces::{self, SpaceRef};
use crate::statements::stored_at;
use crate::{Db, Error, Result, Statements};

/// How long an app has to commit an attachment that it has stored.
const LOOSE_MS: u64 = 7 * DAY_MS;
/// How many that do not fit are passed over, before the cache is taken for full.
const PASSED_OVER: usize = 1024;

/// When a device downloads attachments that the app has not asked for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FetchAhead {
    /// Only on demand.
    #[default]
    Never,
    /// Once the app has said that the network is not metered.
    Unmetered,
    /// On any network.
    Always,
}

/// Which attachments a store keeps, in all its spaces.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AttachmentPolicy {
    /// The size of the cache, 1 GiB at first. Past it, those that were used longest ago go.
    pub cache_bytes: u64,
    /// When to fill the cache with the newest attachments that records show.
    pub fetch_ahead: FetchAhead,
    /// Whether this device's own attachments join the cache once the relay has them. If not, they stay.
    pub evict_own: bool,
}

impl Default for AttachmentPolicy {
    fn default() -> Self {
        Self { cache_bytes: 1 << 30, fetch_ahead: FetchAhead::Never, evict_own: false }
    }
}

pub fn policy(connection: &Connection) -> Result<AttachmentPolicy> {
    let sql = "select policy from triplicate__attachment_policy";
    Ok(connection.one(sql, [], |row| stored_at(row, 0))?.unwrap_or_default())
}

pub fn set_policy(db: &mut Db, policy: AttachmentPolicy) -> Result<()> {
    db.sql.run("replace into triplicate__attachment_policy (rowid, policy) values (1, ?)", [codec::encode(&policy)])?;
    db.work.changes.everything = true;
    Ok(())
}

/// Puts it last in line for eviction. One that no operation here names gets a row too, so that the cache counts it.
pub fn note_used(db: &mut Db, space: SpaceRef, id: AttachmentId) -> Result<()> {
    insert(db, space, id, Standing::Loose)?;
    let sql = "update triplicate__attachments set used_at = ? where space = ? and id = ?";
    db.sql.run(sql, (db.now_ms().cast_signed(), space.row, id.0)).map(drop)
}

/// Deletes what was stored for an operation that never came. That takes two calls a day apart, so one jump of the clock
/// cannot come between storing a file and committing it.
pub(super) fn drop_long_loose(db: &mut Db, space: SpaceRef) -> Result<()> {
    if confirmations::count_in_doubt(&db.sql, space)? > 0 {
        return Ok(());
    }
    let sql = "select id from triplicate__attachments indexed by triplicate__unnamed_attachments
               where space = ? and standing <> 'named' and standing = ? and used_at < ?";
    let older = |db: &Db, standing: Standing, age_ms: u64| {
        let before = db.now_ms().saturating_sub(age_ms).cast_signed();
        db.sql.all(sql, (space.row, standing, before), |row| Ok(AttachmentId(row.get(0)?)))
    };
    older(db, Standing::Lapsed, DAY_MS)?.into_iter().try_for_each(|id| delete(db, space, id))?;
    for id in older(db, Standing::Loose, LOOSE_MS)? {
        update(db, space, id, "standing = ?3", Standing::Lapsed)?;
        note_used(db, space, id)?;
    }
    Ok(())
}

/// Its space and id, in a row's first columns.
fn named_by(row: &Row<'_>) -> Result<(SpaceId, AttachmentId)> {
    Ok((row.get::<_, String>(0)?.parse().map_err(Error::corrupt)?, AttachmentId(row.get(1)?)))
}

/// The attachments that must go for the cache to fit, besides those that are `in_use`.
pub fn excess(connection: &Connection, in_use: &BTreeSet<AttachmentId>) -> Result<Vec<(SpaceId, AttachmentId)>> {
    const CACHED: &str = "triplicate__attachments a indexed by triplicate__cached_attachments
                          where held > 0 and owed_after is null and is_own <= ?";
    let policy = policy(connection)?;
    let total: i64 = connection.value(&format!("select coalesce(sum(held), 0) from {CACHED}"), [policy.evict_own])?;
    let (mut over, mut excess) = (total.cast_unsigned().saturating_sub(policy.cache_bytes), Vec::new());
    if over == 0 {
        return Ok(excess);
    }
    // One that is larger than the cache would first push out all the others.
    let sql = format!(
        "select (select id from triplicate__spaces where space = a.space), id, held from {CACHED}
         order by held <= ?, used_at, attachment"
    );
    let mut statement = connection.prepare_cached(&sql)?;
    let mut rows = statement.query((policy.evict_own, i64::try_from(policy.cache_bytes).unwrap_or(i64::MAX)))?;
    while let Some(row) = rows.next()?.filter(|_| over > 0) {
        let ((space, id), held) = (named_by(row)?, row.get::<_, i64>(2)?.cast_unsigned());
        if !in_use.contains(&id) || held > policy.cache_bytes {
            over = over.saturating_sub(held);
        }
        excess.extend(Some((space, id)).filter(|_| !in_use.contains(&id)));
    }
    Ok(excess)
}

/// Evicts the [`excess`].
pub fn shrink(db: &mut Db, in_use: &BTreeSet<AttachmentId>) -> Result<()> {
    let excess = excess(&db.sql, in_use)?;
    for &(space, id) in &excess {
        let space = spaces::find(&db.sql, space)?;
        shelf::remove(db, space, id)?;
        update(db, space, id, "held = ?3", 0)?;
    }
    if excess.is_empty() { Ok(()) } else { open::release_free_pages(db) }
}

pub fn fetches_ahead(policy: AttachmentPolicy, is_metered: bool) -> bool {
    policy.fetch_ahead == FetchAhead::Always || (policy.fetch_ahead == FetchAhead::Unmetered && !is_metered)
}

/// Gives `take` each attachment that is worth fetching ahead, newest first, for as long as it says to go on.
///
/// They are those that records show, and that fit in the cache beside all that are newer. So none evicts a later one.
pub fn each_ahead(
    connection: &Connection,
    is_metered: bool,
    mut take: impl FnMut(SpaceId, AttachmentId) -> bool,
) -> Result<()> {
    let policy = policy(connection)?;
    if !fetches_ahead(policy, is_metered) {
        return Ok(());
    }
    let mut statement = connection.prepare_cached(
        "select (select id from triplicate__spaces where space = a.space), id, held, is_missing, standing = 'named'
                and exists (select 1 from triplicate__shown_attachments s where s.id = a.id and s.space = a.space)
         from triplicate__attachments a indexed by triplicate__attachments_by_use
         where held < size or (owed_after is null and is_own <= ?) order by used_at desc, attachment desc",
    )?;
    let (mut rows, mut room, mut passed_over) = (statement.query([policy.evict_own])?, policy.cache_bytes, 0);
    while let Some(row) = rows.next()? {
        let ((space, id), held) = (named_by(row)?, row.get::<_, i64>(2)?.cast_unsigned());
        let is_wanted = row.get(4)? && held < id.size() && id.size() <= policy.cache_bytes;
        if is_wanted && id.size() > room {
            passed_over += 1;
            if passed_over == PASSED_OVER {
                break;
            }
            continue;
        }
        // A member who names files that no one has must not keep the real ones out.
        room = room.saturating_sub(if is_wanted && !row.get::<_, bool>(3)? { id.size() } else { held });
        if room == 0 && !is_wanted || is_wanted && !take(space, id) {
            break;
        }
    }
    Ok(())
}
