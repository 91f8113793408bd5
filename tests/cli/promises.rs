//! The commands for pools, seats, rules and apologies.

use serde_json::{Value, json};
use triplicate_tests::process::{Site, sync};

use crate::operations::{balance, column, confirmed, lone_device, only, put, stock, take};

#[test]
fn a_take_is_a_share_a_guess_or_confirmed_and_statements_close_periods() {
    let (_site, [office, till]) = Site::of();
    let allot = json!({"do": "allot", "pool": "books", "device": till.status()["device"], "amount": 3});
    office.apply([stock(10), confirmed(allot)]);
    till.sync();
    assert_eq!(till.ok(&["pool", "books"]).json()["share"], 3);
    let receipts = till.apply([only(take(3)), only(take(1)), confirmed(take(2))]);
    assert_eq!(column(&receipts, "basis"), json!(["share", "guess", "confirmed"]));
    assert_eq!(till.ok(&["confirmations"]).json()["state"], "done");
    let refusal = till.try_apply([only(take(5))]).fails(1, "line 1").json();
    assert_eq!((&refusal["error"], &refusal["available"]), (&json!("insufficient"), &json!(4)));

    let close = |period: &str| confirmed(json!({"do": "close", "pool": "books", "period": period}));
    office.apply([close("May"), only(json!({"do": "write_off", "pool": "books", "amount": 1})), close("June")]);
    let statements = office.ok(&["statements", "books"]).lines();
    let shown = ["period", "opening", "closing"].map(|key| column(&statements, key));
    assert_eq!(shown, [json!(["May", "June"]), json!([0, 4]), json!([4, 3])]);
    assert_eq!(statements[1]["entries"].as_array().unwrap().len(), 1);

    till.ok(&["share-target", "books", "2"]);
    till.sync();
    assert_eq!(till.ok(&["pool", "books"]).json()["share"], 2);
    till.ok(&["risk", "b*", "--apology-cost", "20"]);
    office.apply([only(json!({"do": "give", "pool": "books", "amount": 99}))]);
    [&office, &till].iter().for_each(|device| device.sync());
    let take = || [only(json!({"do": "take", "pool": "books", "amount": 90}))];
    assert_eq!(till.try_apply(take()).json()["error"], "needs_confirmation");
    till.run(&["risk", "b*", "--apology-cost", "-1"]).fails(1, "from 0 up");
    till.ok(&["risk", "b*", "--clear"]);
    till.apply(take());
    till.run(&["pool", "boks"]).fails(1, "unknown pool");
}

#[test]
fn what_needs_the_relay_is_refused_without_confirm() {
    let (_folder, device) = lone_device();
    device.apply([stock(5), only(json!({"do": "pool", "pool": "books", "guess_up_to": 1}))]);
    let effects = [
        json!({"do": "hold", "seat": "A1", "holder": "ada", "seconds": 60}),
        json!({"do": "book", "seat": "A1", "holder": "ada"}),
        json!({"do": "close", "pool": "books", "period": "May"}),
        json!({"do": "allot", "pool": "books", "device": device.status()["device"], "amount": 1}),
        take(2),
    ];
    let results = device.try_apply(effects.map(only)).fails(1, "5 of 5").lines();
    assert_eq!(column(&results, "error"), Value::from(vec!["needs_confirmation"; 5]));
    assert_eq!(device.try_apply([confirmed(take(2))]).json()["error"], "no_relay");
    assert_eq!(balance(&device), 5);
}

#[test]
fn a_seat_is_held_booked_and_released() {
    let (_site, [web, desk]) = Site::of();
    let seat = || ["state", "holder"].map(|key| web.ok(&["seat", "A1"]).json()[key].clone());
    let effect = |verb: &str, holder: &str| json!({"do": verb, "seat": "A1", "holder": holder});
    assert_eq!(seat(), [json!("available"), Value::Null]);
    web.apply([confirmed(json!({"do": "hold", "seat": "A1", "holder": "ada", "seconds": 3600}))]);
    assert_eq!(seat(), ["held", "ada"]);
    assert_eq!(desk.try_apply([confirmed(effect("book", "bob"))]).json()["error"], "seat_taken");
    web.apply([confirmed(effect("book", "ada"))]);
    assert_eq!(seat(), ["booked", "ada"]);
    web.apply([only(effect("release", "ada"))]);
    assert_eq!(seat(), [json!("available"), Value::Null]);
}

