//! Random histories, which the release and this checkout must merge to one digest though they store them differently.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use triplicate_tests::process::Build::{Current, Released};
use triplicate_tests::process::sync;

use crate::shop::{Shop, agree};

fn effect(random: &mut StdRng) -> Value {
    let (number, long) = (random.random_range(0..4), "long ".repeat(200));
    let value = [json!(number), json!("abc"), json!([1, number]), json!(null), json!(long)];
    let value = value.choose(random).unwrap();
    let field = *["f", "g"].choose(random).unwrap();
    let mut effect = match random.random_range(0..20) {
        0..3 => json!({"do": "put", "fields": {field: value}}),
        3 | 4 => json!({"do": "unset", "field": field}),
        5 | 6 => json!({"do": "add", "field": field, "by": number - 2}),
        7..10 => json!({"do": "insert", "field": field, "value": value}),
        10 => json!({"do": "remove", "field": field, "value": value}),
        11 => json!({"do": "splice", "field": field, "at": 0, "text": "é"}),
        12 => json!({"do": "delete"}),
        13 => json!({"do": "restore"}),
        14 => json!({"do": "put", "fields": {"ballast": long.repeat(70)}}),
        15 => return json!({"do": "give", "pool": "few", "amount": 1 + number}),
        16 => return json!({"do": "write_off", "pool": "few", "amount": 1}),
        _ => return json!({"do": "take", "pool": "few", "amount": 1 + number}),
    };
    (effect["collection"], effect["id"]) = ("c".into(), random.random_range(0..6).to_string().into());
    effect
}

fn operation(random: &mut StdRng, round: usize) -> Value {
    let mut operation = json!({"effects": Vec::from_iter((0..random.random_range(1..3)).map(|_| effect(random)))});
    if random.random_bool(0.4) {
        operation["uniquifier"] = format!("{round} {}", random.random_range(0..12)).into();
    }
    operation
}

#[test]
#[ignore = "needs the release's commands"]
fn both_builds_merge_random_histories_alike() {
    for seed in 0..4 {
        let (shop, mut random) = (Shop::open(Current, None), StdRng::seed_from_u64(seed));
        let founder = shop.founder(Released);
        founder
            .apply([json!({"effects": [{"do": "pool", "pool": "few"}, {"do": "give", "pool": "few", "amount": 9}]})]);
        let [one, other] = ["one", "other"].map(|name| shop.join(&founder, name, "writer", Current));
        let (all, mut taken) = ([&founder, &one, &other], 0);
        for round in 0..8 {
            for device in all {
                // Many are refused, for using a field as a kind that it is not.
                let results = device.try_apply((0..30).map(|_| operation(&mut random, round))).lines();
                taken += results.iter().filter(|result| result["duplicate"] == false).count();
            }
            sync(&all);
        }
        agree(&all);
        assert!(taken > 200, "only {taken} operations were taken");
    }
}

#[test]
#[ignore = "needs the release's commands"]
fn the_release_follows_a_deletion_that_takes_several_operations() {
    let shop = Shop::open(Released, None);
    let old = shop.founder(Released);
    let new = shop.join(&old, "new", "writer", Current);
    let on = |id: &str, mut effect: Value| {
        (effect["collection"], effect["id"]) = ("c".into(), id.into());
        json!({"effects": [effect]})
    };
    for id in ["deleted", "unset"] {
        let element = |number: usize| number.to_string().repeat(1 << 20);
        old.apply((0..9).map(|number| on(id, json!({"do": "insert", "field": "set", "value": element(number)}))));
    }
    sync(&[&old, &new]);
    new.apply([on("deleted", json!({"do": "delete"})), on("unset", json!({"do": "unset", "field": "set"}))]);
    agree(&[&new, &old]);
    assert_eq!(old.query("select id, data from c"), json!([{"id": "unset", "data": "{}"}]));
    assert_eq!(old.ok(&["conflicts"]).lines().len(), 0);
}
