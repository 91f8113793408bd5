//! Why an operation or a value is refused.

use std::panic::{AssertUnwindSafe, catch_unwind};

use triplicate_protocol::ProtocolError;
use triplicate_protocol::limits::ATTACHMENT_BYTES;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Each has a namesake in the error that apps see.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    InvalidInput(String),
    #[error("{what} is over the limit of {limit} {unit}")]
    LimitExceeded { what: String, limit: usize, unit: &'static str },
    #[error("{0}")]
    OutOfRange(String),
    #[error("{0}")]
    WrongKind(String),
    #[error("{0}")]
    NeedsUpgrade(String),
    #[error("{0}")]
    Corrupt(String),
    #[error("{0}")]
    Internal(String),
    /// Whatever the caller's storage failed with, on its way back to that caller.
    #[error(transparent)]
    Storage(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    pub(crate) fn invalid(detail: impl ToString) -> Self {
        Self::InvalidInput(detail.to_string())
    }

    pub(crate) fn internal(detail: impl ToString) -> Self {
        Self::Internal(detail.to_string())
    }
}

impl From<ProtocolError> for Error {
    fn from(error: ProtocolError) -> Self {
        match error {
            ProtocolError::NewerVersion { .. } => Self::NeedsUpgrade(error.to_string()),
            ProtocolError::TooLarge { what, limit } => {
                Self::LimitExceeded { what: what.to_owned(), limit, unit: "bytes" }
            }
            ProtocolError::AttachmentTooLarge => {
                let in_mebibytes = ((ATTACHMENT_BYTES >> 20) as usize, "MiB");
                let (limit, unit) = usize::try_from(ATTACHMENT_BYTES).map_or(in_mebibytes, |bytes| (bytes, "bytes"));
                Self::LimitExceeded { what: "an attachment".to_owned(), limit, unit }
            }
            _ => Self::invalid(error),
        }
    }
}

/// Runs `work`, turning a panic into [`Error::Internal`]. The caller discards whatever `work` left half done.
pub fn contain<T, E: From<Error>>(work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
        Err(Error::internal(format!("panic: {}", text.unwrap_or("no message"))).into())
    })
}
