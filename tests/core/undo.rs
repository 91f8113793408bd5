use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde_json::json;
use triplicate::{Error, OperationId, Receipt, Result, Space, Transaction};
use triplicate_tests::{Fleet, exchange};

use crate::{alone, conflicts, edit, record};

fn undo(space: &Space, operation: OperationId) -> Result<Receipt> {
    space.transact(|tx| tx.undo(operation).map(drop))
}

fn left(receipt: Option<Receipt>) -> Vec<Option<String>> {
    receipt.unwrap().left.into_iter().map(|left| left.field).collect()
}

#[test]
fn every_effect_is_undone_and_redone_in_turn_across_a_restart() {
    type Effect = for<'a, 'b> fn(&'a mut Transaction<'b>) -> Result<&'a mut Transaction<'b>>;
    let effects: [Effect; 17] = [
        |tx| tx.put("c", "r", &json!({"v": 1, "l": [1, {"n": 2}], "t": "hello"})),
        |tx| tx.update("c", "r", &json!({"v": 2, "w": 3})),
        |tx| tx.add("c", "r", "n", 5)?.add("c", "r", "v", 1),
        |tx| tx.insert("c", "r", "s", "a")?.insert("c", "r", "s", "b"),
        |tx| tx.remove("c", "r", "s", "a"),
        |tx| tx.set("c", "r", &("o", "deep", "x"), &1),
        |tx| tx.set("c", "r", &("o", "deep", "x"), &2),
        |tx| tx.list_insert("c", "r", "l", &0, Some(0)),
        |tx| tx.splice("c", "r", "t", 5, 0, " world"),
        |tx| tx.list_move("c", "r", "l", 2, 0),
        |tx| tx.splice("c", "r", "t", 3, 5, "—"),
        |tx| tx.set("c", "r", &("l", 0, "n"), &9),
        |tx| tx.list_remove("c", "r", "l", 0),
        |tx| tx.put("c", "r", &json!({"n": "x", "s": "x", "o": "x", "l": "x", "t": 0})),
        |tx| tx.unset("c", "r", "v"),
        |tx| tx.delete("c", "r"),
        |tx| tx.restore("c", "r"),
    ];
    let (fleet, [space]) = Fleet::of();
    let mut states = vec![record(&space)];
    for effect in effects {
        edit(&space, effect);
        states.push(record(&space));
    }
    drop(space);
    let space = fleet.open("0");
    for _ in 0..2 {
        for state in states.iter().rev().skip(1) {
            assert_eq!((left(space.undo().unwrap()), &record(&space)), (vec![], state));
        }
        assert_eq!((space.can_undo(), space.undo()), (Ok(false), Ok(None)));
        for state in &states[1..] {
            assert_eq!((left(space.redo().unwrap()), &record(&space)), (vec![], state));
        }
        assert_eq!((space.can_redo(), space.redo()), (Ok(false), Ok(None)));
    }
    assert_eq!(conflicts(&space), []);
    space.store().check().unwrap();
}

#[test]
fn an_undo_keeps_what_another_device_has_done_since() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"mine": 0, "both": 0, "n": 0, "t": "The end", "l": []})).unwrap();
    edit(&a, |tx| {
        tx.put("c", "r", &json!({"mine": 1, "both": 1}))?.add("c", "r", "n", 5)?.set("c", "r", &("o", "a"), &1)?;
        tx.list_insert("c", "r", "l", &json!({}), None)?.splice("c", "r", "t", 0, 3, "A bitter")
    });
    exchange(&[&a, &b]);
    edit(&b, |tx| {
        tx.put("c", "r", &json!({"both": 2}))?.add("c", "r", "n", 2)?.set("c", "r", &("o", "b"), &2)?;
        tx.set("c", "r", &("l", 0, "b"), &2)?.splice("c", "r", "t", 12, 0, "!")?.splice("c", "r", "t", 4, 0, "🦀")
    });
    exchange(&[&a, &b]);
    assert_eq!(left(a.undo().unwrap()), [Some("l".into()), Some("both".into())]);
    let kept = json!({"mine": 0, "both": 2, "n": 2, "t": "The🦀 end!", "l": [{"b": 2}], "o": {"b": 2}});
    assert_eq!(record(&a), kept);
    assert_eq!(left(a.undo().unwrap()), [None]);
    exchange(&[&a, &b]);
    assert_eq!((record(&b), conflicts(&b)), (kept, vec![]));
}

#[test]
fn undoing_a_write_uncovers_the_concurrent_one_that_it_hid() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"v": "start"})).unwrap();
    exchange(&[&a, &b]);
    a.put("c", "r", &json!({"v": "a"})).and(b.put("c", "r", &json!({"v": "b"}))).unwrap();
    exchange(&[&a, &b]);
    let (winner, other) = if record(&a)["v"] == "a" { (&a, "b") } else { (&b, "a") };
    winner.undo().unwrap();
    assert_eq!((record(winner), conflicts(winner)), (json!({"v": other}), vec![]));
}

