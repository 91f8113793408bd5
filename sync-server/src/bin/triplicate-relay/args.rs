//! The command line. Every setting is also an environment variable.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{Args, Parser, Subcommand, ValueEnum};
use triplicate_relay::{
    CertificateFiles, Config, JwtConfig, Limits, Operator, PostgresConfig, RelayError, S3Config, SpaceId, WakeConfig,
};

/// The relay through which Triplicate devices sync. It stores sealed batches that it cannot read or forge.
#[derive(Parser)]
#[command(name = "triplicate-relay", version)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// The least important messages to log: off, error, warn, info, debug or trace
    #[arg(long, global = true, env = "TRIPLICATE_LOG", value_name = "LEVEL", default_value = "info")]
    pub log: tracing::level_filters::LevelFilter,
    /// How to write logs, which go to standard error
    #[arg(long, global = true, env = "TRIPLICATE_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
pub enum Command {
    /// Serve QUIC on UDP and WebSocket on TCP, until SIGTERM
    Serve(Box<Serve>),
    /// Print the link that devices create spaces with
    Link(Link),
    /// Replace the link's token; spaces that exist are not affected
    RotateToken(Data),
    /// List the spaces with their sizes, one JSON object a line
    Spaces(Database),
    /// Copy the relay, while it serves, into a new folder that `serve --data` can use
    Backup {
        #[command(flatten)]
        from: Database,
        /// The new folder
        #[arg(long, value_name = "DIR")]
        to: PathBuf,
    },
    /// Check every hash, signature and total; list the problems and exit with 1 if there are any
    Verify(Database),
    /// Delete a space for good; its devices keep their copies but cannot bring it back here
    Delete {
        #[command(flatten)]
        from: Database,
        /// The space's id
        space: SpaceId,
    },
    /// Copy the embedded database into PostgreSQL; safe to run again
    #[command(mut_arg("postgres", |arg| arg.required(true)))]
    MoveToPostgres(Database),
    /// Copy the data folder's attachments into a bucket; safe to run again
    #[command(mut_arg("s3", |arg| arg.required(true)))]
    MoveToS3(Database),
}

#[derive(Args)]
pub struct Database {
    #[command(flatten)]
    pub data: Data,
    /// Use this PostgreSQL database rather than the embedded one
    #[arg(long, env = "TRIPLICATE_POSTGRES", value_name = "URL", hide_env_values = true)]
    postgres: Option<String>,
    /// How long a statement may run in PostgreSQL; one that is silent for longer counts as lost
    #[arg(long, env = "TRIPLICATE_POSTGRES_TIMEOUT_SECONDS", value_name = "SECONDS")]
    #[arg(default_value_t = PostgresConfig::new("").timeout.as_secs(), value_parser = clap::value_parser!(u64).range(1..=86_400))]
    postgres_timeout_seconds: u64,
    #[command(flatten)]
    bucket: Bucket,
}

#[derive(Args)]
struct Bucket {
    /// Keep attachments in this bucket rather than the data folder
    #[arg(long, env = "TRIPLICATE_S3", value_name = "s3://BUCKET/PREFIX", requires_all = ["s3_access_key", "s3_secret_key"])]
    s3: Option<String>,
    /// The URL of the bucket's store, unless it is Amazon's
    #[arg(long, env = "TRIPLICATE_S3_ENDPOINT", value_name = "URL", requires = "s3")]
    s3_endpoint: Option<String>,
    /// The bucket's region
    #[arg(long, env = "TRIPLICATE_S3_REGION", value_name = "REGION", default_value_t = S3Config::new("", "", "").region)]
    s3_region: String,
    /// The id of the key that signs requests to the bucket
    #[arg(long, env = "TRIPLICATE_S3_ACCESS_KEY", value_name = "ID", requires = "s3", hide_env_values = true)]
    s3_access_key: Option<String>,
    /// Its secret
    #[arg(long, env = "TRIPLICATE_S3_SECRET_KEY", value_name = "SECRET", requires = "s3", hide_env_values = true)]
    s3_secret_key: Option<String>,
}

