//! Live queries over each built-in view.

use serde_json::{Value, json};
use triplicate::Basis::Guess;
use triplicate::{Space, Verdict};
use triplicate_tests::simulation;

use crate::support::*;

/// Checks that a live query, which had other rows before, shows `expected` once `change` is made.
#[track_caller]
fn assert_follows<T>(space: &Space, sql: &str, expected: Value, change: impl FnOnce() -> T) {
    let mut live = space.watch(sql, ()).unwrap().map(|rows| Ok(Value::from(rows.to_json())));
    assert_ne!(live.changed().wait().unwrap(), expected);
    change();
    reach(&mut live, expected);
}

#[test]
fn every_view_follows_what_another_device_does() {
    let world = World::new();
    let [here, there] = world.devices();
    here.store().resume().unwrap();
    there.store().resume().unwrap();
    let pools = "select pool, balance, available from triplicate_pools";
    assert_follows(&here, pools, json!([{"pool": POOL, "balance": 10, "available": 10}]), || stock_up(&there, 10));
    let shares = "select device, amount from triplicate_shares";
    assert_follows(&here, shares, json!([{"device": id(&here), "amount": 2}]), || allot(&there, &here, 2));
    let ledger = "select device, basis, amount, state from triplicate_ledger where kind = 'take'";
    let entry = |state| json!([{"device": id(&there), "basis": "guess", "amount": 8, "state": state}]);
    assert_follows(&here, ledger, entry("posted"), || take(&there, 8, Guess));
    assert_follows(&here, ledger, entry("owed"), || commit(&there, |tx| tx.write_off(POOL, 1)).unwrap());
    let apologies = "select kind, status, verdict from triplicate_apologies";
    let settled = json!([{"kind": "write_off", "status": "settled", "verdict": "void"}]);
    assert_follows(&here, apologies, settled, || there.settle(only_apology(&there).id, Verdict::Void).unwrap());
    let statements = "select period, opening, closing from triplicate_statements";
    let march = json!([{"period": "march", "opening": 0, "closing": 9}]);
    assert_follows(&here, statements, march, || confirm(&there, |tx| tx.close(POOL, "march")).unwrap());
    let seats = "select seat, state, holder from triplicate_seats";
    let booked = json!([{"seat": "A1", "state": "booked", "holder": "ada"}]);
    assert_follows(&here, seats, booked, || confirm(&there, |tx| tx.book("A1", "ada")).unwrap());
    let log = "select name, args ->> 'n' as n from triplicate_log where uniquifier = 'u'";
    let restock =
        || commit(&there, |tx| tx.name("restock")?.args(&json!({"n": 1}))?.uniquifier("u")?.give(POOL, 1)).unwrap();
    assert_follows(&here, log, json!([{"name": "restock", "n": 1}]), restock);
}

#[test]
fn conflicts_confirmations_and_open_apologies_follow_a_sync() {
    let world = World::new();
    let [a, b] = world.shop(1);
    a.put("notes", "1", &json!({"n": 1})).unwrap();
    b.put("notes", "1", &json!({"n": 2})).unwrap();
    let conflicts = "select shown, other from triplicate_conflicts";
    assert_follows(&a, conflicts, json!([{"shown": "2", "other": "1"}]), || sync(&[&b, &a]));

    let confirmations = "select name, state from triplicate_confirmations";
    let attempt = || simulation::attempt(&a, None, 0, |tx| tx.name("book")?.book("A1", "ada").map(drop)).unwrap();
    assert_follows(&a, confirmations, json!([{"name": "book", "state": "in_doubt"}]), attempt);
    assert_follows(&a, confirmations, json!([{"name": "book", "state": "done"}]), || sync(&[&a]));

    let mut open = a.watch_apologies().unwrap();
    reach(&mut open, vec![]);
    let apology = oversell(&a, &b);
    reach(&mut open, vec![apology.clone()]);
    a.settle(apology.id, Verdict::Keep).unwrap();
    reach(&mut open, vec![]);
}
