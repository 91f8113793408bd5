use serde_json::{Value, json};
use triplicate::{ConflictKind, Error, Operation, Side, Space};
use triplicate_tests::{Fleet, exchange};

use crate::{alone, conflicts, edit, record};

fn sharing(list: Value) -> (Fleet, [Space; 2]) {
    let (fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"l": list})).unwrap();
    exchange(&[&a, &b]);
    (fleet, [a, b])
}

fn list(space: &Space) -> Value {
    record(space)["l"].take()
}

#[test]
fn a_plain_array_becomes_one_list_and_runs_at_one_place_stay_together() {
    for is_backwards in [false, true] {
        let (_fleet, [a, b]) = sharing(json!(["<", ">"]));
        for (device, letters) in [(&a, ["a", "b", "c"]), (&b, ["x", "y", "z"])] {
            for step in 0..3 {
                let (at, letter) = if is_backwards { (1, letters[2 - step]) } else { (1 + step, letters[step]) };
                edit(device, |tx| tx.list_insert("c", "r", "l", letter, Some(at)));
            }
        }
        exchange(&[&a, &b]);
        let letters = serde_json::from_value::<Vec<String>>(list(&a)).unwrap().concat();
        assert!(letters == "<abcxyz>" || letters == "<xyzabc>", "{letters}");
        assert_eq!(conflicts(&a), []);
    }
}

#[test]
fn an_item_that_both_move_stands_once_and_keeps_its_edit() {
    let (_fleet, [a, b]) = sharing(json!([{"n": 0}, 1, 2]));
    edit(&a, |tx| tx.list_move("c", "r", "l", 0, 2));
    edit(&b, |tx| tx.set("c", "r", &("l", 0, "n"), &9)?.list_move("c", "r", "l", 0, 1));
    exchange(&[&a, &b]);
    assert!([json!([1, {"n": 9}, 2]), json!([1, 2, {"n": 9}])].contains(&list(&a)));
    assert_eq!(conflicts(&a), []);
}

#[test]
fn a_removal_wins_and_the_edit_that_it_met_can_come_back() {
    for (side, end) in [(Side::Shown, json!([0])), (Side::Other, json!([0, {"n": 9}]))] {
        let (_fleet, [a, b]) = sharing(json!([0, {"n": 1}, 2]));
        edit(&a, |tx| tx.list_remove("c", "r", "l", 2)?.list_remove("c", "r", "l", 1));
        edit(&b, |tx| tx.set("c", "r", &("l", 1, "n"), &9)?.list_move("c", "r", "l", 2, 0));
        exchange(&[&a, &b]);
        assert_eq!((list(&a), conflicts(&a)), (json!([0]), vec![(ConflictKind::Deleted, json!({"n": 9}))]));
        b.resolve(&b.conflicts().unwrap()[0].id, side).unwrap();
        exchange(&[&a, &b]);
        assert_eq!((list(&a), conflicts(&a)), (end, vec![]));
    }
}

#[test]
fn replacing_a_list_that_another_device_edits_is_a_conflict() {
    let (_fleet, [a, b]) = sharing(json!([1]));
    edit(&a, |tx| tx.list_insert("c", "r", "l", &2, None));
    exchange(&[&a, &b]);
    a.put("c", "r", &json!({"l": ["other"]})).unwrap();
    assert_eq!(list(&a), json!(["other"]));
    edit(&b, |tx| tx.list_insert("c", "r", "l", &3, None));
    exchange(&[&a, &b]);
    assert_eq!((list(&a), conflicts(&a)), (json!([1, 2, 3]), vec![(ConflictKind::Kind, json!(["other"]))]));
}

#[test]
fn duplicates_insert_one_item_that_keeps_edits_made_to_either() {
    let (_fleet, [a, b]) = sharing(json!([]));
    for (device, key) in [(&a, "a"), (&b, "b")] {
        edit(device, |tx| tx.uniquifier("line:1")?.list_insert("c", "r", "l", &json!({}), None));
        edit(device, |tx| tx.set("c", "r", &("l", 0, key), &1));
    }
    exchange(&[&a, &b]);
    assert_eq!(list(&a), json!([{"a": 1, "b": 1}]));
    a.store().check().unwrap();
}

#[test]
fn a_bad_position_is_refused_and_changes_nothing() {
    let space = alone();
    space.put("c", "r", &json!({"l": [1, 2], "n": 1})).unwrap();
    let digest = space.digest().unwrap();
    let error = |keys: &str| {
        let line = format!(r#"{{"effects": [{{"collection": "c", "id": "r", {keys}}}]}}"#);
        Operation::from_json(&line).and_then(|operation| space.commit(&operation)).unwrap_err()
    };
    for keys in [
        r#""do": "list_insert", "field": "l", "at": 3, "value": 0"#,
        r#""do": "list_move", "field": "l", "from": 2, "to": 0"#,
        r#""do": "list_move", "field": "l", "from": 0, "to": 2"#,
        r#""do": "list_remove", "field": "l", "at": 2"#,
        r#""do": "list_remove", "field": "none", "at": 0"#,
    ] {
        assert!(matches!(error(keys), Error::OutOfRange(_)), "{keys}");
    }
    assert!(matches!(error(r#""do": "list_insert", "field": "l", "at": -1, "value": 0"#), Error::InvalidInput(_)));
    assert!(matches!(error(r#""do": "list_insert", "field": "n", "value": 0"#), Error::WrongKind(_)));
    assert_eq!(space.digest().unwrap(), digest);
}

#[test]
fn a_long_list_follows_a_vector_and_is_exported_as_a_list() {
    let (space, copy, mut model) = (alone(), alone(), Vec::from_iter(0..3000));
    space.put("c", "r", &json!({"l": model})).unwrap();
    for step in 0..300 {
        let (from, to) = (step * 7919 % model.len(), step * 104_729 % model.len());
        let moved = model.remove(from);
        model.insert(to, moved);
        model.insert(from / 9, step);
        model.remove(to / 20);
        edit(&space, |tx| {
            tx.list_move("c", "r", "l", from, to)?.list_insert("c", "r", "l", &step, Some(from / 9))?;
            tx.list_remove("c", "r", "l", to / 20)
        });
    }
    assert_eq!(list(&space), json!(model));
    space.store().check().unwrap();
    let mut line = Vec::new();
    space.export(&mut line).unwrap();
    copy.commit(&Operation::from_json(str::from_utf8(&line).unwrap()).unwrap()).unwrap();
    assert_eq!(list(&copy), json!(model));
    assert!(matches!(copy.transact(|tx| tx.insert("c", "r", "l", &1).map(drop)), Err(Error::WrongKind(_))));
}
