//! Operations that say which level of release can read them, truly or not.

use serde_json::json;
use triplicate::{Error, PoolSettings, Space, Transaction};
use triplicate_merge::op::{self, Op};
use triplicate_protocol::codec;
use triplicate_tests::forgery::Content;
use triplicate_tests::{Fleet, PATIENCE, simulation, sync};

use crate::members::{assert_set_aside, operation};
use crate::support::{Site, count, count_and_sync, held, record};

fn append(tx: &mut Transaction<'_>) -> triplicate::Result<()> {
    tx.list_insert("c", "r", "list", "item", None).map(drop)
}

/// An edit of a list that declares `level`, or with `None` is in version 1's envelope.
fn declaring(level: Option<u8>) -> Vec<u8> {
    let mut bytes = operation(append);
    let at = 1 + codec::encode(&Op::decode(&bytes, op::LEVEL).unwrap().header).len();
    bytes[0] = 1 + u8::from(level.is_some());
    bytes.splice(at..=at, level);
    bytes
}

/// A device of this release, and one of the first that has synced.
fn newer_and_older(site: &Site) -> [Space; 2] {
    let [newer] = site.devices();
    let options = simulation::as_older_release(Fleet::options(), simulation::FIRST_RELEASE);
    let older = site.join(&newer, "older", options, site.relay.address());
    sync(&[&newer, &older]);
    [newer, older]
}

fn upgraded(site: &Site, older: &Space) -> Space {
    older.store().close();
    site.open("older", Fleet::options())
}

#[test]
fn an_operation_that_uses_more_than_it_declares_is_invalid_for_good() {
    for level in [None, Some(0), Some(6)] {
        assert_set_aside(Content::Operations(&[declaring(level)]), "more than it declares");
    }
}

#[test]
fn nothing_past_the_level_of_a_later_operation_is_read() {
    let mut bytes = declaring(Some(100));
    bytes.truncate(bytes.len() - 9);
    assert!(matches!(Op::decode(&bytes, op::LEVEL), Err(triplicate_merge::Error::NeedsUpgrade(_))));
}

#[test]
fn a_later_operation_holds_back_only_itself_through_packing_and_until_an_upgrade() {
    let site = Site::start();
    let [newer, older] = newer_and_older(&site);
    for _ in 0..3 {
        count(&newer);
        newer.transact(|tx| append(tx).and(tx.add("c", "r", "n", 100)).map(drop)).unwrap();
        count_and_sync(&newer, 1);
        count_and_sync(&older, 1);
    }
    assert_eq!((record(&older), held(&older).len()), (json!({"n": 9}), 3));

    for device in [&newer, &older] {
        assert_eq!(device.compact().unwrap().packs, 1);
        device.sync(PATIENCE).wait().unwrap();
    }
    assert_eq!((record(&older), held(&older).len()), (json!({"n": 9}), 1));
    assert!(older.status().unwrap().needs_upgrade);
    older.store().check().unwrap();

    let upgraded = upgraded(&site, &older);
    assert_eq!(record(&upgraded), json!({"n": 309, "list": ["item", "item", "item"]}));
    assert!(!upgraded.status().unwrap().needs_upgrade && held(&upgraded).is_empty());
    sync(&[&upgraded, &newer]);
}

#[test]
fn a_later_operation_blocks_only_the_confirmations_that_share_a_tag_with_it() {
    type Build = fn(&mut Transaction<'_>) -> triplicate::Result<()>;
    let related: [Build; 3] = [
        |tx| tx.take("shared", 1).map(drop),
        |tx| tx.uniquifier("order:1")?.take("apart", 1).map(drop),
        |tx| tx.put("c", "another", &json!({"n": 1})).map(drop),
    ];
    let unrelated: [Build; 3] = [
        |tx| tx.uniquifier("order:2")?.take("apart", 1).map(drop),
        |tx| tx.book("1A", "Ada").map(drop),
        |tx| tx.put("elsewhere", "r", &json!({"n": 1})).map(drop),
    ];
    let site = Site::start();
    let [newer, older] = newer_and_older(&site);
    for pool in ["shared", "apart"] {
        newer.transact(|tx| tx.pool(pool, PoolSettings::new())?.give(pool, 9).map(drop)).unwrap();
    }
    newer.transact(append).unwrap();
    newer.sync(PATIENCE).wait().unwrap();
    older.confirm(PATIENCE, related[2]).wait().expect("an edit that is not confirmed has no tag");

    newer.confirm(PATIENCE, |tx| append(tx.uniquifier("order:1")?.take("shared", 1)?)).wait().unwrap();
    for build in related {
        assert!(matches!(older.confirm(PATIENCE, build).wait(), Err(Error::NeedsUpgrade(_))));
    }
    unrelated.into_iter().for_each(|build| drop(older.confirm(PATIENCE, build).wait().unwrap()));
    upgraded(&site, &older).confirm(PATIENCE, related[0]).wait().unwrap();
}
