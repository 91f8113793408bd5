//! Under the right key, damage to an encrypted store is called damage, and can be salvaged.

use std::fs;

use serde_json::json;
use triplicate_tests::process::Device;

use super::{beside, customer, encrypted_device, ids, is_legible, text, with_key};
use crate::operations::lone_device;

const PAGE: usize = 4096;

fn damaged_copy(device: &Device, name: &str, damage: impl FnOnce(&mut Vec<u8>)) -> Device {
    let (copy, mut bytes) = (beside(device, name), fs::read(&device.db).unwrap());
    damage(&mut bytes);
    fs::write(&copy.db, bytes).unwrap();
    copy
}

fn salvage(damaged: &Device) -> Device {
    let (before, new) =
        (fs::read(&damaged.db).unwrap(), Device { db: damaged.db.with_extension("new"), ..damaged.clone() });
    damaged.ok(&["salvage", text(&new.db)]);
    assert!(fs::read(&damaged.db).unwrap() == before, "the damaged file was changed");
    new.ok(&["check"]);
    new
}

#[test]
fn a_lost_start_or_a_cut_end_is_damage_and_costs_no_unsent_work() {
    let ((_one, created), (_other, converted)) = (encrypted_device(), lone_device());
    let converted = with_key(&converted, 1);
    converted.apply([customer("a")]);
    converted.ok(&["encrypt"]);
    let damages: [fn(&mut Vec<u8>); 7] = [
        |bytes| bytes[3] ^= 1,
        |bytes| bytes[7] = 2,
        |bytes| bytes[12] ^= 1,
        |bytes| bytes[200] ^= 1,
        |bytes| bytes[..PAGE].fill(0),
        |bytes| bytes[..PAGE].fill(0xA5),
        |bytes| bytes.truncate(bytes.len() - 100),
    ];
    for device in [created, converted] {
        // So that the file ends with what can be made again.
        device.ok(&["declare", "customers", "--search", "notes"]);
        for (index, damage) in damages.into_iter().enumerate() {
            let copy = damaged_copy(&device, &format!("copy{index}"), damage);
            copy.run(&["check"]).fails(1, "(corrupt)");
            let new = salvage(&copy);
            assert_eq!((ids(&new), new.status()), (json!(["a"]), device.status()), "damage {index}");
            assert!(!is_legible(&new.db));
        }
    }
}

#[test]
fn a_later_scheme_is_no_damage_and_needs_an_upgrade() {
    let (_folder, device) = encrypted_device();
    let copy = damaged_copy(&device, "later", |bytes| {
        bytes[7] = 2;
        bytes[8..].fill(0xA5);
    });
    let before = fs::read(&copy.db).unwrap();
    copy.run(&["status"]).fails(1, "(needs_upgrade)");
    assert!(fs::read(&copy.db).unwrap() == before);
}

#[test]
fn a_changed_byte_in_any_page_is_found_and_salvage_goes_past_it() {
    let (_folder, device) = encrypted_device();
    let pages = fs::read(&device.db).unwrap().len() / PAGE;
    for page in 0..pages {
        // In the tag, so that no row is harmed.
        let copy = damaged_copy(&device, &format!("copy{page}"), |bytes| bytes[(page + 1) * PAGE - 1] ^= 1);
        copy.run(&["check"]).fails(1, "(corrupt)");
        if page % 8 == 0 {
            assert_eq!(ids(&salvage(&copy)), json!(["a"]));
        }
    }
}

#[test]
fn work_that_is_only_in_the_log_is_saved_though_the_first_page_is_lost() {
    let (_folder, device) = encrypted_device();
    let mut writer = device.start(&["apply"]);
    writer.ask(&customer("b"));
    writer.kill();
    let damaged = damaged_copy(&device, "shop.db", |bytes| bytes[..PAGE].fill(0xA5));
    assert_eq!(ids(&salvage(&damaged)), json!(["a", "b"]));
}

#[test]
fn a_plain_store_whose_rows_are_out_of_order_is_not_encrypted() {
    let (_folder, device) = lone_device();
    device.apply(["a", "b"].map(customer));
    let sql = "select rootpage from sqlite_schema where name = 'triplicate__outbox'";
    let root: u32 = rusqlite::Connection::open(&device.db).unwrap().query_row(sql, [], |row| row.get(0)).unwrap();
    // The pointers to the page's first two rows.
    let damaged = damaged_copy(&device, "copy", |bytes| bytes[(root as usize - 1) * PAGE + 8..][..4].rotate_left(2));
    let before = fs::read(&damaged.db).unwrap();
    with_key(&damaged, 1).run(&["encrypt"]).fails(1, "(corrupt)");
    assert!(fs::read(&damaged.db).unwrap() == before);
}

#[test]
fn a_damaged_store_keeps_its_key_and_can_be_restored() {
    let (_folder, device) = encrypted_device();
    let backup = beside(&device, "backup");
    device.ok(&["backup", text(&backup.db)]);
    let damages: [fn(&mut Vec<u8>); 3] =
        [|bytes| bytes[..PAGE].fill(0), |bytes| bytes[5 * PAGE..9 * PAGE].fill(0), |bytes| bytes.truncate(100)];
    for (index, damage) in damages.into_iter().enumerate() {
        let copy = damaged_copy(&device, &format!("copy{index}"), damage);
        let before = fs::read(&copy.db).unwrap();
        copy.run(&["rekey", text(&super::key_file(&copy, 2))]).fails(1, "(corrupt)");
        assert!(fs::read(&copy.db).unwrap() == before);
        copy.ok(&["restore", text(&backup.db)]);
        assert_eq!(ids(&copy), json!(["a"]));
    }
}
