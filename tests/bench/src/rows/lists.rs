//! Long lists, typed updates and undo. Each commit takes turns with its floor, so that both meet the same disk.

use serde_json::value::RawValue;
use serde_json::{Value, json};
use triplicate::{Effect, Operation, Store};
use triplicate_tests::forgery;

use crate::data::{self, GROUP};
use crate::floor::Bare;
use crate::report::{Sample, Target, median};
use crate::{Bench, Outcome, check, device, timed};

const ITEMS: usize = 10_000;
const MOVES: usize = 100;
const UPDATES: usize = 1000;

pub fn all(bench: &mut Bench) -> Outcome {
    [moves, positions, updates].into_iter().try_for_each(|measure| measure(bench))
}

fn moves(bench: &mut Bench) -> Outcome {
    let (folder, size) = (tempfile::tempdir()?, bench.sized(ITEMS));
    let space = device::create(&folder.path().join("a.db"), None)?;
    let mut bare = Bare::create(&folder.path().join("bare.db"))?;
    let mut items = Vec::from_iter((0..size).map(|id| json!({"id": id, "title": format!("Item {id}"), "done": false})));
    for some in items.chunks(100) {
        space
            .transact(|tx| some.iter().try_for_each(|it| tx.list_insert("lists", "1", "items", it, None).map(drop)))?;
    }
    for run in 0..bench.runs {
        let (mut ours, mut floor) = (Vec::new(), Vec::new());
        for round in run * MOVES..(run + 1) * MOVES {
            let (from, to) = (round * 7919 % size, (round * 104_729 + 1) % size);
            ours.push(timed(|| Ok(space.transact(|tx| tx.list_move("lists", "1", "items", from, to).map(drop))?))?);
            let json: Box<RawValue> = space.get("lists", "1")?.ok_or("the record is missing")?;
            floor.push(timed(|| bare.rewrite(&round.to_string(), json.get()))?);
            let moved = items.remove(from);
            items.insert(to, moved);
        }
        let sample = Sample::seconds("Moving an item in a list of 10,000", median(ours));
        bench
            .report
            .add(sample.beside("bare SQLite rewriting its JSON", median(floor)).target(Target::RatioAtMost(2.0)));
    }
    check(space.get("lists", "1")? == Some(json!({"items": items})), "the list")
}

/// The largest operation among 10,000 insertions at one place, beside the first.
fn positions(bench: &mut Bench) -> Outcome {
    const START: usize = 10;
    type Place = fn(usize) -> usize;
    let places: [(&str, Place); 4] =
        [("the front", |_| 0), ("the end", |length| length), ("one index", |_| 5), ("the middle", |length| length / 2)];
    for (name, place) in places {
        let space = Store::in_memory()?.create_space(None)?;
        space.transact(|tx| {
            tx.put("lists", "1", &json!({"items": vec![0; START]}))?.make_list("lists", "1", "items").map(drop)
        })?;
        let insert = |length: usize| {
            let [collection, id, field] = ["lists", "1", "items"].map(str::to_owned);
            Operation::new([Effect::ListInsert { collection, id, field, at: Some(place(length)), value: 1.into() }])
        };
        for group in Vec::from_iter((START..START + bench.sized(ITEMS)).map(insert)).chunks(GROUP) {
            space.commit_each(group)?.into_iter().try_for_each(|receipt| receipt.map(drop))?;
        }
        let sizes = Vec::from_iter(forgery::unsealed(&space)?.iter().skip(1).map(|operation| operation.len() as u64));
        let largest = sizes.iter().copied().max().unwrap_or(0);
        let sample = Sample::bytes(format!("The largest of 10,000 insertions at {name} of a list"), largest);
        bench.report.add(sample.beside("the first", sizes[0] as f64).target(Target::AtMost(256.0)));
    }
    Ok(())
}

fn updates(bench: &mut Bench) -> Outcome {
    for _ in 0..bench.runs {
        let folder = tempfile::tempdir()?;
        let space = device::create(&folder.path().join("a.db"), None)?;
        let (records, mut times) = (space.records::<Value>("records"), [const { Vec::new() }; 3]);
        for record in (0..bench.sized(UPDATES)).map(data::record) {
            times[0].push(timed(|| Ok(space.put("records", &record.id, &record)?))?);
            let before = records.get(&record.id)?;
            times[1].push(timed(|| Ok(records.update(&record.id, |record| record["customer"] = "Changed".into())?))?);
            times[2].push(timed(|| Ok(space.undo()?))?);
            check(records.get(&record.id)? == before, "the record")?;
        }
        let [plain, update, undo] = times.map(median);
        for (name, seconds) in [("A typed update of one field", update), ("Undoing it", undo)] {
            bench.report.add(Sample::seconds(name, seconds).beside("a plain commit", plain));
        }
    }
    Ok(())
}
