//! What a trim must not change.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde_json::{Value, json};
use triplicate::{Error, PoolSettings, Retention, Role, Side, Space, TrimOptions, Verdict};
use triplicate_tests::{PATIENCE, sync};

use crate::support::*;

/// Leaves something in each of the things that [`state`] reads.
pub fn trade(all @ [admin, near, away]: [&Space; 3]) {
    commit(admin, |tx| tx.pool("books", PoolSettings::new().guess_up_to(9))?.give("books", 5));
    admin.put("notes", "1", &json!({"title": "first", "tags": ["a"], "home": {"n": 0}})).unwrap();
    confirm(admin, |tx| tx.book("A1", "ada")?.hold("A2", "bob", Duration::from_secs(3600)));
    for round in ["march", "april"] {
        sync(&all);
        for (n, device) in (0..).zip(all) {
            let label = format!("{round} {n}");
            commit(device, |tx| {
                tx.update("notes", "1", &json!({"title": label}))?.insert("notes", "1", "tags", &label)
            });
            commit(device, |tx| tx.set("notes", "1", &json!(["home", "n"]), &n)?.remove("notes", "1", "tags", "a"));
            commit(device, |tx| {
                tx.list_insert("notes", "1", "list", &label, None)?.splice("notes", "1", "body", 0, 0, &label)
            });
            commit(device, |tx| tx.name("sell")?.args(&label)?.take("books", 2)?.add("stats", "all", "n", 1));
            commit(device, |tx| tx.uniquifier(round)?.name("open")?.add("days", round, "n", 1 + n));
            device.put("gone", &label, &json!({"n": n})).unwrap();
            device.delete("gone", &label).unwrap();
        }
        sync(&all);
        commit(near, |tx| tx.list_move("notes", "1", "list", 0, 2)?.list_remove("notes", "1", "list", 1));
        away.settle(away.apologies().unwrap()[0].id, Verdict::Void).unwrap();
        sync(&all);
        confirm(admin, |tx| tx.give("books", 5)?.allot("books", id(near), 1));
        confirm(admin, |tx| tx.close("books", round));
    }
    sync(&all);
}

pub fn state(space: &Space) -> Value {
    let mut apologies = space.all_apologies().unwrap();
    apologies.sort_by_key(|apology| apology.id);
    let mut named = space.log().unwrap();
    named.retain(|operation| operation.name.is_some());
    named.sort_by_key(|operation| operation.id);
    let pool = space.pool("books").unwrap();
    json!({
        "digest": space.digest().unwrap(),
        "note": get(space, "notes", "1"),
        "last edit": space.last_edit("notes", "1").unwrap(),
        "pool": [pool.balance, pool.allotted, pool.owed],
        "statements": space.statements("books").unwrap(),
        "apologies": apologies,
        "seats": (["A1", "A2"].map(|seat| space.seat(seat).unwrap())),
        "conflicts": space.conflicts().unwrap(),
        "deleted": space.deleted("gone").unwrap(),
        "named": named,
    })
}

#[track_caller]
pub fn assert_state(space: &Space, expected: &Value) {
    for (part, value) in state(space).as_object().unwrap() {
        assert!(value.as_array().is_none_or(|it| !it.is_empty()), "no {part}");
        assert_eq!(*value, expected[part], "{part}");
    }
}

#[test]
fn the_state_is_the_same_for_the_trimmer_a_checker_an_absentee_and_a_newcomer() {
    let host = Host::start();
    let (admin, [near, away]) = host.space([Role::Writer; 2]);
    trade([&admin, &near, &away]);
    write(&admin, "unseen");
    sync(&[&admin, &near]);
    let before = state(&admin);
    for _ in 0..2 {
        trim(&admin);
        assert_eq!(history(&host), 0);
        let all = [&admin, &near, &away, &join(&host, &admin)];
        settle(&all);
        all.iter().for_each(|device| assert_state(device, &before));
        assert!(all.iter().all(|device| set_aside(device).is_empty()));
    }
    assert_eq!(near.pool("books").unwrap().share, 2);
}

