//! Trims and erasures where they meet other features.

use std::time::Duration;

use serde_json::json;
use triplicate::{Attachment, Error, Role, Space, Store};
use triplicate_mirror::Mirror;
use triplicate_tests::{Fleet, PATIENCE, sync};

use crate::support::*;

fn file_of(space: &Space, collection: &str, id: &str) -> Vec<u8> {
    let file: Attachment = serde_json::from_value(get(space, collection, id)["file"].take()).unwrap();
    space.read_attachment(&file, .., PATIENCE).wait().unwrap()
}

#[test]
fn undo_after_a_trim_brings_back_neither_a_freed_file_nor_an_erased_record() {
    let host = Host::start();
    let (admin, [other]) = host.space([Role::Writer]);
    admin.put("people", "ada", &json!({"name": "Ada"})).unwrap();
    admin.put("people", "ada", &json!({"name": "Ada Lovelace"})).unwrap();
    let first = admin.attach(b"first").unwrap();
    admin.put("docs", "1", &json!({"file": first})).unwrap();
    admin.put("docs", "1", &json!({"file": admin.attach(b"second").unwrap()})).unwrap();
    sync(&[&admin, &other]);
    other.erase("people", "ada").unwrap();
    sync(&[&other, &admin]);
    trim(&admin);
    settle(&[&admin, &other]);

    admin.undo_record("docs", "1").unwrap().unwrap();
    while admin.undo_record("people", "ada").unwrap().is_some() {}
    settle(&[&admin, &other]);
    assert_eq!((get(&other, "people", "ada"), &get(&other, "docs", "1")["file"]), (json!(null), &json!(first)));
    let read = admin.read_attachment(&first, .., Duration::from_millis(500)).wait();
    assert!(matches!(read, Err(Error::MissingAttachment(_) | Error::Timeout(_))), "{read:?}");
}

#[test]
fn a_uniquifiers_loser_gives_way_to_the_winners_file_across_a_trim() {
    let host = Host::start();
    let (admin, [early, late]) = host.space([Role::Writer; 2]);
    let (early, _) = with_slow_clock(&early, 60_000);
    for (device, content) in [(&late, "loser"), (&early, "winner")] {
        let fields = json!({"file": device.attach(content.as_bytes()).unwrap()});
        commit(device, |tx| tx.uniquifier("receipt 7")?.put("receipts", "7", &fields));
    }
    sync(&[&late, &admin]);
    trim(&admin);
    assert_eq!(file_of(&join(&host, &admin), "receipts", "7"), b"loser", "it is all that anyone knows of");

    settle(&[&early, &admin, &late]);
    trim(&admin);
    settle(&[&admin, &early, &late]);
    for device in [&admin, &early, &late, &join(&host, &admin)] {
        assert_eq!(file_of(device, "receipts", "7"), b"winner");
    }
}

/// Two devices of one person who is an admin, and a writer. Returns the phrase too.
fn with_person(host: &Host) -> ([Space; 3], String) {
    let (phone, [writer]) = host.space([Role::Writer]);
    let (phrase, laptop) = (phone.store().create_person(&host.relay.link()).unwrap(), host.store());
    laptop.join_person(&phone.store().person().unwrap().unwrap().pair().unwrap()).unwrap();
    for store in [phone.store(), &laptop, phone.store(), &laptop] {
        store.sync(PATIENCE).wait().unwrap();
    }
    ([laptop.space(phone.id()).unwrap(), phone, writer], phrase)
}

