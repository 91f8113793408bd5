//! An attachment is a value like any other.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use triplicate::{Attachment, Operation, Space};
use triplicate_tests::{Fleet, PATIENCE, sync};

use crate::support::*;

#[test]
fn one_in_a_set_a_list_a_nested_value_or_arguments_is_uploaded() {
    let (_fleet, [ada, bob]) = Fleet::of();
    let all = [1, 2, 3, 4, 5].map(|size| ada.attach(&noise(size)).unwrap());
    ada.transact(|tx| {
        tx.name("deliver")?.args(&json!({"proof": all[0]}))?.insert("docs", "1", "set", &all[1])?;
        tx.list_insert("docs", "1", "list", &all[2], None)?.set("docs", "1", &json!(["a", "b"]), &all[3]).map(drop)
    })
    .unwrap();
    ada.confirm(PATIENCE, |tx| tx.put("docs", "2", &json!({"file": all[4]})).map(drop)).wait().unwrap();
    sync(&[&ada, &bob]);
    all.iter().for_each(|attachment| assert_reads(&bob, attachment));
}

#[test]
fn updating_a_typed_record_replaces_it_whole() {
    #[derive(Serialize, Deserialize)]
    struct Doc {
        file: Attachment,
    }
    let (_fleet, [ada, bob]) = Fleet::of();
    add(&ada, "1", 1);
    sync(&[&ada, &bob]);
    let both = [(&ada, 2), (&bob, 3)].map(|(device, size)| {
        let file = device.attach(&noise(size)).unwrap();
        device.records::<Doc>("docs").update("1", |doc| doc.file = file.clone()).unwrap();
        file
    });
    sync(&[&ada, &bob]);
    assert!(both.contains(&shown(&ada, "1")));
    assert_eq!(ada.conflicts().unwrap().len(), 1);
    both.iter().for_each(|attachment| assert_reads(&ada, attachment));
    let inside = ada.transact(|tx| tx.set("docs", "1", &json!(["file", "$blob", "size"]), &9).map(drop));
    assert_eq!(inside.unwrap_err().kind(), "wrong_kind");
}

#[test]
fn a_retry_that_stores_the_same_file_again_is_a_duplicate() {
    let (_fleet, [ada]) = Fleet::of();
    let deliver = |content: &[u8]| {
        let file = ada.attach(content).unwrap();
        ada.transact(|tx| tx.args(&file)?.uniquifier("17")?.put("docs", "1", &json!({"file": file})).map(drop))
    };
    assert!(!deliver(b"signed").unwrap().duplicate);
    assert!(deliver(b"signed").unwrap().duplicate);
    assert_eq!(deliver(b"forged").unwrap_err().kind(), "uniquifier_mismatch");
}

#[test]
fn a_value_that_is_copied_to_another_space_takes_its_bytes_along() {
    let (fleet, [ada]) = Fleet::of();
    let photo = add(&ada, "1", 2 * CHUNK);
    let other: Space = ada.store().create_space(Some(&fleet.relay.link())).unwrap();
    other.put("docs", "1", &json!({"file": photo})).unwrap();
    ada.forget(true).unwrap();
    assert_reads(&fleet.join(&other, "bob", triplicate::Role::Reader), &photo);
}

#[test]
fn an_operation_given_as_data_cannot_make_an_app_read_a_file() {
    let (_fleet, [ada]) = Fleet::of();
    let attach = json!({"do": "attach", "collection": "docs", "id": "1", "field": "file", "file": "Cargo.toml"});
    let error = ada.commit(&Operation::from_json(&json!({"effects": [attach]}).to_string()).unwrap()).unwrap_err();
    assert!(error.to_string().contains("attach_file"), "{error}");
    assert_eq!(ada.get::<Value>("docs", "1").unwrap(), None);
}

#[test]
fn its_key_is_not_printed() {
    let (_fleet, [ada]) = Fleet::of();
    let photo = add(&ada, "1", 1);
    assert!(!format!("{photo:?}").contains(json!(photo)["$blob"]["key"].as_str().unwrap()));
}
