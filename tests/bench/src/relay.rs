//! The `triplicate-relay` command, running on loopback.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use triplicate_relay::{DataDir, LinkOptions};
use triplicate_tests::{free_port, wait_until};

use crate::{Outcome, program};

/// Kills a process when dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        drop(self.0.kill().and(self.0.wait()));
    }
}

pub struct Relay {
    pub process: Running,
    pub address: SocketAddr,
    admin: SocketAddr,
    data: PathBuf,
}

impl Relay {
    /// Keeps its files under `folder`. Two with one folder and one PostgreSQL URL are nodes of one relay.
    pub fn start(folder: &Path, postgres: Option<&str>) -> Outcome<Self> {
        Self::start_with(folder, |command| _ = command.args(postgres.iter().flat_map(|url| ["--postgres", url])))
    }

    pub fn start_with(folder: &Path, add_settings: impl FnOnce(&mut Command)) -> Outcome<Self> {
        let [address, admin] = [(); 2].map(|()| SocketAddr::from(([127, 0, 0, 1], free_port())));
        let (data, mut command) = (folder.join("relay"), Command::new(program("triplicate-relay")?));
        command.env_clear().args(["serve", "--log", "warn", "--data"]).arg(&data);
        command.args(["--listen", &address.to_string(), "--admin-listen", &admin.to_string()]);
        add_settings(&mut command);
        let relay = Self { process: Running(command.spawn()?), address, admin, data };
        wait_until("the relay is up", || relay.sent_bytes().is_ok());
        Ok(relay)
    }

    pub fn link(&self) -> Outcome<String> {
        self.link_at(self.address)
    }

    pub fn link_at(&self, address: SocketAddr) -> Outcome<String> {
        Ok(DataDir::create(&self.data)?.link(&address.to_string(), &LinkOptions::new())?)
    }

    /// All its replies so far, without the transport's own headers and handshakes.
    pub fn sent_bytes(&self) -> Outcome<u64> {
        self.metric("sent_bytes_total")
    }

    pub fn metric(&self, name: &str) -> Outcome<u64> {
        let (mut stream, mut metrics) = (TcpStream::connect(self.admin)?, String::new());
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: relay\r\n\r\n")?;
        stream.read_to_string(&mut metrics)?;
        let count = metrics.lines().find_map(|line| line.strip_prefix(&format!("triplicate_{name} ")));
        Ok(count.ok_or_else(|| format!("the relay has no metric {name}"))?.parse()?)
    }

    /// The CPU time that it has used so far, in the kernel too.
    pub fn cpu_seconds(&self) -> Outcome<f64> {
        cpu_seconds(self.process.0.id())
    }

    /// What `work` returns, and how many bytes the relay sent meanwhile.
    pub fn counting<T>(&self, work: impl FnOnce() -> Outcome<T>) -> Outcome<(T, u64)> {
        let before = self.sent_bytes()?;
        Ok((work()?, self.sent_bytes()? - before))
    }
}

/// A process's CPU time, with that of the children that it has waited for.
pub fn cpu_seconds(pid: u32) -> Outcome<f64> {
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat"))?;
    let (_, after_name) = stat.rsplit_once(") ").ok_or("a process has no name")?;
    let ticks = after_name.split(' ').skip(11).take(4).map(str::parse::<f64>).sum::<Result<f64, _>>()?;
    Ok(ticks / TICKS_PER_SECOND)
}
