use serde_json::{Value, json};
use triplicate::{ConflictKind, Error, Operation, Side, Space, limits};
use triplicate_tests::{Fleet, exchange, simulation};

use crate::{alone, conflicts, edit, record};

fn set(space: &Space, path: Value, value: Value) {
    edit(space, |tx| tx.set("c", "r", &path, &value));
}

#[test]
fn concurrent_writes_to_different_paths_all_show() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"address": {"street": "Old", "postcode": "A1", "lines": [1, 2]}})).unwrap();
    exchange(&[&a, &b]);
    for (device, key, at, axis) in [(&a, "street", 0, "x"), (&b, "postcode", 1, "y")] {
        set(device, json!(["address", key]), json!("New"));
        set(device, json!(["address", "lines", at]), json!(axis));
        set(device, json!(["made", "by", "both", axis]), json!(at));
    }
    exchange(&[&a, &b]);
    let address = json!({"street": "New", "postcode": "New", "lines": ["x", "y"]});
    assert_eq!(record(&a), json!({"address": address, "made": {"by": {"both": {"x": 0, "y": 1}}}}));
    assert_eq!(conflicts(&a), []);
    assert_eq!(crate::strings(&b, "select data ->> '$.address.street' from c"), ["New"]);
    b.store().check().unwrap();
}

#[test]
fn writes_to_one_path_are_a_conflict_there_that_either_side_ends() {
    for side in [Side::Shown, Side::Other] {
        let (_fleet, [a, b]) = Fleet::of();
        set(&a, json!(["address", "street"]), json!("A"));
        set(&b, json!(["address", "street"]), json!("B"));
        exchange(&[&a, &b]);
        let [conflict] = &a.conflicts().unwrap()[..] else { panic!() };
        assert_eq!(conflict.path, Some(json!(["address", "street"])));
        assert_eq!(conflict.shown.as_ref(), Some(&record(&a)["address"]["street"]));
        a.resolve(&conflict.id, side).unwrap();
        exchange(&[&a, &b]);
        let chosen = if side == Side::Shown { &conflict.shown } else { &conflict.other };
        assert_eq!((record(&b), conflicts(&b)), (json!({"address": {"street": chosen}}), vec![]));
    }
}

#[test]
fn a_parent_supersedes_the_children_that_it_saw_and_hides_the_others() {
    for parent in [json!({"city": "York"}), json!(7)] {
        let (_fleet, [a, b]) = Fleet::of();
        set(&a, json!(["address", "street"]), json!("Seen"));
        exchange(&[&a, &b]);
        a.put("c", "r", &json!({"address": parent})).unwrap();
        set(&b, json!(["address", "postcode"]), json!("Unseen"));
        exchange(&[&a, &b]);
        assert_eq!(record(&b), json!({"address": parent}));
        assert_eq!(conflicts(&b), [(ConflictKind::Value, json!("Unseen"))]);
        b.put("c", "r", &record(&b)).unwrap();
        assert_eq!((record(&b), conflicts(&b)), (json!({"address": parent}), vec![]));
    }
}

#[test]
fn deleting_meets_only_the_nested_writes_that_it_had_not_seen() {
    let (_fleet, [a, b]) = Fleet::of();
    set(&a, json!(["o", "seen"]), json!(1));
    edit(&a, |tx| tx.list_insert("c", "r", "l", &1, None));
    exchange(&[&a, &b]);
    a.delete("c", "r").unwrap();
    assert_eq!(conflicts(&a), []);
    set(&b, json!(["o", "unseen"]), json!(2));
    exchange(&[&a, &b]);
    assert_eq!(conflicts(&a), [(ConflictKind::Deleted, json!({"seen": 1, "unseen": 2}))]);
}

