//! Removing a device, and the new key that comes with it.

use std::time::{Duration, Instant};

use triplicate::{Error, RefusalReason, Role};
use triplicate_tests::{PATIENCE, sync, until};

use crate::support::*;

#[test]
fn a_removed_device_is_told_and_keeps_its_unsent_work() {
    let host = Host::start();
    let (admin, [removed]) = host.space([Role::Writer]);
    write(&removed, "accepted");
    sync(&[&removed]);
    write(&removed, "unsent");
    admin.remove(id(&removed)).unwrap();
    write(&admin, "newer");
    sync(&[&admin]);

    assert_refused(&removed, RefusalReason::Removed, "removed");
    let status = removed.status().unwrap();
    assert_eq!((status.role, status.pending), (None, 1));
    assert_not_allowed(removed.delete("notes", "accepted"), "removed");
    assert_eq!(notes(&removed), ["accepted", "unsent"]);
    removed.store().check().unwrap();
    assert_not_allowed(removed.leave(PATIENCE).wait(), "exist only on this device");

    assert_eq!(notes(&host.join(&admin, &admin.invite(Role::Reader).unwrap())), ["accepted", "newer"]);
    assert_eq!(admin.former_members().unwrap()[0].device, id(&removed));
}

#[test]
fn a_connected_device_hears_of_its_removal_unasked() {
    let host = Host::start();
    let (admin, [removed]) = host.space([Role::Reader]);
    removed.store().resume().unwrap();
    let mut status = removed.watch_status();
    until(&mut status, |status| status.up_to_date);
    admin.remove(id(&removed)).unwrap();
    sync(&[&admin]);
    until(&mut status, |it| matches!(it.problem, Some(Error::Refused { reason: RefusalReason::Removed, .. })));
}

#[test]
fn a_removed_device_cannot_read_newer_work_even_from_the_relays_disk() {
    let host = Host::start();
    let (admin, [other]) = host.space([Role::Writer]);
    let (used, expired) = (admin.invite(Role::Admin).unwrap(), admin.invite_expiring(Role::Reader, Duration::ZERO));
    let removed = host.join(&admin, &used);
    let its_own = removed.invite(Role::Admin).unwrap();
    write(&removed, "older");
    sync(&[&removed]);

    // Neither is sealed before the removal, though both are committed before it.
    write(&admin, "the admin's");
    write(&other, "another's");
    admin.remove(id(&removed)).unwrap();
    sync(&[&admin, &other]);

    let insider = Insider::of(&host, &removed, &[&used, &its_own, &expired.unwrap()]);
    let is_readable: Vec<bool> = host.batches().iter().map(|batch| insider.open(batch).is_some()).collect();
    assert_eq!(is_readable, [true, false, false]);
    assert_refused(&guest(&its_own), RefusalReason::InviteSpent, "revoked");
    assert_refused(&guest(&used), RefusalReason::InviteSpent, "used");
}

#[test]
fn a_member_that_slept_through_rotations_catches_up_and_its_work_is_accepted() {
    let host = Host::start();
    let (admin, [sleeper, a, b, c]) = host.space([Role::Writer; 4]);
    write(&sleeper, "sealed under the first key");
    triplicate_tests::simulation::batches(&sleeper, usize::MAX).unwrap();
    write(&sleeper, "unsealed");
    for (round, removed) in [a, b, c].iter().enumerate() {
        admin.remove(id(removed)).unwrap();
        write(&admin, &round.to_string());
        sync(&[&admin]);
    }
    sync(&[&sleeper, &admin]);
    assert_eq!(notes(&sleeper), ["0", "1", "2", "sealed under the first key", "unsealed"]);
    let epochs: std::collections::BTreeSet<_> = host.batches().iter().map(|batch| batch.header().epoch).collect();
    assert_eq!(epochs.len(), 4);
}

#[test]
fn an_invite_made_offline_during_a_rotation_gets_the_new_key() {
    let host = Host::start();
    let (admin, [away, removed]) = host.space([Role::Admin, Role::Writer]);
    let invite = away.invite(Role::Reader).unwrap();
    admin.remove(id(&removed)).unwrap();
    write(&admin, "newer");
    sync(&[&admin]);
    assert_eq!(notes(&host.join(&away, &invite)), ["newer"]);
}

#[test]
fn a_busy_device_is_removed_with_exactly_the_work_that_the_relay_took() {
    let host = Host::start();
    let (admin, [busy]) = host.space([Role::Writer]);
    busy.store().resume().unwrap();
    let started = Instant::now();
    let last_commit = std::thread::scope(|scope| {
        let put = |number: usize| busy.put("notes", &number.to_string(), &serde_json::json!({"n": number}));
        let writer = scope.spawn(move || (0..).map(put).find(|put| put.is_err() || started.elapsed() > PATIENCE));
        until(&mut busy.watch_status(), |status| status.received > 3);
        admin.remove(id(&busy)).unwrap();
        sync(&[&admin]);
        writer.join().unwrap().unwrap()
    });
    assert_not_allowed(last_commit, "removed");
    assert_refused(&busy, RefusalReason::Removed, "removed");
    let newcomer = host.join(&admin, &admin.invite(Role::Reader).unwrap());
    assert_eq!(held(&newcomer), [""; 0]);
    assert_eq!(notes(&newcomer).len() + busy.status().unwrap().pending as usize, notes(&busy).len());
}

#[test]
fn of_two_admins_that_remove_each_other_the_first_to_sync_stays() {
    let host = Host::start();
    let (first, [second]) = host.space([Role::Admin]);
    first.remove(id(&second)).unwrap();
    second.remove(id(&first)).unwrap();
    sync(&[&first]);
    assert_refused(&second, RefusalReason::Removed, "removed");
    sync(&[&first]);
    assert_eq!(first.status().unwrap().role, Some(Role::Admin));
}

#[test]
fn a_removed_device_comes_back_only_by_a_new_invite_and_brings_its_unsent_work() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    let used = admin.invite(Role::Writer).unwrap();
    let removed = host.join(&admin, &used);
    write(&removed, "unsent");
    admin.remove(id(&removed)).unwrap();
    write(&admin, "meanwhile");
    sync(&[&admin]);
    assert_refused(&removed, RefusalReason::Removed, "removed");
    assert_not_allowed(removed.store().join(&used), "needs a new one");

    removed.store().join(&admin.invite(Role::Writer).unwrap()).unwrap();
    sync(&[&admin, &removed]);
    assert_eq!(notes(&admin), ["meanwhile", "unsent"]);
}

#[test]
fn a_change_that_was_pending_at_a_removal_does_not_fire_after_a_return() {
    let host = Host::start();
    let (admin, [removed]) = host.space([Role::Admin]);
    removed.destroy().unwrap();
    admin.remove(id(&removed)).unwrap();
    sync(&[&admin]);
    assert_refused(&removed, RefusalReason::Removed, "removed");
    assert_eq!(removed.status().unwrap().pending_membership, 0);
    removed.store().join(&admin.invite(Role::Admin).unwrap()).unwrap();
    sync(&[&admin, &removed]);
}
