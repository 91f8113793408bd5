//! A transaction's raising and settling of apologies.

use triplicate_merge::op::Effect;
use triplicate_merge::{ApologyId, OperationId, Verdict, limits, settling_uniquifier};

use super::Transaction;
use super::pools::check_amount;
use crate::journal::log;
use crate::state::apologies::{self, details};
use crate::{Error, Result};

impl Transaction<'_> {
    /// Raises an apology to a logged operation, for a reason outside the system.
    pub fn apologise(&mut self, operation: OperationId, reason: &str) -> Result<&mut Self> {
        limits::check_id("a reason", reason)?;
        let cause = log::cause_of(self.db, self.space, operation)?;
        self.effect(("apologise", cause, reason), |tx| {
            tx.draft.effects.push(Effect::Apologise { cause, operation, reason: reason.to_owned() });
            Ok(())
        })
    }

    /// Settles an apology. Later effects, such as a fee or a voucher, are part of the settlement.
    ///
    /// It sets the uniquifier, so it comes before any other effect, and counts once however many devices settle.
    pub fn settle(&mut self, apology: ApologyId, verdict: Verdict) -> Result<&mut Self> {
        let grounds = apologies::grounds_to_settle(self.db, self.space, apology)?;
        if self.draft.has_effects {
            return Err(Error::invalid("a settlement must come before any other effect"));
        }
        if self.draft.is_reaction {
            (self.draft.uniquifier, self.draft.first) = (None, None);
        }
        self.uniquifier(&settling_uniquifier(apology))?;
        self.draft.name.get_or_insert_with(|| "settle".to_owned());
        self.effect(("settle", verdict), |tx| {
            tx.draft.effects.push(Effect::Settle { grounds, verdict });
            Ok(())
        })
    }

    /// After [`Transaction::settle`] with [`Verdict::Keep`]: voids `amount` units of what the apology's operation took from
    /// `pool`, gave to it or wrote off. The rest stands.
    ///
    /// It can be any pool of that operation's, such as the short line of an order and then its price. What several
    /// settlements void adds up.
    pub fn void_part(&mut self, pool: &str, amount: i64) -> Result<&mut Self> {
        check_amount(amount)?;
        self.effect(("void_part", pool, amount), |tx| {
            let Some(&Effect::Settle { ref grounds, verdict: Verdict::Keep }) = tx.draft.effects.first() else {
                return Err(Error::invalid("voiding a part must follow a settlement that keeps the rest"));
            };
            let (space, cause) = (tx.space, grounds.cause);
            let mut entries = tx.with_effects(|db| details::entries(&db.sql, space, cause))?;
            entries.retain(|entry| entry.pool == pool);
            let standing: i128 = entries.iter().map(|entry| i128::from(entry.amount - entry.voided)).sum();
            if i128::from(amount) > standing {
                return Err(Error::invalid(format!(
                    "cannot void {amount} in pool {pool:?}: the apology's operation has {standing} standing there"
                )));
            }
            tx.draft.effects.push(Effect::VoidPart { cause, pool: pool.to_owned(), amount });
            tx.draft.pools.remove(pool);
            Ok(())
        })
    }
}
