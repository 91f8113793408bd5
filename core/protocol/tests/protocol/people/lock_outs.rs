use triplicate_protocol::membership::{InviteState, Recipient};

use super::*;

/// Person 1 has devices 1 and 2.
fn with_person(role: Role) -> Log {
    let mut log = Log::switched();
    log.enrol(FOUNDER, 1, role);
    log.enter(1, &card(1, 0, &[1, 2]));
    log
}

#[test]
fn a_lock_out_voids_the_device_what_it_paired_and_what_it_had_not_seen() {
    let mut ours = with_person(Role::Admin);
    ours.enrol(2, 5, Role::Writer);
    let open = ours.act(2, invitation(6, Role::Admin));
    let mut thiefs = ours.clone();
    ours.lock_out(1, &card(1, 1, &[1]));
    thiefs.enter(3, &paired(&card(1, 0, &[1, 2]), 2, 3));
    thiefs.enrol(3, 4, Role::Admin);
    thiefs.join(6, open, 6);
    thiefs.act(3, Action::Vouch { device: device(2), batches: vec![BATCH] });
    thiefs.act(2, Action::Destroy);
    thiefs.set_role(2, person(1), None);

    let mut both = ours.merged(&thiefs);
    assert_eq!(both.roles([1, 2, 3, 4, 5, 6]), [ADMIN, None, None, None, WRITER, None]);
    assert!(!both.0.is_destroyed() && !both.0.counts(device(2), BATCH));
    assert_eq!(both.0.invites()[&open].state, InviteState::Revoked);
    assert!(both.attempt(7, Action::Enter(paired(&card(1, 0, &[1, 2]), 2, 7))).is_err());
}

#[test]
fn a_thief_gains_and_takes_nothing_from_when_the_device_was_plain() {
    let mut ours = Log::switched();
    let invite = ours.enrol(FOUNDER, 1, Role::Writer);
    let mut thiefs = ours.clone();
    ours.enter(1, &card(1, 0, &[1, 2]));
    ours.lock_out(2, &card(1, 1, &[2]));
    let mut leave = thiefs.clone();
    leave.set_role(1, device(1), None);
    let mut by_lock_out = thiefs.clone();
    by_lock_out.lock_out(1, &card(3, 9, &[1, 5]));
    assert_eq!(ours.merged(&by_lock_out).roles([1, 5]), [None; 2]);
    by_lock_out.lock_out(5, &card(3, 10, &[5]));
    assert_eq!(ours.merged(&by_lock_out).roles([1, 5]), [None; 2], "a lock-out in dispute hands over no role");
    thiefs.enter(1, &card(2, 0, &[1, 3]));
    thiefs.join(4, invite, 1);
    assert_eq!(ours.merged(&thiefs).merged(&leave).roles([1, 2, 3, 4]), [None, WRITER, None, None]);
}

#[test]
fn equal_generations_intersect_and_a_higher_one_wins_whatever_its_parents() {
    let mut start = with_person(Role::Reader);
    start.enter(1, &paired(&card(1, 0, &[1, 2]), 1, 3));
    let [mut one, mut another, mut later] = [start.clone(), start.clone(), start];
    one.lock_out(1, &paired(&card(1, 1, &[1, 2]), 2, 4));
    another.lock_out(3, &card(1, 1, &[1, 3]));
    let both = one.merged(&another);
    assert_eq!(both.roles([1, 2, 3, 4]), [READER, None, None, None]);
    later.lock_out(2, &card(1, 2, &[2]));
    assert_eq!(both.merged(&later).roles([1, 2, 3, 4]), [None, READER, None, None]);
}

#[test]
fn a_second_thief_does_not_bring_back_what_the_first_did_by_pairing_it_again() {
    let mut ours = with_person(Role::Admin);
    let mut first = ours.clone();
    ours.lock_out(1, &card(1, 1, &[1, 3]));
    first.enrol(2, 5, Role::Admin);
    let (mut second, mut ours) = (ours.clone(), ours.merged(&first));
    ours.lock_out(1, &card(1, 2, &[1]));
    second.enter(3, &paired(&card(1, 1, &[1, 3]), 3, 2));
    assert_eq!(ours.merged(&second).roles([1, 2, 3, 5]), [ADMIN, None, None, None]);
}

#[test]
fn no_device_removes_a_sibling_without_the_phrase() {
    let mut log = with_person(Role::Writer);
    assert!(log.attempt(2, Action::SetRole { device: device(1), role: None, accepted: vec![] }).is_err());
    log.lock_out(2, &card(1, 0, &[1, 2]));
    let mut shortened = card(1, 0, &[1, 2]);
    shortened.generation.devices.remove(0);
    assert!(log.attempt(2, Action::LockOut { card: shortened, accepted: vec![] }).is_err());
    assert_eq!(log.roles([1, 2]), [WRITER; 2]);
}

#[test]
fn a_lock_out_retires_the_keys_of_the_device_and_of_the_old_vault() {
    for holder in [device(2), root(1).vault(0).opener().0] {
        let (mut log, key) = (with_person(Role::Reader), secret(126));
        let to = log.0.recipients().into_iter().find(|(to, _)| *to == Recipient::Device(holder)).unwrap();
        let envelopes = vec![log.0.seal(to, &[&key], &mut rng()).unwrap()];
        log.add(Entry::sign(&identity(FOUNDER), log.0.heads(), &Action::Rotate(key.epoch()), envelopes).unwrap())
            .unwrap();
        assert_eq!(log.0.current_epoch(), Some(key.epoch()));
        log.lock_out(1, &card(1, 1, &[1]));
        assert!(log.0.current_epoch() != Some(key.epoch()) && !log.0.recipients().contains(&to));
    }
}

#[test]
fn a_locked_out_device_does_not_take_back_its_listed_work_by_naming_another_person() {
    let mut ours = Log::switched();
    ours.enrol(FOUNDER, 1, Role::Writer);
    let mut thiefs = ours.clone();
    ours.act(FOUNDER, Action::Grant);
    ours.enter(1, &card(1, 0, &[1, 2]));
    ours.act(2, Action::LockOut { card: card(1, 1, &[2]), accepted: vec![BATCH] });
    thiefs.enter(1, &card(2, 0, &[1]));
    assert!(ours.merged(&thiefs).0.counts(device(1), BATCH));
}
