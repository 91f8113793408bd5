//! The release beside what it cannot read, and beside new effects that it can.

use serde_json::{Value, json};
use triplicate_tests::process::Build::{Current, Released};
use triplicate_tests::process::Device;

use crate::shop::{Shop, agree, books_sold, work};

fn on_note(mut effect: Value) -> Value {
    (effect["collection"], effect["id"]) = ("notes".into(), "1".into());
    json!({"effects": [effect]})
}

fn note(device: &Device) -> Value {
    device.ok(&["get", "notes", "1"]).json()
}

#[test]
#[ignore = "needs the release's commands"]
fn updates_and_undoing_plain_edits_need_no_upgrade() {
    let shop = Shop::open(Released, None);
    let old = shop.founder(Released);
    let new = shop.join(&old, "new", "writer", Current);
    work(&old, "old");
    agree(&[&old, &new]);
    let start = note(&old);
    let mut done = new.apply(
        [
            json!({"do": "update", "fields": {"title": {"whole": ["object"]}}}),
            json!({"do": "set", "path": ["extra"], "value": [1]}),
            json!({"do": "add", "field": "visits", "by": 3}),
            json!({"do": "insert", "field": "tags", "value": "new"}),
            json!({"do": "remove", "field": "tags", "value": "old"}),
            json!({"do": "splice", "field": "body", "at": 1, "delete": 2, "text": "é"}),
            json!({"do": "update", "fields": {"visits": 0, "tags": 0, "body": 0}}),
            json!({"do": "delete"}),
            json!({"do": "restore"}),
        ]
        .map(on_note),
    );
    agree(&[&new, &old]);
    // Undoing the undoing is redo.
    for expected in [start, note(&old)] {
        done = new.apply(done.iter().rev().map(|it| json!({"effects": [{"do": "undo", "operation": it["id"]}]})));
        agree(&[&new, &old]);
        assert_eq!((note(&old), &old.status()["needs_upgrade"]), (expected, &json!(false)));
    }
}

#[test]
#[ignore = "needs the release's commands"]
fn a_released_device_that_meets_a_list_says_so_keeps_its_work_and_shows_it_once_upgraded() {
    for relay in [Released, Current] {
        let shop = Shop::open(relay, None);
        let mut old = shop.founder(Released);
        let new = shop.join(&old, "new", "writer", Current);
        work(&old, "before");
        for effect in [
            json!({"do": "list_insert", "field": "lines", "value": {"n": 1}}),
            json!({"do": "set", "path": ["address", "street"], "value": "Mill Lane"}),
            json!({"do": "put", "fields": {"plain": true}}),
        ] {
            new.apply([on_note(effect)]);
            new.sync();
        }
        for label in ["unpacked", "packed"] {
            old.sync();
            assert_eq!(old.status()["needs_upgrade"], true);
            assert_eq!((&note(&old)["plain"], note(&old).get("lines")), (&json!(true), None));
            old.ok(&["check"]);
            work(&old, label);
            new.ok(&["compact"]);
            new.sync();
        }
        assert_eq!(books_sold(&new), 2, "what the release sends still counts");
        assert_ne!(old.status()["pending"], 0);

        old.build = Current;
        assert_eq!(old.status()["needs_upgrade"], false);
        assert_eq!(
            (&note(&old)["lines"], &note(&old)["address"]),
            (&json!([{"n": 1}]), &json!({"street": "Mill Lane"}))
        );
        agree(&[&old, &new]);
        assert_eq!(books_sold(&new), 3);
    }
}
