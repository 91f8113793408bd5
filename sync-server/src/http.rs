//! Requests to a URL that the operator has set.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use ureq::http::Uri;
use ureq::tls::{Certificate, PemItem, RootCerts, TlsConfig};

use crate::RelayError;

/// A client that follows no redirect, for the URL of `what`. It is not printed, since it can hold a secret.
pub(crate) fn client(what: &str, location: &str, timeout: Duration) -> Result<(Uri, ureq::Agent), RelayError> {
    let wrong = || RelayError::Setting(format!("the {what} URL must be https, or http on this machine"));
    let url: Uri = location.parse().map_err(|_| wrong())?;
    let host = url.host().unwrap_or_default().trim_matches(['[', ']']);
    let is_local = host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
    if !matches!((url.scheme_str(), is_local), (Some("https"), _) | (Some("http"), true)) {
        return Err(wrong());
    }
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(triplicate_transport::tls::provider());
    let more_roots = std::env::var_os("SSL_CERT_FILE");
    let config = ureq::Agent::config_builder()
        .tls_config(tls.root_certs(more_roots.map_or(RootCerts::WebPki, |path| web_roots_and(path.as_ref()))).build())
        .proxy(ureq::Proxy::try_from_env().filter(|_| !is_local))
        .max_redirects(0)
        .timeout_global(Some(timeout));
    Ok((url, config.build().into()))
}

/// The web's authorities and those in a file, as devices and the database's `sslrootcert=system` have it.
fn web_roots_and(path: &Path) -> RootCerts {
    let pem = std::fs::read(path).inspect_err(|error| tracing::warn!(%error, "cannot read SSL_CERT_FILE"));
    let certificate = |item: Result<PemItem<'static>, ureq::Error>| match item {
        Ok(PemItem::Certificate(certificate)) => Some(certificate),
        _ => None,
    };
    let web = webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().map(|root| Certificate::from_der(root));
    web.chain(ureq::tls::parse_pem(&pem.unwrap_or_default()).filter_map(certificate)).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No server on loopback can have a public authority's certificate, so this looks at the list.
    #[test]
    fn a_file_of_authorities_adds_to_the_webs() {
        let own = rcgen::generate_simple_self_signed(["login.test".into()]).unwrap().cert;
        let (file, web) = (tempfile::NamedTempFile::new().unwrap(), webpki_root_certs::TLS_SERVER_ROOT_CERTS);
        let damaged = "-----BEGIN CERTIFICATE-----\n!\n-----END CERTIFICATE-----\n";
        std::fs::write(&file, own.pem() + damaged).unwrap();
        let RootCerts::Specific(roots) = web_roots_and(file.path()) else { panic!("the file was left out") };
        let is_trusted = |wanted: &[u8]| roots.iter().any(|root| root.der() == wanted);
        assert!(is_trusted(own.der()) && web.iter().all(|root| is_trusted(root)));
    }
}
