//! What noting visits costs, and how it follows the clock.

use triplicate_protocol::crypto::Identity;
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::{Action, Role};
use triplicate_protocol::wire::{Reply, Request, SpaceReply, SpaceRequest, VISIT_GRAIN_MS as GRAIN};
use triplicate_relay::Limits;
use triplicate_relay::machine::Session;
use triplicate_relay::storage::{Access, Storage};

use crate::support::{BareRelay, TestSpace, creating, device};

fn switched() -> (BareRelay, TestSpace, Identity) {
    let mut space = TestSpace::new();
    let reader = space.enrol(Role::Reader);
    space.act(Action::Switch);
    (BareRelay::new(Limits::default()), space, reader)
}

fn open(relay: &BareRelay, space: &TestSpace, device: &Identity, now_ms: u64) -> Session {
    let mut session = relay.login(device);
    session.handle(Request::Space(space.id, SpaceRequest::Open(creating(space.entries()))), now_ms);
    session
}

fn stored(relay: &BareRelay, space: &TestSpace) -> Vec<(DeviceId, u64)> {
    let storage: &dyn Storage = &*relay.storage;
    let mut visits = storage.transact(Access::Read, space.id, |tables| tables.visits(0)).unwrap();
    visits.sort_by_key(|(_, at_ms)| *at_ms);
    visits
}

#[test]
fn an_idle_device_stays_present_and_one_that_left_keeps_its_time() {
    let (relay, space, reader) = switched();
    let mut admin = open(&relay, &space, &space.admin, GRAIN + 5);
    drop(open(&relay, &space, &reader, GRAIN + 6));
    let mut stranger = open(&relay, &space, &device(), GRAIN + 7);
    assert_eq!(stored(&relay, &space), []);
    relay.node.store_visits(9 * GRAIN + 5, || true).unwrap();
    assert_eq!(stored(&relay, &space), [(reader.device(), GRAIN), (space.admin.device(), 9 * GRAIN)]);

    let ask = || Request::Space(space.id, SpaceRequest::Visits(2 * GRAIN));
    let only_the_admin = SpaceReply::Visits(vec![(space.admin.device(), 9 * GRAIN)]);
    assert_eq!(admin.handle(ask(), 9 * GRAIN + 6).replies, [Reply::Space(space.id, only_the_admin)]);
    assert_eq!(stranger.handle(ask(), 9 * GRAIN + 6).replies, []);
}

#[test]
fn coming_back_within_the_period_writes_nothing() {
    let (relay, space, _) = switched();
    drop(open(&relay, &space, &space.admin, GRAIN));
    let before = relay.storage.snapshot().unwrap();
    relay.node.store_visits(GRAIN + 1, || true).unwrap();
    // With the row taken away, any further write would show.
    relay.storage.restore(&before).unwrap();
    for (now_ms, rows) in [(2 * GRAIN - 1, 0), (2 * GRAIN, 1)] {
        drop(open(&relay, &space, &space.admin, now_ms));
        relay.node.store_visits(now_ms, || true).unwrap();
        assert_eq!(stored(&relay, &space).len(), rows);
    }
}

#[test]
fn a_space_that_has_gone_gets_no_row() {
    let (relay, space, _) = switched();
    let _admin = open(&relay, &space, &space.admin, GRAIN);
    relay.storage.wipe().unwrap();
    relay.node.store_visits(GRAIN, || true).unwrap();
    assert_eq!(stored(&relay, &space), []);
}
