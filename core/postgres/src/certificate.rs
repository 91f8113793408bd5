//! Which certificates the database may present.
//!
//! PostgreSQL's manual makes certificates that the web's rules refuse: they are X.509 version 1 or marked as an
//! authority, and name their host only in the common name. Such a certificate is restated in today's form, so that
//! rustls still checks its dates, names, uses and chain. The issuer's signature is checked over the original bytes.

use std::net::IpAddr;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{
    AlgorithmIdentifier, CertificateDer, InvalidSignature, ServerName, SignatureVerificationAlgorithm, UnixTime,
};
use rustls::server::ParsedCertificate;
use rustls::{DigitallySignedStruct, RootCertStore, SignatureScheme};
use x509_cert::der::asn1::{AnyRef, Ia5String, OctetString};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::der::{Decode, Encode, Reader, SliceReader};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, SubjectAltName};
use x509_cert::name::Name;
use x509_cert::{Certificate, Version};

#[derive(Debug)]
pub(super) enum Trust {
    /// Encrypts, and verifies nothing.
    Anyone,
    /// The web's authorities, by the web's rules.
    Public(RootCertStore),
    /// The operator's own.
    Own(RootCertStore),
}

#[derive(Debug)]
pub(super) struct Verifier {
    pub trust: Trust,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (roots, restated) = match &self.trust {
            Trust::Anyone => return Ok(ServerCertVerified::assertion()),
            Trust::Public(roots) => (roots, None),
            Trust::Own(roots) => (roots, restate(certificate)),
        };
        let checked = restated.as_ref().unwrap_or(certificate);
        let unreadable = || rustls::Error::from(rustls::CertificateError::BadEncoding);
        let original = signed_part(certificate).ok_or_else(unreadable)?;
        let restated = signed_part(checked).ok_or_else(unreadable)?;
        let algorithms: Vec<OverOriginal<'_>> =
            self.algorithms.all.iter().map(|&algorithm| OverOriginal { algorithm, restated, original }).collect();
        let algorithms: Vec<&dyn SignatureVerificationAlgorithm> = algorithms.iter().map(|it| it as _).collect();

        let parsed = ParsedCertificate::try_from(checked)?;
        verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, now, &algorithms)?;
        verify_server_name(&parsed, name)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, &for_its_key(certificate), signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, &for_its_key(certificate), signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

/// The same key, in a certificate that rustls can read.
fn for_its_key<'a>(original: &CertificateDer<'a>) -> CertificateDer<'a> {
    let bare = Certificate::from_der(original).and_then(|mut certificate| {
        (certificate.tbs_certificate.version, certificate.tbs_certificate.extensions) = (Version::V3, None);
        certificate.to_der()
    });
    bare.map_or_else(|_| original.clone(), Into::into)
}

/// As version 3, as no authority, and with the common name as its alternative name if it has none.
/// `None` if it is all that already, or cannot be read.
fn restate(original: &[u8]) -> Option<CertificateDer<'static>> {
    let original = Certificate::from_der(original).ok()?;
    let mut restated = original.clone();
    let content = &mut restated.tbs_certificate;
    content.version = Version::V3;
    let is_authority = content.get::<BasicConstraints>().ok()?.is_some_and(|(_, constraints)| constraints.ca);
    let extensions = content.extensions.get_or_insert_default();
    extensions.retain(|extension| !(is_authority && extension.extn_id == BasicConstraints::OID));
    if !extensions.iter().any(|extension| extension.extn_id == SubjectAltName::OID) {
        extensions.extend(common_name_as_alternative(&content.subject));
    }
    (restated != original).then(|| restated.to_der().ok().map(Into::into))?
}

fn common_name_as_alternative(subject: &Name) -> Option<Extension> {
    let common_name = subject.0.iter().flat_map(|part| part.0.iter()).find(|it| it.oid == COMMON_NAME)?;
    let host = str::from_utf8(common_name.value.value()).ok()?;
    let name = match host.parse::<IpAddr>() {
        Ok(address) => address.into(),
        Err(_) => GeneralName::DnsName(Ia5String::new(host).ok()?),
    };
    let extn_value = SubjectAltName(vec![name]).to_der().and_then(OctetString::new).ok()?;
    Some(Extension { extn_id: SubjectAltName::OID, critical: false, extn_value })
}

/// The bytes that the issuer signs.
fn signed_part(certificate: &[u8]) -> Option<&[u8]> {
    SliceReader::new(AnyRef::from_der(certificate).ok()?.value()).ok()?.tlv_bytes().ok()
}

/// Asked about the restated certificate, checks the original. A restated one is no authority, so this vouches for no
/// other link of a chain.
#[derive(Debug)]
struct OverOriginal<'a> {
    algorithm: &'static dyn SignatureVerificationAlgorithm,
    restated: &'a [u8],
    original: &'a [u8],
}

impl SignatureVerificationAlgorithm for OverOriginal<'_> {
    fn verify_signature(&self, key: &[u8], message: &[u8], signature: &[u8]) -> Result<(), InvalidSignature> {
        self.algorithm.verify_signature(key, if message == self.restated { self.original } else { message }, signature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.signature_alg_id()
    }
}
