//! Snapshots and operations from a member whose app is broken.

use serde_json::json;
use triplicate::{Role, Space, TrimOptions};
use triplicate_merge::op::{self, Op};
use triplicate_protocol::batch::{Batch, Kind};
use triplicate_protocol::codec;
use triplicate_protocol::membership::{Action, Trim};
use triplicate_tests::forgery::{self, Content};
use triplicate_tests::{Fleet, simulation, sync};

use crate::relays::assert_counted;
use crate::support::*;

/// An honest admin, the liar, and a writer, which have all counted 11.
fn fleet(host: &Host) -> [Space; 3] {
    let (admin, [liar, till]) = host.space([Role::Admin, Role::Writer]);
    count(&till, 1);
    count(&till, 10);
    sync(&[&till, &admin, &liar]);
    [admin, liar, till]
}

fn assert_found_out(lie: impl FnOnce(&Space)) {
    let host = Host::start();
    let [admin, liar, till] = fleet(&host);
    lie(&liar);
    let _ = try_sync(&liar);
    for device in [&till, &admin] {
        let _ = try_sync(device);
        assert_eq!((counted(device), set_aside(device)[0].as_str()), (json!(11), "invalid"));
        assert!(device.status().unwrap().set_aside > 0);
        device.store().check().unwrap();
    }
    assert!(history(&host) > 0, "the history is refilled");

    count(&till, 100);
    admin.remove(id(&liar)).unwrap();
    assert_not_allowed(admin.trim(now()).wait(), "differs");
    admin.trim(now().force(true)).wait().unwrap();
    assert_counted(&host, &[&admin, &till], 111);
}

fn omit(operations: &mut Vec<Op>) {
    operations.pop();
}

#[test]
fn a_snapshot_that_omits_work_is_found_out_and_replaced() {
    for is_now in [true, false] {
        assert_found_out(|liar| forgery::trim(liar, is_now, omit, |_| {}).unwrap());
    }
}

#[test]
fn so_is_one_that_forges_a_value() {
    let forge = |operations: &mut Vec<Op>| operations[0].effects = operations[1].effects.clone();
    assert_found_out(|liar| forgery::trim(liar, true, forge, |_| {}).unwrap());
}

#[test]
fn so_is_one_that_is_garbage() {
    for chunk in 0..2 {
        let spoil = |chunks: &mut [Vec<u8>]| chunks[chunk][2..].fill(0xff);
        assert_found_out(|liar| forgery::trim(liar, true, |_| {}, spoil).unwrap());
    }
}

#[test]
fn so_is_one_that_is_built_on_a_false_one() {
    assert_found_out(|liar| {
        forgery::trim(liar, false, omit, |_| {}).unwrap();
        liar.trim(TrimOptions::new()).wait().unwrap();
    });
}

#[test]
fn a_batch_that_a_snapshot_leaves_out_is_refilled() {
    let host = Host::start();
    let [admin, liar, till] = fleet(&host);
    forgery::trim(&liar, true, Vec::clear, |_| {}).unwrap();
    try_sync(&liar).unwrap();
    liar.store().close();
    assert_counted(&host, &[&admin, &till], 11);
}

#[test]
fn a_device_that_believed_a_false_snapshot_is_put_right_by_a_forced_trim() {
    let host = Host::start();
    let [admin, liar, till] = fleet(&host);
    let invite = liar.invite(Role::Writer).unwrap();
    try_sync(&liar).unwrap();
    let forge = |operations: &mut Vec<Op>| operations[0].effects = operations[1].effects.clone();
    forgery::trim(&liar, true, forge, |_| {}).unwrap();
    try_sync(&liar).unwrap();
    let fooled = host.store().join(&invite).unwrap();
    try_sync(&fooled).unwrap();
    assert_eq!(counted(&fooled), 20);
    count(&fooled, 100);
    let _ = try_sync(&admin);
    admin.trim(now().force(true)).wait().unwrap();
    assert_counted(&host, &[&admin, &till, &fooled, &liar], 111);
}

