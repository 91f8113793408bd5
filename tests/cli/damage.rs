//! A damaged store is reported and left in place, and salvage saves what can be read.

use std::path::Path;

use serde_json::{Value, json};
use tempfile::TempDir;
use triplicate::{Error, Options, Space};
use triplicate_tests::process::{Device, Site, sync};
use triplicate_tests::{Fleet, simulation};

use crate::operations::{balance, body_of_note, lone_device, only, put, splice, stock, take};

const PAGE: usize = 4096;

fn rewrite(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = std::fs::read(path).unwrap();
    change(&mut bytes);
    std::fs::write(path, bytes).unwrap();
}

/// The offsets of a table's pages of one type: its root first, then in order of their rows.
fn pages(path: &Path, table: &str, kind: &str) -> Vec<usize> {
    let store = rusqlite::Connection::open(path).unwrap();
    let sql = "select pageno from dbstat where name = 'triplicate__' || ? and pagetype glob ? order by path";
    let mut statement = store.prepare(sql).unwrap();
    statement
        .query_map([table, kind], |row| row.get::<_, u32>(0))
        .unwrap()
        .map(|page| (page.unwrap() as usize - 1) * PAGE)
        .collect()
}

fn spoil(device: &Device, offset: usize) {
    rewrite(&device.db, |bytes| bytes[offset..offset + PAGE].fill(0xA5));
}

/// Salvages after checking that the damage is reported, and that neither step changes the file.
fn salvage(damaged: &Device) -> (Device, Value) {
    let (before, new) = (std::fs::read(&damaged.db).unwrap(), Device::at(damaged.db.with_extension("new")));
    damaged.run(&["check"]).fails(1, "(corrupt)").fails(1, "salvage");
    let report = damaged.ok(&["salvage", new.db.to_str().unwrap()]).json();
    assert!(std::fs::read(&damaged.db).unwrap() == before, "the damaged file was changed");
    new.ok(&["check"]);
    (new, report)
}

/// The phone has a text and a pool from the relay, and three unsent operations on them.
fn with_unsent_work() -> (Site, Device, Device) {
    let (site, [laptop, phone]) = Site::of();
    laptop.apply([splice(0, 0, "synced"), stock(5)]);
    sync(&[&laptop, &phone]);
    phone.apply([splice(6, 0, " and unsent"), only(take(2)), put("todos", "1", json!({"done": true}))]);
    (site, laptop, phone)
}

fn assert_work_arrives(salvaged: &Device, laptop: &Device) {
    sync(&[salvaged, laptop]);
    assert_eq!((body_of_note(laptop).as_str(), balance(laptop)), ("synced and unsent", 3));
    assert_eq!(laptop.ok(&["get", "todos", "1"]).json(), json!({"done": true}));
}

#[test]
fn with_its_records_and_history_destroyed_a_device_keeps_its_unsent_work_and_its_place() {
    let (_site, laptop, phone) = with_unsent_work();
    phone.ok(&["rule", "done", "select id from todos where not data ->> 'done'"]);
    phone.ok(&["declare", "todos", "--column", "done:integer"]);
    let device = phone.status()["device"].clone();
    ["records", "batches", "spaces"]
        .map(|table| pages(&phone.db, table, "*")[0])
        .into_iter()
        .for_each(|page| spoil(&phone, page));
    phone.run(&["query", "select * from todos"]).fails(1, "(corrupt)");

    let (new, report) = salvage(&phone);
    assert_eq!(
        (&report["device"], &report["unsent"], &report["may_have_lost_unsent"]),
        (&device, &json!(3), &json!(false))
    );
    assert_eq!(report["damaged"], json!(["batches", "spaces"]));
    assert_eq!(
        (new.query("select done from todos"), &new.ok(&["rules"]).json()["name"]),
        (json!([{"done": 1}]), &json!("done"))
    );
    assert_work_arrives(&new, &laptop);
    phone.run(&["salvage", new.db.to_str().unwrap()]).fails(1, "exists");
    new.ok(&["check"]);
}

#[test]
fn a_lost_header_or_a_cut_end_costs_no_unsent_work() {
    let (site, laptop, phone) = with_unsent_work();
    phone.ok(&["declare", "notes", "--search", "body"]);
    let digest = phone.digest();
    let damages: [fn(&mut Vec<u8>); 3] =
        [|bytes| bytes[..16].fill(0), |bytes| bytes[..PAGE].fill(0), |bytes| bytes.truncate(bytes.len() - PAGE - 100)];
    for (index, damage) in damages.into_iter().enumerate() {
        let copy = site.device(&format!("copy{index}"));
        std::fs::copy(&phone.db, &copy.db).unwrap();
        rewrite(&copy.db, damage);
        let (new, report) = salvage(&copy);
        assert_eq!((new.digest(), &report["unsent"]), (digest.clone(), &json!(3)), "{report}");
        assert_work_arrives(&new, &laptop);
    }
}

#[test]
fn work_that_is_only_in_the_write_ahead_log_is_saved_though_the_header_is_lost() {
    let (_folder, device) = lone_device();
    let mut apply = device.start(&["apply"]);
    apply.ask(&splice(0, 0, "last words"));
    apply.kill();
    spoil(&device, 0);
    let (new, _) = salvage(&device);
    assert_eq!(body_of_note(&new), "last words");
}

#[test]
fn with_its_secret_destroyed_a_device_joins_again_and_sends_its_work() {
    let (_site, laptop, phone) = with_unsent_work();
    spoil(&phone, pages(&phone.db, "device", "*")[0]);
    let (new, report) = salvage(&phone);
    assert_eq!((&report["same_device"], &report["lost_relay"]), (&json!(false), &report["spaces"]));
    new.ok(&["join", laptop.ok(&["invite"]).text()]);
    laptop.sync();
    assert_work_arrives(&new, &laptop);
}

