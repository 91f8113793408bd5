//! Trimming changes no state, and erasing leaves no copy.

use std::collections::BTreeSet;

use serde_json::Value;
use triplicate::internals::client;
use triplicate::{Role, Space};
use triplicate_merge::snapshot::{self, Summary};
use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::membership::Roster;
use triplicate_replica::journal::batches;
use triplicate_replica::{Statements, snapshots};
use triplicate_sync::TrimRequest;
use triplicate_tests::simulation;

use crate::deed::{Deed, draft_mark, secret};
use crate::device::Process;
use crate::disk::Image;
use crate::history::Key;
use crate::world::World;

/// All that an app can see of the state, but for the text whose past is forgotten.
const VIEWS: [&str; 8] = [
    "select * from triplicate_records where collection <> 'drafts' order by collection, id",
    "select * from triplicate_deleted order by collection, id",
    "select * from triplicate_conflicts where collection <> 'drafts' order by id",
    "select * from triplicate_pools order by pool",
    "select operation, pool, kind, amount, state from triplicate_ledger order by 1, 2, 3, 4",
    "select seat, holder from triplicate_seats order by seat",
    "select * from triplicate_numbers order by number, operation",
    "select id, status, operations, amount, message from triplicate_apologies where status <> 'withdrawn' order by id",
];

fn shown(space: &Space, sql: &str) -> Vec<Value> {
    space.query(sql, ()).unwrap().to_json()
}

/// Every row of those views, and of the drafts, for saying how two states differ.
pub fn state_of(space: &Space) -> BTreeSet<String> {
    VIEWS.iter().flat_map(|sql| shown(space, &sql.replace("'drafts'", "''"))).map(|row| row.to_string()).collect()
}

/// What the records and conflicts of a collection hold, as text.
fn readable(space: &Space, collection: &str) -> String {
    let records = shown(space, &format!("select data from triplicate_records where collection = '{collection}'"));
    let hidden = shown(space, &format!("select other from triplicate_conflicts where collection = '{collection}'"));
    Value::from([records, hidden].concat()).to_string()
}

fn open(space: &Space, bytes: &[u8]) -> Vec<u8> {
    let trust = client(space.store()).replica.trust(space.id()).unwrap();
    trust.open(&Batch::parse(bytes.to_vec()).unwrap()).unwrap_or_default()
}

impl World {
    /// The summaries of a device's snapshots, and of all that those were made from.
    fn lineage(&self, space: &Space) -> Vec<Summary> {
        let (roster, adopted) =
            (simulation::roster(space).unwrap(), simulation::write(space, snapshots::adopted).unwrap());
        let (mut waiting, mut summaries) = (Vec::from_iter(adopted.0.iter().map(|it| it.entry)), Vec::new());
        while let Some(trim) = waiting.pop().map(|entry| roster.trim(entry).unwrap()) {
            let chunks =
                trim.chunks.iter().map(|id| triplicate::Result::<_>::Ok(open(space, &self.history.archive[id])));
            summaries.push(snapshot::summary_of(chunks).unwrap());
            waiting.extend(&trim.bases);
        }
        summaries
    }

    /// Compares a device with a copy of it that has, in place of its snapshots, every batch that ever went into them.
    pub fn check_against_untrimmed(&mut self, device: usize) {
        let space = self.space(device);
        let lineage = self.lineage(&space);
        if lineage.is_empty() {
            return;
        }
        let (image, ahead) = (Image::of(space.store()), self.device(device).clock_ahead.clone());
        let copy = Process::start(Some(image), false, self.dice.bytes(), &self.clock, &ahead);
        let oracle = copy.store.space(space.id()).unwrap();
        let is_source = |id| lineage.iter().any(|summary| summary.sources.contains(&snapshot::source(id)));
        simulation::write(&oracle, |db, space| {
            db.sql.execute_batch(
                "delete from triplicate__snapshots; delete from triplicate__log; delete from triplicate__stretches;
                 delete from triplicate__batches where is_named is not null; update triplicate__spaces set revision = revision + 1",
            )?;
            for (id, bytes) in self.history.archive.iter().filter(|(id, _)| is_source(**id)) {
                if batches::row_of(&db.sql, space, *id)?.is_none() {
                    let author = Batch::parse(bytes.clone()).unwrap().header().author;
                    let sql = "insert into triplicate__batches (space, id, author, bytes) values (?, ?, ?, ?)";
                    db.sql.run(sql, (space.row, id.0, author.0, bytes))?;
                }
            }
            Ok(())
        })
        .unwrap();
        copy.store.rebuild().unwrap();
        for sql in VIEWS {
            assert_eq!(shown(&space, sql), shown(&oracle, sql), "trimming changed device {device}: {sql}");
        }
        if lineage.iter().all(|summary| summary.closed.is_empty()) {
            assert_eq!(
                space.digest().unwrap(),
                oracle.digest().unwrap(),
                "trimming changed the digest of device {device}"
            );
        }
        let forks = simulation::write(&space, snapshots::adopted).unwrap().0.len();
        self.count(device, if forks > 1 { "joined snapshots compared" } else { "snapshot compared" });
    }

