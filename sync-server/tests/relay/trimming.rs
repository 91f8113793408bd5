//! Trims where the clock, the failures or the files are the test's own.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde_bytes::ByteBuf;
use triplicate_protocol::batch::Batch;
use triplicate_protocol::crypto::Identity;
use triplicate_protocol::ids::Tag;
use triplicate_protocol::membership::{Action, Entry, Role};
use triplicate_protocol::wire::{Cursor, Offer, Open, Reply, Request, SpaceReply, SpaceRequest};
use triplicate_relay::Limits;
use triplicate_relay::machine::Session;
use triplicate_relay::storage::{Access, SpaceState, Storage};

use crate::support::{BareRelay, Client, Site, Snapshot, TestSpace, WEEK_MS, creating, empty_open, wait_until};

struct Rig {
    relay: BareRelay,
    session: Session,
    space: TestSpace,
    now_ms: u64,
}

impl Rig {
    fn new(space: TestSpace) -> Self {
        let relay = BareRelay::new(Limits::default());
        let mut rig = Self { session: relay.login(&space.admin), relay, space, now_ms: 1_000 };
        rig.ask(SpaceRequest::Open(creating(rig.space.entries())));
        rig
    }

    fn ask(&mut self, request: SpaceRequest) -> Vec<SpaceReply> {
        let output = self.session.handle(Request::Space(self.space.id, request), self.now_ms);
        assert_eq!(output.storage_error, None);
        output.replies.into_iter().map(|it| if let Reply::Space(_, it) = it { it } else { panic!("{it:?}") }).collect()
    }

    fn reopen(&mut self, device: &Identity, received: Cursor) -> Vec<SpaceReply> {
        self.session = self.relay.login(device);
        self.ask(SpaceRequest::Open(Open { received, ..empty_open() }))
    }

    fn push(&mut self, batches: &[Batch]) -> Cursor {
        let offers = batches.iter().map(|it| Offer { batch: ByteBuf::from(it.bytes()), refill: false });
        self.ask(SpaceRequest::Push(offers.collect()));
        self.state().head
    }

    fn amend(&mut self, entry: &Entry) {
        self.ask(SpaceRequest::Amend { entries: vec![ByteBuf::from(entry.bytes())], condition: None });
    }

    /// Uploads a trim of all that there is, with a week's grace.
    fn trim(&mut self) -> Snapshot {
        let head = self.state().head;
        let snapshot = Snapshot::new(&mut self.space, head, WEEK_MS, &[]);
        self.amend(&snapshot.entry);
        self.push(&snapshot.chunks);
        snapshot
    }

    fn storage(&self) -> &dyn Storage {
        &*self.relay.storage
    }

    fn state(&self) -> SpaceState {
        self.storage().transact(Access::Read, self.space.id, |tables| tables.state()).unwrap().unwrap()
    }
}

#[test]
fn the_grace_runs_from_the_last_chunk_and_the_machine_notices_its_end() {
    for is_reopened in [false, true] {
        let mut rig = Rig::new(TestSpace::new());
        let admin = rig.space.admin.clone();
        let [early, head] = [(); 2].map(|()| rig.push(&[rig.space.batch(&admin)]));
        let snapshot = Snapshot::new(&mut rig.space, head, WEEK_MS, &[]);
        rig.amend(&snapshot.entry);
        for chunk in snapshot.chunks.chunks(1).chain([&snapshot.chunks[..]]) {
            rig.now_ms += WEEK_MS - 1;
            rig.push(chunk);
        }
        assert!(matches!(rig.ask(SpaceRequest::Probe(0))[..], [SpaceReply::Head(..)]));

        rig.now_ms += 1;
        let replies = if is_reopened { rig.reopen(&admin, early) } else { rig.ask(SpaceRequest::Probe(0)) };
        let [.., SpaceReply::Trimmed(progress), last] = &replies[..] else { panic!("{replies:?}") };
        assert!(matches!(last, SpaceReply::Head(..) | SpaceReply::Opened { diverged: true, .. }), "{last:?}");
        assert_eq!((progress.dropped, rig.state().batches), (Some(snapshot.id()), 2));
    }
}

#[test]
fn history_stays_while_the_snapshot_does_not_count() {
    let mut space = TestSpace::new();
    let (maker, other) = (space.admin.clone(), space.enrol(Role::Admin));
    let mut rig = Rig::new(space);
    rig.push(&[rig.space.batch(&other)]);
    let snapshot = rig.trim();
    rig.reopen(&other, Cursor::default());
    rig.space.admin = other;
    let removal = rig.space.set_role(&maker, None);
    rig.amend(&removal);
    let vouch = rig.space.act(Action::Vouch { device: maker.device(), batches: snapshot.chunk_ids() });
    for expected in [3, 2] {
        rig.now_ms += WEEK_MS;
        rig.ask(SpaceRequest::Probe(0));
        assert_eq!(rig.state().batches, expected);
        rig.amend(&vouch);
    }
}

