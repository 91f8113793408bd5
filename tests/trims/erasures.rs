//! What the app sees of an erasure.

use serde_json::json;
use triplicate::{Error, Retention, Role, Space, TrimOptions};
use triplicate_tests::{sync, until, wait_until};

use crate::support::*;

/// Whether it awaits a trim, whether it awaits the relay, and how many devices it awaits.
fn progress(space: &Space) -> Option<(bool, bool, usize)> {
    try_sync(space).unwrap();
    space.erasures().unwrap().pop().map(|it| (it.awaits_trim, it.awaits_relay, it.devices.len()))
}

#[test]
fn its_progress_shows_step_by_step() {
    let host = Host::start();
    let (admin, [writer, reader]) = host.space([Role::Writer, Role::Reader]);
    write(&writer, "1");
    sync(&[&writer, &admin, &reader]);
    writer.erase("notes", "1").unwrap();
    assert_eq!(progress(&writer), Some((true, true, 3)));
    assert_eq!(progress(&admin), Some((false, true, 2)), "the next admin to sync trims");
    let mut watched = writer.watch_erasures();
    until(&mut watched, |erasures| erasures[0].awaits_trim);
    assert_eq!(progress(&writer), Some((false, true, 1)));
    until(&mut watched, |erasures| !erasures[0].awaits_trim);
    assert_eq!(writer.erasures().unwrap()[0].devices, [id(&reader)]);
    assert_eq!(progress(&reader), Some((false, true, 0)));
    trim(&admin);
    assert_eq!([&admin, &writer, &reader].map(progress), [None; 3]);
    assert_eq!(trims(&admin), 2);
}

#[test]
fn it_stops_waiting_for_a_member_that_is_removed() {
    let host = Host::start();
    let (admin, [lost]) = host.space([Role::Writer]);
    admin.erase("notes", "never seen").unwrap();
    trim(&admin);
    assert_eq!(progress(&admin), Some((false, false, 1)));
    admin.remove(id(&lost)).unwrap();
    assert_eq!(progress(&admin), None);
}

#[test]
fn devices_that_stay_connected_finish_it_with_no_call() {
    let host = Host::start();
    let (admin, [deputy, writer]) = host.space([Role::Admin, Role::Writer]);
    let all = [&admin, &deputy, &writer];
    write(&writer, "1");
    all.iter().for_each(|device| device.store().resume().unwrap());
    writer.erase("notes", "1").unwrap();
    let has_swapped = |device: &&Space| device.erasures().unwrap().iter().any(|it| it.devices.is_empty());
    wait_until("all have swapped", || all.iter().all(has_swapped));
    assert_eq!(trims(&writer), 1, "one of the admins gives way");
}

#[test]
fn erasures_past_the_days_trims_wait_for_one_that_is_asked_for() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    for id in 0..7 {
        admin.erase("notes", &id.to_string()).unwrap();
        try_sync(&admin).unwrap();
    }
    assert_eq!((trims(&admin), progress(&admin)), (6, Some((true, true, 1))));
    trim(&admin);
    assert_eq!(progress(&admin), None);
}

#[test]
fn a_changes_cursor_is_told_that_the_record_is_gone() {
    let host = Host::start();
    let (admin, [near, away]) = host.space([Role::Writer; 2]);
    ["1", "2"].iter().for_each(|id| write(&admin, id));
    sync(&[&admin, &near, &away]);
    let cursors = [&admin, &near, &away].map(|device| (device, device.changes(None, 9).unwrap().cursor));
    near.erase("notes", "1").unwrap();
    try_sync(&near).unwrap();
    trim(&admin);
    for (device, cursor) in cursors {
        try_sync(device).unwrap();
        let changes = device.changes(Some(&cursor), 9).unwrap().changes;
        assert_eq!(Vec::from_iter(changes.into_iter().map(|it| (it.id, it.data))), [("1".to_owned(), None)]);
    }
}

#[test]
fn an_erased_record_cannot_be_brought_back_but_its_id_can_be_used_anew() {
    let host = Host::start();
    let (admin, [away]) = host.space([Role::Writer]);
    let put = commit(&admin, |tx| tx.put("notes", "1", &json!({"old": 1}))?.add("notes", "1", "n", 5)).id;
    sync(&[&admin, &away]);
    away.delete("notes", "1").unwrap();
    away.put("notes", "1", &json!({"unaware": 1})).unwrap();
    admin.delete("notes", "1").unwrap();
    admin.erase("notes", "1").unwrap();
    for _ in 0..2 {
        assert!(admin.restore("notes", "1").is_err());
        let _ = try_commit(&admin, |tx| tx.undo(put));
        while let Ok(Some(_)) = admin.undo() {}
        assert_eq!((notes(&admin), admin.deleted("notes").unwrap()), (vec![], vec![]));
        trim(&admin);
    }
    let new = join(&host, &admin);
    commit(&new, |tx| tx.add("notes", "1", "n", 1));
    settle(&[&new, &away, &admin]);
    trim(&admin);
    settle(&[&new, &away, &admin]);
    assert_eq!((get(&away, "notes", "1"), away.conflicts().unwrap()), (json!({"n": 1}), vec![]));
    away.erase("notes", "1").unwrap();
    settle(&[&away, &admin, &new]);
    assert_eq!(notes(&new), [""; 0]);
}

#[test]
fn erasing_and_writing_anew_in_one_operation_keeps_only_the_new() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    admin.put("notes", "1", &json!({"old": 1})).unwrap();
    commit(&admin, |tx| tx.add("notes", "1", "n", 1)?.erase("notes", "1")?.add("notes", "1", "new", 1));
    trim(&admin);
    assert_eq!(get(&join(&host, &admin), "notes", "1"), json!({"new": 1}));
}

#[test]
fn what_is_not_allowed_is_refused() {
    let host = Host::start();
    let (admin, [writer, reader]) = host.space([Role::Writer, Role::Reader]);
    assert_not_allowed(writer.trim(TrimOptions::new().force(true)).wait(), "trim");
    assert_not_allowed(writer.retain(Retention::Forever), "retention");
    assert_not_allowed(reader.erase("notes", "1"), "");
    write(&admin, "1");
    for refused in [
        try_commit(&admin, |tx| tx.uniquifier("u")?.erase("notes", "1")),
        try_commit(&admin, |tx| tx.once("u")?.erase("notes", "1")),
        try_commit(&admin, |tx| tx.erase("notes", "1")?.uniquifier("u")),
        try_commit(&admin, |tx| tx.uniquifier("u")?.forget_text("notes", "1", "title")),
    ] {
        assert!(matches!(&refused, Err(Error::InvalidInput(why)) if why.contains("uniquifier")), "{refused:?}");
    }
    assert!(matches!(admin.forget_text("notes", "2", "title"), Err(Error::NotFound { .. })));
    assert_eq!(notes(&admin), ["1"]);
}