#[test]
fn a_writers_trim_entry_drops_nothing() {
    let host = Host::start();
    let [admin, deputy, till] = fleet(&host);
    admin.trim(TrimOptions::new()).wait().unwrap();
    try_sync(&till).unwrap();
    let honest = simulation::roster(&till).unwrap().trims().next().unwrap().1.clone();
    for chunks in [Vec::new(), honest.chunks.clone()] {
        forgery::amend(&till, &Action::Trim(Trim { chunks, grace_ms: 0, ..honest.clone() })).unwrap();
    }
    assert_counted(&host, &[&admin, &till, &deputy], 11);
    assert_eq!((trims(&deputy), history(&host)), (1, 1));
}

#[test]
fn a_trim_whose_chunks_never_come_drops_nothing_and_blocks_no_other() {
    let host = Host::start();
    let [admin, liar, till] = fleet(&host);
    admin.trim(TrimOptions::new()).wait().unwrap();
    try_sync(&liar).unwrap();
    let honest = simulation::roster(&liar).unwrap().trims().next().unwrap().1.clone();
    let chunks = vec![Batch::id_of(b"never sent")];
    forgery::amend(&liar, &Action::Trim(Trim { chunks, grace_ms: 0, ..honest })).unwrap();
    assert_counted(&host, &[&admin, &liar, &till], 11);
    assert_eq!((trims(&till), history(&host)), (2, 1));
    trim(&admin);
    assert_counted(&host, &[&admin, &liar, &till], 11);
    assert_eq!(history(&host), 0);
}

#[test]
fn an_operation_that_reuses_a_covered_id_counts_nowhere() {
    let host = Host::start();
    let (admin, [near, forger]) = host.space([Role::Writer; 2]);
    count(&forger, 1);
    let first = Op::decode(&forgery::unsealed(&forger).unwrap()[0], op::LEVEL).unwrap();
    sync(&[&forger, &admin, &near]);
    admin.trim(TrimOptions::new()).wait().unwrap();
    // Some of these would beat the first, and the forger merges them before it hears of the trim.
    let scratch = host.store().create_space(None).unwrap();
    (100..120).for_each(|by| _ = count(&scratch, by));
    let reuse = |bytes: Vec<u8>| Op { header: first.header.clone(), ..Op::decode(&bytes, op::LEVEL).unwrap() }.encode();
    let rivals = Vec::from_iter(forgery::unsealed(&scratch).unwrap().into_iter().map(reuse));
    forgery::send(&forger, Content::Operations(&rivals)).unwrap();
    count(&forger, 10);
    try_sync(&forger).unwrap();
    assert_counted(&host, &[&admin, &near, &forger], 11);
    trim(&admin);
    assert_counted(&host, &[&admin, &near, &forger], 11);
}

#[test]
fn an_operation_of_a_later_level_is_carried_through_trims_whole() {
    let host = Host::start();
    let (admin, [newer]) = host.space([Role::Writer]);
    let scratch = Fleet::options().in_memory().unwrap().create_space(None).unwrap();
    commit(&scratch, |tx| tx.list_insert("notes", "1", "list", "from the future", None));
    let mut later = forgery::unsealed(&scratch).unwrap().remove(0);
    let header = codec::encode(&Op::decode(&later, op::LEVEL).unwrap().header);
    later[1 + header.len()] = 100;
    forgery::send(&newer, Content::Operations(std::slice::from_ref(&later))).unwrap();
    count(&newer, 1);
    let _ = try_sync(&newer);
    (0..2).for_each(|_| _ = admin.trim(now()).wait());
    assert_eq!((trims(&admin), history(&host)), (2, 0));

    let new = host.store().join(&admin.invite(Role::Reader).unwrap()).unwrap();
    for device in [&admin, &new, &newer] {
        let _ = try_sync(device);
        assert_eq!((counted(device), device.status().unwrap().needs_upgrade), (json!(1), true));
    }
    let trust = triplicate::internals::client(new.store()).replica.trust(new.id()).unwrap();
    let chunks = host.batches().into_iter().filter(|batch| batch.header().kind == Kind::Chunk);
    let snapshot = Vec::from_iter(chunks.flat_map(|chunk| trust.open(&chunk).unwrap()));
    assert_eq!(snapshot.windows(later.len()).filter(|bytes| *bytes == later).count(), 1);
}