    /// Whatever was typed in a text that is then forgotten is in it or in a conflict, while its author is there to say.
    pub fn check_drafts(&self, witness: usize, holds: &BTreeSet<Key>, roster: &Roster) {
        let readable = readable(&self.space(witness), "drafts");
        let is_one_line =
            roster.trims().zip(roster.trims().skip(1)).all(|((last, _), (_, next))| next.bases == [last.id()]);
        for work in
            self.history.works.iter().filter(|work| matches!(work.deed, Deed::Draft) && holds.contains(&work.key))
        {
            let author = &roster.members()[&work.author];
            let has_had_one_role = !self.has_had(&["set role"])
                && author.invites.len() < 2
                && !(author.person.is_some() && self.has_had(&["removal", "leave"]));
            let can_say = self.role_in(roster, work.device) >= Some(Role::Writer) && has_had_one_role;
            let is_calm = !self.history.has_forks
                && !self.history.has_copies
                && !self.tally.contains_key("lost device")
                && is_one_line;
            assert!(
                readable.contains(draft_mark(work.key)) || !(can_say && is_calm),
                "typing was lost by forgetting: {work:?}"
            );
        }
    }

    /// After one more trim, no secret that has stopped showing is left in any batch, and no erasure waits for a member
    /// that is still there.
    pub fn check_erasing_ends(&mut self) {
        let (id, devices) = (self.space_id(), Vec::from_iter(self.devices.keys().copied()));
        let roster = self.relay().roster(id);
        let members = Vec::from_iter(devices.into_iter().filter(|device| self.role_in(&roster, *device).is_some()));
        let is_sound = |device: &usize| self.space(*device).status().unwrap().up_to_date;
        let admin = members.iter().copied().find(|device| self.role_in(&roster, *device) == Some(Role::Admin));
        let has_waste = self.tally.contains_key("erase") || (self.has_trims && self.tally.contains_key("attach"));
        let Some(admin) = admin.filter(|_| has_waste && members.iter().all(is_sound)) else {
            return;
        };
        self.start_trim(admin, TrimRequest { is_now: true, is_forced: false });
        self.drain();
        self.finish();
        if self.has_attachments {
            self.check_attachments_are_freed(admin, &members);
        }
        let (space, readable) = (self.space(admin), readable(&self.space(admin), "secrets"));
        let confided = self.history.works.iter().filter(|work| matches!(work.deed, Deed::Confide(_)));
        let gone = Vec::from_iter(confided.map(|work| secret(work.key)).filter(|secret| !readable.contains(secret)));
        let mut batches = self.relay().read(id, |tables| tables.bodies(0, i64::MAX as u64));
        let present = BTreeSet::from_iter(members.iter().map(|device| self.id(*device)));
        for device in members {
            batches.extend(simulation::stored_batches(&self.space(device)).unwrap());
            for erasure in self.space(device).erasures().unwrap() {
                let waits = erasure.awaits_trim
                    || erasure.awaits_relay
                    || erasure.devices.iter().any(|it| present.contains(it));
                assert!(!waits, "on device {device}, an erasure does not end: {erasure:?}");
            }
        }
        for batch in batches {
            let (payload, batch) =
                (String::from_utf8_lossy(&open(&space, &batch)).into_owned(), Batch::parse(batch).unwrap());
            let kind = if batch.header().kind == Kind::Chunk { "chunk" } else { "batch" };
            assert!(gone.iter().all(|secret| !payload.contains(secret)), "the {kind} {batch:?} still has a secret");
        }
        self.count(admin, "erasing ended");
    }
}
