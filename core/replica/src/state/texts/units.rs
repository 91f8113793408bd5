//! The units in which editors count positions.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use triplicate_merge::text::Splice;

use crate::{Error, Result};

/// In UTF-8, the lowest first byte of a letter that takes two UTF-16 units.
const STARTS_FOUR_BYTES: u8 = 0xf0;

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
    let pairs = || text.bytes().filter(|byte| *byte >= STARTS_FOUR_BYTES).count();
    text.chars().count() + if unit == TextUnit::Utf16 { pairs() } else { 0 }
}

/// Cuts `text`, which starts at the position `reached`, at `position`.
pub(super) fn split(unit: TextUnit, text: &str, mut reached: usize, position: usize) -> Result<(&str, &str)> {
    let mut rest = text;
    while reached < position {
        // No unit takes less than a byte, so this cannot go too far. Counting is much quicker than stepping.
        let bytes = rest.floor_char_boundary(position - reached).max(rest.ceil_char_boundary(1.min(rest.len())));
        if bytes == 0 {
            return Err(past_end(position, reached));
        }
        (reached, rest) = (reached + length(unit, &rest[..bytes]), &rest[bytes..]);
    }
    if reached == position { Ok(text.split_at(text.len() - rest.len())) } else { Err(inside_pair(position)) }
}

/// What `splices` make of `text`, and the same splices counted in the unit `to`.
pub fn apply(unit: TextUnit, text: &str, splices: &[Splice], to: TextUnit) -> Result<(String, Vec<Splice>)> {
    let (mut text, mut converted) = (Cow::Borrowed(text), Vec::with_capacity(splices.len()));
    let end_of = |splice: &Splice| splice.at.saturating_add(length(unit, &splice.text));
    // Splices that go forwards take one pass between them.
    for forwards in splices.chunk_by(|one, next| next.at >= end_of(one)) {
        let room = text.len() + forwards.iter().map(|splice| splice.text.len()).sum::<usize>();
        let (mut done, mut rest, mut reached, mut reached_in_to) = (String::with_capacity(room), &*text, 0, 0);
        for splice in forwards {
            let (kept, after) = split(unit, rest, reached, splice.at)?;
            let (deleted, after) = split(unit, after, splice.at, splice.at.saturating_add(splice.delete))?;
            let at = reached_in_to + length(to, kept);
            converted.push(Splice::new(at, length(to, deleted), &splice.text));
            done.extend([kept, &splice.text]);
            (rest, reached, reached_in_to) = (after, end_of(splice), at + length(to, &splice.text));
        }
        text = Cow::Owned(done + rest);
    }
    Ok((text.into_owned(), converted))
}

fn inside_pair(position: usize) -> Error {
    Error::OutOfRange(format!("position {position} is inside a surrogate pair"))
}

pub(crate) fn past_end(position: usize, length: usize) -> Error {
    Error::OutOfRange(format!("position {position} is out of range: the text's length is {length}"))
}
