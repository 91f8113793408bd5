//! Several devices in one object, each write with a number of its own.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};
use triplicate::{Error, Space};

use super::devices::Devices;
use super::{Step, ballast, check_histories, record};

type Path = Vec<&'static str>;

struct Write {
    number: usize,
    path: Path,
    /// Where the number is: there, or a step further.
    leaf: Path,
    knew: BTreeSet<usize>,
}

fn numbers_in(value: &Value) -> Vec<usize> {
    match value {
        Value::Object(members) => members.values().flat_map(numbers_in).collect(),
        value => Vec::from_iter(value.as_u64().map(|number| number as usize)),
    }
}

/// Each step writes its number, or an object that holds it. Every write that none replaced must show or be a conflict.
fn play(devices: &mut Devices<'_>, steps: Vec<Step<(Path, bool)>>, seed: u64) -> (Space, Vec<Write>) {
    let mut writes = Vec::new();
    devices.start_with(&if seed.is_multiple_of(4) { ballast() } else { json!({"other": null}) });
    devices.play(steps, |turn, (keys, is_object)| {
        let (number, path) = (turn.number, [&["f"], &keys[..]].concat());
        let value = if is_object { json!({"a": number}) } else { json!(number) };
        match turn.space.transact(|tx| tx.set("c", "x", &path, &value).map(drop)) {
            Err(Error::WrongKind(_)) => return false,
            outcome => outcome.unwrap(),
        };
        assert_eq!(record(turn.space).pointer(&format!("/{}", path.join("/"))), Some(&value));
        let leaf = path.iter().copied().chain(is_object.then_some("a")).collect();
        writes.push(Write { number, path, leaf, knew: turn.known.clone() });
        true
    });
    devices.converge(seed);

    let space = devices.spaces[0].clone();
    let readable = space.conflicts().unwrap().into_iter().filter_map(|it| it.other).chain([record(&space)]);
    let readable = BTreeSet::from_iter(readable.flat_map(|value| numbers_in(&value)));
    for Write { number, path, leaf, .. } in &writes {
        let is_replaced = |at: &Path| writes.iter().any(|it| it.knew.contains(number) && at.starts_with(&it.path));
        assert!(is_replaced(leaf) || readable.contains(number), "write {number} is lost");
        assert!(!is_replaced(path) || !readable.contains(number), "write {number} outlives what replaced it");
    }
    (space, writes)
}

#[test]
fn every_write_that_a_concurrent_one_hides_is_a_conflict() {
    let keys = prop_oneof![1 => Just(Vec::new()), 12 => vec(select(&["a", "b"]), 1..4)];
    check_histories(40, (keys, prop::bool::weighted(0.6)), |mut devices, steps, seed| {
        play(&mut devices, steps, seed);
    });
}

#[test]
fn writes_at_different_paths_all_show_whoever_made_their_parents() {
    check_histories(15, (vec(select(&["a", "b"]), 3), Just(false)), |mut devices, steps, seed| {
        let (space, writes) = play(&mut devices, steps, seed);
        let paths = BTreeSet::from_iter(writes.iter().map(|write| &write.path));
        assert_eq!(numbers_in(&record(&space)).len(), paths.len());
        for conflict in space.conflicts().unwrap() {
            let write = writes.iter().find(|write| conflict.other == Some(json!(write.number)));
            assert_eq!(Some(json!(write.unwrap_or_else(|| panic!("{conflict:?}")).path)), conflict.path);
        }
    });
}
