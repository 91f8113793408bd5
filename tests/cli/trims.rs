//! `trim`, `retain`, `erasures`, and the effects that go with them.

use serde_json::{Value, json};
use triplicate_tests::process::{Device, Site, sync};

use crate::operations::{body_of_note, column, lone_device, only, put, splice};

const MARK: &str = "Ada Lovelace of Ockham";

fn erase(id: &str) -> Value {
    only(json!({"do": "erase", "collection": "people", "id": id}))
}

fn overwrite(device: &Device, times: usize) {
    device.apply((0..times).map(|n| put("gauges", "1", json!({"n": n}))));
}

fn has_mark(device: &Device) -> bool {
    let files = ["", "-wal"].map(|suffix| std::fs::read(format!("{}{suffix}", device.db.display())));
    files.iter().flatten().any(|bytes| bytes.windows(MARK.len()).any(|window| window == MARK.as_bytes()))
}

fn erasures(device: &Device) -> Vec<Value> {
    device.ok(&["erasures"]).lines()
}

fn retention(device: &Device) -> Value {
    device.ok(&["retain"]).json()["retention"].clone()
}

#[test]
fn a_trim_catches_up_and_leaves_nothing_for_a_later_command() {
    let (site, [admin, writer, away]) = Site::of();
    away.apply([put("notes", "late", json!({}))]);
    overwrite(&writer, 500);
    writer.sync();
    let trimmed = admin.ok(&["trim", "--now"]).json();
    assert_eq!(trimmed["operations"], 500);
    assert!(trimmed["snapshot_bytes"].as_u64().unwrap() < trimmed["history_bytes"].as_u64().unwrap());
    assert_eq!((admin.digest(), admin.ok(&["log"]).lines().len()), (writer.digest(), 0));
    assert_eq!(admin.status()["pending_membership"], 0);
    writer.sync();
    assert_eq!(writer.ok(&["log"]).stdout, "");

    let new = site.join(&admin, "new", "reader");
    sync(&[&away, &admin, &writer, &new]);
    assert_eq!(new.query("select id from notes"), json!([{"id": "late"}]));
    [admin, writer, away, new].iter().for_each(|device| drop(device.ok(&["check"])));
}

#[test]
fn an_erasure_is_listed_until_the_relay_and_every_device_have_dropped_the_record() {
    let (_site, [admin, writer, away]) = Site::of();
    writer.apply([put("people", "1", json!({"name": MARK}))]);
    sync(&[&writer, &admin, &away]);
    assert!(has_mark(&away));
    writer.apply([erase("1")]);
    writer.run(&["get", "people", "1"]).fails(1, "not_found");
    let listed = writer.ok(&["erasures"]).json();
    assert_eq!(json!([listed["collection"], listed["id"], listed["awaits_trim"]]), json!(["people", "1", true]));

    // The admin's sync trims by itself, and the relay keeps the history for its grace period.
    sync(&[&writer, &admin]);
    admin.sync();
    let waiting = json!({"collection": "people", "id": "1", "awaits_trim": false, "awaits_relay": true,
                         "devices": [away.status()["device"]], "late_edit": false});
    assert_eq!(erasures(&admin), [waiting]);
    admin.ok(&["trim", "--now"]);
    assert_eq!(column(&erasures(&admin), "awaits_relay"), json!([false]));
    sync(&[&away, &writer, &admin]);
    for device in [&admin, &writer, &away] {
        assert_eq!((erasures(device), has_mark(device)), (vec![], false));
    }
}

#[test]
fn with_no_relay_a_trim_drops_an_erased_record_and_a_forgotten_past() {
    let (_folder, device) = lone_device();
    assert_eq!(device.ok(&["trim"]).json()["operations"], 0);
    device.apply([put("people", "1", json!({"name": MARK})), splice(0, 0, &format!("Dear {MARK}"))]);
    let forget = only(json!({"do": "forget_text", "collection": "notes", "id": "1", "field": "body"}));
    device.apply([erase("1"), splice(4, MARK.len() + 1, ""), forget]);
    device.ok(&["trim"]);
    assert_eq!((body_of_note(&device), erasures(&device), has_mark(&device)), ("Dear".to_owned(), vec![], false));
    device.ok(&["check"]);
}

#[test]
fn commands_that_stay_offline_leave_a_due_trim_to_sync() {
    let (_site, [admin]) = Site::of();
    admin.apply([put("people", "1", json!({"name": MARK})), erase("1")]);
    overwrite(&admin, 2000);
    admin.ok(&["check"]);
    assert_eq!(admin.status()["pending_membership"], 0);
    assert_eq!(column(&erasures(&admin), "awaits_trim"), json!([true]));
    admin.ok(&["sync"]);
    assert_eq!((column(&erasures(&admin), "awaits_trim"), has_mark(&admin)), (json!([false]), false));
}

