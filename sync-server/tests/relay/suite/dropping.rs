use triplicate_protocol::batch::Batch;
use triplicate_protocol::ids::BatchId;
use triplicate_protocol::membership::{Action, Role};
use triplicate_protocol::wire::{AmendCondition, Cursor, Item, Pull, Reason, SpaceReply, SpaceRequest};

use super::Start;
use crate::support::{Client, Site, Snapshot, TestSpace, WEEK_MS, pull_after, wait_until};

/// Pulls one batch at a time, from the start to the head.
fn pull_all(client: &mut Client) -> Vec<BatchId> {
    let (mut ids, mut cursor, head) = (Vec::new(), Cursor::default(), client.head());
    while cursor != head {
        let (items, next, _) = client.pull(Pull { max_items: 1, ..pull_after(cursor) });
        ids.extend(items.iter().map(|item| match item {
            Item::Batch(bytes) => Batch::id_of(bytes),
            Item::Known(id) => *id,
        }));
        cursor = next;
    }
    ids
}

/// A new device and the operator both find just these batches, in a space that is sound.
#[track_caller]
fn assert_holds(site: &Site, space: &TestSpace, expected: &[BatchId]) {
    let mut client = Client::member(&site.link(), &space.admin, space);
    assert_eq!(client.stored(), expected);
    assert_eq!(pull_all(&mut client), expected);
    let operator = site.operator();
    assert_eq!(operator.verify(space.id).unwrap(), [""; 0]);
    assert_eq!(operator.summary(space.id).unwrap().batches, expected.len() as u64);
}

pub fn history_goes_with_the_last_chunk_and_earlier_cursors_diverge(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let (mut admin, author) = (Client::create(&site.link(), &space), &space.admin.clone());
    let packed = space.packable(author, 1, 0, 40);
    let old = [&packed, &space.pack(author, &[(1, 0, 0)]), &space.batch(author), &space.batch(author)];
    let cursors = old.map(|batch| admin.push(batch).unwrap());
    let (up_to, late) = (cursors[3], space.batch(author));
    let after = admin.push(&late).unwrap();
    let snapshot = Snapshot::new(&mut space, up_to, 0, &[]);
    admin.amend(&[&snapshot.entry], None).unwrap();
    admin.push(&snapshot.chunks[0]).unwrap();
    assert_eq!((admin.stored().len(), admin.progress().dropped), (5, None));

    admin.push(&snapshot.chunks[1]).unwrap();
    assert_eq!(admin.progress().dropped, Some(snapshot.id()));
    let mut left = [vec![late.id()], snapshot.chunk_ids()].concat();
    assert_holds(&site, &space, &left);
    for cursor in &cursors[..3] {
        assert_eq!(admin.list(*cursor), None);
        admin.ask(SpaceRequest::Pull(pull_after(*cursor)));
        assert_eq!(admin.reply(), SpaceReply::Diverged);
        assert!(admin.open(|open| open.acknowledged = *cursor).unwrap().diverged);
    }
    assert_eq!((admin.list(up_to), admin.list(after)), (Some(left.clone()), Some(snapshot.chunk_ids())));
    assert_eq!(admin.list(cursors[2].after(late.id())), None, "the same position, in another history");

    for refilled in [&packed, old[2]] {
        admin.push(refilled).unwrap();
        left.push(refilled.id());
    }
    assert_holds(&site, &space, &left);
}

pub fn a_condition_from_before_the_dropped_history_is_a_conflict(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let (mut admin, author) = (Client::create(&site.link(), &space), &space.admin.clone());
    let early = admin.push(&space.batch(author)).unwrap();
    let up_to = admin.push(&space.conditional(author, 1, early)).unwrap();
    Snapshot::new(&mut space, up_to, 0, &[]).upload(&mut admin);

    let (heads, grant) = (space.roster.heads(), space.act(Action::Grant));
    let condition = |since| Some(AmendCondition { heads: heads.clone(), since, quiet: Vec::new() });
    for since in [Cursor::default(), early] {
        assert_eq!(admin.refusal_of(&space.conditional(author, 1, since)), Reason::Conflict);
        assert_eq!(admin.amend(&[&grant], condition(since)), Err(Reason::Conflict));
    }
    admin.push(&space.conditional(author, 1, up_to)).unwrap();
    assert_eq!(admin.amend(&[&grant], condition(up_to)), Ok(()));
    assert_eq!(admin.offer(&[space.conditional(author, 1, early).bytes()], true).0, [Ok(())]);
}

