//! `kill -9` of a device or the relay, at each step of its work: nothing acknowledged is lost, torn or doubled.

use std::cell::Cell;
use std::collections::BTreeSet;

use serde_json::{Value, json};
use tempfile::TempDir;
use triplicate::{Operation, Role, Space};
use triplicate_relay::Operator;
use triplicate_tests::process::{Device, RelayProcess, Site};
use triplicate_tests::{Fleet, PATIENCE};

use crate::operations::{balance, confirmed, lone_device, splice, stock, take};
use crate::tracer::{Ended, Traced, at_each_step};

fn run_killed(device: &Device, args: &[&str], step: usize) -> Ended {
    Traced::spawn(device.command(args)).kill_at(step)
}

/// Opens the store as the app would on its next start.
fn reopen(device: &Device) -> Space {
    let store = Fleet::options().open(&device.db).unwrap();
    store.check().unwrap();
    store.spaces().unwrap().remove(0)
}

fn copy_of(device: &Device, step: usize) -> Device {
    let copy = Device::at(device.db.with_extension(step.to_string()));
    std::fs::copy(&device.db, &copy.db).unwrap();
    copy
}

/// Touches a counter, a text and a record of its own, so that a torn or doubled one shows.
fn tick(id: &str) -> Value {
    json!({"effects": [
        {"do": "add", "collection": "notes", "id": "1", "field": "ticks", "by": 1},
        splice(0, 0, "x")["effects"][0],
        {"do": "put", "collection": "ticks", "id": id, "fields": {"n": 1}}]})
}

fn commit_tick(space: &Space, id: usize) {
    space.commit(&Operation::from_json(&tick(&id.to_string()).to_string()).unwrap()).unwrap();
}

/// How many ticks count, each whole and once.
fn ticks(space: &Space) -> usize {
    let sql = "select total(data ->> 'ticks'), total(length(data ->> 'body')), total((select count(*) from ticks)) from notes";
    let (counted, typed, put): (f64, f64, f64) = space.query(sql, ()).unwrap().parse().unwrap()[0];
    assert!(counted == typed && typed == put, "{counted} counted, {typed} typed, {put} put");
    put as usize
}

fn sync(space: &Space) {
    space.sync(PATIENCE).wait().unwrap();
}

#[test]
fn creating_a_store_can_be_killed_and_done_again() {
    let folder = TempDir::new().unwrap();
    at_each_step(|step| {
        let device = Device::at(folder.path().join(step.to_string()));
        let ended = run_killed(&device, &["create"], step);
        let store = Fleet::options().open(&device.db).unwrap();
        let spaces = store.spaces().unwrap();
        assert!(ended.stdout.is_empty() || ended.stdout.contains(&spaces[0].id().to_string()));
        commit_tick(spaces.first().unwrap_or(&store.create_space(None).unwrap()), 0);
        store.check().unwrap();
        ended.was_killed_at_step
    });
}

#[test]
fn a_commit_is_whole_or_absent_and_there_once_acknowledged() {
    let (folder, device) = lone_device();
    let input = folder.path().join("input");
    std::fs::write(&input, format!("{}\n{}\n", tick("a"), tick("b"))).unwrap();
    let mut seen = BTreeSet::new();
    at_each_step(|step| {
        let copy = copy_of(&device, step);
        let ended = run_killed(&copy, &["apply", input.to_str().unwrap()], step);
        let space = reopen(&copy);
        assert_eq!(ticks(&space) as u64, space.status().unwrap().pending);
        seen.insert((ended.stdout.lines().count(), ticks(&space)));
        ended.was_killed_at_step
    });
    assert_eq!(seen, [(0, 0), (0, 2), (2, 2)].into(), "pairs of acknowledged and kept");
}

#[test]
fn a_rebuild_leaves_the_state_as_it_was() {
    let (_folder, device) = lone_device();
    device.apply((0..20).map(|id| tick(&id.to_string())).chain([stock(5)]));
    let digest = device.digest();
    at_each_step(|step| {
        let copy = copy_of(&device, step);
        let ended = run_killed(&copy, &["rebuild"], step);
        assert_eq!(reopen(&copy).digest().unwrap(), digest);
        ended.was_killed_at_step
    });
}

#[test]
fn a_backup_appears_whole_or_not_at_all() {
    let (folder, device) = lone_device();
    device.apply([tick("a")]);
    let backup = Device::at(folder.path().join("backup"));
    at_each_step(|step| {
        let ended = run_killed(&device, &["backup", backup.db.to_str().unwrap()], step);
        if backup.db.exists() || !ended.was_killed_at_step {
            assert_eq!(ticks(&reopen(&backup)), 1);
            std::fs::remove_file(&backup.db).unwrap();
        }
        ended.was_killed_at_step
    });
    assert!(!folder.path().join("backup-partial").exists());
}

#[test]
fn a_sync_that_is_killed_loses_and_doubles_nothing_in_either_direction() {
    let (site, []) = Site::of();
    at_each_step(|step| {
        let device = site.device(&step.to_string());
        let space = Fleet::options().open(&device.db).unwrap().create_space(Some(&site.relay.link())).unwrap();
        let other = Fleet::options().in_memory().unwrap().join(&space.invite(Role::Writer).unwrap()).unwrap();
        sync(&space);
        commit_tick(&other, 0);
        sync(&other);
        commit_tick(&space, 1);
        drop(space);

        let ended = run_killed(&device, &["sync", "--timeout", "120"], step);
        let space = reopen(&device);
        if space.status().unwrap().pending > 0 {
            sync(&space);
        }
        sync(&other);
        assert_eq!(ticks(&other), 2, "acknowledged, but not on the relay");
        sync(&space);
        assert_eq!((ticks(&space), space.digest().unwrap()), (2, other.digest().unwrap()));
        ended.was_killed_at_step
    });
}

