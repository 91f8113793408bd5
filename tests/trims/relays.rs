//! Trims on a relay that is missing, restored, replaced or full.

use std::time::Duration;

use serde_json::json;
use triplicate::{ConfirmationState, PoolSettings, Role, Space, TrimOptions};
use triplicate_protocol::membership::Action;
use triplicate_relay::{Config, Relay};
use triplicate_tests::{Fleet, simulation, sync};

use crate::support::*;

/// Checks the count on these devices, and on one that joins.
#[track_caller]
pub fn assert_counted(host: &Host, devices: &[&Space], expected: i64) {
    settle(devices);
    let new = join(host, devices[0]);
    for device in devices.iter().chain([&&new]) {
        assert_eq!((counted(device), set_aside(device)), (json!(expected), vec![]));
    }
    devices[0].remove(id(&new)).unwrap();
}

#[test]
fn a_space_that_was_trimmed_with_no_relay_gets_one() {
    let host = Host::start();
    let admin = host.store().create_space(None).unwrap();
    for by in [1, 10] {
        count(&admin, by);
        admin.erase("notes", &by.to_string()).unwrap();
        assert_eq!((trim(&admin).operations, admin.erasures().unwrap()), (2, vec![]));
    }
    count(&admin, 100);
    admin.set_relay(&host.relay.link()).unwrap();
    assert_counted(&host, &[&admin], 111);
    trim(&admin);
    assert_eq!(history(&host), 0);
    assert_counted(&host, &[&admin], 111);
}

#[test]
fn a_trim_with_the_relay_down_fails_and_changes_nothing() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    count(&admin, 1);
    host.relay.stop();
    let error = admin.trim(now().timeout(Duration::from_millis(200))).wait().unwrap_err();
    assert_eq!((error.kind(), trims(&admin), admin.status().unwrap().pending), ("timeout", 0, 1));
}

#[test]
fn a_reader_refills_a_relay_that_was_restored_to_before_a_trim() {
    let mut host = Host::start();
    let (admin, [reader, away]) = host.space([Role::Reader, Role::Writer]);
    write(&admin, "erased");
    count(&admin, 1);
    sync(&[&admin, &reader, &away]);
    host.losing(|_| {
        count(&admin, 10);
        admin.erase("notes", "erased").unwrap();
        trim(&admin);
        try_sync(&reader).unwrap();
    });
    count(&away, 100);
    settle(&[&away, &reader]);
    assert_eq!((counted(&away), notes(&away)), (json!(111), vec![]));
    assert_counted(&host, &[&admin, &reader, &away], 111);
}

#[test]
fn an_erasure_is_finished_again_on_a_relay_that_was_restored_with_the_record() {
    let mut host = Host::start();
    let (admin, []) = host.space([]);
    write(&admin, "erased");
    try_sync(&admin).unwrap();
    let with_record = host.batches()[0].id();
    host.losing(|_| {
        admin.erase("notes", "erased").unwrap();
        trim(&admin);
        assert_eq!(admin.erasures().unwrap(), []);
    });
    settle(&[&admin]);
    let is_kept = || host.batches().iter().any(|batch| batch.id() == with_record);
    assert!(!is_kept() || admin.erasures().unwrap()[0].awaits_relay);
    trim(&admin);
    assert!(!is_kept());
}

#[test]
fn snapshots_from_both_sides_of_a_restore_join_and_the_next_trim_replaces_both() {
    let mut host = Host::start();
    let (admin, [deputy, till]) = host.space([Role::Admin, Role::Writer]);
    let all = [&admin, &deputy, &till];
    let work = |space: &Space, by: i64| {
        count(space, by);
        commit(space, |tx| tx.splice("notes", "1", "body", 0, 0, "x")?.list_insert("notes", "1", "list", &by, None));
        commit(space, |tx| tx.uniquifier("u")?.add("days", "1", "n", 1));
    };
    work(&till, 1);
    write(&till, "erased");
    sync(&all);
    host.losing(|_| {
        work(&till, 10);
        try_sync(&till).unwrap();
        work(&admin, 100);
        admin.erase("notes", "erased").unwrap();
        trim(&admin);
    });
    work(&deputy, 1000);
    trim(&deputy);
    work(&till, 10_000);
    for _ in 0..2 {
        assert_counted(&host, &all, 11_111);
        let note = get(&deputy, "notes", "1");
        assert_eq!((&note["body"], note["list"].as_array().unwrap().len()), (&json!("xxxxx"), 5));
        assert_eq!((notes(&deputy), get(&deputy, "days", "1")), (vec!["1".to_owned()], json!({"n": 1})));
        trim(&deputy);
    }
    let last = simulation::roster(&deputy).unwrap().trims().last().unwrap().1.chunks.len();
    assert_eq!(host.batches().len(), last);
}

