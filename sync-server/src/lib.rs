//! The relay through which Triplicate devices sync. It stores sealed batches that it cannot read or forge.
//!
//! Most people run the `triplicate-relay` command. An app's tests can start one in process:
//!
//! ```
//! let relay = triplicate_relay::Relay::ephemeral()?;
//! assert!(relay.link().starts_with("triplicate-relay:"));
//! # Ok::<(), triplicate_relay::RelayError>(())
//! ```

mod config;
mod data_dir;
mod error;
#[cfg(any(feature = "jwt", feature = "wake"))]
mod http;
#[cfg(feature = "jwt")]
mod jwt;
#[doc(hidden)]
pub mod machine;
mod operator;
mod relay;
mod server;
#[doc(hidden)]
pub mod storage;

pub use config::{CertificateFiles, Config, JwtConfig, Limits, PostgresConfig, S3Config, WakeConfig};
pub use data_dir::{DataDir, LinkOptions};
pub use error::RelayError;
pub use operator::{Operator, SpaceSummary};
pub use relay::Relay;
pub use storage::StorageError;
pub use triplicate_protocol::ids::{ParseIdError, SpaceId};