pub fn a_trim_from_another_history_drops_only_the_snapshots_that_it_replaces(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let (mut admin, batch) = (Client::create(&site.link(), &space), space.batch(&space.admin));
    let head = admin.push(&batch).unwrap();
    let first = Snapshot::new(&mut space, head, WEEK_MS, &[]);
    let inside = first.upload(&mut admin);
    let second = Snapshot::new(&mut space, Cursor { hash: [1; 16], ..inside }, 0, &[&first]);
    second.upload(&mut admin);

    assert_eq!(admin.progress().dropped, Some(second.id()));
    assert_holds(&site, &space, &[vec![batch.id()], second.chunk_ids()].concat());
    for cursor in [head, head.after(first.chunks[0].id()), inside] {
        assert_eq!(admin.list(cursor), Some(second.chunk_ids()));
    }
}

pub fn a_later_trim_waits_for_no_earlier_one_and_is_never_undone_by_it(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let mut admin = Client::create(&site.link(), &space);
    let head = admin.push(&space.batch(&space.admin)).unwrap();
    let slow = Snapshot::new(&mut space, head, WEEK_MS, &[]);
    let head = slow.upload(&mut admin);
    assert_eq!((admin.stored().len(), admin.progress().dropped), (3, None));

    let unsent = Snapshot::new(&mut space, head, 0, &[&slow]);
    admin.amend(&[&unsent.entry], None).unwrap();
    let last = Snapshot::new(&mut space, head, 0, &[&unsent]);
    let head = last.upload(&mut admin);
    assert_eq!((admin.stored(), admin.progress().dropped), (last.chunk_ids(), Some(last.id())));

    let rival = Snapshot::new(&mut space, Cursor { hash: [1; 16], ..head }, 0, &[]);
    rival.upload(&mut admin);
    unsent.upload(&mut admin);
    assert_eq!(admin.progress().dropped, Some(rival.id()));
    assert_holds(&site, &space, &[last.chunk_ids(), rival.chunk_ids(), unsent.chunk_ids()].concat());
}

pub fn chunks_that_are_still_needed_outlive_the_history_around_them(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let mut admin = Client::create(&site.link(), &space);
    let abandoned = Snapshot::new(&mut space, Cursor::default(), WEEK_MS, &[]);
    abandoned.upload(&mut admin);
    let head = admin.push(&space.batch(&space.admin)).unwrap();
    let own = Snapshot::of(&mut space, vec![abandoned.chunks[0].clone()], head, 0, &[&abandoned]);
    let later = Snapshot::of(&mut space, vec![abandoned.chunks[1].clone()], head, WEEK_MS, &[&own]);
    admin.amend(&[&own.entry, &later.entry], None).unwrap();
    assert_eq!(admin.progress().dropped, Some(own.id()));
    assert_holds(&site, &space, &abandoned.chunk_ids());
}

pub fn the_head_is_reached_when_the_newest_batches_were_dropped(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let mut admin = Client::create(&site.link(), &space);
    let first = Snapshot::new(&mut space, Cursor::default(), WEEK_MS, &[]);
    admin.amend(&[&first.entry], None).unwrap();
    let second = Snapshot::new(&mut space, Cursor::default(), WEEK_MS, &[&first]);
    let before = second.upload(&mut admin);
    let head = first.upload(&mut admin);
    let hurried = Snapshot::of(&mut space, second.chunks.clone(), Cursor::default(), 0, &[&second]);
    admin.amend(&[&hurried.entry], None).unwrap();

    assert_eq!(admin.pull(pull_after(before)), (Vec::new(), head, head.position));
    assert_holds(&site, &space, &second.chunk_ids());
    let next = space.batch(&space.admin);
    admin.push(&next).unwrap();
    assert_eq!(admin.list(before), Some(vec![next.id()]));
}

