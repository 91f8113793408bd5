//! An app that is suspended, resumed, moved to another network, or given a few seconds in the background.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use triplicate::{Connection, Error, Options, Space, Store, Task};
use triplicate_tests::{PATIENCE, simulation, sync, until};

use crate::observers::ENDLESS;
use crate::support::{Faults, Network, Site, await_count, count, count_and_sync, no_udp, put_noise, wait_until};

/// How many locks the kernel lists on a store's files.
#[cfg(target_os = "linux")]
fn locks_on(site: &Site, name: &str) -> usize {
    use std::os::unix::fs::MetadataExt;
    let files =
        ["", "-wal", "-shm", "-bell"].into_iter().flat_map(|suffix| site.path(&format!("{name}{suffix}")).metadata());
    let inodes: Vec<String> = files.map(|file| format!(":{} ", file.ino())).collect();
    let locks = std::fs::read_to_string("/proc/locks").unwrap();
    locks.lines().filter(|lock| inodes.iter().any(|inode| lock.contains(inode))).count()
}

#[cfg(target_os = "linux")]
#[test]
fn suspending_a_busy_store_releases_every_lock_and_nothing_takes_one_again() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    let site = Site::start();
    let [other, device] = site.devices();
    let _observers = [
        device.watch_status().observe(drop).unwrap(),
        device.watch("select count(*) from c", ()).unwrap().observe(drop).unwrap(),
    ];
    let is_over = AtomicBool::new(false);
    let locks_seen = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                count_and_sync(&other, 1);
            }
        });
        let rounds = (0..10).map(|_| {
            let before = device.status().unwrap().received;
            device.store().resume().unwrap();
            wait_until("batches are arriving", || device.status().unwrap().received > before + 1);
            wait_until("the kernel lists the locks", || locks_on(&site, "1") > 0);
            device.store().suspend().unwrap();
            (0..50).map(|_| locks_on(&site, "1")).sum()
        });
        let locks_seen: Vec<usize> = rounds.collect();
        is_over.store(true, Relaxed);
        locks_seen
    });
    assert_eq!(locks_seen, [0; 10]);

    count(&device);
    sync(&[&device, &other]);
    wait_until("a sync in the background has let go", || locks_on(&site, "1") == 0);
}

#[test]
fn suspending_ends_endless_queries_and_syncs() {
    let site = Site::start();
    let [admin] = site.devices();
    let (device, network) = site.join_over(&admin, "far", Faults { is_silent: true, ..Faults::default() });
    let (began, has_begun) = std::sync::mpsc::channel();
    std::thread::scope(|scope| {
        let syncing = scope.spawn(|| device.store().sync(PATIENCE).wait());
        wait_until("it is connecting", || network.traffic().bytes > 0);
        let in_transaction = scope.spawn(|| {
            let receipt = device.transact(|tx| {
                began.send(()).unwrap();
                tx.query(ENDLESS, ()).map(drop)
            });
            receipt.map(drop)
        });
        has_begun.recv().unwrap();
        device.store().suspend().unwrap();
        assert_eq!(
            [syncing, in_transaction].map(|call| call.join().unwrap()),
            [Err(Error::Cancelled), Err(Error::Cancelled)]
        );

        // A query that begins after one suspension runs until the next.
        let reading = scope.spawn(|| device.query(ENDLESS, ()));
        wait_until("the query has ended", || device.store().suspend().is_ok() && reading.is_finished());
        assert_eq!(reading.join().unwrap(), Err(Error::Cancelled));
    });
}

/// Suspends a store on the thread that wakes it.
struct Suspender(Store);

impl Wake for Suspender {
    fn wake(self: Arc<Self>) {
        self.0.suspend().unwrap();
    }
}

