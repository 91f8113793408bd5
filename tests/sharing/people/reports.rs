//! Noticing a relay that gives one device less than it gave another.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde_json::json;
use triplicate::{DeviceId, TrimOptions};
use triplicate_protocol::batch::{self, Batch, RunRange};
use triplicate_protocol::ids::{EntryId, RunId};
use triplicate_protocol::report::{MARKS, Mark, Report};
use triplicate_relay::{Config, Relay};
use triplicate_tests::forgery::{self, Content};
use triplicate_tests::{Fleet, simulation, sync};

use super::*;

/// A switched space in which nobody has written, and so nobody has reported.
fn switched<const N: usize>(host: &Host, roles: [Role; N]) -> (Space, [Space; N]) {
    let (admin, members) = host.space(roles);
    admin.switch_to_people(false).unwrap();
    sync(&Vec::from_iter([&admin].into_iter().chain(&members)));
    (admin, members)
}

/// Who reported, whose work is missing, and whether membership is, after a sync.
fn lacks(space: &Space) -> Vec<(DeviceId, Vec<DeviceId>, bool)> {
    try_sync(space).unwrap();
    space.status().unwrap().shortfalls.into_iter().map(|it| (it.reported_by, it.authors, it.lacks_membership)).collect()
}

/// A named operation goes in a batch that no pack replaces. Returns that batch.
fn publish(host: &Host, space: &Space, note: &str, is_named: bool) -> Batch {
    try_sync(space).unwrap();
    match is_named {
        true => drop(space.transact(|tx| tx.name("add")?.put("notes", note, &json!({"a": 1})).map(drop)).unwrap()),
        false => write(space, note),
    }
    try_sync(space).unwrap();
    host.batches().pop().unwrap()
}

fn withhold(host: &Host, batch: &Batch) {
    assert_eq!(host.database().execute("delete from batches where id = ?", [batch.id().0]), Ok(1));
}

#[test]
fn withheld_work_is_named_until_a_restored_relay_is_refilled() {
    for is_named in [false, true] {
        let mut host = Host::start();
        let (admin, [author, victim]) = switched(&host, [Role::Writer, Role::Reader]);
        let expected = [(id(&admin), vec![id(&author)], false)];
        host.losing(|host| {
            let [_, middle, _] = ["a", "b", "c"].map(|note| publish(host, &author, note, is_named));
            publish(host, &admin, "d", false);
            // Neither later work nor a pack of the report's batch hides the gap.
            publish(host, &author, "e", is_named);
            publish(host, &admin, "f", false);
            assert_eq!(admin.compact().unwrap().packs, 1);
            try_sync(&admin).unwrap();
            withhold(host, &middle);
            assert_eq!(lacks(&victim), expected);
            assert_eq!(notes(&victim), ["a", "c", "d", "e", "f"]);
        });
        // The victim refills the restored relay with all but the gap.
        assert_eq!(lacks(&victim), expected);
        assert_eq!(lacks(&author), []);
        assert_eq!(lacks(&victim), []);
        sync(&[&admin, &author, &victim]);
    }
}

#[test]
fn a_withheld_removal_or_promotion_shows_in_the_next_batch() {
    for role in [None, Some(Role::Admin)] {
        let mut host = Host::start();
        let (admin, [other, victim]) = switched(&host, [Role::Writer, Role::Writer]);
        let later = host.losing(|host| {
            role.map_or_else(|| admin.remove(id(&other)), |role| admin.set_role(id(&other), role)).unwrap();
            publish(host, &admin, "later", false)
        });
        simulation::deliver(&victim, &[later.into_bytes()]).unwrap();
        assert_eq!(lacks(&victim), [(id(&admin), vec![], true)]);
        try_sync(&admin).unwrap();
        assert_eq!(lacks(&victim), []);
        assert_eq!((member(&victim, id(&other)).role, notes(&victim)), (role, vec!["later".to_owned()]));
    }
}

#[test]
fn packs_trims_and_removals_raise_no_false_warning() {
    let host = Host::start();
    let (admin, [author, second, third, sleeper]) = switched(&host, [Role::Writer; 4]);
    let assert_quiet = || {
        let newcomer = host.join(&admin, &admin.invite(Role::Reader).unwrap());
        [&newcomer, &admin, &second, &third].into_iter().for_each(|space| assert_eq!(lacks(space), []));
    };
    for (note, is_named) in [("a", false), ("b", true), ("c", false)] {
        publish(&host, &author, note, is_named);
    }
    publish(&host, &second, "d", true);
    publish(&host, &author, "e", false);
    assert_eq!(author.compact().unwrap().packs, 1);
    try_sync(&author).unwrap();
    assert_quiet();

    try_sync(&sleeper).unwrap();
    admin.trim(TrimOptions::new().now(true)).wait().unwrap();
    // It is sent before the snapshot comes, so its report names batches that are gone.
    write(&sleeper, "late");
    assert_eq!(lacks(&sleeper), []);
    publish(&host, &author, "f", true);
    publish(&host, &third, "g", true);
    assert_quiet();

    admin.remove(id(&author)).unwrap();
    publish(&host, &admin, "h", false);
    assert_quiet();
}

