//! The edits that insert into a set and remove from it.

use super::Set;
use crate::op::{FieldEdit, Seen};
use crate::record::field::supersede;
use crate::record::{FieldView, Part};
use crate::value::edits::replace_plain;
use crate::{Json, Result};

/// Makes the field a set if it is a plain array.
pub fn start(field: &FieldView<'_>) -> Result<Vec<FieldEdit>> {
    match field.shown() {
        None | Some(Part::Set(_)) => Ok(Vec::new()),
        Some(Part::Write(write)) if write.is_blank() => Ok(Vec::from_iter(replace_plain(field, write))),
        Some(Part::Write(write)) if let Some(elements) = write.value().and_then(Json::as_elements) => {
            Ok(replace_plain(field, write)
                .into_iter()
                .chain([FieldEdit::StartSet { seed: write.dot, elements }])
                .collect())
        }
        Some(part) => Err(part.is_no("a set", &field.name)),
    }
}

/// Ends the insertions of `element`, if there are any.
pub fn remove(field: &FieldView<'_>, element: &Json) -> Result<Option<FieldEdit>> {
    Ok(supersede(Seen { insertions: Set::insertions_of(field, element)?, ..Seen::default() }))
}
