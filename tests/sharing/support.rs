//! A relay whose disk the test can reach, and what a device's own file gives away.

use std::fmt::Debug;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rusqlite::Connection;
use tempfile::TempDir;
use triplicate::{DeviceId, Error, Member, RefusalReason, Result, Role, Space, SpaceId, Store};
use triplicate_protocol::batch::{Batch, Header};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::link::{Invite, RelayLink};
use triplicate_protocol::membership::{Entry, Roster};
use triplicate_protocol::wire::{Cursor, Login, Open, Reply, Request, SpaceReply, SpaceRequest};
use triplicate_relay::{Config, Operator, PostgresConfig, Relay};
use triplicate_tests::{Fleet, PATIENCE, simulation};

pub fn try_sync(space: &Space) -> Result<()> {
    space.sync(PATIENCE).wait()
}

pub fn write(space: &Space, id: &str) {
    space.put("notes", id, &serde_json::json!({"title": format!("The note {id}")})).unwrap();
}

pub fn notes(space: &Space) -> Vec<String> {
    space.query("select id from notes order by id", ()).unwrap().parse().unwrap()
}

pub fn id(space: &Space) -> DeviceId {
    space.store().device()
}

/// `device` as `viewer` lists it, be it a member or a former one.
pub fn member(viewer: &Space, device: DeviceId) -> Member {
    let everyone = [viewer.members().unwrap(), viewer.former_members().unwrap()].concat();
    everyone.into_iter().find(|member| member.device == device).unwrap()
}

/// The reasons for which batches are refused or set aside.
pub fn held(space: &Space) -> Vec<String> {
    space.query("select state || ' ' || reason from triplicate_held_batches", ()).unwrap().parse().unwrap()
}

/// A new device that has not synced yet.
pub fn guest(invite: &str) -> Space {
    Fleet::options().in_memory().unwrap().join(invite).unwrap()
}

pub fn rng() -> StdRng {
    StdRng::seed_from_u64(0)
}

#[track_caller]
pub fn assert_refused(space: &Space, expected: RefusalReason, words: &str) {
    match try_sync(space) {
        Err(Error::Refused { reason, detail, .. }) if reason == expected && detail.contains(words) => {}
        other => panic!("expected {expected:?} with {words:?}, and got {other:?}"),
    }
}

#[track_caller]
pub fn assert_not_allowed(outcome: Result<impl Debug>, words: &str) {
    assert!(matches!(&outcome, Err(Error::NotAllowed(detail)) if detail.contains(words)), "{outcome:?}");
}

/// A relay that can be restored on its port, and a folder for its devices.
pub struct Host {
    pub relay: Relay,
    config: Config,
    folder: TempDir,
}

impl Host {
    pub fn start() -> Self {
        Self::on(None)
    }

    /// [`Host::batches`] and restoring need the embedded store, which is `None`.
    pub fn on(postgres: Option<PostgresConfig>) -> Self {
        // Below the range that the system hands out, so that nothing takes the port during a restart.
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let port = || 30_000 + ((std::process::id() * 64 + NEXT.fetch_add(1, Relaxed)) % 2_700) as u16;
        let address = std::iter::repeat_with(port).find_map(|port| TcpListener::bind(("127.0.0.1", port)).ok());
        let (address, folder) = (address.unwrap().local_addr().unwrap(), TempDir::new().unwrap());
        let mut config = Config::new(folder.path().join("relay"), address);
        config.postgres = postgres;
        Self { relay: Relay::start(config.clone()).unwrap(), config, folder }
    }

    /// A new space's admin, and a member with each of `roles`. All have synced, and are paused.
    pub fn space<const N: usize>(&self, roles: [Role; N]) -> (Space, [Space; N]) {
        let admin = self.store().create_space(Some(&self.relay.link())).unwrap();
        let members = roles.map(|role| self.join(&admin, &admin.invite(role).unwrap()));
        triplicate_tests::sync(&members.iter().chain([&admin]).collect::<Vec<_>>());
        (admin, members)
    }

    pub fn join(&self, admin: &Space, invite: &str) -> Space {
        let space = self.store().join(invite).unwrap();
        triplicate_tests::sync(&[admin, &space]);
        space
    }

    pub fn store(&self) -> Store {
        let (_, path) = tempfile::NamedTempFile::new_in(&self.folder).unwrap().keep().unwrap();
        Fleet::options().open(path).unwrap()
    }

    /// A copy of the device's file as it is now.
    pub fn copy_of(&self, space: &Space) -> PathBuf {
        let path = tempfile::tempdir_in(&self.folder).unwrap().keep().join("copy.db");
        space.store().back_up(&path).unwrap();
        path
    }

    pub fn data(&self) -> &Path {
        &self.config.data_dir
    }

    pub fn database(&self) -> Connection {
        Connection::open(self.data().join("relay.sqlite")).unwrap()
    }

    /// Of every space, oldest first.
    pub fn batches(&self) -> Vec<Batch> {
        let bodies = blobs(&self.database(), "select body from batches order by position");
        bodies.into_iter().map(|body| Batch::parse(body).unwrap()).collect()
    }

