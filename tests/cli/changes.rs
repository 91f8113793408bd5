//! `changes`.

use serde_json::{Value, json};
use triplicate_tests::process::Site;

use crate::operations::{column, lone_device, only, put};

fn cursor(line: &Value) -> &str {
    line["cursor"].as_str().unwrap()
}

#[test]
fn any_line_is_a_place_to_go_on_from() {
    let (_folder, device) = lone_device();
    device.apply((0..1500).map(|n| put("notes", &format!("{n:04}"), json!({"n": n}))));
    let lines = device.ok(&["changes"]).lines();
    assert_eq!(lines.len(), 1500);
    assert_eq!(lines[0], json!({"collection": "notes", "id": "0000", "data": {"n": 0}, "cursor": cursor(&lines[0])}));
    assert_eq!(device.ok(&["changes", "--since", cursor(&lines[1499])]).stdout, "");
    device.apply([only(json!({"do": "delete", "collection": "notes", "id": "0000"}))]);
    let rest = device.ok(&["changes", "--since", cursor(&lines[1498])]).lines();
    assert_eq!(column(&rest, "data"), json!([{"n": 1499}, null]));
    device.run(&["changes", "--since", "17"]).fails(1, "invalid_input");
}

#[test]
fn a_file_that_was_copied_back_or_salvaged_refuses_its_later_cursors() {
    let (site, [device]) = Site::of();
    let (copy, salvaged) = (site.device("copy"), site.device("salvaged"));
    device.ok(&["changes"]);
    std::fs::copy(&device.db, &copy.db).unwrap();
    device.apply([put("notes", "lost", json!({}))]);
    let line = device.ok(&["changes"]).json();
    device.ok(&["salvage", salvaged.db.to_str().unwrap()]);
    std::fs::copy(&copy.db, &device.db).unwrap();
    device.apply(["a", "b"].map(|id| put("notes", id, json!({}))));
    for device in [&device, &salvaged] {
        device.run(&["changes", "--since", cursor(&line)]).fails(1, "cursor_too_old");
    }
    assert_eq!(salvaged.ok(&["changes"]).json()["id"], "lost");
}

#[test]
fn following_prints_the_work_of_other_devices_and_processes() {
    let (_site, [server, phone]) = Site::of();
    let mut following = server.start(&["changes", "--follow"]);
    phone.apply([put("notes", "far", json!({}))]);
    phone.sync();
    assert_eq!(following.until(|_| true)["id"], "far");
    server.apply([put("notes", "near", json!({}))]);
    assert_eq!(following.until(|_| true)["id"], "near");
    assert_eq!(following.terminate().ok().stdout, "");
}
