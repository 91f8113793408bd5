//! Writes a fixture for `lasting`: `FIXTURE=v3-lasting cargo test --workspace --test formats -- --ignored write_a_lasting_fixture`.

use serde_json::json;
use triplicate::{Retention, Role, Rule, Space, TrimOptions};
use triplicate_tests::{Fleet, PATIENCE, sync};

use crate::fixture::{DEVICE, Expected, Fixture, State};
use crate::lasting::{device, encrypted};
use crate::story::{CENTURY, commit, join};

const SHARED: [&str; 5] = [
    "select collection, id, data, deleted, edited_at, edited_by from triplicate_records order by 1, 2",
    "select id, collection, record, field, path, kind, shown, other from triplicate_conflicts order by 1",
    "select sequence, number, collection, record, field, operation, device from triplicate_numbers order by 1, 2",
    "select id, kind, status, subject from triplicate_apologies order by 1",
    "select name, rule, shared from triplicate_rules order by 1",
];
const LOCAL: [&str; 2] = [
    "select device, person, role, name, is_locked_out from triplicate_members order by 1",
    "select id, size, state from triplicate_attachments order by 1",
];

fn attach(space: &Space, id: &str) {
    space.put("files", id, &json!({"file": space.attach(id.as_bytes()).unwrap()})).unwrap();
}

/// Pairs a second device and locks it out, so that the person has two generations. Returns the phrase.
fn become_person(a: &Space, link: &str) -> String {
    let (phrase, lost) = (a.store().create_person(link).unwrap(), Fleet::options().in_memory().unwrap());
    let me = a.store().person().unwrap().unwrap();
    lost.join_person(&me.pair().unwrap()).unwrap();
    for store in [a.store(), &lost, a.store(), &lost] {
        store.sync(PATIENCE).wait().unwrap();
    }
    me.lock_out(&phrase, lost.device(), &[], PATIENCE).wait().unwrap();
    phrase
}

fn write_history(a: &Space, b: &Space) {
    a.share_rule("one room a door", &Rule::unique("rooms", ["door"])).unwrap();
    a.retain(Retention::Forever).unwrap();
    a.set_sequence_block("invoices", Some(50)).unwrap();
    commit(a, |tx| tx.put("orders", "1", &json!({"address": {"street": "old"}, "lines": [{"sku": "A"}]})));
    commit(a, |tx| tx.put("people", "erased", &json!({"name": "Ada"}))?.put("people", "next", &json!({"name": "Bo"})));
    commit(a, |tx| tx.set_text("notes", "1", "body", "The code is 4711.")?.put("rooms", "2", &json!({"door": 2})));
    attach(a, "trimmed");
    sync(&[a, b]);
    for (space, name) in [(a, "a"), (b, "b")] {
        commit(space, |tx| tx.set("orders", "1", &("address", "street"), name)?.add("orders", "1", "visits", 2));
        commit(space, |tx| tx.put("rooms", name, &json!({"door": 1})));
    }
    commit(b, |tx| tx.list_insert("orders", "1", "lines", &json!({"sku": "B"}), None));
    commit(a, |tx| tx.name("bill")?.uniquifier("order 1")?.number("orders", "1", "number", "invoices"));
    commit(a, |tx| tx.set_text("notes", "1", "body", "Ask for the code."));
    a.forget_text("notes", "1", "body").unwrap();
    a.erase("people", "erased").unwrap();
    sync(&[b, a]);
}

#[test]
#[ignore = "run by hand, once for each new format"]
fn write_a_lasting_fixture() {
    let (name, fixture) = (std::env::var("FIXTURE").expect("FIXTURE names the new folder"), Fixture::empty());
    let relay = fixture.relay(None);
    let link = relay.link();
    let a = encrypted().open(fixture.path(DEVICE)).unwrap().create_space(Some(&link)).unwrap();
    let b = join(&a, Role::Writer);
    let phrase = become_person(&a, &link);
    write_history(&a, &b);
    a.trim(TrimOptions::new().now(true)).wait().unwrap();
    sync(&[&a, &b]);

    commit(&b, |tx| tx.list_move("orders", "1", "lines", 1, 0)?.set("orders", "1", &("lines", 0, "count"), &3));
    commit(&a, |tx| tx.number("orders", "2", "number", "invoices"));
    let invite = a.invite_expiring(Role::Writer, CENTURY).unwrap();
    let code = a.store().person().unwrap().unwrap().pair_expiring(CENTURY).unwrap();
    sync(&[&b, &a]);
    a.store().sync(PATIENCE).wait().unwrap();
    commit(&b, |tx| tx.put("only", "on the relay", &json!({"n": 1})));
    b.sync(PATIENCE).wait().unwrap();
    attach(&a, "unsent");
    a.erase("people", "next").unwrap();
    commit(&a, |tx| tx.list_remove("orders", "1", "lines", 1));
    let (pending, on_device) = (a.status().unwrap().pending, State::of(&a, SHARED.iter().chain(&LOCAL)));
    a.store().close();
    drop(relay);
    fixture.dump_postgres();

    let copy = fixture.copy();
    let (_relay, synced) = (copy.relay(None), device(&copy));
    synced.sync(PATIENCE).wait().unwrap();
    let (relay, synced, person) = (State::of(&b, &SHARED), State::of(&synced, &SHARED), Some((phrase, code)));
    fixture.save(&name, &Expected { link, invite, person, pending, device: on_device, relay, synced });
}
