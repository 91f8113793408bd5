//! What the relay has yet to get, give or delete of a space's attachments, and how far that has come.

use rusqlite::Connection;
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::ids::{DeviceId, SpaceId};
use triplicate_protocol::membership::Role;
use triplicate_protocol::wire::{ATTACHMENTS_PER_MESSAGE, Cursor};

use super::{Standing, collecting, insert, update};
use crate::query::Topic;
use crate::remotes::{cursors, uploads};
use crate::snapshots::{self, progress};
use crate::spaces::SpaceRef;
use crate::trust::{Trust, unread};
use crate::{Db, Error, Result, Statements};

const OWED: &str = "triplicate__attachments indexed by triplicate__owed_attachments
                    where space = ? and owed_after is not null and standing = 'named'";

/// Owes the relay a copy. Each new reason gives another number, so that the answer to an earlier offer does not settle it.
const OWE_AGAIN: &str = "update triplicate__attachments set owed_after = coalesce(owed_after - 1, 0), sent = 0
                         where space = ? and coalesce(owed_after, 0) <= 0 and held > 0 and standing = 'named'";

/// The spaces that have something to offer or to release.
pub fn spaces_with_any(connection: &Connection) -> Result<Vec<SpaceId>> {
    let sql = "select id from triplicate__spaces where space in (
                 select space from triplicate__attachments indexed by triplicate__owed_attachments where owed_after is not null
                 union select space from triplicate__attachments indexed by triplicate__unnamed_attachments
                 where standing <> 'named' and standing = 'dead')";
    connection.all(sql, [], |row| row.get::<_, String>(0)?.parse().map_err(Error::corrupt))
}

/// Gives `take` each attachment that the relay must be offered, oldest first, for as long as it says to go on.
pub fn each_owed(connection: &Connection, space: SpaceRef, mut take: impl FnMut(AttachmentId) -> bool) -> Result<()> {
    let mut statement = connection.prepare_cached(&format!("select id from {OWED} order by owed_after"))?;
    let mut rows = statement.query([space.row])?;
    while let Some(row) = rows.next()?
        && take(AttachmentId(row.get(0)?))
    {}
    Ok(())
}

/// What is waiting to be uploaded.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Backlog {
    pub attachments: u64,
    pub bytes: u64,
}

pub fn backlog(connection: &Connection, space: SpaceRef) -> Result<Backlog> {
    let sql = format!("select count(*), coalesce(sum(max(held - sent, 0)), 0) from {OWED}");
    let (attachments, bytes): (i64, i64) = connection.row(&sql, [space.row])?;
    Ok(Backlog { attachments: attachments.cast_unsigned(), bytes: bytes.cast_unsigned() })
}

/// The place in the log after which an attachment is to be offered, if it is.
pub fn owed_after(connection: &Connection, space: SpaceRef, id: AttachmentId) -> Result<Option<i64>> {
    let sql = "select owed_after from triplicate__attachments where space = ? and id = ? and standing = 'named'";
    Ok(connection.one(sql, (space.row, id.0), |row| Ok(row.get(0)?))?.flatten())
}

/// An offer vouches that the relay's history names the attachment. So it follows the operation, and any trim that has come.
pub fn may_offer(connection: &Connection, space: SpaceRef, id: AttachmentId) -> Result<bool> {
    let Some(seq) = owed_after(connection, space, id)? else { return Ok(false) };
    Ok(!(uploads::has_unsent(connection, space, seq.max(0))?
        || snapshots::is_clearing(connection, space)?
        || collecting::is_due(connection, space)?))
}

/// Whether it is this device's own, and no relay has had it since an operation here named it.
pub fn is_undelivered(connection: &Connection, space: SpaceRef, id: AttachmentId) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__attachments where space = ? and id = ? and is_own and owed_after > 0)";
    connection.value(sql, (space.row, id.0))
}

/// Has each of these that is here offered, since the relay lacks it.
pub fn note_lacking(db: &mut Db, space: SpaceRef, ids: &[AttachmentId]) -> Result<()> {
    let sql = format!("{OWE_AGAIN} and id = ?");
    for id in ids.iter().take(ATTACHMENTS_PER_MESSAGE) {
        if db.sql.run(&sql, (space.row, id.0))? > 0 {
            db.touch(space, Topic::Attachments);
        }
    }
    Ok(())
}

