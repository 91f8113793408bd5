//! Rules: SQL queries whose rows are violations.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, params};
use triplicate_merge::op::Op;
use triplicate_merge::{ApologyKind, Dot, Family, Grounds, limits};
use triplicate_protocol::crypto::hash;

use super::{apologies, merging};
use crate::query::{Params, Purpose, Topic};
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::{Db, Error, Result};

fn violation(rule: &str, row: &str) -> Grounds {
    Grounds {
        kind: ApologyKind::BrokenRule,
        subject: rule.to_owned(),
        cause: Dot(hash("violation", &[row.as_bytes()])),
        operations: Vec::new(),
        amount: None,
        message: format!("The rule “{rule}” is broken: {row}"),
    }
}

/// Declares a rule, or with `None` drops it.
pub fn set(db: &mut Db, space: SpaceRef, name: &str, sql: Option<&str>) -> Result<()> {
    limits::check_name("a rule name", name)?;
    db.work.standing = None;
    let rows = match sql {
        Some(sql) => {
            let rows = rows_of(db, space, sql)?;
            db.sql.run("replace into triplicate__rules values (?, ?, ?)", params![space.row, name, sql])?;
            rows
        }
        None => {
            match db.sql.run("delete from triplicate__rules where space = ? and name = ?", params![space.row, name])? {
                0 => return Err(Error::not_found("rule", name)),
                _ => BTreeSet::new(),
            }
        }
    };
    apologies::owe_exactly(db, space, Family::Rule, name, None, rows.iter().map(|row| violation(name, row)).collect())
}

/// Each name and its SQL.
pub fn all(connection: &Connection, space: SpaceRef) -> Result<BTreeMap<String, String>> {
    connection.rows("select name, sql from triplicate__rules where space = ?", [space.row]).map(BTreeMap::from_iter)
}

fn rows_of(db: &mut Db, space: SpaceRef, sql: &str) -> Result<BTreeSet<String>> {
    let rows = db.sql.query(sql, &Params::default(), Some(space.row), Purpose::Rule, None)?.0;
    Ok(rows.to_json().iter().map(|row| row.to_string()).collect())
}

/// The rules that read something among `changed`, each with its rows.
fn evaluate(
    db: &mut Db,
    space: SpaceRef,
    changed: Option<&BTreeSet<Topic>>,
) -> Result<Vec<(String, BTreeSet<String>)>> {
    let mut results = Vec::new();
    for (name, sql) in all(&db.sql, space)? {
        let topics = db.sql.topics_of(&sql, Purpose::Rule);
        if changed.is_some_and(|changed| topics.is_ok_and(|topics| topics.is_disjoint(changed))) {
            continue;
        }
        // Another device's data can make a query fail. That must not stop sync, so the failure is itself a row.
        let rows = match rows_of(db, space, &sql) {
            Err(error) if !error.is_storage_failure() => {
                [serde_json::json!({"error": error.to_string()}).to_string()].into()
            }
            rows => rows?,
        };
        results.push((name, rows));
    }
    Ok(results)
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    for (space, changed) in std::mem::take(&mut db.work.unruled) {
        derive(db, space, Some(&changed))?;
    }
    Ok(())
}

pub(super) fn derive(db: &mut Db, space: SpaceRef, changed: Option<&BTreeSet<Topic>>) -> Result<()> {
    for (rule, rows) in evaluate(db, space, changed)? {
        apologies::owe_exactly(
            db,
            space,
            Family::Rule,
            &rule,
            None,
            rows.iter().map(|row| violation(&rule, row)).collect(),
        )?;
    }
    Ok(())
}

/// Refuses `op` if it would add a row to a rule. All earlier work must be flushed.
pub(crate) fn check(db: &mut Db, space: SpaceRef, op: &Op) -> Result<()> {
    merging::with_op(db, space, op, |db| {
        let changed = db.work.unruled.remove(&space).unwrap_or_default();
        for (rule, rows) in evaluate(db, space, Some(&changed))? {
            let known: BTreeSet<Dot> =
                apologies::owed(db, space, Family::Rule, &rule, None)?.iter().map(|grounds| grounds.cause).collect();
            if let Some(row) = rows.into_iter().find(|row| !known.contains(&violation(&rule, row).cause)) {
                return Err(Error::BrokenRule { rule, row });
            }
        }
        Ok(())
    })
}
