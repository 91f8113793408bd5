//! Attachments: a row for each that a space has named, and its pieces in the [`shelf`].
//!
//! One starts by [`writing`], or when `naming` finds it in an operation. [`errands`] are what the relay has to do with it,
//! the [`cache`] lets its bytes go, and after a trim [`collecting`] finds that nothing names it any more. `copies` takes
//! it through backups and exports.

pub mod cache;
pub mod collecting;
pub(crate) mod copies;
pub mod errands;
pub(crate) mod naming;
pub mod shelf;
pub mod writing;

use rusqlite::Connection;
use triplicate_protocol::attachment::AttachmentId;

use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::named_in_sql;
use crate::{Db, Result, Statements};

named_in_sql! {
    enum Standing {
        /// No operation has named it yet.
        Loose = "loose",
        /// Nor has one for so long that it is about to be deleted.
        Lapsed = "lapsed",
        Named = "named",
        /// A trim has left it unnamed, and the relay has yet to be told.
        Dead = "dead",
    }
}

/// How many bytes of its content are here, as far as was last noted. Reading checks each piece anyway.
pub fn held(connection: &Connection, space: SpaceRef, id: AttachmentId) -> Result<u64> {
    let sql = "select held from triplicate__attachments where space = ? and id = ?";
    Ok(connection.one(sql, (space.row, id.0), |row| Ok(row.get::<_, i64>(0)?))?.unwrap_or(0).cast_unsigned())
}

/// Gives it a row, and says whether that is new.
fn insert(db: &Db, space: SpaceRef, id: AttachmentId, standing: Standing) -> Result<bool> {
    let sql =
        "insert or ignore into triplicate__attachments (space, id, size, standing, used_at) values (?, ?, ?, ?, ?)";
    Ok(db.sql.run(sql, (space.row, id.0, id.size().cast_signed(), standing, db.now_ms().cast_signed()))? > 0)
}

/// Runs `assignments` on its row, in which `?3` is `value`.
fn update(
    db: &mut Db,
    space: SpaceRef,
    id: AttachmentId,
    assignments: &str,
    value: impl rusqlite::ToSql,
) -> Result<()> {
    let sql = format!("update triplicate__attachments set {assignments} where space = ?1 and id = ?2");
    if db.sql.run(&sql, (space.row, id.0, value))? > 0 {
        db.touch(space, Topic::Attachments);
    }
    Ok(())
}

/// Deletes its bytes and its row.
fn delete(db: &mut Db, space: SpaceRef, id: AttachmentId) -> Result<()> {
    shelf::remove(db, space, id)?;
    db.sql.run("delete from triplicate__attachments where space = ? and id = ?", (space.row, id.0))?;
    db.touch(space, Topic::Attachments);
    Ok(())
}

/// The attachments whose rows meet `condition`, oldest first.
fn ids_where(connection: &Connection, space: SpaceRef, condition: &str) -> Result<Vec<AttachmentId>> {
    let sql = format!("select id from triplicate__attachments where space = ? and {condition} order by +attachment");
    connection.all(&sql, [space.row], |row| Ok(AttachmentId(row.get(0)?)))
}
