//! When each device was last heard from.

use std::time::SystemTime;

use triplicate_protocol::wire::VISIT_GRAIN_MS;
use triplicate_tests::{Fleet, simulation, sync, wait_until};

use super::*;

const DAY_MS: u64 = 24 * 60 * 60 * 1000;

fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64
}

#[test]
fn without_people_it_is_the_newest_operation_unless_that_is_dated_ahead() {
    let host = Host::start();
    let (admin, [reader]) = host.space([Role::Reader]);
    let last_week = now_ms() / 60_000 * 60_000 - 7 * DAY_MS;
    let [slow, fast] = [last_week + 5, now_ms() + DAY_MS].map(|at_ms| {
        let store = simulation::with_clock(Fleet::options(), move || at_ms).in_memory().unwrap();
        let space = share(&admin, &store, Role::Writer);
        write(&space, "note");
        space
    });
    sync(&[&slow, &fast, &reader, &admin]);
    let heard = [&slow, &fast, &reader].map(|it| member(&admin, id(it)).last_heard);
    assert_eq!(heard, [Some(last_week), None, None]);
}

#[test]
fn a_reader_is_heard_from_and_a_live_query_says_so() {
    let (host, start) = (Host::start(), now_ms() - VISIT_GRAIN_MS);
    let (phone, _) = host.person();
    let space = host.list_of(&phone);
    let mut heard = space.watch("select count(*) from triplicate_members where last_heard > ?", start).unwrap();
    let reader = share(&space, &host.store(), Role::Reader);
    phone.resume().unwrap();
    while heard.changed_within(PATIENCE).wait().unwrap().unwrap().parse() != Ok(vec![2]) {}
    assert!(member(&reader, phone.device()).last_heard > Some(start));
}

#[test]
fn a_recovered_device_can_tell_the_lost_phone_from_the_laptop() {
    let (mut host, start) = (Host::start(), now_ms() - VISIT_GRAIN_MS);
    let (phone, phrase) = host.person();
    let laptop = host.pair(&phone);
    let rows = || host.database().query_row("select count(*) from visits", [], |row| row.get::<_, i64>(0));
    wait_until("the visits are stored", || rows() == Ok(2));
    let lost = phone.device();
    phone.close();
    host.losing(|_| ());
    let last_week = start - 7 * DAY_MS;
    host.database().execute("update visits set at_ms = ? where device = ?", (last_week as i64, lost.0)).unwrap();

    let devices = person(&host.recover(&phrase, false)).devices().unwrap();
    let heard = |device| devices.iter().find(|it| it.device == device).unwrap().last_heard;
    assert_eq!(heard(lost), Some(last_week));
    assert!(heard(laptop.device()) > Some(start));
}
