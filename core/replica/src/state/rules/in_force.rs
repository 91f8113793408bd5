//! The rules that this device applies: the shared ones, and those of its own that have other names.

use std::collections::BTreeMap;
use std::sync::Arc;

use rusqlite::Connection;
use serde::Serialize;
use triplicate_merge::Family;
use triplicate_merge::limits::SHARED_RULES;

use super::{Rule, declaring, judging, writers};
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::state::apologies;
use crate::trust::{self, shared_rules};
use crate::{Db, Error, Result, Statements};

/// How long a shared rule that ran past its budget is left alone.
const PAUSE_MS: u64 = 10 * 60 * 1000;

/// A rule that is in force on this device.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RuleInfo {
    /// Its name.
    pub name: String,
    /// What it says. `None` if it needs a newer release.
    #[serde(flatten)]
    pub rule: Option<Rule>,
    /// An admin shared it.
    pub shared: bool,
    /// Why this device is not applying it just now.
    pub problem: Option<String>,
}

/// By name.
pub fn list(connection: &Connection, space: SpaceRef) -> Result<Vec<RuleInfo>> {
    let sql =
        "select name, definition, is_shared, problem from triplicate__rules_in_force where space = ? order by name";
    connection.all(sql, [space.row], |row| {
        let (name, definition, shared, problem): (_, String, _, _) = row.try_into()?;
        Ok(RuleInfo { name, rule: serde_json::from_str(&definition).ok(), shared, problem })
    })
}

/// A rule that can be applied, or will be tried again.
pub struct InForce {
    pub(super) row: i64,
    pub(super) name: String,
    pub(super) rule: Rule,
    pub(super) is_shared: bool,
    /// The devices that it lets write, end to end.
    pub(super) writers: Vec<u8>,
    pub(super) retry_at: Option<i64>,
}

pub(super) fn of(db: &mut Db, space: SpaceRef) -> Result<Arc<[InForce]>> {
    if let Some(rules) = db.work.rules.get(&space.row) {
        return Ok(rules.clone());
    }
    let sql = "select rule, name, definition, is_shared, writers, retry_at from triplicate__rules_in_force
               where space = ? and (problem is null or retry_at is not null) order by name";
    let rules = db.sql.all(sql, [space.row], |row| {
        let (row, name, definition, is_shared, writers, retry_at): (_, _, String, _, _, _) = row.try_into()?;
        let rule = serde_json::from_str(&definition).map_err(Error::corrupt)?;
        Ok(InForce { row, name, rule, is_shared, writers, retry_at })
    })?;
    Ok(db.work.rules.entry(space.row).or_insert(rules.into()).clone())
}

pub(crate) fn has_any(db: &mut Db, space: SpaceRef) -> Result<bool> {
    Ok(!of(db, space)?.is_empty())
}

/// Pauses a rule for this reason, or with `None` ends its pause.
pub(super) fn pause(db: &mut Db, space: SpaceRef, rule: &InForce, problem: Option<&Error>) -> Result<()> {
    let retry_at = problem.map(|_| db.now_ms().saturating_add(PAUSE_MS).cast_signed());
    let sql = "update triplicate__rules_in_force set problem = ?, retry_at = ? where rule = ?";
    db.sql.run(sql, (problem.map(ToString::to_string), retry_at, rule.row))?;
    note_changed(db, space);
    Ok(())
}

/// For a rule that is no longer applied.
pub(super) fn withdraw_apologies(db: &mut Db, space: SpaceRef, name: &str) -> Result<()> {
    apologies::owe_exactly(db, space, Family::Rule, name, apologies::ALL, Vec::new()).map(drop)
}

fn note_changed(db: &mut Db, space: SpaceRef) {
    db.work.rules.remove(&space.row);
    db.work.changes.to(space.id).topics.insert(Topic::Rules);
}

/// Brings the rules in force in step with what is declared and shared, and judges all data by those that are new.
pub fn renew(db: &mut Db, space: SpaceRef) -> Result<()> {
    renew_with(db, space, None)
}

/// Likewise, where this device has just validated and `declared` a rule of that name.
pub(super) fn renew_with(db: &mut Db, space: SpaceRef, declared: Option<&str>) -> Result<()> {
    let trust = trust::of(db, space)?;
    let is_declared = |name: &str, is_shared: bool| !is_shared && declared == Some(name);
    let mut wanted = BTreeMap::new();
    for (name, rule) in declaring::own(&db.sql, space)? {
        wanted.insert(name, (rule.to_json()?, false, true));
    }
    let shared = shared_rules::all(&trust).into_iter().enumerate();
    wanted.extend(shared.map(|(index, (name, definition))| (name, (definition, true, index < SHARED_RULES))));
    let mut unjudged = Vec::new();
    let sql = "select rule, name, definition, is_shared, has_room from triplicate__rules_in_force where space = ?";
    for (row, name, definition, is_shared, has_room) in db.sql.rows::<(i64, String, _, _, _)>(sql, [space.row])? {
        if wanted.get(&name) == Some(&(definition, is_shared, has_room)) {
            wanted.remove(&name);
            continue;
        }
        db.sql.run("delete from triplicate__rules_in_force where rule = ?", [row])?;
        db.sql.run("delete from triplicate__rule_keys where rule = ?", [row])?;
        note_changed(db, space);
        unjudged.push(name);
    }
    for (name, (definition, is_shared, has_room)) in wanted {
        let problem = match serde_json::from_str(&definition) {
            _ if !has_room => Some(declaring::too_many().to_string()),
            Err(_) => Some("the rule needs a newer release".to_owned()),
            Ok(_) if is_declared(&name, is_shared) => None,
            Ok(rule) => match declaring::validate(db, &name, &rule, is_shared) {
                Err(error) if error.is_storage_failure() => return Err(error),
                outcome => outcome.err().map(|error| error.to_string()),
            },
        };
        let sql = "insert into triplicate__rules_in_force values (null, ?, ?, ?, ?, ?, x'', ?, null)";
        db.sql.run(sql, (space.row, &name, is_shared, has_room, definition, problem))?;
        note_changed(db, space);
        unjudged.push(name);
    }
    for rule in of(db, space)?.iter() {
        // What a query means may have changed with this device's declared columns, though its text has not.
        if is_declared(&rule.name, rule.is_shared) && matches!(rule.rule, Rule::Sql { .. }) {
            unjudged.push(rule.name.clone());
        }
        let now = writers::allowed(&trust, &rule.rule, db.device());
        if now != rule.writers {
            db.sql.run("update triplicate__rules_in_force set writers = ? where rule = ?", (&now, rule.row))?;
            note_changed(db, space);
            unjudged.extend(writers::has_any_written(db, space, [&rule.writers, &now])?.then(|| rule.name.clone()));
        }
    }
    unjudged.sort();
    unjudged.dedup();
    let rules = of(db, space)?;
    unjudged.iter().try_for_each(|name| match rules.iter().find(|rule| rule.name == *name) {
        Some(rule) => judging::judge_all(db, space, rule),
        None => withdraw_apologies(db, space, name),
    })
}
