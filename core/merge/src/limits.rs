//! What an operation and a record may hold.

use crate::{Error, Result};

/// The largest operation, encoded.
pub const OPERATION_BYTES: usize = 8 << 20;
/// The largest record, as JSON, that an edit on this device may leave, unless it was larger before.
pub const RECORD_BYTES: usize = 64 << 20;
/// The largest record that shows its fields. Only merging several devices' edits can make one larger.
pub const SHOWN_BYTES: usize = 3 * RECORD_BYTES;
/// The largest element of a set. It leaves an operation room to remove it.
pub const ELEMENT_BYTES: usize = OPERATION_BYTES - (4 << 10);
/// The largest text that an edit on this device may leave.
pub const TEXT_BYTES: usize = 4 << 20;
/// The most characters that one operation may insert into texts and delete from them: enough to replace the largest.
pub const TEXT_STEPS: usize = 2 * TEXT_BYTES;
/// The deepest nesting of arrays and objects in one value.
pub const JSON_DEPTH: usize = 64;
/// The longest name of a collection, field, operation, pool, seat, holder, period, sequence, rule, feed or member.
pub const NAME_BYTES: usize = 255;
/// The longest record id, uniquifier or reason for an apology.
pub const ID_BYTES: usize = 1 << 10;
/// The highest number of a sequence. Every language reads it exactly from JSON.
pub const HIGHEST_NUMBER: i64 = (1 << 53) - 1;
/// The most numbers in one block.
pub const BLOCK_NUMBERS: i64 = 1_000_000;
/// The largest constraint or shared rule, as JSON.
pub const RULE_BYTES: usize = 8 << 10;
/// The most rules that a space can share.
pub const SHARED_RULES: usize = 64;

pub fn check_size(what: &str, size: usize, limit: usize) -> Result<()> {
    if size > limit { Err(Error::LimitExceeded { what: what.to_owned(), limit, unit: "bytes" }) } else { Ok(()) }
}

pub fn check_name(what: &str, name: &str) -> Result<()> {
    check_label(what, name, NAME_BYTES)
}

pub fn check_id(what: &str, id: &str) -> Result<()> {
    check_label(what, id, ID_BYTES)
}

fn check_label(what: &str, label: &str, limit: usize) -> Result<()> {
    check_size(what, label.len(), limit)?;
    if label.is_empty() {
        return Err(Error::invalid(format!("{what} cannot be empty")));
    }
    // SQLite's string functions stop at a NUL, so such a name could not be told from its prefix.
    if label.contains('\0') {
        return Err(Error::invalid(format!("{what} cannot hold a NUL character")));
    }
    Ok(())
}

/// Whether a table of this name would be ours or SQLite's.
pub fn is_reserved(name: &str) -> bool {
    let starts_with = |prefix: &str| name.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
    starts_with("triplicate_") || starts_with("sqlite_")
}

pub fn check_collection(name: &str) -> Result<()> {
    check_name("a collection name", name)?;
    if is_reserved(name) {
        return Err(Error::invalid(format!(
            "the collection name {name:?} is reserved: names cannot start with `triplicate_` or `sqlite_`"
        )));
    }
    Ok(())
}
