use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use triplicate::{Side, Space, Splice, TextField, TextUnit};
use triplicate_tests::{Fleet, exchange, sync, until};

use crate::{alone, edit};

fn body(space: &Space) -> TextField {
    space.text("notes", "1", "body").unwrap()
}

fn content(space: &Space) -> String {
    body(space).read().unwrap().content
}

fn splice(space: &Space, at: usize, delete: usize, text: &str) {
    edit(space, |tx| tx.splice("notes", "1", "body", at, delete, text));
}

#[test]
fn two_devices_that_start_the_same_text_edit_one_object() {
    let (_fleet, [a, b]) = Fleet::of();
    splice(&a, 0, 0, "left");
    splice(&b, 0, 0, "right");
    sync(&[&a, &b]);
    assert!(["leftright", "rightleft"].contains(&content(&a).as_str()), "{}", content(&a));
    assert_eq!(a.conflicts().unwrap(), []);
}

#[test]
fn a_plain_string_becomes_a_text_once_even_if_two_devices_do_it() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("notes", "1", &json!({"body": "middle"})).unwrap();
    sync(&[&a, &b]);
    splice(&a, 0, 0, "start ");
    splice(&b, 6, 0, " end");
    sync(&[&a, &b]);
    assert_eq!((content(&b), b.conflicts().unwrap()), ("start middle end".into(), vec![]));
}

fn put_body(space: &Space, body: &str) {
    space.put("notes", "1", &json!({"body": body})).unwrap();
}

fn append(space: &Space, text: &str) {
    splice(space, content(space).chars().count(), 0, text);
}

/// Both add to what they show. Each one's text must then be whole: one shown, and the other a conflict.
#[track_caller]
fn assert_kept_apart(a: &Space, b: &Space) {
    append(a, " A");
    append(b, " B");
    let typed = BTreeSet::from([content(a), content(b)]);
    sync(&[a, b]);
    let [conflict] = &a.conflicts().unwrap()[..] else { panic!("no one conflict beside {:?}", content(a)) };
    let hidden = conflict.other.as_ref().and_then(|other| other.as_str()).unwrap();
    assert_eq!(BTreeSet::from([content(a), hidden.to_owned()]), typed);
    a.resolve(&conflict.id, Side::Shown).unwrap();
    append(a, "!");
    sync(&[a, b]);
    assert_eq!((content(b).pop(), b.conflicts().unwrap()), (Some('!'), vec![]));
    b.store().check().unwrap();
}

#[test]
fn texts_that_start_from_different_strings_are_a_conflict_and_never_joined() {
    // The strings that both know of, and those that each then puts unseen by the other.
    let cases: [[&[&str]; 3]; 7] = [
        [&["hello"], &[], &["hello!"]],
        [&["hello"], &["hello?"], &["hello!"]],
        [&["h", "he", "hello"], &[], &["hello!"]],
        [&["hello"], &[], &["hello!", "hello!!"]],
        [&["hello"], &[], &[""]],
        [&[""], &["hello"], &["hello!"]],
        [&[], &["hello"], &["hello!"]],
    ];
    for [shared, by_a, by_b] in cases {
        for b_is_online in [false, true] {
            let (_fleet, [a, b]) = Fleet::of();
            shared.iter().for_each(|string| put_body(&a, string));
            sync(&[&a, &b]);
            by_a.iter().for_each(|string| put_body(&a, string));
            by_b.iter().for_each(|string| put_body(&b, string));
            if b_is_online {
                sync(&[&b]);
            }
            assert_kept_apart(&a, &b);
        }
    }
}

#[test]
fn a_text_that_starts_after_an_unset_is_not_joined_to_the_old_string() {
    let (_fleet, [a, b]) = Fleet::of();
    put_body(&a, "hello");
    sync(&[&a, &b]);
    edit(&b, |tx| tx.unset("notes", "1", "body"));
    assert_kept_apart(&a, &b);
}