/// Runs `work` while the relay is killed at `step` and started again. Says whether it was killed there.
fn with_relay_killed(
    relay: &mut RelayProcess,
    step: usize,
    on_restart: impl FnOnce(),
    work: impl FnOnce() + Send,
) -> bool {
    relay.kill();
    let traced = Traced::spawn(relay.serve_command());
    let killer = traced.killer();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let _killer = killer;
            work();
        });
        let ended = traced.kill_at(step);
        relay.restart();
        on_restart();
        ended.was_killed_at_step
    })
}

#[test]
fn a_relay_killed_from_its_first_start_on_keeps_what_it_acknowledged() {
    let folder = TempDir::new().unwrap();
    at_each_step(|step| {
        let mut relay = RelayProcess::stopped(&folder.path().join(step.to_string()));
        let space = Fleet::options().in_memory().unwrap().create_space(Some(&relay.link())).unwrap();
        let other = Fleet::options().in_memory().unwrap().join(&space.invite(Role::Reader).unwrap()).unwrap();
        commit_tick(&space, 0);
        let was_killed = with_relay_killed(&mut relay, step, || space.store().network_changed(), || sync(&space));
        // The writer is offline from here on, so it cannot refill the relay.
        drop(space);
        sync(&other);
        assert_eq!(ticks(&other), 1);
        assert_eq!(Operator::open(&relay.data, None).unwrap().verify(other.id()).unwrap(), Vec::<String>::new());
        was_killed
    });
}

#[test]
fn a_confirmation_counts_once_wherever_the_relay_is_killed() {
    let (mut site, [till, office]) = Site::of();
    till.apply([stock(1000)]);
    let (space, mut sold) = (reopen(&till), 0);
    at_each_step(|step| {
        sold += 1;
        let sell = || drop(space.confirm(PATIENCE, |sale| sale.take("books", 1).map(drop)).wait().unwrap());
        with_relay_killed(&mut site.relay, step, || space.store().network_changed(), sell)
    });
    office.sync();
    assert_eq!((balance(&till), balance(&office)), (1000 - sold, 1000 - sold));
}

#[test]
fn a_confirmation_counts_once_or_not_at_all_wherever_the_device_is_killed_and_it_learns_which() {
    let (site, [till, office]) = Site::of();
    till.apply([stock(1000)]);
    till.sync();
    let (input, office) = (site.folder().join("input"), reopen(&office));
    let sold = Cell::new(0);
    let has_reached_relay = || {
        sync(&office);
        office.pool("books").unwrap().balance < 1000 - sold.get()
    };
    let sell = |name: &str, kill: &dyn Fn(Traced) -> Ended| {
        let mut sale = confirmed(take(1));
        sale["name"] = name.into();
        std::fs::write(&input, sale.to_string()).unwrap();
        let ended = kill(Traced::spawn(till.command(&["apply", "--timeout", "120", input.to_str().unwrap()])));

        let space = Fleet::options().open(&till.db).unwrap().spaces().unwrap().remove(0);
        let state = || {
            let rows = space.query("select state from triplicate_confirmations where name = ?", name);
            rows.unwrap().parse::<String>().unwrap().pop().unwrap_or_else(|| "not tried".to_owned())
        };
        let at_restart = state();
        assert!(ended.stdout.is_empty() || at_restart == "done", "{} but {at_restart}", ended.stdout);
        let had_reached_relay = has_reached_relay();
        sync(&space);
        sync(&office);
        sold.set(sold.get() + i64::from(state() == "done"));
        assert_eq!([&space, &office].map(|space| space.pool("books").unwrap().balance), [1000 - sold.get(); 2]);
        (ended, format!("{at_restart}, {}, {}", if had_reached_relay { "sent" } else { "unsent" }, state()))
    };

    let is_recorded = || has_attempt_in_doubt(&till);
    let cases: [(&str, &dyn Fn() -> bool); 4] = [
        ("not tried, unsent, not tried", &|| true),
        ("in_doubt, unsent, done", &is_recorded),
        ("in_doubt, sent, done", &|| is_recorded() && has_reached_relay()),
        ("done, sent, done", &|| false),
    ];
    for (case, is_time) in cases {
        assert_eq!(sell(case, &|traced| traced.kill_when(is_time)).1, case);
    }
    at_each_step(|step| {
        let (ended, case) = sell(&step.to_string(), &|traced| traced.kill_at(step));
        assert!(cases.iter().any(|(known, _)| *known == case), "{case}");
        ended.was_killed_at_step
    });
    till.ok(&["check"]);
}

/// Does not wait, since the process that holds a lock may be stopped.
fn has_attempt_in_doubt(device: &Device) -> bool {
    let file = rusqlite::Connection::open_with_flags(&device.db, rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
    file.busy_timeout(std::time::Duration::ZERO).unwrap();
    file.query_row("select 1 from triplicate__confirmations where state = 'in_doubt'", [], |_| Ok(())).is_ok()
}
