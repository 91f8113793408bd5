//! Which lock-outs a device knew of when it sealed each batch.

use std::collections::{BTreeMap, BTreeSet};

use triplicate::DeviceId;
use triplicate::internals::client;
use triplicate_protocol::batch::Batch;
use triplicate_protocol::ids::{BatchId, EpochId};
use triplicate_protocol::membership::Roster;
use triplicate_replica::Statements;

use crate::world::World;

#[derive(Default)]
pub struct Sealing {
    /// The devices that each one knew to be locked out, after its last step.
    known: BTreeMap<usize, BTreeSet<DeviceId>>,
    seen: BTreeSet<BatchId>,
    /// Each locked-out device, with a key that it must not have, and a batch that was sealed with that.
    pub secrets: BTreeMap<(DeviceId, EpochId), BatchId>,
}

fn locked_out(roster: &Roster) -> impl Iterator<Item = DeviceId> {
    roster.members().iter().filter(|(_, member)| member.is_locked_out).map(|(device, _)| *device)
}

impl World {
    /// Follows every step, so the first device to be seen with a batch is the one that has just sealed it.
    pub fn watch_sealing(&mut self, device: usize) {
        let store = self.store(device);
        let replica = &client(&store).replica;
        let Some(trust) = self.shared.and_then(|space| replica.trust(space).ok()) else { return };
        let mut known = BTreeSet::from_iter(locked_out(&trust.roster));
        // One that is locked out itself is a thief, and keeps no secret.
        let home = self.home(device).filter(|home| home.roster.owner(store.device()).is_some());
        known.extend(home.iter().flat_map(|home| locked_out(&home.roster)));
        let (space, sealing) = (self.space_id(), &mut self.people.sealing);
        let knew = sealing.known.insert(device, known).unwrap_or_default();
        let watch = replica.read_space(space, |sql, space| {
            let own = "select id, bytes from triplicate__batches where space = ? and author = ?";
            sql.all(own, (space.row, store.device().0), |row| {
                if sealing.seen.insert(BatchId(row.get(0)?)) {
                    let batch = Batch::parse(row.get(1)?)?;
                    // A confirmation is stored here only when the relay has taken it, long after it was sealed.
                    let kept_from = knew.iter().filter(|_| batch.header().condition.is_none());
                    sealing.secrets.extend(kept_from.map(|lost| ((*lost, batch.header().epoch), batch.id())));
                }
                Ok(())
            })
        });
        watch.unwrap();
    }
}