#[test]
fn texts_that_start_from_one_string_merge_however_it_came_there() {
    let cases: [[&[&str]; 2]; 4] =
        [[&["a", "middle"], &[]], [&["a", "b", "middle"], &[]], [&["a"], &["middle"]], [&[], &["middle"]]];
    for [shared, by_each] in cases {
        let (_fleet, [a, b]) = Fleet::of();
        shared.iter().for_each(|string| put_body(&a, string));
        sync(&[&a, &b]);
        by_each.iter().for_each(|string| [&a, &b].into_iter().for_each(|space| put_body(space, string)));
        splice(&a, 0, 0, "start ");
        append(&b, " end");
        sync(&[&a, &b]);
        assert_eq!((content(&b), b.conflicts().unwrap()), ("start middle end".into(), vec![]));
    }
}

#[test]
fn two_editors_and_a_cursor_on_an_unsent_string_share_one_text() {
    let space = alone();
    put_body(&space, "middle");
    let [mut one, mut other] = [(); 2].map(|()| body(&space).editor().unwrap());
    let caret = one.cursor(3).unwrap();
    one.splice(0, 0, "start ").unwrap();
    other.splice(6, 0, " end").unwrap();
    assert_eq!((content(&space), one.position(&caret).unwrap()), ("start middle end".into(), 9));
}

#[test]
fn positions_count_code_points_or_utf16_units() {
    let space = alone();
    splice(&space, 0, 0, "a🦀e\u{301}日");
    splice(&space, 2, 0, "|");
    let utf16 = body(&space).in_units(TextUnit::Utf16);
    utf16.edit(None, &[Splice::new(1, 2, "🎉🎉"), Splice::new(8, 0, "|")]).unwrap();
    assert_eq!(content(&space), "a🎉🎉|e\u{301}|日");
    for (splice, cause) in [
        (Splice::new(2, 0, "x"), "surrogate pair"),
        (Splice::new(1, 1, ""), "surrogate pair"),
        (Splice::new(11, 0, "x"), "out of range"),
        (Splice::new(1, usize::MAX, ""), "out of range"),
    ] {
        let error = utf16.edit(None, &[Splice::new(0, 0, ""), splice]).unwrap_err();
        assert!(error.kind() == "out_of_range" && error.to_string().contains(cause), "{error}");
    }
    assert_eq!(content(&space), "a🎉🎉|e\u{301}|日");
}

#[test]
fn replacing_a_text_changes_only_what_differs() {
    let (_fleet, [a, b]) = Fleet::of();
    splice(&a, 0, 0, "one two three four");
    sync(&[&a, &b]);
    let before = body(&a).read().unwrap().version;
    edit(&a, |tx| tx.set_text("notes", "1", "body", "1 two three four!"));
    let touched = body(&a).changes_since(&before).unwrap().splices.into_iter().map(|it| it.delete + it.text.len());
    assert_eq!(touched.sum::<usize>(), "one1!".len());
    edit(&b, |tx| tx.set_text("notes", "1", "body", "one two and three four"));
    sync(&[&a, &b]);
    assert_eq!(content(&a), "1 two and three four!");
}

#[test]
fn an_edit_lands_where_the_editor_showed_it_whatever_arrived_since() {
    let (fleet, [a, b]) = Fleet::of();
    a.put("notes", "1", &json!({"body": "cat dog"})).unwrap();
    sync(&[&a, &b]);
    let shown = body(&a).read().unwrap().version;
    splice(&b, 0, 0, "the ");
    sync(&[&a, &b]);
    let shown = body(&a).edit(Some(&shown), &[Splice::new(3, 0, "s")]).unwrap().to_string();
    a.store().close();

    let a = fleet.open("0");
    let shown = body(&a).replace(&shown.parse().unwrap(), "cats dogs").unwrap();
    assert_eq!((body(&a).content_at(&shown).unwrap(), content(&a)), ("cats dogs".into(), "the cats dogs".into()));
    assert_eq!(body(&a).changes_since(&shown).unwrap().splices, [Splice::new(0, 0, "the ")]);
    assert_eq!(body(&alone()).edit(Some(&shown), &[Splice::new(0, 0, "x")]).unwrap_err().kind(), "invalid_input");
}

