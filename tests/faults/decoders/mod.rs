//! The fuzzer's checks, on valid inputs with a few seeded edits.

mod checks;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};

fn holds_for_damaged_samples(name: &str, check: fn(&[u8]), cases: u32) {
    let samples = checks::samples(name);
    samples.iter().for_each(|sample| check(sample));
    let byte = prop_oneof![0..4u8, any::<u8>(), b' '..b'~'];
    let edit = prop_oneof![3 => (Just(1), byte.clone().prop_map(Some)), 1 => (0..3usize, prop::option::of(byte))];
    let damaged = (any::<Index>(), prop::collection::vec((any::<Index>(), edit), 1..3)).prop_map(|(sample, edits)| {
        let mut bytes = sample.get(&samples).clone();
        for (at, (removed, inserted)) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + removed), inserted);
        }
        bytes
    });
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(&damaged, |bytes| {
        check(&bytes);
        Ok(())
    });
    outcome.unwrap();
}

macro_rules! seeded {
    ($($check:ident: $cases:literal),*) => {$(
        #[test]
        fn $check() {
            holds_for_damaged_samples(stringify!($check), checks::$check, $cases);
        }
    )*};
}

seeded!(frames: 2000, batch: 100, entry: 1000, link: 2000, operation: 150, text: 60, typing: 30, change: 200, json: 400);
seeded!(snapshot: 150, attachment: 100, report: 100, rule: 100);
