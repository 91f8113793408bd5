//! Which batches still count of a device that may no longer write.

use std::collections::BTreeMap;

use triplicate_protocol::ids::{BatchId, DeviceId};
use triplicate_protocol::membership::{Action, Role, Roster};

use super::{Trust, membership};
use crate::journal::{batches, set_aside};
use crate::remotes::uploads;
use crate::spaces::SpaceRef;
use crate::statements::Statements;
use crate::{Db, Result, snapshots};

/// Leaves room in a message for the new key that goes with a removal.
const BATCHES_PER_ENTRY: usize = 400_000;

/// Makes the action that cuts `devices` off, given their batches that count and that a relay has had. If those are too many
/// for one entry, it returns one that vouches for some of them first.
pub(super) fn listing_work_of(
    db: &Db,
    space: SpaceRef,
    roster: &Roster,
    devices: &[DeviceId],
    cut_off: impl FnOnce(Vec<BatchId>) -> Action,
) -> Result<Action> {
    let mut work = Vec::new();
    if !devices.is_empty() {
        let keep = |_, id, author| work.extend(devices.contains(&author).then_some((author, id)));
        batches::each_that_counts(db, space, true, keep)?;
    }
    if work.len() > BATCHES_PER_ENTRY {
        work.retain(|(author, id)| !roster.is_accepted(*author, *id));
    }
    Ok(match work.get(BATCHES_PER_ENTRY) {
        Some(&(device, _)) => {
            let batches = work.iter().filter(|(author, _)| *author == device).map(|(_, id)| *id);
            Action::Vouch { device, batches: batches.take(BATCHES_PER_ENTRY).collect() }
        }
        None => cut_off(work.into_iter().map(|(_, id)| id).collect()),
    })
}

/// After a relay lost its tail, this device may have applied batches that a cut-off does not list. A writer vouches
/// for them; a reader cannot, and leaves them out until someone does.
pub(super) fn square(db: &mut Db, space: SpaceRef, trust: &Trust, can_vouch: bool) -> Result<bool> {
    // A batch is judged as it arrives, so only a change of membership can make one stop counting.
    let (roster, me, length) = (&trust.roster, db.device(), trust.roster.entries().len() as i64);
    if db.sql.value("select squared_at = ? from triplicate__spaces where space = ?", [length, space.row])? {
        return Ok(false);
    }
    // A cut-off leaves out what a snapshot covers, and that is about to go from here too.
    if snapshots::is_clearing(&db.sql, space)? || snapshots::is_any_unread(db, space, trust)? {
        return Ok(false);
    }
    uploads::refuse_own_work_left_out(db, space, 0..=i64::MAX)?;
    let is_cut_off =
        |device: DeviceId| device != me && roster.members().get(&device).is_some_and(|it| it.role < Some(Role::Writer));
    let mut left_out = BTreeMap::<DeviceId, Vec<BatchId>>::new();
    if roster.members().keys().copied().any(is_cut_off) {
        batches::each_that_counts(db, space, true, |_, id, author| {
            if is_cut_off(author) && !roster.counts(author, id) {
                left_out.entry(author).or_default().push(id);
            }
        })?;
    }
    match left_out.pop_first() {
        Some((device, mut batches)) if can_vouch => {
            batches.truncate(BATCHES_PER_ENTRY);
            membership::append_entry(db, space, &Action::Vouch { device, batches }, Vec::new()).map(|_| true)
        }
        Some((_, batches)) => set_aside::disallow(db, space, &batches).map(|()| true),
        None => db
            .sql
            .run("update triplicate__spaces set squared_at = ? where space = ?", [length, space.row])
            .map(|_| false),
    }
}
