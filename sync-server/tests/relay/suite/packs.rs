use triplicate_protocol::membership::Role;
use triplicate_protocol::wire::{Cursor, Reason};

use super::Start;
use crate::support::{Client, TestSpace, pull_after};

pub fn a_pack_replaces_only_its_authors_batches_in_its_ranges(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let other = space.enrol(Role::Writer);
    let (mut admin, author) = (Client::create(&site.link(), &space), &space.admin);
    let replaced =
        [space.packable(author, 1, 0, 40), space.packable(author, 1, 2, 40), space.packable(author, 2, 5, 40)];
    let kept = [space.packable(author, 1, 3, 40), space.packable(&other, 1, 1, 40), space.batch(author)];
    let pack = space.pack(author, &[(1, 0, 2), (2, 5, 5)]);
    for batch in replaced.iter().chain(&kept).chain([&pack]) {
        admin.push(batch).unwrap();
    }
    let (expected, head) = ([kept[0].id(), kept[1].id(), kept[2].id(), pack.id()], admin.head());
    assert_eq!(admin.stored(), expected);
    for batch in [&replaced[2], &space.packable(author, 1, 1, 40), &space.pack(author, &[(1, 1, 2)])] {
        assert_eq!(admin.push(batch), Ok(head));
    }
    assert_eq!(admin.stored(), expected);
}

pub fn the_same_packs_remain_in_any_order_of_arrival(start: Start) {
    let site = start(&|_| {});
    for order in [[0, 1, 2, 3], [3, 2, 1, 0], [1, 3, 0, 2], [2, 0, 3, 1]] {
        let space = TestSpace::new();
        let ranges: [&[_]; 4] =
            [&[(1, 0, 3), (2, 0, 0)], &[(1, 0, 5), (2, 0, 1)], &[(1, 0, 5), (2, 0, 1)], &[(1, 4, 9)]];
        let packs = ranges.map(|ranges| space.pack(&space.admin, ranges));
        let mut admin = Client::create(&site.link(), &space);
        for index in order {
            admin.push(&packs[index]).unwrap();
        }
        let (mut stored, mut expected) = (admin.stored(), [packs[1].id().min(packs[2].id()), packs[3].id()]);
        stored.sort();
        expected.sort();
        assert_eq!(stored, expected);
    }
}

pub fn a_cursor_stays_valid_in_the_gap_that_a_pack_leaves(start: Start) {
    let (site, space) = (start(&|_| {}), TestSpace::new());
    let (mut admin, author) = (Client::create(&site.link(), &space), &space.admin);
    let before = admin.push(&space.batch(author)).unwrap();
    let [inside, _, last] = [0, 1, 2].map(|number| admin.push(&space.packable(author, 1, number, 40)).unwrap());
    let pack = space.pack(author, &[(1, 0, 2)]);
    let head = admin.push(&pack).unwrap();

    assert_eq!(admin.list(before), Some(vec![pack.id()]));
    assert_eq!(admin.list(last), Some(vec![pack.id()]));
    assert_eq!(admin.list(inside), Some(vec![pack.id()]));
    assert_eq!(admin.list(before.after(pack.id())), None, "the same position, in another history");
    let (items, next, end) = admin.pull(pull_after(Cursor::default()));
    assert_eq!((items.len(), next, end), (2, head, 5));

    admin.push(&space.packable(author, 1, 3, 40)).unwrap();
    let larger = space.pack(author, &[(1, 0, 3)]);
    admin.push(&larger).unwrap();
    for cursor in [inside, last, head] {
        assert_eq!(admin.list(cursor), Some(vec![larger.id()]));
    }
}

pub fn a_full_space_names_its_quota_and_a_pack_makes_room(start: Start) {
    let (site, space) = (start(&|config| config.limits.space_bytes = Some(5000)), TestSpace::new());
    let (mut admin, author) = (Client::create(&site.link(), &space), &space.admin);
    admin.push(&space.packable(author, 1, 0, 4750)).unwrap();
    let waiting = space.batch(author);
    let refusal = admin.push(&waiting).unwrap_err();
    assert_eq!(refusal.reason, Reason::OverQuota);
    assert!(refusal.detail.contains("5000 bytes"), "{refusal}");
    admin.push(&space.pack(author, &[(1, 0, 0)])).unwrap();
    admin.push(&waiting).unwrap();
}
