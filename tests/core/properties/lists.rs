//! Several devices in one list, whose items and writes each have a number of their own.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};
use triplicate::{ConflictKind, Space};

use super::devices::{Devices, Turn, WRITERS};
use super::{check_histories, record};
use crate::edit;

/// The items that a list starts with are numbered from here, and the others as the operation that inserts them.
const SEEDED: usize = 1000;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Act {
    Insert,
    Move(usize),
    Remove,
    Write(&'static str),
}

/// What one operation did to which item, and the operations that it knew.
struct Deed {
    act: Act,
    item: usize,
    knew: BTreeSet<usize>,
}

fn number(value: &Value) -> usize {
    value.as_u64().unwrap() as usize
}

fn items(space: &Space) -> Vec<Value> {
    record(space)["list"].as_array().unwrap().clone()
}

fn ids(space: &Space) -> Vec<usize> {
    items(space).iter().map(|item| number(&item["id"])).collect()
}

/// None, a few, or several pages.
fn start(devices: &mut Devices<'_>, seed: u64) -> Vec<usize> {
    let seeded = Vec::from_iter((SEEDED..).take([0, 3, 3, 257][seed as usize % 4]));
    devices.start_with(&json!({"list": Vec::from_iter(seeded.iter().map(|id| json!({"id": id})))}));
    seeded
}

/// Whatever else the device has, it sees what the same act makes of a plain array.
fn perform(turn: &Turn<'_>, act: Act, at: Index, is_typed: bool) -> Option<Deed> {
    let (before, new) = (items(turn.space), json!({"id": turn.number}));
    // In a long list, acts meet each other where its first page ends.
    let first = if before.len() > 200 { 125 } else { 0 };
    let places = (before.len() + usize::from(act == Act::Insert)).min(first + 6) - first;
    let (at, mut after) = (first + (places > 0).then(|| at.index(places))?, before.clone());
    let item = number(&if act == Act::Insert { &new } else { &before[at] }["id"]);
    match act {
        Act::Insert => after.insert(at, new.clone()),
        Act::Move(to) => {
            let moved = after.remove(at);
            after.insert((first + to) % before.len(), moved);
        }
        Act::Remove => drop(after.remove(at)),
        Act::Write(key) => after[at][key] = turn.number.into(),
    }
    edit(turn.space, |tx| match act {
        Act::Move(to) => tx.list_move("c", "x", "list", at, (first + to) % before.len()),
        _ if is_typed => tx.update_from("c", "x", &json!({"list": before}), &json!({"list": after})),
        Act::Insert => tx.list_insert("c", "x", "list", &new, Some(at)),
        Act::Remove => tx.list_remove("c", "x", "list", at),
        Act::Write(key) => tx.set("c", "x", &("list", at, key), &turn.number),
    });
    assert_eq!(items(turn.space), after);
    Some(Deed { act, item, knew: turn.known.clone() })
}

/// Each write that no other replaced shows in its item, or is a conflict there, or with a removal that had not seen it.
fn assert_no_write_is_lost(space: &Space, deeds: &BTreeMap<usize, Deed>) {
    let is_known_to = |write: usize, act: Act| {
        deeds.values().any(|later| (later.act, later.item) == (act, deeds[&write].item) && later.knew.contains(&write))
    };
    let (items, ids) = (items(space), ids(space));
    let (mut writes, mut removals) = (BTreeSet::new(), BTreeSet::new());
    for (&write, deed) in deeds.iter().filter(|(write, deed)| !is_known_to(**write, deed.act)) {
        match deed.act {
            Act::Write(key) if ids.contains(&deed.item) => drop(writes.insert((deed.item, key.to_owned(), write))),
            Act::Write(_) if !is_known_to(write, Act::Remove) => drop(removals.insert(deed.item)),
            _ => {}
        }
    }
    let (mut found, mut met_removal) = (BTreeSet::new(), BTreeSet::new());
    for (item, id) in items.iter().zip(&ids) {
        let written = item.as_object().unwrap().iter().filter(|(key, _)| *key != "id");
        found.extend(written.map(|(key, value)| (*id, key.clone(), number(value))));
    }
    for conflict in space.conflicts().unwrap() {
        let (path, other) = (conflict.path.unwrap(), conflict.other.unwrap());
        match conflict.kind {
            ConflictKind::Deleted => met_removal.insert(number(&other["id"])),
            _ => found.insert((ids[number(&path[1])], path[2].as_str().unwrap().to_owned(), number(&other))),
        };
    }
    assert_eq!((found, met_removal), (writes, removals));
}

#[test]
fn no_item_is_doubled_or_lost_and_edits_follow_their_items() {
    let act = prop_oneof![
        3 => Just(Act::Insert),
        3 => (0..6usize).prop_map(Act::Move),
        1 => Just(Act::Remove),
        3 => select(&["a", "b"]).prop_map(Act::Write),
    ];
    check_histories(40, (act, any::<Index>(), any::<bool>()), |mut devices, steps, seed| {
        let (seeded, mut deeds, mut sights) = (start(&mut devices, seed), BTreeMap::new(), Vec::new());
        devices.play(steps, |turn, (act, at, is_typed)| {
            deeds.extend(perform(&turn, act, at, is_typed).map(|deed| (turn.number, deed)));
            sights.push(ids(turn.space));
            deeds.contains_key(&turn.number)
        });
        devices.converge(seed);

        let that =
            |did: fn(Act) -> bool| BTreeSet::from_iter(deeds.values().filter(|it| did(it.act)).map(|it| it.item));
        let made = &that(|act| act == Act::Insert) | &BTreeSet::from_iter(seeded);
        let (merged, expected) = (ids(&devices.spaces[0]), &made - &that(|act| act == Act::Remove));
        assert_eq!((BTreeSet::from_iter(merged.clone()), merged.len()), (expected.clone(), expected.len()));
        let unmoved = &expected - &that(|act| matches!(act, Act::Move(_)));
        for sight in sights {
            let shared = &unmoved & &BTreeSet::from_iter(sight.clone());
            let order = |ids: &[usize]| Vec::from_iter(ids.iter().copied().filter(|id| shared.contains(id)));
            assert_eq!(order(&merged), order(&sight));
        }
        assert_no_write_is_lost(&devices.spaces[0], &deeds);
    });
}

#[test]
fn runs_inserted_at_one_place_do_not_interleave() {
    let act = prop_oneof![5 => Just(Act::Insert), 2 => (0..6usize).prop_map(Act::Move), 1 => Just(Act::Remove)];
    check_histories(30, (act, any::<Index>()), |mut devices, steps, seed| {
        start(&mut devices, seed % 3);
        devices.play(steps, |turn, (act, at)| perform(&turn, act, at, false).is_some());
        let share = |devices: &mut Devices<'_>| {
            (0..2 * WRITERS).for_each(|device| devices.gossip(device % WRITERS, device % WRITERS, u64::MAX));
        };
        share(&mut devices);
        for round in 0..6 {
            let chance = seed.rotate_right(10 * round as u32) as usize;
            let before = ids(&devices.spaces[0]);
            let at = (chance >> WRITERS) % (before.len() + 1);
            let mut runs = Vec::from_iter((0..WRITERS).map(|device| {
                let (first, is_forwards) = (2 * SEEDED + 100 * round + 10 * device, chance >> device & 1 == 1);
                for step in 0..3 {
                    let (at, id) = if is_forwards { (at + step, first + step) } else { (at, first + 2 - step) };
                    edit(&devices.spaces[device], |tx| tx.list_insert("c", "x", "list", &json!({"id": id}), Some(at)));
                }
                devices.note_commit(device, first);
                [first, first + 1, first + 2]
            }));
            share(&mut devices);
            let merged = ids(&devices.spaces[0]);
            runs.sort_by_key(|run| merged.iter().position(|id| *id == run[0]));
            assert_eq!(merged, [&before[..at], &runs.concat(), &before[at..]].concat());
        }
    });
}
