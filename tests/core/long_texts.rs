//! Texts with long contents or long histories.

use serde_json::json;
use triplicate::{Collection, Space, Splice, TextField, limits};
use triplicate_tests::trace::Keystroke;
use triplicate_tests::{Fleet, exchange, sync};

use crate::{alone, edit, strings};

fn body(space: &Space) -> TextField {
    space.text("notes", "1", "body").unwrap()
}

/// Enough for the text's index to be saved.
fn type_plenty(space: &Space, letter: &str) {
    let keystroke = Keystroke { patches: vec![(0, 0, letter.into())], ..Keystroke::default() };
    assert!(space.commit_each([&keystroke.operation("notes", "1", "body"); 600]).unwrap().iter().all(Result::is_ok));
}

fn lines(count: usize, seed: usize) -> String {
    (0..count)
        .map(|line| format!("line {line} says {:x}\n", ((line + seed) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)))
        .collect()
}

#[test]
fn versions_cursors_and_late_edits_from_before_a_saved_index_still_work() {
    let (fleet, [one, late]) = Fleet::of();
    edit(&one, |tx| tx.set_text("notes", "1", "body", "the old words"));
    sync(&[&one, &late]);
    let old = body(&one).read().unwrap().version;
    let cursor = body(&one).cursor(&old, 9).unwrap();
    edit(&one, |tx| tx.splice("notes", "1", "body", 4, 4, ""));
    type_plenty(&one, "x");
    edit(&late, |tx| tx.splice("notes", "1", "body", 7, 0, "er"));
    let reopened = |space: Space| {
        space.store().close();
        fleet.open("0")
    };

    let one = reopened(one);
    assert_eq!(body(&one).content_at(&old).unwrap(), "the old words");
    let one = reopened(one);
    assert_eq!(body(&one).position(&body(&one).read().unwrap().version, &cursor).unwrap(), 605);
    body(&one).edit(Some(&old), &[Splice::new(13, 0, "!")]).unwrap();
    let one = reopened(one);
    sync(&[&late, &one]);
    assert_eq!(body(&one).read().unwrap().content, "x".repeat(600) + "the erwords!");
    one.store().check().unwrap();
}

#[test]
fn two_handles_on_one_file_follow_each_others_saves() {
    let (fleet, [one]) = Fleet::of();
    let other = fleet.open("0");
    for _ in 0..2 {
        type_plenty(&one, "a");
        type_plenty(&other, "b");
    }
    assert_eq!(body(&one).read().unwrap().content, ["b", "a", "b", "a"].map(|it| it.repeat(600)).concat());
    one.store().check().unwrap();
}

#[test]
fn the_largest_text_is_typed_in_and_replaced_on_two_devices() {
    let (_fleet, [one, other]) = Fleet::of();
    let [first, second] = [1, 1 << 30].map(|seed| lines(140_000, seed)[..limits::TEXT_BYTES - 1].to_owned());
    edit(&one, |tx| tx.set_text("notes", "1", "body", &first));
    edit(&one, |tx| tx.splice("notes", "1", "body", 1 << 20, 0, "x"));
    exchange(&[&one, &other]);
    edit(&other, |tx| tx.set_text("notes", "1", "body", &second));
    exchange(&[&one, &other]);
    assert!(body(&one).read().unwrap().content == second);
}

#[test]
fn a_search_finds_what_was_just_typed_in_a_long_text() {
    let (fleet, [space]) = Fleet::of();
    space.store().declare(&Collection::new("notes").search(["body"])).unwrap();
    space.put("notes", "1", &json!({"body": lines(4000, 1)})).unwrap();
    let matching = |word: &str| format!("select id from triplicate_search_notes('{word}')");
    let mut watch = space.watch(&matching("third"), ()).unwrap();
    assert_eq!(watch.changed().wait().unwrap().len(), 0);

    edit(&space, |tx| tx.splice("notes", "1", "body", 0, 0, "first "));
    assert_eq!(fleet.open("0").search("notes", "first", 9).unwrap().len(), 1);
    edit(&space, |tx| tx.splice("notes", "1", "body", 0, 5, "second"));
    edit(&space, |tx| {
        assert_eq!(tx.query(&matching("second"), ())?.len(), 1);
        tx.splice("notes", "1", "body", 0, 6, "third")
    });
    assert_eq!(watch.changed().wait().unwrap().len(), 1);
    assert_eq!(strings(&space, &matching("first OR second")), [""; 0]);

    edit(&space, |tx| tx.splice("notes", "1", "body", 0, 0, "last "));
    space.delete("notes", "1").unwrap();
    assert_eq!(strings(&space, &matching("third OR last")), [""; 0]);
    space.store().check().unwrap();
}

#[test]
fn many_splices_in_one_edit_land_in_order() {
    let space = alone();
    let start = body(&space).edit(None, &[Splice::new(0, 0, "é🦀".repeat(30_000))]).unwrap();
    let forwards = (0..20_000).map(|number| Splice::new(number * 3, 1, "ab"));
    body(&space).edit(Some(&start), &Vec::from_iter(forwards.chain([Splice::new(0, 1, "")]))).unwrap();
    assert!(body(&space).read().unwrap().content == "ab🦀".repeat(20_000)[1..].to_owned() + &"é🦀".repeat(10_000));
    let mut content = Vec::from_iter("é🦀".repeat(30_000).chars());
    for Splice { at, delete, text, .. } in body(&space).changes_since(&start).unwrap().splices {
        content.splice(at..at + delete, text.chars());
    }
    assert!(String::from_iter(content) == body(&space).read().unwrap().content);
}
