//! Racing a proxy against the direct ways, so that having one never loses a connection that would have worked without.

use std::pin::pin;
use std::time::Duration;

use rustls::{ClientConfig, RootCertStore};
use tokio::time::{sleep, timeout};
use triplicate_protocol::link::{RelayAddress, Trust};

use crate::connect::directly;
use crate::{Connection, Proxy, Roots, TransportError, TransportKind, tls};

/// The start that the direct ways have over the proxy, unless they fail sooner.
const HEAD_START: Duration = Duration::from_millis(750);
/// Once one side has failed, the other has this long before the caller hears of it.
const PATIENCE: Duration = Duration::from_secs(3);

/// Connects with no proxy, trusting the web's authorities. QUIC has a head start.
pub async fn connect(address: &RelayAddress) -> Result<Connection, TransportError> {
    Dialer::default().connect(TransportKind::Quic, address, |_| async {}).await
}

/// How a device gets to its relays.
#[derive(Debug, Clone, Default)]
pub struct Dialer {
    /// Carries the WebSocket transport where no direct way answers first.
    pub proxy: Option<Proxy>,
    /// For links that pin no certificate.
    pub roots: Roots,
}

impl Dialer {
    /// Connects over whichever way answers first. Of the direct ones, `first` has the head start.
    ///
    /// A firewall that drops packets keeps the direct ways waiting long after a proxy has refused. So `warn` hears of a
    /// failure on one side while the other goes on.
    pub async fn connect<Warned: Future<Output = ()>>(
        &self,
        first: TransportKind,
        relay: &RelayAddress,
        warn: impl FnOnce(TransportError) -> Warned,
    ) -> Result<Connection, TransportError> {
        let tls = &self.tls(relay.trust).await?;
        let mut direct = pin!(directly(first, relay, tls));
        let Some(proxy) = self.proxy.as_ref().filter(|proxy| proxy.is_for(relay)) else { return direct.await };
        let mut proxied = pin!(proxy.connect(relay, tls));
        let direct_error = tokio::select! {
            biased;
            connected = &mut direct => match connected {
                Ok(connection) => return Ok(connection),
                Err(error) => error,
            },
            connected = async { sleep(HEAD_START).await; (&mut proxied).await } => {
                let Err(proxy_error) = connected else { return connected };
                let connected = match timeout(PATIENCE, &mut direct).await {
                    Ok(connected) => connected,
                    Err(_) => {
                        warn(proxy_error.clone()).await;
                        direct.await
                    }
                };
                return connected.map_err(|direct_error| most_telling(direct_error, proxy_error));
            }
        };
        let connected = match timeout(PATIENCE, &mut proxied).await {
            Ok(connected) => connected,
            // A silent proxy must not keep the device from a relay that has come back meanwhile.
            Err(_) => {
                warn(direct_error.clone()).await;
                tokio::select! {
                    connected = proxied => connected,
                    connection = keep_trying(first, relay, tls) => Ok(connection),
                }
            }
        };
        connected.map_err(|proxy_error| most_telling(direct_error, proxy_error))
    }

    async fn tls(&self, trust: Trust) -> Result<ClientConfig, TransportError> {
        if trust != Trust::Public {
            return tls::client(trust, RootCertStore::empty);
        }
        let roots = self.roots.clone();
        tokio::task::spawn_blocking(move || tls::client(trust, || roots.load())).await.map_err(TransportError::tls)?
    }
}

async fn keep_trying(first: TransportKind, relay: &RelayAddress, tls: &ClientConfig) -> Connection {
    loop {
        match directly(first, relay, tls).await {
            Ok(connection) => return connection,
            Err(_) => sleep(PATIENCE).await,
        }
    }
}

/// Behind a proxy the direct ways are expected to fail, unless they got as far as a certificate.
fn most_telling(direct: TransportError, proxied: TransportError) -> TransportError {
    tracing::debug!(%direct, %proxied, "no way led to the relay");
    if direct == TransportError::WrongCertificate { direct } else { proxied }
}
