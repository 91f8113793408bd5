//! The one error type.

use rusqlite::ErrorCode;
use triplicate_merge::OperationId;
use triplicate_protocol::ProtocolError;
use triplicate_protocol::ids::ParseIdError;
use triplicate_protocol::wire::{Reason, Refusal};

/// A result whose error is ours.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Unless it is [`Error::InDoubt`], a failed commit changed nothing.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is malformed.
    #[error("{0}")]
    InvalidInput(String),
    /// An argument is past one of the `limits`.
    #[error("{what} is over the limit of {limit} {unit}")]
    LimitExceeded {
        /// What was measured.
        what: String,
        /// The most allowed.
        limit: usize,
        /// What the limit counts.
        unit: &'static str,
    },
    /// A position is outside a text or a list, or inside a surrogate pair.
    #[error("{0}")]
    OutOfRange(String),
    /// The field holds something that this effect cannot work on.
    #[error("{0}")]
    WrongKind(String),
    /// A space, record, pool, member, operation, conflict or apology is not known here.
    #[error("unknown {what} {name:?}")]
    NotFound {
        /// The kind of thing.
        what: &'static str,
        /// Its name or id.
        name: String,
    },
    /// The uniquifier was already used for an operation that asked for something else.
    #[error("the uniquifier {uniquifier:?} was already used by operation {first}, which asked for something else")]
    #[non_exhaustive]
    UniquifierMismatch {
        /// The uniquifier.
        uniquifier: String,
        /// The operation that used it.
        first: OperationId,
    },
    /// A pool, or a share of it, does not have enough.
    #[error(
        "pool {pool:?} cannot cover {requested}: {available} unallotted and {share} in the share are available; {remedy}"
    )]
    #[non_exhaustive]
    Insufficient {
        /// The pool.
        pool: String,
        /// The amount asked for.
        requested: i64,
        /// What is unallotted above the floor, as far as this device knows.
        available: i64,
        /// The share that was looked at: this device's, unless reclaiming.
        share: i64,
        /// What would make it possible.
        remedy: String,
    },
    /// The effect can only be committed by `Space::confirm`.
    #[error("{0}")]
    NeedsConfirmation(String),
    /// Someone else holds or has booked the seat.
    #[error("seat {seat:?} is taken by {holder:?}")]
    #[non_exhaustive]
    SeatTaken {
        /// The seat.
        seat: String,
        /// Who has it.
        holder: String,
    },
    /// The commit would add a row to a rule.
    #[error("this would break the rule {rule:?}: {row}")]
    #[non_exhaustive]
    BrokenRule {
        /// The rule.
        rule: String,
        /// The new row, as JSON.
        row: String,
    },
    /// This device's role, or the state of the space, does not allow it.
    #[error("{0}")]
    NotAllowed(String),
    /// The app's own reason for ending a transaction.
    #[error("{0}")]
    Aborted(String),
    /// The SQL is wrong, or tries something other than reading.
    #[error("SQL: {0}")]
    Sql(String),
    /// The query was cancelled, or the store was suspended during the call.
    #[error("cancelled")]
    Cancelled,
    /// A cursor of changes does not belong to this store's history of the space, as after a restore.
    #[error("the cursor is too old, or is from another store or space; start over without it")]
    CursorTooOld,
    /// Neither this device nor the relay has all of an attachment. It comes when a device that has it syncs.
    #[error("{0}")]
    MissingAttachment(String),
    /// The space has no relay yet.
    #[error("this space has no relay yet; give it a relay link")]
    NoRelay,
    /// The relay cannot be reached. This appears in a sync status; a call that waits keeps trying until its timeout.
    /// A mirror fails with it while its database cannot be reached.
    #[error("{0}")]
    Offline(String),
    /// The time ran out. The text says what was in the way.
    #[error("timed out: {0}")]
    Timeout(String),
    /// The relay may or may not have accepted the operation. The next connection finds out; see
    /// `Space::confirmations`.
    #[error("operation {0} is in doubt: it was sent, and the next sync will tell whether it counts")]
    InDoubt(OperationId),
    /// The relay said no.
    #[error("the relay refused: {detail}")]
    #[non_exhaustive]
    Refused {
        /// For programs.
        reason: RefusalReason,
        /// For people.
        detail: String,
    },
    /// The relay is not the one that the link names, or broke the protocol.
    #[error("{0}")]
    BadRelay(String),
    /// A store, an invite, a relay or a space's data needs another release.
    #[error("{0}")]
    NeedsUpgrade(String),
    /// The file is something else, and was left as it is.
    #[error("{0} is not a Triplicate store")]
    NotAStore(String),
    /// The store or its secrets are encrypted, and the key is missing or is another. The store was left as it is.
    #[error("the key is wrong or missing: the store needs the one that it was encrypted with")]
    WrongKey,
    /// The store is damaged, and was left as it is.
    #[error("the store is damaged: {0}")]
    Corrupt(String),
    /// There is no room on the disk. The store works again once there is.
    #[error("the disk is full")]
    DiskFull,
    /// The store cannot be written.
    #[error("the store is read-only")]
    ReadOnly,
    /// Another process kept the store locked for too long.
    #[error("the store is locked by another process")]
    Busy,
    /// The operating system failed a read or a write.
    #[error("{0}")]
    Io(String),
    /// The store was closed.
    #[error("the store is closed")]
    Closed,
    /// A transaction's closure called the store in a way that would wait for that transaction.
    #[error("this call cannot be made inside a transaction; use the transaction's own methods")]
    Reentrant,
    /// A bug, here or in a closure. The store is unharmed.
    #[error("internal error: {0}")]
    Internal(String),
}

