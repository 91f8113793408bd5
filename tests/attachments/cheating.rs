//! A member whose values lie.

use serde_json::{Value, json};
use triplicate::{Attachment, FetchAhead};
use triplicate_tests::{Fleet, PATIENCE, sync};

use crate::support::*;

fn with(attachment: &Attachment, member: &str, value: Value) -> Value {
    let mut json = json!(attachment);
    json["$blob"][member] = value;
    json
}

#[test]
fn a_wrong_key_is_an_error_and_spoils_nothing() {
    let (_fleet, [ada, eve]) = Fleet::of();
    let photo = add(&eve, "1", 2 * CHUNK);
    eve.put("docs", "2", &json!({"file": with(&photo, "key", json!("00".repeat(32)))})).unwrap();
    sync(&[&ada, &eve]);
    let error = ada.read_attachment(&shown(&ada, "2"), .., PATIENCE).wait().unwrap_err();
    assert!(error.to_string().contains("key of attachment"), "{error}");
    assert_reads(&ada, &photo);
}

#[test]
fn malformed_ones_are_plain_values() {
    let (_fleet, [ada, eve]) = Fleet::of();
    let photo = eve.attach(b"photo").unwrap();
    let mut huge = with(&photo, "id", json!("ff".repeat(32)));
    huge["$blob"]["size"] = json!((1_u64 << 40) - 1);
    let lies = [with(&photo, "size", json!(6)), with(&photo, "id", json!("../../x")), json!({"$blob": 7}), huge];
    eve.put("docs", "1", &json!({"files": lies})).unwrap();
    sync(&[&ada, &eve]);
    assert!(lies.iter().all(|lie| serde_json::from_value::<Attachment>(lie.clone()).is_err()));
    assert_eq!(ada.query("select count(*) from triplicate_attachments", ()).unwrap().parse::<u32>().unwrap(), [0]);
}

#[test]
#[cfg(target_pointer_width = "32")]
fn one_larger_than_memory_is_refused_before_it_is_downloaded() {
    let (_fleet, [ada]) = Fleet::of();
    let photo = add(&ada, "1", 10);
    for size in [3_u64 << 30, (4 << 30) + 10] {
        let mut film = with(&photo, "id", json!(format!("{size:010x}{}", &photo.id()[10..])));
        film["$blob"]["size"] = json!(size);
        assert_eq!(try_read(&ada, &serde_json::from_value(film).unwrap()).unwrap_err().kind(), "out_of_range");
    }
}

#[test]
fn hundreds_that_no_one_has_do_not_keep_a_real_one_from_being_fetched_ahead() {
    let (_fleet, [ada, bob, eve]) = Fleet::of();
    let photo = add(&ada, "real", CHUNK);
    sync(&[&ada, &eve]);
    let invented = |number: u32| with(&photo, "id", json!(format!("{}{number:054x}", &photo.id()[..10])));
    eve.put("docs", "junk", &json!({"files": Vec::from_iter((0..600).map(invented))})).unwrap();
    set_policy(&bob, |policy| (policy.fetch_ahead, policy.cache_bytes) = (FetchAhead::Always, 4 * CHUNK as u64));
    sync(&[&eve, &bob]);
    assert_eq!(state(&bob, &photo), "local");
    let sql = "select count(*) from triplicate_attachments where state = 'missing'";
    assert_eq!(bob.query(sql, ()).unwrap().parse::<u32>().unwrap(), [600]);
}

#[test]
fn one_that_nearly_fills_the_cache_does_not_keep_older_ones_from_being_fetched_ahead() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let all = [("old", 10), ("large", CHUNK - 5), ("new", 20)].map(|(id, size)| add(&ada, id, size));
    set_policy(&bob, |policy| (policy.fetch_ahead, policy.cache_bytes) = (FetchAhead::Always, CHUNK as u64));
    sync(&[&ada, &bob]);
    assert_eq!(all.each_ref().map(|it| state(&bob, it)), ["local", "remote", "local"]);
}