/// Has all that is here offered, since the relay or its history is not the one that this device knew.
pub fn doubt_all(db: &mut Db, space: SpaceRef) -> Result<()> {
    if db.sql.run(OWE_AGAIN, [space.row])? > 0 {
        db.touch(space, Topic::Attachments);
    }
    Ok(())
}

/// Notes how many bytes of the content the relay has.
pub fn note_sent(db: &mut Db, space: SpaceRef, id: AttachmentId, bytes: u64) -> Result<()> {
    update(db, space, id, "sent = ?3, problem = null", bytes.cast_signed())
}

/// Notes that the relay has all that this device can give, unless another operation has named it since `owed_after`.
pub fn note_offered(db: &mut Db, space: SpaceRef, id: AttachmentId, owed_after: i64) -> Result<()> {
    update(db, space, id, "owed_after = nullif(owed_after, ?3), is_missing = 0, problem = null", owed_after)
}

/// Notes that it has a file here, which counts as a byte until more is noted.
pub fn note_started(db: &mut Db, space: SpaceRef, id: AttachmentId) -> Result<()> {
    insert(db, space, id, Standing::Loose)?;
    update(db, space, id, "held = max(held, ?3)", id.size() > 1)
}

/// Notes that so many more bytes of the content are here.
pub fn note_received(db: &mut Db, space: SpaceRef, id: AttachmentId, bytes: u64) -> Result<()> {
    update(
        db,
        space,
        id,
        "held = min(size, iif(held > 1, held, 0) + ?3), is_missing = 0, problem = null",
        bytes.cast_signed(),
    )
}

/// Notes that no more than so many bytes of the content are here.
pub fn note_held_at_most(db: &mut Db, space: SpaceRef, id: AttachmentId, bytes: u64) -> Result<()> {
    update(db, space, id, "held = min(held, ?3)", bytes.cast_signed())
}

/// Shows the app what is in the way.
pub fn note_problem(db: &mut Db, space: SpaceRef, id: AttachmentId, problem: &Error) -> Result<()> {
    let is_missing = matches!(problem, Error::MissingAttachment(_));
    let assignments = if is_missing { "problem = ?3, is_missing = 1" } else { "problem = ?3" };
    update(db, space, id, assignments, problem.to_string())
}

/// Some dead attachments that the relay can now delete, and how much of its history was seen not to name them.
///
/// They stay there for as long as the history that names them does, since the snapshot may yet prove false.
pub fn releasable(
    connection: &Connection,
    space: SpaceRef,
    trust: &Trust,
    me: DeviceId,
) -> Result<Option<(Vec<AttachmentId>, Cursor)>> {
    let dropped = progress::read(connection, space)?.dropped;
    let number = trust.roster.trims().position(|(entry, _)| Some(entry.id()) == dropped);
    let Some(number) = number.filter(|_| trust.role(me) == Some(Role::Admin)) else { return Ok(None) };
    let sql = "select id from triplicate__attachments indexed by triplicate__unnamed_attachments
               where space = ? and standing <> 'named' and dead_in <= ? limit ?";
    let params = (space.row, number as i64, ATTACHMENTS_PER_MESSAGE as i64);
    let ids = connection.all(sql, params, |row| Ok(AttachmentId(row.get(0)?)))?;
    if ids.is_empty() || unread::awaits_key(connection, space, trust, me)? {
        return Ok(None);
    }
    Ok(Some((ids, cursors::progress(connection, space)?.received)))
}

pub fn note_released(db: &mut Db, space: SpaceRef, ids: &[AttachmentId]) -> Result<()> {
    for &id in ids {
        let sql = "select exists (select 1 from triplicate__attachments where space = ? and id = ? and standing = ?)";
        if db.sql.value(sql, (space.row, id.0, Standing::Dead))? {
            super::delete(db, space, id)?;
        }
    }
    Ok(())
}
