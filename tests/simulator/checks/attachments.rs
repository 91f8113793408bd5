//! Attachments are kept while they are needed, reach whoever asks, and go when nothing names them.

use std::collections::BTreeSet;

use serde_json::Value;
use triplicate::{Attachment, FetchAhead, Role, Space};
use triplicate_merge::attachment::{id_and_key, named_in};
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::membership::Roster;
use triplicate_relay::storage::pieces::Pieces;
use triplicate_replica::Statements;
use triplicate_tests::simulation;

use crate::attachments::shown;
use crate::deed::Deed;
use crate::history::Fate;
use crate::network::Lane;
use crate::view;
use crate::world::World;

/// Longer than a transfer is ever put off.
const LONGEST_REST: u64 = 3_700_000;
/// Longer than a fetch can take, with a member refilling the relay.
const LONGEST_FETCH: u64 = 90_000;

fn id_of(attachment: &Attachment) -> AttachmentId {
    id_and_key(attachment).0
}

/// How many of its pieces a device really has, whatever its row says.
pub fn pieces_on(space: &Space, id: AttachmentId) -> u32 {
    let sql = "select count(*) from triplicate__pieces where id = ?";
    simulation::database(space.store(), |database| database.value(sql, [id.0])).unwrap().unwrap()
}

fn is_whole_on(space: &Space, id: AttachmentId) -> bool {
    pieces_on(space, id) == id.pieces()
}

/// The attachments that an app can still get at: shown, hidden by a conflict, or restorable.
fn reachable(space: &Space) -> BTreeSet<AttachmentId> {
    let rows = ["records", "conflicts", "deleted"]
        .map(|view| space.query(&format!("select * from triplicate_{view} where collection = 'files'"), ()).unwrap());
    let json = Value::from_iter(rows.iter().flat_map(|rows| rows.to_json())).to_string().replace('\\', "");
    named_in(json.as_bytes()).collect()
}

fn ids_where(space: &Space, condition: &str) -> Vec<AttachmentId> {
    let ids = view::rows::<String>(space, &format!("select id from triplicate_attachments where {condition}"));
    ids.iter().map(|id| id.parse().unwrap()).collect()
}

impl World {
    /// How many of its pieces the relay has.
    fn pieces_on_relay(&self, id: AttachmentId) -> u32 {
        let lacking = self.relays.last().unwrap().database.pieces.settle(self.space_id(), id).unwrap();
        id.pieces() - lacking.iter().map(|range| range.end - range.start).sum::<u32>()
    }

    pub fn has_had(&self, events: &[&str]) -> bool {
        events.iter().any(|event| self.tally.contains_key(event))
    }

    /// Whether a trim can have found it dead before something named it again, which is the design's limit.
    fn may_have_died(&self, id: AttachmentId) -> bool {
        // All empty ones have one id, so attaching a second names the first again.
        let names_it = |deed: &Deed| matches!(deed, Deed::Attach(_, it) | Deed::Reattach(_, it) if id_of(it) == id);
        let is_named_again = self.history.works.iter().filter(|work| names_it(&work.deed)).count() > 1;
        self.has_had(&["trim"]) && (self.history.has_forks || is_named_again)
    }

    /// A snapshot keeps what a deleted record had even once that is written anew, when no view shows it any more.
    fn may_be_in_deleted(&self, id: AttachmentId) -> bool {
        let deeds = || self.history.works.iter().map(|work| &work.deed);
        let is_deleted = |of| deeds().any(|it| matches!(it, Deed::Detach { record, erases: false } if record == of));
        deeds().any(
            |it| matches!(it, Deed::Attach(to, file) | Deed::Reattach(to, file) if id_of(file) == id && is_deleted(to)),
        )
    }

