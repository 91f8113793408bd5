//! `attach`, `fetch` and `cache`, with kills on either side and disks that fill.

use std::fs;
use std::path::{Path, PathBuf};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};
use triplicate_tests::process::{Device, Running, Site, sync};
use triplicate_tests::wait_until;

use crate::operations::{lone_device, only, put};

const MIB: u64 = 1 << 20;

fn noise_file(folder: &Path, size: u64) -> PathBuf {
    let (path, mut bytes) = (folder.join(format!("{size}.bin")), vec![0; size as usize]);
    StdRng::seed_from_u64(size).fill_bytes(&mut bytes);
    fs::write(&path, bytes).map(|()| path).unwrap()
}

fn attach(id: &str, file: &Path) -> Value {
    only(json!({"do": "attach", "collection": "docs", "id": id, "field": "file", "file": file}))
}

fn target(device: &Device) -> String {
    format!("{}.fetched", device.db.display())
}

#[track_caller]
fn assert_fetches(device: &Device, id: &str, original: &Path) {
    device.ok(&["fetch", "docs", id, "file", &target(device), "--timeout", "120"]);
    assert!(fs::read(target(device)).unwrap() == fs::read(original).unwrap(), "the content differs");
}

/// What a file, or all those under a folder, take on the disk.
fn bytes_in(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| bytes_in(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |it| std::os::unix::fs::MetadataExt::blocks(&it) * 512),
    }
}

fn shelf(device: &Device) -> PathBuf {
    format!("{}-attachments", device.db.display()).into()
}

/// Starts the relay again, and returns a way to read its counters.
fn restart_counting(site: &mut Site) -> impl Fn(&str) -> u64 + use<> {
    let (address, mut command) = (format!("127.0.0.1:{}", triplicate_tests::free_port()), site.relay.serve_command());
    command.args(["--admin-listen", &address]);
    site.relay.restart_as(command);
    move |name| {
        use std::io::{Read, Write};
        let (mut stream, mut page) = (std::net::TcpStream::connect(&address).unwrap(), String::new());
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        let line = page
            .lines()
            .find(|line| !line.starts_with('#') && line.contains(&format!("attachment_{name}_bytes_total")));
        line.unwrap().rsplit(' ').next().unwrap().parse().unwrap()
    }
}

#[test]
fn a_file_goes_up_with_sync_and_down_with_fetch_and_an_erasure_frees_it() {
    let (site, [phone, laptop]) = Site::of();
    let photo = noise_file(site.folder(), 7 * MIB);
    phone.apply([attach("1", &photo)]);
    assert_eq!(phone.ok(&["get", "docs", "1"]).json()["file"]["$blob"]["size"], 7 * MIB);
    sync(&[&phone, &laptop]);
    assert!(bytes_in(&laptop.db) + bytes_in(&shelf(&laptop)) < MIB && bytes_in(&phone.db) < MIB);
    assert_eq!(laptop.ok(&["attachments"]).json()["state"], "remote");
    assert!(
        laptop.ok(&["backup", &format!("{}.backup", laptop.db.display())]).stderr.contains("1 attachments of space")
    );
    assert_fetches(&laptop, "1", &photo);
    assert_eq!(laptop.ok(&["attachments"]).json()["state"], "local");

    laptop.apply([only(json!({"do": "erase", "collection": "docs", "id": "1"}))]);
    sync(&[&laptop, &phone]);
    phone.ok(&["trim", "--now"]);
    sync(&[&phone, &laptop]);
    assert_eq!([&phone, &laptop].map(|device| bytes_in(&shelf(device))), [0, 0]);
    assert!(bytes_in(&site.relay.data) < 5 * MIB);
}