    pub fn entries(&self) -> Vec<Entry> {
        let bodies = blobs(&self.database(), "select body from entries order by number");
        bodies.into_iter().map(|body| Entry::parse(body).unwrap()).collect()
    }

    pub fn roster(&self, space: SpaceId) -> Roster {
        let database = self.database();
        let mut select = database.prepare("select body from entries where space = ? order by number").unwrap();
        let bodies = select.query_map([space.0], |row| row.get(0)).unwrap();
        Roster::new(space).with(bodies.map(|body| Entry::parse(body.unwrap()).unwrap())).unwrap()
    }

    /// Opens `space` as `device`, with entries that this library would not write.
    pub fn upload(&self, device: &Identity, space: SpaceId, entries: &[Entry]) {
        let RelayLink { address, token } = self.relay.link().parse().unwrap();
        let (entries, start) = (entries.iter().map(|entry| entry.bytes().to_vec().into()).collect(), Cursor::default());
        let open = Open { heads: vec![], entries, token, ticket: None, received: start, acknowledged: start };
        let talk = async {
            let mut connection = triplicate_transport::connect(&address).await.unwrap();
            let mut requests = vec![Request::Hello { oldest: 1, newest: 1 }];
            loop {
                for request in requests.drain(..) {
                    connection.sender.send(codec::encode(&request)).await.unwrap();
                }
                match Reply::decode(&connection.receiver.recv().await.unwrap()).unwrap() {
                    Reply::Welcome { challenge, .. } => requests.extend([
                        Request::Authenticate(Login::new(device, &address, &challenge)),
                        Request::Space(space, SpaceRequest::Open(open.clone())),
                    ]),
                    Reply::Space(_, SpaceReply::Roster { .. }) => {}
                    Reply::Space(_, SpaceReply::Opened { .. }) => return,
                    other => panic!("{other:?}"),
                }
            }
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async { tokio::time::timeout(PATIENCE, talk).await }).unwrap();
    }

    /// The keys on the relay's disk that the secret of a device or an invite unwraps.
    pub fn keys_for(&self, secret: &Secret) -> Vec<Secret> {
        let (identity, entries) = (Identity::new(secret), self.entries());
        let openers: Vec<Identity> = entries
            .iter()
            .filter_map(|entry| entry.opener(&identity))
            .chain([identity.as_paired(), identity.clone()])
            .collect();
        let spaces = Vec::from_iter(entries.iter().filter(|entry| entry.parents().is_empty()).map(Entry::space));
        let tries = || openers.iter().flat_map(|opener| spaces.iter().map(move |space| (opener, *space)));
        let envelopes = entries.iter().flat_map(Entry::envelopes);
        envelopes
            .flat_map(|(_, envelope)| tries().flat_map(|(opener, space)| envelope.open(opener, space)))
            .flatten()
            .collect()
    }

    /// Runs `work`, then restores the relay to before it.
    pub fn losing<T>(&mut self, work: impl FnOnce(&Self) -> T) -> T {
        let backup = tempfile::tempdir_in(&self.folder).unwrap().keep().join("backup");
        Operator::open(self.data(), None).unwrap().back_up(&backup).unwrap();
        let value = work(self);
        self.relay.stop();
        self.config.data_dir = backup;
        self.relay = Relay::start(self.config.clone()).unwrap();
        value
    }
}

fn blobs(database: &Connection, sql: &str) -> Vec<Vec<u8>> {
    database.prepare(sql).unwrap().query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}

pub fn secret_of(store: &Store) -> Secret {
    let secret = simulation::database(store, |file| blobs(file, "select secret from triplicate__device").remove(0));
    Secret::from_bytes(secret.unwrap().try_into().unwrap())
}

/// What the owner of a device has, who is not bound by this library's checks.
pub struct Insider {
    pub secret: Secret,
    pub identity: Identity,
    pub roster: Roster,
    pub keys: Vec<Secret>,
}

impl Insider {
    pub fn of(host: &Host, space: &Space, invites: &[&str]) -> Self {
        let secret = secret_of(space.store());
        let invites = invites.iter().map(|invite| invite.parse::<Invite>().unwrap().secret);
        let keys = invites.chain([secret.clone()]).flat_map(|secret| host.keys_for(&secret)).collect();
        let roster = host.roster(space.id());
        Self { identity: Identity::new(&secret), secret, roster, keys }
    }

    pub fn open(&self, batch: &Batch) -> Option<Vec<u8>> {
        self.keys.iter().find_map(|key| batch.open(key).ok())
    }

    /// The operations of `batch`, signed by `author` instead.
    pub fn reseal(&self, batch: &Batch, author: &Identity) -> Batch {
        let header = Header { author: author.device(), epoch: self.keys[0].epoch(), ..batch.header().clone() };
        Batch::seal(&header, &self.open(batch).unwrap(), &self.keys[0], author, &mut rng()).unwrap()
    }
}
