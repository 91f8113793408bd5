use triplicate_protocol::batch::Kind;
use triplicate_protocol::ids::EntryId;
use triplicate_protocol::membership::{Action, Role};
use triplicate_protocol::wire::{Cursor, Reason, Reply, SpaceReply, SpaceRequest, TrimProgress};

use super::Start;
use crate::support::{Client, Snapshot, TestSpace, WEEK_MS, empty_open, pull_after};

pub fn a_trimmed_space_is_closed_to_a_connection_without_the_capability(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let member = space.enrol(Role::Writer);
    let mut admin = Client::create(&site.link(), &space);
    let mut released = Client::login_with(&site.link(), &member, space.id, &[]);
    released.open(|_| {}).unwrap();
    released.ask(SpaceRequest::Pull(pull_after(Cursor::default())));

    let snapshot = Snapshot::new(&mut space, released.head(), 0, &[]);
    snapshot.upload(&mut admin);
    assert_eq!(released.closed(), Reason::NotAllowed);
    assert_eq!(released.rosters.last().unwrap().0, [snapshot.id()]);

    released.rosters.clear();
    let refusal = released.open(|_| {}).unwrap_err();
    assert!(refusal.reason == Reason::NotAllowed && refusal.detail.contains("upgrade"), "{refusal}");
    assert!(released.rosters[0].0.contains(&snapshot.id()));
    released.ask(SpaceRequest::Pull(pull_after(Cursor::default())));
    released.ask(SpaceRequest::Close);
    assert_eq!((released.reply(), released.trimmed.len()), (SpaceReply::Left, 0));

    admin.amend(&[&space.set_role(&member, None)], None).unwrap();
    assert_eq!(released.open(|_| {}).unwrap_err().reason, Reason::Removed);
}

pub fn a_trim_needs_a_present_admin_behind_it(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let former = space.enrol(Role::Admin);
    let mut fork = space.clone();
    space.set_role(&former, Some(Role::Writer));
    let (mut admin, mut client) = (Client::create(&site.link(), &space), Client::member(&site.link(), &former, &space));
    let batch = space.batch(&former);
    let head = client.push(&batch).unwrap();

    let mut present = space.clone();
    (fork.admin, present.admin) = (former.clone(), former.clone());
    let [backdated, unauthorised] = [&mut fork, &mut present].map(|it| Snapshot::new(it, head, 0, &[]));
    assert_eq!(client.amend(&[&backdated.entry], None), Err(Reason::NotAllowed));
    assert_eq!(client.amend(&[&unauthorised.entry], None), Ok(()));
    assert_eq!(client.refusal_of(&unauthorised.chunks[0]), Reason::NotAllowed);
    assert_eq!((client.stored(), client.trimmed.len()), (vec![batch.id()], 0));
    Client::login_with(&site.link(), &former, space.id, &[]).open(|_| {}).unwrap();
    assert_eq!(client.open_with(&[&backdated.entry]).unwrap_err(), Reason::NotAllowed);

    space.add(backdated.entry.clone());
    let witness = space.act(Action::Grant);
    client.open_with(&[&backdated.entry, &witness]).unwrap();
    backdated.upload(&mut client);
    assert_eq!(admin.progress().dropped, Some(backdated.id()));
}

pub fn a_chunk_is_taken_only_if_its_authors_trim_names_it(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let (writer, reader) = (space.enrol(Role::Writer), space.enrol(Role::Reader));
    let (mut admin, mut refiller) =
        (Client::create(&site.link(), &space), Client::member(&site.link(), &reader, &space));
    let chunks = vec![Snapshot::chunk(&space, 40), space.seal(&writer, 40, |header| header.kind = Kind::Chunk)];
    let snapshot = Snapshot::of(&mut space, chunks, Cursor::default(), 0, &[]);
    assert_eq!(admin.refusal_of(&snapshot.chunks[0]), Reason::NotAllowed);

    admin.amend(&[&snapshot.entry], None).unwrap();
    assert_eq!(admin.refusal_of(&Snapshot::chunk(&space, 40)), Reason::NotAllowed);
    assert_eq!(admin.refusal_of(&snapshot.chunks[1]), Reason::NotAllowed);
    refiller.push(&snapshot.chunks[0]).unwrap();
    assert_eq!((admin.stored(), admin.progress().dropped), (vec![snapshot.chunks[0].id()], None));
}

