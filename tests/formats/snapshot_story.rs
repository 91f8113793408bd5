//! Writes what `snapshots` lacks, as after `PRUNING` has risen: `cargo test --workspace --test formats -- --ignored write_a_snapshot`.

use std::time::Duration;

use data_encoding::HEXLOWER;
use serde_json::json;
use triplicate::{PoolSettings, Rule, Space, Verdict, internals};
use triplicate_protocol::batch::Batch;
use triplicate_protocol::codec;
use triplicate_tests::forgery::{self, Content};
use triplicate_tests::{Fleet, simulation, sync};

use crate::fixture::home;
use crate::operations::with_effect;
use crate::snapshots::{Opened, early_records, pruned};
use crate::story::{CENTURY, commit, confirm};

fn write(name: &str, lines: &[Vec<u8>]) {
    let path = home("snapshots").join(format!("{name}.txt"));
    assert!(!path.exists(), "a fixture is written only once");
    std::fs::write(path, String::from_iter(lines.iter().map(|line| HEXLOWER.encode(line) + "\n"))).unwrap();
}

fn opened(space: &Space, batches: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    let trust = internals::client(space.store()).replica.trust(space.id()).unwrap();
    let open =
        |batch: Batch| codec::encode::<Opened>(&(batch.id(), batch.header().clone(), trust.open(&batch).unwrap()));
    batches.into_iter().map(|bytes| open(Batch::parse(bytes).unwrap())).collect()
}

fn write_records(a: &Space, b: &Space) {
    let values = json!({"kept": 0.1, "overwritten": 1, "unset": 1, "counter": 10, "set": ["seeded"]});
    commit(a, |tx| tx.name("old")?.put("c", "values", &values));
    commit(a, |tx| tx.put("c", "nested", &json!({"address": {"street": "old", "geo": {"lat": 1}}})));
    commit(a, |tx| tx.put("c", "list", &json!({"lines": [{"n": 1}, {"n": 2}, {"n": 3}]})));
    commit(a, |tx| tx.set_text("c", "text", "secret", "The code is 4711."));
    for (at, letter) in "typed".chars().enumerate() {
        commit(a, |tx| tx.splice("c", "text", "body", at, 0, &letter.to_string()));
    }
    for id in ["deleted", "restored"] {
        commit(a, |tx| tx.put("c", id, &json!({"n": 1})));
        commit(a, |tx| tx.delete("c", id));
    }
    sync(&[a, b]);
    for (space, name) in [(a, "a"), (b, "b")] {
        // So that `b` is the later.
        std::thread::sleep(Duration::from_millis(5));
        commit(space, |tx| tx.put("c", "values", &json!({"contested": name}))?.add("c", "values", "counter", 2));
        commit(space, |tx| tx.insert("c", "values", "set", name)?.add("c", "values", "counter", 3));
        commit(space, |tx| tx.set("c", "nested", &("address", "street"), name));
        commit(space, |tx| tx.uniquifier("once")?.add("c", "bill", "cents", 5));
    }
    sync(&[a, b]);
    commit(b, |tx| tx.put("c", "values", &json!({"overwritten": 2}))?.unset("c", "values", "unset"));
    commit(b, |tx| tx.remove("c", "values", "set", "seeded")?.insert("c", "values", "emptied", &1));
    commit(b, |tx| tx.remove("c", "values", "emptied", &1)?.restore("c", "restored"));
    (2..=3).for_each(|lat| commit(b, |tx| tx.set("c", "nested", &("address", "geo", "lat"), &lat)));
    commit(b, |tx| tx.splice("c", "text", "body", 5, 0, " by b"));

    commit(a, |tx| tx.list_insert("c", "list", "lines", &json!({"n": 4}), None)?.list_remove("c", "list", "lines", 1));
    // A move with a uniquifier is never pruned, so the dead move that ended it leaves an `Unmove`.
    commit(a, |tx| tx.uniquifier("move")?.list_move("c", "list", "lines", 0, 1));
    [(1, 2), (2, 0), (0, 2)]
        .into_iter()
        .for_each(|(from, to)| commit(a, |tx| tx.list_move("c", "list", "lines", from, to)));
    ["first", "a"].into_iter().for_each(|by| commit(a, |tx| tx.set("c", "list", &("lines", 0, "by"), by)));
}

fn write_promises(a: &Space, b: &Space) {
    a.set_sequence_block("invoices", Some(50)).unwrap();
    commit(a, |tx| tx.name("recent")?.args(&1)?.pool("books", PoolSettings::new())?.give("books", 20));
    confirm(a, |tx| tx.allot("books", b.store().device(), 6)?.take("books", 1)?.hold("1A", "Ada", CENTURY));
    confirm(a, |tx| tx.close("books", "January"));
    sync(&[a, b]);
    commit(a, |tx| tx.number("c", "bill", "number", "invoices"));
    commit(a, |tx| tx.name("of Ada")?.put("c", "erased", &json!({"name": "Ada"}))?.take("books", 2));
    commit(a, |tx| tx.uniquifier("Ada's bill")?.number("c", "erased", "number", "invoices"));
    a.erase("c", "erased").unwrap();
}

fn write_history() {
    let (_fleet, [a, b]) = Fleet::of();
    write_records(&a, &b);
    write_promises(&a, &b);
    commit(&b, |tx| tx.splice("c", "text", "secret", 0, 0, "Late. "));
    commit(&a, |tx| tx.put("c", "text", &json!({"secret": "Ask."})));
    a.forget_text("c", "text", "secret").unwrap();
    for (id, record) in early_records().as_object().unwrap() {
        assert_eq!(a.get("c", id).unwrap().as_ref(), Some(record));
    }
    // A sync would now trim, because of the erasure.
    let early = simulation::batches(&a, 200).unwrap();
    let of_a_later_release = forgery::seal(&a, Content::Operations(&[with_effect(Some(127), &[99])])).unwrap();

    simulation::deliver(&a, &simulation::seal(&b).unwrap()).unwrap();
    commit(&a, |tx| tx.add("c", "values", "counter", 1)?.put("c", "values", &json!({"contested": "settled"})));
    commit(&a, |tx| tx.put("c", "erased", &json!({"name": "Bo"}))?.list_move("c", "list", "lines", 2, 0));
    commit(&a, |tx| tx.splice("c", "text", "body", 0, 1, "T")?.put("c", "nested", &json!({"address": 0})));
    a.share_rule("cheap", &Rule::check("c", "data ->> 'cents' < 5")).unwrap();
    a.settle(a.apologies().unwrap().iter().find(|it| it.subject == "cheap").unwrap().id, Verdict::Keep).unwrap();
    // Every other early batch comes again, to pin what becomes of operations that a base covers.
    let mut late = simulation::batches(&a, 200).unwrap();
    late.retain(|batch| early.iter().position(|it| it == batch).is_none_or(|at| at % 2 == 1));

    std::fs::create_dir(home("snapshots")).unwrap();
    write("early", &opened(&a, [early, vec![of_a_later_release]].concat()));
    write("late", &opened(&a, late));
}

#[test]
#[ignore = "run by hand, once for each new format"]
fn write_a_snapshot_fixture() {
    if !home("snapshots").exists() {
        write_history();
    }
    pruned().iter().for_each(|(name, chunks)| write(name, chunks));
}
