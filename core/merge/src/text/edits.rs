//! What an edit of a text starts from.

use super::{eras, seed};
use crate::op::{FieldEdit, TextHead};
use crate::record::field::supersede;
use crate::record::{FieldView, Part};
use crate::value::edits::replace_plain;
use crate::{Json, Origin, Result};

/// A field as an editor sees it.
pub struct Editable {
    pub era: u32,
    /// `None` while it is a plain string, or nothing, and not yet a text.
    pub heads: Option<Vec<TextHead>>,
    pub content: String,
}

/// The field's texts must not be stale.
pub fn editable(field: &FieldView<'_>) -> Result<Editable> {
    let content = match field.shown() {
        Some(Part::Text(era, text)) => {
            return Ok(Editable {
                era,
                heads: Some(text.heads.clone()),
                content: text.content.as_string().unwrap_or_default(),
            });
        }
        None => String::new(),
        Some(Part::Write(write)) if write.is_blank() => String::new(),
        Some(Part::Write(write)) if let Some(string) = write.value().and_then(Json::as_string) => string,
        Some(part) => return Err(part.is_no("a text", &field.name)),
    };
    Ok(Editable { era: eras::era(field, &content), heads: None, content })
}

/// The era and heads of the text that shows, if one does. The field's texts must not be stale.
pub fn present(field: &FieldView<'_>) -> Option<(u32, Vec<TextHead>)> {
    if let Part::Text(era, text) = field.shown()? { Some((era, text.heads.clone())) } else { None }
}

/// The era that shows, if that can be told though its text is stale: an edit has just been made to it, so it is alive.
pub fn just_edited(field: &FieldView<'_>) -> Option<u32> {
    let (era, text) = field.texts.0.iter().rev().find(|(_, text)| !eras::is_marker(text))?;
    (text.is_stale && !text.was_overwritten()).then_some(*era)
}

/// The era of a text that starts from a string that was read in `era`, and the edit that supersedes the string, unless
/// someone has written another since. `is_unsent` says whether only this device can have a write.
pub fn start<E>(
    field: &FieldView<'_>,
    (era, start): (u32, &str),
    is_unsent: impl FnOnce(Origin) -> Result<bool, E>,
) -> Result<(u32, Option<FieldEdit>), E> {
    let quoted = Json::string(start);
    let write =
        field.writes.alive().find(|write| write.value() == Some(&quoted) || (start.is_empty() && write.is_blank()));
    let is_unsent = write.map_or(Ok(false), |write| is_unsent(write.content.origin))?;
    Ok((eras::era_to_edit(field, era, start, is_unsent), write.and_then(|write| replace_plain(field, write))))
}

/// Starts the text that shows anew, and lets a trim drop every earlier era. The field's texts must not be stale.
pub fn forget(field: &FieldView<'_>) -> Result<Vec<FieldEdit>> {
    let Editable { heads, content, .. } = editable(field)?;
    let mut edits = Vec::from_iter(field.texts.edited().map(FieldEdit::Forget));
    if heads.is_some() {
        edits.extend(supersede(field.seen(field.shown().into_iter())?));
        edits
            .push(FieldEdit::Text { era: eras::era_after(field, &content), chunks: Vec::from_iter(seed(&content)?.1) });
    }
    Ok(edits)
}
