use std::time::Duration;

use triplicate::{Error, Options, RefusalReason, Role};
use triplicate_tests::{Fleet, until};

use super::*;

#[test]
fn a_paired_device_gets_every_space_with_no_other_member_online() {
    let (host, elsewhere) = (Host::start(), Host::start());
    let ((owner, _), (phone, _)) = (host.person(), host.person());
    let roles = [Role::Reader, Role::Writer, Role::Admin];
    let mut spaces = Vec::from(roles.map(|role| (share(&host.list_of(&owner), &phone, role), role)));
    spaces.push((elsewhere.list_of(&phone), Role::Admin));
    let later = host.list_of(&owner).invite(Role::Reader).unwrap();
    sync_all(&[&owner]);

    let laptop = host.pair(&phone);
    spaces.push((laptop.join(&later).unwrap(), Role::Reader));
    sync_all(&[&laptop, &phone]);
    for device in [&phone, &laptop] {
        assert_eq!(device.spaces().unwrap().len(), 5);
        assert_eq!(device.query("select space from triplicate_spaces", ()).unwrap().len(), 5);
        for (space, role) in &spaces {
            let status = on(device, space).status().unwrap();
            assert_eq!((status.role, status.person), (Some(*role), Some(person(&phone).id())));
            assert_eq!(notes(&on(device, space)), ["first"]);
        }
        device.check().unwrap();
    }
    write(&on(&laptop, &spaces[1].0), "second");
    sync_all(&[&laptop, &owner]);
    assert_eq!(notes(&on(&owner, &spaces[1].0)), ["first", "second"]);
    let devices = person(&phone).devices().unwrap();
    assert_eq!(devices.iter().find(|it| !it.is_me).unwrap().paired_by, Some(phone.device()));
}

#[test]
fn running_devices_pair_with_no_call_to_sync() {
    let host = Host::start();
    let [phone, laptop] = [(); 2].map(|()| Options::new().in_memory().unwrap());
    phone.create_person(&host.relay.link()).unwrap();
    write(&phone.create_space(Some(&host.relay.link())).unwrap(), "before");
    let mut devices = person(&phone).watch_devices();
    until(&mut devices, |devices| devices.len() == 1);
    let mut status = laptop.join_person(&person(&phone).pair().unwrap()).unwrap().watch_status();
    until(&mut devices, |devices| devices.len() == 2);
    until(&mut status, |status| status.person.is_some());
    let mut seen = laptop.watch("select id from notes", ()).unwrap();
    until(&mut seen, |rows| rows.len() == 1);
    write(&phone.create_space(Some(&host.relay.link())).unwrap(), "after");
    until(&mut seen, |rows| rows.len() == 2);
}

#[test]
fn syncing_single_spaces_is_enough_for_the_older_device() {
    let host = Host::start();
    let (phone, _) = host.person();
    let (space, laptop) = (phone.create_space(Some(&host.relay.link())).unwrap(), host.store());
    write(&space, "first");
    laptop.join_person(&person(&phone).pair().unwrap()).unwrap();
    for _ in 0..2 {
        try_sync(&space).unwrap();
        sync_all(&[&laptop]);
    }
    assert_eq!(notes(&on(&laptop, &space)), ["first"]);
}

#[test]
fn a_code_works_once_and_expires() {
    let host = Host::start();
    let (phone, _) = host.person();
    host.list_of(&phone);
    let (code, stale) = (person(&phone).pair().unwrap(), person(&phone).pair_expiring(Duration::ZERO).unwrap());
    let [laptop, late] = [host.store(), host.store()];
    laptop.join_person(&code).unwrap();
    sync_all(&[&phone, &laptop]);
    for (code, words) in [(&code, "used"), (&stale, "expired")] {
        let outcome = late.join_person(code).unwrap().sync(PATIENCE).wait();
        let Err(Error::Refused { reason: RefusalReason::InviteSpent, detail, .. }) = outcome else {
            panic!("{outcome:?}")
        };
        assert!(detail.contains(words), "{detail}");
    }
    assert_not_allowed(person(&laptop).pair(), "yet to be paired");
    sync_all(&[&phone, &laptop]);
    assert_eq!((person(&phone).devices().unwrap().len(), late.spaces().unwrap().len()), (2, 0));

    late.join_person(&person(&laptop).pair().unwrap()).unwrap();
    sync_all(&[&laptop, &late, &laptop, &late]);
    assert_eq!(notes(&late.spaces().unwrap()[0]), ["first"]);
}