impl Bucket {
    fn config(&self) -> Option<S3Config> {
        let mut config = S3Config::new(self.s3.as_ref()?, self.s3_access_key.as_ref()?, self.s3_secret_key.as_ref()?);
        (config.endpoint, config.region) = (self.s3_endpoint.clone(), self.s3_region.clone());
        Some(config)
    }
}

impl Database {
    fn postgres(&self) -> Option<PostgresConfig> {
        let mut config = PostgresConfig::new(self.postgres.as_ref()?);
        config.timeout = Duration::from_secs(self.postgres_timeout_seconds);
        Some(config)
    }

    pub fn open(&self) -> Result<Operator, RelayError> {
        self.open_without_bucket()?.s3(self.bucket.config().as_ref())
    }

    pub fn open_without_bucket(&self) -> Result<Operator, RelayError> {
        Operator::open(&self.data.path, self.postgres().as_ref())
    }
}

#[derive(Args)]
#[command(next_help_heading = "Admitting new spaces by JWT")]
struct Jwt {
    /// The file or URL with your login service's public keys
    #[arg(long, env = "TRIPLICATE_JWKS", value_name = "FILE|URL", requires_all = ["jwt_issuer", "jwt_audience"])]
    jwks: Option<String>,
    /// What a token's `iss` must be
    #[arg(long, env = "TRIPLICATE_JWT_ISSUER", value_name = "ISSUER", requires = "jwks")]
    jwt_issuer: Option<String>,
    /// What its `aud` must be or include
    #[arg(long, env = "TRIPLICATE_JWT_AUDIENCE", value_name = "AUDIENCE", requires = "jwks")]
    jwt_audience: Option<String>,
    /// Accept the link's token as well
    #[arg(long, env = "TRIPLICATE_ALLOW_LINK_TOKEN", value_parser = BoolishValueParser::new())]
    allow_link_token: bool,
}

impl Jwt {
    fn config(self) -> Option<JwtConfig> {
        let mut config = JwtConfig::new(self.jwks?, self.jwt_issuer?, self.jwt_audience?);
        config.allow_link_token = self.allow_link_token;
        Some(config)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Waking devices")]
struct Wake {
    /// Post a device's token here when others' work waits for it
    #[arg(long, env = "TRIPLICATE_WAKE_WEBHOOK", value_name = "URL", requires = "wake_secret", hide_env_values = true)]
    wake_webhook: Option<String>,
    /// What signs the posts: at least 24 random bytes in base64, after an optional whsec_
    #[arg(
        long,
        env = "TRIPLICATE_WAKE_SECRET",
        value_name = "SECRET",
        requires = "wake_webhook",
        hide_env_values = true
    )]
    wake_secret: Option<String>,
    /// How long a device has to fetch work by itself
    #[arg(long, env = "TRIPLICATE_WAKE_DELAY_SECONDS", value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    #[arg(default_value_t = WakeConfig::new("", "").delay.as_secs() as u32)]
    wake_delay_seconds: u32,
    /// The least time between two posts about one device
    #[arg(long, env = "TRIPLICATE_WAKE_INTERVAL_SECONDS", value_name = "SECONDS")]
    #[arg(default_value_t = WakeConfig::new("", "").interval.as_secs() as u32)]
    wake_interval_seconds: u32,
}

impl Wake {
    fn config(self) -> Option<WakeConfig> {
        let mut config = WakeConfig::new(self.wake_webhook?, self.wake_secret?);
        config.delay = Duration::from_secs(self.wake_delay_seconds.into());
        config.interval = Duration::from_secs(self.wake_interval_seconds.into());
        Some(config)
    }
}

#[derive(Args)]
pub struct Data {
    /// The folder with the relay's certificate, token, embedded database and attachments
    #[arg(long = "data", env = "TRIPLICATE_DATA", value_name = "DIR")]
    pub path: PathBuf,
}

#[derive(Args)]
pub struct OwnCertificate {
    /// Your own PEM certificate chain, in place of the self-signed one; reloaded when it changes
    #[arg(long, env = "TRIPLICATE_CERTIFICATE", value_name = "FILE", requires = "key")]
    certificate: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, env = "TRIPLICATE_KEY", value_name = "FILE", requires = "certificate")]
    key: Option<PathBuf>,
}

