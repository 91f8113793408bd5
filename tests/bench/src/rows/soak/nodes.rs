//! The two nodes, what they store in, and what they use.

use std::process::Command;

use tempfile::TempDir;
use triplicate_relay::{DataDir, LinkOptions, S3Config};
use triplicate_tests::cluster::Cluster;
use triplicate_tests::seaweed::Seaweed;

use super::balancer::Balancer;
use crate::device::status_bytes;
use crate::relay::{Relay, cpu_seconds};
use crate::{Outcome, check, program};

pub struct Nodes {
    running: [Option<Relay>; 2],
    balancer: Balancer,
    pub kills: u64,
    /// By the nodes that were killed.
    spent: Usage,
    folder: TempDir,
    cluster: Cluster,
    bucket: S3Config,
    _seaweed: Seaweed,
}

#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub relay_seconds: f64,
    pub batches: f64,
    pub postgres_seconds: f64,
    pub transactions: f64,
}

impl Usage {
    pub fn since(self, before: Self) -> Self {
        Self {
            relay_seconds: self.relay_seconds - before.relay_seconds,
            batches: self.batches - before.batches,
            postgres_seconds: self.postgres_seconds - before.postgres_seconds,
            transactions: self.transactions - before.transactions,
        }
    }

    fn with(mut self, node: &Relay) -> Outcome<Self> {
        self.relay_seconds += node.cpu_seconds()?;
        self.batches += node.metric("accepted_batches_total")? as f64;
        Ok(self)
    }
}

impl Nodes {
    pub fn start() -> Outcome<Self> {
        let seaweed = Seaweed::start();
        let mut nodes = Self {
            running: [None, None],
            balancer: Balancer::start()?,
            kills: 0,
            spent: Usage::default(),
            folder: tempfile::tempdir()?,
            cluster: Cluster::start(),
            bucket: seaweed.new_prefix(),
            _seaweed: seaweed,
        };
        nodes.restart_killed().map(|()| nodes)
    }

    pub fn link(&self) -> Outcome<String> {
        Ok(DataDir::create(self.folder.path().join("relay"))?
            .link(&self.balancer.address.to_string(), &LinkOptions::new())?)
    }

    fn name_storage(&self, command: &mut Command) {
        let S3Config { url, endpoint, access_key, secret_key, .. } = &self.bucket;
        command.args(["--postgres", &self.cluster.url("postgres"), "--s3", url]);
        command.args(["--s3-access-key", access_key, "--s3-secret-key", secret_key]);
        command.args(endpoint.iter().flat_map(|endpoint| ["--s3-endpoint", endpoint]));
    }

    pub fn kill_next(&mut self) -> Outcome {
        self.kills += 1;
        let index = self.kills as usize % 2;
        let Some(node) = self.running[index].take() else { return Ok(()) };
        self.spent = self.spent.with(&node)?;
        drop(node);
        self.tell_balancer()
    }

    fn tell_balancer(&mut self) -> Outcome {
        self.balancer.send_to(self.running.each_ref().map(|node| Some(node.as_ref()?.address)))
    }

    pub fn restart_killed(&mut self) -> Outcome {
        for index in 0..2 {
            if self.running[index].is_none() {
                let node = Relay::start_with(self.folder.path(), |command| self.name_storage(command))?;
                self.running[index] = Some(node);
            }
        }
        self.tell_balancer()
    }

    /// Afterwards the nodes have only what is stored.
    pub fn restart_both(&mut self) -> Outcome {
        self.kill_next().and_then(|()| self.kill_next()).and_then(|()| self.restart_killed())
    }

    fn each(&self, measure: impl Fn(&Relay) -> Outcome<u64>) -> Outcome<Vec<u64>> {
        self.running.iter().flatten().map(measure).collect()
    }

    fn resident_bytes(&self) -> Outcome<Vec<u64>> {
        self.each(|node| status_bytes(node.process.0.id(), "VmRSS"))
    }

    pub fn memory(&self) -> Outcome<f64> {
        Ok(self.resident_bytes()?.iter().sum::<u64>() as f64)
    }

    pub fn describe(&self) -> Outcome<String> {
        let connections = self.each(|node| node.metric("connections{transport=\"quic\"}"))?;
        let megabytes = Vec::from_iter(self.resident_bytes()?.iter().map(|bytes| bytes / 1_000_000));
        Ok(format!("{connections:?} connections in {megabytes:?} MB"))
    }

    pub fn usage(&self) -> Outcome<Usage> {
        let mut usage = self.running.iter().flatten().try_fold(self.spent, Usage::with)?;
        usage.transactions =
            self.cluster.sql("SELECT sum(xact_commit + xact_rollback) FROM pg_stat_database").parse()?;
        let server: u32 = self.cluster.sql("SELECT split_part(pg_read_file('postmaster.pid'), E'\\n', 1)").parse()?;
        let children = self.cluster.sql("SELECT pid FROM pg_stat_activity");
        // One that has just ended is counted with the server.
        let of_children: f64 = children.lines().filter_map(|pid| cpu_seconds(pid.parse().ok()?).ok()).sum();
        usage.postgres_seconds = of_children + cpu_seconds(server)?;
        Ok(usage)
    }

    pub fn database_bytes(&self) -> Outcome<u64> {
        Ok(self.cluster.sql("SELECT pg_database_size('postgres')").parse()?)
    }

    pub fn verify(&self) -> Outcome {
        let mut command = Command::new(program("triplicate-relay")?);
        self.name_storage(command.env_clear().args(["verify", "--data"]).arg(self.folder.path().join("relay")));
        check(command.status()?.success(), "what the relay stores")
    }
}