#[test]
fn a_lock_out_that_races_a_trim_by_either_device_loses_no_acknowledged_work() {
    for round in 0..6 {
        let host = Host::start();
        let ([laptop, phone, writer], phrase) = with_person(&host);
        [&laptop, &phone, &writer].into_iter().for_each(|device| _ = count(device, 1));
        settle(&[&laptop, &phone, &writer]);

        let (me, is_by_thief) = (laptop.store().person().unwrap().unwrap(), round % 2 == 0);
        let trimmed = std::thread::scope(|scope| {
            let trimming = scope.spawn(|| if is_by_thief { &phone } else { &laptop }.trim(now()).wait());
            me.lock_out(&phrase, id(&phone), &[], PATIENCE).wait().unwrap();
            trimming.join().unwrap()
        });
        assert!(is_by_thief || trimmed.is_ok(), "{trimmed:?}");
        // It may have heard of the lock-out by now, and then refuses to commit.
        let _ = try_commit(&phone, |tx| tx.add("stats", "all", "n", 100));
        assert!(try_sync(&phone).is_err());
        count(&writer, 10);
        settle(&[&laptop, &writer]);
        trim(&laptop);
        let new = join(&host, &laptop);
        settle(&[&laptop, &writer, &new]);
        assert_eq!((counted(&new), history(&host)), (json!(13), 0), "round {round}");
    }
}

#[test]
fn a_mirror_drops_an_erased_record_even_if_its_device_hears_of_that_only_from_a_snapshot() {
    let host = Host::start();
    let (admin, [near, away]) = host.space([Role::Reader; 2]);
    ["erased", "kept"].into_iter().for_each(|id| _ = admin.put("people", id, &json!({"name": id})).unwrap());
    sync(&[&admin, &near, &away]);
    let mirrored = |device: &Space| {
        let target = path(device).with_extension("mirror");
        Mirror::open(target.to_str().unwrap()).unwrap().catch_up(device).unwrap();
        let file = rusqlite::Connection::open(target).unwrap();
        file.query_row("select group_concat(id order by id) from people", [], |row| row.get::<_, String>(0)).unwrap()
    };
    assert_eq!([&near, &away].map(mirrored), ["erased,kept"; 2]);

    admin.erase("people", "erased").unwrap();
    sync(&[&admin, &near]);
    admin.put("people", "later", &json!({"name": "later"})).unwrap();
    trim(&admin);
    settle(&[&admin, &near, &away]);
    assert_eq!([&near, &away].map(mirrored), ["kept,later"; 2]);
}

#[test]
fn an_encrypted_and_trimmed_store_is_salvaged_with_its_unsent_work_and_files() {
    let (host, encrypted) = (Host::start(), || Fleet::options().encryption_key([7; 32]));
    let (admin, [other]) = host.space([Role::Writer]);
    let admin = reopen(&admin, encrypted());
    admin.put("docs", "sent", &json!({"file": admin.attach(b"sent").unwrap()})).unwrap();
    admin.put("people", "ada", &json!({"name": "Ada"})).unwrap();
    (0..50).for_each(|_| _ = count(&admin, 1));
    admin.erase("people", "ada").unwrap();
    trim(&admin);
    admin.put("docs", "unsent", &json!({"file": admin.attach(b"unsent").unwrap()})).unwrap();
    count(&admin, 1000);
    let (damaged, new) = (path(&admin), path(&admin).with_extension("new"));
    let root = "select rootpage from sqlite_schema where name = 'triplicate__records'";
    let page = |file: &rusqlite::Connection| file.query_row(root, [], |row| row.get::<_, u32>(0)).unwrap() as usize;
    let page = triplicate_tests::simulation::database(admin.store(), page).unwrap();
    admin.store().close();
    let mut bytes = std::fs::read(&damaged).unwrap();
    bytes[(page - 1) * 4096..][..4096].fill(0xa5);
    std::fs::write(&damaged, bytes).unwrap();
    assert!(matches!(encrypted().open(&damaged).and_then(|store| store.check()), Err(Error::Corrupt(_))));

    let report = encrypted().salvage(&damaged, &new).unwrap();
    assert_eq!((report.same_device, report.unsent, report.may_have_lost_unsent), (true, 2, false));
    assert_eq!(Store::open(&new).unwrap_err(), Error::WrongKey);
    let admin = open(encrypted(), new);
    assert_eq!((counted(&admin), get(&admin, "people", "ada")), (json!(1050), json!(null)));
    settle(&[&admin, &other]);
    assert_eq!(["sent", "unsent"].map(|id| file_of(&other, "docs", id)), [&b"sent"[..], b"unsent"]);
}
