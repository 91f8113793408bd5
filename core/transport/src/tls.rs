//! Which certificates a device accepts. Every configuration names its provider, so nothing depends on the process's.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, NamedGroup, RootCertStore, SignatureScheme};
use triplicate_protocol::ids::Fingerprint;
use triplicate_protocol::link::Trust;

use crate::TransportError;

/// The cryptography behind every connection.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but it cross-compiles to phones")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The fingerprint of a DER certificate.
pub fn fingerprint(certificate: &[u8]) -> Fingerprint {
    let mut fingerprint = Fingerprint::default();
    fingerprint.0.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, certificate).as_ref());
    fingerprint
}

/// The web's authorities, and those in the file that `SSL_CERT_FILE` names.
pub fn public_roots() -> RootCertStore {
    let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
    match std::env::var_os("SSL_CERT_FILE").map(CertificateDer::pem_file_iter) {
        Some(Ok(certificates)) => _ = roots.add_parsable_certificates(certificates.map_while(Result::ok)),
        Some(Err(error)) => tracing::warn!(%error, "cannot read SSL_CERT_FILE"),
        None => {}
    }
    roots
}

/// Settings for a device that accepts what `trust` allows. A pin takes no notice of `roots`.
pub(crate) fn client(trust: Trust, roots: impl FnOnce() -> RootCertStore) -> Result<ClientConfig, TransportError> {
    let mut provider = Arc::unwrap_or_clone(provider());
    if let Trust::Pinned(_) = trust {
        // A relay takes P-384 if it is offered, and that is many times slower than X25519. Only a proxy might need it.
        provider.kx_groups.retain(|group| group.name() != NamedGroup::secp384r1);
    }
    let algorithms = provider.signature_verification_algorithms;
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .map_err(TransportError::tls)?;
    let builder = match trust {
        Trust::Public => builder.with_root_certificates(roots()),
        Trust::Pinned(pin) => {
            builder.dangerous().with_custom_certificate_verifier(Arc::new(Pinned { pin, algorithms }))
        }
    };
    let mut config = builder.with_no_client_auth();
    config.resumption = rustls::client::Resumption::disabled();
    Ok(config)
}

/// Accepts a certificate whatever its names and dates, from a server that proves that it holds the key.
#[derive(Debug)]
struct Pinned {
    pin: Fingerprint,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.pin == fingerprint(certificate) {
            Ok(ServerCertVerified::assertion())
        } else {
            Err(CertificateError::ApplicationVerificationFailure.into())
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
