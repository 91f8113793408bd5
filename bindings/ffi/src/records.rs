//! The core's plain data, in types that every language has.

use serde_json::Value;
use triplicate::{
    ApologyId, ApologyKind, ApologyStatus, Basis, ChangeCursor, ConfirmationState, ConflictKind, Connection, DeviceId,
    Error, FetchAhead, GapReason, InviteStatus, OperationId, PersonId, Role, Rule, SeatState, SpaceId, TextCursor,
    TextVersion,
};

use crate::{Result, TriplicateError};

/// Turns what the core gives into what crosses the boundary.
pub trait Export<T> {
    fn export(self) -> T;
}

impl<T, U: Export<T>> Export<Option<T>> for Option<U> {
    fn export(self) -> Option<T> {
        self.map(U::export)
    }
}

impl<T, U: Export<T>> Export<Vec<T>> for Vec<U> {
    fn export(self) -> Vec<T> {
        self.into_iter().map(U::export).collect()
    }
}

impl<T, U: Export<T>> Export<Result<T>> for triplicate::Result<U> {
    fn export(self) -> Result<T> {
        self.map(U::export).map_err(Into::into)
    }
}

macro_rules! export_as {
    ($($from:ty),+ => $to:ty, $convert:expr) => {$(
        impl Export<$to> for $from {
            fn export(self) -> $to {
                let convert: fn($from) -> $to = $convert;
                convert(self)
            }
        }
    )+};
}

macro_rules! export_unchanged {
    ($($type:ty),+) => { $(export_as!($type => $type, |it| it);)+ };
}

export_unchanged!((), bool, i64, String, ApologyKind, ApologyStatus, Basis, ConfirmationState, ConflictKind);
export_unchanged!(Connection, FetchAhead, GapReason, InviteStatus, Role, SeatState, triplicate::Verdict, u8);
// Its handle needs the store's threads, so the caller makes that.
export_unchanged!(triplicate::Person);
export_as!(&str, ApologyId, DeviceId, OperationId, SpaceId, TextCursor, TextVersion, Value => String, |it| it.to_string());
export_as!(ChangeCursor, PersonId => String, |it| it.to_string());
export_as!(serde_json::Map<String, Value> => String, |fields| Value::Object(fields).to_string());
export_as!(u64, usize => i64, |number| number.try_into().unwrap_or(i64::MAX));
export_as!(Error => TriplicateError, Into::into);
export_as!((String, String) => NamedSql, |(name, sql)| NamedSql { name, sql });
export_as!(Rule => String, |rule| serde_json::to_string(&rule).expect("a rule holds only strings"));

/// The core's types, by the names that they have here.
mod in_core {
    pub use triplicate::{Sequence as NumberSequence, *};
}