#[test]
fn cursors_stay_in_place_on_every_device() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("notes", "1", &json!({"body": "🦀 one two"})).unwrap();
    sync(&[&a, &b]);
    let mut editor = body(&a).in_units(TextUnit::Utf16).editor().unwrap();
    let cursors = [0, 5, 6, 10].map(|position| editor.cursor(position).unwrap());
    splice(&b, 0, 0, "🎉");
    splice(&b, 4, 1, "");
    sync(&[&a, &b]);
    assert_eq!(cursors.each_ref().map(|cursor| editor.position(cursor).unwrap()), [0, 5, 6, 10]);
    editor.refresh().unwrap();
    assert_eq!(editor.content(), "🎉🦀 oe two");
    assert_eq!(cursors.each_ref().map(|cursor| editor.position(cursor).unwrap()), [0, 6, 7, 11]);
    let elsewhere = body(&b).editor().unwrap();
    assert_eq!(elsewhere.position(&cursors[3].to_string().parse().unwrap()), Ok(9));
}

#[test]
fn an_editor_follows_a_text_that_is_overwritten_or_made_anew() {
    let space = alone();
    let (mut editor, mut watch) = (body(&space).editor().unwrap(), body(&space).watch());
    editor.splice(0, 0, "first").unwrap();
    edit(&space, |tx| tx.unset("notes", "1", "body")?.splice("notes", "1", "body", 0, 0, "second"));
    editor.refresh().unwrap();
    assert_eq!(editor.content(), "second");
    edit(&space, |tx| tx.delete("notes", "1")?.splice("notes", "1", "body", 0, 0, "third"));
    editor.refresh().unwrap();
    editor.splice(5, 0, "!").unwrap();
    until(&mut watch, |text| text.content == "third!");
}

#[test]
fn views_that_apply_only_their_own_keys_and_patches_end_equal_to_the_text() {
    for seed in 0..4 {
        let mut random = StdRng::seed_from_u64(seed);
        let (_fleet, [a, b]) = Fleet::of();
        let mut editors = [&a, &a, &b].map(|space| (body(space).in_units(TextUnit::Utf16).editor().unwrap(), vec![]));
        let show = |view: &mut Vec<u16>, splices: Vec<Splice>| {
            splices.iter().for_each(|it| drop(view.splice(it.at..it.at + it.delete, it.text.encode_utf16())));
        };
        for _ in 0..150 {
            let (editor, view) = &mut editors[random.random_range(0..3)];
            match random.random_range(0..10) {
                0 => exchange(&[&a, &b]),
                1 | 2 => show(view, editor.refresh().unwrap()),
                _ => {
                    let widths: Vec<usize> = editor.content().chars().map(char::len_utf16).collect();
                    let start = random.random_range(0..=widths.len());
                    let end = widths.len().min(start + random.random_range(0..3));
                    let text = ["", "a", "🦀", "e\u{301}日"][random.random_range(0..4)];
                    let key = Splice::new(widths[..start].iter().sum(), widths[start..end].iter().sum(), text);
                    editor.splice(key.at, key.delete, text).unwrap();
                    show(view, vec![key]);
                }
            }
        }
        exchange(&[&a, &b]);
        for (editor, view) in &mut editors {
            show(view, editor.refresh().unwrap());
            assert_eq!(String::from_utf16(view).unwrap(), content(&a), "seed {seed}");
        }
        a.store().check().unwrap();
    }
}

#[test]
fn a_text_is_no_counter_or_set_even_in_the_transaction_that_starts_it() {
    let outcome = crate::alone().transact(|tx| {
        let add = tx.splice("c", "r", "a", 0, 0, "x")?.add("c", "r", "a", 1).map(drop);
        let insert = tx.splice("c", "r", "b", 0, 0, "x")?.insert("c", "r", "b", &1).map(drop);
        let remove = tx.splice("c", "r", "c", 0, 0, "x")?.remove("c", "r", "c", &1).map(drop);
        assert_eq!([add, insert, remove].map(|outcome| outcome.unwrap_err().kind()), ["wrong_kind"; 3]);
        Ok(())
    });
    outcome.unwrap();
}
