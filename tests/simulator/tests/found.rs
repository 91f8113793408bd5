//! Each fault that the simulator found, as the shortest story that shows it. `finish` runs every check.

use triplicate::Role;
use triplicate::internals::client;
use triplicate_tests::simulation;

use crate::relay::{Mishap, Relay};
use crate::world::World;

/// A founder and a member for each role, all in sync.
pub fn team<const N: usize>(roles: [Role; N]) -> (World, usize, [usize; N]) {
    let mut world = World::new(0, false);
    let founder = world.found();
    let members = roles.map(|role| world.join(&world.space(founder).invite(role).unwrap()));
    world.drain();
    (world, founder, members)
}

impl World {
    /// Makes a call on a device, and lets sync drain.
    pub fn call<T>(&mut self, device: usize, call: impl FnOnce(&triplicate::Space) -> triplicate::Result<T>) -> T {
        let value = call(&self.space(device)).unwrap();
        self.after_step(device);
        self.drain();
        value
    }

    pub fn act(&mut self, device: usize, act: fn(&mut Self, usize)) {
        act(self, device);
        self.after_step(device);
        self.drain();
    }
}

#[test]
fn replies_to_an_earlier_opening_are_not_taken_for_forgeries() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    world.weather.latency = 2000;
    world.device(writer).process.disk.state().is_full = true;
    for _ in 0..30 {
        world.space(admin).invite(Role::Reader).unwrap();
        world.after_step(admin);
        world.run_for(100);
    }
    world.finish();
    assert_eq!(world.space(writer).invites().unwrap().len(), 31);
}

#[test]
fn a_write_whose_outcome_the_relay_lost_is_still_announced() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    world.relay().database.mishaps.lock().unwrap().push(Mishap::LostAfterCommit);
    world.act(writer, World::add);
    assert_eq!(world.holdings(admin).len(), 1);
}

#[test]
fn a_farewell_ends_when_the_old_relay_refuses_to_hear_it() {
    let (mut world, mover, [rival]) = team([Role::Admin]);
    let (mover_id, rival_id) = (world.id(mover), world.id(rival));
    world.isolate(rival);
    world.back_up_relay(mover);
    world.call(mover, |space| space.set_role(rival_id, Role::Writer));
    world.restore_relay(mover);
    world.isolate(mover);
    world.go_offline(rival, 0);
    world.call(rival, |space| space.set_role(mover_id, Role::Writer));
    world.relays.push(Relay::new(1, [1; 32]));
    world.go_offline(mover, 0);
    let link = world.relay().link.clone();
    world.space(mover).set_relay(&link.to_string()).unwrap();
    world.act(mover, World::add);
    assert_eq!(simulation::relays(world.space(mover).store()).unwrap(), [link.address]);
}

#[test]
fn a_copy_from_before_a_rejoin_is_given_the_keys_that_came_with_the_invite() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    let (id, copy) = (world.id(writer), world.copy(writer));
    world.call(admin, |space| space.remove(id));
    world.act(admin, World::add);
    let invite = world.call(admin, |space| space.invite(Role::Writer));
    world.call(writer, |space| space.store().join(&invite));
    world.finish();
    assert_eq!(world.holdings(copy).len(), 1);
}

#[test]
fn a_device_presents_its_rejoin_again_to_a_relay_that_lost_it() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    let id = world.id(writer);
    world.call(admin, |space| space.remove(id));
    let invite = world.call(admin, |space| space.invite(Role::Writer));
    world.isolate(admin);
    world.back_up_relay(admin);
    world.call(writer, |space| space.store().join(&invite));
    world.act(writer, World::add);
    world.restore_relay(admin);
    world.finish();
    assert_eq!(world.holdings(admin).len(), 1);
}

