//! The stored files.

use serde_json::{Value, json};
use triplicate::{Collection, Error, Space, Store};
use triplicate_relay::{Operator, PostgresConfig, Relay};
use triplicate_tests::{PATIENCE, sync};

use crate::FIXTURES;
use crate::fixture::{DEVICE, Expected, Fixture, RELAY_DATABASE};

pub fn newcomer(expected: &Expected) -> Space {
    let space = triplicate::Options::new().paused(true).in_memory().unwrap().join(&expected.invite).unwrap();
    space.sync(PATIENCE).wait().unwrap();
    space
}

#[test]
fn a_store_opens_whole_and_equals_a_rebuild_from_its_log() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        let space = fixture.device();
        expected.device.assert_is_shown_by(&space);
        assert_eq!(space.status().unwrap().pending, expected.pending);
        let heard = "select device from triplicate_members where last_heard is not null order by 1";
        let authors = "select distinct device from triplicate_log order by 1";
        assert_eq!(space.query(heard, ()).unwrap().to_json(), space.query(authors, ()).unwrap().to_json());
        space.store().check().unwrap();
        space.store().rebuild().unwrap();
        expected.device.assert_is_shown_by(&space);
    }
}

#[test]
fn what_a_store_declared_and_remembered_still_works() {
    for (fixture, _) in FIXTURES.map(Fixture::load) {
        let space = fixture.device();
        assert_eq!(space.search("notes", "unsent", 9).unwrap()[0].id, "packed");
        assert!(matches!(space.put("rooms", "3", &json!({"beds": -3})), Err(Error::BrokenRule { .. })));
        let retry = space.transact(|tx| tx.uniquifier("check:1")?.add("totals", "1", "cents", 5).map(drop));
        assert!(retry.unwrap().duplicate);
        assert_eq!(space.feed("audit").unwrap().peek().unwrap().unwrap().operation.unwrap().name.unwrap(), "second");
        space.transact(|tx| tx.splice("notes", "packed", "body", 0, 0, "still ").map(drop)).unwrap();
        let note: Value = space.get("notes", "packed").unwrap().unwrap();
        assert_eq!(note["body"], "still unsent typed a letter at a time, é🦀");
    }
}

#[test]
fn a_stores_search_is_built_again_once_with_no_new_declaration() {
    for (fixture, _) in FIXTURES.map(Fixture::load) {
        let schema_version = || -> i64 {
            let file = rusqlite::Connection::open(fixture.path(DEVICE)).unwrap();
            file.pragma_query_value(None, "schema_version", |row| row.get(0)).unwrap()
        };
        let space = fixture.device();
        space.put("notes", "new", &json!({"body": "我在学习Python编程"})).unwrap();
        for (typed, id) in [("🦀", "packed"), ("学习", "new")] {
            assert_eq!(space.search("notes", typed, 9).unwrap()[0].id, id);
        }
        let by_beds = space.query("explain query plan select id from rooms where beds = 2", ()).unwrap().to_json();
        assert!(by_beds[0].to_string().contains("triplicate__index_"), "{by_beds:?}");
        space.store().check().unwrap();
        space.store().close();

        let renewed = schema_version();
        let space = fixture.device();
        space.store().declare(&Collection::new("notes").search(["body"])).unwrap();
        space.store().close();
        assert_eq!(schema_version(), renewed);
    }
}

/// Verifies the fixture's relay and starts it. Returns it, and a new device that has been given all that it should.
pub fn serve_newcomer(fixture: &Fixture, expected: &Expected, postgres: Option<PostgresConfig>) -> (Relay, Space) {
    let operator = Operator::open(&fixture.path("relay"), postgres.as_ref()).unwrap();
    operator.spaces().unwrap().into_iter().for_each(|space| assert_eq!(operator.verify(space).unwrap(), [""; 0]));
    let (relay, newcomer) = (fixture.relay(postgres), newcomer(expected));
    expected.relay.assert_is_shown_by(&newcomer);
    (relay, newcomer)
}

fn assert_syncs(fixture: &Fixture, expected: &Expected, postgres: Option<PostgresConfig>) {
    let ((_relay, newcomer), device) = (serve_newcomer(fixture, expected, postgres), fixture.device());
    sync(&[&device, &newcomer]);
    expected.synced.assert_is_shown_by(&newcomer);
    assert_eq!(device.status().unwrap().pending, 0);
    Store::in_memory().unwrap().create_space(Some(&expected.link)).unwrap().sync(PATIENCE).wait().unwrap();
}

#[test]
fn a_relays_folder_serves_a_new_device_and_takes_the_old_ones_unsent_work() {
    FIXTURES.map(Fixture::load).iter().for_each(|(fixture, expected)| assert_syncs(fixture, expected, None));
}

#[test]
#[cfg(unix)]
#[ignore = "needs PostgreSQL"]
fn a_postgres_dump_does_the_same() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        assert_syncs(&fixture, &expected, Some(fixture.move_to_postgres().database()));
    }
}

#[test]
fn a_store_refills_a_relay_that_has_lost_everything() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        std::fs::remove_file(fixture.path(RELAY_DATABASE)).unwrap();
        let _relay = fixture.relay(None);
        fixture.device().sync(PATIENCE).wait().unwrap();
        assert_eq!(newcomer(&expected).digest().unwrap(), fixture.device().digest().unwrap());
    }
}
