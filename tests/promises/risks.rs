use triplicate::Basis::{Guess, Share};
use triplicate::{PoolSettings, Space};
use triplicate_tests::sync;

use crate::support::*;

/// The largest guess that the device would allow, without making it.
fn allowed(till: &Space, pool: &str) -> i64 {
    let fits = |amount: &i64| {
        let mut fits = false;
        drop(till.transact(|tx| {
            fits = tx.take(pool, *amount).is_ok();
            Err::<(), _>(triplicate::Error::Cancelled)
        }));
        fits
    };
    Vec::from_iter(1..=100).partition_point(fits) as i64
}

#[test]
fn a_device_guesses_only_a_part_of_the_rest_between_syncs_and_less_the_dearer_an_apology() {
    let world = World::new();
    let [admin, till] = world.shop(100);
    let limits = [0.0, 0.5, 20.0].map(|cost| {
        till.set_apology_cost("*", Some(cost)).unwrap();
        allowed(&till, POOL)
    });
    assert_eq!(limits, [100, 70, 50]);
    assert_eq!(allowed(&admin, POOL), 100, "it is this device's setting alone");

    take(&till, 30, Guess);
    assert_refused(&till, "needs_confirmation", "5 more", || commit(&till, |tx| tx.take(POOL, 15)?.take(POOL, 6)));
    take(&till, 20, Guess);
    assert_refused(&till, "needs_confirmation", "0 more", || commit(&till, |tx| tx.take(POOL, 1)));
    till.set_apology_cost("*", None).unwrap();
    assert_eq!(allowed(&till, POOL), 50);
    assert_refused(&till, "invalid_input", "cost", || till.set_apology_cost("*", Some(f64::NAN)));
}

#[test]
fn a_sync_renews_the_limit_and_shares_and_confirming_are_outside_it() {
    let world = World::new();
    let [admin, till] = world.space_on([world.store("admin"), world.store("till")]);
    stock_up(&admin, 110);
    sync(&[&admin, &till]);
    allot(&admin, &till, 10);
    sync(&[&admin, &till]);
    till.set_apology_cost("*", Some(20.0)).unwrap();
    take(&till, 50, Guess);
    take(&till, 10, Share);
    till.store().close();
    let till = world.reopen("till");
    till.store().rebuild().unwrap();
    assert_eq!(allowed(&till, POOL), 0);
    sync(&[&till]);
    assert_eq!(allowed(&till, POOL), 25);
    confirm(&till, |tx| tx.take(POOL, 50)).unwrap();
}

#[test]
fn it_learns_how_much_the_others_take_meanwhile_for_each_pattern() {
    let world = World::new();
    let [admin, till] = world.devices();
    let pools = Vec::from_iter(["quiet", "busy"].iter().flat_map(|kind| (0..60).map(move |n| format!("{kind}/{n}"))));
    admin
        .transact(|tx| pools.iter().try_for_each(|it| tx.pool(it, PoolSettings::new())?.give(it, 100).map(drop)))
        .unwrap();
    for (pattern, cost) in [("*", 0.0), ("quiet/*", 5.0), ("busy/*", 5.0), ("busy/7", 0.0)] {
        till.set_apology_cost(pattern, Some(cost)).unwrap();
    }
    for _day in 0..3 {
        sync(&[&admin, &till]);
        for pool in &pools {
            let sold = if pool.starts_with("busy") { 25 } else { 0 };
            till.transact(|tx| tx.take(pool, 1).map(drop)).unwrap();
            admin
                .transact(|tx| {
                    if sold > 0 { tx.take(pool, sold)?.give(pool, sold + 1) } else { tx.give(pool, 1) }.map(drop)
                })
                .unwrap();
        }
    }
    sync(&[&admin, &till]);
    assert_eq!(["quiet/0", "busy/0", "busy/7"].map(|pool| allowed(&till, pool)), [100, 75, 100]);
}
