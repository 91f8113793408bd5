//! Snapshots of any parts of a history, and of each other, merge as that history does.

use std::sync::Arc;

use proptest::prelude::*;
use proptest::sample::select;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use triplicate::{Error, Space, internals};
use triplicate_merge::op::{Edit, FieldEdit, LEVEL};
use triplicate_merge::snapshot::{self, Item, PRUNING, Reader, Recipe, Sifter, Summary};
use triplicate_protocol::batch::Batch;
use triplicate_replica::trust::membership;
use triplicate_sync::Trimming;
use triplicate_tests::forgery::publish;
use triplicate_tests::simulation;

use super::devices::{Devices, WRITERS};
use super::meddling::{self, ERASE, FORGET, effects};
use super::{RECORDS, Step, check_histories};

/// Opened chunks.
type Snapshot = Vec<Vec<u8>>;

fn summary(snapshot: &Snapshot) -> Arc<Summary> {
    Arc::new(snapshot::summary_of::<Error>(snapshot.iter().cloned().map(Ok)).unwrap())
}

fn items(snapshots: &[&Snapshot]) -> Vec<Item> {
    let (chunks, mut numbers) = (Vec::from_iter(snapshots.iter().copied().flatten()), 0..);
    let mut reader = Reader::new(snapshots.iter().map(|it| (summary(it), numbers.by_ref().take(it.len()).collect())));
    let next = || reader.next::<Error>(&mut |number| Ok(chunks[number as usize].clone())).unwrap();
    std::iter::from_fn(next).map(|(item, _)| item).collect()
}

fn prune(member: &Space, bases: &[&Snapshot], batches: &[Vec<u8>]) -> Snapshot {
    let trust = internals::client(member.store()).replica.trust(member.id()).unwrap();
    let batches = Vec::from_iter(batches.iter().map(|bytes| Batch::parse(bytes.clone()).unwrap()));
    // The steps' clocks run to 40.
    let recipe = Recipe { pruning: PRUNING, level: LEVEL, names_from_ms: 20 };
    let summaries = Vec::from_iter(bases.iter().map(|base| summary(base)));
    let mut sifter = Sifter::new(member.id(), recipe, summaries.iter().map(Arc::as_ref));
    items(bases).into_iter().for_each(|item| sifter.add_item(item).unwrap());
    batches.iter().for_each(|it| sifter.survey(it.header().author, &trust.open(it).unwrap()));
    batches.iter().for_each(|it| sifter.add_batch(it.id(), it.header(), &trust.open(it).unwrap()));
    let mut pruner = sifter.finish().unwrap();
    sifter.rows.sort();
    sifter.rows.iter().for_each(|row| pruner.push(row).unwrap());
    [pruner.finish().unwrap(), pruner.take_chunks()].concat()
}

/// A new device that has the admin's entries and is given `batches` in any order, swapping at any time.
fn device_with(devices: &mut Devices<'_>, mut batches: Vec<Vec<u8>>, random: &mut StdRng) -> Space {
    let entries = simulation::roster(&devices.spaces[0]).unwrap().entries_after(&[]);
    let device = devices.listener();
    let swap = || {
        let mut trimming = Trimming::when_due(device.id());
        while trimming.step(internals::client(device.store())).unwrap().is_none() {}
    };
    simulation::write(&device, |db, space| membership::add_entries(db, space, entries)).unwrap();
    batches.shuffle(random);
    for page in batches.chunks(random.random_range(1..12)) {
        simulation::deliver(&device, page).unwrap();
        random.random_bool(0.3).then(swap);
    }
    swap();
    device
}

fn assert_same(device: &Space, expected: &Space) {
    let sql = "select id || ' ' || deleted || data from triplicate_records order by id";
    assert_eq!(crate::strings(device, "select detail from triplicate_held_batches"), [""; 0]);
    assert_eq!(crate::strings(device, sql), crate::strings(expected, sql));
    assert_eq!(device.conflicts().unwrap(), expected.conflicts().unwrap());
    assert_eq!(device.digest().unwrap(), expected.digest().unwrap());
    device.store().check().unwrap();
}

/// Some of the batches up to some point: all of them, most, or few.
fn part_of(batches: &[Vec<u8>], random: &mut StdRng) -> Vec<Vec<u8>> {
    let share = [1.0, 0.8, 0.4][random.random_range(0..3)];
    let end = random.random_range(batches.len() / 3..=batches.len());
    batches[..end].iter().filter(|_| random.random_bool(share)).cloned().collect()
}