/// Declares records with the names and fields of the core's.
macro_rules! records {
    ($($(#[doc = $doc:tt])* $name:ident { $($(#[doc = $note:tt])* $field:ident: $type:ty,)* })*) => {$(
        $(#[doc = $doc])*
        #[derive(uniffi::Record)]
        pub struct $name {
            $($(#[doc = $note])* pub $field: $type,)*
        }

        export_as!(in_core::$name => $name, |it| $name { $($field: it.$field.export(),)* });
    )*};
}

/// One of this device's own SQL rules.
#[derive(uniffi::Record)]
pub struct NamedSql {
    pub name: String,
    pub sql: String,
}

records! {
    /// Proof that an operation is on this device's disk.
    Receipt {
        id: String,
        /// The uniquifier had been used for the same work before, so nothing new was committed.
        duplicate: bool,
        confirmed: bool,
        takes: Vec<Take>,
        left: Vec<Left>,
        numbers: Vec<IssuedNumber>,
    }

    /// One number that an operation issued.
    IssuedNumber {
        sequence: String,
        number: i64,
    }

    /// Something that an undo left alone, because it has been changed since.
    Left {
        collection: String,
        id: String,
        field: Option<String>,
    }

    /// One take of an operation.
    Take {
        pool: String,
        amount: i64,
        basis: Basis,
    }

    /// A record that matches a search.
    SearchHit {
        space: String,
        id: String,
        snippet: String,
    }

    /// What packing achieved.
    Compaction {
        packs: i64,
        replaced: i64,
        saved_bytes: i64,
    }

    /// What a trim did.
    Trimmed {
        operations: i64,
        history_bytes: i64,
        snapshot_bytes: i64,
    }

    /// An erasure that has yet to reach every copy of the history.
    Erasure {
        collection: String,
        id: String,
        awaits_trim: bool,
        awaits_relay: bool,
        devices: Vec<String>,
        late_edit: bool,
    }

    /// What was rescued from a damaged store.
    Salvage {
        device: String,
        /// If not, the device's secret was lost, and each space must be joined again with a new invite.
        same_device: bool,
        spaces: Vec<String>,
        lost_relay: Vec<String>,
        unsent: i64,
        may_have_lost_unsent: bool,
        damaged: Vec<String>,
        stopped_by: Option<String>,
    }

    /// An operation as the log remembers it.
    LoggedOperation {
        id: String,
        device: String,
        name: Option<String>,
        /// JSON.
        args: Option<String>,
        uniquifier: Option<String>,
        confirmed: bool,
        duplicate: bool,
        person: Option<String>,
    }

    /// When and by whom a record was last edited.
    LastEdit {
        edited_at: i64,
        edited_by: String,
        person: Option<String>,
    }

    /// A record that can be restored.
    DeletedRecord {
        collection: String,
        id: String,
        /// JSON.
        data: String,
        edited_at: i64,
        edited_by: String,
    }

    /// A value that does not show, because of something that its author had not seen.
    Conflict {
        id: String,
        collection: String,
        record: String,
        field: String,
        /// JSON.
        path: Option<String>,
        kind: ConflictKind,
        /// JSON.
        shown: Option<String>,
        /// JSON.
        other: Option<String>,
        operation: Option<String>,
        device: Option<String>,
        person: Option<String>,
    }

    /// A page of changes.
    Changes {
        changes: Vec<Change>,
        cursor: String,
        has_more: bool,
    }

    /// A record that has changed, as it is now.
    Change {
        collection: String,
        id: String,
        /// JSON.
        data: Option<String>,
        cursor: String,
    }

    /// A pool as this device knows it.
    Pool {
        pool: String,
        balance: i64,
        share: i64,
        available: i64,
        allotted: i64,
        owed: i64,
        floor: i64,
        guess_up_to: Option<i64>,
    }

    /// A closed period of a pool. It never changes.
    Statement {
        period: String,
        opening: i64,
        closing: i64,
        entries: Vec<StatementEntry>,
        operation: String,
    }

    /// What one operation did to a pool's balance.
    StatementEntry {
        operation: String,
        amount: i64,
        correction: bool,
    }

    /// A seat as this device knows it.
    Seat {
        seat: String,
        state: SeatState,
        holder: Option<String>,
        until: Option<i64>,
    }

    /// A sequence as this device knows it. Swift has a `Sequence` of its own.
    NumberSequence {
        sequence: String,
        block: Option<i64>,
        in_hand: i64,
        next: Option<i64>,
        highest: i64,
    }

    /// A run of numbers that no record shows, for one reason.
    Gap {
        first: i64,
        last: i64,
        reason: GapReason,
        device: Option<String>,
        operation: Option<String>,
    }

    /// A rule that this device applies.
    RuleInfo {
        name: String,
        /// JSON.
        rule: Option<String>,
        shared: bool,
        problem: Option<String>,
    }

    /// A promise that could not be kept.
    Apology {
        id: String,
        kind: ApologyKind,
        status: ApologyStatus,
        subject: String,
        message: String,
        amount: Option<i64>,
        operation: Option<String>,
        involved: Vec<LoggedOperation>,
        verdict: Option<triplicate::Verdict>,
        settled_by: Option<String>,
        device: Option<String>,
        available: Option<i64>,
        entries: Vec<ApologyEntry>,
        holder: Option<String>,
        numbers: Vec<i64>,
        /// JSON.
        row: Option<String>,
    }

    /// What the operation that is owed an apology did to one pool's balance.
    ApologyEntry {
        pool: String,
        kind: String,
        amount: i64,
        voided: i64,
        owed: bool,
    }

    /// One of this device's attempts to confirm.
    Confirmation {
        id: String,
        state: ConfirmationState,
        name: Option<String>,
        uniquifier: Option<String>,
        detail: Option<String>,
    }

    /// A device that is in a space, or was.
    Member {
        device: String,
        name: Option<String>,
        role: Option<Role>,
        is_me: bool,
        conflict: Option<String>,
        person: Option<String>,
        invited_by_locked_out: Option<String>,
        last_heard: Option<i64>,
        pending_role: Option<Role>,
        is_being_removed: bool,
    }

    /// A person in a space with their devices, or a plain device by itself.
    PersonInfo {
        person: Option<String>,
        name: Option<String>,
        role: Role,
        is_me: bool,
        devices: Vec<Member>,
    }

    /// A device that is a person's, or was.
    DeviceInfo {
        device: String,
        is_me: bool,
        paired_by: Option<String>,
        is_locked_out: bool,
        last_heard: Option<i64>,
    }

    /// An invite, without its secret.
    InviteInfo {
        id: String,
        role: Role,
        invited_by: String,
        status: InviteStatus,
        expires_at: Option<i64>,
        used_by: Vec<String>,
        is_being_revoked: bool,
    }

    /// Where a space's sync stands.
    SyncStatus {
        connection: Connection,
        problem: Option<TriplicateError>,
        relay: Option<String>,
        transport: Option<String>,
        role: Option<Role>,
        pending: i64,
        pending_membership: i64,
        in_doubt: i64,
        received: i64,
        total: i64,
        refused: i64,
        set_aside: i64,
        needs_upgrade: bool,
        up_to_date: bool,
        last_sync: Option<i64>,
        is_alone: bool,
        pending_attachments: i64,
        pending_attachment_bytes: i64,
        person: Option<String>,
        shortfalls: Vec<Shortfall>,
    }

    /// Where the sync of every space stands.
    StoreStatus {
        connection: Connection,
        problem: Option<TriplicateError>,
        pending: i64,
        pending_attachments: i64,
        needs_upgrade: bool,
        up_to_date: bool,
        last_sync: Option<i64>,
    }

    /// What one member reported having, and this device lacks.
    Shortfall {
        reported_by: String,
        authors: Vec<String>,
        lacks_membership: bool,
    }

    /// Which attachments a store keeps.
    AttachmentPolicy {
        cache_bytes: i64,
        fetch_ahead: FetchAhead,
        evict_own: bool,
    }

    /// A text at one moment.
    Text {
        content: String,
        version: String,
    }

    /// What has happened to a text since some version.
    TextChanges {
        splices: Vec<Splice>,
        version: String,
    }

    /// Removes `delete` units at `at`, counted after any earlier splices of the same list, and puts `text` there.
    Splice {
        at: i64,
        delete: i64,
        text: String,
    }
}
