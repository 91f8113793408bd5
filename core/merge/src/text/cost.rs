//! What an operation's text changes would cost to apply, read from their framing before Automerge sees them.
//!
//! Columns are run-length encoded, so a few bytes can stand for any number of rows. Automerge builds them all, and
//! running out of memory cannot be caught. The cost depends on the bytes alone, so every device decides alike.
//! Automerge's deflated forms, saved documents among them, never travel and are refused unopened.

use super::fold::{self, CHANGE_CHUNK, Hashes, UNHASHED_BYTES, read_bytes, read_signed, read_size, read_unsigned};
use crate::limits::TEXT_STEPS;
use crate::op::TextHead;
use crate::{Error, Result};

/// A step is one row, or this many bytes, whichever makes more.
const BYTES_PER_STEP: u64 = 8;

/// A column's kind is in the low bits of its specification, below the flag that says that it is deflated.
const KIND_BITS: u64 = 0b1111;
const GROUP: u64 = 0;
const DELTA: u64 = 3;
const BOOLEAN: u64 = 4;
const STRING: u64 = 5;
const VALUE_LENGTH: u64 = 6;
const VALUE: u64 = 7;

/// Fails if the chunks are not plain or folded changes, or together pass [`TEXT_STEPS`].
pub fn check<'a>(chunks: impl IntoIterator<Item = &'a [u8]>) -> Result<()> {
    let mut left = TEXT_STEPS as u64;
    let mut spend = |change: &[u8]| {
        let extent = Extent::of(change).ok_or_else(|| Error::invalid("a text edit is not a plain Automerge change"))?;
        left = left.checked_sub(extent.rows.max(extent.bytes / BYTES_PER_STEP)).ok_or_else(too_costly)?;
        Ok(())
    };
    chunks.into_iter().try_for_each(|chunk| match fold::is_folded(chunk) {
        true => {
            let mut refusal = None;
            let spent = fold::each_change(chunk, Hashes::Zeros, |_, change, _| {
                spend(change).map_err(|it| refusal = Some(it)).ok()
            });
            spent.ok_or_else(|| refusal.unwrap_or_else(fold::malformed))
        }
        false => spend(chunk),
    })
}

fn too_costly() -> Error {
    let what = "the text that one operation inserts and deletes".to_owned();
    Error::LimitExceeded { what, limit: TEXT_STEPS, unit: "characters" }
}

/// How large a change is once decoded.
struct Extent {
    rows: u64,
    bytes: u64,
}

impl Extent {
    fn of(change: &[u8]) -> Option<Self> {
        let rest = &mut change.get(UNHASHED_BYTES..)?.strip_prefix(&[CHANGE_CHUNK])?;
        let body = &mut read_bytes(rest).filter(|_| rest.is_empty())?;
        let dependencies = read_size(body)?;
        body.split_off(..dependencies.checked_mul(size_of::<TextHead>())?)?;
        let (_actor, _seq, _start) = (read_bytes(body)?, read_unsigned(body)?, read_unsigned(body)?);
        let (_time, _message) = (read_signed(body)?, read_bytes(body)?);
        (0..read_size(body)?).try_for_each(|_| read_bytes(body).map(drop))?;
        // The columns' specifications and sizes come first, then their data.
        let (columns, layout) = (read_size(body)?, &mut { *body });
        (0..columns).try_for_each(|_| read_unsigned(body).and(read_size(body)).map(drop))?;
        let mut extent = Self { rows: 0, bytes: change.len() as u64 };
        for _ in 0..columns {
            let (kind, size) = (read_unsigned(layout)? & KIND_BITS, read_size(layout)?);
            extent.add_column(Some(kind).filter(|kind| *kind <= VALUE)?, &mut body.split_off(..size)?)?;
        }
        Some(extent)
    }

    fn add_column(&mut self, kind: u64, column: &mut &[u8]) -> Option<()> {
        let (mut rows, mut grouped) = (0_u64, 0_u64);
        while kind != VALUE && !column.is_empty() {
            // Each run is some values, each repeated. Booleans and nulls give only a count.
            let (values, repeats) = match if kind == BOOLEAN { 0 } else { read_signed(column)? } {
                0 => (0, read_unsigned(column)?),
                count @ 1.. => (1, count.unsigned_abs()),
                count => (count.unsigned_abs(), 1),
            };
            rows = rows.saturating_add(repeats.max(values));
            let add = |total: &mut u64, each: u64| *total = total.saturating_add(each.saturating_mul(repeats));
            for _ in 0..values {
                match kind {
                    GROUP => add(&mut grouped, read_unsigned(column)?),
                    STRING => add(&mut self.bytes, read_bytes(column)?.len() as u64),
                    VALUE_LENGTH => add(&mut self.bytes, read_unsigned(column)? >> 4),
                    DELTA => _ = read_signed(column)?,
                    _ => _ = read_unsigned(column)?,
                }
            }
        }
        self.rows = self.rows.max(rows).max(grouped);
        Some(())
    }
}
