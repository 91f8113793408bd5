//! Stopping a process at each step of its work, to kill it or to look at its files.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;
use tempfile::TempDir;
use triplicate::{Error, Store};
use triplicate_tests::process::{Device, Running};
use triplicate_tests::{Fleet, PATIENCE};

use super::{CUSTOMER, customer, encrypted_device, ids, is_legible, key_file, legible_files, text, with_key};
use crate::disks::with_file_size_limit;
use crate::operations::{lone_device, put};
use crate::tracer::{Traced, at_each_step};

fn open(device: &Device, byte: u8) -> Result<Store, Error> {
    Fleet::options().wrapping_key([byte; 32]).open(&device.db)
}

/// Leaves the customer "b" in the log alone.
fn commit_and_kill(device: &Device) {
    let mut writer = device.start(&["apply"]);
    writer.ask(&customer("b"));
    writer.kill();
}

fn copy_of(device: &Device) -> (TempDir, Device) {
    let folder = TempDir::new().unwrap();
    let copy = Device { db: folder.path().join("copy.db"), ..device.clone() };
    for suffix in ["", "-wal"] {
        fs::copy(format!("{}{suffix}", text(&device.db)), format!("{}{suffix}", text(&copy.db))).unwrap();
    }
    (folder, copy)
}

#[track_caller]
fn assert_is_whole(store: &Store) {
    store.check().unwrap();
    let ids: Vec<String> = store.query("select id from customers order by id", ()).unwrap().parse().unwrap();
    assert_eq!(ids, ["a", "b"]);
}

#[test]
fn creating_an_encrypted_store_can_be_killed_and_done_again() {
    at_each_step(|step| {
        let folder = TempDir::new().unwrap();
        let device = with_key(&Device::at(folder.path().join("shop.db")), 1);
        let ended = Traced::spawn(device.command(&["create", "--encrypt"])).kill_at(step);
        assert_eq!(legible_files(folder.path()), [""; 0]);
        let store = Fleet::options().encryption_key([1; 32]).open(&device.db).unwrap();
        store.create_space(None).unwrap();
        store.check().unwrap();
        ended.was_killed_at_step
    });
}

#[test]
fn a_kill_leaves_a_store_plain_or_encrypted_and_it_can_be_done_again() {
    let ((_folder, device), mut seen) = (lone_device(), BTreeSet::new());
    device.apply([customer("a")]);
    commit_and_kill(&device);
    let device = with_key(&device, 1);
    at_each_step(|step| {
        let (folder, copy) = copy_of(&device);
        let ended = Traced::spawn(copy.command(&["encrypt"])).kill_at(step);
        let is_plain = is_legible(&copy.db);
        seen.insert(is_plain);
        assert!(
            legible_files(folder.path()).iter().all(|name| is_plain && ["copy.db", "copy.db-wal"].contains(&&**name))
        );
        assert_is_whole(&if is_plain { Fleet::options().open(&copy.db) } else { open(&copy, 1) }.unwrap());
        assert_is_whole(&Fleet::options().encryption_key([1; 32]).open(&copy.db).unwrap());
        assert_eq!(legible_files(folder.path()), [""; 0]);
        assert!(!folder.path().join("copy.db-rekeying").exists());
        ended.was_killed_at_step
    });
    assert_eq!(seen.len(), 2, "the kills fell on both sides of the change");
}

#[test]
fn a_kill_leaves_a_store_whole_under_exactly_one_of_its_keys() {
    let ((_folder, device), mut seen) = (encrypted_device(), BTreeSet::new());
    commit_and_kill(&device);
    let new_key = key_file(&device, 2);
    at_each_step(|step| {
        let (folder, copy) = copy_of(&device);
        let ended = Traced::spawn(copy.command(&["rekey", text(&new_key)])).kill_at(step);
        assert_eq!(legible_files(folder.path()), [""; 0]);
        match (open(&copy, 2), open(&copy, 1)) {
            (Ok(store), Err(Error::WrongKey)) => (seen.insert(2), assert_is_whole(&store)),
            (Err(Error::WrongKey), Ok(store)) => (seen.insert(1), assert_is_whole(&store)),
            neither => panic!("{neither:?}"),
        };
        ended.was_killed_at_step
    });
    assert_eq!(seen.len(), 2, "the kills fell on both sides of the change");
}

