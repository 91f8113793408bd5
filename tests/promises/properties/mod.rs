//! Seeded histories over random partitions, then delivered in random orders, against a naive replay.
//!
//! `TRIPLICATE_SEEDS=0..500` runs other seeds.

mod history;
mod naive;

use std::collections::{BTreeMap, BTreeSet};

use history::{History, Policy, is_order};
use rand::RngExt;
use rand::seq::SliceRandom;
use triplicate::{ApologyKind, DeviceId, OperationId, Space, Verdict};
use triplicate_tests::simulation;

use crate::support::{converge, rows};

const STEPS: usize = 70;

/// Names the seed of a failing case.
fn for_each_seed(count: u64, mut case: impl FnMut(u64)) {
    let seeds = std::env::var("TRIPLICATE_SEEDS").map_or(0..count, |range| {
        let (first, end) = range.split_once("..").expect("a range, such as 0..500");
        first.parse().unwrap()..end.parse().unwrap()
    });
    for seed in seeds {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| case(seed)));
        assert!(outcome.is_ok(), "seed {seed} failed");
    }
}

/// Checks a device against a naive replay of whichever operations it has.
fn check(space: &Space, history: &History) {
    let known = rows::<OperationId>(space, "select id from triplicate_log");
    let winners = naive::winners(known.iter().map(|id| &history.done[id]));
    let expected = naive::replay(&winners);
    assert_eq!(
        rows::<String>(space, "select pool from triplicate_pools order by 1"),
        Vec::from_iter(expected.keys().cloned())
    );
    for (name, expected) in &expected {
        let pool = space.pool(name).unwrap();
        let shares: BTreeMap<DeviceId, i64> =
            rows(space, &format!("select device, amount from triplicate_shares where pool = '{name}'"))
                .into_iter()
                .collect();
        // Units are conserved: the balance is the plain sum of the entries, and the shares add up.
        assert_eq!((pool.balance, pool.floor, &shares), (expected.balance, expected.floor, &expected.shares), "{name}");
        assert_eq!(pool.allotted, shares.values().sum::<i64>());

        let (mut owed, mut short) = (BTreeMap::new(), BTreeSet::new());
        let sql =
            format!("select operation, amount from triplicate_apologies where status = 'open' and subject = '{name}'");
        for (operation, amount) in rows::<(OperationId, i64)>(space, &sql) {
            if is_order(&history.done[&operation]) {
                *owed.entry(operation).or_default() += amount;
            } else {
                short.insert(operation);
            }
        }
        assert_eq!(
            (&owed, &short, pool.owed),
            (&expected.owed, &expected.short, expected.owed.values().sum()),
            "{name}"
        );

        // Whenever promises exceed stock, open or kept apologies cover the shortfall.
        let sum = |condition: &str| {
            rows::<i64>(
                space,
                &format!(
                    "select coalesce(sum(amount), 0) from triplicate_ledger where pool = '{name}' and {condition}"
                ),
            )[0]
        };
        let promised = sum("kind = 'take' and state <> 'void'");
        let stock =
            sum("kind = 'give' and state <> 'void'") - sum("kind = 'write_off' and state <> 'void'") - pool.floor;
        let covered = owed.values().sum::<i64>() + sum("kind = 'take' and state = 'kept'");
        assert_eq!(stock - promised, pool.balance - pool.floor);
        assert!(promised - covered <= stock.max(0), "{name}: {promised} promised, {covered} covered, {stock} in stock");
    }
}

/// Gives each observer every operation, shuffled, in random pages and with repeats.
fn check_every_order(history: &mut History) {
    converge(&history.tills.each_ref());
    let batches = simulation::batches(&history.tills[0], 1).unwrap();
    let lasting = |space| {
        rows::<(String, String, String)>(
            space,
            "select id, status, message from triplicate_apologies where status <> 'withdrawn' order by id",
        )
    };
    for observer in &history.observers {
        let mut queue = [&batches[..], &batches[..batches.len() / 4]].concat();
        queue.shuffle(&mut history.rng);
        while !queue.is_empty() {
            let page = queue.split_off(queue.len().saturating_sub(history.rng.random_range(1..6)));
            simulation::deliver(observer, &page).unwrap();
            check(observer, history);
        }
        observer.store().check().unwrap();
        assert_eq!(observer.log().unwrap().len(), history.done.len());
        assert_eq!(observer.digest().unwrap(), history.tills[0].digest().unwrap());
        assert_eq!(lasting(observer), lasting(&history.tills[0]));
    }
}

#[test]
fn every_device_derives_the_apologies_of_a_naive_replay_in_any_order() {
    let mut kinds = BTreeSet::new();
    for_each_seed(10, |seed| {
        let mut history = History::new(seed, Policy::Anything);
        for _ in 0..STEPS {
            check(&history.step(), &history);
        }
        check_every_order(&mut history);
        kinds.extend(history.tills[0].all_apologies().unwrap().into_iter().map(|apology| apology.kind));
    });
    let wanted = [ApologyKind::Overdrawn, ApologyKind::ShareSpentTwice, ApologyKind::WriteOff, ApologyKind::Mismatch];
    assert!(
        std::env::var("TRIPLICATE_SEEDS").is_ok() || kinds == wanted.into(),
        "the histories are too tame: {kinds:?}"
    );
}

#[test]
fn a_fleet_that_uses_only_shares_and_confirmations_never_owes_an_apology() {
    for_each_seed(6, |seed| {
        let mut history = History::new(seed, Policy::SharesAndConfirmations);
        for _ in 0..STEPS {
            check(&history.step(), &history);
        }
        check_every_order(&mut history);
        assert!(history.done.values().any(is_order));
        // Not even one that was later withdrawn.
        history.tills.iter().for_each(|till| assert_eq!(till.all_apologies().unwrap(), []));
    });
}

#[test]
fn settling_and_reacting_on_many_devices_counts_once() {
    for_each_seed(4, |seed| {
        let mut history = History::new(seed, Policy::Anything);
        for _ in 0..STEPS {
            history.step();
            let till = history.rng.random_range(..12_usize);
            if till < history.tills.len() {
                history.ship(till);
            }
        }
        converge(&history.tills.each_ref());
        let open = history.tills[0].apologies().unwrap();
        for till in 0..history.tills.len() {
            history.ship(till);
            for apology in open.iter().filter(|apology| apology.kind != ApologyKind::Mismatch) {
                if history.tills[till].apologies().unwrap().iter().any(|still| still.id == apology.id) {
                    history.settle(till, apology, Verdict::Void);
                }
            }
        }
        check_every_order(&mut history);
        let counts = |collection: &str| {
            rows::<(String, i64)>(
                &history.observers[0],
                &format!("select id, data ->> 'count' from {collection} order by id"),
            )
        };
        let orders: BTreeSet<_> =
            history.done.values().filter(|done| is_order(done)).map(|done| (done.cause(), 1)).collect();
        assert_eq!(counts("shipments"), Vec::from_iter(orders));
        assert_eq!(
            counts("vouchers"),
            rows(&history.tills[0], "select id, 1 from triplicate_apologies where status = 'settled' order by id")
        );
    });
}
