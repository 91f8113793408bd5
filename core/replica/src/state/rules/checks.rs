//! Check constraints: a SQL condition on one record, or on one entry of a pool.

use serde::Serialize;
use serde_json::{Value, json};
use triplicate_merge::{Json, Origin};

use super::judging::Breach;
use super::{InForce, Rule, pace};
use crate::query::{Params, Purpose};
use crate::spaces::SpaceRef;
use crate::state::records::cells::SpaceStorage;
use crate::state::records::{self, Fields};
use crate::{Db, Error, Result};

/// The columns that a condition can name.
const RECORD: &str = "? as id, ? as data";
pub(super) const ENTRY: &str = "? as pool, ? as floor, ? as guess_up_to, ? as amount";
/// A longer value is left out of an apology.
const SHOWN_VALUE_BYTES: usize = 1 << 10;

fn is_false(db: &mut Db, columns: &str, condition: &str, values: &impl Serialize) -> Result<bool> {
    let sql = format!("select 1 from (select {columns}) where not ({condition}\n)");
    Ok(!db.sql.query(&sql, &Params::of(values)?, None, Purpose::Check, None)?.0.is_empty())
}

/// Fails if the rule has a condition that cannot run even on nothing.
pub(super) fn try_out(db: &mut Db, rule: &Rule) -> Result<()> {
    match rule {
        Rule::Check { condition, .. } => is_false(db, RECORD, condition, &("", "{}")).map(drop),
        Rule::PoolCheck { condition, .. } => is_false(db, ENTRY, condition, &("", (), (), ())).map(drop),
        _ => Ok(()),
    }
    .map_err(|error| match error {
        Error::Sql(detail) if detail.starts_with("no such column") && rule.collection().is_some() => {
            Error::Sql(format!("{detail}; write a field as data ->> 'name'"))
        }
        other => other,
    })
}

/// The start of a breach's row, if the values fail the condition.
///
/// They also fail if it cannot be evaluated on them. Otherwise one odd record would switch it off for all.
pub(super) fn fault(
    db: &mut Db,
    rule: &InForce,
    (columns, condition): (&str, &str),
    (values, bytes): (&impl Serialize, usize),
) -> Result<Option<Value>> {
    match pace::timed(db, rule, bytes, |db| is_false(db, columns, condition, values))? {
        Err(error) if !error.is_storage_failure() => Ok(Some(json!({"error": error.to_string()}))),
        is_false => Ok(is_false?.then(|| json!({}))),
    }
}

pub(super) fn judge(
    db: &mut Db,
    space: SpaceRef,
    rule: &InForce,
    (collection, id): (&str, &str),
    condition: &str,
) -> Result<Vec<Breach>> {
    let Some(data) = records::read_data(&db.sql, space, collection, id)? else { return Ok(Vec::new()) };
    let Some(mut row) = fault(db, rule, (RECORD, condition), (&(id, &data), data.len()))? else {
        return Ok(Vec::new());
    };
    // Only the fields that it mentions tell one breach from the next, so other edits of the record can go on.
    let mut fields = Json::trusted(data).as_members().unwrap_or_default();
    fields.retain(|name, _| mentions(condition, name));
    let names = Vec::from_iter(fields.keys().map(String::as_str));
    (row["collection"], row["id"], row["values"]) = (collection.into(), id.into(), excerpt(&fields, &names));
    let edit = last_edit_of(db, space, (collection, id), &names)?;
    Ok(Vec::from_iter(edit.map(|edit| Breach::new(&fields, edit.device, vec![edit.id], row))))
}

/// Whether the field is named as a string, or as the first step of a path.
fn mentions(condition: &str, field: &str) -> bool {
    condition.match_indices(field).any(|(at, _)| {
        let (before, after) = (&condition[..at], &condition[at + field.len()..]);
        ["'", "$.", "$.\""].iter().any(|start| before.ends_with(start)) && after.starts_with(['\'', '"', '.', '['])
    })
}

/// Some of a record's fields, as an object.
pub(super) fn excerpt(fields: &Fields, names: &[&str]) -> Value {
    let shown = |name: &&str| {
        let value = fields.get(*name).filter(|value| value.as_str().len() <= SHOWN_VALUE_BYTES)?;
        Some(((*name).to_owned(), serde_json::from_str(value.as_str()).ok()?))
    };
    Value::Object(names.iter().filter_map(shown).collect())
}

/// The operation that last edited these fields of a record, as far as it can be told.
pub(super) fn last_edit_of(
    db: &Db,
    space: SpaceRef,
    (collection, id): (&str, &str),
    fields: &[&str],
) -> Result<Option<Origin>> {
    let record = records::read_state(&db.sql, space, collection, id)?;
    Ok(record.last_edit_of(fields, &SpaceStorage(&db.sql, space))?)
}
