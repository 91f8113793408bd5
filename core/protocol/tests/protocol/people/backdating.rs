//! What a dishonest relay could deliver for a member that was cut off.

use super::*;

/// A founder invites an admin, who demotes it. It backdates an admin of its own, and its own leaving.
fn demoted_founder_strikes_back(start: Log) -> Log {
    let (mut ours, mut forged) = (start.clone(), start);
    ours.enrol(FOUNDER, 1, Role::Admin);
    ours.set_role(1, device(FOUNDER), WRITER);
    forged.enrol(FOUNDER, 2, Role::Admin);
    forged.set_role(FOUNDER, device(FOUNDER), None);
    ours.merged(&forged)
}

#[test]
fn a_demoted_admin_does_not_take_over_by_a_backdated_leave() {
    assert_eq!(demoted_founder_strikes_back(Log::switched()).roles([0, 1, 2]), [None, ADMIN, None]);
    assert_eq!(demoted_founder_strikes_back(Log::unswitched()).roles([0, 1, 2]), [None, None, ADMIN], "version 1");
}

#[test]
fn a_removed_device_does_not_come_back_by_two_more_joins_and_a_leave() {
    for (mut log, comes_back) in [(Log::switched(), None), (Log::unswitched(), WRITER)] {
        let mut forged = log.clone();
        let invite = log.enrol(FOUNDER, 1, Role::Writer);
        log.set_role(FOUNDER, device(1), None);
        forged.act(FOUNDER, invitation(1, Role::Writer));
        forged.join(2, invite, 1);
        forged.join(3, invite, 1);
        forged.set_role(3, device(3), None);
        assert_eq!(log.merged(&forged).roles([1, 2, 3]), [None, comes_back, None]);
    }
}

#[test]
fn cuts_that_dispute_each_others_authors_both_stand() {
    let mut ours = Log::switched();
    let mut forged = ours.clone();
    ours.enrol(FOUNDER, 1, Role::Admin);
    ours.set_role(1, device(FOUNDER), None);
    forged.enrol(FOUNDER, 2, Role::Admin);
    forged.set_role(2, device(1), None);
    assert_eq!(ours.merged(&forged).roles([0, 1, 2]), [None; 3]);
}

#[test]
fn a_backdated_leave_does_not_void_the_handing_of_a_role_to_a_person() {
    let mut ours = Log::switched();
    let (mut leave, mut puppet) = (ours.clone(), ours.clone());
    ours.enter(FOUNDER, &card(1, 0, &[FOUNDER]));
    ours.enrol(FOUNDER, 1, Role::Admin);
    ours.set_role(1, person(1), WRITER);
    leave.set_role(FOUNDER, device(FOUNDER), None);
    puppet.enrol(FOUNDER, 2, Role::Admin);
    assert_eq!(ours.merged(&leave).merged(&puppet).roles([0, 1, 2]), [WRITER, ADMIN, None]);
}

#[test]
fn a_demoted_admin_does_not_take_over_by_having_itself_locked_out() {
    let mut ours = Log::switched();
    let mut forged = ours.clone();
    ours.enrol(FOUNDER, 1, Role::Admin);
    ours.set_role(1, device(FOUNDER), READER);
    forged.enter(FOUNDER, &card(1, 0, &[FOUNDER, 2]));
    forged.lock_out(2, &card(1, 1, &[2]));
    assert_eq!(ours.merged(&forged).roles([0, 2]), [None, READER]);
}

#[test]
fn a_removed_admin_does_not_take_over_by_having_an_accomplice_lock_it_out() {
    let mut ours = Log::switched();
    ours.enrol(FOUNDER, 3, Role::Reader);
    let mut forged = ours.clone();
    ours.enrol(FOUNDER, 1, Role::Admin);
    ours.set_role(1, device(FOUNDER), None);
    forged.enrol(FOUNDER, 2, Role::Admin);
    forged.enter(3, &card(1, 0, &[FOUNDER, 3]));
    forged.lock_out(3, &card(1, 1, &[3]));
    assert_eq!(ours.merged(&forged).roles([0, 2, 3]), [None, None, READER]);
}

#[test]
fn a_thief_does_not_take_over_by_having_an_accomplice_lock_the_device_out_too() {
    let mut ours = Log::switched();
    ours.enrol(FOUNDER, 3, Role::Reader);
    let mut forged = ours.clone();
    ours.enter(FOUNDER, &card(1, 0, &[FOUNDER, 1]));
    ours.lock_out(1, &card(1, 1, &[1]));
    forged.enrol(FOUNDER, 2, Role::Admin);
    forged.enter(3, &card(2, 0, &[FOUNDER, 3]));
    forged.lock_out(3, &card(2, 1, &[3]));
    assert_eq!(ours.merged(&forged).roles([0, 2, 3]), [None, None, READER]);
}

