//! A database that neither answers nor hangs up.

use std::net::{SocketAddr, TcpListener};
use std::process::Command;

use serde_bytes::ByteBuf;
use tempfile::{TempDir, tempdir};
use triplicate_protocol::batch::Batch;
use triplicate_protocol::codec;
use triplicate_protocol::ids::{SpaceId, to_hex};
use triplicate_protocol::link::RelayLink;
use triplicate_protocol::wire::{Login, NEWEST_VERSION, Offer, Reason, Reply, Request, SpaceReply, SpaceRequest};
use triplicate_tests::process::Running;

use super::list_spaces;
use crate::support::{
    Client, Cluster, Proxy, RelayProcess, TestSpace, any_port, empty_open, free_port, http_get, wait_until,
};

const TIMEOUT: &str = "TRIPLICATE_POSTGRES_TIMEOUT_SECONDS";
/// Short, yet more than a busy machine needs for a statement.
const SECONDS: &str = "4";

struct Node {
    process: RelayProcess,
    link: RelayLink,
    admin: SocketAddr,
    _data: TempDir,
}

fn url(ports: &[u16]) -> String {
    let hosts: Vec<String> = ports.iter().map(|port| format!("127.0.0.1:{port}")).collect();
    format!("postgres://relay@{}/postgres", hosts.join(","))
}

fn push(batch: &Batch) -> SpaceRequest {
    SpaceRequest::Push(vec![Offer { batch: ByteBuf::from(batch.bytes()), refill: false }])
}

/// Holds an advisory lock until it is dropped.
fn hold_lock(cluster: &Cluster, key: i64) -> Running {
    hold(cluster, &format!("SELECT 1 FROM pg_advisory_lock({key})"))
}

/// Keeps the locks of a query that gives one row.
fn hold(cluster: &Cluster, query: &str) -> Running {
    let mut psql = cluster.command("psql");
    psql.args(["-XAtq", "-d", &cluster.url("postgres")]);
    let mut holder = Running::start(psql);
    holder.send(format!("BEGIN; {query};\n"));
    holder.until(|_| true);
    holder
}

impl Node {
    fn start(ports: &[u16], adjust: impl FnOnce(&mut Command) -> &mut Command) -> Self {
        let (data, admin) = (tempdir().unwrap(), SocketAddr::from(([127, 0, 0, 1], free_port())));
        let args = ["--postgres", &url(ports), "--admin-listen", &admin.to_string()];
        let process = RelayProcess::serve(data.path(), any_port(), |it| adjust(it.args(args).env(TIMEOUT, SECONDS)));
        Self { link: process.link(), process, admin, _data: data }
    }

    fn is_ready(&self) -> bool {
        http_get(self.admin, "/readyz").0.contains("200")
    }

