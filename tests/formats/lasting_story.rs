//! Writes a fixture for `lasting`: `FIXTURE=v3-lasting cargo test --workspace --test formats -- --ignored write_a_lasting_fixture`.

use serde_json::json;
use triplicate::{PoolSettings, Retention, Role, Rule, Space, TrimOptions, Verdict};
use triplicate_tests::{Fleet, PATIENCE, forgery, sync, wait_until};

use crate::fixture::{DEVICE, Expected, Fixture, RELAY_DATABASE, State};
use crate::lasting::{WAKE_TOKEN, device, encrypted, policy};
use crate::receiver::Receiver;
use crate::story::{CENTURY, commit, join};

const SHARED: [&str; 6] = [
    "select collection, id, data, deleted, edited_at, edited_by from triplicate_records order by 1, 2",
    "select id, collection, record, field, path, kind, shown, other from triplicate_conflicts order by 1",
    "select sequence, number, collection, record, field, operation, device from triplicate_numbers order by 1, 2",
    "select id, kind, status, subject from triplicate_apologies where status <> 'withdrawn' order by 1",
    "select name, rule, shared from triplicate_rules order by 1",
    // A reader writes nothing, so this is the relay's note of its visit.
    "select device, last_heard from triplicate_members where role = 'reader' and last_heard is not null",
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

/// Leaves a breach of each kind of shared rule, and of each case that derives its cause in a way of its own.
fn break_rules(a: &Space, b: &Space) {
    let long = "x".repeat(2000);
    for id in ["1", "2"] {
        commit(b, |tx| {
            tx.put("beds", id, &json!({"ward": "é", "bay": 1.5, "chart": long, "room": "none", "legs": -1}))
        });
    }
    commit(b, |tx| tx.put("prices", "1", &json!({"cents": 5}))?.add("prices", "1", "changes", 1));
    commit(b, |tx| tx.add("prices", "1", "changes", 1)?.put("prices", "2", &json!({"cents": 6})));
    commit(b, |tx| tx.pool("credit", PoolSettings::new().floor(-9))?.give("credit", 9));
    sync(&[b, a]);
    for (name, rule) in [
        ("sql", Rule::sql("select id, data ->> 'bay' as bay from triplicate_records where collection = 'beds'")),
        ("unique", Rule::unique("beds", ["ward", "bay"])),
        ("unique and long", Rule::unique("beds", ["chart"])),
        ("references", Rule::references("beds", "room", "rooms")),
        ("check", Rule::check("beds", "data ->> 'legs' > data ->> 'bay'")),
        ("writers", Rule::writers("prices", [a.store().device()])),
        ("pool_check", Rule::pool_check("credit", "floor >= 0 and amount < 5")),
        ("pool_writers", Rule::pool_writers("credit", [])),
        ("dropped", Rule::check("beds", "0")),
    ] {
        a.share_rule(name, &rule).unwrap();
    }
    a.drop_shared_rule("dropped").unwrap();
    sync(&[a, b]);
    let breach = |rule: &str| a.apologies().unwrap().into_iter().find(|it| it.subject == rule).unwrap().id;
    a.settle(breach("check"), Verdict::Keep).unwrap();
    // A settlement by a barred device is a breach in its turn.
    forgery::without_rules(b, || b.settle(breach("writers"), Verdict::Keep)).unwrap();
    sync(&[b, a]);
}

/// The relay stores visits only now and then, and not on stopping.
fn let_a_reader_visit(admin: &Space, fixture: &Fixture) {
    let (reader, file) = (join(admin, Role::Reader), rusqlite::Connection::open(fixture.path(RELAY_DATABASE)).unwrap());
    reader.store().close();
    let (sql, device) = ("select exists (select 1 from visits where device = ?)", reader.store().device().0);
    wait_until("the visit is stored", || file.query_row(sql, [device], |row| row.get(0)).unwrap());
}

#[test]
#[ignore = "run by hand, once for each new format"]
fn write_a_lasting_fixture() {
    let (name, fixture) = (std::env::var("FIXTURE").expect("FIXTURE names the new folder"), Fixture::empty());
    let webhook = Receiver::start();
    let relay = fixture.waking_relay(None, &webhook);
    let link = relay.link();
    let a = encrypted().open(fixture.path(DEVICE)).unwrap().create_space(Some(&link)).unwrap();
    let b = join(&a, Role::Writer);
    let phrase = become_person(&a, &link);
    write_history(&a, &b);
    break_rules(&a, &b);
    let untrimmed = State::of(&a, &SHARED[3..4]);
    a.trim(TrimOptions::new().now(true)).wait().unwrap();
    sync(&[&a, &b]);
    untrimmed.assert_is_shown_by(&b);

    let_a_reader_visit(&a, &fixture);
    commit(&a, |tx| tx.pool("stock", PoolSettings::new())?.give("stock", 100));
    a.set_apology_cost("sto*", Some(50.0)).unwrap();
    a.store().set_attachment_policy(policy()).unwrap();
    a.store().set_wake_token(Some(WAKE_TOKEN)).unwrap();
    commit(&b, |tx| tx.list_move("orders", "1", "lines", 1, 0)?.set("orders", "1", &("lines", 0, "count"), &3));
    commit(&a, |tx| tx.number("orders", "2", "number", "invoices"));
    let invite = a.invite_expiring(Role::Writer, CENTURY).unwrap();
    let code = a.store().person().unwrap().unwrap().pair_expiring(CENTURY).unwrap();
    sync(&[&b, &a]);
    a.store().sync(PATIENCE).wait().unwrap();
    commit(&b, |tx| tx.put("only", "on the relay", &json!({"n": 1})));
    b.sync(PATIENCE).wait().unwrap();
    let cursor = Some(a.changes(None, 100).unwrap().cursor.to_string());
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
    fixture.save(&name, &Expected { link, invite, person, cursor, pending, device: on_device, relay, synced });
}
