//! A working copy of one fixture.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::{Path, PathBuf};
use std::time::Duration;

use flate2::Compression;
use flate2::read::{GzDecoder, GzEncoder};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tempfile::TempDir;
use triplicate::Space;
use triplicate_relay::{Config, PostgresConfig, Relay, WakeConfig};
use triplicate_tests::{Fleet, wait_until};
#[cfg(unix)]
use {triplicate_relay::Operator, triplicate_tests::cluster::Cluster};

use crate::receiver::{Receiver, SECRET};

/// The store and the invite name this port, and a device keeps its cursors only while its relay keeps its address.
const ADDRESS: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 9711));

pub const DEVICE: &str = "device.db";
const DUMP: &str = "postgres.sql";
pub const SESSION: &str = "session.txt";
pub const RELAY_DATABASE: &str = "relay/relay.sqlite";

/// A digest, and the rows of each query.
#[derive(Serialize, Deserialize)]
pub struct State {
    digest: String,
    rows: BTreeMap<String, Vec<Value>>,
}

impl State {
    pub fn of<'a>(space: &Space, queries: impl IntoIterator<Item = &'a &'a str>) -> Self {
        let rows = queries.into_iter().map(|sql| ((*sql).to_owned(), space.query(sql, ()).unwrap().to_json()));
        Self { digest: space.digest().unwrap(), rows: rows.collect() }
    }

    #[track_caller]
    pub fn assert_is_shown_by(&self, space: &Space) {
        for (sql, rows) in &self.rows {
            assert!(!rows.is_empty(), "the fixture has nothing for {sql}");
            assert_eq!(&space.query(sql, ()).unwrap().to_json(), rows, "{sql}");
        }
        assert_eq!(space.digest().unwrap(), self.digest);
    }
}

/// What the release that wrote the fixture made of it.
#[derive(Serialize, Deserialize)]
pub struct Expected {
    pub link: String,
    /// Unused.
    pub invite: String,
    /// A phrase, and an unused pairing code.
    #[serde(default)]
    pub person: Option<(String, String)>,
    /// The device's place among its changes, from before its unsent work.
    #[serde(default)]
    pub cursor: Option<String>,
    pub pending: u64,
    pub device: State,
    pub relay: State,
    /// Both together.
    pub synced: State,
}

pub struct Fixture(TempDir);

pub fn home(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("formats").join(name)
}

/// Every file under `root`, by its path from there.
fn files(root: &Path) -> Vec<PathBuf> {
    let within = |entry: std::fs::DirEntry| match entry.path().is_dir() {
        true => Vec::from_iter(files(&entry.path()).iter().map(|file| Path::new(&entry.file_name()).join(file))),
        false => vec![entry.file_name().into()],
    };
    std::fs::read_dir(root).unwrap().map(Result::unwrap).flat_map(within).collect()
}

fn write(path: PathBuf, mut content: impl Read) {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    std::io::copy(&mut content, &mut File::create(path).unwrap()).unwrap();
}

impl Fixture {
    pub fn empty() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn load(name: &str) -> (Self, Expected) {
        let fixture = Self::empty();
        for file in files(&home(name)).iter().filter(|file| file.extension().is_some_and(|it| it == "gz")) {
            write(fixture.path(file.with_extension("")), GzDecoder::new(File::open(home(name).join(file)).unwrap()));
        }
        (fixture, serde_json::from_reader(File::open(home(name).join("expected.json")).unwrap()).unwrap())
    }

    pub fn save(&self, name: &str, expected: &Expected) {
        std::fs::create_dir(home(name)).expect("a fixture is written only once");
        for file in files(self.0.path()).into_iter().filter(|file| !file.ends_with("device.db-bell")) {
            let packed = GzEncoder::new(File::open(self.path(&file)).unwrap(), Compression::best());
            write(home(name).join(file).with_added_extension("gz"), packed);
        }
        std::fs::write(home(name).join("expected.json"), serde_json::to_string_pretty(expected).unwrap() + "\n")
            .unwrap();
    }

    pub fn copy(&self) -> Self {
        let copy = Self::empty();
        files(self.0.path()).iter().for_each(|file| write(copy.path(file), File::open(self.path(file)).unwrap()));
        copy
    }

    pub fn path(&self, file: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(file)
    }

    pub fn device(&self) -> Space {
        Fleet::options().create(false).open(self.path(DEVICE)).unwrap().spaces().unwrap().remove(0)
    }

    /// Writes what its relay stores as a dump from PostgreSQL too.
    #[cfg(unix)]
    pub fn dump_postgres(&self) {
        let (cluster, data) = (Cluster::start(), self.path("relay"));
        let [embedded, postgres] = [None, Some(&cluster.database())].map(|it| Operator::open(&data, it).unwrap());
        embedded.spaces().unwrap().into_iter().for_each(|space| _ = embedded.copy_into(&postgres, space).unwrap());
        let dump = cluster.run("pg_dump", &["--inserts", "--no-owner", "-d", &cluster.url("postgres")]);
        // Lines that start with a backslash are for psql alone.
        let statements = dump.lines().filter(|line| !line.is_empty() && !line.starts_with(['\\', '-']));
        std::fs::write(self.path(DUMP), statements.flat_map(|line| [line, "\n"]).collect::<String>()).unwrap();
    }

    /// A server with that dump, in place of the embedded database.
    #[cfg(unix)]
    pub fn move_to_postgres(&self) -> Cluster {
        let cluster = Cluster::start();
        cluster.sql(&std::fs::read_to_string(self.path(DUMP)).unwrap());
        std::fs::remove_file(self.path(RELAY_DATABASE)).unwrap();
        cluster
    }

    pub fn relay(&self, postgres: Option<PostgresConfig>) -> Relay {
        let mut config = Config::new(self.path("relay"), ADDRESS);
        config.postgres = postgres;
        Self::start(&config)
    }

    /// A relay that posts to `webhook` at once.
    pub fn waking_relay(&self, postgres: Option<PostgresConfig>, webhook: &Receiver) -> Relay {
        let (mut config, mut wake) = (Config::new(self.path("relay"), ADDRESS), WakeConfig::new(&webhook.url, SECRET));
        (wake.delay, wake.interval) = (Duration::ZERO, Duration::ZERO);
        (config.postgres, config.wake) = (postgres, Some(wake));
        Self::start(&config)
    }

    /// Waits while another test's relay has the port.
    fn start(config: &Config) -> Relay {
        let mut relay = None;
        wait_until("the fixture's relay starts", || {
            relay = Relay::start(config.clone()).inspect_err(|error| eprintln!("{error}")).ok();
            relay.is_some()
        });
        relay.unwrap()
    }
}
