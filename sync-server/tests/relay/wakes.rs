//! Who is woken and when, on two nodes whose clock the test holds.

use std::sync::Arc;

use serde_bytes::ByteBuf;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::limits::WAKE_TOKEN_BYTES;
use triplicate_protocol::link::Token;
use triplicate_protocol::membership::{Action, Entry, Role};
use triplicate_protocol::wire::{
    Cursor, NEWEST_VERSION, Offer, Reason, Reply, Request, SpaceReply, SpaceRequest, WAKE,
};
use triplicate_relay::Limits;
use triplicate_relay::machine::{Delivery, Node, Post, Session, WakeTimes};
use triplicate_relay::storage::pieces::Memory;
use triplicate_relay::storage::{Access, Storage};

use crate::support::{BareRelay, TestPerson, TestSpace, creating, device, pull_after};

const TIMES: WakeTimes = WakeTimes { delay_ms: 5_000, interval_ms: 30_000 };
const MINUTE: u64 = 60;

/// The admins write on the first node, and the phone is on the second.
struct Rig {
    nodes: [BareRelay; 2],
    phone: Identity,
    spaces: [TestSpace; 2],
    heads: [Cursor; 2],
    now_ms: u64,
    answer: Option<Delivery>,
}

fn another_node(relay: &BareRelay) -> BareRelay {
    let (storage, pieces) = (relay.storage.clone(), Arc::new(Memory::default()));
    let node = Node::new(storage.clone(), pieces, BareRelay::gate(), Secret::from_bytes([2; 32]), Limits::default());
    node.start_waking(TIMES);
    BareRelay { storage, node }
}

impl Rig {
    fn new() -> Self {
        let (relay, phone) = (BareRelay::new(Limits::default()), device());
        let spaces = [(); 2].map(|()| {
            let mut space = TestSpace::new();
            let (_, invite) = space.invite(Role::Writer, None);
            space.add(Entry::join(&phone, &invite).unwrap());
            space
        });
        let (nodes, heads) = ([(); 2].map(|()| another_node(&relay)), Default::default());
        let rig = Self { nodes, phone, spaces, heads, now_ms: 1 << 40, answer: Some(Delivery::Delivered) };
        rig.connect(Some("token"));
        rig
    }

    fn ask(&self, session: &mut Session, space: usize, request: SpaceRequest) -> Option<SpaceReply> {
        match session.handle(Request::Space(self.spaces[space].id, request), self.now_ms).replies.pop()? {
            Reply::Space(_, reply) => Some(reply),
            other => panic!("{other:?}"),
        }
    }

    fn open(&self, node: usize, device: &Identity, space: usize) -> Session {
        let mut session = self.nodes[node].login(device);
        self.ask(&mut session, space, SpaceRequest::Open(creating(self.spaces[space].entries())));
        session
    }

    /// The phone opens both spaces, and catches up.
    fn connect(&self, token: Option<&str>) -> [Session; 2] {
        [0, 1].map(|space| {
            let mut session = self.open(1, &self.phone, space);
            self.fetch(&mut session, space);
            assert_eq!(self.ask(&mut session, space, SpaceRequest::Wake(token.map(|it| Token(it.into())))), None);
            session
        })
    }

    fn fetch(&self, session: &mut Session, space: usize) {
        session.changed(self.spaces[space].id, self.now_ms);
        self.ask(session, space, SpaceRequest::Pull(pull_after(self.heads[space])));
    }

    fn write_as(&mut self, author: &Identity, space: usize) {
        let offer = Offer { batch: ByteBuf::from(self.spaces[space].batch(author).bytes()), refill: false };
        match self.ask(&mut self.open(0, author, space), space, SpaceRequest::Push(vec![offer])) {
            Some(SpaceReply::Pushed { outcomes, head }) if outcomes == [Ok(())] => self.heads[space] = head,
            other => panic!("{other:?}"),
        }
    }

    fn write(&mut self, space: usize) {
        self.write_as(&self.spaces[space].admin.clone(), space);
    }

    /// Opening as an admin delivers the entries that the relay lacks.
    fn amend(&mut self, space: usize, change: impl FnOnce(&mut TestSpace, &Identity) -> Entry) {
        change(&mut self.spaces[space], &self.phone);
        self.open(0, &self.spaces[space].admin, space);
    }

    fn storage(&self) -> &dyn Storage {
        &*self.nodes[0].storage
    }

