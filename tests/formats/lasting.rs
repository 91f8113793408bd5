//! A fixture with what the first release lacked: a person, an encrypted store, a snapshot, attachments, lists, numbers and rules.

use serde_json::{Value, json};
use triplicate::{Attachment, Error, Options, Space, Store};
use triplicate_relay::PostgresConfig;
use triplicate_tests::{Fleet, PATIENCE, sync};

use crate::fixture::{DEVICE, Expected, Fixture, RELAY_DATABASE};
use crate::stored::{newcomer, serve_newcomer};

const FIXTURES: [&str; 1] = ["v2-lasting"];

pub fn encrypted() -> Options {
    Fleet::options().encryption_key([7; 32])
}

pub fn device(fixture: &Fixture) -> Space {
    encrypted().create(false).open(fixture.path(DEVICE)).unwrap().spaces().unwrap().remove(0)
}

/// The file of each record in `files` holds the record's id.
fn assert_reads(space: &Space, ids: &[&str]) {
    for id in ids {
        let mut record: Value = space.get("files", id).unwrap().unwrap();
        let file: Attachment = serde_json::from_value(record["file"].take()).unwrap();
        assert_eq!(space.read_attachment(&file, .., PATIENCE).wait().unwrap(), id.as_bytes());
    }
}

#[test]
fn an_encrypted_and_trimmed_store_opens_whole_and_equals_a_rebuild() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        assert_eq!(Store::open(fixture.path(DEVICE)).unwrap_err(), Error::WrongKey);
        let space = device(&fixture);
        expected.device.assert_is_shown_by(&space);
        assert_eq!(space.status().unwrap().pending, expected.pending);
        assert_reads(&space, &["trimmed", "unsent"]);
        space.store().check().unwrap();
        space.store().rebuild().unwrap();
        expected.device.assert_is_shown_by(&space);
    }
}

#[test]
fn its_rules_numbers_and_undo_go_on() {
    for (fixture, _) in FIXTURES.map(Fixture::load) {
        let space = device(&fixture);
        assert!(matches!(space.put("rooms", "3", &json!({"door": 2})), Err(Error::BrokenRule { .. })));
        space.undo_record("orders", "1").unwrap().unwrap();
        let lines = &space.get::<Value>("orders", "1").unwrap().unwrap()["lines"];
        assert_eq!(*lines, json!([{"sku": "B", "count": 3}, {"sku": "A"}]));
        let receipt = space.transact(|tx| tx.number("orders", "9", "number", "invoices").map(drop)).unwrap();
        assert_eq!(receipt.numbers[0].number, 3);
    }
}

fn assert_serves(fixture: &Fixture, expected: &Expected, postgres: Option<PostgresConfig>) {
    let ((_relay, newcomer), device) = (serve_newcomer(fixture, expected, postgres), device(fixture));
    assert_reads(&newcomer, &["trimmed"]);
    sync(&[&device, &newcomer]);
    expected.synced.assert_is_shown_by(&newcomer);
    assert_reads(&newcomer, &["unsent"]);
}

#[test]
fn a_relays_folder_serves_its_snapshot_and_attachments() {
    FIXTURES.map(Fixture::load).iter().for_each(|(fixture, expected)| assert_serves(fixture, expected, None));
}

#[test]
#[cfg(unix)]
#[ignore = "needs PostgreSQL"]
fn a_postgres_dump_serves_them_too() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        assert_serves(&fixture, &expected, Some(fixture.move_to_postgres().database()));
    }
}

#[test]
fn the_phrase_recovers_the_space_and_the_pairing_code_pairs() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        let (_relay, (phrase, code)) = (fixture.relay(None), expected.person.clone().unwrap());
        let [recovered, paired] = [(); 2].map(|()| Fleet::options().in_memory().unwrap());
        recovered.recover_person(&phrase, &expected.link, false, PATIENCE).wait().unwrap();
        recovered.sync(PATIENCE).wait().unwrap();
        expected.relay.assert_is_shown_by(&recovered.spaces().unwrap()[0]);
        paired.join_person(&code).unwrap();
        let phone = device(&fixture);
        for store in [&paired, phone.store(), &paired] {
            store.sync(PATIENCE).wait().unwrap();
        }
        expected.synced.assert_is_shown_by(&paired.spaces().unwrap()[0]);
    }
}

#[test]
fn the_store_refills_a_relay_that_has_lost_its_database() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        std::fs::remove_file(fixture.path(RELAY_DATABASE)).unwrap();
        let (_relay, device) = (fixture.relay(None), device(&fixture));
        device.store().sync(PATIENCE).wait().unwrap();
        let newcomer = newcomer(&expected);
        assert_eq!(newcomer.digest().unwrap(), device.digest().unwrap());
        assert_reads(&newcomer, &["trimmed", "unsent"]);
    }
}