#[test]
fn damage_among_unsent_operations_loses_only_those_pages_and_says_so() {
    let (_folder, device) = lone_device();
    device.apply((0..3500).map(|id| put("c", &id.to_string(), json!({"n": id}))));
    let leaves = pages(&device.db, "outbox", "leaf");
    // One page alone, then more rows together than the search passes one by one.
    let spoilt = [&leaves[1..2], &leaves[4..leaves.len() - 2]].concat();
    let bytes = std::fs::read(&device.db).unwrap();
    let lost: u16 = spoilt.iter().map(|page| u16::from_be_bytes([bytes[page + 3], bytes[page + 4]])).sum();
    spoilt.into_iter().for_each(|page| spoil(&device, page));

    let (new, report) = salvage(&device);
    assert!(lost > 2048);
    assert_eq!((&report["unsent"], &report["may_have_lost_unsent"]), (&json!(3500 - lost), &json!(true)));
    assert_eq!(
        new.query("select count(*) as n, max(data ->> 'n') as last from c"),
        json!([{"n": 3500 - lost, "last": 3499}])
    );
}

#[test]
fn a_state_that_differs_from_its_log_is_found_and_rebuilt() {
    let (_folder, device) = lone_device();
    device.apply([put("todos", "1", json!({"title": "milk"}))]);
    rusqlite::Connection::open(&device.db).unwrap().execute("update triplicate__records set data = '{}'", []).unwrap();
    device.run(&["check"]).fails(1, "a rebuild will mend it");
    device.ok(&["rebuild"]);
    assert_eq!(device.ok(&["get", "todos", "1"]).json(), json!({"title": "milk"}));
}

#[test]
fn a_salvage_that_fails_leaves_no_file() {
    let folder = TempDir::new().unwrap();
    let [text, wrapped, new] = ["text", "wrapped", "new"].map(|name| folder.path().join(name));
    std::fs::write(&text, "Dear diary,\n".repeat(500)).unwrap();
    assert!(matches!(Options::new().salvage(&text, &new), Err(Error::Corrupt(_))));
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);

    let keyed = || Options::new().wrapping_key([7; 32]);
    let device = keyed().open(&wrapped).unwrap().create_space(None).unwrap().store().device();
    assert_eq!(Options::new().salvage(&wrapped, &new), Err(Error::WrongKey));
    assert_eq!(keyed().salvage(&wrapped, &new).unwrap().device, device);
}

#[test]
fn whichever_page_is_lost_the_unsent_work_is_saved_or_the_report_says_otherwise() {
    let (fleet, [laptop, phone]) = Fleet::of();
    let write = |space: &Space, id: &str| space.put("c", id, &json!({"n": 1})).unwrap();
    write(&laptop, "synced");
    triplicate_tests::sync(&[&laptop, &phone]);
    write(&phone, "sealed");
    simulation::batches(&phone, usize::MAX).unwrap();
    write(&phone, "unsealed");
    phone.store().close();
    let sound = std::fs::read(fleet.path("1")).unwrap();

    let mut warnings = 0;
    for page in 0..sound.len() / PAGE {
        let (damaged, new) = (fleet.path(&format!("damaged{page}")), format!("new{page}"));
        std::fs::write(&damaged, [&sound[..page * PAGE], &[0xA5; PAGE], &sound[(page + 1) * PAGE..]].concat()).unwrap();
        let report =
            Fleet::options().salvage(&damaged, fleet.path(&new)).unwrap_or_else(|error| panic!("page {page}: {error}"));
        if report.may_have_lost_unsent || !report.lost_relay.is_empty() {
            warnings += 1;
            continue;
        }
        let saved = fleet.open(&new);
        let has_both = || {
            saved.query("select id from c where id like '%sealed'", ()).unwrap().parse::<String>().unwrap().len() == 2
        };
        if !has_both() {
            // Its keys were in the lost page, and the relay has them.
            assert!(report.damaged.contains(&"entries"), "page {page}: {report:?}");
            saved.sync(triplicate_tests::PATIENCE).wait().unwrap();
        }
        assert!(has_both(), "page {page}: {report:?}");
    }
    assert_eq!(warnings, 4, "one each for the secret, the routes, the outbox and the batches");
}

#[test]
fn a_changed_byte_in_an_unsent_operation_is_noticed_and_never_sent() {
    let (_site, laptop, phone) = with_unsent_work();
    phone.apply([only(json!({"do": "put", "collection": "bills", "id": "1", "fields": {"to": "account 1234"}}))]);
    // The record changes alike, so comparing it with a rebuild would show nothing.
    rewrite(&phone.db, |bytes| {
        let places = Vec::from_iter((0..bytes.len()).filter(|at| bytes[*at..].starts_with(b"account 1234")));
        places.into_iter().for_each(|at| bytes[at + 8] = b'9');
    });
    phone.run(&["check"]).fails(1, "does not match its checksum");
    phone.run(&["sync"]).fails(1, "does not match its checksum");
    let (salvaged, report) = salvage(&phone);
    assert_eq!(
        [&report["unsent"], &report["may_have_lost_unsent"], &report["damaged"]],
        [&json!(3), &json!(true), &json!(["outbox"])]
    );
    assert_work_arrives(&salvaged, &laptop);
    laptop.run(&["get", "bills", "1"]).fails(1, "unknown record");
}
