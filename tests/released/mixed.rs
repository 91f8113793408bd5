//! Old and new devices in one space, through an old and a new relay.

use serde_json::json;
use triplicate_tests::process::Build::{self, Current, Released};

use crate::shop::{Shop, agree, books_sold, confirm, id, members, work};

fn a_mixed_fleet_agrees(relay: Build, first: Build, second: Build) {
    let shop = Shop::open(relay, None);
    let founder = shop.founder(first);
    let deputy = shop.join(&founder, "deputy", "admin", second);
    let old = shop.join(&deputy, "old", "writer", Released);
    let new = shop.join(&founder, "new", "writer", Current);
    let all = [&founder, &deputy, &old, &new];

    for (device, label) in all.iter().zip(["founder", "deputy", "old", "new"]) {
        work(device, label);
    }
    all.iter().for_each(|device| confirm(device));
    agree(&all);
    assert_eq!(books_sold(&old), 8);
    assert_eq!(new.ok(&["conflicts"]).lines().len(), 3);

    for device in [&old, &new] {
        let key = json!({"do": "splice", "collection": "notes", "id": "1", "field": "body", "at": 0, "delete": 0, "text": "x"});
        device.apply(vec![json!({"effects": [key]}); 50]);
        device.sync();
        device.ok(&["compact"]);
    }
    agree(&all);

    // Each admin takes something away from a device of each build's making, which rotates the key.
    founder.ok(&["remove", &id(&old)]);
    deputy.ok(&["role", &id(&new), "reader"]);
    agree(&[&founder, &deputy, &new]);
    old.run(&["sync"]).fails(1, "remov");
    work(&deputy, "after");

    let late = [Released, Current].map(|build| shop.join(&deputy, &format!("late {build:?}"), "writer", build));
    late.iter().for_each(confirm);
    deputy.ok(&["leave"]);
    agree(&[&founder, &new, &late[0], &late[1]]);
    assert_eq!(books_sold(&new), 11);
    assert_eq!((members(&new).len(), new.ok(&["members"]).lines().len()), (6, 4));
}

#[test]
#[ignore = "needs the release's commands"]
fn through_an_old_relay() {
    a_mixed_fleet_agrees(Released, Released, Current);
    a_mixed_fleet_agrees(Released, Current, Released);
}

#[test]
#[ignore = "needs the release's commands"]
fn through_a_new_relay() {
    a_mixed_fleet_agrees(Current, Released, Current);
    a_mixed_fleet_agrees(Current, Current, Released);
}

#[test]
#[ignore = "needs the release's commands"]
fn a_plain_string_becomes_one_text_or_a_conflict_across_builds() {
    let shop = Shop::open(Released, None);
    let new = shop.founder(Current);
    let old = shop.join(&new, "old", "writer", Released);
    let put = |id: &str, body: &str| json!({"effects": [{"do": "put", "collection": "c", "id": id, "fields": {"body": body}}]});
    let splice = |id: &str, at: usize, text: &str| json!({"effects": [{"do": "splice", "collection": "c", "id": id, "field": "body", "at": at, "text": text}]});
    let ids = ["first", "replaced", "unseen"];
    new.apply([put("first", "hello"), put("replaced", "hi"), put("replaced", "hello"), put("unseen", "hello")]);
    agree(&[&new, &old]);
    old.apply(ids.map(|id| splice(id, 0, "old ")));
    new.apply([put("unseen", "hello!")]);
    new.apply(ids.map(|id| splice(id, 5, " new")));
    agree(&[&new, &old]);
    let bodies = ids.map(|id| old.ok(&["get", "c", id]).json()["body"].clone());
    assert_eq!(bodies, ["old hello new", "old hello new", "hello new!"]);
    assert_eq!(old.ok(&["conflicts"]).json()["other"], "old hello");
}

#[test]
#[ignore = "needs the release's commands"]
fn a_device_of_either_build_refills_a_relay_of_the_other() {
    for (device, relay) in [(Released, Current), (Current, Released)] {
        let first = Shop::open(device, None);
        let founder = first.founder(device);
        let [gone, writer] = ["gone", "writer"].map(|name| first.join(&founder, name, "writer", device));
        work(&gone, "gone");
        agree(&[&founder, &gone, &writer]);
        founder.ok(&["remove", &id(&gone)]);
        agree(&[&founder, &writer]);

        let second = Shop::open(relay, None);
        for device in [&writer, &founder] {
            device.ok(&["relay", &second.relay.link()]);
            device.sync();
        }
        let newcomer = second.join(&founder, "newcomer", "reader", relay);
        agree(&[&founder, &writer, &newcomer]);
        assert_eq!(books_sold(&newcomer), 1);
    }
}

#[test]
#[ignore = "needs the release's commands"]
fn removing_from_a_blank_field_does_the_same_in_both_builds() {
    let shop = Shop::open(Current, None);
    let [old, new] = [Released, Current].map(|build| {
        let device = shop.device(&format!("{build:?}"), build);
        let fields = json!({"null": null, "array": [], "string": "", "zero": 0});
        device.ok(&["create"]);
        device.apply([json!({"effects": [{"do": "put", "collection": "c", "id": "1", "fields": fields}]})]);
        for field in ["null", "array", "string", "zero", "absent"] {
            device.try_apply([
                json!({"effects": [{"do": "remove", "collection": "c", "id": "1", "field": field, "value": 1}]}),
            ]);
        }
        device.ok(&["get", "c", "1"]).json()
    });
    assert_eq!(new, old);
}

#[test]
#[ignore = "needs the release's commands"]
fn an_attachment_passes_old_devices_and_waits_for_a_new_relay() {
    for relay in [Current, Released] {
        let shop = Shop::open(relay, None);
        let old = shop.founder(Released);
        let [author, other] = ["author", "other"].map(|name| shop.join(&old, name, "writer", Current));
        let note = author.db.with_extension("txt");
        std::fs::write(&note, "signed").unwrap();
        author.apply([
            json!({"effects": [{"do": "attach", "collection": "docs", "id": "1", "field": "file", "file": note}]}),
        ]);
        match relay {
            Current => author.sync(),
            Released => {
                drop(author.run(&["sync"]).fails(1, "(needs_upgrade): the relay runs a release without attachments"))
            }
        }
        old.sync();
        let file = &old.ok(&["get", "docs", "1"]).json()["file"];
        old.apply([json!({"effects": [{"do": "put", "collection": "docs", "id": "2", "fields": {"file": file}}]})]);
        agree(&[&old, &other]);
        match relay {
            Current => assert_eq!(other.ok(&["fetch", "docs", "2", "file", "-"]).text(), "signed"),
            Released => assert_eq!(author.ok(&["attachments"]).json()["state"], "uploading"),
        }
    }
}
