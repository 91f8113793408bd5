//! Replaying a pool's entries in stamp order, to find who is owed an apology.

mod apologies;

use std::collections::BTreeMap;
use std::convert::Infallible;

pub use apologies::grounds;
use serde::{Deserialize, Serialize};
use triplicate_protocol::ids::DeviceId;

use crate::op::Entry;
use crate::{ApologyKind, Basis, OperationId, Result, Verdict, clamp};

/// A pool after some entry. Its encoding is a part of the digest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub floor: i64,
    pub guess_up_to: Option<i64>,
    /// Unallotted units, not counting takes that are owed or kept.
    rest: i128,
    /// The sum of all shares.
    pub allotted: i128,
    /// Takes that do not fit, and await settling.
    pub owed: i128,
    /// Takes that did not fit, and were kept.
    pub kept: i128,
    /// The last operation to lower the rest, and whether it was a write-off.
    last_draw: Option<(OperationId, bool)>,
}

pub type Shares = BTreeMap<DeviceId, i128>;

/// How firm a take that fits is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Firmness {
    Guess,
    Sure,
}

/// Why an entry is owed an apology.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Blame {
    pub kind: ApologyKind,
    /// The operation that left too little.
    pub culprit: Option<OperationId>,
    pub amount: i64,
}

/// What replaying one entry did.
#[derive(Debug, Clone, Copy, Default)]
pub struct Outcome {
    /// How much it moved between shares and the rest, for [`undo`].
    pub moved: i64,
    /// Set for a take that fits, which a later entry may displace.
    pub promise: Option<Firmness>,
    pub blame: Option<Blame>,
}

/// A take, its amount, and how much had been kept by then.
pub type Promised<Handle> = (Handle, i64, i128);

/// The earlier takes that fit.
pub trait Promises {
    type Handle;
    type Error;
    fn latest(&mut self, firmness: Firmness) -> Result<Option<Promised<Self::Handle>>, Self::Error>;
    fn displace(&mut self, promise: Self::Handle, blame: Blame) -> Result<(), Self::Error>;
}

/// An entry, who made it, and how its apology was settled.
#[derive(Debug, Clone, Copy)]
pub struct Posting {
    pub entry: Entry,
    pub operation: OperationId,
    pub device: DeviceId,
    pub verdict: Option<Verdict>,
}

impl Totals {
    /// All that was given, less write-offs and takes that are not void.
    pub fn balance(&self) -> i128 {
        self.rest + self.allotted - self.owed - self.kept
    }

    /// What a new guess, confirmation or allotment may draw. Open apologies count against it, as they may be kept.
    pub fn available(&self) -> i64 {
        clamp((self.balance() - self.allotted - i128::from(self.floor)).max(0))
    }

    /// What shares can be spent on without an apology.
    pub fn cover_for_shares(&self) -> i64 {
        clamp((-self.shortfall()).max(0))
    }

    fn shortfall(&self) -> i128 {
        i128::from(self.floor) - self.rest - self.allotted
    }

    pub fn replay<P: Promises>(
        &mut self,
        posting: &Posting,
        shares: &mut Shares,
        promises: &mut P,
    ) -> Result<Outcome, P::Error> {
        let mut outcome = Outcome::default();
        let is_kept = posting.verdict == Some(Verdict::Keep);
        match posting.entry {
            Entry::Settings { floor, guess_up_to } => {
                let is_raised = floor > self.floor;
                (self.floor, self.guess_up_to) = (floor, guess_up_to);
                if is_raised {
                    self.draw(0, posting, promises)?;
                    self.displace_sure_promises(promises)?;
                }
            }
            _ if posting.verdict == Some(Verdict::Void) => {}
            Entry::Give(amount) => self.rest += i128::from(amount),
            Entry::WriteOff(amount) => {
                self.draw(amount, posting, promises)?;
                self.displace_sure_promises(promises)?;
                let amount = clamp(self.shortfall()).min(amount);
                outcome.blame = (amount > 0).then_some(Blame { kind: ApologyKind::WriteOff, culprit: None, amount });
            }
            Entry::Move { amount, from, to } => {
                outcome.moved = from.map_or(amount, |from| amount.min(share_of(shares, from)));
                self.shift(shares, from, to, outcome.moved);
                if from.is_none() {
                    self.draw(0, posting, promises)?;
                }
            }
            Entry::Take(amount, Basis::Share) => {
                let is_covered = share_of(shares, posting.device) >= amount;
                if is_covered {
                    outcome.moved = amount;
                    self.shift(shares, Some(posting.device), None, amount);
                }
                match (is_kept, is_covered) {
                    (true, _) => self.kept += i128::from(amount),
                    (_, true) => self.promise(amount, Firmness::Sure, self.cover_for_shares() >= amount, &mut outcome),
                    _ => {
                        self.owed += i128::from(amount);
                        outcome.blame = Some(Blame { kind: ApologyKind::ShareSpentTwice, culprit: None, amount });
                    }
                }
            }
            Entry::Take(amount, _) if is_kept => self.kept += i128::from(amount),
            Entry::Take(amount, Basis::Guess) => {
                let fits = self.rest - self.kept - i128::from(amount) >= i128::from(self.floor);
                self.promise(amount, Firmness::Guess, fits, &mut outcome);
                if fits {
                    self.last_draw = Some((posting.operation, false));
                } else if let Some(blame) = &mut outcome.blame {
                    blame.kind = ApologyKind::Overdrawn;
                }
            }
            Entry::Take(amount, Basis::Confirmed) => {
                let culprit = self.last_draw;
                self.draw(amount, posting, promises)?;
                self.rest += i128::from(amount);
                let fits = self.cover_for_shares() >= amount;
                if !fits {
                    self.last_draw = culprit;
                }
                self.promise(amount, Firmness::Sure, fits, &mut outcome);
            }
        }
        Ok(outcome)
    }

