//! Backups, exports and salvage.

use triplicate::{Operation, Space};
use triplicate_tests::{Fleet, sync};

use crate::support::*;

fn open(path: impl AsRef<std::path::Path>) -> Space {
    Fleet::options().open(path).unwrap().spaces().unwrap().remove(0)
}

#[test]
fn a_backup_is_one_file_that_can_be_opened_restored_or_salvaged() {
    let (fleet, [ada, bob]) = Fleet::of();
    let unsent = [add(&ada, "1", 3 * CHUNK + 1), add(&ada, "2", 0)];
    ada.store().back_up(fleet.path("backup")).unwrap();
    ada.store().close();
    Fleet::options().restore(fleet.path("backup"), fleet.path("restored")).unwrap();
    Fleet::options().salvage(fleet.path("backup"), fleet.path("salvaged")).unwrap();
    for name in ["backup", "salvaged", "restored"] {
        let space = open(fleet.path(name));
        unsent.iter().for_each(|attachment| assert_reads(&space, attachment));
        space.store().check().unwrap();
        assert_eq!(space.status().unwrap().pending_attachments, 2, "{name}");
        assert_eq!(file(&space, &unsent[0]).exists(), name != "backup");
    }
    assert!(std::fs::metadata(fleet.path("restored")).unwrap().len() < 2 * CHUNK as u64);
    sync(&[&open(fleet.path("restored")), &bob]);
    assert_reads(&bob, &unsent[0]);
}

#[test]
fn the_store_that_a_restore_replaces_keeps_its_own() {
    let (fleet, [ada]) = Fleet::of();
    ada.store().back_up(fleet.path("backup")).unwrap();
    let later = add(&ada, "1", CHUNK);
    ada.store().close();
    let replaced = Fleet::options().restore(fleet.path("backup"), fleet.path("0")).unwrap();
    assert_reads(&open(replaced.unwrap()), &later);
}

#[test]
fn salvage_takes_along_what_was_never_uploaded() {
    let (fleet, [ada, bob]) = Fleet::of();
    let (photo, old) = (add(&ada, "1", 2 * CHUNK), folder(&ada));
    ada.store().close();
    Fleet::options().salvage(fleet.path("0"), fleet.path("new")).unwrap();
    std::fs::remove_dir_all(old).unwrap();
    sync(&[&open(fleet.path("new")), &bob]);
    assert_reads(&bob, &photo);
}

#[test]
fn an_export_makes_them_again_in_a_new_space_however_often_it_is_applied() {
    let (fleet, [ada]) = Fleet::of();
    let all = [add(&ada, "1", 9 * CHUNK + 1), add(&ada, "2", 0), add(&ada, "deleted", 5)];
    ada.delete("docs", "deleted").unwrap();
    let mut export = Vec::new();
    ada.export(&mut export).unwrap();
    let export = String::from_utf8(export).unwrap();

    let new = Fleet::options().open(fleet.path("new")).unwrap().create_space(Some(&fleet.relay.link())).unwrap();
    for line in export.lines().chain(export.lines()) {
        new.commit(&Operation::from_json(line).unwrap()).unwrap();
    }
    assert_eq!(shown(&new, "1"), all[0]);
    new.store().check().unwrap();
    let bob = fleet.join(&new, "bob", triplicate::Role::Reader);
    all.iter().for_each(|attachment| assert_reads(&bob, attachment));

    let mut changed = export.lines().nth(1).unwrap().to_owned();
    changed.replace_range(1000..1008, "AAAAAAAA");
    let error = new.commit(&Operation::from_json(&changed).unwrap()).unwrap_err();
    assert!(error.to_string().contains("does not match its hash"), "{error}");
}
