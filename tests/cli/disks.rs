//! Disks that are full or read-only, and no temporary folder.
//!
//! The ignored tests mount small file systems in a namespace of their own, which needs root or `unshare -r`.
#![expect(unsafe_code)]

use std::ffi::CString;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;
use triplicate_tests::process::{Device, RelayProcess, Running, Site, sync};

use crate::migration::released_store;
use crate::operations::{confirmed, lone_device, put, stock, take};

/// A file system in memory, seen only by this thread and the processes that it starts.
pub struct Disk(TempDir);

fn mount(args: &[&str], at: &Path) {
    assert!(Command::new("mount").args(args).arg(at).status().unwrap().success());
}

impl Disk {
    pub fn new() -> Self {
        // SAFETY: this takes no pointer.
        assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNS) }, 0, "this test needs a mount namespace");
        mount(&["--make-rprivate"], Path::new("/"));
        let disk = Self(TempDir::new().unwrap());
        mount(&["-t", "tmpfs", "-o", "size=8m", "tmpfs"], disk.0.path());
        disk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn fill(&self) {
        let mut filler = std::fs::File::options().append(true).create(true).open(self.path("filler")).unwrap();
        while filler.write_all(&[1; 4096]).is_ok() {}
    }

    pub fn make_room(&self) {
        std::fs::remove_file(self.path("filler")).unwrap();
    }

    pub fn remount(&self, mode: &str) {
        mount(&["-o", &format!("remount,{mode}")], self.0.path());
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(self.0.path()).status();
    }
}

/// A record that needs new pages, even compressed.
fn bulky(id: &str) -> Value {
    let noise =
        (0..8000_u64).map(|n| format!("{:x}", std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), n)));
    put("c", id, json!({"noise": noise.collect::<String>()}))
}

fn ids(device: &Device) -> Value {
    device.query("select group_concat(id, ' ' order by id) as ids from c")[0]["ids"].clone()
}

pub fn with_file_size_limit(mut command: Command, bytes: u64) -> Command {
    // SAFETY: the closure makes one system call, with a structure of its own.
    unsafe {
        command.pre_exec(move || {
            match libc::setrlimit(libc::RLIMIT_FSIZE, &libc::rlimit { rlim_cur: bytes as _, rlim_max: bytes as _ }) {
                0 => Ok(()),
                _ => Err(std::io::Error::last_os_error()),
            }
        });
    }
    command
}

#[test]
fn a_write_past_a_file_size_limit_is_refused_and_smaller_ones_go_on() {
    let (_folder, device) = lone_device();
    let mut apply = Running::start(with_file_size_limit(device.command(&["apply"]), 100_000));
    assert_eq!(apply.ask(&bulky("large"))["error"], "disk_full");
    assert_eq!(apply.ask(&put("c", "small", json!({"n": 1})))["duplicate"], false);
    apply.finish().fails(1, "disk is full");
    device.apply([bulky("later")]);
    assert_eq!(ids(&device), "later small");
    device.ok(&["check"]);
}

/// The relay cannot write until `make_room` is called.
fn assert_relay_holds_back(site: &mut Site, [phone, laptop]: &[Device; 2], make_room: impl FnOnce(&mut RelayProcess)) {
    phone.apply([bulky("held")]);
    let mut follower = phone.start(&["sync", "--follow"]);
    let status = follower.until(|status| status["problem"].as_str().is_some_and(|it| it.contains("the relay refused")));
    assert!(status["pending"] == 1 && status["refused"] == 0, "{status}");
    assert!(!status["problem"].to_string().contains("damaged"), "{status}");
    make_room(&mut site.relay);
    follower.until(|status| status["up_to_date"] == true);
    laptop.sync();
    assert_eq!(ids(laptop), "held");
    Running::start(site.relay.command(&["verify"])).finish().ok();
}

#[test]
fn a_relay_at_a_file_size_limit_acknowledges_nothing_that_it_could_not_write() {
    let (mut site, devices) = Site::of();
    site.relay.terminate().ok();
    site.relay.restart_as(with_file_size_limit(site.relay.serve_command(), 60_000));
    assert_relay_holds_back(&mut site, &devices, RelayProcess::restart);
}