#[test]
fn with_no_room_for_the_copy_a_store_stays_plain() {
    let (folder, device) = lone_device();
    device.apply([customer("a")]);
    let encrypting = with_file_size_limit(with_key(&device, 1).command(&["encrypt"]), 100_000);
    Running::start(encrypting).finish().fails(1, "(disk_full)");
    assert_eq!(ids(&device), json!(["a"]));
    assert!(!folder.path().join("lone.db-rekeying").exists());
}

/// The files that a process has open, by a name that reads them though they are deleted, and by the name that they had.
fn open_files(process: u32) -> Vec<(PathBuf, PathBuf)> {
    let links = fs::read_dir(format!("/proc/{process}/fd")).into_iter().flatten().flatten().map(|entry| entry.path());
    links.filter_map(|link| fs::read_link(&link).ok().map(|target| (link, target))).collect()
}

#[test]
fn a_process_that_waited_for_the_plain_file_writes_to_the_encrypted_one() {
    for is_killed in [false, true] {
        let (folder, device) = lone_device();
        let (device, staged) = (with_key(&device, 1), folder.path().join("lone.db-rekeying"));
        device.apply([customer("a")]);
        let (mut waiting, path) = (None, device.db.canonicalize().unwrap());
        let ended = Traced::spawn(device.command(&["encrypt"])).kill_when(|| {
            if waiting.is_none() && staged.exists() {
                let (writer, began) = (waiting.insert(device.start(&["apply"])), std::time::Instant::now());
                while !open_files(writer.id()).iter().any(|(_, target)| *target == path) {
                    assert!(began.elapsed() < PATIENCE, "it never opened the store");
                    std::thread::yield_now();
                }
            }
            // Before the old file is wiped.
            is_killed && waiting.is_some() && !staged.exists()
        });
        assert_eq!(ended.was_killed_at_step, is_killed);
        let mut writer = waiting.unwrap();
        assert_eq!(writer.ask(&customer("b"))["duplicate"], false);
        writer.kill();
        assert_eq!(legible_files(folder.path()), [""; 0]);
        assert_is_whole(&open(&device, 1).unwrap());
    }
}

/// Whether each temporary file that the command wrote could be read.
fn temporary_files(device: &Device, args: &[&str], folder: &Path) -> BTreeSet<bool> {
    let (mut command, mut seen, mut steps) = (device.command(args), BTreeSet::new(), 0);
    command.env("SQLITE_TMPDIR", folder);
    let traced = Traced::spawn(command);
    let process = traced.id();
    traced.kill_when(|| {
        steps += 1;
        let files = if steps % 100 == 0 { open_files(process) } else { Vec::new() };
        let is_filled = |link: &Path| fs::metadata(link).is_ok_and(|file| file.len() > 500_000);
        let files = files.iter().filter(|(link, target)| target.starts_with(folder) && is_filled(link));
        seen.extend(files.map(|(link, _)| is_legible(link)));
        false
    });
    seen
}

#[test]
fn the_temporary_copies_of_checking_and_forgetting_are_encrypted() {
    let ((_one, encrypted), (_other, plain), temporary) = (encrypted_device(), lone_device(), TempDir::new().unwrap());
    let temporary = temporary.path().canonicalize().unwrap();
    for (device, is_plain) in [(encrypted, false), (plain, true)] {
        // More than SQLite's cache holds.
        device.apply((0..40).map(|id| put("customers", &id.to_string(), json!({"notes": CUSTOMER.repeat(5000)}))));
        let other = device.ok(&["create"]).json();
        for args in [&["check"][..], &["--space", other["space"].as_str().unwrap(), "forget", "--discard-unsent"]] {
            assert_eq!(temporary_files(&device, args, &temporary), [is_plain].into(), "{args:?}");
        }
    }
}
