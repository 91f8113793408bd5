//! Unique and references. Both keep a table from each value to the records that have it.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use triplicate_merge::op::RecordKey;
use triplicate_merge::{Json, Origin, limits};
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::to_hex;

use super::judging::Breach;
use super::{InForce, Rule, checks};
use crate::spaces::SpaceRef;
use crate::state::records::{self, Fields};
use crate::{Db, Result, Statements};

/// An apology names at most so many records, so a value that thousands have costs no more.
const NAMED_RECORDS: i64 = 10;

/// Those that one record has under one rule.
pub(super) type Keys = BTreeSet<String>;

fn keys_of(rule: &Rule, fields: &Fields) -> Keys {
    let values = rule.key_fields().iter().map(|name| fields.get(name).filter(|value| !value.is_null()));
    let keys = match (rule, values.collect::<Option<Vec<&Json>>>().as_deref()) {
        (Rule::References { .. }, Some(&[value])) => {
            let ids = value.as_elements().unwrap_or_else(|| vec![value.clone()]).into_iter().filter(|id| !id.is_null());
            ids.map(|id| id.as_string().unwrap_or_else(|| id.into_text())).collect()
        }
        (Rule::Unique { .. }, Some(values)) => vec![Vec::from_iter(values.iter().map(|it| it.as_str())).join(",")],
        _ => Vec::new(),
    };
    // No id and no JSON holds a NUL.
    let shortened = |key: String| match key.len() > limits::ID_BYTES {
        true => format!("\0{}", to_hex(&hash::<16>("long key", &[key.as_bytes()]))),
        false => key,
    };
    keys.into_iter().map(shortened).collect()
}

/// The keys that a record has under each of the rules, as its table stands. The caller may have its `live` JSON at hand.
pub(super) fn of_stored(
    db: &Db,
    space: SpaceRef,
    rules: &[InForce],
    record: &RecordKey,
    live: Option<String>,
) -> Result<Vec<Keys>> {
    let is_keyed = |it: &InForce| it.rule.collection() == Some(&record.collection) && !it.rule.key_fields().is_empty();
    let read = || match live {
        Some(data) => Ok(Json::trusted(data).as_members()),
        None => records::read_fields(&db.sql, space, &record.collection, &record.id),
    };
    let fields = rules.iter().any(is_keyed).then(read).transpose()?.flatten();
    let keys = |rule| fields.as_ref().filter(|_| is_keyed(rule)).map(|it| keys_of(&rule.rule, it)).unwrap_or_default();
    Ok(rules.iter().map(keys).collect())
}

pub(super) fn replace(db: &Db, space: SpaceRef, rule: &InForce, id: &str, [before, after]: [&Keys; 2]) -> Result<()> {
    for key in before.difference(after) {
        db.sql.run("delete from triplicate__rule_keys where (rule, key, id) = (?, ?, ?)", (rule.row, key, id))?;
    }
    for key in after.difference(before) {
        db.sql.run("replace into triplicate__rule_keys values (?, ?, ?, ?)", (rule.row, key, id, space.row))?;
    }
    Ok(())
}

pub(super) fn add_stored(db: &Db, space: SpaceRef, rule: &InForce, (collection, id): (&str, &str)) -> Result<()> {
    let keys = records::read_fields(&db.sql, space, collection, id)?.map(|fields| keys_of(&rule.rule, &fields));
    keys.map_or(Ok(()), |keys| replace(db, space, rule, id, [&BTreeSet::new(), &keys]))
}

/// The keys that [`judge`] would find fault with.
pub(super) fn suspects(db: &Db, space: SpaceRef, rule: &InForce) -> Result<Vec<String>> {
    let sql = "select key from triplicate__rule_keys where rule = ?1 group by key having iif(?2 is null, count(*) > 1,
               not exists (select 1 from triplicate__records where (status, collection, id, space) = (0, ?2, key, ?3)))";
    db.sql.all(sql, (rule.row, rule.rule.target(), space.row), |row| Ok(row.get(0)?))
}

/// By id, the last edit of a rule's fields. A record can be large and have many keys, and is read once for them all.
pub(super) type LastEdits = BTreeMap<String, Option<Origin>>;

pub(super) fn judge(db: &Db, space: SpaceRef, rule: &InForce, key: &str, known: &mut LastEdits) -> Result<Vec<Breach>> {
    let (collection, target) = (rule.rule.collection().unwrap_or_default(), rule.rule.target());
    let sql = "select exists (select 1 from triplicate__records where (status, collection, id, space) = (0, ?, ?, ?))";
    if target.map_or(Ok(false), |target| db.sql.value(sql, (target, key, space.row)))? {
        return Ok(Vec::new());
    }
    let sql = "select id from triplicate__rule_keys where rule = ? and key = ? order by id limit ?";
    let ids: Vec<String> = db.sql.all(sql, (rule.row, key, NAMED_RECORDS), |row| Ok(row.get(0)?))?;
    if ids.len() <= usize::from(target.is_none()) {
        return Ok(Vec::new());
    }
    let fields = Vec::from_iter(rule.rule.key_fields().iter().map(String::as_str));
    let edits = ids.iter().map(|id| match known.get(id) {
        Some(edit) => Ok(*edit),
        None => {
            checks::last_edit_of(db, space, (collection, id), &fields).inspect(|it| _ = known.insert(id.clone(), *it))
        }
    });
    let deletion = target.map(|target| checks::last_edit_of(db, space, (target, key), &[]));
    let mut edits: Vec<Origin> = edits.chain(deletion).filter_map(Result::transpose).collect::<Result<_>>()?;
    edits.sort_by(|one, other| other.cmp(one));
    edits.dedup();
    let devices = BTreeSet::from_iter(edits.iter().map(|edit| edit.device.to_string()));
    let mut row = json!({"collection": collection, "ids": ids, "devices": devices});
    match target {
        Some(target) => (row["target"], row["missing"]) = (target.into(), Value::from(key.trim_start_matches('\0'))),
        None => {
            let all = records::read_fields(&db.sql, space, collection, &ids[0])?.unwrap_or_default();
            row["values"] = checks::excerpt(&all, &fields);
        }
    }
    let operations = edits.iter().map(|edit| edit.id).collect();
    Ok(Vec::from_iter(edits.first().map(|latest| Breach::new(&ids, latest.device, operations, row))))
}
