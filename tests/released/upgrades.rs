//! What a release wrote and printed, taken over by this checkout.

use serde_json::{Value, json};
use triplicate_tests::cluster::Cluster;
use triplicate_tests::process::Build::{Current, Released};
use triplicate_tests::process::{Device, Running};

use crate::shop::{Shop, agree, books_sold, confirm, id, work};

const READS: [&[&str]; 14] = [
    &["status"],
    &["spaces"],
    &["log"],
    &["conflicts"],
    &["members", "--all"],
    &["invites"],
    &["confirmations"],
    &["export"],
    &["get", "notes", "1"],
    &["deleted", "gone"],
    &["pool", "books"],
    &["seat", "founder"],
    &["search", "notes", "typed"],
    &["query", "select id, title from notes where data ->> 'visits' > 0"],
];

/// A later release may add keys.
fn keeps(new: &Value, old: &Value) -> bool {
    match (new, old) {
        (Value::Object(new), Value::Object(old)) => {
            old.iter().all(|(key, old)| new.get(key).is_some_and(|new| keeps(new, old)))
        }
        (Value::Array(new), Value::Array(old)) => {
            new.len() == old.len() && new.iter().zip(old).all(|(new, old)| keeps(new, old))
        }
        _ => new == old,
    }
}

fn upgrade(device: &mut Device) {
    let read = |device: &Device| READS.map(|args| Value::from(device.ok(args).lines()));
    let (digest, before) = (device.digest(), read(device));
    device.build = Current;
    for ((args, old), new) in READS.iter().zip(before).zip(read(device)) {
        assert!(old[0].is_object(), "{args:?} printed nothing to compare");
        assert!(keeps(&new, &old), "{args:?} printed {old}, and now prints {new}");
    }
    assert_eq!(device.digest(), digest);
    device.ok(&["check"]);
}

fn everything_is_upgraded_with_work_unsent(postgres: Option<String>) {
    let mut shop = Shop::open(Released, postgres);
    let mut founder = shop.founder(Released);
    let [mut till, laggard, gone] =
        ["till", "laggard", "gone"].map(|name| shop.join(&founder, name, "writer", Released));
    for (device, label) in [(&founder, "founder"), (&till, "till")] {
        device.ok(&["declare", "notes", "--column", "title:text", "--index", "visits", "--search", "title,body"]);
        work(device, label);
        // A conflict that no later work settles.
        device
            .apply([json!({"effects": [{"do": "put", "collection": "notes", "id": "2", "fields": {"title": label}}]})]);
    }
    [&founder, &till].into_iter().for_each(confirm);
    agree(&[&founder, &till, &laggard, &gone]);

    shop.relay.kill();
    for (device, label) in [(&founder, "founder offline"), (&till, "till offline"), (&laggard, "laggard")] {
        work(device, label);
    }
    founder.ok(&["remove", &id(&gone)]);
    let invite = founder.ok(&["invite"]);

    [&mut founder, &mut till].into_iter().for_each(upgrade);
    shop.relay.build = Current;
    Running::start(shop.relay.command(&["verify"])).finish().ok();
    shop.relay.restart();

    let newcomer = shop.device("newcomer", Current);
    newcomer.ok(&["join", invite.text()]);
    agree(&[&founder, &till, &laggard, &newcomer]);
    assert_eq!(books_sold(&newcomer), 7);
    gone.run(&["sync"]).fails(1, "remov");
}

#[test]
#[ignore = "needs the release's commands"]
fn with_the_embedded_database() {
    everything_is_upgraded_with_work_unsent(None);
}

#[test]
#[ignore = "needs the release's commands, and PostgreSQL"]
fn with_a_database_server() {
    let cluster = Cluster::start();
    everything_is_upgraded_with_work_unsent(Some(cluster.url("postgres")));
}

#[test]
#[ignore = "needs the release's commands"]
fn indexes_and_search_follow_an_upgrade_and_the_release_then_keeps_out() {
    let folder = tempfile::TempDir::new().unwrap();
    let mut device = Device { build: Released, ..Device::at(folder.path().join("device")) };
    let declare = ["declare", "c", "--index", "due-date", "--index", "[0]", "--index", "$type", "--search", "t"];
    let put = |id: &str, text: &str| {
        let fields = json!({"t": text, "due-date": id, "[0]": id, "$type": id});
        [json!({"effects": [{"do": "put", "collection": "c", "id": id, "fields": fields}]})]
    };
    device.ok(&["create"]);
    device.ok(&declare);
    device.apply(put("1", "我在学习"));
    let columns = (0..1998).map(|number| format!("--column=f{number}:text")).collect::<Vec<_>>();
    device.ok(&["declare", "wide"].into_iter().chain(columns.iter().map(String::as_str)).collect::<Vec<_>>());

    device.build = Current;
    assert_eq!(device.ok(&["search", "c", "学习"]).json()["id"], "1");
    assert_eq!(device.query("select * from wide"), json!([]));
    for field in ["due-date", "[0]", "$type"] {
        let sql = format!("select id from c where data ->> '{field}' = '1'");
        assert_eq!(device.query(&sql), json!([{"id": "1"}]));
        assert!(device.query(&format!("explain query plan {sql}")).to_string().contains("<expr>=?"), "{sql}");
    }

    device.build = Released;
    device.run(&["status"]).fails(1, "newer release");

    device.build = Current;
    device.apply(put("2", "他去Łódź"));
    assert_eq!(device.ok(&["search", "c", "lodz"]).json()["id"], "2");
    device.ok(&["check"]);
}

#[test]
#[ignore = "needs the release's commands"]
fn a_store_with_a_wrapping_key_opens_as_before_and_once_encrypted_is_left_alone_by_the_release() {
    let folder = tempfile::TempDir::new().unwrap();
    let key_file = folder.path().join("key");
    std::fs::write(&key_file, [1; 32]).unwrap();
    let released = Device { db: folder.path().join("device"), build: Released, key_file: Some(key_file) };
    released.ok(&["create"]);
    released.apply([json!({"effects": [{"do": "put", "collection": "c", "id": "1", "fields": {"n": 1}}]})]);
    let (device, current) = (released.status()["device"].clone(), Device { build: Current, ..released.clone() });

    Device::at(&current.db).run(&["status"]).fails(1, "(wrong_key)");
    assert_eq!(current.status()["device"], device);
    assert!(std::fs::read(&current.db).unwrap().starts_with(b"SQLite"));
    current.ok(&["encrypt"]);
    let encrypted = std::fs::read(&current.db).unwrap();
    released.run(&["status"]).fails(1, "not a Triplicate store");
    assert!(std::fs::read(&current.db).unwrap() == encrypted);
    assert_eq!((&current.status()["device"], current.query("select id from c")), (&device, json!([{"id": "1"}])));
}
