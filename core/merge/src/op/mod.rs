//! An operation as it is stored and sent: every effect resolved against what its author had seen.
//!
//! Variants are encoded by position, so new ones go last, each with a level in `encoding.rs`. Structs never change.

mod encoding;
mod inner;

pub use encoding::{LEVEL, TRIMS_LEVEL, encode_payload, fingerprint, id_of, read_payload, split_payload};
pub use inner::{ItemId, ListEdit, ListId, Mark, NestedEdit, NestedWrite, Path, Position, Step, ValueHash};
use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use triplicate_protocol::ids::{DeviceId, SpaceId};

use super::{Basis, Dot, Grounds, Json, OperationId, Origin, Stamp, Verdict};
use crate::limits::{check_collection, check_id, check_name};
use crate::sequence::NumberEvent;
use crate::{Error, Result};

/// The hash of an Automerge change.
pub type TextHead = [u8; 32];

#[derive(Debug, Clone, PartialEq)]
pub struct Op {
    pub header: Header,
    pub effects: Vec<Effect>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub id: OperationId,
    pub stamp: Stamp,
    pub name: Option<String>,
    pub args: Option<Json>,
    pub uniquifier: Option<Uniquifier>,
    pub confirmed: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Uniquifier {
    pub text: String,
    /// A hash of what the app asked for, before any of it was resolved. Duplicates that differ here are a mismatch.
    pub ask: [u8; 16],
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Effect {
    /// At most one for each generation of a record, in ascending order.
    Record(RecordEdits),
    Ledger {
        pool: String,
        entry: Entry,
    },
    Close(Close),
    Seat {
        seat: String,
        event: SeatEvent,
    },
    Apologise {
        cause: Dot,
        operation: OperationId,
        reason: String,
    },
    Settle {
        grounds: Grounds,
        verdict: Verdict,
    },
    /// Ends the life that this generation belongs to, and those before.
    Erase(RecordKey),
    /// Stands for so many effects that a snapshot has taken out, since the digest has the others' numbers.
    Gap(NonZeroU32),
    /// It counts even if its operation loses to a duplicate, since a number that was shown stays spent.
    Sequence {
        sequence: String,
        event: NumberEvent,
    },
    /// Goes with a settlement, and takes so many units off what its cause did in a pool.
    VoidPart {
        cause: Dot,
        pool: String,
        amount: i64,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RecordKey {
    pub collection: String,
    pub id: String,
    pub generation: u32,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RecordEdits {
    pub key: RecordKey,
    pub edits: Vec<Edit>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Edit {
    Field(String, FieldEdit),
    /// Says what was seen of each field, so that a concurrent edit can be told.
    Delete(Vec<(String, Seen)>),
    /// Cancels these deletions.
    Restore(Vec<Dot>),
    /// What else this operation's deletion had seen of each field.
    Saw(Vec<(String, Vec<Mark>)>),
}

/// A field's counters and texts are numbered by `era`: overwriting one ends it, and the next starts afresh.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum FieldEdit {
    /// `None` unsets.
    Write(Option<Json>),
    Supersede(Box<Seen>),
    Add {
        era: u32,
        by: i64,
    },
    /// Starts a counter from the plain integer that was written at `stamp`.
    StartCounter {
        era: u32,
        stamp: Stamp,
        value: i64,
    },
    Insert(Json),
    /// Starts a set from a plain array. Its elements are insertions by `seed`, made once.
    StartSet {
        seed: Dot,
        elements: Vec<Json>,
    },
    /// Each chunk is an Automerge change or document, or changes that a pack has folded.
    Text {
        era: u32,
        chunks: Vec<ByteBuf>,
    },
    /// Supersedes what [`Seen`] cannot name.
    End(Vec<Mark>),
    Nested(Box<NestedEdit>),
    /// Starts a list from a plain array. Its items are made once, however many operations start from an equal one.
    StartList {
        era: u32,
        items: Vec<Json>,
    },
    List(ListId, Box<ListEdit>),
    /// Lets a trim drop the text of this era, once nothing of it is alive.
    Forget(u32),
    /// Only in a snapshot: so many additions, summed.
    Added {
        era: u32,
        sum: i128,
        count: u64,
    },
}

/// The parts of one field that an author had seen, of the kinds that version 1 has. A [`Mark`] names any other.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Seen {
    pub writes: Vec<Dot>,
    pub insertions: Vec<(Json, Dot)>,
    /// Each era, and how many additions it had.
    pub counters: Vec<(u32, u64)>,
    /// Each era, and its heads.
    pub texts: Vec<(u32, Vec<TextHead>)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Entry {
    Settings {
        floor: i64,
        guess_up_to: Option<i64>,
    },
    Give(i64),
    Take(i64, Basis),
    WriteOff(i64),
    /// `None` is the unallotted rest.
    Move {
        amount: i64,
        from: Option<DeviceId>,
        to: Option<DeviceId>,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Close {
    pub pool: String,
    pub period: String,
    pub opening: i64,
    pub closing: i64,
    pub lines: Vec<Line>,
}

/// What one cause did to a balance that no earlier statement has stated.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Line {
    pub cause: Dot,
    pub operation: OperationId,
    pub amount: i64,
    pub correction: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SeatEvent {
    pub holder: String,
    /// `None` only releases.
    pub claim: Option<Claim>,
    /// The claims that this one releases, replaces or takes over.
    pub ends: Vec<ClaimId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Claim {
    Hold { until_ms: i64 },
    Book,
}

/// An operation's dot, and which of its events for that seat.
pub type ClaimId = (Dot, u32);

impl Op {
    pub fn origin(&self, device: DeviceId) -> Origin {
        Origin { stamp: self.header.stamp, id: self.header.id, device }
    }

    pub fn records(&self) -> impl Iterator<Item = &RecordEdits> {
        self.effects.iter().filter_map(|effect| if let Effect::Record(record) = effect { Some(record) } else { None })
    }

    /// Each effect with its place in the operation as it was committed.
    pub fn numbered(&self) -> impl Iterator<Item = (u32, &Effect)> {
        self.effects.iter().scan(0_u32, |next, effect| {
            let number = *next;
            *next = number.checked_add(if let Effect::Gap(effects) = effect { effects.get() } else { 1 })?;
            Some((number, effect))
        })
    }

    /// Leaves only the effects that `keep` gives back, under the numbers that they have.
    pub(crate) fn retain_effects(&mut self, mut keep: impl FnMut(Effect) -> Option<Effect>) {
        let mut gap = 0_u32;
        for effect in std::mem::take(&mut self.effects) {
            match if let Effect::Gap(effects) = effect { Err(effects.get()) } else { keep(effect).ok_or(1) } {
                Err(effects) => gap = gap.saturating_add(effects),
                Ok(effect) => self
                    .effects
                    .extend(NonZeroU32::new(std::mem::take(&mut gap)).map(Effect::Gap).into_iter().chain([effect])),
            }
        }
    }

    fn edits(&self) -> impl Iterator<Item = &Edit> {
        self.records().flat_map(|record| &record.edits)
    }

    pub fn text_chunks(&self) -> impl Iterator<Item = &[u8]> {
        self.records().flat_map(RecordEdits::text_chunks)
    }

    pub fn erasures(&self) -> impl Iterator<Item = &RecordKey> {
        self.effects.iter().filter_map(|effect| if let Effect::Erase(key) = effect { Some(key) } else { None })
    }

    /// The grounds of what it settles.
    pub fn settlements(&self) -> impl Iterator<Item = &Grounds> {
        self.effects.iter().filter_map(|it| if let Effect::Settle { grounds, .. } = it { Some(grounds) } else { None })
    }

    /// The records that it edits or erases.
    pub fn keys(&self) -> impl Iterator<Item = &RecordKey> {
        self.records().map(|record| &record.key).chain(self.erasures())
    }

    /// Whether it is only anonymous record edits.
    pub fn is_packable(&self) -> bool {
        let Header { name, args, uniquifier, confirmed, .. } = &self.header;
        name.is_none()
            && args.is_none()
            && uniquifier.is_none()
            && !confirmed
            && self.records().count() == self.effects.len()
    }

    /// Such an operation needs no deduplication, since Automerge does its own.
    pub fn is_text_only(&self) -> bool {
        self.is_packable() && self.edits().next().is_some() && self.edits().all(Edit::is_text)
    }

    /// Checks what merging relies on. It looks at nothing but the operation, so every device decides alike.
    pub fn validate(&self, space: SpaceId) -> Result<()> {
        let header = &self.header;
        header.name.iter().try_for_each(|name| check_name("an operation name", name))?;
        header.args.iter().try_for_each(Json::validate)?;
        if let Some(uniquifier) = &header.uniquifier {
            check_id("a uniquifier", &uniquifier.text)?;
            require(!self.edits().any(Edit::is_text), "an operation with a uniquifier cannot edit text")?;
            require(self.erasures().next().is_none(), "an operation with a uniquifier cannot erase")?;
        }
        require(!self.edits().any(Edit::is_pruned), "an operation has an edit that only a snapshot may")?;
        require(self.numbered().count() == self.effects.len(), "an operation has too many effects")?;
        require(self.records().is_sorted_by(|a, b| a.key < b.key), "an operation's records are out of order")?;
        let settled = self.settlements().next().map(|grounds| grounds.cause);
        self.effects.iter().try_for_each(|effect| match effect {
            Effect::Record(record) => record.validate(),
            Effect::Gap(_) => Ok(()),
            Effect::Erase(key) => check_collection(&key.collection).and(check_id("a record id", &key.id)),
            Effect::Ledger { pool, entry } => {
                require(entry.amount().is_none_or(|amount| amount > 0), "an amount must be above zero")?;
                check_name("a pool name", pool)
            }
            Effect::Close(close) => check_name("a pool name", &close.pool).and(check_name("a period", &close.period)),
            Effect::Seat { seat, event } => check_name("a seat name", seat).and(check_name("a holder", &event.holder)),
            Effect::Apologise { reason, .. } => check_id("a reason", reason),
            Effect::Settle { grounds, .. } => {
                let expected = crate::settling_uniquifier(grounds.id(space));
                let is_derived = header.uniquifier.as_ref().is_some_and(|uniquifier| uniquifier.text == expected);
                require(is_derived, "a settlement must have its apology's uniquifier")
            }
            Effect::Sequence { sequence, event } => check_name("a sequence name", sequence).and(event.validate()),
            Effect::VoidPart { cause, pool, amount } => {
                require(settled == Some(*cause), "only a settlement can void a part, and only of its own cause")?;
                require(*amount > 0, "an amount must be above zero").and(check_name("a pool name", pool))
            }
        })
    }
}

pub(crate) fn require(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(otherwise)) }
}

impl RecordKey {
    pub fn at(&self, generation: u32) -> Self {
        Self { generation, ..self.clone() }
    }

    pub fn is_same_record(&self, other: &Self) -> bool {
        self.id == other.id && self.collection == other.collection
    }
}

impl RecordEdits {
    /// Each field and era, with its chunks.
    pub fn texts(&self) -> impl Iterator<Item = (&String, u32, &Vec<ByteBuf>)> {
        self.edits.iter().filter_map(|edit| match edit {
            Edit::Field(field, FieldEdit::Text { era, chunks }) => Some((field, *era, chunks)),
            _ => None,
        })
    }

    pub fn text_chunks(&self) -> impl Iterator<Item = &[u8]> {
        self.texts().flat_map(|(.., chunks)| chunks).map(|chunk| chunk.as_slice())
    }

    pub(crate) fn validate(&self) -> Result<()> {
        check_name("a collection name", &self.key.collection)?;
        check_id("a record id", &self.key.id)?;
        for edit in &self.edits {
            let Edit::Field(name, edit) = edit else { continue };
            check_name("a field name", name)?;
            match edit {
                FieldEdit::Write(Some(value)) | FieldEdit::Insert(value) => value.validate()?,
                FieldEdit::StartSet { elements, .. } => elements.iter().try_for_each(Json::validate)?,
                FieldEdit::Nested(edit) => edit.validate(0)?,
                FieldEdit::StartList { items, .. } => items.iter().try_for_each(|item| item.validate_at(1))?,
                FieldEdit::List(_, edit) => edit.validate()?,
                _ => {}
            }
        }
        Ok(())
    }
}

impl Edit {
    pub fn is_text(&self) -> bool {
        matches!(self, Self::Field(_, FieldEdit::Text { .. }))
    }

    fn is_pruned(&self) -> bool {
        match self {
            Self::Field(_, FieldEdit::List(_, edit)) => matches!(**edit, ListEdit::Kept(_) | ListEdit::Unmove { .. }),
            edit => matches!(edit, Self::Field(_, FieldEdit::Added { .. })),
        }
    }
}

impl Entry {
    pub fn amount(&self) -> Option<i64> {
        match *self {
            Self::Settings { .. } => None,
            Self::Give(amount) | Self::Take(amount, _) | Self::WriteOff(amount) | Self::Move { amount, .. } => {
                Some(amount)
            }
        }
    }

    /// The entry with so many of its units voided.
    pub fn less(self, voided: i64) -> Self {
        match self {
            Self::Give(amount) => Self::Give(amount - voided),
            Self::Take(amount, basis) => Self::Take(amount - voided, basis),
            Self::WriteOff(amount) => Self::WriteOff(amount - voided),
            Self::Settings { .. } | Self::Move { .. } => self,
        }
    }

    /// What it adds to the pool's balance.
    pub fn change(&self) -> i64 {
        match *self {
            Self::Give(amount) => amount,
            Self::Take(amount, _) | Self::WriteOff(amount) => -amount,
            Self::Settings { .. } | Self::Move { .. } => 0,
        }
    }
}
