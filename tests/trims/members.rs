//! Trims among changes of membership.

use triplicate::{Role, TrimOptions};
use triplicate_tests::{simulation, sync};

use crate::relays::assert_counted;
use crate::support::*;

#[test]
fn two_admins_trim_at_once() {
    let host = Host::start();
    let (admin, [deputy, away]) = host.space([Role::Admin, Role::Writer]);
    count(&away, 100);
    for _ in 0..4 {
        std::thread::scope(|scope| {
            for device in [&admin, &deputy] {
                scope.spawn(|| (count(device, 1), trim(device)));
            }
        });
    }
    assert_eq!(trims(&admin).max(trims(&deputy)), 8);
    assert_counted(&host, &[&admin, &deputy, &away], 108);
}

#[test]
fn trimmed_work_counts_after_its_writer_is_removed() {
    for options in [now(), TrimOptions::new()] {
        let host = Host::start();
        let (admin, [gone, away]) = host.space([Role::Writer; 2]);
        count(&gone, 1);
        sync(&[&gone, &admin]);
        admin.trim(options).wait().unwrap();
        count(&gone, 10);
        sync(&[&gone, &admin]);
        count(&gone, 100);
        admin.remove(id(&gone)).unwrap();
        try_sync(&admin).unwrap();
        assert!(try_sync(&gone).is_err());
        assert_counted(&host, &[&admin, &away], 11);
        trim(&admin);
        assert_counted(&host, &[&admin, &away], 11);
    }
}

#[test]
fn a_snapshot_counts_after_its_maker_is_removed_or_demoted() {
    for (options, role) in [(now(), None), (TrimOptions::new(), None), (now(), Some(Role::Reader))] {
        let host = Host::start();
        let (admin, [gone, away]) = host.space([Role::Admin, Role::Writer]);
        count(&gone, 1);
        gone.trim(options).wait().unwrap();
        role.map_or_else(|| admin.remove(id(&gone)), |role| admin.set_role(id(&gone), role)).unwrap();
        count(&away, 10);
        assert_counted(&host, &[&admin, &away], 11);
        admin.store().rebuild().unwrap();
        trim(&admin);
        assert_counted(&host, &[&admin, &away], 11);
    }
}

#[test]
fn only_an_admin_can_refill_a_trim_whose_maker_a_restored_relay_had_removed() {
    let mut host = Host::start();
    let (admin, [gone, till]) = host.space([Role::Admin, Role::Writer]);
    host.losing(|_| {
        count(&till, 1);
        try_sync(&till).unwrap();
        trim(&gone);
        try_sync(&till).unwrap();
    });
    admin.remove(id(&gone)).unwrap();
    try_sync(&admin).unwrap();
    assert!(try_sync(&till).unwrap_err().to_string().contains("only an admin can deliver"));
    admin.set_role(id(&till), Role::Admin).unwrap();
    assert_counted(&host, &[&admin, &till], 1);
}

#[test]
fn a_demoted_writers_held_work_outlasts_a_trim_and_counts_on_its_promotion() {
    let host = Host::start();
    let (admin, [till]) = host.space([Role::Writer]);
    count(&till, 1);
    simulation::seal(&till).unwrap();
    count(&till, 10);
    admin.set_role(id(&till), Role::Reader).unwrap();
    count(&admin, 100);
    trim(&admin);
    for _ in 0..2 {
        assert_eq!(try_sync(&till).unwrap_err().kind(), "not_allowed");
    }
    admin.set_role(id(&till), Role::Writer).unwrap();
    assert_counted(&host, &[&admin, &till], 111);
}

#[test]
fn an_invite_from_before_trims_and_new_keys_still_works() {
    let host = Host::start();
    let (admin, [gone]) = host.space([Role::Writer]);
    let code = admin.invite(Role::Admin).unwrap();
    count(&admin, 1);
    trim(&admin);
    admin.remove(id(&gone)).unwrap();
    count(&admin, 10);
    trim(&admin);
    let recovered = host.store().join(&code).unwrap();
    trim(&recovered);
    assert_counted(&host, &[&recovered, &admin], 11);
}
