//! Floors, guesses, refusals, and who is owed.

use triplicate::ApologyKind::{Overdrawn, WriteOff};
use triplicate::Basis::{Confirmed, Guess, Share};
use triplicate::{ApologyStatus, Error, Operation, PoolSettings};

use crate::support::*;

#[test]
fn the_balance_is_gives_less_takes_and_write_offs() {
    let space = alone();
    stock_up(&space, 10);
    take(&space, 3, Guess);
    commit(&space, |tx| tx.give(POOL, 5)?.write_off(POOL, 2)).unwrap();
    let pool = space.pool(POOL).unwrap();
    assert_eq!((pool.balance, pool.available, pool.share, pool.owed, pool.floor), (10, 10, 0, 0, 0));
}

#[test]
fn takes_stop_at_the_floor_whatever_its_sign() {
    for (floor, most) in [(4, 6), (0, 10), (-5, 15)] {
        let space = alone();
        commit(&space, |tx| tx.pool(POOL, PoolSettings::new().floor(floor))?.give(POOL, 10)).unwrap();
        assert_refused(&space, "insufficient", "1 more", || commit(&space, |tx| tx.take(POOL, most + 1)));
        take(&space, most, Guess);
        assert_eq!((balance(&space), owed(&space)), (floor, vec![]));
    }
}

#[test]
fn a_take_above_guess_up_to_must_be_confirmed() {
    let world = World::new();
    let [space] = world.shop(100);
    commit(&space, |tx| tx.pool(POOL, PoolSettings::new().guess_up_to(5))).unwrap();
    take(&space, 5, Guess);
    assert_refused(&space, "needs_confirmation", "95 are available", || commit(&space, |tx| tx.take(POOL, 6)));
    let receipt = confirm(&space, |tx| tx.take(POOL, 6)).unwrap();
    assert_eq!((receipt.confirmed, receipt.takes[0].basis, balance(&space)), (true, Confirmed, 89));
}

#[test]
fn a_refusal_says_what_is_available_and_what_would_help() {
    let world = World::new();
    let [a, b] = world.shop(10);
    allot(&a, &b, 4);
    allot(&a, &a, 2);
    let refusal = |amount| match commit(&a, |tx| tx.take(POOL, amount)) {
        Err(Error::Insufficient { requested, available, share, remedy, .. }) => (requested, available, share, remedy),
        other => panic!("{other:?}"),
    };
    assert_eq!(refusal(6), (6, 4, 2, "confirming it would draw on both together".into()));
    let remedy = "it needs 1 more given, or a lower floor, or units back from other devices' shares";
    assert_eq!(refusal(7), (7, 4, 2, remedy.into()));
    assert_eq!(confirm(&a, |tx| tx.take(POOL, 6)).unwrap().takes[0].basis, Confirmed);
    assert_eq!((balance(&a), share(&a)), (4, 0));
}

