//! Invites and recovery codes.

use std::time::{Duration, SystemTime};

use triplicate::{Error, InviteStatus, RefusalReason, Role, Space};
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::link::{Invite, RelayLink};
use triplicate_tests::{Fleet, PATIENCE, simulation, sync, until};

use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

#[track_caller]
fn assert_gets_nowhere(invite: &str, reason: RefusalReason, words: &str) {
    let outsider = guest(invite);
    assert_refused(&outsider, reason, words);
    assert!(notes(&outsider).is_empty() && outsider.members().unwrap().is_empty());
}

fn statuses(admin: &Space) -> Vec<InviteStatus> {
    admin.invites().unwrap().iter().map(|invite| invite.status).collect()
}

#[test]
fn an_invite_works_once_while_its_maker_is_offline() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    write(&admin, "a");
    let invite = admin.invite(Role::Writer).unwrap();
    sync(&[&admin]);
    assert_eq!(statuses(&admin), [InviteStatus::Open]);

    let first = guest(&invite);
    write(&first, "before the first sync");
    sync(&[&first]);
    assert_gets_nowhere(&invite, RefusalReason::InviteSpent, "has been used");
    sync(&[&admin, &first.store().join(&invite).unwrap()]);
    assert_eq!(notes(&admin), ["a", "before the first sync"]);
    assert_eq!(statuses(&admin), [InviteStatus::Used]);
    assert_eq!(admin.invites().unwrap()[0].used_by, [id(&first)]);
}

#[test]
fn a_guest_that_is_early_is_told_why_it_waits() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    let early = guest(&admin.invite(Role::Writer).unwrap());
    early.store().resume().unwrap();
    let mut status = early.watch_status();
    until(&mut status, |it| matches!(it.problem, Some(Error::Refused { reason: RefusalReason::InviteUnknown, .. })));
    sync(&[&admin]);
    until(&mut status, |status| status.up_to_date);
}

#[test]
fn an_invite_expires_by_the_relays_clock() {
    let host = Host::start();
    let a_day_slow = || (SystemTime::UNIX_EPOCH.elapsed().unwrap() - 24 * HOUR).as_millis() as u64;
    let store = simulation::with_clock(Fleet::options(), a_day_slow).in_memory().unwrap();
    let admin = store.create_space(Some(&host.relay.link())).unwrap();
    write(&admin, "a");
    sync(&[&admin]);
    let expired = admin.invite_expiring(Role::Writer, Duration::ZERO).unwrap();
    assert_eq!(statuses(&admin), [InviteStatus::Expired]);
    host.join(&admin, &admin.invite_expiring(Role::Writer, HOUR).unwrap());
    host.join(&admin, &admin.invite_expiring(Role::Writer, Duration::MAX).unwrap());
    assert_gets_nowhere(&expired, RefusalReason::InviteSpent, "expired");
}

#[test]
fn a_revoked_invite_neither_joins_nor_unwraps_newer_keys() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    let by_id = admin.invite(Role::Reader).unwrap();
    admin.revoke_invite(&admin.invites().unwrap()[0].id).unwrap();
    let by_text = admin.invite(Role::Admin).unwrap();
    admin.revoke_invite(&by_text).unwrap();
    sync(&[&admin]);
    assert_eq!(statuses(&admin), [InviteStatus::Revoked; 2]);
    assert_gets_nowhere(&by_id, RefusalReason::InviteSpent, "revoked");
    assert_gets_nowhere(&by_text, RefusalReason::InviteSpent, "revoked");

    write(&admin, "newer");
    sync(&[&admin]);
    for invite in [by_id, by_text] {
        let keys = host.keys_for(&invite.parse::<Invite>().unwrap().secret);
        assert!(!keys.is_empty() && keys.iter().all(|key| host.batches()[0].open(key).is_err()));
    }
}

#[test]
fn a_revocation_that_comes_too_late_says_so() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    let invite = admin.invite(Role::Writer).unwrap();
    sync(&[&admin]);
    sync(&[&guest(&invite)]);
    admin.revoke_invite(&invite).unwrap();
    assert_not_allowed(try_sync(&admin), "has been used");
    sync(&[&admin]);
}

#[test]
fn a_stranger_who_knows_all_but_the_secret_gets_nowhere() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    write(&admin, "a");
    let invite: Invite = admin.invite(Role::Reader).unwrap().parse().unwrap();
    sync(&[&admin]);
    let guessed = Invite { secret: Secret::from_bytes([0; 32]), ..invite.clone() };
    assert_gets_nowhere(&guessed.to_string(), RefusalReason::NotAllowed, "does not prove");

    let boastful = guest(&Invite { role: Role::Admin, ..invite }.to_string());
    write(&boastful, "b");
    assert_refused(&boastful, RefusalReason::NotAllowed, "may not write");
    assert_eq!(boastful.status().unwrap().role, Some(Role::Reader));
}

#[test]
fn work_done_under_a_spent_invite_is_delivered_by_a_new_one() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    let spent = admin.invite(Role::Writer).unwrap();
    host.join(&admin, &spent);
    let late = guest(&spent);
    write(&late, "a");
    assert_refused(&late, RefusalReason::InviteSpent, "used");
    late.store().join(&admin.invite(Role::Writer).unwrap()).unwrap();
    sync(&[&admin, &late]);
    assert_eq!(notes(&admin), ["a"]);
}

#[test]
fn a_recovery_code_outlasts_rotations_and_replaces_the_only_device() {
    let host = Host::start();
    let (lost, []) = host.space([]);
    let code = lost.invite(Role::Admin).unwrap();
    for round in ["a", "b"] {
        let visitor = host.join(&lost, &lost.invite(Role::Writer).unwrap());
        lost.remove(id(&visitor)).unwrap();
        write(&lost, round);
        sync(&[&lost]);
    }

    let new = guest(&code);
    new.first_sync(PATIENCE).wait().unwrap();
    new.remove(id(&lost)).unwrap();
    write(&new, "c");
    sync(&[&new]);
    assert_refused(&lost, RefusalReason::Removed, "removed");
    assert_eq!(notes(&host.join(&new, &new.invite(Role::Admin).unwrap())), ["a", "b", "c"]);
}

#[test]
fn an_invite_needs_a_relay_and_fits_a_qr_code_with_the_longest_host_name() {
    // What a version 20 code holds at error correction level M.
    const QR_BYTES: usize = 666;
    let host = Host::start();
    let space = Fleet::options().in_memory().unwrap().create_space(None).unwrap();
    assert_eq!(space.invite(Role::Admin), Err(Error::NoRelay));
    let mut link: RelayLink = host.relay.link().parse().unwrap();
    // The store is paused, so this name is never looked up.
    link.address.host = "x".repeat(253 - ".invalid".len()) + ".invalid";
    space.set_relay(&link.to_string()).unwrap();
    let invite = space.invite_expiring(Role::Admin, HOUR).unwrap();
    assert!(invite.is_ascii() && invite.len() <= QR_BYTES, "{}", invite.len());
}
