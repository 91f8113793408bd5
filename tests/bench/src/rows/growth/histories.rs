//! Small work beside a long history.

use serde_json::json;
use triplicate::{Effect, Operation, Options, Role, Space, Store};

use super::{FLAT, at_both_sizes, beside_a_tenth, compare};
use crate::data::{self, GROUP};
use crate::relay::Relay;
use crate::report::Sample;
use crate::{Bench, Outcome, PATIENCE, check, device};

const ROUNDS: usize = 100;

pub fn all(bench: &mut Bench) -> Outcome {
    [overwrites, seat, listing, feed, reconnecting].into_iter().try_for_each(|measure| measure(bench))
}

fn commit_many(space: &Space, count: usize, operation: impl Fn(usize) -> Operation) -> Outcome {
    for first in (0..count).step_by(GROUP) {
        let operations: Vec<_> = (first..count.min(first + GROUP)).map(&operation).collect();
        space.commit_each(&operations)?.into_iter().collect::<Result<Vec<_>, _>>()?;
    }
    Ok(())
}

fn put(id: String, number: usize) -> Operation {
    let fields = serde_json::Map::from_iter([("n".to_owned(), json!(number))]);
    Operation::new([Effect::Put { collection: "records".to_owned(), id, fields }])
}

fn overwrites(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let overwrite = |number: usize| {
        let mut operation = put("busy".to_owned(), number);
        operation.uniquifier = number.is_multiple_of(2).then(|| number.to_string());
        operation
    };
    let mut pair = at_both_sizes(bench, 20_000, |size| {
        let space = device::create(&folder.path().join(size.to_string()), None)?;
        commit_many(&space, size, overwrite).map(|()| (space, size))
    })?;
    let name = "A `put` after 20,000 of that field, every other one uniquified";
    compare(bench, (name, FLAT), ROUNDS, &mut pair, |(space, size), round| {
        Ok(space.commit(&overwrite(*size + round)).map(drop)?)
    })
}

fn seat(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let relay = Relay::start(folder.path(), None)?;
    let hold = |space: &mut Space, _: usize| -> Outcome {
        Ok(space.confirm(PATIENCE, |tx| tx.hold("A1", "ada", PATIENCE).map(drop)).wait().map(drop)?)
    };
    let mut pair = at_both_sizes(bench, 4000, |size| {
        let mut space = Store::open(folder.path().join(size.to_string()))?.create_space(Some(&relay.link()?))?;
        (0..size).try_for_each(|round| hold(&mut space, round)).map(|()| space)
    })?;
    compare(bench, ("A seat's hold after 4,000 events", FLAT), ROUNDS / 4, &mut pair, hold)
}

fn listing(bench: &mut Bench) -> Outcome {
    const LIVE: usize = 100;
    let folder = tempfile::tempdir()?;
    let mut pair = at_both_sizes(bench, 200_000, |size| {
        let space = device::create(&folder.path().join(size.to_string()), None)?;
        commit_many(&space, size, |number| {
            Operation::new([Effect::Delete { collection: "records".to_owned(), id: data::id(number) }])
        })?;
        commit_many(&space, LIVE, |number| put(data::id(number * size / LIVE) + "+", number)).map(|()| space)
    })?;
    compare(bench, ("Listing 100 records beside 200,000 deleted", FLAT), ROUNDS, &mut pair, |space, _| {
        check(space.query("select id, data from records", ())?.len() == LIVE, "the listing")
    })
}

fn feed(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let mut pair = at_both_sizes(bench, 100_000, |size| {
        let busy = device::create(&folder.path().join(size.to_string()), None)?;
        let feed = busy.store().create_space(None)?.feed("quiet")?;
        commit_many(&busy, size, |number| put(data::id(number), number)).map(|()| feed)
    })?;
    let name = "Looking at a quiet space's feed beside 100,000 operations";
    compare(bench, (name, FLAT), ROUNDS, &mut pair, |feed, _| check(feed.peek()?.is_none(), "the feed"))
}

/// A space with a reader and many batches that cannot be packed. The reader is away while its newest are.
fn reconnecting(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let relay = Relay::start(folder.path(), None)?;
    let mut pair = at_both_sizes(bench, 10_000, |size| {
        let open = |name: &str| Options::new().paused(true).open(folder.path().join(format!("{name}{size}")));
        let writer = open("writer")?.create_space(Some(&relay.link()?))?;
        let reader = open("reader")?.join(&writer.invite(Role::Reader)?)?;
        let send = |operation: Operation| writer.uploaded(writer.commit(&operation)?.id, PATIENCE).wait();
        writer.store().resume()?;
        for number in 0..size {
            let mut operation = put(data::id(number), number);
            operation.name = Some("kept".to_owned());
            send(operation)?;
        }
        (0..20).try_for_each(|number| send(put("packed".to_owned(), number)))?;
        reader.sync(PATIENCE).wait()?;
        (20..40).try_for_each(|number| send(put("packed".to_owned(), number)))?;
        check(writer.compact()?.packs == 1, "the pack")?;
        writer.store().pause();
        writer.sync(PATIENCE).wait()?;
        let ((), bytes) = relay.counting(|| Ok(reader.sync(PATIENCE).wait()?))?;
        check(reader.digest()? == writer.digest()?, "the reader's digest").map(|()| (writer, bytes))
    })?;
    let sample = Sample::bytes("Bytes received on returning to 10,000 batches, the last of them packed", pair[1].1);
    bench.report.add(beside_a_tenth(sample, pair[0].1 as f64, FLAT));
    compare(bench, ("Reconnecting to those batches, with a reader", FLAT), ROUNDS / 4, &mut pair, |(writer, _), _| {
        writer.store().network_changed();
        Ok(writer.sync(PATIENCE).wait()?)
    })
}
