//! The commands for sequences, constraints, shared rules and settling in part.

use serde_json::{Value, json};
use triplicate_tests::process::{Site, sync};

use crate::operations::{balance, column, lone_device, only, put, stock, take};

fn invoice(order: &str) -> Value {
    let number = json!({"do": "number", "collection": "invoices", "id": order, "field": "no", "sequence": "invoices"});
    json!({"uniquifier": order, "effects": [number]})
}

#[test]
fn numbers_come_with_each_sync_and_a_restored_store_gives_none_again() {
    let (_site, [van]) = Site::of();
    let backup = van.db.with_file_name("backup").display().to_string();
    van.run(&["sequence", "invoices"]).fails(1, "unknown sequence");
    van.run(&["sequence", "invoices", "--block", "-1"]).fails(1, "a block holds");
    van.ok(&["sequence", "invoices", "--block", "2"]);
    van.sync();
    van.ok(&["backup", &backup]);
    let results = van.try_apply(["a", "b", "a", "c"].map(invoice)).fails(1, "1 of 4").lines();
    assert_eq!(Value::from_iter(results.iter().map(|it| it["numbers"][0]["number"].clone())), json!([1, 2, 1, null]));
    assert!(results[3]["detail"].as_str().unwrap().contains("sync to get 2 more"));
    van.ok(&["restore", &backup]);
    assert_eq!(van.ok(&["sequence", "invoices"]).json()["in_hand"], 0);
    van.sync();
    van.apply([invoice("c")]);
    assert_eq!(van.ok(&["get", "invoices", "c"]).json(), json!({"no": 3}));
    let gaps = van.ok(&["sequence", "invoices", "--gaps"]).lines();
    assert_eq!(
        ["first", "last", "reason"].map(|key| column(&gaps, key)),
        [json!([1, 4]), json!([2, 4]), json!(["abandoned", "held"])]
    );
}

#[test]
fn each_constraint_that_an_admin_shares_binds_a_writer_until_it_is_dropped() {
    let (_site, [office, van]) = Site::of();
    office.apply([stock(5), put("users", "ada", json!({"email": "a@x"}))]);
    let floor = only(json!({"do": "set_floor", "pool": "books", "floor": -1_000_000_000}));
    for (flags, breach) in [
        (&["--unique", "users", "email"][..], put("users", "bob", json!({"email": "a@x"}))),
        (&["--references", "orders", "user", "users"], put("orders", "1", json!({"user": "cy"}))),
        (&["--check", "lines", "data ->> 'qty' > 0"], put("lines", "1", json!({"qty": 0}))),
        (&["--writers", "prices"], put("prices", "tea", json!({}))),
        (&["--pool-check", "b*", "floor >= 0"], floor),
        (&["--pool-writers", "c*"], only(json!({"do": "pool", "pool": "credit"}))),
        (&["select id from banned"], put("banned", "1", json!({}))),
    ] {
        let share = [&["rule", "it"], flags, &["--shared"]].concat();
        van.run(&share).fails(1, "writer");
        office.ok(&share);
        sync(&[&office, &van]);
        assert_eq!(van.ok(&["rules"]).json()["shared"], true);
        assert_eq!(van.try_apply([breach.clone()]).json()["error"], "broken_rule");
        van.run(&["rule", "it", "--drop"]).fails(1, "is shared");
        office.ok(&["rule", "it", "--drop", "--shared"]);
        sync(&[&office, &van]);
        van.apply([breach]);
    }
}

#[test]
fn a_rule_needs_exactly_one_well_formed_meaning() {
    let (_folder, device) = lone_device();
    device.run(&["rule", "it"]).fails(2, "required");
    device.run(&["rule", "it", "--unique", "users"]).fails(2, "2 values");
    device.run(&["rule", "it", "--unique", "users", "email", "--writers", "users"]).fails(2, "cannot be used");
    device.run(&["rule", "it", "--writers", "users", "nobody"]).fails(1, "device id");
    device.ok(&["rule", "it", "--unique", "seats", "row", "place"]);
    let listed = json!({"name": "it", "kind": "unique", "collection": "seats", "fields": ["row", "place"], "shared": false, "problem": null});
    assert_eq!(device.ok(&["rules"]).json(), listed);
}

#[test]
fn settling_can_void_a_part() {
    let (_site, [office, van]) = Site::of();
    office.apply([stock(5)]);
    sync(&[&office, &van]);
    [&office, &van].iter().for_each(|device| _ = device.apply([only(take(3))]));
    sync(&[&van, &office]);
    let apology = office.ok(&["apologies"]).json();
    assert_eq!((&apology["available"], &apology["entries"][0]["owed"]), (&json!(2), &json!(true)));
    let id = apology["id"].as_str().unwrap();
    office.run(&["settle", id, "--keep", "--void-part", "books"]).fails(2, "a pool and a whole number");
    office.run(&["settle", id, "--keep", "--void-part", "books=4"]).fails(1, "has 3 standing");
    office.ok(&["settle", id, "--keep", "--void-part", "books=1"]);
    assert_eq!(balance(&office), 0);
}
