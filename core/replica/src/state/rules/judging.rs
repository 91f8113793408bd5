//! Turning breaches into apologies, or into the refusal of a commit.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use serde_json::Value;
use triplicate_merge::{Dot, Family, Grounds, OperationId};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::DeviceId;

use super::keys::LastEdits;
use super::noting::{Case, Unjudged};
use super::{InForce, Rule, checks, entries, in_force, keys, pace, queries, writers};
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::state::apologies;
use crate::{Db, Error, Result, Statements};

/// So much of a cause comes from its case, which lets a case find its apologies. The rest tells its breaches apart.
const CASE_BYTES: usize = 11;
const IDS_IN_MEMORY: i64 = 1000;

/// One way in which a case breaks a constraint.
pub(super) struct Breach {
    /// With the case, it makes the apology's id. So one that is settled comes back when this changes.
    identity: [u8; 16 - CASE_BYTES],
    /// The one at fault first.
    operations: Vec<OperationId>,
    row: Value,
}

impl Breach {
    pub fn new(identity: &impl serde::Serialize, device: DeviceId, operations: Vec<OperationId>, row: Value) -> Self {
        Self { identity: hash("breach", &[&codec::encode(identity)]), operations, row: blaming(device, row) }
    }
}

/// A breach's row, with the device at fault.
pub(super) fn blaming(device: DeviceId, mut row: Value) -> Value {
    row["device"] = device.to_string().into();
    row
}

impl Case {
    fn cause(&self, identity: [u8; 16 - CASE_BYTES]) -> Dot {
        let mut cause = Dot(match self {
            // Voiding its apology then voids the operation.
            Self::Gives(cause) => return *cause,
            Self::Key(key) => hash("case", &[key.as_bytes()]),
            Self::Settlements => hash("case of settlements", &[]),
        });
        cause.0[CASE_BYTES..].copy_from_slice(&identity);
        cause
    }

    fn causes(&self) -> RangeInclusive<Dot> {
        self.cause([0x00; _])..=self.cause([0xff; _])
    }
}

fn grounds_of(
    db: &mut Db,
    space: SpaceRef,
    rule: &InForce,
    case: &Case,
    edits: &mut LastEdits,
) -> Result<Vec<Grounds>> {
    let breaches = match (case, &rule.rule) {
        (Case::Settlements, _) => writers::judge_settlements(db, space, rule)?,
        (Case::Gives(cause), _) => entries::judge_gives(db, space, rule, *cause)?,
        (Case::Key(pool), Rule::PoolCheck { .. } | Rule::PoolWriters { .. }) => {
            entries::judge_settings(db, space, rule, pool)?
        }
        (Case::Key(id), Rule::Check { collection, condition }) => {
            checks::judge(db, space, rule, (collection, id), condition)?
        }
        (Case::Key(id), Rule::Writers { collection, .. }) => writers::judge(db, space, rule, (collection, id))?,
        (Case::Key(key), _) => keys::judge(db, space, rule, key, edits)?,
    };
    let grounds =
        |it: Breach| Grounds::of_rule(&rule.name, case.cause(it.identity), it.operations, &it.row.to_string());
    Ok(breaches.into_iter().map(grounds).collect())
}

/// Judges what has changed in every space.
pub(crate) fn flush(db: &mut Db) -> Result<()> {
    while let Some(&space) = db.work.unruled.keys().chain(db.work.unjudged.keys()).next() {
        judge_changes(db, space)?;
    }
    Ok(())
}

/// Fails if the operation that was merged last makes anything worse. All before it must have been flushed.
pub(crate) fn enforce(db: &mut Db, space: SpaceRef) -> Result<()> {
    if !in_force::has_any(db, space)? {
        return Ok(());
    }
    db.flush_projection()?;
    let worse = judge_changes(db, space)?;
    worse.map_or(Ok(()), |it| Err(Error::BrokenRule { row: it.row().unwrap_or_default().to_owned(), rule: it.subject }))
}

/// Returns the first breach that is new, or has grown.
fn judge_changes(db: &mut Db, space: SpaceRef) -> Result<Option<Grounds>> {
    let topics = db.work.unruled.remove(&space).unwrap_or_default();
    let Unjudged { mut cases, has_new_roster } = db.work.unjudged.remove(&space).unwrap_or_default();
    let mut worse = None;
    db.work.rules_overtime_ms = 0;
    for rule in in_force::of(db, space)?.iter() {
        match rule.retry_at {
            None => {
                let judged = judge_changes_by(db, space, rule, cases.remove(&rule.row).unwrap_or_default(), &topics);
                worse = worse.or(pace::or_pause(db, space, rule, judged)?.flatten());
            }
            // There is no telling who broke it during its pause, so this refuses nothing.
            Some(retry_at) if retry_at <= db.now_ms().cast_signed() => judge_all(db, space, rule)?,
            Some(_) => {}
        }
    }
    has_new_roster.then(|| in_force::renew(db, space)).transpose()?;
    // No rule reads the apologies that this has touched.
    db.work.unruled.remove(&space);
    Ok(worse)
}

