//! A real S3 server, on loopback.

use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::json;
use tempfile::TempDir;
use triplicate_protocol::attachment::Sealer;
use triplicate_protocol::ids::SpaceId;
use triplicate_relay::storage::pieces;
use triplicate_relay::{DataDir, S3Config};

use crate::{free_port, wait_until};

const ACCESS_KEY: &str = "relay-in-tests";
const SECRET_KEY: &str = "only-for-this-server";
const PORTS: [&str; 4] = ["s3", "master", "volume", "filer"];

/// SeaweedFS. Dropping it kills it.
pub struct Seaweed {
    child: Child,
    /// For HTTP and for gRPC.
    ports: [[u16; 2]; PORTS.len()],
    prefixes: AtomicU32,
    folder: TempDir,
}

impl Seaweed {
    /// Returns once its bucket takes writes.
    pub fn start() -> Self {
        let (folder, ports) = (TempDir::new().unwrap(), PORTS.map(|_| [free_port(), free_port()]));
        let credentials = json!([{"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}]);
        let actions = ["Admin", "Read", "Write", "List"];
        let identities = json!({"identities": [{"name": "relay", "credentials": credentials, "actions": actions}]});
        std::fs::write(folder.path().join("s3.json"), identities.to_string()).unwrap();

        let mut command = weed(&folder);
        command.args(["server", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"]);
        command.args(["-master.volumeSizeLimitMB=1024", "-volume.max=32", "-volume.minFreeSpace=0"]);
        command.args(["-s3", "-s3.config=s3.json", "-s3.port.iceberg=0"]);
        command.args(["-s3.localSocket=s3.sock", "-filer.localSocket=filer.sock"]);
        for (name, [http, grpc]) in PORTS.iter().zip(ports) {
            command.args([format!("-{name}.port={http}"), format!("-{name}.port.grpc={grpc}")]);
        }
        let server = Self { child: command.spawn().unwrap(), ports, prefixes: AtomicU32::new(0), folder };

        wait_until("SeaweedFS listens", || std::net::TcpStream::connect(("127.0.0.1", ports[0][0])).is_ok());
        let (data, rng) = (DataDir::create(server.folder.path().join("probe")).unwrap(), &mut StdRng::seed_from_u64(0));
        let mut sealer = Sealer::new(rng);
        let (piece, id) = (sealer.seal(b"probe", rng).unwrap(), sealer.finish().0.id());
        wait_until("the bucket takes writes", || {
            // Its shell reports success even if the server was not yet ready to do it.
            server.create_bucket();
            let store = pieces::open(&data, Some(&server.new_prefix()));
            store.is_ok_and(|it| it.put(SpaceId([1; 16]), id, 1, piece.clone()).is_ok())
        });
        server
    }

    fn create_bucket(&self) {
        let ([http, grpc], script) = (self.ports[1], self.folder.path().join("script"));
        std::fs::write(&script, "s3.bucket.create -name attachments\n").unwrap();
        let mut shell = weed(&self.folder);
        shell.args(["shell", &format!("-master=127.0.0.1:{http}.{grpc}")]).stdin(std::fs::File::open(script).unwrap());
        assert!(shell.status().unwrap().success());
    }

    /// An empty part of the bucket.
    pub fn new_prefix(&self) -> S3Config {
        let url = format!("s3://attachments/relay {}", self.prefixes.fetch_add(1, Relaxed));
        let mut config = S3Config::new(url, ACCESS_KEY, SECRET_KEY);
        config.endpoint = Some(format!("http://127.0.0.1:{}", self.ports[0][0]));
        config
    }
}

fn weed(folder: &TempDir) -> Command {
    let mut command = Command::new("weed");
    command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command.env("HOME", folder.path()).env("TMPDIR", folder.path()).current_dir(folder.path());
    command.stdout(Stdio::null()).stderr(Stdio::null());
    command
}

impl Drop for Seaweed {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
