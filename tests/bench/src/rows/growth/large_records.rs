//! Editing a little of a large record.

use serde_json::json;
use serde_json::value::RawValue;
use tempfile::TempDir;
use triplicate::{Space, Transaction};

use super::{LINEAR, at_both_sizes, beside_a_tenth};
use crate::floor::Bare;
use crate::relay::Relay;
use crate::report::{Sample, Target, median};
use crate::{Bench, Outcome, PATIENCE, check, data, device, timed};

const EDITS: usize = 40;
const INSERTS_TO_AN_OPERATION: usize = 100;
const MEGABYTE: usize = 1_000_000;

type Edit<'a> = &'a dyn Fn(&mut Transaction<'_>, usize) -> triplicate::Result<()>;

/// A store whose record `large` in `records` is the subject.
struct Holder {
    space: Space,
    folder: TempDir,
}

impl Holder {
    fn new() -> Outcome<Self> {
        let folder = tempfile::tempdir()?;
        Ok(Self { space: device::create(&folder.path().join("a.db"), None)?, folder })
    }

    fn json(&self) -> Outcome<Box<RawValue>> {
        Ok(self.space.get("records", "large")?.ok_or("the record is missing")?)
    }

    /// Each edit takes turns with bare SQLite storing the JSON that it left, and with a commit of a small record.
    fn measure(&self, bench: &mut Bench, name: &str, edit: Edit<'_>) -> Outcome {
        let folder = tempfile::tempdir_in(self.folder.path())?;
        let mut bare = Bare::create(&folder.path().join("bare.db"))?;
        bare.rewrite("start", self.json()?.get())?;
        let small = device::create(&folder.path().join("small.db"), None)?;
        for run in 0..bench.runs {
            let mut times = [Vec::new(), Vec::new(), Vec::new()];
            for round in run * EDITS..(run + 1) * EDITS {
                times[0].push(timed(|| Ok(self.space.transact(|tx| edit(tx, round))?))?);
                let (json, record) = (self.json()?, data::record(round));
                times[1].push(timed(|| bare.rewrite(&record.id, json.get()))?);
                times[2].push(timed(|| Ok(small.put("records", &record.id, &record)?))?);
            }
            let [ours, floor, small] = times.map(median);
            let sample =
                Sample::seconds(name, ours).beside("twice bare SQLite and a small commit", 2.0 * floor + small);
            bench.report.add(sample.target(Target::RatioAtMost(1.0)));
        }
        Ok(())
    }
}

/// Distinct for each number, and in no order.
fn element(number: usize) -> String {
    format!("e{:08x}", (number as u32).wrapping_mul(0x9e37_79b1))
}

fn insert(tx: &mut Transaction<'_>, element: &str) -> triplicate::Result<()> {
    tx.insert("records", "large", "set", element).map(drop)
}

pub fn all(bench: &mut Bench) -> Outcome {
    for (size, label) in [(10_000, "10,000"), (100_000, "100,000")] {
        sets(bench, size, label)?;
    }
    for (bytes, label) in [(700_000, "700 KB"), (7_000_000, "7 MB")] {
        let holder = Holder::new()?;
        holder.space.put("records", "large", &json!({"text": "x".repeat(bench.sized(bytes))}))?;
        let name = format!("An `add` beside a field of {label}");
        holder.measure(bench, &name, &|tx, _| tx.add("records", "large", "count", 1).map(drop))?;
    }
    for (size, label) in [(2000, "2,000"), (20_000, "20,000")] {
        let holder = Holder::new()?;
        let fields = serde_json::Map::from_iter((0..bench.sized(size)).map(|number| (element(number), json!(number))));
        holder.space.put("records", "large", &fields)?;
        holder.measure(bench, &format!("A `put` of one field among {label}"), &|tx, round| {
            tx.put("records", "large", &json!({element(round): "changed"})).map(drop)
        })?;
    }
    outgrown(bench)
}

fn sets(bench: &mut Bench, full: usize, label: &str) -> Outcome {
    let (holder, size) = (Holder::new()?, bench.sized(full));
    let elements: Vec<String> = (0..size).map(element).collect();
    let fill = |some: &[String]| holder.space.transact(|tx| some.iter().try_for_each(|it| insert(tx, it))).map(drop);
    let seconds = timed(|| Ok(elements.chunks(INSERTS_TO_AN_OPERATION).try_for_each(fill)?))?;
    let built = Sample::seconds(format!("Building a set of {label}, 100 to an operation"), seconds);
    bench.report.add(if full == 100_000 { built.target(Target::AtMost(10.0)) } else { built });

    holder
        .measure(bench, &format!("An insert into a set of {label}"), &|tx, round| insert(tx, &element(size + round)))?;
    holder.measure(bench, &format!("A removal from a set of {label}"), &|tx, round| {
        tx.remove("records", "large", "set", &element(size + round)).map(drop)
    })?;
    let mut sorted = elements;
    sorted.sort();
    check(holder.json()?.get() == serde_json::to_string(&json!({"set": sorted}))?, "the set")
}

/// Two devices each fill one set offline. At the larger size, merging takes the record past the limit.
fn outgrown(bench: &mut Bench) -> Outcome {
    let [small, large] = at_both_sizes(bench, 60, |megabytes| {
        let folder = tempfile::tempdir()?;
        let relay = Relay::start(folder.path(), None)?;
        let a = device::create(&folder.path().join("a.db"), Some(&relay.link()?))?;
        let b = triplicate::Options::new().paused(true).open(folder.path().join("b.db"))?.join(&device::invite(&a)?)?;
        for (writer, space) in [&a, &b].into_iter().enumerate() {
            let insert = |number: usize| triplicate::Effect::Insert {
                collection: "records".to_owned(),
                id: "large".to_owned(),
                field: "set".to_owned(),
                value: (element(2 * number + writer) + &"x".repeat(MEGABYTE)).into(),
            };
            let operations: Vec<_> =
                (0..megabytes).map(|number| triplicate::Operation::new([insert(number)])).collect();
            space.commit_each(&operations)?.into_iter().collect::<Result<Vec<_>, _>>()?;
        }
        let merging = timed(|| Ok([&a, &b, &a].into_iter().try_for_each(|it| it.sync(PATIENCE).wait())?))?;
        check(a.digest()? == b.digest()?, "the digests")?;
        let deleting = timed(|| Ok(a.delete("records", "large")?))?;
        check(a.conflicts()?.is_empty(), "the conflicts").map(|()| [merging, deleting])
    })?;
    for (index, name) in ["Merging two devices' 60 MB of one set", "Deleting that record"].into_iter().enumerate() {
        bench.report.add(beside_a_tenth(Sample::seconds(name, large[index]), small[index], LINEAR));
    }
    Ok(())
}
