//! Finding the host that takes writes.
//!
//! The driver can try several hosts itself, but its deadline ends once TCP connects, so one that then hangs hides the
//! rest. Here each address has a deadline for the whole login.

use std::net::IpAddr;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::timeout;
use tokio_postgres::Config;
use tokio_postgres::config::{LoadBalanceHosts, SslMode, TargetSessionAttrs};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::parameters::Parameters;
use super::{describe, environment, tls};

const DEFAULT_PORT: u16 = 5432;
/// For an address while others remain, unless the URL has a `connect_timeout`.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The system gives up on a host that has been unreachable for 15 seconds.
const DEFAULTS: [(&str, &str); 4] = [
    ("keepalives_idle", "5"),
    ("keepalives_interval", "5"),
    ("keepalives_retries", "2"),
    ("tcp_user_timeout", "15000"),
];

/// Where one database may be, and how to log in.
pub struct Hosts {
    hosts: Vec<Host>,
    /// All but where to connect.
    config: Config,
    tls: MakeRustlsConnect,
    /// The host and address that last worked. They go first, or every connection would wait for one that hangs.
    favourite: Mutex<(usize, Option<IpAddr>)>,
}

struct Host {
    /// What its certificate must name, or the folder of a Unix socket.
    name: String,
    address: Option<IpAddr>,
    port: u16,
}

impl Hosts {
    /// Reads a URL, and the environment for what that leaves out. The server lists the connection under `program`.
    pub fn new(url: &str, program: &str) -> Result<Self, String> {
        let mut parameters = Parameters::parse(url).map_err(|problem| format!("PostgreSQL: {problem}"))?;
        let url_names_roots = parameters.has("sslrootcert");
        if url_names_roots {
            // No variable may switch off the check that the URL asks for.
            parameters.set_default("sslmode", "require");
        }
        let variables = environment::fill(&mut parameters)?.join(", ");
        parameters.set_default("application_name", program);
        let hosts = Self::with(parameters, url_names_roots);
        if variables.is_empty() {
            return hosts;
        }
        tracing::info!("connecting to PostgreSQL with {variables} from the environment");
        hosts.map_err(|problem| format!("{problem} (with {variables} from the environment)"))
    }

    fn with(mut parameters: Parameters, url_names_roots: bool) -> Result<Self, String> {
        let wrong = |problem: String| format!("PostgreSQL: {problem}");
        let hosts = take_hosts(&mut parameters).map_err(|problem| wrong(problem.into()))?;
        let (mode, tls) = tls::take(&mut parameters, url_names_roots).map_err(wrong)?;
        DEFAULTS.into_iter().for_each(|(key, value)| parameters.set_default(key, value));
        let mut config = parameters.into_config().map_err(|error| describe(&error))?;
        config.ssl_mode(mode).target_session_attrs(TargetSessionAttrs::ReadWrite);
        Ok(Self { hosts, config, tls, favourite: Mutex::default() })
    }

    /// Runs `log_in` on one address after another, until it works. The last has nobody waiting, and gets `patience`.
    /// Devices may be shown the error, so it tells hosts apart by number.
    pub async fn try_each<T>(
        &self,
        patience: Duration,
        log_in: impl AsyncFn(Config, MakeRustlsConnect) -> Result<T, tokio_postgres::Error>,
    ) -> Result<T, String> {
        let (favourite_host, favourite_address) = *self.favourite.lock();
        let mut problems = Vec::new();
        let mut hosts = self.in_order((0..self.hosts.len()).collect(), &favourite_host);
        while let Some(index) = hosts.next() {
            let host = &self.hosts[index];
            let mut note = |problem: String| {
                problems.push(if self.hosts.len() > 1 { format!("host {}: {problem}", index + 1) } else { problem });
            };
            let limit = |is_last: bool| {
                let default = if is_last { patience } else { CONNECT_TIMEOUT.min(patience) };
                self.config.get_connect_timeout().copied().unwrap_or(default)
            };
            let found = host.addresses(limit(hosts.len() == 0)).await.map_err(&mut note).unwrap_or_default();
            let mut addresses = self.in_order(found, &favourite_address);
            while let Some(address) = addresses.next() {
                let limit = limit(hosts.len() + addresses.len() == 0);
                match timeout(limit, log_in(self.config_for(host, address), self.tls.clone())).await {
                    Ok(Ok(connected)) => {
                        *self.favourite.lock() = (index, address);
                        return Ok(connected);
                    }
                    Ok(Err(error)) => note(describe(&error)),
                    Err(_) => note(format!("PostgreSQL does not answer a login within {limit:.0?}")),
                }
            }
        }
        problems.dedup();
        Err(problems.join("; "))
    }

    fn in_order<T: PartialEq>(&self, mut choices: Vec<T>, favourite: &T) -> std::vec::IntoIter<T> {
        if self.config.get_load_balance_hosts() == LoadBalanceHosts::Random {
            choices.sort_by_cached_key(|_| getrandom::u32().unwrap_or_default());
        } else {
            choices.sort_by_key(|choice| choice != favourite);
        }
        choices.into_iter()
    }

    fn config_for(&self, host: &Host, address: Option<IpAddr>) -> Config {
        let mut config = self.config.clone();
        config.host(&host.name).port(host.port);
        match address {
            Some(address) => config.hostaddr(address),
            // As with libpq, since the server offers no TLS on a Unix socket.
            None => config.ssl_mode(SslMode::Disable),
        };
        config
    }
}

impl Host {
    /// `None` stands for its Unix socket.
    async fn addresses(&self, limit: Duration) -> Result<Vec<Option<IpAddr>>, String> {
        if self.address.is_some() || (cfg!(unix) && self.name.starts_with('/')) {
            return Ok(vec![self.address]);
        }
        let found = timeout(limit, tokio::net::lookup_host((self.name.as_str(), self.port))).await;
        let found = found.unwrap_or_else(|elapsed| Err(elapsed.into()));
        let found = found.map_err(|error| format!("cannot find PostgreSQL's address: {error}"))?;
        Ok(found.map(|address| Some(address.ip())).collect())
    }
}

fn take_hosts(parameters: &mut Parameters) -> Result<Vec<Host>, &'static str> {
    let [names, addresses, ports] = ["host", "hostaddr", "port"].map(|key| -> Vec<String> {
        parameters.take(key).iter().flat_map(|list| list.split(',')).map(Into::into).collect()
    });
    let count = names.len().max(addresses.len());
    if count == 0 {
        return Err("the URL names no host");
    }
    if [&names, &addresses].iter().any(|list| ![0, count].contains(&list.len()))
        || ![0, 1, count].contains(&ports.len())
    {
        return Err("host, hostaddr and port list different numbers of hosts");
    }
    let host = |index: usize| {
        let address = addresses.get(index).map(|it| it.parse::<IpAddr>()).transpose();
        let address = address.map_err(|_| "hostaddr must be an IP address")?;
        let port = ports.get(index).or(ports.first()).filter(|port| !port.is_empty());
        let port = port.map_or(Ok(DEFAULT_PORT), |port| port.parse()).map_err(|_| "port must be a port number")?;
        let name = match (names.get(index).cloned().unwrap_or_default(), address) {
            (name, Some(address)) if name.is_empty() || name.starts_with('/') => address.to_string(),
            (name, _) => name,
        };
        Ok(Host { name, address, port })
    };
    (0..count).map(host).collect()
}
