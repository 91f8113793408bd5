//! Settling in part, and the facts that an apology carries.

use triplicate::{Apology, ApologyStatus, PoolSettings, Space, Verdict};
use triplicate_merge::op::{LEVEL, Op};
use triplicate_tests::forgery::{self, Content};

use crate::support::*;

const POOLS: [&str; 3] = ["tea", "jam", "credit"];

fn balances(space: &Space) -> [i64; 3] {
    POOLS.map(|pool| space.pool(pool).unwrap().balance)
}

/// An order of 5 tea and 4 jam for 900, of which another van had left so much. Returns its apologies, by pool.
fn short_order(world: &World, [tea, jam]: [i64; 2]) -> ([Space; 2], Vec<Apology>) {
    let [office, van] = world.devices();
    for (pool, amount) in POOLS.into_iter().zip([10, 10, 1000]) {
        commit(&office, |tx| tx.pool(pool, PoolSettings::new())?.give(pool, amount)).unwrap();
    }
    sync(&[&office, &van]);
    commit(&office, |tx| tx.take("tea", 10 - tea)?.take("jam", 10 - jam)).unwrap();
    commit(&van, |tx| tx.uniquifier("order")?.take("tea", 5)?.take("jam", 4)?.take("credit", 900)).unwrap();
    converge(&[&office, &van]);
    let mut apologies = office.apologies().unwrap();
    apologies.sort_by(|one, other| other.subject.cmp(&one.subject));
    ([office, van], apologies)
}

fn lines(apology: &Apology) -> Vec<(&str, i64, i64, bool)> {
    apology.entries.iter().map(|entry| (entry.pool.as_str(), entry.amount, entry.voided, entry.owed)).collect()
}

#[test]
fn a_short_line_is_cut_with_its_price_and_the_rest_of_the_order_stands() {
    let world = World::new();
    let ([office, van], apologies) = short_order(&world, [2, 9]);
    let [tea] = apologies.try_into().unwrap();
    assert_eq!((tea.amount, tea.available, tea.device), (Some(5), Some(2), Some(id(&van))));
    assert_eq!(lines(&tea), [("tea", 5, 0, true), ("jam", 4, 0, false), ("credit", 900, 0, false)]);
    commit(&office, |tx| tx.settle(tea.id, Verdict::Keep)?.void_part("tea", 3)?.void_part("credit", 300)).unwrap();
    converge(&[&office, &van]);
    assert_eq!((balances(&van), van.apologies().unwrap()), ([0, 5, 400], vec![]));
    let settled = van.apology(tea.id).unwrap();
    assert_eq!(lines(&settled), [("tea", 5, 3, false), ("jam", 4, 0, false), ("credit", 900, 300, false)]);
    assert_eq!(
        rows::<(i64, String)>(&van, "select amount, state from triplicate_ledger where pool = 'tea' and kind = 'take'")
            [1],
        (2, "kept".into())
    );
}

#[test]
fn what_two_devices_void_of_one_order_adds_up_and_a_repeat_counts_once() {
    let world = World::new();
    let ([office, van], apologies) = short_order(&world, [2, 1]);
    let cut = |space: &Space, apology: &Apology, units: i64| {
        let (id, pool) = (apology.id, &apology.subject);
        commit(space, |tx| tx.settle(id, Verdict::Keep)?.void_part(pool, units)?.void_part("credit", 100 * units))
            .unwrap();
    };
    cut(&office, &apologies[0], 5);
    cut(&van, &apologies[0], 5);
    cut(&van, &apologies[1], 3);
    converge(&[&office, &van]);
    assert_eq!((balances(&office), office.apologies().unwrap()), ([2, 0, 900], vec![]));
}

#[test]
fn a_settlement_that_loses_gives_back_what_it_voided() {
    let world = World::new();
    let ([office, van], apologies) = short_order(&world, [2, 9]);
    office.settle(apologies[0].id, Verdict::Keep).unwrap();
    commit(&van, |tx| tx.settle(apologies[0].id, Verdict::Keep)?.void_part("credit", 900)).unwrap();
    converge(&[&office, &van]);
    assert_eq!(balances(&van), [-3, 5, 100]);
}

#[test]
fn cutting_another_line_withdraws_its_apology_and_frees_units_at_once() {
    let world = World::new();
    let ([office, _], apologies) = short_order(&world, [2, 1]);
    commit(&office, |tx| tx.settle(apologies[0].id, Verdict::Keep)?.void_part("jam", 4)?.take("jam", 1)).unwrap();
    assert_eq!(office.apology(apologies[1].id).unwrap().status, ApologyStatus::Withdrawn);
    assert_eq!(balances(&office), [-3, 0, 100]);
}

#[test]
fn a_voided_part_is_a_correction_in_the_next_statement() {
    let world = World::new();
    let ([office, _], apologies) = short_order(&world, [2, 9]);
    confirm(&office, |tx| tx.close("credit", "may")).unwrap();
    commit(&office, |tx| tx.settle(apologies[0].id, Verdict::Keep)?.void_part("credit", 300)).unwrap();
    confirm(&office, |tx| tx.close("credit", "june")).unwrap();
    let june = office.statements("credit").unwrap().remove(1);
    assert_eq!((june.opening, june.closing, june.entries[0].correction), (100, 400, true));
}

#[test]
fn only_what_stands_can_be_voided_and_only_while_keeping_the_rest() {
    let world = World::new();
    let ([office, _], apologies) = short_order(&world, [2, 9]);
    for (verdict, pool, amounts, words) in [
        (Verdict::Keep, "tea", [3, 3], "has 2 standing"),
        (Verdict::Keep, "oil", [1, 1], "has 0 standing"),
        (Verdict::Keep, "tea", [0, 1], "above zero"),
        (Verdict::Void, "tea", [1, 1], "keeps the rest"),
    ] {
        assert_refused(&office, "invalid_input", words, || {
            commit(&office, |tx| {
                tx.settle(apologies[0].id, verdict)?.void_part(pool, amounts[0])?.void_part(pool, amounts[1])
            })
        });
    }
    assert_refused(&office, "invalid_input", "follow a settlement", || commit(&office, |tx| tx.void_part("tea", 1)));
}

#[test]
fn a_watch_follows_how_much_could_be_kept() {
    let world = World::new();
    let ([office, _], _) = short_order(&world, [2, 9]);
    let mut available = office.watch_apologies().unwrap().map(|all| Ok(all[0].available));
    reach(&mut available, Some(2));
    commit(&office, |tx| tx.give("tea", 50)).unwrap();
    reach(&mut available, Some(5));
}

/// Applying them all again after each would take many minutes.
#[test]
fn a_settlement_with_very_many_parts_does_not_stall_sync() {
    let world = World::new();
    let ([office, van], apologies) = short_order(&world, [2, 9]);
    let copy = world.clone_device(&van, "copy");
    commit(&copy, |tx| tx.settle(apologies[0].id, Verdict::Keep)?.void_part("credit", 1)).unwrap();
    let mut settlement = Op::decode(&forgery::unsealed(&copy).unwrap()[0], LEVEL).unwrap();
    settlement.effects = vec![settlement.effects; 20_000].concat();
    forgery::send(&van, Content::Operations(&[settlement.encode()])).unwrap();
    sync(&[&van, &office]);
    assert_eq!(balances(&office), [-3, 5, 1000]);
}
