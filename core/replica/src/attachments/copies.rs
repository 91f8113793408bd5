//! Taking attachments along: into a backup and out of it, and through an export.

use std::sync::Arc;

use data_encoding::BASE64;
use rusqlite::Connection;
use triplicate_protocol::attachment::AttachmentId;

use super::shelf::{Pieces, Shelf};
use super::{held, ids_where, writing};
use crate::draft::{Effect, Operation};
use crate::file::open;
use crate::spaces::{self, SpaceRef};
use crate::{Db, Error, Replica, Result, Statements};

/// How many pieces a line of an export carries.
const PIECES_PER_LINE: usize = 4;

/// Each attachment of the store whose row meets `condition`.
fn all_where(connection: &Connection, condition: &str) -> Result<Vec<(SpaceRef, AttachmentId)>> {
    let mut all = Vec::new();
    for space in spaces::list(connection)? {
        let space = spaces::find(connection, space)?;
        all.extend(ids_where(connection, space, condition)?.into_iter().map(|id| (space, id)));
    }
    Ok(all)
}

/// Puts every sound piece from a store's files in the rows of its `backup`, so that one file holds it all.
pub(crate) fn pack(shelf: &Shelf, backup: &Connection) -> Result<()> {
    let all = all_where(backup, "held > 0")?;
    if all.is_empty() {
        return Ok(());
    }
    // A log would take as much room again, and a backup that fails is thrown away.
    backup.execute_batch("pragma journal_mode = off; pragma synchronous = full; begin")?;
    for (space, id) in all {
        let (mut pieces, mut held) = (shelf.pieces(space, id), 0);
        for piece in 0..id.pieces() {
            let Some(bytes) = pieces.read(backup, piece)? else { continue };
            pieces.write_row(backup, piece, &bytes)?;
            held += id.content_in(piece).cast_signed();
        }
        backup
            .run("update triplicate__attachments set held = ? where space = ? and id = ?", (held, space.row, id.0))?;
    }
    Ok(backup.execute_batch("commit; pragma journal_mode = wal")?)
}

/// Moves the pieces in a restored backup's rows to the files of `shelf`.
pub(crate) fn unpack(db: &mut Db, shelf: &Shelf) -> Result<()> {
    for (space, id) in all_where(&db.sql, "held > 0")? {
        let (mut rows, mut file) = (Shelf::default().pieces(space, id), shelf.pieces(space, id));
        for piece in 0..id.pieces() {
            rows.read(&db.sql, piece)?.map(|bytes| file.write_file(piece, &bytes)).transpose()?;
        }
        file.flush()?;
    }
    if db.sql.run("delete from triplicate__pieces", [])? > 0 { open::release_free_pages(db) } else { Ok(()) }
}

/// Fails if a piece is damaged or gone from an attachment that should be whole.
pub(crate) fn check(replica: &Arc<Replica>) -> Result<()> {
    for (space, id) in replica.read(|sql| all_where(sql, "held = size and standing = 'named'"))? {
        let mut pieces = Shelf::of(&replica.location).pieces(space, id);
        for piece in 0..id.pieces() {
            // It may have been evicted meanwhile, which a writer would have finished noting.
            if replica.read(|sql| pieces.read(sql, piece))?.is_none()
                && replica.with_writer(|db| held(&db.sql, space, id)) != Ok(0)
            {
                return Err(Error::corrupt(format!(
                    "piece {piece} of attachment {id} is lost or changed; fetching it mends that, if the relay has it"
                )));
            }
        }
    }
    Ok(())
}

/// Gives `emit` the operations that [`carry`] what is here of an attachment.
pub(crate) fn export(
    connection: &Connection,
    mut pieces: Pieces,
    emit: &mut dyn FnMut(Operation) -> Result<()>,
) -> Result<()> {
    let (id, mut run) = (pieces.id(), Vec::new());
    for piece in 0..=id.pieces() {
        let bytes = pieces.read(connection, piece)?;
        if run.len() == PIECES_PER_LINE || (bytes.is_none() && !run.is_empty()) {
            let (attachment, from) = (id.to_string(), piece - run.len() as u32);
            emit(Operation::new([Effect::Carry { attachment, from, pieces: std::mem::take(&mut run) }]))?;
        }
        run.extend(bytes.map(|bytes| BASE64.encode(&bytes)));
    }
    Ok(())
}

/// Stores some pieces from an export, for the operation that follows to name.
pub(crate) fn carry(db: &mut Db, space: SpaceRef, id: &str, from: u32, encoded: &[String]) -> Result<()> {
    let id: AttachmentId = id.parse()?;
    let (mut pieces, mut next, mut held) = (db.shelf.pieces(space, id), from, held(&db.sql, space, id)?);
    for text in encoded {
        let bytes = BASE64.decode(text.as_bytes()).map_err(|_| Error::invalid("a piece must be in base64"))?;
        pieces.check(&db.sql, next, &bytes)?;
        match pieces.are_in_rows() {
            true => pieces.write_row(&db.sql, next, &bytes)?,
            false => pieces.write_file(next, &bytes)?,
        }
        // Until it is counted, it is not taken for whole.
        held = held.max((held + id.content_in(next)).min(id.size().saturating_sub(1)));
        writing::note_own(db, space, id, held)?;
        next += 1;
    }
    pieces.flush()?;
    if next == id.pieces() { writing::note_own(db, space, id, pieces.count(&db.sql)?) } else { Ok(()) }
}
