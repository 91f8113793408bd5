//! What the database keeps of attachments, on a clock of the test's own: bounds on rows, and deletions that are cut short.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::membership::Role;
use triplicate_protocol::wire::AttachmentRequest::{self, Get, Offer, Release};
use triplicate_protocol::wire::{AttachmentReply, Cursor, Reason, Reply, Request, SpaceRequest};
use triplicate_relay::machine::Session;
use triplicate_relay::storage::pieces::{Memory, Pieces};
use triplicate_relay::storage::{Access, Sqlite, Storage, Tables, Work};
use triplicate_relay::{Limits, StorageError};

use crate::support::{BareRelay, Sealed, TestSpace, creating, device, invented};

const HOUR_MS: u64 = 3_600_000;

/// A store at which deleting stops, as it does at a kill.
#[derive(Default)]
struct Stubborn {
    memory: Memory,
    keeps_everything: AtomicBool,
}

impl Pieces for Stubborn {
    fn put(&self, space: SpaceId, id: AttachmentId, piece: u32, bytes: Vec<u8>) -> Result<(), StorageError> {
        self.memory.put(space, id, piece, bytes)
    }

    fn get(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<Option<Vec<u8>>, StorageError> {
        self.memory.get(space, id, piece)
    }

    fn discard(&self, space: SpaceId, id: AttachmentId, piece: u32) -> Result<(), StorageError> {
        self.memory.discard(space, id, piece)
    }

    fn settle(&self, space: SpaceId, id: AttachmentId) -> Result<Vec<Range<u32>>, StorageError> {
        self.memory.settle(space, id)
    }

    fn remove(&self, space: SpaceId, ids: &[AttachmentId]) -> Result<(), StorageError> {
        match self.keeps_everything.load(SeqCst) {
            true => Err(StorageError::Unavailable("planted".into())),
            false => self.memory.remove(space, ids),
        }
    }

    fn remove_space(&self, space: SpaceId) -> Result<(), StorageError> {
        self.memory.remove_space(space)
    }
}

/// A database that other nodes might be using.
struct Shared(Arc<Sqlite>);

impl Storage for Shared {
    fn read(&self, work: Work<'_>) -> Result<(), StorageError> {
        self.0.read(work)
    }

    fn write(&self, space: SpaceId, work: Work<'_>) -> Result<(), StorageError> {
        self.0.write(space, work)
    }

    fn is_shared(&self) -> bool {
        true
    }
}

struct Scene {
    relay: BareRelay,
    pieces: Arc<Stubborn>,
    space: TestSpace,
    admin: Session,
}

fn ask(session: &mut Session, space: SpaceId, request: AttachmentRequest) -> Result<AttachmentReply, Reason> {
    match session.handle(Request::Attachment(space, request), 0).replies.pop() {
        Some(Reply::Attachment(AttachmentReply::Refused(refusal))) => Err(refusal.reason),
        Some(Reply::Attachment(reply)) => Ok(reply),
        other => panic!("{other:?}"),
    }
}

fn release(ids: impl IntoIterator<Item = AttachmentId>) -> AttachmentRequest {
    Release { ids: ids.into_iter().collect(), seen: Cursor::default() }
}

impl Scene {
    fn new(space: TestSpace, limits: Limits) -> Self {
        Self::through(|storage| storage, space, limits)
    }

    fn through(wrap: fn(Arc<Sqlite>) -> Arc<dyn Storage>, space: TestSpace, limits: Limits) -> Self {
        let pieces = Arc::new(Stubborn::default());
        let relay = BareRelay::with_stores(limits, pieces.clone(), wrap);
        let mut admin = relay.login(&space.admin);
        admin.handle(Request::Space(space.id, SpaceRequest::Open(creating(space.entries()))), 0);
        Self { relay, pieces, space, admin }
    }

    fn ask(&mut self, request: AttachmentRequest) -> Result<AttachmentReply, Reason> {
        ask(&mut self.admin, self.space.id, request)
    }

    fn upload(&mut self, sealed: &Sealed) {
        sealed.all().into_iter().for_each(|piece| drop(self.ask(sealed.put(piece)).unwrap()));
    }

