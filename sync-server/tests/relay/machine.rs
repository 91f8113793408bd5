//! The state machine on its own, as a simulator drives it.

use serde_bytes::ByteBuf;
use triplicate_protocol::batch::Batch;
use triplicate_protocol::wire::{Cursor, Item, Offer, Open, Reason, Refusal, Reply, Request, SpaceReply, SpaceRequest};
use triplicate_relay::Limits;
use triplicate_relay::machine::Session;

use crate::support::{BareRelay, Client, Site, TestSpace, creating, device, empty_open, pull_after};

struct Rig {
    relay: BareRelay,
    session: Session,
    space: TestSpace,
}

impl Rig {
    fn new(limits: Limits) -> Self {
        let (relay, space) = (BareRelay::new(limits), TestSpace::new());
        let open = creating(space.entries());
        let mut rig = Self { session: relay.login(&space.admin), relay, space };
        assert!(matches!(rig.ask(SpaceRequest::Open(open), 0), SpaceReply::Opened { .. }));
        rig
    }

    fn ask(&mut self, request: SpaceRequest, now_ms: u64) -> SpaceReply {
        match self.session.handle(Request::Space(self.space.id, request), now_ms).replies.pop() {
            Some(Reply::Space(_, reply)) => reply,
            other => panic!("{other:?}"),
        }
    }

    fn push(&mut self, now_ms: u64) -> Result<(Batch, Cursor), Refusal> {
        let batch = self.space.batch(&self.space.admin);
        match self.ask(SpaceRequest::Push(vec![Offer { batch: ByteBuf::from(batch.bytes()), refill: false }]), now_ms) {
            SpaceReply::Pushed { mut outcomes, head } => outcomes.remove(0).map(|()| (batch, head)),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn storage_in_memory_can_be_restored_and_wiped() {
    let mut rig = Rig::new(Limits::default());
    let (kept, _) = rig.push(0).unwrap();
    let snapshot = rig.relay.storage.snapshot().unwrap();
    let (_, lost) = rig.push(0).unwrap();

    rig.relay.storage.restore(&snapshot).unwrap();
    assert_eq!(rig.ask(SpaceRequest::List(Cursor::default()), 0), SpaceReply::Listing(vec![kept.id()]));
    rig.push(0).unwrap();
    assert_eq!(rig.ask(SpaceRequest::List(lost), 0), SpaceReply::Diverged);

    rig.relay.storage.wipe().unwrap();
    assert!(matches!(rig.ask(SpaceRequest::Probe(0), 0), SpaceReply::Closed(it) if it.reason == Reason::UnknownSpace));
}

#[test]
fn an_append_is_passed_on_with_no_read_only_if_nothing_else_was_missed() {
    let mut rig = Rig::new(Limits::default());
    let (mut other, id) = (rig.relay.login(&rig.space.admin), rig.space.id);
    other.handle(Request::Space(id, SpaceRequest::Open(empty_open())), 0);
    other.handle(Request::Space(id, SpaceRequest::Pull(pull_after(Cursor::default()))), 0);
    let [first, second, third] = [(); 3].map(|()| {
        let offer = Offer { batch: rig.space.batch(&rig.space.admin).into_bytes().into(), refill: false };
        rig.session.handle(Request::Space(id, SpaceRequest::Push(vec![offer])), 0).appended.unwrap()
    });

    rig.relay.storage.wipe().unwrap();
    assert!(other.pass_on(&second).is_none());
    let items = vec![Item::Batch(first.batch.bytes().to_vec().into())];
    let page = SpaceReply::Page { items, next: first.slot().after(), end: 1 };
    assert_eq!(other.pass_on(&first).unwrap().replies, [Reply::Space(id, page)]);
    assert!(other.pass_on(&first).is_none() && other.pass_on(&third).is_none());
    assert_eq!(other.pass_on(&second).unwrap().replies, [], "no pull is waiting");
}

#[test]
fn the_write_rate_names_itself_and_recovers_even_if_the_clock_goes_back() {
    let mut limits = Limits::default();
    limits.writes_per_second = Some(4);
    let mut rig = Rig::new(limits);
    for now_ms in [10_000, 11_000, 5_000] {
        assert_eq!((0..6).filter(|_| rig.push(now_ms).is_ok()).count(), 4);
    }
    let refusal = rig.push(5_000).unwrap_err();
    assert!(refusal.reason == Reason::Unavailable && refusal.detail.contains("4 writes a second"), "{refusal}");
}

#[test]
fn refused_opens_are_rated_and_those_that_succeed_are_not() {
    let mut rig = Rig::new(Limits::default());
    for _ in 0..100 {
        assert!(matches!(rig.ask(SpaceRequest::Open(empty_open()), 0), SpaceReply::Opened { .. }));
    }
    rig.session = rig.relay.login(&device());
    for now_ms in [1_000, 2_000] {
        for entries in [Vec::new(), rig.space.entries()] {
            let open = |_| match rig.ask(SpaceRequest::Open(Open { entries: entries.clone(), ..empty_open() }), now_ms)
            {
                SpaceReply::Closed(refusal) => refusal.reason,
                other => panic!("{other:?}"),
            };
            let reasons: Vec<Reason> = (0..100).map(open).collect();
            assert_eq!(reasons, [[Reason::NotMember; 50], [Reason::Unavailable; 50]].concat());
        }
    }
}

#[test]
fn strangers_do_not_make_the_relay_read_a_membership_log_again() {
    let (mut site, space) = (Site::start(), TestSpace::new());
    Client::create(&site.link(), &space);
    site.restart();
    let knock = || Client::login(&site.link(), &device(), space.id).open_with(&[]).unwrap_err();
    assert_eq!(knock(), Reason::NotMember);
    // Reading this would be answered with `Unavailable`.
    let database = rusqlite::Connection::open(site.config.data_dir.join("relay.sqlite")).unwrap();
    assert_eq!(database.execute("update entries set body = x'00'", []).unwrap(), 1);
    assert_eq!(knock(), Reason::NotMember);
}