/// Polls a call once, and suspends its store within the first change that it announces. So the suspension comes after the
/// call's start, and before the wait that follows.
fn assert_ends_if_suspended_before_its_wait<T>(store: &Store, call: Task<'_, T>) {
    let (mut changes, suspender) = (simulation::changes(store), Waker::from(Arc::new(Suspender(store.clone()))));
    let mut change = pin!(changes.changed());
    assert!(change.as_mut().poll(&mut Context::from_waker(&suspender)).is_pending());
    let outcome = pin!(call).poll(&mut Context::from_waker(Waker::noop()));
    assert_eq!(outcome.map(Result::err), Poll::Ready(Some(Error::Cancelled)));
}

#[test]
fn a_suspension_between_the_steps_of_a_call_ends_it() {
    let relay = triplicate_relay::Relay::ephemeral().unwrap();
    // Nothing connects, so nothing but the call announces a change.
    let new_store = || simulation::simulated(Options::new(), [0; 32], || 0).in_memory().unwrap();
    let with_space = |is_person: bool| {
        let store = new_store();
        let phrase = is_person.then(|| store.create_person(&relay.link()).unwrap());
        (store.create_space(Some(&relay.link())).unwrap(), phrase.unwrap_or_default())
    };
    for is_person in [false, true] {
        let (space, _) = with_space(is_person);
        assert_ends_if_suspended_before_its_wait(space.store(), space.store().sync(PATIENCE));
    }
    let (space, phrase) = with_space(true);
    assert_ends_if_suspended_before_its_wait(space.store(), space.sync(PATIENCE));
    let store = new_store();
    assert_ends_if_suspended_before_its_wait(&store, store.recover_person(&phrase, &relay.link(), false, PATIENCE));
}

/// A connected device whose connection then dies without a word, while new ones would work.
fn with_a_dead_socket(site: &Site, other: &Space) -> (Space, Network) {
    let (device, network) = site.join_over(other, "far", no_udp());
    device.store().resume().unwrap();
    until(&mut device.watch_status(), |status| status.up_to_date);
    network.change(|faults| faults.is_silent = true);
    count_and_sync(other, 1);
    wait_until("the news is lost", || network.traffic().tcp_silenced > 0);
    network.change(|faults| faults.is_silent = false);
    (device, network)
}

fn reconnects_after(hint: impl FnOnce(&Space)) {
    let site = Site::start();
    let [other] = site.devices();
    let (device, _network) = with_a_dead_socket(&site, &other);
    let started = Instant::now();
    hint(&device);
    await_count(&device, 1);
    assert!(started.elapsed() < Duration::from_secs(40), "the idle timeout found the dead socket, not the hint");
}

#[test]
fn resuming_reconnects_without_waiting_for_a_timeout() {
    reconnects_after(|device| device.store().suspend().and(device.store().resume()).unwrap());
}

#[test]
fn a_network_change_reconnects_without_waiting_for_a_timeout() {
    reconnects_after(|device| device.store().network_changed());
}

#[test]
fn a_network_change_does_not_fail_a_sync_under_way() {
    let site = Site::start();
    let [device] = site.devices();
    for _ in 0..20 {
        count(&device);
        std::thread::scope(|scope| {
            let syncing = scope.spawn(|| device.sync(PATIENCE).wait());
            wait_until("it connects", || {
                syncing.is_finished() || device.status().unwrap().connection == Connection::Connected
            });
            device.store().network_changed();
            syncing.join().unwrap().unwrap();
        });
    }
}

#[test]
fn a_sync_for_a_few_seconds_ends_on_time_and_keeps_its_progress() {
    let site = Site::start();
    let [other] = site.devices();
    let (device, network) = site.join_over(&other, "far", Faults { trickle_after: Some(400_000), ..no_udp() });
    (0..100).for_each(|number| drop(put_noise(&device, &number.to_string(), 30_000)));
    device.store().suspend().unwrap();
    wait_until("a short sync gets somewhere", || {
        let started = Instant::now();
        assert_eq!(device.store().sync(Duration::from_secs(2)).wait().unwrap_err().kind(), "timeout");
        assert!((Duration::from_secs(2)..Duration::from_secs(30)).contains(&started.elapsed()));
        device.status().unwrap().pending < 100
    });
    network.change(|faults| faults.trickle_after = None);
    sync(&[&device, &other]);
}