    fn read<T>(&self, look: impl FnOnce(&mut Tables<'_>) -> Result<T, StorageError>) -> T {
        (&*self.relay.storage as &dyn Storage).transact(Access::Read, self.space.id, look).unwrap()
    }

    /// Does what a server's upkeep would.
    fn sweep(&self, now_ms: u64) {
        for space in (&*self.relay.storage as &dyn Storage).spaces_to_sweep(now_ms).unwrap() {
            while self.relay.node.sweep(space, now_ms).unwrap() {}
        }
    }

    fn has(&self, sealed: &Sealed) -> bool {
        self.pieces.get(self.space.id, sealed.id, 1).unwrap().is_some()
    }
}

#[test]
fn invented_ids_make_a_bounded_number_of_rows_and_crowd_out_nobody_elses() {
    let mut space = TestSpace::new();
    let (reader, id) = (space.enrol(Role::Reader), space.id);
    let mut scene = Scene::new(space, Limits::default());
    let mut reader = scene.relay.login(&reader);
    assert_eq!(scene.ask(Get(invented(0), 0)), Ok(AttachmentReply::Absent));
    for number in 1..=1100 {
        assert_eq!(ask(&mut reader, id, Get(invented(number), 0)), Ok(AttachmentReply::Absent));
        scene.ask(Offer(invented(10_000 + number))).unwrap();
    }
    let rows = scene.read(|tables| tables.attachments(None, usize::MAX));
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| row.id)),
        Vec::from_iter([0].into_iter().chain(77..=1100).map(invented))
    );

    assert!(!scene.read(|tables| tables.lacks(0, 1024)).contains(&invented(0)));
    scene.ask(Get(invented(0), 0)).unwrap();
    assert_eq!(scene.read(|tables| tables.lacks(0, 1)), [invented(0)]);

    for round in 0..5 {
        scene.ask(release((0..1024).map(|number| invented(round * 1024 + number)))).unwrap();
    }
    assert_eq!(scene.read(|tables| tables.deletions(u64::MAX, usize::MAX)).len(), 4096);
    assert_eq!(scene.ask(release((0..1025).map(invented))), Err(Reason::TooLarge));
}

#[test]
fn changes_to_rows_and_a_strangers_requests_are_limited_in_rate() {
    let mut limits = Limits::default();
    limits.writes_per_second = Some(2);
    let mut scene = Scene::new(TestSpace::new(), limits);
    let answers = [0, 1, 2, 0].map(|number| scene.ask(Get(invented(number), 0)).err());
    assert_eq!(answers, [None, None, Some(Reason::Unavailable), None]);

    let mut stranger = scene.relay.login(&device());
    let reasons = Vec::from_iter((0..51).map(|_| ask(&mut stranger, scene.space.id, Get(invented(0), 0)).unwrap_err()));
    assert_eq!(reasons[49..], [Reason::NotMember, Reason::Unavailable]);
}

#[test]
fn a_deletion_that_was_cut_short_is_finished_before_the_id_is_used_again() {
    let (mut scene, [one, other]) = (Scene::new(TestSpace::new(), Limits::default()), [(); 2].map(|()| Sealed::new(1)));
    for sealed in [&one, &other] {
        scene.upload(sealed);
        scene.pieces.keeps_everything.store(true, SeqCst);
        scene.ask(release([sealed.id])).unwrap();
        assert!(scene.has(sealed));
        assert_eq!(scene.ask(Get(sealed.id, 1)), Ok(AttachmentReply::Absent));
        assert_eq!(scene.ask(sealed.put(0)), Err(Reason::Unavailable));
        scene.pieces.keeps_everything.store(false, SeqCst);
        if sealed.id == one.id {
            scene.sweep(0);
            assert!(!scene.has(sealed));
        }
    }
    scene.upload(&other);
    scene.sweep(HOUR_MS);
    assert!(scene.has(&other));
}

#[test]
fn a_deletion_that_another_node_may_be_at_is_left_to_it_for_a_time() {
    let mut scene = Scene::through(|storage| Arc::new(Shared(storage)), TestSpace::new(), Limits::default());
    let photo = Sealed::new(1);
    scene.upload(&photo);
    scene.pieces.keeps_everything.store(true, SeqCst);
    scene.ask(release([photo.id])).unwrap();
    scene.pieces.keeps_everything.store(false, SeqCst);
    assert_eq!(scene.ask(photo.put(0)), Err(Reason::Unavailable));
    assert!(scene.has(&photo));
    scene.sweep(HOUR_MS);
    assert!(!scene.has(&photo));
    scene.upload(&photo);
}

#[test]
fn a_piece_that_lands_after_its_release_is_deleted_later() {
    let (mut scene, photo) = (Scene::new(TestSpace::new(), Limits::default()), Sealed::new(1));
    scene.upload(&photo);
    scene.ask(release([photo.id])).unwrap();
    scene.pieces.put(scene.space.id, photo.id, 1, photo.pieces[1].clone()).unwrap();
    scene.sweep(HOUR_MS);
    assert!(!scene.has(&photo));
    assert_eq!(scene.read(|tables| tables.deletions(u64::MAX, 1)), []);
}