#[test]
fn a_reader_is_told_of_its_work_that_a_restored_relay_took_and_its_demotion_leaves_out() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    let id = world.id(writer);
    world.isolate(writer);
    world.back_up_relay(admin);
    world.call(admin, |space| space.set_role(id, Role::Reader));
    world.restore_relay(admin);
    world.isolate(admin);
    world.go_offline(writer, 0);
    world.act(writer, World::add);
    assert_eq!(world.space(writer).status().unwrap().pending, 0);
    world.finish();
    assert_eq!((world.holdings(admin).len(), world.space(writer).status().unwrap().refused), (0, 1));

    world.call(admin, |space| space.set_role(id, Role::Writer));
    assert_eq!((world.holdings(admin).len(), world.space(writer).status().unwrap().refused), (1, 0));
}

#[test]
fn stepping_down_just_after_being_demoted_is_no_error() {
    let (mut world, founder, [admin]) = team([Role::Admin]);
    let id = world.id(admin);
    world.weather.latency = 2000;
    for _ in 0..8 {
        for device in [founder, admin] {
            world.space(device).set_role(id, Role::Writer).unwrap();
            world.after_step(device);
        }
        world.drain();
        assert!(world.outranked.is_empty());
        world.call(founder, |space| space.set_role(id, Role::Admin));
    }
}

/// Sends several batches that one pack could replace.
fn type_batches(world: &mut World, writer: usize) {
    for version in 0..8 {
        world.call(writer, |space| space.put("drafts", "1", &serde_json::json!({"version": version})));
    }
}

#[test]
fn a_reader_is_told_of_its_pack_of_work_that_the_relay_lost_before_the_demotion() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    let id = world.id(writer);
    world.isolate(admin);
    world.back_up_relay(admin);
    type_batches(&mut world, writer);
    world.isolate(writer);
    assert_eq!(world.call(writer, triplicate::Space::compact).packs, 1);
    world.restore_relay(admin);
    world.go_offline(admin, 0);
    world.call(admin, |space| space.set_role(id, Role::Reader));
    world.finish();
    assert_eq!(world.space(writer).status().unwrap().refused, 1);
}

#[test]
fn a_reader_is_told_of_its_pack_of_work_that_a_restored_relay_took_after_the_demotion() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    let id = world.id(writer);
    world.isolate(writer);
    world.back_up_relay(admin);
    world.call(admin, |space| space.set_role(id, Role::Reader));
    world.restore_relay(admin);
    world.isolate(admin);
    world.go_offline(writer, 0);
    type_batches(&mut world, writer);
    world.isolate(writer);
    assert_eq!(world.call(writer, triplicate::Space::compact).packs, 1);
    world.go_offline(admin, 0);
    world.drain();
    world.finish();
    assert_eq!(world.space(writer).status().unwrap().refused, 1);
}

#[test]
fn batches_that_a_restored_relay_deleted_for_a_removed_devices_pack_are_refilled() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    let id = world.id(writer);
    type_batches(&mut world, writer);
    world.isolate(writer);
    world.back_up_relay(admin);
    world.call(admin, |space| space.remove(id));
    world.restore_relay(admin);
    world.isolate(admin);
    world.go_offline(writer, 0);
    assert_eq!(world.call(writer, triplicate::Space::compact).packs, 1);
    world.go_offline(admin, 0);
    let invite = world.call(admin, |space| space.invite(Role::Reader));
    let newcomer = world.join(&invite);
    world.finish();
    assert_eq!(world.space(newcomer).digest().unwrap(), world.space(admin).digest().unwrap());
}

#[test]
fn a_device_whose_join_was_lost_before_it_had_a_ticket_gets_in_with_a_new_invite() {
    let (mut world, admin, []) = team([]);
    let invite = world.call(admin, |space| space.invite_expiring(Role::Writer, std::time::Duration::from_secs(3600)));
    world.back_up_relay(admin);
    world.isolate(admin);
    let joiner = world.join(&invite);
    world.space(joiner).put("notes", "kept", &serde_json::json!({"title": "Unsent"})).unwrap();
    while simulation::roster(&world.space(joiner)).unwrap().role(world.id(joiner)).is_none() {
        assert!(world.step_before(u64::MAX));
    }
    world.restore_relay(admin);
    world.isolate(joiner);
    world.run_for(2 * 3_600_000);
    world.finish();
    assert_eq!(world.space(joiner).status().unwrap().problem.unwrap().kind(), "invite_spent");

    let invite = world.call(admin, |space| space.invite(Role::Writer));
    world.call(joiner, |space| space.store().join(&invite));
    world.finish();
    let titles = world.space(admin).query("select data ->> 'title' from notes", ()).unwrap();
    assert_eq!(titles.parse::<String>().unwrap(), ["Unsent"]);
}

