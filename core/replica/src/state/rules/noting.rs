//! Noting what each constraint must look at again.

use std::collections::BTreeMap;
use std::sync::Arc;

use triplicate_merge::op::{Entry, RecordKey};
use triplicate_merge::{ApologyKind, Dot, Grounds};

use super::keys::{self, Keys};
use super::{InForce, in_force};
use crate::spaces::SpaceRef;
use crate::{Db, Result, Statements};

/// What a constraint judges at once.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Case {
    /// A value, for unique and references. Otherwise a record's id, or a pool for its settings.
    Key(String),
    /// The gives of one cause.
    Gives(Dot),
    /// Who has settled its apologies.
    Settlements,
}

#[derive(Clone, Default)]
pub struct Unjudged {
    /// By the rule's row. Each says whether a record has newly taken that value.
    pub(super) cases: BTreeMap<i64, BTreeMap<Case, bool>>,
    /// The shared rules or the roles may have changed.
    pub(super) has_new_roster: bool,
}

fn note(db: &mut Db, space: SpaceRef, rule: &InForce, case: Case, is_gained: bool) {
    *db.work.unjudged.entry(space).or_default().cases.entry(rule.row).or_default().entry(case).or_default() |=
        is_gained;
}

pub(crate) fn note_roster(db: &mut Db, space: SpaceRef) {
    db.work.unjudged.entry(space).or_default().has_new_roster = true;
}

/// A record that is about to be written: the rules that care, and the keys that it has under each.
pub(crate) struct Watched(Option<(Arc<[InForce]>, Vec<Keys>)>);

pub(crate) fn watch(db: &mut Db, space: SpaceRef, record: &RecordKey) -> Result<Watched> {
    let (rules, collection) = (in_force::of(db, space)?, Some(record.collection.as_str()));
    if !rules.iter().any(|it| it.rule.collection() == collection || it.rule.target() == collection) {
        return Ok(Watched(None));
    }
    keys::of_stored(db, space, &rules, record, None).map(|before| Watched(Some((rules, before))))
}

impl Watched {
    /// `live` is the JSON that was written, if that is what the record now shows.
    pub fn note_written(self, db: &mut Db, space: SpaceRef, record: &RecordKey, live: Option<String>) -> Result<()> {
        let Some((rules, before)) = self.0 else { return Ok(()) };
        let (after, collection) = (keys::of_stored(db, space, &rules, record, live)?, Some(record.collection.as_str()));
        for ((rule, before), after) in rules.iter().zip(before).zip(after) {
            keys::replace(db, space, rule, &record.id, [&before, &after])?;
            for key in before.union(&after) {
                note(db, space, rule, Case::Key(key.clone()), !before.contains(key));
            }
            let is_judged_alone = rule.rule.collection() == collection && rule.rule.key_fields().is_empty();
            if is_judged_alone || rule.rule.target() == collection {
                note(db, space, rule, Case::Key(record.id.clone()), false);
            }
        }
        Ok(())
    }
}

/// SQL for whether `pool` is among the pools that `?2` names.
macro_rules! is_covered {
    () => {
        "(pool = ?2 or pool glob ?2)"
    };
}
pub(super) use is_covered;

/// Whether the rule judges this pool.
pub(super) fn covers(db: &Db, rule: &InForce, pool: &str) -> Result<bool> {
    let sql = concat!("select ", is_covered!(), " from (select ?1 as pool)");
    rule.rule.pools().map_or(Ok(false), |pools| db.sql.value(sql, [pool, pools]))
}

/// Notes an entry that is posted or withdrawn.
pub(crate) fn note_entry(db: &mut Db, space: SpaceRef, pool: &str, entry: Entry, cause: Dot) -> Result<()> {
    let case = match entry {
        Entry::Settings { .. } => Case::Key(pool.to_owned()),
        Entry::Give(_) => Case::Gives(cause),
        Entry::Take(..) | Entry::WriteOff(_) | Entry::Move { .. } => return Ok(()),
    };
    for rule in in_force::of(db, space)?.iter() {
        if covers(db, rule, pool)? {
            note(db, space, rule, case.clone(), false);
        }
    }
    Ok(())
}

/// Notes a settlement that is made or withdrawn.
pub(crate) fn note_settlement(db: &mut Db, space: SpaceRef, grounds: &Grounds) -> Result<()> {
    let rules = in_force::of(db, space)?;
    rules.iter().filter(|it| it.guards(grounds)).for_each(|rule| note(db, space, rule, Case::Settlements, false));
    Ok(())
}

impl InForce {
    /// Whether only those who may write may settle this.
    pub(super) fn guards(&self, grounds: &Grounds) -> bool {
        grounds.kind == ApologyKind::BrokenRule && grounds.subject == self.name && self.rule.members().is_some()
    }
}
