//! The core's plain enums, which cross as they are.

use triplicate::{
    ApologyKind, ApologyStatus, Basis, ColumnType, ConfirmationState, ConflictKind, Connection, FetchAhead, GapReason,
    InviteStatus, RefusalReason, Role, SeatState, Side, TextUnit, Verdict,
};

/// What went wrong.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum ApologyKind {
    Overdrawn,
    ShareSpentTwice,
    WriteOff,
    DoubleBooking,
    Mismatch,
    BrokenRule,
    Raised,
    NumberIssuedTwice,
}

/// Where an apology stands.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum ApologyStatus {
    Open,
    Withdrawn,
    Settled,
}

/// When a device downloads attachments that the app has not asked for.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum FetchAhead {
    Never,
    Unmetered,
    Always,
}

/// What a take was drawn on.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum Basis {
    Share,
    Guess,
    Confirmed,
}

/// What a declared column casts its field to.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum ColumnType {
    Integer,
    Real,
    Text,
}

/// What became of an attempt to confirm.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum ConfirmationState {
    InDoubt,
    Done,
    Refused,
}

/// What met what in a conflict.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum ConflictKind {
    Value,
    Kind,
    Deleted,
    DamagedText,
}

/// Whether a space is connected to its relay.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum Connection {
    NoRelay,
    Paused,
    Connecting,
    Connected,
    Offline,
}

/// Why no record shows a number.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum GapReason {
    Held,
    Abandoned,
    DeviceGone,
    Skipped,
    Duplicate,
    Deleted,
    Erased,
    Overwritten,
    Unknown,
}

/// Whether an invite can be used.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum InviteStatus {
    Open,
    Expired,
    Used,
    Revoked,
}

/// Why a relay said no.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum RefusalReason {
    Invalid,
    NotAdmitted,
    NotMember,
    InviteUnknown,
    InviteSpent,
    Removed,
    Destroyed,
    NotAllowed,
    TooLarge,
    OverQuota,
    Conflict,
    Unavailable,
}

/// What a member may do.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum Role {
    Reader,
    Writer,
    Admin,
}

/// Whether a seat can be had.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum SeatState {
    Available,
    Held,
    Booked,
}

/// One side of a conflict: what shows, or what that hides.
#[uniffi::remote(Enum)]
pub enum Side {
    Shown,
    Other,
}

/// What positions in a text count.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum TextUnit {
    CodePoint,
    Utf16,
}

/// How an apology is settled: by undoing the operation's ledger entries and seat claims, or by honouring it.
#[uniffi::remote(Enum)]
#[non_exhaustive]
pub enum Verdict {
    Void,
    Keep,
}
