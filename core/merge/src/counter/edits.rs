//! The edits that add to a counter.

use crate::op::FieldEdit;
use crate::record::{FieldView, Part};
use crate::value::edits::replace_plain;
use crate::{Json, Result};

/// A plain integer becomes a counter that starts from it.
pub fn add(field: &FieldView<'_>, by: i64) -> Result<Vec<FieldEdit>> {
    let (mut edits, mut era) = (Vec::new(), field.counters.next_era());
    match field.shown() {
        None => {}
        Some(Part::Counter(shown, _)) => era = shown,
        Some(Part::Write(write)) if write.is_blank() => edits.extend(replace_plain(field, write)),
        Some(Part::Write(write)) if let Some(value) = write.value().and_then(Json::as_integer) => {
            edits.extend(replace_plain(field, write));
            edits.push(FieldEdit::StartCounter { era, stamp: write.content.origin.stamp, value });
        }
        Some(part) => return Err(part.is_no("a counter", &field.name)),
    }
    edits.push(FieldEdit::Add { era, by });
    Ok(edits)
}
