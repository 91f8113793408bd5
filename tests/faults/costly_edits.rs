//! Forged edits that would stall a device if each cost the size of what it touches.

use std::sync::mpsc;

use triplicate::Space;
use triplicate_merge::op::{
    Edit, FieldEdit, ItemId, ListEdit, ListId, NestedEdit, NestedWrite, Position, Step, ValueHash,
};
use triplicate_tests::PATIENCE;
use triplicate_tests::forgery::{self, Content};

use crate::forged_edits::{blank, forged, json};

const MANY: u32 = 20_000;

fn in_list(edit: ListEdit) -> Edit {
    Edit::Field("list".to_owned(), FieldEdit::List(ListId::new(0, &[]), Box::new(edit)))
}

fn insert(number: u32, position: Position, value: &str) -> Edit {
    in_list(ListEdit::Insert { number, position, value: json(value) })
}

fn at(offset: i64) -> Position {
    Position(vec![([0; 4], 2 * offset)])
}

/// The first item that the first operation inserts.
fn first_item(space: &Space) -> ItemId {
    ItemId::inserted(forged(0, Vec::new()).origin(space.store().device()).key(), 0)
}

/// The device takes the operations in one batch, and then inserts an item of its own.
fn assert_copes_with(space: Space, operations: Vec<Vec<Edit>>) {
    let (done, outcome) = mpsc::channel();
    std::thread::spawn(move || {
        let operations = Vec::from_iter((0..).zip(operations).map(|(number, edits)| forged(number, edits).encode()));
        forgery::send(&space, Content::Operations(&operations)).unwrap();
        space.transact(|tx| tx.list_insert("c", "r", "list", &0, Some(1)).map(drop)).unwrap();
        done.send(space.status().unwrap().set_aside)
    });
    assert_eq!(outcome.recv_timeout(PATIENCE), Ok(0));
}

#[test]
fn many_writes_inside_one_item() {
    let space = blank();
    let (item, within) = (first_item(&space), ValueHash::of("{}"));
    let write = |key: u32| NestedWrite { path: vec![Step::Key(key.to_string())], within, value: Some(json("1")) };
    let edits =
        (0..MANY).map(|key| ListEdit::Edit { item, edit: NestedEdit { ends: Vec::new(), write: Some(write(key)) } });
    assert_copes_with(space, vec![vec![insert(0, at(0), "{}")], edits.map(in_list).collect()]);
}

#[test]
fn many_operations_on_a_large_item_and_beside_it() {
    let (space, large) = (blank(), format!("\"{}\"", "x".repeat(7 << 20)));
    let item = first_item(&space);
    let touch = || in_list(ListEdit::Restore { item, removals: Vec::new() });
    let operations = (1..MANY / 4).map(|number| vec![touch(), insert(0, at((MANY - number).into()), "1"), touch()]);
    assert_copes_with(space, [vec![insert(0, at(0), &large)]].into_iter().chain(operations).collect());
}

#[test]
fn neighbours_whose_positions_are_deep_in_this_devices_own_runs() {
    let space = blank();
    let [a, b, c, d, ..] = space.store().device().0;
    let deep = |offset| Position([vec![([a, b, c, d], 2); 10 * MANY as usize], at(offset).0].concat());
    assert_copes_with(space, vec![vec![insert(0, deep(0), "1"), insert(1, deep(1), "2")]]);
}
