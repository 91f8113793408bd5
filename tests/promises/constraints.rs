//! Unique, references and check.

use serde_json::{Value, json};
use triplicate::{ApologyStatus, Operation, Receipt, Result, Rule, Space, Verdict};

use crate::support::*;

fn with_email(space: &Space, id: &str, email: impl Into<Value>) -> Result<Receipt> {
    space.put("users", id, &json!({"email": email.into()}))
}

fn sharing<const N: usize>(world: &World, rule: &Rule) -> [Space; N] {
    let devices = world.devices();
    devices[0].share_rule("rule", rule).unwrap();
    sync(&devices.each_ref());
    devices
}

fn under(rule: &Rule) -> Space {
    let space = alone();
    space.declare_rule("rule", rule).unwrap();
    space
}

#[test]
fn a_unique_value_is_refused_to_a_second_record_until_the_first_lets_go() {
    let space = under(&Rule::unique("users", ["email"]));
    for (id, email) in
        [("ada", json!("a@x")), ("bob", json!(null)), ("cy", json!(null)), ("di", json!(1)), ("ed", json!("1"))]
    {
        with_email(&space, id, email).unwrap();
    }
    assert_refused(&space, "broken_rule", r#""email":"a@x""#, || with_email(&space, "bob", "a@x"));
    commit(&space, |tx| tx.put("users", "ada", &json!({"email": 1}))?.put("users", "di", &json!({"email": "a@x"})))
        .unwrap();
    space.delete("users", "di").unwrap();
    with_email(&space, "bob", "a@x").unwrap();
    assert_refused(&space, "broken_rule", "a@x", || space.restore("users", "di"));
    commit(&space, |tx| tx.erase("users", "bob")?.restore("users", "di")).unwrap();
    let long = "x".repeat(5000);
    with_email(&space, "fay", long.as_str()).unwrap();
    assert_refused(&space, "broken_rule", "fay", || with_email(&space, "gus", long.as_str()));
    assert_eq!(space.all_apologies().unwrap(), []);
}

#[test]
fn several_fields_are_unique_together() {
    let space = under(&Rule::unique("seats", ["row", "place"]));
    let put = |id: &str, row: i64, place: i64| space.put("seats", id, &json!({"row": row, "place": place}));
    [("a", 1, 12), ("b", 11, 2), ("c", 1, 2)].into_iter().for_each(|(id, row, place)| _ = put(id, row, place).unwrap());
    assert_refused(&space, "broken_rule", "place", || put("d", 1, 2));
}

#[test]
fn a_race_for_a_unique_value_is_one_apology_that_names_the_later_device() {
    let world = World::new();
    let [a, b, c] = sharing(&world, &Rule::unique("users", ["email"]));
    let edits = [(&a, "z"), (&b, "y"), (&c, "x")].map(|(space, id)| with_email(space, id, "a@x").unwrap().id);
    converge(&[&c, &b, &a]);
    let apology = only_apology(&a);
    assert_eq!((apology.device, apology.operation, &apology), (Some(id(&c)), Some(edits[2]), &only_apology(&b)));
    assert_eq!(apology.row.as_ref().unwrap()["ids"], json!(["x", "y", "z"]));
    // It can be left alone or mended a record at a time, but not joined.
    a.put("users", "z", &json!({"name": "Zoe"})).unwrap();
    assert_eq!(only_apology(&a), apology);
    assert_refused(&a, "broken_rule", "a@x", || with_email(&a, "w", "a@x"));
    ["x", "y"].iter().for_each(|id| _ = with_email(&a, id, *id).unwrap());
    converge(&[&a, &b]);
    assert_eq!(b.apologies().unwrap(), []);
}

#[test]
fn a_reference_needs_its_target_for_as_long_as_it_lives() {
    let space = under(&Rule::references("orders", "customer", "customers"));
    let order = |id: &str, customer: Value| space.put("orders", id, &json!({"customer": customer}));
    assert_refused(&space, "broken_rule", r#""missing":"ada""#, || order("1", json!("ada")));
    commit(&space, |tx| tx.put("orders", "1", &json!({"customer": "ada"}))?.put("customers", "ada", &json!({})))
        .unwrap();
    space.put("customers", "7", &json!({})).unwrap();
    [json!(null), json!(7), json!(["ada", 7]), json!([])].into_iter().for_each(|value| _ = order("2", value).unwrap());
    for value in [json!(["ada", "bob"]), json!({"id": "ada"}), json!("")] {
        assert_refused(&space, "broken_rule", "missing", || order("2", value));
    }
    assert_refused(&space, "broken_rule", "ada", || space.delete("customers", "ada"));
    assert_refused(&space, "broken_rule", "ada", || commit(&space, |tx| tx.erase("customers", "ada")));
    commit(&space, |tx| tx.delete("customers", "ada")?.delete("orders", "1")).unwrap();
}

#[test]
fn a_deletion_that_meets_a_new_reference_names_both_devices() {
    let world = World::new();
    let [a, b] = sharing(&world, &Rule::references("orders", "customer", "customers"));
    a.put("customers", "ada", &json!({})).unwrap();
    sync(&[&a, &b]);
    b.put("orders", "1", &json!({"customer": "ada"})).unwrap();
    a.delete("customers", "ada").unwrap();
    converge(&[&a, &b]);
    let apology = only_apology(&b);
    assert_eq!((apology.device, apology.involved.len(), &apology), (Some(id(&a)), 2, &only_apology(&a)));
    b.restore("customers", "ada").unwrap();
    assert_eq!(b.apology(apology.id).unwrap().status, ApologyStatus::Withdrawn);
}

#[test]
fn a_check_refuses_what_is_false_or_cannot_be_told_and_lets_null_pass() {
    let space = under(&Rule::check(
        "orders",
        "data ->> 'qty' > 0 and json_valid(json(data ->> 'extra')) is not 0 -- a comment",
    ));
    space.put("orders", "1", &json!({"note": "no quantity yet"})).unwrap();
    assert_refused(&space, "broken_rule", r#""values":{"qty":0}"#, || space.put("orders", "1", &json!({"qty": 0})));
    assert_refused(&space, "broken_rule", "malformed JSON", || {
        space.put("orders", "1", &json!({"qty": 1, "extra": "{"}))
    });
}

#[test]
fn a_kept_breach_of_a_check_stays_settled_until_its_value_changes() {
    let world = World::new();
    let [a, b] = sharing(&world, &Rule::check("stock", "data ->> 'left' >= 0"));
    let sell = |space: &Space| commit(space, |tx| tx.add("stock", "tea", "left", -1));
    commit(&a, |tx| tx.add("stock", "tea", "left", 1)).unwrap();
    sync(&[&a, &b]);
    [&a, &b].iter().for_each(|space| _ = sell(space).unwrap());
    converge(&[&a, &b]);
    assert_eq!(only_apology(&a).device, Some(id(&b)));
    a.settle(only_apology(&a).id, Verdict::Keep).unwrap();
    a.put("stock", "tea", &json!({"name": "Tea"})).unwrap();
    assert_refused(&a, "broken_rule", "-2", || sell(&a));
    assert_eq!(a.apologies().unwrap(), []);
    cheat(&b, |tx| tx.add("stock", "tea", "left", -1));
    converge(&[&b, &a]);
    assert_eq!(only_apology(&a).row.unwrap()["values"], json!({"left": -2}));
}

#[test]
fn a_refusal_among_many_operations_undoes_only_its_own_edits_texts_too() {
    let space = under(&Rule::unique("users", ["email"]));
    let line = |id: &str, email: &str| {
        let put = json!({"do": "put", "collection": "users", "id": id, "fields": {"email": email}});
        let splice = json!({"do": "splice", "collection": "notes", "id": "log", "field": "body", "at": 0, "text": id});
        Operation::from_json(&json!({"effects": [put, splice]}).to_string()).unwrap()
    };
    let outcomes = space.commit_each(&[line("a", "1"), line("b", "1"), line("c", "2")]).unwrap();
    assert_eq!(Vec::from_iter(outcomes.iter().map(Result::is_ok)), [true, false, true]);
    assert!(space.commit(&line("d", "2")).is_err());
    space.commit(&line("e", "3")).unwrap();
    assert_eq!(space.get::<Value>("notes", "log").unwrap(), Some(json!({"body": "eca"})));
    space.store().check().unwrap();
}

#[test]
fn a_constraint_holds_among_confirmed_edits() {
    let world = World::new();
    let [a, b] = sharing(&world, &Rule::unique("users", ["email"]));
    let (mut rival, fields) = (Some(&a), json!({"email": "a@x"}));
    let outcome = confirm(&b, |tx| {
        rival.take().map(|a| confirm(a, |tx| tx.put("users", "ada", &fields))).transpose()?;
        tx.put("users", "bob", &fields)
    });
    assert_eq!((outcome.unwrap_err().kind(), b.all_apologies().unwrap()), ("broken_rule", vec![]));
}

#[test]
fn a_constraint_finds_what_is_there_outlasts_a_salvage_and_forgets_erased_values() {
    let world = World::new();
    let space = world.store("desk").create_space(None).unwrap();
    ["ada", "bob"].iter().for_each(|id| _ = with_email(&space, id, "secret").unwrap());
    space.declare_rule("rule", &Rule::unique("users", ["email"])).unwrap();
    let apology = only_apology(&space);
    space.store().close();
    offline().salvage(world.path("desk"), world.path("new")).unwrap();
    let space = world.reopen("new");
    assert_eq!(only_apology(&space), apology);
    commit(&space, |tx| tx.erase("users", "bob")).unwrap();
    assert_eq!(space.apology(apology.id).unwrap().row, None);
}

#[test]
fn a_malformed_constraint_is_refused() {
    let space = alone();
    for (rule, kind, words) in [
        (Rule::unique("users", [""; 0]), "invalid_input", "needs a field"),
        (Rule::unique("triplicate_pools", ["floor"]), "invalid_input", "reserved"),
        (Rule::references("orders", "", "customers"), "invalid_input", "field name"),
        (Rule::check("orders", "qty > 0"), "sql", "data ->> 'name'"),
        (Rule::check("orders", "random() > 0"), "sql", "random()"),
        (Rule::check("orders", ""), "sql", "syntax"),
        (Rule::check("orders", "1 ".repeat(9000)), "limit_exceeded", "a rule"),
        (Rule::pool_check("", "1"), "invalid_input", "pattern"),
    ] {
        assert_refused(&space, kind, words, || space.declare_rule("rule", &rule));
        assert_refused(&space, kind, words, || space.share_rule("rule", &rule));
    }
    assert_eq!(space.rules_in_force().unwrap(), []);
}

/// Reading the record for each reference would take over 100 GB of copying.
#[test]
fn a_large_record_with_many_broken_references_does_not_stall_sync() {
    let world = World::new();
    let [a, b] = sharing(&world, &Rule::references("orders", "customers", "customers"));
    let missing = Vec::from_iter((0..8000).map(|number| number.to_string()));
    cheat(&b, |tx| tx.put("orders", "1", &json!({"customers": missing, "notes": "x".repeat(7 << 20)})));
    sync(&[&b, &a]);
    assert_eq!(rows::<i64>(&a, "select count(*) from triplicate_apologies where status = 'open'"), [8000]);
}
