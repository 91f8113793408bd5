//! Logs that a member could make to slow every copy down.

use std::time::{Duration, Instant};

use super::*;

/// Compared with as many harmless entries, so that a slow machine makes no difference.
fn assert_is_cheap(log: &Log, author: u8, actions: Vec<Action>) {
    let time = |actions: &[Action]| {
        let (author, mut parents, mut stored) = (identity(author), log.0.heads(), Vec::new());
        for action in actions {
            let entry = Entry::sign(&author, parents, action, vec![]).unwrap();
            parents = vec![entry.id()];
            stored.push(entry.bytes().to_vec());
        }
        let once = |_| {
            let start = Instant::now();
            log.0.with_stored(stored.clone()).unwrap();
            start.elapsed()
        };
        (0..3).map(once).min().unwrap()
    };
    let (harmless, hostile) = (time(&vec![Action::Grant; actions.len()]), time(&actions));
    assert!(hostile < harmless * 20 + Duration::from_millis(200), "{hostile:?} against {harmless:?}");
}

#[test]
fn a_readers_switches_are_not_each_judged_afresh() {
    let mut log = Log::unswitched();
    log.enrol(FOUNDER, 1, Role::Reader);
    assert_is_cheap(&log, 1, vec![Action::Switch; 3000]);
}

#[test]
fn a_list_of_batches_is_not_copied_for_each_device() {
    let mut log = Log::switched();
    log.enrol(FOUNDER, 1, Role::Writer);
    log.enter(1, &card(1, 0, &Vec::from_iter(1..=100)));
    let accepted = (0..30_000u32).map(|at| BatchId(std::array::from_fn(|byte| at.to_be_bytes()[byte % 4]))).collect();
    assert_is_cheap(&log, 1, vec![Action::SetRole { device: person(1), role: None, accepted }]);
}

#[test]
fn a_lock_out_sent_many_times_is_not_held_against_every_card() {
    let (mut log, card) = (Log::switched(), card(1, 1, &[1, 2, 3, 4, 5, 6, 7, 8]));
    log.enrol(FOUNDER, 8, Role::Reader);
    assert_is_cheap(&log, 8, vec![Action::LockOut { card, accepted: vec![] }; 800]);
}