    /// Lets time pass, and returns the tries at posting.
    fn pass(&mut self, seconds: u64) -> Vec<Post> {
        let mut posts = Vec::new();
        for _ in 0..seconds {
            self.now_ms += 1000;
            self.nodes.iter().for_each(|it| it.node.review_wakes(self.now_ms, || true).unwrap());
            for device in self.storage().due_sleepers(self.now_ms, 10).unwrap() {
                let claims = self.nodes.each_ref().map(|it| it.node.claim_post(device, self.now_ms).unwrap());
                for post in claims.into_iter().flatten() {
                    self.answer.inspect(|it| self.nodes[0].node.settle_post(&post, *it, self.now_ms).unwrap());
                    posts.push(post);
                }
            }
        }
        posts
    }

    fn count(&mut self, seconds: u64) -> usize {
        self.pass(seconds).len()
    }
}

#[test]
fn a_device_that_keeps_up_on_another_node_is_woken_only_once_it_falls_silent() {
    let mut rig = Rig::new();
    let [mut session, _] = rig.connect(Some("token"));
    for _ in 0..20 {
        rig.write(0);
        assert_eq!(rig.count(2), 0);
        rig.fetch(&mut session, 0);
    }
    assert_eq!(rig.count(MINUTE), 0);
    rig.write(0);
    session.changed(rig.spaces[0].id, rig.now_ms);
    assert_eq!((rig.count(4), rig.count(1)), (0, 1), "a page that was sent is not one that was fetched");

    // The same connection comes back to life.
    rig.fetch(&mut session, 0);
    rig.write(0);
    assert_eq!((rig.count(29), rig.count(1)), (0, 1));
}

#[test]
fn a_devices_own_work_wakes_it_not_and_hides_nobody_elses() {
    let (mut rig, own) = (Rig::new(), |rig: &mut Rig| rig.write_as(&rig.phone.clone(), 0));
    own(&mut rig);
    assert_eq!(rig.count(MINUTE), 0);
    rig.write(0);
    own(&mut rig);
    assert_eq!(rig.count(MINUTE), 1);
}

#[test]
fn endless_work_in_many_spaces_makes_ever_fewer_posts_until_the_device_comes() {
    let mut rig = Rig::new();
    let mut busy = |seconds| (0..seconds).map(|at| (rig.write(at % 2), rig.count(1)).1).sum::<usize>();
    assert_eq!((busy(6), busy(60)), (1, 0));
    assert_eq!(rig.count(15 * MINUTE), 1);
    rig.write(0);
    assert_eq!((rig.count(55 * MINUTE), rig.count(5 * MINUTE)), (0, 1));
    assert_eq!(rig.count(5 * 60 * MINUTE), 0, "there is nothing new to tell");

    rig.write(1);
    assert_eq!(rig.count(10), 1);
    rig.write(1);
    assert_eq!(rig.count(10), 0);
    rig.connect(Some("token"));
    assert_eq!(rig.count(MINUTE), 0, "it has what the next post was to be for");
    rig.write(1);
    assert_eq!(rig.count(5), 1);
}

#[test]
fn a_failed_post_is_tried_again_ever_later_and_not_for_ever() {
    let mut rig = Rig::new();
    rig.answer = Some(Delivery::Failed);
    rig.write(0);
    let (early, late) = (rig.pass(MINUTE), rig.pass(14 * 60 * MINUTE));
    assert!((4..=5).contains(&early.len()) && early.len() + late.len() == 20, "{} {}", early.len(), late.len());
    assert!(late.iter().all(|post| post.id == early[0].id));
    rig.write(0);
    assert_ne!(rig.pass(5)[0].id, early[0].id);
    rig.connect(Some("token"));
    assert_eq!(rig.count(MINUTE), 0, "it has come by itself");
}

#[test]
fn what_a_killed_node_had_noted_or_claimed_is_posted_by_another() {
    let mut rig = Rig::new();
    rig.write(0);
    rig.nodes[0] = another_node(&rig.nodes[0]);
    rig.nodes[1].node.recover_wakes(rig.now_ms).unwrap();
    rig.answer = None;
    assert_eq!(rig.count(10), 1);
    rig.answer = Some(Delivery::Delivered);
    assert_eq!(rig.count(MINUTE), 1);
    rig.connect(Some("token"));
    rig.nodes[1].node.recover_wakes(rig.now_ms).unwrap();
    assert_eq!(rig.count(MINUTE), 0);
}

