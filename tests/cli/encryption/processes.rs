//! Several processes on one store, while it is encrypted and while it is becoming so.

use serde_json::json;
use tempfile::TempDir;
use triplicate::{Error, Options};
use triplicate_tests::process::Device;

use super::{customer, encrypted_device, ids, is_legible, key_file, text, with_key};
use crate::operations::lone_device;

#[test]
fn one_process_sees_anothers_commits() {
    let (_folder, device) = encrypted_device();
    let mut watcher = device.start(&["watch", "select count(*) as n from customers"]);
    watcher.until(|rows| rows[0]["n"] == 1);
    let mut writers = [(); 2].map(|()| device.start(&["apply"]));
    for id in 0..20 {
        assert_eq!(writers[id % 2].ask(&customer(&id.to_string()))["duplicate"], false);
    }
    watcher.until(|rows| rows[0]["n"] == 21);
    device.ok(&["check"]);
}

#[test]
fn a_store_in_use_is_neither_encrypted_nor_rekeyed() {
    let ((_one, encrypted), (_other, plain)) = (encrypted_device(), lone_device());
    let new_key = key_file(&encrypted, 2);
    for (device, args) in [(&encrypted, &["rekey", text(&new_key)][..]), (&plain, &["encrypt"])] {
        let mut writer = device.start(&["apply"]);
        writer.ask(&customer("a"));
        with_key(device, 1).run(args).fails(1, "locked by another process");
        writer.ask(&customer("b"));
        writer.finish().ok();
        assert_eq!(ids(device), json!(["a", "b"]));
    }
}

#[test]
fn processes_that_create_or_encrypt_it_at_once_lose_nothing() {
    for exists in [false, true].repeat(4) {
        let folder = TempDir::new().unwrap();
        let device = with_key(&Device::at(folder.path().join("shop.db")), 1);
        if exists {
            device.ok(&["create"]);
        }
        for process in [(); 4].map(|()| device.start(&["create", "--encrypt"])) {
            process.finish().ok();
        }
        assert_eq!(device.ok(&["spaces"]).lines().len(), 4 + usize::from(exists));
        assert!(!is_legible(&device.db));
        device.ok(&["check"]);
    }
}

#[test]
fn a_suspended_store_follows_its_encryption_and_is_shut_out_by_a_new_key() {
    let (_folder, device) = lone_device();
    let store = Options::new().wrapping_key([1; 32]).open(&device.db).unwrap();
    let space = store.spaces().unwrap().remove(0);
    store.suspend().unwrap();
    with_key(&device, 1).ok(&["encrypt"]);
    space.put("customers", "a", &json!({})).unwrap();
    with_key(&device, 1).ok(&["rekey", text(&key_file(&device, 2))]);
    assert_eq!(space.put("customers", "b", &json!({})).unwrap_err(), Error::WrongKey);
    assert_eq!(ids(&with_key(&device, 2)), json!(["a"]));
}
