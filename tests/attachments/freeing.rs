//! Trims and erasures free what nothing names, and only that.

use serde_json::json;
use triplicate::{Role, Space, TrimOptions};
use triplicate_tests::{Fleet, PATIENCE, sync};

use crate::support::*;

fn trim(admin: &Space) {
    admin.trim(TrimOptions::new().now(true)).wait().unwrap();
}

#[test]
fn a_trim_frees_the_overwritten_and_the_erased_everywhere() {
    let (fleet, [ada, bob]) = Fleet::of();
    let dead = [add(&bob, "replaced", 1), add(&bob, "erased", CHUNK + 2)];
    let (deleted, hidden) = (add(&bob, "deleted", 3), add(&bob, "conflict", 4));
    let kept = [deleted, hidden, add(&ada, "conflict", 5), add(&bob, "replaced", 6)];
    sync(&[&ada, &bob]);
    dead.iter().for_each(|attachment| assert_reads(&ada, attachment));
    ada.delete("docs", "deleted").unwrap();
    ada.erase("docs", "erased").unwrap();
    trim(&ada);
    sync(&[&ada, &bob]);

    let cy = fleet.join(&ada, "cy", Role::Reader);
    for attachment in &dead {
        for device in [&ada, &bob] {
            assert_eq!((file(device, attachment).exists(), state(device, attachment)), (false, json!(null)));
        }
        assert_is_missing(&cy, attachment);
    }
    assert!(kept.iter().all(|attachment| state(&cy, attachment) == "remote"));
    kept.iter().for_each(|attachment| assert_reads(&cy, attachment));
    [&ada, &bob, &cy].iter().for_each(|device| device.store().check().unwrap());
}

#[test]
fn the_relay_keeps_them_for_as_long_as_their_history() {
    let (fleet, [ada]) = Fleet::of();
    let replaced = add(&ada, "1", 1);
    add(&ada, "1", 2);
    sync(&[&ada]);
    ada.trim(TrimOptions::new()).wait().unwrap();
    assert!(!file(&ada, &replaced).exists());
    assert_reads(&fleet.join(&ada, "bob", Role::Reader), &replaced);
}

#[test]
fn late_work_that_names_a_dead_one_uploads_it_again_or_leaves_it_missing() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let (held, not_held) = (add(&ada, "1", 2 * CHUNK), add(&ada, "2", 7));
    sync(&[&ada, &bob]);
    assert_reads(&bob, &held);
    bob.put("docs", "copies", &json!({"held": held, "not_held": not_held})).unwrap();
    ["1", "2"].iter().for_each(|id| drop(ada.erase("docs", id).unwrap()));
    trim(&ada);
    assert!(files_in(&folder(&ada)).is_empty());

    sync(&[&bob, &ada]);
    assert_reads(&ada, &held);
    assert_eq!(state(&bob, &not_held), "missing");
    assert_is_missing(&ada, &not_held);
}

#[test]
fn one_that_is_erased_before_a_trim_without_a_relay_is_freed_too() {
    let folder = tempfile::tempdir().unwrap();
    let space = Fleet::options().open(folder.path().join("a.db")).unwrap().create_space(None).unwrap();
    let all = Vec::from_iter((0..200).map(|size| add(&space, "1", size)));
    let uncommitted = space.attach(b"soon").unwrap();
    trim(&space);
    let mut left = files_in(&crate::support::folder(&space));
    left.sort();
    assert_eq!(left, [file(&space, &uncommitted), file(&space, &all[199])]);
}

#[test]
fn forgetting_a_space_waits_for_its_uploads_and_deletes_its_files() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let photo = add(&bob, "1", CHUNK);
    triplicate_tests::simulation::write(&bob, |db, space| {
        use triplicate_replica::Statements;
        db.sql.run("delete from triplicate__outbox where space = ?", [space.row])
    })
    .unwrap();
    assert!(bob.forget(false).unwrap_err().to_string().starts_with("attachments exist only on this device"));
    let folder = folder(&bob);
    bob.leave(PATIENCE).wait().unwrap();
    assert!(files_in(&folder).is_empty());
    assert_reads(&ada, &photo);
}
