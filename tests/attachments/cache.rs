//! What a device keeps, and what it fetches ahead.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use triplicate::FetchAhead;
use triplicate_tests::{Fleet, PATIENCE, simulation, sync, until, wait_until};

use crate::support::*;

/// A clock that never shows the same time twice.
fn ticking(fleet: &Fleet, name: &str) -> (triplicate::Space, Arc<AtomicU64>) {
    let ahead = Arc::new(AtomicU64::new(0));
    let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let ticks = ahead.clone();
    let options = simulation::with_clock(Fleet::options(), move || now() + ticks.fetch_add(1, Relaxed));
    (options.open(fleet.path(name)).unwrap().spaces().unwrap().remove(0), ahead)
}

#[test]
fn the_one_used_longest_ago_is_evicted() {
    let (fleet, [ada, bob]) = Fleet::of();
    let all = [0, 1, 2].map(|index| add(&ada, &index.to_string(), CHUNK + index));
    sync(&[&ada, &bob]);
    let (bob, _) = ticking(&fleet, "1");
    set_policy(&bob, |policy| policy.cache_bytes = 5 * CHUNK as u64 / 2);
    [0, 1, 0, 2].iter().for_each(|index| assert_reads(&bob, &all[*index]));
    assert_eq!(all.each_ref().map(|it| state(&bob, it)), ["local", "remote", "local"]);
    assert_eq!(files_in(&folder(&bob)).len(), 2);
    assert_reads(&bob, &all[1]);
}

#[test]
fn one_that_is_larger_than_the_cache_is_read_and_pushes_out_nothing() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let (small, large) = (add(&ada, "1", 10), add(&ada, "2", 20 * CHUNK));
    sync(&[&ada, &bob]);
    set_policy(&bob, |policy| policy.cache_bytes = CHUNK as u64);
    [&small, &large].iter().for_each(|attachment| assert_reads(&bob, attachment));
    wait_until("it is evicted", || state(&bob, &large) == "remote");
    assert_eq!(files_in(&folder(&bob)), [file(&bob, &small)]);
}

#[test]
fn an_author_keeps_its_own_unless_allowed_and_always_until_the_relay_has_it() {
    let (_fleet, [ada]) = Fleet::of();
    set_policy(&ada, |policy| policy.cache_bytes = 0);
    let sent = add(&ada, "1", CHUNK);
    sync(&[&ada]);
    assert_eq!(state(&ada, &sent), "local");

    let (unsent, uncommitted) = (add(&ada, "2", 7), ada.attach(b"later").unwrap());
    set_policy(&ada, |policy| policy.evict_own = true);
    assert_eq!([&sent, &unsent, &uncommitted].map(|it| state(&ada, it)), ["remote", "uploading", "uncommitted"]);
    sync(&[&ada]);
    assert_eq!(state(&ada, &unsent), "remote");
    assert_reads(&ada, &unsent);
}

#[test]
fn fetching_ahead_waits_for_an_unmetered_network_and_takes_the_newest_that_show() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let all = ["old", "a", "b", "b"].map(|id| add(&ada, id, CHUNK));
    set_policy(&bob, |policy| (policy.fetch_ahead, policy.cache_bytes) = (FetchAhead::Unmetered, 2 * CHUNK as u64));
    sync(&[&ada, &bob]);
    assert!(files_in(&folder(&bob)).is_empty());

    bob.store().set_metered(false);
    bob.sync(PATIENCE).wait().unwrap();
    assert_eq!(all.each_ref().map(|it| state(&bob, it)), ["remote", "local", "remote", "local"]);

    let sql = "select record from triplicate_attachments where state = 'local' order by record";
    let mut watch = bob.watch(sql, ()).unwrap();
    [&ada, &bob].iter().for_each(|device| device.store().resume().unwrap());
    add(&ada, "c", CHUNK);
    until(&mut watch, |rows| rows.parse::<String>().unwrap() == ["b", "c"]);
}

#[test]
fn one_that_is_never_committed_goes_after_a_week() {
    let (fleet, [_]) = Fleet::of();
    let (ada, ahead) = ticking(&fleet, "0");
    let (forgotten, committed) = (ada.attach(b"forgotten").unwrap(), add(&ada, "1", 9));
    ahead.fetch_add(6 * 24 * 60 * 60 * 1000, Relaxed);
    let recent = ada.attach(b"recent").unwrap();
    assert!(file(&ada, &forgotten).exists());
    ahead.fetch_add(2 * 24 * 60 * 60 * 1000, Relaxed);
    ada.attach(b"just after a jump of the clock").unwrap();
    assert_eq!(state(&ada, &forgotten), "uncommitted");
    ahead.fetch_add(24 * 60 * 60 * 1000, Relaxed);
    ada.attach(b"another").unwrap();
    assert_eq!([&forgotten, &committed, &recent].map(|it| file(&ada, it).exists()), [false, true, true]);
}
