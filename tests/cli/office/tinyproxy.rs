//! Debian's tinyproxy, in a network namespace that has only loopback. The relay's name is in the proxy's own hosts file
//! and nowhere else, so there is no direct way.

use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use serde_json::json;
use triplicate_tests::process::{Running, Site};
use triplicate_tests::{free_port, wait_until};

use super::{PASSWORD, assert_offline, link, new_device, start, sync};
use crate::operations::only;

fn tinyproxy(folder: &Path, port: u16, relay_port: u16) -> Running {
    let settings =
        format!("Listen 127.0.0.1\nPort {port}\nBasicAuth ann {PASSWORD}\nConnectPort {relay_port}\nTimeout 600\n");
    fs::write(folder.join("tinyproxy.conf"), settings).unwrap();
    fs::write(folder.join("hosts"), "127.0.0.1 relay.office.test\n").unwrap();
    let mut command = Command::new("unshare");
    let script = "mount --bind hosts /etc/hosts; exec tinyproxy -d -c tinyproxy.conf";
    command.current_dir(folder).args(["--mount", "sh", "-ec", script]);
    let running = Running::start(command);
    wait_until("tinyproxy listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    running
}

/// Runs the calling test again in the namespace, unless this is that run.
fn has_run_in_namespace() -> bool {
    if std::env::var_os("TEST_IN_NAMESPACE").is_some() {
        return false;
    }
    let binary = triplicate_tests::process::command("triplicate");
    let mut command = Command::new("unshare");
    command.args(["--net", "sh", "-ec", "PATH=$PATH:/usr/sbin ip link set lo up; exec \"$@\"", "sh"]);
    command.arg(std::env::current_exe().unwrap()).args([
        std::thread::current().name().unwrap(),
        "--exact",
        "--ignored",
    ]);
    command.env("TRIPLICATE_BINARIES", Path::new(binary.get_program()).parent().unwrap());
    let output = command.env("TEST_IN_NAMESPACE", "true").output().unwrap();
    let [report, errors] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(report.contains("ok. 1 passed"), "{report}{errors}");
    true
}

#[test]
#[ignore = "needs tinyproxy, and root"]
fn work_and_attachments_go_through_tinyproxy_with_the_direct_ways_shut() {
    if has_run_in_namespace() {
        return;
    }
    let ((site, []), port) = (Site::of(), free_port());
    let _proxy = tinyproxy(site.folder(), port, site.relay.address.port());
    let link_with = |port: u16| link(&site.relay, &["--address", &format!("relay.office.test:{port}")]);
    let (ann, bob) = (new_device(site.folder(), "ann.db", &link_with(site.relay.address.port())), site.device("bob"));
    let url = format!("http://ann:{PASSWORD}@127.0.0.1:{port}");
    let office = ("HTTPS_PROXY", &*url);

    for variables in
        [&[][..], &[office, ("NO_PROXY", "other.test, .office.test")], &[office, ("TRIPLICATE_PROXY", "none")]]
    {
        assert_offline(&ann, variables, "cannot find relay.office.test");
    }
    assert_offline(&ann, &[("HTTPS_PROXY", &format!("127.0.0.1:{port}"))], "asks for a user name and password (407)");
    assert_offline(
        &ann,
        &[("https_proxy", &url.replace("ann:", "bob:"))],
        "does not accept the user name and password",
    );
    assert_offline(&new_device(site.folder(), "barred.db", &link_with(free_port())), &[office], "host or port (403)");

    let [photo, copy] = ["photo", "copy"].map(|name| site.folder().join(name));
    fs::write(&photo, Vec::from_iter((0..3_000_000_u32).map(|at| (at % 251) as u8))).unwrap();
    ann.apply([only(json!({"do": "attach", "collection": "docs", "id": "1", "field": "file", "file": photo}))]);
    bob.ok(&["join", ann.ok(&["invite"]).text()]);
    sync(&ann, &[office, ("NO_PROXY", "other.test")]).ok();
    // A proxy that is named outright has no exceptions.
    let mut following = start(&bob, &["sync", "--follow", "--proxy", &url], &[("NO_PROXY", "*")]);
    assert_eq!(following.until(|status| status["up_to_date"] == true)["transport"], "websocket");
    drop(following);
    start(&bob, &["fetch", "docs", "1", "file", copy.to_str().unwrap(), "--timeout", "120"], &[office]).finish().ok();
    assert!(fs::read(copy).unwrap() == fs::read(photo).unwrap());
}
