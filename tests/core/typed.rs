use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::json;
use triplicate::{Error, Records, Space};
use triplicate_tests::{Fleet, exchange, until};

use crate::{alone, conflicts, edit, record};

#[derive(Debug, Default, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Order {
    id: String,
    address: Address,
    lines: Vec<Line>,
    tags: BTreeSet<String>,
    visits: i64,
    note: String,
}

#[derive(Debug, Default, Clone, PartialEq, Serialize, Deserialize)]
struct Address {
    street: String,
    postcode: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Line {
    sku: char,
    count: u32,
}

fn orders(space: &Space) -> Records<Order> {
    space.records("c")
}

fn lines(counts: &[(char, u32)]) -> Vec<Line> {
    counts.iter().map(|&(sku, count)| Line { sku, count }).collect()
}

#[test]
fn concurrent_updates_of_every_kind_all_survive() {
    let (_fleet, [a, b]) = Fleet::of();
    orders(&a).put("r", &Order { lines: lines(&[('a', 1), ('b', 1), ('c', 1)]), ..Order::default() }).unwrap();
    edit(&a, |tx| tx.insert("c", "r", "tags", "old")?.add("c", "r", "visits", 1)?.set_text("c", "r", "note", "ring"));
    exchange(&[&a, &b]);
    let first = orders(&a).update("r", |order| {
        order.address.street = "Mill Lane".into();
        order.lines.rotate_left(1);
        order.lines.push(Line { sku: 'd', count: 1 });
        (order.tags, order.visits, order.note) = (["a".into()].into(), order.visits + 2, "Do ring".into());
    });
    let second = orders(&b).update("r", |order| {
        order.address.postcode = "Y1".into();
        order.lines = lines(&[('a', 5), ('c', 1)]);
        order.tags.insert("b".into());
        (order.visits, order.note) = (order.visits + 3, "ring twice".into());
    });
    first.and(second).unwrap();
    exchange(&[&a, &b]);
    let merged = Order {
        id: "r".into(),
        address: Address { street: "Mill Lane".into(), postcode: "Y1".into() },
        lines: lines(&[('c', 1), ('a', 5), ('d', 1)]),
        tags: ["a".into(), "b".into()].into(),
        visits: 6,
        note: "Do ring twice".into(),
    };
    assert_eq!((orders(&b).get("r").unwrap(), conflicts(&b)), (Some(merged), vec![]));
}

#[test]
fn typed_records_are_read_and_written_within_a_larger_transaction() {
    let space = alone();
    let (orders, order) = (orders(&space), Order { id: "1".into(), visits: 2, ..Order::default() });
    let put_then = |outcome: triplicate::Result<()>| {
        space.transact(|tx| {
            orders.put_in(tx, "1", &order)?;
            assert_eq!(orders.get_in(tx, "1")?.as_ref(), Some(&order));
            outcome
        })
    };
    assert_eq!((put_then(Err(Error::Cancelled)).unwrap_err(), orders.get("1").unwrap()), (Error::Cancelled, None));
    put_then(Ok(())).unwrap();
    assert_eq!(orders.get("1").unwrap(), Some(order));
}

#[test]
fn an_update_writes_no_id_and_no_default_and_keeps_unknown_fields() {
    let space = alone();
    space.put("c", "r", &json!({"unknown": 1, "lines": [{"sku": "a", "count": 1, "unknown": 2}]})).unwrap();
    orders(&space).update("r", |order| (order.lines[0].count, order.address.street) = (2, "New".into())).unwrap();
    // An object that was only a default is written whole, or it would not fit its type.
    let address = json!({"street": "New", "postcode": ""});
    assert_eq!(
        record(&space),
        json!({"unknown": 1, "address": address, "lines": [{"sku": "a", "count": 2, "unknown": 2}]})
    );
    assert!(matches!(orders(&space).update("r", |order| order.id.clear()), Err(Error::InvalidInput(_))));
}

#[test]
fn devices_that_change_one_default_object_apart_share_it() {
    let (_fleet, [a, b]) = Fleet::of();
    a.put("c", "r", &json!({})).unwrap();
    exchange(&[&a, &b]);
    orders(&a).update("r", |order| order.address.street = "Mill Lane".into()).unwrap();
    orders(&b).update("r", |order| order.address.postcode = "Y1".into()).unwrap();
    exchange(&[&a, &b]);
    assert_eq!((record(&a), conflicts(&a)), (json!({"address": {"street": "Mill Lane", "postcode": "Y1"}}), vec![]));
}

#[test]
fn an_update_of_a_record_that_is_gone_fails() {
    let space = alone();
    orders(&space).put("r", &Order::default()).unwrap();
    orders(&space).delete("r").unwrap();
    for id in ["r", "never"] {
        assert!(matches!(orders(&space).update(id, |order| order.visits = 1), Err(Error::NotFound { .. })));
        let late = space.transact(|tx| tx.update("c", id, &json!({"visits": 1})).map(drop));
        assert!(matches!(late, Err(Error::NotFound { .. })));
        assert_eq!(orders(&space).get(id).unwrap(), None);
    }
}

#[test]
fn a_record_that_does_not_fit_is_named_and_skipped() {
    let space = alone();
    let mut live = orders(&space).watch("order by id", ()).unwrap();
    space.put("c", "bad", &json!({"visits": "many"})).unwrap();
    space.put("c", "good", &json!({"visits": 1})).unwrap();
    let found = until(&mut live, |found| !found.records.is_empty());
    assert_eq!((&*found.records[0].id, &*found.skipped[0].id), ("good", "bad"));
    assert_eq!(orders(&space).query("where id = ?", "good").unwrap().strict().unwrap(), found.records);
    for error in [found.strict().unwrap_err(), orders(&space).get("bad").unwrap_err()] {
        assert!(error.to_string().starts_with(r#"record "bad" in "c": "#), "{error}");
    }
}

#[test]
fn an_id_that_is_no_string_is_an_ordinary_field() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Numbered {
        id: u32,
    }
    let numbered = alone().records("c");
    numbered.put("7", &Numbered { id: 7 }).unwrap();
    assert_eq!(numbered.get("7").unwrap(), Some(Numbered { id: 7 }));
}

#[test]
fn an_update_brings_a_counter_back_from_beyond_its_range() {
    let space = alone();
    edit(&space, |tx| tx.add("c", "r", "visits", i64::MAX)?.add("c", "r", "visits", i64::MAX));
    space.records::<Order>("c").update("r", |order| order.visits = 5).unwrap();
    assert_eq!(record(&space)["visits"], 5);
}
