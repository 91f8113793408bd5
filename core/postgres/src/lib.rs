//! Reaching PostgreSQL as libpq would: its URLs, variables, lists of hosts and TLS. No error quotes a password.
//!
//! The relay and the mirror share this crate. It follows their needs and is not a stable API.

mod certificate;
mod environment;
mod hosts;
mod parameters;
mod runtime;
mod tls;

pub use hosts::Hosts;
pub use runtime::OwnRuntime;
pub use tokio_postgres_rustls::MakeRustlsConnect;

/// The driver's error with its cause, and without the server's detail, which may quote data.
pub fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), std::error::Error::source(error)) {
        (Some(error), _) => format!("PostgreSQL: {}", error.message()),
        (None, Some(cause)) => format!("PostgreSQL: {error}: {cause}"),
        (None, None) => format!("PostgreSQL: {error}"),
    }
}
