//! Trims and erasures beside a release that knows of neither.

use serde_json::json;
use triplicate_tests::process::Build::{Current, Released};
use triplicate_tests::process::Device;

use crate::shop::{Shop, agree, assert_upgrade_mends, books_sold, confirm, erase, id, with_laggard, work};

#[test]
#[ignore = "needs the release's commands"]
fn a_released_member_holds_up_a_trim_and_is_untroubled_by_a_retention() {
    let shop = Shop::open(Current, None);
    let [founder, old] = with_laggard(&shop);
    founder.ok(&["retain", "0"]);
    founder.run(&["trim"]).fails(1, &id(&old));
    agree(&[&founder, &old]);
    assert_eq!((&old.status()["needs_upgrade"], &old.status()["set_aside"]), (&json!(false), &json!(0)));
    assert_upgrade_mends(&shop, &founder, old);
}

#[test]
#[ignore = "needs the release's commands"]
fn a_released_member_needs_an_upgrade_to_erase() {
    let shop = Shop::open(Current, None);
    let [founder, old] = with_laggard(&shop);
    erase(&founder);
    founder.sync();
    assert_eq!(founder.ok(&["erasures"]).json()["awaits_trim"], true);
    old.run(&["sync"]);
    assert_eq!(old.status()["needs_upgrade"], true);
    assert_upgrade_mends(&shop, &founder, old.clone());
    assert_eq!(Device { build: Current, ..old }.query("select id from notes"), json!([{"id": "1"}]));
}

#[test]
#[ignore = "needs the release's commands"]
fn a_forced_trim_stops_a_released_member_which_keeps_its_work_until_it_is_upgraded() {
    let shop = Shop::open(Current, None);
    let [founder, old] = with_laggard(&shop);
    founder.ok(&["trim", "--now", "--force"]);
    old.run(&["sync"]).fails(1, "upgrade");
    let status = old.status();
    assert!(status["needs_upgrade"] == true && status["pending"] != 0, "{status}");
    assert_eq!(books_sold(&old), 2);
    assert_upgrade_mends(&shop, &founder, old);
}

#[test]
#[ignore = "needs the release's commands"]
fn a_released_relay_holds_up_trims_until_it_is_upgraded() {
    let mut shop = Shop::open(Released, None);
    let founder = shop.founder(Current);
    erase(&founder);
    founder.run(&["trim", "--force"]).fails(1, "the relay runs a release");
    founder.sync();
    assert_eq!(founder.ok(&["erasures"]).json()["awaits_trim"], true);
    shop.relay.build = Current;
    shop.relay.restart();
    founder.sync();
    assert_eq!(founder.ok(&["erasures"]).json()["awaits_trim"], false);
}

#[test]
#[ignore = "needs the release's commands"]
fn history_that_the_release_wrote_is_trimmed() {
    let mut shop = Shop::open(Released, None);
    let mut founder = shop.founder(Released);
    let [mut till, mut away] = ["till", "away"].map(|name| shop.join(&founder, name, "writer", Released));
    for round in ["first", "second"] {
        for (device, label) in [(&founder, "founder"), (&till, "till"), (&away, "away")] {
            work(device, &format!("{label} {round}"));
            confirm(device);
            device.ok(&["compact"]);
        }
        agree(&[&founder, &till, &away]);
    }
    work(&away, "unsent");
    let digest = founder.digest();
    (shop.relay.build, founder.build, till.build) = (Current, Current, Current);
    shop.relay.restart();
    till.sync();
    let refusal = founder.run(&["trim"]).fails(1, &id(&away));
    assert!(!refusal.stderr.contains(&id(&till)));
    founder.ok(&["trim", "--now", "--force"]);
    let new = shop.join(&founder, "new", "reader", Current);
    agree(&[&founder, &till, &new]);
    assert_eq!((new.digest(), &till.status()["set_aside"]), (digest, &json!(0)));
    away.build = Current;
    agree(&[&away, &founder, &till, &new]);
    assert_eq!(books_sold(&new), 13);
}
