use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use triplicate::{Bytes, Collection, ConflictKind, Error, Result, Side, Space, Transaction, limits};
use triplicate_tests::{Fleet, exchange, sync};

use crate::{alone, conflicts, edit, record};

#[test]
fn every_kind_of_value_comes_back_exactly() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct All {
        nothing: Option<i64>,
        yes: bool,
        extremes: (i64, i64),
        floats: Vec<f64>,
        text: String,
        bytes: Bytes,
        nested: Value,
    }
    let all = All {
        nothing: None,
        yes: true,
        extremes: (i64::MIN, i64::MAX),
        floats: vec![0.1, 1.0, -2.5e-300, f64::MAX],
        text: "\"quoted\" \\ \0 \n 日本語 🦀".into(),
        bytes: Bytes(vec![0, 255, 7]),
        nested: json!({"a": [1, {"b": null}]}),
    };
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &all).unwrap();
    sync(&[&a, &b]);
    assert_eq!(b.get("c", "r").unwrap(), Some(all));
    assert_eq!(record(&b)["bytes"], json!({"$bytes": "AP8H"}));
    b.store().check().unwrap();
}

#[test]
fn a_transaction_reads_its_own_writes_and_commits_whole_or_not_at_all() {
    let space = alone();
    let outcome = space.transact(|tx| {
        tx.put("c", "r", &json!({"n": 5, "tags": ["a"], "body": "hi"}))?.add("c", "r", "n", 2)?;
        tx.insert("c", "r", "tags", "b")?.remove("c", "r", "tags", "a")?.splice("c", "r", "body", 2, 0, "!")?;
        assert_eq!(tx.get("c", "r")?, Some(json!({"n": 7, "tags": ["b"], "body": "hi!"})));
        assert_eq!(tx.query("select data ->> 'body' from c", ())?.parse::<String>()?, ["hi!"]);
        Err(Error::Aborted("changed my mind".into()))
    });
    assert_eq!(outcome, Err(Error::Aborted("changed my mind".into())));
    assert_eq!((record(&space), space.log().unwrap().len()), (Value::Null, 0));
    edit(&space, |tx| tx.splice("c", "r", "body", 0, 0, "fresh"));
    assert_eq!(record(&space), json!({"body": "fresh"}));
    space.store().check().unwrap();
}

#[test]
fn the_later_value_shows_and_the_other_is_a_conflict_until_resolved() {
    let (_fleet, [a, b]) = Fleet::of();
    let first = a.put("c", "r", &json!({"title": "A", "same": 1})).unwrap();
    // Two commits, so that its stamp is the later whatever the clock's resolution.
    (0..2).for_each(|_| drop(b.put("c", "r", &json!({"title": "B", "same": 1})).unwrap()));
    sync(&[&a, &b]);
    assert_eq!(record(&a)["title"], "B");
    let [conflict] = &a.conflicts().unwrap()[..] else { panic!("one conflict") };
    assert_eq!(
        (&conflict.other, conflict.operation, conflict.device),
        (&Some(json!("A")), Some(first.id), Some(a.store().device()))
    );
    assert_eq!(a.last_edit("c", "r").unwrap().unwrap().edited_by, b.store().device());
    b.resolve(&conflict.id, Side::Other).unwrap();
    sync(&[&a, &b]);
    assert_eq!((record(&a)["title"].clone(), conflicts(&a)), (json!("A"), vec![]));
    assert_eq!(a.resolve(&conflict.id, Side::Shown).unwrap_err().kind(), "not_found");
}

