//! Promises that hold offline: confirming, pools, seats, statements and sequences.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use triplicate_replica::state::sequences::{audit, hand};
use triplicate_replica::state::{risks, share_targets};

use super::{Space, Task};
use crate::{ConfirmationState, Error, Gap, OperationId, Receipt, Result, Sequence, Transaction, internals};

/// A pool as this device knows it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pool {
    /// Its name.
    pub pool: String,
    /// All that was given, less write-offs and takes that are not void.
    pub balance: i64,
    /// What this device can take offline with no risk.
    pub share: i64,
    /// What is left above the floor for guesses, confirmations and allotments.
    pub available: i64,
    /// The sum of all devices' shares.
    pub allotted: i64,
    /// The sum of takes with an open apology.
    pub owed: i64,
    /// See [`PoolSettings`](crate::PoolSettings).
    pub floor: i64,
    /// Likewise.
    pub guess_up_to: Option<i64>,
}

/// A closed period of a pool. It never changes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statement {
    /// Its name.
    pub period: String,
    /// The balance that earlier statements had reached.
    pub opening: i64,
    /// That, plus the entries.
    pub closing: i64,
    /// What it covers.
    pub entries: Vec<StatementEntry>,
    /// The operation that closed it.
    pub operation: OperationId,
}

/// What one operation did to a pool's balance.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StatementEntry {
    /// The operation.
    pub operation: OperationId,
    /// Below zero for takes and write-offs.
    pub amount: i64,
    /// It corrects what an earlier statement said of the same work.
    pub correction: bool,
}

/// Whether a seat can be had.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SeatState {
    /// No one has it, or the hold has expired.
    Available,
    /// Someone has it until a deadline.
    Held,
    /// Someone has it.
    Booked,
}

/// A seat as this device knows it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Seat {
    /// Its name.
    pub seat: String,
    /// Whether it can be had.
    pub state: SeatState,
    /// Who has it.
    pub holder: Option<String>,
    /// When a hold ends, by the relay's clock, in milliseconds since 1970.
    pub until: Option<u64>,
}

/// One of this device's attempts to confirm.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Confirmation {
    /// The operation.
    pub id: OperationId,
    /// What became of it.
    pub state: ConfirmationState,
    /// Its name, by which an app that was killed can recognise it.
    pub name: Option<String>,
    /// Its uniquifier, likewise.
    pub uniquifier: Option<String>,
    /// Why the relay refused it.
    pub detail: Option<String>,
}

impl Space {
    /// Commits what `build` does only if it holds against the relay's newest state. It connects even if the store is paused.
    ///
    /// `build` runs again whenever something related reached the relay first. There are three outcomes: `Ok` is done,
    /// [`Error::InDoubt`] is not known yet, and any other error is refused, with nothing committed. If the task is dropped
    /// or the app killed, [`Space::confirmations`] tells which it was.
    pub fn confirm<'a>(
        &self,
        timeout: Duration,
        mut build: impl FnMut(&mut Transaction<'_>) -> Result<()> + Send + 'a,
    ) -> Task<'a, Receipt> {
        internals::confirm(self, timeout, move |draft| draft.build(&mut build))
    }

    /// This device's attempts to confirm, oldest first. The view `triplicate_confirmations` has them too.
    pub fn confirmations(&self) -> Result<Vec<Confirmation>> {
        self.query("select * from triplicate_confirmations order by id", ())?.parse()
    }

    /// One pool.
    pub fn pool(&self, pool: &str) -> Result<Pool> {
        let sql = "select *, coalesce((select amount from triplicate_shares where pool = ?1 and device = triplicate_device()), 0) as share
                   from triplicate_pools where pool = ?1";
        self.query(sql, pool)?.parse()?.pop().ok_or_else(|| Error::NotFound { what: "pool", name: pool.to_string() })
    }

    /// Keeps this device's share of a pool at `target`: topped up from the unallotted rest while connected, and any excess
    /// returned. `None` leaves the share alone from now on. The setting is stored, on this device only.
    ///
    /// `pool` can be a pattern, as in [`Space::set_apology_cost`].
    pub fn set_share_target(&self, pool: &str, target: Option<i64>) -> Result<()> {
        self.write(|db, space| share_targets::set(db, space, pool, target))
    }

    /// Says how many lost sales an apology costs in the pools that match `pattern`, present and future. This device then
    /// guesses only a part of a pool's rest between syncs, which it chooses from the ledger's history. A take beyond that
    /// fails with [`Error::NeedsConfirmation`]. `None` lifts the limit. The setting is stored, on this device only.
    ///
    /// A pattern is SQLite's `GLOB`, such as `stock/*`. A pool's own name comes first, and then the longest that matches.
    pub fn set_apology_cost(&self, pattern: &str, cost: Option<f64>) -> Result<()> {
        self.write(|db, space| risks::set(db, space, pattern, cost))
    }

    /// A pool's statements, oldest first.
    pub fn statements(&self, pool: &str) -> Result<Vec<Statement>> {
        let statements: Vec<Statement> =
            self.query("select * from triplicate_statements where pool = ? order by position", pool)?.parse()?;
        if statements.is_empty() { self.pool(pool).map(|_| statements) } else { Ok(statements) }
    }

    /// One seat. A seat needs no declaring, so one that was never mentioned is available.
    pub fn seat(&self, seat: &str) -> Result<Seat> {
        let known = self.query("select * from triplicate_seats where seat = ?", seat)?.parse()?.pop();
        Ok(known.unwrap_or_else(|| Seat {
            seat: seat.to_owned(),
            state: SeatState::Available,
            holder: None,
            until: None,
        }))
    }

    /// Has each sync keep at least `block` numbers of a sequence in this device's hand, for [`Transaction::number`]. It
    /// reserves that many at a time. `None` reserves no more. The setting is stored, on this device only.
    pub fn set_sequence_block(&self, sequence: &str, block: Option<i64>) -> Result<()> {
        self.write(|db, space| hand::set_block(db, space, sequence, block))
    }

    /// One sequence.
    pub fn sequence(&self, sequence: &str) -> Result<Sequence> {
        self.read(|connection, space| hand::sequence(connection, space, sequence))
    }

    /// Every number of a sequence, up to its highest, that no live record shows, with the reason.
    pub fn gaps(&self, sequence: &str) -> Result<Vec<Gap>> {
        let (trust, me) = (self.replica().trust(self.id())?, self.store().device());
        self.read(|connection, space| audit::gaps(connection, space, sequence, (&trust.roster, me)))
    }
}
