//! `mirror`. What holds of both kinds of database is tested once, for each.

mod postgres;
mod sqlite;
mod target;

use serde_json::{Value, json};
use triplicate_tests::process::{Device, Site, sync};
use triplicate_tests::wait_until;

use self::target::Target;
use crate::operations::{lone_device, only, put};

macro_rules! on_both {
    ($($name:ident,)*) => {$(
        mod $name {
            #[test]
            fn sqlite() {
                super::$name(&super::Target::sqlite());
            }

            #[test]
            #[ignore = "needs PostgreSQL"]
            fn postgres() {
                super::$name(&super::Target::postgres());
            }
        }
    )*};
}

on_both! {
    only_what_changed_is_copied_for_every_space,
    an_erased_record_goes_and_a_trim_changes_nothing,
    names_and_values_stay_data,
    the_owners_tables_are_left_alone,
    a_dropped_table_comes_back_for_every_space,
    a_restored_store_takes_back_what_it_no_longer_has,
    a_kill_in_mid_copy_loses_and_doubles_nothing,
    mirrors_of_two_devices_at_once_end_in_step,
    following_copies_other_devices_work_and_later_spaces,
}

/// More than two pages.
const MANY: usize = 25_000;

fn note(id: &str, n: i64) -> Value {
    put("notes", id, json!({"n": n}))
}

fn delete(id: &str) -> Value {
    only(json!({"do": "delete", "collection": "notes", "id": id}))
}

fn write_many(device: &Device) {
    let put = |n: usize| json!({"do": "put", "collection": "notes", "id": format!("{n:05}"), "fields": {"n": n}});
    device.apply([json!({"effects": Vec::from_iter((0..MANY).map(put))})]);
}

fn apply_in(device: &Device, space: &str, operation: &Value) {
    device.run_with(&["--space", space, "apply"], operation.to_string()).ok();
}

/// Adds a space with the note "a", and returns it after the first.
fn add_space(device: &Device) -> [String; 2] {
    let spaces = [device.status(), device.ok(&["create"]).json()].map(|it| it["space"].as_str().unwrap().to_owned());
    apply_in(device, &spaces[1], &note("a", 2));
    spaces
}

fn only_what_changed_is_copied_for_every_space(target: &Target) {
    let (_folder, device) = lone_device();
    device.apply([note("a", 1), note("b", 1), note("c", 1)]);
    let [first, second] = add_space(&device);
    assert_eq!(device.ok(&["--space", &second, "mirror", &target.name()]).json()["written"], 1);
    assert_eq!(target.mirror(&device), [3, 0]);
    assert_eq!(target.mirror(&device), [0, 0]);
    [delete("a"), note("b", 2)].iter().for_each(|operation| apply_in(&device, &first, operation));
    device.ok(&["rebuild"]);
    assert_eq!(target.mirror(&device), [1, 1]);
}

fn an_erased_record_goes_and_a_trim_changes_nothing(target: &Target) {
    let (_folder, device) = lone_device();
    device.apply([note("a", 1), note("b", 1)]);
    assert_eq!(target.mirror(&device), [2, 0]);
    device.apply([only(json!({"do": "erase", "collection": "notes", "id": "a"}))]);
    assert_eq!(target.mirror(&device), [0, 1]);
    device.ok(&["trim"]);
    device.ok(&["rebuild"]);
    assert_eq!(target.mirror(&device), [0, 0]);
}

fn names_and_values_stay_data(target: &Target) {
    let (_folder, device) = lone_device();
    let long = "é".repeat(40);
    let odd =
        ["notes", "Notes", "notes_pkey", "a\"; drop table notes; --", "it's $1 ? \\ %s\n", "select", "a.b", "text"];
    let names = odd.into_iter().chain(["pg_class", "json_each", &long]).map(str::to_owned).chain([format!("{long}2")]);
    for n in 0..2 {
        let value = |name: &str| json!({name: ["'\t\\N\\.🦀", r"\u0000", n, i64::MAX, 0.1, null]});
        device.apply(names.clone().map(|name| put(&name, &name, value(&name))));
        assert_eq!(target.mirror(&device), [12, 0]);
    }
    device.apply(names.map(|name| only(json!({"do": "delete", "collection": name, "id": name}))));
    assert_eq!(target.mirror(&device), [0, 12]);
    assert!(odd[3..].iter().all(|name| target.tables()[*name] == *name));
}