/// Why a relay said no.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RefusalReason {
    /// It could not read what was sent.
    Invalid,
    /// The token for creating spaces is missing, wrong or expired.
    NotAdmitted,
    /// This device is not a member.
    NotMember,
    /// The device that made the invite has not synced yet.
    InviteUnknown,
    /// The invite is used, expired or revoked.
    InviteSpent,
    /// This device was removed.
    Removed,
    /// The space was destroyed.
    Destroyed,
    /// The author's role does not allow it.
    NotAllowed,
    /// It is past a limit on size.
    TooLarge,
    /// It is past a quota.
    OverQuota,
    /// Something related reached the relay first.
    Conflict,
    /// The relay cannot do it just now.
    Unavailable,
}

impl RefusalReason {
    fn name(self) -> &'static str {
        match self {
            Self::Invalid => "relay_refused",
            Self::NotAdmitted => "not_admitted",
            Self::NotMember => "not_member",
            Self::InviteUnknown => "invite_unknown",
            Self::InviteSpent => "invite_spent",
            Self::Removed => "removed",
            Self::Destroyed => "destroyed",
            Self::NotAllowed => "not_allowed",
            Self::TooLarge => "too_large",
            Self::OverQuota => "over_quota",
            Self::Conflict => "conflict",
            Self::Unavailable => "unavailable",
        }
    }
}

impl Error {
    /// A stable name for the kind of error, as the command line prints it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::InvalidInput(_) => "invalid_input",
            Self::LimitExceeded { .. } => "limit_exceeded",
            Self::OutOfRange(_) => "out_of_range",
            Self::WrongKind(_) => "wrong_kind",
            Self::NotFound { .. } => "not_found",
            Self::UniquifierMismatch { .. } => "uniquifier_mismatch",
            Self::Insufficient { .. } => "insufficient",
            Self::NeedsConfirmation(_) => "needs_confirmation",
            Self::SeatTaken { .. } => "seat_taken",
            Self::BrokenRule { .. } => "broken_rule",
            Self::NotAllowed(_) => "not_allowed",
            Self::Aborted(_) => "aborted",
            Self::Sql(_) => "sql",
            Self::Cancelled => "cancelled",
            Self::CursorTooOld => "cursor_too_old",
            Self::MissingAttachment(_) => "missing_attachment",
            Self::NoRelay => "no_relay",
            Self::Offline(_) => "offline",
            Self::Timeout(_) => "timeout",
            Self::InDoubt(_) => "in_doubt",
            Self::Refused { reason, .. } => reason.name(),
            Self::BadRelay(_) => "bad_relay",
            Self::NeedsUpgrade(_) => "needs_upgrade",
            Self::NotAStore(_) => "not_a_store",
            Self::WrongKey => "wrong_key",
            Self::Corrupt(_) => "corrupt",
            Self::DiskFull => "disk_full",
            Self::ReadOnly => "read_only",
            Self::Busy => "busy",
            Self::Io(_) => "io",
            Self::Closed => "closed",
            Self::Reentrant => "reentrant",
            Self::Internal(_) => "internal",
        }
    }

    /// Whether trying again later may be all that it takes.
    #[doc(hidden)]
    pub fn may_pass(&self) -> bool {
        matches!(
            self,
            Self::Offline(_)
                | Self::Busy
                | Self::Refused { reason: RefusalReason::Unavailable | RefusalReason::InviteUnknown, .. }
        )
    }

    pub(crate) fn invalid(detail: impl ToString) -> Self {
        Self::InvalidInput(detail.to_string())
    }

    pub(crate) fn corrupt(detail: impl ToString) -> Self {
        Self::Corrupt(detail.to_string())
    }

    pub(crate) fn internal(detail: impl ToString) -> Self {
        Self::Internal(detail.to_string())
    }

    pub(crate) fn not_found(what: &'static str, name: impl ToString) -> Self {
        Self::NotFound { what, name: name.to_string() }
    }

    /// Whether the store failed, rather than one operation, so that the whole write must be abandoned.
    pub(crate) fn is_storage_failure(&self) -> bool {
        matches!(
            self,
            Self::Corrupt(_) | Self::DiskFull | Self::ReadOnly | Self::Busy | Self::Io(_) | Self::Internal(_)
        )
    }
}

