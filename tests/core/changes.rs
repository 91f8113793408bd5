//! The feed of record changes.

use std::pin::Pin;
use std::task::{Context, Waker};

use serde_json::{Value, json};
use triplicate::{ChangeCursor, Error, PoolSettings, Role, Space};
use triplicate_tests::{Fleet, exchange, simulation, sync};

use crate::{alone, edit};

fn put(space: &Space, id: &str, n: i64) {
    space.put("notes", id, &json!({"n": n})).unwrap();
}

fn end(space: &Space) -> ChangeCursor {
    space.changes(None, usize::MAX).unwrap().cursor
}

/// Each id and its data, in order. It moves the cursor on, by way of its spelling.
fn news(space: &Space, cursor: &mut ChangeCursor) -> Value {
    let page = space.changes(Some(cursor), usize::MAX).unwrap();
    *cursor = page.cursor.to_string().parse().unwrap();
    page.changes.iter().map(|change| json!([change.id, change.parse::<Value>().unwrap()])).collect()
}

fn is_too_old(space: &Space, cursor: &ChangeCursor) -> bool {
    space.changes(Some(cursor), 1) == Err(Error::CursorTooOld)
}

#[test]
fn a_record_comes_once_as_it_now_is_and_only_if_it_differs() {
    let space = alone();
    let mut cursor = end(&space);
    [("a", 1), ("b", 1), ("a", 2)].into_iter().for_each(|(id, n)| put(&space, id, n));
    assert_eq!(news(&space, &mut cursor), json!([["b", {"n": 1}], ["a", {"n": 2}]]));
    put(&space, "a", 2);
    edit(&space, |tx| tx.pool("books", PoolSettings::new().floor(-1))?.give("books", 1));
    assert_eq!(news(&space, &mut cursor), json!([]));
    space.delete("notes", "a").unwrap();
    assert_eq!(news(&space, &mut cursor), json!([["a", null]]));
    space.restore("notes", "a").unwrap();
    edit(&space, |tx| tx.set_text("notes", "b", "body", "hi"));
    assert_eq!(news(&space, &mut cursor), json!([["a", {"n": 2}], ["b", {"body": "hi", "n": 1}]]));
    space.delete("notes", "b").unwrap();
    put(&space, "b", 3);
    assert_eq!(news(&space, &mut cursor), json!([["b", {"n": 3}]]));
}

#[test]
fn a_new_reader_gets_the_live_records_in_pages_and_what_changes_between_them() {
    let space = alone();
    ["a", "b", "c", "d"].into_iter().for_each(|id| put(&space, id, 1));
    end(&space);
    space.delete("notes", "d").unwrap();
    let first = space.changes(None, 2).unwrap();
    assert_eq!((first.changes.len(), first.has_more, &first.cursor), (2, true, &first.changes[1].cursor));
    space.delete("notes", "a").unwrap();
    let rest = json!([["b", {"n": 1}], ["c", {"n": 1}], ["a", null]]);
    assert_eq!(news(&space, &mut first.changes[0].cursor.clone()), rest);
    assert!(!space.changes(None, 2).unwrap().has_more);
    assert!(matches!(space.changes(None, 0), Err(Error::InvalidInput(_))));
}

#[test]
fn a_page_is_bounded_by_bytes_but_never_empty() {
    let space = alone();
    ["a", "b"].into_iter().for_each(|id| drop(space.put("notes", id, &json!({"x": "x".repeat(5 << 20)})).unwrap()));
    let page = space.changes(None, 100).unwrap();
    assert_eq!((page.changes.len(), page.has_more), (1, true));
}

#[test]
fn a_withdrawn_duplicate_and_a_late_arrival_are_changes() {
    let (_fleet, devices) = Fleet::of::<2>();
    let mut cursors = devices.each_ref().map(end);
    for (index, (space, cursor)) in devices.iter().zip(&mut cursors).enumerate() {
        edit(space, |tx| tx.uniquifier("order")?.put("notes", &index.to_string(), &json!({})));
        news(space, cursor);
    }
    exchange(&devices.each_ref());
    let loser = usize::from(devices[0].get::<Value>("notes", "0").unwrap().is_some());
    let mut expected = [json!([loser.to_string(), null]), json!([(1 - loser).to_string(), {}])];
    expected.rotate_left(loser);
    assert_eq!(news(&devices[loser], &mut cursors[loser]), json!(expected));
    assert_eq!(news(&devices[1 - loser], &mut cursors[1 - loser]), json!([]));
}

