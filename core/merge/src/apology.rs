//! The words for promises and for breaking them.

use serde::{Deserialize, Serialize};
use triplicate_protocol::crypto::hash;
use triplicate_protocol::ids::SpaceId;

use super::{ApologyId, Dot, OperationId};

/// How the uniquifiers of settlements and of reactions start.
pub const SETTLING: &str = "triplicate:settle:";
pub const REACTING: &str = "triplicate:reaction:";

/// What a take was drawn on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Basis {
    /// Units allotted to the device. Safe, and works offline.
    Share,
    /// The unallotted rest, as far as the device knew. May be owed an apology.
    Guess,
    /// The unallotted rest, checked against the relay's newest state. Safe.
    Confirmed,
}

/// How an apology is settled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// Undo all the operation's ledger entries and seat claims. Its record edits stay.
    Void,
    /// Honour the operation anyway.
    Keep,
}

/// What went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ApologyKind {
    /// A take did not fit above the pool's floor.
    Overdrawn,
    /// A take drew on a share that was already spent or reclaimed.
    ShareSpentTwice,
    /// A write-off left too little for a take, or took the pool below its floor.
    WriteOff,
    /// A seat was booked twice.
    DoubleBooking,
    /// Operations with one uniquifier asked for different things.
    Mismatch,
    /// A rule has a row.
    BrokenRule,
    /// The app raised it.
    Raised,
    /// A number of a sequence had already been issued.
    NumberIssuedTwice,
}

impl Basis {
    /// Its name in SQL and JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Share => "share",
            Self::Guess => "guess",
            Self::Confirmed => "confirmed",
        }
    }
}

impl Verdict {
    /// Its name in SQL and JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Void => "void",
            Self::Keep => "keep",
        }
    }
}

impl ApologyKind {
    /// Its name in SQL and JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Overdrawn => "overdrawn",
            Self::ShareSpentTwice => "share_spent_twice",
            Self::WriteOff => "write_off",
            Self::DoubleBooking => "double_booking",
            Self::Mismatch => "mismatch",
            Self::BrokenRule => "broken_rule",
            Self::Raised => "raised",
            Self::NumberIssuedTwice => "number_issued_twice",
        }
    }
}

/// Why an apology is owed. A settlement carries a copy, since voiding removes what the apology was derived from.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grounds {
    pub kind: ApologyKind,
    /// The pool, seat, sequence, uniquifier, rule or reason.
    pub subject: String,
    pub cause: Dot,
    /// The operation owed the apology, then others that had a part. A broken SQL rule has none.
    pub operations: Vec<OperationId>,
    pub amount: Option<i64>,
    pub message: String,
}

fn before_row(rule: &str) -> String {
    format!("The rule “{rule}” is broken: ")
}

impl Grounds {
    /// `row` is a JSON object.
    pub fn of_rule(rule: &str, cause: Dot, operations: Vec<OperationId>, row: &str) -> Self {
        let (subject, message) = (rule.to_owned(), before_row(rule) + row);
        Self { kind: ApologyKind::BrokenRule, subject, cause, operations, amount: None, message }
    }

    /// The row that broke a rule, unless that is forgotten.
    pub fn row(&self) -> Option<&str> {
        self.message.strip_prefix(&before_row(&self.subject)).filter(|_| self.kind == ApologyKind::BrokenRule)
    }

    /// Takes out the row that broke a rule. Nothing says which records it was read from, so any erasure calls for this.
    pub fn forget_row(&mut self) {
        if self.kind == ApologyKind::BrokenRule {
            self.message = format!("The rule “{}” was broken.", self.subject);
        }
    }

    pub fn id(&self, space: SpaceId) -> ApologyId {
        ApologyId(hash("apology", &[&space.0, self.kind.as_str().as_bytes(), self.subject.as_bytes(), &self.cause.0]))
    }
}

pub fn settling_uniquifier(apology: ApologyId) -> String {
    format!("{SETTLING}{apology}")
}

/// Which mechanism derives an apology. A pool and a seat may share a name.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Family {
    Pool,
    Seat,
    Uniquifier,
    Rule,
    App,
    Sequence,
}

impl Family {
    pub fn of(kind: ApologyKind) -> Self {
        match kind {
            ApologyKind::Overdrawn | ApologyKind::ShareSpentTwice | ApologyKind::WriteOff => Self::Pool,
            ApologyKind::DoubleBooking => Self::Seat,
            ApologyKind::Mismatch => Self::Uniquifier,
            ApologyKind::BrokenRule => Self::Rule,
            ApologyKind::Raised => Self::App,
            ApologyKind::NumberIssuedTwice => Self::Sequence,
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pool => "pool",
            Self::Seat => "seat",
            Self::Uniquifier => "uniquifier",
            Self::Rule => "rule",
            Self::App => "app",
            Self::Sequence => "sequence",
        }
    }
}
