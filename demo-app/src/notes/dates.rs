//! When a note was last written in.
//!
//! That is the library's `edited_at`, unless the last edit was an import, a pin or a move, which are not writing. Those say
//! which date to show instead, and that stands until the next edit, whichever device or program makes it.

use serde_json::json;
use triplicate::{Result, Transaction};

use super::NOTES;

/// SQL for the date of a row of `triplicate_records`.
pub const UPDATED: &str =
    "iif(data ->> 'updated_as_of' = edited_at, coalesce(cast(data ->> 'updated' as integer), 0), edited_at)";

/// Has the note show `date` after this operation.
pub fn set(tx: &mut Transaction<'_>, note: &str, date: i64) -> Result<()> {
    let fields = json!({"updated": date, "updated_as_of": tx.id().time_ms()});
    tx.put(NOTES, note, &fields).map(drop)
}

/// Has the note show the same date after this operation as before. Call it before the operation's other edits.
pub fn keep(tx: &mut Transaction<'_>, note: &str) -> Result<()> {
    let sql = format!("select {UPDATED} from triplicate_records where collection = 'notes' and id = ?");
    tx.query(&sql, note)?.parse()?.pop().map_or(Ok(()), |date| set(tx, note, date))
}
