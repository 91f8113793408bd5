//! The authorities that a device trusts beyond the web's, such as that of a proxy that inspects TLS.

use std::sync::{Arc, OnceLock};

use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::{TransportError, tls};

/// Who may vouch for a relay whose link pins no certificate. By default, [the web's authorities](tls::public_roots).
#[derive(Debug, Clone)]
pub struct Roots {
    extra: RootCertStore,
    /// Read on first need.
    system: Option<Arc<OnceLock<RootCertStore>>>,
}

impl Default for Roots {
    fn default() -> Self {
        Self { extra: RootCertStore::empty(), system: None }
    }
}

impl Roots {
    /// Adds the system's, if they can be read here.
    pub fn add_system(&mut self) {
        self.system = Some(Arc::default());
    }

    /// Adds those in PEM text, which must have one. Any that is malformed is skipped, as a platform's store may have such.
    pub fn add_pem(&mut self, pem: &str) -> Result<(), TransportError> {
        match self.extra.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten()) {
            (0, _) => Err(TransportError::tls("the extra roots hold no certificate in PEM")),
            _ => Ok(()),
        }
    }

    /// This can block.
    pub(crate) fn load(&self) -> RootCertStore {
        let (mut roots, system) = (tls::public_roots(), self.system.iter().map(|it| it.get_or_init(read_system)));
        roots.roots.extend(system.chain([&self.extra]).flat_map(|store| store.roots.iter().cloned()));
        roots
    }
}

#[cfg(not(any(target_os = "android", all(target_vendor = "apple", not(target_os = "macos")))))]
fn read_system() -> RootCertStore {
    let (found, mut roots) = (rustls_native_certs::load_native_certs(), RootCertStore::empty());
    if let Some(error) = found.errors.first() {
        tracing::warn!(%error, "cannot read all of the system's roots");
    }
    roots.add_parsable_certificates(found.certs);
    roots
}

#[cfg(any(target_os = "android", all(target_vendor = "apple", not(target_os = "macos"))))]
fn read_system() -> RootCertStore {
    tracing::warn!("the system's roots cannot be read here; pass them as extra roots");
    RootCertStore::empty()
}