#[test]
fn a_former_admin_does_not_take_back_its_past_by_getting_onto_a_card_that_was_locked_out() {
    let mut ours = Log::switched();
    ours.enrol(FOUNDER, 2, Role::Reader);
    ours.enter(2, &card(1, 0, &[2]));
    let mut forged = ours.clone();
    ours.lock_out(3, &card(1, 1, &[3]));
    ours.enrol(FOUNDER, 1, Role::Admin);
    ours.enrol(1, 4, Role::Admin);
    ours.set_role(1, device(FOUNDER), READER);
    ours.set_role(4, device(1), None);
    forged.enter(2, &paired(&card(1, 0, &[2]), 2, 1));
    assert_eq!(ours.merged(&forged).roles([0, 1, 4]), [READER, None, ADMIN]);
}

#[test]
fn locking_out_a_second_guest_of_an_invite_does_not_undo_the_first_ones_removals() {
    let mut ours = Log::switched();
    ours.enrol(FOUNDER, 2, Role::Writer);
    ours.enrol(FOUNDER, 3, Role::Reader);
    let invite = ours.act(FOUNDER, invitation(1, Role::Admin));
    let mut forged = ours.clone();
    ours.join(1, invite, 1);
    ours.act(FOUNDER, Action::Revoke(invite));
    ours.set_role(1, device(2), None);
    forged.join(4, invite, 1);
    forged.enter(3, &card(1, 0, &[3, 4]));
    forged.lock_out(3, &card(1, 1, &[3]));
    assert_eq!(ours.merged(&forged).roles([2, 3, 4]), [None, READER, None]);
}

#[test]
fn a_step_down_can_be_confirmed_after_the_device_has_become_a_persons() {
    let mut log = Log::switched();
    log.enrol(FOUNDER, 1, Role::Admin);
    log.set_role(1, device(1), WRITER);
    log.enter(1, &card(1, 0, &[1]));
    assert_eq!(log.0.unconfirmed_step_downs(), [person(1)]);
    log.set_role(FOUNDER, person(1), WRITER);
    assert_eq!((log.0.unconfirmed_step_downs(), log.roles([1])), (vec![], [WRITER]));
}

#[test]
fn stepping_down_or_leaving_can_be_taken_back_only_until_an_admin_confirms_it() {
    for (from, to) in [(Role::Admin, READER), (Role::Admin, None), (Role::Writer, None)] {
        let mut ours = Log::switched();
        ours.enrol(FOUNDER, 1, from);
        let mut forged = ours.clone();
        ours.set_role(1, device(1), to);
        forged.enter(1, &card(1, 0, &[1, 2]));
        assert_eq!(ours.0.unconfirmed_step_downs(), [device(1)]);
        ours.set_role(FOUNDER, device(1), to);
        assert_eq!(ours.0.unconfirmed_step_downs(), []);
        assert_eq!(ours.merged(&forged).roles([1, 2]), [to; 2]);
    }
}

#[test]
fn an_admins_backdated_leave_loses_none_of_the_work_that_its_removals_listed() {
    let mut ours = Log::switched();
    ours.enrol(FOUNDER, 1, Role::Writer);
    let mut forged = ours.clone();
    ours.act(FOUNDER, Action::SetRole { device: device(1), role: None, accepted: vec![BATCH] });
    forged.set_role(FOUNDER, device(FOUNDER), None);
    assert!(ours.merged(&forged).0.counts(device(1), BATCH));
}

#[test]
fn a_list_of_batches_is_no_way_to_write_for_a_person_that_may_not() {
    let mut before = Log::switched();
    before.enrol(FOUNDER, 1, Role::Writer);
    before.enter(1, &card(1, 0, &[1, 2]));
    let mut demoted = before.clone();
    demoted.set_role(FOUNDER, person(1), READER);
    let leave = Action::SetRole { device: person(1), role: None, accepted: vec![BATCH] };
    for action in [leave, Action::LockOut { card: card(1, 1, &[1]), accepted: vec![BATCH] }] {
        let (mut backdated, mut as_reader) = (before.clone(), demoted.clone());
        backdated.act(1, action.clone());
        as_reader.act(1, action);
        let counts = [&backdated, &as_reader, &backdated.merged(&demoted)].map(|it| it.0.counts(device(2), BATCH));
        assert_eq!(counts, [true, false, false]);
    }
}
