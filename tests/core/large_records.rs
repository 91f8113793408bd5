//! Records too large for one row of state, for one operation to name, or for the limit.

use serde_json::{Value, json};
use triplicate::{Error, Result, Space, limits};
use triplicate_tests::{Fleet, exchange, simulation, sync};

use crate::{alone, edit, strings};

const MEGABYTE: usize = 1 << 20;

fn filler(label: impl std::fmt::Display, bytes: usize) -> String {
    let label = label.to_string();
    label.clone() + &"-".repeat(bytes - label.len())
}

fn record(space: &Space) -> Option<Value> {
    space.get("c", "r").unwrap()
}

fn insert(space: &Space, element: &str) -> Result<()> {
    space.transact(|tx| tx.insert("c", "r", "set", element).map(drop)).map(drop)
}

fn set_length(space: &Space) -> usize {
    space.query("select json_array_length(data, '$.set') from c", ()).unwrap().parse().unwrap()[0]
}

#[test]
fn a_set_reads_the_same_before_and_after_it_is_stored_by_element() {
    let (space, mut expected) = (alone(), std::collections::BTreeSet::new());
    space.put("c", "r", &json!({"a\"quote": "}\\", "z": [{"set": []}]})).unwrap();
    for round in 0..30_usize {
        let element = |number: usize| match (number % 8, number * 7919 % 3000) {
            (0, n) => json!({"n": format!("\"{n},]")}),
            (1 | 2, n) => json!(n),
            (_, n) => json!(format!("{n}{}", if n % 97 == 0 { "\",\"[" } else { ",]" })),
        };
        let (added, removed) = (round * 100..round * 100 + 100, round * 40..round * 40 + 20);
        space
            .transact(|tx| {
                added.clone().try_for_each(|number| tx.insert("c", "r", "set", &element(number)).map(drop))?;
                removed.clone().try_for_each(|number| tx.remove("c", "r", "set", &element(number)).map(drop))
            })
            .unwrap();
        expected.extend(added.map(|number| element(number).to_string()));
        removed.for_each(|number| _ = expected.remove(&element(number).to_string()));
        let set: Vec<Value> = expected.iter().map(|element| serde_json::from_str(element).unwrap()).collect();
        assert_eq!(record(&space), Some(json!({"a\"quote": "}\\", "set": set, "z": [{"set": []}]})), "round {round}");
    }
    space.store().check().unwrap();
}

#[test]
fn overwriting_a_field_leaves_nothing_in_its_row_whether_or_not_the_work_is_uniquified() {
    let space = alone();
    let state_after = |writes: std::ops::Range<usize>| -> i64 {
        for number in writes {
            edit(&space, |tx| {
                let tx = if number % 2 == 0 { tx.uniquifier(&number.to_string())? } else { tx };
                tx.put("c", "r", &json!({"n": number}))
            });
        }
        let sql = "select length(state) from triplicate__records";
        simulation::database(space.store(), |file| file.query_row(sql, [], |row| row.get(0)).unwrap()).unwrap()
    };
    let (early, late) = (state_after(0..1000), state_after(1000..2000));
    assert!(late <= early + 8 && late < 200, "{early} bytes, then {late}");
}

#[test]
fn a_set_that_no_operation_could_name_can_be_deleted_unset_and_overwritten() {
    let (_fleet, [one, other]) = Fleet::of();
    type TakeAway = fn(&Space);
    let ways: [(TakeAway, Option<Value>); 3] = [
        (|space| edit(space, |tx| tx.unset("c", "r", "set")), Some(json!({}))),
        (|space| edit(space, |tx| tx.put("c", "r", &json!({"set": 1}))), Some(json!({"set": 1}))),
        (|space| edit(space, |tx| tx.delete("c", "r")), None),
    ];
    for (take_away, left) in ways {
        edit(&one, |tx| tx.unset("c", "r", "set"));
        (0..9).for_each(|number| insert(&one, &filler(number, MEGABYTE)).unwrap());
        take_away(&one);
        sync(&[&one, &other]);
        assert_eq!((record(&other), other.conflicts().unwrap()), (left, vec![]));
    }
    other.restore("c", "r").unwrap();
    assert_eq!(set_length(&other), 9);
    other.store().check().unwrap();
}

#[test]
fn uniquified_work_can_delete_such_a_set_too() {
    let space = alone();
    (0..9).for_each(|number| insert(&space, &filler(number, MEGABYTE)).unwrap());
    edit(&space, |tx| tx.uniquifier("tidy")?.delete("c", "r"));
    assert_eq!(record(&space), None);
}

/// Each device fills the set as far as the limit lets it, offline.
fn fill(devices: &[Space]) {
    for (index, space) in devices.iter().enumerate() {
        let element = |number| filler(format!("{index} {number}"), limits::RECORD_BYTES / 9 - 100);
        (0..9).for_each(|number| insert(space, &element(number)).unwrap());
        let refusal = insert(space, &filler("more", 1000)).unwrap_err();
        assert!(
            matches!(&refusal, Error::LimitExceeded { what, limit: limits::RECORD_BYTES, .. } if what.contains("\"r\"")),
            "{refusal:?}"
        );
    }
}

fn oversized(space: &Space) -> Vec<(String, usize, bool)> {
    space.query("select id, bytes, shown from triplicate_oversized", ()).unwrap().parse().unwrap()
}

#[test]
fn a_record_that_passes_the_limit_by_merging_is_listed_and_can_only_shrink() {
    let (_fleet, devices) = Fleet::of::<2>();
    fill(&devices);
    let [one, other] = &devices;
    assert_eq!(oversized(one), []);
    exchange(&[one, other]);
    let bytes: usize = one.query("select octet_length(data) from c", ()).unwrap().parse().unwrap()[0];
    assert_eq!((oversized(one), set_length(one)), (vec![("r".into(), bytes, true)], 18));

    assert_eq!(insert(one, "more").unwrap_err().kind(), "limit_exceeded");
    let first = strings(one, "select data ->> '$.set[0]' from c").remove(0);
    edit(one, |tx| tx.remove("c", "r", "set", &first)?.insert("c", "r", "set", "in its place"));
    other.put("c", "unrelated", &json!({})).unwrap();
    one.delete("c", "r").unwrap();
    sync(&[one, other]);
    assert_eq!((strings(other, "select id from c"), oversized(other)), (vec!["unrelated".into()], vec![]));
}

#[test]
fn a_record_far_past_the_limit_shows_no_fields_until_it_shrinks() {
    let (_fleet, devices) = Fleet::of::<4>();
    for (index, space) in devices.iter().enumerate() {
        for number in 0..7 {
            space.put("c", "r", &json!({format!("{index} {number}"): filler("", limits::SHOWN_BYTES / 27)})).unwrap();
        }
    }
    let space = &devices[0];
    for other in &devices[1..] {
        simulation::deliver(space, &simulation::seal(other).unwrap()).unwrap();
    }
    assert!(matches!(oversized(space)[..], [(_, bytes, false)] if bytes > limits::SHOWN_BYTES));
    assert_eq!(record(space), Some(json!({})));
    edit(space, |tx| tx.unset("c", "r", "1 0")?.unset("c", "r", "2 0"));
    assert!(matches!(oversized(space)[..], [(_, _, true)]));
    assert_eq!(strings(space, "select '' || count(*) from c, json_each(data)"), ["26"]);
}