#[test]
fn counters_sum_and_saturate_alike_in_any_order() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"n": 10})).unwrap();
    sync(&[&a, &b]);
    edit(&a, |tx| tx.add("c", "r", "n", 1)?.add("c", "r", "big", i64::MAX));
    edit(&b, |tx| tx.add("c", "r", "n", 2)?.add("c", "r", "big", i64::MAX));
    sync(&[&a, &b]);
    assert_eq!((record(&a), conflicts(&a)), (json!({"n": 13, "big": i64::MAX}), vec![]));
    edit(&a, |tx| {
        tx.add("c", "r", "big", -i64::MAX)?.add("c", "r", "big", -5)?.unset("c", "r", "n")?.add("c", "r", "n", 4)
    });
    assert_eq!(record(&a), json!({"n": 4, "big": i64::MAX - 5}));
}

#[test]
fn a_removal_takes_away_only_the_insertions_it_saw() {
    let (_fleet, [a, b]) = Fleet::of();
    edit(&a, |tx| tx.insert("c", "r", "s", "kept")?.insert("c", "r", "s", "gone"));
    sync(&[&a, &b]);
    edit(&a, |tx| tx.remove("c", "r", "s", "kept")?.remove("c", "r", "s", "gone"));
    assert_eq!(record(&a), json!({"s": []}));
    edit(&b, |tx| tx.insert("c", "r", "s", "kept"));
    sync(&[&a, &b]);
    assert_eq!(record(&a), json!({"s": ["kept"]}));
}

#[test]
fn an_element_removed_from_a_plain_array_stays_removed_when_another_device_converts_it_too() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"s": ["x", "y"]})).unwrap();
    sync(&[&a, &b]);
    edit(&a, |tx| tx.remove("c", "r", "s", "x"));
    edit(&b, |tx| tx.insert("c", "r", "s", "z"));
    sync(&[&a, &b]);
    assert_eq!(record(&a), json!({"s": ["y", "z"]}));
}

#[test]
fn one_field_used_as_two_kinds_converges_with_a_conflict() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"f": "plain"})).unwrap();
    edit(&b, |tx| tx.add("c", "r", "f", 3));
    sync(&[&a, &b]);
    assert_eq!((record(&a), conflicts(&a)), (json!({"f": 3}), vec![(ConflictKind::Kind, json!("plain"))]));
    assert_eq!(a.transact(|tx| tx.splice("c", "r", "f", 0, 0, "x").map(drop)).unwrap_err().kind(), "wrong_kind");
    a.resolve(&a.conflicts().unwrap()[0].id, Side::Shown).unwrap();
    edit(&b, |tx| tx.add("c", "r", "f", 1));
    sync(&[&a, &b]);
    assert_eq!((record(&a), conflicts(&a)), (json!({"f": 4}), vec![]));
}

#[test]
fn putting_back_what_was_read_does_not_disturb_others_edits() {
    let (_fleet, [a, b]) = Fleet::of();
    edit(&a, |tx| tx.add("c", "r", "n", 1)?.insert("c", "r", "s", &1)?.splice("c", "r", "t", 0, 0, "one two"));
    sync(&[&a, &b]);
    let mut read = record(&a);
    read["t"] = json!("one two three");
    a.put("c", "r", &read).unwrap();
    edit(&b, |tx| tx.add("c", "r", "n", 1)?.insert("c", "r", "s", &2)?.splice("c", "r", "t", 0, 0, "zero "));
    sync(&[&a, &b]);
    assert_eq!((record(&a), conflicts(&a)), (json!({"n": 2, "s": [1, 2], "t": "zero one two three"}), vec![]));
}