#[test]
fn a_code_that_a_restored_relay_takes_twice_pairs_one_device() {
    let mut host = Host::start();
    let (phone, _) = host.person();
    let (code, [laptop, other]) = (person(&phone).pair().unwrap(), [host.store(), host.store()]);
    sync_all(&[&phone]);
    laptop.join_person(&code).unwrap();
    host.losing(|_| sync_all(&[&laptop, &phone]));
    other.join_person(&code).unwrap();
    sync_all(&[&other, &phone, &laptop]);
    assert!(person(&phone).devices().unwrap().iter().all(|it| it.device != other.device()));
}

#[test]
fn a_device_is_one_persons_and_codes_are_not_invites() {
    let host = Host::start();
    let ((phone, _), (other, _)) = (host.person(), host.person());
    let code = person(&other).pair().unwrap();
    assert_not_allowed(phone.join_person(&code), "already a person's");
    assert_not_allowed(phone.create_person(&host.relay.link()), "already a person's");
    assert!(phone.join(&code).unwrap_err().to_string().contains("this is a pairing code"));
    let invite = host.list_of(&other).invite(Role::Reader).unwrap();
    assert!(host.store().join_person(&invite).unwrap_err().to_string().contains("this is an invite"));
}

#[test]
fn a_forgotten_space_stays_away_and_one_that_was_left_comes_to_no_new_device() {
    let host = Host::start();
    let ((owner, _), (phone, _)) = (host.person(), host.person());
    let [forgotten, left, lost] = [(); 3].map(|()| share(&host.list_of(&owner), &phone, Role::Writer));
    left.leave(PATIENCE).wait().unwrap();
    let laptop = host.pair(&phone);
    on(&laptop, &forgotten).forget(false).unwrap();
    host.list_of(&phone);
    sync_all(&[&laptop, &owner]);
    assert!(laptop.space(forgotten.id()).is_err() && laptop.space(left.id()).is_err());
    assert_eq!(laptop.spaces().unwrap().len(), 2);

    share(&on(&owner, &left), &phone, Role::Reader);
    sync_all(&[&phone, &laptop]);
    assert_eq!(notes(&on(&laptop, &left)), ["first"]);
    assert_eq!(on(&laptop, &lost).status().unwrap().role, Some(Role::Writer));
}

#[test]
fn a_salvaged_store_is_still_the_persons() {
    let host = Host::start();
    let (phone, _) = host.person();
    let copy = host.copy_of(&host.list_of(&phone));
    let saved = copy.with_file_name("saved.db");
    assert_eq!(Fleet::options().salvage(&copy, &saved).unwrap().spaces.len(), 1);
    let laptop = host.pair(&Fleet::options().open(saved).unwrap());
    assert_eq!(notes(&laptop.spaces().unwrap()[0]), ["first"]);
}

#[test]
fn the_home_space_can_move() {
    let (host, new) = (Host::start(), Host::start());
    let (phone, phrase) = host.person();
    let space = new.list_of(&phone);
    host.relay.stop();
    try_sync(&space).unwrap();
    person(&phone).set_relay(&new.relay.link()).unwrap();
    sync_all(&[&phone]);
    assert_eq!(notes(&on(&new.recover(&phrase, false), &space)), ["first"]);
}