#[test]
fn a_newcomer_can_resolve_restore_settle_and_edit_what_it_has_only_from_a_snapshot() {
    let host = Host::start();
    let (admin, [near, away]) = host.space([Role::Writer; 2]);
    trade([&admin, &near, &away]);
    trim(&admin);
    let new = join(&host, &admin);
    while let Some(conflict) = new.conflicts().unwrap().pop() {
        new.resolve(&conflict.id, Side::Shown).unwrap();
    }
    new.apologies().unwrap().iter().for_each(|apology| _ = new.settle(apology.id, Verdict::Void).unwrap());
    new.restore("gone", "march 2").unwrap();
    commit(&new, |tx| tx.remove("notes", "1", "tags", "march 0")?.list_move("notes", "1", "list", 0, 1));
    commit(&new, |tx| tx.splice("notes", "1", "body", 1, 9, "é")?.release("A1", "ada"));
    settle(&[&new, &admin, &near, &away]);
    assert_eq!(state(&away), state(&new));
    assert_eq!((away.conflicts().unwrap(), get(&away, "gone", "march 2")), (vec![], json!({"n": 2})));
}

#[test]
fn a_used_uniquifier_stays_used_even_past_the_retention() {
    let host = Host::start();
    let (admin, [till]) = host.space([Role::Writer]);
    let (till, _) = with_slow_clock(&till, 9 * DAY_MS);
    let pay = |space: &Space, by| {
        try_commit(space, |tx| tx.uniquifier("u")?.name("pay")?.args(&7)?.add("stats", "all", "n", by))
    };
    let draw = |space: &Space, name, by| {
        try_commit(space, |tx| tx.once("o")?.name(name)?.args(&7)?.add("stats", "all", "n", by))
    };
    let first = [pay(&till, 1), draw(&till, "draw", 10)].map(|receipt| receipt.unwrap().id);
    sync(&[&till, &admin]);
    for retention in [Retention::Forever, Retention::Days(1)] {
        admin.retain(retention).unwrap();
        trim(&admin);
        for device in [&admin, &till, &join(&host, &admin)] {
            try_sync(device).unwrap();
            let again = [pay(device, 1), draw(device, "draw", 20)].map(Result::unwrap);
            assert_eq!(again.map(|receipt| (receipt.id, receipt.duplicate)), first.map(|id| (id, true)));
            assert!(matches!(pay(device, 2), Err(Error::UniquifierMismatch { .. })));
            // Only the name and args can show that, for `once`.
            assert_eq!(draw(device, "other", 10).is_err(), retention == Retention::Forever);
            assert_eq!(counted(device), 11);
        }
    }
}

#[test]
fn a_uniquifier_stays_used_when_its_record_is_erased() {
    let host = Host::start();
    let (admin, []) = host.space([]);
    let enrol =
        |space: &Space| commit(space, |tx| tx.uniquifier("u")?.name("enrol")?.put("customers", "1", &json!({"n": 1})));
    let first = enrol(&admin).id;
    admin.erase("customers", "1").unwrap();
    trim(&admin);
    for device in [&admin, &join(&host, &admin)] {
        assert_eq!((enrol(device).id, get(device, "customers", "1")), (first, json!(null)));
    }
}

#[test]
fn a_late_duplicate_still_wins_and_the_loser_is_withdrawn() {
    let host = Host::start();
    let (admin, [away]) = host.space([Role::Writer]);
    admin.put("notes", "1", &json!({"title": "before"})).unwrap();
    sync(&[&admin, &away]);
    commit(&away, |tx| tx.uniquifier("u")?.add("stats", "all", "n", 1));
    count(&admin, 10);
    count(&admin, 10);
    commit(&admin, |tx| {
        tx.uniquifier("u")?.add("stats", "all", "n", 100)?.put("notes", "1", &json!({"title": "lost"}))
    });
    count(&admin, 10);
    trim(&admin);
    let all = [&away, &admin, &join(&host, &admin)];
    for _ in 0..2 {
        settle(&all);
        assert_eq!((counted(all[2]), get(all[2], "notes", "1")), (json!(31), json!({"title": "before"})));
        trim(&admin);
    }
}

