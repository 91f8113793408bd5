//! Closed periods never change.

use triplicate::Basis::Guess;
use triplicate::{Effect, Operation, OperationId, Space, Verdict, limits};

use crate::support::*;

/// The opening balance, each entry's operation, amount and whether it corrects, and the closing balance.
fn close(space: &Space, period: &str) -> (i64, Vec<(OperationId, i64, bool)>, i64) {
    confirm(space, |tx| tx.close(POOL, period)).unwrap();
    let statement = space.statements(POOL).unwrap().pop().unwrap();
    assert_eq!(statement.period, period);
    let entries = statement.entries.iter().map(|entry| (entry.operation, entry.amount, entry.correction));
    (statement.opening, entries.collect(), statement.closing)
}

#[test]
fn a_late_entry_lands_in_the_next_statement() {
    let world = World::new();
    let [a, b] = world.devices();
    let deposit = stock_up(&a, 100).id;
    sync(&[&a, &b]);
    let late = take(&b, 30, Guess);
    let on_time = take(&a, 10, Guess);
    assert_eq!(close(&a, "march"), (0, vec![(deposit, 100, false), (on_time, -10, false)], 90));
    let march = a.statements(POOL).unwrap();
    converge(&[&a, &b]);
    assert_eq!(b.statements(POOL).unwrap(), march);
    assert_eq!(close(&b, "april"), (90, vec![(late, -30, false)], 60));
    assert_eq!(close(&a, "may"), (60, vec![], 60));
}

#[test]
fn voiding_a_stated_entry_is_a_correction_in_the_next() {
    let world = World::new();
    let [a, b] = world.shop(1);
    let apology = oversell(&a, &b);
    assert_eq!(close(&a, "march").2, -1);
    let march = a.statements(POOL).unwrap();
    a.settle(apology.id, Verdict::Void).unwrap();
    assert_eq!(a.statements(POOL).unwrap(), march);
    assert_eq!(close(&a, "april"), (-1, vec![(apology.operation.unwrap(), 1, true)], 0));
}

#[test]
fn a_duplicate_that_wins_late_is_stated_only_as_far_as_it_differs() {
    let world = World::new();
    let [a, b] = world.shop(100);
    let clear = |branch, number, amount| commit(branch, |tx| tx.uniquifier(number)?.take(POOL, amount)).unwrap().id;
    let [_, misread] = [clear(&b, "check:1", 10), clear(&b, "check:2", 25)];
    let _ = [clear(&a, "check:1", 10), clear(&a, "check:2", 20)];
    assert_eq!(close(&a, "march").2, 70);
    converge(&[&a, &b]);
    assert_eq!(close(&a, "april"), (70, vec![(misread, -5, true)], 65));
}

/// Closes "march" after this many takes, and returns the periods that it took.
fn close_after(world: &World, takes: usize) -> Vec<String> {
    let [a, b] = world.shop(1_000_000);
    let sale = Operation::new([Effect::Take { pool: POOL.to_owned(), amount: 1 }]);
    for _ in 0..takes / 250 {
        assert!(a.commit_each([&sale; 250]).unwrap().iter().all(Result::is_ok));
        sync(&[&a]);
    }
    let closing = a.confirm(10 * PATIENCE, |tx| tx.give(POOL, 5)?.close(POOL, "march").map(drop)).wait().unwrap();
    sync(&[&a, &b]);
    let statements = b.statements(POOL).unwrap();
    let mut balance = 0;
    for statement in &statements {
        assert_eq!(statement.opening, balance);
        balance += statement.entries.iter().map(|entry| entry.amount).sum::<i64>();
        assert_eq!(statement.closing, balance);
    }
    assert_eq!((balance, b.pool(POOL).unwrap().balance), (1_000_005 - takes as i64, balance));
    assert_eq!(statements.iter().map(|statement| statement.entries.len()).sum::<usize>(), takes + 2);
    assert_eq!(statements.last().unwrap().operation, closing.id);
    assert_eq!(close(&a, "april"), (balance, vec![], balance));
    statements.into_iter().map(|statement| statement.period).collect()
}

#[test]
fn a_statement_too_large_for_the_relay_closes_in_parts() {
    let periods = close_after(&World::with(|config| config.limits.batch_bytes = 8 << 10), 1500);
    let parts = (1..periods.len()).map(|part| format!("march (part {part})"));
    assert_eq!(periods, Vec::from_iter(parts.chain(["march".to_owned()])));
    assert!(periods.len() > 2, "{periods:?}");
}

#[test]
#[ignore = "takes minutes unless optimised"]
fn a_statement_too_large_for_an_operation_closes_in_parts() {
    assert_eq!(close_after(&World::new(), 260_000), ["march (part 1)", "march"]);
}

#[test]
fn an_operation_that_is_too_large_for_another_reason_closes_no_part() {
    let world = World::new();
    let [space] = world.shop(100);
    (0..5).for_each(|_| _ = take(&space, 1, Guess));
    let large = serde_json::json!({"x": "x".repeat(limits::OPERATION_BYTES)});
    assert_refused(&space, "limit_exceeded", "an operation", || {
        confirm(&space, |tx| tx.put("c", "r", &large)?.close(POOL, "march"))
    });
    assert_eq!(space.statements(POOL).unwrap(), []);
}

#[test]
fn closing_needs_confirming_a_known_pool_and_a_new_period() {
    let world = World::new();
    let [space] = world.shop(1);
    assert_refused(&space, "needs_confirmation", "closing", || commit(&space, |tx| tx.close(POOL, "march")));
    assert_refused(&space, "not_found", "bookz", || confirm(&space, |tx| tx.close("bookz", "march")));
    assert_refused(&space, "invalid_input", "already closed", || {
        confirm(&space, |tx| tx.close(POOL, "march")?.close(POOL, "march"))
    });
    close(&space, "march");
    assert_refused(&space, "invalid_input", "already closed", || confirm(&space, |tx| tx.close(POOL, "march")));
}

#[test]
fn a_statement_covers_the_effects_before_it_in_its_own_operation() {
    let world = World::new();
    let [space] = world.shop(100);
    let id = confirm(&space, |tx| tx.give(POOL, 5)?.close(POOL, "march")?.take(POOL, 2)).unwrap().id;
    assert_eq!(space.statements(POOL).unwrap()[0].closing, 105);
    assert_eq!(close(&space, "april"), (105, vec![(id, -2, true)], 103));
}

#[test]
fn a_period_closed_twice_through_a_restored_relay_is_not_counted_twice() {
    let mut world = World::new();
    let [a, b] = world.shop(100);
    world.back_up_relay();
    close(&a, "march");
    world.restore_relay();
    let unseen = take(&b, 10, Guess);
    close(&b, "march");
    converge(&[&a, &b]);
    assert_eq!(close(&a, "april"), (100, vec![(unseen, -10, false)], 90));
}
