//! Encryption at rest: what the disk shows, and what each key opens.

mod damage;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod kills;
mod processes;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;
use triplicate::{Error, Options};
use triplicate_tests::process::{Device, Site, sync};

use crate::operations::{column, lone_device, only, put};

const CUSTOMER: &str = "Mrs Okonkwo";

fn customer(id: &str) -> Value {
    put("customers", id, json!({"name": CUSTOMER, "notes": format!("{CUSTOMER} ").repeat(500)}))
}

fn ids(device: &Device) -> Value {
    column(&device.ok(&["query", "select id from customers order by id"]).lines(), "id")
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// A file beside the store, with a key of 32 such bytes.
fn key_file(device: &Device, byte: u8) -> PathBuf {
    let path = device.db.with_file_name(format!("{byte}.key"));
    fs::write(&path, [byte; 32]).unwrap();
    path
}

fn with_key(device: &Device, byte: u8) -> Device {
    Device { key_file: Some(key_file(device, byte)), ..device.clone() }
}

fn without_key(device: &Device) -> Device {
    Device::at(&device.db)
}

/// Another file in its folder, with the same key.
fn beside(device: &Device, name: &str) -> Device {
    Device { db: device.db.with_file_name(name), ..device.clone() }
}

/// A store under key 1, with the customer "a".
fn encrypted_device() -> (TempDir, Device) {
    let folder = TempDir::new().unwrap();
    let device = with_key(&Device::at(folder.path().join("shop.db")), 1);
    device.ok(&["create", "--encrypt"]);
    device.apply([customer("a")]);
    (folder, device)
}

fn is_legible(path: &Path) -> bool {
    let bytes = fs::read(path).unwrap_or_default();
    [CUSTOMER, "triplicate__"].iter().any(|word| bytes.windows(word.len()).any(|window| window == word.as_bytes()))
}

/// The files in a folder that show a customer or a table's name.
fn legible_files(folder: &Path) -> Vec<String> {
    let files = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).filter(|path| is_legible(path));
    files.map(|path| path.file_name().unwrap().to_str().unwrap().to_owned()).collect()
}

#[test]
fn neither_the_store_nor_its_log_nor_a_copy_shows_anything() {
    let (folder, device) = encrypted_device();
    device.ok(&["declare", "customers", "--search", "name", "--index", "name"]);
    let mut writer = device.start(&["apply"]);
    writer.ask(&customer("b"));
    writer.kill();
    assert!(fs::metadata(folder.path().join("shop.db-wal")).unwrap().len() > 0);
    assert_eq!(legible_files(folder.path()), [""; 0]);

    for command in ["backup", "salvage"] {
        let copy = beside(&device, command);
        device.ok(&[command, text(&copy.db)]);
        assert_eq!(copy.ok(&["search", "customers", "okonkwo"]).lines().len(), 2);
        copy.ok(&["check"]);
    }
    assert_eq!(legible_files(folder.path()), [""; 0]);
}

#[test]
fn encrypted_and_plain_devices_share_erase_and_forget_a_space() {
    let (site, [laptop]) = Site::of();
    let phone = with_key(&site.device("phone"), 1);
    phone.ok(&["join", "--encrypt", laptop.ok(&["invite"]).text()]);
    laptop.apply(["a", "b"].map(customer));
    sync(&[&laptop, &phone]);
    assert_eq!(legible_files(site.folder()), ["0.db"]);

    phone.apply([only(json!({"do": "erase", "collection": "customers", "id": "a"}))]);
    sync(&[&phone, &laptop]);
    laptop.ok(&["trim", "--now"]);
    sync(&[&phone, &laptop]);
    assert_eq!(ids(&phone), json!(["b"]));
    phone.ok(&["check"]);
    phone.ok(&["forget"]);
    phone.ok(&["check"]);
    assert_eq!(legible_files(site.folder()), ["0.db"]);
}

#[test]
fn a_wrong_or_missing_key_is_its_own_error_and_changes_nothing() {
    let (folder, device) = encrypted_device();
    let (_elsewhere, plain) = lone_device();
    let mut writer = device.start(&["apply"]);
    writer.ask(&customer("b"));
    writer.kill();
    let (new, other_key) = (folder.path().join("new"), key_file(&device, 3));
    let files = || ["shop.db", "shop.db-wal"].map(|name| fs::read(folder.path().join(name)).unwrap());
    let before = files();

    let wrong = with_key(&device, 2);
    for device in [&wrong, &without_key(&device)] {
        let commands: [&[&str]; 6] = [
            &["status"],
            &["create"],
            &["check"],
            &["backup", text(&new)],
            &["salvage", text(&new)],
            &["restore", text(&plain.db)],
        ];
        commands.into_iter().for_each(|args| drop(device.run(args).fails(1, "(wrong_key)")));
    }
    wrong.run(&["encrypt"]).fails(1, "(wrong_key)");
    wrong.run(&["rekey", text(&other_key)]).fails(1, "(wrong_key)");
    assert!(files() == before && !new.exists());
    assert_eq!(ids(&device), json!(["a", "b"]));
}