    fn promise(&mut self, amount: i64, firmness: Firmness, fits: bool, outcome: &mut Outcome) {
        if fits {
            self.rest -= i128::from(amount);
            outcome.promise = Some(firmness);
        } else {
            self.owed += i128::from(amount);
            outcome.blame = Some(self.blame(amount));
        }
    }

    fn blame(&self, amount: i64) -> Blame {
        let is_write_off = self.last_draw.is_some_and(|(_, is_write_off)| is_write_off);
        let kind = if is_write_off { ApologyKind::WriteOff } else { ApologyKind::Overdrawn };
        Blame { kind, culprit: self.last_draw.map(|(operation, _)| operation), amount }
    }

    /// Lowers the rest for certain, and displaces the latest guesses until what is left of them fits.
    fn draw<P: Promises>(&mut self, amount: i64, posting: &Posting, promises: &mut P) -> Result<(), P::Error> {
        self.rest -= i128::from(amount);
        self.last_draw = Some((posting.operation, matches!(posting.entry, Entry::WriteOff(_))));
        while self.rest - self.kept < i128::from(self.floor)
            && let Some((guess, amount, kept_then)) = promises.latest(Firmness::Guess)?
            // A take that was kept after the guess was made does not count against it.
            && self.rest - kept_then < i128::from(self.floor)
        {
            self.displace(promises, guess, amount)?;
        }
        Ok(())
    }

    /// Unspent shares are still stock, so no one is let down while they cover the shortfall. The take that finally finds
    /// the shelf empty is.
    fn displace_sure_promises<P: Promises>(&mut self, promises: &mut P) -> Result<(), P::Error> {
        while self.shortfall() > 0
            && let Some((promise, amount, _)) = promises.latest(Firmness::Sure)?
        {
            self.displace(promises, promise, amount)?;
        }
        Ok(())
    }

    fn displace<P: Promises>(&mut self, promises: &mut P, promise: P::Handle, amount: i64) -> Result<(), P::Error> {
        self.rest += i128::from(amount);
        self.owed += i128::from(amount);
        promises.displace(promise, self.blame(amount))
    }

    fn shift(&mut self, shares: &mut Shares, from: Option<DeviceId>, to: Option<DeviceId>, amount: i64) {
        for (holder, change) in [(from, -i128::from(amount)), (to, i128::from(amount))] {
            match holder {
                Some(device) => {
                    *shares.entry(device).or_default() += change;
                    self.allotted += change;
                }
                None => self.rest += change,
            }
        }
    }
}

pub fn share_of(shares: &Shares, device: DeviceId) -> i64 {
    shares.get(&device).copied().map_or(0, clamp)
}

/// Takes back what an entry did to the shares.
pub fn undo(posting: &Posting, moved: i64, shares: &mut Shares) {
    let (from, to) = match posting.entry {
        Entry::Move { from, to, .. } => (from, to),
        _ => (Some(posting.device), None),
    };
    Totals::default().shift(shares, to, from, moved);
}

/// For trying an entry on the totals alone, where it is already known to fit.
pub struct NoPromises;

impl Promises for NoPromises {
    type Handle = Infallible;
    type Error = Infallible;

    fn latest(&mut self, _: Firmness) -> Result<Option<Promised<Self::Handle>>, Infallible> {
        Ok(None)
    }

    fn displace(&mut self, promise: Self::Handle, _: Blame) -> Result<(), Infallible> {
        match promise {}
    }
}
