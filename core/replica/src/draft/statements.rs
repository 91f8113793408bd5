//! A transaction's closing of periods, whole or in parts.

use crate::state::statements;
use triplicate_merge::limits;
use triplicate_merge::op::{Close, Effect};
use triplicate_protocol::codec;

use super::Transaction;
use crate::Result;

/// A period that is to be closed, and how many entries no statement covers yet.
pub struct Unclosed {
    pool: String,
    period: String,
    pub entries: usize,
}

impl Transaction<'_> {
    /// Closes a period with a statement of all that no earlier statement covers. It must be confirmed.
    ///
    /// If that is too large for an operation or for the relay, `Space::confirm` first closes the
    /// oldest entries in statements of their own, named as in `"march (part 1)"`.
    pub fn close(&mut self, pool: &str, period: &str) -> Result<&mut Self> {
        limits::check_name("a period", period)?;
        self.effect(("close", pool, period), |tx| {
            tx.known_pool(pool)?;
            tx.require_confirming("closing a period")?;
            let space = tx.space;
            let close = tx.with_effects(|db| statements::next(db, space, pool, period))?;
            tx.draft.effects.push(Effect::Close(close));
            Ok(())
        })
    }
}

/// The longest statement so far, if statements are most of the operation.
pub fn longest_statement(transaction: &Transaction<'_>) -> Option<Unclosed> {
    let effects = transaction.draft.effects.iter();
    let closes = effects.filter_map(|it| if let Effect::Close(close) = it { Some(close) } else { None });
    let Close { pool, period, lines, .. } = closes.clone().max_by_key(|close| close.lines.len())?;
    let stated_bytes: usize = closes.map(|close| codec::encode(close).len()).sum();
    let is_most = 2 * stated_bytes > transaction.so_far().encode().len();
    is_most.then(|| Unclosed { pool: pool.clone(), period: period.clone(), entries: lines.len() })
}

/// Closes the oldest entries of a period, at most `most`, and says how many are left.
pub fn close_part(transaction: &mut Transaction<'_>, unclosed: &Unclosed, most: usize) -> Result<usize> {
    let (part, left) =
        statements::next_part(transaction.db, transaction.space, &unclosed.pool, &unclosed.period, most)?;
    transaction.name("close-part")?.draft.effects.push(Effect::Close(part));
    Ok(left)
}
