//! Each fault that the simulator found in trims, as the shortest story that shows it.

use triplicate::{Retention, Role};
use triplicate_replica::snapshots;
use triplicate_sync::TrimRequest;
use triplicate_tests::simulation;

use super::found::team;
use crate::deed::Deed;
use crate::view;
use crate::world::World;

const NOW: TrimRequest = TrimRequest { is_now: true, is_forced: true };

#[test]
fn a_late_duplicate_of_a_trimmed_order_is_in_the_log_and_in_no_feed() {
    let (mut world, admin, [writer]) = team([Role::Writer]);
    let order = |world: &mut World, device, key| {
        let work = world.begin(device, Deed::Add { cell: "a", by: 1 }, Some(key));
        world.commit(work);
        world.act(device, |_, _| ());
    };
    let [shipped, missed] = [(); 2].map(|()| world.history.new_key());
    order(&mut world, admin, shipped);
    world.act(writer, |world, writer| world.follow_feed(writer, usize::MAX, true));
    world.isolate(writer);
    order(&mut world, admin, missed);
    order(&mut world, writer, missed);
    world.has_trims = true;
    world.call(admin, |space| space.retain(Retention::Days(0)));
    world.act(admin, |world, admin| world.start_trim(admin, NOW));
    world.finish();
    let space = world.space(admin);
    assert_eq!(view::rows::<i64>(&space, "select duplicate from triplicate_log where name = 'order'"), [1]);
    assert_eq!(view::counted_once(&space, "shipped"), [shipped].into());
    assert!(space.feed("clerk").unwrap().has_missed().unwrap());
}

#[test]
fn a_device_that_cannot_read_a_snapshot_yet_takes_none_of_its_history_for_cut_off() {
    for role in [Role::Writer, Role::Reader] {
        let (mut world, admin, [old, leaver]) = team([role, Role::Writer]);
        let id = world.id(leaver);
        world.has_trims = true;
        world.act(leaver, World::add);
        world.device(old).process.is_released = true;
        world.kill(old);
        world.call(admin, |space| space.put("cells", "none", &serde_json::json!({})));
        world.call(admin, |space| space.erase("cells", "none"));
        world.act(admin, |world, admin| world.start_trim(admin, NOW));
        assert!(world.space(old).status().unwrap().needs_upgrade);
        world.call(admin, |space| space.remove(id));
        assert_eq!(view::counted_once(&world.space(old), "done").len(), 1);
        world.finish();
        assert_eq!(world.space(admin).former_members().unwrap()[0].conflict, None);
    }
}

#[test]
fn a_reader_gives_up_the_snapshot_of_an_admin_who_was_removed_across_a_restore() {
    let (mut world, founder, [rival, reader]) = team([Role::Admin, Role::Reader]);
    let rival_id = world.id(rival);
    world.has_trims = true;
    world.act(founder, World::add);
    [rival, reader].into_iter().for_each(|device| world.isolate(device));
    world.back_up_relay(founder);
    world.call(founder, |space| space.remove(rival_id));
    world.restore_relay(founder);
    world.isolate(founder);
    [rival, reader].into_iter().for_each(|device| world.go_offline(device, 0));
    world.act(rival, World::add);
    world.act(rival, |world, rival| world.start_trim(rival, NOW));
    assert_eq!(simulation::write(&world.space(reader), snapshots::adopted).unwrap().0.len(), 1);
    assert_eq!(world.holdings(reader).len(), 2);
    world.finish();
    assert_eq!(world.holdings(reader).len(), 1);
}

#[test]
fn a_trim_that_erases_nothing_keeps_the_work_that_a_reader_left_out() {
    let (mut world, admin, [writer, reader]) = team([Role::Writer, Role::Reader]);
    let id = world.id(writer);
    world.has_trims = true;
    world.isolate(admin);
    world.back_up_relay(writer);
    world.act(writer, World::add);
    [writer, reader].into_iter().for_each(|device| world.isolate(device));
    world.restore_relay(writer);
    world.go_offline(admin, 0);
    world.call(admin, |space| space.remove(id));
    world.act(admin, |world, admin| world.start_trim(admin, NOW));
    world.act(reader, |world, reader| world.go_offline(reader, 0));
    assert_eq!((world.holdings(reader).len(), world.space(reader).status().unwrap().set_aside), (0, 1));
}

#[test]
fn a_cut_off_that_overtakes_a_snapshot_leaves_nothing_to_vouch_for() {
    let (mut world, admin, [leaver, slow]) = team([Role::Writer, Role::Writer]);
    let id = world.id(leaver);
    world.has_trims = true;
    world.act(leaver, World::add);
    world.stall(slow, 10_000);
    // The first step answers the slow device's pull, so the chunks wait for its next and the removal does not.
    let steps: [&dyn Fn(&mut World); 3] =
        [&|world| world.add(admin), &|world| world.start_trim(admin, NOW), &|world| {
            world.space(admin).remove(id).unwrap()
        }];
    for step in steps {
        step(&mut world);
        world.after_step(admin);
        world.run_for(2000);
    }
    world.finish();
    assert_eq!(world.space(admin).former_members().unwrap()[0].conflict, None);
}
