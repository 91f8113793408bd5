//! Escrow: allotting, handing on, returning, reclaiming and targets.

use triplicate::ApologyKind::{Overdrawn, ShareSpentTwice};
use triplicate::Basis::{Guess, Share};
use triplicate::Role;
use triplicate_tests::simulation;

use crate::support::*;

const MY_SHARE: &str = "select amount from triplicate_shares where device = triplicate_device()";

#[test]
fn a_share_is_spent_offline_and_guesses_elsewhere_cannot_touch_it() {
    let world = World::new();
    let [a, b] = world.shop(10);
    let early_guess = take(&a, 10, Guess);
    confirm(&b, |tx| tx.allot(POOL, id(&b), 6)).unwrap();
    take(&b, 6, Share);
    converge(&[&a, &b]);
    assert_eq!((owed(&b), share(&b)), (vec![(Overdrawn, early_guess)], 0));
}

#[test]
fn a_take_larger_than_the_share_is_a_guess_and_leaves_the_share() {
    let world = World::new();
    let [space] = world.shop(10);
    allot(&space, &space, 2);
    take(&space, 3, Guess);
    assert_eq!(share(&space), 2);
}

#[test]
fn allotting_from_the_rest_needs_confirming_and_enough_and_a_writer() {
    let world = World::new();
    let [a, b] = world.shop(10);
    let reader = offline().in_memory().unwrap().join(&a.invite(Role::Reader).unwrap()).unwrap();
    sync(&[&a, &reader]);
    for to in [&a, &b] {
        assert_refused(&a, "needs_confirmation", "allotting 1", || commit(&a, |tx| tx.allot(POOL, id(to), 1)));
        assert_refused(&a, "insufficient", "10 unallotted", || confirm(&a, |tx| tx.allot(POOL, id(to), 11)));
    }
    for to in [id(&reader), id(&alone())] {
        assert_refused(&a, "not_found", "writing member", || confirm(&a, |tx| tx.allot(POOL, to, 1)));
    }
}

#[test]
fn handing_on_and_returning_work_offline_and_show_in_the_ledger() {
    let world = World::new();
    let [a, b] = world.shop(10);
    allot(&a, &a, 10);
    commit(&a, |tx| tx.allot(POOL, id(&b), 3)?.return_share(POOL, 2)).unwrap();
    assert_refused(&a, "needs_confirmation", "share of 5", || commit(&a, |tx| tx.allot(POOL, id(&b), 6)));
    assert_refused(&a, "insufficient", "share of 5", || commit(&a, |tx| tx.return_share(POOL, 6)));
    converge(&[&a, &b]);
    assert_eq!((share(&a), share(&b), b.pool(POOL).unwrap().available), (5, 3, 2));
    let moves = rows::<(String, i64, _)>(
        &b,
        "select kind, amount, holder from triplicate_ledger where holder not null order by position",
    );
    assert_eq!(moves, [("allot".into(), 10, id(&a)), ("hand_on".into(), 3, id(&b)), ("return".into(), 2, id(&a))]);
}

#[test]
fn only_an_admin_reclaims_and_only_by_confirming_and_no_more_than_the_share() {
    let world = World::new();
    let [admin, lost, other] = world.shop(10);
    allot(&admin, &lost, 6);
    sync(&[&other]);
    assert_refused(&other, "not_allowed", "reclaim", || confirm(&other, |tx| tx.reclaim(POOL, id(&lost), 6)));
    assert_refused(&admin, "needs_confirmation", "reclaiming", || commit(&admin, |tx| tx.reclaim(POOL, id(&lost), 6)));
    assert_refused(&admin, "insufficient", "share of 6", || confirm(&admin, |tx| tx.reclaim(POOL, id(&lost), 7)));
    admin.remove(id(&lost)).unwrap();
    confirm(&admin, |tx| tx.reclaim(POOL, id(&lost), 6)).unwrap();
    assert_eq!(admin.pool(POOL).unwrap().available, 10);
}

#[test]
fn a_share_spent_after_it_was_reclaimed_is_owed() {
    let world = World::new();
    let [admin, lost] = world.shop(10);
    allot(&admin, &lost, 6);
    confirm(&admin, |tx| tx.reclaim(POOL, id(&lost), 6)).unwrap();
    let late = take(&lost, 2, Share);
    converge(&[&admin, &lost]);
    assert_eq!(owed(&admin), [(ShareSpentTwice, late)]);
}

#[test]
fn a_share_spent_before_it_was_reclaimed_lets_down_whoever_relied_on_the_reclaim() {
    let world = World::new();
    let [admin, lost] = world.shop(6);
    allot(&admin, &lost, 6);
    take(&lost, 2, Share);
    confirm(&admin, |tx| tx.reclaim(POOL, id(&lost), 6)).unwrap();
    let relied = confirm(&admin, |tx| tx.take(POOL, 6)).unwrap().id;
    converge(&[&admin, &lost]);
    assert_eq!(owed(&admin), [(Overdrawn, relied)]);
}