#[doc(hidden)]
impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::Error::{FromSqlConversionFailure, IntegralValueOutOfRange, InvalidColumnType};
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::DiskFull,
            Some(ErrorCode::ReadOnly) => Self::ReadOnly,
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Self::Busy,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::corrupt(error),
            Some(ErrorCode::OperationInterrupted) => Self::Cancelled,
            Some(ErrorCode::OutOfMemory) => Self::Io(error.to_string()),
            Some(ErrorCode::SystemIoFailure | ErrorCode::CannotOpen | ErrorCode::PermissionDenied) => {
                lack_of_room_behind(&error).unwrap_or_else(|| Self::Io(error.to_string()))
            }
            _ if matches!(
                error,
                FromSqlConversionFailure(..) | IntegralValueOutOfRange(..) | InvalidColumnType(..)
            ) =>
            {
                Self::corrupt(error)
            }
            _ => Self::internal(error),
        }
    }
}

/// SQLite calls a disk full only when a page cannot be written for lack of blocks. A quota, a limit on file size or a
/// side file that cannot be made is a plain failure to it, but the system's own error is still there to read.
fn lack_of_room_behind(error: &rusqlite::Error) -> Option<Error> {
    use rusqlite::ffi::{SQLITE_CANTOPEN, SQLITE_IOERR_SHMOPEN, SQLITE_IOERR_SHMSIZE, SQLITE_IOERR_WRITE};
    let cause = Error::from(std::io::Error::last_os_error());
    let code = error.sqlite_error()?.extended_code.get();
    let has_cause = matches!(code, SQLITE_CANTOPEN | SQLITE_IOERR_SHMOPEN | SQLITE_IOERR_SHMSIZE | SQLITE_IOERR_WRITE);
    Some(cause).filter(|cause| has_cause && matches!(cause, Error::DiskFull | Error::ReadOnly))
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, ReadOnlyFilesystem, StorageFull};
        let error = match error.downcast::<Self>() {
            Ok(ours) => return ours,
            Err(error) => error,
        };
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => Self::DiskFull,
            ReadOnlyFilesystem => Self::ReadOnly,
            _ => Self::Io(error.to_string()),
        }
    }
}

impl From<ParseIdError> for Error {
    fn from(error: ParseIdError) -> Self {
        Self::invalid(error)
    }
}

#[doc(hidden)]
impl From<ProtocolError> for Error {
    fn from(error: ProtocolError) -> Self {
        match error {
            ProtocolError::NotAllowed(_) => Self::NotAllowed(error.to_string()),
            _ => triplicate_merge::Error::from(error).into(),
        }
    }
}

#[doc(hidden)]
impl From<triplicate_merge::Error> for Error {
    fn from(error: triplicate_merge::Error) -> Self {
        use triplicate_merge::Error as Merge;
        match error {
            Merge::InvalidInput(detail) => Self::InvalidInput(detail),
            Merge::LimitExceeded { what, limit, unit } => Self::LimitExceeded { what, limit, unit },
            Merge::OutOfRange(detail) => Self::OutOfRange(detail),
            Merge::WrongKind(detail) => Self::WrongKind(detail),
            Merge::NeedsUpgrade(detail) => Self::NeedsUpgrade(detail),
            Merge::Corrupt(detail) => Self::Corrupt(detail),
            Merge::Internal(detail) => Self::Internal(detail),
            Merge::Storage(ours) => ours.downcast().map_or_else(Self::internal, |ours| *ours),
        }
    }
}

#[doc(hidden)]
impl From<Error> for triplicate_merge::Error {
    fn from(error: Error) -> Self {
        Self::Storage(Box::new(error))
    }
}

#[doc(hidden)]
impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let reason = match refusal.reason {
            Reason::Invalid => RefusalReason::Invalid,
            Reason::UnknownSpace | Reason::NotAdmitted => RefusalReason::NotAdmitted,
            Reason::NotMember => RefusalReason::NotMember,
            Reason::InviteUnknown => RefusalReason::InviteUnknown,
            Reason::InviteSpent => RefusalReason::InviteSpent,
            Reason::Removed => RefusalReason::Removed,
            Reason::Destroyed => RefusalReason::Destroyed,
            Reason::NotAllowed => RefusalReason::NotAllowed,
            Reason::TooLarge => RefusalReason::TooLarge,
            Reason::OverQuota => RefusalReason::OverQuota,
            Reason::Conflict => RefusalReason::Conflict,
            Reason::Unavailable => RefusalReason::Unavailable,
        };
        Self::Refused { reason, detail: refusal.detail }
    }
}

/// Runs `work`, turning a panic into [`Error::Internal`]. The caller discards whatever `work` left half done.
pub fn contain<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    triplicate_merge::contain(work)
}
