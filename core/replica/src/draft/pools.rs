//! A transaction's effects on pools.

use serde::{Deserialize, Serialize};
use triplicate_merge::op::{Effect, Entry, RecordKey};
use triplicate_merge::pool::{NoPromises, Posting, Totals, share_of};
use triplicate_merge::value::edits::IfEqual;
use triplicate_merge::{Basis, Json, limits};
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::Role;

use super::Transaction;
use crate::remotes::confirmations;
use crate::state::ledger::{self, PoolState};
use crate::state::records::POOL_SETTINGS;
use crate::state::risks;
use crate::{Error, Result, trust};

/// A pool's business rule.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PoolSettings {
    /// The lowest balance that takes may leave. Below zero it allows overbooking or an overdraft.
    pub floor: i64,
    /// The largest take that may be a guess. `None` is no limit, and 0 allows no guesses.
    pub guess_up_to: Option<i64>,
}

impl PoolSettings {
    /// A floor of 0, and no limit on guesses.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the floor.
    #[must_use]
    pub fn floor(self, floor: i64) -> Self {
        Self { floor, ..self }
    }

    /// Sets the largest guess.
    #[must_use]
    pub fn guess_up_to(self, amount: i64) -> Self {
        Self { guess_up_to: Some(amount), ..self }
    }
}

fn check_guess_up_to(guess_up_to: Option<i64>) -> Result<()> {
    match guess_up_to {
        Some(..0) => Err(Error::invalid("guess_up_to cannot be negative")),
        _ => Ok(()),
    }
}

fn insufficient(pool: &str, state: &PoolState, holder: DeviceId, requested: i64, remedy: String) -> Error {
    let share = share_of(&state.shares, holder).min(state.totals.cover_for_shares());
    Error::Insufficient { pool: pool.to_owned(), requested, available: state.totals.available(), share, remedy }
}

/// What would make up for `lacking` units.
fn remedy(state: &PoolState, me: DeviceId, lacking: i64) -> String {
    let mut remedy = format!("it needs {lacking} more given, or a lower floor");
    if state.totals.allotted > i128::from(share_of(&state.shares, me)) {
        remedy.push_str(", or units back from other devices' shares");
    }
    if state.totals.owed > 0 {
        remedy.push_str(", or its open apologies voided");
    }
    remedy
}

pub(super) fn check_amount(amount: i64) -> Result<()> {
    if amount > 0 { Ok(()) } else { Err(Error::invalid(format!("an amount must be above zero, not {amount}"))) }
}

