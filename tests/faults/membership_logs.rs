//! Membership logs that are full, or longer than a message.

use triplicate::{Role, Space};
use triplicate_protocol::ids::{BatchId, EpochId};
use triplicate_protocol::membership::{Action, SealedName};
use triplicate_tests::{Fleet, PATIENCE, forgery, simulation, sync};

use crate::support::{Site, count, count_and_sync, record};

/// An admin and two writers, on a relay that takes no further entry but those which take something away.
fn with_a_full_log() -> (Site, [Space; 3]) {
    let mut site = Site::start();
    let devices = site.devices();
    let entries = simulation::roster(&devices[0]).unwrap().entries().len();
    site.restart(|config| config.limits.entries_per_space = entries);
    (site, devices)
}

#[track_caller]
fn assert_over_quota(space: &Space) {
    assert_eq!(space.sync(PATIENCE).wait().unwrap_err().kind(), "over_quota");
    assert_eq!(space.status().unwrap().problem.unwrap().kind(), "over_quota");
}

#[test]
fn a_refused_invite_holds_up_no_work_and_goes_once_there_is_room() {
    let (mut site, [admin, other, _]) = with_a_full_log();
    let invite = admin.invite(Role::Writer).unwrap();
    count(&admin);
    count_and_sync(&other, 1);
    assert_over_quota(&admin);
    admin.confirm(PATIENCE, |tx| tx.add("c", "r", "n", 1).map(drop)).wait().unwrap();
    sync(&[&other]);
    assert_eq!([&admin, &other].map(|device| record(device)["n"].as_i64()), [Some(3); 2]);

    site.restart(|config| config.limits = Default::default());
    sync(&[&admin, &Fleet::options().in_memory().unwrap().join(&invite).unwrap()]);
    assert_eq!(admin.status().unwrap().problem, None);
}

#[test]
fn a_refused_invite_holds_up_no_removal() {
    let (_site, [admin, other, removed]) = with_a_full_log();
    admin.invite(Role::Writer).unwrap();
    assert_over_quota(&admin);
    admin.remove(removed.store().device()).unwrap();
    count(&admin);
    sync(&[&admin, &other]);
    assert_eq!(removed.sync(PATIENCE).wait().unwrap_err().kind(), "removed");
}

#[test]
fn a_refused_promotion_stays_pending_and_holds_up_no_removal() {
    let (_site, [admin, other, removed]) = with_a_full_log();
    admin.set_role(other.store().device(), Role::Admin).unwrap();
    admin.remove(removed.store().device()).unwrap();
    count(&admin);
    assert_over_quota(&admin);
    assert_eq!(removed.sync(PATIENCE).wait().unwrap_err().kind(), "removed");
    sync(&[&other]);
    assert_eq!((record(&other)["n"].as_i64(), admin.status().unwrap().pending_membership), (Some(1), 1));
}

#[test]
fn work_waits_while_the_key_for_it_is_refused_and_the_device_still_receives() {
    let (mut site, [admin, other, _]) = with_a_full_log();
    // It lacks this key, so it starts another.
    forgery::amend(&other, &Action::Rotate(EpochId::default())).unwrap();
    count(&other);
    count_and_sync(&admin, 1);
    assert_over_quota(&other);
    sync(&[&admin]);
    assert_eq!((record(&other)["n"].as_i64(), admin.status().unwrap().set_aside), (Some(2), 0));

    site.restart(|config| config.limits = Default::default());
    sync(&[&other, &admin]);
}

/// Adds 18 MiB to the log.
fn lengthen_log(admin: &Space) {
    for _ in 0..3 {
        let name = SealedName { epoch: EpochId::default(), ciphertext: vec![0; 6 << 20] };
        forgery::amend(admin, &Action::Rename { device: admin.store().device(), name }).unwrap();
    }
}

#[test]
fn a_log_longer_than_a_message_is_sent_and_moved_in_parts() {
    let (old, new) = (Site::start(), Site::start());
    let [admin, early] = old.devices();
    lengthen_log(&admin);
    let late = old.join(&admin, "late", Fleet::options(), old.relay.address());
    count_and_sync(&late, 1);
    sync(&[&admin, &early]);
    old.relay.stop();

    [&admin, &early, &late].into_iter().for_each(|device| device.set_relay(&new.relay.link()).unwrap());
    let refusal = late.sync(PATIENCE).wait().unwrap_err();
    assert!(refusal.kind() == "limit_exceeded" && refusal.to_string().contains("joined earlier"), "{refusal}");
    count(&late);
    sync(&[&admin, &late, &early]);
    assert_eq!(record(&early)["n"], 2);
}

#[test]
fn a_device_with_more_batches_than_an_entry_can_list_is_removed() {
    const BATCHES: u32 = 530_000;
    let site = Site::start();
    let [admin, prolific] = site.devices();
    let device = prolific.store().device();
    admin.store().close();
    // Only their ids are read.
    let sql = "with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < ?)
               insert into triplicate__batches (space, id, author, bytes)
               select 1, cast(format('%032d', n) as blob), ?, x'' from numbers";
    rusqlite::Connection::open(site.path("0")).unwrap().execute(sql, (BATCHES, device.0)).unwrap();

    let admin = site.open("0", Fleet::options());
    admin.remove(device).unwrap();
    admin.sync(5 * PATIENCE).wait().unwrap();
    let roster = simulation::roster(&admin).unwrap();
    let id = |number: u32| BatchId(format!("{number:032}").into_bytes().try_into().unwrap());
    assert!(roster.role(device).is_none() && (1..=BATCHES).all(|number| roster.counts(device, id(number))));
}

#[test]
fn a_device_that_a_full_log_kept_out_gets_in_with_a_lock_out() {
    let mut site = Site::start();
    let [stolen, new] = ["stolen", "new"].map(|name| Fleet::options().open(site.path(name)).unwrap());
    let phrase = stolen.create_person(&site.relay.link()).unwrap();
    let space = stolen.create_space(Some(&site.relay.link())).unwrap();
    count(&space);
    (0..20).for_each(|_| forgery::amend(&space, &Action::Grant).unwrap());
    stolen.sync(PATIENCE).wait().unwrap();
    site.restart(|config| config.limits.entries_per_space = 20);

    let person = new.recover_person(&phrase, &site.relay.link(), false, PATIENCE).wait().unwrap();
    assert_eq!(new.space(space.id()).unwrap().sync(PATIENCE).wait().unwrap_err().kind(), "over_quota");
    person.lock_out(&phrase, stolen.device(), &[], PATIENCE).wait().unwrap();
    new.sync(PATIENCE).wait().unwrap();
    assert_eq!(record(&new.space(space.id()).unwrap()), record(&space));
    assert!(space.sync(PATIENCE).wait().is_err());
}
