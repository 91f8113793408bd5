//! Declaring a rule on this device, and sharing one with all.

use std::collections::BTreeMap;

use rusqlite::Connection;
use triplicate_merge::limits::{self, RULE_BYTES, SHARED_RULES};

use super::{Rule, checks, in_force, queries};
use crate::spaces::SpaceRef;
use crate::trust::{self, membership, shared_rules};
use crate::{Db, Error, Result, Statements};

/// The table holds a constraint as JSON, which no query starts like.
pub(crate) fn from_stored(stored: String) -> Result<Rule> {
    if stored.starts_with('{') { serde_json::from_str(&stored).map_err(Error::invalid) } else { Ok(Rule::sql(stored)) }
}

/// This device's own, by name.
pub(super) fn own(connection: &Connection, space: SpaceRef) -> Result<Vec<(String, Rule)>> {
    let sql = "select name, sql from triplicate__rules where space = ?";
    connection.all(sql, [space.row], |row| Ok((row.get(0)?, from_stored(row.get(1)?).map_err(Error::corrupt)?)))
}

/// Each name and SQL of those that are queries.
pub fn own_sql(connection: &Connection, space: SpaceRef) -> Result<BTreeMap<String, String>> {
    let sql_of = |(name, rule)| if let Rule::Sql { sql } = rule { Some((name, sql)) } else { None };
    Ok(own(connection, space)?.into_iter().filter_map(sql_of).collect())
}

/// Checks what does not depend on the data.
pub(super) fn validate(db: &mut Db, name: &str, rule: &Rule, is_shared: bool) -> Result<()> {
    limits::check_name("a rule name", name)?;
    match rule {
        Rule::Sql { .. } if !is_shared => return Ok(()),
        _ => limits::check_size("a rule", rule.to_json()?.len(), RULE_BYTES)?,
    }
    rule.check_names()?;
    match rule {
        Rule::Sql { sql } => db.sql.topics_of(sql, queries::purpose(is_shared)).map(drop),
        _ => checks::try_out(db, rule),
    }
}

fn try_out(db: &mut Db, space: SpaceRef, name: &str, rule: &Rule, is_shared: bool) -> Result<()> {
    validate(db, name, rule, is_shared)?;
    if let Rule::Sql { sql } = rule { queries::rows_of(db, space, sql, is_shared).map(drop) } else { Ok(()) }
}

/// Declares a rule on this device, or with `None` drops it.
pub fn declare(db: &mut Db, space: SpaceRef, name: &str, rule: Option<&Rule>) -> Result<()> {
    limits::check_name("a rule name", name)?;
    db.flush()?;
    match rule {
        Some(rule) => {
            try_out(db, space, name, rule, false)?;
            let stored = if let Rule::Sql { sql } = rule { sql.clone() } else { rule.to_json()? };
            db.sql.run("replace into triplicate__rules values (?, ?, ?)", (space.row, name, stored))?;
        }
        None if db.sql.run("delete from triplicate__rules where space = ? and name = ?", (space.row, name))? > 0 => {}
        None if shared_rules::all(&*trust::of(db, space)?).contains_key(name) => {
            return Err(Error::NotAllowed(format!(
                "the rule {name:?} is shared: an admin can drop it with `drop_shared_rule`, or the command's `--shared`"
            )));
        }
        None => return Err(Error::not_found("rule", name)),
    }
    in_force::renew_with(db, space, rule.map(|_| name))
}

/// Shares a rule with every member, or with `None` drops it.
pub fn share(db: &mut Db, space: SpaceRef, name: &str, rule: Option<&Rule>) -> Result<()> {
    let trust = membership::trust_as_admin(db, space, "change a shared rule")?;
    let (shared, definition) = (shared_rules::all(&trust), rule.map(Rule::to_json).transpose()?);
    db.flush()?;
    match (rule, shared.get(name)) {
        (None, None) => return Err(Error::not_found("shared rule", name)),
        (_, before) if before == definition.as_ref() => return Ok(()),
        (_, None) if shared.len() >= SHARED_RULES => return Err(too_many()),
        _ => rule.map(|rule| try_out(db, space, name, rule, true)).transpose()?,
    };
    if let Some(stranger) =
        rule.and_then(Rule::members).into_iter().flatten().find(|it| trust.roster.last_role(**it).is_none())
    {
        return Err(Error::not_found("member", stranger));
    }
    shared_rules::append(db, space, &trust, name, definition.as_deref())
}

pub(super) fn too_many() -> Error {
    Error::LimitExceeded { what: "what a space shares".to_owned(), limit: SHARED_RULES, unit: "rules" }
}
