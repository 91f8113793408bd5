//! `wake-token`, and relays that post to a webhook.

mod receiver;

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use receiver::{Receiver, SECRET, SILENCE};
use serde_json::json;
use tempfile::TempDir;
use triplicate_protocol::link::Invite;
use triplicate_tests::cluster::Cluster;
use triplicate_tests::process::{Device, RelayProcess, Running};
use triplicate_tests::{free_port, wait_until};

use crate::operations::only;

const DELAY_SECONDS: u64 = 3;
/// Long enough for a post that is not to come to have shown.
const QUIET: Duration = Duration::from_secs(DELAY_SECONDS + 3);

/// A writer on the first node, and a phone with a token on the last.
struct Scene {
    nodes: Vec<RelayProcess>,
    admin_ports: Vec<u16>,
    webhook: Receiver,
    writer: Device,
    phone: Device,
    folder: TempDir,
}

impl Scene {
    fn new(nodes: usize, postgres: Option<String>) -> Self {
        let folder = TempDir::new().unwrap();
        let [writer, phone] = ["writer.db", "phone.db"].map(|name| Device::at(folder.path().join(name)));
        let admin_ports = Vec::from_iter((0..nodes).map(|_| free_port()));
        let mut scene = Self { nodes: Vec::new(), admin_ports, webhook: Receiver::start(), writer, phone, folder };
        for node in 0..nodes {
            scene.nodes.push(RelayProcess::stopped(&scene.folder.path().join("relay")));
            scene.nodes[node].postgres.clone_from(&postgres);
            scene.restart(node);
        }
        scene.writer.ok(&["create", "--relay", &scene.nodes[0].link()]);
        let mut invite: Invite = scene.writer.ok(&["invite"]).text().parse().unwrap();
        invite.relay.port = scene.nodes[nodes - 1].address.port();
        scene.writer.sync();
        scene.phone.ok(&["join", &invite.to_string()]);
        scene.set_token(&["apns:\"1\""]);
        scene
    }

    fn restart(&mut self, node: usize) {
        let mut command = self.nodes[node].serve_command();
        command.args(["--wake-webhook", &self.webhook.url, "--wake-interval-seconds", "0"]);
        command.args(["--wake-delay-seconds", &DELAY_SECONDS.to_string()]).env("TRIPLICATE_WAKE_SECRET", SECRET);
        command.args(["--admin-listen", &format!("127.0.0.1:{}", self.admin_ports[node])]);
        self.nodes[node].restart_as(command);
    }

    fn set_token(&self, args: &[&str]) {
        self.phone.ok(&[&["wake-token"], args].concat());
        self.phone.sync();
    }

    fn write(&self) {
        self.writer
            .apply([only(json!({"do": "add", "collection": "pages", "id": "home", "field": "visits", "by": 1}))]);
        self.writer.sync();
    }

    fn posts(&self, outcome: &str) -> u64 {
        let name = format!("triplicate_wake_posts_total{{outcome=\"{outcome}\"}} ");
        let of_node = |port: &u16| {
            let (mut stream, mut page) = (TcpStream::connect(("127.0.0.1", *port)).unwrap(), String::new());
            stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: relay\r\n\r\n").unwrap();
            let _ = stream.read_to_string(&mut page);
            page.lines().find_map(|line| line.strip_prefix(&name)?.parse::<u64>().ok()).unwrap()
        };
        self.admin_ports.iter().map(of_node).sum()
    }

    fn operate(&self, args: &[&str]) -> triplicate_tests::process::Finished {
        Running::start(self.nodes[0].command(args)).finish()
    }
}

#[expect(unsafe_code)]
fn suspend(process: &Running) {
    // SAFETY: this takes no pointer, and the id is still our child's since we have not waited for it.
    unsafe { libc::kill(process.id().cast_signed(), libc::SIGSTOP) };
}

