//! The era in which a plain string becomes a text.
//!
//! Texts in one era are one document, so two that start there from different strings would show both, end to end. Texts in
//! different eras are a conflict. Wherever another device may start from another string, the era therefore comes from a
//! hash of the string. Elsewhere it is the next one, which is what the first release always takes.

use triplicate_protocol::crypto::hash;

use super::Text;
use crate::Json;
use crate::record::Field;

/// An era that holds no text. It records that a string was replaced, and moves the first release's next era past it.
pub(super) fn is_marker(text: &Text) -> bool {
    text.heads.is_empty() && !text.is_stale && !text.was_overwritten()
}

/// The era after the field's last text.
fn next(field: &Field) -> u32 {
    field.texts.0.iter().rev().find(|(_, text)| !is_marker(text)).map_or(0, |(era, _)| era.saturating_add(1))
}

fn is_marked(field: &Field) -> bool {
    field.texts.0.last_key_value().is_some_and(|(_, text)| is_marker(text))
}

/// An era after `next` that depends on `start`. A field that has used up half its eras takes them one at a time.
fn apart(next: u32, start: &str) -> u32 {
    let spread = if next < u32::MAX / 2 { u16::from_le_bytes(hash("text era", &[start.as_bytes()])) } else { 0 };
    next.saturating_add(1 + u32::from(spread))
}

/// The era for a text that starts from `start`, as every device with this state has it.
pub(super) fn era(field: &Field, start: &str) -> u32 {
    let is_disputed =
        field.writes.alive().zip(field.writes.alive().skip(1)).any(|(one, next)| one.value() != next.value());
    if is_marked(field) || is_disputed { apart(next(field), start) } else { next(field) }
}

/// The era for a text that is started anew from what it shows.
pub(super) fn era_after(field: &Field, start: &str) -> u32 {
    apart(next(field), start)
}

/// The era for the first edit of a string that was read in `era`. While the string is unsent, no other device can start
/// from it, and any may give the field another.
pub(super) fn era_to_edit(field: &Field, era: u32, start: &str, is_unsent: bool) -> u32 {
    let apart = apart(era, start);
    let has_begun_apart = field.texts.0.get(&apart).is_some_and(|text| !is_marker(text));
    if has_begun_apart || (is_unsent && !start.is_empty() && era == next(field)) { apart } else { era }
}

/// The marker to leave when `value` replaces what the field holds, if either is a string. One lasts until the next text.
pub fn marker(field: &Field, value: Option<&Json>) -> Option<u32> {
    let has_letters = |value: &Json| value.as_str().starts_with('"') && value.as_str() != r#""""#;
    let mut values = field.writes.alive().filter_map(|write| write.value()).chain(value);
    let start = || value.and_then(Json::as_string).unwrap_or_default();
    (!is_marked(field) && values.any(has_letters)).then(|| apart(next(field), &start()) - 1)
}
