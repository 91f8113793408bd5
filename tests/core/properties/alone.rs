//! One device by itself, where every effect has one right answer.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::{Value, json};
use triplicate::{Error, Options, Receipt, Result, Space};
use triplicate_tests::simulation;

use super::plain_json::{Act, Field, Model, act};
use super::{ballast, check, record};

/// Its clock runs so fast that no two edits are undone together.
fn holding_a_record(is_large: bool) -> Space {
    let now_ms = AtomicU64::new(0);
    let options = simulation::simulated(Options::new(), [1; 32], move || now_ms.fetch_add(2000, Relaxed));
    let space = options.in_memory().unwrap().create_space(None).unwrap();
    space.put("c", "x", &if is_large { ballast() } else { json!({"other": 1}) }).unwrap();
    space
}

#[track_caller]
fn assert_same(shown: &Value, expected: &Value) {
    let short = |record: &Value| record.to_string().replace(&"x".repeat(1000), "…");
    assert!(shown == expected, "it shows {}, and not {}", short(shown), short(expected));
}

#[test]
fn each_effect_does_what_it_would_to_plain_json_or_is_refused_whole() {
    check(150, (prop::bool::weighted(0.3), vec(vec(act(), 1..5), 1..25)), |(is_large, operations)| {
        let space = holding_a_record(is_large);
        let mut model = Model::of(record(&space));
        for acts in operations {
            let committed = space.transact(|tx| {
                for (field, act) in &acts {
                    match (act.perform(tx, field), model.clone().after(field, act)) {
                        (Ok(()), Some(after)) => model = after,
                        (Err(Error::WrongKind(_) | Error::OutOfRange(_)), None) => {}
                        (outcome, _) => panic!("{act:?} gave {outcome:?}"),
                    }
                    // Reading tidies a draft, so not every one is read.
                    if acts.len() % 2 == 1 {
                        assert_same(&tx.get("c", "x")?.unwrap(), &model.record);
                    }
                }
                Ok(())
            });
            committed.unwrap();
            assert_same(&record(&space), &model.record);
            assert_eq!(space.conflicts().unwrap(), []);
        }
        space.store().check().unwrap();
    });
}

#[derive(Debug, Clone)]
enum Press {
    Edit(Vec<(Field, Act)>),
    /// Deletes the record, or restores it.
    Bin,
    Undo,
    Redo,
}

/// Commits the acts that are possible, if they change what shows. Says whether it did.
fn edit(space: &Space, acts: &[(Field, Act)]) -> bool {
    let before = space.get::<Value>("c", "x").unwrap();
    let edit = space.transact(|tx| {
        acts.iter().filter(|_| before.is_some()).for_each(|(field, act)| drop(act.perform(tx, field)));
        if tx.get("c", "x")? == before { Err(Error::Cancelled) } else { Ok(()) }
    });
    edit.inspect_err(|error| assert_eq!(*error, Error::Cancelled)).is_ok()
}

/// Presses undo or redo, which must lead to the last state of `to`.
fn travel(space: &Space, button: fn(&Space) -> Result<Option<Receipt>>, from: &mut Vec<Value>, to: &mut Vec<Value>) {
    let (before, receipt) = (record(space), button(space).unwrap());
    assert_eq!(receipt.map(|receipt| receipt.left), to.last().map(|_| Vec::new()));
    if let Some(expected) = to.pop() {
        assert_same(&record(space), &expected);
        from.push(before);
    }
}

#[test]
fn undo_and_redo_pass_through_every_state_that_there_was() {
    let press = prop_oneof![
        20 => vec(act(), 1..3).prop_map(Press::Edit),
        1 => Just(Press::Bin),
        5 => Just(Press::Undo),
        3 => Just(Press::Redo),
    ];
    check(150, (prop::bool::weighted(0.2), vec(press, 1..40)), |(is_large, presses)| {
        let space = holding_a_record(is_large);
        let (mut past, mut future) = (vec![Value::Null], Vec::new());
        for press in presses {
            let before = record(&space);
            match press {
                Press::Undo => travel(&space, Space::undo, &mut future, &mut past),
                Press::Redo => travel(&space, Space::redo, &mut past, &mut future),
                Press::Edit(ref acts) if !edit(&space, acts) => {}
                Press::Edit(_) | Press::Bin => {
                    if let Press::Bin = press {
                        if before.is_null() { space.restore("c", "x") } else { space.delete("c", "x") }.unwrap();
                    }
                    past.push(before);
                    future.clear();
                }
            }
        }
        (0..=past.len()).for_each(|_| travel(&space, Space::undo, &mut future, &mut past));
        (0..=future.len()).for_each(|_| travel(&space, Space::redo, &mut past, &mut future));
        assert_eq!(space.conflicts().unwrap(), []);
        space.store().check().unwrap();
    });
}
