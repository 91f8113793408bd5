//! Following which attachments operations name, and which of them records show.

use triplicate_merge::attachment::named_in;
use triplicate_protocol::attachment::AttachmentId;

use super::{Standing, insert, shelf, update};
use crate::query::Topic;
use crate::spaces::{self, SpaceRef};
use crate::{Db, Error, Result, Statements};

/// Notes the attachments in an operation or a snapshot. `own_seq` is the place in the log of an operation of this device's.
pub(crate) fn note_named(
    db: &mut Db,
    space: SpaceRef,
    ids: impl IntoIterator<Item = AttachmentId>,
    own_seq: Option<i64>,
) -> Result<()> {
    for id in ids {
        // After a restore or a salvage its file can be here first, and may be the only one.
        if insert(db, space, id, Standing::Named)? && shelf::has(db, space, id)? {
            let held = db.shelf.pieces(space, id).count(&db.sql)?.cast_signed();
            update(db, space, id, "held = ?3, owed_after = 0", held)?;
            update(db, space, id, "is_own = ?3", own_seq.is_some())?;
        }
        update(db, space, id, "standing = ?3, dead_in = null", Standing::Named)?;
        // Even one that the relay had is offered, since a trim may have found it dead meanwhile.
        if let Some(seq) = own_seq.filter(|_| !db.work.is_rebuilding) {
            update(db, space, id, "owed_after = ?3", seq)?;
            take_from_another_space(db, space, id)?;
        }
    }
    Ok(())
}

/// An app may copy a value from one space to another, whose members and relay have yet to get the bytes.
fn take_from_another_space(db: &mut Db, space: SpaceRef, id: AttachmentId) -> Result<()> {
    let sql = "select s.id from triplicate__attachments a join triplicate__spaces s using (space)
               where a.id = ?2 and a.space <> ?1 and a.held = a.size
               and (select held < size from triplicate__attachments where space = ?1 and id = ?2)";
    let Some(other) = db.sql.one(sql, (space.row, id.0), |row| Ok(row.get::<_, String>(0)?))? else { return Ok(()) };
    shelf::share(db, spaces::find(&db.sql, other.parse().map_err(Error::corrupt)?)?, space, id)?;
    update(db, space, id, "held = size, is_own = ?3", true)
}

/// Notes what a record's row shows from now on, which is nothing unless it is live.
pub(crate) fn note_shown(db: &mut Db, space: SpaceRef, record: i64, json: &str) -> Result<()> {
    let before = db.sql.run("delete from triplicate__shown_attachments where record = ?", [record])?;
    if before > 0 {
        db.touch(space, Topic::Attachments);
    }
    note_newly_shown(db, space, record, json)
}

/// Likewise, for a row that is new.
pub(crate) fn note_newly_shown(db: &mut Db, space: SpaceRef, record: i64, json: &str) -> Result<()> {
    for id in named_in(json.as_bytes()) {
        db.sql
            .run("insert or ignore into triplicate__shown_attachments values (?, ?, ?)", (record, id.0, space.row))?;
        db.touch(space, Topic::Attachments);
    }
    Ok(())
}
