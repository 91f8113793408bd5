//! Closing the texts that a snapshot has forgotten.

use std::collections::BTreeSet;

use triplicate_merge::op::{Edit, Effect, FieldEdit, RecordEdits};
use triplicate_merge::record::Part;
use triplicate_merge::snapshot::TextEra;

use super::{Adopted, erasures};
use crate::journal::outbox;
use crate::spaces::SpaceRef;
use crate::state::records::{self, cells::SpaceStorage};
use crate::{Db, Result, snapshots, trust};

fn newly_closed<'a>(before: &Adopted, now: &'a Adopted) -> BTreeSet<&'a TextEra> {
    let closed = now.summaries().flat_map(|summary| &summary.closed);
    closed.filter(|(key, field, era)| !before.has_closed(key, field, *era)).collect()
}

/// Writes this device's version of each text that is about to be closed with edits of its own that no snapshot has.
/// Nothing is superseded, so that is a conflict. Says whether any text is about to be closed.
pub(super) fn rescue(db: &mut Db, space: SpaceRef, before: &Adopted, now: &Adopted) -> Result<bool> {
    let (closing, late) = (newly_closed(before, now), now.summaries().flat_map(|summary| &summary.late));
    let mut edited: BTreeSet<TextEra> =
        late.filter(|(text, by)| *by == db.device() && closing.contains(text)).map(|(text, _)| text.clone()).collect();
    if closing.is_empty() || !trust::of(db, space)?.may_pack(db.device()) {
        return Ok(!closing.is_empty());
    }
    erasures::each_own_operation(db, space, 0, |_, op| {
        let texts = op.records().flat_map(|it| it.texts().map(|(field, era, _)| (it.key.clone(), field.clone(), era)));
        edited.extend(texts.filter(|text| closing.contains(text)));
        Ok(())
    })?;
    for (key, field, era) in edited {
        let (record, storage) = (records::get(db, space, &key)?, SpaceStorage(&db.sql, space));
        let content = record.field(&field, &storage)?.parts().find_map(|part| match part {
            Part::Text(alive, text) if alive == era => Some((*text.content).clone()),
            _ => None,
        });
        if let Some(content) = content {
            let edits = vec![Edit::Field(field, FieldEdit::Write(Some(content)))];
            outbox::commit_own(db, space, None, None, Effect::Record(RecordEdits { key, edits }))?;
        }
    }
    Ok(true)
}

/// Makes the projection what a rebuild would, now that other snapshots are adopted than `before`.
pub(super) fn close(db: &mut Db, space: SpaceRef, before: &Adopted) -> Result<()> {
    let now = snapshots::adopted(db, space)?;
    newly_closed(before, &now).into_iter().try_for_each(|text| records::close_text(db, space, text))
}