#[test]
fn bad_amounts_and_unknown_pools_are_refused_by_name() {
    let space = alone();
    stock_up(&space, 10);
    let device = format!(r#", "device": "{}""#, id(&space));
    let effects =
        [("give", ""), ("take", ""), ("write_off", ""), ("return_share", ""), ("allot", &device), ("reclaim", &device)];
    for (effect, more) in effects {
        let apply = |pool: &str, amount: &str| {
            let json = format!(r#"{{"effects": [{{"do": "{effect}", "pool": "{pool}", "amount": {amount}{more}}}]}}"#);
            space.commit(&Operation::from_json(&json)?)
        };
        for amount in ["0", "-1", "1.5", "9223372036854775808", "1e30", "\"3\"", "null"] {
            assert_refused(&space, "invalid_input", "amount", || apply(POOL, amount));
        }
        assert_refused(&space, "not_found", "pool \"bookz\"", || apply("bookz", "1"));
    }
    assert_refused(&space, "not_found", "pool \"bookz\"", || space.pool("bookz"));
    assert_refused(&space, "not_found", "pool \"bookz\"", || space.statements("bookz"));
    assert_refused(&space, "not_found", "pool \"bookz\"", || space.set_share_target("bookz", Some(1)));
}

#[test]
fn bad_settings_are_refused_by_name() {
    let space = alone();
    for (key, value) in
        [("floor", "0.5"), ("guess_up_to", "-1"), ("guess_up_to", "0.5"), ("guess_up_to", "9223372036854775808")]
    {
        let json = format!(r#"{{"effects": [{{"do": "pool", "pool": "p", "{key}": {value}}}]}}"#);
        assert_refused(&space, "invalid_input", key, || space.commit(&Operation::from_json(&json)?));
    }
    assert_refused(&space, "invalid_input", "pool name", || commit(&space, |tx| tx.pool("", PoolSettings::new())));
}

#[test]
fn a_balance_cannot_be_overflowed_locally() {
    let space = alone();
    stock_up(&space, i64::MAX);
    assert_refused(&space, "invalid_input", "overflow", || commit(&space, |tx| tx.give(POOL, 1)));
    commit(&space, |tx| tx.write_off(POOL, i64::MAX)?.write_off(POOL, i64::MAX)).unwrap();
    assert_refused(&space, "invalid_input", "overflow", || commit(&space, |tx| tx.write_off(POOL, 2)));
}

#[test]
fn gives_that_overflow_only_when_merged_lose_no_unit() {
    let world = World::new();
    let [a, b] = world.shop(1);
    for device in [&a, &b] {
        commit(device, |tx| tx.give(POOL, i64::MAX - 1)).unwrap();
    }
    converge(&[&a, &b]);
    assert_eq!(balance(&a), i64::MAX);
    take(&a, 1, Guess);
    take(&a, i64::MAX, Guess);
    assert_eq!(balance(&a), i64::MAX - 2);
}

#[test]
fn a_refused_effect_takes_the_whole_operation_with_it() {
    let space = alone();
    stock_up(&space, 3);
    let order = serde_json::json!({"qty": 4});
    assert_refused(&space, "insufficient", "", || {
        commit(&space, |tx| tx.put("orders", "1", &order)?.take(POOL, 2)?.take(POOL, 2))
    });
}

#[test]
fn a_guess_that_does_not_fit_is_left_out_so_a_later_one_can() {
    let world = World::new();
    let [a, b, c] = world.shop(10);
    let takes = [take(&a, 7, Guess), take(&b, 5, Guess), take(&c, 3, Guess)];
    converge(&[&c, &b, &a]);
    assert_eq!(owed(&c), [(Overdrawn, takes[1])]);
    let pool = c.pool(POOL).unwrap();
    assert_eq!((pool.balance, pool.owed, pool.available), (-5, 5, 0));
}

#[test]
fn open_apologies_count_against_new_takes_until_voided() {
    let world = World::new();
    let [a, b] = world.shop(10);
    take(&a, 7, Guess);
    take(&b, 5, Guess);
    sync(&[&a, &b]);
    assert_refused(&a, "insufficient", "apologies voided", || commit(&a, |tx| tx.take(POOL, 3)));
    a.settle(only_apology(&a).id, triplicate::Verdict::Void).unwrap();
    take(&a, 3, Guess);
}

#[test]
fn a_confirmed_take_or_an_allotment_displaces_the_latest_earlier_guess() {
    for is_allotment in [false, true] {
        let world = World::new();
        let [a, b] = world.shop(10);
        take(&b, 4, Guess);
        let latest = take(&b, 4, Guess);
        let sure = confirm(&a, |tx| if is_allotment { tx.allot(POOL, id(&a), 6) } else { tx.take(POOL, 6) }).unwrap();
        converge(&[&a, &b]);
        assert_eq!(owed(&a), [(Overdrawn, latest)]);
        assert_eq!(only_apology(&a).involved[1].id, sure.id);
    }
}

#[test]
fn a_write_off_displaces_guesses_then_sure_promises_then_is_itself_owed() {
    let world = World::new();
    let [space] = world.shop(3);
    let guess = take(&space, 1, Guess);
    let [first, second] = [(); 2].map(|()| confirm(&space, |tx| tx.take(POOL, 1)).unwrap().id);
    let mut expected = Vec::new();
    for promise in [Some(guess), Some(second), Some(first), None] {
        let write_off = commit(&space, |tx| tx.write_off(POOL, 1)).unwrap().id;
        expected.push((WriteOff, promise.unwrap_or(write_off)));
        expected.sort();
        assert_eq!(owed(&space), expected);
    }
    assert_eq!(balance(&space), -4);
}

#[test]
fn after_a_write_off_the_share_take_that_finds_the_shelf_empty_is_owed() {
    let world = World::new();
    let [a, b] = world.shop(10);
    allot(&a, &a, 5);
    allot(&a, &b, 5);
    take(&a, 5, Share);
    commit(&a, |tx| tx.write_off(POOL, 1)).unwrap();
    assert_eq!(owed(&a), []);
    take(&b, 4, Share);
    let last = take(&b, 1, Share);
    converge(&[&a, &b]);
    assert_eq!(owed(&a), [(WriteOff, last)]);
}

#[test]
fn a_device_that_knows_of_a_write_off_does_not_promise_what_is_gone() {
    let world = World::new();
    let [space] = world.shop(5);
    allot(&space, &space, 5);
    commit(&space, |tx| tx.write_off(POOL, 2)).unwrap();
    assert_refused(&space, "insufficient", "3 in the share", || commit(&space, |tx| tx.take(POOL, 4)));
    take(&space, 3, Share);
    assert_eq!(owed(&space), []);
}

#[test]
fn an_earlier_give_that_arrives_late_withdraws_the_apology() {
    let world = World::new();
    let [a, b, warehouse] = world.shop(1);
    commit(&warehouse, |tx| tx.give(POOL, 1)).unwrap();
    let apology = oversell(&a, &b);
    converge(&[&warehouse, &a, &b]);
    assert_eq!(a.apology(apology.id).unwrap().status, ApologyStatus::Withdrawn);
    assert_eq!(owed(&a), []);
    assert_refused(&a, "invalid_input", "withdrawn", || a.settle(apology.id, triplicate::Verdict::Void));
}

#[test]
fn a_raised_floor_displaces_promises_and_a_lowered_one_does_not_reach_back() {
    let space = alone();
    stock_up(&space, 10);
    let guess = take(&space, 8, Guess);
    for floor in [5, 0] {
        commit(&space, |tx| tx.pool(POOL, PoolSettings::new().floor(floor))).unwrap();
        assert_eq!(owed(&space), [(Overdrawn, guess)]);
    }
}

#[test]
fn concurrent_settings_merge_like_values() {
    let world = World::new();
    let [a, b] = world.shop(10);
    commit(&a, |tx| tx.pool(POOL, PoolSettings::new().floor(-1))).unwrap();
    commit(&b, |tx| tx.pool(POOL, PoolSettings::new().floor(-2))).unwrap();
    converge(&[&a, &b]);
    assert_eq!(a.pool(POOL).unwrap().floor, -2);
    let [conflict] = a.conflicts().unwrap().try_into().unwrap();
    assert_eq!((conflict.field.as_str(), conflict.other), ("floor", Some((-1).into())));
    a.resolve(&conflict.id, triplicate::Side::Other).unwrap();
    converge(&[&a, &b]);
    assert_eq!((b.pool(POOL).unwrap().floor, b.conflicts().unwrap()), (-1, vec![]));
}

#[test]
fn of_duplicates_a_confirmed_one_counts_then_one_from_a_share_and_the_losers_units_return() {
    let world = World::new();
    let [guesser, holder, confirmer] = world.shop(10);
    allot(&guesser, &holder, 3);
    let counted =
        |space| rows::<(String, i64)>(space, "select basis, amount from triplicate_ledger where kind = 'take'");
    for device in [&guesser, &holder] {
        commit(device, |tx| tx.uniquifier("order:1")?.take(POOL, 2)).unwrap();
    }
    confirm(&confirmer, |tx| tx.uniquifier("order:1")?.take(POOL, 2)).unwrap();
    triplicate_tests::simulation::deliver(&guesser, &triplicate_tests::simulation::batches(&holder, 1).unwrap())
        .unwrap();
    assert_eq!(counted(&guesser), [("share".into(), 2)]);
    converge(&[&holder, &guesser, &confirmer]);
    assert_eq!(counted(&guesser), [("confirmed".into(), 2)]);
    assert_eq!((balance(&holder), share(&holder), owed(&holder)), (8, 3, vec![]));
}

#[test]
fn a_take_that_arrives_before_its_pool_is_owed_until_the_stock_does() {
    let world = World::new();
    let [a, b] = world.devices();
    stock_up(&a, 1);
    let guess = take(&a, 1, Guess);
    let batches = triplicate_tests::simulation::batches(&a, 1).unwrap();
    triplicate_tests::simulation::deliver(&b, &batches[1..]).unwrap();
    assert_eq!(owed(&b), [(Overdrawn, guess)]);
    converge(&[&a, &b]);
    assert_eq!(owed(&b), []);
}

#[test]
fn a_guess_made_before_its_device_knew_of_a_lower_limit_stands() {
    let world = World::new();
    let [a, b] = world.shop(10);
    commit(&a, |tx| tx.pool(POOL, PoolSettings::new().guess_up_to(0))).unwrap();
    take(&b, 5, Guess);
    converge(&[&a, &b]);
    assert_eq!((balance(&a), owed(&a)), (5, vec![]));
}

#[test]
fn a_late_entry_replays_a_ledger_longer_than_one_step() {
    let world = World::new();
    let [a, b] = world.shop(1_100);
    take(&b, 1, Guess);
    commit(&a, |tx| (0..1_099).try_fold(tx, |tx, _| tx.take(POOL, 1))).unwrap();
    let last = take(&a, 1, Guess);
    converge(&[&a, &b]);
    assert_eq!((balance(&a), owed(&a)), (-1, vec![(Overdrawn, last)]));
}

#[test]
fn one_setting_changes_and_the_other_stays() {
    let space = alone();
    let settings = || space.pool(POOL).map(|pool| (pool.floor, pool.guess_up_to)).unwrap();
    commit(&space, |tx| tx.pool(POOL, PoolSettings::new().floor(1).guess_up_to(5))?.set_floor(POOL, -2)).unwrap();
    assert_eq!(settings(), (-2, Some(5)));
    commit(&space, |tx| tx.set_guess_up_to(POOL, None)).unwrap();
    assert_eq!(settings(), (-2, None));
    commit(&space, |tx| tx.set_guess_up_to(POOL, Some(0))?.set_floor(POOL, -3)).unwrap();
    assert_eq!(settings(), (-3, Some(0)));
    assert_refused(&space, "invalid_input", "negative", || commit(&space, |tx| tx.set_guess_up_to(POOL, Some(-1))));
    assert_refused(&space, "not_found", "bookz", || commit(&space, |tx| tx.set_floor("bookz", 0)));
    commit(&space, |tx| tx.pool(POOL, PoolSettings::new().floor(1))).unwrap();
    assert_eq!(settings(), (1, None));
}
