//! Rules: SQL queries whose rows are violations.

use std::collections::BTreeSet;

use rusqlite::params;
use triplicate_protocol::crypto::hash;

use super::{Db, SpaceRef};
use crate::sql::{Params, Purpose, Statements, Topic};
use crate::{Error, Result};
use triplicate_merge::Family;
use triplicate_merge::limits;
use triplicate_merge::op::Op;
use triplicate_merge::{ApologyKind, Dot, Grounds};

struct Rule {
    name: String,
    sql: String,
}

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

impl Db {
    /// Declares a rule, or with `None` drops it.
    pub fn set_rule(&mut self, space: SpaceRef, name: &str, sql: Option<&str>) -> Result<()> {
        limits::check_name("a rule name", name)?;
        self.work.footing = None;
        let rows = match sql {
            Some(sql) => {
                let rows = self.rows_of(space, sql)?;
                self.sql.run("replace into triplicate__rules values (?, ?, ?)", params![space.row, name, sql])?;
                rows
            }
            None => match self
                .sql
                .run("delete from triplicate__rules where space = ? and name = ?", params![space.row, name])?
            {
                0 => return Err(Error::not_found("rule", name)),
                _ => BTreeSet::new(),
            },
        };
        self.owe_exactly(space, Family::Rule, name, None, rows.iter().map(|row| violation(name, row)).collect())
    }

    fn rules(&self, space: SpaceRef) -> Result<Vec<Rule>> {
        let sql = "select name, sql from triplicate__rules where space = ? order by name";
        self.sql.all(sql, [space.row], |row| Ok(Rule { name: row.get(0)?, sql: row.get(1)? }))
    }

    fn rows_of(&mut self, space: SpaceRef, sql: &str) -> Result<BTreeSet<String>> {
        let rows = self.sql.query(sql, &Params::default(), Some(space.row), Purpose::Rule, None)?.0;
        Ok(rows.to_json().iter().map(|row| row.to_string()).collect())
    }

    /// The rules that read something among `changed`, each with its rows.
    fn evaluate(
        &mut self,
        space: SpaceRef,
        changed: Option<&BTreeSet<Topic>>,
    ) -> Result<Vec<(String, BTreeSet<String>)>> {
        let mut results = Vec::new();
        for rule in self.rules(space)? {
            let topics = self.sql.topics_of(&rule.sql, Purpose::Rule);
            if changed.is_some_and(|changed| topics.is_ok_and(|topics| topics.is_disjoint(changed))) {
                continue;
            }
            // Another device's data can make a query fail. That must not stop sync, so the failure is itself a row.
            let rows = match self.rows_of(space, &rule.sql) {
                Err(error) if !error.is_storage_failure() => {
                    [serde_json::json!({"error": error.to_string()}).to_string()].into()
                }
                rows => rows?,
            };
            results.push((rule.name, rows));
        }
        Ok(results)
    }

    pub(super) fn flush_rules(&mut self) -> Result<()> {
        for (space, changed) in std::mem::take(&mut self.work.unruled) {
            self.derive_from_rules(space, Some(&changed))?;
        }
        Ok(())
    }

    pub(super) fn derive_from_rules(&mut self, space: SpaceRef, changed: Option<&BTreeSet<Topic>>) -> Result<()> {
        for (rule, rows) in self.evaluate(space, changed)? {
            self.owe_exactly(space, Family::Rule, &rule, None, rows.iter().map(|row| violation(&rule, row)).collect())?;
        }
        Ok(())
    }

    /// Runs `look` on the state as it would be with this device's uncommitted `op`.
    pub fn with_op<T>(&mut self, space: SpaceRef, op: &Op, look: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.trial(|db| {
            db.merge_op(space, op, db.device(), &op.encode())?;
            db.flush_projection()?;
            look(db)
        })
    }

    /// Refuses `op` if it would add a row to a rule. All earlier work must be flushed.
    pub fn check_rules(&mut self, space: SpaceRef, op: &Op) -> Result<()> {
        self.with_op(space, op, |db| {
            let changed = db.work.unruled.remove(&space).unwrap_or_default();
            for (rule, rows) in db.evaluate(space, Some(&changed))? {
                let known: BTreeSet<Dot> =
                    db.owed(space, Family::Rule, &rule, None)?.iter().map(|grounds| grounds.cause).collect();
                if let Some(row) = rows.into_iter().find(|row| !known.contains(&violation(&rule, row).cause)) {
                    return Err(Error::BrokenRule { rule, row });
                }
            }
            Ok(())
        })
    }
}
