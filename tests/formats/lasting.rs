//! A fixture with what the first release lacked: a person, an encrypted store, a snapshot, attachments, lists, numbers and rules.

use serde_json::{Value, json};
use triplicate::{Attachment, AttachmentPolicy, Error, FetchAhead, Options, Space, Store};
use triplicate_relay::PostgresConfig;
use triplicate_tests::{Fleet, PATIENCE, sync};

use crate::fixture::{DEVICE, Expected, Fixture, RELAY_DATABASE};
use crate::receiver::Receiver;
use crate::stored::{newcomer, serve_newcomer};

const FIXTURES: [&str; 1] = ["v2-lasting"];
pub const WAKE_TOKEN: &str = "apns:1";

/// No part of it is the default.
pub fn policy() -> AttachmentPolicy {
    let mut policy = AttachmentPolicy::default();
    (policy.cache_bytes, policy.fetch_ahead, policy.evict_own) = (5 << 20, FetchAhead::Unmetered, true);
    policy
}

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

/// A settlement names a breach by its cause, so a release that derived another would reopen it.
#[test]
fn breaches_of_every_kind_of_rule_keep_their_ids() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        let space = device(&fixture);
        space.store().rebuild().unwrap();
        expected.device.assert_is_shown_by(&space);
        let sql = "select json_group_object(subject, json_array(open, settled)) as rules from (
                     select subject, sum(status = 'open') as open, sum(status = 'settled') as settled
                     from triplicate_apologies where status <> 'withdrawn' group by 1)";
        let rules = &space.query(sql, ()).unwrap().to_json()[0]["rules"];
        let open_and_settled = json!({
            "sql": [2, 0], "unique": [1, 0], "unique and long": [1, 0], "one room a door": [1, 0], "references": [1, 0],
            "check": [1, 1], "writers": [2, 1], "pool_check": [2, 0], "pool_writers": [2, 0],
        });
        assert_eq!(serde_json::from_str::<Value>(rules.as_str().unwrap()).unwrap(), open_and_settled);
    }
}

#[test]
fn its_policy_its_cost_of_an_apology_and_a_cursor_of_its_changes_still_hold() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        let space = device(&fixture);
        assert_eq!(space.store().attachment_policy().unwrap(), policy());

        let changes = space.changes(Some(&expected.cursor.unwrap().parse().unwrap()), 100).unwrap().changes;
        let changes = Vec::from_iter(changes.iter().map(|it| (&*it.collection, &*it.id, it.data.is_some())));
        assert_eq!(changes, [("files", "unsent", true), ("people", "next", false), ("orders", "1", true)]);

        let take = || space.transact(|tx| tx.take("stock", 90).map(drop));
        assert!(matches!(take(), Err(Error::NeedsConfirmation(_))));
        space.set_apology_cost("sto*", None).unwrap();
        take().unwrap();
    }
}

fn assert_a_write_wakes(expected: &Expected, webhook: &Receiver) {
    let newcomer = newcomer(expected);
    newcomer.put("only", "to wake", &json!({"n": 1})).unwrap();
    newcomer.sync(PATIENCE).wait().unwrap();
    assert_eq!(webhook.next().token, WAKE_TOKEN);
}

fn assert_wakes(fixture: &Fixture, expected: &Expected, postgres: Option<PostgresConfig>) {
    let webhook = Receiver::start();
    let _relay = fixture.waking_relay(postgres, &webhook);
    assert_a_write_wakes(expected, &webhook);
}

#[test]
fn the_relay_still_wakes_the_device() {
    FIXTURES.map(Fixture::load).iter().for_each(|(fixture, expected)| assert_wakes(fixture, expected, None));
}

#[test]
#[cfg(unix)]
#[ignore = "needs PostgreSQL"]
fn so_does_one_with_the_postgres_dump() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        assert_wakes(&fixture, &expected, Some(fixture.move_to_postgres().database()));
    }
}

#[test]
fn the_store_gives_its_wake_token_to_a_relay_that_has_lost_it() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        std::fs::remove_file(fixture.path(RELAY_DATABASE)).unwrap();
        let webhook = Receiver::start();
        let (_relay, device) = (fixture.waking_relay(None, &webhook), device(&fixture));
        device.store().sync(PATIENCE).wait().unwrap();
        device.store().close();
        assert_a_write_wakes(&expected, &webhook);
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
