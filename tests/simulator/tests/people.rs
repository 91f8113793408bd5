//! Each fault that the simulator found in people, as the shortest story that shows it.

use triplicate::Role;

use super::found::team;
use crate::disk::Image;
use crate::people::Purpose;
use crate::world::World;

/// A founder who is a person, and a plain device for each role, in a space that is switched over.
fn switched_team<const N: usize>(roles: [Role; N]) -> (World, usize, [usize; N]) {
    let (mut world, founder, members) = team(roles);
    world.has_people = true;
    world.act(founder, World::become_person);
    (world, founder, members)
}

impl World {
    fn pair_with(&mut self, sibling: usize) -> usize {
        let device = self.add_newcomer(None);
        self.make_code(sibling, None);
        self.use_code(device, self.people.codes.len() - 1);
        self.drain();
        device
    }
}

#[test]
fn a_plain_writer_can_leave_a_space_of_people() {
    let (mut world, admin, [writer]) = switched_team([Role::Writer]);
    let id = world.id(writer);
    world.call(writer, |space| space.remove(id));
    world.finish();
    assert_eq!(world.space(admin).members().unwrap().len(), 1);
}

#[test]
fn a_copy_of_a_persons_device_from_before_it_joined_is_given_the_keys() {
    let (mut world, admin, []) = switched_team([]);
    world.act(admin, World::add);
    let phone = world.add_newcomer(None);
    world.act(phone, World::become_person);
    let backup = Image::of(&world.store(phone));
    let invite = world.call(admin, |space| space.invite(Role::Reader));
    world.take_in(phone, world.store(phone).join(&invite).unwrap());
    world.act(phone, |_, _| ());
    let restored = world.add_newcomer(Some(backup));
    world.finish();
    assert_eq!(world.holdings(restored).len(), 1);
}

#[test]
fn a_space_that_only_a_locked_out_device_listed_again_is_still_recovered() {
    let (mut world, phone, [admin]) = switched_team([Role::Admin]);
    let (id, person, laptop) = (world.id(phone), world.owner(phone).unwrap(), world.pair_with(phone));
    world.call(admin, |space| space.remove(id));
    let invite = world.call(admin, |space| space.invite(Role::Writer));
    world.isolate(laptop);
    world.call(phone, |space| space.store().join(&invite));
    world.go_offline(laptop, 0);
    world.drain();
    world.type_phrase(laptop, person, Purpose::LockOut { lost: id, keep: Vec::new() });
    world.drain();
    let recovered = world.add_newcomer(None);
    world.type_phrase(recovered, person, Purpose::Recover { locks_out_others: false });
    world.finish();
    assert_eq!(world.space(recovered).status().unwrap().role, Some(Role::Writer));
}

#[test]
fn a_lock_out_reaches_a_space_that_is_switched_over_after_it() {
    for is_recovery in [false, true] {
        let (mut world, admin, [phone, laptop]) = team([Role::Writer, Role::Writer]);
        world.has_people = true;
        world.isolate(admin);
        world.act(phone, World::add);
        world.act(phone, World::become_person);
        let (lost, person) = (world.id(phone), world.owner(phone).unwrap());
        if is_recovery {
            world.type_phrase(laptop, person, Purpose::Recover { locks_out_others: true });
        } else {
            world.make_code(phone, None);
            world.use_code(laptop, 0);
            world.drain();
            world.type_phrase(laptop, person, Purpose::LockOut { lost, keep: Vec::new() });
        }
        world.drain();
        world.finish();
        let former = world.space(admin).former_members().unwrap();
        assert_eq!(Vec::from_iter(former.into_iter().map(|it| (it.device, it.conflict))), [(lost, None)]);
        assert_eq!(world.holdings(admin).len(), 1);
    }
}

#[test]
fn a_device_that_its_lock_out_had_not_heard_of_is_still_shown_it() {
    let (mut world, phone, []) = switched_team([]);
    let (person, stolen) = (world.owner(phone).unwrap(), world.pair_with(phone));
    world.make_code(stolen, None);
    world.drain();
    world.isolate(stolen);
    let accomplice = world.add_newcomer(None);
    world.use_code(accomplice, world.people.codes.len() - 1);
    world.drain();
    world.type_phrase(phone, person, Purpose::LockOut { lost: world.id(stolen), keep: Vec::new() });
    while world.people.lock_outs.is_empty() {
        assert!(world.step_before(u64::MAX));
    }
    world.stall(phone, 6000);
    world.run_for(1000);
    world.go_offline(stolen, 0);
    world.run_for(4000);
    assert_eq!(world.owner(accomplice), Some(person));
    world.drain();
    assert_eq!(world.owner(accomplice), None);
    world.finish();
    assert_eq!(world.space(accomplice).status().unwrap().role, None);
}

