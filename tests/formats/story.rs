//! Writes a new fixture: `FIXTURE=v3 cargo test --workspace --test formats -- --ignored write_a_new_fixture`.

use std::time::Duration;

use serde_json::json;
use triplicate::{Bytes, Collection, ColumnType, Options, PoolSettings, Result, Role, Space, Transaction, Verdict};
use triplicate_tests::{Fleet, PATIENCE, simulation, sync};

use crate::fixture::{DEVICE, Expected, Fixture, SESSION, State};

/// Columns are named, so that later releases can add more.
const SHARED: [&str; 8] = [
    "select collection, id, data, deleted, edited_at, edited_by from triplicate_records order by 1, 2",
    "select id, collection, record, field, kind, shown, other from triplicate_conflicts order by 1",
    "select pool, floor, guess_up_to, balance, available, allotted, owed from triplicate_pools order by 1",
    "select pool, device, amount from triplicate_shares order by 1, 2",
    "select operation, kind, basis, amount, state from triplicate_ledger order by pool, position",
    "select pool, period, opening, closing, entries from triplicate_statements order by 1, 2",
    "select seat, state, holder, until from triplicate_seats order by 1",
    "select id, kind, status, subject, amount, verdict from triplicate_apologies where kind <> 'broken_rule' order by 1",
];
const LOCAL: [&str; 4] = [
    "select id, name, args, uniquifier, confirmed, duplicate from triplicate_log where name is not null order by 1",
    "select id, state from triplicate_confirmations order by 1",
    "select id, kind, status from triplicate_apologies where kind = 'broken_rule'",
    "select id, beds from rooms order by beds",
];
pub const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

pub fn commit(
    space: &Space,
    build: impl for<'a, 'b> FnOnce(&'a mut Transaction<'b>) -> Result<&'a mut Transaction<'b>>,
) {
    space.transact(|tx| build(tx).map(drop)).unwrap();
}

pub fn confirm(
    space: &Space,
    build: impl for<'a, 'b> Fn(&'a mut Transaction<'b>) -> Result<&'a mut Transaction<'b>> + Send + Sync,
) {
    space.confirm(PATIENCE, |tx| build(tx).map(drop)).wait().unwrap();
}

pub fn join(admin: &Space, role: Role) -> Space {
    let space = Fleet::options().in_memory().unwrap().join(&admin.invite(role).unwrap()).unwrap();
    sync(&[admin, &space]);
    space
}

fn write_records(a: &Space, b: &Space) {
    commit(a, |tx| tx.name("first")?.args(&json!({"why": "audit"}))?.put("kinds", "é'\"", &json!({"gone": 1})));
    let feed = a.feed("audit").unwrap();
    feed.acknowledge(&feed.peek().unwrap().unwrap()).unwrap();
    let values = json!({"null": null, "bool": true, "int": i64::MIN, "float": 0.1, "json": {"a": [1]}, "bytes": Bytes(vec![0, 255])});
    commit(a, |tx| tx.name("second")?.put("kinds", "é'\"", &values)?.unset("kinds", "é'\"", "gone"));
    commit(a, |tx| tx.put("kinds", "2", &json!({"counter": 10, "set": ["kept", "removed"], "text": "plain"})));
    for id in ["deleted", "restored", "remade"] {
        commit(a, |tx| tx.put("lives", id, &json!({"old": 1})));
    }
    sync(&[a, b]);
    for (space, name) in [(a, "a"), (b, "b")] {
        commit(space, |tx| tx.put("kinds", "2", &json!({"conflict": name}))?.add("kinds", "2", "counter", 2));
        commit(space, |tx| tx.insert("kinds", "2", "set", name)?.remove("kinds", "2", "set", "removed"));
        commit(space, |tx| tx.splice("kinds", "2", "text", 0, 1, name));
        commit(space, |tx| tx.uniquifier("check:1")?.add("totals", "1", "cents", 5));
        commit(space, |tx| tx.uniquifier("check:2")?.put("totals", "2", &json!({"by": name})));
    }
    commit(a, |tx| tx.delete("lives", "deleted")?.delete("lives", "restored")?.delete("lives", "remade"));
    commit(a, |tx| tx.restore("lives", "restored")?.put("lives", "remade", &json!({"new": 1})));
    commit(b, |tx| tx.put("lives", "deleted", &json!({"late": 1}))?.put("rooms", "1", &json!({"beds": -1})));
    for (at, letter) in "typed a letter at a time, é🦀".chars().enumerate() {
        commit(a, |tx| tx.splice("notes", "packed", "body", at, 0, &letter.to_string()));
        a.sync(PATIENCE).wait().unwrap();
    }
    a.compact().unwrap();
    sync(&[a, b]);
}