impl OwnCertificate {
    pub fn files(self) -> Option<CertificateFiles> {
        self.certificate.zip(self.key).map(|(chain, key)| CertificateFiles::new(chain, key))
    }
}

#[derive(Args)]
pub struct Link {
    #[command(flatten)]
    pub data: Data,
    /// Where devices reach the relay
    #[arg(long, env = "TRIPLICATE_ADDRESS", value_name = "HOST:PORT")]
    pub address: String,
    #[command(flatten)]
    pub certificate: OwnCertificate,
    /// Trust any certificate that a public authority issued for HOST, rather than pinning one
    #[arg(long, env = "TRIPLICATE_PUBLIC", value_parser = BoolishValueParser::new())]
    pub public: bool,
    /// Leave the token out, for apps that bring a JWT
    #[arg(long, env = "TRIPLICATE_NO_TOKEN", value_parser = BoolishValueParser::new())]
    pub no_token: bool,
}

#[derive(Args)]
pub struct Serve {
    #[command(flatten)]
    database: Database,
    /// The most connections that this node opens to PostgreSQL
    #[arg(long, env = "TRIPLICATE_POSTGRES_CONNECTIONS", value_name = "N", value_parser = clap::value_parser!(u16).range(3..))]
    #[arg(default_value_t = PostgresConfig::new("").connections as u16)]
    postgres_connections: u16,
    /// The address for both UDP and TCP; port 0 picks a free one
    #[arg(long, env = "TRIPLICATE_LISTEN", value_name = "ADDR", value_parser = socket_address)]
    listen: SocketAddr,
    #[command(flatten)]
    certificate: OwnCertificate,
    /// A name under which a TLS-terminating proxy serves this relay
    #[arg(long, env = "TRIPLICATE_PUBLIC_HOST", value_name = "HOST", value_delimiter = ',')]
    public_host: Vec<String>,
    /// Serve /healthz, /readyz and /metrics here, over plain HTTP
    #[arg(long, env = "TRIPLICATE_ADMIN_LISTEN", value_name = "ADDR", value_parser = socket_address)]
    admin_listen: Option<SocketAddr>,
    /// How long stopping waits for requests under way
    #[arg(long, env = "TRIPLICATE_DRAIN_SECONDS", value_name = "SECONDS", default_value_t = 5)]
    drain_seconds: u32,
    #[command(flatten)]
    jwt: Jwt,
    #[command(flatten)]
    wake: Wake,
    #[command(flatten)]
    limits: LimitArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Limits (sizes may end in KiB, MiB, GiB or TiB)")]
struct LimitArgs {
    /// The largest batch
    #[arg(long, env = "TRIPLICATE_MAX_BATCH_BYTES", value_name = "SIZE", value_parser = size)]
    #[arg(default_value_t = Limits::default().batch_bytes as u64)]
    max_batch_bytes: u64,
    /// The total size of one space's batches
    #[arg(long, env = "TRIPLICATE_MAX_SPACE_BYTES", value_name = "SIZE", value_parser = size)]
    max_space_bytes: Option<u64>,
    /// The largest attachment
    #[arg(long, env = "TRIPLICATE_MAX_ATTACHMENT_BYTES", value_name = "SIZE", value_parser = size)]
    #[arg(default_value_t = Limits::default().attachment_bytes)]
    max_attachment_bytes: u64,
    /// The total size of one space's attachments; by default, as much again as --max-space-bytes
    #[arg(long, env = "TRIPLICATE_MAX_SPACE_ATTACHMENT_BYTES", value_name = "SIZE", value_parser = size)]
    max_space_attachment_bytes: Option<u64>,
    /// The spaces created with one token, or by one JWT subject
    #[arg(long, env = "TRIPLICATE_MAX_SPACES_PER_OWNER", value_name = "N")]
    max_spaces_per_owner: Option<u64>,
    /// One space's membership entries
    #[arg(long, env = "TRIPLICATE_MAX_ENTRIES_PER_SPACE", value_name = "N")]
    #[arg(default_value_t = Limits::default().entries_per_space)]
    max_entries_per_space: usize,
    /// Their total size
    #[arg(long, env = "TRIPLICATE_MAX_MEMBERSHIP_BYTES", value_name = "SIZE", value_parser = size)]
    #[arg(default_value_t = Limits::default().membership_bytes)]
    max_membership_bytes: u64,
    /// The spaces that one connection has open
    #[arg(long, env = "TRIPLICATE_MAX_SPACES_PER_CONNECTION", value_name = "N")]
    #[arg(default_value_t = Limits::default().spaces_per_connection)]
    max_spaces_per_connection: usize,
    /// The batches, membership changes and changes to the list of attachments that one connection sends
    #[arg(long, env = "TRIPLICATE_MAX_WRITES_PER_SECOND", value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_writes_per_second: Option<u32>,
    /// The connections to this node
    #[arg(long, env = "TRIPLICATE_MAX_CONNECTIONS", value_name = "N", default_value_t = Limits::default().connections)]
    max_connections: usize,
    /// Those from one IPv4 address or IPv6 /64
    #[arg(long, env = "TRIPLICATE_MAX_CONNECTIONS_PER_ADDRESS", value_name = "N")]
    max_connections_per_address: Option<usize>,
    /// The memory for messages that are on their way or not yet handled; past it, the oldest one's connection is dropped
    #[arg(long, env = "TRIPLICATE_MAX_BUFFER_BYTES", value_name = "SIZE", value_parser = size)]
    #[arg(default_value_t = Limits::default().buffer_bytes as u64)]
    max_buffer_bytes: u64,
    /// How long a connection may take to log in, and how long a message may stall
    #[arg(long, env = "TRIPLICATE_STALL_SECONDS", value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    #[arg(default_value_t = Limits::default().stall_timeout.as_secs() as u32)]
    stall_seconds: u32,
}

impl Serve {
    pub fn config(self) -> Config {
        let mut config = Config::new(&self.database.data.path, self.listen);
        config.postgres = self.database.postgres();
        if let Some(postgres) = &mut config.postgres {
            postgres.connections = self.postgres_connections.into();
        }
        config.s3 = self.database.bucket.config();
        config.jwt = self.jwt.config();
        config.wake = self.wake.config();
        config.certificate = self.certificate.files();
        config.public_hosts = self.public_host;
        config.admin_listen = self.admin_listen;
        config.drain_timeout = Duration::from_secs(self.drain_seconds.into());

        let (limits, given) = (&mut config.limits, self.limits);
        limits.batch_bytes = given.max_batch_bytes.try_into().unwrap_or(usize::MAX);
        limits.space_bytes = given.max_space_bytes;
        limits.attachment_bytes = given.max_attachment_bytes;
        limits.space_attachment_bytes = given.max_space_attachment_bytes;
        limits.spaces_per_owner = given.max_spaces_per_owner;
        limits.entries_per_space = given.max_entries_per_space;
        limits.membership_bytes = given.max_membership_bytes;
        limits.spaces_per_connection = given.max_spaces_per_connection;
        limits.writes_per_second = given.max_writes_per_second;
        limits.connections = given.max_connections;
        limits.connections_per_address = given.max_connections_per_address;
        limits.buffer_bytes = given.max_buffer_bytes.try_into().unwrap_or(usize::MAX);
        limits.stall_timeout = Duration::from_secs(given.stall_seconds.into());
        config
    }
}

fn socket_address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
    found.ok_or_else(|| "expected HOST:PORT, such as 0.0.0.0:4433 or [::]:4433".into())
}

fn size(text: &str) -> Result<u64, String> {
    let unit = ["KiB", "MiB", "GiB", "TiB"].iter().zip([10, 20, 30, 40]);
    let (digits, shift) =
        unit.into_iter().find_map(|(unit, shift)| Some((text.strip_suffix(unit)?, shift))).unwrap_or((text, 0));
    let bytes = digits.trim().parse::<u64>().ok().and_then(|count| count.checked_mul(1 << shift));
    bytes.ok_or_else(|| "expected a whole number of bytes, KiB, MiB, GiB or TiB".into())
}
