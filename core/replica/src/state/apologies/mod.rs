//! The table of apologies. Pools, seats, sequences, uniquifiers and rules say what is owed, and settlements what was done.

pub mod details;

use rusqlite::{Connection, params};
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;
use triplicate_merge::{ApologyId, ApologyKind, Dot, Family, Grounds, OperationId, Verdict};
use triplicate_protocol::codec;

use super::{ledger, rules, seats, tombstones};
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::{Statements, stored_at};
use crate::{Db, Error, Result};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct State {
    /// The grounds as last derived.
    grounds: Grounds,
    is_derived: bool,
    /// A settled apology shows as its settler saw it, which is the same on every device.
    settlement: Option<(Grounds, Verdict, OperationId)>,
}

impl State {
    fn shown(&self) -> &Grounds {
        self.settlement.as_ref().map_or(&self.grounds, |(grounds, ..)| grounds)
    }

    fn status(&self) -> &'static str {
        match (&self.settlement, self.is_derived) {
            (Some(_), _) => "settled",
            (None, true) => "open",
            (None, false) => "withdrawn",
        }
    }
}

fn update(db: &mut Db, space: SpaceRef, grounds: &Grounds, change: impl FnOnce(&mut State)) -> Result<()> {
    let id = grounds.id(space.id).to_string();
    let sql = "select seq, state from triplicate__apologies where space = ? and id = ?";
    let before =
        db.sql.one(sql, params![space.row, id], |row| Ok((row.get::<_, i64>(0)?, stored_at::<State>(row, 1)?)))?;
    let mut state = match &before {
        Some((_, state)) => state.clone(),
        None => State { grounds: grounds.clone(), is_derived: false, settlement: None },
    };
    change(&mut state);
    if grounds.kind == ApologyKind::BrokenRule && tombstones::has_any(db, space)? {
        let past = (!state.is_derived).then_some(&mut state.grounds);
        past.into_iter().chain(state.settlement.as_mut().map(|(grounds, ..)| grounds)).for_each(Grounds::forget_row);
    }
    if before.as_ref().is_some_and(|(_, before)| *before == state) {
        return Ok(());
    }
    let seq = before.filter(|(_, before)| before.status() == "open" || state.status() != "open").map(|(seq, _)| seq);
    let shown = state.shown();
    let (verdict, settled_by) =
        state.settlement.as_ref().map(|(_, verdict, by)| (verdict.as_str(), by.to_string())).unzip();
    db.sql.run(
        "replace into triplicate__apologies values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        params![
            seq,
            space.row,
            id,
            Family::of(shown.kind).as_str(),
            shown.subject,
            shown.cause.0,
            state.is_derived,
            state.status(),
            shown.kind.as_str(),
            serde_json::to_string(&shown.operations).map_err(Error::internal)?,
            shown.amount,
            shown.message,
            verdict,
            settled_by,
            codec::encode(&state),
        ],
    )?;
    db.touch(space, Topic::Apologies);
    Ok(())
}

/// Takes the rows out of the apologies for rules that are no longer broken, or are settled.
pub(super) fn forget_rows(db: &mut Db, space: SpaceRef) -> Result<()> {
    let sql = "select state from triplicate__apologies where space = ? and family = 'rule' and status <> 'open'";
    let states = db.sql.all(sql, [space.row], |row| stored_at::<State>(row, 0))?;
    states.iter().try_for_each(|state| update(db, space, &state.grounds, |_| {}))
}

pub(super) fn owe(db: &mut Db, space: SpaceRef, grounds: Grounds) -> Result<()> {
    update(db, space, &grounds, |state| (state.grounds, state.is_derived) = (grounds.clone(), true))
}

/// Every cause that a subject may have.
pub(super) const ALL: RangeInclusive<Dot> = Dot([0x00; 16])..=Dot([0xff; 16]);

/// What is derived now about some causes within one subject.
pub(super) fn owed(
    db: &Db,
    space: SpaceRef,
    family: Family,
    subject: &str,
    causes: RangeInclusive<Dot>,
) -> Result<Vec<Grounds>> {
    db.sql.all(
        "select state from triplicate__apologies indexed by triplicate__apologies_by_subject
         where space = ? and family = ? and subject = ? and cause between ? and ? and is_derived",
        params![space.row, family.as_str(), subject, causes.start().0, causes.end().0],
        |row| Ok(stored_at::<State>(row, 0)?.grounds),
    )
}

/// Makes `now` all that is derived about those causes, withdrawing the rest. Returns what was derived before.
pub(super) fn owe_exactly(
    db: &mut Db,
    space: SpaceRef,
    family: Family,
    subject: &str,
    causes: RangeInclusive<Dot>,
    now: Vec<Grounds>,
) -> Result<Vec<Grounds>> {
    let still: std::collections::BTreeSet<_> = now.iter().map(|grounds| (grounds.kind, grounds.cause)).collect();
    let before = owed(db, space, family, subject, causes)?;
    before.iter().filter(|it| !still.contains(&(it.kind, it.cause))).try_for_each(|it| withdraw(db, space, it))?;
    now.into_iter().try_for_each(|grounds| owe(db, space, grounds)).map(|()| before)
}

pub(super) fn withdraw(db: &mut Db, space: SpaceRef, grounds: &Grounds) -> Result<()> {
    update(db, space, grounds, |state| state.is_derived = false)
}