/// Makes up to four snapshots, each of some batches and of some that none has yet replaced, as forks and later trims do.
/// Returns the chunks of all that stand and of some others, with the batches that none has and some that they do.
fn trimmed(admin: &Space, batches: &[Vec<u8>], random: &mut StdRng) -> Vec<Vec<u8>> {
    let (mut snapshots, mut sealed, mut standing) = (Vec::new(), Vec::new(), Vec::<usize>::new());
    let mut rest = batches.to_vec();
    for number in 0..random.random_range(1..=4) {
        let places = Vec::from_iter(standing.extract_if(.., |_| random.random_bool(0.4)));
        let (bases, mut part) = (Vec::from_iter(places.iter().map(|at| &snapshots[*at])), part_of(batches, random));
        let snapshot = prune(admin, &bases, &part);
        part.shuffle(random);
        assert!(prune(admin, &bases, &part) == snapshot, "the order of the batches changes the chunks");
        rest.retain(|batch| !part.contains(batch));
        sealed.push(publish(admin, &snapshot, &places).unwrap());
        snapshots.push(snapshot);
        standing.push(number);
    }
    let sent = sealed.into_iter().enumerate().filter(|(number, _)| standing.contains(number) || random.random());
    [sent.flat_map(|(_, chunks)| chunks).collect(), rest, part_of(batches, random)].concat()
}

fn check_pruning(cases: u32, actions: impl Strategy<Value = u8> + 'static, records: &'static [&'static str]) {
    check_histories(cases, effects(actions, records), |mut devices, steps, seed| {
        meddling::play(&mut devices, steps);
        let (batches, random) = (devices.batches(), &mut StdRng::seed_from_u64(seed));
        let never_trimmed = device_with(&mut devices, batches.clone(), random);
        let sent = trimmed(&devices.spaces[0], &batches, random);
        (0..2).for_each(|_| assert_same(&device_with(&mut devices, sent.clone(), random), &never_trimmed));
    });
}

#[test]
fn snapshots_with_any_gaps_and_overlaps_merge_as_their_history_does() {
    check_pruning(25, 0..ERASE, &RECORDS);
}

#[test]
fn so_do_those_of_counters() {
    check_pruning(100, prop_oneof![1 => Just(2u8), 20 => Just(3u8)], &["x"]);
}

#[test]
fn so_do_those_of_values_and_sets() {
    check_pruning(15, prop_oneof![2 => 0..5u8, 5 => 5..8u8], &["x"]);
}

#[test]
fn so_do_those_of_objects_and_lists() {
    check_pruning(25, prop_oneof![1 => 14..23u8, 1 => 23..28u8], &["x"]);
}

#[test]
fn so_do_those_with_erasures() {
    check_pruning(20, prop_oneof![14 => 0..ERASE, 1 => Just(ERASE)], &RECORDS);
}

/// A late edit of a forgotten text is the one thing that a snapshot of only some batches may lose.
#[test]
fn a_forgotten_text_stays_as_it_showed_and_is_the_same_everywhere() {
    let actions = prop_oneof![2 => 0..=ERASE, 4 => 8..11u8, 1 => Just(FORGET)];
    check_histories(20, effects(actions, &["x"]), |mut devices, steps, seed| {
        meddling::play(&mut devices, steps);
        let (batches, random) = (devices.batches(), &mut StdRng::seed_from_u64(seed));
        let admin = devices.spaces[0].clone();
        let (expected, sent) = if random.random() {
            let never_trimmed = device_with(&mut devices, batches.clone(), random);
            (
                never_trimmed,
                [publish(&admin, &prune(&admin, &[], &batches), &[]).unwrap(), part_of(&batches, random)].concat(),
            )
        } else {
            let sent = trimmed(&admin, &batches, random);
            (device_with(&mut devices, sent.clone(), random), sent)
        };
        assert_same(&device_with(&mut devices, sent, random), &expected);
    });
}

#[test]
fn nothing_is_left_of_what_was_overwritten_or_erased() {
    // No deletion, which would leave a record to restore, and no uniquifier, which keeps its operation whole.
    let effect = (prop_oneof![0..11u8, 17..23u8], select(&RECORDS), Just("f"), 0..8u8).prop_map(|it| vec![it]);
    check_histories(20, effect, |mut devices, mut steps, _| {
        for step in &mut steps {
            if let Step::Commit { uniquifier, .. } = step {
                *uniquifier = None;
            }
        }
        meddling::play(&mut devices, steps);
        (0..WRITERS).for_each(|from| devices.gossip(from, 0, u64::MAX));
        let admin = devices.spaces[0].clone();
        admin.transact(|tx| tx.put("c", "x", &json!({"f": 99}))?.erase("c", "y").map(drop)).unwrap();
        let snapshot = prune(&admin, &[], &simulation::batches(&admin, usize::MAX).unwrap());

        let (mut tombstones, mut values) = (0, Vec::new());
        for item in items(&[&snapshot]) {
            match item {
                Item::Erased(_) => tombstones += 1,
                Item::Edits(fragment) if fragment.record.key.id == "x" => {
                    values.extend(fragment.record.edits.into_iter().filter(|edit| {
                        use FieldEdit::{Add, Insert, Nested, Write};
                        matches!(edit, Edit::Field(_, Write(_) | Insert(_) | Add { .. } | Nested(_)))
                    }))
                }
                item => panic!("{item:?} is left"),
            }
        }
        assert_eq!((tombstones, values.len()), (1, 1), "{values:?}");
    });
}