#[test]
fn a_trim_works_beside_a_process_that_follows_the_same_store() {
    let (_site, [admin, writer]) = Site::of();
    let mut following = admin.start(&["sync", "--follow"]);
    following.until(|status| status["up_to_date"] == true);
    for id in ["1", "2", "3"] {
        overwrite(&admin, 1000);
        admin.apply([put("people", id, json!({"name": MARK})), erase(id)]);
        admin.ok(&["trim", "--now"]);
    }
    following.terminate().ok();
    sync(&[&admin, &writer]);
    assert_eq!((erasures(&admin), &writer.status()["set_aside"]), (vec![], &json!(0)));
    admin.ok(&["check"]);
}

#[test]
fn a_retention_is_set_offline_and_reaches_the_others_with_the_next_sync() {
    let (mut site, [admin, writer]) = Site::of();
    site.relay.kill();
    assert_eq!(admin.ok(&["retain"]).json(), json!({"retention": null}));
    assert_eq!(admin.ok(&["retain", "30"]).stdout, "");
    assert_eq!((retention(&admin), retention(&writer)), (json!(30), Value::Null));
    site.relay.restart();
    sync(&[&admin, &writer]);
    assert_eq!(retention(&writer), 30);

    admin.apply([json!({"name": "order", "effects": put("orders", "1", json!({}))["effects"]})]);
    for (typed, shown) in [(" Forever", json!("forever")), ("4294967295", json!(u32::MAX))] {
        admin.ok(&["retain", typed]);
        admin.ok(&["trim"]);
        writer.sync();
        assert_eq!((retention(&writer), column(&writer.ok(&["log"]).lines(), "name")), (shown, json!(["order"])));
    }
    admin.ok(&["retain", "0"]);
    admin.ok(&["trim"]);
    assert_eq!(admin.ok(&["log"]).stdout, "");
}

#[test]
fn what_cannot_be_done_is_refused_with_its_cause() {
    let (mut site, [admin, writer]) = Site::of();
    for days in ["-1", "1.5", "4294967296", "99999999999999999999999", "30d", "never", ""] {
        admin.run(&["retain", days]).fails(2, "a whole number of days");
    }
    assert_eq!(retention(&admin), Value::Null);
    writer.run(&["retain", "30"]).fails(1, "not_allowed");
    writer.run(&["trim", "--force"]).fails(1, "not_allowed");

    overwrite(&admin, 3);
    site.relay.kill();
    assert_eq!(admin.run(&["trim", "--timeout", "0.2"]).fails(1, "error (timeout)").stdout, "");
    assert_eq!((admin.ok(&["log"]).lines().len(), &admin.status()["pending_membership"]), (3, &json!(0)));
}

#[test]
fn a_feed_says_that_it_has_missed_operations_until_that_is_cleared() {
    let (_site, [admin]) = Site::of();
    overwrite(&admin, 3);
    assert_eq!(column(&admin.ok(&["feed", "prompt"]).lines(), "missed"), json!([false, false, false]));
    admin.ok(&["feed", "slow", "--limit", "1"]);
    admin.ok(&["trim"]);
    // A feed that is behind has the grace period to catch up.
    assert_eq!(admin.ok(&["feed", "slow", "--limit", "1"]).json()["missed"], false);
    admin.ok(&["trim", "--now"]);
    assert_eq!(admin.ok(&["feed", "prompt"]).stderr, "");
    let empty = admin.ok(&["feed", "slow"]);
    assert!(empty.stdout.is_empty() && empty.stderr.contains("has missed operations"), "{empty:#?}");

    overwrite(&admin, 1);
    assert_eq!(admin.ok(&["feed", "slow", "--peek"]).json()["missed"], true);
    assert_eq!(admin.ok(&["feed", "slow", "--clear-missed"]).stdout, "");
    let cleared = admin.ok(&["feed", "slow"]);
    assert_eq!((&cleared.json()["missed"], cleared.stderr.as_str()), (&json!(false), ""));
}

#[test]
fn a_followed_feed_warns_of_a_gap_that_brings_no_item() {
    let (_site, [admin, server]) = Site::of();
    server.ok(&["feed", "shipping"]);
    overwrite(&admin, 3);
    admin.ok(&["trim", "--now"]);
    let mut following = server.start(&["feed", "shipping", "--follow"]);
    following.wait_for_message("has missed operations");
    assert_eq!(following.terminate().ok().stdout, "");
}