#[test]
fn keystrokes_are_undone_together_until_a_pause_and_a_new_edit_ends_redoing() {
    let now = Arc::new(AtomicU64::new(1_800_000_000_000));
    let mut options = Fleet::options();
    let clock = now.clone();
    triplicate::internals::environment(&mut options).clock = Arc::new(move || clock.load(Relaxed));
    let space = options.in_memory().unwrap().create_space(None).unwrap();
    space.put("c", "r", &json!({"t": ""})).unwrap();
    for (at, key) in "one two".chars().enumerate() {
        now.fetch_add(if key == ' ' { 1500 } else { 900 }, Relaxed);
        edit(&space, |tx| tx.splice("c", "r", "t", at, 0, &key.to_string()));
    }
    let after = |step: Result<Option<Receipt>>| step.unwrap().map(|_| record(&space)["t"].take());
    assert_eq!(after(space.undo()), Some(json!("one")));
    assert_eq!(after(space.undo()), Some(json!("")));
    assert_eq!(after(space.redo()), Some(json!("one")));
    edit(&space, |tx| tx.splice("c", "r", "t", 3, 0, "!"));
    assert_eq!(after(space.redo()), None);
    assert_eq!(after(space.undo()), Some(json!("one")));
}

#[test]
fn what_cannot_be_undone_says_why() {
    let (_fleet, [a, b]) = Fleet::of();
    let commit = |build: fn(&mut Transaction<'_>) -> Result<()>| a.transact(build).unwrap().id;
    let old = commit(|tx| tx.put("c", "old", &json!({})).map(drop));
    for round in 0..4 {
        a.put("c", "large", &json!({"v": round.to_string().repeat(1 << 20)})).unwrap();
    }
    let twice = commit(|tx| tx.add("c", "r", "n", 1).map(drop));
    let redo = undo(&a, undo(&a, twice).unwrap().id).unwrap().id;
    let unique = commit(|tx| tx.uniquifier("once")?.add("c", "r", "n", 1).map(drop));
    let ledger = commit(|tx| tx.pool("p", Default::default())?.give("p", 1).map(drop));
    exchange(&[&a, &b]);
    for (device, operation, why) in [
        (&a, old, "too old"),
        (&a, twice, "already"),
        (&a, unique, "uniquifier"),
        (&a, ledger, "more than"),
        (&b, redo, "another"),
    ] {
        assert!(matches!(undo(device, operation), Err(Error::InvalidInput(detail)) if detail.contains(why)), "{why}");
    }
    assert!(matches!(undo(&alone(), redo), Err(Error::NotFound { .. })));
    assert_eq!(record(&a), json!({"n": 2}));
}

#[test]
fn a_field_that_became_a_set_or_a_text_is_again_as_it_was() {
    let (space, start) = (alone(), json!({"array": [2, 1, 2], "blank": null, "null": null}));
    space.put("c", "r", &start).unwrap();
    edit(&space, |tx| tx.insert("c", "r", "array", &3)?.remove("c", "r", "null", &1));
    edit(&space, |tx| tx.splice("c", "r", "blank", 0, 0, "a")?.splice("c", "r", "missing", 0, 0, "b"));
    assert_eq!([(); 2].map(|()| left(space.undo().unwrap())), [[], []]);
    assert_eq!(record(&space), start);
}

#[test]
fn each_record_has_an_undo_of_its_own() {
    let space = alone();
    let text = |id| space.get::<serde_json::Value>("c", id).unwrap().unwrap()["t"].clone();
    let texts = || ["a", "b"].map(text);
    edit(&space, |tx| tx.put("c", "a", &json!({"t": "a"}))?.put("c", "b", &json!({"t": "b"})));
    edit(&space, |tx| tx.splice("c", "a", "t", 1, 0, "1"));
    edit(&space, |tx| tx.splice("c", "b", "t", 1, 0, "1"));
    edit(&space, |tx| tx.put("c", "a", &json!({"n": 1}))?.put("c", "b", &json!({"n": 1})));
    edit(&space, |tx| tx.delete("c", "a"));
    edit(&space, |tx| tx.restore("c", "a"));

    assert_eq!((left(space.undo_record("c", "a").unwrap()), texts()), (vec![], [json!("a"), json!("b1")]));
    assert_eq!(space.undo_record("c", "a"), Ok(None), "it made the record, or touched another");
    edit(&space, |tx| tx.splice("c", "b", "t", 2, 0, "2"));
    assert_eq!(space.redo_record("c", "b"), Ok(None));
    assert_eq!((left(space.redo_record("c", "a").unwrap()), texts()), (vec![], [json!("a1"), json!("b12")]));

    space.undo_record("c", "a").unwrap();
    edit(&space, |tx| tx.splice("c", "a", "t", 1, 0, "3"));
    assert_eq!((space.redo_record("c", "a"), space.undo_record("c", "never")), (Ok(None), Ok(None)));
}