#[test]
fn large_sorts_rebuilds_and_migrations_use_no_temporary_folder() {
    let ((_folder, device), temporary) = (lone_device(), TempDir::new().unwrap());
    // A temporary file never shows in its folder, but opening one is an event there.
    let path = CString::new(temporary.path().to_str().unwrap()).unwrap();
    // SAFETY: the descriptor is new, and the path outlives the call.
    let mut events = unsafe {
        let events = libc::inotify_init1(libc::IN_NONBLOCK | libc::IN_CLOEXEC);
        assert!(libc::inotify_add_watch(events, path.as_ptr(), libc::IN_OPEN) >= 0);
        std::fs::File::from_raw_fd(events)
    };
    do_large_work(&device, |command| command.env("SQLITE_TMPDIR", temporary.path()).env("TMPDIR", temporary.path()));
    assert!(events.read(&mut [0; 4096]).is_err(), "a temporary file was opened");
    tempfile::tempfile_in(&temporary).unwrap();
    assert!(events.read(&mut [0; 4096]).is_ok(), "this test cannot see temporary files");
}

/// Each of these would spill out of SQLite's 2 MB cache.
fn do_large_work(device: &Device, adjust: impl Fn(&mut Command) -> &mut Command) {
    device.apply((0..60).map(|id| put("c", &id.to_string(), json!({"long": format!("{}{id}", "x".repeat(50_000))}))));
    let sort = "select count(*) as n from (select data, id from c order by data || id limit 59 offset 1)";
    let [copy, saved] = ["copy", "saved"].map(|name| device.db.with_extension(name).to_str().unwrap().to_owned());
    let work: [&[&str]; 5] = [
        &["query", sort],
        &["declare", "c", "--index", "long"],
        &["rebuild"],
        &["backup", &copy],
        &["salvage", &saved],
    ];
    let migration = released_store(&device.db.with_extension("released")).command(&["status"]);
    for mut command in work.map(|args| device.command(args)).into_iter().chain([migration]) {
        adjust(&mut command);
        Running::start(command).finish().ok();
    }
}

#[test]
#[ignore = "needs a mount namespace"]
fn mounted_with_nothing_writable_but_the_stores_folder_large_work_succeeds() {
    let disk = Disk::new();
    disk.remount("size=100m");
    let device = Device::at(disk.path("device.db"));
    device.ok(&["create"]);
    // Everywhere that SQLite looks.
    for folder in ["/var/tmp", "/usr/tmp", "/tmp"].into_iter().filter(|folder| Path::new(folder).exists()) {
        mount(&["--rbind", folder], Path::new(folder));
        mount(&["-o", "remount,bind,ro"], Path::new(folder));
        assert!(tempfile::tempfile_in(folder).is_err());
    }
    do_large_work(&device, |command| command.current_dir("/tmp"));
    let mut check = device.command(&["check"]);
    check.current_dir("/tmp");
    Running::start(check).finish().ok();
    mount(&["-o", "remount,bind,rw"], Path::new("/tmp"));
}

#[test]
#[ignore = "needs a mount namespace"]
fn mounted_read_only_or_full_an_encrypted_store_is_read_and_a_plain_one_stays_plain() {
    let (disk, elsewhere) = (Disk::new(), TempDir::new().unwrap());
    let key_file = elsewhere.path().join("key");
    std::fs::write(&key_file, [1; 32]).unwrap();
    let keyed = |path: PathBuf| Device { key_file: Some(key_file.clone()), ..Device::at(path) };
    let (encrypted, plain) = (keyed(disk.path("encrypted.db")), keyed(disk.path("plain.db")));
    encrypted.ok(&["create", "--encrypt"]);
    plain.ok(&["create"]);
    for device in [&encrypted, &plain] {
        device.apply([bulky("kept")]);
    }

    disk.remount("ro");
    plain.run(&["encrypt"]).fails(1, "(read_only)");
    encrypted.run(&["rekey", key_file.to_str().unwrap()]).fails(1, "(read_only)");
    Device::at(&encrypted.db).run(&["status"]).fails(1, "(wrong_key)");
    encrypted.ok(&["check"]);
    for command in ["backup", "salvage"] {
        let copy = keyed(elsewhere.path().join(command));
        encrypted.ok(&[command, copy.db.to_str().unwrap()]);
        assert_eq!(ids(&copy), "kept");
    }

    disk.remount("rw");
    disk.fill();
    plain.run(&["encrypt"]).fails(1, "(disk_full)");
    encrypted.run(&["rekey", key_file.to_str().unwrap()]).fails(1, "(disk_full)");
    disk.make_room();
    assert_eq!([ids(&encrypted), ids(&plain)], ["kept", "kept"]);
}

