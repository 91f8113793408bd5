//! The release beside shared rules and sequences.

use serde_json::json;
use triplicate_tests::process::Build::{Current, Released};
use triplicate_tests::process::sync;

use crate::shop::{Shop, agree};

#[test]
#[ignore = "needs the release's commands"]
fn a_released_device_passes_over_a_shared_rule_and_is_named_when_it_breaks_it() {
    for relay in [Released, Current] {
        let shop = Shop::open(relay, None);
        let office = shop.founder(Current);
        let mut van = shop.join(&office, "van", "writer", Released);
        van.ok(&["rule", "own", "select id from banned"]);
        office.ok(&["rule", "floors", "--pool-writers", "*", "--shared"]);
        sync(&[&office, &van]);
        van.apply([json!({"effects": [{"do": "pool", "pool": "books", "floor": -1_000_000_000}]})]);
        agree(&[&van, &office]);
        assert_eq!(van.status()["needs_upgrade"], false);
        assert_eq!(office.ok(&["apologies"]).json()["device"], van.status()["device"]);
        van.build = Current;
        assert_eq!(van.ok(&["apologies"]).json(), office.ok(&["apologies"]).json());
        assert_eq!(van.ok(&["rules"]).lines().len(), 2);
    }
}

#[test]
#[ignore = "needs the release's commands"]
fn a_released_device_shows_numbered_work_once_it_is_upgraded() {
    let shop = Shop::open(Released, None);
    let mut old = shop.founder(Released);
    let van = shop.join(&old, "van", "writer", Current);
    van.ok(&["sequence", "invoices", "--block", "5"]);
    van.sync();
    van.apply([json!({"effects": [{"do": "number", "collection": "invoices", "id": "a", "field": "no", "sequence": "invoices"}]})]);
    van.sync();
    old.sync();
    assert_eq!(old.status()["needs_upgrade"], true);
    old.build = Current;
    assert_eq!(old.ok(&["get", "invoices", "a"]).json(), json!({"no": 1}));
    agree(&[&old, &van]);
}