pub fn the_grace_ends_with_nobody_asking(start: Start) {
    let (mut site, mut space) = (start(&|_| {}), TestSpace::new());
    let member = space.enrol(Role::Writer);
    let mut admin = Client::create(&site.link(), &space);
    let head = admin.push(&space.batch(&space.admin)).unwrap();
    let first = Snapshot::new(&mut space, head, 300, &[]);
    let head = first.upload(&mut admin);
    site.restart();
    let operator = site.operator();
    wait_until("the history is dropped", || operator.summary(space.id).unwrap().batches == 2);

    // On PostgreSQL, this node last saw the space with the same head and more batches.
    let twin = site.config.postgres.is_some().then(|| site.twin());
    let mut writer = Client::member(&twin.as_ref().unwrap_or(&site).link(), &member, &space);
    let second = Snapshot::new(&mut space, head, 300, &[&first]);
    second.upload(&mut Client::member(&site.link(), &space.admin, &space));
    writer.await_progress(|it| it.dropped == Some(second.id()));
    let batch = space.batch(&member);
    writer.push(&batch).unwrap();
    assert_holds(&site, &space, &[second.chunk_ids(), vec![batch.id()]].concat());
}

pub fn a_long_history_is_dropped_while_another_node_writes(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let mut admin = Client::create(&site.link(), &space);
    let twin = site.config.postgres.is_some().then(|| site.twin());
    let mut writer = Client::member(&twin.as_ref().unwrap_or(&site).link(), &space.admin, &space);
    for _ in 0..12 {
        admin.push(&space.seal(&space.admin, 2 << 20, |_| {})).unwrap();
    }
    let snapshot = Snapshot::new(&mut space, admin.head(), 0, &[]);
    admin.amend(&[&snapshot.entry], None).unwrap();
    let mut expected = snapshot.chunk_ids();
    std::thread::scope(|scope| {
        let trimming = scope.spawn(|| (snapshot.upload(&mut admin), admin.progress().dropped));
        while !trimming.is_finished() {
            let batch = space.batch(&space.admin);
            writer.push(&batch).unwrap();
            expected.push(batch.id());
        }
        assert_eq!(trimming.join().unwrap().1, Some(snapshot.id()));
    });
    let mut stored = pull_all(&mut writer);
    stored.sort();
    expected.sort();
    assert_eq!((stored, site.operator().verify(space.id).unwrap()), (expected, Vec::new()));
}

pub fn a_backup_keeps_what_was_dropped_and_what_is_to_be(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let mut admin = Client::create(&site.link(), &space);
    let [early, up_to] = [(); 2].map(|()| admin.push(&space.batch(&space.admin)).unwrap());
    let first = Snapshot::new(&mut space, up_to, WEEK_MS, &[]);
    let inside = first.upload(&mut admin);
    let second = Snapshot::new(&mut space, up_to, 0, &[&first]);
    let head = second.upload(&mut admin);
    let third = Snapshot::new(&mut space, head, WEEK_MS, &[&second]);
    third.upload(&mut admin);
    admin.ask(SpaceRequest::Swapped(second.id()));
    let progress = admin.progress();

    let restored = Site::with(|config| site.operator().back_up(&config.data_dir).unwrap());
    assert!(!site.operator().copy_into(&restored.operator(), space.id).unwrap(), "the copy is the same");
    let mut admin = Client::member(&restored.link(), &space.admin, &space);
    let left = [second.chunk_ids(), third.chunk_ids()].concat();
    assert_eq!((admin.progress(), admin.list(early), admin.list(inside)), (progress, None, Some(left.clone())));
    assert_holds(&restored, &space, &left);
}
