//! A record's hidden values, as rows.

use rusqlite::params;
use triplicate_merge::op::RecordKey;
use triplicate_merge::record::Record;
use triplicate_merge::{Json, Origin};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::hash;

use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::{Db, Result};

pub struct ConflictRow {
    id: String,
    field: String,
    kind: &'static str,
    shown: Option<String>,
    other: Option<String>,
    origin: Option<Origin>,
}

pub(super) fn conflict_rows(space: SpaceRef, key: &RecordKey, record: &Record, is_replaced: bool) -> Vec<ConflictRow> {
    let text = |value: &Json| value.as_str().to_owned();
    let is_live = !is_replaced && !record.is_deleted();
    let rows = record.conflicts(is_replaced).into_iter().map(|hidden| {
        let shown = record.fields.get(hidden.field).filter(|_| is_live).and_then(|field| field.shown()?.value());
        let identity = codec::encode(&(key, hidden.field, hidden.kind, &hidden.value));
        ConflictRow {
            id: triplicate_protocol::ids::to_hex(&hash::<16>("conflict", &[&space.id.0, &identity])),
            field: hidden.field.to_owned(),
            kind: hidden.kind.as_str(),
            shown: shown.as_deref().map(text),
            other: hidden.value.as_ref().map(text),
            origin: hidden.origin,
        }
    });
    rows.collect()
}

/// Lists the conflicts of the record in `row`.
pub(super) fn insert(db: &mut Db, space: SpaceRef, row: i64, conflicts: Vec<ConflictRow>) -> Result<()> {
    for (number, conflict) in (0_i64..).zip(conflicts) {
        let ConflictRow { id, field, kind, shown, other, origin } = conflict;
        db.sql.run(
            "insert into triplicate__conflicts values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![
                row,
                number,
                space.row,
                id,
                field,
                kind,
                shown,
                other,
                origin.map(|it| it.id.to_string()),
                origin.map(|it| it.device.0)
            ],
        )?;
        db.touch(space, Topic::Conflicts);
    }
    Ok(())
}