pub fn a_full_space_can_trim_within_bounds(start: Start) {
    let (site, mut space) = (start(&|config| config.limits.space_bytes = Some(5000)), TestSpace::new());
    let mut admin = Client::create(&site.link(), &space);
    let head = admin.push(&space.seal(&space.admin, 4750, |_| {})).unwrap();
    let chunks = (0..3).map(|_| Snapshot::chunk(&space, 4000)).collect();
    let huge = Snapshot::of(&mut space, chunks, head, 0, &[]);
    admin.amend(&[&huge.entry], None).unwrap();
    let outcomes: Vec<_> = huge.chunks.iter().map(|it| admin.push(it).err().map(|it| it.reason)).collect();
    assert_eq!(outcomes, [None, None, Some(Reason::OverQuota)]);
    let waiting = space.seal(&space.admin, 1000, |_| {});
    assert_eq!(admin.refusal_of(&waiting), Reason::OverQuota);

    Snapshot::new(&mut space, admin.head(), 0, &[&huge]).upload(&mut admin);
    admin.push(&waiting).unwrap();
    assert_eq!(admin.refusal_of(&huge.chunks[0]), Reason::OverQuota, "a replaced trim has no more room");
}

pub fn a_full_membership_log_takes_trims_and_then_a_removal(start: Start) {
    let (site, mut space) = (start(&|config| config.limits.entries_per_space = 4), TestSpace::new());
    let member = space.enrol(Role::Writer);
    space.act(Action::Grant);
    let mut admin = Client::create(&site.link(), &space);
    assert_eq!(admin.amend(&[&space.clone().act(Action::Grant)], None), Err(Reason::OverQuota));
    for _ in 0..2 {
        Snapshot::new(&mut space, admin.head(), 0, &[]).upload(&mut admin);
    }
    let third = Snapshot::new(&mut space.clone(), admin.head(), 0, &[]);
    assert_eq!(admin.amend(&[&third.entry], None), Err(Reason::OverQuota));
    assert_eq!(admin.amend(&[&space.set_role(&member, None)], None), Ok(()));
}

pub fn swaps_reach_every_member_and_outlast_a_restart_but_not_a_removal(start: Start) {
    let (mut site, mut space) = (start(&|_| {}), TestSpace::new());
    let member = space.enrol(Role::Reader);
    let mut admin = Client::create(&site.link(), &space);
    let twin = site.config.postgres.is_some().then(|| site.twin());
    let mut reader = Client::member(&twin.as_ref().unwrap_or(&site).link(), &member, &space);
    let [first, second] = [(); 2].map(|()| Snapshot::new(&mut space, Cursor::default(), WEEK_MS, &[]));
    admin.amend(&[&first.entry, &second.entry], None).unwrap();
    assert!(matches!(reader.next(), Ok(Reply::Space(_, SpaceReply::Roster { .. }))));
    reader.await_progress(|it| *it == TrimProgress::default());

    for trim in [first.id(), second.id(), second.id(), EntryId::default()] {
        reader.ask(SpaceRequest::Swapped(trim));
    }
    let expected = TrimProgress { dropped: None, swapped: vec![(member.device(), second.id())] };
    assert_eq!((reader.progress(), reader.trimmed.len()), (expected.clone(), 3));
    admin.await_progress(|it| *it == expected);

    site.restart();
    let mut admin = Client::login(&site.link(), &space.admin, space.id);
    admin.ask(SpaceRequest::Open(empty_open()));
    assert!(matches!(admin.next(), Ok(Reply::Space(_, SpaceReply::Roster { .. }))));
    assert_eq!(admin.next().unwrap(), Reply::Space(space.id, SpaceReply::Trimmed(expected)));
    assert!(matches!(admin.reply(), SpaceReply::Opened { .. }));
    admin.amend(&[&space.set_role(&member, None)], None).unwrap();
    assert_eq!(admin.progress(), TrimProgress::default());
}
