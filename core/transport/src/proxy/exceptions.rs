//! The relays that a proxy from the environment is not for.

use std::net::IpAddr;

/// `NO_PROXY`: a list of `*`, domains, addresses and networks. A domain or an address may have a port.
#[derive(Clone)]
pub(super) struct Exceptions(pub String);

impl Exceptions {
    /// This machine always is one, since the proxy would take it to mean its own.
    pub fn cover(&self, host: &str, port: u16) -> bool {
        let (host, port) = (host.trim_end_matches('.'), format!(":{port}"));
        let mut entries = ["localhost", "127.0.0.0/8", "::1"].into_iter().chain(self.0.split([',', ' ']));
        entries.any(|entry| names(entry, host) || entry.strip_suffix(&port).is_some_and(|entry| names(entry, host)))
    }
}

fn names(entry: &str, host: &str) -> bool {
    match host.parse() {
        _ if entry == "*" => true,
        Ok(address) => is_in_network(address, entry).unwrap_or(false),
        Err(_) => {
            let domain = entry.trim_start_matches('*').trim_matches('.').to_ascii_lowercase();
            !domain.is_empty() && host.strip_suffix(&domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        }
    }
}

fn is_in_network(address: IpAddr, entry: &str) -> Option<bool> {
    let (network, prefix) = entry.split_once('/').unwrap_or((entry, "128"));
    let shared_bits = match (address, network.trim_matches(['[', ']']).parse().ok()?) {
        (IpAddr::V4(one), IpAddr::V4(other)) if one != other => (one.to_bits() ^ other.to_bits()).leading_zeros(),
        (IpAddr::V6(one), IpAddr::V6(other)) => (one.to_bits() ^ other.to_bits()).leading_zeros(),
        (one, other) => return Some(one == other),
    };
    Some(shared_bits >= prefix.parse().ok()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_match_by_domain_and_addresses_by_network() {
        let list = Exceptions(
            " .Corp.test,, *.lab.test,one.test:443,two.test:1,10.0.0.0/8,192.0.2.7,[fd00::1]:443,fd01::/16,/,x/y"
                .into(),
        );
        let covered =
            ["corp.test", "a.b.corp.test.", "a.lab.test", "one.test", "10.9.8.7", "192.0.2.7", "fd00::1", "fd01::5"];
        for host in covered.into_iter().chain(["localhost", "127.0.0.2", "::1"]) {
            assert!(list.cover(host, 443), "{host}");
        }
        for host in ["acorp.test", "test", "two.test", "11.0.0.1", "192.0.2.6", "fd00::2", "fd02::5"] {
            assert!(!list.cover(host, 443), "{host}");
        }
        assert!(Exceptions("*".into()).cover("a.test", 1) && !Exceptions(String::new()).cover("a.test", 1));
    }
}
