//! Merging the adopted snapshots into an empty projection, which is how a rebuild starts.

use rusqlite::Connection;
use triplicate_merge::attachment::named_in;
use triplicate_merge::op::Op;
use triplicate_merge::record::Direction;
use triplicate_merge::snapshot::{Item, Reader};

use super::{Kept, Stage};
use crate::attachments::naming;
use crate::journal::feeds;
use crate::journal::inbound::{self, BYTES_IN_MEMORY, Source};
use crate::journal::set_aside::{self, Obstacle};
use crate::spaces::SpaceRef;
use crate::state::claims::Home;
use crate::state::{merging, records, texts, tombstones};
use crate::trust::Trust;
use crate::{Db, Error, Result, snapshots};

/// The next item, and the row of its chunk. `opened` is shown each chunk that is read.
pub(super) fn next(
    reader: &mut Reader,
    connection: &Connection,
    trust: &Trust,
    mut opened: impl FnMut(&[u8]),
) -> Result<Option<(Item, i64)>> {
    reader.next(&mut |row| snapshots::open_chunk(connection, trust, row).inspect(|payload| opened(payload)))
}

pub(crate) fn merge_adopted(db: &mut Db, space: SpaceRef, trust: &Trust) -> Result<()> {
    let adopted = snapshots::adopted(db, space)?;
    // Rows that a feed was yet to be given are not merged again.
    if snapshots::stage(&db.sql, space)? < Stage::Swept {
        feeds::note_missed(db, space, i64::MAX)?;
    }
    let (mut reader, mut attachments) = (adopted.reader(), Vec::new());
    while let Some((item, chunk)) = next(&mut reader, &db.sql, trust, |payload| {
        db.work.unflushed_bytes += payload.len();
        attachments.extend(named_in(payload));
    })? {
        naming::note_named(db, space, attachments.drain(..), None)?;
        match item {
            Item::Erased(tombstone) => tombstones::add(db, space, tombstone)?,
            Item::Edits(fragment) => {
                records::merge(db, space, &fragment.record, fragment.author(), Direction::Apply)?;
                texts::queue_changes_to(db, space, fragment.record)?;
            }
            Item::Kept { device, operation, .. } => {
                let op = inbound::decode_op(db, space, &operation)?;
                merging::merge_kept(db, space, &Kept { op, device, chunk }, adopted.mark())?;
            }
            Item::Carried { device, operation } => {
                if let Some(op) = read_carried(db, space, &operation, chunk)? {
                    inbound::merge_stored_op(db, space, op, (device, Home::Passing), &operation, Source::Rebuild)?;
                }
            }
        }
        db.flush_if_over(BYTES_IN_MEMORY)?;
    }
    Ok(())
}

/// Reads an operation that a snapshot's maker could not, or says that its chunk needs a newer release.
pub(super) fn read_carried(db: &mut Db, space: SpaceRef, operation: &[u8], chunk: i64) -> Result<Option<Op>> {
    match inbound::decode_op(db, space, operation) {
        Err(Error::NeedsUpgrade(detail)) => {
            set_aside::add(db, space, chunk, Obstacle::NeedsUpgrade, &detail).map(|()| None)
        }
        read => Ok(read.ok()),
    }
}