#[test]
fn a_relay_restored_to_between_two_trims_gets_the_later() {
    let mut host = Host::start();
    let (admin, [till]) = host.space([Role::Writer]);
    count(&admin, 1);
    trim(&admin);
    host.losing(|_| {
        count(&admin, 10);
        trim(&admin);
    });
    count(&till, 100);
    try_sync(&till).unwrap();
    assert_counted(&host, &[&admin, &till], 111);
}

#[test]
fn a_trimmed_space_moves_to_another_relay() {
    let (old, new) = (Host::start(), Host::start());
    let (admin, [away]) = old.space([Role::Writer]);
    count(&away, 1);
    try_sync(&away).unwrap();
    count(&away, 10);
    count(&admin, 100);
    trim(&admin);
    admin.set_relay(&new.relay.link()).unwrap();
    triplicate_tests::wait_until("the old relay hears of the move", || {
        try_sync(&admin).unwrap();
        old.entries().iter().any(|entry| matches!(entry.action(), Some(Action::Move { .. })))
    });
    assert_counted(&new, &[&admin, &away], 111);
    assert_eq!(history(&new), 1, "what was trimmed is not refilled");
    trim(&admin);
    assert_eq!(history(&new), 0);
}

#[test]
fn a_confirmation_in_doubt_across_a_trim_counts_once_or_is_refused() {
    for has_arrived in [true, false] {
        let host = Host::start();
        let (admin, [till]) = host.space([Role::Writer]);
        commit(&admin, |tx| tx.pool("books", PoolSettings::new())?.give("books", 1));
        sync(&[&admin, &till]);
        let now_ms = till.status().unwrap().last_sync.unwrap();
        simulation::attempt(&till, None, now_ms, |tx| tx.take("books", 1).map(drop)).unwrap();
        // The copy never hears the answer.
        let unaware = host.copy_of(&till);
        match has_arrived {
            true => try_sync(&till).unwrap(),
            false => _ = confirm(&admin, |tx| tx.take("books", 1)),
        }
        till.store().close();
        trim(&admin);

        let till = open(Fleet::options(), unaware);
        assert_eq!(till.status().unwrap().in_doubt, 1);
        settle(&[&till, &admin]);
        let expected = if has_arrived { ConfirmationState::Done } else { ConfirmationState::Refused };
        assert_eq!((till.confirmations().unwrap()[0].state, admin.pool("books").unwrap().balance), (expected, 0));
    }
}

/// An admin that has filled its relay's quota of 200 kB, with records of 20 kB that have these ids.
fn at_quota(ids: fn(usize) -> usize) -> (impl Sized, Space) {
    let folder = tempfile::TempDir::new().unwrap();
    let mut config = Config::new(folder.path().join("relay"), ([127, 0, 0, 1], 0).into());
    config.limits.space_bytes = Some(200_000);
    let relay = Relay::start(config).unwrap();
    let admin = Fleet::options().open(folder.path().join("admin")).unwrap().create_space(Some(&relay.link())).unwrap();
    let fits = |n: &usize| {
        let noise = Vec::from_iter((0..2400).map(|_| rand::random::<i64>()));
        commit(&admin, |tx| tx.name("put")?.put("notes", &ids(*n).to_string(), &json!({"noise": noise})));
        try_sync(&admin).is_ok()
    };
    assert!((5..20).contains(&(0..20).take_while(fits).count()));
    ((relay, folder), admin)
}

#[test]
fn a_trim_makes_room_in_a_space_at_its_quota() {
    let (_relay, admin) = at_quota(|_| 0);
    trim(&admin);
    count(&admin, 1);
    settle(&[&admin]);
}

#[test]
fn erasing_makes_room_in_a_space_whose_live_records_fill_its_quota() {
    let (_relay, admin) = at_quota(|n| n);
    // Whether or not this fits, it must not stand in the way of the next.
    let _ = admin.trim(TrimOptions::new()).wait();
    (0..5).for_each(|n| _ = admin.erase("notes", &n.to_string()).unwrap());
    trim(&admin);
    settle(&[&admin]);
    assert_eq!(admin.erasures().unwrap(), []);
}

#[test]
#[cfg(unix)]
#[ignore = "needs PostgreSQL"]
fn a_relay_on_postgres_drops_the_history_and_serves_the_snapshot() {
    let cluster = triplicate_tests::cluster::Cluster::start();
    let host = Host::on(Some(cluster.database()));
    let (admin, [away]) = host.space([Role::Writer]);
    count(&away, 100);
    for by in [1, 10] {
        count(&admin, by);
        admin.erase("notes", &by.to_string()).unwrap();
        trim(&admin);
    }
    assert_eq!(
        cluster.sql("SELECT count(*) FROM triplicate.batches"),
        "2",
        "a chunk for the summary, and one for the items"
    );
    assert_counted(&host, &[&admin, &away], 111);
    assert_eq!(admin.erasures().unwrap(), []);
}