#[test]
fn work_that_a_removal_voided_is_not_missed() {
    let mut host = Host::start();
    let (admin, [thief, witness, victim]) = switched(&host, [Role::Writer, Role::Writer, Role::Reader]);
    let reporting = host.losing(|host| {
        publish(host, &thief, "void", true);
        publish(host, &witness, "seen", true)
    });
    simulation::deliver(&victim, &[reporting.into_bytes()]).unwrap();
    assert_eq!(lacks(&victim), [(id(&witness), vec![id(&thief)], false)]);
    admin.remove(id(&thief)).unwrap();
    try_sync(&admin).unwrap();
    assert_eq!(lacks(&victim), []);
}

#[test]
fn a_liar_raises_only_a_warning_that_names_it_and_ends_with_it() {
    let host = Host::start();
    let (admin, [liar]) = switched(&host, [Role::Writer]);
    let lie = |number, marks| {
        let report =
            Report { number, heads: vec![EntryId([1; 32])], snapshots: vec![], work: vec![(id(&admin), marks)] };
        let frame = batch::with_report(batch::compress(&[], 1).unwrap(), Some(&report));
        forgery::send(&liar, Content::Compressed(&frame)).unwrap();
        try_sync(&liar).unwrap();
    };
    lie(1, vec![Mark::Batch([0; 8]); MARKS + 1]);
    assert_eq!(lacks(&admin), []);
    let run = |first, last| Mark::Run(RunRange { run: RunId([0; 16]), first, last });
    lie(i64::MAX, vec![run(0, u64::MAX), run(u64::MAX, 0), run(u64::MAX, u64::MAX)]);
    assert_eq!(lacks(&admin), [(id(&liar), vec![id(&admin)], true)]);
    assert_eq!((held(&admin), admin.log().unwrap()), (vec![], vec![]));
    write(&admin, "goes on");
    sync(&[&admin, &liar]);

    admin.remove(id(&liar)).unwrap();
    assert_eq!(lacks(&admin), []);
}

#[test]
fn a_writer_reports_at_most_daily_and_only_with_its_work_in_a_space_with_people() {
    let host = Host::start();
    let clock = Arc::new(AtomicU64::new(1_800_000_000_000));
    let reading = clock.clone();
    let store = simulation::with_clock(Fleet::options(), move || reading.load(Relaxed)).in_memory().unwrap();
    let space = store.create_space(Some(&host.relay.link())).unwrap();
    let reports_after = |hours: u64| {
        clock.fetch_add(hours * 60 * 60 * 1000, Relaxed);
        let (batch, keys) = (publish(&host, &space, "note", true), host.keys_for(&secret_of(&store)));
        keys.iter().find_map(|key| batch.open_with_report(key).ok()).unwrap().1.is_some()
    };
    assert!(!reports_after(0));
    space.switch_to_people(false).unwrap();
    assert_eq!([0, 1, 22, 1, 1, 100].map(reports_after), [true, false, false, true, false, true]);
    assert_eq!((host.batches().len(), space.log().unwrap().len(), space.status().unwrap().pending), (7, 7, 0));
}

#[test]
fn an_operation_that_fits_the_relay_only_without_a_report_goes_without() {
    let folder = tempfile::tempdir().unwrap();
    let mut config = Config::new(folder.path().join("relay"), "127.0.0.1:0".parse().unwrap());
    config.limits.batch_bytes = 400;
    let relay = Relay::start(config).unwrap();
    let space = Fleet::options().in_memory().unwrap().create_space(Some(&relay.link())).unwrap();
    for number in 0..41 {
        if number == 40 {
            space.switch_to_people(false).unwrap();
            try_sync(&space).unwrap();
        }
        space.transact(|tx| tx.name("add")?.put("notes", &number.to_string(), &json!({"a": 1})).map(drop)).unwrap();
        try_sync(&space).unwrap();
    }
    assert_eq!((held(&space), space.status().unwrap().pending), (vec![], 0));
}