#[test]
fn fetch_finds_one_inside_a_field_and_says_what_is_wrong_otherwise() {
    let (folder, device) = lone_device();
    let note = folder.path().join("note é.txt");
    fs::write(&note, "hello").unwrap();
    device.apply([attach("1", &note)]);
    let value = device.ok(&["get", "docs", "1"]).json()["file"].clone();
    device.apply([put("docs", "2", json!({"files": [value], "n": 1, "bad": {"$blob": {}}}))]);
    assert_eq!(device.ok(&["fetch", "docs", "2", r#"["files", 0]"#, "-"]).text(), "hello");

    let fetch = |id: &str, field: &str, to: &Path| device.run(&["fetch", "docs", id, field, to.to_str().unwrap()]);
    fetch("3", "file", &note).fails(1, "unknown record");
    fetch("2", "file", &note).fails(1, "unknown field");
    fetch("2", "n", &note).fails(1, "holds no attachment");
    fetch("2", "bad", &note).fails(1, "malformed attachment");
    fetch("1", "file", folder.path()).fails(1, "it is not a file");
    fetch("1", "file", &folder.path().join("no/folder")).fails(1, "cannot write");
    fetch("1", "file", &device.db).fails(1, "the store itself");
    let results =
        device.try_apply([attach("3", &folder.path().join("none")), attach("4", folder.path()), attach("5", &note)]);
    assert_eq!(
        Vec::from_iter(results.lines().iter().map(|line| line["error"].clone())),
        [json!("io"), json!("io"), json!(null)]
    );
}

#[test]
fn the_policy_lasts_and_has_sync_download() {
    let (site, [phone, laptop]) = Site::of();
    phone.apply([attach("1", &noise_file(site.folder(), MIB))]);
    laptop.ok(&["cache", "--fetch-ahead", "always", "--cache-bytes", "2000000"]);
    assert_eq!(
        laptop.ok(&["cache"]).json(),
        json!({"cache_bytes": 2_000_000, "fetch_ahead": "always", "evict_own": false})
    );
    sync(&[&phone, &laptop]);
    assert_eq!(laptop.ok(&["attachments"]).json()["state"], "local");
    laptop.ok(&["cache", "--cache-bytes", "0"]);
    assert_eq!(bytes_in(&shelf(&laptop)), 0);
}

#[test]
fn a_kill_on_either_side_resumes_without_sending_again_what_arrived() {
    const SIZE: u64 = 96 * MIB;
    let (mut site, [phone, laptop]) = Site::of();
    let (film, relay) = (noise_file(site.folder(), SIZE), site.relay.data.join("attachments"));
    let kill_at = |running: Running, place: &Path, bytes: u64| {
        wait_until("some has come", || bytes_in(place) > bytes);
        running.kill();
    };
    let mut applying = phone.start(&["apply"]);
    applying.send(format!("{}\n", attach("1", &film)));
    kill_at(applying, &shelf(&phone), MIB);
    phone.apply([attach("1", &film)]);
    assert!(bytes_in(&shelf(&phone)) < SIZE + MIB, "what the kill left is still there");

    kill_at(phone.start(&["sync"]), &relay, SIZE / 8);
    let syncing = phone.start(&["sync"]);
    wait_until("more has come", || bytes_in(&relay) > SIZE / 3);
    site.relay.kill();
    syncing.kill();
    let (arrived, counted) = (bytes_in(&relay), restart_counting(&mut site));
    sync(&[&phone, &laptop]);
    assert!(counted("stored") < SIZE + MIB - arrived.min(SIZE), "{} after {arrived}", counted("stored"));

    kill_at(laptop.start(&["fetch", "docs", "1", "file", &target(&laptop)]), &shelf(&laptop), SIZE / 3);
    let (arrived, counted) = (bytes_in(&shelf(&laptop)), restart_counting(&mut site));
    assert_fetches(&laptop, "1", &film);
    assert!(counted("served") < SIZE + MIB - arrived.min(SIZE), "{} after {arrived}", counted("served"));
    assert_eq!(laptop.ok(&["attachments"]).json()["local_bytes"], SIZE);
    [&phone, &laptop].iter().for_each(|device| drop(device.ok(&["check"])));
}

#[test]
fn a_device_that_has_one_refills_a_relay_that_lost_it() {
    let (mut site, [phone, laptop, tablet]) = Site::of();
    let photo = noise_file(site.folder(), MIB);
    phone.apply([attach("1", &photo)]);
    sync(&[&phone, &laptop, &tablet]);
    assert_fetches(&laptop, "1", &photo);
    site.relay.kill();
    fs::remove_dir_all(site.relay.data.join("attachments")).unwrap();
    site.relay.restart();

    wait_until("it is found missing", || {
        let fetched = tablet.run(&["fetch", "docs", "1", "file", &target(&tablet), "--timeout", "1"]);
        fetched.fails(1, "error").stderr.contains("(missing_attachment)")
    });
    assert!(!Path::new(&target(&tablet)).exists());
    laptop.sync();
    assert_fetches(&tablet, "1", &photo);
}

#[test]
fn one_that_is_over_the_relays_limit_is_refused_and_kept_while_the_rest_sync() {
    let (mut site, [phone, laptop]) = Site::of();
    let mut command = site.relay.serve_command();
    command.args(["--max-attachment-bytes", "2000000"]);
    site.relay.restart_as(command);
    let (film, photo) = (noise_file(site.folder(), 3 * MIB), noise_file(site.folder(), MIB));
    phone.apply([attach("film", &film), attach("photo", &photo)]);
    phone.run(&["sync"]).fails(1, "too_large");
    let row = &phone.query("select state, problem from triplicate_attachments where record = 'film'")[0];
    assert!(row["state"] == "uploading" && row["problem"].to_string().contains("the relay refused"), "{row}");
    laptop.sync();
    assert_fetches(&laptop, "photo", &photo);

    site.relay.restart();
    phone.sync();
    assert_fetches(&laptop, "film", &film);
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn a_disk_that_fills_is_reported_and_nothing_is_lost() {
    let (site, [phone, laptop]) = Site::of();
    let film = noise_file(site.folder(), 4 * MIB);
    let cramped = |device: &Device, args: &[&str]| {
        Running::start(crate::disks::with_file_size_limit(device.command(args), 2 * MIB))
    };
    let mut applying = cramped(&phone, &["apply"]);
    assert_eq!(applying.ask(&attach("1", &film))["error"], "disk_full");
    applying.finish().fails(1, "disk is full");
    assert_eq!((bytes_in(&shelf(&phone)), phone.query("select * from triplicate_records")), (0, json!([])));

    phone.apply([attach("1", &film)]);
    sync(&[&phone, &laptop]);
    cramped(&laptop, &["fetch", "docs", "1", "file", &target(&laptop)]).finish().fails(1, "(disk_full)");
    assert!(!Path::new(&target(&laptop)).exists());
    assert_fetches(&laptop, "1", &film);
}