#[test]
fn putting_back_values_that_were_read_hides_no_change_of_them() {
    for uniquifier in [None, Some("order:1")] {
        let (_fleet, [a, b]) = Fleet::of();
        let first =
            json!({"title": "old", "gone": 1, "n": 1, "tags": ["x"], "body": "hi", "to": {"a": null}, "done": false});
        edit(&a, |tx| {
            uniquifier.map(|uniquifier| tx.uniquifier(uniquifier)).transpose()?;
            tx.put("c", "r", &first)
        });
        sync(&[&a, &b]);
        edit(&a, |tx| {
            tx.put("c", "r", &json!({"title": "new", "to": {"a": 1}}))?.unset("c", "r", "gone")?;
            tx.add("c", "r", "n", 1)?.insert("c", "r", "tags", "y")?.splice("c", "r", "body", 2, 0, "!")
        });
        let mut read = record(&b);
        read["done"] = json!(true);
        // Twice, so that its stamp is the later whatever the clock's resolution.
        (0..2).for_each(|_| drop(b.put("c", "r", &read).unwrap()));
        sync(&[&a, &b]);
        let merged = json!({"title": "new", "n": 2, "tags": ["x", "y"], "body": "hi!", "to": {"a": 1}, "done": true});
        assert_eq!((record(&a), conflicts(&a)), (merged, vec![]));
    }
}

#[test]
fn putting_the_value_that_shows_ends_its_conflict_and_hides_no_later_change() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"title": "A"})).unwrap();
    b.put("c", "r", &json!({"title": "B"})).unwrap();
    sync(&[&a, &b]);
    a.put("c", "r", &json!({"title": "third"})).unwrap();
    (0..2).for_each(|_| drop(b.put("c", "r", &record(&b)).unwrap()));
    assert_eq!(conflicts(&b), []);
    sync(&[&a, &b]);
    assert_eq!((record(&b), conflicts(&b)), (json!({"title": "third"}), vec![]));
}

#[test]
fn a_value_is_asserted_again_by_unsetting_it_first() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"open": false})).unwrap();
    sync(&[&a, &b]);
    a.put("c", "r", &json!({"open": true})).unwrap();
    (0..2).for_each(|_| edit(&b, |tx| tx.unset("c", "r", "open")?.put("c", "r", &json!({"open": false}))));
    sync(&[&a, &b]);
    assert_eq!((record(&a), conflicts(&a)), (json!({"open": false}), vec![(ConflictKind::Value, json!(true))]));
}

#[test]
fn a_transaction_can_read_the_last_commit_through_another_handle_on_a_file_and_in_memory() {
    let (_fleet, [on_file]) = Fleet::of();
    for space in [on_file, alone()] {
        space.store().declare(&Collection::new("c").search(["t"])).unwrap();
        space.put("c", "r", &json!({"t": "before"})).unwrap();
        let other = space.store().space(space.id()).unwrap();
        edit(&space, |tx| {
            tx.put("c", "r", &json!({"t": "after"}))?;
            assert_eq!(tx.query("select data ->> 't' from c", ())?.parse::<String>()?, ["after"]);
            assert_eq!(other.get("c", "r")?, Some(json!({"t": "before"})));
            assert_eq!(other.query("select data ->> 't' from c", ())?.parse::<String>()?, ["before"]);
            assert_eq!(other.text("c", "r", "t")?.read()?.content, "before");
            assert_eq!((other.search("c", "before", 5)?.len(), other.log()?.len()), (1, 1));
            assert_eq!((other.status()?.pending, other.members()?.len()), (1, 1));
            assert_eq!(other.query("select nothing from c", ()).unwrap_err().kind(), "sql");
            assert_eq!(other.delete("c", "r"), Err(Error::Reentrant));
            tx.add("c", "r", "n", 1)
        });
        assert_eq!(record(&other), json!({"t": "after", "n": 1}));
    }
}

