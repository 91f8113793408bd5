//! A relay's settings.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use triplicate_protocol::limits::{ATTACHMENT_BYTES, SEALED_BATCH_BYTES};
use triplicate_transport::server::Certificate;

use crate::RelayError;

/// How to run a relay. Start from [`Config::new`] and set the fields that you need.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// Holds the certificate, the token, the secret behind tickets, the embedded database, and attachments.
    pub data_dir: PathBuf,
    /// For both UDP and TCP. Port 0 picks a free one.
    pub listen: SocketAddr,
    /// Keeps the spaces in PostgreSQL, in place of the embedded database. Needs the `postgres` feature.
    pub postgres: Option<PostgresConfig>,
    /// Keeps attachments in a bucket, in place of the data folder. Needs the `s3` feature.
    pub s3: Option<S3Config>,
    /// Admits new spaces by a JWT, in place of the link's token. Needs the `jwt` feature.
    pub jwt: Option<JwtConfig>,
    /// Posts to a webhook when work waits for a device. Needs the `wake` feature.
    pub wake: Option<WakeConfig>,
    /// The operator's own certificate, in place of the self-signed one. It is read again when its files change.
    pub certificate: Option<CertificateFiles>,
    /// Names under which a TLS-terminating proxy serves this relay.
    pub public_hosts: Vec<String>,
    /// Where to serve health, readiness and metrics over plain HTTP. Keep it private.
    pub admin_listen: Option<SocketAddr>,
    /// How long stopping waits for requests that are under way.
    pub drain_timeout: Duration,
    /// Quotas and limits.
    pub limits: Limits,
}

impl Config {
    /// The defaults.
    pub fn new(data_dir: impl Into<PathBuf>, listen: SocketAddr) -> Self {
        Self {
            data_dir: data_dir.into(),
            listen,
            postgres: None,
            s3: None,
            jwt: None,
            wake: None,
            certificate: None,
            public_hosts: Vec::new(),
            admin_listen: None,
            drain_timeout: Duration::from_secs(5),
            limits: Limits::default(),
        }
    }
}

/// A PostgreSQL database. Nodes with the same one, and the same files in their data folders, are one relay.
#[derive(Clone)]
#[non_exhaustive]
pub struct PostgresConfig {
    /// `postgres://USER:PASSWORD@HOST:PORT/DATABASE`, read as libpq reads it: variables such as `PGSSLMODE` fill in
    /// what it leaves out. Never printed.
    pub url: String,
    /// The most connections that this node opens; at least 3 are used.
    pub connections: usize,
    /// How long a statement may run, from a second to a day. A database that is silent for longer counts as lost.
    pub timeout: Duration,
}

impl PostgresConfig {
    /// The defaults.
    pub fn new(url: impl Into<String>) -> Self {
        Self { url: url.into(), connections: 25, timeout: Duration::from_secs(15) }
    }
}

impl std::fmt::Debug for PostgresConfig {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PostgresConfig")
            .field("connections", &self.connections)
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}

/// A bucket in an S3-compatible store. Each relay needs a bucket or a prefix of its own, which its nodes share.
#[derive(Clone)]
#[non_exhaustive]
pub struct S3Config {
    /// `s3://BUCKET` or `s3://BUCKET/PREFIX`.
    pub url: String,
    /// The store's URL, unless it is Amazon's.
    pub endpoint: Option<String>,
    /// The bucket's region.
    pub region: String,
    /// The id of the key that signs requests.
    pub access_key: String,
    /// Its secret. Never printed.
    pub secret_key: String,
}

impl S3Config {
    /// A bucket in Amazon's `us-east-1`.
    pub fn new(url: impl Into<String>, access_key: impl Into<String>, secret_key: impl Into<String>) -> Self {
        let (access_key, secret_key) = (access_key.into(), secret_key.into());
        Self { url: url.into(), endpoint: None, region: "us-east-1".into(), access_key, secret_key }
    }
}

impl std::fmt::Debug for S3Config {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("S3Config").field("url", &self.url).field("region", &self.region).finish_non_exhaustive()
    }
}

