//! Opening a store of the first release, whatever stops that half way.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::TempDir;
use triplicate_tests::process::{Device, Running};

use crate::disks::{Disk, with_file_size_limit};
use crate::operations::put;
use crate::tracer::{Traced, at_each_step};

fn fixture(file: &str) -> std::fs::File {
    std::fs::File::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("formats/v1").join(file)).unwrap()
}

pub fn released_store(path: &Path) -> Device {
    let mut packed = flate2::read::GzDecoder::new(fixture("device.db.gz"));
    std::io::copy(&mut packed, &mut std::fs::File::create(path).unwrap()).unwrap();
    Device::at(path)
}

fn released_digest() -> String {
    let expected: Value = serde_json::from_reader(fixture("expected.json")).unwrap();
    expected["device"]["digest"].as_str().unwrap().to_owned()
}

fn is_migrated(device: &Device) -> bool {
    let file = rusqlite::Connection::open(&device.db).unwrap();
    file.pragma_query_value(None, "user_version", |row| row.get::<_, i64>(0)).unwrap() > 1
}

#[track_caller]
fn assert_is_whole(device: &Device) {
    assert_eq!((device.digest(), &device.status()["pending"]), (released_digest(), &json!(3)));
    device.ok(&["check"]);
}

#[test]
fn a_kill_leaves_it_migrated_whole_or_not_at_all() {
    let (folder, mut seen) = (TempDir::new().unwrap(), BTreeSet::new());
    at_each_step(|step| {
        let device = released_store(&folder.path().join(step.to_string()));
        let ended = Traced::spawn(device.command(&["status"])).kill_at(step);
        seen.insert(is_migrated(&device));
        assert_is_whole(&device);
        ended.was_killed_at_step
    });
    assert_eq!(seen.len(), 2, "the kills fell on both sides of the commit");
}

#[test]
fn with_too_little_room_it_is_read_as_it_is_and_migrated_later() {
    let (folder, mut seen) = (TempDir::new().unwrap(), BTreeSet::new());
    for bytes in (40_000..800_000).step_by(50_000) {
        let device = released_store(&folder.path().join(bytes.to_string()));
        let read = Running::start(with_file_size_limit(device.command(&["digest"]), bytes)).finish().ok();
        assert!(read.text().contains(&released_digest()), "with room for {bytes} bytes");
        seen.insert(is_migrated(&device));
        assert_is_whole(&device);
    }
    assert_eq!(seen.len(), 2, "some had room and some had not");
}

#[test]
fn it_can_be_encrypted_first_and_read_with_too_little_room_to_migrate() {
    let folder = TempDir::new().unwrap();
    let key_file = folder.path().join("key");
    std::fs::write(&key_file, [1; 32]).unwrap();
    let device = Device { key_file: Some(key_file), ..released_store(&folder.path().join("device.db")) };
    // Unlike opening, this migrates nothing.
    triplicate::Options::new().encryption_key([1; 32]).rekey(&device.db, [1; 32]).unwrap();
    let before = std::fs::read(&device.db).unwrap();
    let read = Running::start(with_file_size_limit(device.command(&["digest"]), 40_000)).finish().ok();
    assert!(read.text().contains(&released_digest()) && std::fs::read(&device.db).unwrap() == before);
    assert_is_whole(&device);
    Device::at(&device.db).run(&["status"]).fails(1, "(wrong_key)");
}

#[test]
fn processes_that_open_it_at_once_migrate_it_once() {
    let folder = TempDir::new().unwrap();
    let device = released_store(&folder.path().join("device.db"));
    for process in [(); 4].map(|()| device.start(&["digest"])) {
        assert!(process.finish().ok().text().contains(&released_digest()));
    }
    assert_is_whole(&device);
}

#[test]
#[ignore = "needs a mount namespace"]
fn mounted_read_only_or_full_it_is_read_and_takes_writes_once_the_disk_does() {
    let (disk, elsewhere) = (Disk::new(), TempDir::new().unwrap());
    for (name, error) in [("read-only.db", "read_only"), ("full.db", "disk_full")] {
        let device = released_store(&disk.path(name));
        // This leaves the side files, for which a full disk would have no room.
        let other_reader = (error == "disk_full").then(|| rusqlite::Connection::open(&device.db).unwrap());
        match &other_reader {
            Some(reader) => {
                reader.query_row("select 1 from sqlite_schema", [], |_| Ok(())).map(|()| disk.fill()).unwrap()
            }
            None => disk.remount("ro"),
        }
        assert_is_whole(&device);
        let saved = Device::at(elsewhere.path().join(name));
        device.ok(&["salvage", saved.db.to_str().unwrap()]);
        assert_eq!(saved.query("select * from rooms order by id"), device.query("select * from rooms order by id"));

        let (mut writer, later) = (device.start(&["apply"]), put("later", "1", json!({"n": 1})));
        assert_eq!(writer.ask(&later)["error"], error);
        if other_reader.is_some() {
            disk.make_room()
        } else {
            disk.remount("rw")
        }
        assert_eq!(writer.ask(&later)["duplicate"], false);
        assert_eq!(device.query("select id from later"), json!([{"id": "1"}]));
    }
}
