//! Stories about attachments: each fault that was found, and what few seeds reach.

use std::collections::BTreeSet;

use triplicate::{Attachment, AttachmentPolicy, FetchAhead, Role};
use triplicate_merge::attachment::id_and_key;
use triplicate_protocol::attachment::CHUNK_BYTES;
use triplicate_replica::attachments::cache;
use triplicate_replica::snapshots::sweeping;
use triplicate_sync::TrimRequest;
use triplicate_tests::simulation;

use super::found::team;
use crate::attachments::shown;
use crate::checks::attachments::pieces_on;
use crate::view;
use crate::world::World;

const CHUNK: u64 = CHUNK_BYTES as u64;

/// An author whose attachment is on the relay, and a member who has not fetched it.
fn attached(size: u64, role: Role) -> (World, usize, usize, Attachment) {
    let (mut world, author, [member]) = team([role]);
    world.has_attachments = true;
    world.attach_to(author, "a", size, 0);
    world.after_step(author);
    world.drain();
    let attachment = shown(&world.space(member)).remove(0);
    (world, author, member, attachment)
}

impl World {
    fn local_bytes(&self, device: usize) -> u64 {
        view::rows(&self.space(device), "select local_bytes from triplicate_attachments")[0]
    }

    fn run_until_started(&mut self, device: usize) {
        let end = self.now() + 60_000;
        while self.local_bytes(device) == 0 {
            assert!(self.step_before(end));
        }
    }

    fn limit_cache(&mut self, device: usize, bytes: u64) {
        let mut policy = AttachmentPolicy::default();
        policy.cache_bytes = bytes;
        self.space(device).store().set_attachment_policy(policy).unwrap();
    }
}

#[test]
fn a_reader_does_not_owe_a_wiped_relay_its_copy_but_gives_it_when_asked() {
    let (mut world, author, reader, attachment) = attached(9, Role::Reader);
    let other = world.join(&world.space(author).invite(Role::Writer).unwrap());
    world.after_step(author);
    world.start_reading(reader, &attachment, None);
    world.drain();
    world.lose(author);
    world.wipe_relay(other);
    world.finish();
    assert_eq!(world.local_bytes(other), 9);
}

#[test]
fn a_chunk_that_two_reads_fetch_at_once_counts_once() {
    let (mut world, _, member, attachment) = attached(2 * CHUNK, Role::Writer);
    (0..2).for_each(|_| world.start_reading(member, &attachment, Some(0..1)));
    world.drain();
    assert_eq!(world.local_bytes(member), CHUNK);
}

#[test]
fn a_cache_that_a_kill_left_too_full_shrinks() {
    let (mut world, _, member, attachment) = attached(9, Role::Writer);
    world.limit_cache(member, 0);
    world.start_reading(member, &attachment, None);
    world.run_until_started(member);
    world.kill(member);
    world.drain();
    assert_eq!(world.local_bytes(member), 0);
}

#[test]
fn one_that_another_process_evicts_while_it_comes_is_not_taken_for_whole() {
    let (mut world, _, member, attachment) = attached(9, Role::Writer);
    world.limit_cache(member, 0);
    world.start_reading(member, &attachment, None);
    world.run_until_started(member);
    // Another process knows of no pin.
    simulation::write(&world.space(member), |db, _| cache::shrink(db, &BTreeSet::new())).unwrap();
    world.limit_cache(member, CHUNK);
    world.drain();
    world.space(member).store().check().unwrap();
    assert_eq!(world.local_bytes(member), 9);
}

#[test]
fn a_trim_spares_what_only_an_unsent_operation_names() {
    let (mut world, author, ..) = attached(9, Role::Writer);
    world.has_trims = true;
    world.start_trim(author, TrimRequest { is_now: true, is_forced: false });
    let space = world.space(author);
    let needs_collecting = || simulation::write(&space, |db, it| sweeping::needs_collecting(&db.sql, it)).unwrap();
    let end = world.now() + 60_000;
    while !needs_collecting() {
        assert!(world.step_before(end));
    }
    world.isolate(author);
    world.attach_to(author, "b", 10, 0);
    // A round looks only at the attachments that were there at its start.
    world.device(author).process.trimming = None;
    world.after_step(author);
    world.drain();
    assert!(!needs_collecting());
    let states = view::rows::<String>(&space, "select state from triplicate_attachments order by size");
    assert_eq!(states, ["local", "uploading"]);
    world.finish();
}

#[test]
fn an_upload_that_was_refused_goes_on_as_soon_as_its_author_may_write_again() {
    let (mut world, admin, [author]) = team([Role::Writer]);
    let (id, space, end) = (world.id(author), world.space(author), world.now() + 60_000);
    world.has_attachments = true;
    world.attach_to(author, "a", 9, 0);
    world.after_step(author);
    while space.status().unwrap().pending > 0 {
        assert!(world.step_before(end));
    }
    world.isolate(author);
    world.call(admin, |space| space.set_role(id, Role::Reader));
    world.go_offline(author, 0);
    world.run_for(2 * 60 * 60 * 1000);
    assert_eq!(space.status().unwrap().problem.unwrap().kind(), "not_allowed");
    world.space(admin).set_role(id, Role::Writer).unwrap();
    world.after_step(admin);
    world.run_for(5000);
    assert!(space.status().unwrap().up_to_date);
}

#[test]
fn fetching_ahead_takes_up_ones_own_evicted_attachment_after_a_kill() {
    let (mut world, author, _, attachment) = attached(9, Role::Writer);
    let set_policy = |world: &mut World, cache_bytes, evict_own, fetch_ahead| {
        let mut policy = AttachmentPolicy::default();
        (policy.cache_bytes, policy.evict_own, policy.fetch_ahead) = (cache_bytes, evict_own, fetch_ahead);
        world.space(author).store().set_attachment_policy(policy).unwrap();
        world.after_step(author);
    };
    world.device(author).memory.has_let_own_go = true;
    set_policy(&mut world, 0, true, FetchAhead::Never);
    assert_eq!(world.local_bytes(author), 0);
    set_policy(&mut world, CHUNK, false, FetchAhead::Always);
    world.run_until_started(author);
    world.kill(author);
    world.drain();
    assert_eq!(world.local_bytes(author), attachment.size());
}

#[test]
fn a_read_asks_again_for_a_chunk_that_was_evicted_while_later_ones_were_coming() {
    let (mut world, _, member, attachment) = attached(3 * CHUNK, Role::Writer);
    let (space, end) = (world.space(member), world.now() + 60_000);
    world.limit_cache(member, 0);
    world.start_reading(member, &attachment, Some(0..u64::MAX));
    world.continue_reading(member);
    // The app is slow to take the first chunk.
    let readings = std::mem::take(&mut world.device(member).process.readings);
    while pieces_on(&space, id_and_key(&attachment).0) < 2 {
        assert!(world.step_before(end));
    }
    simulation::write(&space, |db, _| cache::shrink(db, &BTreeSet::new())).unwrap();
    world.device(member).process.readings = readings;
    world.continue_reading(member);
    world.drain();
    assert!(world.has_had(&["read"]));
}
