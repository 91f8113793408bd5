//! Clocks that are wrong, or jump.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use serde_json::json;
use triplicate::{Role, Space, Store};
use triplicate_tests::{Fleet, PATIENCE, simulation, sync};

use crate::support::{Site, given, in_child, record};

const YEAR_2100_MS: u64 = 4_102_444_800_000;

fn overwrite(writer: &Space, other: &Space, value: &str) {
    writer.put("c", "r", &json!({"title": value})).unwrap();
    sync(&[writer, other]);
    assert_eq!(record(other)["title"], value);
    assert_eq!(other.conflicts().unwrap(), []);
}

#[test]
fn an_edit_made_after_seeing_another_wins_whatever_the_clocks_say() {
    let (site, now) = (Site::start(), Arc::new(AtomicU64::new(YEAR_2100_MS)));
    let [right] = site.devices();
    let clock = now.clone();
    let options = simulation::with_clock(Fleet::options(), move || clock.load(Relaxed));
    let wrong = site.join(&right, "wrong", options, site.relay.address());
    overwrite(&wrong, &right, "from 2100");
    overwrite(&right, &wrong, "from today");
    for time in [0, YEAR_2100_MS, YEAR_2100_MS - 1, 0, 0] {
        now.store(time, Relaxed);
        overwrite(&wrong, &right, &format!("at {time}"));
        overwrite(&right, &wrong, &format!("after {time}"));
    }
}

/// TLS reads the system's clock, and the relay's certificate is valid only from 1975.
#[test]
#[ignore = "needs faketime"]
fn faketime_in_1970_or_2100_does_not_upset_a_pinned_certificate() {
    if let Some(invite) = given() {
        let space = Store::in_memory().unwrap().join(&invite).unwrap();
        space.sync(PATIENCE).wait().unwrap();
        let years = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() / 31_556_952;
        space.put("c", "r", &json!({"year": 1970 + years})).unwrap();
        return space.sync(PATIENCE).wait().unwrap();
    }
    let site = Site::start();
    let [admin] = site.devices();
    for year in [2100, 1970] {
        let invite = admin.invite(Role::Writer).unwrap();
        admin.sync(PATIENCE).wait().unwrap();
        in_child(&format!("exec faketime -m --exclude-monotonic '{year}-01-03'"), &invite);
        admin.sync(PATIENCE).wait().unwrap();
        assert_eq!(record(&admin)["year"], year);
    }
}