impl Transaction<'_> {
    /// Declares a pool, or replaces all its settings. A new pool is empty.
    ///
    /// To change one and keep the other, use [`Transaction::set_floor`] or [`Transaction::set_guess_up_to`].
    pub fn pool(&mut self, pool: &str, settings: PoolSettings) -> Result<&mut Self> {
        limits::check_name("a pool name", pool)?;
        check_guess_up_to(settings.guess_up_to)?;
        self.effect(("pool", pool, settings), |tx| tx.declare(pool, settings))
    }

    /// Changes a pool's floor, and keeps its limit on guesses.
    pub fn set_floor(&mut self, pool: &str, floor: i64) -> Result<&mut Self> {
        self.effect(("set_floor", pool, floor), |tx| {
            let settings = tx.settings(pool)?;
            tx.declare(pool, PoolSettings { floor, ..settings })
        })
    }

    /// Changes the largest take that may be a guess, and keeps the pool's floor. `None` is no limit.
    pub fn set_guess_up_to(&mut self, pool: &str, guess_up_to: Option<i64>) -> Result<&mut Self> {
        check_guess_up_to(guess_up_to)?;
        self.effect(("set_guess_up_to", pool, guess_up_to), |tx| {
            let settings = tx.settings(pool)?;
            tx.declare(pool, PoolSettings { guess_up_to, ..settings })
        })
    }

    fn settings(&mut self, pool: &str) -> Result<PoolSettings> {
        let Totals { floor, guess_up_to, .. } = self.known_pool(pool)?.totals;
        Ok(PoolSettings { floor, guess_up_to })
    }

    /// Settings go in a record, so that a concurrent change shows as a conflict, and in the ledger, which replays them.
    fn declare(&mut self, pool: &str, settings: PoolSettings) -> Result<()> {
        self.pool_state(pool)?.get_or_insert_default();
        let key = RecordKey { collection: POOL_SETTINGS.to_owned(), id: pool.to_owned(), generation: 0 };
        self.put_fields(key, Json::fields_of(&settings)?, IfEqual::Rewrite)?;
        self.post(pool, Entry::Settings { floor: settings.floor, guess_up_to: settings.guess_up_to })
    }

    /// Ends a pool's conflicts, with `value` for one setting and the other as it shows.
    pub(super) fn choose_setting(&mut self, pool: &str, setting: &str, value: Option<Json>) -> Result<()> {
        let shown = self.settings(pool)?;
        let settings = match (setting, value.as_ref().and_then(Json::as_integer)) {
            ("floor", Some(floor)) => PoolSettings { floor, ..shown },
            ("guess_up_to", guess_up_to) => PoolSettings { guess_up_to, ..shown },
            _ => shown,
        };
        self.declare(pool, settings)
    }

    /// Adds units to a pool.
    pub fn give(&mut self, pool: &str, amount: i64) -> Result<&mut Self> {
        self.ledger_effect(("give", None), pool, amount, |_, _| Ok(vec![Entry::Give(amount)]))
    }

    /// Records that units are gone, whatever was promised. Those who are let down are owed apologies.
    pub fn write_off(&mut self, pool: &str, amount: i64) -> Result<&mut Self> {
        self.ledger_effect(("write_off", None), pool, amount, |_, _| Ok(vec![Entry::WriteOff(amount)]))
    }

    /// Takes units: from this device's share if that covers them, else as a guess. When confirming, it takes from the
    /// unallotted rest, and makes up any lack from the share. The receipt says which.
    pub fn take(&mut self, pool: &str, amount: i64) -> Result<&mut Self> {
        self.ledger_effect(("take", None), pool, amount, |tx, state| {
            let me = tx.draft.origin.device;
            let (available, share) = (state.totals.available(), share_of(&state.shares, me).min(state.totals.cover_for_shares()));
            let lacking = amount - available;
            match (tx.draft.confirming, state.totals.guess_up_to) {
                (None, _) if amount <= share => Ok(vec![Entry::Take(amount, Basis::Share)]),
                (None, Some(limit)) if lacking <= 0 && amount > limit => Err(Error::NeedsConfirmation(format!(
                    "taking {amount} from pool {pool:?} needs confirming, or a larger share: {available} are available, \
                     but guesses are limited to {limit} and this device's share is {share}"
                ))),
                (None, _) if lacking <= 0 => tx.check_risk(pool, amount, available).map(|()| vec![Entry::Take(amount, Basis::Guess)]),
                (Some(_), _) if lacking <= 0 => Ok(vec![Entry::Take(amount, Basis::Confirmed)]),
                (Some(_), _) if lacking <= share => {
                    Ok(vec![Entry::Move { amount: lacking, from: Some(me), to: None }, Entry::Take(amount, Basis::Confirmed)])
                }
                (None, _) if lacking <= share => {
                    Err(insufficient(pool, state, me, amount, "confirming it would draw on both together".to_owned()))
                }
                _ => Err(insufficient(pool, state, me, amount, remedy(state, me, lacking - share))),
            }
        })
    }

    fn check_risk(&mut self, pool: &str, amount: i64, available: i64) -> Result<()> {
        let drafted = self.draft.effects.iter().filter_map(|effect| match effect {
            Effect::Ledger { pool: name, entry: Entry::Take(amount, Basis::Guess) } if name == pool => Some(*amount),
            _ => None,
        });
        match risks::allowance(self.db, self.space, pool, available, drafted)? {
            Some(allowed) if amount > allowed => Err(Error::NeedsConfirmation(format!(
                "taking {amount} from pool {pool:?} needs confirming, or a sync: {available} are available, but for what an \
                 apology costs, this device may guess only {allowed} more"
            ))),
            _ => Ok(()),
        }
    }

    /// Sets units aside for a device to take offline with no risk.
    ///
    /// When confirming they come from the unallotted rest. Otherwise this device hands on part of its own share.
    pub fn allot(&mut self, pool: &str, device: DeviceId, amount: i64) -> Result<&mut Self> {
        self.ledger_effect(("allot", Some(device)), pool, amount, |tx, state| {
            let me = tx.draft.origin.device;
            if device != me && trust::of(tx.db, tx.space)?.roster.role(device) < Some(Role::Writer) {
                return Err(Error::not_found("writing member", device));
            }
            let (share, lacking) = (share_of(&state.shares, me), amount - state.totals.available());
            let from = match tx.draft.confirming {
                Some(_) if lacking <= 0 => None,
                _ if device != me && amount <= share => Some(me),
                Some(_) => return Err(insufficient(pool, state, me, amount, remedy(state, me, lacking))),
                None => {
                    return Err(Error::NeedsConfirmation(format!(
                        "allotting {amount} from the unallotted rest of pool {pool:?} must be confirmed through the relay; \
                         offline, this device can only hand on its own share of {share}"
                    )));
                }
            };
            Ok(vec![Entry::Move { amount, from, to: Some(device) }])
        })
    }

    /// Returns part of this device's share to the unallotted rest. It works offline.
    pub fn return_share(&mut self, pool: &str, amount: i64) -> Result<&mut Self> {
        let me = self.draft.origin.device;
        self.ledger_effect(("return", None), pool, amount, |_, state| move_to_rest(pool, state, me, amount))
    }

    /// Takes back part of a lost device's share. Only an admin can, and only by confirming. If the device turns out to
    /// have spent it, an apology says so.
    pub fn reclaim(&mut self, pool: &str, device: DeviceId, amount: i64) -> Result<&mut Self> {
        self.ledger_effect(("reclaim", Some(device)), pool, amount, |tx, state| {
            trust::of(tx.db, tx.space)?.require(tx.draft.origin.device, Role::Admin, "reclaim a share")?;
            tx.require_confirming("reclaiming a share")?;
            move_to_rest(pool, state, device, amount)
        })
    }

    fn ledger_effect(
        &mut self,
        asked: (&str, Option<DeviceId>),
        pool: &str,
        amount: i64,
        entries: impl FnOnce(&mut Self, &PoolState) -> Result<Vec<Entry>>,
    ) -> Result<&mut Self> {
        check_amount(amount)?;
        self.effect((asked, pool, amount), |tx| {
            let state = tx.known_pool(pool)?;
            entries(tx, &state)?.into_iter().try_for_each(|entry| tx.post(pool, entry))
        })
    }

    fn pool_state(&mut self, pool: &str) -> Result<&mut Option<PoolState>> {
        if !self.draft.pools.contains_key(pool) {
            // A settlement changes what is available to the effects that come with it.
            let space = self.space;
            let mut state = match self.draft.effects.first() {
                Some(Effect::Settle { .. }) => self.with_effects(|db| ledger::pool(db, space, pool))?,
                _ => ledger::pool(self.db, space, pool)?,
            };
            // What an attempt in doubt draws from this device's share may already be spent.
            if let Some(share) = state.as_mut().and_then(|state| state.shares.get_mut(&self.draft.origin.device)) {
                *share = (*share - confirmations::share_in_doubt(self.db, space, pool)?).max(0);
            }
            self.draft.pools.insert(pool.to_owned(), state);
        }
        self.draft.pools.get_mut(pool).ok_or_else(|| Error::internal("a drafted pool is missing"))
    }

    pub(super) fn known_pool(&mut self, pool: &str) -> Result<PoolState> {
        self.pool_state(pool)?.clone().ok_or_else(|| Error::not_found("pool", pool))
    }

    fn post(&mut self, pool: &str, entry: Entry) -> Result<()> {
        let mut state = self.known_pool(pool)?;
        // Merging can leave a balance out of range, and then an entry that brings it closer is welcome.
        let balance = state.totals.balance() + i128::from(entry.change());
        if i64::try_from(balance).is_err() && balance.signum() == i128::from(entry.change().signum()) {
            return Err(Error::invalid(format!("that amount would overflow the balance of pool {pool:?}")));
        }
        let posting =
            Posting { entry, operation: self.draft.origin.id, device: self.draft.origin.device, verdict: None };
        let Ok(_) = state.totals.replay(&posting, &mut state.shares, &mut NoPromises);
        self.draft.pools.insert(pool.to_owned(), Some(state));
        self.draft.effects.push(Effect::Ledger { pool: pool.to_owned(), entry });
        Ok(())
    }
}

fn move_to_rest(pool: &str, state: &PoolState, holder: DeviceId, amount: i64) -> Result<Vec<Entry>> {
    let share = share_of(&state.shares, holder);
    if amount > share {
        return Err(insufficient(
            pool,
            state,
            holder,
            amount,
            format!("at most the whole share of {share} can go back"),
        ));
    }
    Ok(vec![Entry::Move { amount, from: Some(holder), to: None }])
}
