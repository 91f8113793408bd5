//! What an operation does, and the witness that it leaves so that it can be counted.
//!
//! Each adds 1 to a counter of its own in `done`, which reads 0 if it was lost and 2 if it was doubled. Typing must stay
//! an edit of text alone, so it leaves a character of its own instead.

use std::time::Duration;

use serde_json::json;
use triplicate::{ApologyId, Attachment, DeviceId, OperationId, PoolSettings, Result, Side, Transaction, Verdict};

use crate::boards::Chore;
use crate::history::{Key, Work};
use crate::numbers::Billing;
use crate::rules::Filing;
use crate::scraps::{Strokes, scribble};

/// Allows no guesses.
pub const STRICT: &str = "strict";
/// Allows guesses, but meets nothing that may break a sure promise.
pub const GUESSED: &str = "guessed";
/// Also meets write-offs, reclaimed shares, a changing floor, voided gives and mismatched duplicates.
pub const LOOSE: &str = "loose";
pub const LOWEST_FLOOR: i64 = -3;

const MARKS: u32 = 0x4e00;
/// Outside the basic plane, so that code points and UTF-16 differ.
const FILLERS: u32 = 0x2_0000;

#[derive(Debug, Clone)]
pub enum Deed {
    Write {
        cell: &'static str,
        seen: Vec<Key>,
    },
    Add {
        cell: &'static str,
        by: i64,
    },
    Insert {
        cell: &'static str,
    },
    Remove {
        cell: &'static str,
        element: Key,
    },
    /// Types the work's mark, which stays, and its filler, which later typing may erase.
    Type {
        note: &'static str,
        at: usize,
        erases: Option<Key>,
    },
    Board(&'static str, Chore),
    /// Uses a few fields as every kind, with no model of the result but that all devices agree.
    Scribble(Strokes),
    Resolve(String, Side),
    Declare(&'static str, PoolSettings),
    Give(&'static str, i64),
    Take(&'static str, i64),
    /// Takes from a pool and gives to the loose one.
    Transfer(&'static str, i64),
    WriteOff(i64),
    Allot(&'static str, DeviceId, i64),
    Return(&'static str, i64),
    Reclaim(DeviceId, i64),
    Close(&'static str),
    Hold(&'static str, &'static str, Duration),
    Book(&'static str, &'static str),
    Release(&'static str, &'static str),
    Apologise(OperationId),
    Settle(ApologyId, Verdict),
    /// Settles by keeping all but so many units of what the work `of` did in a pool.
    Cut {
        apology: ApologyId,
        of: Key,
        pool: &'static str,
        units: i64,
    },
    Bill(Billing),
    File(Filing),
    /// Writes the work's secret.
    Confide(&'static str),
    Erase(&'static str),
    /// Types the work's mark in the one text that is forgotten now and then.
    Draft,
    Forget,
    /// Puts a new attachment in a record.
    Attach(&'static str, Attachment),
    /// Puts one there that another record shows.
    Reattach(&'static str, Attachment),
    Detach {
        record: &'static str,
        erases: bool,
    },
}

pub fn secret(key: Key) -> String {
    format!("secret {key}.")
}

pub fn draft_mark(key: Key) -> char {
    char::from_u32(MARKS + key).unwrap()
}

pub fn marked_by(character: char) -> Option<Key> {
    u32::from(character).checked_sub(MARKS).filter(|_| filled_by(character).is_none())
}

pub fn filled_by(character: char) -> Option<Key> {
    u32::from(character).checked_sub(FILLERS)
}

impl Deed {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Write { .. } => "write",
            Self::Add { .. } => "add",
            Self::Insert { .. } => "insert",
            Self::Remove { .. } => "remove",
            Self::Type { .. } => "type",
            Self::Board(_, chore) => chore.kind(),
            Self::Scribble(_) => "scribble",
            Self::Resolve(..) => "resolve",
            Self::Declare(..) => "declare",
            Self::Give(..) => "give",
            Self::Take(..) => "take",
            Self::Transfer(..) => "transfer",
            Self::WriteOff(_) => "write off",
            Self::Allot(..) => "allot",
            Self::Return(..) => "return",
            Self::Reclaim(..) => "reclaim",
            Self::Close(_) => "close",
            Self::Hold(..) => "hold",
            Self::Book(..) => "book",
            Self::Release(..) => "release",
            Self::Apologise(_) => "apologise",
            Self::Settle(..) => "settle",
            Self::Cut { .. } => "settle in part",
            Self::Bill(billing) => billing.kind(),
            Self::File(filing) => filing.kind(),
            Self::Confide(_) => "confide",
            Self::Erase(_) | Self::Detach { erases: true, .. } => "erase",
            Self::Draft => "draft",
            Self::Forget => "forget",
            Self::Attach(..) => "attach",
            Self::Reattach(..) => "reattach",
            Self::Detach { .. } => "detach",
        }
    }

    /// Whether the first release can do it.
    pub fn is_released(&self) -> bool {
        !matches!(self, Self::Cut { .. } | Self::Bill(_) | Self::File(Filing::Erase(_)))
    }

    /// What it does to a pool's balance, once so many units are voided, from its last entry back.
    pub fn change_to(&self, pool: &str, mut voided: i64) -> i64 {
        let entries = match *self {
            Self::Give(to, amount) => vec![(to, amount)],
            Self::Take(from, amount) => vec![(from, -amount)],
            Self::Transfer(from, amount) => vec![(from, -amount), (LOOSE, amount)],
            Self::WriteOff(amount) => vec![(LOOSE, -amount)],
            _ => Vec::new(),
        };
        let standing = |(_, change): (&str, i64)| {
            let left = (change.abs() - voided).max(0);
            voided -= change.abs() - left;
            left * change.signum()
        };
        entries.into_iter().rev().filter(|(name, _)| *name == pool).map(standing).sum()
    }
}

impl Work {
    pub fn build(&self, tx: &mut Transaction<'_>) -> Result<()> {
        let key = self.key;
        if self.has_uniquifier {
            tx.name("order")?.args(&key)?.uniquifier(&format!("order:{key}"))?;
        }
        let tx = match self.deed {
            Deed::Write { cell, .. } => tx.put("cells", cell, &json!({"value": key})),
            Deed::Add { cell, by } => tx.add("cells", cell, "count", by),
            Deed::Insert { cell } => tx.insert("cells", cell, "set", &key),
            Deed::Remove { cell, element } => tx.remove("cells", cell, "set", &element),
            Deed::Type { note, at, erases } => {
                let typed = String::from_iter([MARKS, FILLERS].map(|base| char::from_u32(base + key).unwrap()));
                return tx.splice("notes", note, "body", at, erases.is_some().into(), &typed).map(drop);
            }
            Deed::Board(id, chore) => chore.perform(tx, id, key).map(|()| tx),
            Deed::Scribble(ref strokes) => scribble(tx, strokes, key).map(|()| tx),
            Deed::Resolve(ref conflict, side) => tx.resolve(conflict, side),
            Deed::Declare(pool, settings) => tx.pool(pool, settings),
            Deed::Give(pool, amount) => tx.give(pool, amount),
            Deed::Take(pool, amount) => tx.take(pool, amount),
            Deed::Transfer(pool, amount) => tx.take(pool, amount)?.give(LOOSE, amount),
            Deed::WriteOff(amount) => tx.write_off(LOOSE, amount),
            Deed::Allot(pool, device, amount) => tx.allot(pool, device, amount),
            Deed::Return(pool, amount) => tx.return_share(pool, amount),
            Deed::Reclaim(device, amount) => tx.reclaim(LOOSE, device, amount),
            Deed::Close(pool) => tx.close(pool, &key.to_string()),
            Deed::Hold(seat, holder, duration) => tx.hold(seat, holder, duration),
            Deed::Book(seat, holder) => tx.book(seat, holder),
            Deed::Release(seat, holder) => tx.release(seat, holder),
            Deed::Apologise(operation) => tx.apologise(operation, "the jets are grounded"),
            Deed::Settle(apology, verdict) => tx.settle(apology, verdict),
            Deed::Cut { apology, pool, units, .. } => tx.settle(apology, Verdict::Keep)?.void_part(pool, units),
            Deed::Bill(billing) => billing.perform(tx, key).map(|()| tx),
            Deed::File(filing) => filing.perform(tx, key).map(|()| tx),
            Deed::Confide(id) => tx.put("secrets", id, &json!({"value": secret(key)})),
            Deed::Erase(id) => tx.erase("secrets", id),
            Deed::Draft => tx.splice("drafts", "a", "body", 0, 0, &draft_mark(key).to_string()),
            Deed::Forget => tx.forget_text("drafts", "a", "body"),
            Deed::Attach(id, ref file) | Deed::Reattach(id, ref file) => tx.put("files", id, &json!({"file": file})),
            Deed::Detach { record, erases: true } => tx.erase("files", record),
            Deed::Detach { record, .. } => tx.delete("files", record),
        }?;
        tx.add("done", &key.to_string(), "times", 1).map(drop)
    }
}
