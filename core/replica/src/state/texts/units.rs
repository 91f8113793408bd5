//! The units in which editors count positions.

use serde::{Deserialize, Serialize};
use triplicate_merge::text::Splice;

use crate::{Error, Result};

/// What positions in a text count.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TextUnit {
    /// Unicode code points, as Rust's `char`s and Python's indexes are.
    #[default]
    CodePoint,
    /// UTF-16 code units, as in JavaScript, Kotlin and `NSRange`.
    Utf16,
}

pub(super) fn length(unit: TextUnit, text: &str) -> usize {
    text.chars().map(|character| width(unit, character)).sum()
}

fn width(unit: TextUnit, character: char) -> usize {
    if unit == TextUnit::Utf16 { character.len_utf16() } else { 1 }
}

/// The byte at which `position` falls.
pub(super) fn byte_offset(unit: TextUnit, text: &str, position: usize) -> Result<usize> {
    let mut reached = 0;
    for (offset, character) in text.char_indices() {
        if reached >= position {
            return if reached == position { Ok(offset) } else { Err(inside_pair(position)) };
        }
        reached += width(unit, character);
    }
    match position.cmp(&reached) {
        std::cmp::Ordering::Equal => Ok(text.len()),
        std::cmp::Ordering::Less => Err(inside_pair(position)),
        std::cmp::Ordering::Greater => Err(past_end(position, reached)),
    }
}

/// Applies `splices` to `text`, and returns them counted in the unit `to`.
pub fn apply(unit: TextUnit, text: &mut String, splices: &[Splice], to: TextUnit) -> Result<Vec<Splice>> {
    let convert = |splice: &Splice| {
        let start = byte_offset(unit, text, splice.at)?;
        let end = byte_offset(unit, text, splice.at.saturating_add(splice.delete))?;
        let converted = Splice::new(length(to, &text[..start]), length(to, &text[start..end]), &splice.text);
        text.replace_range(start..end, &splice.text);
        Ok(converted)
    };
    splices.iter().map(convert).collect()
}

fn inside_pair(position: usize) -> Error {
    Error::OutOfRange(format!("position {position} is inside a surrogate pair"))
}

pub(crate) fn past_end(position: usize, length: usize) -> Error {
    Error::OutOfRange(format!("position {position} is out of range: the text's length is {length}"))
}