#[test]
fn a_deleted_record_stays_deleted_and_restores_whole_with_the_concurrent_edit() {
    let (_fleet, [a, b]) = Fleet::of();
    edit(&a, |tx| tx.put("c", "r", &json!({"title": "T"}))?.add("c", "r", "n", 1)?.splice("c", "r", "t", 0, 0, "text"));
    sync(&[&a, &b]);
    a.delete("c", "r").unwrap();
    assert_eq!(conflicts(&a), []);
    edit(&b, |tx| tx.splice("c", "r", "t", 4, 0, "!"));
    sync(&[&a, &b]);
    assert_eq!((record(&b), conflicts(&b)), (Value::Null, vec![(ConflictKind::Deleted, json!("text!"))]));
    assert_eq!(b.deleted("c").unwrap()[0].data["title"], "T");
    edit(&b, |tx| tx.unset("c", "r", "title")?.remove("c", "r", "s", &1));
    assert_eq!(record(&b), Value::Null);
    b.restore("c", "r").unwrap();
    sync(&[&a, &b]);
    assert_eq!((record(&a), conflicts(&a)), (json!({"title": "T", "n": 1, "t": "text!"}), vec![]));
    assert_eq!(a.deleted("c").unwrap(), []);
}

#[test]
fn two_devices_that_recreate_a_record_merge_and_late_edits_stay_out() {
    let (_fleet, [a, b, late]) = Fleet::of();
    a.put("c", "r", &json!({"old": 1})).unwrap();
    sync(&[&a, &b, &late]);
    a.delete("c", "r").unwrap();
    exchange(&[&a, &b]);
    a.put("c", "r", &json!({"a": 1})).unwrap();
    b.put("c", "r", &json!({"b": 1})).unwrap();
    late.put("c", "r", &json!({"old": 2})).unwrap();
    sync(&[&a, &b, &late]);
    assert_eq!((record(&a), conflicts(&a)), (json!({"a": 1, "b": 1}), vec![(ConflictKind::Deleted, json!(2))]));
    a.resolve(&a.conflicts().unwrap()[0].id, Side::Other).unwrap();
    assert_eq!((record(&a), conflicts(&a)), (json!({"a": 1, "b": 1, "old": 2}), vec![]));
    a.store().check().unwrap();
}

#[test]
fn duplicates_count_once_and_the_loser_is_withdrawn_whole() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({"status": "new"})).unwrap();
    sync(&[&a, &b]);
    let clear = |space: &Space, branch: &str| {
        space.transact(|tx| {
            tx.uniquifier("check:1")?
                .add("c", "r", "n", 5)?
                .put("by", branch, &json!({}))?
                .put("c", "r", &json!({branch: true}))
                .map(drop)
        })
    };
    let first = clear(&a, "a").unwrap();
    b.put("other", "later", &json!({})).unwrap();
    clear(&b, "b").unwrap();
    sync(&[&a, &b]);
    assert_eq!(record(&b), json!({"status": "new", "n": 5, "a": true}));
    assert_eq!(b.query("select id from \"by\"", ()).unwrap().parse::<String>().unwrap(), ["a"]);
    assert_eq!(b.log().unwrap().iter().filter(|operation| operation.duplicate).count(), 1);
    let retry = clear(&a, "a").unwrap();
    assert_eq!((retry.id, retry.duplicate, a.status().unwrap().pending), (first.id, true, 0));
    let Err(Error::UniquifierMismatch { uniquifier, first: earlier, .. }) = clear(&a, "c") else {
        panic!("no mismatch")
    };
    assert_eq!((uniquifier.as_str(), earlier), ("check:1", first.id));
    b.store().check().unwrap();
}

#[test]
fn an_item_removed_after_a_losing_duplicate_does_not_return_with_the_winner() {
    let (_fleet, [a, b]) = Fleet::of();
    b.put("other", "later", &json!({})).unwrap();
    for space in [&a, &b] {
        edit(space, |tx| tx.uniquifier("click:1")?.insert("c", "r", "cart", "book"));
    }
    edit(&b, |tx| tx.remove("c", "r", "cart", "book"));
    sync(&[&a, &b]);
    assert_eq!(record(&a), json!({"cart": []}));
}