#[test]
fn a_cloned_store_that_spends_one_share_twice_blames_the_later_take() {
    let world = World::new();
    let [admin, till] = world.shop(10);
    allot(&admin, &till, 3);
    let clone = world.clone_device(&till, "clone");
    take(&clone, 3, Share);
    let later = take(&till, 2, Share);
    converge(&[&till, &clone, &admin]);
    assert_eq!(owed(&admin), [(ShareSpentTwice, later)]);
    assert_eq!(
        only_apology(&admin).message,
        "2 from “books” was promised, but the share it came from had already been spent or reclaimed."
    );
}

#[test]
fn a_share_that_an_attempt_in_doubt_draws_on_cannot_be_spent_meanwhile() {
    let world = World::new();
    let [a, b] = world.shop(10);
    allot(&a, &a, 8);
    simulation::attempt(&a, None, 0, |tx| tx.take(POOL, 7).map(drop)).unwrap();
    assert_refused(&a, "insufficient", "3 in the share", || commit(&a, |tx| tx.take(POOL, 4)));
    assert_refused(&a, "insufficient", "share of 3", || commit(&a, |tx| tx.return_share(POOL, 4)));
    assert_refused(&a, "needs_confirmation", "share of 3", || commit(&a, |tx| tx.allot(POOL, id(&b), 4)));
    take(&a, 3, Share);
    converge(&[&a, &b]);
    assert_eq!((balance(&b), owed(&b)), (0, vec![]));
}

#[test]
fn a_sync_tops_a_share_up_to_its_target_and_returns_the_excess() {
    let world = World::new();
    let [admin, till] = world.shop(10);
    let after_sync = || {
        sync(&[&till, &admin]);
        (share(&till), admin.pool(POOL).unwrap().available)
    };
    till.set_share_target(POOL, Some(4)).unwrap();
    assert_eq!(after_sync(), (4, 6));
    take(&till, 3, Share);
    assert_eq!(after_sync(), (4, 3));
    till.set_share_target(POOL, Some(1)).unwrap();
    assert_eq!(after_sync(), (1, 6));
    till.set_share_target(POOL, Some(50)).unwrap();
    assert_eq!(after_sync(), (7, 0));
    till.set_share_target(POOL, None).unwrap();
    commit(&till, |tx| tx.return_share(POOL, 2)).unwrap();
    assert_eq!(after_sync(), (5, 2));
    assert_refused(&till, "invalid_input", "target", || till.set_share_target(POOL, Some(-1)));
}

#[test]
fn a_pattern_sets_targets_for_present_and_future_pools_and_the_closest_holds() {
    let world = World::new();
    let [admin, till] = world.devices();
    let stock = |pools: &[String]| {
        let declare = |tx: &mut triplicate::Transaction<'_>, pool: &String| {
            tx.pool(pool, triplicate::PoolSettings::new())?.give(pool, 10).map(drop)
        };
        admin.transact(|tx| pools.iter().try_for_each(|pool| declare(tx, pool))).unwrap();
        sync(&[&admin, &till]);
    };
    stock(&["cash", "a*", "ab", "stock/1"].map(str::to_owned));
    for (pattern, target) in [("a*", 9), ("stock/*", 2), ("stock/1?", 3), ("stock/1", 4)] {
        till.set_share_target(pattern, Some(target)).unwrap();
    }
    till.set_rule("none of 77", "select pool from triplicate_shares where pool = 'stock/77' and amount > 0").unwrap();
    stock(&Vec::from_iter((2..250).map(|number| format!("stock/{number}"))));
    let shares =
        ["cash", "a*", "ab", "stock/1", "stock/12", "stock/249", "stock/77"].map(|it| till.pool(it).unwrap().share);
    assert_eq!(shares, [0, 9, 0, 4, 3, 2, 0]);
    assert_eq!(rows::<i64>(&till, "select count(*) from triplicate_shares where amount > 0"), [249]);
    assert!(rows::<i64>(&till, "select count(*) from triplicate_log")[0] < 20, "they are drawn many at a time");
}

#[test]
fn a_target_is_kept_in_the_background_and_across_a_restart() {
    let world = World::new();
    let [admin, till] = world.space_on([world.store("admin"), world.store("till")]);
    stock_up(&admin, 3);
    sync(&[&admin, &till]);
    till.set_share_target(POOL, Some(5)).unwrap();
    till.store().close();
    let till = world.reopen("till");
    till.store().resume().unwrap();
    let mut mine = watch(&till, MY_SHARE);
    reach(&mut mine, vec![3]);
    commit(&admin, |tx| tx.give(POOL, 20)).unwrap();
    sync(&[&admin]);
    reach(&mut mine, vec![5]);
    take(&till, 4, Share);
    reach(&mut watch(&till, "select balance, allotted from triplicate_pools"), vec![(19, 5)]);
}