#[test]
fn a_kill_does_not_make_a_device_that_came_look_absent() {
    let mut rig = Rig::new();
    rig.write(0);
    assert_eq!(rig.count(MINUTE), 1);
    rig.connect(Some("token"));
    rig.nodes[1] = another_node(&rig.nodes[1]);
    rig.write(0);
    assert_eq!(rig.count(5), 1);
}

#[test]
fn a_dead_token_is_forgotten_and_takes_no_newer_one_with_it() {
    let mut rig = Rig::new();
    rig.answer = None;
    rig.write(0);
    let slow = rig.pass(5).remove(0);
    rig.connect(Some("newer"));
    rig.nodes[0].node.settle_post(&slow, Delivery::Gone, rig.now_ms).unwrap();
    rig.answer = Some(Delivery::Gone);
    rig.write(0);
    assert_eq!(rig.pass(5)[0].token.0, "newer");
    assert_eq!(rig.storage().sleeper(rig.phone.device()).unwrap(), None);
}

#[test]
fn clearing_leaving_removal_a_lock_out_and_destroying_each_end_even_the_retries() {
    let endings: [fn(&mut Rig, usize); 5] = [
        |rig, space| drop(rig.ask(&mut rig.open(1, &rig.phone, space), space, SpaceRequest::Wake(None))),
        |rig, space| {
            let leave = Action::SetRole { device: rig.phone.device(), role: None, accepted: Vec::new() };
            rig.amend(space, |space, phone| space.act_as(phone, leave));
        },
        |rig, space| rig.amend(space, |space, phone| space.set_role(phone, None)),
        |rig, space| {
            let (ann, kept) = (TestPerson(1), device());
            rig.amend(space, |space, _| space.act(Action::Switch));
            rig.amend(space, |space, phone| space.act_as(phone, Action::Enter(ann.card(0, &[phone, &kept]))));
            rig.amend(space, |space, _| space.act_as(&kept, ann.lock_out(1, &[&kept])));
            assert!(rig.spaces[space].roster.is_locked_out(rig.phone.device()));
        },
        |rig, space| rig.amend(space, |space, _| space.act(Action::Destroy)),
    ];
    for (number, end) in endings.into_iter().enumerate() {
        let mut rig = Rig::new();
        rig.answer = Some(Delivery::Failed);
        rig.write(0);
        assert_eq!(rig.count(5), 1);
        end(&mut rig, 0);
        assert_eq!(rig.count(MINUTE), 0, "{number}");
        rig.write(1);
        assert_eq!(rig.count(15 * MINUTE) > 0, number > 0, "only clearing reaches its other space");
        end(&mut rig, 1);
        rig.nodes[0].node.recover_wakes(rig.now_ms).unwrap();
        assert_eq!(rig.storage().sleeper(rig.phone.device()).unwrap(), None, "{number}");
    }
}

#[test]
fn only_a_member_gives_a_token_and_only_a_bounded_one() {
    let (rig, stranger) = (Rig::new(), device());
    let wake = |length| SpaceRequest::Wake(Some(Token("x".repeat(length))));
    assert_eq!(rig.ask(&mut rig.open(0, &stranger, 0), 0, wake(1)), None);
    assert_eq!(rig.storage().sleeper(stranger.device()).unwrap(), None);
    for length in [0, WAKE_TOKEN_BYTES + 1] {
        let reply = rig.ask(&mut rig.open(0, &rig.phone, 0), 0, wake(length));
        assert!(matches!(reply, Some(SpaceReply::Closed(it)) if it.reason == Reason::Invalid));
    }
    assert_eq!(rig.storage().sleeper(rig.phone.device()).unwrap().unwrap().token.0, "token");
}

#[test]
fn a_relay_with_no_webhook_lacks_the_capability_and_keeps_no_token() {
    let (relay, space) = (BareRelay::new(Limits::default()), TestSpace::new());
    let mut session = Session::new(relay.node.clone(), [0; 32]);
    session.handle(Request::Hello { oldest: 1, newest: NEWEST_VERSION }, 0);
    assert_eq!(session.handle(Request::Capabilities(vec![WAKE.into()]), 0).replies, [Reply::Capabilities(Vec::new())]);

    let (mut session, storage): (_, &dyn Storage) = (relay.login(&space.admin), &*relay.storage);
    for request in [SpaceRequest::Open(creating(space.entries())), SpaceRequest::Wake(Some(Token("token".into())))] {
        session.handle(Request::Space(space.id, request), 0);
    }
    assert!(storage.transact(Access::Read, space.id, |tables| tables.marks()).unwrap().is_empty());
    assert_eq!(storage.sleeper(space.admin.device()).unwrap(), None);
}
