use std::fs;
use std::path::Path;

use rusqlite::Connection;
use serde_json::{Value, json};
use tempfile::TempDir;
use triplicate::{Error, Options, Role, Store};
use triplicate_tests::{Fleet, sync};

use crate::{alone, edit};

fn refusal_leaving_untouched(path: &Path) -> Error {
    let before = fs::read(path).unwrap();
    let error = Store::open(path).unwrap_err();
    assert!(fs::read(path).unwrap() == before, "the file was changed");
    error
}

#[test]
fn a_store_keeps_its_device_spaces_and_unsent_work_across_launches() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join(if cfg!(windows) { "my données#.db" } else { "my données?.db" });
    let store = Store::open(&path).unwrap();
    let spaces = [(); 2].map(|()| store.create_space(None).unwrap());
    edit(&spaces[1], |tx| tx.splice("c", "r", "t", 0, 0, "one"));
    let (device, ids) = (store.device(), spaces.map(|space| space.id()));
    drop(store);

    let store = Store::open(&path).unwrap();
    assert_eq!(store.device(), device);
    assert_eq!(store.spaces().unwrap().iter().map(|space| space.id()).collect::<Vec<_>>(), ids);
    let space = store.space(ids[1]).unwrap();
    edit(&space, |tx| tx.splice("c", "r", "t", 3, 0, " two"));
    assert_eq!(space.get("c", "r").unwrap(), Some(json!({"t": "one two"})));
    assert_eq!(space.status().unwrap().pending, 2);
    assert_eq!(store.space(alone().id()).unwrap_err().kind(), "not_found");
    store.close();
    assert_eq!(space.get::<Value>("c", "r"), Err(Error::Closed));
}

#[test]
fn a_file_from_a_newer_release_is_refused_untouched() {
    let (fleet, [space]) = Fleet::of();
    space.store().close();
    Connection::open(fleet.path("0")).unwrap().pragma_update(None, "user_version", 1000).unwrap();
    let error = refusal_leaving_untouched(&fleet.path("0"));
    assert!(matches!(&error, Error::NeedsUpgrade(detail) if detail.contains("1000")), "{error}");
}

#[test]
fn a_file_that_is_not_a_store_is_refused_untouched() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("file");
    for content in ["x", "a shopping list\n", &"long text ".repeat(2000)] {
        fs::write(&path, content).unwrap();
        assert_eq!(refusal_leaving_untouched(&path).kind(), "not_a_store");
    }
    let other = folder.path().join("other.db");
    Connection::open(&other).unwrap().execute_batch("create table theirs (x)").unwrap();
    assert_eq!(refusal_leaving_untouched(&other).kind(), "not_a_store");
    assert_eq!(Store::open(folder.path()).unwrap_err().kind(), "not_a_store");
    assert_eq!(Store::open(folder.path().join("no/such.db")).unwrap_err().kind(), "io");
    assert_eq!(Options::new().create(false).open(folder.path().join("new.db")).unwrap_err().kind(), "not_found");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn a_truncated_invite_or_link_is_refused_and_spaces_round_a_whole_one_are_not() {
    let (fleet, [a]) = Fleet::of();
    let (invite, link, store) = (a.invite(Role::Writer).unwrap(), fleet.relay.link(), Store::in_memory().unwrap());
    for length in 0..invite.len() {
        assert_eq!(store.join(&invite[..length]).map_err(|error| error.kind()).err(), Some("invalid_input"));
    }
    for length in 0..link.len() {
        let refusal = store.create_space(Some(&link[..length])).err();
        assert_eq!(refusal.map(|error| error.kind()), Some("invalid_input"), "{}", &link[..length]);
    }
    assert!(store.spaces().unwrap().is_empty());
    let b = store.join(&format!("  {invite}\r\n")).unwrap();
    a.put("c", "r", &json!({})).unwrap();
    sync(&[&a, &b]);
}