#[test]
fn a_removed_item_does_not_return_when_its_second_insertion_is_withdrawn() {
    let (_fleet, [a, b]) = Fleet::of();
    edit(&a, |tx| tx.uniquifier("click:1")?.insert("c", "r", "cart", "book"));
    edit(&b, |tx| tx.insert("c", "r", "cart", "book"));
    edit(&b, |tx| tx.uniquifier("click:1")?.insert("c", "r", "cart", "book"));
    edit(&b, |tx| tx.remove("c", "r", "cart", "book"));
    sync(&[&a, &b]);
    assert_eq!(record(&a), json!({"cart": []}));
}

#[test]
fn bad_input_is_refused_by_name_and_changes_nothing() {
    let space = alone();
    let deep = |levels: usize| (0..levels).fold(json!(1), |inner, _| json!([inner]));
    let put = |collection: &str, id: &str, fields: Value| space.put(collection, id, &fields).unwrap_err().to_string();
    let refusals = [
        (space.put("c", "r", &std::collections::BTreeMap::from([("x", f64::NAN)])).unwrap_err().to_string(), "NaN"),
        (put("c", "r", json!({"x": u64::MAX})), "64 signed bits"),
        (put("c", "r", json!([1])), "struct or a map"),
        (put("c", "r", json!({"x": deep(limits::JSON_DEPTH + 1)})), "limit of 64 levels"),
        (put("c", "r", json!({"x": "x".repeat(limits::OPERATION_BYTES)})), "an operation is over the limit"),
        (put("c", "r", json!({"x".repeat(256): 1})), "a field name is over the limit of 255"),
        (put(&"c".repeat(256), "r", json!({})), "a collection name is over the limit of 255"),
        (put("c", &"r".repeat(1025), json!({})), "a record id is over the limit of 1024"),
        (put("", "r", json!({})), "cannot be empty"),
        (put("Triplicate_log", "r", json!({})), "reserved"),
    ];
    for (refusal, cause) in refusals {
        assert!(refusal.contains(cause), "{refusal}");
    }
    let refuse = |build: &dyn Fn(&mut Transaction<'_>) -> Result<()>| space.transact(build).unwrap_err().kind();
    assert_eq!(refuse(&|tx| tx.splice("c", "r", "t", 1, 0, "x").map(drop)), "out_of_range");
    assert_eq!(
        refuse(&|tx| tx.splice("c", "r", "t", 0, 0, &"x".repeat(limits::TEXT_BYTES + 1)).map(drop)),
        "limit_exceeded"
    );
    assert_eq!(refuse(&|tx| tx.uniquifier("u")?.splice("c", "r", "t", 0, 0, "x").map(drop)), "invalid_input");
    assert_eq!(refuse(&|tx| tx.add("c", "r", "n", 1)?.uniquifier("u").map(drop)), "invalid_input");
    assert_eq!(refuse(&|_| space.put("c", "r", &json!({})).map(drop)), "reentrant");
    assert_eq!(refuse(&|tx| tx.add("c", "r", "n", 1).map(|_| panic!("the app's bug"))), "internal");
    assert_eq!(space.digest().unwrap(), alone().digest().unwrap());
    space.put("c", "r", &json!({"x": deep(limits::JSON_DEPTH)})).unwrap();
    space.store().check().unwrap();
}

#[test]
fn nothing_is_stored_of_a_transaction_that_sqlite_ended_early() {
    let space = triplicate::Store::in_memory().unwrap().create_space(None).unwrap();
    let mut draft = triplicate::internals::begin(&space).unwrap();
    draft.read(|connection, _| Ok(connection.execute_batch("rollback")?)).unwrap();
    let (draft, built) = draft.build(|tx| tx.add("c", "1", "n", 1).map(drop));
    let outcome = draft.commit(built);
    assert!(matches!(outcome, Err(Error::Io(_))), "{outcome:?}");
    assert_eq!((space.log().unwrap().len(), space.status().unwrap().pending), (0, 0));
    space.transact(|tx| tx.add("c", "1", "n", 1).map(drop)).unwrap();
    assert_eq!(space.get("c", "1").unwrap(), Some(serde_json::json!({"n": 1})));
}
