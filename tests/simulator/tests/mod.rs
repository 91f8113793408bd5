//! A quick fixed set of seeds, and a scripted run for each fault that the simulator has found.

mod found;
mod people;
mod transfers;
mod trims;
mod wakes;

use std::ops::Range;

use crate::run::{FIRST_SEED_OF_PEOPLE, FIRST_SEED_OF_TRADE, run};

#[test]
fn a_fixed_set_of_seeds_passes_and_does_a_bit_of_everything() {
    let everything = "write, add, insert, remove, type, scribble, give, take, allot, close, hold, book, release, settle, \
        react, repeat, confirm, refused attempt, sync, pack, rebuild, partition, dropped connection, kill, power cut, \
        full disk, clock jump, clone, device restore, relay crash, failed relay write, relay restore, relay wipe, move, \
        join, set role, removal, rotation, overdrawn, list insert, list move, list remove, typed update, nested write, \
        undo, needed upgrade, changes read, changes start over, trim, retain, erase, forget, grace passed, snapshot compared, \
        erasing ended, attach, reattach, read, read of a range, fetch, cancelled read, cache policy, attachment freed, \
        number kept by a retry, skip numbers, spoil invoice, number_issued_twice, \
        background, wake token cleared, post delivered, post tried again, one post for a burst";
    assert_pass_and_do(0..80, everything);
}

#[test]
fn a_fixed_set_of_seeds_with_people_passes_and_does_a_bit_of_everything() {
    let everything = "new person, switched over, code used, space brought by a person, recovery, \
        recovery with a lock-out, lock-out, theft, invite by a thief, cut by a thief, key kept from a lost device, \
        set role, removal, kill, partition, relay restore, trim";
    assert_pass_and_do(FIRST_SEED_OF_PEOPLE..FIRST_SEED_OF_PEOPLE + 16, everything);
}

#[test]
fn a_fixed_set_of_seeds_with_trade_passes_and_does_a_bit_of_everything() {
    let everything = "reserve numbers, number, numbers abandoned, share rule, drop rule, \
        refused by a rule, rules ignored, broken_rule, settle in part, guess held back, set role, erase, snapshot compared";
    assert_pass_and_do(FIRST_SEED_OF_TRADE..FIRST_SEED_OF_TRADE + 16, everything);
}

fn assert_pass_and_do(seeds: Range<u64>, everything: &str) {
    let (tally, failed) = crate::soak(seeds);
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
    let missing: Vec<_> = everything.split(", ").filter(|what| !tally.contains_key(what)).collect();
    assert!(missing.is_empty(), "no seed got as far as: {missing:?}");
}

/// The trace covers every byte of every frame, with its time. Hash maps are seeded anew on each thread.
#[test]
fn a_seed_replays_identically_and_another_does_not() {
    let traces = || [1, 2, 3, 4, 5, 6, FIRST_SEED_OF_PEOPLE].map(|seed| run(seed, false).trace);
    let first = traces();
    assert_eq!(std::thread::spawn(traces).join().unwrap(), first);
    assert!(first.windows(2).all(|pair| pair[0] != pair[1]));
}
