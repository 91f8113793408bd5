//! A transaction's effects on sequences.

use serde::Serialize;
use triplicate_merge::Json;
use triplicate_merge::limits::{self, HIGHEST_NUMBER};
use triplicate_merge::op::Effect;
use triplicate_merge::sequence::NumberEvent;
use triplicate_merge::value::edits::IfEqual;

use super::Transaction;
use super::records::field_key;
use crate::state::sequences::{self, hand};
use crate::{Error, Result};

/// One number that an operation issued.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct IssuedNumber {
    /// Of which sequence.
    pub sequence: String,
    /// The number.
    pub number: i64,
}

impl Transaction<'_> {
    /// Writes the next number of a sequence to a field, as [`Transaction::put`] would. The receipt has it too, and a retry
    /// with the same uniquifier gets the same.
    ///
    /// It comes from the block in this device's hand, and with none left this fails with [`Error::NeedsConfirmation`]. When
    /// confirming, it is the one after the highest that any device has.
    pub fn number(&mut self, collection: &str, id: &str, field: &str, sequence: &str) -> Result<&mut Self> {
        let key = field_key(collection, id, field)?;
        limits::check_name("a sequence name", sequence)?;
        self.effect(("number", collection, id, field, sequence), |tx| {
            let number =
                if tx.draft.confirming.is_some() { tx.unreserved(sequence) } else { tx.next_in_hand(sequence) }?;
            tx.put_fields(key.clone(), vec![(field.to_owned(), Json::integer(number))], IfEqual::Rewrite)?;
            let to = Some((tx.newest(key)?, field.to_owned()));
            tx.spend(sequence, NumberEvent::Issue { number, to })
        })
    }

    /// Has a sequence go on after `through`, as when it takes over from another system. Each device that hears of this
    /// also gives up the lower numbers in its hand.
    pub fn skip_numbers(&mut self, sequence: &str, through: i64) -> Result<&mut Self> {
        limits::check_name("a sequence name", sequence)?;
        self.effect(("skip_numbers", sequence, through), |tx| tx.spend(sequence, NumberEvent::Skip { through }))
    }

    fn spend(&mut self, sequence: &str, event: NumberEvent) -> Result<()> {
        event.validate()?;
        let highest = self.draft.sequences.entry(sequence.to_owned()).or_default();
        *highest = event.last().max(*highest);
        self.draft.effects.push(Effect::Sequence { sequence: sequence.to_owned(), event });
        Ok(())
    }

    fn after_drafted(&self, sequence: &str) -> i64 {
        self.draft.sequences.get(sequence).map_or(1, |highest| highest + 1)
    }

    fn unreserved(&self, sequence: &str) -> Result<i64> {
        let next = self.after_drafted(sequence).max(sequences::highest(&self.db.sql, self.space, sequence)? + 1);
        let used_up =
            || Error::OutOfRange(format!("sequence {sequence:?} has reached its highest number; start another"));
        Some(next).filter(|next| *next <= HIGHEST_NUMBER).ok_or_else(used_up)
    }

    fn next_in_hand(&self, sequence: &str) -> Result<i64> {
        let from = self.after_drafted(sequence);
        if let Some(run) = hand::runs(&self.db.sql, self.space, sequence)?.iter().find(|run| *run.end() >= from) {
            return Ok(from.max(*run.start()));
        }
        let remedy = match hand::block(&self.db.sql, self.space, sequence)? {
            Some(block) => {
                format!("sync to get {block} more, or confirm this operation. A larger block lasts longer offline")
            }
            None => "give the sequence a block size on this device and sync, or confirm this operation".to_owned(),
        };
        Err(Error::NeedsConfirmation(format!("this device has no numbers of sequence {sequence:?} left: {remedy}")))
    }
}

/// Reserves another block of each sequence that runs low. Fails with [`Error::Aborted`] if none does.
pub fn reserve_numbers(transaction: &mut Transaction<'_>) -> Result<()> {
    transaction.require_confirming("reserving numbers")?;
    let low = hand::running_low(&transaction.db.sql, transaction.space)?;
    if low.is_empty() {
        return Err(Error::Aborted("this device has enough numbers in hand".to_owned()));
    }
    transaction.name("reserve-numbers")?;
    low.iter().try_for_each(|it| {
        let (first, last) = (it.highest + 1, HIGHEST_NUMBER.min(it.highest + it.block.unwrap_or(1)));
        transaction.spend(&it.sequence, NumberEvent::Reserve { first, last, holds_from: it.next.unwrap_or(first) })
    })
}