fn judge_changes_by(
    db: &mut Db,
    space: SpaceRef,
    rule: &InForce,
    cases: BTreeMap<Case, bool>,
    topics: &BTreeSet<Topic>,
) -> Result<Option<Grounds>> {
    let (mut worse, mut edits) = (None, LastEdits::new());
    if queries::is_due(db, rule, topics) {
        let now = queries::judge(db, space, rule)?;
        let before = apologies::owe_exactly(db, space, Family::Rule, &rule.name, apologies::ALL, now.clone())?;
        worse = first_new(now, &before);
    }
    for (case, is_gained) in cases {
        let now = grounds_of(db, space, rule, &case, &mut edits)?;
        let before = apologies::owe_exactly(db, space, Family::Rule, &rule.name, case.causes(), now.clone())?;
        // The apology changes too when a record leaves a clash, or an admin overwrites one of several barred edits.
        worse = worse.or(match rule.rule {
            Rule::Unique { .. } | Rule::References { .. } if is_gained => now.first().cloned(),
            Rule::Unique { .. } | Rule::References { .. } if !before.is_empty() => None,
            Rule::Writers { .. } | Rule::PoolWriters { .. } => None,
            _ => first_new(now, &before),
        });
    }
    Ok(worse)
}

fn first_new(now: Vec<Grounds>, before: &[Grounds]) -> Option<Grounds> {
    let known = BTreeSet::from_iter(before.iter().map(|grounds| grounds.cause));
    now.into_iter().find(|grounds| !known.contains(&grounds.cause))
}

/// Judges all of a space's data by one rule, which ends any pause.
pub(super) fn judge_all(db: &mut Db, space: SpaceRef, rule: &InForce) -> Result<()> {
    rule.retry_at.map(|_| in_force::pause(db, space, rule, None)).transpose()?;
    let judged = try_judging_all(db, space, rule);
    pace::or_pause(db, space, rule, judged).map(drop)
}

fn try_judging_all(db: &mut Db, space: SpaceRef, rule: &InForce) -> Result<()> {
    let before = apologies::owed(db, space, Family::Rule, &rule.name, apologies::ALL)?;
    let mut stale = BTreeMap::from_iter(before.into_iter().map(|grounds| (grounds.cause, grounds)));
    let mut owe = |db: &mut Db, all: Vec<Grounds>| {
        all.into_iter().try_for_each(|grounds| {
            stale.remove(&grounds.cause);
            apologies::owe(db, space, grounds)
        })
    };
    let mut edits = LastEdits::new();
    let mut judge =
        |db: &mut Db, case: Case| grounds_of(db, space, rule, &case, &mut edits).and_then(|all| owe(db, all));
    match rule.rule.collection() {
        Some(collection) if rule.rule.key_fields().is_empty() => {
            each_id(db, space, collection, |db, id| judge(db, Case::Key(id)))?;
        }
        Some(collection) => {
            each_id(db, space, collection, |db, id| keys::add_stored(db, space, rule, (collection, &id)))?;
            keys::suspects(db, space, rule)?.into_iter().try_for_each(|key| judge(db, Case::Key(key)))?;
        }
        None => entries::cases(db, space, rule)?.into_iter().try_for_each(|case| judge(db, case))?,
    }
    rule.rule.members().map(|_| judge(db, Case::Settlements)).transpose()?;
    queries::judge(db, space, rule).and_then(|all| owe(db, all))?;
    stale.values().try_for_each(|grounds| apologies::withdraw(db, space, grounds))
}

/// Visits the id of each record that is live or deleted.
fn each_id(
    db: &mut Db,
    space: SpaceRef,
    collection: &str,
    mut visit: impl FnMut(&mut Db, String) -> Result<()>,
) -> Result<()> {
    let sql = "select id from triplicate__records indexed by triplicate__records_by_id
               where status = ? and collection = ? and id > ? and space = ? order by id limit ?";
    for status in [0, 1] {
        let mut after = Some(String::new());
        while let Some(last) = after {
            let ids = db.sql.all(sql, (status, collection, last, space.row, IDS_IN_MEMORY), |row| Ok(row.get(0)?))?;
            after = ids.last().cloned();
            ids.into_iter().try_for_each(|id| visit(db, id))?;
        }
    }
    Ok(())
}
