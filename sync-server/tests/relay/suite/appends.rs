//! Appends of many spaces that share a transaction.

use std::sync::Barrier;

use triplicate_protocol::batch::Batch;
use triplicate_protocol::membership::Role;
use triplicate_protocol::wire::{Item, Reason, SpaceRequest};
use triplicate_relay::DataDir;
use triplicate_relay::storage::{self, Access, Append, Slot, Storage};

use super::Start;
use crate::support::{Client, Site, TestSpace, pull_after};

fn storage_of(site: &Site) -> std::sync::Arc<dyn Storage> {
    storage::open(&DataDir::existing(&site.config.data_dir).unwrap(), site.config.postgres.as_ref(), None).unwrap()
}

fn append(storage: &dyn Storage, batch: Batch) -> Append {
    Append { onto: storage.transact(Access::Read, batch.header().space, |it| it.state()).unwrap().unwrap(), batch }
}

pub fn a_group_takes_what_fits_and_leaves_the_rest_untouched(start: Start) {
    let (site, mut spaces) = (start(&|_| {}), [(); 7].map(|()| TestSpace::new()));
    let mut clients = spaces.each_ref().map(|space| Client::create(&site.link(), space));
    let storage = storage_of(&site);
    let batches = spaces.each_ref().map(|space| space.packable(&space.admin, 1, 5, 40));
    clients[1].push(&batches[1]).unwrap();
    clients[2].push(&spaces[2].pack(&spaces[2].admin, &[(1, 1, 9)])).unwrap();
    let mut appends = Vec::from_iter(batches.map(|batch| append(&*storage, batch)));
    appends.push(append(&*storage, spaces[0].batch(&spaces[0].admin)));
    clients[3].push(&spaces[3].batch(&spaces[3].admin)).unwrap();
    clients[4].amend(&[&spaces[4].invite(Role::Reader, None).0], None).unwrap();
    site.operator().delete(spaces[5].id).unwrap();

    let made = storage.append_all(&Vec::from_iter(&appends)).unwrap();
    // It fits; is there; is packed; was overtaken; met another roster; was deleted; fits; and is second in its space.
    assert_eq!(made, [true, false, false, false, false, false, true, false]);
    for index in [0, 6] {
        assert_eq!(clients[index].head(), appends[index].slot().after());
        assert_eq!(clients[index].stored(), [appends[index].batch.id()]);
    }
    assert_eq!([1, 2, 3, 4].map(|index| clients[index].stored().len()), [1, 1, 1, 0]);
    assert!(spaces.iter().all(|space| site.operator().verify(space.id).unwrap().is_empty()));
}

pub fn a_space_that_fails_its_group_fails_no_other(start: Start) {
    let (site, spaces) = (start(&|_| {}), [(); 8].map(|()| TestSpace::new()));
    let clients = spaces.each_ref().map(|space| Client::create(&site.link(), space));
    // A batch that the space's row does not count has the position that every append to it will want.
    let stray = spaces[0].batch(&spaces[0].admin);
    let misplace = |tables: &mut storage::Tables<'_>| -> Result<Slot, _> {
        let mut state = tables.state()?.unwrap();
        tables.append(&mut state, &stray)
    };
    storage_of(&site).transact(Access::Write, spaces[0].id, misplace).unwrap();

    let line = Barrier::new(spaces.len());
    let write = |space: &TestSpace, mut client: Client| {
        let one = |_| {
            line.wait();
            client.push(&space.batch(&space.admin)).map(|head| head.position).map_err(|refusal| refusal.reason)
        };
        Vec::from_iter((0..30).map(one))
    };
    let results = std::thread::scope(|scope| {
        let threads = Vec::from_iter(spaces.iter().zip(clients).map(|(space, it)| scope.spawn(|| write(space, it))));
        Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
    });
    assert_eq!(results[0], [Err(Reason::Unavailable); 30]);
    assert!(results[1..].iter().all(|positions| *positions == Vec::from_iter((1..=30).map(Ok))), "{results:?}");
}

pub fn a_batch_is_passed_on_to_waiting_members_and_not_to_a_removed_one(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let members = [(); 3].map(|()| space.enrol(Role::Reader));
    let mut admin = Client::create(&site.link(), &space);
    let [mut lacking, mut having, mut removed] = members.each_ref().map(|it| Client::member(&site.link(), it, &space));
    let (batch, mut pull) = (space.batch(&space.admin), pull_after(admin.head()));
    lacking.ask(SpaceRequest::Pull(pull.clone()));
    removed.ask(SpaceRequest::Pull(pull.clone()));
    pull.have.push(batch.id());
    having.ask(SpaceRequest::Pull(pull));
    assert_eq!([&mut lacking, &mut having, &mut removed].map(|it| it.head().position), [0; 3]);

    admin.amend(&[&space.set_role(&members[2], None)], None).unwrap();
    let head = admin.push(&batch).unwrap();
    assert_eq!(lacking.page(), (vec![Item::Batch(batch.bytes().to_vec().into())], head, 1));
    assert_eq!(having.page(), (vec![Item::Known(batch.id())], head, 1));
    assert_eq!(removed.closed(), Reason::Removed);
}