#[test]
fn a_late_entry_lands_in_the_next_statement_and_can_overdraw() {
    let host = Host::start();
    let (admin, [away]) = host.space([Role::Writer]);
    commit(&admin, |tx| tx.pool("books", PoolSettings::new().guess_up_to(9))?.give("books", 5));
    sync(&[&admin, &away]);
    let late = commit(&away, |tx| tx.take("books", 4)).id;
    commit(&admin, |tx| tx.take("books", 3));
    confirm(&admin, |tx| tx.close("books", "march"));
    trim(&admin);
    let new = join(&host, &admin);
    settle(&[&away, &admin, &new]);
    confirm(&new, |tx| tx.close("books", "april"));
    let [march, april] = &new.statements("books").unwrap()[..] else { panic!("not two statements") };
    assert_eq!((march.closing, april.closing, april.entries[0].operation), (2, -2, late));
    assert_eq!((new.apologies().unwrap().len(), new.apologies().unwrap()), (1, away.apologies().unwrap()));
}

#[test]
fn undo_and_redo_reach_back_past_a_trim() {
    let host = Host::start();
    let (admin, [away]) = host.space([Role::Writer]);
    for (device, id) in [(&away, "a"), (&admin, "b")] {
        device.put("notes", id, &json!({"title": "first"})).unwrap();
        commit(device, |tx| tx.update("notes", id, &json!({"title": "second"}))?.add("notes", id, "n", 1));
        commit(device, |tx| tx.splice("notes", id, "body", 0, 0, "typed")?.list_insert("notes", id, "list", &1, None));
        try_sync(device).unwrap();
    }
    trim(&admin);
    for (device, id) in [(&away, "a"), (&admin, "b")] {
        try_sync(device).unwrap();
        let before = get(device, "notes", id);
        (0..2).for_each(|_| _ = device.undo().unwrap().unwrap());
        assert_eq!(get(device, "notes", id)["title"], "first");
        (0..2).for_each(|_| _ = device.redo().unwrap().unwrap());
        assert_eq!(get(device, "notes", id), before);
    }
    settle(&[&admin, &away]);
}

#[test]
fn names_last_as_long_as_the_retention_says() {
    let host = Host::start();
    let (admin, [till]) = host.space([Role::Writer]);
    let (till, behind) = with_slow_clock(&till, 9 * DAY_MS);
    commit(&till, |tx| tx.name("old")?.add("stats", "all", "n", 1));
    behind.store(0, Relaxed);
    commit(&till, |tx| tx.name("new")?.args(&7)?.add("stats", "all", "n", 1));
    sync(&[&till, &admin]);
    let (both, days) = (&["old", "new"][..], |days| Some(Retention::Days(days)));
    for (retention, names) in [(None, both), (Some(Retention::Forever), both), (days(10), both), (days(8), &["new"])] {
        retention.inspect(|it| admin.retain(*it).unwrap());
        trim(&admin);
        for device in [&admin, &till, &join(&host, &admin)] {
            try_sync(device).unwrap();
            assert_eq!(Vec::from_iter(device.log().unwrap().into_iter().filter_map(|it| it.name)), names);
            assert_eq!((device.retention().unwrap(), counted(device)), (retention, json!(2)));
        }
    }
}

#[test]
fn an_operation_that_was_trimmed_counts_as_uploaded() {
    let host = Host::start();
    let (admin, [till]) = host.space([Role::Writer]);
    let sent = [&till, &admin].map(|device| (device, count(device, 1).id));
    sync(&[&till, &admin]);
    admin.trim(TrimOptions::new()).wait().unwrap();
    for (device, operation) in sent {
        try_sync(device).unwrap();
        assert_eq!(device.operation(operation).unwrap(), None);
        device.uploaded(operation, PATIENCE).wait().unwrap();
    }
}