#[test]
fn a_request_to_leave_that_was_never_sent_does_not_undo_a_later_join() {
    let (mut world, admin, []) = team([]);
    let spent = world.call(admin, |space| space.invite(Role::Writer));
    world.join(&spent);
    world.drain();
    let late = world.join(&spent);
    let id = world.id(late);
    world.call(late, |space| space.remove(id));
    let invite = world.call(admin, |space| space.invite(Role::Writer));
    world.call(late, |space| space.store().join(&invite));
    world.finish();
    assert_eq!(world.space(late).status().unwrap().role, Some(Role::Writer));
}

#[test]
fn a_copy_that_holds_only_a_refused_invite_is_given_the_keys_that_came_with_the_next() {
    for role in [Role::Reader, Role::Writer] {
        let (mut world, admin, []) = team([]);
        world.act(admin, World::add);
        let spent = world.call(admin, |space| space.invite(Role::Writer));
        let first = world.join(&spent);
        world.drain();
        let (id, late) = (world.id(first), world.join(&spent));
        let copy = world.copy(late);
        world.call(admin, |space| space.remove(id));
        let invite = world.call(admin, |space| space.invite(role));
        world.call(late, |space| space.store().join(&invite));
        world.act(admin, World::add);
        world.finish();
        assert_eq!(world.holdings(copy).len(), 2);
    }
}

#[test]
fn a_device_whose_invite_a_fork_made_void_gets_in_with_a_new_one() {
    let (mut world, founder, [admin]) = team([Role::Admin]);
    let id = world.id(founder);
    world.back_up_relay(admin);
    world.isolate(founder);
    world.call(admin, |space| space.remove(id));
    world.restore_relay(admin);
    world.isolate(admin);
    world.go_offline(founder, 0);
    let void = world.call(founder, |space| space.invite(Role::Writer));
    let joiner = world.join(&void);
    world.drain();
    world.finish();
    assert_eq!(world.space(joiner).status().unwrap().problem.unwrap().kind(), "removed");

    let invite = world.call(admin, |space| space.invite(Role::Writer));
    world.call(joiner, |space| space.store().join(&invite));
    assert!(world.space(joiner).status().unwrap().up_to_date);
}

#[test]
fn a_batch_that_the_relay_lost_while_it_did_not_count_is_refilled_once_it_does() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    let (id, copy) = (world.id(writer), world.copy(writer));
    world.isolate(writer);
    world.back_up_relay(admin);
    world.call(admin, |space| space.remove(id));
    world.restore_relay(admin);
    world.isolate(admin);
    world.isolate(copy);
    world.go_offline(writer, 0);
    world.act(writer, World::add);
    world.lose(writer);
    world.go_offline(admin, 0);
    world.drain();
    assert_eq!(world.space(admin).status().unwrap().set_aside, 1);

    world.restore_relay(admin);
    world.finish();
    assert!(world.invite_back());
    world.finish();
    assert_eq!(world.holdings(copy).len(), 1);
}

#[test]
fn a_sync_still_fails_if_its_refused_work_is_on_offer_again_when_it_returns() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    let (id, space) = (world.id(writer), world.space(writer));
    world.isolate(writer);
    world.add(writer);
    simulation::seal(&space).unwrap();
    world.call(admin, |space| space.set_role(id, Role::Reader));
    world.go_offline(writer, 0);
    world.call(writer, |space| Ok(simulation::ask(space)));
    simulation::offer_refused(&space).unwrap();
    assert_eq!(space.status().unwrap().refused, 0);
    assert!(client(space.store()).status(space.id()).refused_work.is_some());
}
