//! `--proxy` and the flags for roots, against proxies that the tests play. Every address is on loopback.

#[path = "../../../sync-server/tests/relay/support/authority.rs"]
mod authority;
mod inspection;
#[cfg(target_os = "linux")]
mod tinyproxy;

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::Path;

use authority::Authority;
use tempfile::TempDir;
use triplicate_tests::free_port;
use triplicate_tests::process::{Device, Finished, RelayProcess, Running, Site};

const PASSWORD: &str = "hunter2";

/// Gives every caller `answer`, and then, if there is a `relay`, a tunnel to that. Returns its URL.
fn proxy(answer: &'static str, relay: Option<SocketAddr>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://ann:{PASSWORD}@{}", listener.local_addr().unwrap());
    let serve = move |mut caller: TcpStream| {
        BufReader::new(&caller).lines().map_while(Result::ok).find(String::is_empty);
        caller.write_all(answer.as_bytes())?;
        let Some(relay) = relay else { return io::copy(&mut caller, &mut io::sink()) };
        let mut relay = TcpStream::connect(relay)?;
        let (mut from, mut to) = (relay.try_clone()?, caller.try_clone()?);
        std::thread::spawn(move || (io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
        io::copy(&mut caller, &mut relay).inspect(|_| drop(relay.shutdown(Shutdown::Both)))
    };
    std::thread::spawn(move || {
        listener.incoming().flatten().for_each(|it| drop(std::thread::spawn(move || serve(it))))
    });
    url
}

fn tunnel_to(relay: &RelayProcess) -> String {
    proxy("HTTP/1.1 200 Connection established\r\n\r\n", Some(relay.address))
}

fn relay_certified_by(authority: &Authority, folder: &Path) -> RelayProcess {
    let (mut relay, files) = (RelayProcess::stopped(&folder.join("relay")), authority.issue("localhost"));
    let mut command = relay.serve_command();
    command.arg("--certificate").arg(files.chain).arg("--key").arg(files.key);
    relay.restart_as(command);
    relay
}

fn new_device(folder: &Path, name: &str, link: &str) -> Device {
    let device = Device::at(folder.join(name));
    device.ok(&["create", "--relay", link]);
    device
}

fn link(relay: &RelayProcess, args: &[&str]) -> String {
    Running::start(relay.command(&[&["link"], args].concat())).finish().ok().text().to_owned()
}

fn start(device: &Device, args: &[&str], variables: &[(&str, &str)]) -> Running {
    let mut command = device.command(args);
    command.envs(variables.iter().copied());
    Running::start(command)
}

fn sync(device: &Device, variables: &[(&str, &str)]) -> Finished {
    start(device, &["sync", "--timeout", "120"], variables).finish()
}

/// Waits for the status to name `cause`. Nothing may show the password meanwhile, at any level of logging.
#[track_caller]
fn assert_offline(device: &Device, variables: &[(&str, &str)], cause: &str) {
    let mut running = start(device, &["sync", "--follow", "--log", "trace"], variables);
    let status = running.until(|status| status["problem"].as_str().is_some_and(|problem| problem.contains(cause)));
    assert_eq!(status["problem_kind"], "offline");
    let Finished { stdout, stderr, .. } = running.kill();
    let (all, encoded) = (format!("{status}{stdout}{stderr}"), data_encoding::BASE64.encode(b"ann:hunter2"));
    assert!(!all.contains(PASSWORD) && !all.contains(&encoded), "{all}");
}

#[test]
fn a_proxy_that_is_dead_silent_or_unwilling_does_not_stop_a_direct_connection() {
    let (_site, [device]) = Site::of();
    for url in [format!("127.0.0.1:{}", free_port()), proxy("", None), proxy("HTTP/1.1 403 No\r\n\r\n", None)] {
        sync(&device, &[("TRIPLICATE_PROXY", &url)]).ok();
    }
    sync(&device, &[("HTTPS_PROXY", "socks5://127.0.0.1:1")]).ok();
}

#[test]
fn a_silent_proxy_does_not_keep_a_device_from_a_relay_that_returns() {
    let (mut site, [device]) = Site::of();
    site.relay.kill();
    let mut running = start(&device, &["sync", "--follow"], &[("TRIPLICATE_PROXY", &proxy("", None))]);
    running.until(|status| status["connection"] == "offline");
    site.relay.restart();
    running.until(|status| status["up_to_date"] == true);
}

#[test]
fn a_proxy_gets_through_or_says_why_not_while_a_firewall_swallows_the_direct_ways() {
    let (site, []) = Site::of();
    let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
    let _firewall = (TcpListener::bind(address).unwrap(), UdpSocket::bind(address).unwrap());
    let device = new_device(site.folder(), "a.db", &site.relay.link_at(address));
    sync(&device, &[("TRIPLICATE_PROXY", &tunnel_to(&site.relay))]).ok();
    let refusing = proxy("HTTP/1.1 407 ann:hunter2\r\n\r\n", None);
    assert_offline(&device, &[("TRIPLICATE_PROXY", &refusing)], "does not accept the user name and password (407)");
}

#[test]
fn a_proxys_nonsense_is_an_error() {
    let (site, []) = Site::of();
    let device = new_device(site.folder(), "a.db", &site.relay.link_at(([127, 0, 0, 1], free_port()).into()));
    let endless = format!("HTTP/1.1 200 OK\r\nx: {}", "y".repeat(20_000)).leak();
    for (answer, cause) in [("SSH-2.0\r\n", "in HTTP"), (endless, "in HTTP"), ("HTTP/1.0 502 No\r\n\r\n", "(502)")] {
        assert_offline(&device, &[("TRIPLICATE_PROXY", &proxy(answer, None))], cause);
    }
    let refused =
        sync(&device, &[("TRIPLICATE_PROXY", "socks5://ann:hunter2@127.0.0.1:1")]).fails(1, "http://HOST:PORT");
    assert!(!refused.stderr.contains(PASSWORD));
    device.run(&["status", "--extra-roots", device.db.to_str().unwrap()]).fails(1, "no certificate");
}

/// To the device, a relay with a certificate from the office's authority is just what an inspecting proxy looks like.
#[test]
fn an_offices_authority_is_trusted_when_asked_for_and_never_in_place_of_a_pin() {
    let (folder, authority) = (TempDir::new().unwrap(), Authority::new());
    let relay = relay_certified_by(&authority, folder.path());
    let (address, url, root) = (format!("localhost:{}", free_port()), tunnel_to(&relay), authority.root());
    let (proxy, extra) = (("TRIPLICATE_PROXY", &*url), ("TRIPLICATE_EXTRA_ROOTS", root.to_str().unwrap()));
    let (system, store) =
        (("TRIPLICATE_SYSTEM_ROOTS", "true"), ("SSL_CERT_DIR", authority.folder.path().to_str().unwrap()));

    let public = new_device(folder.path(), "public.db", &link(&relay, &["--address", &address, "--public"]));
    assert_offline(&public, &[proxy, store], "inspects TLS");
    sync(&public, &[proxy, extra]).ok();
    sync(&public, &[proxy, system, store]).ok();
    let pinned = new_device(folder.path(), "pinned.db", &link(&relay, &["--address", &address]));
    assert_offline(&pinned, &[proxy, extra, system, store], "inspects TLS");
}