fn make_promises(a: &Space, b: &Space) {
    commit(a, |tx| tx.pool("books", PoolSettings::new().floor(-1).guess_up_to(9))?.give("books", 20));
    confirm(a, |tx| tx.allot("books", a.store().device(), 6)?.take("books", 1));
    confirm(a, |tx| tx.close("books", "January")?.hold("1A", "Ada", CENTURY)?.hold("1B", "Ada", CENTURY));
    confirm(a, |tx| tx.book("1B", "Ada")?.hold("1C", "Ada", CENTURY));
    commit(a, |tx| tx.release("1C", "Ada")?.return_share("books", 1)?.take("books", 2));
    sync(&[a, b]);
    [a, b].into_iter().for_each(|space| commit(space, |tx| tx.name("sell")?.take("books", 9)));
    sync(&[a, b]);
    let overdrawn = a.apologies().unwrap().into_iter().find(|apology| apology.subject == "books").unwrap();
    a.settle(overdrawn.id, Verdict::Void).unwrap();
    let sale = b.transact(|tx| tx.name("forklift")?.write_off("books", 8).map(drop)).unwrap();
    commit(b, |tx| tx.apologise(sale.id, "grounded"));
    sync(&[a, b]);
}

fn change_members(a: &Space, b: &Space) {
    let (removed, reader) = (join(a, Role::Writer), join(a, Role::Writer));
    commit(&removed, |tx| tx.put("rooms", "2", &json!({"beds": 2})));
    sync(&[&removed, a]);
    a.set_name(a.store().device(), "Ada's phone").unwrap();
    a.revoke_invite(&a.invite_expiring(Role::Admin, CENTURY).unwrap()).unwrap();
    a.set_role(reader.store().device(), Role::Reader).unwrap();
    a.remove(removed.store().device()).unwrap();
    sync(&[a, b]);
}

#[test]
#[ignore = "run by hand, once for each new format"]
fn write_a_new_fixture() {
    let (name, fixture) = (std::env::var("FIXTURE").expect("FIXTURE names the new folder"), Fixture::empty());
    let relay = fixture.relay(None);
    let link = relay.link();
    let a = Fleet::options().open(fixture.path(DEVICE)).unwrap().create_space(Some(&link)).unwrap();
    a.store().declare(&Collection::new("rooms").column("beds", ColumnType::Integer).index(["beds"])).unwrap();
    a.store().declare(&Collection::new("notes").search(["body"])).unwrap();
    a.set_rule("no negative beds", "select id from rooms where beds < 0").unwrap();
    let b = join(&a, Role::Writer);
    write_records(&a, &b);
    make_promises(&a, &b);
    change_members(&a, &b);
    let invite = a.invite_expiring(Role::Writer, CENTURY).unwrap();
    sync(&[&a, &b]);

    commit(&b, |tx| tx.put("only", "on the relay", &json!({"n": 1})));
    b.sync(PATIENCE).wait().unwrap();
    commit(&a, |tx| tx.put("only", "sealed", &json!({"n": 2})));
    simulation::seal(&a).unwrap();
    commit(&a, |tx| tx.splice("notes", "packed", "body", 0, 0, "unsent "));
    commit(&a, |tx| tx.name("unsent")?.give("books", 1));
    a.invite(Role::Reader).unwrap();
    let (pending, device) = (a.status().unwrap().pending, State::of(&a, SHARED.iter().chain(&LOCAL)));
    a.store().close();
    drop(relay);
    fixture.dump_postgres();

    let copy = fixture.copy();
    let _relay = copy.relay(None);
    let options = simulation::simulated(Options::new(), [1; 32], || 1_800_000_000_000);
    let synced = options.open(copy.path(DEVICE)).unwrap().spaces().unwrap().remove(0);
    std::fs::write(fixture.path(SESSION), crate::session::record(&synced, &link)).unwrap();
    let (relay, synced) = (State::of(&b, &SHARED), State::of(&synced, &SHARED));
    fixture.save(&name, &Expected { link, invite, person: None, cursor: None, pending, device, relay, synced });
}
