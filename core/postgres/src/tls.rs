//! libpq's TLS settings, most of which the driver lacks.

use std::sync::Arc;

use rustls::client::Resumption;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore, SupportedProtocolVersion, version};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;
use triplicate_transport::tls::{provider, public_roots};

use super::certificate::{Trust, Verifier};
use super::parameters::Parameters;

/// Takes the keys that are about TLS. An `sslrootcert` in the URL itself makes TLS required.
pub(super) fn take(parameters: &mut Parameters, url_names_roots: bool) -> Result<(SslMode, MakeRustlsConnect), String> {
    let (mode, trust) = take_trust(parameters, url_names_roots)?;
    let provider = provider();
    let verifier = Verifier { trust, algorithms: provider.signature_verification_algorithms };
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&take_versions(parameters)?)
        .map_err(|_| "Triplicate speaks only TLSv1.2 and TLSv1.3, and the TLS version settings allow neither")?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    config.resumption = Resumption::disabled();
    config.enable_sni = parameters.take("sslsni").is_none_or(|value| value == "1");
    if let Some(negotiation) = parameters.take("sslnegotiation") {
        if negotiation == "direct" {
            config.alpn_protocols = vec![b"postgresql".into()];
        }
        parameters.set_default("sslnegotiation", negotiation);
    }
    Ok((mode, MakeRustlsConnect::new(config)))
}

fn take_trust(parameters: &mut Parameters, url_names_roots: bool) -> Result<(SslMode, Trust), String> {
    let roots = parameters.take("sslrootcert");
    let (mode, must_verify) = match parameters.take("sslmode").as_deref().unwrap_or("prefer") {
        "disable" => return Ok((SslMode::Disable, Trust::Anyone)),
        "allow" | "prefer" if !url_names_roots && roots.as_deref() != Some("system") => (SslMode::Prefer, false),
        "allow" | "prefer" | "require" => (SslMode::Require, false),
        "verify-ca" | "verify-full" => (SslMode::Require, true),
        _ => return Err("sslmode must be disable, allow, prefer, require, verify-ca or verify-full".into()),
    };
    let trust = match roots.as_deref() {
        None if !must_verify => Trust::Anyone,
        None | Some("system") => Trust::Public(public_roots()),
        Some(path) => Trust::Own(read_roots(path)?),
    };
    Ok((mode, trust))
}

fn read_roots(path: &str) -> Result<RootCertStore, String> {
    let certificates = CertificateDer::pem_file_iter(path).map_err(|error| format!("sslrootcert {path}: {error}"))?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates.map_while(Result::ok));
    if roots.is_empty() { Err(format!("sslrootcert {path} holds no certificate")) } else { Ok(roots) }
}

fn take_versions(parameters: &mut Parameters) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    const MINOR_VERSIONS: [&str; 4] = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];
    let mut bound = |key: &str, default: usize| match parameters.take(key) {
        Some(name) => (MINOR_VERSIONS.iter().position(|it| it.eq_ignore_ascii_case(&name)))
            .ok_or_else(|| format!("{key} must be one of {}", MINOR_VERSIONS.join(", "))),
        None => Ok(default),
    };
    let allowed = bound("ssl_min_protocol_version", 2)?..=bound("ssl_max_protocol_version", 3)?;
    let spoken = [(3, &version::TLS13), (2, &version::TLS12)];
    Ok(spoken.into_iter().filter(|(minor, _)| allowed.contains(minor)).map(|(_, version)| version).collect())
}