/// Adds an `apologise` effect made by `raiser`, or with `None` withdraws it. Raising one reason twice is one apology.
pub(super) fn set_raised(
    db: &mut Db,
    space: SpaceRef,
    position: Vec<u8>,
    (cause, operation): (Dot, OperationId),
    reason: &str,
    raiser: Option<OperationId>,
) -> Result<()> {
    let operations = [operation].into_iter().chain(raiser).collect();
    let grounds = Grounds {
        kind: ApologyKind::Raised,
        subject: reason.to_owned(),
        cause,
        operations,
        amount: None,
        message: reason.to_owned(),
    };
    let id = grounds.id(space.id).0;
    match raiser {
        Some(_) => db.sql.run(
            "insert into triplicate__raised values (?, ?, ?, ?)",
            params![space.row, id, position, codec::encode(&grounds)],
        ),
        None => db.sql.run(
            "delete from triplicate__raised where space = ? and apology = ? and position = ?",
            params![space.row, id, position],
        ),
    }?;
    let sql = "select grounds from triplicate__raised where space = ? and apology = ? order by position limit 1";
    let earliest = db.sql.all(sql, params![space.row, id], |row| stored_at(row, 0))?;
    owe_exactly(db, space, Family::App, reason, cause..=cause, earliest).map(drop)
}

/// Settles an apology, or with `None` withdraws the settlement.
pub(super) fn set_settlement(
    db: &mut Db,
    space: SpaceRef,
    grounds: &Grounds,
    settled: Option<(Verdict, OperationId)>,
) -> Result<()> {
    update(db, space, grounds, |state| state.settlement = settled.map(|(verdict, by)| (grounds.clone(), verdict, by)))?;
    ledger::verdicts::apply(db, space, grounds.cause)?;
    rules::note_settlement(db, space, grounds)?;
    seats::rejudge(db, space, grounds.cause)
}

pub(super) fn is_any_settled(db: &Db, space: SpaceRef, cause: Dot) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__apologies indexed by triplicate__apologies_by_cause
               where space = ? and cause = ? and verdict is not null)";
    db.sql.value(sql, params![space.row, cause.0])
}

/// The settled apologies for a rule.
pub(super) fn settled_under(db: &Db, space: SpaceRef, rule: &str) -> Result<Vec<ApologyId>> {
    let sql = "select id from triplicate__apologies where space = ? and family = 'rule' and subject = ? and status = 'settled'";
    db.sql.all(sql, params![space.row, rule], |row| Ok(row.get::<_, String>(0)?.parse()?))
}

/// Voiding any of a cause's apologies voids all of it. Keeping one holds for that apology's pool alone.
pub(super) fn verdict_on(db: &Db, space: SpaceRef, cause: Dot, pool: Option<&str>) -> Result<Option<Verdict>> {
    db.sql.one(
        "select verdict = 'void' from triplicate__apologies indexed by triplicate__apologies_by_cause
         where space = ? and cause = ? and (verdict = 'void' or (verdict = 'keep' and family = 'pool' and subject = ?))
         order by 1 desc limit 1",
        params![space.row, cause.0, pool],
        |row| Ok(if row.get(0)? { Verdict::Void } else { Verdict::Keep }),
    )
}

/// The grounds of an apology that is open or settled.
pub(crate) fn grounds_to_settle(db: &mut Db, space: SpaceRef, id: ApologyId) -> Result<Grounds> {
    ledger::flush(db)?;
    seats::flush(db)?;
    match state_of(&db.sql, space, id)? {
        state if state.status() != "withdrawn" => Ok(state.grounds),
        _ => Err(Error::invalid(format!("apology {id} was withdrawn, so there is nothing to settle"))),
    }
}

fn state_of(connection: &Connection, space: SpaceRef, id: ApologyId) -> Result<State> {
    let sql = "select state from triplicate__apologies where space = ? and id = ?";
    let state = connection.one(sql, params![space.row, id.to_string()], |row| stored_at(row, 0))?;
    state.ok_or_else(|| Error::not_found("apology", id))
}

/// Withdraws every apology and settlement, so that a rebuild can derive them again. Returns the places of the open ones.
pub(super) fn clear(db: &mut Db, space: SpaceRef) -> Result<Vec<(i64, String)>> {
    let sql = "select seq, id from triplicate__apologies where space = ? and status = 'open'";
    let places = db.sql.rows(sql, [space.row])?;
    let sql = "select state from triplicate__apologies where space = ? and status <> 'withdrawn'";
    for State { grounds, .. } in db.sql.all(sql, [space.row], |row| stored_at(row, 0))? {
        update(db, space, &grounds, |state| (state.is_derived, state.settlement) = (false, None))?;
    }
    Ok(places)
}

/// Puts apologies back where they were before a rebuild, so that feeds do not take them for new.
pub(super) fn restore_places(db: &Db, space: SpaceRef, places: &[(i64, String)]) -> Result<()> {
    let sql = "update triplicate__apologies set seq = ? where space = ? and id = ?";
    places.iter().try_for_each(|(seq, id)| db.sql.run(sql, params![seq, space.row, id]).map(drop))
}

/// The first open apology after the number `seq`, and its own number.
pub(crate) fn next_open_after(connection: &Connection, space: SpaceRef, seq: i64) -> Result<Option<(i64, ApologyId)>> {
    let sql = "select seq, id from triplicate__apologies indexed by triplicate__open_apologies
               where seq > ? and space = ? and status = 'open' order by seq limit 1";
    connection.one(sql, [seq, space.row], |row| Ok((row.get(0)?, row.get::<_, String>(1)?.parse()?)))
}
