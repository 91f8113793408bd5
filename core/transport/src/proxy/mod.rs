//! An HTTP proxy: which one, and for which relays. No error or log line holds its credentials.

mod exceptions;
mod tunnel;

use data_encoding::BASE64;
use exceptions::Exceptions;
use percent_encoding::percent_decode_str;
use triplicate_protocol::link::{RelayAddress, Trust};

/// What is wrong with a proxy. Each reads as the end of a sentence about it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProxyError {
    /// Its URL cannot be used.
    #[error("must be given as http://HOST:PORT, or http://USER:PASSWORD@HOST:PORT")]
    Url,
    /// It has no address, or does not take a connection.
    #[error("cannot be reached: {0}")]
    Unreachable(String),
    /// It wants credentials, and there are none.
    #[error("asks for a user name and password (407)")]
    NeedsCredentials,
    /// It wants other credentials, or another scheme than Basic.
    #[error("does not accept the user name and password ({0})")]
    WrongCredentials(u16),
    /// Its policy is against it.
    #[error("does not allow connections to the relay's host or port (403)")]
    Forbidden,
    /// It gave another status, as when it cannot reach the relay.
    #[error("did not connect to it ({0})")]
    Status(u16),
    /// What it sent makes no sense.
    #[error("did not answer in HTTP")]
    Garbled,
    /// It was too slow.
    #[error("did not connect to it in time")]
    TimedOut,
    /// The certificate that came through is not trusted.
    #[error("showed a certificate that the link does not trust, as one that inspects TLS does")]
    WrongCertificate,
    /// The tunnel was made, and did not lead to a relay.
    #[error("did not carry a WebSocket: {0}")]
    Broken(String),
}

/// A proxy that takes `CONNECT`.
#[derive(Clone)]
pub struct Proxy {
    /// Its `trust` means nothing.
    address: RelayAddress,
    /// `USER:PASSWORD` in base64.
    credentials: Option<String>,
    /// Only for one from the environment.
    exceptions: Option<Exceptions>,
}

impl std::fmt::Debug for Proxy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Proxy({})", self.address)
    }
}

impl Proxy {
    /// Reads `[http://][USER:PASSWORD@]HOST[:PORT]`, whose credentials may be percent-encoded. It is for every relay.
    pub fn parse(url: &str) -> Result<Self, ProxyError> {
        let (scheme, rest) = url.trim().split_once("://").unwrap_or(("http", url.trim()));
        let (user, place) = rest.rsplit_once('@').map_or((None, rest), |(user, place)| (Some(user), place));
        let place = place.trim_end_matches('/');
        let address =
            [place, &format!("{place}:80")].into_iter().find_map(|it| RelayAddress::parse(it, Trust::Public).ok());
        let address = address.filter(|_| scheme.eq_ignore_ascii_case("http")).ok_or(ProxyError::Url)?;
        let credentials = user.map(|user| {
            let mut bytes: Vec<u8> = percent_decode_str(user).collect();
            bytes.extend((!user.contains(':')).then_some(b':'));
            BASE64.encode(&bytes)
        });
        Ok(Self { address, credentials, exceptions: None })
    }

    /// The one that `HTTPS_PROXY` names, for relays that are neither on this machine nor in `NO_PROXY`. One that cannot be
    /// used is passed over, since it may be meant for other programs.
    pub fn from_environment() -> Option<Self> {
        let read =
            |names: [&str; 2]| names.iter().find_map(|it| std::env::var(it).ok().filter(|it| !it.trim().is_empty()));
        let proxy = Self::parse(&read(["https_proxy", "HTTPS_PROXY"])?);
        let proxy = proxy.inspect_err(|problem| tracing::warn!("not using HTTPS_PROXY, which {problem}")).ok()?;
        Some(Self { exceptions: Some(Exceptions(read(["no_proxy", "NO_PROXY"]).unwrap_or_default())), ..proxy })
    }

    pub(crate) fn is_for(&self, relay: &RelayAddress) -> bool {
        !self.exceptions.as_ref().is_some_and(|exceptions| exceptions.cover(&relay.host, relay.port))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_read_as_people_write_them() {
        for (url, address, credentials) in [
            ("http://proxy.test:3128/", "proxy.test:3128", None),
            (" Proxy.test ", "proxy.test:80", None),
            ("HTTP://[::1]", "[::1]:80", None),
            ("ann@proxy.test:1", "proxy.test:1", Some("ann:")),
            ("http://corp%5Cann:p%40ss@:/@[::1]:8080", "[::1]:8080", Some("corp\\ann:p@ss@:/")),
        ] {
            let proxy = Proxy::parse(url).unwrap();
            assert_eq!(format!("{proxy:?}"), format!("Proxy({address})"));
            assert_eq!(proxy.credentials, credentials.map(|it| BASE64.encode(it.as_bytes())));
        }
        for url in
            ["", "http://", "socks5://a:1", "https://a:1", "ann:secret", "a:0", "a:65536", "a:1/path", "a\r\nb:1"]
        {
            assert_eq!(Proxy::parse(url).err(), Some(ProxyError::Url), "{url}");
        }
    }
}