#[test]
fn a_rebuild_reports_only_what_it_makes_differ() {
    let space = alone();
    let mut cursor = end(&space);
    [("a", 1), ("a", 2), ("b", 1)].into_iter().for_each(|(id, n)| put(&space, id, n));
    news(&space, &mut cursor);
    space.store().check().unwrap();
    space.store().rebuild().unwrap();
    assert_eq!(news(&space, &mut cursor), json!([]));

    let lose_the_last_two = "delete from triplicate__outbox where seq > (select min(seq) from triplicate__outbox)";
    simulation::database(space.store(), |database| database.execute(lose_the_last_two, [])).unwrap().unwrap();
    space.store().rebuild().unwrap();
    assert_eq!(news(&space, &mut cursor), json!([["b", null], ["a", {"n": 1}]]));
}

#[test]
fn work_that_a_removal_takes_away_is_a_change() {
    let (fleet, [admin, removed]) = Fleet::of();
    put(&admin, "kept", 1);
    // A writer would vouch for the work instead.
    let witness = fleet.join(&admin, "witness", Role::Reader);
    put(&removed, "late", 1);
    simulation::deliver(&witness, &simulation::batches(&removed, usize::MAX).unwrap()).unwrap();
    let mut cursor = end(&witness);
    admin.remove(removed.store().device()).unwrap();
    sync(&[&admin, &witness]);
    assert_eq!(news(&witness, &mut cursor), json!([["late", null]]));
}

#[test]
fn a_refused_transaction_and_another_space_leave_nothing() {
    let space = alone();
    let other = space.store().create_space(None).unwrap();
    let mut cursor = end(&space);
    space.set_rule("none", "select id from notes").unwrap();
    assert!(matches!(space.put("notes", "a", &json!({})), Err(Error::BrokenRule { .. })));
    put(&other, "a", 1);
    space.store().rebuild().unwrap();
    assert_eq!(news(&space, &mut cursor), json!([]));
    let sql = "select count(*) from triplicate__changes";
    let rows = simulation::database(space.store(), |database| database.query_row(sql, [], |row| row.get::<_, i64>(0)));
    assert_eq!(rows.unwrap(), Ok(0));
}

#[test]
fn a_cursor_from_elsewhere_is_too_old_and_a_mistyped_one_is_invalid() {
    let (_fleet, [ours, theirs]) = Fleet::of();
    let (cursor, other) = (end(&ours), ours.store().create_space(None).unwrap());
    for space in [&theirs, &other] {
        assert!(is_too_old(space, &cursor));
        end(space);
        assert!(is_too_old(space, &cursor));
    }
    let text = cursor.to_string();
    assert_eq!(serde_json::from_value::<ChangeCursor>(json!(cursor)).unwrap(), cursor);
    for wrong in ["", "17", "é", &text[1..], &text[..text.len() - 8], &format!("1{}", &text[1..])] {
        assert!(matches!(wrong.parse::<ChangeCursor>(), Err(Error::InvalidInput(_))), "{wrong}");
    }
}

#[test]
fn a_cursor_from_before_a_space_was_forgotten_is_too_old() {
    let (_fleet, [admin, member]) = Fleet::of();
    let cursor = end(&member);
    member.forget(true).unwrap();
    let member = member.store().join(&admin.invite(Role::Writer).unwrap()).unwrap();
    end(&member);
    assert!(is_too_old(&member, &cursor));
}

#[test]
fn a_restored_store_refuses_cursors_from_after_its_backup_however_far_it_has_come() {
    let (fleet, [space]) = Fleet::of();
    ["a", "b"].into_iter().for_each(|id| put(&space, id, 1));
    let mut before = end(&space);
    space.store().back_up(fleet.path("backup")).unwrap();
    put(&space, "a", 2);
    // Its position is within the backup, but it has passed over where "a" is there.
    let (midway, after) = (space.changes(None, 1).unwrap().cursor, end(&space));
    space.store().close();
    Fleet::options().restore(fleet.path("backup"), fleet.path("0")).unwrap();
    let space = fleet.open("0");
    for n in 0..3 {
        assert!(is_too_old(&space, &midway) && is_too_old(&space, &after));
        put(&space, "c", n);
    }
    assert_eq!(news(&space, &mut before), json!([["c", {"n": 2}]]));
}

#[test]
fn an_opening_that_was_there_first_keeps_track_too_and_wakes_a_reader() {
    let (fleet, [writer]) = Fleet::of();
    put(&writer, "a", 1);
    let reader = fleet.open("0");
    let mut cursor = end(&reader);
    for (n, space) in (2..).zip([&writer, &reader, &writer]) {
        let mut next = reader.next_changes(Some(&cursor), 10);
        assert!(Pin::new(&mut next).poll(&mut Context::from_waker(Waker::noop())).is_pending());
        put(space, "a", n);
        assert_eq!(next.wait().unwrap().changes.len(), 1);
        assert_eq!(news(&writer, &mut cursor), json!([["a", {"n": n}]]));
    }
    let next = reader.next_changes(Some(&cursor), 10);
    reader.store().close();
    assert_eq!(next.wait(), Err(Error::Closed));
}