    /// An author has what it attached until a trim finds that dead. If its app lets it go, the relay has it.
    pub fn check_keeps_its_own(&self, device: usize) {
        let space = self.space(device);
        let (reachable, has_let_go) = (reachable(&space), self.devices[&device].memory.has_let_own_go);
        let has_trim = simulation::roster(&space).unwrap().trims().next().is_some();
        for work in self.history.works.iter().filter(|work| (work.device, work.fate) == (device, Fate::Acknowledged)) {
            let Deed::Attach(_, attachment) = &work.deed else { continue };
            let id = id_of(attachment);
            let is_needed = !has_trim || (reachable.contains(&id) && !self.may_have_died(id));
            let is_released = self.has_had(&["trim"]) && self.history.promised.contains(&id);
            let is_with_relay = self.pieces_on_relay(id) == id.pieces()
                || (self.history.has_forks && self.history.promised.contains(&id))
                || is_released;
            let is_kept = is_whole_on(&space, id) || (has_let_go && is_with_relay);
            assert!(is_kept || !is_needed, "device {device} lost what it attached: {work:?}");
        }
    }

    /// What is still wrong on a member, though perhaps only until an errand has rested.
    fn arrears(&self, device: usize, roster: &Roster) -> Option<String> {
        let space = self.space(device);
        let (policy, owed) = (space.store().attachment_policy().unwrap(), ids_where(&space, "uploaded_bytes not null"));
        let uncommitted = ids_where(&space, "state = 'uncommitted'");
        // A demoted author keeps what the relay will no longer take.
        let is_demoted = self.role_in(roster, device) < Some(Role::Writer);
        let is_stranded = |id| is_demoted && ids_where(&space, "own").contains(id);
        let is_held_up = super::shows_held_work(&space.status().unwrap());
        if let Some(id) = owed.iter().find(|id| !uncommitted.contains(id) && !is_stranded(id) && !is_held_up) {
            return Some(format!("still owes the relay {id}"));
        }
        let has_room = policy.fetch_ahead == FetchAhead::Always && policy.cache_bytes >= 1 << 30;
        let is_left =
            |id: &AttachmentId| id.size() > 0 && self.pieces_on_relay(*id) == id.pieces() && !is_whole_on(&space, *id);
        shown(&space).iter().map(id_of).find(|id| has_room && is_left(id)).map(|id| format!("never fetches {id} ahead"))
    }

    pub fn check_attachments(&mut self, members: &[usize], roster: &Roster) {
        let devices = Vec::from_iter(self.devices.keys().copied());
        for &device in &devices {
            for reading in std::mem::take(&mut self.device(device).process.readings) {
                let id = id_of(&reading.attachment);
                let is_stuck = members.contains(&device) && self.pieces_on_relay(id) == id.pieces();
                assert!(!is_stuck, "device {device} waits for {id}, which the relay has");
            }
            self.after_step(device);
        }
        if members.iter().any(|device| self.arrears(*device, roster).is_some()) {
            self.count(0, "long rest");
            self.run_for(LONGEST_REST);
        }
        self.drain();
        for &device in members {
            self.arrears(device, roster).inspect(|arrears| panic!("device {device} {arrears}"));
            self.check_is_quiet(device);
        }
        for &device in &devices {
            self.check_keeps_its_own(device);
            self.check_cache(device);
        }
        for &device in members {
            for attachment in shown(&self.space(device)) {
                self.check_can_fetch(device, &attachment, members, roster);
            }
        }
        self.drain();
        members.iter().for_each(|device| self.check_cache(*device));
    }

    /// Only an errand that the app is shown to be stuck is a reason to stay connected.
    fn check_is_quiet(&self, device: usize) {
        let is_connected = self.open_link(device, self.relays.len() - 1, Lane::Attachments).is_some();
        let has_reason = !ids_where(&self.space(device), "problem not null").is_empty();
        assert!(!is_connected || has_reason, "device {device} keeps a connection with nothing to carry");
    }

