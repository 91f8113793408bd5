//! Two new features at once, while a member of the release goes on working. Each story ends with its upgrade.

use std::fs;

use serde_json::{Value, json};
use triplicate_tests::process::Build::Current;
use triplicate_tests::process::Device;

use crate::shop::{Shop, agree, assert_upgrade_mends, become_person, erase, id, with_laggard};

const FORCED_TRIM: [&str; 3] = ["trim", "--now", "--force"];

fn beside(device: &Device, extension: &str) -> String {
    device.db.with_extension(extension).to_str().unwrap().to_owned()
}

fn attach(device: &Device, record: &str, content: &str) -> Value {
    let file = beside(device, record);
    fs::write(&file, content).unwrap();
    json!({"do": "attach", "collection": "docs", "id": record, "field": "file", "file": file})
}

fn fetch(device: &Device, record: &str) -> String {
    Device { build: Current, ..device.clone() }.ok(&["fetch", "docs", record, "file", "-"]).stdout
}

#[test]
#[ignore = "needs the release's commands"]
fn an_undo_after_a_trim_spares_what_a_released_member_wrote() {
    let shop = Shop::open(Current, None);
    let [founder, old] = with_laggard(&shop);
    let put = |fields| json!({"effects": [{"do": "put", "collection": "people", "id": "ada", "fields": fields}]});
    founder.apply([put(json!({"name": "Ada", "town": "London"}))]);
    let edit = founder.apply([put(json!({"name": "Ada King", "town": "Ockham"}))]).remove(0);
    agree(&[&founder, &old]);
    old.apply([put(json!({"town": "Ashley"}))]);
    agree(&[&old, &founder]);

    founder.ok(&FORCED_TRIM);
    founder.apply([json!({"effects": [{"do": "undo", "operation": edit["id"]}]})]);
    assert_upgrade_mends(&shop, &founder, old);
    assert_eq!(founder.ok(&["get", "people", "ada"]).json(), json!({"name": "Ada", "town": "Ashley"}));
}

#[test]
#[ignore = "needs the release's commands"]
fn a_released_members_copy_keeps_the_file_of_a_uniquifiers_loser() {
    let shop = Shop::open(Current, None);
    let [founder, old] = with_laggard(&shop);
    let late = shop.join(&founder, "late", "writer", Current);
    for (device, content) in [(&founder, "winner"), (&late, "loser")] {
        device.apply([json!({"uniquifier": "receipt 7", "effects": [attach(device, "receipt", content)]})]);
    }
    late.sync();
    old.sync();
    let fields = old.ok(&["get", "docs", "receipt"]).json();
    old.apply([json!({"effects": [{"do": "put", "collection": "docs", "id": "copy", "fields": fields}]})]);
    agree(&[&old, &founder, &late]);

    founder.ok(&FORCED_TRIM);
    assert_upgrade_mends(&shop, &founder, old.clone());
    assert_eq!(["receipt", "copy"].map(|record| fetch(&old, record)), ["winner", "loser"]);
}

#[test]
#[ignore = "needs the release's commands"]
fn a_released_member_sleeps_through_a_lock_out_during_a_trim() {
    let shop = Shop::open(Current, None);
    let [phone, old] = with_laggard(&shop);
    let (phrase, laptop) = (become_person(&shop, &phone), shop.device("laptop", Current));
    phone.ok(&["switch-to-people", "--force"]);
    laptop.ok(&["person", "join", phone.ok(&["person", "pair"]).text()]);
    [&laptop, &phone, &laptop, &phone].into_iter().for_each(Device::sync);

    let trimming = phone.start(&FORCED_TRIM);
    laptop.run_with(&["person", "lock-out", &id(&phone)], phrase).ok();
    trimming.finish();
    phone.run(&["sync"]).fails(1, "locked out");
    old.run(&["sync"]).fails(1, "upgrade");
    assert_upgrade_mends(&shop, &laptop, old);
}

#[test]
#[ignore = "needs the release's commands"]
fn a_released_members_late_edit_brings_no_erased_record_back_to_a_mirror() {
    let shop = Shop::open(Current, None);
    let [founder, old] = with_laggard(&shop);
    let mirrored = |device: &Device| {
        let (device, target) = (Device { build: Current, ..device.clone() }, beside(&founder, &id(device)));
        device.ok(&["mirror", &target]);
        let file = rusqlite::Connection::open(target).unwrap();
        file.query_row("select group_concat(id order by id) from notes", [], |row| row.get::<_, String>(0)).unwrap()
    };
    assert_eq!(mirrored(&founder), "1,2");
    old.apply([json!({"effects": [{"do": "put", "collection": "notes", "id": "2", "fields": {"n": 2}}]})]);
    erase(&founder);
    founder.ok(&FORCED_TRIM);
    old.run(&["sync"]).fails(1, "upgrade");

    assert_upgrade_mends(&shop, &founder, old.clone());
    assert_eq!([mirrored(&founder), mirrored(&Device { build: Current, ..old })], ["1"; 2]);
}

#[test]
#[ignore = "needs the release's commands"]
fn a_store_that_is_encrypted_trimmed_and_salvaged_meets_a_released_members_work() {
    let shop = Shop::open(Current, None);
    let [founder, old] = with_laggard(&shop);
    let key_file = beside(&founder, "key");
    fs::write(&key_file, [7; 32]).unwrap();
    let damaged = Device { key_file: Some(key_file.into()), ..founder };
    damaged.ok(&["encrypt"]);
    damaged.ok(&FORCED_TRIM);
    damaged.apply([json!({"effects": [attach(&damaged, "unsent", "a scan")]})]);
    let mut bytes = fs::read(&damaged.db).unwrap();
    bytes[200] ^= 1;
    fs::write(&damaged.db, bytes).unwrap();
    damaged.run(&["check"]).fails(1, "(corrupt)");

    let new = beside(&damaged, "salvaged");
    assert_eq!(damaged.ok(&["salvage", &new]).json()["unsent"], 1);
    assert_upgrade_mends(&shop, &Device { db: new.into(), ..damaged }, old.clone());
    assert_eq!(fetch(&old, "unsent"), "a scan");
}