#[test]
fn a_cursor_that_packs_hide_during_the_grace_still_bounds_the_drop() {
    let mut rig = Rig::new(TestSpace::new());
    let (admin, id) = (rig.space.admin.clone(), rig.space.id);
    rig.push(&[rig.space.batch(&admin)]);
    let [up_to, _] = [0, 1].map(|number| rig.push(&[rig.space.packable(&admin, 1, number, 40)]));
    let snapshot = Snapshot::new(&mut rig.space, up_to, WEEK_MS, &[]);
    rig.amend(&snapshot.entry);
    rig.push(&snapshot.chunks);
    rig.push(&[rig.space.pack(&admin, &[(1, 0, 1)])]);
    // As happens 65,536 batches later.
    rig.storage().write(id, &mut |it| it.execute("DELETE FROM replaced_cursors", &[])).unwrap();
    assert_eq!(rig.ask(SpaceRequest::List(up_to)), [SpaceReply::Diverged]);

    rig.now_ms += WEEK_MS;
    assert!(matches!(rig.ask(SpaceRequest::List(up_to)).last(), Some(SpaceReply::Listing(ids)) if ids.len() == 3));
    assert_eq!(rig.state().batches, 3);
}

#[test]
fn verify_notices_a_waiting_trim_whose_chunks_are_lost() {
    let (site, mut space) = (Site::start(), TestSpace::new());
    let mut admin = Client::create(&site.link(), &space);
    Snapshot::new(&mut space, Cursor::default(), WEEK_MS, &[]).upload(&mut admin);
    let database = rusqlite::Connection::open(site.config.data_dir.join("relay.sqlite")).unwrap();
    database.execute("delete from batches where position = 1", []).unwrap();
    let problems = site.operator().verify(space.id).unwrap();
    assert!(problems.iter().any(|problem| problem.contains("lacks chunks")), "{problems:?}");
}

#[test]
fn dropping_can_stop_after_any_step_and_another_process_finishes_it() {
    let mut rig = Rig::new(TestSpace::new());
    let (admin, id) = (rig.space.admin.clone(), rig.space.id);
    let tags: Vec<Tag> = (0..3000_u128).map(|number| Tag(number.to_be_bytes())).collect();
    rig.push(&[rig.space.seal(&admin, 40, |header| header.tags = tags.clone())]);
    rig.push(&[(); 5].map(|()| rig.space.seal(&admin, 2 << 20, |_| {})));
    let snapshot = rig.trim();
    rig.now_ms += WEEK_MS;
    assert_eq!(rig.storage().due_spaces(rig.now_ms - 1).unwrap(), []);

    let mut stops = Vec::new();
    while rig.storage().due_spaces(rig.now_ms).unwrap() == [id] {
        let steps = AtomicUsize::new(0);
        rig.relay.node.drop_history(id, rig.now_ms, || steps.fetch_add(1, Relaxed) == 0).unwrap();
        stops.push(rig.relay.storage.snapshot().unwrap());
    }
    let finished = rig.state();
    assert_eq!((stops.len(), finished.batches, &finished.trims.dropped[..]), (5, 2, &[snapshot.id()][..]));
    // Even one whose clock is behind.
    rig.now_ms = 0;
    for stop in stops {
        rig.relay = BareRelay::new(Limits::default());
        rig.relay.storage.restore(&stop).unwrap();
        rig.reopen(&admin, Cursor::default());
        assert_eq!(rig.state(), finished);
        let has_tag = rig.storage().transact(Access::Read, id, |tables| tables.is_tagged_after(tags[2999], 0));
        assert_eq!(has_tag, Ok(false));
    }
}

#[test]
fn dropped_batches_leave_the_files_once_no_reader_needs_them() {
    let (site, mut space, other) = (Site::start(), TestSpace::new(), TestSpace::new());
    let (mut admin, mut neighbour) = (Client::create(&site.link(), &space), Client::create(&site.link(), &other));
    let mut marks = Vec::new();
    for size in [40, 700, 3000, 100_000].repeat(25) {
        let batch = space.seal(&space.admin, size, |_| {});
        admin.push(&batch).unwrap();
        neighbour.push(&other.batch(&other.admin)).unwrap();
        let bytes = batch.bytes();
        marks.extend([bytes.len() / 2, bytes.len() - 16].map(|at| <[u8; 16]>::try_from(&bytes[at..at + 16]).unwrap()));
    }
    marks.sort();
    let path = |name: &str| site.config.data_dir.join(name);
    let files = || ["relay.sqlite", "relay.sqlite-wal"].map(|name| std::fs::read(path(name)).unwrap()).concat();
    let found = || files().windows(16).filter(|it| marks.binary_search_by(|mark| mark[..].cmp(it)).is_ok()).count();

    let backup = rusqlite::Connection::open(path("relay.sqlite")).unwrap();
    backup.execute_batch("begin; select count(*) from batches").unwrap();
    let snapshot = Snapshot::new(&mut space, admin.head(), 0, &[]);
    snapshot.upload(&mut admin);
    assert_eq!(admin.progress().dropped, Some(snapshot.id()));
    assert!(found() > 100);

    backup.execute_batch("rollback").unwrap();
    wait_until("the log is emptied", || path("relay.sqlite-wal").metadata().unwrap().len() == 0);
    assert_eq!(found(), 0);
    assert!(files().len() < 200_000, "{}", files().len());
}