#[test]
fn encrypting_takes_a_key_and_a_store() {
    let (folder, device) = lone_device();
    let (new, key) = (beside(&device, "new"), key_file(&device, 1));
    device.run(&["encrypt"]).fails(2, "--key-file");
    device.run(&["rekey", text(&key)]).fails(2, "--key-file");
    new.run(&["create", "--encrypt"]).fails(2, "--key-file");
    with_key(&new, 1).run(&["encrypt"]).fails(1, "unknown store");
    assert!(!new.db.exists());
    with_key(&device, 1).run(&["rekey", text(&folder.path().join("missing"))]).fails(1, "missing");
    device.ok(&["status"]);

    fs::write(&new.db, "a shopping list".repeat(1000)).unwrap();
    let foreign = beside(&device, "foreign");
    rusqlite::Connection::open(&foreign.db).unwrap().execute_batch("create table theirs (x)").unwrap();
    for other in [with_key(&new, 1), with_key(&foreign, 1)] {
        let before = fs::read(&other.db).unwrap();
        other.run(&["encrypt"]).fails(1, "not a Triplicate store");
        other.run(&["rekey", text(&key)]).fails(1, "not a Triplicate store");
        assert!(fs::read(&other.db).unwrap() == before);
    }
    let two_keys = Options::new().encryption_key([1; 32]).wrapping_key([2; 32]).open(&device.db);
    assert!(matches!(two_keys, Err(Error::InvalidInput(_))));
}

#[test]
fn a_store_that_is_encrypted_and_rekeyed_stays_the_same_device_with_the_same_work() {
    let (site, [laptop, plain]) = Site::of();
    plain.ok(&["declare", "customers", "--search", "name", "--column", "name:text", "--index", "name"]);
    let mut writer = plain.start(&["apply"]);
    writer.ask(&customer("a"));
    writer.kill();
    fs::set_permissions(&plain.db, fs::Permissions::from_mode(0o660)).unwrap();
    let old_file = fs::File::open(&plain.db).unwrap();

    let (first, second) = (with_key(&plain, 1), with_key(&plain, 2));
    first.ok(&["encrypt"]);
    assert_eq!(legible_files(site.folder()), ["0.db"]);
    assert!(std::io::read_to_string(old_file).unwrap().bytes().all(|byte| byte == 0), "the old file was not wiped");
    let encrypted = fs::read(&first.db).unwrap();
    first.ok(&["encrypt"]);
    assert!(fs::read(&first.db).unwrap() == encrypted, "it was encrypted again");

    first.ok(&["rekey", text(&key_file(&first, 2))]);
    first.run(&["status"]).fails(1, "(wrong_key)");
    assert_eq!(legible_files(site.folder()), ["0.db"]);
    assert_eq!(fs::metadata(&second.db).unwrap().permissions().mode() & 0o777, 0o660);
    assert_eq!(second.ok(&["search", "customers", "okonkwo"]).json()["id"], "a");
    second.ok(&["check"]);
    sync(&[&second, &laptop]);
    assert_eq!(ids(&laptop), json!(["a"]));
}

#[test]
fn a_hard_link_to_the_plain_store_is_not_wiped() {
    let (_folder, device) = lone_device();
    device.apply([customer("a")]);
    let linked = beside(&device, "linked");
    fs::hard_link(&device.db, &linked.db).unwrap();
    with_key(&device, 1).ok(&["encrypt"]);
    assert_eq!(ids(&linked), json!(["a"]));
}

#[test]
fn a_wrapping_key_alone_encrypts_no_records_and_can_be_changed() {
    let (_folder, device) = lone_device();
    let (first, second) = (with_key(&device, 1), with_key(&device, 2));
    first.apply([customer("a")]);
    second.run(&["encrypt"]).fails(1, "(wrong_key)");
    first.ok(&["rekey", text(&key_file(&device, 2))]);
    first.run(&["status"]).fails(1, "(wrong_key)");
    assert!(is_legible(&device.db) && ids(&second) == json!(["a"]));
    second.ok(&["create", "--encrypt"]);
    assert!(!is_legible(&device.db) && ids(&second) == json!(["a"]));
}

#[test]
fn restoring_leaves_a_store_encrypted_if_it_or_the_backup_was() {
    for (is_store_encrypted, is_backup_encrypted) in [(true, true), (true, false), (false, true)] {
        let (folder, device) = lone_device();
        let (device, backup) = (with_key(&device, 1), beside(&with_key(&device, 1), "backup"));
        device.ok(&["declare", "customers", "--search", "name", "--index", "name"]);
        device.apply([customer("a")]);
        device.ok(&["backup", text(&backup.db)]);
        device.apply([customer("b")]);
        for (file, is_encrypted) in [(&device, is_store_encrypted), (&backup, is_backup_encrypted)] {
            if is_encrypted {
                file.ok(&["encrypt"]);
            }
        }
        let report = device.ok(&["restore", text(&backup.db)]).json();
        let replaced = beside(&device, report["replaced"].as_str().unwrap().rsplit('/').next().unwrap());
        assert_eq!((ids(&device), ids(&replaced)), (json!(["a"]), json!(["a", "b"])));
        assert_eq!(legible_files(folder.path()), Vec::from_iter((!is_backup_encrypted).then_some("backup")));
        device.ok(&["check"]);
    }
}

#[test]
fn the_backup_of_a_store_in_memory_is_encrypted_under_its_key() {
    let (folder, options) = (TempDir::new().unwrap(), Options::new().encryption_key([1; 32]));
    let (store, backup) = (options.in_memory().unwrap(), with_key(&Device::at(folder.path().join("backup")), 1));
    store.create_space(None).unwrap().put("customers", "a", &json!({"name": CUSTOMER})).unwrap();
    store.back_up(&backup.db).unwrap();
    assert!(!is_legible(&backup.db) && ids(&backup) == json!(["a"]));
}

#[test]
fn an_apps_sql_cannot_reach_the_cipher() {
    let (_folder, device) = encrypted_device();
    device.run(&["query", "select sqlite3mc_config('hmac_check', 0)"]).fails(1, "not allowed");
    device.run(&["query", "pragma rekey = ''"]).fails(1, "");
    device.run(&["query", "pragma key = 'other'"]).fails(1, "");
    assert!(!is_legible(&device.db) && ids(&device) == json!(["a"]));
}
