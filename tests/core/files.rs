//! Whatever renames, deletes or locks a file, where systems differ most. `tests/cli` goes deeper, but only on Unix.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;
use triplicate::{Attachment, Error, Options, Space};
use triplicate_replica::file::location::{beside, flush_folder_of};
use triplicate_tests::{PATIENCE, until};

const SECRET: &str = "a line that only a plain file shows";

fn keyed(key: u8) -> Options {
    Options::new().encryption_key([key; 32])
}

fn open(options: Options, path: &Path) -> Space {
    options.open(path).unwrap().spaces().unwrap().remove(0)
}

/// Makes a store with one record and its attachment.
fn fill(options: Options, path: &Path) -> Space {
    let space = options.open(path).unwrap().create_space(None).unwrap();
    space.put("c", "r", &json!({"line": SECRET, "file": space.attach(b"photo").unwrap()})).unwrap();
    space
}

fn attachment(space: &Space) -> Attachment {
    serde_json::from_value(crate::record(space)["file"].take()).unwrap()
}

#[track_caller]
fn assert_is_filled(space: Space) {
    assert_eq!(crate::record(&space)["line"], SECRET);
    assert_eq!(space.read_attachment(&attachment(&space), .., PATIENCE).wait().unwrap(), b"photo");
    space.store().check().unwrap();
    space.store().close();
}

fn new_path() -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("store.db");
    (folder, path)
}

#[test]
fn a_folder_can_be_flushed() {
    let (_folder, path) = new_path();
    fs::write(&path, "").unwrap();
    assert!(flush_folder_of(&path));
}

#[test]
fn encrypting_and_rekeying_wait_for_the_store_to_be_closed() {
    let (_folder, path) = new_path();
    let space = fill(Options::new(), &path);
    assert_eq!(keyed(1).open(&path).unwrap_err(), Error::Busy);
    assert_is_filled(space);

    let space = open(keyed(1), &path);
    assert_eq!(keyed(1).rekey(&path, [2; 32]), Err(Error::Busy));
    assert_is_filled(space);
    assert!(!fs::read(&path).unwrap().windows(SECRET.len()).any(|bytes| bytes == SECRET.as_bytes()));

    keyed(1).rekey(&path, [2; 32]).unwrap();
    assert_eq!(keyed(1).open(&path).unwrap_err(), Error::WrongKey);
    assert_is_filled(open(keyed(2), &path));
    assert!(!beside(&path, "-rekeying").exists());
}

#[test]
fn encrypting_leaves_the_store_no_new_side_file_and_a_users_link_whole() {
    let (folder, path) = new_path();
    fill(Options::new(), &path).store().close();
    let (link, plain) = (folder.path().join("link"), fs::read(&path).unwrap());
    fs::hard_link(&path, &link).unwrap();
    assert_is_filled(open(keyed(1), &path));
    assert!(fs::read(&link).unwrap() == plain);
    assert!(["-rekeying", "-gate", "-wiping"].iter().all(|suffix| !beside(&path, suffix).exists()));
}

#[cfg(windows)]
#[test]
fn what_a_kill_left_of_encrypting_is_wiped_unless_it_is_the_store() {
    let (_folder, path) = new_path();
    let old = beside(&path, "-wiping");
    fill(Options::new(), &path).store().close();
    let plain = fs::read(&path).unwrap();
    // Before the rename, and by a power cut.
    fs::hard_link(&path, &old).unwrap();
    fs::write(beside(&path, "-gate"), "").unwrap();
    assert_is_filled(open(keyed(1), &path));
    assert!(!old.exists());

    // After the rename.
    fs::write(&old, &plain).unwrap();
    let mut left = fs::File::open(&old).unwrap();
    assert_is_filled(open(keyed(1), &path));
    let mut bytes = Vec::new();
    std::io::Read::read_to_end(&mut left, &mut bytes).unwrap();
    assert!(bytes == vec![0; plain.len()]);
    drop(left);
    assert!(!old.exists());
}

#[test]
fn a_backup_takes_the_place_of_a_whole_a_damaged_or_a_missing_store() {
    for options in [Options::new(), keyed(1)] {
        let (folder, path) = new_path();
        let (space, backup) = (fill(options.clone(), &path), folder.path().join("backup"));
        space.store().back_up(&backup).unwrap();
        space.delete("c", "r").unwrap();
        assert_eq!(options.clone().restore(&backup, &path), Err(Error::Busy));
        space.store().close();

        let mishaps: [fn(&Path); 3] =
            [|_| (), |path| fs::write(path, [7; 9000]).unwrap(), |path| fs::remove_file(path).unwrap()];
        for mishap in mishaps {
            mishap(&path);
            let was_there = path.exists();
            assert_eq!(options.clone().restore(&backup, &path).unwrap().is_some(), was_there);
            assert_is_filled(open(options.clone(), &path));
            assert!(!beside(&path, "-restoring").exists());
        }
    }
}

#[test]
fn odd_names_and_long_paths_serve_for_every_kind_of_copy() {
    let folder = TempDir::new().unwrap();
    // Past the 260 characters that Windows allows a plain path.
    let deep = (0..5).fold(folder.path().join("Zoë 😀 #1 100%25 &x=y"), |path, _| path.join("long".repeat(14)));
    fs::create_dir_all(&deep).unwrap();
    let [path, backup, restored, salvaged] = ["données.db", "backup", "restored", "salvaged"].map(|it| deep.join(it));
    fill(Options::new(), &path).store().close();
    let space = open(keyed(1), &path);
    space.store().back_up(&backup).unwrap();
    assert_is_filled(space);
    keyed(1).restore(&backup, &restored).unwrap();
    assert_is_filled(open(keyed(1), &restored));
    keyed(1).salvage(&path, &salvaged).unwrap();
    assert_is_filled(open(keyed(1), &salvaged));
}

#[test]
fn a_saved_attachment_replaces_a_file_but_never_the_store() {
    let (folder, path) = new_path();
    let (space, target) = (fill(Options::new(), &path), folder.path().join("saved"));
    fs::write(&target, "what was there before").unwrap();
    space.save_attachment(&attachment(&space), &target, PATIENCE).wait().unwrap();
    assert_eq!(fs::read(&target).unwrap(), b"photo");
    for own in [path.clone(), beside(&path, "-wal")] {
        assert_eq!(
            space.save_attachment(&attachment(&space), own, PATIENCE).wait().unwrap_err().kind(),
            "invalid_input"
        );
    }
    assert_is_filled(space);
}

#[test]
fn a_closed_store_leaves_its_folder_free_to_move() {
    let folder = TempDir::new().unwrap();
    let [before, after] = ["before", "after"].map(|name| folder.path().join(name));
    fs::create_dir(&before).unwrap();
    let space = fill(Options::new(), &before.join("store.db"));
    let mut ids = space.watch("select id from c", ()).unwrap();
    let other = open(Options::new(), &before.join("store.db"));
    other.put("c", "other", &Value::Object(Default::default())).unwrap();
    until(&mut ids, |rows| rows.len() == 2);
    other.store().close();
    space.store().close();
    fs::rename(&before, &after).unwrap();
    assert_is_filled(open(Options::new(), &after.join("store.db")));
}
