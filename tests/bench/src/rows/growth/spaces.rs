//! A store with many spaces, nearly all of them idle.

use serde_json::json;
use triplicate::{Options, Store};

use super::{FLAT, LINEAR, at_both_sizes, compare};
use crate::relay::Relay;
use crate::{Bench, Outcome, PATIENCE, check, device};

pub fn all(bench: &mut Bench) -> Outcome {
    let folder = tempfile::tempdir()?;
    let relay = Relay::start(folder.path(), None)?;
    let mut pair = at_both_sizes(bench, 500, |size| {
        let path = folder.path().join(size.to_string());
        let store = Options::new().paused(true).open(&path)?;
        for _ in 0..size {
            store.create_space(Some(&relay.link()?))?.put("rounds", "r", &json!({"round": -1}))?;
        }
        store.sync(PATIENCE).wait()?;
        Ok(path)
    })?;
    compare(bench, ("An idle `sync` of 500 spaces", LINEAR), 3, &mut pair, |path, _| {
        Ok(Options::new().paused(true).open(path)?.sync(PATIENCE).wait()?)
    })?;

    // A second opening of the file is told of a commit as another process is.
    let [small, large] = pair.map(|path| {
        let (writer, follower) = (device::open(&path)?, Store::open(&path)?);
        let peer = Store::open(path.with_extension("peer"))?.join(&device::invite(&writer)?)?;
        [peer.sync(PATIENCE), follower.sync(PATIENCE)].into_iter().try_for_each(triplicate::Task::wait)?;
        let mut watch = peer.watch("select data ->> 'round' from rounds", ())?.map(|rows| rows.parse::<i64>());
        watch.changed().wait()?;
        Outcome::Ok(([follower.space(writer.id())?, writer], watch))
    });
    let (mut pair, mut round) = ([small?, large?], 0);
    let names = ["From a commit among 500 spaces to another device", "The same, sent on by another process"];
    for (index, name) in names.into_iter().enumerate() {
        compare(bench, (name, FLAT), 50, &mut pair, |(writers, watch), _| {
            round += 1;
            writers[index].put("rounds", "r", &json!({"round": round}))?;
            check(watch.changed_within(PATIENCE).wait()? == Some(vec![round]), "the live query")
        })?;
    }
    Ok(())
}