    /// The view is true, and the cache fits. One that could not shrink for a full disk does so after its next transfer.
    fn check_cache(&self, device: usize) {
        let space = self.space(device);
        for id in ids_where(&space, "size > 0 and local_bytes = size") {
            assert!(is_whole_on(&space, id), "device {device} takes {id} for whole");
        }
        for id in ids_where(&space, "size > 1 and local_bytes = 0") {
            // The first piece only lists the others.
            assert!(pieces_on(&space, id) <= 1, "device {device} has pieces of {id} that it does not count");
        }
        let policy = space.store().attachment_policy().unwrap();
        let sql = "select total(local_bytes) from triplicate_attachments where uploaded_bytes is null and own <= ?";
        let cached = space.query(sql, policy.evict_own).unwrap().parse::<f64>().unwrap()[0] as u64;
        assert!(
            cached <= policy.cache_bytes || self.has_had(&["full disk"]),
            "device {device} caches {cached} bytes, against {policy:?}"
        );
    }

    fn check_can_fetch(&mut self, device: usize, attachment: &Attachment, members: &[usize], roster: &Roster) {
        let id = id_of(attachment);
        let is_on_relay = self.pieces_on_relay(id) == id.pieces();
        let must_be_there = self.history.promised.contains(&id) && !self.history.has_forks && !self.may_have_died(id);
        assert!(is_on_relay || !must_be_there, "the relay has lost {id}, which device {device} shows");
        // The relay takes a reader's copy only for another device.
        let can_give = |holder: usize| {
            let (space, may_write) = (self.space(holder), self.role_in(roster, holder) >= Some(Role::Writer));
            is_whole_on(&space, id)
                && reachable(&space).contains(&id)
                && !super::shows_held_work(&space.status().unwrap())
                && !super::shows_held_attachment(&space.status().unwrap())
                && (may_write || self.id(holder) != self.id(device))
        };
        if !is_on_relay && !members.iter().copied().any(can_give) {
            return self.count(device, "missing attachment");
        }
        let (failures, end) = (self.tally.get("failed read").copied(), self.now() + LONGEST_FETCH);
        for range in [self.part_of(attachment), 0..u64::MAX] {
            self.start_reading(device, attachment, Some(range));
        }
        while !self.devices[&device].process.readings.is_empty() && self.step_before(end) {}
        let has_read =
            self.devices[&device].process.readings.is_empty() && self.tally.get("failed read").copied() == failures;
        assert!(has_read, "device {device} cannot fetch {id}");
        if !is_on_relay {
            self.count(device, "fetch that the relay lacked");
        }
    }

    /// Follows a trim that covers everything, and that every member has taken in.
    pub fn check_attachments_are_freed(&mut self, admin: usize, members: &[usize]) {
        // The relay's upkeep finishes a deletion that a failed write stopped.
        let (space, now) = (self.space_id(), self.now());
        let now = now.saturating_add_signed(self.relay().clock_ahead + self.relay().skipped);
        while self.relay().nodes[0].sweep(space, now).unwrap() {}
        let reachable = reachable(&self.space(admin));
        let attached = self.history.works.iter().filter_map(|work| match &work.deed {
            Deed::Attach(_, attachment) => Some(id_of(attachment)),
            _ => None,
        });
        for id in Vec::from_iter(attached.filter(|id| !reachable.contains(id) && !self.may_be_in_deleted(*id))) {
            for &device in members {
                // One that no operation there names waits for its operation, or is in the cache.
                let sql = "select exists (select 1 from triplicate__attachments where id = ? and standing = 'loose')";
                let space = self.space(device);
                let is_loose = simulation::database(space.store(), |it| it.value(sql, [id.0])).unwrap().unwrap();
                assert!(is_loose || pieces_on(&space, id) == 0, "device {device} keeps {id}, which nothing names");
            }
            // Only an admin that saw it named can release it, and does so once.
            let may_be_forgotten =
                self.history.has_forks || self.has_had(&["set role", "removal", "leave", "lost device", "lock-out"]);
            match self.pieces_on_relay(id) {
                0 if self.history.promised.contains(&id) => self.count(admin, "attachment freed"),
                0 => {}
                _ if may_be_forgotten => self.count(admin, "attachment left on the relay"),
                _ => panic!("the relay keeps {id}, which nothing names"),
            }
        }
    }
}
