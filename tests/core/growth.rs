//! What keeps costs flat as a store grows. The benchmark's `growth` row measures the costs themselves.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde_json::json;
use triplicate::{OperationId, Space};
use triplicate_tests::{Fleet, simulation};

use crate::alone;

#[test]
fn a_live_query_sleeps_through_commits_to_other_spaces() {
    let space = alone();
    let other = space.store().create_space(None).unwrap();
    let sql = "select random(), (select count(*) from c)";
    let mut watches = [space.watch(sql, ()).unwrap(), space.store().watch(sql, ()).unwrap()];
    let mut have_run = || watches.each_mut().map(|it| it.changed_within(Duration::ZERO).wait().unwrap().is_some());
    assert_eq!(have_run(), [true, true]);
    other.put("c", "r", &json!({})).unwrap();
    assert_eq!(have_run(), [false, true]);
    space.put("c", "r", &json!({})).unwrap();
    assert_eq!(have_run(), [true, true]);
}

#[test]
fn a_feed_finds_its_operations_between_other_spaces() {
    let first = alone();
    let spaces = [first.clone(), first.store().create_space(None).unwrap(), first.store().create_space(None).unwrap()];
    let mut committed: [Vec<OperationId>; 3] = Default::default();
    for (step, index) in [0, 0, 1, 0, 1, 1, 1, 2, 0, 2, 2, 1].into_iter().enumerate() {
        committed[index].push(spaces[index].put("c", "r", &json!({"step": step})).unwrap().id);
    }
    let drain = |space: &Space, name: &str| {
        let feed = space.feed(name).unwrap();
        let items = std::iter::from_fn(|| feed.peek().unwrap().inspect(|item| feed.acknowledge(item).unwrap()));
        items.map(|item| item.operation.unwrap().id).collect::<Vec<_>>()
    };
    assert_eq!(spaces.each_ref().map(|space| drain(space, "before")), committed);
    first.store().rebuild().unwrap();
    assert_eq!(spaces.each_ref().map(|space| drain(space, "after")), committed);
}

#[test]
fn ids_count_up_within_a_run_in_each_space() {
    let space = alone();
    let other = space.store().create_space(None).unwrap();
    let random_bits = |space: &Space| {
        let id = space.put("c", "r", &json!({})).unwrap().id.to_string();
        let digit = |letter| "0123456789ABCDEFGHJKMNPQRSTVWXYZ".find(letter).unwrap() as u128;
        id[10..].chars().fold(0, |bits, letter| bits << 5 | digit(letter))
    };
    let [first, elsewhere, second, third] = [&space, &other, &space, &space].map(random_bits);
    assert_eq!([second, third], [first + 1, first + 2]);
    assert!(elsewhere.abs_diff(first) > 1 << 16);
}

#[test]
fn a_check_finishes_while_a_transaction_holds_the_writer() {
    let (_fleet, [space]) = Fleet::of();
    space.put("c", "before", &json!({})).unwrap();
    let is_checked = AtomicBool::new(false);
    space
        .transact(|tx| {
            tx.put("c", "during", &json!({}))?;
            std::thread::scope(|scope| {
                scope.spawn(|| is_checked.store(space.store().check().is_ok(), Ordering::SeqCst));
            });
            Ok(())
        })
        .unwrap();
    assert!(is_checked.into_inner());
}

#[test]
fn a_listing_goes_straight_to_the_live_records() {
    let space = alone();
    let plan = space.query("explain query plan select id from c order by id", ()).unwrap().to_json();
    assert!(json!(plan).to_string().contains("(status=? AND collection=?)"), "{plan:?}");
}

#[test]
fn a_projection_of_another_version_is_rebuilt_on_opening_and_a_newer_one_is_refused() {
    let (fleet, [space]) = Fleet::of();
    space.put("c", "r", &json!({"n": 1})).unwrap();
    let (digest, sql) = (space.digest().unwrap(), "update triplicate__versions set projection = projection");
    let earlier = format!("{sql} - 1; drop table triplicate__records; create table triplicate__since_dropped (x)");
    simulation::database(space.store(), |file| file.execute_batch(&earlier).unwrap()).unwrap();
    space.store().close();

    let space = fleet.open("0");
    assert_eq!(space.digest().unwrap(), digest);
    space.store().close();
    let file = rusqlite::Connection::open(fleet.path("0")).unwrap();
    assert!(!file.table_exists(None, "triplicate__since_dropped").unwrap());
    file.execute_batch(&format!("{sql} + 1")).unwrap();
    assert_eq!(Fleet::options().open(fleet.path("0")).unwrap_err().kind(), "needs_upgrade");
}
