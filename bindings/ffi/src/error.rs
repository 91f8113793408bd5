//! The core's error, with named fields.

use triplicate::{Error, RefusalReason};

pub type Result<T, E = TriplicateError> = std::result::Result<T, E>;

/// Why a call failed. `detail` is the whole text for a person: Kotlin's `Throwable` has the name `message`.
#[derive(Debug, Clone, thiserror::Error, uniffi::Error)]
#[error("{detail}")]
pub enum TriplicateError {
    /// An argument is malformed.
    InvalidInput { detail: String },
    /// An argument is past a limit.
    LimitExceeded { detail: String, what: String, limit: i64, unit: String },
    /// A position is outside a text or a list, or inside a surrogate pair.
    OutOfRange { detail: String },
    /// The field holds something that this effect cannot work on.
    WrongKind { detail: String },
    /// A space, record, pool, member, operation, conflict or apology is not known here.
    NotFound { detail: String, what: String, name: String },
    /// The uniquifier was already used for an operation that asked for something else.
    UniquifierMismatch { detail: String, uniquifier: String, first: String },
    /// A pool, or a share of it, does not have enough.
    Insufficient { detail: String, pool: String, requested: i64, available: i64, share: i64, remedy: String },
    /// The effect can only be committed by confirming.
    NeedsConfirmation { detail: String },
    /// Someone else holds or has booked the seat.
    SeatTaken { detail: String, seat: String, holder: String },
    /// The commit would add a row, given as JSON, to a rule.
    BrokenRule { detail: String, rule: String, row: String },
    /// This device's role, or the state of the space, does not allow it.
    NotAllowed { detail: String },
    /// The app ended the transaction.
    Aborted { detail: String },
    /// The SQL is wrong, or tries something other than reading.
    Sql { detail: String },
    /// The wait or the query was cancelled.
    Cancelled { detail: String },
    /// A cursor of changes does not belong to this store's history of the space.
    CursorTooOld { detail: String },
    /// Neither this device nor the relay has all of an attachment.
    MissingAttachment { detail: String },
    /// The space has no relay yet.
    NoRelay { detail: String },
    /// The relay, or a mirror's database, cannot be reached.
    Offline { detail: String },
    /// The time ran out.
    Timeout { detail: String },
    /// The relay may or may not have accepted the operation. The next connection finds out.
    InDoubt { detail: String, operation: String },
    /// The relay said no.
    Refused { detail: String, reason: RefusalReason },
    /// The relay is not the one that the link names, or broke the protocol.
    BadRelay { detail: String },
    /// A store, an invite, a relay or a space's data needs another release.
    NeedsUpgrade { detail: String },
    /// The file is something else, and was left as it is.
    NotAStore { detail: String },
    /// The store or its secrets are encrypted, and the key is missing or is another.
    WrongKey { detail: String },
    /// The store is damaged, and was left as it is.
    Corrupt { detail: String },
    /// There is no room on the disk.
    DiskFull { detail: String },
    /// The store cannot be written.
    ReadOnly { detail: String },
    /// Another process kept the store locked for too long.
    Busy { detail: String },
    /// The operating system failed a read or a write.
    Io { detail: String },
    /// The store was closed.
    Closed { detail: String },
    /// A transaction's closure called the store in a way that would wait for that transaction.
    Reentrant { detail: String },
    /// A bug. The store is unharmed.
    Internal { detail: String },
}

impl From<Error> for TriplicateError {
    fn from(error: Error) -> Self {
        let detail = error.to_string();
        match error {
            Error::InvalidInput(_) => Self::InvalidInput { detail },
            Error::LimitExceeded { what, limit, unit } => {
                Self::LimitExceeded { detail, what, limit: limit as i64, unit: unit.to_owned() }
            }
            Error::OutOfRange(_) => Self::OutOfRange { detail },
            Error::WrongKind(_) => Self::WrongKind { detail },
            Error::NotFound { what, name } => Self::NotFound { detail, what: what.to_owned(), name },
            Error::UniquifierMismatch { uniquifier, first, .. } => {
                Self::UniquifierMismatch { detail, uniquifier, first: first.to_string() }
            }
            Error::Insufficient { pool, requested, available, share, remedy, .. } => {
                Self::Insufficient { detail, pool, requested, available, share, remedy }
            }
            Error::NeedsConfirmation(_) => Self::NeedsConfirmation { detail },
            Error::SeatTaken { seat, holder, .. } => Self::SeatTaken { detail, seat, holder },
            Error::BrokenRule { rule, row, .. } => Self::BrokenRule { detail, rule, row },
            Error::NotAllowed(_) => Self::NotAllowed { detail },
            Error::Aborted(_) => Self::Aborted { detail },
            Error::Sql(_) => Self::Sql { detail },
            Error::Cancelled => Self::Cancelled { detail },
            Error::CursorTooOld => Self::CursorTooOld { detail },
            Error::MissingAttachment(_) => Self::MissingAttachment { detail },
            Error::NoRelay => Self::NoRelay { detail },
            Error::Offline(_) => Self::Offline { detail },
            Error::Timeout(_) => Self::Timeout { detail },
            Error::InDoubt(operation) => Self::InDoubt { detail, operation: operation.to_string() },
            Error::Refused { reason, .. } => Self::Refused { detail, reason },
            Error::BadRelay(_) => Self::BadRelay { detail },
            Error::NeedsUpgrade(_) => Self::NeedsUpgrade { detail },
            Error::NotAStore(_) => Self::NotAStore { detail },
            Error::WrongKey => Self::WrongKey { detail },
            Error::Corrupt(_) => Self::Corrupt { detail },
            Error::DiskFull => Self::DiskFull { detail },
            Error::ReadOnly => Self::ReadOnly { detail },
            Error::Busy => Self::Busy { detail },
            Error::Io(_) => Self::Io { detail },
            Error::Closed => Self::Closed { detail },
            Error::Reentrant => Self::Reentrant { detail },
            _ => Self::Internal { detail },
        }
    }
}

impl From<uniffi::UnexpectedUniFFICallbackError> for TriplicateError {
    fn from(error: uniffi::UnexpectedUniFFICallbackError) -> Self {
        Self::Aborted { detail: error.reason }
    }
}
