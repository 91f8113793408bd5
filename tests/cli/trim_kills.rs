//! A trim that is cut off, by `kill -9` or a full disk: nothing is lost, and a later run finishes the job.

use serde_json::json;
use triplicate::{Role, Space, TrimOptions};
use triplicate_tests::process::{Device, Running, Site};
use triplicate_tests::{Fleet, PATIENCE, sync};

use crate::disks::with_file_size_limit;
use crate::tracer::{Traced, at_each_step};

const MARK: &str = "qzxvwombatine";
/// A trim has hundreds of steps, and each try needs a space of its own.
const STRIDE: usize = 3;

fn open(device: &Device) -> Space {
    Fleet::options().open(&device.db).unwrap().spaces().unwrap().remove(0)
}

fn count(space: &Space, by: i64) {
    space.transact(|tx| tx.add("notes", "1", "n", by)?.splice("notes", "1", "body", 0, 0, "x").map(drop)).unwrap();
}

fn has_mark(device: &Device) -> bool {
    let files = ["db", "db-wal"].map(|kind| std::fs::read(device.db.with_extension(kind)).unwrap_or_default());
    files.iter().any(|bytes| String::from_utf8_lossy(bytes).contains(MARK))
}

/// An admin and a writer, which have both a marked record. The admin has erased it, and each has work that is unsent.
fn with_erasure(site: &Site, name: usize) -> ([Device; 2], [Space; 2]) {
    let devices = ["admin", "writer"].map(|role| site.device(&format!("{role} {name}")));
    let [first, second] = devices.each_ref().map(|device| Fleet::options().open(&device.db).unwrap());
    let admin = first.create_space(Some(&site.relay.link())).unwrap();
    let writer = second.join(&admin.invite(Role::Writer).unwrap()).unwrap();
    admin.put("customers", "1", &json!({"name": MARK})).unwrap();
    admin.transact(|tx| tx.uniquifier("u")?.name("open")?.add("notes", "1", "n", 1).map(drop)).unwrap();
    sync(&[&admin, &writer]);
    admin.erase("customers", "1").unwrap();
    count(&admin, 10);
    count(&writer, 100);
    (devices, [admin, writer])
}

#[track_caller]
fn assert_finished(devices: &[Device; 2], step: usize) {
    let [admin, writer] = devices.each_ref().map(open);
    for space in [&admin, &writer] {
        space.store().check().unwrap();
    }
    sync(&[&admin, &writer]);
    for space in [&admin, &writer] {
        assert_eq!(space.get("notes", "1").unwrap(), Some(json!({"n": 111, "body": "xx"})), "step {step}");
        assert!(space.erasures().unwrap().iter().all(|it| !it.awaits_trim && it.devices.is_empty()), "step {step}");
        assert_eq!(space.status().unwrap().set_aside, 0, "step {step}");
        space.store().check().unwrap();
    }
    assert_eq!(devices.each_ref().map(has_mark), [false; 2], "step {step}");
}

fn kill_sync(device: &Device, step: usize) -> bool {
    Traced::spawn(device.command(&["sync", "--timeout", "120"])).kill_at(step * STRIDE).was_killed_at_step
}

#[test]
fn an_admin_is_killed_while_it_trims() {
    let (site, []) = Site::of();
    at_each_step(|step| {
        let (devices, _) = with_erasure(&site, step);
        let was_killed = kill_sync(&devices[0], step);
        assert_finished(&devices, step);
        was_killed
    });
}

/// With the history still on the relay, the writer checks the snapshot. Otherwise it rebuilds from it.
fn kill_while_swapping(is_now: bool) {
    let (site, []) = Site::of();
    at_each_step(|step| {
        let (devices, [admin, writer]) = with_erasure(&site, step);
        match is_now {
            true => drop(admin.trim(TrimOptions::new().now(true)).wait().unwrap()),
            false => admin.sync(PATIENCE).wait().unwrap(),
        }
        drop((admin, writer));
        assert!(has_mark(&devices[1]));
        let was_killed = kill_sync(&devices[1], step);
        assert_finished(&devices, step);
        was_killed
    });
}

#[test]
fn a_device_is_killed_while_it_checks_and_swaps() {
    kill_while_swapping(false);
}

#[test]
fn a_device_is_killed_while_it_rebuilds_from_a_snapshot() {
    kill_while_swapping(true);
}

#[test]
fn a_disk_that_fills_at_any_point_only_puts_the_erasure_off() {
    let ((site, []), mut failures) = (Site::of(), 0);
    for step in 1..=12 {
        let (devices, _) = with_erasure(&site, step);
        for device in &devices {
            let limited = with_file_size_limit(device.command(&["sync", "--timeout", "1"]), step as u64 * 40_000);
            let finished = Running::start(limited).finish();
            if finished.code != Some(0) {
                assert!(!finished.stderr.contains("damaged") && finished.code.is_some(), "{finished:?}");
                failures += 1;
            }
        }
        assert_finished(&devices, step);
    }
    assert!((1..24).contains(&failures), "{failures} syncs failed");
}