#[test]
fn a_bad_path_is_refused_and_adds_nothing_to_its_transaction() {
    let space = alone();
    let start = json!({"n": 1, "array": [1], "o": {"n": 1, "array": [1]}});
    space.put("c", "r", &start).unwrap();
    let too_deep = Value::from_iter(["deep"; limits::JSON_DEPTH + 2]);
    let receipt = space.transact(|tx| {
        let mut error = |path: Value| tx.set("c", "r", &path, &0).err().unwrap();
        for path in [json!([]), json!("n"), json!([0]), json!(["o", -1]), json!(["o", 0.5]), json!(["o", null])] {
            assert!(matches!(error(path), Error::InvalidInput(_)));
        }
        for path in [json!(["n", "x"]), json!(["o", 0]), json!(["array", "x"]), json!(["o", "n", "x"])] {
            assert!(matches!(error(path), Error::WrongKind(_)));
        }
        for path in [json!(["array", 1]), json!(["o", "array", 1]), json!(["new", 0]), json!(["new", "x", 0])] {
            assert!(matches!(error(path), Error::OutOfRange(_)));
        }
        assert_eq!(
            error(json!(["array", 3])).to_string(),
            r#"cannot set ["array",3]: there is no position 3 among 1 items"#
        );
        assert!(matches!(error(too_deep), Error::LimitExceeded { .. }));
        // The array has not become a list, or this would fail.
        tx.insert("c", "r", "array", &1).map(drop)
    });
    receipt.unwrap();
    assert_eq!(record(&space), start);
}

#[test]
fn an_object_and_a_list_larger_than_an_operation_are_exported() {
    let (space, copy, piece) = (alone(), alone(), json!("x".repeat(limits::OPERATION_BYTES / 3)));
    space.put("c", "r", &json!({"o": {"array": [0, 0, 0]}, "l": [{}, 1]})).unwrap();
    for at in 0..3 {
        set(&space, json!(["o", "array", at]), piece.clone());
        set(&space, json!(["l", 0, at.to_string()]), piece.clone());
    }
    let mut lines = Vec::new();
    space.export(&mut lines).unwrap();
    for line in str::from_utf8(&lines).unwrap().repeat(2).lines() {
        copy.commit(&Operation::from_json(line).unwrap()).unwrap();
    }
    assert!(record(&copy) == record(&space));
}

#[test]
fn making_a_parent_leaves_what_is_hidden_there() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"f": {"p": {"old": 0}}, "g": {"old": 0}})).unwrap();
    exchange(&[&a, &b]);
    for parent in [&["f", "p"][..], &["g"]] {
        set(&a, json!([parent, &["hidden"]].concat()), json!(1));
        set(&b, json!(parent), Value::Null);
        exchange(&[&a, &b]);
        set(&b, json!([parent, &["new"]].concat()), json!(2));
    }
    assert_eq!(record(&b), json!({"f": {"p": {"new": 2}}, "g": {"new": 2}}));
    assert_eq!(conflicts(&b), [(ConflictKind::Value, json!(1)), (ConflictKind::Value, json!(1))]);
}

#[test]
fn a_duplicate_ends_though_the_parent_that_it_makes_is_superseded_already() {
    let (_fleet, [a, b]) = Fleet::of();
    let work = |space: &Space| edit(space, |tx| tx.uniquifier("once")?.set("c", "r", &("f", "p", "x"), &1));
    a.put("c", "r", &json!({"f": {}})).unwrap();
    exchange(&[&a, &b]);
    work(&a);
    simulation::seal(&a).unwrap();
    set(&a, json!(["f", "p"]), json!({"y": 2}));
    simulation::deliver(&b, &simulation::seal(&a).unwrap()).unwrap();
    set(&b, json!(["f", "p"]), Value::Null);
    work(&b);
    exchange(&[&a, &b]);
}

#[test]
fn bytes_have_no_keys() {
    let space = alone();
    set(&space, json!(["f", "photo"]), json!(triplicate::Bytes(vec![1])));
    let outcome = space.transact(|tx| tx.set("c", "r", &("f", "photo", "x"), &1).map(drop));
    assert!(matches!(outcome, Err(Error::WrongKind(_))), "{outcome:?}");
}

#[test]
fn an_object_that_one_operation_can_hold_is_exported_whole() {
    let (space, mut lines) = (alone(), Vec::new());
    set(&space, json!(["f", "words"]), json!(vec!["x".repeat(1000); 2000]));
    space.export(&mut lines).unwrap();
    assert_eq!(String::from_utf8(lines).unwrap().matches(r#""do":"set""#).count(), 1);
}
