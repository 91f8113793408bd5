//! Bad input is refused by name and changes nothing. Ordinary input just works.

use serde_json::{Value, json};
use triplicate::limits;
use triplicate_tests::process::{Device, Site, sync};

use crate::operations::{balance, column, lone_device, only, put, splice, stock, take};

/// Each line must be refused as that kind, with those words in the detail.
fn assert_refused(device: &Device, cases: &[(String, &str, &str)]) {
    let before = (device.digest(), device.status());
    let input: String = cases.iter().map(|(line, ..)| format!("{line}\n\n")).collect();
    let results = device.run_with(&["apply"], input).fails(1, "line 1").lines();
    assert_eq!(results.len(), cases.len());
    for (index, (result, (line, kind, cause))) in results.iter().zip(cases).enumerate() {
        let is_named = result["error"] == *kind && result["detail"].as_str().unwrap().contains(cause);
        assert!(is_named && result["line"] == 2 * index + 1, "{line:.200} gave {result}, not {kind}: {cause}");
    }
    assert_eq!((device.digest(), device.status()), before);
}

/// A put whose one value is spelt like this.
fn put_spelt(value: &str) -> String {
    format!(r#"{{"effects": [{{"do": "put", "collection": "c", "id": "1", "fields": {{"f": {value}}}}}]}}"#)
}

#[test]
fn malformed_and_misspelt_lines_are_refused_with_their_number() {
    let (_folder, device) = lone_device();
    device.apply([stock(5), splice(0, 0, "abc")]);
    let invalid = |line: &str, cause| (line.to_owned(), "invalid_input", cause);
    let effect = |effect: Value, cause| invalid(&only(effect).to_string(), cause);
    let half_good = json!({"effects": [take(1), splice(9, 0, "x")["effects"][0]]});
    assert_refused(
        &device,
        &[
            invalid(r#"{"effects": ["#, "malformed JSON"),
            invalid(r#"{"effects": []} {"effects": []}"#, "malformed JSON"),
            invalid("[]", "JSON object"),
            invalid("{}", "effects"),
            invalid(r#"{"efects": []}"#, "efects"),
            invalid(r#"{"effects": [], "confrim": true}"#, "confrim"),
            invalid(r#"{"effects": [], "effects": []}"#, "duplicate"),
            invalid(r#"{"effects": [["delete", "notes", "1"]]}"#, "an object"),
            effect(json!({"do": "putt"}), "putt"),
            effect(json!({"collection": "c", "id": "1"}), "`do`"),
            effect(json!({"do": "delete", "colection": "c", "id": "1"}), "colection"),
            effect(json!({"do": "delete", "collection": "c", "id": 17}), "17"),
            effect(json!({"do": "delete", "collection": "", "id": "1"}), "empty"),
            effect(take(0), "above zero"),
            effect(take(-1), "above zero"),
            effect(json!({"do": "take", "pool": "books", "amount": 1.5}), "\"amount\""),
            effect(json!({"do": "give", "pool": "books", "amount": 1e17}), "\"amount\""),
            effect(json!({"do": "give", "pool": "books", "amount": u64::MAX}), "\"amount\""),
            effect(json!({"do": "give", "pool": "books", "amount": i64::MAX}), "overflow"),
            invalid(&put_spelt("NaN"), "NaN"),
            invalid(&put_spelt("-Infinity"), "infinity"),
            invalid(&put_spelt("1e999"), "out of range"),
            invalid(&put_spelt("9223372036854775808"), "64"),
            invalid(&put_spelt("123456789012345678901234567890"), "64"),
            invalid(&put_spelt("[-9223372036854775809]"), "64"),
            invalid(&put_spelt(r#""\ud800""#), "malformed JSON"),
            invalid(&splice(0, 0, "x").to_string().replace(r#""at":0"#, r#""at":-1"#), "\"at\""),
            (splice(4, 0, "x").to_string(), "out_of_range", "3"),
            (splice(2, 2, "").to_string(), "out_of_range", "3"),
            (half_good.to_string(), "out_of_range", "9"),
            (only(json!({"do": "take", "pool": "boks", "amount": 1})).to_string(), "not_found", "boks"),
        ],
    );
}

#[test]
fn a_line_that_looks_right_is_refused_with_what_is_wrong() {
    let (_folder, device) = lone_device();
    device.apply([stock(5), only(json!({"do": "pool", "pool": "café"}))]);
    let give =
        |pool: &str, cause| (only(json!({"do": "give", "pool": pool, "amount": 1})).to_string(), "not_found", cause);
    let invalid = |line: &str, cause| (line.to_owned(), "invalid_input", cause);
    assert_refused(
        &device,
        &[
            give("cafe\u{301}", "normal form"),
            give("thé", "normal form"),
            give("Books", "there is \"books\""),
            give(" books.", "there is \"books\""),
            give("ｂｏｏｋｓ", "there is \"books\""),
            invalid(&json!([stock(1)]).to_string(), "not an array"),
            invalid(r#"{"do": "give", "pool": "books", "amount": 1}"#, "goes inside an operation"),
            invalid("```json", "code fence"),
            invalid("# stock", "comments"),
            invalid("// stock", "comments"),
        ],
    );
}

#[test]
fn each_limit_is_enforced_and_can_be_reached() {
    let (_folder, device) = lone_device();
    let long = |length: usize| "x".repeat(length);
    let nested = |depth: usize| put_spelt(&format!("{}{}", "[".repeat(depth), "]".repeat(depth)));
    let over = |line: String, what| (line, "limit_exceeded", what);
    assert_refused(
        &device,
        &[
            over(put(&long(limits::NAME_BYTES + 1), "1", json!({})).to_string(), "collection name"),
            over(put("c", "1", json!({long(limits::NAME_BYTES + 1): 1})).to_string(), "field name"),
            over(put("c", &long(limits::ID_BYTES + 1), json!({})).to_string(), "record id"),
            over(nested(limits::JSON_DEPTH + 1), "nesting"),
            over(nested(100_000), "nesting"),
            over(splice(0, 0, &long(limits::TEXT_BYTES + 1)).to_string(), "text"),
            over(put_spelt(&format!("\"{}\"", long(limits::OPERATION_BYTES))), "operation"),
            over(long(4 * limits::OPERATION_BYTES + 1), "line"),
        ],
    );
    device.apply([put(&long(limits::NAME_BYTES), &long(limits::ID_BYTES), json!({long(limits::NAME_BYTES): 1}))]);
    device.run_with(&["apply"], nested(limits::JSON_DEPTH)).ok();
    device
        .run_with(
            &["apply"],
            put_spelt(r#"[9223372036854775807, -9223372036854775808, 1e30, "\"99999999999999999999"]"#),
        )
        .ok();
    assert_eq!(device.ok(&["get", "c", "1"]).json()["f"], json!([i64::MAX, i64::MIN, 1e30, "\"99999999999999999999"]));
}

#[test]
fn the_lines_around_a_refused_one_go_on() {
    let (_folder, device) = lone_device();
    let [first, last] = ["1", "3"].map(|id| put("c", id, json!({"n": 1})).to_string());
    let input = [first.as_bytes(), b"caf\xe9", last.as_bytes()].join(&b'\n');
    let results = device.run_with(&["apply"], input).fails(1, "not valid UTF-8").lines();
    assert_eq!(column(&results, "line"), json!([null, 2, null]));
    assert_eq!(device.query("select id from c order by id"), json!([{"id": "1"}, {"id": "3"}]));
}

#[test]
fn files_are_read_as_editors_save_them() {
    let (folder, device) = lone_device();
    type Encode = fn(&str) -> Vec<u8>;
    let encodings: [Encode; 3] = [
        |text| text.into(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    let file = folder.path().join("input.jsonl");
    for (index, encode) in encodings.into_iter().enumerate() {
        let [first, second] = ["a", "b"].map(|id| put("c", &format!("{index}{id}"), json!({"word": "né😀"})));
        std::fs::write(&file, encode(&format!("\u{feff}\r\n{first}\r\n \r\n\r\n  {second}"))).unwrap();
        assert_eq!(device.ok(&["apply", file.to_str().unwrap()]).lines().len(), 2);
    }
    assert_eq!(device.query("select count(*) as n from c where data ->> 'word' = 'né😀'"), json!([{"n": 6}]));
    assert_eq!(device.ok(&["apply"]).stdout, "");
    device.run(&["apply", "no-such-file"]).fails(1, "no-such-file");
}

#[test]
fn a_whole_number_may_have_a_decimal_point() {
    let (_folder, device) = lone_device();
    device.apply([stock(5), only(json!({"do": "take", "pool": "books", "amount": 2.0}))]);
    assert_eq!(balance(&device), 3);
}

#[test]
fn a_cut_link_or_invite_is_refused_and_a_pasted_one_works() {
    let (site, [admin]) = Site::of();
    let (link, invite, new) = (site.relay.link(), admin.ok(&["invite"]).text().to_owned(), site.device("new"));
    for cut in [1, 2, 9, 40] {
        new.run(&["create", "--relay", &link[..link.len() - cut]]).fails(1, "link");
        new.run(&["join", &invite[..invite.len() - cut]]).fails(1, "invite");
        admin.run(&["relay", &link[..link.len() - cut]]).fails(1, "link");
    }
    new.run(&["join", &link]).fails(1, "invite");
    new.run(&["create", "--relay", &invite]).fails(1, "link");
    assert!(!new.db.exists());

    new.ok(&["join", &format!("  {invite} \r\n")]);
    let piped = site.device("piped");
    piped.run_with(&["join", "-"], format!("\u{feff}{}\r\n", admin.ok(&["invite"]).text())).ok();
    sync(&[&admin, &new, &piped]);
    assert_eq!(admin.ok(&["members"]).lines().len(), 3);
}

#[test]
fn a_file_that_is_not_a_store_of_this_release_is_left_as_it_is() {
    let (folder, newer) = lone_device();
    rusqlite::Connection::open(&newer.db).unwrap().pragma_update(None, "user_version", 999).unwrap();
    let [text, byte, foreign, missing] =
        ["text", "byte", "foreign", "missing"].map(|name| Device::at(folder.path().join(name)));
    std::fs::write(&text.db, "Dear diary,\n".repeat(500)).unwrap();
    std::fs::write(&byte.db, "\n").unwrap();
    rusqlite::Connection::open(&foreign.db).unwrap().execute_batch("create table mine (x)").unwrap();
    for (device, kind) in
        [(text, "not_a_store"), (byte, "not_a_store"), (foreign, "not_a_store"), (newer, "needs_upgrade")]
    {
        let before = std::fs::read(&device.db).unwrap();
        device.run(&["create"]).fails(1, kind);
        device.run(&["status"]).fails(1, kind);
        assert!(std::fs::read(&device.db).unwrap() == before, "{device:?} was changed");
    }
    Device::at(folder.path()).run(&["create"]).fails(1, "not_a_store");
    missing.run(&["status"]).fails(1, "missing");
    assert!(!missing.db.exists());
}

#[test]
fn odd_names_neither_corrupt_nor_shadow_anything() {
    let (_site, [phone, laptop]) = Site::of();
    let names = ["select", "log", "seats", "main", "a\"b'c`; drop table x; --", "заметки 📝", "مرحبا", "%_[*]"];
    phone.apply(names.map(|name| put(name, name, json!({name: name}))));
    phone.apply([put("Todos", "1", json!({"case": "upper"})), put("todos", "1", json!({"case": "lower"}))]);
    phone.apply([put("json_each", "1", json!({"list": [7]}))]);
    let reserved = ["triplicate_log", "Triplicate__records", "sqlite_master"];
    assert_refused(&phone, &reserved.map(|name| (put(name, "1", json!({})).to_string(), "invalid_input", "reserved")));
    sync(&[&phone, &laptop]);

    for name in names {
        assert_eq!(laptop.ok(&["get", name, name]).json(), json!({name: name}));
        assert_eq!(laptop.query(&format!("select id from \"{}\"", name.replace('"', "\"\""))), json!([{"id": name}]));
    }
    for (name, case) in [("Todos", "upper"), ("todos", "lower")] {
        assert_eq!(laptop.query(&format!("select data ->> 'case' as c from {name}")), json!([{"c": case}]));
    }
    let elements = "select value from triplicate_records, json_each(data, '$.list') where collection = 'json_each'";
    assert_eq!(laptop.query(elements), json!([{"value": 7}]));
    laptop.ok(&["check"]);
}
