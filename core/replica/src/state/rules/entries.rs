//! Constraints on pools. They judge the settings that hold, and every give as it was committed.

use serde_json::{Value, json};
use triplicate_merge::op::Entry;
use triplicate_merge::{Dot, Origin};

use super::judging::Breach;
use super::noting::{self, Case, is_covered};
use super::{InForce, Rule, checks};
use crate::journal::log;
use crate::spaces::SpaceRef;
use crate::state::ledger::entries::{self, GIVE};
use crate::state::{claims, ledger};
use crate::{Db, Result, Statements};

/// All that the rule has to judge.
pub(super) fn cases(db: &Db, space: SpaceRef, rule: &InForce) -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    let Some(pools) = rule.rule.pools() else { return Ok(cases) };
    let sql = concat!("select number, pool from triplicate__pools where space = ?1 and ", is_covered!());
    for (number, pool) in db.sql.rows::<(i64, String)>(sql, (space.row, pools))? {
        let sql = "select distinct seq from triplicate__ledger where pool = ? and kind = ?";
        cases.extend(db.sql.all(sql, (number, GIVE), |row| Ok(Case::Gives(log::at(&db.sql, row.get(0)?)?.1)))?);
        cases.push(Case::Key(pool));
    }
    cases.sort();
    cases.dedup();
    Ok(cases)
}

/// The row of a breach, if this entry is one.
fn fault(db: &mut Db, rule: &InForce, pool: &str, entry: Entry, by: Origin) -> Result<Option<Value>> {
    let (floor, guess_up_to) = match entry {
        Entry::Settings { floor, guess_up_to } => (Some(floor), guess_up_to),
        _ => (None, None),
    };
    let mut row = match &rule.rule {
        Rule::PoolCheck { condition, .. } => {
            checks::fault(db, rule, (checks::ENTRY, condition), (&(pool, floor, guess_up_to, entry.amount()), 0))?
        }
        _ => (!rule.lets_write(by.device)).then(|| json!({})),
    };
    if let Some(row) = &mut row {
        row["pool"] = pool.into();
        match entry.amount() {
            Some(amount) => row["amount"] = amount.into(),
            None => (row["floor"], row["guess_up_to"]) = (floor.into(), guess_up_to.into()),
        }
    }
    Ok(row)
}

pub(super) fn judge_settings(db: &mut Db, space: SpaceRef, rule: &InForce, pool: &str) -> Result<Vec<Breach>> {
    let latest =
        ledger::number_of(&db.sql, space, pool)?.map(|pool| entries::latest_settings(&db.sql, pool)).transpose()?;
    let Some(entries::LedgerEntry { origin, cause, posting, .. }) = latest.flatten() else { return Ok(Vec::new()) };
    let row = fault(db, rule, pool, posting.entry, origin)?;
    Ok(Vec::from_iter(row.map(|row| Breach::new(&cause.0, origin.device, vec![origin.id], row))))
}

/// A cause has one apology, which names its first give that is at fault.
pub(super) fn judge_gives(db: &mut Db, space: SpaceRef, rule: &InForce, cause: Dot) -> Result<Vec<Breach>> {
    let Some((seq, origin)) = claims::winner(&db.sql, space, cause)? else { return Ok(Vec::new()) };
    let sql = "select p.pool, amount from triplicate__ledger e indexed by triplicate__ledger_by_operation
               cross join triplicate__pools p on p.number = e.pool where seq = ? and kind = ? order by e.number";
    for (pool, amount) in db.sql.rows::<(String, i64)>(sql, (seq, GIVE))? {
        if noting::covers(db, rule, &pool)?
            && let Some(row) = fault(db, rule, &pool, Entry::Give(amount), origin)?
        {
            return Ok(vec![Breach::new(&(), origin.device, vec![origin.id], row)]);
        }
    }
    Ok(Vec::new())
}
