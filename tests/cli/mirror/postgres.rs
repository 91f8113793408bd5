//! What is particular to a PostgreSQL target.

use serde_json::json;
use triplicate::Store;
use triplicate_mirror::Mirror;
use triplicate_tests::cluster::Cluster;

use super::{Target, note};
use crate::operations::{lone_device, put};

fn cluster(target: &Target) -> &Cluster {
    let Target::Postgres(cluster) = target else { unreachable!() };
    cluster
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_nul_is_replaced_with_a_warning() {
    let ((_folder, device), target) = (lone_device(), Target::postgres());
    for id in ["copied", "inserted"] {
        device.apply([put("notes", id, json!({"body": {"\0": "a\\\0\\u0000"}}))]);
        assert!(device.ok(&["mirror", &target.name()]).stderr.contains("U+0000"));
    }
    let altered = json!({"body": {"\u{fffd}": "a\\\u{fffd}\\u0000"}});
    assert_eq!(Vec::from_iter(target.records().into_values()), [altered.clone(), altered]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn following_outlasts_a_crash_of_the_server_and_never_prints_the_password() {
    let ((_folder, device), target) = (lone_device(), Target::postgres());
    let url = target.name().replace('@', ":hunter2@");
    let mut following = device.start(&["--log", "debug", "mirror", &url, "--follow"]);
    following.until(|_| true);
    cluster(&target).crash();
    device.apply([note("a", 1)]);
    following.wait_for_message("trying again");
    let refused = device.run(&["--log", "trace", "mirror", &url]).fails(1, "offline");
    cluster(&target).launch();
    following.until(|report| report["written"] == 1);
    assert!([following.terminate().ok(), refused].iter().all(|it| !it.stderr.contains("hunter2")));
    target.assert_equals(&device);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_table_that_refuses_a_bulk_copy_is_written_row_by_row() {
    let ((_folder, device), target) = (lone_device(), Target::postgres());
    device.apply([note("a", 1)]);
    target.run("create role reports login; create schema reports authorization reports");
    let url = target.name().replace("relay@", "reports@");
    device.ok(&["mirror", &url]);
    for obstacle in [
        "create function fail() returns trigger language plpgsql as
           $$ begin assert current_query() not like 'copy%'; return new; end $$;
         create trigger fail before insert on reports.notes for each row execute function fail()",
        "alter table reports.notes enable row level security, force row level security;
         create policy anyone on reports.notes using (true)",
    ] {
        target.run(obstacle);
        let space = device.ok(&["create"]).json()["space"].as_str().unwrap().to_owned();
        super::apply_in(&device, &space, &note("a", 1));
        assert_eq!(device.ok(&["--space", &space, "mirror", &url]).json()["written"], 1);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_that_cannot_hold_every_character_is_refused() {
    let ((_folder, device), cluster) = (lone_device(), Cluster::start());
    cluster.sql("create database latin encoding 'LATIN1' template template0");
    device.run(&["mirror", &cluster.url("latin")]).fails(1, "must be UTF8");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_library_works_inside_an_apps_runtime_and_connects_again_by_itself() {
    let (space, cluster) = (Store::in_memory().unwrap().create_space(None).unwrap(), Cluster::start());
    let mut mirror = Mirror::open(&cluster.url("postgres")).unwrap();
    space.put("notes", "a", &json!({})).unwrap();
    cluster.crash();
    cluster.launch();
    assert_eq!(mirror.catch_up(&space).unwrap().written, 1);
}
