//! Any order, repetition and grouping of operations gives one state. `PROPTEST_CASES` asks for more cases.

mod alone;
mod devices;
mod lists;
mod meddling;
mod model;
mod nested;
mod plain_json;
mod pruning;

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::Ordering;

use devices::{Devices, WRITERS};
use model::{Intent, Op, View, Witnesses, Work};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::{Value, json};
use triplicate::{ConflictKind, Space};
use triplicate_tests::Fleet;

const RECORDS: [&str; 2] = ["x", "y"];

#[derive(Debug, Clone)]
enum Step<E> {
    Commit { device: usize, now_ms: u64, uniquifier: Option<u8>, effects: E },
    Gossip { from: usize, to: usize, choice: u64 },
    Restart(usize),
}

fn check<S: Strategy>(cases: u32, inputs: S, run: impl Fn(S::Value)) {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |cases| cases.parse().unwrap());
    let config = Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&inputs, |input| {
        run(input);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

fn check_histories<E: Strategy<Value: Clone> + 'static>(
    cases: u32,
    effects: E,
    run: impl Fn(Devices<'_>, Vec<Step<E::Value>>, u64),
) {
    let commit = (0..WRITERS, 0..40u64, proptest::option::weighted(0.25, 0..4u8), effects);
    let step = prop_oneof![
        12 => commit.prop_map(|(device, now_ms, uniquifier, effects)| Step::Commit { device, now_ms, uniquifier, effects }),
        6 => (0..WRITERS, 0..WRITERS, any::<[u64; 2]>()).prop_map(|(from, to, [a, b])| Step::Gossip { from, to, choice: a | b }),
        1 => (0..WRITERS).prop_map(Step::Restart),
    ];
    let (_fleet, blank) = Fleet::of();
    check(cases, (proptest::collection::vec(step, 1..70), any::<u64>()), |(steps, seed)| {
        run(Devices::new(&blank), steps, seed)
    });
}

/// The record that most properties edit.
fn record(space: &Space) -> Value {
    space.get("c", "x").unwrap().unwrap_or_default()
}

/// With this field, a record is stored by field and element.
fn ballast() -> Value {
    json!({"ballast": "x".repeat(70_000)})
}

fn intent() -> impl Strategy<Value = Intent> {
    prop_oneof![
        6 => (select(&["a", "b"]), proptest::option::weighted(0.8, 0..4u8)).prop_map(|(field, value)| Intent::Write(field, value)),
        2 => (-5..5i64).prop_map(Intent::Add),
        3 => (0..2u8).prop_map(Intent::Insert),
        3 => (0..2u8).prop_map(Intent::Remove),
        1 => Just(Intent::Delete),
        1 => Just(Intent::Restore),
        4 => (0..20usize, 0..2usize).prop_map(|(at, delete)| Intent::Type(at, delete)),
    ]
}

fn text_of(record: Option<Value>) -> String {
    record.and_then(|record| record["text"].as_str().map(str::to_owned)).unwrap_or_default()
}

fn assert_matches(space: &Space, view: &View<'_>) {
    let (records, conflicts) = view.state();
    let rows = space.query("select id, json_remove(data, '$.text') from c", ()).unwrap().parse::<(String, String)>();
    let stored = rows.unwrap().into_iter().map(|(id, data)| (id, serde_json::from_str(&data).unwrap()));
    assert_eq!(stored.collect::<BTreeMap<_, Value>>(), records);
    let listed = space.conflicts().unwrap().into_iter().filter(|conflict| conflict.kind != ConflictKind::Deleted);
    let listed = listed.map(|it| (it.record, it.field, it.other.and_then(|other| other.as_u64())));
    assert_eq!(conflicts, listed.collect());
}

#[test]
fn every_device_always_has_the_state_of_the_reference_model() {
    check_histories(
        60,
        [proptest::option::weighted(0.9, intent()), proptest::option::weighted(0.3, intent())].boxed(),
        |mut devices, steps, seed| {
            let mut ops: Vec<Op> = Vec::new();
            let mut texts: HashMap<(&str, u32), Witnesses> = HashMap::new();
            for step in steps {
                match step {
                    Step::Restart(device) => devices.restart(device),
                    Step::Gossip { from, to, choice } => devices.gossip(from, to, choice),
                    Step::Commit { device, now_ms, uniquifier, effects } => {
                        let known = || devices.known[device].iter().map(|index| &ops[*index]);
                        let work = uniquifier.map(Work::Unique).filter(|work| known().all(|op| op.work != *work));
                        let work = work.unwrap_or(Work::Plain(ops.len()));
                        let intents =
                            RECORDS.into_iter().zip(effects).filter_map(|(record, intent)| Some((record, intent?)));
                        let intents =
                            intents.filter(|(_, it)| !matches!((it, work), (Intent::Type(..), Work::Unique(_))));
                        let (view, mut changes) = (View::of(known()), Vec::new());
                        devices.now_ms.store(now_ms, Ordering::Relaxed);
                        let receipt = devices.spaces[device].transact(|tx| {
                            if let Work::Unique(number) = work {
                                tx.uniquifier(&number.to_string())?;
                            }
                            for (id, intent) in intents {
                                changes.extend(view.change(id, intent, work));
                                match intent {
                                    Intent::Write(field, Some(value)) => tx.put("c", id, &json!({field: value})),
                                    Intent::Write(field, None) => tx.unset("c", id, field),
                                    Intent::Leave(_) => unreachable!("only the model makes these"),
                                    Intent::Add(by) => tx.add("c", id, "counter", by),
                                    Intent::Insert(element) => tx.insert("c", id, "set", &element),
                                    Intent::Remove(element) => tx.remove("c", id, "set", &element),
                                    Intent::Delete => tx.delete("c", id),
                                    Intent::Restore => tx.restore("c", id),
                                    Intent::Type(at, delete) => {
                                        let sight: Vec<char> = text_of(tx.get("c", id)?).chars().collect();
                                        let at = at % (sight.len() + 1);
                                        let (end, typed) = (
                                            sight.len().min(at + delete),
                                            char::from_u32(0x1f600 + ops.len() as u32).unwrap(),
                                        );
                                        texts.entry((id, changes.last().unwrap().generation)).or_default().splice(
                                            sight,
                                            at..end,
                                            typed,
                                        );
                                        tx.splice("c", id, "text", at, end - at, &typed.to_string())
                                    }
                                }?;
                            }
                            Ok(())
                        });
                        let (millis, logical) = known().map(|op| op.stamp).max().unwrap_or_default();
                        ops.push(Op {
                            stamp: (millis, logical + 1).max((now_ms, 0)),
                            id: receipt.unwrap().id,
                            work,
                            changes,
                        });
                        devices.note_commit(device, ops.len() - 1);
                    }
                }
                for (space, known) in devices.spaces.iter().zip(&devices.known) {
                    assert_matches(space, &View::of(known.iter().map(|index| &ops[*index])));
                }
            }
            devices.converge(seed);
            let view = View::of(ops.iter());
            devices.spaces.iter().for_each(|space| assert_matches(space, &view));
            for key in view.live() {
                texts.entry(key).or_default().check(&text_of(devices.spaces[0].get("c", key.0).unwrap()));
            }
        },
    );
}
