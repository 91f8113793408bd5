//! Who may write. Merging knows no permissions, so what is alive is judged against the rules and roles of the moment.

use std::collections::BTreeSet;

use serde_json::json;
use triplicate_merge::op::{Effect, Entry, Op};
use triplicate_merge::record::Edited;
use triplicate_merge::{Dot, settling_uniquifier};
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::Role;

use super::judging::{Breach, blaming};
use super::{InForce, Rule, in_force, noting};
use crate::spaces::SpaceRef;
use crate::state::records::cells::SpaceStorage;
use crate::state::{apologies, claims, records};
use crate::trust::Trust;
use crate::{Db, Error, Result, Statements, snapshots};

fn devices(end_to_end: &[u8]) -> &[[u8; size_of::<DeviceId>()]] {
    end_to_end.as_chunks().0
}

impl InForce {
    pub(super) fn lets_write(&self, device: DeviceId) -> bool {
        devices(&self.writers).binary_search(&device.0).is_ok()
    }
}

/// The devices that a rule lets write, in order and end to end. One that is out keeps its last role, so that an admin's
/// leaving does not make breaches of all their work.
pub(super) fn allowed(trust: &Trust, rule: &Rule, me: DeviceId) -> Vec<u8> {
    let (Some(members), roster) = (rule.members(), &trust.roster) else { return Vec::new() };
    let named = BTreeSet::from_iter(members.iter().map(|member| roster.principal(*member)));
    let is_allowed = |device: &DeviceId| {
        let role = roster.last_role(*device).or_else(|| trust.role(*device));
        role == Some(Role::Admin) || named.contains(&roster.principal(*device))
    };
    let all = BTreeSet::from_iter(roster.members().keys().copied().chain([me]));
    all.into_iter().filter(is_allowed).flat_map(|device| device.0).collect()
}

/// Whether a device that is in only one of these lists has ever written in the space.
pub(super) fn has_any_written(db: &mut Db, space: SpaceRef, lists: [&[u8]; 2]) -> Result<bool> {
    let [before, now] = lists.map(|list| BTreeSet::from_iter(devices(list)));
    let sql = "select exists (select 1 from triplicate__authors where space = ? and device = ?)";
    // Merging a snapshot does not make an author of everyone whose edits it has.
    let adopted = snapshots::adopted(db, space)?;
    before.symmetric_difference(&now).try_fold(false, |any, device| {
        let is_in_snapshot = adopted.summaries().any(|it| it.coverage.has_any_by(DeviceId(**device)));
        Ok(any || is_in_snapshot || db.sql.value(sql, (space.row, device))?)
    })
}

/// Fails if a rule bars this device from anything that its `op` does.
pub(crate) fn check_writer(db: &mut Db, space: SpaceRef, op: &Op) -> Result<()> {
    let me = db.device();
    for rule in in_force::of(db, space)?.iter().filter(|it| it.rule.members().is_some() && !it.lets_write(me)) {
        let record = op.keys().find(|key| Some(key.collection.as_str()) == rule.rule.collection());
        let mut barred = record.map(|key| json!({"collection": key.collection, "id": key.id}));
        for effect in op.effects.iter().filter(|_| record.is_none()) {
            match effect {
                Effect::Ledger { pool, entry: Entry::Settings { .. } | Entry::Give(_) }
                    if noting::covers(db, rule, pool)? =>
                {
                    barred = Some(json!({"pool": pool}));
                }
                Effect::Settle { grounds, .. } if rule.guards(grounds) => {
                    barred = Some(json!({"settled": grounds.id(space.id)}));
                }
                _ => {}
            }
        }
        if let Some(row) = barred {
            return Err(Error::BrokenRule { rule: rule.name.clone(), row: blaming(me, row).to_string() });
        }
    }
    Ok(())
}

pub(super) fn judge(db: &Db, space: SpaceRef, rule: &InForce, (collection, id): (&str, &str)) -> Result<Vec<Breach>> {
    let record = records::read_state(&db.sql, space, collection, id)?;
    let barred =
        record.editors(&SpaceStorage(&db.sql, space))?.into_iter().filter(|(device, _)| !rule.lets_write(*device));
    let breach = |(device, edited): (DeviceId, Edited)| {
        let operations = Vec::from_iter(edited.latest.map(|origin| origin.id));
        Breach::new(&(device, edited), device, operations, json!({"collection": collection, "id": id}))
    };
    Ok(barred.map(breach).collect())
}

/// A settlement by a barred device is a breach in its turn. Otherwise a modified client could hide its own.
pub(super) fn judge_settlements(db: &Db, space: SpaceRef, rule: &InForce) -> Result<Vec<Breach>> {
    let mut breaches = Vec::new();
    for apology in apologies::settled_under(db, space, &rule.name)? {
        let settlement = claims::winner(&db.sql, space, Dot::of_uniquifier(&settling_uniquifier(apology)))?;
        let barred = settlement.map(|(_, by)| by).filter(|by| !rule.lets_write(by.device));
        breaches
            .extend(barred.map(|by| Breach::new(&(apology, by), by.device, vec![by.id], json!({"settled": apology}))));
    }
    Ok(breaches)
}