#[test]
#[ignore = "needs a mount namespace"]
fn mounted_full_a_device_refuses_commits_and_downloads_and_recovers_without_a_restart() {
    let (disk, (_site, [laptop])) = (Disk::new(), Site::of());
    let phone = Device::at(disk.path("phone.db"));
    phone.ok(&["join", laptop.ok(&["invite"]).text()]);
    laptop.apply([stock(1)]);
    sync(&[&laptop, &phone]);
    let mut apply = phone.start(&["apply", "--timeout", "2"]);
    assert_eq!(apply.ask(&put("c", "before", json!({"n": 1})))["duplicate"], false);
    laptop.apply([bulky("remote")]);
    laptop.sync();

    disk.fill();
    assert_eq!(apply.ask(&bulky("refused"))["error"], "disk_full");
    assert!(apply.ask(&confirmed(take(1)))["error"].is_string());
    phone.run(&["backup", disk.path("copy").to_str().unwrap()]).fails(1, "disk_full");
    assert!(!disk.path("copy").exists());
    let mut follower = phone.start(&["sync", "--follow"]);
    follower.until(|status| status["problem"] == "the disk is full");
    assert_eq!(ids(&phone), "before");

    disk.make_room();
    assert_eq!(apply.ask(&bulky("after"))["duplicate"], false);
    follower.until(|status| status["up_to_date"] == true);
    sync(&[&phone, &laptop]);
    assert_eq!(ids(&laptop), "after before remote");
    phone.ok(&["check"]);
}

#[test]
#[ignore = "needs a mount namespace"]
fn mounted_full_before_a_store_is_opened_is_called_full() {
    let disk = Disk::new();
    let [old, new] = ["old.db", "new.db"].map(|name| Device::at(disk.path(name)));
    old.ok(&["create"]);
    disk.fill();
    new.run(&["create"]).fails(1, "disk_full");
    old.try_apply([bulky("refused")]).fails(1, "disk is full");
    disk.make_room();
    for device in [&new, &old] {
        device.ok(&["create"]);
        device.ok(&["check"]);
    }
}

#[test]
#[ignore = "needs a mount namespace"]
fn mounted_read_only_a_store_is_read_but_not_written_and_can_be_copied_off() {
    let (disk, elsewhere) = (Disk::new(), TempDir::new().unwrap());
    let [closed, killed] = ["closed.db", "killed.db"].map(|name| Device::at(disk.path(name)));
    for device in [&closed, &killed] {
        device.ok(&["create"]);
    }
    closed.apply([put("c", "kept", json!({"n": 1}))]);
    assert_eq!(killed.start(&["apply"]).ask(&put("c", "kept", json!({"n": 1})))["duplicate"], false);

    disk.remount("ro");
    Device::at(disk.path("new.db")).run(&["create"]).fails(1, "read_only");
    for device in [&closed, &killed] {
        let saved = Device::at(elsewhere.path().join(device.db.file_name().unwrap()));
        device.ok(&["salvage", saved.db.to_str().unwrap()]);
        assert_eq!([ids(device), ids(&saved)], ["kept", "kept"]);
    }
    let mut writers = [&closed, &killed].map(|device| device.start(&["apply"]));
    let later = put("c", "later", json!({"n": 1}));
    writers.iter_mut().for_each(|writer| assert_eq!(writer.ask(&later)["error"], "read_only"));
    disk.remount("rw");
    for (device, writer) in [&closed, &killed].into_iter().zip(&mut writers) {
        assert_eq!(writer.ask(&later)["duplicate"], false);
        assert_eq!(ids(device), "kept later");
    }
}

fn site_on(disk: &Disk) -> (Site, [Device; 2]) {
    let (mut site, []) = Site::of();
    site.relay = RelayProcess::start(&disk.path("relay"));
    let phone = site.device("phone");
    phone.ok(&["create", "--relay", &site.relay.link()]);
    let laptop = site.join(&phone, "laptop", "writer");
    (site, [phone, laptop])
}

#[test]
#[ignore = "needs a mount namespace"]
fn mounted_full_a_relay_acknowledges_nothing_and_recovers_without_a_restart() {
    let disk = Disk::new();
    let (mut site, devices) = site_on(&disk);
    disk.fill();
    assert_relay_holds_back(&mut site, &devices, |_| disk.make_room());
}

#[test]
#[ignore = "needs a mount namespace"]
fn mounted_read_only_a_relay_says_why_it_cannot_start_and_starts_once_it_can_write() {
    let disk = Disk::new();
    let (mut site, [phone, laptop]) = site_on(&disk);
    phone.apply([bulky("held")]);
    // Stopping it folds its log into its file; killing it leaves the log.
    for stop in [RelayProcess::kill, |relay: &mut RelayProcess| drop(relay.terminate())] {
        stop(&mut site.relay);
        disk.remount("ro");
        let failure = Running::start(site.relay.serve_command()).finish().fails(1, "read-only");
        assert!(!failure.stderr.contains("damaged"));
        disk.remount("rw");
        site.relay.restart();
    }
    sync(&[&phone, &laptop]);
    assert_eq!(ids(&laptop), "held");
}
