//! Pools add up, nothing is oversold without an apology, and sure promises hold unless reality intervened.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use triplicate::{Apology, ApologyKind, ApologyStatus, Basis, OperationId, Pool, SeatState, Space, Verdict};

use crate::deed::{Deed, LOOSE, LOWEST_FLOOR};
use crate::history::{History, Key, Work};
use crate::view;
use crate::workload::LAST_SEAT;

#[derive(Debug, Deserialize)]
struct Line {
    operation: OperationId,
    kind: String,
    basis: Option<Basis>,
    amount: Option<i64>,
    state: String,
}

pub fn check(space: &Space, history: &History) {
    let by_operation: BTreeMap<OperationId, &Work> =
        history.works.iter().filter_map(|work| Some((work.operation?, work))).collect();
    let apologies = space.all_apologies().unwrap();
    // A breach by a record names its last edit, but is not that operation's apology.
    let is_of_work = |it: &&Apology| it.kind != ApologyKind::BrokenRule || it.subject.starts_with("pool");
    let voided = apologies.iter().filter(is_of_work).filter(|apology| apology.verdict == Some(Verdict::Void));
    let void: BTreeSet<_> = voided.filter_map(|apology| Some(by_operation.get(&apology.operation?)?.key)).collect();
    let log: Vec<OperationId> = view::rows(space, "select id from triplicate_log where not duplicate");
    let counting = Vec::from_iter(log.iter().filter_map(|id| by_operation.get(id)));
    let in_force = Vec::from_iter(counting.iter().filter(|work| !void.contains(&work.key)));
    // Voiding a settlement's own operation does not take the settlement back.
    let cut = |key: Key, name: &str| -> i64 {
        let units = |work: &&&Work| match work.deed {
            Deed::Cut { of, pool, units, .. } if (of, pool) == (key, name) => units,
            _ => 0,
        };
        counting.iter().map(units).sum()
    };

    let is_calm = !history.has_copies && !history.has_forks;
    for name in view::rows::<String>(space, "select pool from triplicate_pools") {
        let pool = space.pool(&name).unwrap();
        let balance: i64 = in_force.iter().map(|work| work.deed.change_to(&name, cut(work.key, &name))).sum();
        assert_eq!(pool.balance, balance, "the balance of pool {name} is not the sum of the work that counts");
        check_ledger(space, &pool, &apologies, is_calm && name != LOOSE);
        check_statements(space, &name, history.has_forks);
    }

    let bookings = in_force.iter().filter(|work| matches!(work.deed, Deed::Book(LAST_SEAT, _))).count();
    let doubled = || apologies.iter().filter(|apology| apology.kind == ApologyKind::DoubleBooking);
    let stands = |it: &&Apology| it.status != ApologyStatus::Withdrawn && it.verdict != Some(Verdict::Void);
    let told = doubled().filter(stands).filter(|apology| apology.subject == LAST_SEAT).count();
    assert_eq!(space.seat(LAST_SEAT).unwrap().state == SeatState::Booked, bookings > 0, "{bookings} bookings count");
    assert!(bookings <= told + 1, "a seat was booked {bookings} times, with {told} apologies");
    assert!(history.has_forks || doubled().next().is_none(), "one relay confirmed two bookings of a seat");
}

fn check_ledger(space: &Space, pool: &Pool, apologies: &[Apology], keeps_sure_promises: bool) {
    let name = &pool.pool;
    let lines: Vec<Line> =
        space.query("select * from triplicate_ledger where pool = ?", name).unwrap().parse().unwrap();
    let sum = |kind: &str, state: &str| -> i64 {
        lines.iter().filter(|line| line.kind == kind && line.state == state).filter_map(|line| line.amount).sum()
    };
    let left = sum("give", "posted") - sum("take", "posted") - sum("write_off", "posted");
    assert!(left >= if name == LOOSE { LOWEST_FLOOR } else { 0 }, "pool {name} is oversold with no apology: {lines:?}");
    assert_eq!(pool.owed, sum("take", "owed"), "what pool {name} owes is not the sum of its unkept takes");
    for line in lines.iter().filter(|line| line.state == "owed") {
        let is_for_it = |apology: &Apology| apology.subject == *name && apology.operation == Some(line.operation);
        assert!(
            apologies.iter().any(|it| is_for_it(it) && it.status == ApologyStatus::Open),
            "no apology for {line:?}"
        );
        assert!(!keeps_sure_promises || line.basis == Some(Basis::Guess), "pool {name} broke a sure promise: {line:?}");
    }
    let shares: Vec<i64> =
        space.query("select amount from triplicate_shares where pool = ?", name).unwrap().parse().unwrap();
    assert!(shares.iter().all(|share| *share >= 0), "a share of pool {name} is below zero");
    assert_eq!(pool.allotted, shares.iter().sum::<i64>(), "the shares of pool {name} do not add up");
}

fn check_statements(space: &Space, pool: &str, has_forks: bool) {
    let mut closed = 0;
    for statement in space.statements(pool).unwrap() {
        let change: i64 = statement.entries.iter().map(|entry| entry.amount).sum();
        assert_eq!(statement.opening + change, statement.closing, "a statement does not add up: {statement:?}");
        assert!(has_forks || statement.opening == closed, "a statement does not follow the last: {statement:?}");
        closed = statement.closing;
    }
}
