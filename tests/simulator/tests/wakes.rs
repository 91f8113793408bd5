//! Each fault that the simulator's checks show in wake-ups, as the shortest story that shows it.

use triplicate::Role;
use triplicate_protocol::wire::{Request, SpaceRequest};

use crate::network::End;
use crate::wakes::TIMES;
use crate::world::{Event, World};

/// A writer, and a phone that has given a token.
fn writer_and_phone() -> (World, usize, usize) {
    let mut world = World::new(0, false);
    world.start_waking(0);
    let writer = world.found();
    let phone = world.join(&world.space(writer).invite(Role::Reader).unwrap());
    world.act(phone, World::give_token);
    (world, writer, phone)
}

#[test]
fn a_node_that_is_killed_at_any_step_of_a_review_still_posts() {
    for steps in 0..3 {
        let (mut world, writer, phone) = writer_and_phone();
        world.isolate(phone);
        world.add(writer);
        world.after_step(writer);
        world.run_for(TIMES.delay_ms - 100);
        world.waking(0).steps_left = Some(steps);
        world.drain();
        world.check_owed_posts();
    }
}

#[test]
fn a_new_token_takes_over_the_post_that_the_old_one_was_owed() {
    let (mut world, writer, phone) = writer_and_phone();
    world.waking(0).failure_percent = 100;
    world.isolate(phone);
    world.add(writer);
    world.after_step(writer);
    world.run_for(TIMES.delay_ms + 2000);
    world.store(phone).set_wake_token(Some("new")).unwrap();
    world.go_offline(phone, 0);
    let id = world.id(phone);
    // It is suspended again with the token on its way, and the work not yet fetched.
    while !world.waking(0).model.sleepers[&id].tokens.contains("new") {
        assert!(world.step_before(u64::MAX));
        if world.events.values().any(is_wake) {
            world.freeze(phone, 60_000);
            world.go_offline(phone, 60_000);
        }
    }
    world.check_owed_posts();
}

fn is_wake(event: &Event) -> bool {
    let Event::Frame(_, End::Relay, frame) = event else { return false };
    matches!(Request::decode(frame), Ok(Request::Space(_, SpaceRequest::Wake(_))))
}
