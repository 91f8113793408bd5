//! How much of a pool this device may guess between syncs, given what an apology costs.
//!
//! It leaves the others as large a part of the rest as they rarely exceed while it is guessing too. The ledger says how
//! large that is: this device's run of guesses, and the others' that arrive before its next run, drew on the same rest.

use std::collections::{BTreeSet, HashMap};

use triplicate_merge::limits;
use triplicate_protocol::membership::Role;

use super::ledger::entries::{GIVE, GUESS, WRITE_OFF};
use crate::journal::{authors, log};
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::{Db, Error, Result, trust};

/// How many of the newest ledger entries it learns from.
const WINDOW: i64 = 8000;
/// After so many more operations it looks at them again.
const RELEARN_AFTER: i64 = 100;
/// Until it has seen so many runs, it makes up the lack with the guess that others take any part alike.
const ENOUGH_RUNS: usize = 100;
/// How many devices it assumes may guess, at most, before it has seen more do so.
const ASSUMED_DEVICES: usize = 5;
/// A declined sale leaves its units for a later one, and one overdraft lets down several customers. So a chance of
/// overdrawing weighs this many times an apology's cost. It was fitted to real orders, where 4 to 6 do about as well.
const CAUTION: f64 = 5.0;

/// By space and pattern: the cost and the end of the log that a part was learnt for, and that part.
pub(crate) type Parts = HashMap<(i64, String), (f64, i64, f64)>;

/// `None` lifts the limit that this pattern set.
pub fn set(db: &mut Db, space: SpaceRef, pattern: &str, apology_cost: Option<f64>) -> Result<()> {
    limits::check_name("a pattern", pattern)?;
    match apology_cost {
        Some(cost) if !(cost.is_finite() && cost >= 0.0) => {
            return Err(Error::invalid(format!("an apology's cost must be a number from 0 up, not {cost}")));
        }
        Some(cost) => db.sql.run("replace into triplicate__risks values (?, ?, ?)", (space.row, pattern, cost))?,
        None => db.sql.run("delete from triplicate__risks where space = ? and pattern = ?", (space.row, pattern))?,
    };
    Ok(())
}

/// How much more this device may guess from a pool before it syncs, if a pattern limits that. The transaction that asks has
/// `drafted` guesses, which have left so much `available`.
pub(crate) fn allowance(
    db: &mut Db,
    space: SpaceRef,
    pool: &str,
    available: i64,
    drafted: impl Iterator<Item = i64>,
) -> Result<Option<i64>> {
    let sql =
        "select pattern, apology_cost from triplicate__risks where space = ?1 and (pattern = ?2 or ?2 glob pattern)
               order by pattern = ?2 desc, length(pattern) desc, pattern limit 1";
    let Some((pattern, cost)) = db.sql.rows::<(String, f64)>(sql, (space.row, pool))?.pop() else { return Ok(None) };
    let part = part(db, space, pattern, cost)?;
    let guessed = unsent_guesses(db, space, pool)? + drafted.map(|amount| amount as f64).sum::<f64>();
    Ok((part < 1.0).then(|| (part * (available as f64 + guessed) - guessed).max(0.0) as i64))
}

fn unsent_guesses(db: &mut Db, space: SpaceRef, pool: &str) -> Result<f64> {
    // This device's entries are in the same order by stamp as in the log, so the ledger's key finds them.
    let sql = "with unsent (seq) as (select min(seq) from (select min(seq) as seq from triplicate__outbox where space = ?1
                 union all select min(first_seq) from triplicate__uploads where space = ?1 and operations > 0))
               select total(e.amount) from triplicate__pools p cross join triplicate__ledger e on e.pool = p.number
               cross join triplicate__log l on l.seq = e.seq
               where (p.space, p.pool) = (?1, ?2) and e.kind = ?3 and l.author = ?4 and e.seq >= (select seq from unsent)
                 and e.stamp >= (select stamp from triplicate__ledger indexed by triplicate__ledger_by_operation
                                 where seq >= (select seq from unsent) and space = ?1 order by seq limit 1)";
    let me = authors::number(db, space, db.device())?;
    db.sql.value(sql, (space.row, pool, GUESS, me))
}

fn part(db: &mut Db, space: SpaceRef, pattern: String, cost: f64) -> Result<f64> {
    let (key, end) = ((space.row, pattern), log::end(db)?);
    if let Some((.., part)) = db.risks.get(&key).filter(|(known, at, _)| *known == cost && end < at + RELEARN_AFTER) {
        return Ok(*part);
    }
    let History { mut others_parts, guessers } = History::read(db, space, &key.1)?;
    let trust = trust::of(db, space)?;
    let writers = trust.roster.members().values().filter(|member| member.role >= Some(Role::Writer)).count();
    let fair_part = 1.0 / writers.clamp(1, ASSUMED_DEVICES).max(guessers.len()) as f64;
    let lacking = ENOUGH_RUNS.saturating_sub(others_parts.len());
    others_parts.extend((0..lacking).map(|step| (step as f64 + 0.5) / lacking as f64 * (1.0 - fair_part)));
    others_parts.sort_by(|one, other| other.total_cmp(one));
    let rarely_exceeded = others_parts.get((others_parts.len() as f64 / (CAUTION * cost)) as usize);
    // With less than a fair part, it might never guess again, and so never learn better.
    let part = (1.0 - rarely_exceeded.unwrap_or(&0.0)).max(fair_part);
    db.risks.insert(key, (cost, end, part));
    Ok(part)
}

#[derive(Default)]
struct History {
    /// For each pool in each past run of this device's guesses, the part of its rest that the others guessed.
    others_parts: Vec<f64>,
    guessers: BTreeSet<i64>,
}

impl History {
    /// Walks back through the entries in order of arrival, undoing each to find the rest before it.
    fn read(db: &mut Db, space: SpaceRef, pattern: &str) -> Result<Self> {
        let sql = "select e.pool, p.balance - p.floor - p.allotted + 0.0, e.kind, e.amount + 0.0, e.verdict is 'void', l.author
                   from (select * from triplicate__ledger indexed by triplicate__ledger_by_operation order by seq desc limit ?3) e
                   cross join triplicate__pools p on p.number = e.pool cross join triplicate__log l on l.seq = e.seq
                   where e.space = ?1 and e.kind <= ?4 and (p.pool = ?2 or p.pool glob ?2) order by e.seq desc";
        let rows = db.sql.rows::<(i64, f64, i64, f64, bool, i64)>(sql, (space.row, pattern, WINDOW, WRITE_OFF))?;
        let (me, mut history) = (authors::number(db, space, db.device())?, Self::default());
        let (mut rests, mut others, mut run) = (HashMap::new(), HashMap::<i64, f64>::new(), BTreeSet::new());
        // What the others did beside the newest run has yet to arrive, unless something has since.
        let mut has_heard = false;
        for (pool, rest_now, kind, amount, is_void, author) in rows {
            if author != me && !run.is_empty() {
                let parts = std::mem::take(&mut run).into_iter().filter(|pool| has_heard && rests[pool] > 0.0);
                history.others_parts.extend(parts.map(|pool| others.get(&pool).unwrap_or(&0.0) / rests[&pool]));
                others.clear();
            }
            has_heard |= author != me;
            *rests.entry(pool).or_insert(rest_now) += match kind {
                _ if is_void => 0.0,
                GIVE => -amount,
                _ => amount,
            };
            if kind == GUESS {
                history.guessers.insert(author);
                if author == me {
                    run.insert(pool);
                } else {
                    *others.entry(pool).or_default() += amount;
                }
            }
        }
        Ok(history)
    }
}