fn a_phone_is_woken_when_it_is_suspended_and_not_before(mut scene: Scene) {
    let mut app = scene.phone.start(&["sync", "--follow"]);
    app.until(|status| status["up_to_date"] == true);
    scene.write();
    assert_eq!(scene.webhook.within(QUIET), []);

    suspend(&app);
    (0..3).for_each(|_| scene.write());
    assert_eq!(scene.webhook.next().token, "apns:\"1\"");
    assert_eq!(scene.webhook.within(QUIET), []);
    wait_until("the post is counted", || scene.posts("delivered") == 1);
    drop(app);

    // The node is killed before the work has waited long enough.
    scene.phone.sync();
    scene.write();
    scene.restart(0);
    assert_eq!(scene.webhook.next().token, "apns:\"1\"");
    scene.operate(&["verify"]).ok();

    scene.set_token(&["fcm:2"]);
    scene.webhook.answer_with(410);
    scene.write();
    while scene.webhook.next().token != "fcm:2" {}
    wait_until("the token is dead", || scene.posts("gone") > 0);

    scene.set_token(&["--clear"]);
    scene.write();
    assert_eq!(scene.webhook.within(QUIET), []);

    // A backup is an embedded store, whichever it was made from.
    scene.set_token(&["fcm:3"]);
    let backup = scene.folder.path().join("backup");
    scene.operate(&["backup", "--to", backup.to_str().unwrap()]).ok();
    scene.nodes.truncate(1);
    (scene.nodes[0].data, scene.nodes[0].postgres) = (backup, None);
    scene.restart(0);
    scene.write();
    assert_eq!(scene.webhook.next().token, "fcm:3");
}

#[test]
fn wake_ups_on_the_embedded_store() {
    a_phone_is_woken_when_it_is_suspended_and_not_before(Scene::new(1, None));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn wake_ups_on_two_postgres_nodes() {
    let cluster = Cluster::start();
    a_phone_is_woken_when_it_is_suspended_and_not_before(Scene::new(2, Some(cluster.database().url)));
}

#[test]
fn a_post_outlasts_a_redirect_a_restart_and_a_silent_webhook_while_sync_goes_on() {
    let mut scene = Scene::new(1, None);
    scene.webhook.answer_with(302);
    scene.write();
    let first = scene.webhook.next();
    wait_until("the failure is stored", || scene.posts("failed") > 0);
    scene.webhook.answer_with(SILENCE);
    scene.restart(0);
    assert_eq!(scene.webhook.next(), first);
    scene.write();
    scene.webhook.answer_with(200);
    assert_eq!(scene.webhook.next(), first);
    wait_until("it is delivered", || scene.posts("delivered") == 1);
}

#[test]
fn a_token_that_is_set_while_connected_reaches_the_relay_and_leaving_ends_its_posts() {
    let scene = Scene::new(1, None);
    let database = rusqlite::Connection::open(scene.nodes[0].data.join("relay.sqlite")).unwrap();
    let stored = || database.query_row("SELECT token FROM wake_tokens", [], |row| row.get::<_, Vec<u8>>(0)).unwrap();
    let mut app = scene.phone.start(&["sync", "--follow"]);
    app.until(|status| status["up_to_date"] == true);
    scene.phone.run_with(&["wake-token", "-"], "renewed\n").ok();
    wait_until("the relay has it", || stored() == b"renewed");
    drop(app);

    database.execute("UPDATE wake_marks SET position = position + 9", []).unwrap();
    assert!(scene.operate(&["verify"]).fails(1, "problems found").stdout.contains("wake-up mark"));
    database.execute("UPDATE wake_marks SET position = 0", []).unwrap();
    scene.phone.ok(&["leave"]);
    scene.write();
    assert_eq!(scene.webhook.within(QUIET), []);
    scene.operate(&["verify"]).ok();
}

#[test]
fn bad_tokens_and_settings_are_refused_without_being_repeated() {
    let (site, [device]) = triplicate_tests::process::Site::of();
    device.run(&["wake-token", ""]).fails(1, "empty");
    device.run(&["wake-token", &"x".repeat(4097)]).fails(1, "limit of 4096 bytes");
    device.run(&["wake-token"]).fails(2, "required");
    // This relay has no webhook.
    device.ok(&["wake-token", &"x".repeat(4096)]);
    device.sync();

    for (url, secret, cause) in [
        ("ftp://127.0.0.1/hunter2", SECRET, "must be https"),
        ("http://127.0.0.1/", "hunter2!", "at least 24 bytes"),
        ("http://127.0.0.1/", "hunter2A", "at least 24 bytes"),
    ] {
        let mut command = RelayProcess::stopped(&site.folder().join("other")).serve_command();
        command.args(["--wake-webhook", url, "--wake-secret", secret]);
        assert!(!Running::start(command).finish().fails(1, cause).stderr.contains("hunter2"));
    }
}