    /// Offers a batch as a device does, on one new connection after another, until it is acknowledged.
    fn deliver(&self, space: &TestSpace, batch: &Batch) {
        wait_until("the batch is acknowledged", || {
            let mut client = Client::dial(&self.link.address).unwrap();
            let send = |client: &mut Client, request: Request| client.send_frame(codec::encode(&request)).is_ok();
            send(&mut client, Request::Hello { oldest: 1, newest: NEWEST_VERSION });
            let Ok(Reply::Welcome { challenge, .. }) = client.next() else { return false };
            send(&mut client, Request::Authenticate(Login::new(&space.admin, &self.link.address, &challenge)));
            send(&mut client, Request::Space(space.id, SpaceRequest::Open(empty_open())));
            send(&mut client, Request::Space(space.id, push(batch)));
            loop {
                match client.next() {
                    Ok(Reply::Space(_, SpaceReply::Roster { .. } | SpaceReply::Opened { .. })) => {}
                    Ok(Reply::Space(_, SpaceReply::Pushed { outcomes, .. })) => return outcomes[0].is_ok(),
                    _ => return false,
                }
            }
        });
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_outlives_silence_on_every_connection() {
    let (cluster, spaces) = (Cluster::start(), [(); 6].map(|()| TestSpace::new()));
    let proxy = Proxy::to(cluster.port);
    let node = Node::start(&[proxy.port], |command| command.args(["--postgres-connections", "3"]));
    let mut clients = spaces.each_ref().map(|space| Client::create(&node.link, space));
    assert!(node.is_ready());

    proxy.go_silent();
    let batches = spaces.each_ref().map(|space| space.batch(&space.admin));
    clients.iter_mut().zip(&batches).for_each(|(client, batch)| client.ask(push(batch)));
    assert!(!node.is_ready() && http_get(node.admin, "/healthz").0.contains("200"));
    for client in &mut clients {
        if let Ok(Reply::Space(_, SpaceReply::Pushed { outcomes, .. })) = client.next() {
            assert_eq!(outcomes[0].as_ref().unwrap_err().reason, Reason::Unavailable);
        }
    }

    proxy.recover();
    wait_until("it is ready", || node.is_ready());
    spaces.iter().zip(&batches).for_each(|(space, batch)| node.deliver(space, batch));
    assert_eq!(cluster.sql("SELECT count(*) FROM triplicate.batches"), "6");
    wait_until("it has closed the silent connections", || proxy.stranded() == 0);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_write_whose_outcome_is_unknown_gets_no_answer_and_is_stored_once() {
    let (cluster, space) = (Cluster::start(), TestSpace::new());
    let proxy = Proxy::to(cluster.port);
    let node = Node::start(&[proxy.port], |command| command);
    let mut client = Client::create(&node.link, &space);
    let stored = || cluster.sql("SELECT count(*) FROM triplicate.batches").parse::<usize>().unwrap();

    // A lone statement commits, a transaction commits, and a transaction is left open with the space's lock.
    let cases = [("INSERT 0 1", false, 1), ("INSERT 0 1", true, 1), ("BEGIN", true, 0)];
    for (before, (reply, is_conditional, committed)) in cases.into_iter().enumerate() {
        let head = client.head();
        let batch = if is_conditional { space.conditional(&space.admin, 1, head) } else { space.batch(&space.admin) };
        proxy.lose_reply(reply);
        client.ask(push(&batch));
        assert_eq!(client.goodbye().reason, Reason::Unavailable);
        assert_eq!(stored(), before + committed, "{reply}");
        node.deliver(&space, &batch);
        assert_eq!(stored(), before + 1, "{reply}");
        client = Client::member(&node.link, &space.admin, &space);
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_locked_space_refuses_its_writers_and_drops_nobody() {
    let (cluster, locked, free) = (Cluster::start(), TestSpace::new(), TestSpace::new());
    let node = Node::start(&[cluster.port], |command| command);
    let (mut first, mut bystander) = (Client::create(&node.link, &locked), Client::create(&node.link, &free));
    // One after another, their deadlines would add up to more than a test waits.
    let mut writers: Vec<_> = (0..60).map(|_| Client::member(&node.link, &locked.admin, &locked)).collect();
    let holder = hold_lock(&cluster, u128::from_be_bytes(locked.id.0) as i64);

    let started = std::time::Instant::now();
    writers.iter_mut().for_each(|writer| writer.ask(push(&locked.batch(&locked.admin))));
    for writer in &mut writers {
        let SpaceReply::Pushed { outcomes, .. } = writer.reply() else { panic!("no answer to the push") };
        assert_eq!(outcomes[0].as_ref().unwrap_err().reason, Reason::Unavailable);
        assert!(started.elapsed() < crate::support::PATIENCE);
    }
    bystander.push(&free.batch(&free.admin)).unwrap();
    drop(holder);
    wait_until("the space takes writes", || first.push(&locked.batch(&locked.admin)).is_ok());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn spaces_that_wait_for_locks_on_every_connection_hold_up_no_other() {
    let (cluster, locked, free) = (Cluster::start(), [(); 4].map(|()| TestSpace::new()), TestSpace::new());
    // Two of the five are for writers. They wait for longer than a test does, so the bystander cannot just outlast them.
    let node = Node::start(&[cluster.port], |it| it.args(["--postgres-connections", "5"]).env(TIMEOUT, "1000"));
    let mut writers = locked.each_ref().map(|space| Client::create(&node.link, space));
    let mut bystander = Client::create(&node.link, &free);
    let of_row = |id| hold(&cluster, &format!("SELECT 1 FROM triplicate.spaces WHERE space = '\\x{id}' FOR UPDATE"));
    let of_space = |id: SpaceId| hold_lock(&cluster, u128::from_be_bytes(id.0) as i64);
    let holders = [
        of_row(to_hex(&locked[0].id.0)),
        of_space(locked[1].id),
        of_row(to_hex(&locked[2].id.0)),
        of_space(locked[3].id),
    ];

    writers.iter_mut().zip(&locked).for_each(|(writer, space)| writer.ask(push(&space.batch(&space.admin))));
    wait_until("both connections wait", || cluster.sql("SELECT count(*) FROM pg_locks WHERE NOT granted") == "2");
    assert!((1..=20).all(|position| bystander.push(&free.batch(&free.admin)).unwrap().position == position));
    drop(holders);
    for writer in &mut writers {
        assert!(
            matches!(writer.reply(), SpaceReply::Pushed { outcomes, head } if outcomes == [Ok(())] && head.position == 1)
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn commands_and_migrations_give_up() {
    let cluster = Cluster::start();
    let proxy = Proxy::to(cluster.port);
    let list = || list_spaces(&url(&[proxy.port]), &[(TIMEOUT, SECONDS)]);
    let migrating = hold_lock(&cluster, 0x5472_526c);
    list().fails(1, "statement timeout");
    drop(migrating);
    for reply in ["CREATE INDEX", "SELECT 0"] {
        proxy.lose_reply(reply);
        list().fails(1, "does not answer");
        wait_until("the command works again", || list().code == Some(0));
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn stopping_does_not_wait_for_a_silent_database() {
    let (cluster, space) = (Cluster::start(), TestSpace::new());
    let proxy = Proxy::to(cluster.port);
    let mut node = Node::start(&[proxy.port], |command| command.env(TIMEOUT, "3600").args(["--drain-seconds", "1"]));
    let mut client = Client::create(&node.link, &space);
    proxy.lose_reply("INSERT 0 1");
    client.ask(push(&space.batch(&space.admin)));
    wait_until("the write is stuck", || proxy.stranded() == 1);

    assert!(Command::new("sh").args(["-c", &format!("kill {}", node.process.child.id())]).status().unwrap().success());
    wait_until("it has stopped", || node.process.child.try_wait().unwrap().is_some_and(|status| status.success()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn hosts_that_hang_at_any_step_of_a_login_are_passed_over() {
    let (cluster, mute) = (Cluster::start(), TcpListener::bind(any_port()).unwrap());
    let [logging_in, asked_if_writable, setting_up] = ["server_version", "SHOW", "set_config"].map(|reply| {
        let proxy = Proxy::to(cluster.port);
        proxy.lose_reply(reply);
        proxy
    });
    let ports = [mute.local_addr().unwrap().port(), logging_in.port, asked_if_writable.port, setting_up.port];
    let node = Node::start(&[&ports[..], &[cluster.port]].concat(), |command| command.env("PGCONNECT_TIMEOUT", "3"));
    let space = TestSpace::new();
    Client::create(&node.link, &space).push(&space.batch(&space.admin)).unwrap();
    assert!(node.is_ready());
    let attempts = [logging_in, asked_if_writable, setting_up].map(|proxy| proxy.accepted());
    assert_eq!(attempts, [1; 3], "later connections go straight to the host that worked");

    let url = url(&[ports[0], ports[0]]) + "?connect_timeout=1";
    list_spaces(&url, &[])
        .fails(1, "host 1: PostgreSQL does not answer")
        .fails(1, "host 2: PostgreSQL does not answer");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_fails_over_from_a_primary_that_hangs() {
    let (primary, space) = (Cluster::start(), TestSpace::new());
    let (standby, proxy) = (primary.standby(), Proxy::to(primary.port));
    let node = Node::start(&[proxy.port, standby.port], |command| command);
    let mut client = Client::create(&node.link, &space);
    standby.stop_following(&primary);

    proxy.go_silent();
    standby.promote();
    assert_eq!(client.goodbye().reason, Reason::Unavailable);
    node.deliver(&space, &space.batch(&space.admin));
    assert_eq!(standby.sql("SELECT count(*) FROM triplicate.batches"), "1");
}