#[test]
fn a_device_that_its_persons_removal_had_not_heard_of_is_still_shown_it() {
    let (mut world, phone, [admin]) = switched_team([Role::Admin]);
    let id = world.id(phone);
    world.isolate(phone);
    world.back_up_relay(admin);
    world.call(admin, |space| space.remove(id));
    world.restore_relay(admin);
    world.isolate(admin);
    world.go_offline(phone, 0);
    let laptop = world.pair_with(phone);
    assert_eq!(world.space(laptop).status().unwrap().role, Some(Role::Admin));
    world.finish();
    assert_eq!(world.space(laptop).status().unwrap().role, None);
}

#[test]
fn a_device_that_is_let_back_in_seals_nothing_before_it_brings_its_lock_out() {
    let (mut world, phone, [admin]) = switched_team([Role::Admin]);
    let (id, person, stolen) = (world.id(phone), world.owner(phone).unwrap(), world.pair_with(phone));
    world.call(admin, |space| space.remove(id));
    world.type_phrase(phone, person, Purpose::LockOut { lost: world.id(stolen), keep: Vec::new() });
    world.drain();
    let invite = world.call(admin, |space| space.invite(Role::Writer));
    world.call(stolen, |space| space.store().join(&invite));
    // So the phone is not caught up when the space opens.
    world.act(admin, World::add);
    let invite = world.call(admin, |space| space.invite(Role::Writer));
    world.store(phone).join(&invite).unwrap();
    world.isolate(phone);
    world.space(phone).put("secrets", "new", &serde_json::json!({})).unwrap();
    world.finish();
    assert_eq!(world.space(stolen).status().unwrap().role, None);
}

#[test]
fn a_plain_reader_that_recovers_a_writer_lists_the_lost_devices_work() {
    let (mut world, admin, [phone, reader]) = switched_team([Role::Writer, Role::Reader]);
    world.act(phone, World::become_person);
    world.act(phone, World::add);
    let (lost, person) = (world.id(phone), world.owner(phone).unwrap());
    world.type_phrase(reader, person, Purpose::Recover { locks_out_others: true });
    world.drain();
    let former = world.space(admin).former_members().unwrap();
    assert_eq!(Vec::from_iter(former.into_iter().map(|it| (it.device, it.conflict))), [(lost, None)]);
    world.finish();
}

/// A phone whose unsent invite has raced its laptop's stepping down, that laptop, and another admin who is away.
fn stepped_down() -> (World, [usize; 3]) {
    let (mut world, phone, [admin]) = switched_team([Role::Admin]);
    let (id, laptop) = (world.id(phone), world.pair_with(phone));
    [phone, admin].into_iter().for_each(|device| world.isolate(device));
    world.call(phone, |space| space.invite(Role::Reader));
    world.call(laptop, |space| space.set_role(id, Role::Writer));
    world.act(phone, |world, phone| world.go_offline(phone, 0));
    assert_eq!(world.space(phone).status().unwrap().problem.unwrap().kind(), "not_allowed");
    (world, [phone, laptop, admin])
}

#[test]
fn a_new_store_locks_out_a_thief_who_has_stepped_the_person_down() {
    let (mut world, [phone, laptop, _]) = stepped_down();
    let (space, person, new) = (world.space_id(), world.owner(phone).unwrap(), world.add_newcomer(None));
    world.type_phrase(new, person, Purpose::Recover { locks_out_others: true });
    world.drain();
    let roster = world.relay().roster(space);
    assert_eq!([laptop, new].map(|device| world.role_in(&roster, device)), [None, Some(Role::Writer)]);
}

#[test]
fn an_invite_that_races_a_siblings_stepping_down_waits_until_an_admin_has_synced() {
    let (mut world, [phone, _, admin]) = stepped_down();
    world.act(admin, |world, admin| world.go_offline(admin, 0));
    assert_eq!(world.space(phone).status().unwrap().problem, None);
    world.finish();
}