#[test]
fn an_oversale_is_announced_listed_and_settled_once() {
    let (_site, [first, second]) = Site::of();
    first.apply([stock(1)]);
    sync(&[&first, &second]);
    first.apply([only(take(1))]);
    let late = second.apply([only(take(1))]).remove(0);
    let mut follow = first.start(&["apologies", "--follow"]);
    second.sync();
    let apology = follow.until(|_| true);
    follow.terminate().ok();
    assert_eq!((&apology["kind"], &apology["operation"]), (&json!("overdrawn"), &late["id"]));

    sync(&[&first, &second]);
    for device in [&first, &second] {
        assert_eq!(device.ok(&["apologies"]).json(), apology);
        device.ok(&["settle", apology["id"].as_str().unwrap(), "--void"]);
    }
    sync(&[&first, &second]);
    assert_eq!((balance(&first), first.ok(&["apologies"]).stdout.as_str()), (0, ""));
    assert_eq!(first.ok(&["apologies", "--all"]).json()["verdict"], "void");
}

#[test]
fn a_raised_apology_is_kept_and_a_feed_gives_each_item_once() {
    let (_folder, device) = lone_device();
    let sale = device.apply([stock(1), only(take(1))]).remove(1);
    device.apply([only(json!({"do": "apologise", "operation": sale["id"], "reason": "the van broke down"}))]);
    let id = device.ok(&["apologies"]).json()["id"].clone();
    assert_eq!(device.ok(&["feed", "mail", "--peek"]).json(), device.ok(&["feed", "mail", "--limit", "1"]).json());
    let rest = device.ok(&["feed", "mail"]).lines();
    assert_eq!((rest.len(), rest.iter().filter(|item| item["apology"]["id"] == id).count()), (3, 1));
    assert_eq!(device.ok(&["feed", "mail"]).stdout, "");
    device.ok(&["settle", id.as_str().unwrap(), "--keep"]);
    assert_eq!((balance(&device), device.ok(&["apologies"]).stdout.as_str()), (0, ""));
    device.run(&["settle", &"0".repeat(id.as_str().unwrap().len()), "--keep"]).fails(1, "unknown apology");
}

#[test]
fn a_rule_refuses_a_local_violation_and_apologises_for_a_merged_one() {
    let (_site, [strict, lax]) = Site::of();
    strict.ok(&["rule", "positive", "select id from orders where data ->> 'qty' < 1"]);
    strict.run(&["rule", "chancy", "select random()"]).fails(1, "random");
    assert_eq!(strict.ok(&["rules"]).json()["name"], "positive");
    let violation = put("orders", "1", json!({"qty": 0}));
    assert_eq!(strict.try_apply([violation.clone()]).json()["error"], "broken_rule");
    lax.apply([violation]);
    sync(&[&lax, &strict]);
    assert_eq!(strict.ok(&["apologies"]).json()["kind"], "broken_rule");
    strict.ok(&["rule", "positive", "--drop"]);
    assert_eq!(strict.ok(&["apologies"]).stdout, "");
}

#[test]
fn one_setting_of_a_pool_changes_alone_and_once_ignores_the_effects_of_a_retry() {
    let (_folder, device) = lone_device();
    let settings = || ["floor", "guess_up_to"].map(|key| device.ok(&["pool", "books"]).json()[key].as_i64());
    device.apply([stock(5), only(json!({"do": "set_guess_up_to", "pool": "books", "guess_up_to": 2}))]);
    device.apply([only(json!({"do": "set_floor", "pool": "books", "floor": -1}))]);
    assert_eq!(settings(), [Some(-1), Some(2)]);
    device.try_apply([only(json!({"do": "set_guess_up_to", "pool": "books"}))]).fails(1, "line 1");
    device.apply([only(json!({"do": "set_guess_up_to", "pool": "books", "guess_up_to": null}))]);
    assert_eq!(settings(), [Some(-1), None]);

    let receipts = device.apply([1, 2].map(|amount| json!({"once": "order:1", "effects": [take(amount)]})));
    assert_eq!(column(&receipts, "duplicate"), json!([false, true]));
    assert_eq!(device.ok(&["pool", "books"]).json()["balance"], 4);
}
