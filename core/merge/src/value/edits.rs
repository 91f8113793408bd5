//! The edits that write a value over whatever a field holds.

use super::Write;
use crate::nested::spots;
use crate::op::{FieldEdit, Seen};
use crate::record::field::{end, supersede};
use crate::record::{FieldView, Part};
use crate::text::eras;
use crate::{Json, Result};

/// What writing does to a plain field that already shows the value.
#[derive(Clone, Copy, PartialEq)]
pub enum IfEqual {
    /// It was probably only read and put back, and writing it would hide another device's change.
    Leave,
    /// It is a choice, which should meet a concurrent one as a conflict.
    Rewrite,
}

/// How a put brings a field to its value, besides its edits.
pub enum Put {
    /// The edits do it all.
    Edits,
    /// A plain write shows it already.
    Left,
    /// The text that shows must be edited into this.
    Text(String),
}

/// Writes `value`, or with `None` unsets, whatever is there.
pub fn overwrite(field: &FieldView<'_>, value: Option<Json>) -> Result<Vec<FieldEdit>> {
    Ok(clear(field, value.as_ref())?.into_iter().chain([FieldEdit::Write(value)]).collect())
}

/// Supersedes all that is there, to make way for `value`.
pub(crate) fn clear(field: &FieldView<'_>, value: Option<&Json>) -> Result<Vec<FieldEdit>> {
    Ok(give_way(field, field.seen(field.parts())?, value).into_iter().chain(end(field.marks())).collect())
}

/// Like [`overwrite`], but what shows is kept where it has the value, or is a text that can be given it.
pub fn put(
    field: &FieldView<'_>,
    value: &Json,
    if_equal: IfEqual,
    may_edit_text: bool,
) -> Result<(Put, Vec<FieldEdit>)> {
    let shows_value = |part: Part<'_>| Result::<_>::Ok(field.value(part)?.as_deref() == Some(value));
    let kept = match field.shown() {
        Some(Part::Write(shown))
            if if_equal == IfEqual::Leave && shown.value() == Some(value) && can_stand(field, shown) =>
        {
            // Only plain writes lie under one that shows.
            let hidden = field.writes.alive().filter(|write| write.value() != Some(value)).map(Part::Write);
            let hidden = give_way(field, field.seen(hidden)?, Some(value));
            return Ok((Put::Left, hidden.into_iter().chain(end(field.marks())).collect()));
        }
        None | Some(Part::Write(_)) => None,
        Some(Part::Object(shown)) if !can_stand(field, shown) => None,
        Some(Part::Counter(_, counter)) if counter.lost_starts().next().is_some() => None,
        Some(Part::Text(_, text)) if text.rejected > 0 => None,
        Some(part) if shows_value(part)? => Some(Put::Edits),
        Some(Part::Text(..)) if may_edit_text => value.as_string().map(Put::Text),
        Some(_) => None,
    };
    Ok(match kept {
        Some(put) => {
            let hidden = supersede(field.seen(field.parts().skip(1))?);
            (put, hidden.into_iter().chain(spots::end_all_hidden(field)?).collect())
        }
        None => (Put::Edits, overwrite(field, Some(value.clone()))?),
    })
}

/// Whether `shown` can stand for a new write of its value. One that a duplicate may withdraw cannot end a conflict,
/// since neither side might be left.
fn can_stand(field: &FieldView<'_>, shown: &Write) -> bool {
    !shown.is_withdrawable || field.writes.alive().all(|write| write.value() == shown.value())
}

/// Supersedes the parts of a field that `value` replaces.
fn give_way(field: &FieldView<'_>, mut seen: Seen, value: Option<&Json>) -> Option<FieldEdit> {
    if seen != Seen::default() {
        seen.texts.extend(eras::marker(field, value).map(|era| (era, Vec::new())));
    }
    supersede(seen)
}

/// Supersedes the plain value that a counter, set or text starts from. A conflicting value stays a conflict.
pub(crate) fn replace_plain(field: &FieldView<'_>, shown: &Write) -> Option<FieldEdit> {
    let writes = field.writes.alive().filter(|write| write.value() == shown.value()).map(|write| write.dot).collect();
    supersede(Seen { writes, ..Seen::default() })
}
