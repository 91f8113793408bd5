//! One status for all of a store's spaces.

use serde_json::json;
use triplicate::{Connection, Store};
use triplicate_relay::Relay;
use triplicate_tests::until;

#[test]
fn it_follows_the_worst_space_and_counts_what_every_space_has_pending() {
    let (relay, lost) = (Relay::ephemeral().unwrap(), Relay::ephemeral().unwrap());
    let store = Store::in_memory().unwrap();
    let mut watch = store.watch_status();
    store.create_space(None).unwrap().put("notes", "1", &json!({})).unwrap();
    let alone = until(&mut watch, |status| status.pending == 1);
    assert_eq!((alone.connection, alone.up_to_date, alone.last_sync), (Connection::NoRelay, false, None));

    store.create_space(Some(&relay.link())).unwrap().put("notes", "1", &json!({})).unwrap();
    let synced = until(&mut watch, |status| status.up_to_date && status.last_sync.is_some());
    assert_eq!((synced.connection, synced.pending, synced.problem), (Connection::Connected, 1, None));

    lost.stop();
    let stranded = store.create_space(Some(&lost.link())).unwrap();
    stranded.put("notes", "1", &json!({})).unwrap();
    let offline = until(&mut watch, |status| status.connection == Connection::Offline && status.problem.is_some());
    assert_eq!((offline.pending, offline.up_to_date, offline.last_sync), (2, false, None));
    stranded.forget(true).unwrap();
    until(&mut watch, |status| status.up_to_date);
}
