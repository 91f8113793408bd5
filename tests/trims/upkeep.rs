//! Trims beside a store's other upkeep: its tools, its feeds, and trimming by itself.

use serde_json::json;
use triplicate::{Feed, Operation, Retention, Role, Space, TrimOptions};
use triplicate_tests::{Fleet, sync, wait_until};

use crate::promises::{assert_state, state, trade};
use crate::support::*;

fn export(space: &Space) -> Vec<String> {
    let mut lines = Vec::new();
    space.export(&mut lines).unwrap();
    // A hold's line says how long it has left.
    String::from_utf8(lines).unwrap().lines().filter(|line| !line.contains("\"hold\"")).map(str::to_owned).collect()
}

#[test]
fn rebuild_export_backup_and_salvage_start_from_the_snapshot() {
    let host = Host::start();
    let (admin, [near, away]) = host.space([Role::Writer; 2]);
    trade([&admin, &near, &away]);
    let exported = export(&near);
    trim(&admin);
    try_sync(&near).unwrap();
    assert_eq!(export(&near), exported);
    write(&near, "unsent");
    let (before, backup) = (state(&near), host.copy_of(&near));
    near.store().rebuild().unwrap();
    assert_state(&near, &before);
    near.store().close();

    let [restored, salvaged] = ["restored", "salvaged"].map(|name| backup.with_file_name(name));
    Fleet::options().restore(&backup, &restored).unwrap();
    assert_eq!(Fleet::options().salvage(&backup, &salvaged).unwrap().unsent, 1);
    for copy in [salvaged, restored].map(|path| open(Fleet::options(), path)) {
        assert_state(&copy, &before);
        settle(&[&copy, &admin]);
        assert_state(&admin, &before);
        copy.store().close();
    }
}

#[test]
fn a_backup_from_before_an_erasure_neither_repeats_work_nor_brings_the_record_back() {
    let host = Host::start();
    let (admin, [till]) = host.space([Role::Writer]);
    write(&till, "erased");
    count(&till, 1);
    commit(&till, |tx| tx.splice("notes", "typed", "body", 0, 0, "x"));
    let (file, backup) = (path(&till), host.copy_of(&till));
    count(&till, 10);
    sync(&[&till, &admin]);
    admin.erase("notes", "erased").unwrap();
    trim(&admin);
    till.store().close();
    Fleet::options().restore(backup, &file).unwrap();
    let till = open(Fleet::options(), file);
    count(&till, 100);
    settle(&[&till, &admin]);
    assert_eq!((counted(&admin), notes(&admin)), (json!(111), vec!["typed".to_owned()]));
    assert_eq!(get(&admin, "notes", "typed")["body"], "x");
}

/// Overwrites one record with 1.5 MB that does not compress.
fn churn(space: &Space) {
    let noise = || Vec::from_iter((0..4000).map(|_| rand::random::<i64>()));
    (0..40).for_each(|_| _ = space.put("notes", "1", &json!({"noise": noise()})).unwrap());
}

#[test]
fn an_admin_trims_by_itself_only_with_a_retention_and_enough_to_save() {
    let host = Host::start();
    let (admin, [till]) = host.space([Role::Writer]);
    churn(&till);
    settle(&[&till, &admin]);
    assert_eq!(trims(&admin), 0);
    admin.retain(Retention::Days(30)).unwrap();
    try_sync(&admin).unwrap();
    assert_eq!(trims(&admin), 1);
    count(&till, 1);
    settle(&[&till, &admin]);
    assert_eq!(trims(&admin), 1);
    assert!(std::fs::metadata(path(&admin)).unwrap().len() < 1 << 20);

    admin.store().resume().unwrap();
    churn(&till);
    try_sync(&till).unwrap();
    wait_until("the admin trims in the background", || trims(&admin) == 2);
}

#[test]
fn an_admin_trims_by_itself_once_names_are_overdue() {
    let host = Host::start();
    let (admin, [till]) = host.space([Role::Writer]);
    admin.retain(Retention::Days(1)).unwrap();
    let (till, _) = with_slow_clock(&till, 9 * DAY_MS);
    commit(&till, |tx| tx.uniquifier("u")?.name("old")?.add("stats", "all", "n", 1));
    settle(&[&till, &admin]);
    assert_eq!((trims(&admin), till.log().unwrap()[0].name.as_deref()), (1, None));
}

fn order(space: &Space, name: &str) {
    commit(space, |tx| tx.name(name)?.add("stats", "all", "n", 1));
}

/// Each operation's name, or "-".
fn drain(feed: &Feed) -> Vec<String> {
    let items = std::iter::from_fn(|| feed.peek().unwrap().inspect(|item| feed.acknowledge(item).unwrap()));
    items.filter_map(|item| Some(item.operation?.name.unwrap_or("-".to_owned()))).collect()
}

