//! One batch that the relay will not take.

use std::collections::BTreeMap;

use triplicate::{Role, Space};
use triplicate_relay::Config;
use triplicate_tests::{Fleet, PATIENCE, simulation, sync, until};

use crate::support::{Site, await_count, count, count_and_sync, held, noise, put_noise, record};

fn assert_held(space: &Space, reason: &str, names: &str) {
    let (held, status) = (held(space), space.status().unwrap());
    assert!(
        matches!(&held[..], [(state, why)] if *state == format!("refused: {reason}") && why.contains(names)),
        "{held:?}"
    );
    assert!(status.refused == 1 && status.pending > 0 && !status.up_to_date, "{status:?}");
    assert_eq!(status.problem.unwrap().kind(), reason);
}

fn is_kept_shown_and_retried(limit: impl FnOnce(&mut Config), reason: &str, setting: &str) {
    let mut site = Site::with(limit);
    let [other, device] = site.devices();
    let second_space = device.store().create_space(Some(&site.relay.link())).unwrap();
    // Small work on both sides of it in one queue.
    count(&device);
    let large = put_noise(&device, "large", 300_000);
    count(&device);
    count(&second_space);
    [&device, &other].into_iter().for_each(|space| space.store().resume().unwrap());
    await_count(&other, 2);
    until(&mut second_space.watch_status(), |status| status.up_to_date);
    assert_eq!(device.uploaded(large.id, PATIENCE).wait().unwrap_err().kind(), reason);
    count(&device);
    await_count(&other, 3);

    device.store().close();
    let device = site.open("1", Fleet::options());
    assert_held(&device, reason, setting);
    assert_eq!(device.sync(PATIENCE).wait().unwrap_err().kind(), reason);

    site.restart(|config| config.limits = Default::default());
    sync(&[&device, &other]);
    assert_eq!((held(&device), device.status().unwrap().pending), (vec![], 0));
}

#[test]
fn a_batch_that_is_too_large_holds_up_nothing_else() {
    is_kept_shown_and_retried(|config| config.limits.batch_bytes = 100_000, "too_large", "max-batch-bytes");
}

fn files(space: &Space) -> usize {
    space.query("select id from files", ()).unwrap().parse::<String>().unwrap().len()
}

#[test]
fn a_refused_batch_is_split_and_only_the_operation_that_is_too_large_waits() {
    let site = Site::with(|config| config.limits.batch_bytes = 16 << 10);
    let [other, device] = site.devices();
    let put = |number: usize| {
        let fields = BTreeMap::from([("content", noise(if number == 50 { 40_000 } else { 1_500 }))]);
        // Named operations are sealed apart from the others.
        let receipt = device.transact(|tx| {
            let tx = if number.is_multiple_of(3) { tx.name("upload")? } else { tx };
            tx.put("files", &number.to_string(), &fields)?.add("c", "r", "n", 1).map(drop)
        });
        receipt.unwrap().id
    };
    let operations: Vec<_> = (0..=200).map(put).collect();
    assert_eq!(device.sync(PATIENCE).wait().unwrap_err().kind(), "too_large");
    sync(&[&other]);
    assert_eq!((files(&other), record(&other)["n"].as_i64()), (200, Some(200)));
    assert_held(&device, "too_large", "max-batch-bytes");
    assert_eq!(device.status().unwrap().pending, 1);
    for (number, operation) in operations.into_iter().enumerate() {
        assert_eq!(device.uploaded(operation, PATIENCE).wait().is_ok(), number != 50, "operation {number}");
    }
    device.store().check().unwrap();
}

/// Types text that does not compress, in a batch for each twenty letters.
fn type_noise(space: &Space, bursts: usize) {
    for _ in 0..bursts {
        let letters = data_encoding::BASE64.encode(&noise(15).0);
        space.transact(|tx| tx.splice("notes", "n", "body", 0, 0, &letters).map(drop)).unwrap();
        simulation::seal(space).unwrap();
    }
}

#[test]
fn a_pack_that_is_too_large_holds_up_nothing_whether_or_not_its_work_was_sent() {
    let mut site = Site::with(|config| config.limits.batch_bytes = 2_000);
    let [other, device] = site.devices();
    for is_sent in [true, false] {
        type_noise(&device, 300);
        count(&device);
        if is_sent {
            sync(&[&device]);
        }
        assert!(device.compact().unwrap().packs > 0);
        sync(&[&device, &other]);
        assert_eq!((held(&device), device.status().unwrap().pending), (vec![], 0));
    }
    site.wipe();
    sync(&[&device]);
    let newcomer = site.join(&other, "newcomer", Fleet::options(), site.relay.address());
    sync(&[&newcomer, &device, &other]);
    device.store().check().unwrap();
}

#[test]
fn a_device_splits_its_earlier_batches_for_a_relay_that_takes_less() {
    let (old, new) = (Site::start(), Site::with(|config| config.limits.batch_bytes = 16 << 10));
    let [admin] = old.devices();
    (0..50).for_each(|number| drop(put_noise(&admin, &number.to_string(), 1_500)));
    sync(&[&admin]);
    admin.set_relay(&new.relay.link()).unwrap();
    sync(&[&admin]);
    let newcomer = new.join(&admin, "newcomer", Fleet::options(), new.relay.address());
    sync(&[&newcomer, &admin]);
    assert_eq!(files(&newcomer), 50);
}

#[test]
fn syncing_a_whole_store_names_the_space_that_fails() {
    let site = Site::start();
    let [admin, device] = site.devices();
    device.store().create_space(Some(&site.relay.link())).unwrap();
    admin.remove(device.store().device()).unwrap();
    sync(&[&admin]);
    let error = device.store().sync(PATIENCE).wait().unwrap_err();
    assert!(error.kind() == "removed" && error.to_string().contains(&device.id().to_string()), "{error}");
}

#[test]
fn a_batch_over_the_quota_holds_up_nothing_else() {
    is_kept_shown_and_retried(|config| config.limits.space_bytes = Some(100_000), "over_quota", "max-space-bytes");
}

#[test]
fn a_batch_written_offline_by_a_demoted_device_waits_for_its_promotion() {
    let site = Site::start();
    let [admin, device] = site.devices();
    count(&device);
    admin.set_role(device.store().device(), Role::Reader).unwrap();
    count_and_sync(&admin, 1);
    assert_eq!(device.sync(PATIENCE).wait().unwrap_err().kind(), "not_allowed");
    assert_held(&device, "not_allowed", "may not write");
    assert_eq!(record(&device)["n"], 2, "it keeps its own work, and still receives");

    admin.set_role(device.store().device(), Role::Writer).unwrap();
    sync(&[&admin, &device, &admin]);
    assert_eq!((record(&admin)["n"].as_i64(), held(&device)), (Some(2), vec![]));
}
