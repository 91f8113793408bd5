//! People beside a release that knows only devices.

use serde_json::{Value, json};
use triplicate_tests::process::Build::{Current, Released};

use crate::shop::{Shop, agree, become_person, books_sold, id, work};

#[test]
#[ignore = "needs the release's commands"]
fn a_released_member_holds_up_the_switch_untroubled_and_keeps_its_work_if_it_is_forced() {
    let shop = Shop::open(Current, None);
    let founder = shop.founder(Current);
    let mut old = shop.join(&founder, "old", "writer", Released);
    become_person(&shop, &founder);
    work(&old, "sent");
    agree(&[&founder, &old]);
    assert!(founder.ok(&["sync"]).stderr.contains("until an admin has switched it over"));
    founder.run(&["switch-to-people"]).fails(1, &id(&old));
    assert_eq!((&old.status()["needs_upgrade"], &founder.status()["person"]), (&json!(false), &Value::Null));

    work(&old, "unsent");
    founder.ok(&["switch-to-people", "--force"]);
    founder.sync();
    old.run(&["sync"]).fails(1, "upgrade");
    let status = old.status();
    assert!(status["needs_upgrade"] == true && status["pending"] != 0, "{status}");
    old.build = Current;
    agree(&[&old, &founder]);
    assert_eq!(books_sold(&founder), 2);
}

#[test]
#[ignore = "needs the release's commands"]
fn a_store_and_a_space_that_the_release_made_become_a_persons_once_the_relay_is_upgraded() {
    let mut shop = Shop::open(Released, None);
    let mut founder = shop.founder(Released);
    let mut till = shop.join(&founder, "till", "writer", Released);
    work(&founder, "founder");
    work(&till, "till");
    agree(&[&founder, &till]);
    (founder.build, till.build) = (Current, Current);
    let phrase = become_person(&shop, &founder);
    work(&founder, "later");
    till.sync();
    founder.run(&["sync"]).fails(1, "the relay runs a release");
    assert_eq!((&founder.status()["pending"], &founder.status()["person"]), (&json!(0), &Value::Null));

    shop.relay.build = Current;
    shop.relay.restart();
    founder.sync();
    let new = shop.device("new", Current);
    new.run_with(&["person", "recover", "--relay", &shop.relay.link(), "--lock-out-others"], phrase).ok();
    agree(&[&new, &till]);
    assert_eq!((new.digest(), books_sold(&new), &new.status()["role"]), (founder.digest(), 3, &json!("admin")));
    founder.run(&["sync"]).fails(1, "locked out");
}