/// An admin, and a device with a feed that has been given the first operation.
fn with_feed(host: &Host) -> (Space, Space, Feed) {
    let (admin, [office]) = host.space([Role::Writer]);
    order(&admin, "first");
    sync(&[&admin, &office]);
    let feed = office.feed("mail").unwrap();
    assert_eq!(drain(&feed), ["first"]);
    (admin, office, feed)
}

#[test]
fn a_feed_that_is_behind_gets_the_grace_period_to_catch_up() {
    let host = Host::start();
    let (admin, office, feed) = with_feed(&host);
    admin.retain(Retention::Days(0)).unwrap();
    let (slow, _) = with_slow_clock(&join(&host, &admin), 60_000);
    order(&slow, "second");
    try_sync(&slow).unwrap();
    admin.trim(TrimOptions::new()).wait().unwrap();
    try_sync(&office).unwrap();
    assert_eq!((drain(&feed), feed.has_missed().unwrap()), (vec!["second".to_owned()], false));
    try_sync(&office).unwrap();
    assert_eq!((office.log().unwrap(), feed.has_missed().unwrap()), (vec![], false));
    order(&office, "third");
    assert_eq!(drain(&feed), ["third"]);
}

#[test]
fn a_feed_never_delays_an_erasure_and_says_what_it_missed() {
    let host = Host::start();
    let (admin, office, feed) = with_feed(&host);
    commit(&admin, |tx| tx.name("enrol")?.put("customers", "1", &json!({"n": 1})));
    order(&admin, "kept");
    admin.erase("customers", "1").unwrap();
    settle(&[&admin, &office]);
    assert_eq!((drain(&feed), feed.has_missed().unwrap()), (vec!["kept".to_owned()], true));
    feed.clear_missed().unwrap();
    assert!(!feed.has_missed().unwrap() && office.feed("later").unwrap().has_missed().unwrap());
}

#[test]
fn a_feed_on_a_device_that_was_away_gets_each_kept_operation_once() {
    let host = Host::start();
    let (admin, office, feed) = with_feed(&host);
    order(&admin, "second");
    trim(&admin);
    order(&admin, "third");
    sync(&[&admin, &office]);
    assert_eq!(drain(&feed), ["second", "third"]);
    trim(&admin);
    try_sync(&office).unwrap();
    office.store().rebuild().unwrap();
    assert_eq!(drain(&feed), [""; 0]);
}

#[test]
fn a_feed_on_a_device_that_was_away_says_that_it_missed_operations_that_lost_their_names() {
    let host = Host::start();
    let (admin, office, feed) = with_feed(&host);
    commit(&admin, |tx| tx.name("enrol")?.put("customers", "1", &json!({"n": 1})));
    admin.erase("customers", "1").unwrap();
    trim(&admin);
    try_sync(&office).unwrap();
    assert_eq!((drain(&feed), feed.has_missed().unwrap()), (vec![], true));
}

#[test]
fn a_reaction_counts_once_though_another_device_reacts_after_a_trim() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    let ship = |space: &Space| {
        let feed = space.feed("ship").unwrap();
        while let Some(item) = feed.peek().unwrap() {
            let is_order = item.operation.as_ref().is_some_and(|it| it.name.as_deref() == Some("order"));
            feed.react(&item, |tx| if is_order { tx.add("stats", "all", "n", 10).map(drop) } else { Ok(()) }).unwrap();
        }
    };
    order(&admin, "order");
    ship(&admin);
    trim(&admin);
    let new = join(&host, &admin);
    ship(&new);
    settle(&[&new, &admin]);
    assert_eq!(counted(&admin), 11);
}

#[test]
fn an_export_of_a_trimmed_space_applies_to_a_new_one() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    commit(&admin, |tx| tx.uniquifier("u")?.put("notes", "erased", &json!({"n": 1})));
    admin.erase("notes", "erased").unwrap();
    write(&admin, "kept");
    trim(&admin);
    let copy = host.store().create_space(None).unwrap();
    export(&admin).iter().for_each(|line| _ = copy.commit(&Operation::from_json(line).unwrap()).unwrap());
    assert_eq!(notes(&copy), ["kept"]);
}

#[test]
fn commits_and_packing_go_on_during_trims() {
    let host = Host::start();
    let (admin, [till]) = host.space([Role::Writer]);
    let mut rounds = 0;
    std::thread::scope(|scope| {
        let trimming = scope.spawn(|| (0..4).for_each(|_| _ = trim(&admin)));
        while !trimming.is_finished() {
            for device in [&admin, &till] {
                count(device, 1);
                commit(device, |tx| tx.splice("notes", "1", "body", 0, 0, "x"));
                (rounds % 4 == 3).then(|| (try_sync(device).unwrap(), device.compact().unwrap()));
            }
            rounds += 1;
        }
    });
    let new = join(&host, &admin);
    settle(&[&till, &admin, &new]);
    assert_eq!((counted(&new), &get(&new, "notes", "1")["body"]), (json!(2 * rounds), &json!("xx".repeat(rounds))));
    assert_eq!(set_aside(&till), [""; 0]);
}