fn the_owners_tables_are_left_alone(target: &Target) {
    let (_folder, device) = lone_device();
    let own = |table: &str| {
        let columns = "space text, id text, data text";
        target.run(&format!("create table {table} ({columns}); insert into {table} values ('x', 'a', 'mine')"));
    };
    let assert_is_kept = |table: &str| assert_eq!(target.rows(table, &["data"]), [["mine"]]);
    device.apply([note("a", 1), put("todos", "a", json!({}))]);
    own("triplicate_mirror_cursors");
    device.run(&["mirror", &target.name()]).fails(1, "no mirror made");
    target.run("alter table triplicate_mirror_cursors rename to notes");
    assert!(device.ok(&["mirror", &target.name()]).stderr.contains(&target.tables()["notes"]));
    target.run("drop table todos");
    own("todos");
    assert_eq!(target.mirror(&device), [1, 0]);
    ["notes", "todos"].into_iter().for_each(assert_is_kept);
}

fn a_dropped_table_comes_back_for_every_space(target: &Target) {
    let (_folder, device) = lone_device();
    device.apply([note("a", 1), put("todos", "a", json!({}))]);
    add_space(&device);
    target.mirror(&device);
    target.run("drop table notes");
    assert_eq!(target.mirror(&device), [2, 0]);
    target.run("delete from todos; drop table triplicate_mirror_cursors");
    assert_eq!(target.mirror(&device), [1, 0]);
}

fn a_restored_store_takes_back_what_it_no_longer_has(target: &Target) {
    let (folder, device) = lone_device();
    let backup = folder.path().join("backup.db").display().to_string();
    write_many(&device);
    target.mirror(&device);
    device.ok(&["backup", &backup]);
    device.apply([note("lost", 1), put("todos", "lost", json!({})), delete("00001"), note("24000", 0)]);
    assert_eq!(target.mirror(&device), [3, 1]);
    device.ok(&["restore", &backup]);
    device.apply((0..9).map(|n| note("new", n)));
    assert_eq!(target.mirror(&device), [3, 2]);
}

fn a_kill_in_mid_copy_loses_and_doubles_nothing(target: &Target) {
    let (_folder, device) = lone_device();
    device.apply([note("first", 1)]);
    target.mirror(&device);
    write_many(&device);
    target.stall_at("15000");
    let mirror = device.start(&["mirror", &target.name()]);
    wait_until("a page is committed", || target.rows("notes", &["id"]).len() > 1);
    assert_eq!(mirror.kill().code, None);
    target.unstall();
    let left = (MANY + 1 - target.records().len()) as u64;
    device.apply([delete("00000")]);
    assert_eq!((target.mirror(&device), left), ([left, 1], 15_000));
}

fn mirrors_of_two_devices_at_once_end_in_step(target: &Target) {
    let (_site, [one, two]) = Site::of();
    write_many(&one);
    sync(&[&one, &two]);
    let mirrors = [&one, &one, &two].map(|device| device.start(&["mirror", &target.name()]));
    let written = mirrors.map(|mirror| mirror.finish().ok().json()["written"].as_u64().unwrap());
    target.assert_equals(&one);
    assert_eq!(written.iter().sum::<u64>(), MANY as u64);
}

fn following_copies_other_devices_work_and_later_spaces(target: &Target) {
    let (_site, [server, phone]) = Site::of();
    let mut following = server.start(&["mirror", &target.name(), "--follow"]);
    following.until(|_| true);
    phone.apply([note("far", 1)]);
    phone.sync();
    following.until(|report| report["written"] == 1);
    let [first, second] = add_space(&server);
    following.until(|report| report["space"] == second && report["written"] == 1);
    target.run("drop table notes");
    apply_in(&server, &first, &note("near", 1));
    following.until(|report| report["space"] == second && report["written"] == 1);
    following.terminate().ok();
    target.assert_equals(&server);
}