/// Which JWTs admit new spaces.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct JwtConfig {
    /// The path or URL of the issuer's public keys.
    pub jwks: String,
    /// What `iss` must be.
    pub issuer: String,
    /// What `aud` must be or include.
    pub audience: String,
    /// Whether the link's token is accepted as well.
    pub allow_link_token: bool,
}

impl JwtConfig {
    /// Accepts only JWTs.
    pub fn new(jwks: impl Into<String>, issuer: impl Into<String>, audience: impl Into<String>) -> Self {
        Self { jwks: jwks.into(), issuer: issuer.into(), audience: audience.into(), allow_link_token: false }
    }
}

/// The webhook to which the relay posts a device's token when others' work waits for it. Give every node the same.
#[derive(Clone)]
#[non_exhaustive]
pub struct WakeConfig {
    /// `https`, or `http` on this machine. Never printed.
    pub url: String,
    /// What signs the posts: at least 24 random bytes in base64, after an optional `whsec_`. Never printed.
    pub secret: String,
    /// How long a device has to fetch work by itself.
    pub delay: Duration,
    /// The least time between two posts about one device.
    pub interval: Duration,
}

impl WakeConfig {
    /// The defaults.
    pub fn new(url: impl Into<String>, secret: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            secret: secret.into(),
            delay: Duration::from_secs(5),
            interval: Duration::from_secs(30),
        }
    }
}

impl std::fmt::Debug for WakeConfig {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("WakeConfig")
            .field("delay", &self.delay)
            .field("interval", &self.interval)
            .finish_non_exhaustive()
    }
}

/// Two PEM files.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CertificateFiles {
    /// The chain, leaf first.
    pub chain: PathBuf,
    /// The leaf's private key.
    pub key: PathBuf,
}

impl CertificateFiles {
    /// Names the files.
    pub fn new(chain: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { chain: chain.into(), key: key.into() }
    }

    pub(crate) fn load(&self) -> Result<Certificate, RelayError> {
        let read = |path: &PathBuf| std::fs::read(path).map_err(RelayError::file(path));
        Certificate::from_pem(&read(&self.chain)?, &read(&self.key)?).map_err(|it| RelayError::content(&self.chain, it))
    }
}

/// What a relay refuses. `None` means no limit.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Limits {
    /// The largest sealed batch. The protocol's own limit applies as well.
    pub batch_bytes: usize,
    /// The total size of a space's batches.
    pub space_bytes: Option<u64>,
    /// The largest attachment. The protocol's own limit applies as well.
    pub attachment_bytes: u64,
    /// The total size of a space's attachments. `None` gives them an allowance of their own as large as `space_bytes`.
    pub space_attachment_bytes: Option<u64>,
    /// The spaces created with one token, or by one JWT subject.
    pub spaces_per_owner: Option<u64>,
    /// A space's membership entries. Removals may go up to twice as far.
    pub entries_per_space: usize,
    /// Their total size, likewise.
    pub membership_bytes: u64,
    /// The spaces that one connection has open.
    pub spaces_per_connection: usize,
    /// The batches and amendments that one connection sends, and its changes to the list of attachments.
    pub writes_per_second: Option<u32>,
    /// The connections to this node.
    pub connections: usize,
    /// Those from one IPv4 address or IPv6 /64.
    pub connections_per_address: Option<usize>,
    /// The memory for messages that are on their way or not yet handled. Past it, the oldest one's connection is dropped.
    pub buffer_bytes: usize,
    /// How long a connection may take to log in, and how long a message may stall.
    pub stall_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            batch_bytes: SEALED_BATCH_BYTES,
            space_bytes: None,
            attachment_bytes: ATTACHMENT_BYTES,
            space_attachment_bytes: None,
            spaces_per_owner: None,
            entries_per_space: 10_000,
            membership_bytes: 64 << 20,
            spaces_per_connection: 10_000,
            writes_per_second: None,
            connections: 20_000,
            connections_per_address: None,
            buffer_bytes: 512 << 20,
            stall_timeout: Duration::from_secs(60),
        }
    }
}
