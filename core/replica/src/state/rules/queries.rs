//! Rules in SQL, whose rows are violations.

use std::collections::BTreeSet;

use triplicate_merge::{Dot, Grounds};
use triplicate_protocol::crypto::hash;

use super::{InForce, Rule, pace};
use crate::query::{Params, Purpose, Topic};
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result};

pub(super) fn purpose(is_shared: bool) -> Purpose {
    if is_shared { Purpose::SharedRule } else { Purpose::Rule }
}

pub(super) fn rows_of(db: &mut Db, space: SpaceRef, sql: &str, is_shared: bool) -> Result<BTreeSet<String>> {
    let rows = db.sql.query(sql, &Params::default(), Some(space.row), purpose(is_shared), None)?.0;
    Ok(rows.to_json().iter().map(|row| row.to_string()).collect())
}

/// Whether it is a query that reads something among `changed`.
pub(super) fn is_due(db: &mut Db, rule: &InForce, changed: &BTreeSet<Topic>) -> bool {
    let Rule::Sql { sql } = &rule.rule else { return false };
    !changed.is_empty()
        && !db.sql.topics_of(sql, purpose(rule.is_shared)).is_ok_and(|topics| topics.is_disjoint(changed))
}

/// A constraint has no rows.
pub(super) fn judge(db: &mut Db, space: SpaceRef, rule: &InForce) -> Result<Vec<Grounds>> {
    let Rule::Sql { sql } = &rule.rule else { return Ok(Vec::new()) };
    let rows = match pace::timed(db, rule, 0, |db| rows_of(db, space, sql, rule.is_shared))? {
        Err(error @ Error::LimitExceeded { .. }) if rule.is_shared => return Err(error),
        // Another device's data can make a query fail. That must not stop sync, so the failure is itself a row.
        Err(error) if !error.is_storage_failure() => {
            [serde_json::json!({"error": error.to_string()}).to_string()].into()
        }
        rows => rows?,
    };
    let violation =
        |row: &String| Grounds::of_rule(&rule.name, Dot(hash("violation", &[row.as_bytes()])), Vec::new(), row);
    Ok(rows.iter().map(violation).collect())
}
