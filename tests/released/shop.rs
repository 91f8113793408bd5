//! A relay, devices of either build, and work of every kind for them to do.

use serde_json::{Value, json};
use tempfile::TempDir;
use triplicate_tests::process::Build::{Current, Released};
use triplicate_tests::process::{Build, Device, RelayProcess, sync};

pub struct Shop {
    pub relay: RelayProcess,
    folder: TempDir,
}

impl Shop {
    pub fn open(build: Build, postgres: Option<String>) -> Self {
        let folder = TempDir::new().unwrap();
        let mut relay = RelayProcess::stopped(&folder.path().join("relay"));
        (relay.build, relay.postgres) = (build, postgres);
        relay.restart();
        Self { relay, folder }
    }

    pub fn device(&self, name: &str, build: Build) -> Device {
        Device { build, ..Device::at(self.folder.path().join(name)) }
    }

    /// Creates the space, with a stock of 100 books and a booked seat.
    pub fn founder(&self, build: Build) -> Device {
        let founder = self.device("founder", build);
        founder.ok(&["create", "--relay", &self.relay.link()]);
        founder.apply([json!({"effects": [
            {"do": "pool", "pool": "books"}, {"do": "give", "pool": "books", "amount": 100}]})]);
        founder.sync();
        founder.apply([json!({"confirm": true, "effects": [{"do": "book", "seat": "founder", "holder": "ada"}]})]);
        founder
    }

    pub fn join(&self, admin: &Device, name: &str, role: &str, build: Build) -> Device {
        let device = self.device(name, build);
        device.ok(&["join", admin.ok(&["invite", "--role", role]).text()]);
        sync(&[admin, &device]);
        device
    }
}

/// Commits offline. It sells one book, and clashes with every other device's work on a field, a text and a
/// uniquifier.
pub fn work(device: &Device, label: &str) {
    let note = |mut effect: Value| {
        (effect["collection"], effect["id"]) = ("notes".into(), "1".into());
        json!({"effects": [effect]})
    };
    device.apply([
        note(json!({"do": "put", "fields": {"title": label, label: [1.5, null, "é🦀"]}})),
        note(json!({"do": "add", "field": "visits", "by": 2})),
        note(json!({"do": "insert", "field": "tags", "value": label})),
        note(json!({"do": "splice", "field": "body", "at": 0, "delete": 0, "text": format!("{label} typed. ")})),
        json!({"effects": [{"do": "put", "collection": "gone", "id": label, "fields": {"n": 1}}]}),
        json!({"effects": [{"do": "delete", "collection": "gone", "id": label}]}),
        json!({"name": "sell", "args": {"till": label}, "effects": [{"do": "take", "pool": "books", "amount": 1}]}),
        json!({"uniquifier": "opening", "effects": [{"do": "add", "collection": "days", "id": "1", "field": "n", "by": 1}]}),
    ]);
}

/// Sells one book through the relay.
pub fn confirm(device: &Device) {
    device.apply([json!({"confirm": true, "effects": [{"do": "take", "pool": "books", "amount": 1}]})]);
}

pub fn books_sold(device: &Device) -> i64 {
    100 - device.ok(&["pool", "books"]).json()["balance"].as_i64().unwrap()
}

/// What both builds say of each member, former ones included.
pub fn members(device: &Device) -> Vec<Value> {
    let in_common = |member: Value| json!([member["device"], member["name"], member["role"], member["conflict"]]);
    device.ok(&["members", "--all"]).lines().into_iter().map(in_common).collect()
}

/// Syncs, and checks that the devices agree on the state and on the members.
pub fn agree(devices: &[&Device]) {
    // An admin may answer what it hears with entries of its own.
    sync(devices);
    sync(devices);
    for device in devices {
        assert_eq!(members(device), members(devices[0]));
        assert_eq!(device.status()["pending"], 0);
        device.ok(&["check"]);
    }
}

pub fn id(device: &Device) -> String {
    device.status()["device"].as_str().unwrap().to_owned()
}

pub fn erase(device: &Device) {
    device.apply([json!({"effects": [{"do": "erase", "collection": "notes", "id": "2"}]})]);
}

/// A founder of this release, and a writer of the old one that has sold one book, and another that it has not sent.
pub fn with_laggard(shop: &Shop) -> [Device; 2] {
    let founder = shop.founder(Current);
    let old = shop.join(&founder, "old", "writer", Released);
    old.apply([json!({"effects": [{"do": "put", "collection": "notes", "id": "2", "fields": {"n": 1}}]})]);
    work(&old, "sent");
    agree(&[&founder, &old]);
    work(&old, "unsent");
    [founder, old]
}

/// Upgrades the writer of [`with_laggard`], whose work must then all count, through one more trim.
pub fn assert_upgrade_mends(shop: &Shop, founder: &Device, mut old: Device) {
    old.build = Current;
    agree(&[&old, founder]);
    founder.ok(&["trim", "--now"]);
    let new = shop.join(founder, "new", "reader", Current);
    agree(&[&old, founder, &new]);
    assert_eq!((books_sold(&new), &new.ok(&["get", "notes", "1"]).json()["visits"]), (2, &json!(4)));
    assert_eq!(founder.ok(&["erasures"]).lines(), [Value::Null; 0]);
}

pub fn become_person(shop: &Shop, device: &Device) -> String {
    device.ok(&["person", "create", "--relay", &shop.relay.link()]).json()["phrase"].as_str().unwrap().to_owned()
}
